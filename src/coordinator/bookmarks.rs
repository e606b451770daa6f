//! How far each source has read.
//!
//! A *feed* is what a source reads, such as a Kafka topic, and its *bookmark* says where in it to go on. A bookmark
//! is logged in the same record as the triples that came before it, so after a crash both are there or neither is.
//! Its text means something only to the source.

use super::lock::Part;
use super::{Coordinator, Error, Record};
use crate::batch::Batch;
use crate::input::{BadSetting, ReadOptions, ReadSettings};
use crate::term::Prefixes;
use crate::time::Time;

impl Coordinator {
    pub fn bookmark(&self, stream: &str, feed: &str) -> Option<String> {
        self.registry.lock(Part::Stream(stream)).state.bookmarks.get(stream)?.get(feed).cloned()
    }

    /// Adds `batches` to the stream `iri` and moves the bookmark of `feed`, but doesn't wait for the disk.
    ///
    /// A source can't hand a refusal on to anyone, so while memory or the disk is full this asks `should_retry`, which
    /// is expected to pause first.
    pub fn receive(
        &self,
        iri: &str,
        batches: Vec<Batch>,
        feed: &str,
        bookmark: String,
        mut should_retry: impl FnMut(&Error) -> bool,
    ) -> Result<(), Error> {
        let wanted = self.room_for(&batches);
        let record =
            Record::Receive { stream: iri.to_owned(), batches, now: Time::now(), feed: feed.to_owned(), bookmark };
        let bytes = self.encode(&record);
        loop {
            let mut registry = self.registry.lock(Part::Write(iri, &record));
            self.log_stops(&mut registry);
            let stream = registry.state.streams.get(iri).ok_or_else(|| registry.state.unknown_stream(iri))?;
            let room = match (&record, wanted) {
                (Record::Receive { batches, .. }, Some(wanted)) => stream.check_room(batches, wanted),
                _ => Ok(()),
            };
            match room.map_err(Error::Limit).and_then(|()| self.write(&registry, &bytes)) {
                Ok(position) => {
                    self.apply(&mut registry, position, record);
                    registry.dispatch();
                    return Ok(());
                }
                Err(refusal) => {
                    drop(registry);
                    if !should_retry(&refusal) {
                        return Err(refusal);
                    }
                }
            }
        }
    }

    /// Waits until every record so far is on disk, those that a full disk has kept waiting included.
    pub fn make_durable(&self) -> Result<(), Error> {
        if let Some(log) = &self.log {
            log.pay().map_err(Error::Storage)?;
        }
        self.sync()
    }

    /// Waits up to `patience` for the queries of the stream `iri` to have room. Returns whether they have.
    pub fn await_room(&self, iri: &str, patience: std::time::Duration) -> bool {
        let Some(query) = self.laggard(iri) else { return true };
        query.status.inbox.wait_for_room(patience);
        self.laggard(iri).is_none()
    }

    /// Checks `settings` for a stream that has these `readers`, whose prefixes they may use. Where two queries give a
    /// prefix different meanings, the one whose name comes first has its way.
    pub fn read_options(&self, settings: &ReadSettings, readers: &[String]) -> Result<ReadOptions, BadSetting> {
        let queries: Vec<_> = readers.iter().rev().filter_map(|name| self.query(name).ok()).collect();
        let prefixes = Prefixes(queries.iter().flat_map(|query| query.plan.prefixes.0.clone()).collect());
        let mut options = settings.options(&prefixes)?;
        for query in &queries {
            options.add_reader(&query.plan);
        }
        Ok(options)
    }
}
