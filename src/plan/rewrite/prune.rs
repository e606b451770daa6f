//! Drops the nodes and columns that the answer doesn't need, so that rows stay narrow.

use crate::plan::{Op, Plan, Vars};

/// Leaves `root` as the last node.
pub(in crate::plan) fn prune(plan: &mut Plan, root: usize) {
    let mut needed: Vec<Option<Vars>> = vec![None; plan.nodes.len()];
    needed[root] = Some(plan.output.iter().copied().chain(plan.order.iter().map(|key| key.var)).collect());
    for index in (0..=root).rev() {
        let Some(wanted) = needed[index].clone() else { continue };
        let node = &mut plan.nodes[index];
        // Telling rows apart takes all their columns.
        if !matches!(node.op, Op::Distinct { .. } | Op::Fresh { .. } | Op::Top { .. }) {
            node.columns.retain(|var| wanted.contains(var));
        }
        let mut below: Vars = node.columns.iter().copied().collect();
        match &mut node.op {
            Op::Filter { condition, .. } => condition.collect_vars(&mut below),
            Op::Join { keys, loose, .. } => below.extend(keys.iter().chain(&*loose)),
            Op::Map { computed, .. } => {
                computed.retain(|(var, _)| below.remove(var));
                computed.iter().for_each(|(_, expr)| expr.collect_vars(&mut below));
            }
            Op::Group { keys, anchor, aggregates, .. } => {
                aggregates.retain(|aggregate| below.contains(&aggregate.output));
                let arguments = aggregates.iter().flat_map(|aggregate| aggregate.argument.iter().chain(&aggregate.row));
                below = keys.iter().chain(&*anchor).chain(arguments).copied().collect();
            }
            _ => {}
        }
        node.op.inputs().into_iter().for_each(|input| needed[*input].get_or_insert_default().extend(&below));
    }

    let mut new_index = Vec::new();
    for (mut node, needed) in std::mem::take(&mut plan.nodes).into_iter().zip(needed) {
        new_index.push(plan.nodes.len());
        if needed.is_some() {
            node.op.inputs().into_iter().for_each(|input| *input = new_index[*input]);
            plan.nodes.push(node);
        }
    }
    let is_read = |index| plan.nodes.iter().any(|node| matches!(node.op, Op::Scan { scan, .. } if scan == index));
    plan.read_scans = (0..plan.scans.len()).filter(|&index| is_read(index)).collect();
}
