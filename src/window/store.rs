//! The triples of one window or static graph, and the queue of their expiries.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use serde::{Deserialize, Serialize};

use super::IdTriple;
use crate::limits::table_bytes;
use crate::syntax::Extent;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Life {
    /// The latest stamp.
    pub time: Time,
    /// The time, or the number of insertions, at which it stops counting.
    pub until: Time,
}

pub(super) struct Store {
    pub extent: Extent,
    pub live: HashMap<IdTriple, Life>,
    /// The graphs that these triples are part of.
    pub views: Vec<usize>,
    /// The number of insertions so far, repeats included.
    pub inserted: i64,
    /// Expiries in order, as nearly all arrive. An entry that `live` disagrees with is stale.
    queue: VecDeque<(Time, IdTriple)>,
    /// The expiries of late triples.
    stragglers: BinaryHeap<Reverse<(Time, IdTriple)>>,
}

impl Store {
    pub fn new(extent: Extent) -> Store {
        Store {
            extent,
            live: HashMap::new(),
            views: Vec::new(),
            inserted: 0,
            queue: VecDeque::new(),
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

    /// If the triple was there already, returns its life before and after.
    #[inline]
    pub fn insert(&mut self, triple: IdTriple, life: Life) -> Option<(Life, Life)> {
        let lives = match self.live.entry(triple) {
            Entry::Vacant(entry) => {
                entry.insert(life);
                None
            }
            Entry::Occupied(mut entry) => {
                let new = Life { time: entry.get().time.max(life.time), until: entry.get().until.max(life.until) };
                Some((entry.insert(new), new))
            }
        };
        if life.until != Time::FOREVER && lives.is_none_or(|(old, new)| old.until != new.until) {
            if self.queue.back().is_none_or(|last| last.0 <= life.until) {
                self.queue.push_back((life.until, triple));
            } else {
                self.stragglers.push(Reverse((life.until, triple)));
            }
            if self.queue.len() + self.stragglers.len() > 4 * self.live.len() + 4096 {
                self.requeue();
            }
        }
        lives
    }

    /// Drops the stale entries, which would otherwise pile up where few triples repeat often.
    #[cold]
    fn requeue(&mut self) {
        self.stragglers.clear();
        self.queue.clear();
        self.queue.extend(self.live.iter().map(|(&triple, life)| (life.until, triple)));
        self.queue.make_contiguous().sort_unstable();
    }

    /// Nothing expires before this.
    #[inline]
    pub fn next_expiry(&self) -> Time {
        let straggler = self.stragglers.peek().map_or(Time::FOREVER, |entry| entry.0.0);
        self.queue.front().map_or(straggler, |entry| entry.0.min(straggler))
    }

    /// Removes a triple that has expired by `now`.
    #[inline]
    pub fn pop_expired(&mut self, now: Time) -> Option<(IdTriple, Life)> {
        loop {
            let (until, triple) = match self.queue.pop_front_if(|entry| entry.0 <= now) {
                Some(entry) => entry,
                None if self.stragglers.peek()?.0.0 <= now => self.stragglers.pop()?.0,
                None => return None,
            };
            if let Entry::Occupied(entry) = self.live.entry(triple)
                && entry.get().until == until
            {
                return Some(entry.remove_entry());
            }
        }
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<(IdTriple, Life)>(self.live.capacity())
            + (self.queue.len() + self.stragglers.len()) * size_of::<(Time, IdTriple)>()
    }
}
