//! Keeps a query's answer, and tells its sinks of each change or makes reports of them.

mod watch;

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::{self, AtomicU64};

use hashbrown::HashMap;

use super::{Counters, Diff, Event, Rows, Sink, Stop, Table, Why, add_to_bag};
use crate::expr::SortKeys;
use crate::fault::Fault;
use crate::limits::{Budget, table_bytes};
use crate::path::Pair;
use crate::plan::{Answer, Plan};
use crate::relation::{Bag, Delta};
use crate::syntax::Report;
use crate::term::{Names, Row, Term, TermId, Value};
use crate::time::Time;
use crate::window::{Cause, Mark};
use watch::{FEW_ROWS, Watch};

/// Without `ORDER BY`, the rows of a change are sorted by their text only if they are this few, and so might be read
/// by a person.
const MOST_SORTED: usize = 32;

/// The changes since the last report, and the time of the latest.
pub(crate) type Unreported = (Vec<(Row, Diff)>, Option<Time>);

pub(crate) struct Reporter {
    plan: Arc<Plan>,
    budget: Budget,
    names: Names,
    is_stepped: bool,
    /// Each sort key's column, and whether it is descending. Rows have those after the answer's own columns.
    order: Vec<(usize, bool)>,
    /// The whole answer, unless a path's index has it and no report needs it.
    answer: Option<Bag>,
    /// These are terms, since the id of a row that has gone may be given to another.
    unreported: HashMap<Row, Diff>,
    /// With no steps: the time whose report waits for the clock to pass it.
    open_time: Option<Time>,
    clock: Time,
    /// With `WITNESSES`, those of the rows that are about to be added.
    witnesses: HashMap<Row, Why>,
    sinks: Vec<Box<dyn Sink>>,
    counters: Arc<Counters>,
    watch: Watch,
    /// Whether the changes are only rebuilding an answer that was saved, and so are no news.
    is_restoring: bool,
}

/// Why a table was not made.
enum Unmade {
    /// It would take this many bytes.
    TooLarge(usize),
    Interrupted(Stop),
}

pub(crate) fn answer_too_large(bytes: usize, budget: Budget) -> Fault {
    Fault::over_limit("a copy of the answer", format!("{bytes} bytes or more"), budget.memory, "--max-query-memory")
}

/// The order of [`Value::compare_rows`], for rows of ids.
fn compare(left: &[TermId], right: &[TermId], names: &Names) -> Ordering {
    let Some((&left, &right)) = left.iter().zip(right).find(|(left, right)| left != right) else {
        return Ordering::Equal;
    };
    let resource = |id| (id != TermId::NONE).then(|| names.term(id).as_bytes()).filter(|text| text[0] != b'"');
    match (resource(left), resource(right)) {
        (Some(left), Some(right)) => left.cmp(right),
        _ => Value::compare_rows(&[names.value(left)], &[names.value(right)]),
    }
}

/// How many times a row stands among those that were gained (`sign` 1) or lost (-1).
fn times(count: Diff, sign: Diff) -> usize {
    (count * sign).max(0) as usize
}

/// There is one writer, so this needs no locked instruction.
#[inline]
fn count(counter: &AtomicU64, rows: u64) {
    counter.store(counter.load(atomic::Ordering::Relaxed).wrapping_add(rows), atomic::Ordering::Relaxed);
}

impl Reporter {
    pub fn new(plan: Arc<Plan>, budget: Budget, counters: Arc<Counters>) -> Reporter {
        let keeps_answer = matches!(plan.answer, Answer::Rows(_)) || plan.header.report == Report::RStream;
        Reporter {
            budget,
            names: Names::default(),
            is_stepped: plan.is_stepped(),
            order: (plan.output.len()..).zip(&plan.order).map(|(column, key)| (column, key.descending)).collect(),
            answer: keeps_answer.then(|| Bag::new(plan.reported_columns().len())),
            unreported: HashMap::new(),
            open_time: None,
            clock: Time::NONE,
            witnesses: HashMap::new(),
            sinks: Vec::new(),
            counters,
            watch: Watch::new(|_| Ok(())),
            is_restoring: false,
            plan,
        }
    }

    /// Has long jobs ask `check` now and then whether they may go on, with so many more bytes than were last measured.
    pub fn watch(&mut self, check: impl Fn(usize) -> Result<(), Stop> + Send + Sync + 'static) {
        self.watch = Watch::new(check);
    }

    pub fn attach(&mut self, sink: Box<dyn Sink>) {
        self.sinks.push(sink);
    }

    /// Learns the terms of new ids.
    pub fn define(&mut self, defined: Vec<(TermId, Term)>) {
        self.names.define(defined);
    }

    /// Takes the witnesses for the changes that come next, each with the answer's own columns of its row.
    pub fn set_witnesses(&mut self, witnesses: Vec<(Row, Why)>) {
        self.witnesses = witnesses.into_iter().collect();
    }

    /// The witnesses of `added`, in order.
    fn why(&self, added: Rows<'_>) -> Vec<Why> {
        let mut all = Vec::new();
        if self.plan.header.witnesses {
            added.for_each(|cells| {
                let row: Row =
                    cells.iter().map(|cell| cell.term().map_or(Value::Unbound, |term| Value::from(&*term))).collect();
                all.push(self.witnesses.get(&row).cloned().unwrap_or_default());
            });
        }
        all
    }

    /// Whether [`Reporter::pairs`] may be called.
    #[inline]
    pub fn takes_pairs(&self) -> bool {
        self.plan.header.report == Report::Changes
    }

    /// Takes changes that come straight from a path's engine, and that nothing in their instant undoes.
    #[inline]
    pub fn pairs(&mut self, mark: Mark, pairs: &[Pair], columns: &[Option<usize>], added: bool) -> Result<(), Stop> {
        let pairs = Rows::Pairs { pairs, names: &self.names, columns };
        let (added, removed) = if added { (pairs, Rows::NONE) } else { (Rows::NONE, pairs) };
        announce(&self.plan, &self.counters, &mut self.sinks, mark, added, removed)
    }

    /// Takes the changes of one instant.
    pub fn rows(&mut self, mark: Mark, changes: &Delta) -> Result<(), Stop> {
        self.reach(mark.time)?;
        if let Some(answer) = &mut self.answer {
            let before = answer.bytes();
            for (index, (row, diff)) in changes.iter().enumerate() {
                answer.add(row, diff);
                self.watch.check_at(index, || answer.bytes().saturating_sub(before))?;
            }
        }
        if self.plan.header.report != Report::Changes {
            self.count(changes);
            return if self.is_restoring { Ok(()) } else { self.keep_for_report(mark, changes) };
        }
        if self.is_restoring || (self.sinks.is_empty() && changes.len() > FEW_ROWS) {
            self.count(changes);
            return Ok(());
        }
        if !self.order.is_empty() {
            let rows = changes.iter().map(|(row, diff)| (self.values(row), diff));
            let tables =
                self.arrange(changes.len(), rows).and_then(|rows| Ok((self.table(&rows, 1)?, self.table(&rows, -1)?)));
            let (added, removed) = match tables {
                Ok(tables) => tables,
                Err(reason) => {
                    self.count(changes);
                    return self.miss(&reason);
                }
            };
            let why = self.why(added.rows());
            return announce(
                &self.plan,
                &self.counters,
                &mut self.sinks,
                mark,
                added.rows().with_why(&why),
                removed.rows(),
            );
        }
        let mut changes: smallvec::SmallVec<[(&[TermId], Diff); MOST_SORTED]> = changes.iter().collect();
        if changes.len() <= MOST_SORTED {
            changes.sort_unstable_by(|(left, _), (right, _)| compare(left, right, &self.names));
        }
        let (added, added_len) = self.spell_out(&changes, 1)?;
        let (removed, removed_len) = self.spell_out(&changes, -1)?;
        let rows = |cells, len| Rows::Ids { cells, names: &self.names, width: self.plan.output.len(), len, why: &[] };
        let why = self.why(rows(&added, added_len));
        announce(
            &self.plan,
            &self.counters,
            &mut self.sinks,
            mark,
            rows(&added, added_len).with_why(&why),
            rows(&removed, removed_len),
        )
    }

    fn values(&self, row: &[TermId]) -> Row {
        row.iter().map(|&id| self.names.value(id)).collect()
    }

    /// Counts changes that are not announced.
    fn count(&self, changes: &Delta) {
        for (_, diff) in changes.iter() {
            count(if diff > 0 { &self.counters.added } else { &self.counters.removed }, diff.unsigned_abs());
        }
    }

    fn keep_for_report(&mut self, mark: Mark, changes: &Delta) -> Result<(), Stop> {
        let reports_differences = !self.is_stepped || self.plan.header.report != Report::RStream;
        if reports_differences {
            let before = self.bytes();
            for (index, (row, diff)) in changes.iter().enumerate() {
                let row = self.values(row);
                add_to_bag(&mut self.unreported, row, diff);
                self.watch.check_at(index, || self.bytes().saturating_sub(before))?;
            }
        }
        self.open_time = (!self.is_stepped).then_some(mark.time);
        Ok(())
    }

    /// Tells the sinks of an event that could not be made. One that can't do without it stops the query.
    fn miss(&mut self, reason: &Stop) -> Result<(), Stop> {
        self.sinks.iter_mut().try_for_each(|sink| sink.missed_report(reason))
    }

    /// The cells of the rows whose counts have this `sign`, each row as often as it is counted, and the number of rows.
    #[inline]
    fn spell_out(&self, rows: &[(&[TermId], Diff)], sign: Diff) -> Result<(Vec<TermId>, usize), Stop> {
        let len = self.check_room(rows.iter().map(|&(_, diff)| times(diff, sign)), size_of::<TermId>())?;
        let mut cells = Vec::with_capacity(len * self.plan.output.len());
        for &(row, diff) in rows {
            for _ in 0..times(diff, sign) {
                cells.extend_from_slice(row);
            }
        }
        Ok((cells, len))
    }

    /// The sum of `counts`, if that many rows fit into the budget.
    #[inline]
    fn check_room(&self, counts: impl Iterator<Item = usize>, cell_bytes: usize) -> Result<usize, Stop> {
        let len = counts.fold(0, usize::saturating_add);
        let bytes = len.saturating_mul(self.plan.output.len().max(1) * cell_bytes);
        if bytes > self.budget.memory.0.min(isize::MAX as usize) {
            Err(Stop(self.budget.memory_exceeded(bytes)))
        } else {
            Ok(len)
        }
    }

    #[inline]
    pub fn end_instant(&mut self, mark: Mark) -> Result<(), Stop> {
        match (mark.cause, self.plan.header.report) {
            (Some(_), _) => Ok(()),
            (None, Report::Changes) => self.emit(Event::Close { time: mark.time }),
            (None, _) => self.report(mark.time),
        }
    }

    /// Takes note that nothing more will change before `time`.
    pub fn reach(&mut self, time: Time) -> Result<(), Stop> {
        if time != Time::FOREVER {
            self.clock = time;
        }
        let Some(open) = self.open_time.filter(|&open| open < time) else { return Ok(()) };
        self.open_time = None;
        if self.unreported.is_empty() { Ok(()) } else { self.report(open) }
    }

    fn report(&mut self, time: Time) -> Result<(), Stop> {
        let changes: Vec<(Row, Diff)> = self.unreported.drain().collect();
        if self.sinks.is_empty() {
            return Ok(());
        }
        let lost = self.plan.header.report == Report::DStream;
        let table = match self.plan.header.report {
            Report::RStream => self.answer(usize::MAX).map_err(|unmade| match unmade {
                Unmade::TooLarge(bytes) => Stop(self.budget.memory_exceeded(bytes)),
                Unmade::Interrupted(stop) => stop,
            }),
            _ => self.arrange(changes.len(), changes).and_then(|rows| self.table(&rows, if lost { -1 } else { 1 })),
        };
        match table {
            Ok(table) => self.emit(Event::Report { time, rows: table.rows(), lost }),
            Err(reason) => self.miss(&reason),
        }
    }

    /// The number of rows in the answer.
    pub fn size(&self) -> usize {
        let Counters { added, removed } = &*self.counters;
        added.load(atomic::Ordering::Relaxed).wrapping_sub(removed.load(atomic::Ordering::Relaxed)) as usize
    }

    /// The first `limit` rows of the answer: those `listed` from a path's index, or else its own.
    pub fn answer_or(&self, listed: Option<Result<Table, Fault>>, limit: usize) -> Result<Table, Fault> {
        match listed {
            Some(table) => Ok(Table { total: self.size(), ..table? }),
            None => self.answer(limit).map_err(|unmade| match unmade {
                Unmade::TooLarge(bytes) => answer_too_large(bytes, self.budget),
                Unmade::Interrupted(Stop(reason)) => Fault::new(reason),
            }),
        }
    }

    /// The first `limit` rows of the answer, in the query's order.
    fn answer(&self, limit: usize) -> Result<Table, Unmade> {
        let total = self.size();
        let width = self.plan.output.len();
        let len = total.min(limit);
        let key_bytes = if self.order.is_empty() { 0 } else { size_of::<(SortKeys, &[TermId], Diff)>() };
        let bytes = len.saturating_mul(width.max(1) * size_of::<Value>() + key_bytes);
        if bytes > self.budget.memory.0 {
            return Err(Unmade::TooLarge(bytes));
        }
        let cells = match len {
            0 => Ok(Vec::new()),
            _ if self.order.is_empty() => self.first_cells(len, |_| ()),
            _ => self.first_cells(len, |row| SortKeys::of(&self.values(row), &self.order)),
        };
        Ok(Table::new(&self.plan, self.clock, cells.map_err(Unmade::Interrupted)?, len, total))
    }

    /// The cells of the answer's first `len` rows, by their `key` and then by their text.
    fn first_cells<K: Ord>(&self, len: usize, key: impl Fn(&[TermId]) -> K) -> Result<Vec<Value>, Stop> {
        let in_order = |(left_key, left, _): &(K, &[TermId], Diff), (right_key, right, _): &(K, &[TermId], Diff)| {
            left_key.cmp(right_key).then_with(|| compare(left, right, &self.names))
        };
        let mut rows = Vec::new();
        for (index, (row, count)) in self.answer.iter().flat_map(Bag::iter).enumerate() {
            rows.push((key(row), row, count));
            // Those that can't be among the first are let go now and then, so a few rows take little memory.
            if rows.len() > len + (len / 2).max(FEW_ROWS) {
                rows.select_nth_unstable_by(len, in_order);
                rows.truncate(len);
            }
            self.watch.check_at(index, || 0)?;
        }
        self.watch.sort(&mut rows, 0, in_order)?;
        let width = self.plan.output.len();
        let repeated = rows.iter().flat_map(|&(_, row, count)| std::iter::repeat_n(&row[..width], times(count, 1)));
        let mut cells = Vec::with_capacity(len * width);
        cells.extend(repeated.take(len).flatten().map(|&id| self.names.value(id)));
        Ok(cells)
    }

    /// Sorts `len` changes, and cancels those that look alike in the answer's own columns.
    fn arrange(&self, len: usize, changes: impl IntoIterator<Item = (Row, Diff)>) -> Result<Vec<(Row, Diff)>, Stop> {
        if len <= 1 || self.order.is_empty() {
            let mut changes: Vec<(Row, Diff)> = changes.into_iter().collect();
            self.watch.sort(&mut changes, 0, |(left, _), (right, _)| Value::compare_rows(left, right))?;
            return Ok(changes);
        }
        // Each has its keys, and its cells twice: here, and in the table that is made from it.
        let cells = 2 * self.plan.output.len() + self.order.len();
        let bytes = len * (size_of::<(SortKeys, Row, Diff)>() + cells * size_of::<Value>());
        if len > FEW_ROWS {
            self.watch.check(bytes)?;
        }
        let mut keyed = Vec::with_capacity(len);
        for (index, (row, diff)) in changes.into_iter().enumerate() {
            keyed.push((SortKeys::of(&row, &self.order), row, diff));
            self.watch.check_at(index, || bytes)?;
        }
        self.watch.sort(&mut keyed, bytes, |(left_keys, left, _), (right_keys, right, _)| {
            left_keys.cmp(right_keys).then_with(|| Value::compare_rows(left, right))
        })?;
        let mut changes: Vec<(Row, Diff)> = keyed.into_iter().map(|(_, row, diff)| (row, diff)).collect();
        // Only an addition and a removal can cancel.
        if changes.iter().all(|&(_, diff)| diff > 0) || changes.iter().all(|&(_, diff)| diff < 0) {
            return Ok(changes);
        }
        let width = self.plan.output.len();
        let mut net = HashMap::<&[Value], Diff>::with_capacity(changes.len());
        for (row, diff) in &changes {
            *net.entry(&row[..width]).or_default() += diff;
        }
        let share = |(row, diff): &(Row, Diff)| {
            let left = net.get_mut(&row[..width]).expect("every row was counted");
            let taken = if *left > 0 { (*diff).clamp(0, *left) } else { (*diff).clamp(*left, 0) };
            *left -= taken;
            taken
        };
        let shares: Vec<Diff> = changes.iter().map(share).collect();
        drop(net);
        for ((_, diff), share) in changes.iter_mut().zip(shares) {
            *diff = share;
        }
        Ok(changes)
    }

    /// The rows whose counts have this `sign`, each as often as it is counted.
    fn table(&self, rows: &[(Row, Diff)], sign: Diff) -> Result<Table, Stop> {
        let len = self.check_room(rows.iter().map(|&(_, count)| times(count, sign)), size_of::<Value>())?;
        let width = self.plan.output.len();
        let repeated = rows.iter().flat_map(|(row, count)| std::iter::repeat_n(&row[..width], times(*count, sign)));
        Ok(Table::new(&self.plan, self.clock, repeated.flatten().cloned().collect(), len, len))
    }

    #[inline]
    fn emit(&mut self, event: Event<'_>) -> Result<(), Stop> {
        self.sinks.iter_mut().try_for_each(|sink| sink.event(event))
    }

    pub fn settled(&mut self, position: u64) -> Result<(), Stop> {
        self.sinks.retain(|sink| !sink.is_gone());
        self.sinks.iter_mut().try_for_each(|sink| sink.settled(position, self.clock))
    }

    /// Lets the sinks go, and tells them why if the query has stopped.
    pub fn close(&mut self, stop: Option<&Stop>) {
        for mut sink in self.sinks.drain(..) {
            // There is nobody left to tell if this fails too.
            let _ = stop.map(|stop| sink.event(Event::Stopped { reason: &stop.0 }));
        }
    }

    pub fn save(&self) -> Unreported {
        (self.unreported.iter().map(|(row, &diff)| (row.clone(), diff)).collect(), self.open_time)
    }

    /// From here until [`Reporter::restore`], changes only rebuild the answer.
    pub fn begin_restoring(&mut self) {
        self.is_restoring = true;
    }

    pub fn restore(&mut self, (rows, open_time): Unreported) {
        self.is_restoring = false;
        self.unreported = rows.into_iter().collect();
        self.open_time = open_time;
    }

    pub fn bytes(&self) -> usize {
        let width = self.plan.output.len() + self.order.len();
        let spilled = if width > 2 { self.unreported.len() * width * size_of::<Value>() } else { 0 };
        self.answer.as_ref().map_or(0, Bag::bytes) + table_bytes::<(Row, Diff)>(self.unreported.capacity()) + spilled
    }
}

/// Counts a change, and tells the sinks of it.
#[inline]
fn announce(
    plan: &Plan,
    counters: &Counters,
    sinks: &mut [Box<dyn Sink>],
    mark: Mark,
    added: Rows<'_>,
    removed: Rows<'_>,
) -> Result<(), Stop> {
    let cause = mark.cause.expect("nothing changes in a close");
    count(&counters.added, added.len() as u64);
    count(&counters.removed, removed.len() as u64);
    let removed = if plan.header.implicit_windows && cause == Cause::Expiry { Rows::NONE } else { removed };
    if added.len() + removed.len() == 0 {
        return Ok(());
    }
    sinks.iter_mut().try_for_each(|sink| sink.event(Event::Changes { time: mark.time, cause, added, removed }))
}
