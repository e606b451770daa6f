//! What does one source still reach, after a cut? A search from both ends.
//!
//! The forward side is kept from one question to the next, and each side spends as much as the other.
//! So all questions about one source cost at most twice a plain search from it, and mostly far less.

use crate::path::graph::{Marks, NodeId, Product};

#[derive(Default)]
pub(super) struct Search {
    marks: Marks,
    /// Stamps: reached from the source; known not to be; and of those, listed by `cut_off`.
    reached: u32,
    unreached: u32,
    listed: u32,
    forward: Vec<NodeId>,
    /// The next node of `forward` to expand, and the next of its arcs.
    head: (usize, usize),
    backward: Vec<NodeId>,
    /// Where each marked node was found from. Kept only while `tracing`.
    parents: Vec<NodeId>,
    tracing: bool,
    /// While `tracing`, the nodes on the paths that have been found.
    pub crossed: Vec<NodeId>,
    /// Arcs looked at, for the caller to read and reset.
    pub work: usize,
}

impl Search {
    #[inline(always)]
    pub fn begin(&mut self, graph: &Product<()>, source: NodeId, tracing: bool) {
        self.marks.begin(graph.capacity());
        (self.reached, self.unreached, self.listed) = (self.marks.stamp(), self.marks.stamp(), self.marks.stamp());
        (self.head, self.tracing) = ((0, 0), tracing);
        self.forward.clear();
        self.crossed.clear();
        if tracing && self.parents.len() < graph.capacity() {
            self.parents.resize(graph.capacity(), NodeId::NONE);
        }
        self.reach(source, NodeId::NONE);
    }

    #[inline(always)]
    fn reach(&mut self, node: NodeId, parent: NodeId) {
        if self.marks.set(node, self.reached) {
            self.forward.push(node);
        }
        if self.tracing {
            self.parents[node.index()] = parent;
        }
    }

    /// Whether the source reaches `target` through nodes that are `open`.
    #[inline(always)]
    pub fn reaches(&mut self, graph: &Product<()>, target: NodeId, open: &impl Fn(NodeId) -> bool) -> bool {
        let mark = self.marks.get(target);
        if mark == self.reached || mark == self.unreached || mark == self.listed || self.head.0 == self.forward.len() {
            return mark == self.reached;
        }
        let behind = self.marks.stamp();
        self.backward.clear();
        self.find_behind(target, NodeId::NONE, behind);
        let (mut next, mut spent) = (0, [0, 0]);
        while let (Some(&ahead), Some(&back)) = (self.forward.get(self.head.0), self.backward.get(next)) {
            let (out, into) = (&graph[ahead].out[self.head.1..], &graph[back].into);
            let meeting = if spent[0] + out.len() <= spent[1] + into.len() {
                spent[0] += out.len() + 1;
                let at = out.iter().position(|link| {
                    let mark = self.marks.get(link.node);
                    if mark != behind && mark != self.reached && open(link.node) {
                        self.reach(link.node, ahead);
                    }
                    mark == behind
                });
                self.head = at.map_or((self.head.0 + 1, 0), |at| (self.head.0, self.head.1 + at));
                at.map(|at| (ahead, out[at].node))
            } else {
                spent[1] += into.len() + 1;
                next += 1;
                let met = into.iter().find(|link| {
                    // Stamps only grow, so anything from `reached` to `listed` or at `behind` is known.
                    let mark = self.marks.get(link.node);
                    if mark != behind && !(self.reached..=self.listed).contains(&mark) && open(link.node) {
                        self.find_behind(link.node, back, behind);
                    }
                    mark == self.reached
                });
                met.map(|link| (link.node, back))
            };
            if let Some((before, after)) = meeting {
                self.work += spent[0] + spent[1];
                self.trace(before);
                self.trace(after);
                self.reach(target, NodeId::NONE);
                return true;
            }
        }
        self.work += spent[0] + spent[1];
        for &node in &self.backward {
            self.marks.set(node, self.unreached);
        }
        false
    }

    #[inline(always)]
    fn find_behind(&mut self, node: NodeId, parent: NodeId, behind: u32) {
        self.marks.set(node, behind);
        self.backward.push(node);
        if self.tracing {
            self.parents[node.index()] = parent;
        }
    }

    /// Lists `node` and its parents, and forgets those so that no path is followed twice.
    fn trace(&mut self, mut node: NodeId) {
        while self.tracing && node != NodeId::NONE {
            self.crossed.push(node);
            node = std::mem::replace(&mut self.parents[node.index()], NodeId::NONE);
        }
    }

    /// Lists the `open` nodes that `first` leads to without passing one that the source still reaches.
    #[inline(always)]
    pub fn cut_off(
        &mut self,
        graph: &Product<()>,
        first: NodeId,
        open: &impl Fn(NodeId) -> bool,
        region: &mut Vec<NodeId>,
    ) {
        region.clear();
        self.consider(graph, first, open, region);
        let mut next = 0;
        while let Some(&node) = region.get(next) {
            next += 1;
            self.work += graph[node].out.len() + 1;
            for link in &graph[node].out {
                if !self.is_cut_off(link.node) {
                    self.consider(graph, link.node, open, region);
                }
            }
        }
    }

    #[inline(always)]
    fn consider(
        &mut self,
        graph: &Product<()>,
        node: NodeId,
        open: &impl Fn(NodeId) -> bool,
        region: &mut Vec<NodeId>,
    ) {
        if open(node) && !self.reaches(graph, node, open) {
            self.marks.set(node, self.listed);
            region.push(node);
        }
    }

    #[inline(always)]
    pub fn is_cut_off(&self, node: NodeId) -> bool {
        self.marks.get(node) == self.listed
    }
}
