//! Puts the streams that one query reads into one order.
//!
//! The query's clock is the least among its streams that are not idle. What a stream has beyond that
//! waits, so a producer that runs ahead expires nothing of another's.
//!
//! Nothing comes between the parts of one change: after a batch that [continues](Batch::continues), the query's next
//! feed is from the same stream.

use std::collections::VecDeque;
use std::sync::Arc;

use super::delivery::Delivery;
use crate::batch::{Batch, count_triples};
use crate::memory::Charged;
use crate::time::Time;
use crate::window::Feed;

/// A batch that waits its turn.
#[derive(Clone)]
pub(super) struct Queued {
    pub charged: Charged,
    /// The index of its first event that has not been passed on.
    pub next: usize,
}

#[derive(Clone)]
pub(super) struct Input {
    pub stream: Arc<str>,
    pub queue: VecDeque<Queued>,
    /// The triples in the queue.
    waiting: u64,
}

impl Input {
    /// The time of the next event.
    fn head(&self) -> Option<Time> {
        self.queue.front().map(|queued| queued.charged.batch.events[queued.next].time)
    }

    /// Passes on the first batch's events for as long as they are not after `until`, which the first must not be.
    /// Returns the change that this leaves open, if any.
    fn pass_on(&mut self, until: Time, delivery: &mut Delivery) -> Option<OpenChange> {
        let Queued { charged, next } = self.queue.front_mut().expect("the input has a head");
        let batch = charged.batch.clone();
        let count = batch.events[*next..].iter().take_while(|event| event.time <= until).count();
        let range = *next..*next + count;
        *next = range.end;
        self.waiting -= count_triples(&batch.events[range.clone()]);
        let mut open = None;
        if range.end == batch.events.len() {
            let time = batch.events[range.end - 1].time;
            open = batch.continues.then(|| OpenChange { stream: self.stream.clone(), time });
            delivery.charges.extend(self.queue.pop_front().map(|queued| queued.charged.charge));
        }
        delivery.feeds.push(Feed::Events { stream: self.stream.clone(), batch, range });
        open
    }
}

/// A change that has been passed on in part.
#[derive(Clone)]
pub(super) struct OpenChange {
    pub stream: Arc<str>,
    pub time: Time,
}

/// How far a stream has come.
pub(super) struct Progress {
    pub clock: Time,
    /// Whether the others should wait for it.
    pub holds_back: bool,
}

#[derive(Clone)]
pub(super) struct Merge {
    pub inputs: Vec<Input>,
    pub clock: Time,
    pub open_change: Option<OpenChange>,
}

impl Merge {
    pub fn new() -> Merge {
        Merge { inputs: Vec::new(), clock: Time::NONE, open_change: None }
    }

    pub fn add(&mut self, stream: &str) {
        if !self.reads(stream) {
            self.inputs.push(Input { stream: stream.into(), queue: VecDeque::new(), waiting: 0 });
        }
    }

    pub fn remove(&mut self, stream: &str) {
        self.inputs.retain(|input| *input.stream != *stream);
    }

    fn find(&self, stream: &str) -> Option<usize> {
        self.inputs.iter().position(|input| *input.stream == *stream)
    }

    pub fn reads(&self, stream: &str) -> bool {
        self.find(stream).is_some()
    }

    pub fn has_several(&self) -> bool {
        self.inputs.len() > 1
    }

    pub fn has_queued(&self) -> bool {
        self.inputs.iter().any(|input| !input.queue.is_empty())
    }

    /// How many triples of `stream` wait for another stream.
    pub fn waiting(&self, stream: &str) -> u64 {
        self.find(stream).map_or(0, |index| self.inputs[index].waiting)
    }

    /// Queues a batch that is not empty, if this query reads its stream.
    pub fn push(&mut self, stream: &str, charged: &Charged) {
        let Some(index) = self.find(stream) else { return };
        let input = &mut self.inputs[index];
        let triples = count_triples(&charged.batch.events);
        // Ticks would pile up while a stream on the wall clock waits for another, and the last stands for them all.
        if let (Some(last), [tick]) = (input.queue.back(), &charged.batch.events[..])
            && let [last_event] = &last.charged.batch.events[..]
            && triples == 0
            && last_event.op == tick.op
            && last_event.time <= tick.time
        {
            input.queue.pop_back();
        }
        input.waiting += triples;
        input.queue.push_back(Queued { charged: charged.clone(), next: 0 });
    }

    /// Passes on, earliest first, what the streams' clocks now allow.
    pub fn release(&mut self, progress: impl Fn(&str) -> Progress, delivery: &mut Delivery) {
        let streams = || self.inputs.iter().map(|input| progress(&input.stream));
        let least_active = streams().filter(|stream| stream.holds_back).map(|stream| stream.clock).min();
        let allowed = least_active.or_else(|| streams().map(|stream| stream.clock).max());
        let limit = allowed.unwrap_or(Time::NONE).max(self.clock);
        let mut is_clock_due = limit > self.clock;
        self.clock = limit;
        loop {
            if let Some(open) = self.open_change.take() {
                match self.find(&open.stream).map(|index| (index, self.inputs[index].head())) {
                    Some((_, None)) => {
                        self.open_change = Some(open);
                        return;
                    }
                    Some((index, Some(time))) if time == open.time => {
                        self.open_change = self.inputs[index].pass_on(time, delivery);
                    }
                    _ => {
                        let batch = Arc::new(Batch::tick(open.time));
                        delivery.feeds.push(Feed::Events { stream: open.stream, batch, range: 0..1 });
                    }
                }
                // A move of the clock may have been kept back for the change's sake.
                is_clock_due = true;
                continue;
            }
            let heads = || self.inputs.iter().enumerate().filter_map(|(index, input)| Some((input.head()?, index)));
            let Some((_, first)) = heads().min().filter(|&(time, _)| time <= limit) else { break };
            let others = heads().filter(|&(_, index)| index != first);
            let until = others.map(|(time, _)| time).fold(limit, Time::min);
            self.open_change = self.inputs[first].pass_on(until, delivery);
        }
        if is_clock_due {
            delivery.feeds.push(Feed::Clock(limit));
        }
    }
}
