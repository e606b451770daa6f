//! What the passing of real time calls for. One thread does it all, and turns whatever matters into records.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use hashbrown::HashSet;

use super::lock::{Locked, Part};
use super::registry::Registry;
use super::{Coordinator, Record};
use crate::memory::Purpose;
use crate::report::Stop;
use crate::term::last_segment;
use crate::time::Time;

/// How often the wall clock moves the streams that follow it.
const TICK: Duration = Duration::from_millis(20);
/// How many ticks apart a disk that refuses writes is tried again. The clock then moves only as often.
const RETRY_TICKS: u32 = 25;
/// How many ticks apart the dictionary is swept, so that a quiet coordinator gives terms back too.
const SWEEP_TICKS: u32 = 1500;
/// The clock stands still while the log owes the disk more than this.
const MOST_OWED: u64 = 64 << 20;
/// In a cluster, how long a query must have been stopped before that is logged. If it stopped because a process was
/// lost, this one has exited by then, and the query runs again after the restart.
const CLUSTER_GRACE: Duration = Duration::from_secs(1);

impl Coordinator {
    pub(super) fn start_upkeep(&self) {
        let this = self.this.clone();
        let run = move || {
            for tick in (1..=SWEEP_TICKS).cycle() {
                std::thread::sleep(TICK);
                match this.upgrade() {
                    Some(coordinator) if !coordinator.closing.load(Ordering::Relaxed) => coordinator.keep_up(tick),
                    _ => return,
                }
            }
        };
        std::thread::Builder::new().name("clock".into()).spawn(run).expect("a process can start its first threads");
    }

    fn keep_up(&self, tick: u32) {
        let is_time_to_retry = tick.is_multiple_of(RETRY_TICKS);
        if let Some(log) = self.log.as_ref().filter(|_| is_time_to_retry) {
            log.retry();
        }
        let owed = self.storage_health().map_or(0, |health| health.owed_bytes);
        let mut registry = self.registry.lock(Part::WhatIsThere);
        self.enforce_budget(&registry);
        self.log_stops(&mut registry);
        let may_tick = owed == 0 || (is_time_to_retry && owed < MOST_OWED);
        if may_tick && registry.state.streams.values().any(|stream| stream.is_on_wall_clock()) {
            self.commit_regardless(&mut registry, Record::Tick { now: Time::now() });
        }
        for stream in self.config.idle.map_or_else(Vec::new, |idle| registry.silent_streams(idle)) {
            self.commit_regardless(&mut registry, Record::Idle { stream });
        }
        drop(registry);
        self.checkpoint_if_due();
        if tick == SWEEP_TICKS || self.dictionary.has_grown_heavy() {
            self.dictionary.sweep();
        }
    }

    /// Logs the stops of queries, so that their streams keep no more for them and a restart doesn't run them again.
    pub(super) fn log_stops(&self, registry: &mut Locked<'_>) {
        let grace = if self.config.resources.cluster.is_some() { CLUSTER_GRACE } else { Duration::ZERO };
        let mut stops = Vec::new();
        for (name, query) in &registry.threads {
            if query.stopped_for().is_some_and(|elapsed| elapsed >= grace)
                && registry.state.queries.get(name).is_some_and(|registration| registration.is_running())
            {
                stops.extend(query.stop_reason().map(|reason| Record::Stop { query: query.id, reason }));
            }
        }
        for stop in stops {
            self.commit_regardless(registry, stop);
        }
    }

    /// Stops the largest query if the server is over its memory budget, unless queries are a small part of that.
    fn enforce_budget(&self, registry: &Registry) {
        let memory = &self.memory;
        if memory.lasting() <= memory.ceiling() {
            return;
        }
        // Those that have stopped are about to give their memory back.
        let running = || registry.threads.values().filter(|query| query.stopped_for().is_none());
        let queries: usize = running().map(|query| query.status.charge.bytes()).sum();
        // After a restart the whole log is waiting for the queries at once, which is not their fault.
        let triples = match self.is_recovering(registry) {
            true => 0,
            false => memory.used_for(Purpose::Streams) + memory.used_for(Purpose::Graphs),
        };
        if queries + triples > memory.ceiling()
            && queries > memory.limit.0 - memory.ceiling()
            && let Some(largest) = running().max_by_key(|query| query.status.charge.bytes())
        {
            let reason = memory.exceeded(largest.status.charge.bytes(), queries + triples);
            tracing::warn!(query = largest.name, "stopped: {reason}");
            largest.stop(Stop(reason));
        }
    }
}

impl Registry {
    /// The streams that have been silent for `idle`, and that something may be waiting for.
    pub(super) fn silent_streams(&mut self, idle: Duration) -> Vec<String> {
        let state = &self.state;
        let waiters = state.queries.values().filter(|query| query.merge.has_several() || query.shape.output.is_some());
        let awaited: HashSet<&str> =
            waiters.flat_map(|query| &query.merge.inputs).map(|input| &*input.stream).collect();
        let has_waiting_writer =
            |iri: &str| self.waited_for.iter().any(|name| name == iri || name == last_segment(iri));
        let mut silent = Vec::new();
        let mut held_up = Vec::new();
        for (iri, stream) in &state.streams {
            if stream.is_idle || !(stream.open_change.is_some() || awaited.contains(iri.as_str())) {
                continue;
            }
            if self.laggard(iri).is_some() {
                held_up.push(iri.clone());
            } else if stream.last_heard.elapsed() >= idle && !has_waiting_writer(iri) {
                silent.push(iri.clone());
            }
        }
        drop(awaited);
        // A producer that is made to wait has not fallen silent.
        for iri in held_up {
            self.state.streams.entry(iri).and_modify(|stream| stream.last_heard = Instant::now());
        }
        silent
    }
}
