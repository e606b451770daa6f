//! Runs one plan.
//!
//! ```text
//!                      ┌─ edges ──────────────────┐
//!  Feed ─▶ windows ────┤                          ▼
//!                      └─ matches ─▶ stage 0 ─ roots ─▶ paths ─ pairs ─▶ stage 1 ─▶ … ─▶ output ─▶ reporter
//!                                       └──────────────── rows ─────────────▲
//! ```
//!
//! A *stage* is some relational operators, and a *stratum* the paths between two stages. Only paths are spread over
//! workers: their index is what outgrows a machine, and they need nothing but ids. The stages run on the query's own
//! thread, beside the table of ids that gives them terms.

mod cluster;
mod guard;
mod inlets;
mod operators;
mod outlets;
mod output;
mod paths;
mod pipeline;
mod stage;
mod why;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::batch::Batch;
use crate::fault::Fault;
use crate::limits::{Budget, courtesy};
use crate::path::{IndexSize, Pair};
use crate::plan::{Answer, Op, Plan};
use crate::report::{Reporter, Stop, Table, Unreported, Why, answer_too_large};
use crate::syntax::Report;
use crate::term::{Term, TermId, Value};
use crate::time::Time;
use crate::window::{Feed, SavedWindows, Windows};
pub(crate) use cluster::Cluster;
pub(crate) use operators::{ExpressionErrors, SavedRow};
use paths::{Question, Topic};
use pipeline::Pipeline;
use why::Explainer;

/// What a query may run on.
#[derive(Clone)]
pub(crate) struct Resources {
    /// Path workers in each process.
    pub threads: usize,
    pub cluster: Option<Arc<Cluster>>,
    pub budget: Budget,
    /// Whether the output gets a thread of its own. It adds throughput, and a little latency.
    pub output_thread: bool,
}

/// Given the bytes that the query has just now, says whether it must stop. Any of the query's threads may call it.
pub(crate) type Interrupt = Box<dyn Fn(usize) -> Result<(), Stop> + Send + Sync>;

/// After this many triples, other threads get a turn at the core.
const LONG_FEED: usize = 1024;

/// All that a query needs to go on after a restart, besides the static graphs. No index or join is in it: those are
/// built again from the windows.
pub(crate) struct Saved {
    pub windows: SavedWindows,
    /// For each operator that makes up values or waits for time to pass, its rows.
    pub rows: Vec<Vec<SavedRow>>,
    pub unreported: Unreported,
}

pub(crate) struct Evaluation {
    plan: Arc<Plan>,
    budget: Budget,
    pub windows: Windows,
    pipeline: Pipeline,
    /// Whether the first instant has gone out. Until then it waits for a clock to stamp it with.
    started: bool,
    /// Whether added rows get witnesses. They don't while the windows are being restored.
    explains: bool,
}

impl Evaluation {
    /// The same `seed` and input make up the same values for `RAND()` and the like.
    pub fn new(
        plan: Arc<Plan>,
        resources: Resources,
        reporter: Reporter,
        interrupt: Interrupt,
        seed: u64,
    ) -> Result<Evaluation, Stop> {
        let mut windows = Windows::new(plan.clone());
        let pipeline = Pipeline::new(plan.clone(), &resources, reporter, interrupt, seed, windows.ids_mut())?;
        Ok(Evaluation {
            explains: plan.header.witnesses,
            plan,
            budget: resources.budget,
            windows,
            pipeline,
            started: false,
        })
    }

    pub fn feed(&mut self, mut feed: Feed) -> Result<(), Stop> {
        if feed.len() >= LONG_FEED as u64 {
            courtesy::give_way();
            // A change of static data is one feed however large, so it is taken in parts. What is left only ends it.
            if let Feed::Graph { name, batch } = &mut feed {
                for start in (0..batch.events.len()).step_by(LONG_FEED) {
                    self.windows.change_graph(name, batch, start..batch.events.len().min(start + LONG_FEED));
                    courtesy::give_way();
                    self.measure()?;
                }
                *batch = Arc::new(Batch { continues: batch.continues, ..Batch::default() });
            }
        }
        while !self.windows.apply(&mut feed) {
            self.dispatch()?;
        }
        if self.windows.is_one_step() {
            self.dispatch()?;
        }
        // One change can be any number of feeds long.
        if self.windows.is_mid_change() { self.measure() } else { Ok(()) }
    }

    /// Starts from static graphs and saved windows. It goes a round at a time, so it takes no more memory than running did.
    pub fn restore(&mut self, graphs: Vec<Feed>, windows: &SavedWindows) -> Result<(), Stop> {
        self.explains = false;
        let mut restoring = self.windows.begin_restoring(graphs, windows);
        while !self.windows.restore_some(&mut restoring) {
            self.dispatch()?;
        }
        self.settle(false)?;
        self.explains = self.plan.header.witnesses;
        Ok(())
    }

    /// Goes on from what [`Evaluation::save`] gave. No sink may be attached yet.
    pub fn resume(&mut self, graphs: Vec<Feed>, saved: Saved) -> Result<(), Stop> {
        self.pipeline.restore(saved.rows);
        self.restore(graphs, &saved.windows)?;
        self.pipeline.restore(Vec::new());
        self.with_reporter(|reporter| {
            reporter.restore(saved.unreported);
            Ok(())
        })
    }

    /// Gives `action` the query's state as of all that has been fed.
    pub fn save(&mut self, action: impl FnOnce(Saved) + Send + 'static) -> Result<(), Stop> {
        self.settle(false)?;
        let windows = self.windows.save();
        let rows = self.pipeline.save(self.windows.ids());
        self.with_reporter(move |reporter| {
            action(Saved { windows, rows, unreported: reporter.save() });
            Ok(())
        })
    }

    /// Evaluates all that has been fed, unless a change is still arriving. The first instant also waits for a clock,
    /// unless `forced`.
    pub fn settle(&mut self, forced: bool) -> Result<(), Stop> {
        let may_start = forced || self.started || self.windows.clock() != Time::NONE;
        if may_start && self.windows.has_news() && !self.windows.is_mid_change() {
            self.dispatch()?;
        }
        self.pipeline.finish_rounds(self.windows.ids_mut())
    }

    /// Makes the reports that the end of the input calls for.
    pub fn finish(&mut self) -> Result<(), Stop> {
        self.windows.end_change();
        if self.plan.header.report != Report::Changes {
            self.windows.close_open_windows();
        }
        self.settle(true)?;
        self.with_reporter(|reporter| reporter.reach(Time::FOREVER))
    }

    /// Runs `action` once the reporter has seen everything that has been settled.
    pub fn with_reporter(
        &mut self,
        action: impl FnOnce(&mut Reporter) -> Result<(), Stop> + Send + 'static,
    ) -> Result<(), Stop> {
        self.pipeline.output.call(Box::new(action))
    }

    /// Gives `action` the current answer, or its first `limit` rows, at that point in the reporter's events. An answer
    /// that is too large to copy is refused, and the query goes on.
    pub fn with_answer(
        &mut self,
        limit: usize,
        action: impl FnOnce(Result<Table, Fault>, &mut Reporter) + Send + 'static,
    ) -> Result<(), Stop> {
        let listed = self.list_index(limit)?;
        self.with_reporter(move |reporter| {
            action(reporter.answer_or(listed, limit), reporter);
            Ok(())
        })
    }

    /// The first `limit` rows of the answer, if a path's index is the only copy of it.
    fn list_index(&mut self, limit: usize) -> Result<Option<Result<Table, Fault>>, Stop> {
        self.settle(true)?;
        let plan = self.plan.clone();
        let Answer::Pairs { node, columns } = &plan.answer else { return Ok(None) };
        let Op::Path { path, .. } = plan.nodes[*node].op else { return Ok(None) };
        let row_bytes = size_of::<Pair>() + columns.len() * size_of::<Value>();
        let most_rows = self.budget.memory.0 / row_bytes;
        let topic = Topic::Pairs { enough: limit.min(most_rows + 1) };
        let replies = self.pipeline.ask(Question { path, graph: None, halves: [None; 2], topic })?;
        let len = replies.iter().map(|reply| reply.pairs.len()).sum::<usize>().min(limit);
        if len > most_rows {
            return Ok(Some(Err(answer_too_large(len * row_bytes, self.budget))));
        }
        let mut cells = Vec::with_capacity(len * columns.len());
        for pair in replies.iter().flat_map(|reply| &reply.pairs).take(len) {
            cells.extend(
                columns.iter().map(|half| self.windows.ids().value(half.map_or(TermId::NONE, |half| pair[half]))),
            );
        }
        Ok(Some(Ok(Table::new(&plan, self.windows.clock(), cells, len, len))))
    }

    /// The evidence for a row of the answer that has these terms for some of its variables; `None` if there is no such
    /// row. The query can go on whether or not the search for it fails, so its error is the inner one.
    pub fn why(&mut self, bindings: &[(String, Term)]) -> Result<Result<Option<Why>, Stop>, Stop> {
        self.settle(true)?;
        let wanted = |(name, term): &(String, Term)| {
            let var = self.plan.output.iter().find(|&&var| self.plan.name(var) == name)?;
            Some((*var, self.windows.ids().find(term)?))
        };
        let Some(wanted) = bindings.iter().map(wanted).collect::<Option<Vec<_>>>() else { return Ok(Ok(None)) };
        let why = Explainer::new(&self.plan, &self.windows, &mut self.pipeline).why(&wanted);
        self.pipeline.guard.check_alarm()?;
        Ok(why)
    }

    /// Passes on the changes that have been waiting for their witnesses.
    fn explain_changes(&mut self) -> Result<(), Stop> {
        for mut delivery in std::mem::take(&mut self.pipeline.unexplained) {
            let Evaluation { plan, windows, pipeline, explains, .. } = self;
            let mut added = delivery.rows.added_rows(plan.output.len() + plan.order.len()).peekable();
            if *explains && added.peek().is_some() {
                let mut explainer = Explainer::new(plan, windows, pipeline);
                for row in added.by_ref() {
                    let wanted: Vec<_> = plan.output.iter().copied().zip(row).collect();
                    let why = explainer.why(&wanted)?.ok_or_else(Stop::internal)?;
                    delivery.why.push((wanted.iter().map(|&(_, id)| windows.ids().value(id)).collect(), why));
                }
            }
            drop(added);
            pipeline.guard.check_alarm()?;
            pipeline.output.deliver(delivery)?;
        }
        Ok(())
    }

    /// The size of each path worker's index.
    pub fn indexes(&self) -> Vec<IndexSize> {
        self.pipeline.indexes()
    }

    /// A flag that stops the evaluation at once. Its [`Interrupt`] must have a reason by the time that it is raised.
    pub fn alarm(&self) -> Arc<AtomicBool> {
        self.pipeline.guard.alarm.clone()
    }

    pub fn errors(&self) -> &ExpressionErrors {
        &self.pipeline.errors
    }

    pub fn bytes(&self) -> usize {
        self.windows.bytes() + self.pipeline.bytes()
    }

    /// Tells the sinks why the query has stopped, if it has, and waits until they have heard all.
    pub fn close(mut self, stop: Option<Stop>) {
        self.pipeline.output.close(stop);
    }

    fn measure(&mut self) -> Result<(), Stop> {
        self.pipeline.guard.measure(self.bytes(), self.windows.ids().bytes())
    }

    fn dispatch(&mut self) -> Result<(), Stop> {
        self.started = true;
        let round = self.windows.take_round();
        self.pipeline.push(round, self.windows.ids_mut())?;
        self.explain_changes()?;
        if self.pipeline.is_lockstep {
            self.windows.set_alarm(self.pipeline.due());
        }
        self.measure()?;
        for number in 0..self.pipeline.strata.len() {
            if let Some(better) = self.pipeline.strata[number].better_placement() {
                self.pipeline.finish_rounds(self.windows.ids_mut())?;
                self.pipeline.strata[number].move_to(better)?;
                let round = self.windows.rebuild_round(number);
                self.pipeline.rebuild(round, self.windows.ids_mut())?;
                self.explain_changes()?;
            }
        }
        Ok(())
    }
}
