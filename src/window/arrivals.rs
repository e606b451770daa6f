//! Every arrival of the triples in one window, which ordered paths need.
//!
//! A window is a set, and keeps only a triple's latest time. Under an order each arrival is an edge of its own: an
//! earlier one may be the only way on to an edge that came before the latest.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::IdTriple;
use super::store::Life;
use crate::limits::table_bytes;
use crate::time::Time;

/// What a map of a triple's earlier arrivals takes at the least, which is one node of a B-tree.
const MAP_BYTES: usize = 200;

#[derive(Default)]
pub(super) struct Arrivals {
    /// Arrivals of one triple at one time are one.
    lives: HashMap<IdTriple, Lives>,
    /// How many triples have several.
    repeated: usize,
    /// Every arrival, in the order of expiry. An entry that disagrees with `lives` has been deleted or renewed.
    expiries: VecDeque<Expiry>,
    /// Those that came too late to go at the back of `expiries`.
    late_expiries: BinaryHeap<Reverse<Expiry>>,
}

enum Lives {
    One(Life),
    /// For each time, when that arrival stops counting.
    Several(BTreeMap<Time, Time>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Expiry {
    until: Time,
    time: Time,
    triple: IdTriple,
}

impl Lives {
    fn until(&self, time: Time) -> Option<Time> {
        match self {
            Lives::One(life) => (life.time == time).then_some(life.until),
            Lives::Several(untils) => untils.get(&time).copied(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = Life> {
        let (one, several) = match self {
            Lives::One(life) => (Some(*life), None),
            Lives::Several(untils) => (None, Some(untils)),
        };
        one.into_iter().chain(several.into_iter().flatten().map(|(&time, &until)| Life { time, until }))
    }
}

impl Arrivals {
    /// Returns whether the arrival is new.
    pub fn insert(&mut self, triple: IdTriple, life @ Life { time, until }: Life) -> bool {
        let mut known_until = None;
        match self.lives.entry(triple) {
            Entry::Vacant(entry) => {
                entry.insert(Lives::One(life));
            }
            Entry::Occupied(entry) => {
                let lives = entry.into_mut();
                known_until = lives.until(time);
                match lives {
                    _ if known_until >= Some(until) => return false,
                    Lives::One(known) if known.time == time => known.until = until,
                    Lives::One(known) => {
                        *lives = Lives::Several(BTreeMap::from([(known.time, known.until), (time, until)]));
                        self.repeated += 1;
                    }
                    Lives::Several(untils) => {
                        untils.insert(time, until);
                    }
                }
            }
        }
        let expiry = Expiry { until, time, triple };
        if self.expiries.back().is_some_and(|last| last.until > until) {
            self.late_expiries.push(Reverse(expiry));
        } else if until != Time::FOREVER {
            self.expiries.push_back(expiry);
        }
        known_until.is_none()
    }

    pub fn of(&self, triple: IdTriple) -> impl Iterator<Item = Life> {
        self.lives.get(&triple).into_iter().flat_map(Lives::iter)
    }

    pub fn iter(&self) -> impl Iterator<Item = (IdTriple, Life)> {
        self.lives.iter().flat_map(|(&triple, lives)| lives.iter().map(move |life| (triple, life)))
    }

    /// Removes all the arrivals of `triple`, and returns their times.
    pub fn remove(&mut self, triple: IdTriple) -> Vec<Time> {
        let lives = self.lives.remove(&triple);
        self.repeated -= usize::from(matches!(lives, Some(Lives::Several(_))));
        lives.iter().flat_map(Lives::iter).map(|life| life.time).collect()
    }

    /// Nothing expires before this.
    pub fn next_expiry(&self) -> Time {
        let in_order = self.expiries.front().map_or(Time::FOREVER, |expiry| expiry.until);
        self.late_expiries.peek().map_or(in_order, |Reverse(expiry)| expiry.until.min(in_order))
    }

    /// Removes an arrival that has expired by `now`, and returns its triple and its time.
    pub fn pop_expired(&mut self, now: Time) -> Option<(IdTriple, Time)> {
        while self.next_expiry() <= now {
            let is_in_order = self.expiries.front().is_some_and(|expiry| expiry.until == self.next_expiry());
            let Expiry { until, time, triple } = match is_in_order {
                true => self.expiries.pop_front()?,
                false => self.late_expiries.pop().map(|Reverse(expiry)| expiry)?,
            };
            let Entry::Occupied(mut entry) = self.lives.entry(triple) else { continue };
            if entry.get().until(time) != Some(until) {
                continue;
            }
            match entry.get_mut() {
                Lives::One(_) => {
                    entry.remove();
                }
                Lives::Several(untils) => {
                    untils.remove(&time);
                    if let Some((&time, &until)) = untils.first_key_value().filter(|_| untils.len() == 1) {
                        entry.insert(Lives::One(Life { time, until }));
                        self.repeated -= 1;
                    }
                }
            }
            return Some((triple, time));
        }
        None
    }

    pub fn bytes(&self) -> usize {
        // Each arrival that has an entry in a queue may have one of about that size in a B-tree too.
        let queues = (self.expiries.capacity() + self.late_expiries.capacity()) * size_of::<Expiry>();
        table_bytes::<(IdTriple, Lives)>(self.lives.capacity()) + self.repeated * MAP_BYTES + 2 * queues
    }
}
