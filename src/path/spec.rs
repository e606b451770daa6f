//! What a worker is told of a path: its automaton, its engine, and which pairs are wanted.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::search::Rules;
use crate::automaton::{Containment, Dfa, SimpleClass};
use crate::term::TermId;

/// The engine that a user asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum EngineChoice {
    #[default]
    Auto,
    Sets,
    Tree,
}

impl FromStr for EngineChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(EngineChoice::Auto),
            "sets" => Ok(EngineChoice::Sets),
            "tree" => Ok(EngineChoice::Tree),
            _ => Err(format!("`{text}` is not an engine: use auto, sets or tree")),
        }
    }
}

/// The engine that runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Method {
    Sets,
    /// `Sets`, where no walk returns to its root.
    RootAvoidingSets,
    Witnesses(Containment),
    Tree,
    SimpleTree(Containment),
    /// Finds the vertices that the language, repeated once or more, leads back to.
    Cycles,
    /// Finds the vertices that the language leads back to, by a search for each.
    Rings,
    Ordered,
    OrderedSimple,
    /// Another method for the simple paths between two vertices, and `Rings` for those that close.
    WithRings(Box<Method>),
}

/// The order that the times along a path must keep.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Order {
    /// Whether they must rise, and not only never fall.
    pub strict: bool,
}

impl Order {
    /// The least number of milliseconds from one edge to the next.
    pub(super) fn gap(self) -> i64 {
        i64::from(self.strict)
    }
}

/// Whether a path may come to a vertex again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Revisits {
    Allowed,
    Never,
    /// Its last vertex may be its first.
    OnlyToClose,
}

/// An automaton, and the engine that runs it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Program {
    pub dfa: Dfa,
    pub method: Method,
}

impl Program {
    /// Takes the cheapest exact method for pairs within the user's choice. No step of `dfa` may lead back to its start
    /// under an order, or if paths may close.
    pub fn choose(dfa: Dfa, choice: EngineChoice, revisits: Revisits, order: Option<Order>) -> Program {
        let method = match ((revisits != Revisits::Allowed).then(|| Containment::new(&dfa)), choice) {
            // Cutting a loop out of a walk leaves its times in order.
            (Some(containment), _) if order.is_some() && containment.class > SimpleClass::CycleConflicts => {
                Method::OrderedSimple
            }
            _ if order.is_some() => Method::Ordered,
            (None, EngineChoice::Tree) => Method::Tree,
            (None, _) => Method::Sets,
            (Some(containment), EngineChoice::Tree) => Method::SimpleTree(containment),
            (Some(containment), _) => match containment.class {
                SimpleClass::ConflictFree | SimpleClass::CycleConflicts => Method::Sets,
                SimpleClass::RootConflicts => Method::RootAvoidingSets,
                SimpleClass::BoundedConflicts => Method::Witnesses(containment),
                SimpleClass::General => Method::SimpleTree(containment),
            },
        };
        // If the empty path matches, it closes at every vertex already.
        let closes = revisits == Revisits::OnlyToClose && !dfa.is_nullable();
        Program { dfa, method: if closes { Method::WithRings(Box::new(method)) } else { method } }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Method::Sets => "sets",
            Method::RootAvoidingSets => "sets, avoiding each root",
            Method::Witnesses(_) => "sets, with a simple witness for each pair",
            Method::Tree => "tree (RAPQ)",
            Method::SimpleTree(_) => "tree (RSPQ with markings)",
            Method::Cycles => "cycles (strongly connected components)",
            Method::Rings => "rings (one ring kept for each vertex)",
            Method::Ordered => "ordered (earliest arrival)",
            Method::OrderedSimple => "ordered, with a simple path kept for each pair",
            Method::WithRings(open) => return write!(f, "{open}; and rings, for the paths that close"),
        })
    }
}

/// A path pattern, ready to run on any worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathSpec {
    /// If the roots are supplied or shared, no step of its DFA may lead back to the start state.
    pub program: Program,
    /// The program for the other direction, which the matcher may turn to if both ends are supplied.
    pub turned: Option<Program>,
    pub revisits: Revisits,
    pub order: Option<Order>,
    /// Whether the program runs from the pattern's object to its subject, and so against the order.
    pub reversed: bool,
    pub start: Start,
    pub end: End,
    /// An id of no vertex, which stands for all the roots at once. Only the ends of the pairs then mean anything.
    pub shared_root: Option<TermId>,
    /// Whether, under an order, one edge can come with one time from several windows or rows.
    pub arrivals_repeat: bool,
}

impl PathSpec {
    /// Whether several workers can share the work, each taking some of the roots.
    pub fn has_many_roots(&self) -> bool {
        let has_one = self.shared_root.is_some() || matches!(self.start, Start::Constant(_));
        !has_one && !matches!(self.program.method, Method::Cycles | Method::Rings)
    }

    /// What a path of `dfa` must be like, if any will do.
    pub(super) fn rules(&self, dfa: &Dfa) -> Rules {
        Rules {
            order: self.order,
            simple: self.revisits != Revisits::Allowed,
            longest: dfa.longest_match(),
            shortest: false,
        }
    }
}

/// Where a path may start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Start {
    Any,
    /// A constant, which matches the empty path even when it is not in the graph.
    Constant(TermId),
    Among(Vec<TermId>),
    /// At vertices that the matcher is told of as it runs.
    Supplied,
}

/// Where a path may end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum End {
    Any,
    Constant(TermId),
    AtStart,
    /// At vertices that the matcher is told of as it runs.
    Supplied,
    /// The matcher is told of whole pairs, which supply the starts too.
    Probed,
}
