//! All that a snapshot keeps besides the queries' windows. Cloning it is cheap: triples are shared.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::merge::Merge;
use super::stream::{Receipt, Stream, StreamInfo};
use super::{Error, GraphChange, Record};
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::fault::{Fault, brief};
use crate::plan::Source;
use crate::term::{Term, last_segment};
use crate::time::Time;
use crate::window::Feed;

pub(crate) type Graph = Arc<std::collections::HashSet<Triple, foldhash::fast::RandomState>>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct State {
    /// The position of the last record.
    pub position: u64,
    pub streams: BTreeMap<String, Stream>,
    pub streams_made: u64,
    /// `None` is the default graph.
    pub graphs: BTreeMap<Option<Term>, Graph>,
    pub queries: BTreeMap<String, Registration>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Registration {
    /// The position of the record that registered it.
    pub id: u64,
    pub source: Source,
    pub merge: Merge,
    /// If it feeds a stream: the position through which that stream has what it made.
    pub derived_through: u64,
}

impl State {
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
        match streams.filter(|iri| !self.streams.contains_key(*iri)).count() {
            new @ 1.. if self.streams.len() + new > most => Err(Error::Limit(Fault::over_limit(
                "the number of streams",
                self.streams.len() + new,
                most,
                "--max-streams",
            ))),
            _ => Ok(()),
        }
    }

    pub fn describe(&self, iri: &str) -> StreamInfo {
        let stream = &self.streams[iri];
        let readers = self.queries.iter().filter(|query| query.1.merge.reads(iri));
        let waiting = readers.clone().map(|query| query.1.merge.waiting(iri)).max().unwrap_or(0);
        StreamInfo {
            iri: iri.to_owned(),
            name: if self.find_stream(last_segment(iri)).is_ok_and(|found| found == iri) {
                last_segment(iri)
            } else {
                iri
            }
            .to_owned(),
            follows_wall: stream.follows_wall == Some(true),
            retention: stream.retention,
            lateness: stream.lateness,
            totals: Receipt {
                accepted: stream.accepted,
                late: stream.late,
                held: stream.held() + waiting,
                time: stream.seen.get(),
            },
            waiting,
            retained: stream.history.len(),
            readers: readers.map(|query| query.0.clone()).collect(),
        }
    }

    /// What the passing of real time calls for.
    pub fn due_records(&self, idle: Option<Duration>) -> Vec<Record> {
        let holds_others_back =
            |iri: &str| self.queries.values().any(|query| query.merge.has_several() && query.merge.reads(iri));
        let is_silent =
            |stream: &Stream| !stream.is_idle && idle.is_some_and(|idle| stream.last_heard.elapsed() >= idle);
        let silent = self.streams.iter().filter(|(iri, stream)| is_silent(stream) && holds_others_back(iri));
        let ticks = self.streams.values().any(|stream| stream.follows_wall == Some(true));
        ticks
            .then(|| Record::Tick { now: Time::now() })
            .into_iter()
            .chain(silent.map(|(iri, _)| Record::Idle { stream: iri.clone() }))
            .collect()
    }

    /// Changes a static graph. Returns the net change, for the queries.
    pub fn change_graph(&mut self, name: Option<Term>, change: GraphChange) -> Feed {
        let (batches, replaces) = match change {
            GraphChange::Amend(batches) => (batches, false),
            GraphChange::Replace(batches) => (batches, true),
            GraphChange::Drop => {
                self.graphs.remove(&name);
                return Feed::DropGraph(name);
            }
        };
        let graph = Arc::make_mut(self.graphs.entry(name.clone()).or_default());
        // Whether each triple that is touched is there in the end.
        let mut outcomes: HashMap<Triple, bool> =
            graph.iter().filter(|_| replaces).map(|triple| (triple.clone(), false)).collect();
        for batch in &batches {
            let events = batch.events.iter().filter(|event| event.op != Op::Tick);
            outcomes.extend(events.map(|event| (batch.triple(event), event.op == Op::Insert)));
        }
        let mut net = BatchBuilder::default();
        for (triple, _) in outcomes.iter().filter(|(triple, stays)| !**stays && graph.remove(*triple)) {
            net.push(Time::NONE, Op::Delete, triple);
        }
        for (triple, _) in outcomes.iter().filter(|(triple, stays)| **stays && graph.insert((*triple).clone())) {
            net.push(Time::NONE, Op::Insert, triple);
        }
        Feed::Graph { name, batch: Arc::new(net.finish()) }
    }

    /// All static data, for a query that is starting.
    pub fn graph_feeds(&self) -> Vec<Feed> {
        let feed = |(name, triples): (&Option<Term>, &Graph)| Feed::Graph {
            name: name.clone(),
            batch: Arc::new(Batch::untimed(Op::Insert, triples.iter())),
        };
        self.graphs.iter().map(feed).collect()
    }
}
