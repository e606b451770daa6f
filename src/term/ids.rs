//! A query's own dense numbering of the terms in its windows.
//!
//! The windows run ahead of the rest of a query, by a few *rounds* of changes. So an id that nothing holds is not
//! reused until the round that released it has been evaluated to the end. The output, which lags further still,
//! reads ids through its own copy, [`Names`].

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{Term, Value};
use crate::prefetch::{AHEAD, Table, warm};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TermId(pub u32);

impl TermId {
    pub const NONE: TermId = TermId(u32::MAX);
}

/// The ids of the integers below this are kept for good, once they have been computed.
const KEPT_INTEGERS: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Ids {
    by_term: Table,
    slots: Vec<Slot>,
    free: Vec<TermId>,
    /// Ids whose count has been zero during this round.
    released: Vec<TermId>,
    /// The same for each earlier round that has not been retired, the oldest first.
    waiting: VecDeque<Vec<TermId>>,
    /// The number of this round, which may wrap.
    round: u32,
    integers: Vec<TermId>,
    /// Ids that [`Names`] has not been told of.
    defined: Vec<(TermId, Term)>,
    text_bytes: usize,
}

struct Slot {
    term: Option<Term>,
    holders: u32,
    /// The last round in which its count was zero.
    released_in: u32,
}

impl Ids {
    /// The term's id. A new one lasts until the end of the round unless it is held.
    pub fn id(&mut self, term: &Term) -> TermId {
        if let Some(id) = self.find(term) {
            return id;
        }
        let hash = term.short_hash();
        let slot = Slot { term: Some(term.clone()), holders: 0, released_in: self.round };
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

    /// The same for a value, where [`TermId::NONE`] is unbound.
    pub fn id_of_value(&mut self, value: &Value) -> TermId {
        let small = match value {
            Value::Integer(integer) => usize::try_from(*integer).ok().filter(|&at| at < KEPT_INTEGERS),
            _ => None,
        };
        if let Some(&known) = small.and_then(|at| self.integers.get(at)).filter(|&&id| id != TermId::NONE) {
            return known;
        }
        let id = value.term().map_or(TermId::NONE, |term| self.id(&term));
        if let Some(at) = small {
            self.hold(id);
            self.integers.resize(self.integers.len().max(at + 1), TermId::NONE);
            self.integers[at] = id;
        }
        id
    }

    /// The id of a value, if it has one.
    pub fn find_value(&self, value: &Value) -> Option<TermId> {
        value.term().map_or(Some(TermId::NONE), |term| self.find(&term))
    }

    #[inline]
    pub fn value(&self, id: TermId) -> Value {
        if id == TermId::NONE { Value::Unbound } else { Value::from(self.term(id)) }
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
        let slot = &mut self.slots[id.0 as usize];
        slot.holders -= 1;
        if slot.holders == 0 {
            slot.released_in = self.round;
            self.released.push(id);
        }
    }

    pub fn end_round(&mut self) {
        self.released.retain(|id| self.slots[id.0 as usize].holders == 0);
        self.waiting.push_back(std::mem::take(&mut self.released));
        self.round = self.round.wrapping_add(1);
    }

    /// Frees the ids that were last released in the oldest round, which has now been evaluated and passed on.
    pub fn retire_round(&mut self) {
        let round = self.round.wrapping_sub(self.waiting.len() as u32);
        let released = self.waiting.pop_front().expect("a round ends before it is retired");
        for ids in released.chunks(AHEAD) {
            let terms = ids.iter().flat_map(|id| &self.slots[id.0 as usize].term);
            Term::warm(terms.clone());
            self.by_term.warm(terms.map(Term::short_hash));
            for &id in ids {
                let slot = &mut self.slots[id.0 as usize];
                if slot.holders == 0
                    && slot.released_in == round
                    && let Some(term) = slot.term.take()
                {
                    self.by_term.remove(term.short_hash(), id.0);
                    self.text_bytes -= term.as_bytes().len();
                    self.free.push(id);
                }
            }
        }
    }

    /// Whether ids have been given out that [`Names`] has not been told of.
    pub fn has_news(&self) -> bool {
        !self.defined.is_empty()
    }

    pub fn take_news(&mut self) -> Vec<(TermId, Term)> {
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
    /// Takes in what [`Ids::take_news`] returned.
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

    #[inline]
    pub fn value(&self, id: TermId) -> Value {
        if id == TermId::NONE { Value::Unbound } else { Value::from(self.term(id)) }
    }
}
