//! The events that wait to be sent out by a sink, such as a webhook. Each sink has a queue of them, its *spool*.
//!
//! ```text
//! query ─▶ spooler ─▶ Record ─▶ spool ─▶ sink ─▶ peer
//!                        ▲                 │
//!                        └─── delivered ───┘
//! ```
//!
//! A spool is part of the state, so it is logged and is in snapshots. An event is sent only once it is on disk, which
//! is why its text and its number never change.
//!
//! After a restart a query does the work in the log again, and so makes events that its spool has had already. The
//! spool knows the position of the last record that it has the events of, and its spooler is attached to the query
//! just after that record's work.
//!
//! A full spool keeps what it has and takes no more. Once that has been delivered, it starts again with a snapshot
//! of the answer, as it does when its query is replaced.

mod spooler;
mod state;

use std::sync::Arc;
use std::time::Duration;

use super::lock::Part;
use super::registry::Registry;
use super::{Coordinator, Error, Query, Record};
use spooler::Spooler;
pub(super) use state::{Link, Spool};
pub(crate) use state::{SpoolChange, Spooled};

/// The most events that a sink is handed at once.
const HANDFUL: usize = 1024;

/// What a sink needs of the coordinator.
pub(crate) struct SpoolSettings {
    pub sink: String,
    pub query: String,
    pub limit: usize,
}

/// An event that is ready to be sent.
pub(crate) struct Outgoing {
    /// Counts the spool's events from 1.
    pub number: u64,
    /// No other event has it, and it stays the same across restarts.
    pub id: String,
    pub event: Arc<Spooled>,
}

#[derive(Default)]
pub(crate) struct SpoolInfo {
    pub delivered: u64,
    /// The events that wait, and the bytes that count against the limit.
    pub events: usize,
    pub bytes: usize,
    pub overflows: u64,
    /// Whether events have been left out, and the snapshot that makes up for them has yet to be delivered.
    pub is_behind: bool,
}

impl Coordinator {
    /// Makes the spools exactly those that are `wanted`. One that is there already keeps its events.
    pub fn set_spools(&self, wanted: &[SpoolSettings]) -> Result<(), Error> {
        let mut registry = self.registry.lock(Part::Everything);
        let mut changes = Vec::new();
        for (sink, spool) in &registry.state.spools {
            if wanted.iter().all(|settings| settings.sink != *sink) {
                tracing::warn!(sink, "no longer configured, so its {} unsent events are dropped", spool.events.len());
                changes.push((sink.clone(), SpoolChange::Close));
            }
        }
        for SpoolSettings { sink, query, limit } in wanted {
            if registry.state.spools.get(sink).is_none_or(|spool| spool.query != *query || spool.limit != *limit) {
                let change = SpoolChange::Open { query: query.clone(), limit: *limit, epoch: fastrand::u64(..) };
                changes.push((sink.clone(), change));
            }
        }
        for (sink, change) in changes {
            let record = Record::Spool { sink, change };
            let position = self.write(&registry, &self.encode(&record))?;
            self.apply(&mut registry, position, record);
        }
        for query in registry.threads.values() {
            self.start_spools(&registry, query);
        }
        drop(registry);
        self.sync()
    }

    /// Has the spools that are meant for `query`, and don't follow it yet, start after the work that it has been sent.
    pub(super) fn start_spools(&self, registry: &Registry, query: &Query) {
        for (sink, spool) in registry.state.spools.iter().filter(|(_, spool)| spool.query == query.name) {
            if spool.link != Link::Following(query.id) {
                self.start_spool(sink, spool, query);
            }
        }
    }

    fn start_spool(&self, sink: &str, spool: &Spool, query: &Query) {
        if spool.link != Link::Overflowed {
            let spooler = Spooler::new(self, sink, query);
            // If this fails, `outgoing` tries again, and has someone to tell.
            query.call(|evaluation| spooler.start(evaluation, |_| {}));
        }
    }

    /// After a restart, hands `query` its work from the log as far as each of its spools had come, and attaches the
    /// spool there.
    pub(super) fn resume_spools(&self, registry: &mut Registry, query: &Query) {
        let state = &mut registry.state;
        let Some(registration) = state.queries.get_mut(&query.name) else { return };
        let mut spools: Vec<_> = state.spools.iter().filter(|(_, spool)| spool.query == query.name).collect();
        spools.sort_by_key(|(_, spool)| spool.through);
        for (sink, spool) in spools {
            let through = spool.through.max(query.id);
            let done = registration.outbox.partition_point(|delivery| delivery.position <= through);
            for delivery in registration.outbox.drain(..done) {
                query.send(delivery);
            }
            if spool.link == Link::Following(query.id) {
                let spooler = Spooler::new(self, sink, query);
                query.call(|evaluation| spooler.resume(evaluation));
            } else {
                self.start_spool(sink, spool, query);
            }
        }
    }

    /// The next events for `sink`, which are on disk. If there are none it waits for up to `patience`, and is refused
    /// if none can come.
    pub fn outgoing(&self, sink: &str, patience: Duration) -> Result<Vec<Outgoing>, Error> {
        let mut registry = self.registry.lock(Part::WhatIsThere);
        let absent = || Error::NotFound(format!("there is no sink `{sink}`"));
        let spool = registry.state.spools.get(sink).ok_or_else(absent)?;
        if spool.events.is_empty() {
            let query = registry.query(&spool.query)?.clone();
            if let Some(reason) = query.stop_reason() {
                return Err(Error::Stopped(reason));
            }
            if spool.link != Link::Following(query.id) {
                drop(registry);
                let spooler = Spooler::new(self, sink, &query);
                query.wait(|reply| {
                    query.call(|evaluation| spooler.start(evaluation, move |result| drop(reply.send(result))));
                })??;
                registry = self.registry.lock(Part::WhatIsThere);
            }
        }
        let is_empty = |registry: &mut Registry| {
            registry.state.spools.get(sink).is_some_and(|spool| spool.events.is_empty() && !spool.is_behind)
        };
        self.spool_news.wait_while_for(&mut registry, is_empty, patience);
        let spool = registry.state.spools.get(sink).ok_or_else(absent)?;
        let outgoing = |(number, event): (u64, &Arc<Spooled>)| Outgoing {
            number,
            id: format!("msg_{:016x}_{number}", spool.epoch),
            event: event.clone(),
        };
        let events: Vec<Outgoing> = (spool.delivered + 1..).zip(&spool.events).take(HANDFUL).map(outgoing).collect();
        let is_stuck = events.is_empty() && spool.is_behind;
        drop(registry);
        if is_stuck {
            // The query may be in the middle of a change, which a moment will end.
            std::thread::sleep(patience / 10);
        } else if !events.is_empty() {
            self.make_durable()?;
        }
        Ok(events)
    }

    /// Takes note that the peer of `sink` has taken its events up to the one of this `number`.
    pub fn note_delivered(&self, sink: &str, number: u64) {
        let record = Record::Spool { sink: sink.to_owned(), change: SpoolChange::Deliver { total: number } };
        self.commit_regardless(&mut self.registry.lock(Part::WhatIsThere), record);
    }

    pub fn spool_info(&self, sink: &str) -> SpoolInfo {
        let describe = |spool: &Spool| SpoolInfo {
            delivered: spool.delivered,
            events: spool.events.len(),
            bytes: spool.bytes,
            overflows: spool.overflows,
            is_behind: spool.is_behind,
        };
        self.registry.lock(Part::WhatIsThere).state.spools.get(sink).map(describe).unwrap_or_default()
    }
}
