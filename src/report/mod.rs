//! Turns the answer's changes into what a query reports, and writes that in each output format.

mod json;
mod results;
mod rows;
mod text;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use crate::expr::SortKeys;
use crate::limits::{Budget, table_bytes};
use crate::plan::Plan;
use crate::syntax::Report;
use crate::term::{Row, Value};
use crate::time::Time;
use crate::window::{Cause, Mark};
pub(crate) use json::{JsonWriter, write_term};
pub(crate) use results::{ResultFormat, write_results};
pub(crate) use rows::{Rows, Table};
pub(crate) use text::{write_pretty, write_pretty_table, write_tsv, write_tsv_header};

/// How many times a row was added, or removed if negative.
pub(crate) type Diff = i64;

/// Why a query has stopped.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stop(pub String);

impl Stop {
    pub fn internal() -> Stop {
        Stop("the query stopped on an internal error; please report it, with the log".into())
    }

    pub fn no_thread(cause: std::io::Error) -> Stop {
        Stop(format!("no thread could be started for the query: {cause}"))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    /// Never empty.
    Changes {
        time: Time,
        cause: Cause,
        added: Rows<'a>,
        removed: Rows<'a>,
    },
    Close {
        time: Time,
    },
    /// `lost` says that the rows are a `DSTREAM`'s.
    Report {
        time: Time,
        rows: Rows<'a>,
        lost: bool,
    },
    Stopped {
        reason: &'a str,
    },
}

/// Hears a query's events, on the query's thread.
pub(crate) trait Sink: Send {
    /// An error stops the query.
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop>;

    /// The query has caught up with its input, as far as the log's `position` and the time `clock`.
    fn settled(&mut self, _position: u64, _clock: Time) -> Result<(), Stop> {
        Ok(())
    }

    /// Whether it will never want another event.
    fn is_gone(&self) -> bool {
        false
    }
}

/// The rows that the answer has gained and lost so far.
#[derive(Default)]
pub(crate) struct Counters {
    pub added: AtomicU64,
    pub removed: AtomicU64,
}

/// The changes since the last report, and the time of the latest. Part of the state directory's format.
pub(crate) type Unreported = (Vec<(Row, Diff)>, Option<Time>);

pub(crate) struct Reporter {
    plan: Arc<Plan>,
    budget: Budget,
    is_stepped: bool,
    /// Rows come with their sort keys after the answer's own columns.
    order: Vec<(usize, bool)>,
    /// The whole answer, unless it is a bare path's that no report needs.
    answer: HashMap<Row, Diff>,
    unreported: HashMap<Row, Diff>,
    /// With no steps: the time whose report waits for the clock to pass it.
    open_time: Option<Time>,
    clock: Time,
    sinks: Vec<Box<dyn Sink>>,
    counters: Arc<Counters>,
}

/// Changes a row's count, forgetting the row at zero. Returns the new count.
#[inline]
pub(crate) fn add_to_bag(bag: &mut HashMap<Row, Diff>, row: Row, diff: Diff) -> Diff {
    match bag.entry(row) {
        Entry::Occupied(entry) if entry.get() + diff == 0 => entry.remove() + diff,
        Entry::Vacant(_) if diff == 0 => 0,
        entry => *entry.and_modify(|count| *count += diff).or_insert(diff),
    }
}

impl Reporter {
    pub fn new(plan: Arc<Plan>, budget: Budget, counters: Arc<Counters>) -> Reporter {
        let order = (plan.output.len()..).zip(&plan.order).map(|(column, key)| (column, key.descending)).collect();
        let (answer, unreported, open_time, sinks) = Default::default();
        Reporter {
            is_stepped: plan.is_stepped(),
            plan,
            budget,
            order,
            answer,
            unreported,
            open_time,
            clock: Time::NONE,
            sinks,
            counters,
        }
    }

    pub fn attach(&mut self, sink: Box<dyn Sink>) {
        self.sinks.push(sink);
    }

    /// Takes a bare path's changes.
    #[inline]
    pub fn pairs(&mut self, mark: Mark, pairs: Rows<'_>, added: bool) -> Result<(), Stop> {
        if self.plan.header.report != Report::Changes {
            let mut rows = Vec::with_capacity(pairs.len());
            pairs.for_each(|cells| {
                rows.push((cells.iter().map(|cell| cell.to_value()).collect(), if added { 1 } else { -1 }))
            });
            return self.rows(mark, rows);
        }
        let (added, removed) = if added { (pairs, Rows::NONE) } else { (Rows::NONE, pairs) };
        self.changes(mark, added, removed)
    }

    /// Takes the changes of one instant.
    pub fn rows(&mut self, mark: Mark, changes: Vec<(Row, Diff)>) -> Result<(), Stop> {
        if changes.is_empty() {
            return Ok(());
        }
        self.reach(mark.time)?;
        for (row, diff) in &changes {
            add_to_bag(&mut self.answer, row.clone(), *diff);
        }
        if self.plan.header.report == Report::Changes {
            let changes = self.arrange(changes);
            let (added, removed) = (self.table(&changes, 1, usize::MAX)?, self.table(&changes, -1, usize::MAX)?);
            return self.changes(mark, added.rows(), removed.rows());
        }
        for (row, diff) in changes {
            (if diff > 0 { &self.counters.added } else { &self.counters.removed })
                .fetch_add(diff.unsigned_abs(), Ordering::Relaxed);
            add_to_bag(&mut self.unreported, row, diff);
        }
        self.open_time = (!self.is_stepped).then_some(mark.time);
        Ok(())
    }

    #[inline]
    fn changes(&mut self, mark: Mark, added: Rows<'_>, mut removed: Rows<'_>) -> Result<(), Stop> {
        let cause = mark.cause.expect("nothing changes in a close");
        for (counter, rows) in [(&self.counters.added, added.len()), (&self.counters.removed, removed.len())] {
            // There is one writer, so this needs no locked instruction.
            counter.store(counter.load(Ordering::Relaxed) + rows as u64, Ordering::Relaxed);
        }
        if self.plan.header.implicit_windows && cause == Cause::Expiry {
            removed = Rows::NONE;
        }
        if added.len() + removed.len() == 0 {
            Ok(())
        } else {
            self.emit(Event::Changes { time: mark.time, cause, added, removed })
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
        match self.open_time.take_if(|open| *open < time) {
            Some(open) if !self.unreported.is_empty() => self.report(open),
            _ => Ok(()),
        }
    }

    fn report(&mut self, time: Time) -> Result<(), Stop> {
        let changes = self.unreported.drain().collect();
        if self.sinks.is_empty() {
            return Ok(());
        }
        let lost = self.plan.header.report == Report::DStream;
        let table = match self.plan.header.report {
            Report::RStream => self.answer(usize::MAX)?,
            _ => self.table(&self.arrange(changes), if lost { -1 } else { 1 }, usize::MAX)?,
        };
        self.emit(Event::Report { time, rows: table.rows(), lost })
    }

    /// The number of rows in the answer.
    pub fn size(&self) -> usize {
        (self.counters.added.load(Ordering::Relaxed) - self.counters.removed.load(Ordering::Relaxed)) as usize
    }

    /// The first `limit` rows of the answer, in the query's order.
    pub fn answer(&self, limit: usize) -> Result<Table, Stop> {
        let mut rows: Vec<(Row, Diff)> = self.answer.iter().map(|(row, &count)| (row.clone(), count)).collect();
        self.sort(&mut rows);
        self.table(&rows, 1, limit)
    }

    fn sort(&self, rows: &mut [(Row, Diff)]) {
        rows.sort_unstable_by(|a, b| Value::compare_rows(&a.0, &b.0));
        if !self.order.is_empty() {
            rows.sort_by_cached_key(|row| SortKeys::of(&row.0, &self.order));
        }
    }

    /// Sorts changes, and cancels those that look alike in the answer's own columns.
    fn arrange(&self, mut changes: Vec<(Row, Diff)>) -> Vec<(Row, Diff)> {
        if changes.len() > 1 {
            self.sort(&mut changes);
            let width = self.plan.output.len();
            let mut net = HashMap::<&[Value], Diff>::with_capacity(changes.len());
            changes.iter().for_each(|(row, diff)| *net.entry(&row[..width]).or_default() += diff);
            let share = |(row, diff): &(Row, Diff)| {
                let left = net.get_mut(&row[..width]).expect("every row was counted");
                let taken = if *left > 0 { (*diff).clamp(0, *left) } else { (*diff).clamp(*left, 0) };
                *left -= taken;
                taken
            };
            let shares: Vec<Diff> = changes.iter().map(share).collect();
            drop(net);
            changes.iter_mut().zip(shares).for_each(|(change, share)| change.1 = share);
        }
        changes
    }

    /// The first `limit` of the rows whose counts have this `sign`, each as often as it is counted.
    fn table(&self, rows: &[(Row, Diff)], sign: Diff, limit: usize) -> Result<Table, Stop> {
        let times = |count: Diff| (count * sign).max(0) as usize;
        let total = rows.iter().fold(0usize, |total, row| total.saturating_add(times(row.1)));
        let (len, width) = (total.min(limit), self.plan.output.len());
        let bytes = len.saturating_mul(width.max(1) * size_of::<Value>());
        if bytes > self.budget.memory.0 {
            return Err(Stop(self.budget.memory_exceeded(bytes)));
        }
        let repeated = rows.iter().flat_map(|(row, count)| std::iter::repeat_n(&row[..width], times(*count)));
        Ok(Table::new(&self.plan, self.clock, repeated.take(len).flatten().cloned().collect(), len, total))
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

    pub fn restore(&mut self, (rows, open_time): Unreported) {
        (self.unreported, self.open_time) = (rows.into_iter().collect(), open_time);
    }

    pub fn bytes(&self) -> usize {
        let width = self.plan.output.len() + self.order.len();
        let spilled =
            if width > 2 { (self.answer.len() + self.unreported.len()) * width * size_of::<Value>() } else { 0 };
        table_bytes::<(Row, Diff)>(self.answer.capacity() + self.unreported.capacity()) + spilled
    }
}
