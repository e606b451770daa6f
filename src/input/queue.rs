//! Events that wait to be put in order of time.

use std::collections::VecDeque;

use super::Parser;
use super::builder::{Context, JOINED};
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::time::Time;

const BATCH: usize = 2048;

struct Waiting {
    time: Time,
    op: Op,
    /// `None` for a tick.
    triple: Option<Triple>,
}

#[derive(Default)]
pub(super) struct Queue {
    events: VecDeque<Waiting>,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub fn push(&mut self, time: Time, op: Op, triple: Option<Triple>) {
        self.events.push_back(Waiting { time, op, triple });
    }

    /// Events with the same time keep their order, so a unit stays together. Those with no time come first.
    pub fn sort(&mut self) {
        self.events.make_contiguous().sort_by_key(|event| event.time.max(JOINED));
    }

    /// The first events, as a batch of the usual size. It never ends inside a row that has a key.
    pub fn take_batch(&mut self) -> Batch {
        let subject = |at: usize| self.events[at].triple.as_ref().map(|[subject, ..]| subject);
        let mut count = self.events.len().min(BATCH);
        while count < self.events.len() && self.events[count].op == Op::Insert && subject(count) == subject(count - 1) {
            count += 1;
        }
        self.take(count)
    }

    pub fn take_all(&mut self) -> Batch {
        self.take(self.events.len())
    }

    fn take(&mut self, count: usize) -> Batch {
        let mut batch = BatchBuilder::default();
        for event in self.events.drain(..count) {
            match &event.triple {
                Some(triple) => batch.push(event.time, event.op, triple),
                None => batch.tick(event.time),
            }
        }
        batch.finish()
    }
}

/// Reads all of another parser's input before it gives any out.
pub(super) struct Sorted<'a> {
    /// `None` once it has ended.
    parser: Option<Box<dyn Parser + 'a>>,
    queue: Queue,
}

impl<'a> Sorted<'a> {
    pub fn new(parser: Box<dyn Parser + 'a>) -> Self {
        Sorted { parser: Some(parser), queue: Queue::default() }
    }
}

impl Parser for Sorted<'_> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if let Some(mut parser) = self.parser.take() {
            while let Some(batch) = parser.next(context) {
                if context.failure.is_some() {
                    break;
                }
                for event in &batch.events {
                    self.queue.push(event.time, event.op, (event.op != Op::Tick).then(|| batch.triple(event)));
                }
            }
            self.queue.sort();
        }
        (context.failure.is_none() && !self.queue.is_empty()).then(|| self.queue.take_batch())
    }
}
