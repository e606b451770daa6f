//! For an index with one root: a proof, in constant time, that losing an arc changed nothing.
//!
//! Searching from the root costs as much as the root is far away. So once searches have cost as much as
//! the whole graph, its nodes are ranked by distance from the root. A node that still has a predecessor
//! of lower rank is still reached. When one doesn't, its rank and all higher ones stop being trusted.

use super::Index;
use crate::path::graph::NodeId;
use crate::path::row::Slot;

const UNRANKED: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Ranks {
    ranks: Vec<u32>,
    /// Every node of a rank below this, but the root, has a predecessor of lower rank.
    trusted_below: u32,
    /// The work of searches since the last ranking.
    spent: usize,
}

impl Ranks {
    #[inline(always)]
    fn of(&self, node: NodeId) -> u32 {
        self.ranks.get(node.index()).copied().unwrap_or(UNRANKED)
    }

    /// Must hear of every arc that is unlinked. Returns true only if every row is still right.
    #[inline(always)]
    pub fn survives(&mut self, index: &Index, from: NodeId, to: NodeId) -> bool {
        let rank = self.of(to);
        if rank >= self.trusted_below {
            return false;
        }
        let is_held = self.of(from) >= rank || index.graph[to].into.iter().any(|link| self.of(link.node) < rank);
        if !is_held {
            self.trusted_below = rank;
        }
        // A rank of 1 is trusted only while the ranked root has arcs, and so is the one that is counted here.
        is_held && self.trusted_below > 1 && index.root_count() == 1
    }

    /// Takes note of the `work` of a search from `root`, after which the rows are right again.
    pub fn charge(&mut self, index: &Index, root: Slot, work: usize) {
        self.spent += work;
        if index.root_count() > 1 || self.spent <= index.graph.arcs + index.graph.capacity() {
            return;
        }
        let mut order = vec![index.root_nodes[root.0 as usize]];
        self.ranks.clear();
        self.ranks.resize(index.graph.capacity(), UNRANKED);
        self.ranks[order[0].index()] = 0;
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            next += 1;
            for link in index.graph[node].out.iter().filter(|link| index.row(link.node).contains(root)) {
                if self.of(link.node) == UNRANKED {
                    self.ranks[link.node.index()] = order.len() as u32;
                    order.push(link.node);
                }
            }
        }
        (self.trusted_below, self.spent) = (order.len() as u32, 0);
    }
}
