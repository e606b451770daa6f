//! Fixes a path's roots at registration, where they come from a list of values.
//!
//! An engine whose roots may change must remember the first step from every vertex, in case it becomes one.

use crate::plan::{Keeps, Op, Plan, Roots, Source, Var};
use crate::term::Term;

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    for (node, path) in plan.path_nodes() {
        if let Op::Path { roots: Roots::Rows(rows), .. } = plan.nodes[node].op
            && plan.paths[path].keeps == Keeps::Pairs
            && let Some(terms) = plan.paths[path].start().var().and_then(|var| listed(plan, rows, var))
        {
            plan.set_roots(node, Roots::Listed(terms));
        }
    }
}

/// The values of `var` in `node`, if they are fixed and all bound.
fn listed(plan: &Plan, node: usize, var: Var) -> Option<Vec<Term>> {
    match &plan.nodes[node].op {
        Op::Values { vars, rows } => {
            let at = vars.iter().position(|known| *known == var)?;
            rows.iter().map(|row| Some(row[at].term()?.into_owned())).collect()
        }
        Op::Map { input, computed } if computed.is_empty() => listed(plan, *input, var),
        Op::Distinct { input } => listed(plan, *input, var),
        _ => None,
    }
}
