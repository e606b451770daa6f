//! The `sets` engine: the paper's Δ index, transposed.
//!
//! Each node of the product graph has the set of roots that reach it, one bit each. There are no
//! timestamps and no parent pointers. The invariant is that a node's row is the union of its
//! predecessors' rows, plus its own root if it is one, and is the least such set.
//!
//! A byte of expiry per pair would make expiry a scan rather than a search, but moves eight times the
//! memory and has to push every refresh through the graph.
//!
//! With `avoids_roots`, a root's bit never enters another node of the root's own vertex.

mod landmark;
mod ranks;
mod removal;
mod search;
mod union;
mod warming;

use multiversion::multiversion;
use smallvec::SmallVec;

use super::graph::{Marks, NodeId, Product};
use super::row::{Row, Slot, Word};
use super::{Edge, End, Goal, Halt, IndexSize, Output, Pair, PathEngine};
use crate::automaton::{Dfa, State};
use crate::path::search::Walkable;
use crate::term::TermId;
use crate::time::Time;
use landmark::LANDMARK;

/// A vertex's tag is its slot. A node with its row fills just one cache line.
pub(super) type Graph = Product<(), Row>;

pub(super) struct Sets {
    index: Index,
    marks: Marks,
    /// The words that an insertion has added, node after node.
    arena: Vec<Word>,
    /// Nodes to visit, each with the range of `arena` that its predecessor gained.
    pending: Vec<(NodeId, u32, u32)>,
    removal: removal::Removal,
    landmark: landmark::Landmark,
}

struct Index {
    graph: Graph,
    /// The vertex in each slot, a word's worth at a time.
    roots: Vec<[TermId; 64]>,
    /// The start node of the root in each slot.
    root_nodes: Vec<NodeId>,
    free_slots: Vec<Slot>,
    avoids_roots: bool,
    several_finals: bool,
}

impl Sets {
    pub fn new(dfa: Dfa, goal: Goal, avoids_roots: bool) -> Sets {
        let several_finals = dfa.finals().count() > 1;
        // The first slot waits for the landmark.
        let (roots, root_nodes, free_slots) = (vec![[TermId::NONE; 64]], vec![NodeId::NONE], Vec::new());
        let index =
            Index { graph: Product::new(dfa, goal), roots, root_nodes, free_slots, avoids_roots, several_finals };
        Sets {
            index,
            marks: Marks::default(),
            arena: Vec::new(),
            pending: Vec::new(),
            removal: Default::default(),
            landmark: Default::default(),
        }
    }

    pub fn graph(&self) -> &Graph {
        &self.index.graph
    }

    /// The arcs that the last removal unlinked.
    pub fn last_cut(&self) -> &[(NodeId, NodeId)] {
        &self.removal.cut
    }

    /// Pushes what `from` has and `to` lacks onwards from `to`.
    ///
    /// A node needs one visit, from any predecessor that gained something: what that one already had,
    /// the node has too. An avoided root breaks that, so then every arc is tried.
    ///
    /// Returns another arc to spread, if the landmark has moved.
    #[inline(always)]
    fn spread(&mut self, (from, to): (NodeId, NodeId), out: &mut Output) -> Result<Option<(NodeId, NodeId)>, Halt> {
        self.arena.clear();
        self.index.row(from).difference(self.index.row(to), &mut self.arena);
        let new = self.arena.len();
        if new == 0 {
            return Ok(None);
        }
        self.marks.begin(self.index.graph.capacity());
        let visited = self.marks.stamp();
        self.marks.set(to, visited);
        self.pending.push((to, 0, new as u32));
        let (mut arcs, mut gainers, mut at_pivot, mut wide) = (0, 0, None, Some(self.index.wide()));
        while let Some((node, first, last)) = self.pending.pop() {
            let Sets { index, marks, arena, pending, .. } = self;
            let start = arena.len();
            let avoided = index.avoided(node);
            index.graph.cell_mut(node).add(arena, first as usize..last as usize, avoided);
            let end = arena.len();
            if end == start {
                continue;
            }
            index.report(node, &arena[start..], out);
            out.check()?;
            let links = &index.graph[node].out[..];
            for link in links {
                if marks.set(link.node, visited) || index.avoids_roots {
                    pending.push((link.node, start as u32, end as u32));
                }
            }
            (arcs, gainers) = (arcs + links.len(), gainers + 1);
            if Some(node) == self.landmark.pivot {
                at_pivot = Some(start..end);
            }
            if wide.take_if(|wide| arcs >= *wide).is_some() {
                self.take_shortcut((from, to), 0..new, at_pivot.take(), out)?;
            }
        }
        let is_wide = wide.is_none() && self.index.graph[from].vertex != TermId::NONE;
        (is_wide && self.wants_pivot(arcs, gainers)).then(|| self.move_landmark(visited, out)).transpose()
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512bw+avx512dq+bmi1+bmi2+popcnt", "x86_64+avx2+bmi1+bmi2+popcnt"))]
fn insert(sets: &mut Sets, edge: Edge, out: &mut Output) -> Result<(), Halt> {
    for (from, to) in sets.index.graph.arcs_of(edge) {
        let (from, to) = (sets.index.graph.node(from), sets.index.graph.node(to));
        if sets.index.graph.link(from, to, ()) {
            sets.index.make_root(from, &mut sets.arena);
            let mut next = Some((from, to));
            while let Some(arc) = next {
                next = sets.spread(arc, out)?;
            }
        }
    }
    Ok(())
}

impl PathEngine for Sets {
    fn insert(&mut self, edge: Edge, _until: Time, out: &mut Output) -> Result<(), Halt> {
        insert(self, edge, out)
    }

    fn warm(&mut self, edges: &[Edge]) {
        let graph = &self.index.graph;
        if graph.is_worth_warming(edges.len()) {
            graph.warm_ends(edges);
        }
    }

    fn remove(&mut self, edges: &[Edge], _times: &[Time], out: &mut Output) -> Result<(), Halt> {
        removal::remove(&mut self.removal, &mut self.index, edges, out)
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        self.index.list(self.index.graph.nodes(), enough, out);
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        self.index.list(self.index.graph.nodes_of(vertex), usize::MAX, out);
    }

    fn connects(&self, [root, vertex]: Pair) -> bool {
        let (index, graph) = (&self.index, &self.index.graph);
        let Some(slot) = graph.find((root, State::START)).and_then(|node| index.root_at(node)) else { return false };
        graph.goal.reports([root, vertex])
            && graph.nodes_of(vertex).any(|node| graph.is_final(node) && index.row(node).contains(slot))
    }

    fn graph(&self) -> &dyn Walkable {
        &self.index.graph
    }

    fn size(&self) -> IndexSize {
        let index = &self.index;
        let rows: usize = index.graph.nodes().map(|node| index.row(node).heap_bytes()).sum();
        IndexSize {
            graph: index.graph.bytes() + index.graph.capacity() * 12,
            by_root: rows + index.root_nodes.len() * 8,
        }
    }
}

impl Index {
    #[inline(always)]
    fn row(&self, node: NodeId) -> &Row {
        &self.graph[node].cell
    }

    #[inline(always)]
    fn root_count(&self) -> usize {
        self.root_nodes.len()
            - self.free_slots.len()
            - usize::from(self.root_nodes[LANDMARK.0 as usize] == NodeId::NONE)
    }

    /// The slot of the root that starts at `node`, if one does.
    #[inline(always)]
    fn root_at(&self, node: NodeId) -> Option<Slot> {
        Some(self.own(node)).filter(|&own| own != Slot::NONE && self.graph[node].state == State::START)
    }

    /// The slot that may not enter `node`, or [`Slot::NONE`].
    #[inline(always)]
    fn avoided(&self, node: NodeId) -> Slot {
        if self.avoids_roots && self.graph[node].state != State::START { self.own(node) } else { Slot::NONE }
    }

    /// The slot of `node`'s vertex, if that is a root.
    #[inline(always)]
    fn own(&self, node: NodeId) -> Slot {
        Slot(self.graph[node].tag)
    }

    /// Gives `node` a slot if it should be a root and isn't yet.
    #[inline(always)]
    fn make_root(&mut self, node: NodeId, scratch: &mut Vec<Word>) {
        let (vertex, state) = self.graph.place(node);
        if state == State::START && self.own(node) == Slot::NONE && self.graph.goal.has_root(vertex) {
            let slot = self.free_slots.pop().unwrap_or_else(|| {
                self.root_nodes.push(node);
                self.roots.resize(self.root_nodes.len().div_ceil(64), [TermId::NONE; 64]);
                Slot(self.root_nodes.len() as u32 - 1)
            });
            self.give_slot(node, slot, scratch);
        }
    }

    #[inline(always)]
    fn give_slot(&mut self, node: NodeId, slot: Slot, scratch: &mut Vec<Word>) {
        self.root_nodes[slot.0 as usize] = node;
        self.roots[slot.0 as usize / 64][slot.0 as usize % 64] = self.graph[node].vertex;
        self.graph.set_tag(node, slot.0);
        scratch.clear();
        scratch.push(slot.word());
        self.graph.cell_mut(node).add(scratch, 0..1, Slot::NONE);
    }

    /// Takes back the slot of a root with no arcs left, and then the node if it has none at all.
    #[inline(always)]
    fn retire(&mut self, node: NodeId) {
        if let Some(slot) = self.root_at(node).filter(|_| self.graph[node].out.is_empty()) {
            self.graph.cell_mut(node).remove(&[slot.word()]);
            self.graph.set_tag(node, Slot::NONE.0);
            self.free_slots.push(slot);
        }
        debug_assert!(self.row(node).is_empty() || self.graph[node].out.len() + self.graph[node].into.len() > 0);
        self.graph.prune(node);
    }

    /// Writes the pairs that end at `nodes`, or stops once `out` has `enough`.
    fn list(&self, nodes: impl Iterator<Item = NodeId>, enough: usize, out: &mut Output) {
        let mut words = Vec::new();
        for node in nodes {
            if out.pairs.len() >= enough {
                return;
            }
            words.clear();
            self.row(node).words(&mut words);
            self.report_unless(node, &words, |sibling| sibling < node, out);
        }
    }

    /// Writes the pairs that change with the `words` that `node` has just gained or lost.
    #[inline(always)]
    fn report(&self, node: NodeId, words: &[Word], out: &mut Output) {
        self.report_unless(node, words, |_| true, out);
    }

    /// Leaves out each root that also reaches a final sibling which `counts`.
    #[inline(always)]
    fn report_unless(&self, node: NodeId, words: &[Word], counts: impl Fn(NodeId) -> bool, out: &mut Output) {
        let (vertex, goal) = (self.graph[node].vertex, &self.graph.goal);
        if !self.graph.is_final(node) || matches!(goal.end, End::Constant(end) if end != vertex) {
            return;
        }
        let mut others = SmallVec::<[&Row; 4]>::new();
        if self.several_finals {
            let siblings = self.graph.siblings(node).filter(|&other| self.graph.is_final(other) && counts(other));
            siblings.for_each(|other| others.push(self.row(other)));
        }
        let own = self.own(node);
        let keep_others = if goal.end == End::AtStart { 0 } else { u64::MAX };
        let keep_own = if goal.cycles { u64::MAX } else { 0 };
        for &Word { index, bits } in words {
            let own = own.bit_in(index);
            let wanted = bits & (own & keep_own | !own & keep_others) & !LANDMARK.bit_in(index);
            let mut bits = others.iter().fold(wanted, |bits, other| bits & !other.bits(index));
            let roots = &self.roots[index as usize];
            while bits != 0 {
                out.pairs.push([roots[bits.trailing_zeros() as usize % 64], vertex]);
                bits &= bits - 1;
            }
        }
    }
}
