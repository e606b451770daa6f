//! Answers `?x path ?x` by a search for each vertex, where the path is bounded, ordered or simple.
//!
//! Components can't tell those rings from others. But a bound or an order keeps a search near the edge that it starts
//! from, and one ring for each row takes far less memory than all that every vertex reaches.

use crate::path::EngineChoice;
use crate::plan::{Keeps, Plan, Source};

pub(super) fn rewrite(plan: &mut Plan, source: &Source) {
    for (_, index) in plan.path_nodes() {
        let path = &mut plan.paths[index];
        let dfa = &path.automaton.dfa;
        // Where the empty path matches, or no cycle does, no engine runs at all.
        if !path.is_ring() || dfa.is_nullable() || (path.simple && !path.closes) {
            continue;
        }
        let is_bounded = dfa.longest_match().is_some() && source.engine != EngineChoice::Tree;
        if is_bounded || path.closes || path.order.is_some() {
            path.keeps = Keeps::Rings;
        }
    }
}
