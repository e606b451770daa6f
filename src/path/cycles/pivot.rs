//! One node of a giant component, with all the nodes that it reaches and all that reach it.
//!
//! Each of those two sets is a tree, in which a node has a parent and a level above its parent's. Losing an arc that
//! is not in the tree changes nothing. A node that loses its parent takes any neighbour of lower level, which can't be
//! one of its own descendants. Only if it has none do its children have to look too.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Graph;
use crate::path::graph::NodeId;
use crate::path::links::Link;
use crate::path::search::Direction;

/// A tree is dozens of levels deep, so losing one arc in this many orphans much of it. Growing it again is then cheaper.
const REGROWS_FROM_ONE_IN: usize = if cfg!(test) { 8 } else { 128 };

/// Which trees a node is in: two neighbouring bits for each pivot.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Standing(u8);

impl Standing {
    #[inline]
    pub fn is_in_a_giant(self) -> bool {
        self.0 & self.0 >> 1 & 0b0101_0101 != 0
    }
}

impl Direction {
    #[inline(always)]
    pub(super) fn ahead(self, graph: &Graph, node: NodeId) -> &[Link<()>] {
        match self {
            Direction::Onward => &graph[node].out,
            Direction::Backward => &graph[node].into,
        }
    }

    #[inline(always)]
    fn behind(self, graph: &Graph, node: NodeId) -> &[Link<()>] {
        match self {
            Direction::Onward => &graph[node].into,
            Direction::Backward => &graph[node].out,
        }
    }

    /// The ends of an arc, in the order in which this direction meets them.
    #[inline(always)]
    fn orient(self, from: NodeId, to: NodeId) -> (NodeId, NodeId) {
        match self {
            Direction::Onward => (from, to),
            Direction::Backward => (to, from),
        }
    }
}

pub(super) struct Pivot {
    pub node: NodeId,
    /// Which two bits of a [`Standing`] are its own.
    number: u8,
    trees: [Tree; 2],
}

/// In every method, `changed` gets the nodes that enter or leave a tree.
impl Pivot {
    pub const MOST: usize = 4;

    pub fn new(graph: &mut Graph, node: NodeId, others: &[Pivot], changed: &mut Vec<NodeId>) -> Pivot {
        let is_free = |number: &u8| others.iter().all(|other| other.number != *number);
        let number = (0..Pivot::MOST as u8).find(is_free).expect("there is room for another pivot");
        let trees = [(Direction::Onward, 1), (Direction::Backward, 2)].map(|(direction, bit)| {
            let mut tree = Tree { direction, bit: bit << (2 * number), places: Vec::new(), orphans: BinaryHeap::new() };
            tree.grow(graph, node, Place { parent: NodeId::NONE, level: 0 }, changed);
            tree
        });
        Pivot { node, number, trees }
    }

    /// Whether `node` is in this pivot's component.
    pub fn includes(&self, graph: &Graph, node: NodeId) -> bool {
        self.trees.iter().all(|tree| tree.has(graph, node))
    }

    pub fn size(&self, graph: &Graph) -> usize {
        graph.nodes().filter(|&node| self.includes(graph, node)).count()
    }

    pub fn is_on_cycle(&self, graph: &Graph) -> bool {
        graph[self.node].into.iter().any(|link| self.includes(graph, link.node))
    }

    #[inline]
    pub fn add_arc(&mut self, graph: &mut Graph, from: NodeId, to: NodeId, changed: &mut Vec<NodeId>) {
        for tree in &mut self.trees {
            let (parent, child) = tree.direction.orient(from, to);
            if tree.has(graph, parent) && !tree.has(graph, child) {
                tree.grow(graph, child, tree.place_under(parent), changed);
            }
        }
    }

    /// Mends the trees after `cut` has been unlinked.
    pub fn remove_arcs(&mut self, graph: &mut Graph, cut: &[(NodeId, NodeId)], changed: &mut Vec<NodeId>) {
        for tree in &mut self.trees {
            if cut.len() * REGROWS_FROM_ONE_IN > graph.arcs {
                tree.regrow(graph, self.node, changed);
                continue;
            }
            for &(from, to) in cut {
                let (parent, child) = tree.direction.orient(from, to);
                tree.orphan_if_under(graph, child, parent);
            }
            tree.mend(graph, changed);
        }
    }

    /// Takes its bits off every node. `changed` gets the members of its component.
    pub fn retire(self, graph: &mut Graph, changed: &mut Vec<NodeId>) {
        changed.extend(graph.nodes().filter(|&node| self.includes(graph, node)));
        for node in (0..graph.capacity() as u32).map(NodeId) {
            graph.cell_mut(node).standing.0 &= !(0b11 << (2 * self.number));
        }
    }

    pub fn bytes(&self) -> usize {
        self.trees.iter().map(|tree| size_of_val(&tree.places[..])).sum()
    }
}

#[derive(Clone, Copy)]
struct Place {
    parent: NodeId,
    level: u32,
}

struct Tree {
    direction: Direction,
    bit: u8,
    /// By node. It means something only for those in the tree.
    places: Vec<Place>,
    /// Nodes that have lost their parent, the lowest level first.
    orphans: BinaryHeap<Reverse<(u32, NodeId)>>,
}

impl Tree {
    #[inline(always)]
    fn has(&self, graph: &Graph, node: NodeId) -> bool {
        graph[node].cell.standing.0 & self.bit != 0
    }

    #[inline(always)]
    fn level(&self, node: NodeId) -> u32 {
        self.places[node.index()].level
    }

    #[inline(always)]
    fn place_under(&self, parent: NodeId) -> Place {
        Place { parent, level: self.level(parent) + 1 }
    }

    #[inline(always)]
    fn enter(&mut self, graph: &mut Graph, node: NodeId, place: Place) {
        graph.cell_mut(node).standing.0 |= self.bit;
        if self.places.len() <= node.index() {
            self.places.resize(graph.capacity(), place);
        }
        self.places[node.index()] = place;
    }

    /// Adds `node`, and all that it leads to.
    fn grow(&mut self, graph: &mut Graph, node: NodeId, place: Place, changed: &mut Vec<NodeId>) {
        self.enter(graph, node, place);
        changed.push(node);
        self.spread(graph, changed.len() - 1, changed);
    }

    /// Empties the tree, and grows it again from `root`.
    fn regrow(&mut self, graph: &mut Graph, root: NodeId, changed: &mut Vec<NodeId>) {
        let members: Vec<NodeId> = graph.nodes().filter(|&node| self.has(graph, node)).collect();
        for &node in &members {
            graph.cell_mut(node).standing.0 &= !self.bit;
        }
        self.grow(graph, root, Place { parent: NodeId::NONE, level: 0 }, &mut Vec::new());
        changed.extend(members.into_iter().filter(|&node| !self.has(graph, node)));
    }

    /// Adds all that the nodes of `queue[next..]` lead to, breadth first, and lists them in the queue too.
    fn spread(&mut self, graph: &mut Graph, mut next: usize, queue: &mut Vec<NodeId>) {
        while let Some(&parent) = queue.get(next) {
            next += 1;
            for at in 0..self.direction.ahead(graph, parent).len() {
                let child = self.direction.ahead(graph, parent)[at].node;
                if !self.has(graph, child) {
                    self.enter(graph, child, self.place_under(parent));
                    queue.push(child);
                }
            }
        }
    }

    #[inline(always)]
    fn orphan_if_under(&mut self, graph: &Graph, child: NodeId, parent: NodeId) {
        if self.has(graph, child) && self.places[child.index()].parent == parent {
            self.places[child.index()].parent = NodeId::NONE;
            self.orphans.push(Reverse((self.level(child), child)));
        }
    }

    /// Finds the orphans new parents, and takes out the nodes that can no longer be reached.
    fn mend(&mut self, graph: &mut Graph, changed: &mut Vec<NodeId>) {
        let first_lost = changed.len();
        while let Some(Reverse((level, node))) = self.orphans.pop() {
            // Newer arcs tend to stand later, and last longer.
            let mut neighbours = self.direction.behind(graph, node).iter().rev().map(|link| link.node);
            match neighbours.find(|&other| self.has(graph, other) && self.level(other) < level) {
                Some(parent) => self.places[node.index()].parent = parent,
                None => {
                    graph.cell_mut(node).standing.0 &= !self.bit;
                    changed.push(node);
                    for link in self.direction.ahead(graph, node) {
                        self.orphan_if_under(graph, link.node, node);
                    }
                }
            }
        }

        // Many of them can still be reached, by a longer way.
        let first_found = changed.len();
        for at in first_lost..first_found {
            let node = changed[at];
            let neighbours = self.direction.behind(graph, node).iter().rev().map(|link| link.node);
            if let Some(parent) =
                neighbours.filter(|&other| self.has(graph, other)).min_by_key(|&other| self.level(other))
            {
                self.enter(graph, node, self.place_under(parent));
                changed.push(node);
            }
        }
        self.spread(graph, first_found, changed);
        changed.truncate(first_found);
    }
}
