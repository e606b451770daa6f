//! A query's thread. It takes in all the messages that are waiting before it settles, so it is prompt when
//! they come singly and works in large rounds when they don't.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::delivery::Delivery;
use super::inbox::Message;
use super::query::Status;
use crate::dataflow::{Evaluation, Resources};
use crate::plan::Plan;
use crate::report::{Reporter, Stop};
use crate::time::Time;
use crate::window::Feed;

/// It settles after this many deliveries even if more are waiting.
const MOST_UNSETTLED: usize = 64;

/// What the thread is started with.
pub(super) struct Task {
    pub name: String,
    pub plan: Arc<Plan>,
    pub resources: Resources,
    pub seed: u64,
    pub status: Arc<Status>,
}

struct Runner<'a> {
    evaluation: &'a mut Evaluation,
    status: &'a Status,
    triples: u64,
    /// For each delivery since it last settled: when it was sent, if it had triples.
    unsettled: Vec<Option<Instant>>,
    /// A stream that it feeds needs to know which record each triple came of.
    settles_each_record: bool,
}

impl Task {
    pub fn run(self) {
        let Task { name, plan, resources, seed, status } = self;
        let reporter = Reporter::new(plan.clone(), resources.budget, status.counters.clone());
        let settles_each_record = plan.header.feeds_stream;
        let watched = status.clone();
        let interrupt = Box::new(move |bytes| watched.check_using(bytes));
        let mut evaluation = match guarded(|| Evaluation::new(plan, resources, reporter, interrupt, seed)) {
            Ok(evaluation) => evaluation,
            Err(stop) => {
                status.stop(stop);
                return;
            }
        };
        *status.alarm.lock() = evaluation.alarm();
        let mut runner = Runner {
            evaluation: &mut evaluation,
            status: &status,
            triples: 0,
            unsettled: Vec::new(),
            settles_each_record,
        };
        let stop = guarded(|| runner.run()).err().and_then(|stop| {
            if status.check().is_ok() {
                tracing::warn!(query = name, "stopped: {}", stop.0);
            }
            status.stop(stop)
        });
        let mut figures = status.figures.lock();
        figures.window = 0;
        figures.bytes = 0;
        figures.indexes.clear();
        drop(figures);
        evaluation.close(stop);
        status.charge.set(0);
    }
}

/// A bug in one query's evaluation stops that query, and no other.
fn guarded<T>(work: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Stop::internal()))
}

/// The time to which a feed first moves the clock.
fn first_time(feed: &Feed) -> Option<Time> {
    match feed {
        Feed::Events { batch, range, .. } => Some(batch.events[range.start].time),
        Feed::Clock(time) => Some(*time),
        Feed::Graph { .. } | Feed::DropGraph(_) => None,
    }
}

impl Runner<'_> {
    fn run(&mut self) -> Result<(), Stop> {
        loop {
            let mut message = self.status.inbox.try_take();
            if message.is_none() {
                self.settle()?;
                message = self.status.inbox.take();
            }
            self.status.check()?;
            match message {
                None => return Ok(()),
                Some(Message::Call(action)) => {
                    self.settle()?;
                    action(self.evaluation)?;
                    self.publish()?;
                }
                Some(Message::Work { delivery, load, sent }) => {
                    self.take_in(delivery, sent)?;
                    self.status.inbox.finish(load);
                    if self.settles_each_record || self.unsettled.len() >= MOST_UNSETTLED {
                        self.settle()?;
                    }
                }
            }
        }
    }

    fn take_in(&mut self, delivery: Delivery, sent: Instant) -> Result<(), Stop> {
        if self.status.first_time.get().is_none()
            && let Some(time) = delivery.feeds.iter().find_map(first_time)
        {
            self.status.first_time.get_or_init(|| time);
        }
        let triples = delivery.triples();
        for feed in delivery.feeds {
            self.evaluation.feed(feed)?;
        }
        self.status.position.store(delivery.position, Ordering::Relaxed);
        self.triples += triples;
        self.unsettled.push((triples > 0).then_some(sent));
        Ok(())
    }

    fn settle(&mut self) -> Result<(), Stop> {
        if self.unsettled.is_empty() {
            return Ok(());
        }
        let position = self.status.position.load(Ordering::Relaxed);
        self.evaluation.settle(false)?;
        self.status.is_mid_change.store(self.evaluation.windows.is_mid_change(), Ordering::Relaxed);
        self.evaluation.with_reporter(move |reporter| reporter.settled(position))?;
        self.publish()
    }

    fn publish(&mut self) -> Result<(), Stop> {
        let windows = &self.evaluation.windows;
        let bytes = self.evaluation.bytes();
        let mut figures = self.status.figures.lock();
        figures.clock = windows.clock();
        figures.triples = self.triples;
        figures.dropped = windows.dropped;
        figures.window = windows.len();
        figures.misses = windows.misses;
        let errors = self.evaluation.errors();
        if errors.count != figures.errors {
            figures.errors = errors.count;
            figures.latest_error.clone_from(&errors.latest);
        }
        figures.bytes = bytes;
        figures.indexes = self.evaluation.indexes();
        for sent in self.unsettled.drain(..).flatten() {
            let micros = sent.elapsed().as_micros() as u64;
            figures.latency.record(micros).expect("the histogram grows as needed");
            figures.latency_sum += micros;
        }
        drop(figures);
        self.status.check_using(bytes)
    }
}
