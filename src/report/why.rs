//! The evidence for a row: a shortest witness of each of the query's path patterns.

use crate::batch::Triple;
use crate::term::Term;

#[derive(Clone, Default)]
pub(crate) struct Why {
    /// The query's clock when it was found.
    pub time: Option<i64>,
    /// Paths under negation have no witness, and are left out.
    pub paths: Vec<Witness>,
}

#[derive(Clone)]
pub(crate) struct Witness {
    /// An index into the plan's paths.
    pub path: usize,
    /// From subject to object. `None` if the row doesn't rest on this path, as in a `UNION`'s other branch.
    pub edges: Option<Vec<WitnessEdge>>,
}

#[derive(Clone)]
pub(crate) struct WitnessEdge {
    /// A defined edge has its own name for the predicate.
    pub triple: Triple,
    /// Whether the path crosses it from object to subject.
    pub inverse: bool,
    /// The DFA's states before and after it, in the direction that the automaton runs.
    pub states: [u32; 2],
    pub time: Option<i64>,
    pub expires: Option<i64>,
    /// For a defined edge, the solution of its pattern: each bound variable's name and term.
    pub bindings: Option<Vec<(String, Term)>>,
}
