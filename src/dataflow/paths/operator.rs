//! The logic of the path operator on one worker: updates in, chunks of pairs out.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chunks::{Chunk, Cost, Run};
use super::{Question, Reply, Topic};
use crate::path::{Edge, Halt, IndexSize, Limits, Matcher, Output, Pair, PathSpec, Shard};
use crate::prefetch::{AHEAD, FEWEST_WARMED};
use crate::term::TermId;
use crate::window::{Action, Instant, Update};

/// A chunk ends with the instant that takes it past this many pairs.
const CHUNK: usize = 1 << 15;

/// By path; `None` for those of other strata, and those that no engine runs.
pub(super) type Specs = Vec<Option<Arc<PathSpec>>>;

/// One round's work.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Job {
    pub instants: Range<Instant>,
    pub updates: Arc<Vec<Update>>,
    /// Whether nobody wants its pairs.
    pub is_silent: bool,
    /// How many of the updates have been applied.
    pub done: usize,
}

struct Slot {
    matcher: Matcher,
    path: u32,
    graph: TermId,
}

pub(super) struct PathOperator {
    specs: Specs,
    shard: Shard,
    limits: Limits,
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
    pub fn new(specs: Specs, shard: Shard, limits: Limits) -> PathOperator {
        let out = Output::new(&limits, size_of::<Pair>());
        PathOperator {
            specs,
            shard,
            limits,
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
        let began = std::time::Instant::now();
        let done_before = job.done;
        let mut halt = None;
        for updates in job.updates[job.done..].chunk_by(|a, b| a.offset == b.offset) {
            let instant = job.instants.start + Instant::from(updates[0].offset);
            if let Err(reason) = self.apply_instant(instant, job, updates) {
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
        let pairs = std::mem::replace(&mut self.out.pairs, room);
        let cost = Cost {
            time: began.elapsed(),
            updates: (job.done - done_before) as u32,
            pairs: (pairs.len() + std::mem::take(&mut self.out.dropped)) as u64,
        };
        let runs = std::mem::take(&mut self.runs);
        (Chunk { worker: self.shard.index as usize, runs, pairs, size: self.size, cost, halt, replies: None }, next)
    }

    pub fn answer(&self, Question { path, graph, halves, topic }: Question) -> Vec<Reply> {
        let is_asked = |slot: &&Slot| slot.path as usize == path && graph.is_none_or(|graph| graph == slot.graph);
        let reply = |Slot { matcher, graph, .. }: &Slot| match topic {
            Topic::Pairs { enough } => {
                Reply { graph: *graph, pairs: matcher.pairs_with(halves, enough), witness: None }
            }
            Topic::Witness => Reply { graph: *graph, pairs: Vec::new(), witness: matcher.witness(halves).transpose() },
        };
        self.slots.iter().flatten().filter(is_asked).map(reply).collect()
    }

    /// Applies `updates`, which are the next of `job`.
    #[inline]
    fn apply_instant(&mut self, instant: Instant, job: &Job, updates: &[Update]) -> Result<(), Halt> {
        let mut found = self.out.pairs.len() + self.out.dropped;
        for (at, update) in (job.done..).zip(updates) {
            if at % AHEAD == 0 {
                self.warm(&job.updates[at..job.updates.len().min(at + AHEAD)]);
                self.measure(AHEAD + self.out.pairs.len() + self.out.dropped - found)?;
                found = self.out.pairs.len() + self.out.dropped;
            }
            self.apply(instant, update)?;
            if job.is_silent {
                self.out.dropped += self.out.pairs.len();
                self.out.pairs.clear();
                self.runs.clear();
            }
        }
        self.finish_removals(instant)?;
        self.measure(updates.len() % AHEAD + self.out.pairs.len() + self.out.dropped - found)
    }

    /// Has each matcher warm what its share of `updates` will read.
    fn warm(&mut self, updates: &[Update]) {
        if updates.len() < FEWEST_WARMED {
            return;
        }
        let mut changes = Vec::with_capacity(updates.len());
        for instant in updates.chunk_by(|a, b| a.offset == b.offset) {
            changes.extend(instant.iter().filter_map(|update| match update.action {
                Action::Insert(edge, _) => Some((update.matcher, edge)),
                // Many removals in one instant go to the engine together, and it warms for those itself.
                Action::Remove(edge, _) if instant.len() < FEWEST_WARMED => Some((update.matcher, edge)),
                _ => None,
            }));
        }
        changes.sort_by_key(|&(matcher, _)| matcher);
        for changes in changes.chunk_by(|(a, _), (b, _)| a == b) {
            let (matcher, _) = changes[0];
            if let Some(Some(slot)) = self.slots.get_mut(matcher as usize) {
                slot.matcher.warm(&changes.iter().map(|&(_, edge)| edge).collect::<Vec<Edge>>());
            }
        }
    }

    #[inline]
    fn apply(&mut self, instant: Instant, &Update { matcher: index, action, .. }: &Update) -> Result<(), Halt> {
        let may_wait = action.removes() && !matches!(action, Action::Close);
        if !may_wait && !self.removing.is_empty() {
            self.finish_removals(instant)?;
        }
        if let Action::Open { path, graph } = action {
            let spec = self.specs[path as usize].as_ref().expect("only a path with an engine is opened");
            self.slots.resize_with(self.slots.len().max(index as usize + 1), || None);
            self.slots[index as usize] =
                Some(Slot { matcher: Matcher::new(spec, self.shard, &self.limits, &mut self.out), path, graph });
        }
        let Slot { matcher, .. } = self.slots[index as usize].as_mut().expect("a matcher is opened first");
        let out = &mut self.out;
        match action {
            Action::Open { .. } => {}
            Action::Close => matcher.pairs(usize::MAX, out),
            Action::Vertices(vertices, present) => {
                for vertex in vertices {
                    matcher.count_vertex(vertex, present, out);
                }
            }
            Action::Insert(edge, until) => matcher.insert(edge, until, out)?,
            Action::Refresh(edge, until) => matcher.refresh(edge, until),
            Action::Remove(edge, time) => matcher.remove(edge, time),
            Action::End { side, vertex, added } => matcher.change_end(side, vertex, added, out)?,
            Action::Probe { pair, added } => matcher.change_probe(pair, added, out)?,
        }
        if may_wait && !self.removing.contains(&index) {
            self.removing.push(index);
        }
        self.record(instant, index, !action.removes());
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
        if self.size.bytes() > self.limits.budget.memory.0 { Err(Halt::Memory(self.size.bytes())) } else { Ok(()) }
    }
}
