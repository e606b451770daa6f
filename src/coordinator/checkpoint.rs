//! Snapshots, which let old log segments go, and recovery from a snapshot and the log after it.
//!
//! No operator is saved. A snapshot has each query's windows and its changes since its last report, and
//! recovery evaluates those afresh. Queries add theirs as they reach the snapshot's place in their input,
//! so nothing waits for it.

use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};

use serde::{Deserialize, Serialize};

use super::record::{decode, encode};
use super::state::State;
use super::{Config, Coordinator, Error, Query, Record};
use crate::plan::{Plan, Source};
use crate::report::{Stop, Unreported};
use crate::storage::Log;
use crate::window::SavedWindows;

/// A snapshot is due when the log has grown by this much, and by as much as the last snapshot.
const LEAST_LOG: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
struct Snapshot {
    state: State,
    /// In the order of `state.queries`. For a query that has stopped, the reason.
    queries: Vec<Result<(SavedWindows, Unreported), String>>,
}

#[derive(Default)]
pub(super) struct Schedule {
    busy: AtomicBool,
    last_size: AtomicU64,
}

fn compile(name: &str, source: &Source) -> io::Result<Arc<Plan>> {
    Plan::compile(source)
        .map(Arc::new)
        .map_err(|fault| io::Error::other(format!("its query `{name}` can't be read: {fault}")))
}

impl Coordinator {
    /// A coordinator that keeps its state in `directory`, and starts from what is there.
    pub fn open(config: Config, directory: &Path) -> io::Result<Arc<Coordinator>> {
        let (log, recovered) = Log::open(directory)?;
        let coordinator = Coordinator::assemble(config, Some(log));
        // Queries that feed streams wait for this lock, and so add nothing until the log has been replayed.
        let mut registry = coordinator.registry.lock();
        if let Some(bytes) = recovered.snapshot {
            coordinator.checkpoints.last_size.store(bytes.len() as u64, Ordering::Relaxed);
            let Snapshot { state, queries } = decode(&bytes)?;
            let graphs = state.graph_feeds();
            for ((name, registration), saved) in state.queries.iter().zip(queries) {
                let (source, graphs) = (registration.source.clone(), graphs.clone());
                let query = Query::start(
                    name.clone(),
                    registration.id,
                    source,
                    compile(name, &registration.source)?,
                    &coordinator,
                );
                match saved {
                    Err(reason) => query.stop(Stop(reason)),
                    Ok((windows, unreported)) => query.call(move |evaluation| {
                        evaluation.restore(graphs, &windows)?;
                        evaluation.with_reporter(|reporter| {
                            reporter.restore(unreported);
                            Ok(())
                        })
                    }),
                }
                query.attach(coordinator.deriver(&query).into_iter());
                registry.running.insert(name.clone(), query);
            }
            registry.state = state;
        }
        for (position, bytes) in recovered.records {
            registry.state.position = position;
            match decode(&bytes)? {
                Record::Register { name, source, lateness } => {
                    let plan = compile(&name, &source)?;
                    registry.register(name, source, plan, lateness, None, &coordinator);
                }
                record => drop(registry.apply(record, &coordinator)),
            }
        }
        drop(registry);
        coordinator.start_clock();
        Ok(coordinator)
    }

    pub(super) fn checkpoint_if_due(self: &Arc<Coordinator>) {
        let Schedule { busy, last_size } = &self.checkpoints;
        let is_due =
            self.log.as_ref().is_some_and(|log| log.tail_bytes() > LEAST_LOG.max(last_size.load(Ordering::Relaxed)));
        if is_due && !busy.swap(true, Ordering::Acquire) {
            let coordinator = self.clone();
            let work = move || {
                if let Err(cause) = coordinator.checkpoint() {
                    tracing::warn!("no snapshot was made, so the log keeps growing: {cause}");
                    std::thread::sleep(std::time::Duration::from_secs(5));
                }
                coordinator.checkpoints.busy.store(false, Ordering::Release);
            };
            if std::thread::Builder::new().name("snapshot".into()).spawn(work).is_err() {
                busy.store(false, Ordering::Release);
            }
        }
    }

    fn checkpoint(&self) -> Result<(), Error> {
        let Some(log) = &self.log else { return Ok(()) };
        let registry = self.registry.lock();
        let (segment, mut state) = (log.rotate().map_err(Error::Storage)?, registry.state.clone());
        let ask = |query: &Arc<Query>| {
            let (reply, saved) = mpsc::channel();
            query.call(move |evaluation| {
                let windows = evaluation.windows.save();
                evaluation.with_reporter(move |reporter| {
                    let _ = reply.send((windows, reporter.save()));
                    Ok(())
                })
            });
            (query.clone(), saved)
        };
        let asked: Vec<_> = registry.running.values().map(ask).collect();
        drop(registry);

        state.streams.values_mut().for_each(|stream| stream.history.squeeze(stream.clock, stream.retention));
        let mut queries = Vec::new();
        for (query, saved) in asked {
            queries.push(match saved.recv().map_err(|_| query.failure()) {
                Ok(saved) => Ok(saved),
                Err(Error::Stopped(reason)) => Err(reason),
                Err(_) => return Ok(()),
            });
        }
        if self.closing.load(Ordering::Relaxed) {
            return Ok(());
        }
        // What the queries derived on their way here is in the new segment, and will not be made again.
        self.sync()?;
        let bytes = encode(&Snapshot { state, queries });
        self.checkpoints.last_size.store(bytes.len() as u64, Ordering::Relaxed);
        log.replace_snapshot(segment, &bytes).map_err(Error::Storage)
    }
}
