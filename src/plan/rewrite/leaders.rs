//! Fuses a count by one key with the top-k that follows it.
//!
//! One new edge can change the counts of thousands of groups. Left apart, each of those is a row taken back and a
//! row added, which the top-k must file away though few can ever show. [`Op::Leaders`] keeps plain counters, and makes
//! rows only for the groups that lead. The top-k stays behind it, and has little left to do.

use super::facts::Facts;
use crate::plan::{Aggregate, Expr, Op, Plan, Ranking, Source, Var, Vars};
use crate::syntax::AggregateFunction;

/// Each change among the leaders sorts them all again, which pays only while they are few.
const MOST_LEADERS: usize = 256;

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    let facts = Facts::of(plan);
    let counts_rows = |aggregate: &Aggregate| {
        aggregate.function == AggregateFunction::Count && aggregate.argument.is_none() && !aggregate.distinct
    };
    for index in 0..plan.nodes.len() {
        if let Op::Group { input, keys, anchor: None, aggregates } = &plan.nodes[index].op
            && let [key] = keys[..]
            && aggregates.iter().all(counts_rows)
            && let Some(ranking) = ranking(plan, &facts, index, key).filter(|ranking| ranking.limit <= MOST_LEADERS)
        {
            plan.nodes[index].op = Op::Leaders { input: *input, key, ranking };
        }
    }
}

/// The ranking that every consumer of the groups at `index` applies, once their columns have been renamed.
fn ranking(plan: &Plan, facts: &Facts, mut index: usize, key: Var) -> Option<Ranking> {
    // Each column holds either the key or the count.
    let mut keys = Vars::from([key]);
    while let Some(consumer) = facts.only_consumer(index)
        && let Op::Map { computed, .. } = &plan.nodes[consumer].op
    {
        let mut renamed = Vars::new();
        for &column in &plan.nodes[consumer].columns {
            let source = match computed.iter().find(|(output, _)| *output == column) {
                None => column,
                Some((_, Expr::Var(source))) => *source,
                Some(_) => return None,
            };
            plan.nodes[index].columns.binary_search(&source).ok()?;
            renamed.extend(keys.contains(&source).then_some(column));
        }
        keys = renamed;
        index = consumer;
    }

    // An OFFSET makes two consumers, with the same order.
    let mut found: Option<Ranking> = None;
    for &consumer in &facts.consumers[index] {
        let Op::Top { partition, order, limit, .. } = &plan.nodes[consumer].op else { return None };
        let first = order.first().filter(|first| !keys.contains(&first.var))?;
        plan.nodes[index].columns.binary_search(&first.var).ok()?;
        let own = Ranking {
            largest_first: first.descending,
            keys_descending: order.iter().find(|by| keys.contains(&by.var)).map(|by| by.descending),
            limit: found.map_or(*limit, |found| found.limit.max(*limit)),
        };
        let agrees =
            |found: Ranking| (found.largest_first, found.keys_descending) == (own.largest_first, own.keys_descending);
        if !partition.is_empty() || !found.is_none_or(agrees) {
            return None;
        }
        found = Some(own);
    }
    found
}
