//! Writes a query's events into a spool, on the query's thread.

use std::io::Write;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use super::state::{Link, Spool, SpoolChange, weight};
use crate::coordinator::lock::Part;
use crate::coordinator::query::Status;
use crate::coordinator::state::State;
use crate::coordinator::{Coordinator, Error, Query, Record};
use crate::dataflow::Evaluation;
use crate::report::{BYTES_PER_EVENT, Event, JsonWriter, ROWS_PER_EVENT, Sink, Stop, Table};
use crate::syntax::Report;
use crate::time::Time;

pub(super) struct Spooler {
    coordinator: Weak<Coordinator>,
    sink: String,
    query: u64,
    query_name: String,
    status: Arc<Status>,
    json: JsonWriter,
    /// The events since the last record that it wrote, and their weight.
    events: Vec<String>,
    bytes: usize,
    /// How many bytes the spool had room for when it last looked.
    room: usize,
    has_overflowed: bool,
    is_gone: bool,
}

impl Spooler {
    pub fn new(coordinator: &Coordinator, sink: &str, query: &Query) -> Spooler {
        Spooler {
            coordinator: coordinator.this.clone(),
            sink: sink.to_owned(),
            query: query.id,
            query_name: query.name.clone(),
            status: query.status.clone(),
            json: JsonWriter::new(&query.plan),
            events: Vec::new(),
            bytes: 0,
            room: 0,
            has_overflowed: false,
            is_gone: false,
        }
    }

    /// Goes on for a spool that has had all the query's events so far.
    pub fn resume(self, evaluation: &mut Evaluation) -> Result<(), Stop> {
        // Starting brought out the rows that the query has before its clock runs, so they must not come out again.
        evaluation.settle(true)?;
        evaluation.with_reporter(|reporter| {
            reporter.attach(Box::new(self));
            Ok(())
        })
    }

    /// Starts the spool from the query's answer as it is now, and tells `done` if that couldn't be had. In the middle
    /// of a change there is no answer, and nothing happens.
    pub fn start(
        self,
        evaluation: &mut Evaluation,
        done: impl FnOnce(Result<(), Error>) + Send + 'static,
    ) -> Result<(), Stop> {
        if evaluation.windows.is_mid_change() {
            done(Ok(()));
            return Ok(());
        }
        let through = self.status.position.load(Ordering::Relaxed);
        evaluation.with_answer(usize::MAX, move |table, reporter| {
            if table.as_ref().is_ok_and(|table| self.log_start(table, through)) {
                reporter.attach(Box::new(self));
            }
            done(table.map(|_| ()).map_err(Error::Limit));
        })
    }

    /// Its spool, unless that has been closed or given to another query.
    fn spool<'s>(&self, state: &'s State) -> Option<&'s Spool> {
        let spool = state.spools.get(&self.sink).filter(|spool| spool.query == self.query_name)?;
        state.queries.get(&spool.query).is_some_and(|query| query.id == self.query).then_some(spool)
    }

    /// Returns whether the spool was still waiting to be started.
    fn log_start(&self, table: &Table, through: u64) -> bool {
        let Some(coordinator) = self.coordinator.upgrade() else { return false };
        let mut snapshot = self.snapshot(table);
        let mut registry = coordinator.registry.lock(Part::Query(&self.query_name));
        let Some(spool) = self.spool(&registry.state) else { return false };
        match spool.link {
            Link::Following(query) if query == self.query => return false,
            Link::Overflowed if !spool.events.is_empty() => return false,
            // A receiver that has heard nothing yet has no rows to clear.
            Link::Unstarted if table.total == 0 || table.plan.header.report != Report::Changes => snapshot.clear(),
            _ => {}
        }
        let change = SpoolChange::Start { query: self.query, through, snapshot };
        coordinator.commit_regardless(&mut registry, Record::Spool { sink: self.sink.clone(), change });
        coordinator.spool_news.notify_all();
        true
    }

    fn snapshot(&self, table: &Table) -> Vec<String> {
        let mut parts = Vec::new();
        let mut rest = table.rows();
        loop {
            let part = rest.first_within(ROWS_PER_EVENT, BYTES_PER_EVENT);
            rest = rest.slice(part.len()..rest.len());
            let is_first = parts.is_empty();
            let is_last = rest.len() == 0;
            parts.push(self.text("snapshot", |out| self.json.snapshot(out, table.time, part, is_first, is_last)));
            if is_last {
                return parts;
            }
        }
    }

    /// An event's JSON, of which `fields` writes all but `query` and `event`.
    fn text(&self, name: &str, fields: impl FnOnce(&mut Vec<u8>)) -> String {
        let mut out = Vec::new();
        let query = serde_json::Value::from(self.query_name.as_str());
        write!(out, r#"{{"query":{query},"event":"{name}","#).expect("writing to memory can't fail");
        fields(&mut out);
        out.push(b'}');
        out.shrink_to_fit();
        String::from_utf8(out).expect("terms are UTF-8")
    }

    /// Whether the spool has room for `more` bytes, after the events that are on their way to it.
    fn has_room(&mut self, more: usize) -> bool {
        if self.bytes + more > self.room
            && let Some(coordinator) = self.coordinator.upgrade()
        {
            let registry = coordinator.registry.lock(Part::Query(&self.query_name));
            self.room = self.spool(&registry.state).map_or(0, |spool| spool.limit.saturating_sub(spool.bytes));
        }
        self.bytes + more <= self.room
    }
}

impl Sink for Spooler {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        match event {
            _ if self.has_overflowed || self.is_gone => return Ok(()),
            Event::Changes { .. } => {}
            // A report is never split, and may be too large even to be written.
            Event::Report { rows, .. } => self.has_overflowed = !self.has_room(rows.text_bytes(usize::MAX) / 2),
            Event::Close { .. } | Event::Stopped { .. } => return Ok(()),
        }
        let mut parts = event.parts();
        while !self.has_overflowed
            && let Some(part) = parts.next()
        {
            let text = self.text(part.name(), |out| self.json.fields(out, part));
            self.has_overflowed = !self.has_room(weight(text.len()));
            if !self.has_overflowed {
                self.bytes += weight(text.len());
                self.events.push(text);
            }
        }
        Ok(())
    }

    fn missed_report(&mut self, _reason: &Stop) -> Result<(), Stop> {
        self.has_overflowed = true;
        Ok(())
    }

    fn settled(&mut self, position: u64, _clock: Time) -> Result<(), Stop> {
        // In the middle of a change, which events are out depends on how the query happened to cut its work.
        let has_news = !self.events.is_empty() || self.has_overflowed;
        if self.is_gone || !has_news || self.status.is_mid_change.load(Ordering::Relaxed) {
            return Ok(());
        }
        let Some(coordinator) = self.coordinator.upgrade() else { return Ok(()) };
        let events = std::mem::take(&mut self.events);
        self.bytes = 0;
        self.room = 0;
        let mut registry = coordinator.registry.lock(Part::Query(&self.query_name));
        let spool = registry.state.spools.get(&self.sink);
        if spool.is_none_or(|spool| spool.query != self.query_name || spool.link != Link::Following(self.query)) {
            self.is_gone = true;
            return Ok(());
        }
        self.is_gone = self.has_overflowed;
        let change =
            SpoolChange::Append { query: self.query, through: position, events, overflows: self.has_overflowed };
        coordinator.commit_regardless(&mut registry, Record::Spool { sink: self.sink.clone(), change });
        drop(registry);
        coordinator.spool_news.notify_all();
        if self.has_overflowed {
            tracing::warn!(sink = self.sink, "over its max-backlog, so a snapshot will stand in for further events");
        }
        Ok(())
    }

    fn is_gone(&self) -> bool {
        self.is_gone
    }
}
