//! Every arrival of the triples in one window, which ordered paths need.
//!
//! A window is a set, and keeps only a triple's latest time. Under an order each arrival is an edge of its own: an
//! earlier one may be the only way on to an edge that came before the latest.

use std::cmp::Reverse;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BinaryHeap};

use super::IdTriple;
use super::store::Life;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Arrivals {
    /// When each stops counting. Arrivals of one triple at one time are one.
    untils: BTreeMap<(IdTriple, Time), Time>,
    /// The same by expiry. An entry that disagrees with `untils` has been deleted or renewed.
    expiries: BinaryHeap<Reverse<(Time, IdTriple, Time)>>,
}

impl Arrivals {
    /// Returns whether the arrival is new.
    pub fn insert(&mut self, triple: IdTriple, Life { time, until }: Life) -> bool {
        let is_new = match self.untils.entry((triple, time)) {
            Entry::Occupied(known) if *known.get() >= until => return false,
            Entry::Occupied(mut known) => {
                known.insert(until);
                false
            }
            Entry::Vacant(entry) => {
                entry.insert(until);
                true
            }
        };
        if until != Time::FOREVER {
            self.expiries.push(Reverse((until, triple, time)));
        }
        is_new
    }

    pub fn of(&self, triple: IdTriple) -> impl Iterator<Item = Life> {
        self.untils
            .range((triple, Time::NONE)..=(triple, Time::FOREVER))
            .map(|(&(_, time), &until)| Life { time, until })
    }

    pub fn iter(&self) -> impl Iterator<Item = (IdTriple, Life)> {
        self.untils.iter().map(|(&(triple, time), &until)| (triple, Life { time, until }))
    }

    /// Removes all the arrivals of `triple`, and returns their times.
    pub fn remove(&mut self, triple: IdTriple) -> Vec<Time> {
        let times: Vec<Time> = self.of(triple).map(|life| life.time).collect();
        for &time in &times {
            self.untils.remove(&(triple, time));
        }
        times
    }

    /// Nothing expires before this.
    pub fn next_expiry(&self) -> Time {
        self.expiries.peek().map_or(Time::FOREVER, |&Reverse((until, ..))| until)
    }

    /// Removes an arrival that has expired by `now`, and returns its triple and its time.
    pub fn pop_expired(&mut self, now: Time) -> Option<(IdTriple, Time)> {
        while self.next_expiry() <= now {
            let Reverse((until, triple, time)) = self.expiries.pop()?;
            if let Entry::Occupied(known) = self.untils.entry((triple, time))
                && *known.get() == until
            {
                known.remove();
                return Some((triple, time));
            }
        }
        None
    }

    pub fn bytes(&self) -> usize {
        (self.untils.len() * 3 / 2 + self.expiries.capacity()) * size_of::<(Time, IdTriple, Time)>()
    }
}
