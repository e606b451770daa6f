//! One query's recent events, written once and shared by all its subscribers.
//!
//! The query never waits for a subscriber. The ring keeps a tail for those who reconnect, and more while
//! a subscriber that is still reading needs it. One who finds its place gone starts again from a snapshot.
//! When nobody is reading, events are not even written.

use std::collections::{HashMap, VecDeque};
use std::io::Write;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::coordinator::Query;
use crate::report::{Event, JsonWriter, Rows, Sink, Stop};
use crate::time::Time;

/// The bytes of events that are always kept, and the most that are.
const TAIL: usize = 2 << 20;
const MOST: usize = 64 << 20;
/// A subscriber that has taken nothing for this long, with events waiting, is not waited for.
const STALLED: Duration = Duration::from_secs(2);
/// The ring is trimmed each time it has taken in this much, and a subscriber takes about as much at once.
const STRIDE: usize = 64 << 10;
pub(super) const ROWS_PER_EVENT: usize = 2000;

#[derive(Default)]
pub(super) struct Hubs(Mutex<HashMap<u64, Weak<Hub>>>);

pub(super) struct Hub {
    /// Starts every id, so that an id from before a restart or a replacement is never taken for ours.
    pub epoch: String,
    pub json: JsonWriter,
    pub news: Notify,
    ring: Mutex<Ring>,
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
    /// The query's hub, which starts to listen to it if it is new.
    pub fn of(&self, query: &Query) -> Arc<Hub> {
        let mut hubs = self.0.lock();
        hubs.retain(|_, hub| hub.strong_count() > 0);
        hubs.get(&query.id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let epoch = format!("{:08x}", fastrand::u32(..));
            let hub = Arc::new(Hub {
                epoch,
                json: JsonWriter::new(&query.plan),
                news: Notify::new(),
                ring: Mutex::default(),
            });
            hubs.insert(query.id, Arc::downgrade(&hub));
            query.attach([Box::new(Recorder { hub: hub.clone(), text: Vec::new() }) as Box<dyn Sink>].into_iter());
            hub
        })
    }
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

    fn push(&mut self, event: Bytes) {
        self.bytes += event.len();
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
            if self.untrimmed > TAIL {
                *self = Ring {
                    forgotten: self.end(),
                    readers: std::mem::take(&mut self.readers),
                    next_reader: self.next_reader,
                    ..Ring::default()
                };
                self.forgotten += 1;
            }
            return;
        };
        self.untrimmed = 0;
        while self.events.len() > 1 && self.bytes > if self.forgotten < needed { TAIL } else { MOST } {
            self.bytes -= self.events.pop_front().map_or(0, |event| event.len());
            self.forgotten += 1;
        }
    }
}

/// Writes a query's events into its hub.
struct Recorder {
    hub: Arc<Hub>,
    text: Vec<u8>,
}

impl Recorder {
    fn record(&mut self, event: Event<'_>) {
        // Only this thread adds events, so the number holds while the lock is let go.
        let Some(number) = Some(self.hub.ring.lock()).filter(|ring| ring.is_recording).map(|ring| ring.end() + 1)
        else {
            return;
        };
        self.text.clear();
        let _ = write!(self.text, "id: {}-{number}\nevent: {}\ndata: {{", self.hub.epoch, event.name());
        self.hub.json.fields(&mut self.text, event);
        self.text.extend_from_slice(b"}\n\n");
        let mut ring = self.hub.ring.lock();
        let was_quiet = ring.untrimmed < STRIDE / 2;
        ring.push(Bytes::copy_from_slice(&self.text));
        // Subscribers are woken when the query settles, and in a long burst as the bytes add up.
        if was_quiet != (ring.untrimmed < STRIDE / 2) || self.text.len() >= STRIDE / 2 {
            self.hub.news.notify_waiters();
        }
        self.text.shrink_to(TAIL);
    }
}

impl Sink for Recorder {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        match event {
            Event::Changes { time, cause, added, removed } if added.len() + removed.len() > ROWS_PER_EVENT => {
                removed
                    .parts(ROWS_PER_EVENT)
                    .for_each(|removed| self.record(Event::Changes { time, cause, added: Rows::NONE, removed }));
                added
                    .parts(ROWS_PER_EVENT)
                    .for_each(|added| self.record(Event::Changes { time, cause, added, removed: Rows::NONE }));
            }
            _ => self.record(event),
        }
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
