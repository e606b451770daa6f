//! Gives the terms of the batch at hand their ids, each term once, and reads ahead so that the lookups overlap.

use super::Windows;
use crate::batch::{Batch, Event, Op};
use crate::term::TermId;

impl Windows {
    pub(super) fn begin_batch(&mut self, batch: &Batch) {
        self.generation = self.generation.checked_add(1).unwrap_or_else(|| {
            self.term_cache.clear();
            self.predicate_cache.clear();
            1
        });
        if self.term_cache.len() < batch.terms.len() {
            self.term_cache.resize(batch.terms.len(), (0, TermId::NONE));
            self.predicate_cache.resize(batch.terms.len(), (0, false));
        }
    }

    #[inline]
    pub(super) fn id(&mut self, batch: &Batch, term: u32) -> TermId {
        let cached = &mut self.term_cache[term as usize];
        if cached.0 != self.generation {
            *cached = (self.generation, self.ids.id(&batch.terms[term as usize]));
        }
        cached.1
    }

    #[inline]
    pub(super) fn is_wanted(&mut self, batch: &Batch, event: &Event) -> bool {
        let predicate = event.triple[1] as usize;
        let cached = &mut self.predicate_cache[predicate];
        if cached.0 != self.generation {
            *cached = (self.generation, self.router.wants(&batch.terms[predicate]));
        }
        cached.1
    }

    /// Warms the way to the ids of the terms that `events` will insert, and returns those triples.
    pub(super) fn warm_terms(&mut self, batch: &Batch, events: &[Event]) -> Vec<[u32; 3]> {
        let mut triples = Vec::with_capacity(events.len());
        let insertions = events.iter().filter(|event| event.op == Op::Insert && self.is_wanted(batch, event));
        triples.extend(insertions.map(|event| event.triple));
        let mut terms = Vec::with_capacity(3 * triples.len());
        let is_new = |term: &&u32| self.term_cache[**term as usize].0 != self.generation;
        terms.extend(triples.as_flattened().iter().filter(is_new).map(|&term| &batch.terms[term as usize]));
        self.ids.warm_terms(&terms);
        triples
    }

    /// Gives ids to the terms that `events` will insert into `stores`, and warms the triples' places there.
    pub(super) fn look_ahead(&mut self, stores: &[usize], batch: &Batch, events: &[Event]) {
        let mut triples = self.warm_terms(batch, events);
        for term in triples.as_flattened_mut() {
            *term = self.id(batch, *term).0;
        }
        for &store in stores {
            self.stores[store].warm(triples.iter().map(|triple| triple.map(TermId)));
        }
    }
}
