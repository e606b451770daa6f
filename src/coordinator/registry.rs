//! The state and the running queries together, and how each record changes them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::history::Need;
use super::merge::Merge;
use super::state::{Registration, State};
use super::stream::{Receipt, Stream};
use super::{Config, Coordinator, Error, Query, Record};
use crate::batch::{Batch, Op};
use crate::fault::{Fault, brief};
use crate::plan::{Plan, Source};
use crate::report::{Sink, Stop};
use crate::term::last_segment;
use crate::time::{Millis, Time};

#[derive(Default)]
pub(super) struct Registry {
    pub state: State,
    /// Has the same names as `state.queries`.
    pub running: BTreeMap<String, Arc<Query>>,
}

impl Registry {
    /// The query of this name, or with this IRI in its header.
    pub fn query(&self, name: &str) -> Result<&Arc<Query>, Error> {
        let by_iri = || self.running.values().find(|query| query.plan.header.name.as_deref() == Some(name));
        self.running
            .get(name)
            .or_else(by_iri)
            .ok_or_else(|| Error::NotFound(format!("there is no query `{}`", brief(name))))
    }

    pub fn readers(&self, stream: &str) -> Vec<Arc<Query>> {
        let names = self.state.queries.iter().filter(|query| query.1.merge.reads(stream));
        names.map(|query| self.running[query.0].clone()).collect()
    }

    pub fn upstream(&self, plan: &Plan) -> Vec<Arc<Query>> {
        let feeds = |source: &Query, reader: &Plan| {
            source.feeds().is_some_and(|iri| reader.reads_every_stream() || reader.streams().contains(&iri))
        };
        // A query that is met again moves to the end, so the reverse has sources before their readers.
        let mut found: Vec<Arc<Query>> = Vec::new();
        let mut level: Vec<&Arc<Query>> = self.running.values().filter(|source| feeds(source, plan)).collect();
        while !level.is_empty() {
            found.retain(|known| level.iter().all(|query| query.name != known.name));
            found.extend(level.iter().copied().cloned());
            level =
                self.running.values().filter(|source| level.iter().any(|reader| feeds(source, &reader.plan))).collect();
        }
        found.reverse();
        found
    }

    /// The name to register under: the one asked for, the header's, or one made from the text.
    pub fn name_for(&self, asked: Option<&str>, plan: &Plan, source: &Source) -> Result<String, Error> {
        let name = match (asked, plan.header.name.as_deref().map(last_segment)) {
            (Some(asked), Some(own)) if asked != own && Some(asked) != plan.header.name.as_deref() => {
                let fault = Fault::new(format!(
                    "the query's header names it `{}`, and the request `{}`",
                    brief(own),
                    brief(asked)
                ));
                return Err(Error::Query(fault.help("make them the same, or drop one")));
            }
            (_, Some(name)) | (Some(name), _) => name.to_owned(),
            (None, None) => format!("query-{:08x}", crc32fast::hash(source.text.as_bytes())),
        };
        if name.len() > 256 || name.chars().all(|c| c == '.') || name.contains(|c: char| c.is_control() || c == '/') {
            return Err(Error::Query(Fault::new(
                "a query's name has 1 to 256 bytes, not all dots, and no `/` or control character",
            )));
        }
        Ok(name)
    }

    /// Checks that a query fits beside the others, or in place of its namesake.
    pub fn check_room(&self, name: &str, plan: &Plan, config: &Config) -> Result<(), Error> {
        if !self.running.contains_key(name) && self.running.len() >= config.max_queries {
            return Err(Error::Limit(Fault::over_limit(
                "the number of queries",
                self.running.len() + 1,
                config.max_queries,
                "--max-queries",
            )));
        }
        let output = plan.header.name.as_deref().filter(|_| plan.header.feeds_stream);
        self.state.check_streams(plan.streams().into_iter().chain(output), config.max_streams)?;
        let Some(output) = output else { return Ok(()) };
        let reads_output = |reader: &Plan| reader.reads_every_stream() || reader.streams().contains(&output);
        let others = self.upstream(plan);
        match others.iter().find(|query| query.name != name && reads_output(&query.plan)) {
            _ if reads_output(plan) => Err(Error::Query(Fault::new(format!(
                "this query would read its own stream `{output}`, which is a cycle"
            )))),
            Some(query) => Err(Error::Query(Fault::new(format!(
                "the stream `{output}` would feed itself by way of `{}`, which is a cycle",
                query.name
            )))),
            None => Ok(()),
        }
    }

    fn create_stream(&mut self, iri: &str, lateness: Millis) {
        if !self.state.streams.contains_key(iri) {
            self.state.streams.insert(iri.to_owned(), Stream::new(self.state.streams_made, lateness));
            self.state.streams_made += 1;
            let queries = self.state.queries.iter_mut().filter(|query| self.running[query.0].plan.reads_every_stream());
            queries.for_each(|query| query.1.merge.add(iri));
        }
    }

    /// Starts a query from the static data and from what its streams have kept.
    pub fn register(
        &mut self,
        name: String,
        source: Source,
        plan: Arc<Plan>,
        lateness: Millis,
        sink: Option<Box<dyn Sink>>,
        coordinator: &Coordinator,
    ) -> Arc<Query> {
        plan.streams().into_iter().for_each(|iri| self.create_stream(iri, lateness));
        let id = self.state.position;
        let query = Query::start(name.clone(), id, source.clone(), plan.clone(), coordinator);
        query.attach(sink.into_iter().chain(coordinator.deriver(&query)));
        query.feeds().into_iter().for_each(|iri| self.create_stream(iri, 0));

        let (mut merge, named) = (Merge::new(), plan.streams());
        for (iri, stream) in &mut self.state.streams {
            if plan.reads_every_stream() || named.contains(&iri.as_str()) {
                merge.add(iri);
                stream.history.squeeze(stream.clock, stream.retention);
                stream.history.batches().for_each(|batch| merge.push(iri, batch));
            }
        }
        let mut feeds = self.state.graph_feeds();
        feeds.extend(merge.release(&self.state.streams));
        query.send(feeds, id);

        self.state.queries.insert(name.clone(), Registration { id, source, merge, derived_through: 0 });
        if let Some(old) = self.running.insert(name, query.clone()) {
            old.stop(Stop("the query was replaced".into()));
        }
        self.update_needs(coordinator);
        query
    }

    fn update_needs(&mut self, coordinator: &Coordinator) {
        let windows =
            self.running.values().flat_map(|query| &query.plan.windows).filter(|_| coordinator.config.keeps_history);
        for (iri, stream) in &mut self.state.streams {
            let own = windows.clone().filter(|window| window.stream.as_ref().is_none_or(|name| name == iri));
            stream.history.need = own.fold(Need::default(), |need, window| need.and(window.extent));
            stream.history.trim(stream.clock, stream.retention);
        }
    }

    /// Applies a record, which for [`Record::Register`] is [`Registry::register`]'s job.
    pub fn apply(&mut self, record: Record, coordinator: &Coordinator) -> Receipt {
        match record {
            Record::Register { .. } => unreachable!("a registration comes with its plan"),
            Record::Unregister { name } => {
                self.state.queries.remove(&name);
                self.running
                    .remove(&name)
                    .into_iter()
                    .for_each(|query| query.stop(Stop("the query was removed".into())));
                self.update_needs(coordinator);
            }
            Record::Configure { stream: iri, retention, lateness } => {
                self.create_stream(&iri, 0);
                let stream = self.stream(&iri);
                (stream.retention, stream.lateness) =
                    (retention.unwrap_or(stream.retention), lateness.unwrap_or(stream.lateness));
                let released = stream.release(stream.seen.plus(-stream.lateness));
                self.distribute(&iri, &released);
                self.update_needs(coordinator);
            }
            Record::DropStream { stream } => {
                self.state.queries.values_mut().for_each(|query| query.merge.remove(&stream));
                self.state.streams.remove(&stream);
            }
            Record::Ingest { stream, batches, now, may_follow_wall } => {
                let first = batches.iter().flat_map(|batch| &batch.events).next();
                if let Some(first) = first.filter(|_| self.stream(&stream).follows_wall.is_none()) {
                    self.stream(&stream).follows_wall =
                        Some(may_follow_wall && first.op != Op::Tick && first.time == Time::NONE);
                }
                if self.stream(&stream).follows_wall == Some(true) {
                    self.tick(now);
                }
                return self.ingest(&stream, batches);
            }
            Record::Derive { query, through, batch } => {
                let source = self.state.queries.iter_mut().find(|source| source.1.id == query);
                if let Some((name, source)) = source {
                    source.derived_through = through;
                    let stream =
                        self.running[name].feeds().expect("only a query that feeds a stream derives").to_owned();
                    return self.ingest(&stream, vec![batch]);
                }
            }
            Record::Tick { now } => self.tick(now),
            Record::FollowWall { stream } => self.stream(&stream).follows_wall = Some(true),
            Record::Idle { stream } => self.stream(&stream).is_idle = true,
            Record::End { stream: iri } => {
                let stream = self.stream(&iri);
                let released = stream.release(stream.seen);
                (stream.is_idle, stream.follows_wall) = (true, Some(false));
                self.distribute(&iri, &released);
            }
            Record::Graph { changes } => {
                let feeds: Vec<_> =
                    changes.into_iter().map(|(name, change)| self.state.change_graph(name, change)).collect();
                self.running.values().for_each(|query| query.send(feeds.clone(), self.state.position));
            }
        }
        self.release();
        Receipt::default()
    }

    fn stream(&mut self, iri: &str) -> &mut Stream {
        self.state.streams.get_mut(iri).expect("a record names only streams that exist")
    }

    /// Moves all streams that follow the wall clock together, so that none waits for another.
    fn tick(&mut self, now: Time) {
        let streams =
            self.state.streams.iter_mut().filter(|stream| stream.1.follows_wall == Some(true) && stream.1.seen < now);
        for (iri, stream) in streams {
            let released = stream.admit(Batch::tick(now), Time::NONE, &mut Receipt::default());
            self.state.queries.values_mut().for_each(|query| query.merge.push(iri, &released));
        }
    }

    fn ingest(&mut self, iri: &str, batches: Vec<Batch>) -> Receipt {
        let readers = |state: &State, measure: &dyn Fn(&Merge) -> i64| {
            state.queries.values().filter(|query| query.merge.reads(iri)).map(|query| measure(&query.merge)).max()
        };
        let late_before = readers(&self.state, &|merge| merge.clock.0).map_or(Time::NONE, Time);
        let mut receipt = Receipt::default();
        for batch in batches {
            let released = self.stream(iri).admit(batch, late_before, &mut receipt);
            self.distribute(iri, &released);
        }
        self.release();
        let (stream, waiting) =
            (&self.state.streams[iri], readers(&self.state, &|merge| merge.waiting(iri) as i64).unwrap_or(0));
        Receipt {
            held: receipt.accepted.min(stream.held_of_last(receipt.accepted) + waiting as u64),
            time: stream.seen.get(),
            ..receipt
        }
    }

    fn distribute(&mut self, iri: &str, batch: &Arc<Batch>) {
        self.state.queries.values_mut().for_each(|query| query.merge.push(iri, batch));
    }

    /// Sends each query what its streams' clocks now allow: at most one message for each record.
    fn release(&mut self) {
        for (registration, query) in self.state.queries.values_mut().zip(self.running.values()) {
            let feeds = registration.merge.release(&self.state.streams);
            if !feeds.is_empty() {
                query.send(feeds, self.state.position);
            }
        }
    }
}
