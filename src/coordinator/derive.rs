//! `REGISTER STREAM`: a query's triples, fed back into the coordinator as a stream.
//!
//! They are logged like any others, with the position of the record they came of. When the log is
//! replayed the query makes them again, and that position says which ones the stream already has.

use std::sync::{Arc, Weak};
use std::time::Duration;

use super::lock::Part;
use super::query::Status;
use super::{Coordinator, Query, Record};
use crate::batch::{self, BatchBuilder, Op, Triple};
use crate::limits::Budget;
use crate::memory::batch_bytes;
use crate::report::{Event, Rows, Sink, Stop};
use crate::time::Time;
use crate::window::Cause;

/// How often a query that waits for its readers looks whether it has been stopped.
const PATIENCE: Duration = Duration::from_millis(50);
/// What a triple takes on its way into the stream: in the batch, in the log's copy of that, and in its bytes.
const TRIPLE_BYTES: usize = 4 * size_of::<batch::Event>();

struct Deriver {
    coordinator: Weak<Coordinator>,
    query: u64,
    status: Arc<Status>,
    budget: Budget,
    stream: Arc<str>,
    batch: BatchBuilder,
    /// How many triples `batch` and `early` have.
    triples: usize,
    /// Changes that a read of the answer brought out before the query had a clock. They wait for its first time,
    /// which is what they would have been stamped with had nobody looked.
    early: Vec<(Op, Triple)>,
}

impl Coordinator {
    /// Connects a query to the stream that it feeds, if there is one.
    pub(super) fn attach_deriver(&self, query: &Query) {
        let Some(stream) = query.shape.output.clone() else { return };
        query.attach(Box::new(Deriver {
            coordinator: self.this.clone(),
            query: query.id,
            status: query.status.clone(),
            budget: self.config.resources.budget,
            stream,
            batch: BatchBuilder::default(),
            triples: 0,
            early: Vec::new(),
        }));
    }
}

impl Deriver {
    fn push(&mut self, time: Time, op: Op, rows: Rows<'_>) -> Result<(), Stop> {
        self.triples += rows.len();
        let bytes = self.triples.saturating_mul(TRIPLE_BYTES);
        if bytes > self.budget.memory.0 {
            return Err(Stop(self.budget.memory_exceeded(bytes)));
        }
        let has_clock = self.stamp_early();
        rows.for_each(|cells| {
            let triple =
                std::array::from_fn(|at| cells[at].term().expect("a constructed triple is whole").into_owned());
            if has_clock {
                self.batch.push(time, op, &triple);
            } else {
                self.early.push((op, triple));
            }
        });
        Ok(())
    }

    /// Passes the early changes on if the query has a clock. Returns whether it has.
    fn stamp_early(&mut self) -> bool {
        let Some(&time) = self.status.first_time.get() else { return false };
        for (op, triple) in self.early.drain(..) {
            self.batch.push(time, op, &triple);
        }
        true
    }
}

impl Sink for Deriver {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        match event {
            Event::Changes { time, cause, added, removed } => {
                // What expires here runs out its own window there.
                if cause != Cause::Expiry {
                    self.push(time, Op::Delete, removed)?;
                }
                self.push(time, Op::Insert, added)
            }
            Event::Report { time, rows, .. } => self.push(time, Op::Insert, rows),
            Event::Close { .. } | Event::Stopped { .. } => Ok(()),
        }
    }

    fn settled(&mut self, position: u64, clock: Time) -> Result<(), Stop> {
        if self.stamp_early() && clock != Time::NONE {
            self.batch.tick(clock);
        }
        let batch = std::mem::take(&mut self.batch).finish();
        self.triples = self.early.len();
        let Some(coordinator) = self.coordinator.upgrade() else { return Ok(()) };
        let bytes = batch_bytes(&batch);
        let record = Record::Derive { query: self.query, through: position, batch };
        let mut registry = coordinator.registry.lock(Part::Write(&self.stream, &record));
        let mut queries = registry.state.queries.values();
        if !queries.any(|query| query.id == self.query && query.is_running() && query.derived_through < position) {
            return Ok(());
        }
        while let Some(reader) = registry.laggard(&self.stream).cloned() {
            drop(registry);
            reader.status.inbox.wait_for_room(PATIENCE);
            self.status.check()?;
            registry = coordinator.registry.lock(Part::Write(&self.stream, &record));
        }
        // There is no client to refuse, so a stream that would take the server over its budget stops its query.
        if let Some(stream) = registry.state.streams.get(&*self.stream) {
            let own = stream.account().bytes() + bytes;
            let used = coordinator.memory.lasting() + bytes;
            let memory = &coordinator.memory;
            if used > memory.ceiling() && !memory.is_light(own) && !coordinator.is_recovering(&registry) {
                return Err(Stop(memory.exceeded(own, used)));
            }
        }
        self.status.check()?;
        coordinator.commit_regardless(&mut registry, record);
        Ok(())
    }
}
