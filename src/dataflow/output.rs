//! The end of the pipeline: gives the answer's changes to the reporter, on the query's thread or on one of its own.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::Resources;
use super::paths::{Chunk, Chunks};
use crate::plan::{Answer, Plan};
use crate::relation::{Delta, DeltaQueue};
use crate::report::{Reporter, Stop, Why};
use crate::term::{Row, Term, TermId};
use crate::time::Time;
use crate::window::{Instant, Mark};

/// Deliveries that the output's thread may have waiting. A full channel holds the query up, as a slow reader should.
const MOST_WAITING: usize = 8;

/// Some instants in a row, which are complete.
pub(super) struct Delivery {
    /// The ids that are new since the last delivery.
    pub defined: Vec<(TermId, Term)>,
    pub first: Instant,
    pub marks: Vec<Mark>,
    /// The query's clock, if a round ends here.
    pub clock: Option<Time>,
    /// The changes: rows, or else pairs, some of which may belong to later instants.
    pub rows: DeltaQueue,
    pub chunks: Vec<Chunk>,
    /// With `WITNESSES`, those of the rows that are added.
    pub why: Vec<(Row, Why)>,
}

pub(super) type Call = Box<dyn FnOnce(&mut Reporter) -> Result<(), Stop> + Send>;

enum Message {
    Deliver(Delivery),
    Call(Call),
}

struct Receiver {
    plan: Arc<Plan>,
    reporter: Reporter,
    chunks: Chunks,
    delta: Delta,
    bytes: Arc<AtomicUsize>,
}

impl Receiver {
    fn handle(&mut self, message: Message) -> Result<(), Stop> {
        let Delivery { defined, first, marks, clock, mut rows, chunks, why } = match message {
            Message::Call(call) => return call(&mut self.reporter),
            Message::Deliver(delivery) => delivery,
        };
        let Receiver { plan, reporter, delta, .. } = self;
        reporter.define(defined);
        reporter.set_witnesses(why);
        self.chunks.extend(chunks);
        for (instant, mark) in (first..).zip(marks) {
            match &plan.answer {
                Answer::Rows(_) => rows.pop(instant, delta),
                Answer::Pairs { columns, .. } if reporter.takes_pairs() && self.chunks.go_one_way(instant) => {
                    self.chunks.take(instant, |run, pairs| reporter.pairs(mark, pairs, columns, run.added))?;
                }
                Answer::Pairs { columns, .. } => {
                    self.chunks.take(instant, |run, pairs| {
                        for pair in pairs {
                            let row = columns.iter().map(|half| half.map_or(TermId::NONE, |half| pair[half]));
                            delta.push(row, if run.added { 1 } else { -1 });
                        }
                        Ok(())
                    })?;
                    delta.cancel_opposites();
                }
            }
            if !delta.is_empty() {
                reporter.rows(mark, delta)?;
                delta.clear();
            }
            reporter.end_instant(mark)?;
        }
        if let Some(clock) = clock {
            reporter.reach(clock)?;
        }
        self.bytes.store(reporter.bytes(), Ordering::Relaxed);
        Ok(())
    }
}

pub(super) struct Output {
    place: Place,
    bytes: Arc<AtomicUsize>,
}

enum Place {
    Here(Box<Receiver>),
    Thread { sender: mpsc::SyncSender<Message>, thread: Option<JoinHandle<Option<Stop>>> },
    Closed,
}

impl Output {
    pub fn new(plan: Arc<Plan>, reporter: Reporter, resources: &Resources) -> Result<Output, Stop> {
        let bytes = Arc::new(AtomicUsize::new(0));
        let builder = std::thread::Builder::new().name("output".into()).stack_size(plan.stack_size);
        let delta = Delta::new(plan.reported_columns().len());
        // In lockstep a delivery is one instant, and waking a thread for each would cost more than it saves.
        let has_thread = resources.output_thread && !plan.is_lockstep();
        let mut receiver = Receiver { plan, reporter, chunks: Chunks::default(), delta, bytes: bytes.clone() };
        if !has_thread {
            return Ok(Output { place: Place::Here(Box::new(receiver)), bytes });
        }
        let (sender, messages) = mpsc::sync_channel(MOST_WAITING);
        let thread = builder.spawn(move || {
            let stop = messages.iter().try_for_each(|message| receiver.handle(message)).err();
            receiver.reporter.close(stop.as_ref());
            stop
        });
        Ok(Output { place: Place::Thread { sender, thread: Some(thread.map_err(Stop::no_thread)?) }, bytes })
    }

    pub fn deliver(&mut self, delivery: Delivery) -> Result<(), Stop> {
        self.send(Message::Deliver(delivery))
    }

    pub fn call(&mut self, call: Call) -> Result<(), Stop> {
        self.send(Message::Call(call))
    }

    fn send(&mut self, message: Message) -> Result<(), Stop> {
        match &mut self.place {
            Place::Here(receiver) => receiver.handle(message),
            Place::Thread { sender, thread } => sender.send(message).map_err(|_| {
                let stop = thread.take().and_then(|thread| thread.join().ok()?);
                stop.unwrap_or_else(Stop::internal)
            }),
            Place::Closed => Err(Stop::internal()),
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Tells the sinks why the query has stopped, if it has, and waits until they have heard all.
    pub fn close(&mut self, stop: Option<Stop>) {
        match std::mem::replace(&mut self.place, Place::Closed) {
            Place::Here(mut receiver) => receiver.reporter.close(stop.as_ref()),
            Place::Thread { sender, thread } => {
                // If the thread has gone, it has already told the sinks why.
                let _ = sender.send(Message::Call(Box::new(|_| stop.map_or(Ok(()), Err))));
                drop(sender);
                let _ = thread.map(JoinHandle::join);
            }
            Place::Closed => {}
        }
    }
}
