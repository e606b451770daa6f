//! Numbers the distinct terms of one batch from zero.
//!
//! While lines are read, texts go only to a small table that stays in the cache. The dictionary is asked for
//! them all afterwards, when its misses can overlap, and it is locked only then.
//!
//! Sharing pays for names, which come again and again. A record's own node, amount or time hardly ever does, and the
//! dictionary would only have to sweep it out again, so such a term can be *unshared*.

use triomphe::ThinArc;

use super::{Dictionary, Term, hash_text};
use crate::prefetch::{AHEAD, Table};

/// Where a term's text is in [`Interner::texts`].
struct Span {
    hash: u32,
    is_shared: bool,
    start: usize,
    end: usize,
}

pub(crate) struct Interner<'a> {
    dictionary: &'a Dictionary,
    numbers: Table,
    /// The texts, one after another.
    texts: Vec<u8>,
    /// By number.
    spans: Vec<Span>,
    /// The terms of the first numbers, as far as they have been made.
    terms: Vec<Term>,
}

impl<'a> Interner<'a> {
    pub fn new(dictionary: &'a Dictionary) -> Self {
        Interner { dictionary, numbers: Table::default(), texts: Vec::new(), spans: Vec::new(), terms: Vec::new() }
    }

    #[inline]
    fn find(&self, hash: u32, text: &[u8]) -> Option<u32> {
        self.numbers.find(hash, |number| {
            let span = &self.spans[number as usize];
            self.texts[span.start..span.end] == *text
        })
    }

    #[inline]
    fn add(&mut self, hash: u32, text: &[u8], is_shared: bool) -> u32 {
        let number = self.spans.len() as u32;
        self.numbers.insert(hash, number);
        self.spans.push(Span { hash, is_shared, start: self.texts.len(), end: self.texts.len() + text.len() });
        self.texts.extend_from_slice(text);
        number
    }

    /// The number of the term with this text, which must pass `is_canonical` or be in the dictionary.
    #[inline]
    pub fn intern_if(&mut self, text: &[u8], is_canonical: impl FnOnce(&[u8]) -> bool) -> Option<u32> {
        let hash = hash_text(text);
        let known = self.find(hash, text);
        if known.is_some() || !(is_canonical(text) || self.dictionary.contains(hash, text)) {
            return known;
        }
        Some(self.add(hash, text, true))
    }

    pub fn intern(&mut self, canonical: &[u8]) -> u32 {
        self.intern_if(canonical, |_| true).expect("every text is accepted")
    }

    /// The same, for a term that later batches are unlikely to have.
    #[inline]
    pub fn intern_unshared(&mut self, canonical: &[u8]) -> u32 {
        let hash = hash_text(canonical);
        self.find(hash, canonical).unwrap_or_else(|| self.add(hash, canonical, false))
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
        let text = |span: &Span| &self.texts[span.start..span.end];
        let mut shared = Vec::new();
        for spans in self.spans[self.terms.len()..].chunks(AHEAD) {
            let texts = spans.iter().filter(|span| span.is_shared).map(|span| (span.hash, text(span)));
            if spans.iter().all(|span| span.is_shared) {
                self.dictionary.share(texts, &mut self.terms);
                continue;
            }
            self.dictionary.share(texts, &mut shared);
            let mut shared = shared.drain(..);
            for span in spans {
                let term = if span.is_shared { shared.next() } else { None };
                self.terms.push(term.unwrap_or_else(|| Term(ThinArc::from_header_and_slice(span.hash, text(span)))));
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unshared_term_has_its_number_and_stays_out_of_the_dictionary() {
        let dictionary = Dictionary::default();
        let mut interner = Interner::new(&dictionary);
        let texts: Vec<String> = (0..200).map(|number| format!("<e:{number}>")).collect();
        for (number, text) in texts.iter().enumerate().chain(texts.iter().enumerate()) {
            let intern = if number % 4 == 0 { Interner::intern } else { Interner::intern_unshared };
            assert_eq!(intern(&mut interner, text.as_bytes()), number as u32);
        }
        assert_eq!(
            interner.finish(),
            texts.iter().map(|text| Term::from_canonical(text.as_bytes())).collect::<Vec<_>>()
        );
        assert_eq!(dictionary.len(), 50);
    }
}
