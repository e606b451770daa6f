//! A plan's relational nodes as a differential dataflow on one worker.
//!
//! Joins, negation and `DISTINCT` are differential's operators. Grouping and top-k are not: its `reduce`
//! reads a whole group again for each change to it, where these take constant or logarithmic time.

mod fresh;
mod group;
mod render;
mod stateful;
mod top;

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use differential_dataflow::input::InputSession;
use timely::communication::allocator::{Allocator, Thread};
use timely::dataflow::ProbeHandle;
use timely::worker::Worker;

use super::paths::Run;
use crate::limits::Budget;
use crate::path::Pair;
use crate::plan::{Plan, Scan, Var};
use crate::report::{Diff, Stop};
use crate::term::{Names, Row, TermId, Value, make_row};
use crate::time::Time;
use crate::window::{Instant, Mark, Match};

type Change = (Row, Instant, Diff);

/// Where one scan's rows enter the dataflow for one node.
struct Inlet {
    session: InputSession<Instant, Row, Diff>,
    /// For each of the node's columns, the scan's cell.
    cells: Vec<usize>,
    /// Cells that hold the same variable.
    equal: Vec<(usize, usize)>,
}

/// What the operators share with their driver.
#[derive(Default)]
struct Shared {
    /// The first instant being evaluated, and the event times from it on.
    times: RefCell<(Instant, Vec<Time>)>,
    /// For each operator that keeps rows, a way to ask it for their bytes.
    gauges: RefCell<Vec<Box<dyn Fn() -> usize>>>,
    /// The bytes of the rows that joins have made in the instants being evaluated, and the most allowed.
    joined: Cell<usize>,
    most_joined: usize,
    output: RefCell<Vec<Change>>,
}

/// Unwinds out of a join that has outgrown the budget: differential has no way to abandon one key.
struct Overflow;

pub(super) struct Relations {
    worker: Worker,
    probe: ProbeHandle<Instant>,
    /// By scan; constant rows come last.
    inlets: Vec<Vec<Inlet>>,
    scan_of_path: Vec<usize>,
    shared: Rc<Shared>,
    budget: Budget,
    /// How often each id stands in the run at hand, and which do.
    tally: (Vec<Diff>, Vec<TermId>),
}

impl Relations {
    pub fn new(plan: &Plan, budget: Budget) -> Relations {
        let mut worker = Worker::new(timely::WorkerConfig::default(), Allocator::Thread(Thread::default()), None);
        let (probe, shared) =
            (ProbeHandle::new(), Rc::new(Shared { most_joined: budget.memory.0, ..Shared::default() }));
        let inlets = worker.dataflow(|scope| render::render(plan, scope, &shared, &probe));
        let scan_of = |path| plan.scans.iter().position(|scan| *scan == Scan::Path(path)).unwrap_or(usize::MAX);
        let scan_of_path = (0..plan.paths.len()).map(scan_of).collect();
        Relations { worker, probe, inlets, scan_of_path, shared, budget, tally: Default::default() }
    }

    pub fn push_match(&mut self, matched: &Match, names: &Names) {
        let value = |cell: usize| match matched.cells[cell] {
            TermId::NONE => matched.stamp.get().map_or(Value::Unbound, Value::Integer),
            id => Value::from(names.term(id)),
        };
        for inlet in &mut self.inlets[matched.scan] {
            if inlet.equal.iter().all(|&(left, right)| matched.cells[left] == matched.cells[right]) {
                let row = make_row(inlet.cells.len(), |at| value(inlet.cells[at]));
                inlet.session.update_at(row, matched.instant, if matched.added { 1 } else { -1 });
            }
        }
    }

    pub fn push_pairs(&mut self, run: &Run, pairs: &[Pair], names: &Names) {
        let sign = if run.added { 1 } else { -1 };
        for Inlet { session, cells, .. } in &mut self.inlets[self.scan_of_path[run.path as usize]] {
            let row = |pair: Pair| {
                make_row(cells.len(), |at| Value::from(names.term(pair.get(cells[at]).copied().unwrap_or(run.graph))))
            };
            match [0, 1].map(|end| cells.contains(&end)) {
                [true, true] => pairs.iter().for_each(|&pair| session.update_at(row(pair), run.instant, sign)),
                [false, false] => session.update_at(row(pairs[0]), run.instant, sign * pairs.len() as Diff),
                // With one end unused, pairs are counted by the other while they are still ids.
                [_, end] => {
                    let (counts, seen) = &mut self.tally;
                    for id in pairs.iter().map(|pair| pair[usize::from(end)]) {
                        if counts.len() <= id.0 as usize {
                            counts.resize(id.0 as usize + 1, 0);
                        }
                        seen.extend((counts[id.0 as usize] == 0).then_some(id));
                        counts[id.0 as usize] += sign;
                    }
                    seen.drain(..).for_each(|id| {
                        session.update_at(row([id; 2]), run.instant, std::mem::take(&mut counts[id.0 as usize]))
                    });
                }
            }
        }
    }

    /// Evaluates the instants from `first` that `marks` describe. Returns the answer's changes by instant.
    pub fn advance(&mut self, first: Instant, marks: &[Mark]) -> Result<Vec<Change>, Stop> {
        let end = first + marks.len() as Instant;
        self.shared.times.replace((first, marks.iter().map(|mark| mark.time).collect()));
        self.shared.joined.set(0);
        for inlet in self.inlets.iter_mut().flatten() {
            inlet.session.advance_to(end);
            inlet.session.flush();
        }
        match catch_unwind(AssertUnwindSafe(|| self.worker.step_while(|| self.probe.less_than(&end)))) {
            Ok(()) => {}
            Err(panic) if panic.is::<Overflow>() => {
                return Err(Stop(self.budget.memory_exceeded(self.shared.joined.get())));
            }
            Err(panic) => resume_unwind(panic),
        }
        let mut changes = self.shared.output.take();
        changes.sort_by_key(|change| change.1);
        Ok(changes)
    }

    pub fn bytes(&self) -> usize {
        self.shared.gauges.borrow().iter().map(|gauge| gauge()).sum()
    }
}

impl Drop for Relations {
    fn drop(&mut self) {
        // Gauges hold operators' state, and operators hold `shared`.
        self.shared.gauges.take();
    }
}

/// The bytes that an operator takes to keep one row of `width` cells.
fn row_bytes(width: usize) -> usize {
    size_of::<Change>() + if width > 2 { width * size_of::<Value>() } else { 0 }
}

/// Makes rows of one set of columns from rows of another.
#[derive(Clone)]
struct Picker {
    sources: Vec<Option<usize>>,
    is_identity: bool,
    repeats: bool,
}

impl Picker {
    fn new(from: &[Var], to: &[Var]) -> Picker {
        Picker::of(from.len(), to.iter().map(|var| from.iter().position(|known| known == var)).collect())
    }

    fn of(width: usize, sources: Vec<Option<usize>>) -> Picker {
        let mut seen = vec![false; width];
        let repeats = sources.iter().flatten().any(|&source| std::mem::replace(&mut seen[source], true));
        Picker { is_identity: sources.iter().copied().eq((0..width).map(Some)), repeats, sources }
    }

    #[inline]
    fn pick(&self, row: &[Value]) -> Row {
        make_row(self.sources.len(), |at| self.sources[at].map_or(Value::Unbound, |source| row[source].clone()))
    }

    /// The same, but moves the cells unless one is picked twice.
    #[inline]
    fn pick_from(&self, mut row: Row) -> Row {
        if self.repeats {
            return self.pick(&row);
        }
        make_row(self.sources.len(), |at| {
            self.sources[at].map_or(Value::Unbound, |source| std::mem::take(&mut row[source]))
        })
    }
}
