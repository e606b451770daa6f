//! Decides where a query's paths run.
//!
//! They start on the query's own thread, and move to another once they keep it busy. Several workers each
//! repeat the graph's upkeep and its memory, so roots are shared out only once the work is mostly by root.

use std::time::{Duration, Instant};

use super::Chunk;
use super::operator::Specs;
use crate::path::{IndexSize, Method};

/// The placement is reconsidered each time the paths have taken this long.
const JUDGE_AFTER: Duration = Duration::from_millis(6);
/// They get other threads if they take one part in this many of the time, or more.
const BUSY_ONE_IN: u32 = 6;
/// With two threads there may be no idle core, since reading takes one too, so they must take more.
const BUSY_WITH_TWO: u32 = 3;
/// Roots are shared out above this much time for each update.
const SHARE_ABOVE: Duration = Duration::from_micros(1);
/// The `sets` engine works by root only for the pairs that it yields, so it must also yield this many.
const PAIRS_PER_UPDATE: u64 = 8;
/// A graph of more bytes than this is copied for other workers only if the index is mostly by root.
const SMALL_GRAPH: usize = 32 << 20;
/// Each judgement forgets one part in this many of the totals, so that no short burst decides.
const MEMORY: u32 = 32;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::dataflow) enum Placement {
    /// On the query's own thread.
    Here,
    /// On one other thread, while the query's own keeps the windows.
    Beside,
    /// On this many threads in each process, among which the roots are shared.
    Shared(usize),
}

/// What the paths have cost.
#[derive(Default)]
pub(super) struct Effort {
    is_all_sets: bool,
    /// Whether no path has roots to share out.
    is_indivisible: bool,
    /// When the work since the last judgement began, and how long it has taken.
    since: Option<Instant>,
    lately: Duration,
    /// The totals: time that has passed, and what the paths did in it.
    span: Duration,
    time: Duration,
    updates: u32,
    pairs: u64,
    size: IndexSize,
}

impl Effort {
    pub fn new(specs: &Specs) -> Effort {
        Effort {
            is_all_sets: specs
                .iter()
                .flatten()
                .all(|spec| matches!(spec.program.method, Method::Sets | Method::Cycles)),
            is_indivisible: specs.iter().flatten().all(|spec| !spec.has_many_roots()),
            ..Effort::default()
        }
    }

    pub fn add(&mut self, &Chunk { cost, size, .. }: &Chunk) {
        self.size = size;
        self.since.get_or_insert_with(|| Instant::now() - cost.time);
        self.lately += cost.time;
        self.time += cost.time;
        self.updates = self.updates.saturating_add(cost.updates);
        self.pairs += cost.pairs;
    }

    /// Where the paths should move to from where they are `now`, if anywhere.
    pub fn judge(&mut self, now: Placement, threads: usize) -> Option<Placement> {
        if threads == 1 || matches!(now, Placement::Shared(_)) || self.lately < JUDGE_AFTER {
            return None;
        }
        // A long idle spell counts for little, so that it doesn't hide the busy one after it.
        self.span += self.since.take()?.elapsed().min(2 * BUSY_ONE_IN * std::mem::take(&mut self.lately));
        // A query that mostly waits for input has nothing to gain, and would only add hand-overs to its latency.
        let is_busy = self.time * if threads == 2 { BUSY_WITH_TWO } else { BUSY_ONE_IN } > self.span;
        let is_by_root = !self.is_all_sets || self.pairs > PAIRS_PER_UPDATE * u64::from(self.updates);
        let is_worth_copies = self.size.graph <= SMALL_GRAPH || self.size.by_root >= 2 * self.size.graph;
        let is_shared = !self.is_indivisible && is_by_root && is_worth_copies && self.time > SHARE_ABOVE * self.updates;
        self.span -= self.span / MEMORY;
        self.time -= self.time / MEMORY;
        self.updates -= self.updates / MEMORY;
        self.pairs -= self.pairs / u64::from(MEMORY);
        Some(if is_shared { Placement::Shared(threads) } else { Placement::Beside })
            .filter(|&best| is_busy && best != now)
    }
}

#[cfg(test)]
mod tests {
    use super::super::chunks::Cost;
    use super::*;

    #[test]
    fn a_large_graph_is_not_copied_for_the_sake_of_a_few_roots() {
        let judge = |by_root| {
            let mut effort = Effort::default();
            let cost = Cost { time: Duration::from_secs(1), updates: 1000, pairs: 1_000_000 };
            effort.add(&Chunk { cost, size: IndexSize { graph: 1 << 30, by_root }, ..Chunk::default() });
            effort.judge(Placement::Here, 2)
        };
        assert!(judge(1 << 20) == Some(Placement::Beside));
        assert!(judge(4 << 30) == Some(Placement::Shared(2)));
    }

    #[test]
    fn a_slow_sparse_stream_is_not_shared_out_even_by_a_burst_of_pairs() {
        let mut effort = Effort { is_all_sets: true, ..Effort::default() };
        let mut judge = |now, pairs| {
            let cost = Cost { time: Duration::from_secs(1), updates: 1000, pairs };
            effort.add(&Chunk { cost, ..Chunk::default() });
            effort.judge(now, 2)
        };
        assert!(judge(Placement::Here, 1000) == Some(Placement::Beside));
        assert!([1000; 20].into_iter().chain([30_000]).all(|pairs| judge(Placement::Beside, pairs).is_none()));
        assert!((0..10).find_map(|_| judge(Placement::Beside, 30_000)) == Some(Placement::Shared(2)));
    }
}
