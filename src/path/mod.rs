//! The path engines. They know ids and a DFA, and nothing of RDF, timely or HTTP.
//!
//! An engine keeps the pairs `(root, vertex)` that a path of the language connects, as edges come and
//! go. A [`Matcher`] wraps one, and adds what they all share: the empty path and repeated edges.

mod graph;
mod id_map;
mod links;
mod matcher;
mod sets;
mod simple;
mod tree;
mod witness;

use std::fmt;
use std::str::FromStr;

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use crate::automaton::{Containment, Dfa, Label, SimpleClass, State};
use crate::term::TermId;
use crate::time::Time;
pub(crate) use matcher::Matcher;
pub(crate) use witness::shortest_witness;

/// An edge as the DFA crosses it: for an inverse label, `from` is the triple's object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Edge {
    pub from: TermId,
    pub label: Label,
    pub to: TermId,
}

impl Edge {
    /// The edge that `label` makes of a triple.
    #[inline]
    pub fn crossing(subject: TermId, label: Label, object: TermId) -> Edge {
        let (from, to) = if label.is_inverse() { (object, subject) } else { (subject, object) };
        Edge { from, label, to }
    }
}

/// A root and a vertex that it reaches.
pub(crate) type Pair = [TermId; 2];

/// Where an engine writes the pairs that a change added or removed.
pub(crate) struct Output {
    pub pairs: Vec<Pair>,
    /// One edge can add more pairs than memory holds, so engines check as they go.
    pub limit: usize,
}

impl Output {
    #[inline]
    fn check(&self) -> Result<(), Halt> {
        if self.pairs.len() > self.limit { Err(Halt::Memory(self.pairs.len() * size_of::<Pair>())) } else { Ok(()) }
    }
}

/// Why an engine gave up. Its state is then unusable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Halt {
    /// It needs at least this many bytes.
    Memory(usize),
    /// The search for simple paths ran out of steps. The last conflict it met is given.
    Steps(Option<Conflict>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Conflict {
    pub vertex: TermId,
    pub states: (State, State),
}

/// Keeps a set of pairs up to date. An edge is inserted only while absent, and removed only while present.
trait PathEngine {
    /// Writes the pairs that `edge` adds. `until` is when it is due to expire: a hint, which may be wrong.
    fn insert(&mut self, edge: Edge, until: Time, out: &mut Output) -> Result<(), Halt>;

    /// Takes note that an edge will expire later than was said.
    fn refresh(&mut self, _edge: Edge, _until: Time) {}

    /// Warms what changes to `edges` will read.
    fn warm(&mut self, _edges: &[Edge]) {}

    /// Writes the pairs that go with `edges`, which have expired or were deleted.
    fn remove(&mut self, edges: &[Edge], out: &mut Output) -> Result<(), Halt>;

    /// Writes every current pair, or stops once `out` has `enough`.
    fn pairs(&self, enough: usize, out: &mut Output);

    /// It may take time in proportion to the size.
    fn size(&self) -> IndexSize;
}

/// The estimated bytes that an engine holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct IndexSize {
    /// The product graph, of which every worker has a copy.
    pub graph: usize,
    /// What its roots reach, which workers share out.
    pub by_root: usize,
}

impl IndexSize {
    pub fn bytes(self) -> usize {
        self.graph + self.by_root
    }
}

impl std::ops::Add for IndexSize {
    type Output = IndexSize;

    fn add(self, other: IndexSize) -> IndexSize {
        IndexSize { graph: self.graph + other.graph, by_root: self.by_root + other.by_root }
    }
}

/// The engine that a user asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
}

impl Method {
    /// The cheapest exact method within the user's choice. Simple paths come with their `containment`.
    pub fn choose(choice: EngineChoice, containment: Option<Containment>) -> Method {
        match (containment, choice) {
            (None, EngineChoice::Tree) => Method::Tree,
            (None, _) => Method::Sets,
            (Some(containment), EngineChoice::Tree) => Method::SimpleTree(containment),
            (Some(containment), _) => match containment.class {
                SimpleClass::ConflictFree | SimpleClass::CycleConflicts => Method::Sets,
                SimpleClass::RootConflicts => Method::RootAvoidingSets,
                SimpleClass::BoundedConflicts => Method::Witnesses(containment),
                SimpleClass::General => Method::SimpleTree(containment),
            },
        }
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
        })
    }
}

/// A path pattern, ready to run on any worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PathSpec {
    pub dfa: Dfa,
    pub method: Method,
    pub simple: bool,
    pub start: Start<TermId>,
    pub end: End<TermId>,
}

/// Where a path may start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Start<T> {
    Any,
    /// A constant, which matches the empty path even when it is not in the graph.
    Constant(T),
    /// The terms of a `VALUES` block.
    Among(Vec<T>),
}

/// Where a path may end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum End<T> {
    Any,
    Constant(T),
    AtStart,
}

/// Which share of the roots a worker owns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: u32,
    pub count: u32,
}

/// Which pairs an engine is to keep and report.
#[derive(Clone, Debug)]
struct Goal {
    roots: Option<HashSet<TermId>>,
    shard: Shard,
    end: End<TermId>,
    /// False if the empty path gives `(x, x)` anyway, or if paths are simple.
    cycles: bool,
}

impl Goal {
    #[inline]
    fn has_root(&self, vertex: TermId) -> bool {
        // Ids are given out in turn, so plain remainders could put all subjects on one worker.
        let owner = (u64::from(vertex.0.wrapping_mul(0x9E37_79B9)) * u64::from(self.shard.count)) >> 32;
        owner as u32 == self.shard.index && self.roots.as_ref().is_none_or(|roots| roots.contains(&vertex))
    }

    #[inline]
    fn ends_at(&self, [root, vertex]: Pair) -> bool {
        match self.end {
            End::Any => true,
            End::Constant(end) => vertex == end,
            End::AtStart => vertex == root,
        }
    }

    #[inline]
    fn reports(&self, pair: Pair) -> bool {
        self.ends_at(pair) && (self.cycles || pair[0] != pair[1])
    }
}

#[cfg(test)]
mod tests;
