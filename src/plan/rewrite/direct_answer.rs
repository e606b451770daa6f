//! Sends a path's pairs straight to the output, where they are the answer.
//!
//! No rows are made of them, and nothing keeps a copy: to list the answer is to list the index.

use crate::plan::{Answer, Keeps, Op, Plan, Source, Var};

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    let mut node = plan.answer.node();
    let mut shown: Vec<Var> = plan.nodes[node].columns.clone();
    while let Op::Map { input, computed } = &plan.nodes[node].op
        && computed.is_empty()
    {
        node = *input;
        shown.retain(|var| plan.nodes[node].columns.contains(var));
    }
    let Op::Path { path, .. } = plan.nodes[node].op else { return };
    let path = &plan.paths[path];
    if path.graph.is_none() && path.keeps != Keeps::Ends && plan.order.is_empty() && !plan.header.witnesses {
        let ends = [path.start().var(), path.end().var()];
        let half = |var: &Var| ends.iter().position(|end| shown.contains(var) && *end == Some(*var));
        plan.answer = Answer::Pairs { node, columns: plan.output.iter().map(half).collect() };
    }
}
