//! The recent past of a stream, which a new query starts from.
//!
//! A stream retains what its running queries' windows or its `retention` need. When a query stops, what is retained
//! at that moment is *pinned*: it stays for as long as that query's window would have kept it, so that the query can
//! be started again. Later triples are not kept for its sake, and those that are dropped meanwhile make a *gap*.

use std::collections::VecDeque;
use std::sync::Arc;

use super::shape::Need;
use super::squeeze::{Rules, squeeze};
use crate::batch::{Op, count_triples};
use crate::memory::{Account, Charged};
use crate::time::{Millis, Time};

/// Repeats and deletions are squeezed out when the history has this many bytes, and twice as many as last time.
const SQUEEZE_FROM: usize = 16 << 20;

#[derive(Clone)]
pub(super) struct Part {
    pub charged: Charged,
    /// The stream's clock after it.
    pub clock: Time,
    insertions: u64,
}

impl Part {
    pub fn new(charged: Charged, clock: Time) -> Part {
        let insertions = charged.batch.events.iter().filter(|event| event.op == Op::Insert).count() as u64;
        Part { charged, clock, insertions }
    }
}

/// Parts in order, and their sums.
#[derive(Clone, Default)]
pub(super) struct Parts {
    list: VecDeque<Part>,
    insertions: u64,
    events: usize,
    bytes: usize,
}

impl Parts {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Part> {
        self.list.iter()
    }

    fn push(&mut self, part: Part) {
        self.insertions += part.insertions;
        self.events += part.charged.batch.events.len();
        self.bytes += part.charged.charge.bytes();
        self.list.push_back(part);
    }

    /// Takes the first part if it is not after `horizon`, and the others have at least `insertions`.
    fn pop_unneeded(&mut self, horizon: Time, insertions: u64) -> Option<Part> {
        let is_unneeded = |part: &mut Part| part.clock <= horizon && self.insertions - part.insertions >= insertions;
        let part = self.list.pop_front_if(is_unneeded)?;
        self.insertions -= part.insertions;
        self.events -= part.charged.batch.events.len();
        self.bytes -= part.charged.charge.bytes();
        Some(part)
    }

    fn append(&mut self, later: Parts) {
        for part in later.list {
            self.push(part);
        }
    }
}

impl FromIterator<Part> for Parts {
    fn from_iter<I: IntoIterator<Item = Part>>(list: I) -> Parts {
        let mut parts = Parts::default();
        for part in list {
            parts.push(part);
        }
        parts
    }
}

/// The times of triples that were dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Gap {
    pub first: Time,
    pub last: Time,
}

impl Gap {
    /// Widens `gap` to take in `time`.
    pub fn include(gap: &mut Option<Gap>, time: Time) {
        let gap = gap.get_or_insert(Gap { first: time, last: time });
        gap.first = gap.first.min(time);
        gap.last = gap.last.max(time);
    }
}

#[derive(Clone)]
pub(super) struct History {
    /// What the running queries need.
    pub need: Need,
    /// What the stopped queries needed, if there are any.
    pub stopped_need: Option<Need>,
    pub retention: Millis,
    pub pinned: Parts,
    /// What has come after the pinned parts.
    pub parts: Parts,
    pub gap: Option<Gap>,
    /// The time of the latest arrival that was forgotten because its triple came again.
    pub repeats_lost_until: Time,
    bytes_after_squeeze: usize,
}

impl History {
    pub fn new() -> History {
        History {
            need: Need::default(),
            stopped_need: None,
            retention: 0,
            pinned: Parts::default(),
            parts: Parts::default(),
            gap: None,
            repeats_lost_until: Time::NONE,
            bytes_after_squeeze: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.pinned.events + self.parts.events
    }

    pub fn batches(&self) -> impl DoubleEndedIterator<Item = &Charged> {
        self.pinned.iter().chain(self.parts.iter()).map(|part| &part.charged)
    }

    /// The latest time of which nothing is needed when the stream's clock is `clock`.
    fn horizon(&self, clock: Time) -> Time {
        clock.plus(-self.need.time.max(self.retention))
    }

    /// Adds a batch that has moved the stream's clock to `clock`.
    pub fn push(&mut self, charged: &Charged, clock: Time) {
        let ends_change =
            self.parts.list.back().or(self.pinned.list.back()).is_some_and(|last| last.charged.batch.continues);
        if ends_change || charged.batch.events.iter().any(|event| event.op != Op::Tick) {
            self.parts.push(Part::new(charged.clone(), clock));
        }
        self.trim(clock);
        if self.is_full_after(0) {
            self.squeeze(clock, charged.charge.account());
        }
    }

    /// Whether it would be squeezed if it grew by `bytes`.
    pub fn is_full_after(&self, bytes: usize) -> bool {
        self.parts.bytes + bytes > SQUEEZE_FROM.max(2 * self.bytes_after_squeeze)
    }

    /// The bytes that would be dropped if the stream's clock moved to `clock`, counted until they reach `enough`.
    pub fn freed_at(&self, clock: Time, enough: usize) -> usize {
        let mut freed = 0;
        for part in self.parts.iter().take_while(|part| part.clock <= self.horizon(clock)) {
            freed += part.charged.charge.bytes();
            if freed >= enough {
                break;
            }
        }
        freed
    }

    /// Keeps what is retained now for a query that has just stopped.
    pub fn pin(&mut self) {
        self.pinned.append(std::mem::take(&mut self.parts));
        self.bytes_after_squeeze = 0;
    }

    pub fn set_needs(&mut self, need: Need, stopped_need: Option<Need>, clock: Time) {
        self.need = need;
        self.stopped_need = stopped_need;
        if stopped_need.is_none() && !self.pinned.list.is_empty() {
            self.pin();
            self.parts = std::mem::take(&mut self.pinned);
        }
        self.trim(clock);
    }

    /// Drops the batches of which nothing is needed.
    fn trim(&mut self, clock: Time) {
        let horizon = self.horizon(clock);
        while let Some(part) = self.parts.pop_unneeded(horizon, self.need.insertions) {
            let events = &part.charged.batch.events;
            if self.stopped_need.is_some() && count_triples(events) > 0 {
                Gap::include(&mut self.gap, events[0].time);
                Gap::include(&mut self.gap, part.clock);
            }
        }
        self.bytes_after_squeeze = self.bytes_after_squeeze.min(self.parts.bytes);
        match self.stopped_need {
            Some(stopped) => {
                let horizon = horizon.min(clock.plus(-stopped.time));
                let insertions = stopped.insertions.max(self.need.insertions.saturating_sub(self.parts.insertions));
                while self.pinned.pop_unneeded(horizon, insertions).is_some() {}
            }
            None => self.gap = self.gap.filter(|gap| gap.last > horizon),
        }
    }

    /// Keeps exactly what is needed, however the batches happened to be cut. New batches are charged to `account`.
    pub fn squeeze(&mut self, clock: Time, account: &Arc<Account>) {
        self.squeeze_by(self.rules(clock), clock, account);
    }

    /// The same as format 1 had it, with only the latest arrival of a triple that no window counts.
    pub fn squeeze_out_repeats(&mut self, clock: Time, account: &Arc<Account>) {
        let rules = Rules { repeats_horizon: Time::FOREVER, spares_repeats: false, ..self.rules(clock) };
        self.squeeze_by(rules, clock, account);
    }

    fn rules(&self, clock: Time) -> Rules {
        Rules {
            horizon: self.horizon(clock),
            repeats_horizon: clock.plus(-self.need.repeats),
            spares_repeats: true,
            older_insertions: (self.need.insertions > 0)
                .then(|| self.parts.insertions.saturating_sub(self.need.insertions)),
            keeps_deletions: !self.pinned.list.is_empty(),
        }
    }

    fn squeeze_by(&mut self, rules: Rules, clock: Time, account: &Arc<Account>) {
        let batches: Vec<_> = self.parts.iter().map(|part| &*part.charged.batch).collect();
        let squeezed = squeeze(&batches, &rules);
        self.repeats_lost_until = self.repeats_lost_until.max(squeezed.repeats_lost_until);
        if let Some(expired) = squeezed.expired.filter(|_| self.stopped_need.is_some()) {
            Gap::include(&mut self.gap, expired.first);
            Gap::include(&mut self.gap, expired.last);
        }
        let part = |batch: crate::batch::Batch| {
            let latest = batch.events.iter().map(|event| event.time).max().unwrap_or(clock);
            Part::new(Charged::new(batch, account), latest)
        };
        // The old parts go first. Counted twice, even for a moment, they could have a query stopped.
        self.parts = Parts::default();
        self.parts = squeezed.batches.into_iter().map(part).collect();
        self.bytes_after_squeeze = self.parts.bytes;
    }

    /// What a new query with this `need` must start without, to complete "the stream ...".
    pub fn shortfalls(&self, need: Need, clock: Time) -> Vec<String> {
        let mut shortfalls = Vec::new();
        if let Some(Gap { first, last }) = self.gap
            && (last > clock.plus(-need.time) || need.insertions > self.parts.insertions)
        {
            shortfalls.push(format!(
                "has a gap: the insertions and deletions from {first} to {last} came while a query was stopped, and \
                 were not kept. This query starts without them"
            ));
        }
        if need.repeats > 0 && self.repeats_lost_until > clock.plus(-need.repeats) {
            shortfalls.push(format!(
                "has kept only the latest arrival of a triple that came more than once up to {}, so ordered paths \
                 through earlier arrivals may be missing",
                self.repeats_lost_until
            ));
        }
        shortfalls
    }
}
