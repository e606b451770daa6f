//! A run of timed insertions and deletions: what the readers make, the log keeps and queries share.
//!
//! Events that arrive together are one *change*, and a query shows no state from the middle of one. A change is
//! a run of events that follow each other with the same time. It also ends at a tick, and at the end of the
//! batch unless that [continues](Batch::continues).

use hashbrown::HashMap;

use crate::term::Term;
use crate::time::Time;

pub(crate) type Triple = [Term; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Insert,
    Delete,
    /// Only moves the clock, and ends the change before it; its `triple` means nothing.
    Tick,
    /// An insertion that starts a row with a key. Its stream turns it into deletions of the key's earlier row and
    /// a plain insertion, so no query sees one.
    Replace,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    /// [`Time::NONE`] until the stream stamps it, if the input gave no time.
    pub time: Time,
    pub op: Op,
    /// Indexes into the batch's terms.
    pub triple: [u32; 3],
}

impl Event {
    pub fn tick(time: Time) -> Event {
        Event { time, op: Op::Tick, triple: [0; 3] }
    }
}

/// Each term is listed once, so a query looks it up once per batch rather than once per triple.
#[derive(Clone, Debug, Default)]
pub(crate) struct Batch {
    pub terms: Vec<Term>,
    pub events: Vec<Event>,
    /// Whether the last change may go on in the stream's next batch, which is then sure to come.
    pub continues: bool,
}

impl Batch {
    pub fn tick(time: Time) -> Batch {
        Batch { terms: Vec::new(), events: vec![Event::tick(time)], continues: false }
    }

    pub fn triple(&self, event: &Event) -> Triple {
        event.triple.map(|index| self.terms[index as usize].clone())
    }

    /// Inserts or deletes `triples`, with no time.
    pub fn untimed<'a>(op: Op, triples: impl IntoIterator<Item = &'a Triple>) -> Batch {
        let mut builder = BatchBuilder::default();
        triples.into_iter().for_each(|triple| builder.push(Time::NONE, op, triple));
        builder.finish()
    }
}

/// The number of `events` that are not ticks.
pub(crate) fn count_triples(events: &[Event]) -> u64 {
    events.iter().filter(|event| event.op != Op::Tick).count() as u64
}

/// Makes a batch of terms that already exist.
#[derive(Default)]
pub(crate) struct BatchBuilder {
    batch: Batch,
    indexes: HashMap<Term, u32>,
}

impl BatchBuilder {
    pub fn push(&mut self, time: Time, op: Op, triple: &Triple) {
        let triple = triple.each_ref().map(|term| match self.indexes.get(term) {
            Some(&index) => index,
            None => {
                self.indexes.insert(term.clone(), self.batch.terms.len() as u32);
                self.batch.terms.push(term.clone());
                self.batch.terms.len() as u32 - 1
            }
        });
        self.batch.events.push(Event { time, op, triple });
    }

    pub fn tick(&mut self, time: Time) {
        self.batch.events.push(Event::tick(time));
    }

    pub fn finish(self) -> Batch {
        self.batch
    }
}
