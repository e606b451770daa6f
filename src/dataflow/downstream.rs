//! What follows the path workers: puts their output back in order, and passes it through the relational
//! operators, if there are any, to the reporter. It runs on the query's thread or on one of its own.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::Resources;
use super::paths::{Chunk, Run};
use super::relations::Relations;
use crate::limits::Budget;
use crate::path::{Halt, Pair};
use crate::plan::{Bare, Plan};
use crate::report::{Reporter, Stop};
use crate::term::Names;
use crate::window::{Instant, Timeline};

pub(super) struct Delivery {
    pub timelines: Vec<Timeline>,
    pub chunks: Vec<Chunk>,
    /// Every instant before this one is complete.
    pub frontier: Instant,
    /// Why the instant at the frontier never will be.
    pub halt: Option<Halt>,
}

type Call = Box<dyn FnOnce(&mut Reporter) -> Result<(), Stop> + Send>;

enum Message {
    Deliver(Delivery),
    Call(Call),
}

enum Route {
    Bare(Bare),
    Relations(Box<Relations>),
}

struct Downstream {
    plan: Arc<Plan>,
    budget: Budget,
    route: Route,
    reporter: Reporter,
    names: Names,
    timelines: VecDeque<Timeline>,
    /// How many of the first timeline's instants and matches have been passed on.
    passed: (usize, usize),
    /// By worker: its chunks, and how many runs of the first have been passed on.
    chunks: Vec<(VecDeque<Chunk>, usize)>,
    bytes: Arc<AtomicUsize>,
}

impl Downstream {
    fn new(plan: Arc<Plan>, reporter: Reporter, budget: Budget, bytes: Arc<AtomicUsize>) -> Downstream {
        let route = plan.bare().map_or_else(|| Route::Relations(Box::new(Relations::new(&plan, budget))), Route::Bare);
        let (names, timelines, passed, chunks) = Default::default();
        Downstream { plan, budget, route, reporter, names, timelines, passed, chunks, bytes }
    }

    fn handle(&mut self, message: Message) -> Result<(), Stop> {
        let Delivery { timelines, chunks, frontier, halt } = match message {
            Message::Call(call) => return call(&mut self.reporter),
            Message::Deliver(delivery) => delivery,
        };
        self.timelines.extend(timelines);
        for chunk in chunks.into_iter().filter(|chunk| !chunk.runs.is_empty()) {
            self.chunks.resize_with(self.chunks.len().max(chunk.worker + 1), Default::default);
            self.chunks[chunk.worker].0.push_back(chunk);
        }
        while let Some(mut timeline) = self.timelines.pop_front_if(|timeline| timeline.first <= frontier) {
            self.names.define(std::mem::take(&mut timeline.defined));
            self.pass_on(&timeline, frontier.min(timeline.end()))?;
            if timeline.end() > frontier {
                self.timelines.push_front(timeline);
                break;
            }
            self.passed = (0, 0);
            self.reporter.reach(timeline.clock)?;
        }
        let relations = if let Route::Relations(relations) = &self.route { relations.bytes() } else { 0 };
        self.bytes.store(relations + self.reporter.bytes(), Ordering::Relaxed);
        halt.map_or(Ok(()), |halt| Err(self.explain(halt)))
    }

    /// Passes on the instants of `timeline` that come before `end`.
    fn pass_on(&mut self, timeline: &Timeline, end: Instant) -> Result<(), Stop> {
        let first = timeline.first + self.passed.0 as Instant;
        let marks = &timeline.marks[self.passed.0..(end - timeline.first) as usize];
        self.passed.0 += marks.len();
        let Downstream { route, reporter, names, chunks, .. } = self;
        match route {
            _ if marks.is_empty() => {}
            Route::Bare(bare) => {
                for (instant, &mark) in (first..).zip(marks) {
                    take_runs(chunks, instant + 1, |run, pairs| {
                        reporter.pairs(mark, bare.rows(pairs, names), run.added)
                    })?;
                    reporter.end_instant(mark)?;
                }
            }
            Route::Relations(relations) => {
                for matched in timeline.matches[self.passed.1..].iter().take_while(|matched| matched.instant < end) {
                    relations.push_match(matched, names);
                    self.passed.1 += 1;
                }
                take_runs(chunks, end, |run, pairs| {
                    relations.push_pairs(run, pairs, names);
                    Ok(())
                })?;
                let mut changes = relations.advance(first, marks)?.into_iter().peekable();
                for (instant, &mark) in (first..).zip(marks) {
                    let rows = std::iter::from_fn(|| changes.next_if(|change| change.1 == instant));
                    reporter.rows(mark, rows.map(|(row, _, diff)| (row, diff)).collect())?;
                    reporter.end_instant(mark)?;
                }
            }
        }
        Ok(())
    }

    fn explain(&self, halt: Halt) -> Stop {
        let conflict = match halt {
            Halt::Memory(bytes) => return Stop(self.budget.memory_exceeded(bytes)),
            Halt::Steps(conflict) => conflict.map_or(String::new(), |conflict| {
                let (vertex, (first, second)) =
                    (self.plan.prefixes.shorten(self.names.term(conflict.vertex)), conflict.states);
                format!(
                    ": there is a conflict at {vertex}, which a walk meets in state {} and again in state {}",
                    first.0, second.0
                )
            }),
        };
        Stop(format!(
            "the search for simple paths went over its budget of {} steps{conflict}. Narrow the window, use \
             ARBITRARY PATHS, or raise the budget with --simple-budget",
            self.budget.simple_steps
        ))
    }
}

/// Takes from each worker's chunks the runs that come before `end`.
#[inline]
fn take_runs(
    workers: &mut [(VecDeque<Chunk>, usize)],
    end: Instant,
    mut take: impl FnMut(&Run, &[Pair]) -> Result<(), Stop>,
) -> Result<(), Stop> {
    for (chunks, next) in workers {
        while let Some(chunk) = chunks.front().filter(|chunk| chunk.runs[*next].instant < end) {
            let start = next.checked_sub(1).map_or(0, |before| chunk.runs[before].end);
            take(&chunk.runs[*next], &chunk.pairs[start..chunk.runs[*next].end])?;
            *next += 1;
            if *next == chunk.runs.len() {
                *next = 0;
                chunks.pop_front();
            }
        }
    }
    Ok(())
}

/// The way to a [`Downstream`]. A full channel holds the sender up, so a slow reader slows the query.
pub(super) struct Link {
    end: End,
    bytes: Arc<AtomicUsize>,
}

enum End {
    Here(Box<Downstream>),
    Thread(mpsc::SyncSender<Message>, Option<JoinHandle<Option<Stop>>>),
}

impl Link {
    pub fn new(plan: Arc<Plan>, reporter: Reporter, resources: &Resources) -> Result<Link, Stop> {
        let bytes = Arc::new(AtomicUsize::new(0));
        let (budget, stack, shared) = (resources.budget, plan.stack_size, bytes.clone());
        let make = move || Downstream::new(plan, reporter, budget, shared);
        if !resources.output_thread {
            return Ok(Link { end: End::Here(Box::new(make())), bytes });
        }
        let (sender, receiver) = mpsc::sync_channel(8);
        let thread = std::thread::Builder::new().name("output".into()).stack_size(stack).spawn(move || {
            let mut downstream = make();
            let stop = receiver.iter().try_for_each(|message| downstream.handle(message)).err();
            downstream.reporter.close(stop.as_ref());
            stop
        });
        Ok(Link { end: End::Thread(sender, Some(thread.map_err(Stop::no_thread)?)), bytes })
    }

    pub fn deliver(&mut self, delivery: Delivery) -> Result<(), Stop> {
        self.send(Message::Deliver(delivery))
    }

    pub fn call(&mut self, call: Call) -> Result<(), Stop> {
        self.send(Message::Call(call))
    }

    fn send(&mut self, message: Message) -> Result<(), Stop> {
        match &mut self.end {
            End::Here(downstream) => downstream.handle(message),
            End::Thread(sender, thread) => sender.send(message).map_err(|_| {
                let stop = thread.take().and_then(|thread| thread.join().ok()?);
                stop.unwrap_or_else(Stop::internal)
            }),
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn close(self, stop: Option<Stop>) {
        match self.end {
            End::Here(mut downstream) => downstream.reporter.close(stop.as_ref()),
            End::Thread(sender, thread) => {
                // If the thread has gone, it has already told the sinks why.
                let _ = sender.send(Message::Call(Box::new(|_| stop.map_or(Ok(()), Err))));
                drop(sender);
                let _ = thread.map(JoinHandle::join);
            }
        }
    }
}
