//! The coordinator holds the streams, the static graphs, and the queries that read them. The command line,
//! the server and the public API are thin users of it.
//!
//! Every change is a [`Record`], and a record's *position* is its number among them all. Under one lock it is checked,
//! logged and applied, and applying is deterministic, so replaying the log rebuilds the same state. Applying only
//! queues work: each query runs on a thread of its own, and a cheap one never waits for a costly one. A record that
//! takes long even so is applied [outside the lock](lock).
//!
//! ```text
//! request ─▶ Record ─▶ log
//!               └────▶ apply: stream ─▶ merge ─▶ Delivery ─▶ inbox ─▶ runner ─▶ sinks
//!                               └▶ history                              └▶ derive ─▶ Record
//! ```

mod apply;
mod bookmarks;
mod checkpoint;
mod commit;
mod contents;
mod delivery;
mod derive;
mod error;
mod graphs;
mod history;
mod inbox;
mod island;
mod lock;
mod merge;
mod one_off;
mod query;
mod record;
mod recovery;
mod registry;
mod runner;
mod shape;
mod slips;
mod spool;
mod squeeze;
mod state;
mod stored;
mod stream;
#[cfg(test)]
mod tests;
mod upkeep;
mod why;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Condvar;

use crate::batch::Batch;
use crate::dataflow::Resources;
use crate::input::Origin;
use crate::limits::{Budget, Size};
use crate::memory::{Memory, batch_bytes};
use crate::plan::{Plan, Source};
use crate::report::{Sink, Stop};
use crate::storage::{Health, Log};
use crate::term::{Dictionary, Term, last_segment};
use crate::time::{Millis, Time};
pub use error::Error;
pub(crate) use graphs::Graph;
use lock::{Lock, Part};
pub(crate) use one_off::Cancel;
pub(crate) use query::{Figures, Query};
pub(crate) use record::{GraphChange, Record, StreamChange};
use registry::Registry;
pub(crate) use registry::name_for;
use shape::Shape;
pub(crate) use slips::is_near;
pub(crate) use spool::{Outgoing, SpoolSettings};
use state::State;
pub use stream::Receipt;
pub(crate) use stream::StreamInfo;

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
    /// The budget of all queries, streams, graphs and requests together.
    pub max_memory: Size,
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
            max_memory: Size::UNLIMITED,
            max_queries: usize::MAX,
            max_streams: usize::MAX,
        }
    }
}

impl Config {
    /// Sets the whole budget, which no one query's can then exceed.
    pub fn limit_memory(&mut self, most: Size) {
        self.max_memory = most;
        self.resources.budget.memory = self.resources.budget.memory.min(most);
    }
}

pub(crate) struct Coordinator {
    pub config: Config,
    pub dictionary: Dictionary,
    pub memory: Arc<Memory>,
    registry: Lock,
    /// Goes with the registry's lock, and says that a spool has more events.
    spool_news: Condvar,
    log: Option<Log>,
    /// The position of the last record that an earlier process wrote.
    opened_at: u64,
    checkpoints: checkpoint::Checkpoints,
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
        let state = State::new(Memory::new(config.max_memory), config.keeps_history);
        let coordinator = Coordinator::assemble(config, state, None);
        coordinator.start_upkeep();
        coordinator
    }

    fn assemble(config: Config, state: State, log: Option<Log>) -> Arc<Coordinator> {
        // Blank nodes of documents outlive a restart, so their numbers may not start again.
        let documents = AtomicU64::new(if log.is_some() { Time::now().0 as u64 * 1000 } else { 0 });
        Arc::new_cyclic(|this| Coordinator {
            config,
            dictionary: Dictionary::default(),
            memory: state.memory.clone(),
            opened_at: state.position,
            registry: Lock::new(Registry::new(state)),
            spool_news: Condvar::new(),
            log,
            checkpoints: Default::default(),
            documents,
            closing: AtomicBool::new(false),
            this: this.clone(),
        })
    }

    /// How the state directory is doing, if there is one.
    pub fn storage_health(&self) -> Option<Health> {
        self.log.as_ref().map(Log::health)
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
        let name = name_for(name, &plan, &source)?;
        let shape = Arc::new(Shape::of(&plan));
        let mut registry = self.registry.lock(Part::Everything);
        self.log_stops(&mut registry);
        match registry.threads.get(&name).cloned() {
            Some(query)
                if query.source.text == source.text
                    && query.source.options().eq(source.options())
                    && (if_taken == IfTaken::Refuse || query.stop_reason().is_none()) =>
            {
                drop(registry);
                // The request that registered it may still be waiting for the disk.
                self.sync()?;
                return Ok((query, false));
            }
            Some(_) if if_taken == IfTaken::Refuse => {
                return Err(Error::Conflict(format!(
                    "another query is registered as `{name}`; remove it, or replace it with PUT"
                )));
            }
            _ => registry.check_room(&name, &shape, &self.config)?,
        }
        let lateness = self.config.lateness;
        let record = Record::Register { name: name.clone(), source, shape, seed: fastrand::u64(..), lateness };
        let position = self.write(&registry, &self.encode(&record))?;
        self.apply(&mut registry, position, record);
        let query = Query::start(&name, &registry.state.queries[&name], plan, self);
        if let Some(sink) = sink {
            query.attach(sink);
        }
        self.attach_deriver(&query);
        let replaced = registry.threads.insert(name, query.clone());
        if let Some(replaced) = &replaced {
            replaced.stop(Stop("the query was replaced".into()));
        }
        registry.dispatch();
        self.start_spools(&registry, &query);
        drop(registry);
        self.sync()?;
        Ok((query, replaced.is_none()))
    }

    /// What is worth knowing about a query beside the others: its own warnings, and what it may be missing.
    pub fn warnings(&self, query: &Query) -> Vec<String> {
        let state = &self.registry.lock(Part::Everything).state;
        let plan = &query.plan;
        let mut warnings = plan.warnings.clone();
        for graph in plan.from.iter().chain(plan.from_named.iter().flatten()) {
            if !state.graphs.by_name.contains_key(&Some(graph.clone())) {
                warnings.push(format!(
                    "the graph {graph} is not loaded, and is never fetched: load it with --data IRI=FILE or at /graphs"
                ));
            }
        }
        for iri in query.streams() {
            let twin = last_segment(iri);
            if twin != iri && state.streams.contains_key(twin) {
                warnings.push(format!("this query reads the stream <{iri}>, which is not the stream `{twin}`"));
            }
        }
        warnings.extend(slips::find(state, plan));
        warnings.extend(query.status.figures.lock().misses.warnings());
        if let Some(registration) = state.queries.get(&query.name).filter(|registration| registration.id == query.id) {
            warnings.extend(registration.warnings.iter().cloned());
        }
        warnings
    }

    pub fn unregister(&self, name: &str) -> Result<(), Error> {
        let registry = self.registry.lock(Part::Everything);
        let record = Record::Unregister { name: registry.query(name)?.name.clone() };
        let bytes = self.encode(&record);
        self.commit(registry, record, bytes)?;
        Ok(())
    }

    pub fn query(&self, name: &str) -> Result<Arc<Query>, Error> {
        self.registry.lock(Part::WhatIsThere).query(name).cloned()
    }

    pub fn queries(&self) -> Vec<Arc<Query>> {
        self.registry.lock(Part::WhatIsThere).threads.values().cloned().collect()
    }

    /// The queries whose streams feed `query`, directly or not, each before those that it feeds.
    pub fn upstream(&self, query: &Query) -> Vec<Arc<Query>> {
        let registry = self.registry.lock(Part::Everything);
        registry.state.upstream(&query.shape).into_iter().map(|name| registry.threads[name].clone()).collect()
    }

    /// The stream whose IRI, or else whose last segment, is `name`.
    pub fn stream(&self, name: &str) -> Result<StreamInfo, Error> {
        self.with_stream(name, |state, iri| state.describe(iri))
    }

    /// Finds a stream as [`Coordinator::stream`] does, and looks at it beside all that have the same last segment.
    fn with_stream<T>(&self, name: &str, look: impl Fn(&State, &str) -> T) -> Result<T, Error> {
        let find = |part| {
            let state = &self.registry.lock(part).state;
            state.find_stream(name).map(|iri| look(state, iri))
        };
        // A refusal lists the streams.
        find(Part::Stream(name)).or_else(|_| find(Part::Everything))
    }

    pub fn streams(&self) -> Vec<StreamInfo> {
        let state = &self.registry.lock(Part::Everything).state;
        state.streams.keys().map(|iri| state.describe(iri)).collect()
    }

    /// Finds a stream as [`Coordinator::stream`] does. Returns its IRI, and the origin of one more input to it.
    pub fn open_input(&self, name: &str) -> Result<(String, Origin), Error> {
        self.with_stream(name, |state, iri| {
            (iri.to_owned(), Origin { stream: Some(state.streams[iri].number), ..self.static_origin() })
        })
    }

    pub fn static_origin(&self) -> Origin {
        Origin { stream: None, document: self.documents.fetch_add(1, Ordering::Relaxed) }
    }

    /// Creates the stream `iri` if need be, and changes its settings. Returns whether it is new.
    pub fn change_stream(&self, iri: &str, mut change: StreamChange) -> Result<bool, Error> {
        let registry = self.registry.lock(Part::Everything);
        let is_new = !registry.state.streams.contains_key(iri);
        registry.state.check_streams([iri].into_iter(), self.config.max_streams)?;
        if is_new {
            change.lateness.get_or_insert(self.config.lateness);
        }
        let record = Record::Configure { stream: iri.to_owned(), change };
        let bytes = self.encode(&record);
        self.commit(registry, record, bytes)?;
        Ok(is_new)
    }

    pub fn remove_stream(&self, name: &str) -> Result<(), Error> {
        let registry = self.registry.lock(Part::Everything);
        let iri = registry.state.find_stream(name)?;
        let uses_it =
            |query: &&Arc<Query>| query.streams().contains(&iri) || query.shape.output.as_deref() == Some(iri);
        if let Some(user) = registry.threads.values().find(uses_it) {
            return Err(Error::Conflict(format!("the query `{}` uses this stream; remove it first", user.name)));
        }
        let record = Record::DropStream { stream: iri.to_owned() };
        let bytes = self.encode(&record);
        self.commit(registry, record, bytes)?;
        Ok(())
    }

    /// A query that reads the stream `iri`, and is so far behind that writers should wait for its [`Query::room`].
    pub fn laggard(&self, iri: &str) -> Option<Arc<Query>> {
        self.registry.lock(Part::WhatIsThere).laggard(iri).cloned()
    }

    /// Blocks while any reader of the stream `iri` is too far behind, and then does [`Coordinator::ingest_now`].
    pub fn ingest(&self, iri: &str, batches: Vec<Batch>, may_follow_wall: bool) -> Result<Receipt, Error> {
        while let Some(query) = self.laggard(iri) {
            query.status.inbox.wait_for_room(Duration::MAX);
        }
        self.ingest_now(iri, batches, may_follow_wall)
    }

    /// Adds `batches` to the stream `iri`, all or none.
    /// If the stream's first triple has no time, `may_follow_wall` makes it follow the wall clock.
    pub fn ingest_now(&self, iri: &str, batches: Vec<Batch>, may_follow_wall: bool) -> Result<Receipt, Error> {
        let wanted = self.room_for(&batches);
        let record = Record::Ingest { stream: iri.to_owned(), batches, now: Time::now(), may_follow_wall };
        let bytes = self.encode(&record);
        let mut registry = self.registry.lock(Part::Write(iri, &record));
        self.log_stops(&mut registry);
        let stream = registry.state.streams.get(iri).ok_or_else(|| registry.state.unknown_stream(iri))?;
        if let (Record::Ingest { batches, .. }, Some(wanted)) = (&record, wanted) {
            stream.check_room(batches, wanted).map_err(Error::Limit)?;
        }
        self.commit(registry, record, bytes)
    }

    /// The bytes that `batches` take of the memory budget, if there is one.
    fn room_for(&self, batches: &[Batch]) -> Option<usize> {
        (self.memory.limit != Size::UNLIMITED).then(|| batches.iter().map(batch_bytes).sum())
    }

    /// Whether [`Coordinator::ingest_now`] would return at once, as far as can be told beforehand.
    pub fn is_prompt(&self) -> bool {
        self.log.is_none() && !self.registry.is_locked()
    }

    /// Applies a record that names nothing that could be missing: [`Record::End`] or [`Record::FollowWall`].
    pub fn submit(&self, record: Record) -> Result<(), Error> {
        let bytes = self.encode(&record);
        self.commit(self.registry.lock(Part::Everything), record, bytes)?;
        Ok(())
    }

    /// A static graph, where `None` is the default graph.
    pub fn graph(&self, name: &Option<Term>) -> Option<Arc<Graph>> {
        self.registry.lock(Part::Everything).state.graphs.by_name.get(name).cloned()
    }

    pub fn graph_sizes(&self) -> Vec<(Option<Term>, usize)> {
        let graphs = &self.registry.lock(Part::Everything).state.graphs;
        graphs.by_name.iter().map(|(name, graph)| (name.clone(), graph.triples.len())).collect()
    }

    /// Refuses further writes, and tells the queries' threads to end. Whatever was acknowledged is on disk already.
    pub fn begin_closing(&self) {
        let mut registry = self.registry.lock(Part::Everything);
        self.log_stops(&mut registry);
        self.closing.store(true, Ordering::Relaxed);
        for query in registry.threads.values() {
            query.end();
        }
    }

    /// The same, and waits until the threads have ended.
    pub fn close(&self) {
        self.begin_closing();
        for query in self.queries() {
            query.join();
        }
    }
}
