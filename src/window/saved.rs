//! The windows' contents as plain data, for snapshots.

use std::ops::Range;

use super::store::{Life, Store};
use super::{Feed, IdTriple, Windows};
use crate::batch::{Batch, BatchBuilder, Op};
use crate::syntax::Extent;
use crate::time::Time;

pub(crate) struct SavedWindows {
    pub clock: Time,
    pub next_close: Time,
    pub unkept_until: Time,
    pub dropped: u64,
    pub windows: Vec<SavedStore>,
}

pub(crate) struct SavedStore {
    pub inserted: i64,
    /// Each with its latest stamp, soonest expiry first. For a query with an order, each arrival with its own.
    pub triples: Batch,
    pub untils: Vec<Time>,
}

/// Saved triples are put back this many at a time.
const SLICE: usize = 1024;

/// How far the windows have been filled again.
pub(crate) struct Restoring<'a> {
    graphs: Vec<Feed>,
    saved: &'a SavedWindows,
    /// The index of the graph, or after those the window, that is being filled, and of its next triple.
    part: usize,
    next: usize,
}

impl Windows {
    pub fn save(&self) -> SavedWindows {
        let windows = (0..self.plan.windows.len()).map(|store| self.save_store(store)).collect();
        SavedWindows {
            clock: self.clock,
            next_close: self.next_close,
            unkept_until: self.unkept_until,
            dropped: self.dropped,
            windows,
        }
    }

    fn save_store(&self, store: usize) -> SavedStore {
        let mut live: Vec<(IdTriple, Life)> = self.stores[store].each_arrival().collect();
        live.sort_by_key(|(_, life)| life.until);
        let mut triples = BatchBuilder::default();
        for (triple, life) in &live {
            triples.push(life.time, Op::Insert, &triple.map(|id| self.ids.term(id).clone()));
        }
        SavedStore {
            inserted: self.stores[store].inserted,
            triples: triples.finish(),
            untils: live.iter().map(|(_, life)| life.until).collect(),
        }
    }

    /// Prepares to fill windows that have had no events yet.
    pub fn begin_restoring<'a>(&mut self, graphs: Vec<Feed>, saved: &'a SavedWindows) -> Restoring<'a> {
        if saved.clock != Time::NONE {
            self.advance(saved.clock);
        }
        Restoring { graphs, saved, part: 0, next: 0 }
    }

    /// Goes on until the round is full. Returns whether it has finished.
    pub fn restore_some(&mut self, restoring: &mut Restoring<'_>) -> bool {
        let Restoring { graphs, saved, part, next } = restoring;
        while *part < graphs.len() + saved.windows.len() {
            if self.router.round.is_full() && self.clock != Time::NONE {
                return false;
            }
            let slice = |batch: &Batch| *next..batch.events.len().min(*next + SLICE);
            let range = match graphs.get(*part) {
                Some(Feed::Graph { name, batch }) => {
                    self.change_graph(name, batch, slice(batch));
                    slice(batch)
                }
                Some(_) => 0..0,
                None => {
                    let store = *part - graphs.len();
                    self.restore_slice(store, &saved.windows[store], slice(&saved.windows[store].triples));
                    slice(&saved.windows[store].triples)
                }
            };
            *next = range.end;
            if range.len() < SLICE {
                *part += 1;
                *next = 0;
            }
        }
        self.next_close = saved.next_close;
        self.unkept_until = saved.unkept_until;
        self.dropped = saved.dropped;
        let by_time = self.stores.iter().filter(|store| matches!(store.extent, Extent::Time { .. }));
        self.due = by_time.map(Store::next_expiry).fold(saved.next_close.min(self.alarm), Time::min);
        true
    }

    fn restore_slice(&mut self, store: usize, saved: &SavedStore, range: Range<usize>) {
        self.stores[store].inserted = saved.inserted;
        self.begin_batch(&saved.triples);
        for (event, &until) in saved.triples.events[range.clone()].iter().zip(&saved.untils[range]) {
            let triple = event.triple.map(|term| self.id(&saved.triples, term));
            self.keep(store, triple, Life { time: event.time, until });
            // A join can make the square of an instant's triples, which might not fit where the query itself did.
            self.router.round.end_instant();
        }
    }
}
