//! A registered query, as seen from outside its thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;
use std::time::Instant;

use hdrhistogram::Histogram;
use parking_lot::{Condvar, Mutex};

use super::runner::{self, Message};
use super::{Coordinator, Error};
use crate::dataflow::Evaluation;
use crate::path::IndexSize;
use crate::plan::{Plan, Source};
use crate::report::{Counters, Reporter, Sink, Stop, Table};
use crate::time::Time;
use crate::window::Feed;

pub(crate) struct Query {
    pub name: String,
    /// Tells it from earlier and later queries of the same name.
    pub id: u64,
    pub source: Source,
    pub plan: Arc<Plan>,
    sender: mpsc::Sender<Message>,
    status: Arc<Status>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// What a query's thread shares with everyone else.
#[derive(Default)]
pub(super) struct Status {
    stopped: OnceLock<Stop>,
    /// The coordinator is closing. Unlike a stop, that is no news about the query.
    ending: AtomicBool,
    /// Events sent and not yet taken in.
    backlog: Mutex<u64>,
    room: Condvar,
    pub counters: Arc<Counters>,
    pub figures: Mutex<Figures>,
}

#[derive(Clone)]
pub(crate) struct Figures {
    pub clock: Time,
    /// Triples taken in, those of them that had already expired, and those in the windows now.
    pub triples: u64,
    pub dropped: u64,
    pub window: usize,
    /// Estimated bytes: of everything, and of each path worker's index.
    pub bytes: usize,
    pub indexes: Vec<IndexSize>,
    pub added: u64,
    pub removed: u64,
    /// Microseconds from a request's arrival until its changes were out, and their sum.
    pub latency: Histogram<u64>,
    pub latency_sum: u64,
}

impl Default for Figures {
    fn default() -> Figures {
        let (triples, dropped, window, bytes, indexes, added, removed, latency_sum) = Default::default();
        let latency = Histogram::new(2).expect("two significant digits are allowed");
        Figures { clock: Time::NONE, triples, dropped, window, bytes, indexes, added, removed, latency, latency_sum }
    }
}

impl Status {
    pub fn check(&self) -> Result<(), Stop> {
        match self.stopped.get() {
            Some(stop) => Err(stop.clone()),
            None if self.ending.load(Ordering::Relaxed) => Err(Stop(Error::Closing.to_string())),
            None => Ok(()),
        }
    }

    /// Keeps the first reason given, and returns it; or nothing, if the coordinator is merely closing.
    pub fn stop(&self, stop: Stop) -> Option<Stop> {
        if !self.ending.load(Ordering::Relaxed) {
            self.stopped.get_or_init(|| stop);
        }
        self.taken(0);
        self.stopped.get().cloned()
    }

    pub fn taken(&self, events: u64) {
        *self.backlog.lock() -= events;
        self.room.notify_all();
    }
}

impl Query {
    pub(super) fn start(
        name: String,
        id: u64,
        source: Source,
        plan: Arc<Plan>,
        coordinator: &Coordinator,
    ) -> Arc<Query> {
        let ((sender, receiver), status) = (mpsc::channel(), Arc::<Status>::default());
        let (own_name, own_plan, resources, own_status) =
            (name.clone(), plan.clone(), coordinator.config.resources.clone(), status.clone());
        let builder = std::thread::Builder::new().name("query".into()).stack_size(plan.stack_size);
        let thread = builder.spawn(move || runner::run(&own_name, own_plan, resources, &own_status, &receiver));
        let thread = Mutex::new(thread.map_err(|cause| status.stop(Stop::no_thread(cause))).ok());
        Arc::new(Query { name, id, source, plan, sender, status, thread })
    }

    /// The stream that its triples go to.
    pub fn feeds(&self) -> Option<&str> {
        self.plan.header.name.as_deref().filter(|_| self.plan.header.feeds_stream)
    }

    pub(super) fn send(&self, feeds: Vec<Feed>, position: u64) {
        let events = feeds.iter().map(Feed::len).sum();
        *self.status.backlog.lock() += events;
        // A query that has stopped takes nothing more.
        let _ = self.sender.send(Message::Feeds { feeds, events, position, sent: Instant::now() });
    }

    pub fn backlog(&self) -> u64 {
        if self.status.check().is_ok() { *self.status.backlog.lock() } else { 0 }
    }

    pub(super) fn wait_for_room(&self, most: u64) {
        self.status
            .room
            .wait_while(&mut self.status.backlog.lock(), |backlog| *backlog > most && self.status.check().is_ok());
    }

    /// Runs `action` on the query's thread, after all that was sent before. If it has stopped, `action` is dropped.
    pub(super) fn call(&self, action: impl FnOnce(&mut Evaluation) -> Result<(), Stop> + Send + 'static) {
        let _ = self.sender.send(Message::Call(Box::new(action)));
    }

    pub fn attach(&self, sinks: impl Iterator<Item = Box<dyn Sink>>) {
        for sink in sinks {
            self.with_reporter(|reporter| reporter.attach(sink));
        }
    }

    /// Runs `action` once everything sent so far has been reported.
    pub fn with_reporter(&self, action: impl FnOnce(&mut Reporter) + Send + 'static) {
        self.call(|evaluation| {
            evaluation.settle(false)?;
            evaluation.with_reporter(|reporter| {
                action(reporter);
                Ok(())
            })
        });
    }

    /// The same, with the first `limit` rows of the answer at that point.
    pub fn with_answer(&self, limit: usize, action: impl FnOnce(Table, &mut Reporter) + Send + 'static) {
        self.call(move |evaluation| evaluation.with_answer(limit, action));
    }

    /// Waits for what `ask` arranges to be sent from the query's thread.
    pub fn wait<T>(&self, ask: impl FnOnce(mpsc::Sender<T>)) -> Result<T, Error> {
        let (sender, receiver) = mpsc::channel();
        ask(sender);
        receiver.recv().map_err(|_| self.failure())
    }

    pub fn answer(&self, limit: usize) -> Result<Table, Error> {
        self.wait(|reply| self.with_answer(limit, move |table, _| drop(reply.send(table))))
    }

    /// Waits until everything sent so far has been reported.
    pub fn catch_up(&self) -> Result<(), Error> {
        self.wait(|reply| self.with_reporter(move |_| reply.send(()).unwrap_or_default()))
    }

    /// Makes the reports that the end of the input calls for, and waits for them.
    pub fn finish(&self) -> Result<(), Error> {
        self.call(Evaluation::finish);
        self.call(|evaluation| evaluation.with_reporter(|reporter| reporter.settled(u64::MAX)));
        self.catch_up()
    }

    /// Why a call went unanswered.
    pub fn failure(&self) -> Error {
        // The output's thread may have found the reason, and the query's own not have heard yet.
        self.with_reporter(|_| {});
        self.status.room.wait_while(&mut self.status.backlog.lock(), |_| self.status.check().is_ok());
        self.stop_reason().map_or(Error::Closing, Error::Stopped)
    }

    pub fn stop_reason(&self) -> Option<String> {
        self.status.stopped.get().map(|stop| stop.0.clone())
    }

    pub fn figures(&self) -> Figures {
        let Counters { added, removed } = &*self.status.counters;
        let removed = removed.load(Ordering::Relaxed);
        Figures { removed, added: added.load(Ordering::Relaxed), ..self.status.figures.lock().clone() }
    }

    pub(super) fn stop(&self, stop: Stop) {
        self.status.stop(stop);
        self.call(|_| Ok(()));
    }

    pub(super) fn end(&self) {
        self.status.ending.store(true, Ordering::Relaxed);
        self.status.taken(0);
        self.call(|_| Ok(()));
    }

    pub(super) fn join(&self) {
        let _ = self.thread.lock().take().map(JoinHandle::join);
    }
}
