//! A query's own dense numbering of the terms in its windows.
//!
//! Output lags behind the windows, so it reads ids through its own copy, [`Names`], which it updates
//! round by round. An id is reused only in a later round than the one that released it.

use serde::{Deserialize, Serialize};

use super::Term;
use crate::prefetch::{AHEAD, Table, warm};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TermId(pub u32);

impl TermId {
    pub const NONE: TermId = TermId(u32::MAX);
}

#[derive(Default)]
pub(crate) struct Ids {
    by_term: Table,
    slots: Vec<Slot>,
    free: Vec<TermId>,
    /// Ids whose count has been zero during this round.
    released: Vec<TermId>,
    /// Ids given out during this round.
    defined: Vec<(TermId, Term)>,
    text_bytes: usize,
}

struct Slot {
    term: Option<Term>,
    hash: u32,
    holders: u32,
}

impl Ids {
    /// The term's id. A new one lasts until the end of the round unless it is held.
    pub fn id(&mut self, term: &Term) -> TermId {
        if let Some(id) = self.find(term) {
            return id;
        }
        let hash = term.short_hash();
        let slot = Slot { term: Some(term.clone()), hash, holders: 0 };
        let id = self.free.pop().unwrap_or(TermId(self.slots.len() as u32));
        match self.slots.get_mut(id.0 as usize) {
            Some(vacant) => *vacant = slot,
            None => self.slots.push(slot),
        }
        self.by_term.insert(hash, id.0);
        self.text_bytes += term.as_bytes().len();
        self.released.push(id);
        self.defined.push((id, term.clone()));
        id
    }

    /// The term's id, held for good.
    pub fn pin(&mut self, term: &Term) -> TermId {
        let id = self.id(term);
        self.hold(id);
        id
    }

    #[inline]
    pub fn find(&self, term: &Term) -> Option<TermId> {
        self.by_term.find(term.short_hash(), |id| self.term(TermId(id)) == term).map(TermId)
    }

    /// Warms the way to the ids of `terms`.
    pub fn warm_terms(&self, terms: &[&Term]) {
        Term::warm(terms.iter().copied());
        self.by_term.warm(terms.iter().map(|term| term.short_hash()));
        let known: Vec<u32> = terms.iter().filter_map(|term| self.by_term.guess(term.short_hash())).collect();
        self.warm(known.into_iter().map(TermId));
    }

    #[inline]
    pub fn warm(&self, ids: impl IntoIterator<Item = TermId>) {
        warm(ids.into_iter().map(|id| self.slots[id.0 as usize].holders));
    }

    #[inline]
    pub fn term(&self, id: TermId) -> &Term {
        self.slots[id.0 as usize].term.as_ref().expect("an id in use has a term")
    }

    #[inline]
    pub fn hold(&mut self, id: TermId) {
        self.slots[id.0 as usize].holders += 1;
    }

    #[inline]
    pub fn release(&mut self, id: TermId) {
        let holders = &mut self.slots[id.0 as usize].holders;
        *holders -= 1;
        if *holders == 0 {
            self.released.push(id);
        }
    }

    /// Whether ids have been given out during this round.
    pub fn has_news(&self) -> bool {
        !self.defined.is_empty()
    }

    /// Frees the ids that nothing holds, and returns the ids given out since the last call.
    pub fn end_round(&mut self) -> Vec<(TermId, Term)> {
        self.released.retain(|id| self.slots[id.0 as usize].holders == 0);
        for ids in self.released.chunks(AHEAD) {
            let slots = ids.iter().map(|id| &self.slots[id.0 as usize]);
            self.by_term.warm(slots.clone().map(|slot| slot.hash));
            Term::warm(slots.flat_map(|slot| &slot.term));
            for &id in ids {
                let slot = &mut self.slots[id.0 as usize];
                if let Some(term) = slot.term.take() {
                    self.by_term.remove(slot.hash, id.0);
                    self.text_bytes -= term.as_bytes().len();
                    self.free.push(id);
                }
            }
        }
        self.released.clear();
        std::mem::take(&mut self.defined)
    }

    pub fn bytes(&self) -> usize {
        let per_term = 32 * self.by_term.len() + self.by_term.bytes();
        self.text_bytes + per_term + self.slots.len() * (size_of::<Slot>() + size_of::<Term>())
    }
}

/// The terms of ids, as the output stage knows them.
#[derive(Default)]
pub(crate) struct Names(Vec<Term>);

impl Names {
    /// Takes in what [`Ids::end_round`] returned.
    pub fn define(&mut self, defined: Vec<(TermId, Term)>) {
        Term::warm(defined.iter().filter_map(|(id, _)| self.0.get(id.0 as usize)));
        for (id, term) in defined {
            match self.0.get_mut(id.0 as usize) {
                Some(old) => *old = term,
                None => self.0.push(term),
            }
        }
    }

    #[inline]
    pub fn term(&self, id: TermId) -> &Term {
        &self.0[id.0 as usize]
    }
}
