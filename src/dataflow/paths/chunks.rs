//! The pairs that path workers send back, and the way to read them in the order of their instants.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Reply;
use crate::path::{Halt, IndexSize, Pair};
use crate::report::Stop;
use crate::term::TermId;
use crate::window::Instant;

/// One worker's pairs for some whole instants.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::dataflow) struct Chunk {
    /// The index of the worker's shard.
    pub worker: usize,
    pub runs: Vec<Run>,
    pub pairs: Vec<Pair>,
    pub size: IndexSize,
    pub cost: Cost,
    /// The instant in which the worker gave up, and why.
    pub halt: Option<(Instant, Halt)>,
    /// A chunk that answers a question has these, and nothing else.
    pub replies: Option<Vec<Reply>>,
}

/// What went into a chunk.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::dataflow) struct Cost {
    pub time: Duration,
    pub updates: u32,
    /// The pairs that the engines found, wanted or not.
    pub pairs: u64,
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

#[derive(Default)]
pub(in crate::dataflow) struct Chunks {
    by_worker: Vec<Waiting>,
}

#[derive(Default)]
struct Waiting {
    chunks: VecDeque<Chunk>,
    /// How many runs of the first chunk have been taken.
    taken: usize,
}

impl Chunks {
    pub fn extend(&mut self, chunks: Vec<Chunk>) {
        for chunk in chunks.into_iter().filter(|chunk| !chunk.runs.is_empty()) {
            self.by_worker.resize_with(self.by_worker.len().max(chunk.worker + 1), Waiting::default);
            self.by_worker[chunk.worker].chunks.push_back(chunk);
        }
    }

    /// Whether the runs of `instant`, which is the next to be taken, all add pairs or all remove them.
    #[inline]
    pub fn go_one_way(&self, instant: Instant) -> bool {
        let next_runs =
            self.by_worker.iter().filter_map(|waiting| Some(&waiting.chunks.front()?.runs[waiting.taken..]));
        let mut runs = next_runs.flat_map(|runs| runs.iter().take_while(|run| run.instant == instant));
        runs.next().is_none_or(|first| runs.all(|run| run.added == first.added))
    }

    /// Visits and drops the runs of `instant`. Instants must be taken in order.
    #[inline]
    pub fn take(
        &mut self,
        instant: Instant,
        mut visit: impl FnMut(&Run, &[Pair]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        for Waiting { chunks, taken } in &mut self.by_worker {
            while let Some(chunk) = chunks.front().filter(|chunk| chunk.runs[*taken].instant <= instant) {
                let start = taken.checked_sub(1).map_or(0, |before| chunk.runs[before].end);
                visit(&chunk.runs[*taken], &chunk.pairs[start..chunk.runs[*taken].end])?;
                *taken += 1;
                if *taken == chunk.runs.len() {
                    *taken = 0;
                    chunks.pop_front();
                }
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.by_worker.iter().flat_map(|waiting| &waiting.chunks).map(|chunk| size_of_val(&chunk.pairs[..])).sum()
    }
}
