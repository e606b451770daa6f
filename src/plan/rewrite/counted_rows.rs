//! Turns `COUNT(DISTINCT ?x)` into `COUNT(*)` where no value of `?x` can stand twice in a group.
//!
//! A path gives each pair once, so counting the distinct starts of each end needs no set of them.

use super::facts::Facts;
use crate::plan::{Op, Plan, Source};
use crate::syntax::AggregateFunction;

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    let facts = Facts::of(plan);
    for index in 0..plan.nodes.len() {
        let Op::Group { input, .. } = plan.nodes[index].op else { continue };
        let columns = plan.nodes[input].columns.clone();
        let Op::Group { keys, aggregates, .. } = &mut plan.nodes[index].op else { continue };
        for aggregate in aggregates.iter_mut().filter(|aggregate| aggregate.function == AggregateFunction::Count) {
            let Some(argument) = aggregate.argument else { continue };
            let tells_rows_apart = columns.iter().all(|var| *var == argument || keys.contains(var));
            if facts.unique[input] && tells_rows_apart && facts.certain[input].contains(&argument) {
                aggregate.argument = None;
                aggregate.distinct = false;
            }
        }
    }
}
