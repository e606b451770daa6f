//! The triples of one window or static graph, in order of arrival, which is nearly their order of expiry.
//!
//! The queue holds the triples themselves, and a hash table only their places in it. That keeps the table
//! small, and expiry reads memory in order. A triple that is deleted or renewed leaves a dead entry behind;
//! when those are the most part, the queue is rebuilt.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::hash::BuildHasher;

use super::IdTriple;
use super::arrivals::Arrivals;
use crate::prefetch::{AHEAD, Table};
use crate::syntax::Extent;
use crate::term::TermId;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Life {
    /// The latest stamp.
    pub time: Time,
    /// The time, or the number of insertions, at which it stops counting.
    pub until: Time,
}

/// An entry's number among all that the queue has had, which may wrap round.
type Place = u32;

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Entry {
    /// The subject is [`TermId::NONE`] in a dead entry.
    triple: IdTriple,
    life: Life,
}

impl Entry {
    fn is_live(&self) -> bool {
        self.triple[0] != TermId::NONE
    }
}

pub(super) struct Store {
    pub extent: Extent,
    /// The graphs that these triples are part of.
    pub views: Vec<usize>,
    /// In a window of a query that has an order: each arrival of the triples that its paths are made of.
    pub arrivals: Option<Arrivals>,
    /// The number of insertions so far, repeats included.
    pub inserted: i64,
    queue: VecDeque<Entry>,
    /// The place of the queue's front.
    front: Place,
    /// How many entries at the front have been warmed for their expiry.
    warmed: usize,
    places: Table,
    hasher: foldhash::fast::RandomState,
    /// The latest expiry in the queue, and the entries that expire before one that is ahead of them.
    latest: Time,
    stragglers: BinaryHeap<Reverse<(Time, Place)>>,
}

impl Store {
    pub fn new(extent: Extent) -> Store {
        Store {
            extent,
            views: Vec::new(),
            arrivals: None,
            inserted: 0,
            queue: VecDeque::new(),
            front: 0,
            warmed: 0,
            places: Table::default(),
            hasher: Default::default(),
            latest: Time::NONE,
            stragglers: BinaryHeap::new(),
        }
    }

    /// Counts an insertion. Returns its stamp and the clock, both in this window's own measure.
    #[inline]
    pub fn count_in(&mut self, time: Time, clock: Time) -> (Time, Time) {
        self.inserted += 1;
        if let Extent::Count { .. } = self.extent {
            (Time(self.inserted - 1), Time(self.inserted - 1))
        } else {
            (time, clock)
        }
    }

    #[inline]
    pub fn until(&self, stamp: Time) -> Time {
        match self.extent {
            Extent::All => Time::FOREVER,
            Extent::Time { range, step } | Extent::Count { range, step } => {
                Time(step.map_or(stamp.0 + range, |step| (stamp.0 + range).div_euclid(step) * step))
            }
        }
    }

    pub fn has_just_completed_step(&self) -> bool {
        matches!(self.extent, Extent::Count { step: Some(step), .. } if self.inserted % step == 0)
    }

    pub fn is_part_way_through_step(&self) -> bool {
        matches!(self.extent, Extent::Count { step: Some(step), .. } if self.inserted % step != 0)
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (IdTriple, Life)> {
        self.queue.iter().filter(|entry| entry.is_live()).map(|entry| (entry.triple, entry.life))
    }

    /// Its triples, each as often as it is known to have arrived.
    pub fn each_arrival(&self) -> Box<dyn Iterator<Item = (IdTriple, Life)> + '_> {
        let Some(arrivals) = &self.arrivals else { return Box::new(self.iter()) };
        let untracked = self.iter().filter(|&(triple, _)| arrivals.of(triple).next().is_none());
        let mut all: Vec<(IdTriple, Life)> = arrivals.iter().chain(untracked).collect();
        all.sort_unstable_by_key(|&(triple, life)| (life.until, life.time, triple));
        Box::new(all.into_iter())
    }

    #[inline]
    fn hash(&self, triple: IdTriple) -> u32 {
        let packed = triple.iter().fold(0, |packed, id| packed << 32 | u128::from(id.0));
        (self.hasher.hash_one(packed) >> 16) as u32
    }

    /// The triple's index in the queue.
    #[inline]
    fn find(&self, triple: IdTriple) -> Option<usize> {
        let index = |place: Place| place.wrapping_sub(self.front) as usize;
        self.places.find(self.hash(triple), |place| { self.queue[index(place)].triple } == triple).map(index)
    }

    #[inline]
    pub fn warm(&self, triples: impl IntoIterator<Item = IdTriple>) {
        self.places.warm(triples.into_iter().map(|triple| self.hash(triple)));
    }

    /// Warms the triples that will expire next, unless that has been done, and returns them.
    #[inline]
    pub fn warm_front(&mut self) -> Option<impl Iterator<Item = IdTriple>> {
        if self.warmed > 0 {
            return None;
        }
        self.warmed = self.queue.len().min(AHEAD);
        let triples = self.queue.range(..self.warmed).filter(|entry| entry.is_live()).map(|entry| entry.triple);
        self.warm(triples.clone());
        Some(triples)
    }

    #[inline]
    pub fn get(&self, triple: IdTriple) -> Option<Life> {
        self.find(triple).map(|index| self.queue[index].life)
    }

    /// If the triple was there already, returns its life before and after.
    #[inline]
    pub fn insert(&mut self, triple: IdTriple, life: Life) -> Option<(Life, Life)> {
        let Some(index) = self.find(triple) else {
            self.push(triple, life);
            return None;
        };
        let old = self.queue[index].life;
        let new = Life { time: old.time.max(life.time), until: old.until.max(life.until) };
        self.queue[index].life.time = new.time;
        if new.until != old.until {
            self.kill(index);
            self.push(triple, new);
        }
        Some((old, new))
    }

    pub fn remove(&mut self, triple: IdTriple) -> Option<Life> {
        self.find(triple).map(|index| self.kill(index).1)
    }

    #[inline]
    fn push(&mut self, triple: IdTriple, life: Life) {
        if self.queue.len() > 3 * self.len() + 1024 {
            self.rebuild();
        }
        if self.queue.len() == self.queue.capacity() {
            // A ring touches all its room, so doubling would waste up to half of it.
            self.queue.reserve_exact(self.queue.len() / 4 + 16);
        }
        let place = self.front.wrapping_add(self.queue.len() as Place);
        self.queue.push_back(Entry { triple, life });
        self.places.insert(self.hash(triple), place);
        if life.until < self.latest {
            self.stragglers.push(Reverse((life.until, place)));
        }
        self.latest = self.latest.max(life.until);
    }

    #[inline]
    fn kill(&mut self, index: usize) -> (IdTriple, Life) {
        let (Entry { triple, life }, place) = (self.queue[index], self.front.wrapping_add(index as Place));
        self.places.remove(self.hash(triple), place);
        self.queue[index].triple = [TermId::NONE; 3];
        (triple, life)
    }

    #[cold]
    fn rebuild(&mut self) {
        let mut live: Vec<(IdTriple, Life)> = self.iter().collect();
        live.sort_by_key(|(_, life)| life.until);
        let views = std::mem::take(&mut self.views);
        *self = Store { views, arrivals: self.arrivals.take(), inserted: self.inserted, ..Store::new(self.extent) };
        for (triple, life) in live {
            self.push(triple, life);
        }
    }

    /// Nothing expires before this.
    #[inline]
    pub fn next_expiry(&self) -> Time {
        let straggler = self.stragglers.peek().map_or(Time::FOREVER, |&Reverse((until, _))| until);
        let front = self.queue.front().map_or(Time::FOREVER, |entry| entry.life.until);
        self.arrivals.as_ref().map_or(Time::FOREVER, Arrivals::next_expiry).min(straggler).min(front)
    }

    /// Removes a triple that has expired by `now`.
    #[inline]
    pub fn pop_expired(&mut self, now: Time) -> Option<(IdTriple, Life)> {
        // Stragglers go first, so that none is left to name a place that the front has passed.
        while let Some(&Reverse((_, place))) = self.stragglers.peek().filter(|&&Reverse((until, _))| until <= now) {
            self.stragglers.pop();
            let index = place.wrapping_sub(self.front) as usize;
            if self.queue[index].is_live() {
                return Some(self.kill(index));
            }
        }
        while let Some(entry) = self.queue.front().copied().filter(|entry| { entry.life.until } <= now) {
            let expired = entry.is_live().then(|| self.kill(0));
            self.queue.pop_front();
            self.front = self.front.wrapping_add(1);
            self.warmed = self.warmed.saturating_sub(1);
            if expired.is_some() {
                return expired;
            }
        }
        None
    }

    pub fn bytes(&self) -> usize {
        self.arrivals.as_ref().map_or(0, Arrivals::bytes)
            + self.places.bytes()
            + self.queue.capacity() * size_of::<Entry>()
            + 16 * self.stragglers.len()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn late_renewed_and_deleted_triples_all_leave_when_due() {
        let (rng, mut model) = (&mut fastrand::Rng::with_seed(2), BTreeMap::<IdTriple, Time>::new());
        let mut store = Store { front: Place::MAX - 100, ..Store::new(Extent::Time { range: 3000, step: None }) };
        for now in (0..20_000).map(Time) {
            let expired: BTreeMap<_, _> =
                std::iter::from_fn(|| store.pop_expired(now)).map(|(triple, life)| (triple, life.until)).collect();
            assert_eq!(expired, model.extract_if(.., |_, until| *until <= now).collect(), "at {now:?}");
            // A few triples repeat all the time, which fills the queue with dead entries.
            let kinds = if rng.u8(..20) == 0 { 500 } else { 5 };
            let (triple, time) =
                ([TermId(rng.u32(..kinds)); 3], now.plus(if rng.u8(..4) == 0 { -rng.i64(0..2999) } else { 0 }));
            if rng.u8(..10) == 0 {
                assert_eq!(store.remove(triple).map(|life| life.until), model.remove(&triple));
            } else {
                store.insert(triple, Life { time, until: store.until(time) });
                model.insert(triple, model.get(&triple).copied().unwrap_or(now).max(store.until(time)));
            }
            assert!(model.values().all(|&until| store.next_expiry() <= until) && store.queue.len() < 2000);
        }
    }
}
