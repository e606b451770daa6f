//! The `tree` engine: the Δ index of spanning trees, after Pacaci, Bonifati and Özsu (SIGMOD 2020).
//!
//! Each root `x` has a tree `T_x` over the product graph. A tree node keeps its parent, and the time
//! until which its path from the root holds; that is the paper's timestamp plus the window. The trees
//! are stored by product node, which makes the index its own inverted index from nodes to trees.
//!
//! No child outlasts its parent, so a node that moves to a fresher parent never closes a cycle.
//!
//! Unlike the paper's listings: a refresh reaches the node's descendants, freshest first; a pair goes
//! only with the last of its final states; and work lists stand in for recursion.

use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::graph::{NodeId, Product};
use super::{Edge, Goal, Halt, IndexSize, Output, Pair, PathEngine};
use crate::automaton::{Dfa, State};
use crate::limits::table_bytes;
use crate::path::search::Walkable;
use crate::term::TermId;
use crate::time::Time;

#[derive(Clone, Copy)]
struct TreeNode {
    parent: NodeId,
    until: Time,
}

pub(super) struct Trees {
    /// An arc's weight is its expiry.
    graph: Product<Time>,
    /// For each product node, its place in each tree that has it, by root.
    delta: Vec<HashMap<TermId, TreeNode>>,
    /// Offers of (until, node, parent) within one tree.
    offers: BinaryHeap<(Time, NodeId, NodeId)>,
}

impl Trees {
    pub fn new(dfa: Dfa, goal: Goal) -> Trees {
        Trees { graph: Product::new(dfa, goal), delta: Vec::new(), offers: BinaryHeap::new() }
    }

    fn get(&self, root: TermId, node: NodeId) -> Option<&TreeNode> {
        self.delta[node.index()].get(&root)
    }

    fn improves(&self, root: TermId, node: NodeId, until: Time) -> bool {
        self.get(root, node).is_none_or(|known| known.until < until)
    }

    /// Writes the pair of `root` and `node`, unless another final state of the vertex that `counts` has it.
    fn report(&self, root: TermId, node: NodeId, counts: impl Fn(NodeId) -> bool, out: &mut Output) {
        let pair = [root, self.graph[node].vertex];
        let has_it = |other| self.graph.is_final(other) && counts(other) && self.get(root, other).is_some();
        if self.graph.is_final(node) && self.graph.goal.reports(pair) && !self.graph.siblings(node).any(has_it) {
            out.pairs.push(pair);
        }
    }

    /// Writes the pairs that end at `nodes`, or stops once `out` has `enough`.
    fn list(&self, nodes: impl Iterator<Item = NodeId>, enough: usize, out: &mut Output) {
        for node in nodes {
            if out.pairs.len() >= enough {
                return;
            }
            for &root in self.delta[node.index()].keys() {
                self.report(root, node, |other| other < node, out);
            }
        }
    }

    /// Algorithm RAPQ: offers a new or refreshed arc to every tree that has its source.
    fn rapq(&mut self, from: NodeId, to: NodeId, until: Time, out: &mut Output) -> Result<(), Halt> {
        self.graph.raise(from, to, until);
        let offers = self.delta[from.index()].iter().map(|(&root, parent)| (root, parent.until.min(until)));
        let mut better: Vec<(TermId, Time)> = offers.filter(|&(root, until)| self.improves(root, to, until)).collect();
        better.sort_unstable();
        for (root, until) in better {
            self.offers.push((until, to, from));
            self.insert_offers(root, |this, node| this.report(root, node, |_| true, out));
            out.check()?;
        }
        Ok(())
    }

    /// Algorithm Insert: takes up the offers that add a node to `T_root` or make one last longer.
    fn insert_offers(&mut self, root: TermId, mut added: impl FnMut(&Self, NodeId)) {
        while let Some((until, node, parent)) = self.offers.pop() {
            if !self.improves(root, node, until) {
                continue;
            }
            if self.delta[node.index()].insert(root, TreeNode { parent, until }).is_none() {
                added(self, node);
            }
            for link in &self.graph[node].out {
                if self.improves(root, link.node, until.min(link.weight)) {
                    self.offers.push((until.min(link.weight), link.node, node));
                }
            }
        }
    }

    /// Algorithm Delete: the trees in which a cut arc is a tree edge, each with the node it led to.
    fn delete(&self, cut: &[(NodeId, NodeId)]) -> Vec<(TermId, NodeId)> {
        let mut orphans = Vec::new();
        for &(from, to) in cut {
            let fewer = std::cmp::min_by_key(&self.delta[from.index()], &self.delta[to.index()], |trees| trees.len());
            let hung = fewer.keys().filter(|&&root| self.get(root, to).is_some_and(|node| node.parent == from));
            orphans.extend(hung.map(|&root| (root, to)));
        }
        orphans.sort_unstable();
        orphans
    }

    /// Algorithm ExpiryRAPQ: prunes the subtrees of `expired` from `T_root`, and reconnects what it can.
    fn expiry_rapq(&mut self, root: TermId, mut expired: Vec<NodeId>, out: &mut Output) {
        let mut next = 0;
        while let Some(&node) = expired.get(next) {
            next += 1;
            self.delta[node.index()].remove(&root);
            let children = self.graph[node].out.iter().map(|link| link.node);
            expired.extend(children.filter(|&child| self.get(root, child).is_some_and(|child| child.parent == node)));
        }
        for &node in &expired {
            let parents = self.graph[node].into.iter();
            let offers =
                parents.filter_map(|link| Some((self.get(root, link.node)?.until.min(link.weight), node, link.node)));
            self.offers.extend(offers.max());
        }
        self.insert_offers(root, |_, _| {});

        // Of the lost final nodes of one vertex, only one reports.
        expired.retain(|&node| self.graph.is_final(node) && self.get(root, node).is_none());
        expired.sort_unstable_by_key(|&node| self.graph[node].vertex);
        expired.dedup_by_key(|node| self.graph[*node].vertex);
        expired.into_iter().for_each(|node| self.report(root, node, |_| true, out));
    }
}

impl PathEngine for Trees {
    fn insert(&mut self, edge: Edge, until: Time, out: &mut Output) -> Result<(), Halt> {
        for (source, target) in self.graph.arcs_of(edge) {
            let (from, to) = (self.graph.node(source), self.graph.node(target));
            self.delta.resize_with(self.graph.capacity(), HashMap::new);
            self.graph.link(from, to, until);
            if source.1 == State::START && self.graph.goal.has_root(source.0) {
                self.delta[from.index()].insert(source.0, TreeNode { parent: NodeId::NONE, until: Time::FOREVER });
            }
            self.rapq(from, to, until, out)?;
        }
        Ok(())
    }

    fn refresh(&mut self, edge: Edge, until: Time) {
        let nothing = &mut Output::unlimited();
        for (from, to) in self.graph.arcs_of(edge) {
            let (from, to) = self.graph.find(from).zip(self.graph.find(to)).expect("only a live edge is refreshed");
            self.rapq(from, to, until, nothing).expect("a refresh adds no pair");
        }
    }

    fn remove(&mut self, edges: &[Edge], _times: &[Time], out: &mut Output) -> Result<(), Halt> {
        let mut cut = Vec::new();
        self.graph.release(edges, &mut cut);
        cut.iter().for_each(|&(from, to)| self.graph.unlink(from, to));
        for orphans in self.delete(&cut).chunk_by(|a, b| a.0 == b.0) {
            self.expiry_rapq(orphans[0].0, orphans.iter().map(|orphan| orphan.1).collect(), out);
            out.check()?;
        }
        for node in cut.into_iter().flat_map(|(from, to)| [from, to]) {
            if self.graph.prune(node) {
                self.delta[node.index()] = HashMap::new();
            }
        }
        Ok(())
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        self.list(self.graph.nodes(), enough, out);
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        self.list(self.graph.nodes_of(vertex), usize::MAX, out);
    }

    fn connects(&self, [root, vertex]: Pair) -> bool {
        let has_root = |node| self.graph.is_final(node) && self.get(root, node).is_some();
        self.graph.goal.reports([root, vertex]) && self.graph.nodes_of(vertex).any(has_root)
    }

    fn graph(&self) -> &dyn Walkable {
        &self.graph
    }

    fn size(&self) -> IndexSize {
        let tree = |trees: &HashMap<_, _>| size_of_val(trees) + table_bytes::<(TermId, TreeNode)>(trees.capacity());
        IndexSize { graph: self.graph.bytes(), by_root: self.delta.iter().map(tree).sum() }
    }
}
