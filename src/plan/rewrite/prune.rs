//! Drops the nodes and columns that the answer doesn't need, and puts each node after its inputs.

use super::facts::Facts;
use crate::plan::{Answer, Expr, Op, Plan, Vars};

pub(super) fn prune(plan: &mut Plan) {
    sort(plan);
    drop_columns(plan);
    skip_copies(plan);
    sort(plan);
    plan.read_scans.clear();
    for node in &plan.nodes {
        if let Op::Scan { scan, .. } = node.op {
            plan.read_scans.push(scan);
        }
    }
    plan.read_scans.sort_unstable();
    plan.read_scans.dedup();
}

/// Keeps the nodes that the answer rests on, in depth-first order, so that the answer's own is the last.
fn sort(plan: &mut Plan) {
    let mut new_index: Vec<Option<usize>> = vec![None; plan.nodes.len()];
    let mut order = Vec::new();
    let mut pending = vec![plan.answer.node()];
    while let Some(&index) = pending.last() {
        let before = pending.len();
        pending.extend(plan.nodes[index].op.inputs().into_iter().rev().filter(|&input| new_index[input].is_none()));
        if pending.len() == before {
            pending.pop();
            if new_index[index].is_none() {
                new_index[index] = Some(order.len());
                order.push(index);
            }
        }
    }
    let mut old: Vec<_> = std::mem::take(&mut plan.nodes).into_iter().map(Some).collect();
    plan.nodes = order.into_iter().filter_map(|index| old[index].take()).collect();
    for edge in &mut plan.edges {
        edge.node = edge.node.filter(|&node| new_index[node].is_some());
    }
    redirect(plan, |index| new_index[index].expect("an input of a kept node is kept"));
}

fn redirect(plan: &mut Plan, new_index: impl Fn(usize) -> usize) {
    let (Answer::Rows(answer) | Answer::Pairs { node: answer, .. }) = &mut plan.answer;
    let edges = plan.edges.iter_mut().flat_map(|edge| &mut edge.node);
    for input in plan.nodes.iter_mut().flat_map(|node| node.op.inputs_mut()).chain(edges).chain([answer]) {
        *input = new_index(*input);
    }
}

fn drop_columns(plan: &mut Plan) {
    let mut needed = vec![Vars::new(); plan.nodes.len()];
    needed[plan.answer.node()].extend(plan.reported_columns());
    for edge in &plan.edges {
        if let Some(node) = edge.node {
            needed[node].extend(edge.columns());
        }
    }
    for index in (0..plan.nodes.len()).rev() {
        let node = &mut plan.nodes[index];
        // Telling rows apart takes all their columns.
        if !matches!(node.op, Op::Distinct { .. } | Op::Fresh { .. } | Op::Top { .. } | Op::Sustained { .. }) {
            node.columns.retain(|var| needed[index].contains(var));
        }
        let mut below: Vars = node.columns.iter().copied().collect();
        match &mut node.op {
            Op::Filter { condition, .. } => condition.collect_vars(&mut below),
            Op::Join { keys, loose, .. } => below.extend(keys.iter().chain(&*loose)),
            Op::Map { computed, .. } => {
                computed.retain(|(var, _)| below.remove(var));
                for (_, expr) in computed {
                    expr.collect_vars(&mut below);
                }
            }
            Op::Group { keys, anchor, aggregates, .. } => {
                aggregates.retain(|aggregate| below.contains(&aggregate.output));
                let arguments = aggregates.iter().flat_map(|aggregate| aggregate.argument.iter().chain(&aggregate.row));
                below = keys.iter().chain(&*anchor).chain(arguments).copied().collect();
            }
            Op::Leaders { key, .. } => below = Vars::from([*key]),
            Op::Path { path, edges, .. } => {
                below = plan.paths[*path].ends.iter().filter_map(|end| end.var()).collect();
                below.extend(edges.iter().flat_map(|input| plan.edges[input.edge].columns()));
            }
            _ => {}
        }
        for input in node.op.inputs() {
            needed[input].extend(&below);
        }
    }
}

/// Has consumers read past the nodes that change nothing.
fn skip_copies(plan: &mut Plan) {
    let facts = Facts::of(plan);
    let mut original: Vec<usize> = Vec::with_capacity(plan.nodes.len());
    for (index, node) in plan.nodes.iter().enumerate() {
        let copied = match &node.op {
            Op::Map { input, computed } if computed.is_empty() => Some(*input),
            Op::Filter { input, condition }
                if facts.certain[*input].iter().any(|&var| *condition == Expr::bound(var)) =>
            {
                Some(*input)
            }
            _ => None,
        };
        let same = copied.filter(|&input| plan.nodes[input].columns == node.columns);
        original.push(same.map_or(index, |input| original[input]));
    }
    redirect(plan, |index| original[index]);
}
