//! What each record does to the state. It depends on nothing but the two, so a replayed log has the same effect.

use std::sync::Arc;

use super::Record;
use super::delivery::Delivery;
use super::graphs::Difference;
use super::merge::{Merge, Progress};
use super::shape::{Need, Shape};
use super::state::{Registration, State};
use super::stream::{Receipt, Stream};
use crate::batch::{Batch, Op};
use crate::memory::{Charged, Purpose};
use crate::plan::Source;
use crate::time::{Millis, Time};

/// Whether a stream follows the wall clock if `batches` are its first. Empty ones don't decide it.
fn chooses_wall(batches: &[Batch], may_follow_wall: bool) -> Option<bool> {
    let first = batches.iter().flat_map(|batch| &batch.events).next()?;
    Some(may_follow_wall && first.op != Op::Tick && first.time == Time::NONE)
}

impl State {
    /// Applies the record at `position`, and leaves the work that it makes in the queries' outboxes.
    pub fn apply(&mut self, position: u64, record: Record) -> Receipt {
        self.position = position;
        let wall_time = self.wall_time(&record);
        match record {
            Record::Register { name, source, shape, seed, lateness } => {
                self.register(name, source, shape, seed, lateness);
            }
            Record::Unregister { name } => {
                self.queries.remove(&name);
                self.update_needs();
            }
            Record::Stop { query, reason } => self.stop(query, reason),
            Record::Configure { stream, change } => {
                self.change_stream(&stream, |stream| stream.configure(change));
                self.update_needs();
            }
            Record::DropStream { stream } => {
                for query in self.queries.values_mut() {
                    query.merge.remove(&stream);
                }
                self.streams.remove(&stream);
                self.bookmarks.remove(&stream);
            }
            Record::Ingest { stream: iri, batches, may_follow_wall, .. } => {
                let stream = self.stream(&iri, 0);
                stream.follows_wall = stream.follows_wall.or(chooses_wall(&batches, may_follow_wall));
                if let Some(now) = wall_time {
                    self.tick(now);
                }
                return self.ingest(&iri, batches);
            }
            Record::Receive { stream, batches, now, feed, bookmark } => {
                self.bookmarks.entry(stream.clone()).or_default().insert(feed, bookmark);
                return self.apply(position, Record::Ingest { stream, batches, now, may_follow_wall: true });
            }
            Record::Spool { sink, change } => self.change_spool(sink, change),
            Record::Derive { query, through, batch } => {
                if let Some(iri) = self.note_derived(query, through) {
                    return self.ingest(&iri, vec![batch]);
                }
            }
            Record::Tick { now } => self.tick(now),
            Record::FollowWall { stream } => self.stream(&stream, 0).follows_wall = Some(true),
            Record::Idle { stream } => self.change_stream(&stream, |stream| {
                stream.is_idle = true;
                stream.end_change()
            }),
            Record::End { stream } => self.change_stream(&stream, Stream::end),
            Record::Graph { changes } => {
                let differences = self.graphs.compare(changes);
                self.announce(position, &differences);
                self.graphs.apply(differences);
                return Receipt::default();
            }
        }
        self.release();
        Receipt::default()
    }

    /// The time to which `record` will move the streams that follow the wall clock, if it does.
    pub fn wall_time(&self, record: &Record) -> Option<Time> {
        let (iri, choice, now) = match record {
            Record::Tick { now } => return Some(*now),
            Record::Ingest { stream, batches, now, may_follow_wall } => {
                (stream, chooses_wall(batches, *may_follow_wall), now)
            }
            Record::Receive { stream, batches, now, .. } => (stream, chooses_wall(batches, true), now),
            _ => return None,
        };
        let follows_wall = self.streams.get(iri).and_then(|stream| stream.follows_wall).or(choice);
        (follows_wall == Some(true)).then_some(*now)
    }

    /// Does all that the record at `position` does, but for making its `differences` to the static graphs themselves.
    pub fn announce(&mut self, position: u64, differences: &[Difference]) {
        self.position = position;
        let delivery = Delivery { position, ..self.graphs.delivery(differences) };
        for query in self.queries.values_mut().filter(|query| query.is_running()) {
            query.send(delivery.clone());
        }
        self.release();
    }

    /// The stream `iri`. If there is none, it is created with this `lateness`.
    fn stream(&mut self, iri: &str, lateness: Millis) -> &mut Stream {
        if !self.streams.contains_key(iri) {
            let account = self.memory.account(Purpose::Streams);
            self.streams.insert(iri.to_owned(), Stream::new(self.streams_made, lateness, &account));
            self.streams_made += 1;
            for query in self.queries.values_mut().filter(|query| query.is_running() && query.shape.reads(iri)) {
                query.merge.add(iri);
            }
            self.update_needs();
        }
        self.streams.get_mut(iri).expect("it was there, or has just been put there")
    }

    /// Changes a stream, and queues what that releases for its readers.
    fn change_stream(&mut self, iri: &str, change: impl FnOnce(&mut Stream) -> Option<Charged>) {
        if let Some(released) = change(self.stream(iri, 0)) {
            for query in self.queries.values_mut() {
                query.merge.push(iri, &released);
            }
        }
    }

    /// Starts a query from the static data and from what its streams have kept.
    fn register(&mut self, name: String, source: Source, shape: Arc<Shape>, seed: u64, lateness: Millis) {
        for iri in shape.named_streams() {
            self.stream(iri, lateness);
        }
        if let Some(iri) = &shape.output {
            self.stream(iri, 0);
        }
        let mut merge = Merge::new();
        let mut warnings = Vec::new();
        for (iri, stream) in &mut self.streams {
            let Some(need) = shape.need(iri) else { continue };
            merge.add(iri);
            stream.squeeze();
            for charged in stream.history.batches() {
                merge.push(iri, charged);
            }
            // The rest of a change may have been dropped, and must not be waited for then.
            if stream.open_change.is_none() && stream.history.batches().last().is_some_and(|last| last.batch.continues)
            {
                merge.push(iri, &Charged::new(Batch::tick(stream.clock), stream.account()));
            }
            let shortfalls = stream.history.shortfalls(need, stream.clock);
            warnings.extend(shortfalls.into_iter().map(|shortfall| format!("the stream <{iri}> {shortfall}")));
        }
        let mut registration = Registration {
            id: self.position,
            source,
            shape,
            seed,
            merge,
            sent_through: 0,
            derived_through: 0,
            warnings,
            stopped: None,
            is_spooled: self.is_spooled(&name),
            outbox: Vec::new(),
        };
        registration.send(Delivery { position: self.position, ..self.graphs.whole() });
        self.queries.insert(name, registration);
        self.update_needs();
    }

    fn stop(&mut self, id: u64, reason: String) {
        let Some(query) = self.queries.values_mut().find(|query| query.id == id) else { return };
        query.stopped = Some(reason);
        query.merge = Merge::new();
        query.outbox.clear();
        for (iri, stream) in &mut self.streams {
            if query.shape.reads(iri) {
                stream.history.pin();
            }
        }
        self.update_needs();
    }

    /// Takes note that the query `id` has derived all that it will of the records up to `through`. Returns its stream.
    fn note_derived(&mut self, id: u64, through: u64) -> Option<Arc<str>> {
        let (name, query) = self.queries.iter_mut().find(|(_, query)| query.id == id)?;
        query.derived_through = through;
        if query.shape.output.is_some() {
            return query.shape.output.clone();
        }
        // Its shape is unknown, but a query that feeds a stream is named after it.
        let name = name.clone();
        self.find_stream(&name).ok().map(Arc::from)
    }

    pub(super) fn update_needs(&mut self) {
        for (iri, stream) in &mut self.streams {
            let need = |is_running: bool| {
                let queries = self.queries.values().filter(|query| query.is_running() == is_running);
                queries.filter_map(|query| query.shape.need(iri)).reduce(Need::and)
            };
            let (running, stopped) = (need(true).unwrap_or_default(), need(false));
            stream.set_windows(running.and(stopped.unwrap_or_default()));
            if self.keeps_history {
                stream.history.set_needs(running, stopped, stream.clock);
            }
        }
    }

    /// Moves all streams that follow the wall clock together, so that none waits for another.
    fn tick(&mut self, now: Time) {
        for (iri, stream) in &mut self.streams {
            let Some(released) = stream.tick(now) else { continue };
            for query in self.queries.values_mut() {
                query.merge.push(iri, &released);
            }
        }
    }

    fn ingest(&mut self, iri: &str, batches: Vec<Batch>) -> Receipt {
        let readers = self.queries.values().filter(|query| query.merge.reads(iri));
        let late_before = readers.map(|query| query.merge.clock).max().unwrap_or(Time::NONE);
        let mut receipt = Receipt::default();
        for batch in batches {
            self.change_stream(iri, |stream| stream.admit(batch, late_before, &mut receipt));
        }
        self.release();
        let waiting = self.waiting(iri);
        let stream = self.stream(iri, 0);
        receipt.held = receipt.accepted.min(stream.held_of_last(receipt.accepted) + waiting);
        receipt.time = stream.seen.get();
        receipt
    }

    /// The derived streams that may yet get triples for times that have passed, however long they have been silent:
    /// those whose query has work to do, or reads a stream that is not idle or is itself one of these.
    fn awaited_streams(&self) -> Vec<Arc<str>> {
        let mut awaited: Vec<Arc<str>> = Vec::new();
        loop {
            let known = awaited.len();
            for query in self.queries.values().filter(|query| query.is_running()) {
                let Some(output) = query.shape.output.as_ref().filter(|iri| !awaited.contains(iri)) else { continue };
                let is_active = |iri: &Arc<str>| !self.streams[&**iri].is_idle || awaited.contains(iri);
                let has_work = query.owes_triples() || query.merge.has_queued();
                if has_work || query.merge.inputs.iter().any(|input| is_active(&input.stream)) {
                    awaited.push(output.clone());
                }
            }
            if awaited.len() == known {
                return awaited;
            }
        }
    }

    /// Gives each query what its streams' clocks now allow: at most one delivery for each record.
    fn release(&mut self) {
        let any_merges = self.queries.values().any(|query| query.merge.has_several());
        let awaited = if any_merges { self.awaited_streams() } else { Vec::new() };
        let progress = |iri: &str| {
            let stream = &self.streams[iri];
            Progress { clock: stream.clock, holds_back: !stream.is_idle || awaited.iter().any(|other| **other == *iri) }
        };
        for query in self.queries.values_mut() {
            // A query that this record has registered already has its static data waiting.
            let begun = query.outbox.pop_if(|last| last.position == self.position);
            let is_begun = begun.is_some();
            let mut delivery = begun.unwrap_or(Delivery { position: self.position, ..Delivery::default() });
            query.merge.release(progress, &mut delivery);
            if is_begun || !delivery.feeds.is_empty() {
                query.send(delivery);
            }
        }
    }
}
