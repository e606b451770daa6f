//! The relational operators, one to a file.
//!
//! An operator is called once for each instant in which an input has changed, with all of that instant's changes. No
//! input both adds and removes one row, and no row's count is ever negative. Rows are ids, and every id in a row is held
//! by whatever made it: the windows, or the operator that computed its term.

mod clock;
mod distinct;
mod filter;
mod fresh;
mod group;
mod join;
mod leaders;
mod map;
mod sustained;
mod top;
mod union;
mod values;

use std::rc::Rc;

use super::guard::Guard;
use crate::expr::Environment;
use crate::plan::{Node, Op, Plan, Var, Vars};
use crate::relation::{Delta, Diff};
use crate::report::Stop;
use crate::term::{Ids, Row, TermId, Value};
use crate::time::Time;

pub(super) trait Operator {
    /// Takes in its inputs' changes, from `deltas` by node, and writes its own to `out`.
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop>;

    /// The estimated bytes of its state. It must take constant time.
    fn bytes(&self) -> usize {
        0
    }

    /// The time from which it must be called though no input has changed.
    fn due(&self) -> Time {
        Time::FOREVER
    }

    /// For an operator with one input, the rows of its own that one of that input's rows has a part in just now.
    fn outcomes(&mut self, _row: &[TermId], _ids: &Ids) -> Vec<Vec<TermId>> {
        Vec::new()
    }

    /// For a join, up to `limit` of its current rows that agree with `wanted`. If it `may_index`, it keeps an index
    /// that finds such rows quickly from now on.
    fn joined(&mut self, _wanted: &[(Var, TermId)], _limit: usize, _may_index: bool) -> Vec<Joined> {
        Vec::new()
    }

    /// Whether it knows anything of its rows that evaluating the windows afresh would not tell.
    fn has_memory(&self) -> bool {
        false
    }

    fn save(&self, _ids: &Ids) -> Vec<SavedRow> {
        Vec::new()
    }

    /// Takes back what [`Operator::save`] gave, before the windows are restored. Afterwards it is given no rows, so
    /// that it can let go of those.
    fn restore(&mut self, _rows: Vec<SavedRow>) {}
}

/// A row of a join, with what each input's row had in it.
pub(super) struct Joined {
    pub row: Vec<TermId>,
    pub inputs: [Vec<(Var, TermId)>; 2],
}

/// A row, and when it appeared. `number` tells equal rows of one time apart.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedRow {
    pub row: Row,
    pub since: Time,
    pub number: u32,
}

/// The rows on which an expression gave an error, and was therefore false or unbound.
#[derive(Clone, Debug, Default)]
pub(crate) struct ExpressionErrors {
    pub count: u64,
    pub latest: Option<String>,
    /// The amount of work after which `latest` is found anew.
    next_cause: usize,
}

/// What an operator has at hand besides its inputs.
pub(super) struct Context<'a> {
    pub ids: &'a mut Ids,
    /// The time of the instant.
    pub time: Time,
    pub guard: &'a mut Guard,
    pub errors: &'a mut ExpressionErrors,
}

impl Context<'_> {
    /// Counts `rows` on which an expression had no value, if that was an error. Finding the cause takes a while, so a
    /// flood of errors has it found only now and then.
    #[cold]
    fn count_error(&mut self, rows: Diff, is_error: impl FnOnce() -> bool, cause: impl FnOnce() -> Option<String>) {
        if rows > 0 && is_error() {
            self.errors.count += rows as u64;
            if self.errors.latest.is_none() || self.guard.work >= self.errors.next_cause {
                self.errors.latest = cause();
                self.errors.next_cause = self.guard.work + if self.errors.count < 1000 { 0 } else { 1000 };
            }
        }
    }

    /// Takes note of some work, in units of about a row, and now and then checks whether the query must stop.
    #[inline]
    fn spend(&mut self, work: usize, out: &Delta) -> Result<(), Stop> {
        if self.guard.is_due_after(work) { self.guard.check(self.ids.bytes() + out.bytes()) } else { Ok(()) }
    }
}

/// The operator of the node at `index`; `None` for a scan or a path, whose rows come from elsewhere.
/// `seed` makes up the values of `RAND()` and the like.
pub(super) fn build(plan: &Plan, index: usize, environment: &Rc<Environment>, seed: u64) -> Option<Box<dyn Operator>> {
    let Node { columns, op } = &plan.nodes[index];
    let input = |node: &usize| Input { node: *node, columns: &plan.nodes[*node].columns };
    Some(match op {
        Op::Scan { .. } | Op::Path { .. } => return None,
        Op::Values { vars, rows } => Box::new(values::Values::new(vars, rows, columns)),
        Op::Join { inputs, keys, loose } => {
            Box::new(join::Join::new(inputs.each_ref().map(input), keys, loose, columns))
        }
        Op::Filter { input: from, condition } if condition.reads_clock() => {
            Box::new(clock::ClockFilter::new(input(from), condition, columns, environment))
        }
        Op::Sustained { input: from, length } => Box::new(sustained::Sustained::new(input(from), *length, columns)),
        Op::Filter { input: from, condition } => {
            Box::new(filter::Filter::new(input(from), condition, columns, environment))
        }
        Op::Map { input: from, computed } => Box::new(map::Map::new(input(from), computed, columns, environment)),
        Op::Union { added, subtracted } => {
            Box::new(union::Union::new(added.iter().map(input), subtracted.iter().map(input), columns))
        }
        Op::Distinct { input: from } => Box::new(distinct::Distinct::new(input(from), columns)),
        Op::Fresh { input: from, seed: seed_column, now } => {
            Box::new(fresh::Fresh::new(input(from), [*seed_column, *now], columns, seed))
        }
        Op::Group { input: from, keys, anchor, aggregates } => {
            Box::new(group::Group::new(input(from), keys, *anchor, aggregates, columns))
        }
        Op::Top { input: from, partition, order, limit } => {
            Box::new(top::Top::new(input(from), columns, partition, order, *limit))
        }
        Op::Leaders { input: from, key, ranking } => {
            Box::new(leaders::Leaders::new(input(from), *key, *ranking, columns))
        }
    })
}

#[derive(Clone, Copy)]
struct Input<'a> {
    node: usize,
    columns: &'a [Var],
}

/// Makes rows of one set of columns from rows of another. A column that the input lacks is unbound.
pub(super) struct Picker {
    sources: Vec<Option<usize>>,
    row: Vec<TermId>,
}

impl Picker {
    pub fn new(from: &[Var], to: &[Var]) -> Picker {
        let sources = to.iter().map(|var| from.iter().position(|known| known == var)).collect();
        Picker { sources, row: vec![TermId::NONE; to.len()] }
    }

    pub fn width(&self) -> usize {
        self.sources.len()
    }

    #[inline]
    pub fn cells<'a>(&'a self, row: &'a [TermId]) -> impl Iterator<Item = TermId> + 'a {
        self.sources.iter().map(|source| source.map_or(TermId::NONE, |at| row[at]))
    }

    /// The changes that are left of `delta` when only the picked columns count.
    pub fn changes(&self, delta: &Delta) -> Delta {
        let mut changes = Delta::new(self.width());
        for (row, diff) in delta.iter() {
            changes.push(self.cells(row), diff);
        }
        changes.cancel_opposites();
        changes
    }

    #[inline]
    pub fn pick(&mut self, row: &[TermId]) -> &[TermId] {
        for (cell, source) in self.row.iter_mut().zip(&self.sources) {
            if let Some(at) = source {
                *cell = row[*at];
            }
        }
        &self.row
    }
}

/// Looks up the terms of the columns that expressions read, and leaves the others unbound.
struct Decoder {
    read: Vec<usize>,
    values: Vec<Value>,
}

impl Decoder {
    fn new(columns: &[Var], read: &Vars) -> Decoder {
        let read = (0..columns.len()).filter(|&at| read.contains(&columns[at])).collect();
        Decoder { read, values: vec![Value::Unbound; columns.len()] }
    }

    #[inline]
    fn decode(&mut self, row: &[TermId], ids: &Ids) -> &[Value] {
        for &at in &self.read {
            self.values[at] = ids.value(row[at]);
        }
        &self.values
    }
}

/// The id of a computed value, held until [`release`] is called.
fn hold(value: &Value, ids: &mut Ids) -> TermId {
    let id = ids.id_of_value(value);
    if id != TermId::NONE {
        ids.hold(id);
    }
    id
}

fn release(id: TermId, ids: &mut Ids) {
    if id != TermId::NONE {
        ids.release(id);
    }
}

/// The work of making or reading `value`, in the units of [`Context::spend`].
#[inline]
fn weight(value: &Value) -> usize {
    if let Value::Term(term) = value { 1 + term.as_bytes().len() / 64 } else { 1 }
}
