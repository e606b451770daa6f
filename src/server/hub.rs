//! One query's recent events, written once and shared by all its subscribers.
//!
//! The query never waits for a subscriber. The ring keeps a tail for those who reconnect, and more while
//! a subscriber that is still reading needs it. One who finds its place gone starts again from a snapshot.
//! When nobody is reading, events are not even written. Nor is one that is too large for the memory budgets.

use std::collections::{HashMap, VecDeque};
use std::io::Write;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::charged_text;
use crate::coordinator::Query;
use crate::limits::Size;
use crate::memory::{Account, Charge, Memory, Purpose};
use crate::report::{BYTES_PER_EVENT, Event, JsonWriter, Rows, Sink, Stop};
use crate::time::Time;

/// The bytes of events that are always kept, and the most that are.
const TAIL: usize = 2 << 20;
const MOST: usize = 64 << 20;
/// What is kept instead of either while all the hubs together have an eighth of the server's memory budget.
const LEAST: usize = 256 << 10;
/// What an event takes in the ring besides its text.
const EVENT_OVERHEAD: usize = 64;
/// A subscriber that has taken nothing for this long, with events waiting, is not waited for.
const STALLED: Duration = Duration::from_secs(2);
/// The ring is trimmed each time it has taken in this much, and a subscriber takes about as much at once.
const STRIDE: usize = 64 << 10;

pub(super) struct Hubs {
    by_query: Mutex<HashMap<u64, Weak<Hub>>>,
    /// For all the rings.
    account: Arc<Account>,
    /// One query's memory budget.
    budget: Size,
}

pub(super) struct Hub {
    /// Starts every id, so that an id from before a restart or a replacement is never taken for ours.
    pub epoch: String,
    pub json: JsonWriter,
    pub news: Notify,
    ring: Mutex<Ring>,
    charge: Charge,
    budget: Size,
}

#[derive(Default)]
struct Ring {
    events: VecDeque<Bytes>,
    /// How many events came before those that are kept. An event's id is its number, from 1.
    forgotten: u64,
    bytes: usize,
    untrimmed: usize,
    readers: HashMap<u64, Reader>,
    next_reader: u64,
    is_recording: bool,
    is_closed: bool,
}

struct Reader {
    /// How many events it has had.
    position: u64,
    /// When it last took something; `None` while it waits for more.
    last_took: Option<Instant>,
}

pub(super) enum Taken {
    Events(Bytes),
    Nothing,
    /// Its place is gone.
    Behind,
    Ended,
}

/// A subscriber's place in a hub.
pub(super) struct Cursor {
    pub hub: Arc<Hub>,
    reader: u64,
}

impl Hubs {
    pub fn new(memory: &Arc<Memory>, budget: Size) -> Hubs {
        Hubs { by_query: Mutex::default(), account: memory.account(Purpose::Requests), budget }
    }

    /// The query's hub, which starts to listen to it if it is new.
    pub fn of(&self, query: &Query) -> Arc<Hub> {
        let mut hubs = self.by_query.lock();
        hubs.retain(|_, hub| hub.strong_count() > 0);
        if let Some(hub) = hubs.get(&query.id).and_then(Weak::upgrade) {
            return hub;
        }
        let hub = Arc::new(Hub {
            epoch: format!("{:08x}", fastrand::u32(..)),
            json: JsonWriter::new(&query.plan),
            news: Notify::new(),
            ring: Mutex::default(),
            charge: self.account.charge(0),
            budget: self.budget,
        });
        hubs.insert(query.id, Arc::downgrade(&hub));
        let large_events = self.account.memory().account(Purpose::Requests);
        query.attach(Box::new(Recorder { hub: hub.clone(), text: Vec::new(), large_events }));
        hub
    }
}

/// The bytes of events that a ring keeps: for those who may reconnect, and for a subscriber that is still reading.
#[derive(Clone, Copy)]
struct Room {
    tail: usize,
    most: usize,
}

impl Hub {
    /// A place after the last event so far, and that event's number. Call it on the query's thread.
    pub fn join(self: &Arc<Hub>) -> (Cursor, u64) {
        let mut ring = self.ring.lock();
        ring.is_recording = true;
        let position = ring.end();
        (self.cursor(&mut ring, position), position)
    }

    /// The place after the event with this id, if all that came since is still here.
    pub fn resume(self: &Arc<Hub>, id: &str) -> Option<Cursor> {
        let position: u64 = id.strip_prefix(&self.epoch)?.strip_prefix('-')?.parse().ok()?;
        let mut ring = self.ring.lock();
        (ring.is_recording && (ring.forgotten..=ring.end()).contains(&position))
            .then(|| self.cursor(&mut ring, position))
    }

    fn room(&self) -> Room {
        let account = self.charge.account();
        match account.bytes() > account.memory().limit.0 / 8 {
            true => Room { tail: LEAST, most: LEAST },
            false => Room { tail: TAIL, most: (self.budget.0 / 2).clamp(TAIL, MOST) },
        }
    }

    fn cursor(self: &Arc<Hub>, ring: &mut Ring, position: u64) -> Cursor {
        ring.next_reader += 1;
        ring.readers.insert(ring.next_reader, Reader { position, last_took: Some(Instant::now()) });
        Cursor { hub: self.clone(), reader: ring.next_reader }
    }
}

impl Cursor {
    /// Says that the subscriber is still reading, though not from the ring.
    pub fn touch(&self) {
        self.hub.ring.lock().readers.entry(self.reader).and_modify(|reader| reader.last_took = Some(Instant::now()));
    }

    pub fn take(&self) -> Taken {
        let ring = &mut *self.hub.ring.lock();
        let reader = ring.readers.get_mut(&self.reader).expect("a cursor has a reader");
        let Some(first) = reader.position.checked_sub(ring.forgotten) else { return Taken::Behind };
        let mut size = 0;
        let fits = |event: &&Bytes| {
            size += event.len();
            size == event.len() || size <= STRIDE
        };
        let events: Vec<&Bytes> = ring.events.range(first as usize..).take_while(fits).collect();
        reader.position += events.len() as u64;
        reader.last_took = (!events.is_empty()).then(Instant::now);
        match events[..] {
            [] if ring.is_closed => Taken::Ended,
            [] => Taken::Nothing,
            [only] => Taken::Events(only.clone()),
            _ => Taken::Events(events.iter().map(|event| &event[..]).collect::<Vec<_>>().concat().into()),
        }
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.hub.ring.lock().readers.remove(&self.reader);
    }
}

impl Ring {
    fn end(&self) -> u64 {
        self.forgotten + self.events.len() as u64
    }

    /// Forgets all events, and one more that nobody will get, so that every subscriber needs a snapshot.
    fn break_off(&mut self) {
        self.forgotten = self.end() + 1;
        self.events = VecDeque::new();
        self.bytes = 0;
        self.untrimmed = 0;
        self.is_recording = false;
    }

    fn push(&mut self, event: Bytes, room: Room) {
        self.bytes += ring_bytes(&event);
        self.untrimmed += event.len();
        self.events.push_back(event);
        if self.untrimmed < STRIDE {
            return;
        }
        let is_reading = |reader: &&Reader| {
            reader.position >= self.forgotten && reader.last_took.is_none_or(|then| then.elapsed() < STALLED)
        };
        let Some(needed) = self.readers.values().filter(is_reading).map(|reader| reader.position).min() else {
            // `untrimmed` goes on counting, so those who left have a tail's worth of events to come back in.
            if self.untrimmed > room.tail {
                self.break_off();
            }
            return;
        };
        self.untrimmed = 0;
        while self.events.len() > 1 && self.bytes > if self.forgotten < needed { room.tail } else { room.most } {
            self.bytes -= self.events.pop_front().as_ref().map_or(0, ring_bytes);
            self.forgotten += 1;
        }
    }
}

fn ring_bytes(event: &Bytes) -> usize {
    event.len() + EVENT_OVERHEAD
}

/// Writes a query's events into its hub.
struct Recorder {
    hub: Arc<Hub>,
    text: Vec<u8>,
    /// For events that can't be split. A subscriber that stalls in the middle of one keeps it after the ring has let go.
    large_events: Arc<Account>,
}

impl Recorder {
    /// The number of the next event, if events are being recorded. Only this thread adds any.
    fn next_number(&self) -> Option<u64> {
        let ring = self.hub.ring.lock();
        ring.is_recording.then(|| ring.end() + 1)
    }

    /// Whether the memory budgets allow an event with these rows.
    fn has_room_for(&self, rows: Rows<'_>) -> bool {
        let memory = self.large_events.memory();
        let most = self.hub.budget.0.min(memory.limit.0 / 4).max(TAIL);
        let bytes = rows.text_bytes(most);
        bytes <= 2 * BYTES_PER_EVENT || (self.large_events.bytes() + bytes < most && memory.check(0, bytes).is_ok())
    }

    /// Leaves an event out, after which the subscribers start again from a snapshot.
    fn skip(&self) {
        self.hub.ring.lock().break_off();
        self.hub.charge.set(0);
        self.hub.news.notify_waiters();
    }

    fn record(&mut self, event: Event<'_>) {
        let Some(number) = self.next_number() else { return };
        let fits = match event {
            Event::Changes { added, removed, .. } => self.has_room_for(added) && self.has_room_for(removed),
            Event::Report { rows, .. } => self.has_room_for(rows),
            Event::Close { .. } | Event::Stopped { .. } => true,
        };
        if !fits {
            return self.skip();
        }
        self.text.clear();
        let _ = write!(self.text, "id: {}-{number}\nevent: {}\ndata: {{", self.hub.epoch, event.name());
        self.hub.json.fields(&mut self.text, event);
        self.text.extend_from_slice(b"}\n\n");
        let length = self.text.len();
        let text = match length > 4 * BYTES_PER_EVENT {
            true => charged_text(std::mem::take(&mut self.text), &self.large_events),
            false => Bytes::copy_from_slice(&self.text),
        };
        let mut ring = self.hub.ring.lock();
        let was_quiet = ring.untrimmed < STRIDE / 2;
        ring.push(text, self.hub.room());
        self.hub.charge.set(ring.bytes);
        // Subscribers are woken when the query settles, and in a long burst as the bytes add up.
        if was_quiet != (ring.untrimmed < STRIDE / 2) || length >= STRIDE / 2 {
            self.hub.news.notify_waiters();
        }
    }
}

impl Sink for Recorder {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        if self.next_number().is_none() {
            return Ok(());
        }
        for part in event.parts() {
            self.record(part);
        }
        Ok(())
    }

    fn missed_report(&mut self, _reason: &Stop) -> Result<(), Stop> {
        self.skip();
        Ok(())
    }

    fn settled(&mut self, _position: u64, _clock: Time) -> Result<(), Stop> {
        self.hub.news.notify_waiters();
        Ok(())
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.hub.ring.lock().is_closed = true;
        self.hub.news.notify_waiters();
    }
}
