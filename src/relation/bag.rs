//! Distinct rows, each with a count, and with a *slot*: a small number that stays its own while it is there.

use super::{Diff, RowHasher, same};
use crate::prefetch::Table;
use crate::term::TermId;

pub(crate) struct Bag {
    width: usize,
    cells: Vec<TermId>,
    /// Zero in a vacant slot.
    counts: Vec<Diff>,
    slots: Table,
    vacant: Vec<u32>,
    hasher: RowHasher,
}

impl Bag {
    pub fn new(width: usize) -> Bag {
        Bag {
            width,
            cells: Vec::new(),
            counts: Vec::new(),
            slots: Table::default(),
            vacant: Vec::new(),
            hasher: RowHasher::default(),
        }
    }

    #[inline]
    pub fn row(&self, slot: u32) -> &[TermId] {
        &self.cells[slot as usize * self.width..][..self.width]
    }

    #[inline]
    pub fn count(&self, slot: u32) -> Diff {
        self.counts[slot as usize]
    }

    #[inline]
    pub fn find(&self, row: &[TermId]) -> Option<u32> {
        self.slots.find(self.hasher.hash(row), |slot| same(self.row(slot), row))
    }

    /// Changes a row's count, and returns its slot and the count before. A row whose count is now zero keeps its slot
    /// until [`Bag::vacate`] is called.
    #[inline]
    pub fn change(&mut self, row: &[TermId], diff: Diff) -> (u32, Diff) {
        let hash = self.hasher.hash(row);
        let slot = self.slots.find(hash, |slot| same(self.row(slot), row)).unwrap_or_else(|| self.open(hash, row));
        let before = self.counts[slot as usize];
        self.counts[slot as usize] += diff;
        (slot, before)
    }

    #[inline]
    fn open(&mut self, hash: u32, row: &[TermId]) -> u32 {
        let slot = match self.vacant.pop() {
            Some(slot) => {
                self.cells[slot as usize * self.width..][..self.width].copy_from_slice(row);
                slot
            }
            None => {
                self.cells.extend_from_slice(row);
                self.counts.push(0);
                self.counts.len() as u32 - 1
            }
        };
        self.slots.insert(hash, slot);
        slot
    }

    /// Forgets a row whose count is zero.
    #[inline]
    pub fn vacate(&mut self, slot: u32) {
        self.slots.remove(self.hasher.hash(self.row(slot)), slot);
        self.vacant.push(slot);
    }

    /// Changes a row's count, and forgets the row at zero. Returns the count before.
    #[inline]
    pub fn add(&mut self, row: &[TermId], diff: Diff) -> Diff {
        let (slot, before) = self.change(row, diff);
        if before + diff == 0 {
            self.vacate(slot);
        }
        before
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[TermId], Diff)> {
        (0..).zip(&self.counts).filter(|(_, count)| **count != 0).map(|(slot, &count)| (self.row(slot), count))
    }

    /// The number of distinct rows.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..]) + size_of_val(&self.counts[..]) + self.slots.bytes()
    }
}
