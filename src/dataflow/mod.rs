//! Runs one plan.
//!
//! ```text
//!  Feed ─▶ windows ─┬─ edges ─▶ path operator on each worker ─ pairs ─┐
//!                   └─ matches and instants ──────────────────────────┴─▶ relations ─▶ reporter
//!          └──────────────────── Evaluation ─────────────────────────┘    └──── Downstream ────┘
//! ```
//!
//! Only the path operator is spread over workers, since its index is what outgrows a machine; it needs
//! ids alone. The relational operators need terms, and run on one worker of their own.

mod cluster;
mod downstream;
mod paths;
mod placement;
mod relations;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::limits::Budget;
use crate::path::{Halt, IndexSize};
use crate::plan::{Bare, Plan};
use crate::report::{Reporter, Rows, Stop, Table};
use crate::term::Value;
use crate::time::Time;
use crate::window::{Feed, Instant, Round, SavedWindows, Timeline, Windows};
pub(crate) use cluster::Cluster;
use downstream::{Delivery, Link};
use paths::{Chunk, PathFlow};
use placement::{Effort, Placement};

/// Rounds that other workers may have ahead of them, so that they don't wait for this one.
const ROUNDS_IN_FLIGHT: usize = 6;

/// What a query may run on.
#[derive(Clone)]
pub(crate) struct Resources {
    /// Path workers in each process.
    pub threads: usize,
    pub cluster: Option<Arc<Cluster>>,
    pub budget: Budget,
    /// Whether relations and output get a thread of their own. It adds throughput, and a little latency.
    pub output_thread: bool,
}

/// Whether the query has been told to stop.
pub(crate) type Interrupt = Box<dyn Fn() -> Result<(), Stop>>;

pub(crate) struct Evaluation {
    plan: Arc<Plan>,
    bare: Option<Bare>,
    resources: Resources,
    pub windows: Windows,
    paths: Option<PathFlow>,
    downstream: Link,
    interrupt: Interrupt,
    /// Rounds not yet handed downstream.
    timelines: Vec<Timeline>,
    /// The ends of the rounds that the path workers have not finished.
    in_flight: VecDeque<Instant>,
    last_end: Instant,
    /// The earliest instant at which a worker gave up.
    halt: Option<(Instant, Halt)>,
    effort: Effort,
    /// Whether the first instant has gone out. Until then it waits for a clock to stamp it with.
    started: bool,
}

impl Evaluation {
    pub fn new(
        plan: Arc<Plan>,
        resources: Resources,
        reporter: Reporter,
        interrupt: Interrupt,
    ) -> Result<Evaluation, Stop> {
        let downstream = Link::new(plan.clone(), reporter, &resources)?;
        let windows = Windows::new(plan.clone());
        let (specs, cluster) = (windows.path_specs(), resources.cluster.as_deref());
        let placement = if cluster.is_some() { Placement::Shared(resources.threads) } else { Placement::Here };
        let effort = Effort::new(&specs);
        let paths =
            specs.iter().any(Option::is_some).then(|| PathFlow::start(specs, resources.budget, placement, cluster));
        let (timelines, in_flight, last_end, halt, started) = Default::default();
        let (bare, paths) = (plan.bare(), paths.transpose()?);
        Ok(Evaluation {
            plan,
            bare,
            resources,
            windows,
            paths,
            downstream,
            interrupt,
            timelines,
            in_flight,
            last_end,
            halt,
            effort,
            started,
        })
    }

    pub fn feed(&mut self, mut feed: Feed) -> Result<(), Stop> {
        while !self.windows.apply(&mut feed) {
            self.dispatch()?;
        }
        Ok(())
    }

    /// Starts from static graphs and saved windows.
    pub fn restore(&mut self, graphs: Vec<Feed>, windows: &SavedWindows) -> Result<(), Stop> {
        graphs.into_iter().try_for_each(|graph| self.feed(graph))?;
        self.windows.restore(windows);
        self.settle(false)
    }

    /// Evaluates all that has been fed. Unless `forced`, the first instant still waits for a clock.
    pub fn settle(&mut self, forced: bool) -> Result<(), Stop> {
        if self.windows.has_news() && (forced || self.started || self.windows.clock() != Time::NONE) {
            self.dispatch()?;
        }
        self.pump(0, None)
    }

    /// Makes the reports that the end of the input calls for.
    pub fn finish(&mut self) -> Result<(), Stop> {
        if self.plan.header.report != crate::syntax::Report::Changes {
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
        self.downstream.call(Box::new(action))
    }

    /// Gives `action` the current answer, or its first `limit` rows, at that point in the reporter's events.
    pub fn with_answer(
        &mut self,
        limit: usize,
        action: impl FnOnce(Table, &mut Reporter) + Send + 'static,
    ) -> Result<(), Stop> {
        self.settle(true)?;
        // The index of a bare path is its answer, so nothing else keeps a copy.
        let dumped = self.bare.is_some().then(|| self.dump(limit)).transpose()?;
        self.with_reporter(move |reporter| {
            let table =
                dumped.map_or_else(|| reporter.answer(limit), |table| Ok(Table { total: reporter.size(), ..table }));
            action(table?, reporter);
            Ok(())
        })
    }

    /// The size of each path worker's index.
    pub fn indexes(&self) -> Vec<IndexSize> {
        self.paths.as_ref().map_or(Vec::new(), |paths| paths.sizes.clone())
    }

    pub fn bytes(&self) -> usize {
        let paths = self.paths.iter().flat_map(|paths| &paths.sizes).map(|size| size.bytes());
        self.windows.bytes() + paths.sum::<usize>() + self.downstream.bytes()
    }

    /// Tells the sinks why the query has stopped, if it has, and waits until they have heard all.
    pub fn close(self, stop: Option<Stop>) {
        self.downstream.close(stop);
    }

    fn dispatch(&mut self) -> Result<(), Stop> {
        (self.interrupt)()?;
        self.started = true;
        let round = self.windows.take_round();
        self.send(round);
        let placement = self.paths.as_ref().map_or(Placement::Here, |paths| paths.placement);
        self.pump(if placement == Placement::Here { 0 } else { ROUNDS_IN_FLIGHT }, None)?;
        if self.bytes() > self.resources.budget.memory.0 {
            return Err(Stop(self.resources.budget.memory_exceeded(self.bytes())));
        }
        self.effort.judge(placement, self.resources.threads).map_or(Ok(()), |better| self.move_paths(better))
    }

    fn move_paths(&mut self, placement: Placement) -> Result<(), Stop> {
        self.pump(0, None)?;
        self.paths = None;
        self.paths = Some(PathFlow::start(self.windows.path_specs(), self.resources.budget, placement, None)?);
        let round = self.windows.rebuild_round();
        self.aside(round).map(drop)
    }

    fn dump(&mut self, limit: usize) -> Result<Table, Stop> {
        let (budget, row_bytes) =
            (self.resources.budget, size_of::<crate::path::Pair>() + self.plan.output.len() * size_of::<Value>());
        let round = self.windows.dump_round(limit.min(budget.memory.0 / row_bytes + 1));
        let chunks = self.aside(round)?;
        let len = chunks.iter().map(|chunk| chunk.pairs.len()).sum::<usize>().min(limit);
        if len * row_bytes > budget.memory.0 {
            return Err(Stop(budget.memory_exceeded(len * row_bytes)));
        }
        let (columns, ids) = (&self.bare.as_ref().expect("only a bare plan is dumped").columns, self.windows.ids());
        let mut cells = Vec::with_capacity(len * columns.len());
        for pair in chunks.iter().flat_map(|chunk| &chunk.pairs).take(len) {
            cells.extend(columns.iter().map(|end| end.map_or(Value::Unbound, |end| Value::from(ids.term(pair[end])))));
        }
        Ok(Table::new(&self.plan, self.windows.clock(), cells, len, len))
    }

    /// Runs a round whose pairs are no changes, and returns them instead of passing them on.
    fn aside(&mut self, round: Round) -> Result<Vec<Chunk>, Stop> {
        let mut chunks = Vec::new();
        self.send(round);
        self.pump(0, Some(&mut chunks))?;
        Ok(chunks)
    }

    fn send(&mut self, Round { timeline, updates }: Round) {
        self.last_end = timeline.end();
        if let Some(paths) = self.paths.as_mut().filter(|_| !updates.is_empty()) {
            paths.send(timeline.first..timeline.end(), updates);
            self.in_flight.push_back(timeline.end());
        }
        self.timelines.push(timeline);
    }

    /// Runs the path workers and passes on what is complete, until at most `allowed` rounds are unfinished.
    fn pump(&mut self, allowed: usize, mut aside: Option<&mut Vec<Chunk>>) -> Result<(), Stop> {
        while !self.timelines.is_empty() || self.in_flight.len() > allowed {
            let (mut chunks, mut frontier) = (Vec::new(), self.last_end);
            if let Some(paths) = self.paths.as_mut().filter(|_| !self.in_flight.is_empty()) {
                (self.interrupt)()?;
                let done;
                (chunks, done) = paths.step(self.in_flight.len() > allowed)?;
                while self.in_flight.pop_front_if(|end| *end <= done).is_some() {}
                frontier = if self.in_flight.is_empty() { frontier } else { done };
            }
            self.halt = chunks.iter().filter_map(|chunk| chunk.halt).chain(self.halt).min_by_key(|halt| halt.0);
            aside.iter_mut().for_each(|aside| aside.append(&mut chunks));
            chunks.iter().for_each(|chunk| self.effort.add(chunk));
            let halt = self.halt.filter(|halt| halt.0 <= frontier).map(|halt| halt.1);
            self.downstream.deliver(Delivery {
                timelines: std::mem::take(&mut self.timelines),
                chunks,
                frontier,
                halt,
            })?;
        }
        Ok(())
    }
}

impl Bare {
    fn rows<'a>(&'a self, pairs: &'a [crate::path::Pair], names: &'a crate::term::Names) -> Rows<'a> {
        Rows::Pairs { pairs, names, columns: &self.columns }
    }
}
