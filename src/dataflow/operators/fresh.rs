//! Gives each row a random seed and the time of its arrival, and remembers them.
//!
//! `RAND()`, `UUID()`, `BNODE()` and `NOW()` are functions of these two cells, so a retraction cancels exactly the row
//! that was given. Of equal rows, the oldest leaves first.
//!
//! A row's seed is a hash of the query's own seed, the row's terms and its arrival. So replaying a query's input makes
//! up the same values again, and a stream that was fed some of them can still have them deleted.

use std::collections::VecDeque;
use std::hash::Hasher;

use hashbrown::HashMap;
use oxrdf::LiteralRef;
use oxrdf::vocab::xsd;
use siphasher::sip::SipHasher13;

use super::{Context, Input, Operator, Picker, SavedRow, hold};
use crate::plan::Var;
use crate::relation::{Bag, Delta};
use crate::report::Stop;
use crate::term::{Ids, Row, TermId, Value};
use crate::time::Time;

pub(super) struct Fresh {
    input: usize,
    /// Picks the columns that it gives, of which the seed and the time are unbound so far.
    picker: Picker,
    seed_column: usize,
    time_column: usize,
    seed: u64,
    rows: Bag,
    /// By slot: each copy of the row, the oldest first.
    copies: Vec<VecDeque<Given>>,
    copy_count: usize,
    /// The arrivals that rows had before a restart, while the windows are being restored.
    restored: HashMap<Row, Vec<Arrival>>,
}

#[derive(Clone, Copy)]
struct Arrival {
    time: Time,
    /// How many equal rows of the same time came before it.
    number: u32,
}

/// One copy of a row. It holds both ids.
struct Given {
    arrival: Arrival,
    seed: TermId,
    time: TermId,
}

impl Fresh {
    pub fn new(input: Input<'_>, [seed_var, time_var]: [Var; 2], columns: &[Var], seed: u64) -> Fresh {
        let column = |var| columns.binary_search(&var).expect("it keeps all its columns");
        Fresh {
            input: input.node,
            picker: Picker::new(input.columns, columns),
            seed_column: column(seed_var),
            time_column: column(time_var),
            seed: seed ^ u64::from(seed_var.0),
            rows: Bag::new(columns.len()),
            copies: Vec::new(),
            copy_count: 0,
            restored: HashMap::new(),
        }
    }

    fn make_copy(&mut self, slot: u32, now: Time, ids: &mut Ids) -> Given {
        let row: Row = self.rows.row(slot).iter().map(|&id| ids.value(id)).collect();
        let arrival = self
            .restored
            .get(&row)
            .and_then(|arrivals| arrivals.get(self.copies[slot as usize].len()).copied())
            .unwrap_or_else(|| {
                let last = self.copies[slot as usize].back().filter(|last| last.arrival.time == now);
                Arrival { time: now, number: last.map_or(0, |last| last.arrival.number + 1) }
            });
        let mut hasher = SipHasher13::new_with_keys(self.seed, arrival.time.0 as u64);
        hasher.write(&arrival.number.to_le_bytes());
        for value in &row {
            hasher.write(value.term().as_ref().map_or(b"", |term| term.as_bytes()));
            hasher.write(b"\n");
        }
        let time = Value::from_rdf(LiteralRef::new_typed_literal(&arrival.time.to_string(), xsd::DATE_TIME));
        Given { arrival, seed: hold(&Value::Integer(hasher.finish() as i64), ids), time: hold(&time, ids) }
    }

    fn cells(&self, slot: u32, copy: &Given) -> impl Iterator<Item = TermId> {
        let cell = |(at, &id): (usize, &TermId)| match at {
            _ if at == self.seed_column => copy.seed,
            _ if at == self.time_column => copy.time,
            _ => id,
        };
        self.rows.row(slot).iter().enumerate().map(cell)
    }
}

impl Operator for Fresh {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        let changes = self.picker.changes(&deltas[self.input]);
        for (row, diff) in changes.iter() {
            let (slot, _) = self.rows.change(row, diff);
            self.copies.resize_with(self.copies.len().max(slot as usize + 1), VecDeque::new);
            for _ in 0..diff {
                let copy = self.make_copy(slot, context.time, context.ids);
                out.push(self.cells(slot, &copy), 1);
                self.copies[slot as usize].push_back(copy);
                self.copy_count += 1;
                context.spend(8, out)?;
            }
            for _ in diff..0 {
                let copy = self.copies[slot as usize].pop_front().expect("only a row that came leaves");
                out.push(self.cells(slot, &copy), -1);
                context.ids.release(copy.seed);
                context.ids.release(copy.time);
                self.copy_count -= 1;
                context.spend(1, out)?;
            }
            if self.rows.count(slot) == 0 {
                self.copies[slot as usize] = VecDeque::new();
                self.rows.vacate(slot);
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + size_of_val(&self.copies[..]) + (self.copy_count + 3 * self.rows.len()) * size_of::<Given>()
    }

    fn has_memory(&self) -> bool {
        true
    }

    fn save(&self, ids: &Ids) -> Vec<SavedRow> {
        let mut saved = Vec::with_capacity(self.copy_count);
        for (slot, copies) in (0..).zip(&self.copies) {
            for Given { arrival, .. } in copies {
                let row = self.rows.row(slot).iter().map(|&id| ids.value(id)).collect();
                saved.push(SavedRow { row, since: arrival.time, number: arrival.number });
            }
        }
        saved
    }

    fn restore(&mut self, rows: Vec<SavedRow>) {
        self.restored = HashMap::new();
        for SavedRow { row, since, number } in rows {
            self.restored.entry(row).or_default().push(Arrival { time: since, number });
        }
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        let Some(slot) = self.rows.find(self.picker.pick(row)) else { return Vec::new() };
        self.copies[slot as usize].iter().map(|copy| self.cells(slot, copy).collect()).collect()
    }
}
