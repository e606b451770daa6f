//! One stream: its clock, the stamps of untimed triples, and the triples that it holds back.
//!
//! A triple is *held* until the stream's `lateness` has passed, so that stragglers can be sorted in before it. On a
//! stream that follows the wall clock, one from the future is held until its time as well. Either way the triples
//! of one [change](crate::batch) are released together, and as a change of their own.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::StreamChange;
use super::history::History;
use super::shape::Need;
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::fault::Fault;
use crate::input::{Keyed, Reach};
use crate::limits::courtesy;
use crate::memory::{Account, Charge, Charged, batch_bytes, triple_bytes};
use crate::time::{Millis, Time};

/// Admitting this many triples can take as long as a small request does.
const MANY_TRIPLES: usize = 1024;

/// What became of the triples of one request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// Insertions and deletions taken in, the late and the held included.
    pub accepted: u64,
    /// Those behind the stream's clock, or the clock of a query that reads it.
    pub late: u64,
    /// Those that wait for their time, for the stream's lateness to pass, or for another stream to catch up.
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
    /// The default options for reading its input, as JSON.
    pub reading: Option<Arc<str>>,
    /// Counts since the stream was made, but for `held`, which is of now.
    pub totals: Receipt,
    /// Of those held, how many wait for another stream.
    pub waiting: u64,
    pub retained: usize,
    /// An estimate for all its triples that are retained, held or on their way to a query.
    pub bytes: usize,
    pub readers: Vec<String>,
}

/// Tells one change from the others of its stream.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Change {
    pub time: Time,
    /// The number of its first triple, among all that the stream has accepted.
    pub number: u64,
}

/// A held triple's place in the order of release.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    pub due: Time,
    /// Its number among all the triples that the stream has accepted.
    pub arrival: u64,
}

#[derive(Clone)]
pub(super) struct Held {
    pub change: Change,
    pub op: Op,
    pub triple: Triple,
}

impl Held {
    fn bytes(&self) -> usize {
        2 * (size_of::<Turn>() + size_of::<Change>()) + triple_bytes(&self.triple)
    }
}

#[derive(Clone)]
pub(super) struct Stream {
    /// Scopes its blank nodes.
    pub number: u64,
    pub lateness: Millis,
    /// Decided by the first triple, unless it has been set.
    pub follows_wall: Option<bool>,
    pub reading: Option<Arc<str>>,
    /// The greatest time seen; or, if it follows the wall clock, that clock's last reading.
    pub seen: Time,
    /// The time up to which triples have been released. With no lateness it is `seen`.
    pub clock: Time,
    /// The change that the next batch may go on with.
    pub open_change: Option<Change>,
    hold: BTreeMap<Turn, Held>,
    /// The rows that later ones with the same key replace, and how much of the past its readers' windows have.
    keyed: Keyed,
    windows: Need,
    /// For the hold and the keyed rows. Its account is the whole stream's.
    charge: Charge,
    pub history: History,
    pub accepted: u64,
    pub late: u64,
    pub is_idle: bool,
    pub last_heard: Instant,
}

impl Stream {
    pub fn new(number: u64, lateness: Millis, account: &Arc<Account>) -> Stream {
        Stream {
            number,
            lateness,
            follows_wall: None,
            reading: None,
            seen: Time::NONE,
            clock: Time::NONE,
            open_change: None,
            hold: BTreeMap::new(),
            keyed: Keyed::default(),
            windows: Need::default(),
            charge: account.charge(0),
            history: History::new(),
            accepted: 0,
            late: 0,
            is_idle: false,
            last_heard: Instant::now(),
        }
    }

    pub fn account(&self) -> &Arc<Account> {
        self.charge.account()
    }

    pub fn is_on_wall_clock(&self) -> bool {
        self.follows_wall == Some(true)
    }

    pub fn held(&self) -> impl ExactSizeIterator<Item = (&Turn, &Held)> {
        self.hold.iter()
    }

    pub fn hold(&mut self, turn: Turn, held: Held) {
        self.charge.set(self.charge.bytes() + held.bytes());
        self.hold.insert(turn, held);
    }

    pub fn keyed(&self) -> &Keyed {
        &self.keyed
    }

    /// Changes the keyed rows, and their charge with them.
    pub fn change_keyed<T>(&mut self, change: impl FnOnce(&mut Keyed, Reach) -> T) -> T {
        let horizon = self.clock.plus(-self.windows.time.max(self.history.retention));
        let before = self.keyed.bytes();
        let result = change(&mut self.keyed, Reach { horizon, insertions: self.windows.insertions });
        self.charge.set(self.charge.bytes() - before + self.keyed.bytes());
        result
    }

    /// Says what the windows of its readers need, the stopped ones included.
    pub fn set_windows(&mut self, windows: Need) {
        self.windows = windows;
    }

    /// How many of the last `accepted` triples are held.
    pub fn held_of_last(&self, accepted: u64) -> u64 {
        match self.hold.len() {
            // Counting would cost each request the whole hold, and with lateness nearly all of a request is held.
            4096.. if self.lateness > 0 => accepted.min(self.hold.len() as u64),
            _ if accepted == 0 => 0,
            _ => self.hold.keys().filter(|turn| turn.arrival > self.accepted - accepted).count() as u64,
        }
    }

    /// Whether admitting `batches` may take long: if they are many, release many, or have the history squeezed.
    pub fn is_long(&self, batches: &[Batch]) -> bool {
        if batches.iter().map(|batch| batch.events.len()).sum::<usize>() >= MANY_TRIPLES {
            return true;
        }
        let latest = batches.iter().flat_map(|batch| &batch.events).map(|event| event.time).max();
        let horizon = latest.unwrap_or(Time::NONE).plus(-self.lateness);
        let mut released = self.hold.keys().take_while(|turn| turn.due <= horizon);
        released.nth(MANY_TRIPLES).is_some() || self.history.is_full_after(batches.iter().map(batch_bytes).sum())
    }

    /// Checks that the server has room for `batches`, of so many `bytes`. What would make room, by moving the clock,
    /// always fits.
    pub fn check_room(&self, batches: &[Batch], bytes: usize) -> Result<(), Fault> {
        let Err(refusal) = self.account().check(bytes) else { return Ok(()) };
        let events = || batches.iter().flat_map(|batch| &batch.events);
        if events().all(|event| event.op == Op::Tick) {
            return Ok(());
        }
        if events().all(|event| matches!(event.op, Op::Tick | Op::Delete)) {
            return self.account().memory().check(0, bytes);
        }
        let latest = events().map(|event| event.time).max().filter(|_| !self.is_on_wall_clock());
        let freed = latest.map_or(0, |latest| self.history.freed_at(latest.plus(-self.lateness), bytes));
        if freed >= bytes { Ok(()) } else { Err(refusal) }
    }

    /// Stamps a batch, and counts it into `receipt`; a triple before `late_before` is late.
    /// Returns what is released, which may be less or more than came.
    pub fn admit(&mut self, mut batch: Batch, late_before: Time, receipt: &mut Receipt) -> Option<Charged> {
        self.is_idle = false;
        self.last_heard = Instant::now();
        if batch.events.is_empty() {
            return if batch.continues { None } else { self.end_change() };
        }
        let is_on_wall_clock = self.is_on_wall_clock();
        let has_future = is_on_wall_clock && batch.events.iter().any(|event| event.time > self.seen);
        let holds = self.lateness > 0 || !self.hold.is_empty() || has_future;
        for index in 0..batch.events.len() {
            let event = &mut batch.events[index];
            if event.time == Time::NONE {
                event.time = self.seen.or_zero();
            }
            let event = *event;
            let is_late = event.time < late_before.max(self.horizon());
            if !is_on_wall_clock {
                self.seen = self.seen.max(event.time);
            }
            if event.op == Op::Tick {
                self.open_change = None;
                continue;
            }
            self.accepted += 1;
            self.late += u64::from(is_late);
            receipt.accepted += 1;
            receipt.late += u64::from(is_late);
            let change = match self.open_change {
                Some(open) if open.time == event.time => open,
                _ => *self.open_change.insert(Change { time: event.time, number: self.accepted }),
            };
            if holds {
                // One that is later than the lateness keeps its place after those it could not overtake.
                let turn = Turn { due: event.time.max(self.horizon()), arrival: self.accepted };
                courtesy::give_way_at(index);
                self.hold(turn, Held { change, op: event.op, triple: batch.triple(&event) });
            }
        }
        if !batch.continues {
            self.open_change = None;
        }
        if holds {
            return self.release(self.horizon());
        }
        batch.continues = self.open_change.is_some();
        self.pass(batch, self.seen)
    }

    /// Moves a stream that follows the wall clock to `now`. In the middle of a change, it waits.
    pub fn tick(&mut self, now: Time) -> Option<Charged> {
        if !self.is_on_wall_clock() || self.seen >= now || self.open_change.is_some() {
            return None;
        }
        self.is_idle = false;
        self.last_heard = Instant::now();
        self.seen = now;
        self.release(self.horizon())
    }

    /// Ends a change whose next batch is not coming after all.
    pub fn end_change(&mut self) -> Option<Charged> {
        self.open_change.take()?;
        self.release(self.horizon())
    }

    /// Releases all that is held, since no more input will come.
    pub fn end(&mut self) -> Option<Charged> {
        self.is_idle = true;
        self.follows_wall = Some(false);
        self.open_change = None;
        if let Some((last, _)) = self.hold.last_key_value() {
            self.seen = self.seen.max(last.due);
        }
        self.release(self.seen)
    }

    pub fn configure(&mut self, change: StreamChange) -> Option<Charged> {
        if let Some(retention) = change.retention {
            if retention > self.history.retention {
                // Whatever lingers from before would otherwise come back, depending on when a snapshot was made.
                self.squeeze();
            }
            self.history.retention = retention;
        }
        self.lateness = change.lateness.unwrap_or(self.lateness);
        self.follows_wall = change.follows_wall.or(self.follows_wall);
        self.reading = change.reading.or(self.reading.take());
        self.open_change = None;
        self.release(self.horizon())
    }

    pub fn squeeze(&mut self) {
        self.history.squeeze(self.clock, self.charge.account());
        self.change_keyed(Keyed::sweep);
    }

    /// The time up to which no triple is waited for any more.
    fn horizon(&self) -> Time {
        self.seen.plus(-self.lateness)
    }

    /// Releases the held triples up to `time`, in order.
    fn release(&mut self, time: Time) -> Option<Charged> {
        let mut builder = BatchBuilder::default();
        let mut last_change: Option<Change> = None;
        while let Some(entry) = self.hold.first_entry().filter(|entry| entry.key().due <= time) {
            let held = entry.remove();
            self.charge.set(self.charge.bytes() - held.bytes());
            if last_change.is_some_and(|last| last.time == held.change.time && last != held.change) {
                builder.tick(held.change.time);
            }
            builder.push(held.change.time, held.op, &held.triple);
            last_change = Some(held.change);
        }
        // The clock starts with the first triple, and not a lateness before it.
        let has_started = last_change.is_some() || self.clock != Time::NONE || self.hold.is_empty();
        let clock = if has_started { self.clock.max(time) } else { Time::NONE };
        let continues = last_change.is_some() && last_change == self.open_change;
        if clock != Time::NONE && !continues {
            builder.tick(clock);
        }
        self.pass(Batch { continues, ..builder.finish() }, clock)
    }

    /// Lets a batch out of the stream, which moves its clock to `clock`.
    fn pass(&mut self, batch: Batch, clock: Time) -> Option<Charged> {
        if batch.events.is_empty() {
            return None;
        }
        let batch = self.change_keyed(|keyed, reach| keyed.resolve(batch, reach));
        let charged = Charged::new(batch, self.account());
        self.clock = self.clock.max(clock);
        self.history.push(&charged, self.clock);
        Some(charged)
    }
}
