//! What does one source still reach, after a cut? A search from both ends.
//!
//! The forward side is kept from one question to the next, and each side spends as much as the other.
//! So all questions about one source cost at most twice a plain search from it, and mostly far less.

use super::Graph;
use crate::path::graph::{Marks, NodeId};
use crate::path::links::Link;

/// A hub's arcs are read this many at a time, so that the search gets past it before it has read them all.
const STRETCH: usize = 32;

/// A node to expand, and the first of its arcs that has not been read.
type Turn = (NodeId, u32);

#[derive(Default)]
pub(super) struct Search {
    pub marks: Marks,
    /// Stamps: reached from the source; known not to be; and of those, listed by `cut_off`.
    reached: u32,
    unreached: u32,
    listed: u32,
    forward: Vec<Turn>,
    /// The next turn of `forward`.
    head: usize,
    backward: Vec<Turn>,
    /// Where each marked node was found from. Kept only while `tracing`.
    parents: Vec<NodeId>,
    tracing: bool,
    /// Whether arcs are read the other way round.
    reversed: bool,
    /// While `tracing`, the nodes on the paths that have been found.
    pub crossed: Vec<NodeId>,
    /// Arcs looked at, for the caller to read and reset.
    pub work: usize,
}

impl Search {
    #[inline(always)]
    pub fn begin(&mut self, graph: &Graph, source: NodeId, tracing: bool) {
        self.marks.begin(graph.capacity());
        (self.reached, self.unreached, self.listed) = (self.marks.stamp(), self.marks.stamp(), self.marks.stamp());
        (self.head, self.tracing, self.reversed) = (0, tracing, false);
        self.forward.clear();
        self.crossed.clear();
        if tracing && self.parents.len() < graph.capacity() {
            self.parents.resize(graph.capacity(), NodeId::NONE);
        }
        self.reach(source, NodeId::NONE);
    }

    /// Begins a search in the mirror image of the graph, where the question is what still reaches `target`.
    #[inline(always)]
    pub fn begin_reversed(&mut self, graph: &Graph, target: NodeId) {
        self.begin(graph, target, false);
        self.reversed = true;
    }

    /// The arcs that lead on from `node`, or with `onward` false, back.
    #[inline(always)]
    fn links<'g>(&self, graph: &'g Graph, node: NodeId, onward: bool) -> &'g [Link<()>] {
        if onward != self.reversed { &graph[node].out } else { &graph[node].into }
    }

    #[inline(always)]
    fn reach(&mut self, node: NodeId, parent: NodeId) {
        if self.marks.set(node, self.reached) {
            self.forward.push((node, 0));
        }
        if self.tracing {
            self.parents[node.index()] = parent;
        }
    }

    /// Whether the source reaches `target` through nodes that are `open`; `None` if `limit` arcs don't tell.
    #[inline(always)]
    pub fn reaches(
        &mut self,
        graph: &Graph,
        target: NodeId,
        open: &impl Fn(NodeId) -> bool,
        limit: usize,
    ) -> Option<bool> {
        let mark = self.marks.get(target);
        if (self.reached..=self.listed).contains(&mark) || self.head == self.forward.len() {
            if mark == self.reached {
                self.trace(target);
            }
            return Some(mark == self.reached);
        }
        let behind = self.marks.stamp();
        self.backward.clear();
        self.find_behind(target, NodeId::NONE, behind);
        let (mut next, mut spent) = (0, [0, 0]);
        while let (Some(&ahead), Some(&back)) = (self.forward.get(self.head), self.backward.get(next)) {
            if spent[0] + spent[1] > limit {
                return None;
            }
            let (out, more_out) = stretch(self.links(graph, ahead.0, true), ahead);
            let (into, more_in) = stretch(self.links(graph, back.0, false), back);
            let side = usize::from(spent[0] + out.len() > spent[1] + into.len());
            spent[side] += [out, into][side].len() + 1;
            self.work += [out, into][side].len() + 1;
            let meeting = if side == 0 {
                self.expand_forward(ahead.0, out, behind, open)
            } else {
                self.expand_backward(back.0, into, behind, open)
            };
            if let Some((before, after)) = meeting {
                self.trace(before);
                self.trace(after);
                self.reach(target, NodeId::NONE);
                return Some(true);
            }
            if side == 0 {
                self.head += 1;
                self.forward.extend(more_out);
            } else {
                next += 1;
                self.backward.extend(more_in);
            }
        }
        for &(node, _) in &self.backward {
            self.marks.set(node, self.unreached);
        }
        Some(false)
    }

    /// Returns the arc at which the two sides meet, if they do.
    #[inline(always)]
    fn expand_forward(
        &mut self,
        node: NodeId,
        links: &[Link<()>],
        behind: u32,
        open: &impl Fn(NodeId) -> bool,
    ) -> Option<(NodeId, NodeId)> {
        for link in links {
            let mark = self.marks.get(link.node);
            if mark == behind {
                return Some((node, link.node));
            } else if mark != self.reached && open(link.node) {
                self.reach(link.node, node);
            }
        }
        None
    }

    #[inline(always)]
    fn expand_backward(
        &mut self,
        node: NodeId,
        links: &[Link<()>],
        behind: u32,
        open: &impl Fn(NodeId) -> bool,
    ) -> Option<(NodeId, NodeId)> {
        for link in links {
            let mark = self.marks.get(link.node);
            if mark == self.reached {
                return Some((link.node, node));
            } else if mark != behind && mark != self.unreached && mark != self.listed && open(link.node) {
                self.find_behind(link.node, node, behind);
            }
        }
        None
    }

    #[inline(always)]
    fn find_behind(&mut self, node: NodeId, parent: NodeId, behind: u32) {
        self.marks.set(node, behind);
        self.backward.push((node, 0));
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
    /// Gives up, and returns false, if it has read `limit` arcs and knows all that the source reaches.
    #[inline(always)]
    pub fn cut_off(
        &mut self,
        graph: &Graph,
        first: NodeId,
        open: &impl Fn(NodeId) -> bool,
        limit: usize,
        region: &mut Vec<NodeId>,
    ) -> bool {
        region.clear();
        self.consider(graph, first, open, region);
        let (mut next, mut read) = (0, 0);
        while let Some(&node) = region.get(next) {
            let links = self.links(graph, node, true);
            (next, read) = (next + 1, read + links.len());
            if read > limit && self.head == self.forward.len() {
                return false;
            }
            self.work += links.len() + 1;
            for link in links {
                if !self.is_cut_off(link.node) {
                    self.consider(graph, link.node, open, region);
                }
            }
        }
        true
    }

    #[inline(always)]
    fn consider(&mut self, graph: &Graph, node: NodeId, open: &impl Fn(NodeId) -> bool, region: &mut Vec<NodeId>) {
        if open(node) && self.reaches(graph, node, open, usize::MAX) == Some(false) {
            self.marks.set(node, self.listed);
            region.push(node);
        }
    }

    #[inline(always)]
    pub fn has_reached(&self, node: NodeId) -> bool {
        self.marks.get(node) == self.reached
    }

    #[inline(always)]
    pub fn is_cut_off(&self, node: NodeId) -> bool {
        self.marks.get(node) == self.listed
    }
}

/// The arcs to read in this turn, and the turn for the rest.
#[inline(always)]
fn stretch(links: &[Link<()>], (node, first): Turn) -> (&[Link<()>], Option<Turn>) {
    let rest = &links[first as usize..];
    if rest.len() > STRETCH { (&rest[..STRETCH], Some((node, first + STRETCH as u32))) } else { (rest, None) }
}
