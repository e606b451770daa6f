//! Answers a query once, from the static graphs and what the streams retain.
//!
//! It is evaluated as a newly registered query would be, but on a copy of the state, and no record is written. Its
//! memory counts as a request's, so it may be refused but never has a registered query stopped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::delivery::Delivery;
use super::graphs::Graphs;
use super::history::History;
use super::lock::Part;
use super::merge::{Merge, Progress};
use super::shape::Shape;
use super::{Coordinator, Error};
use crate::batch::Batch;
use crate::dataflow::{Evaluation, Resources};
use crate::memory::{Account, Charged, Purpose};
use crate::plan::Plan;
use crate::report::{Reporter, Stop, Table};
use crate::syntax::NO_STREAM;
use crate::time::Time;

/// Lets another thread stop an evaluation.
#[derive(Default)]
pub(crate) struct Cancel {
    is_raised: AtomicBool,
    /// The evaluation's [alarm](Evaluation::alarm), once there is an evaluation.
    alarm: Mutex<Arc<AtomicBool>>,
}

impl Cancel {
    pub fn raise(&self) {
        self.is_raised.store(true, Ordering::Relaxed);
        self.alarm.lock().store(true, Ordering::Release);
    }

    fn check(&self) -> Result<(), Stop> {
        if self.is_raised.load(Ordering::Relaxed) { Err(Stop("it was cancelled".into())) } else { Ok(()) }
    }
}

/// What a query reads, as of one position.
struct Data {
    graphs: Graphs,
    streams: Vec<Retained>,
}

struct Retained {
    iri: String,
    history: History,
    clock: Time,
}

fn stopped(Stop(reason): Stop) -> Error {
    Error::Stopped(reason)
}

impl Coordinator {
    pub fn stream_iris(&self) -> Vec<String> {
        self.registry.lock(Part::Everything).state.streams.keys().cloned().collect()
    }

    /// Blocks until it has the answer.
    pub fn answer_once(&self, plan: Arc<Plan>, cancel: Arc<Cancel>) -> Result<Table, Error> {
        let data = self.copy_data(&Shape::of(&plan), &cancel)?;
        let resources = Resources { threads: 1, cluster: None, output_thread: false, ..self.config.resources };
        let account = self.memory.account(Purpose::Requests);
        let builder = std::thread::Builder::new().name("one-off".into()).stack_size(plan.stack_size);
        let thread = builder.spawn(move || evaluate(plan, data, resources, &account, cancel));
        let outcome = thread.map_err(|cause| stopped(Stop::no_thread(cause)))?.join();
        outcome.unwrap_or_else(|_| Err(stopped(Stop::internal())))
    }

    fn copy_data(&self, shape: &Shape, cancel: &Cancel) -> Result<Data, Error> {
        loop {
            let registry = self.registry.lock(Part::Everything);
            let state = &registry.state;
            let is_unknown = |iri: &&str| *iri != NO_STREAM && !state.streams.contains_key(*iri);
            if let Some(iri) = shape.named_streams().into_iter().find(is_unknown) {
                return Err(state.unknown_stream(iri));
            }
            let streams = state.streams.iter().filter(|(iri, _)| shape.reads(iri));
            // Half of a change may not be seen, and the other half is on its way.
            if streams.clone().all(|(_, stream)| stream.open_change.is_none()) {
                let streams = streams.map(|(iri, stream)| Retained {
                    iri: iri.clone(),
                    history: stream.history.clone(),
                    clock: stream.clock,
                });
                return Ok(Data { graphs: state.graphs.clone(), streams: streams.collect() });
            }
            drop(registry);
            cancel.check().map_err(stopped)?;
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The streams' triples in one order, which ends at the latest of their clocks.
fn merged(streams: Vec<Retained>, account: &Arc<Account>, cancel: &Cancel) -> Result<Delivery, Error> {
    let clock = streams.iter().map(|stream| stream.clock).max().unwrap_or(Time::NONE);
    let mut merge = Merge::new();
    for Retained { iri, mut history, clock } in streams {
        cancel.check().map_err(stopped)?;
        account.check(history.batches().map(|charged| charged.charge.bytes()).sum()).map_err(Error::Limit)?;
        // What is no longer needed is dropped a batch at a time, so some of it is still there.
        history.squeeze(clock, account);
        merge.add(&iri);
        for charged in history.batches() {
            merge.push(&iri, charged);
        }
        merge.push(&iri, &Charged::new(Batch::tick(clock), account));
    }
    let mut delivery = Delivery::default();
    merge.release(|_| Progress { clock, holds_back: false }, &mut delivery);
    Ok(delivery)
}

fn evaluate(
    plan: Arc<Plan>,
    data: Data,
    resources: Resources,
    account: &Arc<Account>,
    cancel: Arc<Cancel>,
) -> Result<Table, Error> {
    let started = data.streams.into_iter().filter(|stream| stream.clock != Time::NONE);
    let triples = merged(started.collect(), account, &cancel)?;
    let graphs = Graphs { account: account.clone(), ..data.graphs }.whole();

    let charge = account.charge(0);
    let own_cancel = cancel.clone();
    let interrupt = Box::new(move |bytes| {
        own_cancel.check()?;
        charge.try_set(bytes).map_err(|fault| Stop(fault.to_string()))
    });
    let reporter = Reporter::new(plan.clone(), resources.budget, Arc::default());
    let mut evaluation = Evaluation::new(plan, resources, reporter, interrupt, fastrand::u64(..)).map_err(stopped)?;
    *cancel.alarm.lock() = evaluation.alarm();
    for feed in graphs.feeds.into_iter().chain(triples.feeds) {
        cancel.check().and_then(|()| evaluation.feed(feed)).map_err(stopped)?;
    }
    let (reply, answer) = std::sync::mpsc::channel();
    evaluation.with_answer(usize::MAX, move |table, _| drop(reply.send(table))).map_err(stopped)?;
    let table = answer.try_recv().map_err(|_| stopped(Stop::internal()))?;
    table.map_err(|fault| Error::Stopped(fault.to_string()))
}
