//! A registered query, as seen from outside its thread.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use parking_lot::Mutex;

use super::delivery::Delivery;
use super::inbox::{Inbox, Load};
use super::shape::Shape;
use super::state::Registration;
use super::{Coordinator, Error, runner};
use crate::dataflow::Evaluation;
use crate::fault::Fault;
use crate::limits::Size;
use crate::memory::{Charge, Purpose};
use crate::path::IndexSize;
use crate::plan::{Plan, Source};
use crate::report::{Counters, Reporter, Sink, Stop, Table};
use crate::time::Time;
use crate::window::Misses;

/// However small a query's budget, this many bytes of triples may wait for it.
const LEAST_BACKLOG: usize = 4 << 20;

pub(crate) struct Query {
    pub name: String,
    /// Tells it from earlier and later queries of the same name.
    pub id: u64,
    pub source: Source,
    pub plan: Arc<Plan>,
    pub(super) shape: Arc<Shape>,
    pub(super) status: Arc<Status>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// What a query's thread shares with everyone else.
pub(super) struct Status {
    /// Why it has stopped, and when.
    stopped: OnceLock<(Stop, Instant)>,
    /// The coordinator is closing. Unlike a stop, that is no news about the query.
    ending: AtomicBool,
    /// The evaluation's [alarm](Evaluation::alarm), once there is an evaluation.
    pub alarm: Mutex<Arc<AtomicBool>>,
    pub inbox: Inbox,
    /// The position of the last record whose work it has taken in.
    pub position: AtomicU64,
    /// Whether that work ends in the middle of a change, as of when it last settled.
    pub is_mid_change: AtomicBool,
    /// The first time that its clock was given since the process started.
    pub first_time: OnceLock<Time>,
    /// For the whole evaluation, as of its last look.
    pub charge: Charge,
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
    pub misses: Misses,
    /// Rows on which an expression erred, and the cause of the latest such error.
    pub errors: u64,
    pub latest_error: Option<String>,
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
        Figures {
            clock: Time::NONE,
            triples: 0,
            dropped: 0,
            window: 0,
            misses: Misses::default(),
            errors: 0,
            latest_error: None,
            bytes: 0,
            indexes: Vec::new(),
            added: 0,
            removed: 0,
            latency: Histogram::new(2).expect("two significant digits are allowed"),
            latency_sum: 0,
        }
    }
}

impl Status {
    /// Whether the query may go on.
    pub fn check(&self) -> Result<(), Stop> {
        match self.stopped.get() {
            Some((stop, _)) => Err(stop.clone()),
            None if self.ending.load(Ordering::Relaxed) => Err(Stop(Error::Closing.to_string())),
            None => Ok(()),
        }
    }

    /// Whether the query may go on, now that it uses `bytes`.
    pub fn check_using(&self, bytes: usize) -> Result<(), Stop> {
        self.charge.set(bytes);
        let memory = self.charge.account().memory();
        if bytes > memory.ceiling() {
            return Err(Stop(memory.exceeded(bytes, memory.used())));
        }
        self.check()
    }

    /// Keeps the first reason given, and returns it; or nothing, if the coordinator is merely closing.
    pub fn stop(&self, stop: Stop) -> Option<Stop> {
        if !self.ending.load(Ordering::Relaxed) {
            self.stopped.get_or_init(|| (stop, Instant::now()));
        }
        self.interrupt();
        self.stopped.get().map(|(stop, _)| stop.clone())
    }

    /// Has the thread look at once whether it may go on, be it waiting or at work.
    fn interrupt(&self) {
        self.alarm.lock().store(true, Ordering::Release);
        self.inbox.close();
    }
}

impl Query {
    /// Starts the query's thread, unless `registration` says that it has stopped.
    pub(super) fn start(
        name: &str,
        registration: &Registration,
        plan: Arc<Plan>,
        coordinator: &Coordinator,
    ) -> Arc<Query> {
        let resources = coordinator.config.resources.clone();
        let budget = resources.budget.memory.min(Size(coordinator.memory.limit.0 / 8));
        let most = Load { events: coordinator.config.backlog, bytes: (budget.0 / 2).max(LEAST_BACKLOG) };
        let status = Arc::new(Status {
            stopped: OnceLock::new(),
            ending: AtomicBool::new(false),
            // What has been derived already must not be taken together with what has not.
            inbox: Inbox::new(most, registration.derived_through),
            alarm: Mutex::default(),
            position: AtomicU64::new(0),
            is_mid_change: AtomicBool::new(false),
            first_time: OnceLock::new(),
            charge: coordinator.memory.account(Purpose::Queries).charge(0),
            counters: Arc::default(),
            figures: Mutex::default(),
        });
        let task = runner::Task {
            name: name.to_owned(),
            plan: plan.clone(),
            resources,
            seed: registration.seed,
            status: status.clone(),
        };
        let thread = match &registration.stopped {
            Some(reason) => Err(Stop(reason.clone())),
            None => {
                let builder = std::thread::Builder::new().name("query".into()).stack_size(plan.stack_size);
                builder.spawn(move || task.run()).map_err(Stop::no_thread)
            }
        };
        if let Err(stop) = &thread {
            status.stop(stop.clone());
        }
        Arc::new(Query {
            name: name.to_owned(),
            id: registration.id,
            source: registration.source.clone(),
            plan,
            shape: registration.shape.clone(),
            status,
            thread: Mutex::new(thread.ok()),
        })
    }

    /// The streams that it reads by name.
    pub fn streams(&self) -> Vec<&str> {
        self.shape.named_streams()
    }

    pub(super) fn send(&self, delivery: Delivery) {
        self.status.inbox.send(delivery);
    }

    /// How many events it has been sent and has not taken in.
    pub fn backlog(&self) -> u64 {
        self.status.inbox.backlog().events
    }

    /// Whether it is close enough behind its streams for more to be written to them.
    pub(super) fn has_room(&self) -> bool {
        self.status.inbox.has_room()
    }

    /// Completes when it has room, or has stopped.
    pub async fn room(&self) {
        self.status.inbox.room().await;
    }

    /// The refusal for a writer who has waited too long for room.
    pub fn too_far_behind(&self) -> Error {
        let (backlog, most) = (self.status.inbox.backlog(), self.status.inbox.most());
        let message = format!(
            "the query `{}` is {} triples and {} bytes behind this stream, over the limit of {} triples or {}",
            self.name,
            backlog.events,
            backlog.bytes,
            most.events,
            Size(most.bytes)
        );
        let help = "try again later, or remove that query; the limit in bytes follows --max-query-memory";
        Error::Limit(Fault::new(message).help(help))
    }

    /// The position of the last record whose work it has taken in. Its answer changes only when this does.
    pub fn position(&self) -> u64 {
        self.status.position.load(Ordering::Relaxed)
    }

    /// Runs `action` on the query's thread, after all that was sent before. If it has stopped, `action` is dropped.
    pub(crate) fn call(&self, action: impl FnOnce(&mut Evaluation) -> Result<(), Stop> + Send + 'static) {
        self.status.inbox.call(Box::new(action));
    }

    pub fn attach(&self, sink: Box<dyn Sink>) {
        self.with_reporter(|reporter| reporter.attach(sink));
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

    /// The same, with the first `limit` rows of the answer at that point, unless they are too many to copy.
    pub fn with_answer(&self, limit: usize, action: impl FnOnce(Result<Table, Error>, &mut Reporter) + Send + 'static) {
        self.call(move |evaluation| {
            evaluation.with_answer(limit, |table, reporter| action(table.map_err(Error::Limit), reporter))
        });
    }

    /// Waits for what `ask` arranges to be sent from the query's thread.
    pub fn wait<T>(&self, ask: impl FnOnce(mpsc::Sender<T>)) -> Result<T, Error> {
        let (sender, receiver) = mpsc::channel();
        ask(sender);
        receiver.recv().map_err(|_| self.failure())
    }

    pub fn answer(&self, limit: usize) -> Result<Table, Error> {
        self.wait(|reply| self.with_answer(limit, move |table, _| drop(reply.send(table))))?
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
        self.status.inbox.wait_until_closed();
        self.stop_reason().map_or(Error::Closing, Error::Stopped)
    }

    pub fn stop_reason(&self) -> Option<String> {
        self.status.stopped.get().map(|(stop, _)| stop.0.clone())
    }

    /// How long ago it stopped.
    pub(super) fn stopped_for(&self) -> Option<Duration> {
        self.status.stopped.get().map(|(_, then)| then.elapsed())
    }

    /// The size of the answer.
    pub fn rows(&self) -> usize {
        let Counters { added, removed } = &*self.status.counters;
        added.load(Ordering::Relaxed).saturating_sub(removed.load(Ordering::Relaxed)) as usize
    }

    pub fn figures(&self) -> Figures {
        let Counters { added, removed } = &*self.status.counters;
        let removed = removed.load(Ordering::Relaxed);
        Figures { removed, added: added.load(Ordering::Relaxed), ..self.status.figures.lock().clone() }
    }

    pub(super) fn stop(&self, stop: Stop) {
        self.status.stop(stop);
    }

    pub(super) fn end(&self) {
        self.status.ending.store(true, Ordering::Relaxed);
        self.status.interrupt();
    }

    pub(super) fn join(&self) {
        if let Some(thread) = self.thread.lock().take() {
            // A panic on that thread has been reported already.
            let _ = thread.join();
        }
    }
}
