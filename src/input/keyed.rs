//! The latest row of each key, so that the next one can replace it.
//!
//! A reader marks the first triple of a row that has a key with [`Op::Replace`]. The row's other triples follow
//! it in the same batch, with the same subject and time. Only something that sees all of a stream's rows, in the
//! order in which they take effect, can know what each replaces, and so a stream has one of these.
//!
//! A row whose first predicate is [`DELETED`] has no triples, and so only deletes.
//!
//! A row that no window can hold any more needs no deleting, so it is forgotten.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::batch::{Batch, BatchBuilder, Event, Op, Triple};
use crate::memory::triple_bytes;
use crate::term::Term;
use crate::time::Time;

/// A literal, which no row has for a predicate. It is logged, so it must not change.
const DELETED: &[u8] = b"\"deleted\"";

#[derive(Clone)]
pub(crate) struct KeyedRow {
    pub time: Time,
    /// The stream's count of insertions after it.
    pub insertions: u64,
    /// Never empty. All have the key's node for their subject.
    pub triples: Arc<[Triple]>,
}

impl KeyedRow {
    fn bytes(&self) -> usize {
        2 * size_of::<(Term, KeyedRow)>() + self.triples.iter().map(triple_bytes).sum::<usize>()
    }
}

/// The rows that some window may still hold.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    /// Those after this time,
    pub horizon: Time,
    /// and those among so many of the last insertions.
    pub insertions: u64,
}

impl Reach {
    pub const ALL: Reach = Reach { horizon: Time::NONE, insertions: u64::MAX };

    fn holds(self, row: &KeyedRow, insertions: u64) -> bool {
        row.time > self.horizon || insertions - row.insertions < self.insertions
    }
}

#[derive(Clone, Default)]
pub(crate) struct Keyed {
    rows: HashMap<Term, KeyedRow>,
    /// The insertions so far, as long as there were rows to count them for.
    insertions: u64,
    bytes: usize,
    /// How many rows were left by the last sweep, and the latest time among them.
    swept_to: usize,
    latest_swept: Time,
}

impl Keyed {
    pub fn restore(rows: impl IntoIterator<Item = KeyedRow>, insertions: u64) -> Keyed {
        let mut keyed = Keyed { insertions, ..Keyed::default() };
        for row in rows {
            keyed.keep(row);
        }
        keyed
    }

    /// A batch that deletes the row whose key names `node`.
    pub fn deletion(node: Term) -> Batch {
        let mut batch = BatchBuilder::default();
        batch.push(Time::NONE, Op::Replace, &[node.clone(), Term::from_canonical(DELETED), node]);
        batch.finish()
    }

    pub fn rows(&self) -> impl Iterator<Item = &KeyedRow> {
        self.rows.values()
    }

    pub fn insertions(&self) -> u64 {
        self.insertions
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The batch with each row's mark turned into the deletion of the row before it. A row that is older than the
    /// one that its key has is left out, since it has been replaced already.
    pub fn resolve(&mut self, batch: Batch, reach: Reach) -> Batch {
        // Sweeping only when the rows have doubled, or all those of last time have gone, costs each row little.
        let has_turned_over = reach.insertions == 0 && reach.horizon >= self.latest_swept;
        if !self.rows.is_empty() && (has_turned_over || self.rows.len() >= 2 * self.swept_to) {
            self.sweep(reach);
        }
        if batch.events.iter().all(|event| event.op != Op::Replace) {
            if !self.rows.is_empty() {
                self.insertions += batch.events.iter().filter(|event| event.op == Op::Insert).count() as u64;
            }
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
                Op::Insert | Op::Delete => {
                    self.insertions += u64::from(first.op == Op::Insert);
                    out.push(first.time, first.op, &batch.triple(first));
                }
                Op::Replace => {
                    let triples = rest[..length].iter().map(|event| batch.triple(event)).collect();
                    self.replace(first.time, triples, reach, &mut out);
                }
            }
            rest = &rest[length..];
        }
        let mut resolved = out.finish();
        if resolved.events.is_empty() && !batch.continues {
            // An earlier batch may have left its change open for this one to end. The rows that were left out are
            // behind the clock, so a tick at their time doesn't move it.
            resolved.events.push(Event::tick(batch.events[0].time));
        }
        Batch { continues: batch.continues, ..resolved }
    }

    fn replace(&mut self, time: Time, triples: Arc<[Triple]>, reach: Reach, out: &mut BatchBuilder) {
        if let Some(earlier) = self.rows.get(&triples[0][0]).filter(|earlier| reach.holds(earlier, self.insertions)) {
            if earlier.time > time {
                return;
            }
            for triple in earlier.triples.iter() {
                out.push(time, Op::Delete, triple);
            }
        }
        if triples[0][1].as_bytes() == DELETED {
            self.bytes -= self.rows.remove(&triples[0][0]).map_or(0, |earlier| earlier.bytes());
            return;
        }
        for triple in triples.iter() {
            out.push(time, Op::Insert, triple);
        }
        self.insertions += triples.len() as u64;
        self.keep(KeyedRow { time, insertions: self.insertions, triples });
    }

    fn keep(&mut self, row: KeyedRow) {
        self.bytes += row.bytes();
        if let Some(earlier) = self.rows.insert(row.triples[0][0].clone(), row) {
            self.bytes -= earlier.bytes();
        }
    }

    /// Forgets the rows that are out of reach.
    pub fn sweep(&mut self, reach: Reach) {
        for (_, row) in self.rows.extract_if(|_, row| !reach.holds(row, self.insertions)) {
            self.bytes -= row.bytes();
        }
        self.rows.shrink_to(2 * self.rows.len());
        self.swept_to = self.rows.len();
        self.latest_swept = self.rows.values().map(|row| row.time).max().unwrap_or(Time::NONE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(key: i64, time: i64) -> Batch {
        let mut batch = BatchBuilder::default();
        let terms = [format!("e:{key}"), "e:at".into(), format!("e:{time}")];
        batch.push(Time(time), Op::Replace, &terms.map(|iri| Term::iri(&iri)));
        batch.finish()
    }

    #[test]
    fn rows_are_kept_only_as_long_as_a_window_may_hold_them() {
        let by_time = |now: i64| Reach { horizon: Time(now - 100), insertions: 0 };
        let by_count = |now: i64| Reach { horizon: Time(now), insertions: 100 };
        for reach in [&by_time as &dyn Fn(i64) -> Reach, &by_count] {
            let mut keyed = Keyed::default();
            for now in 0..5000 {
                assert_eq!(keyed.resolve(row(now, now), reach(now)).events.len(), 1);
                assert!(keyed.rows().count() <= 200);
            }
            let ops = |batch: Batch| batch.events.iter().map(|event| event.op).collect::<Vec<_>>();
            assert_eq!(ops(keyed.resolve(row(4901, 5000), reach(5000))), [Op::Delete, Op::Insert]);
            assert_eq!(ops(keyed.resolve(row(4800, 5000), reach(5000))), [Op::Insert]);
            keyed.sweep(by_time(9000));
            assert_eq!(keyed.bytes(), 0);
        }
    }
}
