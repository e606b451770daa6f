//! Counted rows that begin with a key, and can be found by it.
//!
//! The rows of one key are a linked list, so that any of them can go in constant time. Most keys have a single row, so
//! only the later rows of a list are also hashed whole. And most keys are a single id, which needs no hashing at all.

use super::{Diff, RowHasher, same};
use crate::prefetch::Table;
use crate::term::{IdMap, TermId};

const NO_SLOT: u32 = u32::MAX;

pub(crate) struct Index {
    key_width: usize,
    width: usize,
    cells: Vec<TermId>,
    entries: Vec<Entry>,
    vacant: Vec<u32>,
    firsts: Firsts,
    /// The slots of the rows that are not the first of their key.
    others: Table,
    hasher: RowHasher,
}

/// The slot of each key's first row.
enum Firsts {
    /// One more than the slot, by [`place`].
    ById(IdMap),
    ByHash(Table),
}

#[derive(Clone, Copy)]
struct Entry {
    /// Zero in a vacant slot.
    count: Diff,
    previous: u32,
    next: u32,
}

/// Moves every id up by one, so that the unbound cell, which is the greatest, takes no more room than any other.
#[inline]
fn place(key: &[TermId]) -> TermId {
    TermId(key[0].0.wrapping_add(1))
}

impl Index {
    pub fn new(key_width: usize, width: usize) -> Index {
        Index {
            key_width,
            width,
            cells: Vec::new(),
            entries: Vec::new(),
            vacant: Vec::new(),
            firsts: if key_width == 1 { Firsts::ById(IdMap::default()) } else { Firsts::ByHash(Table::default()) },
            others: Table::default(),
            hasher: RowHasher::default(),
        }
    }

    #[inline(always)]
    fn row(&self, slot: u32) -> &[TermId] {
        &self.cells[slot as usize * self.width..][..self.width]
    }

    #[inline(always)]
    fn first(&self, key: &[TermId]) -> u32 {
        match &self.firsts {
            Firsts::ById(slots) => slots.get(place(key)).wrapping_sub(1),
            Firsts::ByHash(slots) => {
                slots.find(self.hasher.hash(key), |slot| same(self.row(slot), key)).unwrap_or(NO_SLOT)
            }
        }
    }

    #[inline(always)]
    fn replace_first(&mut self, key: &[TermId], old: u32, new: u32) {
        match &mut self.firsts {
            Firsts::ById(slots) => *slots.get_mut(place(key)) = new.wrapping_add(1),
            Firsts::ByHash(slots) => {
                let hash = self.hasher.hash(key);
                if old != NO_SLOT {
                    slots.remove(hash, old);
                }
                if new != NO_SLOT {
                    slots.insert(hash, new);
                }
            }
        }
    }

    /// The rows, with their counts, whose key is the one that `row` begins with.
    #[inline(always)]
    pub fn matches<'a>(&'a self, row: &[TermId]) -> impl Iterator<Item = (&'a [TermId], Diff)> + use<'a> {
        let mut slot = self.first(&row[..self.key_width]);
        std::iter::from_fn(move || {
            let entry = self.entries.get(slot as usize)?;
            Some((self.row(std::mem::replace(&mut slot, entry.next)), entry.count))
        })
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[TermId], Diff)> {
        let live = self.entries.iter().enumerate().filter(|(_, entry)| entry.count != 0);
        live.map(|(slot, entry)| (self.row(slot as u32), entry.count))
    }

    #[inline]
    pub fn add(&mut self, row: &[TermId], diff: Diff) {
        let key = &row[..self.key_width];
        let first = self.first(key);
        if first == NO_SLOT {
            let slot = self.open(row, Entry { count: diff, previous: NO_SLOT, next: NO_SLOT });
            return self.replace_first(key, NO_SLOT, slot);
        }
        let mut slot = first;
        if !same(self.row(first), row) {
            let hash = self.hasher.hash(row);
            let Some(found) = self.others.find(hash, |slot| same(self.row(slot), row)) else {
                return self.add_after(first, row, diff, hash);
            };
            slot = found;
        }
        self.entries[slot as usize].count += diff;
        if self.entries[slot as usize].count == 0 {
            self.close(slot, row);
        }
    }

    fn add_after(&mut self, previous: u32, row: &[TermId], count: Diff, hash: u32) {
        let next = self.entries[previous as usize].next;
        let slot = self.open(row, Entry { count, previous, next });
        self.entries[previous as usize].next = slot;
        if next != NO_SLOT {
            self.entries[next as usize].previous = slot;
        }
        self.others.insert(hash, slot);
    }

    #[inline(always)]
    fn open(&mut self, row: &[TermId], entry: Entry) -> u32 {
        let Some(slot) = self.vacant.pop() else {
            self.cells.extend_from_slice(row);
            self.entries.push(entry);
            return self.entries.len() as u32 - 1;
        };
        for (cell, &id) in self.cells[slot as usize * self.width..].iter_mut().zip(row) {
            *cell = id;
        }
        self.entries[slot as usize] = entry;
        slot
    }

    #[inline(always)]
    fn close(&mut self, slot: u32, row: &[TermId]) {
        let Entry { previous, next, .. } = self.entries[slot as usize];
        self.vacant.push(slot);
        if next != NO_SLOT {
            self.entries[next as usize].previous = previous;
        }
        if previous != NO_SLOT {
            self.entries[previous as usize].next = next;
            return self.others.remove(self.hasher.hash(row), slot);
        }
        self.replace_first(&row[..self.key_width], slot, next);
        if next != NO_SLOT {
            self.others.remove(self.hasher.hash(self.row(next)), next);
        }
    }

    pub fn bytes(&self) -> usize {
        let firsts = match &self.firsts {
            Firsts::ById(slots) => slots.bytes(),
            Firsts::ByHash(slots) => slots.bytes(),
        };
        size_of_val(&self.cells[..]) + size_of_val(&self.entries[..]) + firsts + self.others.bytes()
    }
}
