//! A property path of a query, and how it is run.

use super::{Scope, Var};
use crate::automaton::{Automaton, Containment, SimpleClass};
use crate::path::{Order, Program, Revisits};
use crate::syntax::TimeOrder;
use crate::term::Term;

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub text: String,
    pub scope: Scope,
    /// The variable that holds the graph's name, if the scope is each graph in turn.
    pub graph: Option<Var>,
    /// The subject and the object.
    pub ends: [Position; 2],
    /// Whether the automaton runs from the object to the subject.
    pub reversed: bool,
    pub automaton: Automaton,
    pub keeps: Keeps,
    /// Whether it may visit no vertex twice.
    pub simple: bool,
    /// Whether, though simple, it may end where it began.
    pub closes: bool,
    /// How its edges' times must go from the subject to the object, whichever way the automaton runs.
    pub order: Option<TimeOrder>,
    /// Whether a match speaks against a row, as it does inside `MINUS`.
    pub negated: bool,
    /// Whether it stands, as a whole, in the query's own pattern. It may instead be a part of one that does, stand in
    /// the pattern of a defined edge, or have been added by a rewrite.
    pub is_written: bool,
    /// `None` if the path is evaluated as joins, to keep its duplicates.
    pub execution: Option<Execution>,
}

/// An `EDGE` clause. Its variables are columns of its node.
#[derive(Debug)]
pub(crate) struct DefinedEdge {
    pub name: Term,
    /// The subject and the object, which may be one variable.
    pub ends: [Var; 2],
    /// Under an order, the time of the arrival that the first triple pattern matches. A static triple leaves it unbound.
    pub time: Option<Var>,
    /// The variables that the pattern names, for a witness to show.
    pub variables: Vec<(String, Var)>,
    /// The node of the solutions that bind both ends; `None` if the query doesn't use the edge.
    pub node: Option<usize>,
}

impl DefinedEdge {
    /// The columns that a path needs of it.
    pub fn columns(&self) -> impl Iterator<Item = Var> {
        self.ends.into_iter().chain(self.time).chain(self.variables.iter().map(|(_, var)| *var))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Position {
    Var(Var),
    Term(Term),
}

/// What a path's index holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Keeps {
    /// For each vertex, the roots that reach it.
    Pairs,
    /// For each vertex, whether any root reaches it. The path's node then has no column for the start, and may
    /// give a row twice.
    Ends,
    /// The vertices that the path, taken once or more, leads back to.
    Cycles,
    /// One ring for each vertex that the path leads back to.
    Rings,
}

#[derive(Clone, Debug)]
pub(crate) struct Execution {
    /// The paths of one stratum run together, after those that their inputs rest on.
    pub stratum: usize,
    pub program: Program,
    /// The program for the other direction, if the engine may turn round.
    pub turned: Option<Program>,
    /// Whether the empty path pairs each vertex of the graph with itself.
    pub counts_vertices: bool,
}

impl Path {
    /// The end that the automaton runs from.
    pub fn start(&self) -> &Position {
        &self.ends[usize::from(self.reversed)]
    }

    /// The end that the automaton runs to.
    pub fn end(&self) -> &Position {
        &self.ends[usize::from(!self.reversed)]
    }

    /// Whether both ends are one variable.
    pub fn is_ring(&self) -> bool {
        self.ends[0].var().is_some() && self.ends[0] == self.ends[1]
    }

    pub fn revisits(&self) -> Revisits {
        match (self.simple, self.closes) {
            (false, _) => Revisits::Allowed,
            (true, false) => Revisits::Never,
            (true, true) => Revisits::OnlyToClose,
        }
    }

    pub fn time_order(&self) -> Option<Order> {
        self.order.map(|order| Order { strict: order == TimeOrder::Rising })
    }

    pub fn engine(&self) -> String {
        match &self.execution {
            Some(execution) => execution.program.method.to_string(),
            None => "joins, to keep SPARQL's duplicates".into(),
        }
    }

    /// The automaton for the other direction, unless that has too many states or would make simple paths exponential.
    pub(super) fn reverse_automaton(&self, max_states: usize) -> Option<Automaton> {
        let reverse = self.automaton.reverse(max_states).ok()?;
        let is_hard = |automaton: &Automaton| Containment::new(&automaton.dfa).class == SimpleClass::General;
        if self.simple && is_hard(&reverse) && !is_hard(&self.automaton) { None } else { Some(reverse) }
    }

    /// Makes the automaton run from the other end. Returns false, and changes nothing, if it can't.
    pub(super) fn turn_round(&mut self, max_states: usize) -> bool {
        let Some(reverse) = self.reverse_automaton(max_states) else { return false };
        self.automaton = reverse;
        self.reversed = !self.reversed;
        true
    }
}

impl Position {
    pub fn var(&self) -> Option<Var> {
        if let Position::Var(var) = self { Some(*var) } else { None }
    }

    pub fn into_term(self) -> Option<Term> {
        if let Position::Term(term) = self { Some(term) } else { None }
    }
}
