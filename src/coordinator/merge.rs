//! Puts the streams that one query reads into one order.
//!
//! The query's clock is the least among its streams that are not idle. What a stream has beyond that
//! waits, so a producer that runs ahead expires nothing of another's.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stream::Stream;
use crate::batch::{Batch, count_triples};
use crate::time::Time;
use crate::window::Feed;

#[derive(Clone, Serialize, Deserialize)]
struct Input {
    stream: Arc<str>,
    /// Batches, each with the index of its first event that has not been passed on.
    queue: VecDeque<(Arc<Batch>, usize)>,
    waiting: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Merge {
    inputs: Vec<Input>,
    pub clock: Time,
}

impl Merge {
    pub fn new() -> Merge {
        Merge { inputs: Vec::new(), clock: Time::NONE }
    }

    pub fn add(&mut self, stream: &str) {
        if !self.reads(stream) {
            self.inputs.push(Input { stream: stream.into(), queue: VecDeque::new(), waiting: 0 });
        }
    }

    pub fn remove(&mut self, stream: &str) {
        self.inputs.retain(|input| *input.stream != *stream);
    }

    pub fn reads(&self, stream: &str) -> bool {
        self.inputs.iter().any(|input| *input.stream == *stream)
    }

    pub fn has_several(&self) -> bool {
        self.inputs.len() > 1
    }

    /// How many triples of `stream` wait for another stream.
    pub fn waiting(&self, stream: &str) -> u64 {
        self.inputs.iter().filter(|input| *input.stream == *stream).map(|input| input.waiting).sum()
    }

    /// Queues a batch, if this query reads its stream.
    pub fn push(&mut self, stream: &str, batch: &Arc<Batch>) {
        if let Some(input) = self.inputs.iter_mut().find(|input| *input.stream == *stream && !batch.events.is_empty()) {
            input.waiting += count_triples(&batch.events);
            input.queue.push_back((batch.clone(), 0));
        }
    }

    /// Passes on, earliest first, what the streams' clocks now allow.
    pub fn release(&mut self, streams: &BTreeMap<String, Stream>) -> Vec<Feed> {
        let read = || self.inputs.iter().map(|input| &streams[&*input.stream]);
        let least_active = read().filter(|stream| !stream.is_idle).map(|stream| stream.clock).min();
        let limit =
            least_active.or_else(|| read().map(|stream| stream.clock).max()).unwrap_or(Time::NONE).max(self.clock);
        let mut feeds = Vec::new();
        loop {
            let head =
                |input: &Input| input.queue.front().map_or(Time::FOREVER, |(batch, next)| batch.events[*next].time);
            let Some(first) = (0..self.inputs.len()).min_by_key(|&index| head(&self.inputs[index])) else { break };
            let others = self.inputs.iter().enumerate().filter(|input| input.0 != first);
            let until = others.map(|input| head(input.1)).fold(limit, Time::min);
            let input = &mut self.inputs[first];
            let Some((batch, next)) = input.queue.front_mut().filter(|(batch, next)| batch.events[*next].time <= until)
            else {
                break;
            };
            let range = *next..*next + batch.events[*next..].iter().take_while(|event| event.time <= until).count();
            *next = range.end;
            input.waiting -= count_triples(&batch.events[range.clone()]);
            feeds.push(Feed::Events { stream: input.stream.clone(), batch: batch.clone(), range });
            input.queue.pop_front_if(|(batch, next)| *next == batch.events.len());
        }
        if limit > self.clock {
            self.clock = limit;
            feeds.push(Feed::Clock(limit));
        }
        feeds
    }
}
