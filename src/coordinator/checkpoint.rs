//! Snapshots, which let old log segments go.
//!
//! No operator is saved. A snapshot has the state at one position, and for each query its windows and the little
//! else from which recovery evaluates it afresh. Each query is asked for those, and answers when it comes to that
//! position in its input, so no writer waits.
//!
//! A busy query may not get there soon. The snapshot then has the query as it was last saved, and all the work that it
//! has been given since. That work is not kept in memory for the purpose: it is found by replaying the log.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::graphs::Graphs;
use super::lock::Part;
use super::recovery::{Base, replay};
use super::state::State;
use super::{Coordinator, Query, stored};
use crate::dataflow::Saved;
use crate::limits::Size;
use crate::memory::{Memory, Purpose};
use crate::storage::{Log, Trouble};

/// A snapshot is due when the log has grown by this much, and by as much as the last snapshot.
const LEAST_LOG: u64 = 1 << 20;
/// How long to wait for the queries: this, and as long again for every so many bytes of the last snapshot,
/// since going on without a query takes time in proportion to those.
const PATIENCE: Duration = Duration::from_secs(1);
const BYTES_PER_PATIENCE: u64 = 16 << 20;
/// The pause after an attempt that has failed, or has not been enough to make the disk take writes.
const PAUSE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Checkpoints {
    is_busy: AtomicBool,
    is_demanded: AtomicBool,
    /// By the queries' ids, the requests that earlier snapshots have given up waiting for.
    overdue: Mutex<HashMap<u64, Request>>,
}

impl Checkpoints {
    /// Makes a snapshot due, however short the log.
    pub fn demand(&self) {
        self.is_demanded.store(true, Ordering::Relaxed);
    }
}

/// A query has been asked to save itself as it is after the record at `position`.
struct Request {
    position: u64,
    graphs: Graphs,
    /// Whether it has come to that position, after which the answer is not far off.
    is_begun: Arc<AtomicBool>,
    answer: mpsc::Receiver<Saved>,
}

/// A query as it was after the record at `position`.
struct Answer {
    position: u64,
    base: Base,
}

impl Request {
    fn send(query: &Query, state: &State) -> Request {
        let (reply, answer) = mpsc::channel();
        let is_begun = Arc::new(AtomicBool::new(false));
        let request = Request { position: state.position, graphs: state.graphs.clone(), is_begun, answer };
        let is_begun = request.is_begun.clone();
        query.call(move |evaluation| {
            is_begun.store(true, Ordering::Relaxed);
            evaluation.save(move |saved| {
                // The snapshot may have failed meanwhile.
                let _ = reply.send(saved);
            })
        });
        request
    }

    fn wait(&self, deadline: Instant) -> Option<Answer> {
        let evaluated = match self.answer.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(evaluated) => evaluated,
            Err(_) if self.is_begun.load(Ordering::Relaxed) => self.answer.recv().ok()?,
            Err(_) => return None,
        };
        Some(Answer { position: self.position, base: Base { evaluated, graphs: self.graphs.clone() } })
    }
}

impl Coordinator {
    pub(super) fn checkpoint_if_due(&self) {
        let (Some(health), Some(coordinator)) = (self.storage_health(), self.this.upgrade()) else { return };
        let is_due = match health.trouble {
            Some(Trouble::Broken(_)) => false,
            // Dead segments may be what has filled the disk.
            Some(Trouble::Refusing(_)) => true,
            None => {
                health.log_bytes > LEAST_LOG.max(health.snapshot_bytes)
                    || health.snapshot_failure.is_some()
                    || self.checkpoints.is_demanded.load(Ordering::Relaxed)
            }
        };
        if !is_due || self.checkpoints.is_busy.swap(true, Ordering::Acquire) {
            return;
        }
        let work = move || {
            let Some(log) = &coordinator.log else { return };
            coordinator.checkpoints.is_demanded.store(false, Ordering::Relaxed);
            let result = coordinator.checkpoint(log);
            if let Err(cause) = &result {
                log.note_failed_snapshot(cause);
            }
            if result.is_err() || log.health().trouble.is_some() {
                std::thread::sleep(PAUSE);
            }
            coordinator.checkpoints.is_busy.store(false, Ordering::Release);
        };
        if std::thread::Builder::new().name("snapshot".into()).spawn(work).is_err() {
            self.checkpoints.is_busy.store(false, Ordering::Release);
        }
    }

    fn checkpoint(&self, log: &Log) -> io::Result<()> {
        // This leaves little for the sync that writers must wait for, when the segment is closed.
        log.sync()?;
        let mut requests = self.checkpoints.overdue.lock();
        let mut saved: HashMap<u64, Answer> = HashMap::new();
        requests.retain(|&id, request| {
            saved.extend(request.wait(Instant::now()).map(|late| (id, late)));
            !saved.contains_key(&id)
        });

        let registry = self.registry.lock(Part::Everything);
        let segment = log.rotate()?;
        let mut state = registry.state.clone();
        requests.retain(|&id, _| state.queries.values().any(|query| query.id == id && query.is_running()));
        for (registration, query) in state.queries.values().zip(registry.threads.values()) {
            // Half of a change can't be saved.
            if registration.is_running() && registration.merge.open_change.is_none() {
                requests.entry(query.id).or_insert_with(|| Request::send(query, &state));
            }
        }
        drop(registry);

        let patience = PATIENCE * (1 + log.health().snapshot_bytes / BYTES_PER_PATIENCE) as u32;
        let deadline = Instant::now() + patience;
        // The copies made here are brief, and should not have writers refused.
        let scratch = Memory::new(Size::UNLIMITED);
        for stream in state.streams.values_mut() {
            stream.history.squeeze(stream.clock, &scratch.account(Purpose::Streams));
        }
        requests.retain(|&id, request| match request.wait(deadline) {
            Some(answer) => {
                saved.insert(id, answer);
                false
            }
            None => true,
        });
        drop(requests);
        if self.closing.load(Ordering::Relaxed) {
            return Ok(());
        }

        let bases = complete(&mut state, saved, log, scratch)?;
        if state.queries.values().any(|query| query.owes_triples() || query.is_spooled) {
            // What they derived or spooled on their way here comes after the snapshot in the log, and will not be made again.
            log.pay()?;
            log.sync()?;
        }
        let position = state.position;
        let snapshot = stored::snapshot(state, bases);
        log.replace_snapshot(segment, position, |out| snapshot.write(out))
    }
}

/// Returns what each query starts from, and puts in its outbox what it must do from there to reach `state`.
fn complete(
    state: &mut State,
    mut saved: HashMap<u64, Answer>,
    log: &Log,
    scratch: Arc<Memory>,
) -> io::Result<HashMap<u64, Base>> {
    let mut bases = HashMap::new();
    let mut behind = Vec::new();
    for (name, query) in state.queries.iter_mut().filter(|(_, query)| query.is_running()) {
        match saved.remove(&query.id) {
            Some(saved) if saved.position == state.position => {
                bases.insert(query.id, saved.base);
            }
            earlier => behind.push((name, query, earlier)),
        }
    }
    if behind.is_empty() {
        return Ok(bases);
    }
    let mut replayed = replay(&log.read()?, state.position, scratch)?;
    for (name, query, earlier) in behind {
        let twin = replayed.state.queries.remove(name).filter(|_| replayed.state.position == state.position);
        query.outbox = twin.ok_or_else(|| io::Error::other("the log doesn't lead to the present state"))?.outbox;
        match earlier {
            Some(Answer { position, base }) => {
                query.outbox.retain(|delivery| delivery.position > position);
                bases.insert(query.id, base);
            }
            None => bases.extend(replayed.bases.remove(&query.id).map(|base| (query.id, base))),
        }
    }
    Ok(bases)
}
