//! Rebuilds the state from a snapshot and the log after it.
//!
//! The whole log is replayed before any query runs: each query's work only piles up in its outbox. So a query that
//! was later removed, replaced or stopped is never run again, nor even compiled.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hashbrown::HashMap;

use super::graphs::Graphs;
use super::lock::Part;
use super::registry::Registry;
use super::shape::Shape;
use super::state::State;
use super::{Config, Coordinator, Query, Record, stored};
use crate::batch::Batch;
use crate::dataflow::Saved;
use crate::memory::Memory;
use crate::plan::{Plan, Source};
use crate::storage::format::{self, v2};
use crate::storage::{Contents, Log};
use crate::time::Time;

/// What a query starts from, before the work in its outbox.
pub(super) struct Base {
    pub evaluated: Saved,
    /// The static graphs when it was saved.
    pub graphs: Graphs,
}

pub(super) struct Replayed {
    pub state: State,
    /// By the queries' ids. A query with none starts from nothing.
    pub bases: HashMap<u64, Base>,
    /// Whether anything had an earlier format.
    pub was_upgraded: bool,
}

/// The state after the record at position `until`, or after the last if there are fewer.
pub(super) fn replay(contents: &Contents, until: u64, memory: Arc<Memory>) -> io::Result<Replayed> {
    let planner = |source: &v2::Source| {
        let plan = stored::source(source).ok().and_then(|source| Plan::compile(&source).ok());
        (&plan.map_or_else(Shape::unknown, |plan| Shape::of(&plan))).into()
    };
    let mut replayed = Replayed { state: State::new(memory, true), bases: HashMap::new(), was_upgraded: false };
    if let Some(payload) = contents.snapshot() {
        replayed.was_upgraded = !format::is_current(payload);
        stored::load(v2::Snapshot::decode(payload, &planner)?, &mut replayed)?;
    }
    for (position, payload) in contents.records() {
        if position > replayed.state.position && position <= until {
            let record = v2::Record::decode(payload, &planner)?.try_into()?;
            if !format::is_current(payload) {
                replayed.was_upgraded = true;
                count_as_format_1(&record, &mut replayed.state);
            }
            replayed.state.apply(position, record);
        }
    }
    Ok(replayed)
}

/// A new query of format 1 started from a history with no repeats. If `record` registers one with a window that counts
/// insertions, it must do so again, or the window would hold other triples than before.
fn count_as_format_1(record: &Record, state: &mut State) {
    let Record::Register { shape, .. } = record else { return };
    for (iri, stream) in &mut state.streams {
        if shape.need(iri).is_some_and(|need| need.insertions > 0) {
            let account = stream.account().clone();
            stream.history.squeeze_out_repeats(stream.clock, &account);
        }
    }
}

/// Stands in for the plan of a stored query that this release refuses, so that it can still be shown and replaced.
fn empty_plan() -> io::Result<Plan> {
    Plan::compile(&Source { text: "SELECT * {}".into(), ..Source::default() }).map_err(io::Error::other)
}

impl Coordinator {
    /// A coordinator that keeps its state in `directory`, and starts from what is there.
    pub fn open(config: Config, directory: &Path) -> io::Result<Arc<Coordinator>> {
        let (log, contents) = Log::open(directory)?;
        let Replayed { state, mut bases, was_upgraded } = replay(&contents, u64::MAX, Memory::new(config.max_memory))?;
        drop(contents);
        log.adopt()?;
        let coordinator = Coordinator::assemble(config, state, Some(log));

        // Queries that feed streams wait for this lock, and so add nothing until all have been started.
        let mut registry = coordinator.registry.lock(Part::Everything);
        for name in registry.state.queries.keys().cloned().collect::<Vec<_>>() {
            let base = bases.remove(&registry.state.queries[&name].id);
            let query = coordinator.resume(&name, base, &registry)?;
            coordinator.resume_spools(&mut registry, &query);
            registry.threads.insert(name, query);
        }
        registry.dispatch();
        coordinator.log_stops(&mut registry);
        // An upload that was in the middle of a change has gone with the last process.
        let streams = registry.state.streams.iter().filter(|(_, stream)| stream.open_change.is_some());
        for stream in streams.map(|(iri, _)| iri.clone()).collect::<Vec<_>>() {
            let batches = vec![Batch::default()];
            let record = Record::Ingest { stream, batches, now: Time::now(), may_follow_wall: false };
            coordinator.commit_regardless(&mut registry, record);
        }
        drop(registry);

        if was_upgraded {
            // Upgrading gives each query a new seed, which only a snapshot keeps.
            coordinator.checkpoints.demand();
        }
        coordinator.start_upkeep();
        Ok(coordinator)
    }

    /// Starts a stored query again.
    fn resume(&self, name: &str, base: Option<Base>, registry: &Registry) -> io::Result<Arc<Query>> {
        let registration = &registry.state.queries[name];
        let plan = match Plan::compile(&registration.source) {
            Ok(plan) => plan,
            Err(fault) => {
                let reason = format!("this release can't compile the stored query: {fault}");
                tracing::warn!(query = name, "stopped: {reason}");
                let mut stopped = registration.clone();
                stopped.stopped.get_or_insert(reason);
                return Ok(Query::start(name, &stopped, Arc::new(empty_plan()?), self));
            }
        };
        let query = Query::start(name, registration, Arc::new(plan), self);
        if let Some(Base { evaluated, graphs }) = base {
            if evaluated.windows.clock != Time::NONE {
                query.status.first_time.get_or_init(|| evaluated.windows.clock);
            }
            query.call(move |evaluation| evaluation.resume(graphs.whole().feeds, evaluated));
        }
        self.attach_deriver(&query);
        Ok(query)
    }

    /// Whether some query has yet to take in work from before the restart.
    pub(super) fn is_recovering(&self, registry: &Registry) -> bool {
        let is_behind = |query: &Arc<Query>| query.backlog() > 0 && query.position() < self.opened_at;
        registry.threads.values().any(|query| query.id <= self.opened_at && is_behind(query))
    }
}
