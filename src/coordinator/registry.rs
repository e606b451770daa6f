//! The state and the queries' threads together. One lock guards both.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::lock::Absence;
use super::shape::Shape;
use super::state::State;
use super::{Config, Error, Query};
use crate::fault::{Fault, brief};
use crate::plan::{Plan, Source};
use crate::report::Stop;
use crate::term::last_segment;

pub(super) struct Registry {
    pub state: State,
    /// Has the same names as `state.queries`, those that have stopped included; and those that are away.
    pub threads: BTreeMap<String, Arc<Query>>,
    pub absence: Option<Absence>,
    /// The name of the stream of each request that waits for an absence to end.
    pub waited_for: Vec<String>,
}

impl Registry {
    pub fn new(state: State) -> Registry {
        Registry { state, threads: BTreeMap::new(), absence: None, waited_for: Vec::new() }
    }

    /// The query of this name, or with this IRI in its header.
    pub fn query(&self, name: &str) -> Result<&Arc<Query>, Error> {
        let by_iri = || self.threads.values().find(|query| query.plan.header.name.as_deref() == Some(name));
        let found = self.threads.get(name).or_else(by_iri);
        found.ok_or_else(|| Error::NotFound(format!("there is no query `{}`", brief(name))))
    }

    /// A query that reads the stream `iri`, and is too far behind for more to be written to it.
    pub fn laggard(&self, iri: &str) -> Option<&Arc<Query>> {
        self.threads.values().find(|query| query.shape.reads(iri) && !query.has_room())
    }

    /// Brings the threads into line with the state: hands them their work, and stops those that have no place in it.
    pub fn dispatch(&mut self) {
        if self.absence.is_none() && self.threads.len() > self.state.queries.len() {
            for (_, query) in self.threads.extract_if(.., |name, _| !self.state.queries.contains_key(name)) {
                query.stop(Stop("the query was removed".into()));
            }
        }
        for (name, registration) in &mut self.state.queries {
            for delivery in registration.outbox.drain(..) {
                self.threads[name].send(delivery);
            }
        }
    }

    /// Checks that a query fits beside the others, or in place of its namesake.
    pub fn check_room(&self, name: &str, shape: &Shape, config: &Config) -> Result<(), Error> {
        if !self.threads.contains_key(name) && self.threads.len() >= config.max_queries {
            let number = self.threads.len() + 1;
            let fault = Fault::over_limit("the number of queries", number, config.max_queries, "--max-queries");
            return Err(Error::Limit(fault));
        }
        let output = shape.output.as_deref();
        self.state.check_streams(shape.named_streams().into_iter().chain(output), config.max_streams)?;
        let Some(output) = output else { return Ok(()) };
        let cycle = |message: String| Err(Error::Query(Fault::new(message)));
        if shape.reads(output) {
            return cycle(format!("this query would read its own stream `{output}`, which is a cycle"));
        }
        let mut sources = self.state.upstream(shape).into_iter();
        match sources.find(|&source| source != name && self.state.queries[source].shape.reads(output)) {
            Some(source) => {
                cycle(format!("the stream `{output}` would feed itself by way of `{source}`, which is a cycle"))
            }
            None => Ok(()),
        }
    }
}

/// The name to register under: the one asked for, the header's, or one made from the text.
pub(crate) fn name_for(asked: Option<&str>, plan: &Plan, source: &Source) -> Result<String, Error> {
    let name = match (asked, plan.header.name.as_deref().map(last_segment)) {
        (Some(asked), Some(own)) if asked != own && Some(asked) != plan.header.name.as_deref() => {
            let message = format!("the query's header names it `{}`, and the request `{}`", brief(own), brief(asked));
            return Err(Error::Query(Fault::new(message).help("make them the same, or drop one")));
        }
        (_, Some(name)) | (Some(name), _) => name.to_owned(),
        (None, None) => format!("query-{:08x}", crc32fast::hash(source.text.as_bytes())),
    };
    if name.len() > 256 || name.chars().all(|c| c == '.') || name.contains(|c: char| c.is_control() || c == '/') {
        let message = "a query's name has 1 to 256 bytes, not all dots, and no `/` or control character";
        return Err(Error::Query(Fault::new(message)));
    }
    Ok(name)
}
