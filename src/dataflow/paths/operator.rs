//! The logic of the path operator on one worker: updates in, chunks of pairs out.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::limits::Budget;
use crate::path::{Edge, Halt, IndexSize, Matcher, Output, Pair, PathSpec, Shard};
use crate::prefetch::{AHEAD, FEWEST_WARMED};
use crate::term::TermId;
use crate::window::{Action, Instant, Update};

/// A chunk ends with the instant that takes it past this many pairs.
const CHUNK: usize = 1 << 15;

pub(super) struct Job {
    pub instants: Range<Instant>,
    pub updates: Arc<Vec<Update>>,
    /// How many of the updates have been applied.
    pub done: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::dataflow) struct Chunk {
    /// The index of the worker's shard.
    pub worker: usize,
    pub runs: Vec<Run>,
    pub pairs: Vec<Pair>,
    pub size: IndexSize,
    /// How long the chunk took, and how many updates went into it.
    pub effort: (Duration, u32),
    /// The instant in which the worker gave up, and why.
    pub halt: Option<(Instant, Halt)>,
}

/// Pairs that one path gained or lost in one graph and one instant.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::dataflow) struct Run {
    pub instant: Instant,
    pub path: u32,
    pub graph: TermId,
    pub added: bool,
    /// Where it ends in the chunk's pairs. It starts where the run before it ends.
    pub end: usize,
}

struct Slot {
    matcher: Matcher,
    path: u32,
    graph: TermId,
}

pub(super) struct PathOperator {
    specs: Vec<Option<PathSpec>>,
    shard: Shard,
    budget: Budget,
    slots: Vec<Option<Slot>>,
    /// The matchers that have removals queued, which go in one batch.
    removing: Vec<u32>,
    out: Output,
    runs: Vec<Run>,
    size: IndexSize,
    /// Updates and pairs since `size` was measured.
    unmeasured: usize,
}

impl PathOperator {
    pub fn new(specs: Vec<Option<PathSpec>>, shard: Shard, budget: Budget) -> PathOperator {
        let out = Output { pairs: Vec::new(), limit: budget.memory.0 / size_of::<Pair>() };
        PathOperator {
            specs,
            shard,
            budget,
            slots: Vec::new(),
            removing: Vec::new(),
            out,
            runs: Vec::new(),
            size: IndexSize::default(),
            unmeasured: 0,
        }
    }

    /// Applies whole instants of `job` until a chunk is full. Returns it, and the first instant not done.
    pub fn work(&mut self, job: &mut Job) -> (Chunk, Instant) {
        let (mut halt, began, done_before) = (None, std::time::Instant::now(), job.done);
        for updates in job.updates[job.done..].chunk_by(|a, b| a.offset == b.offset) {
            let (instant, before) = (job.instants.start + Instant::from(updates[0].offset), self.out.pairs.len());
            let applied = (job.done..).zip(updates).try_for_each(|(at, update)| {
                if at % AHEAD == 0 {
                    self.warm(&job.updates[at..job.updates.len().min(at + AHEAD)]);
                }
                self.apply(instant, update)
            });
            let finished = applied.and_then(|()| self.finish_removals(instant));
            if let Err(reason) = finished.and_then(|()| self.measure(updates.len() + self.out.pairs.len() - before)) {
                halt = Some((instant, reason));
                break;
            }
            job.done += updates.len();
            if self.out.pairs.len() >= CHUNK {
                break;
            }
        }
        let next = job
            .updates
            .get(job.done)
            .map_or(job.instants.end, |update| job.instants.start + Instant::from(update.offset));
        let room = Vec::with_capacity((self.out.pairs.len() * 5 / 4).min(2 * CHUNK));
        let (pairs, runs) = (std::mem::replace(&mut self.out.pairs, room), std::mem::take(&mut self.runs));
        let effort = (began.elapsed(), (job.done - done_before) as u32);
        (Chunk { worker: self.shard.index as usize, runs, pairs, size: self.size, effort, halt }, next)
    }

    /// Has each matcher warm what its share of `updates` will read.
    fn warm(&mut self, updates: &[Update]) {
        let mut changes = Vec::with_capacity(updates.len());
        for instant in updates.chunk_by(|a, b| a.offset == b.offset) {
            changes.extend(instant.iter().filter_map(|update| match update.action {
                Action::Insert(edge, _) => Some((update.matcher, edge)),
                // Many removals in one instant go to the engine together, and it warms for those itself.
                Action::Remove(edge) if instant.len() < FEWEST_WARMED => Some((update.matcher, edge)),
                _ => None,
            }));
        }
        changes.sort_by_key(|change| change.0);
        for changes in changes.chunk_by(|a, b| a.0 == b.0) {
            if let Some(Some(slot)) = self.slots.get_mut(changes[0].0 as usize) {
                slot.matcher.warm(&changes.iter().map(|change| change.1).collect::<Vec<Edge>>());
            }
        }
    }

    #[inline]
    fn apply(&mut self, instant: Instant, &Update { matcher: index, action, .. }: &Update) -> Result<(), Halt> {
        if !matches!(action, Action::Remove(_) | Action::Vertices(_, false)) && !self.removing.is_empty() {
            self.finish_removals(instant)?;
        }
        if let Action::Open { path, graph } = action {
            let spec = self.specs[path as usize].as_ref().expect("only a path with an engine is opened");
            self.slots.resize_with(self.slots.len().max(index as usize + 1), || None);
            self.slots[index as usize] =
                Some(Slot { matcher: Matcher::new(spec, self.shard, self.budget, &mut self.out), path, graph });
        }
        let (matcher, out) =
            (&mut self.slots[index as usize].as_mut().expect("a matcher is opened first").matcher, &mut self.out);
        match action {
            Action::Open { .. } => {}
            Action::Close => matcher.pairs(usize::MAX, out),
            Action::Dump(enough) => matcher.pairs(enough, out),
            Action::Discard => {
                out.pairs.clear();
                self.runs.clear();
            }
            Action::Vertices(vertices, present) => {
                vertices.into_iter().for_each(|vertex| matcher.count_vertex(vertex, present, out))
            }
            Action::Insert(edge, until) => matcher.insert(edge, until, out)?,
            Action::Refresh(edge, until) => matcher.refresh(edge, until),
            Action::Remove(edge) => {
                matcher.remove(edge);
                if !self.removing.contains(&index) {
                    self.removing.push(index);
                }
            }
        }
        self.record(instant, index, !matches!(action, Action::Close | Action::Vertices(_, false)));
        if let Action::Close = action {
            self.slots[index as usize] = None;
        }
        Ok(())
    }

    fn finish_removals(&mut self, instant: Instant) -> Result<(), Halt> {
        while let Some(index) = self.removing.pop() {
            self.slots[index as usize]
                .as_mut()
                .expect("a matcher is opened first")
                .matcher
                .finish_removals(&mut self.out)?;
            self.record(instant, index, false);
        }
        Ok(())
    }

    /// Files the pairs written since the last run under the matcher at `index`.
    #[inline]
    fn record(&mut self, instant: Instant, index: u32, added: bool) {
        let end = self.out.pairs.len();
        if end > self.runs.last().map_or(0, |run| run.end) {
            let &Slot { path, graph, .. } = self.slots[index as usize].as_ref().expect("a matcher is opened first");
            let run = Run { instant, path, graph, added, end };
            self.runs.pop_if(|last| Run { end, ..*last } == run);
            self.runs.push(run);
        }
    }

    /// Measures the index whenever enough has happened to pay for it, and to have changed it much.
    #[inline]
    fn measure(&mut self, work: usize) -> Result<(), Halt> {
        self.unmeasured += work;
        if self.unmeasured > self.size.bytes() / 32 {
            self.unmeasured = 0;
            self.size = self.slots.iter().flatten().fold(IndexSize::default(), |sum, slot| sum + slot.matcher.size());
        }
        if self.size.bytes() > self.budget.memory.0 { Err(Halt::Memory(self.size.bytes())) } else { Ok(()) }
    }
}
