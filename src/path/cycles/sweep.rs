//! A breadth-first search that can be taken a few arcs at a time, so that two of them can race.

use super::Graph;
use crate::path::graph::{Marks, NodeId};
use crate::path::search::Direction;

pub(super) struct Sweep {
    direction: Direction,
    marks: Marks,
    stamp: u32,
    pub found: Vec<NodeId>,
    /// The index in `found` of the node whose arcs are being read, and of the next of those arcs.
    next_node: usize,
    next_arc: usize,
}

impl Sweep {
    /// The most arcs that one call of [`Sweep::advance`] reads.
    pub const STRIDE: usize = 4;

    pub fn new(direction: Direction) -> Sweep {
        Sweep { direction, marks: Marks::default(), stamp: 0, found: Vec::new(), next_node: 0, next_arc: 0 }
    }

    pub fn begin(&mut self, graph: &Graph, origin: NodeId) {
        self.marks.begin(graph.capacity());
        self.stamp = self.marks.stamp();
        self.marks.set(origin, self.stamp);
        self.found.clear();
        self.found.push(origin);
        self.next_node = 0;
        self.next_arc = 0;
    }

    /// Reads a few more arcs, and goes on to the nodes that are `inside`. Returns whether there is more to read.
    #[inline]
    pub fn advance(&mut self, graph: &Graph, inside: impl Fn(NodeId) -> bool) -> bool {
        let links = &self.direction.ahead(graph, self.found[self.next_node])[self.next_arc..];
        for link in links.iter().take(Sweep::STRIDE) {
            if inside(link.node) && self.marks.set(link.node, self.stamp) {
                self.found.push(link.node);
            }
        }
        if links.len() > Sweep::STRIDE {
            self.next_arc += Sweep::STRIDE;
        } else {
            self.next_node += 1;
            self.next_arc = 0;
        }
        self.next_node < self.found.len()
    }

    #[inline]
    pub fn has_found(&self, node: NodeId) -> bool {
        self.marks.get(node) == self.stamp
    }
}
