//! Parts of the state that have nothing to do with each other.
//!
//! An *island* is some streams and all the queries that read or feed them, where none of those queries touches a stream
//! outside it. A record about one island does only this to the others: it may move the wall clock, and it has each
//! query take what is due. That much is the record's *beat*.
//!
//! So an island can be split off to take a long record, while the rest of the state goes on with later ones. The rest
//! gets the long record's beat, and the island afterwards gets the beats that it has missed. Both then are exactly as
//! if the records had been applied one after another, which is how the log is replayed.

use std::collections::BTreeSet;

use super::Record;
use super::shape::Shape;
use super::state::State;
use crate::time::Time;

/// Going through this many bytes of triples takes about as long as a small request does.
const LARGE: usize = 256 << 10;

#[derive(Clone, Copy)]
pub(super) struct Beat {
    position: u64,
    /// [`Time::NONE`] if the record leaves the wall clock alone.
    now: Time,
}

/// The streams and queries of an island, with any that its record is about to create.
#[derive(Default)]
pub(super) struct Members {
    pub streams: BTreeSet<String>,
    pub queries: BTreeSet<String>,
}

impl State {
    /// Whether applying `record` may take long enough to be worth an island.
    pub fn is_long(&self, record: &Record) -> bool {
        let is_large = |iri: &String| self.streams.get(iri).is_some_and(|stream| stream.account().bytes() >= LARGE);
        let is_long_write = |iri: &str, batches| self.streams.get(iri).is_some_and(|stream| stream.is_long(batches));
        match record {
            Record::Ingest { stream, batches, .. } | Record::Receive { stream, batches, .. } => {
                is_long_write(stream, batches)
            }
            Record::Derive { query, batch, .. } => {
                self.output_of(*query).is_some_and(|iri| is_long_write(iri, std::slice::from_ref(batch)))
            }
            Record::Register { .. } if self.graphs.account.bytes() >= LARGE => true,
            _ => self.subject(record).is_some_and(|members| members.streams.iter().any(is_large)),
        }
    }

    /// The stream that the query registered at position `id` feeds.
    fn output_of(&self, id: u64) -> Option<&str> {
        self.queries.values().find(|query| query.id == id)?.shape.output.as_deref()
    }

    /// What `record` is about. There is nothing for one that is always applied to the whole state.
    fn subject(&self, record: &Record) -> Option<Members> {
        let mut members = Members::default();
        match record {
            Record::Register { name, shape, .. } => {
                self.add_streams(shape, &mut members);
                self.add_query(name, &mut members);
            }
            Record::Unregister { name } => self.add_query(name, &mut members),
            Record::Configure { stream, .. }
            | Record::DropStream { stream }
            | Record::Ingest { stream, .. }
            | Record::Receive { stream, .. }
            | Record::End { stream } => {
                members.streams.insert(stream.clone());
            }
            Record::Derive { query, .. } => {
                members.streams.insert(self.output_of(*query)?.to_owned());
            }
            Record::Stop { .. }
            | Record::Tick { .. }
            | Record::FollowWall { .. }
            | Record::Idle { .. }
            | Record::Graph { .. }
            | Record::Spool { .. } => return None,
        }
        Some(members)
    }

    fn add_query(&self, name: &str, members: &mut Members) {
        members.queries.insert(name.to_owned());
        if let Some(query) = self.queries.get(name) {
            self.add_streams(&query.shape, members);
        }
    }

    fn add_streams(&self, shape: &Shape, members: &mut Members) {
        let named = shape.named_streams().into_iter().chain(shape.output.as_deref());
        members.streams.extend(named.map(str::to_owned));
        if shape.reads_every_stream() {
            members.streams.extend(self.streams.keys().cloned());
        }
    }

    /// The smallest island that `record` can be applied to, if any.
    pub fn island_for(&self, record: &Record) -> Option<Members> {
        let mut members = self.subject(record)?;
        loop {
            let known = members.queries.len();
            for (name, query) in &self.queries {
                let touches = |iri: &String| query.shape.reads(iri) || query.shape.output.as_deref() == Some(iri);
                if !members.queries.contains(name) && members.streams.iter().any(touches) {
                    self.add_query(name, &mut members);
                }
            }
            if members.queries.len() == known {
                return Some(members);
            }
        }
    }

    /// Moves an island out. It may read the static graphs, which must not change until it is back.
    pub fn split_off(&mut self, members: &Members) -> State {
        State {
            position: self.position,
            streams: self.streams.extract_if(.., |iri, _| members.streams.contains(iri)).collect(),
            streams_made: self.streams_made,
            graphs: self.graphs.clone(),
            queries: self.queries.extract_if(.., |name, _| members.queries.contains(name)).collect(),
            bookmarks: self.bookmarks.extract_if(.., |iri, _| members.streams.contains(iri)).collect(),
            spools: Default::default(),
            memory: self.memory.clone(),
            keeps_history: self.keeps_history,
        }
    }

    /// Takes an island back. No stream may have been created here while it was away.
    pub fn rejoin(&mut self, mut island: State, missed: &[Beat]) {
        for (name, query) in &mut island.queries {
            query.is_spooled = self.is_spooled(name);
        }
        for &beat in missed {
            island.follow(beat);
        }
        self.streams.extend(island.streams);
        self.streams_made = island.streams_made;
        self.queries.extend(island.queries);
        self.bookmarks.extend(island.bookmarks);
    }

    /// The beat of `record`, which is about to be applied at `position`.
    pub fn beat(&self, position: u64, record: &Record) -> Beat {
        Beat { position, now: self.wall_time(record).unwrap_or(Time::NONE) }
    }

    pub fn follow(&mut self, Beat { position, now }: Beat) {
        self.apply(position, Record::Tick { now });
    }
}
