//! The shared dictionary: one copy of each term, found by its text.
//!
//! An entry that only the dictionary still holds is garbage. A hand goes round the entries, a few for each new
//! term, so garbage stays in proportion and nothing pauses. Equality of terms never depends on the dictionary.

use std::ops::Range;

use parking_lot::Mutex;
use triomphe::ThinArc;

use super::Term;
use crate::prefetch::{AHEAD, Table, warm};

/// The hand rests until there are this many terms, so that a small vocabulary is never made twice.
const SWEEPS_FROM: usize = 1 << 13;
/// The entries that the hand passes for each new term.
const SWEEP_RATE: usize = 4;
/// The hand goes by the number of terms, which is too slow for those of at least this many bytes.
const HEAVY_TERM: usize = 512;
/// A whole sweep is due when heavy terms have grown by this many bytes, and by half, since the last one.
const HEAVY_GROWTH: usize = 8 << 20;

#[derive(Default)]
pub(crate) struct Dictionary(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// Indexes into `terms`.
    by_text: Table,
    terms: Vec<Option<Term>>,
    vacant: Vec<u32>,
    hand: usize,
    /// The bytes of the heavy terms: now, and after the last whole sweep.
    heavy: usize,
    heavy_after_sweep: usize,
}

fn heavy_bytes(term: &Term) -> usize {
    let length = term.as_bytes().len();
    if length >= HEAVY_TERM { length } else { 0 }
}

impl Dictionary {
    /// Appends to `terms` the term of each text, which comes with its hash.
    pub(super) fn share<'t>(&self, texts: impl Iterator<Item = (u32, &'t [u8])> + Clone, terms: &mut Vec<Term>) {
        let entries = &mut *self.0.lock();
        entries.warm(texts.clone().map(|text| text.0));
        let before = entries.by_text.len();
        terms.extend(texts.map(|(hash, text)| match entries.find(hash, text) {
            Some(term) => term.clone(),
            None => entries.insert(Term(ThinArc::from_header_and_slice(hash, text))).clone(),
        }));
        if before >= SWEEPS_FROM {
            let end = (entries.hand + SWEEP_RATE * (entries.by_text.len() - before)).min(entries.terms.len());
            entries.sweep(entries.hand..end);
            entries.hand = end % entries.terms.len();
        }
    }

    pub(super) fn contains(&self, hash: u32, text: &[u8]) -> bool {
        self.0.lock().find(hash, text).is_some()
    }

    /// Gives back every term that nothing else holds.
    pub fn sweep(&self) {
        // Readers get their turn in between.
        for start in (0..).step_by(SWEEPS_FROM) {
            let entries = &mut *self.0.lock();
            if start >= entries.terms.len() {
                entries.compact();
                entries.heavy_after_sweep = entries.heavy;
                return;
            }
            entries.sweep(start..(start + SWEEPS_FROM).min(entries.terms.len()));
        }
    }

    /// Whether so many bytes of large terms have come that it is time to [sweep](Dictionary::sweep).
    pub fn has_grown_heavy(&self) -> bool {
        let entries = self.0.lock();
        entries.heavy > entries.heavy_after_sweep + HEAVY_GROWTH.max(entries.heavy_after_sweep / 2)
    }

    pub fn len(&self) -> usize {
        self.0.lock().by_text.len()
    }
}

impl Entries {
    #[inline]
    fn term(&self, index: u32) -> &Term {
        self.terms[index as usize].as_ref().expect("a listed entry has a term")
    }

    #[inline]
    fn find(&self, hash: u32, text: &[u8]) -> Option<&Term> {
        self.by_text.find(hash, |index| self.term(index).as_bytes() == text).map(|index| self.term(index))
    }

    fn warm(&self, hashes: impl Iterator<Item = u32> + Clone) {
        self.by_text.warm(hashes.clone());
        let known: Vec<u32> = hashes.filter_map(|hash| self.by_text.guess(hash)).collect();
        warm(known.iter().map(|&index| self.terms[index as usize].is_some().into()));
        warm(known.iter().map(|&index| self.term(index).as_bytes().last().copied().unwrap_or(0).into()));
    }

    #[inline]
    fn insert(&mut self, term: Term) -> &Term {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.terms.push(None);
            self.terms.len() as u32 - 1
        });
        self.by_text.insert(term.short_hash(), index);
        self.heavy += heavy_bytes(&term);
        self.terms[index as usize].insert(term)
    }

    fn sweep(&mut self, range: Range<usize>) {
        for start in range.clone().step_by(SWEEP_RATE * AHEAD) {
            let stretch = &self.terms[start..range.end.min(start + SWEEP_RATE * AHEAD)];
            Term::warm(stretch.iter().flatten());
            let is_garbage =
                |term: &Option<Term>| term.as_ref().is_some_and(|term| ThinArc::strong_count(&term.0) == 1);
            let known = self.vacant.len();
            self.vacant.extend((start as u32..).zip(stretch).filter(|entry| is_garbage(entry.1)).map(|entry| entry.0));
            self.by_text.warm(self.vacant[known..].iter().map(|&index| self.term(index).short_hash()));
            for &index in &self.vacant[known..] {
                let term = self.terms[index as usize].take().expect("garbage is a term");
                self.by_text.remove(term.short_hash(), index);
                self.heavy -= heavy_bytes(&term);
            }
        }
    }

    /// Gives back the room that a burst of terms has left.
    fn compact(&mut self) {
        if self.vacant.len() > SWEEPS_FROM + 3 * self.by_text.len() {
            for term in std::mem::take(self).terms.into_iter().flatten() {
                self.insert(term);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::Interner;

    fn batch(dictionary: &Dictionary, texts: &[impl AsRef<[u8]>]) -> (Vec<u32>, Vec<Term>) {
        let mut interner = Interner::new(dictionary);
        (texts.iter().map(|text| interner.intern(text.as_ref())).collect(), interner.finish())
    }

    #[test]
    fn batches_share_terms_and_give_them_back() {
        let dictionary = &Dictionary::default();
        let (first, second) = (batch(dictionary, &["<a:a>", "<a:b>", "<a:a>"]), batch(dictionary, &["<a:c>", "<a:b>"]));
        assert_eq!((&first.0[..], &second.0[..]), (&[0, 1, 0][..], &[0, 1][..]));
        assert_eq!(first.1[1].0.ptr(), second.1[1].0.ptr());
        drop(first);
        dictionary.sweep();
        assert_eq!(dictionary.len(), 2);
    }

    #[test]
    fn ever_new_terms_leave_bounded_garbage_and_spare_those_that_are_held() {
        let dictionary = &Dictionary::default();
        let texts = |first: usize, count| (first..first + count).map(|n| format!("<a:{n}>")).collect::<Vec<_>>();
        let held = batch(dictionary, &texts(0, 100)).1;
        for first in (100..100_000).step_by(500) {
            batch(dictionary, &texts(first, 500));
            assert!(dictionary.len() < 2 * SWEEPS_FROM);
        }
        batch(dictionary, &texts(100_000, 5 * SWEEPS_FROM));
        dictionary.sweep();
        assert_eq!((dictionary.len(), dictionary.0.lock().terms.len()), (100, 100));
        assert!(batch(dictionary, &texts(0, 100)).1.iter().zip(&held).all(|(now, then)| now.0.ptr() == then.0.ptr()));
    }
}
