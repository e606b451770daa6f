//! A shortcut for roots that enter a giant component.
//!
//! Following arcs from there reads every arc of the component, for each root. Instead one busy node is the
//! *pivot*, and a root of no vertex, the *landmark*, has an arc to it. The index keeps that root's bit right like
//! any other, but reports no pair of it. So the bit says which nodes the pivot reaches, and what the pivot gains
//! can go to them all in one pass over the nodes.

use std::ops::Range;

use super::{Index, Sets};
use crate::path::graph::NodeId;
use crate::path::row::{Slot, Word};
use crate::path::{Halt, Output};
use crate::prefetch::{AHEAD, warm};

/// The first slot, whose bit is beside a dense row's length.
pub(super) const LANDMARK: Slot = Slot(0);
/// A spread calls for a pivot only if one node in this many gains something.
const GAINERS_ONE_IN: usize = 8;
/// The most that passes may save up against later ones that don't pay, in arcs for each node.
const MOST_CREDIT: usize = 16;

#[derive(Default)]
pub(super) struct Landmark {
    /// The landmark's own node, once it has had one.
    start: Option<NodeId>,
    /// `None` too once passes have cost more than they saved.
    pub pivot: Option<NodeId>,
    /// The arcs that passes have saved reading, less what they cost.
    credit: usize,
    /// The work of wide spreads that followed arcs, since the last pass or the choice of pivot.
    spent: usize,
    /// How many pivots in a row have been of no use. Each doubles the wait for the next.
    failures: u32,
    below: Vec<NodeId>,
}

impl Index {
    /// Lists the nodes that `root` reaches, by a pass over them all.
    #[inline(always)]
    pub fn holders(&self, root: Slot, nodes: &mut Vec<NodeId>) {
        nodes.resize(self.graph.capacity(), NodeId::NONE);
        let mut count = 0;
        for node in (0..nodes.len() as u32).map(NodeId) {
            nodes[count] = node;
            count += usize::from(self.row(node).contains(root));
        }
        nodes.truncate(count);
    }

    /// The number of arcs after which a search is wide enough to consider a pass over the nodes instead.
    #[inline(always)]
    pub fn wide(&self) -> usize {
        // Tests take the shortcuts in the smallest graphs too.
        (if cfg!(test) { 1 } else { 64 }) + self.graph.capacity() / 16
    }
}

impl Sets {
    /// If `to` reaches the pivot, gives `arena[new]` to all that the pivot reaches.
    /// `gained` is what the pivot has had of those words, if the spread has come to it already.
    #[inline(always)]
    pub(super) fn take_shortcut(
        &mut self,
        (from, to): (NodeId, NodeId),
        new: Range<usize>,
        gained: Option<Range<usize>>,
        out: &mut Output,
    ) -> Result<(), Halt> {
        let Sets { index, arena, landmark, removal, .. } = self;
        // The landmark's own bit is still on its way while it has just moved.
        let is_settled = |_: &NodeId| Some(from) != landmark.start;
        let Some(pivot) = landmark.pivot.filter(is_settled) else { return Ok(()) };
        let words = match gained {
            Some(words) => words,
            None => {
                let start = arena.len();
                for at in new {
                    let Word { index: at, bits } = arena[at];
                    crate::path::row::push(arena, at, bits & !index.row(pivot).bits(at));
                }
                if arena.len() == start || !removal.finds_way(index, to, pivot, 4 * index.wide()) {
                    return Ok(());
                }
                start..arena.len()
            }
        };
        let (end, mut gainers) = (arena.len(), 0);
        index.holders(LANDMARK, &mut landmark.below);
        landmark.below.retain(|&node| Some(node) != landmark.start);
        for nodes in landmark.below.chunks(AHEAD) {
            warm(nodes.iter().map(|&node| index.row(node).bits(arena[words.start].index) as u32));
            for &node in nodes {
                index.graph.cell_mut(node).add(arena, words.clone(), Slot::NONE);
                if arena.len() > end {
                    gainers += 1;
                    index.report(node, &arena[end..], out);
                    out.check()?;
                    arena.truncate(end);
                }
            }
        }
        let (nodes, most) = (index.graph.capacity(), MOST_CREDIT * index.graph.capacity());
        let saved = gainers * index.graph.arcs / nodes;
        let credit = (landmark.credit + saved).checked_sub(nodes / 2 + 2 * (landmark.below.len() - gainers));
        match credit {
            None => landmark.pivot = None,
            Some(credit) if credit >= most => (landmark.credit, landmark.spent, landmark.failures) = (most, 0, 0),
            Some(credit) => (landmark.credit, landmark.spent) = (credit, 0),
        }
        Ok(())
    }

    /// Takes note of a spread that followed `arcs` to `gainers`. Returns whether it is time for a new pivot.
    #[inline(always)]
    pub(super) fn wants_pivot(&mut self, arcs: usize, gainers: usize) -> bool {
        let (index, landmark) = (&self.index, &mut self.landmark);
        // A lone root enters once, and one that is avoided does not go wherever the pivot leads.
        if gainers * GAINERS_ONE_IN < index.graph.capacity() || index.root_count() < 2 || index.avoids_roots {
            return false;
        }
        landmark.spent += arcs;
        landmark.spent >> landmark.failures > index.graph.arcs
    }

    /// Makes the busiest of the nodes that are marked with `visited` the pivot. Returns the arc that must be spread.
    #[cold]
    pub(super) fn move_landmark(&mut self, visited: u32, out: &mut Output) -> Result<(NodeId, NodeId), Halt> {
        let Sets { index, marks, landmark, removal, arena, .. } = self;
        let start = *landmark.start.get_or_insert_with(|| {
            let start = index.graph.spare_node();
            index.give_slot(start, LANDMARK, arena);
            start
        });
        let traffic = |&node: &NodeId| index.graph[node].into.len().min(index.graph[node].out.len());
        let pivot = index.graph.nodes().filter(|&node| marks.get(node) == visited).max_by_key(traffic);
        let pivot = pivot.expect("a spread visits a node");
        if let Some(old) = index.graph[start].out.first().map(|link| link.node) {
            removal.one_arc(index, (start, old), out);
            index.retire(old);
        }
        index.graph.link(start, pivot, ());
        (landmark.pivot, landmark.spent, landmark.failures) = (Some(pivot), 0, (landmark.failures + 1).min(16));
        landmark.credit = MOST_CREDIT / 4 * index.graph.capacity();
        out.check().map(|()| (start, pivot))
    }
}
