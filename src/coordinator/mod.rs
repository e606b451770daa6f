//! The coordinator holds the streams, the static graphs, and the queries that read them. The command line,
//! the server and the public API are thin users of it.
//!
//! Every change is a [`Record`]. Under one lock it is checked, logged and applied, and applying is
//! deterministic, so replaying the log rebuilds the same state. Applying only queues work: each query
//! runs on a thread of its own, and a cheap one never waits for a costly one.

mod checkpoint;
mod derive;
mod error;
mod history;
mod merge;
mod query;
mod record;
mod registry;
mod runner;
mod state;
mod stream;
mod why;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::batch::Batch;
use crate::dataflow::Resources;
use crate::input::Origin;
use crate::limits::Budget;
use crate::plan::{Plan, Source};
use crate::report::Sink;
use crate::storage::Log;
use crate::term::{Dictionary, Term, last_segment};
use crate::time::{Millis, Time};
pub use error::Error;
pub(crate) use query::{Figures, Query};
pub(crate) use record::{GraphChange, Record};
use registry::Registry;
pub use stream::Receipt;
pub(crate) use stream::StreamInfo;
pub(crate) use why::{Witness, WitnessEdge};

/// How often the wall clock moves the streams that follow it.
const TICK: Duration = Duration::from_millis(20);
/// How many ticks apart the dictionary is swept, so that a quiet coordinator gives terms back too.
const SWEEP_TICKS: u32 = 1500;

#[derive(Clone)]
pub(crate) struct Config {
    pub resources: Resources,
    /// How long a stream may be silent and still hold back a query that reads others too.
    pub idle: Option<Duration>,
    /// The lateness of new streams.
    pub lateness: Millis,
    /// Whether streams keep triples for queries that are registered later.
    pub keeps_history: bool,
    /// How many triples a query may be behind before writers to its streams wait.
    pub backlog: u64,
    pub max_queries: usize,
    pub max_streams: usize,
}

impl Default for Config {
    fn default() -> Config {
        Config {
            resources: Resources { threads: 1, cluster: None, budget: Budget::default(), output_thread: false },
            idle: Some(Duration::from_secs(1)),
            lateness: 0,
            keeps_history: true,
            backlog: 1 << 20,
            max_queries: usize::MAX,
            max_streams: usize::MAX,
        }
    }
}

pub(crate) struct Coordinator {
    pub config: Config,
    pub dictionary: Dictionary,
    registry: Mutex<Registry>,
    log: Option<Log>,
    checkpoints: checkpoint::Schedule,
    documents: AtomicU64,
    closing: AtomicBool,
    this: Weak<Coordinator>,
}

/// What to do if a query of the same name exists.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IfTaken {
    Refuse,
    Replace,
}

impl Coordinator {
    /// A coordinator that keeps nothing on disk.
    pub fn new(config: Config) -> Arc<Coordinator> {
        let coordinator = Coordinator::assemble(config, None);
        coordinator.start_clock();
        coordinator
    }

    fn assemble(config: Config, log: Option<Log>) -> Arc<Coordinator> {
        // Blank nodes of documents outlive a restart, so their numbers may not start again.
        let documents = AtomicU64::new(if log.is_some() { Time::now().0 as u64 * 1000 } else { 0 });
        let (dictionary, registry, checkpoints, closing) = Default::default();
        Arc::new_cyclic(|this| Coordinator {
            config,
            dictionary,
            registry,
            log,
            checkpoints,
            documents,
            closing,
            this: this.clone(),
        })
    }

    fn start_clock(&self) {
        let this = self.this.clone();
        let run = move || {
            for tick in (1..=SWEEP_TICKS).cycle() {
                std::thread::sleep(TICK);
                let Some(coordinator) =
                    this.upgrade().filter(|coordinator| !coordinator.closing.load(Ordering::Relaxed))
                else {
                    return;
                };
                let mut registry = coordinator.registry.lock();
                for record in registry.state.due_records(coordinator.config.idle) {
                    coordinator.commit_regardless(&mut registry, record);
                }
                drop(registry);
                coordinator.checkpoint_if_due();
                if tick == SWEEP_TICKS {
                    coordinator.dictionary.sweep();
                }
            }
        };
        std::thread::Builder::new().name("clock".into()).spawn(run).expect("a process can start its first threads");
    }

    fn encode(&self, record: &Record) -> Vec<u8> {
        if self.log.is_some() { record::encode(record) } else { Vec::new() }
    }

    /// Logs a record that has been checked, as `bytes`. It must be applied before the lock is let go.
    fn write(&self, registry: &mut Registry, bytes: &[u8]) -> Result<(), Error> {
        if self.closing.load(Ordering::Relaxed) {
            return Err(Error::Closing);
        }
        registry.state.position += 1;
        self.log.as_ref().map_or(Ok(()), |log| log.append(registry.state.position, bytes)).map_err(Error::Storage)
    }

    /// Logs and applies a record that has been checked, and waits until it is on disk.
    fn commit(&self, mut registry: MutexGuard<'_, Registry>, record: Record, bytes: &[u8]) -> Result<Receipt, Error> {
        self.write(&mut registry, bytes)?;
        let receipt = registry.apply(record, self);
        drop(registry);
        self.sync().map(|()| receipt)
    }

    /// For what nobody is waiting to hear about. With the disk full, clocks must still move.
    fn commit_regardless(&self, registry: &mut Registry, record: Record) {
        if !matches!(self.write(registry, &self.encode(&record)), Err(Error::Closing)) {
            registry.apply(record, self);
        }
    }

    fn sync(&self) -> Result<(), Error> {
        self.log.as_ref().map_or(Ok(()), Log::sync).map_err(Error::Storage)
    }

    /// Registers a query under `name`, or else its header's. Returns it, and whether the name was free.
    /// The same query again changes nothing.
    pub fn register(&self, name: Option<&str>, source: Source, if_taken: IfTaken) -> Result<(Arc<Query>, bool), Error> {
        let plan = Arc::new(Plan::compile(&source).map_err(Error::Query)?);
        self.register_planned(name, source, plan, if_taken, None)
    }

    /// The same, for a source that has been compiled. `sink` hears the query's every event.
    pub fn register_planned(
        &self,
        name: Option<&str>,
        source: Source,
        plan: Arc<Plan>,
        if_taken: IfTaken,
        sink: Option<Box<dyn Sink>>,
    ) -> Result<(Arc<Query>, bool), Error> {
        let mut registry = self.registry.lock();
        let name = registry.name_for(name, &plan, &source)?;
        let existing = registry.running.get(&name).cloned();
        match &existing {
            Some(query)
                if query.source.text == source.text
                    && query.source.options().eq(source.options())
                    && (if_taken == IfTaken::Refuse || query.stop_reason().is_none()) =>
            {
                return Ok((query.clone(), false));
            }
            Some(_) if if_taken == IfTaken::Refuse => {
                return Err(Error::Conflict(format!(
                    "another query is registered as `{name}`; remove it, or replace it with PUT"
                )));
            }
            _ => registry.check_room(&name, &plan, &self.config)?,
        }
        let lateness = self.config.lateness;
        self.write(
            &mut registry,
            &self.encode(&Record::Register { name: name.clone(), source: source.clone(), lateness }),
        )?;
        let query = registry.register(name, source, plan, lateness, sink, self);
        drop(registry);
        self.sync().map(|()| (query, existing.is_none()))
    }

    /// What is worth knowing about a query beside the others: its own warnings, and what it may be missing.
    pub fn warnings(&self, query: &Query) -> Vec<String> {
        let (state, plan) = (&self.registry.lock().state, &query.plan);
        let graphs = plan.from.iter().chain(plan.from_named.iter().flatten());
        let absent = graphs.filter(|&graph| !state.graphs.contains_key(&Some(graph.clone())));
        let absent = absent.map(|graph| {
            format!("the graph {graph} is not loaded, and is never fetched: load it with --data IRI=FILE or at /graphs")
        });
        let twins = plan
            .streams()
            .into_iter()
            .filter(|&iri| last_segment(iri) != iri && state.streams.contains_key(last_segment(iri)));
        let twins = twins
            .map(|iri| format!("this query reads the stream <{iri}>, which is not the stream `{}`", last_segment(iri)));
        plan.warnings.iter().cloned().chain(absent).chain(twins).collect()
    }

    pub fn unregister(&self, name: &str) -> Result<(), Error> {
        let registry = self.registry.lock();
        let record = Record::Unregister { name: registry.query(name)?.name.clone() };
        let bytes = self.encode(&record);
        self.commit(registry, record, &bytes).map(drop)
    }

    pub fn query(&self, name: &str) -> Result<Arc<Query>, Error> {
        self.registry.lock().query(name).cloned()
    }

    pub fn queries(&self) -> Vec<Arc<Query>> {
        self.registry.lock().running.values().cloned().collect()
    }

    /// The queries whose streams feed `query`, directly or not, each before those that it feeds.
    pub fn upstream(&self, query: &Query) -> Vec<Arc<Query>> {
        self.registry.lock().upstream(&query.plan)
    }

    /// The stream whose IRI, or else whose last segment, is `name`.
    pub fn stream(&self, name: &str) -> Result<StreamInfo, Error> {
        let registry = self.registry.lock();
        registry.state.find_stream(name).map(|iri| registry.state.describe(iri))
    }

    pub fn streams(&self) -> Vec<StreamInfo> {
        let state = &self.registry.lock().state;
        state.streams.keys().map(|iri| state.describe(iri)).collect()
    }

    /// Finds a stream as [`Coordinator::stream`] does. Returns its IRI, and the origin of one more input to it.
    pub fn open_input(&self, name: &str) -> Result<(String, Origin), Error> {
        let state = &self.registry.lock().state;
        let iri = state.find_stream(name)?;
        Ok((iri.to_owned(), Origin { stream: Some(state.streams[iri].number), ..self.static_origin() }))
    }

    pub fn static_origin(&self) -> Origin {
        Origin { stream: None, document: self.documents.fetch_add(1, Ordering::Relaxed) }
    }

    /// Creates the stream `iri`, or changes the settings that are given. Returns whether it is new.
    pub fn configure_stream(
        &self,
        iri: &str,
        retention: Option<Millis>,
        lateness: Option<Millis>,
    ) -> Result<bool, Error> {
        let registry = self.registry.lock();
        let is_new = !registry.state.streams.contains_key(iri);
        registry.state.check_streams([iri].into_iter(), self.config.max_streams)?;
        let record = Record::Configure {
            stream: iri.to_owned(),
            retention,
            lateness: lateness.or(is_new.then_some(self.config.lateness)),
        };
        let bytes = self.encode(&record);
        self.commit(registry, record, &bytes).map(|_| is_new)
    }

    pub fn remove_stream(&self, name: &str) -> Result<(), Error> {
        let registry = self.registry.lock();
        let iri = registry.state.find_stream(name)?;
        if let Some(user) =
            registry.running.values().find(|query| query.plan.streams().contains(&iri) || query.feeds() == Some(iri))
        {
            return Err(Error::Conflict(format!("the query `{}` uses this stream; remove it first", user.name)));
        }
        let record = Record::DropStream { stream: iri.to_owned() };
        let bytes = self.encode(&record);
        self.commit(registry, record, &bytes).map(drop)
    }

    /// Adds `batches` to the stream `iri`, all or none, and then waits while any reader is too far behind.
    /// If the stream's first triple has no time, `may_follow_wall` makes it follow the wall clock.
    pub fn ingest(&self, iri: &str, batches: Vec<Batch>, may_follow_wall: bool) -> Result<Receipt, Error> {
        let record = Record::Ingest { stream: iri.to_owned(), batches, now: Time::now(), may_follow_wall };
        let bytes = self.encode(&record);
        let registry = self.registry.lock();
        if !registry.state.streams.contains_key(iri) {
            return Err(registry.state.unknown_stream(iri));
        }
        let readers = registry.readers(iri);
        let receipt = self.commit(registry, record, &bytes)?;
        readers.iter().for_each(|query| query.wait_for_room(self.config.backlog));
        Ok(receipt)
    }

    /// Whether an ingest into `iri` would return at once, as far as can be told beforehand.
    pub fn is_prompt(&self, iri: &str) -> bool {
        let has_room = |registry: MutexGuard<'_, Registry>| {
            registry.readers(iri).iter().all(|query| query.backlog() < self.config.backlog / 2)
        };
        self.log.is_none() && self.registry.try_lock().is_some_and(has_room)
    }

    /// Applies a record that needs no check: [`Record::Graph`], [`Record::End`] or [`Record::FollowWall`].
    pub fn submit(&self, record: Record) -> Result<(), Error> {
        let bytes = self.encode(&record);
        self.commit(self.registry.lock(), record, &bytes).map(drop)
    }

    /// The triples of a static graph, where `None` is the default graph.
    pub fn graph(&self, name: &Option<Term>) -> Option<state::Graph> {
        self.registry.lock().state.graphs.get(name).cloned()
    }

    pub fn graph_sizes(&self) -> Vec<(Option<Term>, usize)> {
        self.registry.lock().state.graphs.iter().map(|(name, triples)| (name.clone(), triples.len())).collect()
    }

    /// Refuses further writes, and ends the queries' threads. Whatever was acknowledged is on disk already.
    pub fn close(&self) {
        let queries: Vec<Arc<Query>> = {
            let registry = self.registry.lock();
            self.closing.store(true, Ordering::Relaxed);
            registry.running.values().cloned().collect()
        };
        queries.iter().for_each(|query| query.end());
        queries.iter().for_each(|query| query.join());
    }
}
