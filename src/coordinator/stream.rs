//! One stream: its clock, the stamps of untimed triples, and the triples held back for lateness.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::history::History;
use crate::batch::{Batch, BatchBuilder, Event, Op, Triple};
use crate::time::{Millis, Time};

/// What became of the triples of one request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// Insertions and deletions taken in, the late and the held included.
    pub accepted: u64,
    /// Those behind the stream's clock, or the clock of a query that reads it.
    pub late: u64,
    /// Those that wait for the stream's lateness to pass, or for another stream to catch up.
    pub held: u64,
    /// The stream's clock afterwards, in milliseconds since 1970.
    pub time: Option<i64>,
}

pub(crate) struct StreamInfo {
    pub iri: String,
    /// The shortest name that finds it.
    pub name: String,
    pub follows_wall: bool,
    pub retention: Millis,
    pub lateness: Millis,
    /// Counts since the stream was made, but for `held`, which is of now.
    pub totals: Receipt,
    /// Of those held, how many wait for another stream.
    pub waiting: u64,
    pub retained: usize,
    pub readers: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Stream {
    /// Scopes its blank nodes.
    pub number: u64,
    pub retention: Millis,
    pub lateness: Millis,
    /// Decided by the first triple.
    pub follows_wall: Option<bool>,
    /// The greatest time seen.
    pub seen: Time,
    /// The time up to which triples have been released. With no lateness it is `seen`.
    pub clock: Time,
    /// By time, and then by arrival.
    hold: BTreeMap<(Time, u64), (Event, Triple)>,
    pub history: History,
    pub accepted: u64,
    pub late: u64,
    pub is_idle: bool,
    #[serde(skip, default = "Instant::now")]
    pub last_heard: Instant,
}

impl Stream {
    pub fn new(number: u64, lateness: Millis) -> Stream {
        let (retention, follows_wall, hold, history, accepted, late, is_idle) = Default::default();
        Stream {
            number,
            retention,
            lateness,
            follows_wall,
            seen: Time::NONE,
            clock: Time::NONE,
            hold,
            history,
            accepted,
            late,
            is_idle,
            last_heard: Instant::now(),
        }
    }

    pub fn held(&self) -> u64 {
        self.hold.len() as u64
    }

    /// Stamps a batch, and counts it into `receipt`; a triple before `late_before` is late.
    /// Returns what is released, which may be none or more than came.
    pub fn admit(&mut self, mut batch: Batch, late_before: Time, receipt: &mut Receipt) -> Arc<Batch> {
        (self.is_idle, self.last_heard) = (false, Instant::now());
        let (holds, first) = (self.lateness > 0 || !self.hold.is_empty(), self.accepted);
        for index in 0..batch.events.len() {
            let event = &mut batch.events[index];
            if event.time == Time::NONE {
                event.time = self.seen.or_zero();
            }
            let event = *event;
            if event.op != Op::Tick {
                let is_late = event.time < late_before.max(self.seen.plus(-self.lateness));
                self.late += u64::from(is_late);
                receipt.late += u64::from(is_late);
                self.accepted += 1;
            }
            self.seen = self.seen.max(event.time);
            if holds && event.op != Op::Tick {
                // One that is later than the lateness keeps its place after those it could not overtake.
                self.hold.insert(
                    (event.time.max(self.seen.plus(-self.lateness)), self.accepted),
                    (event, batch.triple(&event)),
                );
            }
        }
        receipt.accepted += self.accepted - first;
        if holds {
            return self.release(self.seen.plus(-self.lateness));
        }
        self.pass(batch, self.seen)
    }

    /// How many of the last `accepted` triples are held.
    pub fn held_of_last(&self, accepted: u64) -> u64 {
        match self.hold.len() {
            // Counting would cost each request the whole hold, and nearly all of a request is held.
            4096.. => accepted.min(self.held()),
            _ => self.hold.keys().filter(|key| key.1 > self.accepted - accepted).count() as u64,
        }
    }

    /// Releases the held triples up to `time`, in order.
    pub fn release(&mut self, time: Time) -> Arc<Batch> {
        let (mut batch, mut any) = (BatchBuilder::default(), false);
        while let Some(entry) = self.hold.first_entry().filter(|entry| entry.key().0 <= time) {
            let (event, triple) = entry.remove();
            batch.push(event.time, event.op, &triple);
            any = true;
        }
        // The clock starts with the first triple, and not a lateness before it.
        let clock =
            if any || self.clock != Time::NONE || self.hold.is_empty() { self.clock.max(time) } else { Time::NONE };
        if clock != Time::NONE {
            batch.tick(clock);
        }
        self.pass(batch.finish(), clock)
    }

    fn pass(&mut self, batch: Batch, clock: Time) -> Arc<Batch> {
        let batch = Arc::new(batch);
        self.clock = self.clock.max(clock);
        self.history.push(&batch, self.clock, self.retention);
        batch
    }
}
