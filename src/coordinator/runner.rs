//! A query's thread. It takes in all the messages that are waiting before it settles, so it is prompt when
//! they come singly and works in large rounds when they don't.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use super::query::Status;
use crate::batch::count_triples;
use crate::dataflow::{Evaluation, Resources};
use crate::plan::Plan;
use crate::report::{Reporter, Stop};
use crate::window::Feed;

/// It settles after this many messages even if more are waiting.
const MOST_UNSETTLED: usize = 64;

type Action = Box<dyn FnOnce(&mut Evaluation) -> Result<(), Stop> + Send>;

pub(super) enum Message {
    /// What the record at `position` means for this query.
    Feeds {
        feeds: Vec<Feed>,
        events: u64,
        position: u64,
        sent: Instant,
    },
    Call(Action),
}

struct Runner<'a> {
    evaluation: &'a mut Evaluation,
    status: &'a Status,
    position: u64,
    triples: u64,
    /// For each message since it last settled: when it was sent, if it had triples.
    unsettled: Vec<Option<Instant>>,
    /// A stream that it feeds needs to know which record each triple came of.
    settles_each_record: bool,
}

pub(super) fn run(
    name: &str,
    plan: Arc<Plan>,
    resources: Resources,
    status: &Arc<Status>,
    receiver: &mpsc::Receiver<Message>,
) {
    let (reporter, watched) = (Reporter::new(plan.clone(), resources.budget, status.counters.clone()), status.clone());
    let settles_each_record = plan.header.feeds_stream;
    let mut evaluation = match guarded(|| Evaluation::new(plan, resources, reporter, Box::new(move || watched.check())))
    {
        Ok(evaluation) => evaluation,
        Err(stop) => return drop(status.stop(stop)),
    };
    let mut runner = Runner {
        evaluation: &mut evaluation,
        status,
        position: 0,
        triples: 0,
        unsettled: Vec::new(),
        settles_each_record,
    };
    let stop = guarded(|| runner.run(receiver)).err().and_then(|stop| {
        if status.check().is_ok() {
            tracing::warn!(query = name, "stopped: {}", stop.0);
        }
        status.stop(stop)
    });
    let mut figures = status.figures.lock();
    (figures.window, figures.bytes, figures.indexes) = Default::default();
    drop(figures);
    evaluation.close(stop);
}

/// A bug in one query's evaluation stops that query, and no other.
fn guarded<T>(work: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Stop::internal()))
}

impl Runner<'_> {
    fn run(&mut self, receiver: &mpsc::Receiver<Message>) -> Result<(), Stop> {
        loop {
            let message = match receiver.try_recv() {
                Ok(message) => message,
                Err(_) => {
                    self.settle()?;
                    let Ok(message) = receiver.recv() else { return self.status.check() };
                    message
                }
            };
            self.status.check()?;
            match message {
                Message::Call(action) => {
                    self.settle()?;
                    action(self.evaluation)?;
                    self.publish();
                }
                Message::Feeds { feeds, events, position, sent } => {
                    let count = |feed: &Feed| {
                        if let Feed::Events { batch, range, .. } = feed {
                            count_triples(&batch.events[range.clone()])
                        } else {
                            0
                        }
                    };
                    let triples: u64 = feeds.iter().map(count).sum();
                    feeds.into_iter().try_for_each(|feed| self.evaluation.feed(feed))?;
                    (self.position, self.triples) = (position, self.triples + triples);
                    self.unsettled.push((triples > 0).then_some(sent));
                    self.status.taken(events);
                    if self.settles_each_record || self.unsettled.len() >= MOST_UNSETTLED {
                        self.settle()?;
                    }
                }
            }
        }
    }

    fn settle(&mut self) -> Result<(), Stop> {
        if self.unsettled.is_empty() {
            return Ok(());
        }
        let position = self.position;
        self.evaluation.settle(false)?;
        self.evaluation.with_reporter(move |reporter| reporter.settled(position))?;
        self.publish();
        self.unsettled.clear();
        Ok(())
    }

    fn publish(&mut self) {
        let (figures, windows) = (&mut *self.status.figures.lock(), &self.evaluation.windows);
        (figures.clock, figures.triples, figures.dropped) = (windows.clock(), self.triples, windows.dropped);
        (figures.window, figures.bytes, figures.indexes) =
            (windows.len(), self.evaluation.bytes(), self.evaluation.indexes());
        for micros in self.unsettled.iter().flatten().map(|sent| sent.elapsed().as_micros() as u64) {
            figures.latency.record(micros).expect("the histogram grows as needed");
            figures.latency_sum += micros;
        }
    }
}
