//! Answers `?x path ?x` from strongly connected components, instead of from all that each vertex reaches.
//!
//! The cycles engine finds the vertices that the path, taken once or more, leads back to, in memory that is linear
//! in the window. For a transitive path, such as `(:a/:b)+`, those are the answer. For any other they are the only
//! vertices that can be in it, and so the only roots.

use crate::path::EngineChoice;
use crate::plan::{Keeps, Op, Path, Plan, Roots, Source};

pub(super) fn rewrite(plan: &mut Plan, source: &Source) {
    if source.engine == EngineChoice::Tree {
        return;
    }
    for (node, index) in plan.path_nodes() {
        let path = &mut plan.paths[index];
        let Some(var) = path.start().var() else { continue };
        let is_plain = path.keeps == Keeps::Pairs && !path.simple && path.order.is_none();
        // Where the empty path matches, no engine runs at all.
        if !path.is_ring() || !is_plain || path.automaton.dfa.is_nullable() {
            continue;
        }
        if path.automaton.dfa.is_transitive() {
            path.keeps = Keeps::Cycles;
            continue;
        }
        let Op::Path { edges, .. } = plan.nodes[node].op.clone() else { continue };
        let repeated =
            Path { text: format!("({})+", path.text), keeps: Keeps::Cycles, is_written: false, ..path.clone() };
        plan.paths.push(repeated);
        let on_cycles = plan.push(Op::Path { path: plan.paths.len() - 1, roots: Roots::All, edges }, [var]);
        plan.restrict(node, var, on_cycles);
    }
}
