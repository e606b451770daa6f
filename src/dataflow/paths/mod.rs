//! Runs the paths of one stratum: on the query's own thread, or on [workers](workers) that share out the roots.

mod chunks;
mod operator;
mod placement;
mod questions;
mod workers;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Resources;
use crate::path::{End, Halt, IndexSize, Limits, PathSpec, Shard, Start};
use crate::plan::{Keeps, Op, Path, Plan, Position, Roots};
use crate::report::Stop;
use crate::syntax::Window;
use crate::term::{Ids, Term};
use crate::window::{Instant, Update};
pub(super) use chunks::{Chunk, Chunks, Run};
use operator::{Job, PathOperator, Specs};
use placement::{Effort, Placement};
pub(super) use questions::{Question, Reply, Topic};
use workers::Workers;
pub(super) use workers::serve;

/// How long the query's thread waits for workers before it looks round for a reason to stop.
const PATIENCE: Duration = Duration::from_millis(100);
/// The same where another stratum may have work for it.
const SHORT_PATIENCE: Duration = Duration::from_micros(200);

pub(super) struct Stratum {
    specs: Specs,
    limits: Limits,
    threads: usize,
    placement: Placement,
    runner: Runner,
    effort: Effort,
    /// The ends of the rounds that the workers have not finished.
    unfinished: VecDeque<Instant>,
    /// The end of the last round that it was sent, and the first instant that the workers have not finished.
    sent: Instant,
    reached: Instant,
    /// The earliest instant at which a worker gave up.
    halt: Option<(Instant, Halt)>,
    /// The size of each shard's index, as last heard.
    pub sizes: Vec<IndexSize>,
}

enum Runner {
    Here { operator: Box<PathOperator>, jobs: VecDeque<Job> },
    Workers(Box<Workers>),
}

impl Runner {
    fn here(specs: &Specs, limits: &Limits) -> Runner {
        Runner::Here {
            operator: Box::new(PathOperator::new(specs.clone(), Shard::WHOLE, limits.clone())),
            jobs: VecDeque::new(),
        }
    }
}

impl Stratum {
    pub fn start(
        plan: &Plan,
        number: usize,
        resources: &Resources,
        limits: Limits,
        ids: &mut Ids,
    ) -> Result<Stratum, Stop> {
        let mut specs: Specs = vec![None; plan.paths.len()];
        for node in &plan.nodes {
            if let Op::Path { path, roots, .. } = &node.op {
                specs[*path] = spec(plan, &plan.paths[*path], roots, number, ids).map(Arc::new);
            }
        }
        let mut stratum = Stratum {
            runner: Runner::here(&specs, &limits),
            effort: Effort::new(&specs),
            specs,
            limits,
            // In lockstep, every instant would wait for the other threads to wake.
            threads: if plan.is_lockstep() { 1 } else { resources.threads },
            placement: Placement::Here,
            unfinished: VecDeque::new(),
            sent: 0,
            reached: 0,
            halt: None,
            sizes: vec![IndexSize::default()],
        };
        if let Some(cluster) = &resources.cluster {
            stratum.use_workers(Placement::Shared(resources.threads), Some(cluster))?;
        }
        Ok(stratum)
    }

    fn use_workers(&mut self, placement: Placement, cluster: Option<&Arc<super::Cluster>>) -> Result<(), Stop> {
        // The old index goes before the new one is built.
        self.runner = Runner::here(&self.specs, &self.limits);
        let workers = Workers::start(self.specs.clone(), &self.limits, placement, cluster)?;
        self.sizes = vec![IndexSize::default(); workers.shards];
        self.runner = Runner::Workers(Box::new(workers));
        self.placement = placement;
        Ok(())
    }

    pub fn is_here(&self) -> bool {
        self.placement == Placement::Here
    }

    /// Where its paths should move to, if anywhere.
    pub fn better_placement(&mut self) -> Option<Placement> {
        self.effort.judge(self.placement, self.threads)
    }

    /// Starts again on other threads, with no matchers. It must have no work left.
    pub fn move_to(&mut self, placement: Placement) -> Result<(), Stop> {
        self.use_workers(placement, None)
    }

    /// Hands it a round. If that `is_silent`, nobody wants its pairs.
    pub fn send(&mut self, instants: Range<Instant>, updates: Vec<Update>, is_silent: bool) {
        self.sent = instants.end;
        if updates.is_empty() {
            return;
        }
        if self.unfinished.is_empty() {
            self.reached = instants.start;
        }
        self.unfinished.push_back(instants.end);
        let job = Job { instants, updates: Arc::new(updates), is_silent, done: 0 };
        match &mut self.runner {
            Runner::Here { jobs, .. } => jobs.push_back(job),
            Runner::Workers(workers) => workers.send(job),
        }
    }

    /// Does a little work, or if there is none may `wait` for the workers. Returns the chunks that have come.
    /// They count towards the choice of placement if they are `ordinary` changes.
    pub fn step(&mut self, wait: bool, is_only_stratum: bool, ordinary: bool) -> Result<Vec<Chunk>, Stop> {
        if self.unfinished.is_empty() {
            return Ok(Vec::new());
        }
        let (chunks, reached) = match &mut self.runner {
            Runner::Here { operator, jobs } => {
                let job = jobs.front_mut().expect("an unfinished round is a job");
                let (chunk, next) = operator.work(job);
                if next == job.instants.end {
                    jobs.pop_front();
                }
                (vec![chunk], next)
            }
            Runner::Workers(workers) => {
                let patience = if is_only_stratum { PATIENCE } else { SHORT_PATIENCE };
                workers.step(if wait { patience } else { Duration::ZERO })?
            }
        };
        self.reached = self.reached.max(reached);
        while self.unfinished.pop_front_if(|end| *end <= reached).is_some() {}
        for chunk in &chunks {
            self.sizes[chunk.worker] = chunk.size;
            self.halt = chunk.halt.into_iter().chain(self.halt).min_by_key(|&(instant, _)| instant);
            if ordinary {
                self.effort.add(chunk);
            }
        }
        Ok(chunks)
    }

    /// The replies of all its shards. It must have no work left. It gives up waiting if `check` fails.
    pub fn ask(&mut self, question: Question, mut check: impl FnMut() -> Result<(), Stop>) -> Result<Vec<Reply>, Stop> {
        let workers = match &mut self.runner {
            Runner::Here { operator, .. } => return Ok(operator.answer(question)),
            Runner::Workers(workers) => workers,
        };
        workers.ask(question);
        let mut answers = Vec::new();
        while answers.len() < workers.shards {
            check()?;
            let (chunks, _) = workers.step(PATIENCE)?;
            answers.extend(chunks.into_iter().filter_map(|chunk| chunk.replies));
        }
        Ok(answers.into_iter().flatten().collect())
    }

    /// The first instant whose pairs have not all come.
    pub fn frontier(&self) -> Instant {
        if self.unfinished.is_empty() { self.sent } else { self.reached }
    }

    /// Why the instant at the frontier will never be complete.
    pub fn halt(&self) -> Option<Halt> {
        let (instant, halt) = self.halt?;
        (instant <= self.frontier() || halt == Halt::Interrupted).then_some(halt)
    }
}

/// What the workers of `stratum` are told of a path; `None` if it is in another.
fn spec(plan: &Plan, path: &Path, roots: &Roots, stratum: usize, ids: &mut Ids) -> Option<PathSpec> {
    let execution = path.execution.as_ref().filter(|execution| execution.stratum == stratum)?;
    let start = match roots {
        Roots::All => Start::Any,
        Roots::Constant(term) => Start::Constant(ids.pin(term)),
        Roots::Listed(terms) => Start::Among(terms.iter().map(|term| ids.pin(term)).collect()),
        Roots::Rows(_) | Roots::EitherEnd { .. } | Roots::Probes(_) => Start::Supplied,
    };
    let end = match (path.end(), roots) {
        (Position::Term(term), _) => End::Constant(ids.pin(term)),
        _ if path.is_ring() => End::AtStart,
        (_, Roots::EitherEnd { .. }) => End::Supplied,
        (_, Roots::Probes(_)) => End::Probed,
        _ => End::Any,
    };
    Some(PathSpec {
        program: execution.program.clone(),
        turned: execution.turned.clone(),
        revisits: path.revisits(),
        order: path.time_order(),
        reversed: path.reversed,
        start,
        end,
        // No IRI has a space in it, so this is no vertex.
        shared_root: (path.keeps == Keeps::Ends).then(|| ids.pin(&Term::iri("all roots"))),
        arrivals_repeat: !plan.edges.is_empty() || !matches!(plan.windows[..], [Window { stream: Some(_), .. }]),
    })
}
