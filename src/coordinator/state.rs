//! The coordinator's state: all that records change. It has no threads and no plans, and is cheap to clone, since
//! triples are shared. [`super::apply`] says what each record does to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Error;
use super::delivery::Delivery;
use super::graphs::Graphs;
use super::merge::Merge;
use super::shape::Shape;
use super::spool::Spool;
use super::stream::{Receipt, Stream, StreamInfo};
use crate::fault::{Fault, brief};
use crate::memory::{Memory, Purpose};
use crate::plan::Source;
use crate::term::last_segment;

#[derive(Clone)]
pub(super) struct State {
    /// The position of the last record.
    pub position: u64,
    pub streams: BTreeMap<String, Stream>,
    pub streams_made: u64,
    pub graphs: Graphs,
    pub queries: BTreeMap<String, Registration>,
    /// By stream, and then by feed.
    pub bookmarks: BTreeMap<String, BTreeMap<String, String>>,
    /// By the names of their sinks.
    pub spools: BTreeMap<String, Spool>,
    pub memory: Arc<Memory>,
    /// Whether streams keep triples for queries that are registered later.
    pub keeps_history: bool,
}

/// A query, as far as records decide it.
#[derive(Clone)]
pub(super) struct Registration {
    /// The position of the record that registered it.
    pub id: u64,
    pub source: Source,
    pub shape: Arc<Shape>,
    /// Decides the values that it makes up, so that they are the same when the log is replayed.
    pub seed: u64,
    pub merge: Merge,
    /// The position of the last record that gave it work.
    pub sent_through: u64,
    /// If it feeds a stream: the position through which that stream has what it made.
    pub derived_through: u64,
    /// What its streams could not give it when it was registered.
    pub warnings: Vec<String>,
    /// Why it has stopped.
    pub stopped: Option<String>,
    /// Whether a spool takes its events.
    pub is_spooled: bool,
    /// Work that its thread has not been handed yet. While a log is replayed there is no thread, and it piles up.
    pub outbox: Vec<Delivery>,
}

impl Registration {
    pub fn is_running(&self) -> bool {
        self.stopped.is_none()
    }

    /// Whether it feeds a stream that has yet to get some of what it makes of its input so far.
    pub fn owes_triples(&self) -> bool {
        self.is_running() && self.shape.output.is_some() && self.sent_through > self.derived_through
    }

    pub fn send(&mut self, delivery: Delivery) {
        self.sent_through = delivery.position;
        // What a query derives or spools is logged record by record, so its work must stay cut the same way.
        if self.shape.output.is_none()
            && !self.is_spooled
            && self.outbox.last().is_some_and(|last| last.only_moves_clock() && delivery.only_moves_clock())
        {
            self.outbox.pop();
        }
        self.outbox.push(delivery);
    }
}

impl State {
    pub fn new(memory: Arc<Memory>, keeps_history: bool) -> State {
        State {
            position: 0,
            streams: BTreeMap::new(),
            streams_made: 0,
            graphs: Graphs::new(memory.account(Purpose::Graphs)),
            queries: BTreeMap::new(),
            bookmarks: BTreeMap::new(),
            spools: BTreeMap::new(),
            memory,
            keeps_history,
        }
    }

    pub fn find_stream(&self, name: &str) -> Result<&str, Error> {
        if let Some((iri, _)) = self.streams.get_key_value(name) {
            return Ok(iri);
        }
        match self.streams.keys().filter(|iri| last_segment(iri) == name).map(String::as_str).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            [] => Err(self.unknown_stream(name)),
            ref several => {
                Err(Error::Conflict(format!("`{name}` could be any of {}: use the whole IRI", several.join(", "))))
            }
        }
    }

    pub fn unknown_stream(&self, name: &str) -> Error {
        let known: Vec<&str> = self.streams.keys().take(50).map(String::as_str).collect();
        let hint = match known[..] {
            [] => "there are none yet, and registering a query creates those that it reads".to_owned(),
            _ => format!("the streams are {}", known.join(", ")),
        };
        Error::NotFound(format!("there is no stream `{}`; {hint}", brief(name)))
    }

    /// Refuses to create the new ones among `streams` if that would make too many.
    pub fn check_streams<'a>(&self, streams: impl Iterator<Item = &'a str>, most: usize) -> Result<(), Error> {
        let new = streams.filter(|iri| !self.streams.contains_key(*iri)).count();
        let total = self.streams.len() + new;
        if new > 0 && total > most {
            return Err(Error::Limit(Fault::over_limit("the number of streams", total, most, "--max-streams")));
        }
        Ok(())
    }

    pub fn describe(&self, iri: &str) -> StreamInfo {
        let stream = &self.streams[iri];
        let waiting = self.waiting(iri);
        let is_unambiguous = self.find_stream(last_segment(iri)).is_ok_and(|found| found == iri);
        let readers = self.queries.iter().filter(|(_, query)| query.shape.reads(iri));
        StreamInfo {
            iri: iri.to_owned(),
            name: if is_unambiguous { last_segment(iri) } else { iri }.to_owned(),
            follows_wall: stream.is_on_wall_clock(),
            retention: stream.history.retention,
            lateness: stream.lateness,
            reading: stream.reading.clone(),
            totals: Receipt {
                accepted: stream.accepted,
                late: stream.late,
                held: stream.held().len() as u64 + waiting,
                time: stream.seen.get(),
            },
            waiting,
            retained: stream.history.len(),
            bytes: stream.account().bytes(),
            readers: readers.map(|(name, _)| name.clone()).collect(),
        }
    }

    /// How many triples of the stream `iri` wait for another stream, in the query where most do.
    pub fn waiting(&self, iri: &str) -> u64 {
        self.queries.values().map(|query| query.merge.waiting(iri)).max().unwrap_or(0)
    }

    /// The names of the queries whose streams feed one of this shape, directly or not, each before those it feeds.
    pub fn upstream(&self, shape: &Shape) -> Vec<&str> {
        let sources_of = |readers: &[&Shape]| {
            let sources = self.queries.iter().filter(|(_, query)| readers.iter().any(|shape| query.shape.feeds(shape)));
            sources.map(|(name, query)| (name.as_str(), &*query.shape)).unzip()
        };
        // A query that is met again moves to the end, so the reverse has sources before their readers.
        let mut found: Vec<&str> = Vec::new();
        let (mut names, mut shapes): (Vec<&str>, Vec<&Shape>) = sources_of(&[shape]);
        while !names.is_empty() {
            found.retain(|known| !names.contains(known));
            found.extend(names);
            (names, shapes) = sources_of(&shapes);
        }
        found.reverse();
        found
    }
}
