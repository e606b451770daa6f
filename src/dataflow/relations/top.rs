//! `ORDER BY` with `LIMIT`: the first rows of each partition, maintained.
//!
//! Rows stand in three tiers: those shown, a sorted reserve behind them, and all the rest unsorted.
//! Most changes are to rows far from the top, and cost one comparison and one hash lookup. When the
//! reserve runs out, a fixed share of the rest is sorted into it, which pays for the pass that takes.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::stateful::Stateful;
use super::{Change, Picker, row_bytes};
use crate::expr::SortKeys;
use crate::plan::{OrderKey, Var};
use crate::report::{Diff, add_to_bag};
use crate::term::{Row, Value};
use crate::window::Instant;

/// The reserve is refilled with one row in this many, and at least `LEAST_RESERVE`.
const RESERVE_SHARE: usize = 64;
const LEAST_RESERVE: usize = 16;

/// Rows that tie on their keys are ordered by their text, so the choice among them is repeatable.
#[derive(Clone, PartialEq, Eq)]
struct Ranked(SortKeys, Row);

impl Ord for Ranked {
    #[inline]
    fn cmp(&self, other: &Ranked) -> Ordering {
        self.0.cmp(&other.0).then_with(|| Value::compare_rows(&self.1, &other.1))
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
    key: Picker,
    order: Vec<(usize, bool)>,
    limit: Diff,
    partitions: HashMap<Row, Partition>,
    /// With no key there is one partition, and no need to look it up.
    only: Partition,
    touched: Vec<Row>,
    /// The distinct rows in `partitions`.
    rows: usize,
    width: usize,
}

impl Top {
    pub fn new(columns: &[Var], partition: &[Var], order: &[OrderKey], limit: usize) -> Top {
        let order =
            order.iter().filter_map(|key| Some((columns.binary_search(&key.var).ok()?, key.descending))).collect();
        let (key, limit) = (Picker::new(columns, partition), Diff::try_from(limit).unwrap_or(Diff::MAX));
        Top {
            key,
            order,
            limit,
            partitions: HashMap::new(),
            only: Partition::default(),
            touched: Vec::new(),
            rows: 0,
            width: columns.len(),
        }
    }
}

impl Stateful for Top {
    fn instant(&mut self, instant: Instant, changes: &mut [Change], out: &mut Vec<Change>) {
        let mut emit = |row: &Row, diff| out.push((row.clone(), instant, diff));
        // Additions go first, so that no count is ever negative.
        for adding in [true, false] {
            for (row, _, diff) in changes.iter_mut().filter(|change| change.2.signum() == if adding { 1 } else { -1 }) {
                let row = std::mem::take(row);
                if self.key.sources.is_empty() {
                    self.only.change(row, *diff, &self.order, &mut emit);
                    continue;
                }
                let key = self.key.pick(&row);
                let partition = self.partitions.entry(key.clone()).or_default();
                if !std::mem::replace(&mut partition.is_touched, true) {
                    self.rows -= partition.len();
                    self.touched.push(key);
                }
                partition.change(row, *diff, &self.order, &mut emit);
            }
        }
        self.only.balance(self.limit, &self.order, &mut emit);
        for key in self.touched.drain(..) {
            let partition = self.partitions.get_mut(&key).expect("a touched partition exists");
            partition.balance(self.limit, &self.order, &mut emit);
            partition.is_touched = false;
            self.rows += partition.len();
            if partition.len() == 0 {
                self.partitions.remove(&key);
            }
        }
    }

    fn bytes(&self) -> usize {
        (self.rows + self.only.len()) * 2 * row_bytes(self.width) + self.partitions.len() * 4 * size_of::<Partition>()
    }
}

/// Changes a row's count by `diff`, as far as it goes, and returns the change made.
fn adjust(tier: &mut BTreeMap<Ranked, Diff>, row: &Ranked, diff: Diff) -> Diff {
    match tier.get_mut(row) {
        Some(count) if *count + diff > 0 => *count += diff,
        Some(_) => return -tier.remove(row).unwrap_or(0),
        None if diff > 0 => drop(tier.insert(row.clone(), diff)),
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
        if self.bound.as_ref().is_some_and(|bound| bound.0.plainly_precede(&row, order)) {
            add_to_bag(&mut self.rest, row, diff);
            return;
        }
        let row = Ranked(SortKeys::of(&row, order), row);
        if self.bound.as_ref().is_some_and(|bound| row > *bound) {
            add_to_bag(&mut self.rest, row.1, diff);
            return;
        }
        if self.shown.last_key_value().is_none_or(|last| row >= *last.0) {
            diff -= adjust(&mut self.reserve, &row, diff);
        }
        if diff != 0 {
            self.shown_count += adjust(&mut self.shown, &row, diff);
            emit(&row.1, diff);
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
            emit(&row.1, diff);
        }
        if self.reserve.len() > 2 * self.reserve_size() {
            while self.reserve.len() > self.reserve_size() {
                self.rest.extend(self.reserve.pop_last().map(|(row, count)| (row.1, count)));
            }
            self.bound = self.reserve.last_key_value().map(|last| last.0.clone());
        }
    }

    fn reserve_size(&self) -> usize {
        LEAST_RESERVE + self.len() / RESERVE_SHARE
    }

    fn refill(&mut self, order: &[(usize, bool)]) {
        let mut best: Vec<Ranked> = self.rest.keys().map(|row| Ranked(SortKeys::of(row, order), row.clone())).collect();
        let size = self.reserve_size();
        self.bound = (best.len() > size).then(|| best.select_nth_unstable(size - 1).1.clone());
        best.truncate(size);
        self.reserve.extend(best.into_iter().filter_map(|row| self.rest.remove(&row.1).map(|count| (row, count))));
    }
}
