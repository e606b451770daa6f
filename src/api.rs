//! The public face of the library. Whatever is here must keep working in every later release.

mod witness;

use std::sync::{Arc, mpsc};

use crate::coordinator::{self, Config, Coordinator, Error, IfTaken, Receipt};
use crate::input::{ReadOptions, Reader};
use crate::plan::{Plan, Source};
use crate::report::{self, Rows, Sink, Stop};
use crate::window::Cause;
pub use witness::{Why, Witness, WitnessEdge};

/// One solution: a term for each of the query's [variables](Query::variables), or `None` where it is unbound.
pub type Row = Vec<Option<oxrdf::Term>>;

/// A set of streams and the queries that read them, in memory. Dropping it ends the queries.
pub struct Engine {
    coordinator: Arc<Coordinator>,
}

/// A registered query, which runs on a thread of its own.
#[derive(Clone)]
pub struct Query {
    query: Arc<coordinator::Query>,
    coordinator: Arc<Coordinator>,
}

/// What a [`Subscription`] hears. Times are milliseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The answer when the subscription began. It comes first.
    #[non_exhaustive]
    Snapshot {
        /// The query's clock.
        time: i64,
        /// The whole answer.
        rows: Vec<Row>,
    },
    /// The answer has changed.
    #[non_exhaustive]
    Changes {
        /// When.
        time: i64,
        /// Whether triples leaving the window caused it, rather than input.
        by_expiry: bool,
        /// The rows gained.
        added: Vec<Row>,
        /// The rows lost.
        removed: Vec<Row>,
        /// If the query says `USING WITNESSES`, the evidence for each of `added`. Otherwise it is empty.
        why: Vec<Why>,
    },
    /// A stepped window has closed; the changes so far make up its answer.
    #[non_exhaustive]
    Close {
        /// The end of the window.
        time: i64,
    },
    /// A report of an `RSTREAM`, `ISTREAM` or `DSTREAM` query.
    #[non_exhaustive]
    Report {
        /// The end of the window.
        time: i64,
        /// The whole answer, the rows gained or the rows lost.
        rows: Vec<Row>,
    },
    /// The query was removed or went over a limit. It comes last.
    #[non_exhaustive]
    Stopped {
        /// Why, in a sentence.
        reason: String,
    },
}

/// A query's events, in order. It keeps them until they are read, so drop one that is no longer wanted.
///
/// As an iterator it waits for each event, and ends when the query or the engine does.
pub struct Subscription {
    events: mpsc::Receiver<Event>,
}

impl Engine {
    /// An engine with no streams and no queries.
    pub fn new() -> Engine {
        Engine { coordinator: Coordinator::new(Config::default()) }
    }

    /// Registers a query, and creates the streams that it reads. The same text again gives the same query.
    pub fn register(&self, query: &str) -> Result<Query, Error> {
        let source = Source { text: query.to_owned(), ..Source::default() };
        let (query, _) = self.coordinator.register(None, source, IfTaken::Refuse)?;
        Ok(Query { query, coordinator: self.coordinator.clone() })
    }

    /// Stops the query of this name, and forgets it.
    pub fn remove(&self, query: &str) -> Result<(), Error> {
        self.coordinator.unregister(query)
    }

    /// Adds lines of the native format, all or none, to the stream with this IRI or last segment.
    ///
    /// A stream whose first triple has no `#@time` follows the wall clock.
    pub fn push(&self, stream: &str, lines: &str) -> Result<Receipt, Error> {
        let (iri, origin) = self.coordinator.open_input(stream)?;
        let options = ReadOptions::default();
        let batches = Reader::new(lines.as_bytes(), &options, origin, &self.coordinator.dictionary)
            .and_then(|mut reader| reader.read_all());
        self.coordinator.ingest(&iri, batches.map_err(Error::Input)?, true)
    }
}

impl Default for Engine {
    fn default() -> Engine {
        Engine::new()
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.coordinator.close();
    }
}

impl Query {
    /// The name from its header, or one made from its text.
    pub fn name(&self) -> &str {
        &self.query.name
    }

    /// The answer's columns, without their `?`.
    pub fn variables(&self) -> Vec<String> {
        self.query.plan.variables()
    }

    /// The current answer, once the query has caught up with all that was pushed.
    pub fn results(&self) -> Result<Vec<Row>, Error> {
        for source in self.coordinator.upstream(&self.query) {
            // One that has stopped has nothing more to add.
            let _ = source.catch_up();
        }
        Ok(owned(self.query.answer(usize::MAX)?.rows()))
    }

    /// The current answer, and then every event.
    pub fn subscribe(&self) -> Result<Subscription, Error> {
        let (sender, receiver) = mpsc::channel();
        self.query.wait(|attached| {
            self.query.with_answer(usize::MAX, move |table, reporter| {
                let subscribed = table.map(|table| {
                    let mut channel = Channel { sender: Some(sender), plan: table.plan.clone() };
                    channel.send(Event::Snapshot { time: table.time.0, rows: owned(table.rows()) });
                    reporter.attach(Box::new(channel));
                });
                let _ = attached.send(subscribed);
            });
        })??;
        Ok(Subscription { events: receiver })
    }
}

impl Subscription {
    /// The next event, if one is waiting.
    pub fn try_next(&mut self) -> Option<Event> {
        self.events.try_recv().ok()
    }
}

impl Iterator for Subscription {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.events.recv().ok()
    }
}

fn owned(rows: Rows<'_>) -> Vec<Row> {
    let mut owned = Vec::with_capacity(rows.len());
    rows.for_each(|cells| owned.push(cells.iter().map(|cell| cell.term().map(|term| term.to_rdf())).collect()));
    owned
}

/// Holds nothing once the subscription has been dropped.
struct Channel {
    sender: Option<mpsc::Sender<Event>>,
    plan: Arc<Plan>,
}

impl Channel {
    fn send(&mut self, event: Event) {
        if self.sender.as_ref().is_some_and(|sender| sender.send(event).is_err()) {
            self.sender = None;
        }
    }
}

impl Sink for Channel {
    fn event(&mut self, event: report::Event<'_>) -> Result<(), Stop> {
        self.send(match event {
            report::Event::Changes { time, cause, added, removed } => Event::Changes {
                time: time.0,
                by_expiry: cause == Cause::Expiry,
                added: owned(added),
                removed: owned(removed),
                why: added.why().iter().map(|why| Why::of(why, &self.plan)).collect(),
            },
            report::Event::Close { time } => Event::Close { time: time.0 },
            report::Event::Report { time, rows, .. } => Event::Report { time: time.0, rows: owned(rows) },
            report::Event::Stopped { reason } => Event::Stopped { reason: reason.to_owned() },
        });
        Ok(())
    }

    fn is_gone(&self) -> bool {
        self.sender.is_none()
    }
}
