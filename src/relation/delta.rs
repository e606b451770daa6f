//! The rows that a node gains and loses in one instant.

use std::collections::VecDeque;

use super::{Diff, RowHasher, same};
use crate::term::TermId;
use crate::window::Instant;

/// A delta that has held more rows than this gives its memory back when it is cleared.
const MOST_KEPT: usize = 1 << 18;

/// glibc maps every block of this size, and may keep smaller ones on its heap.
const MAPPED_BYTES: usize = 32 << 20;

/// A row may stand more than once.
#[derive(Default)]
pub(crate) struct Delta {
    width: usize,
    cells: Vec<TermId>,
    diffs: Vec<Diff>,
    has_additions: bool,
    has_removals: bool,
}

impl Delta {
    pub fn new(width: usize) -> Delta {
        Delta { width, ..Delta::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.diffs.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.diffs.is_empty()
    }

    /// `row` must have the delta's width.
    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = TermId>, diff: Diff) {
        if self.diffs.len() == MOST_KEPT {
            self.reserve_pages();
        }
        self.cells.extend(row);
        self.diffs.push(diff);
        self.has_additions |= diff > 0;
        self.has_removals |= diff < 0;
    }

    /// Moves to blocks so large that the allocator maps pages for them alone. Those grow without being copied, which
    /// would keep a core from other work for milliseconds, and go back to the system at once. A page that is never
    /// written costs nothing.
    #[cold]
    fn reserve_pages(&mut self) {
        // If there is no room, the vectors grow as usual.
        let _ = self.cells.try_reserve_exact(MAPPED_BYTES / size_of::<TermId>());
        let _ = self.diffs.try_reserve_exact(MAPPED_BYTES / size_of::<Diff>());
    }

    #[inline]
    fn row(&self, index: usize) -> &[TermId] {
        &self.cells[index * self.width..][..self.width]
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&[TermId], Diff)> + Clone {
        self.diffs.iter().enumerate().map(|(index, &diff)| (self.row(index), diff))
    }

    /// The same rows, the additions first, so that a count that follows them is never negative.
    pub fn additions_first(&self) -> impl Iterator<Item = (&[TermId], Diff)> {
        let some = |are_any: bool| self.iter().take(if are_any { usize::MAX } else { 0 });
        let additions = some(self.has_additions).filter(|&(_, diff)| diff > 0);
        additions.chain(some(self.has_removals).filter(|&(_, diff)| diff < 0))
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.diffs.capacity() > MOST_KEPT {
            *self = Delta::new(self.width);
        }
        self.cells.clear();
        self.diffs.clear();
        self.has_additions = false;
        self.has_removals = false;
    }

    /// Makes sure that no row is both added and removed.
    #[inline]
    pub fn cancel_opposites(&mut self) {
        if self.has_additions && self.has_removals {
            self.sum_equal_rows();
        }
    }

    fn sum_equal_rows(&mut self) {
        const VACANT: u32 = u32::MAX;
        let hasher = RowHasher::default();
        let mask = (2 * self.len()).next_power_of_two() - 1;
        let mut firsts: smallvec::SmallVec<[u32; 64]> = smallvec::smallvec![VACANT; mask + 1];
        for index in 0..self.len() {
            let mut at = hasher.hash(self.row(index)) as usize & mask;
            while firsts[at] != VACANT && !same(self.row(firsts[at] as usize), self.row(index)) {
                at = (at + 1) & mask;
            }
            if firsts[at] == VACANT {
                firsts[at] = index as u32;
            } else {
                self.diffs[firsts[at] as usize] += std::mem::take(&mut self.diffs[index]);
            }
        }
        let mut kept = 0;
        for index in 0..self.len() {
            if self.diffs[index] != 0 {
                self.cells.copy_within(index * self.width..(index + 1) * self.width, kept * self.width);
                self.diffs[kept] = self.diffs[index];
                kept += 1;
            }
        }
        self.cells.truncate(kept * self.width);
        self.diffs.truncate(kept);
        self.has_additions = self.diffs.iter().any(|&diff| diff > 0);
        self.has_removals = self.diffs.iter().any(|&diff| diff < 0);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..]) + size_of_val(&self.diffs[..])
    }
}

/// One node's deltas, in order, on their way to a consumer that runs later.
#[derive(Default)]
pub(crate) struct DeltaQueue {
    cells: VecDeque<TermId>,
    diffs: VecDeque<Diff>,
    /// Each delta's instant and length.
    deltas: VecDeque<(Instant, usize)>,
}

impl DeltaQueue {
    pub fn push(&mut self, instant: Instant, delta: &Delta) {
        self.cells.extend(&delta.cells);
        self.diffs.extend(&delta.diffs);
        self.deltas.push_back((instant, delta.len()));
    }

    /// Moves the delta of `instant` into the empty `delta`, if there is one. Instants must be asked for in order.
    #[inline]
    pub fn pop(&mut self, instant: Instant, delta: &mut Delta) {
        let Some((_, len)) = self.deltas.pop_front_if(|(first, _)| *first == instant) else { return };
        delta.cells.extend(self.cells.drain(..len * delta.width));
        delta.diffs.extend(self.diffs.drain(..len));
        delta.has_additions = delta.diffs.iter().any(|&diff| diff > 0);
        delta.has_removals = delta.diffs.iter().any(|&diff| diff < 0);
        if self.deltas.is_empty() && self.diffs.capacity() > MOST_KEPT {
            *self = DeltaQueue::default();
        }
    }

    /// The rows of `width` cells that any of the deltas adds.
    pub fn added_rows(&self, width: usize) -> impl Iterator<Item = Vec<TermId>> {
        let added = self.diffs.iter().enumerate().filter(|&(_, &diff)| diff > 0);
        added.map(move |(index, _)| self.cells.range(index * width..(index + 1) * width).copied().collect())
    }

    pub fn bytes(&self) -> usize {
        self.cells.len() * size_of::<TermId>() + self.diffs.len() * size_of::<Diff>()
    }
}
