//! Numbers the distinct terms of one batch from zero.
//!
//! While lines are read, texts go only to a small table that stays in the cache. The dictionary is asked for
//! them all afterwards, when its misses can overlap, and it is locked only then.

use super::{Dictionary, Term, hash_text};
use crate::prefetch::{AHEAD, Table};

pub(crate) struct Interner<'a> {
    dictionary: &'a Dictionary,
    numbers: Table,
    /// The texts, one after another.
    texts: Vec<u8>,
    /// By number: the hash, and where the text starts and ends.
    spans: Vec<(u32, usize, usize)>,
    /// The terms of the first numbers, as far as the dictionary has been asked.
    terms: Vec<Term>,
}

impl<'a> Interner<'a> {
    pub fn new(dictionary: &'a Dictionary) -> Self {
        let (numbers, texts, spans, terms) = Default::default();
        Interner { dictionary, numbers, texts, spans, terms }
    }

    /// The number of the term with this text, which must pass `is_canonical` or be in the dictionary.
    #[inline]
    pub fn intern_if(&mut self, text: &[u8], is_canonical: impl FnOnce(&[u8]) -> bool) -> Option<u32> {
        let hash = hash_text(text);
        let known = self.numbers.find(hash, |number| {
            let (_, start, end) = self.spans[number as usize];
            self.texts[start..end] == *text
        });
        if known.is_some() || !(is_canonical(text) || self.dictionary.contains(hash, text)) {
            return known;
        }
        let number = self.spans.len() as u32;
        self.numbers.insert(hash, number);
        self.spans.push((hash, self.texts.len(), self.texts.len() + text.len()));
        self.texts.extend_from_slice(text);
        Some(number)
    }

    pub fn intern(&mut self, canonical: &[u8]) -> u32 {
        self.intern_if(canonical, |_| true).expect("every text is accepted")
    }

    pub fn term(&mut self, number: u32) -> &Term {
        self.make_terms();
        &self.terms[number as usize]
    }

    /// The memory that the terms so far will take.
    pub fn bytes(&self) -> usize {
        self.texts.len() + self.spans.len() * 5 * size_of::<Term>()
    }

    fn make_terms(&mut self) {
        self.terms.reserve(self.spans.len() - self.terms.len());
        for spans in self.spans[self.terms.len()..].chunks(AHEAD) {
            let texts = spans.iter().map(|&(hash, start, end)| (hash, &self.texts[start..end]));
            self.dictionary.share(texts, &mut self.terms);
        }
    }

    /// Returns the terms by number, and starts again from zero.
    pub fn finish(&mut self) -> Vec<Term> {
        self.make_terms();
        self.numbers.clear();
        self.texts.clear();
        self.spans.clear();
        std::mem::take(&mut self.terms)
    }
}
