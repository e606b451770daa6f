//! Warms the part of the index that changes to a few arcs will most likely read.

use super::Index;
use crate::path::graph::NodeId;
use crate::path::links::Links;
use crate::prefetch::warm;

/// How many of a node's successors are warmed.
const BREADTH: usize = 2;

impl Index {
    /// Warms the lists and rows at both ends of `arcs`, and where roots would go next. `next` lists those nodes.
    pub fn warm_arcs(&self, arcs: &[(NodeId, NodeId)], next: &mut Vec<NodeId>) {
        let graph = &self.graph;
        warm(arcs.iter().map(|&(from, to)| graph[from].vertex.0 ^ graph[to].vertex.0));
        let length = |links: &Links<()>| links.len() as u32;
        warm(arcs.iter().map(|&(from, to)| length(&graph[from].out) ^ length(&graph[to].into)));
        next.clear();
        for &(from, to) in arcs.iter().filter(|arc| !self.row(arc.0).is_empty()) {
            next.extend([from, to]);
            next.extend(graph[to].out.iter().take(BREADTH).map(|link| link.node));
        }
        warm(next.iter().map(|&node| graph[node].vertex.0));
        warm(next.iter().map(|&node| self.row(node).span() as u32));
    }
}
