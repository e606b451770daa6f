//! Lets all of a path's roots share one bit, where only one of its ends is wanted.
//!
//! `SELECT DISTINCT ?y { ?x a :Watched . ?x :p+ ?y }` asks whether any root reaches a vertex, and not which. So do
//! `ASK`, and most uses of `EXISTS` and `MINUS`. That costs as much as a path from one vertex, however many roots
//! there are. The path runs from the end that is not wanted.

use super::facts::Facts;
use crate::plan::{Keeps, Op, Plan, Roots, Source};

pub(super) fn rewrite(plan: &mut Plan, source: &Source) {
    let facts = Facts::of(plan);
    for (node, index) in plan.path_nodes() {
        let Op::Path { roots, .. } = plan.nodes[node].op.clone() else { continue };
        let path = &mut plan.paths[index];
        let (Some(start), Some(end)) = (path.start().var(), path.end().var()) else { continue };
        // Whether a path is simple depends on where it began.
        if !facts.as_set[node] || path.is_ring() || path.simple {
            continue;
        }
        let [wants_start, wants_end] = [start, end].map(|var| plan.nodes[node].columns.contains(&var));
        let (mut starts, mut ends) = match roots {
            Roots::All => (None, None),
            Roots::Rows(rows) => (Some(rows), None),
            Roots::EitherEnd { start, end } => (Some(start), Some(end)),
            _ => continue,
        };
        let mut kept = end;
        if wants_start {
            if wants_end || !path.turn_round(source.limits.max_states) {
                continue;
            }
            std::mem::swap(&mut starts, &mut ends);
            kept = start;
        }
        path.keeps = Keeps::Ends;
        plan.set_roots(node, starts.map_or(Roots::All, Roots::Rows));

        // The join that limited the other end may have been removed. An open supply's never is.
        if let Some(allowed) = ends.filter(|&allowed| facts.certain[allowed].contains(&kept)) {
            plan.restrict(node, kept, allowed);
        }
    }
}
