//! Removes the joins that can no longer drop a row.
//!
//! Once `?x :p+ ?y` takes its roots from `?x a :Watched`, every pair passes the join between the two, which would
//! only keep a second copy of them all.

use super::facts::Facts;
use crate::plan::{Op, Plan, Source};

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    let facts = Facts::of(plan);
    for index in 0..plan.nodes.len() {
        let Op::Join { inputs: [left, right], keys, loose } = &plan.nodes[index].op else { continue };
        let only_tests = |&[kept, test]: &[usize; 2]| {
            let adds_nothing = plan.nodes[test].columns.iter().all(|var| keys.contains(var));
            let repeats_nothing = facts.unique[test] || facts.as_set[index];
            adds_nothing && repeats_nothing && facts.is_within(plan, kept, keys, test)
        };
        if loose.is_empty()
            && !keys.is_empty()
            && let Some([kept, _]) = [[*left, *right], [*right, *left]].into_iter().find(only_tests)
        {
            plan.nodes[index].op = Op::projection(kept);
        }
    }
}
