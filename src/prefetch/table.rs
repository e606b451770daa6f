//! A hash table of numbers, which stand for keys that the caller keeps.
//!
//! Unlike in `hashbrown`, a hash alone tells which cache line a lookup reads, so it can be warmed. Probing is
//! linear, and a removal closes its gap, so a table under steady churn never needs cleaning.

use std::hash::BuildHasher;

const LEAST_SLOTS: usize = 8;
/// A table smaller than this is not worth shrinking.
const SHRINKS_FROM: usize = 1 << 12;

/// A scrambled hash and a number. The hash is odd, or zero if the slot is vacant.
type Slot = [u32; 2];

pub(crate) struct Table {
    slots: Vec<Slot>,
    len: usize,
    /// Odd, and each table's own, so that keys which come in order of their hashes don't pile up.
    scrambler: u32,
}

impl Default for Table {
    fn default() -> Table {
        let scrambler = foldhash::fast::RandomState::default().hash_one(0) as u32 | 1;
        Table { slots: vec![[0; 2]; LEAST_SLOTS], len: 0, scrambler }
    }
}

impl Table {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    #[inline]
    fn scramble(&self, hash: u32) -> u32 {
        (hash | 1).wrapping_mul(self.scrambler)
    }

    #[inline]
    fn home(&self, scrambled: u32) -> usize {
        ((u64::from(scrambled) * self.slots.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.slots.len() { 0 } else { at + 1 }
    }

    /// Warms the slots at which lookups of `hashes` begin, and the next few.
    #[inline]
    pub fn warm(&self, hashes: impl IntoIterator<Item = u32>) {
        super::warm(hashes.into_iter().map(|hash| {
            let home = self.home(self.scramble(hash));
            self.slots[home][0] ^ self.slots[(home + 3).min(self.slots.len() - 1)][0]
        }));
    }

    /// The slot of a number that `fits`, or else the vacant one at which the search ends.
    #[inline]
    fn probe(&self, scrambled: u32, mut fits: impl FnMut(u32) -> bool) -> Result<usize, usize> {
        let mut at = self.home(scrambled);
        loop {
            match self.slots[at] {
                [0, _] => return Err(at),
                [known, number] if known == scrambled && fits(number) => return Ok(at),
                _ => at = self.after(at),
            }
        }
    }

    #[inline]
    pub fn find(&self, hash: u32, fits: impl FnMut(u32) -> bool) -> Option<u32> {
        self.probe(self.scramble(hash), fits).ok().map(|at| self.slots[at][1])
    }

    /// The first number under `hash`, which nearly always is the one that a lookup would find.
    #[inline]
    pub fn guess(&self, hash: u32) -> Option<u32> {
        self.find(hash, |_| true)
    }

    /// Adds a number whose key is not there yet.
    #[inline]
    pub fn insert(&mut self, hash: u32, number: u32) {
        self.len += 1;
        if self.len * 8 > self.slots.len() * 5 {
            self.resize();
        }
        self.place([self.scramble(hash), number]);
    }

    #[inline]
    fn place(&mut self, slot: Slot) {
        let (Ok(at) | Err(at)) = self.probe(slot[0], |_| false);
        self.slots[at] = slot;
    }

    /// Takes out a number that is there.
    #[inline]
    pub fn remove(&mut self, hash: u32, number: u32) {
        let mut gap = self.probe(self.scramble(hash), |known| known == number).expect("only what is there is removed");
        let mut at = self.after(gap);
        while self.slots[at][0] != 0 {
            // An entry moves back unless that would put it before its home. The differences wrap as the table does.
            if at.wrapping_sub(self.home(self.slots[at][0])) >= at.wrapping_sub(gap) {
                self.slots[gap] = self.slots[at];
                gap = at;
            }
            at = self.after(at);
        }
        self.slots[gap] = [0; 2];
        self.len -= 1;
        if self.slots.len() >= SHRINKS_FROM.max(16 * self.len) {
            self.resize();
        }
    }

    pub fn clear(&mut self) {
        self.slots.fill([0; 2]);
        self.len = 0;
    }

    #[cold]
    fn resize(&mut self) {
        let old = std::mem::replace(&mut self.slots, vec![[0; 2]; LEAST_SLOTS + self.len * 5 / 2]);
        old.into_iter().filter(|slot| slot[0] != 0).for_each(|slot| self.place(slot));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_found_through_collisions_growth_and_shrinking() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (keys, distinct_hashes) in [(5, 3), (40, 9), (300, 300), (6000, 5000)] {
            let hashes: Vec<u32> = std::iter::repeat_with(|| rng.u32(..)).take(distinct_hashes).collect();
            let hash = |key: u32| hashes[key as usize % distinct_hashes];
            let mut table = Table { scrambler: 0x9E37_79B9, ..Table::default() };
            let mut present = vec![false; keys as usize];
            for percent_present in [95, 50, 0, 70] {
                for key in (0..5000.max(5 * keys)).map(|_| rng.u32(..keys)).collect::<Vec<_>>() {
                    assert_eq!(table.find(hash(key), |number| number == key).is_some(), present[key as usize]);
                    let wanted = rng.u8(..100) < percent_present;
                    match (std::mem::replace(&mut present[key as usize], wanted), wanted) {
                        (false, true) => table.insert(hash(key), key),
                        (true, false) => table.remove(hash(key), key),
                        _ => {}
                    }
                }
                assert_eq!(table.len(), present.iter().filter(|&&present| present).count());
                assert!(table.slots.len() <= SHRINKS_FROM.max(16 * table.len()));
            }
        }
    }
}
