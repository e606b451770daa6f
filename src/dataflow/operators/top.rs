//! `ORDER BY` with `LIMIT`: the first rows of each partition, maintained.
//!
//! Rows stand in three tiers: those shown, a sorted reserve behind them, and all the rest unsorted.
//! Most changes are to rows far from the top, and cost one comparison and one hash lookup. When the
//! reserve runs out, a fixed share of the rest is sorted into it, which pays for the pass that takes.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::{Context, Input, Operator, Picker};
use crate::expr::SortKeys;
use crate::plan::{OrderKey, Var};
use crate::relation::{Delta, Diff};
use crate::report::{Stop, add_to_bag};
use crate::term::{Ids, Row, TermId, Value};

type Key = smallvec::SmallVec<[TermId; 4]>;

/// The reserve is refilled with one row in this many, and at least `LEAST_RESERVE`.
const RESERVE_SHARE: usize = 64;
const LEAST_RESERVE: usize = 16;

/// Rows that tie on their keys are ordered by their text, so the choice among them is repeatable.
#[derive(Clone, PartialEq, Eq)]
struct Ranked {
    keys: SortKeys,
    row: Row,
}

impl Ord for Ranked {
    #[inline]
    fn cmp(&self, other: &Ranked) -> Ordering {
        self.keys.cmp(&other.keys).then_with(|| Value::compare_rows(&self.row, &other.row))
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Ranked) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Default)]
struct Partition {
    shown: BTreeMap<Ranked, Diff>,
    shown_count: Diff,
    reserve: BTreeMap<Ranked, Diff>,
    /// The rows after `bound`. With no bound it is empty.
    rest: HashMap<Row, Diff>,
    bound: Option<Ranked>,
    is_touched: bool,
}

pub(super) struct Top {
    input: usize,
    picker: Picker,
    key: Picker,
    order: Vec<(usize, bool)>,
    limit: Diff,
    partitions: HashMap<Key, Partition>,
    touched: Vec<Key>,
    /// The distinct rows in `partitions`.
    rows: usize,
    width: usize,
}

impl Top {
    pub fn new(input: Input<'_>, columns: &[Var], partition: &[Var], order: &[OrderKey], limit: usize) -> Top {
        let column_and_direction = |key: &OrderKey| Some((columns.binary_search(&key.var).ok()?, key.descending));
        Top {
            input: input.node,
            picker: Picker::new(input.columns, columns),
            key: Picker::new(input.columns, partition),
            order: order.iter().filter_map(column_and_direction).collect(),
            limit: Diff::try_from(limit).unwrap_or(Diff::MAX),
            partitions: HashMap::new(),
            touched: Vec::new(),
            rows: 0,
            width: columns.len(),
        }
    }
}

/// Writes a row of values, whose ids its input still holds.
fn give(out: &mut Delta, ids: &mut Ids) -> impl FnMut(&Row, Diff) {
    |row, diff| out.push(row.iter().map(|value| ids.id_of_value(value)), diff)
}

impl Operator for Top {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].additions_first() {
            let key: Key = self.key.cells(row).collect();
            let partition = self.partitions.entry(key.clone()).or_default();
            if !partition.is_touched {
                partition.is_touched = true;
                self.rows -= partition.len();
                self.touched.push(key);
            }
            let values = self.picker.cells(row).map(|id| context.ids.value(id)).collect();
            partition.change(values, diff, &self.order, &mut give(out, context.ids));
            context.spend(4, out)?;
        }
        for key in self.touched.drain(..) {
            let partition = self.partitions.get_mut(&key).expect("a touched partition exists");
            partition.balance(self.limit, &self.order, &mut give(out, context.ids));
            partition.is_touched = false;
            self.rows += partition.len();
            if partition.len() == 0 {
                self.partitions.remove(&key);
            }
            context.spend(4, out)?;
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        let per_row = size_of::<(Ranked, Diff)>() + self.width * size_of::<Value>();
        self.rows * per_row + self.partitions.len() * 4 * size_of::<Partition>()
    }

    fn outcomes(&mut self, row: &[TermId], ids: &Ids) -> Vec<Vec<TermId>> {
        let values: Row = self.picker.cells(row).map(|id| ids.value(id)).collect();
        let ranked = Ranked { keys: SortKeys::of(&values, &self.order), row: values };
        let partition = self.partitions.get(&self.key.cells(row).collect::<Key>());
        let is_shown = partition.is_some_and(|partition| partition.shown.contains_key(&ranked));
        Vec::from_iter(is_shown.then(|| self.picker.cells(row).collect()))
    }
}

/// Changes a row's count by `diff`, as far as it goes, and returns the change made.
fn adjust(tier: &mut BTreeMap<Ranked, Diff>, row: &Ranked, diff: Diff) -> Diff {
    match tier.get_mut(row) {
        Some(count) if *count + diff > 0 => *count += diff,
        Some(_) => return -tier.remove(row).unwrap_or(0),
        None if diff > 0 => {
            tier.insert(row.clone(), diff);
        }
        None => return 0,
    }
    diff
}

impl Partition {
    fn len(&self) -> usize {
        self.shown.len() + self.reserve.len() + self.rest.len()
    }

    #[inline]
    fn change(&mut self, row: Row, mut diff: Diff, order: &[(usize, bool)], emit: &mut impl FnMut(&Row, Diff)) {
        if self.bound.as_ref().is_some_and(|bound| bound.keys.plainly_precede(&row, order)) {
            add_to_bag(&mut self.rest, row, diff);
            return;
        }
        let row = Ranked { keys: SortKeys::of(&row, order), row };
        if self.bound.as_ref().is_some_and(|bound| row > *bound) {
            add_to_bag(&mut self.rest, row.row, diff);
            return;
        }
        if self.shown.last_key_value().is_none_or(|(last, _)| row >= *last) {
            diff -= adjust(&mut self.reserve, &row, diff);
        }
        if diff != 0 {
            self.shown_count += adjust(&mut self.shown, &row, diff);
            emit(&row.row, diff);
        }
    }

    /// Moves rows between the tiers until `limit` are shown, or all there are.
    fn balance(&mut self, limit: Diff, order: &[(usize, bool)], emit: &mut impl FnMut(&Row, Diff)) {
        while self.shown_count != limit {
            if self.reserve.is_empty() && self.shown_count < limit {
                self.refill(order);
            }
            let excess = self.shown_count - limit;
            let Some((row, &count)) =
                (if excess > 0 { self.shown.last_key_value() } else { self.reserve.first_key_value() })
            else {
                break;
            };
            let (row, diff) = (row.clone(), -excess.signum() * count.min(excess.abs()));
            self.shown_count += adjust(&mut self.shown, &row, diff);
            adjust(&mut self.reserve, &row, -diff);
            emit(&row.row, diff);
        }
        if self.reserve.len() > 2 * self.reserve_size() {
            while self.reserve.len() > self.reserve_size() {
                self.rest.extend(self.reserve.pop_last().map(|(row, count)| (row.row, count)));
            }
            self.bound = self.reserve.last_key_value().map(|(last, _)| last.clone());
        }
    }

    fn reserve_size(&self) -> usize {
        LEAST_RESERVE + self.len() / RESERVE_SHARE
    }

    fn refill(&mut self, order: &[(usize, bool)]) {
        let mut best: Vec<Ranked> =
            self.rest.keys().map(|row| Ranked { keys: SortKeys::of(row, order), row: row.clone() }).collect();
        let size = self.reserve_size();
        self.bound = (best.len() > size).then(|| best.select_nth_unstable(size - 1).1.clone());
        best.truncate(size);
        self.reserve.extend(best.into_iter().filter_map(|row| self.rest.remove(&row.row).map(|count| (row, count))));
    }
}
