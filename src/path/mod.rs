//! The path engines. They know ids and a DFA, and nothing of RDF, timely or HTTP.
//!
//! A *root* is a vertex that the DFA is run from. An engine keeps the pairs `(root, vertex)` that a path of the
//! language connects, as edges come and go. A [`Matcher`] wraps one, and adds what they all share: the empty path,
//! repeated edges, and roots that come and go.

mod adjacency;
mod components;
mod cycles;
mod directed;
mod evidence;
mod graph;
mod limits;
mod links;
mod matcher;
mod ordered;
mod rings;
mod row;
mod search;
mod selection;
mod sets;
mod simple;
mod small_set;
mod spec;
mod timed;
mod tree;
mod witness;

use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use crate::automaton::Label;
use crate::term::TermId;
use crate::time::Time;
pub(crate) use limits::{Conflict, Halt, Limits, Output};
pub(crate) use matcher::Matcher;
use search::Walkable;
pub(crate) use selection::Side;
pub(crate) use spec::{End, EngineChoice, Method, Order, PathSpec, Program, Revisits, Start};
pub(crate) use witness::{Passage, shortest_among};

/// An edge as the DFA crosses it: for an inverse label, `from` is the triple's object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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

    /// The same edge, for the automaton that runs the other way.
    pub fn reversed(self) -> Edge {
        Edge { from: self.to, label: self.label.flipped(), to: self.from }
    }
}

/// A root and a vertex that it reaches.
pub(crate) type Pair = [TermId; 2];

/// Keeps a set of pairs up to date. An edge is inserted only while absent, and removed only while present.
trait PathEngine {
    /// Writes the pairs that `edge` adds. If paths are ordered, `time` is its time, and edges of different times are
    /// different edges. Otherwise it is when the edge is due to expire: a hint, which may be wrong.
    fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt>;

    /// Takes note that an edge will expire later than was said.
    fn refresh(&mut self, _edge: Edge, _until: Time) {}

    /// Warms what changes to `edges` will read.
    fn warm(&mut self, _edges: &[Edge]) {}

    /// Writes the pairs that go with `edges`, which have expired or were deleted. `times` are theirs, under an order.
    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt>;

    /// Writes every current pair, or stops once `out` has `enough`.
    fn pairs(&self, enough: usize, out: &mut Output);

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output);

    fn connects(&self, pair: Pair) -> bool;

    /// The graph that witnesses are searched in.
    fn graph(&self) -> &dyn Walkable;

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

/// Which share of the roots a worker owns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: u32,
    pub count: u32,
}

impl Shard {
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    #[inline]
    fn owns(self, root: TermId) -> bool {
        // Ids are given out in turn, so plain remainders could put all subjects on one worker.
        let owner = (u64::from(root.0.wrapping_mul(0x9E37_79B9)) * u64::from(self.count)) >> 32;
        owner as u32 == self.index
    }
}

/// Which pairs an engine is to keep and report.
#[derive(Clone, Debug)]
struct Goal {
    roots: Option<HashSet<TermId>>,
    shard: Shard,
    end: End,
    /// False if the empty path gives `(x, x)` anyway, or if paths are simple.
    cycles: bool,
}

impl Goal {
    #[inline]
    fn has_root(&self, vertex: TermId) -> bool {
        self.shard.owns(vertex) && self.roots.as_ref().is_none_or(|roots| roots.contains(&vertex))
    }

    #[inline]
    fn ends_at(&self, [root, vertex]: Pair) -> bool {
        match self.end {
            End::Any | End::Supplied | End::Probed => true,
            End::Constant(end) => vertex == end,
            End::AtStart => vertex == root,
        }
    }

    #[inline]
    fn reports(&self, pair: Pair) -> bool {
        self.ends_at(pair) && (self.cycles || pair[0] != pair[1])
    }
}

/// Counts `edge` up or down. Returns whether it appeared or vanished.
fn count(counts: &mut HashMap<(Edge, Time), u32>, edge: (Edge, Time), up: bool) -> bool {
    match counts.entry(edge) {
        Entry::Vacant(entry) => {
            entry.insert(1);
            true
        }
        Entry::Occupied(entry) if !up && *entry.get() == 1 => {
            entry.remove();
            true
        }
        Entry::Occupied(mut entry) => {
            *entry.get_mut() = if up { entry.get() + 1 } else { entry.get() - 1 };
            false
        }
    }
}

#[cfg(test)]
pub(crate) mod tests;
