//! The product of the window's graph and the DFA: a node is a vertex in a state.
//!
//! Nodes exist only while they have arcs, and their ids are recycled. Each arc is listed at both ends,
//! and each listing knows the other's position, so that removal at a hub takes no search there.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use smallvec::SmallVec;

use super::links::{Link, Links};
use super::search::{Cursor, Direction, Hop, STRIDE, Walkable};
use super::{Edge, Goal};
use crate::automaton::{Dfa, Label, State};
use crate::limits::table_bytes;
use crate::prefetch::{AHEAD, FEWEST_WARMED, warm};
use crate::term::{IdMap, TermId};
use crate::time::Time;

/// A graph with fewer nodes than this stays in the cache by itself. Tests warm small ones too.
const WARMS_FROM: usize = if cfg!(test) { 8 } else { 1 << 13 };
/// The most nodes of one vertex that are warmed.
const WARMED_SIBLINGS: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeId(pub u32);

impl NodeId {
    pub const NONE: NodeId = NodeId(u32::MAX);

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A vertex in a state, whether or not it is a node just now.
pub(super) type Place = (TermId, State);

/// `W` is what an engine keeps for each arc, and `C` for each node.
pub(super) struct Node<W, C> {
    /// [`TermId::NONE`] while the node is not in use.
    pub vertex: TermId,
    pub state: State,
    /// The next node of the same vertex, in a ring.
    sibling: NodeId,
    /// A number that all nodes of the vertex share. It starts as `u32::MAX`.
    pub tag: u32,
    pub out: Links<W>,
    pub into: Links<W>,
    pub cell: C,
}

pub(super) struct Product<W, C = ()> {
    pub dfa: Dfa,
    pub goal: Goal,
    /// By label: the states between which an edge makes arcs.
    moves: Vec<Vec<(State, State)>>,
    /// The states in which a path through those arcs is complete.
    final_states: Vec<State>,
    reenters_start: bool,
    nodes: Vec<Node<W, C>>,
    free: Vec<NodeId>,
    /// For each vertex, one more than the id of one of its nodes.
    any_node_of: IdMap,
    /// For arcs that several edges make: how many more than one.
    repeats: HashMap<(NodeId, NodeId), u32>,
    pub arcs: usize,
}

impl<W, C> std::ops::Index<NodeId> for Product<W, C> {
    type Output = Node<W, C>;

    #[inline(always)]
    fn index(&self, node: NodeId) -> &Node<W, C> {
        &self.nodes[node.index()]
    }
}

impl<W: Copy + Ord, C: Default> Product<W, C> {
    pub fn new(dfa: Dfa, goal: Goal) -> Self {
        let moves = (0..dfa.label_count() as u32).map(|label| dfa.moves(Label(label)).to_vec()).collect();
        let final_states = dfa.finals().collect();
        Product::with_moves(dfa, moves, final_states, goal)
    }

    /// A product whose arcs follow `moves` rather than the DFA's own steps.
    pub fn with_moves(dfa: Dfa, moves: Vec<Vec<(State, State)>>, final_states: Vec<State>, goal: Goal) -> Self {
        Product {
            dfa,
            goal,
            reenters_start: moves.iter().flatten().any(|&(_, to)| to == State::START),
            moves,
            final_states,
            nodes: Vec::new(),
            free: Vec::new(),
            any_node_of: IdMap::default(),
            repeats: HashMap::new(),
            arcs: 0,
        }
    }

    /// One more than the greatest node id so far.
    pub fn capacity(&self) -> usize {
        self.nodes.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        (0..self.nodes.len() as u32).map(NodeId).filter(|&node| self[node].vertex != TermId::NONE)
    }

    #[inline(always)]
    pub fn cell_mut(&mut self, node: NodeId) -> &mut C {
        &mut self.nodes[node.index()].cell
    }

    /// Sets the tag of `node`'s vertex.
    #[inline(always)]
    pub fn set_tag(&mut self, node: NodeId, tag: u32) {
        let mut next = node;
        loop {
            self.nodes[next.index()].tag = tag;
            next = self[next].sibling;
            if next == node {
                return;
            }
        }
    }

    #[inline(always)]
    pub fn is_final(&self, node: NodeId) -> bool {
        self.dfa.is_final(self[node].state)
    }

    pub fn place(&self, node: NodeId) -> Place {
        (self[node].vertex, self[node].state)
    }

    /// The arcs that `edge` makes, less those that no root of ours could ever cross.
    #[inline(always)]
    pub fn arcs_of(&self, edge: Edge) -> SmallVec<[(Place, Place); 4]> {
        let useful = |state| state != State::START || self.reenters_start || self.goal.has_root(edge.from);
        let mut arcs = SmallVec::new();
        for &(from, to) in self.moves[edge.label.0 as usize].iter().filter(|&&(from, _)| useful(from)) {
            arcs.push(((edge.from, from), (edge.to, to)));
        }
        arcs
    }

    /// The other nodes of `node`'s vertex.
    #[inline(always)]
    pub fn siblings(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let next = move |&from: &NodeId| Some(self[from].sibling).filter(|&next| next != node);
        std::iter::successors(next(&node), next)
    }

    pub fn nodes_of(&self, vertex: TermId) -> impl Iterator<Item = NodeId> {
        self.any_node(vertex).into_iter().flat_map(|node| [node].into_iter().chain(self.siblings(node)))
    }

    #[inline]
    fn any_node(&self, vertex: TermId) -> Option<NodeId> {
        self.any_node_of.get(vertex).checked_sub(1).map(NodeId)
    }

    #[inline]
    pub fn find(&self, (vertex, state): Place) -> Option<NodeId> {
        self.in_ring(self.any_node(vertex)?, state)
    }

    #[inline]
    fn in_ring(&self, first: NodeId, state: State) -> Option<NodeId> {
        if self[first].state == state {
            Some(first)
        } else {
            self.siblings(first).find(|&node| self[node].state == state)
        }
    }

    /// Whether it pays to warm for this many changes.
    #[inline(always)]
    pub fn is_worth_warming(&self, changes: usize) -> bool {
        changes >= FEWEST_WARMED && self.nodes.len() >= WARMS_FROM
    }

    /// Warms the way to the nodes of the ends of `edges`.
    pub fn warm_ends(&self, edges: &[Edge]) {
        let mut nodes = Vec::with_capacity(2 * edges.len());
        nodes.extend(edges.iter().flat_map(|edge| [edge.from, edge.to]).map(|vertex| self.any_node_of.get(vertex)));
        // Where there is no node, the first stands in: that is cheaper than a branch.
        nodes.iter_mut().for_each(|node| *node = node.saturating_sub(1));
        for _ in 0..self.dfa.states().len().min(WARMED_SIBLINGS) {
            nodes.iter_mut().for_each(|node| *node = self[NodeId(*node)].sibling.0);
        }
        warm(nodes);
    }

    /// The node at a place, which is made if need be.
    #[inline]
    pub fn node(&mut self, (vertex, state): Place) -> NodeId {
        let id = self.free.last().copied().unwrap_or(NodeId(self.nodes.len() as u32));
        let (mut sibling, mut tag) = (id, u32::MAX);
        if let Some(first) = self.any_node(vertex) {
            if let Some(found) = self.in_ring(first, state) {
                return found;
            }
            tag = self[first].tag;
            sibling = std::mem::replace(&mut self.nodes[first.index()].sibling, id);
        }
        *self.any_node_of.get_mut(vertex) = id.0 + 1;
        let (out, into, cell) = (Links::None, Links::None, C::default());
        let node = Node { vertex, state, sibling, tag, out, into, cell };
        match self.free.pop() {
            Some(_) => self.nodes[id.index()] = node,
            None => self.nodes.push(node),
        }
        id
    }

    /// A node in the start state that belongs to no vertex. It must never be pruned.
    pub fn spare_node(&mut self) -> NodeId {
        let (id, out, into, cell) = (NodeId(self.nodes.len() as u32), Links::None, Links::None, C::default());
        self.nodes.push(Node {
            vertex: TermId::NONE,
            state: State::START,
            sibling: id,
            tag: u32::MAX,
            out,
            into,
            cell,
        });
        id
    }

    /// The arc's positions in `from`'s and `to`'s lists, found by scanning the shorter one.
    #[inline]
    fn locate(&self, from: NodeId, to: NodeId) -> Option<(usize, usize)> {
        if self[from].out.is_empty() || self[to].into.is_empty() {
            return None;
        }
        let (out, into) = (&self[from].out[..], &self[to].into[..]);
        if out.len() <= into.len() {
            out.iter().position(|link| link.node == to).map(|at| (at, out[at].twin as usize))
        } else {
            into.iter().position(|link| link.node == from).map(|at| (into[at].twin as usize, at))
        }
    }

    pub fn has_arc(&self, from: NodeId, to: NodeId) -> bool {
        self.locate(from, to).is_some()
    }

    /// Adds an arc, or counts it once more. Returns whether it is new.
    #[inline]
    pub fn link(&mut self, from: NodeId, to: NodeId, weight: W) -> bool {
        if self.locate(from, to).is_some() {
            *self.repeats.entry((from, to)).or_default() += 1;
            return false;
        }
        let (at_from, at_to) = (self[from].out.len() as u32, self[to].into.len() as u32);
        self.nodes[from.index()].out.push(Link { node: to, twin: at_to, weight });
        self.nodes[to.index()].into.push(Link { node: from, twin: at_from, weight });
        self.arcs += 1;
        true
    }

    /// Makes the weight of an existing arc at least `weight`.
    pub fn raise(&mut self, from: NodeId, to: NodeId, weight: W) {
        let (at_from, at_to) = self.locate(from, to).expect("only a live arc is raised");
        let weight = weight.max(self[from].out[at_from].weight);
        self.nodes[from.index()].out[at_from].weight = weight;
        self.nodes[to.index()].into[at_to].weight = weight;
    }

    /// Counts the arcs of `edges` once less, and lists those that must now be [unlinked](Self::unlink).
    pub fn release(&mut self, edges: &[Edge], cut: &mut Vec<(NodeId, NodeId)>) {
        for (at, &edge) in edges.iter().enumerate() {
            if at.is_multiple_of(AHEAD) && self.is_worth_warming(edges.len()) {
                self.warm_ends(&edges[at..edges.len().min(at + AHEAD)]);
            }
            for (from, to) in self.arcs_of(edge) {
                let arc = self.find(from).zip(self.find(to)).expect("only a live edge is removed");
                if self.repeats.is_empty() {
                    cut.push(arc);
                    continue;
                }
                match self.repeats.entry(arc) {
                    Entry::Vacant(_) => cut.push(arc),
                    Entry::Occupied(more) if *more.get() == 1 => drop(more.remove()),
                    Entry::Occupied(mut more) => *more.get_mut() -= 1,
                }
            }
        }
    }

    #[inline]
    pub fn unlink(&mut self, from: NodeId, to: NodeId) {
        let (at_from, at_to) = self.locate(from, to).expect("only a live arc is unlinked");
        if let Some(moved) = self.nodes[from.index()].out.swap_remove(at_from) {
            self.nodes[moved.node.index()].into[moved.twin as usize].twin = at_from as u32;
        }
        if let Some(moved) = self.nodes[to.index()].into.swap_remove(at_to) {
            self.nodes[moved.node.index()].out[moved.twin as usize].twin = at_to as u32;
        }
        self.arcs -= 1;
    }

    /// Gives `node` back if it has no arcs left. Returns whether that happened now.
    #[inline]
    pub fn prune(&mut self, node: NodeId) -> bool {
        let Node { vertex, sibling, ref out, ref into, .. } = self[node];
        if vertex == TermId::NONE || !out.is_empty() || !into.is_empty() {
            return false;
        }
        match self.siblings(node).last() {
            None => *self.any_node_of.get_mut(vertex) = 0,
            Some(before) => {
                self.nodes[before.index()].sibling = sibling;
                *self.any_node_of.get_mut(vertex) = sibling.0 + 1;
            }
        }
        let vacant = &mut self.nodes[node.index()];
        vacant.vertex = TermId::NONE;
        vacant.cell = C::default();
        self.free.push(node);
        true
    }

    pub fn bytes(&self) -> usize {
        self.nodes.len() * size_of::<Node<W, C>>()
            + 2 * self.arcs * size_of::<Link<W>>()
            + self.any_node_of.bytes()
            + table_bytes::<[u32; 3]>(self.repeats.capacity())
    }
}

impl<W: Copy + Ord, C: Default> Walkable for Product<W, C> {
    fn final_states(&self) -> &[State] {
        &self.final_states
    }

    fn labels_between(&self, from: State, to: State) -> Vec<Label> {
        (0..)
            .map(Label)
            .zip(&self.moves)
            .filter(|(_, moves)| moves.contains(&(from, to)))
            .map(|(label, _)| label)
            .collect()
    }

    fn read(&self, place: Place, direction: Direction, _limit: i64, cursor: &mut Cursor, hops: &mut Vec<Hop>) -> bool {
        let Some(node) = self.find(place) else { return false };
        let links = if direction == Direction::Onward { &self[node].out } else { &self[node].into };
        let places = links[cursor.arcs_read..].iter().take(STRIDE).map(|link| self.place(link.node));
        // A spare node belongs to no vertex, and is on no path.
        let real = places.filter(|&(vertex, _)| vertex != TermId::NONE);
        hops.extend(real.map(|place| Hop { place, label: None, time: Time::NONE }));
        cursor.arcs_read += STRIDE;
        cursor.arcs_read < links.len()
    }
}

/// A mark on each node, which a new stamp clears in constant time.
#[derive(Default)]
pub(super) struct Marks {
    marks: Vec<u32>,
    last_stamp: u32,
}

impl Marks {
    /// Starts a search over `nodes` nodes. It may take one stamp for each of them, and a few more.
    #[inline]
    pub fn begin(&mut self, nodes: usize) {
        if self.last_stamp > u32::MAX / 2 {
            *self = Marks::default();
        }
        if self.marks.len() < nodes {
            self.marks.resize(nodes, 0);
        }
    }

    /// A value that no node is marked with.
    #[inline(always)]
    pub fn stamp(&mut self) -> u32 {
        self.last_stamp += 1;
        self.last_stamp
    }

    pub fn warm(&self, nodes: &[NodeId]) {
        warm(nodes.iter().map(|node| self.marks.get(node.index()).copied().unwrap_or(0)));
    }

    #[inline(always)]
    pub fn get(&self, node: NodeId) -> u32 {
        self.marks[node.index()]
    }

    /// Returns whether the mark changed.
    #[inline(always)]
    pub fn set(&mut self, node: NodeId, stamp: u32) -> bool {
        std::mem::replace(&mut self.marks[node.index()], stamp) != stamp
    }
}
