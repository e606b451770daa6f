//! `REGISTER STREAM`: a query's triples, fed back into the coordinator as a stream.
//!
//! They are logged like any others, with the position of the record they came of. When the log is
//! replayed the query makes them again, and that position says which ones the stream already has.

use std::sync::Weak;

use super::{Coordinator, Query, Record};
use crate::batch::{BatchBuilder, Op};
use crate::report::{Event, Rows, Sink, Stop};
use crate::time::Time;
use crate::window::Cause;

struct Deriver {
    coordinator: Weak<Coordinator>,
    query: u64,
    stream: String,
    batch: BatchBuilder,
}

impl Coordinator {
    pub(super) fn deriver(&self, query: &Query) -> Option<Box<dyn Sink>> {
        let stream = query.feeds()?.to_owned();
        Some(Box::new(Deriver {
            coordinator: self.this.clone(),
            query: query.id,
            stream,
            batch: BatchBuilder::default(),
        }))
    }
}

impl Deriver {
    fn push(&mut self, time: Time, op: Op, rows: Rows<'_>) {
        rows.for_each(|cells| {
            let triple =
                std::array::from_fn(|at| cells[at].term().expect("a constructed triple is whole").into_owned());
            self.batch.push(time, op, &triple);
        });
    }
}

impl Sink for Deriver {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        match event {
            Event::Changes { time, cause, added, removed } => {
                // What expires here runs out its own window there.
                if cause != Cause::Expiry {
                    self.push(time, Op::Delete, removed);
                }
                self.push(time, Op::Insert, added);
            }
            Event::Report { time, rows, .. } => self.push(time, Op::Insert, rows),
            Event::Close { .. } | Event::Stopped { .. } => {}
        }
        Ok(())
    }

    fn settled(&mut self, position: u64, clock: Time) -> Result<(), Stop> {
        if clock != Time::NONE {
            self.batch.tick(clock);
        }
        let (batch, Some(coordinator)) = (std::mem::take(&mut self.batch).finish(), self.coordinator.upgrade()) else {
            return Ok(());
        };
        let mut registry = coordinator.registry.lock();
        let is_new =
            registry.state.queries.values().any(|query| query.id == self.query && query.derived_through < position);
        if is_new && !batch.events.is_empty() {
            coordinator
                .commit_regardless(&mut registry, Record::Derive { query: self.query, through: position, batch });
            let readers = registry.readers(&self.stream);
            drop(registry);
            readers.iter().for_each(|reader| reader.wait_for_room(coordinator.config.backlog));
        }
        Ok(())
    }
}
