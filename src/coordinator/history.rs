//! The recent past of a stream, which a new query starts from.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::batch::{Batch, BatchBuilder, Op};
use crate::syntax::Extent;
use crate::time::{LONGEST, Millis, Time};

/// Repeats and deletions are squeezed out when there are this many events, and twice as many as last time.
const SQUEEZE_FROM: usize = 1 << 18;

/// How much of the past the stream's readers need.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Need {
    time: Millis,
    insertions: u64,
}

impl Need {
    pub fn and(self, extent: Extent) -> Need {
        match extent {
            Extent::All => Need { time: 2 * LONGEST, ..self },
            Extent::Time { range, .. } => Need { time: self.time.max(range), ..self },
            Extent::Count { range, .. } => Need { insertions: self.insertions.max(range as u64), ..self },
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Part {
    batch: Arc<Batch>,
    /// The stream's clock after it.
    clock: Time,
    insertions: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct History {
    pub need: Need,
    parts: VecDeque<Part>,
    insertions: u64,
    events: usize,
    events_after_squeeze: usize,
}

impl History {
    pub fn len(&self) -> usize {
        self.events
    }

    pub fn push(&mut self, batch: &Arc<Batch>, clock: Time, retention: Millis) {
        if batch.events.iter().any(|event| event.op != Op::Tick) {
            let insertions = batch.events.iter().filter(|event| event.op == Op::Insert).count() as u64;
            self.parts.push_back(Part { batch: batch.clone(), clock, insertions });
            self.insertions += insertions;
            self.events += batch.events.len();
        }
        self.trim(clock, retention);
        if self.events > SQUEEZE_FROM.max(2 * self.events_after_squeeze) {
            self.squeeze(clock, retention);
        }
    }

    /// Drops the batches of which nothing is needed.
    pub fn trim(&mut self, clock: Time, retention: Millis) {
        let horizon = clock.plus(-self.need.time.max(retention));
        while let Some(old) = self
            .parts
            .pop_front_if(|part| part.clock <= horizon && self.insertions - part.insertions >= self.need.insertions)
        {
            self.insertions -= old.insertions;
            self.events -= old.batch.events.len();
        }
    }

    /// Keeps exactly what is needed: the last insertions as they came, and before them each live triple once.
    pub fn squeeze(&mut self, clock: Time, retention: Millis) {
        let horizon = clock.plus(-self.need.time.max(retention));
        let events = || self.parts.iter().flat_map(|part| part.batch.events.iter().map(|event| (&*part.batch, event)));
        let mut uncounted = self.insertions.saturating_sub(self.need.insertions);
        let (mut live, mut recent) = (HashMap::new(), Vec::new());
        for (order, (batch, event)) in events().enumerate().filter(|(_, (_, event))| event.op != Op::Tick) {
            let triple = event.triple.map(|term| &batch.terms[term as usize]);
            match event.op {
                _ if uncounted == 0 && self.need.insertions > 0 => recent.push((event.time, event.op, triple)),
                Op::Delete => drop(live.remove(&triple)),
                _ => {
                    uncounted -= 1;
                    let latest = live.entry(triple).or_insert((event.time, order));
                    *latest = (event.time, order).max(*latest);
                }
            }
        }
        let mut older: Vec<_> = live.into_iter().filter(|entry| entry.1.0 > horizon).collect();
        older.sort_unstable_by_key(|entry| entry.1);
        let kept: Vec<_> =
            older.into_iter().map(|(triple, (time, _))| (time, Op::Insert, triple)).chain(recent).collect();

        let part = |events: &[(Time, Op, [&crate::term::Term; 3])]| {
            let mut batch = BatchBuilder::default();
            events.iter().for_each(|&(time, op, triple)| batch.push(time, op, &triple.map(Clone::clone)));
            let insertions = events.iter().filter(|event| event.1 == Op::Insert).count() as u64;
            Part {
                batch: Arc::new(batch.finish()),
                clock: events.iter().map(|event| event.0).max().unwrap_or(clock),
                insertions,
            }
        };
        let parts: VecDeque<Part> = kept.chunks(4096).map(part).collect();
        (self.events, self.events_after_squeeze) = (kept.len(), kept.len());
        self.insertions = parts.iter().map(|part| part.insertions).sum();
        self.parts = parts;
    }

    pub fn batches(&self) -> impl Iterator<Item = &Arc<Batch>> {
        self.parts.iter().map(|part| &part.batch)
    }
}
