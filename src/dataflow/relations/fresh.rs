//! Gives each row a random seed and the time of its arrival, and remembers them.
//!
//! `RAND()`, `UUID()`, `BNODE()` and `NOW()` are functions of these two cells, so a retraction cancels
//! exactly the row that was emitted. Of equal rows, the oldest leaves first.

use std::collections::VecDeque;
use std::rc::Rc;

use hashbrown::HashMap;
use oxrdf::LiteralRef;
use oxrdf::vocab::xsd;

use super::stateful::Stateful;
use super::{Change, Overflow, Shared, row_bytes};
use crate::term::{Row, Value};
use crate::window::Instant;

pub(super) struct Fresh {
    /// The columns of the seed and the time, which are unbound on the way in.
    columns: [usize; 2],
    shared: Rc<Shared>,
    given: HashMap<Row, VecDeque<[Value; 2]>>,
    bytes: usize,
    /// Counts up from a random start, so no two rows have the same.
    next_seed: i64,
}

impl Fresh {
    pub fn new(columns: [usize; 2], shared: Rc<Shared>) -> Fresh {
        Fresh { columns, shared, given: HashMap::new(), bytes: 0, next_seed: fastrand::i64(..) }
    }
}

impl Stateful for Fresh {
    fn instant(&mut self, instant: Instant, changes: &mut [Change], out: &mut Vec<Change>) {
        let (first, times) = &*self.shared.times.borrow();
        let now = Value::from_rdf(LiteralRef::new_typed_literal(
            &times[(instant - first) as usize].to_string(),
            xsd::DATE_TIME,
        ));
        changes.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for equal in changes.chunk_by(|a, b| a.0 == b.0) {
            let (row, diff) = (&equal[0].0, equal.iter().map(|change| change.2).sum::<i64>());
            self.bytes =
                self.bytes.saturating_add_signed((diff as isize).saturating_mul(2 * row_bytes(row.len()) as isize));
            if self.bytes > self.shared.most_joined {
                self.shared.joined.set(self.bytes);
                std::panic::resume_unwind(Box::new(Overflow));
            }
            let given = self.given.entry(row.clone()).or_default();
            for _ in 0..diff.abs() {
                let cells = if diff > 0 {
                    self.next_seed = self.next_seed.wrapping_add(1);
                    given.push_back([Value::Integer(self.next_seed), now.clone()]);
                    given.back().cloned()
                } else {
                    given.pop_front()
                };
                let mut row = row.clone();
                self.columns
                    .iter()
                    .zip(cells.expect("only a row that came leaves"))
                    .for_each(|(&at, cell)| row[at] = cell);
                out.push((row, instant, diff.signum()));
            }
            if given.is_empty() {
                self.given.remove(row);
            }
        }
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}
