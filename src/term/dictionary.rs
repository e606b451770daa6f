//! The shared dictionary: one copy of each term, found by its text.
//!
//! An entry that only the dictionary still holds is garbage. Sweeps come when the table has grown by
//! a quarter, so they cost a constant per new term. Equality of terms never depends on the dictionary.

use hashbrown::HashTable;
use parking_lot::{Mutex, MutexGuard};
use triomphe::ThinArc;

use super::{Term, hash_text, widen};

const FIRST_SWEEP: usize = 1 << 13;

#[derive(Default)]
pub(crate) struct Dictionary(Mutex<Table>);

#[derive(Default)]
struct Table {
    entries: HashTable<Entry>,
    /// How many terms all batches so far have listed.
    listed: u32,
    /// The number of entries that the last sweep left.
    survivors: usize,
}

struct Entry {
    term: Term,
    hash: u32,
    /// The value of `listed` once a batch last listed this term.
    mark: u32,
}

impl Dictionary {
    /// Locks the dictionary to collect the distinct terms of one batch.
    pub fn interner(&self) -> Interner<'_> {
        let mut table = self.0.lock();
        if table.entries.len() > FIRST_SWEEP + table.survivors + table.survivors / 4 {
            table.sweep();
        }
        if table.listed > u32::MAX / 2 {
            table.listed = 0;
            table.entries.iter_mut().for_each(|entry| entry.mark = 0);
        }
        Interner { base: table.listed, table, terms: Vec::new() }
    }

    /// Gives back every term that nothing else holds.
    pub fn sweep(&self) {
        self.0.lock().sweep();
    }

    pub fn len(&self) -> usize {
        self.0.lock().entries.len()
    }
}

impl Table {
    fn sweep(&mut self) {
        self.entries.retain(|entry| ThinArc::strong_count(&entry.term.0) > 1);
        self.survivors = self.entries.len();
        self.entries.shrink_to(FIRST_SWEEP.max(4 * self.survivors), |entry| widen(entry.hash));
    }
}

/// Numbers the distinct terms of one batch from zero.
pub(crate) struct Interner<'a> {
    table: MutexGuard<'a, Table>,
    base: u32,
    terms: Vec<Term>,
}

impl Interner<'_> {
    /// The number of the term with this text. A text that is new must first pass `is_canonical`.
    #[inline]
    pub fn intern_if(&mut self, text: &[u8], is_canonical: impl FnOnce(&[u8]) -> bool) -> Option<u32> {
        let (hash, table) = (hash_text(text), &mut *self.table);
        let entry = match table.entries.find_entry(widen(hash), |e| e.hash == hash && e.term.as_bytes() == text) {
            Ok(found) => found.into_mut(),
            Err(absent) if is_canonical(text) => {
                let entry = Entry { term: Term(ThinArc::from_header_and_slice(hash, text)), hash, mark: 0 };
                absent.into_table().insert_unique(widen(hash), entry, |entry| widen(entry.hash)).into_mut()
            }
            Err(_) => return None,
        };
        if entry.mark <= self.base {
            table.listed += 1;
            entry.mark = table.listed;
            self.terms.push(entry.term.clone());
        }
        Some(entry.mark - self.base - 1)
    }

    pub fn intern(&mut self, canonical: &[u8]) -> u32 {
        self.intern_if(canonical, |_| true).expect("every text is accepted")
    }

    pub fn term(&self, number: u32) -> &Term {
        &self.terms[number as usize]
    }

    /// Unlocks the dictionary, and returns the terms by number.
    pub fn finish(self) -> Vec<Term> {
        self.terms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_share_terms_and_give_them_back() {
        let dictionary = Dictionary::default();
        let batch = |texts: &[&str]| {
            let mut interner = dictionary.interner();
            let numbers: Vec<u32> = texts.iter().map(|text| interner.intern(text.as_bytes())).collect();
            (numbers, interner.finish())
        };
        let (first, second) = (batch(&["<a:a>", "<a:b>", "<a:a>"]), batch(&["<a:c>", "<a:b>"]));
        assert_eq!((&first.0[..], &second.0[..]), (&[0, 1, 0][..], &[0, 1][..]));
        assert_eq!(first.1[1].0.ptr(), second.1[1].0.ptr());
        drop(first);
        dictionary.sweep();
        assert_eq!(dictionary.len(), 2);
    }
}
