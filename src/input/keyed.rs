//! The latest row of each key, so that the next one can replace it.
//!
//! A reader marks the first triple of a row that has a key with [`Op::Replace`]. The row's other triples follow
//! it in the same batch, with the same subject and time. Only something that sees all of a stream's rows, in the
//! order in which they take effect, can know what each replaces, and so a stream has one of these.

use hashbrown::HashMap;

use crate::batch::{Batch, BatchBuilder, Event, Op, Triple};
use crate::term::Term;
use crate::time::Time;

#[derive(Clone)]
pub(crate) struct KeyedRow {
    pub time: Time,
    /// Never empty. All have the key's node for their subject.
    pub triples: Vec<Triple>,
}

#[derive(Clone, Default)]
pub(crate) struct Keyed {
    rows: HashMap<Term, KeyedRow>,
}

impl Keyed {
    /// The batch with each row's mark turned into the deletion of the row before it. A row that is older than the
    /// one that its key has is left out, since it has been replaced already.
    pub fn resolve(&mut self, batch: Batch) -> Batch {
        if batch.events.iter().all(|event| event.op != Op::Replace) {
            return batch;
        }
        let mut out = BatchBuilder::default();
        let mut rest = &batch.events[..];
        while let [first, after @ ..] = rest {
            let is_field = |event: &&Event| {
                event.op == Op::Insert && event.time == first.time && event.triple[0] == first.triple[0]
            };
            let length = if first.op == Op::Replace { 1 + after.iter().take_while(is_field).count() } else { 1 };
            match first.op {
                Op::Tick => out.tick(first.time),
                Op::Insert | Op::Delete => out.push(first.time, first.op, &batch.triple(first)),
                Op::Replace => {
                    let triples = rest[..length].iter().map(|event| batch.triple(event)).collect();
                    self.replace(KeyedRow { time: first.time, triples }, &mut out);
                }
            }
            rest = &rest[length..];
        }
        Batch { continues: batch.continues, ..out.finish() }
    }

    fn replace(&mut self, row: KeyedRow, out: &mut BatchBuilder) {
        let key = row.triples[0][0].clone();
        if let Some(earlier) = self.rows.get(&key) {
            if earlier.time > row.time {
                return;
            }
            for triple in &earlier.triples {
                out.push(row.time, Op::Delete, triple);
            }
        }
        for triple in &row.triples {
            out.push(row.time, Op::Insert, triple);
        }
        self.rows.insert(key, row);
    }
}
