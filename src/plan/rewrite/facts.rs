//! What can be known about each node's rows from the plan alone. Every fact errs on the safe side.

use crate::plan::{Aggregate, Expr, Keeps, Node, Op, Operator, Plan, Scan, Var, Vars};
use crate::syntax::AggregateFunction;

/// Each list is by node.
pub(super) struct Facts {
    /// The nodes that read it, once for each time that they do.
    pub consumers: Vec<Vec<usize>>,
    /// The columns that every row binds.
    pub certain: Vec<Vars>,
    /// No row stands twice.
    pub unique: Vec<bool>,
    /// It makes no difference to the answer how often a row stands, so long as it does.
    pub as_set: Vec<bool>,
}

impl Facts {
    /// The plan's nodes must be in order.
    pub fn of(plan: &Plan) -> Facts {
        let count = plan.nodes.len();
        let mut facts = Facts {
            consumers: vec![Vec::new(); count],
            certain: Vec::with_capacity(count),
            unique: Vec::with_capacity(count),
            as_set: vec![true; count],
        };
        for (index, node) in plan.nodes.iter().enumerate() {
            for input in node.op.inputs() {
                facts.consumers[input].push(index);
            }
            let certain = facts.find_certain(plan, node);
            facts.certain.push(node.columns.iter().copied().filter(|var| certain.contains(var)).collect());
            let unique = facts.find_unique(plan, node);
            facts.unique.push(unique);
        }
        facts.as_set[plan.answer.node()] = false;
        for (index, node) in plan.nodes.iter().enumerate().rev() {
            if !ignores_repeats(&node.op, facts.as_set[index]) {
                for input in node.op.inputs() {
                    facts.as_set[input] = false;
                }
            }
        }
        facts
    }

    /// The one node that reads the node at `index`, if just one does.
    pub fn only_consumer(&self, index: usize) -> Option<usize> {
        if let [only] = self.consumers[index][..] { Some(only) } else { None }
    }

    fn find_certain(&self, plan: &Plan, node: &Node) -> Vars {
        let columns = node.columns.iter().copied();
        match &node.op {
            Op::Scan { scan, cells: [.., time] } if matches!(plan.scans[*scan], Scan::Arrivals(..)) => {
                columns.filter(|&var| Some(var) != *time).collect()
            }
            Op::Scan { .. } | Op::Path { .. } => columns.collect(),
            Op::Values { vars, rows } => {
                (0..vars.len()).filter(|&at| rows.iter().all(|row| row[at].is_bound())).map(|at| vars[at]).collect()
            }
            Op::Join { inputs: [left, right], .. } => &self.certain[*left] | &self.certain[*right],
            Op::Filter { input, condition } => {
                columns.filter(|&var| self.certain[*input].contains(&var) || *condition == Expr::bound(var)).collect()
            }
            Op::Map { input, computed } => {
                let is_certain = |var: &Var| match computed.iter().find(|(output, _)| output == var) {
                    None => self.certain[*input].contains(var),
                    Some((_, Expr::Var(source))) => self.certain[*input].contains(source),
                    Some((_, Expr::Constant(value))) => value.is_bound(),
                    Some(_) => false,
                };
                columns.filter(is_certain).collect()
            }
            Op::Union { added, .. } => {
                columns.filter(|var| added.iter().all(|&input| self.certain[input].contains(var))).collect()
            }
            Op::Group { input, keys, .. } => {
                keys.iter().copied().filter(|key| self.certain[*input].contains(key)).collect()
            }
            Op::Sustained { input, .. }
            | Op::Fresh { input, .. }
            | Op::Distinct { input }
            | Op::Top { input, .. }
            | Op::Leaders { input, .. } => self.certain[*input].clone(),
        }
    }

    fn find_unique(&self, plan: &Plan, node: &Node) -> bool {
        let has = |var: &Var| node.columns.contains(var);
        let keeps_apart = |input: &usize| self.unique[*input] && plan.nodes[*input].columns.iter().all(has);
        match &node.op {
            Op::Scan { scan, cells } => {
                matches!(plan.scans[*scan], Scan::Triples(..) | Scan::Graphs(_)) && cells.iter().flatten().all(has)
            }
            Op::Path { path, .. } => {
                let path = &plan.paths[*path];
                let mut vars = path.ends.iter().filter_map(|end| end.var()).chain(path.graph);
                path.keeps != Keeps::Ends && vars.all(|var| has(&var))
            }
            Op::Values { vars, rows } => {
                vars.iter().all(has) && rows.iter().collect::<hashbrown::HashSet<_>>().len() == rows.len()
            }
            Op::Join { inputs, loose, .. } => loose.is_empty() && inputs.iter().all(keeps_apart),
            Op::Map { input, computed } => {
                keeps_apart(input) && computed.iter().all(|(var, _)| !plan.nodes[*input].columns.contains(var))
            }
            Op::Filter { input, .. } | Op::Top { input, .. } | Op::Sustained { input, .. } => keeps_apart(input),
            Op::Union { added, .. } => added.len() == 1 && keeps_apart(&added[0]),
            Op::Distinct { .. } => true,
            Op::Group { keys, .. } => keys.iter().all(has),
            Op::Fresh { .. } | Op::Leaders { .. } => false,
        }
    }

    /// Whether the values of `vars` in each row of `node` are also those of some row of `other`.
    pub fn is_within(&self, plan: &Plan, node: usize, vars: &[Var], other: usize) -> bool {
        let mut seen = hashbrown::HashSet::new();
        let mut pending = vec![node];
        while let Some(index) = pending.pop() {
            if !seen.insert(index) || !vars.iter().all(|var| plan.nodes[index].columns.contains(var)) {
                continue;
            }
            if index == other {
                return true;
            }
            match &plan.nodes[index].op {
                Op::Filter { input, .. } | Op::Distinct { input } | Op::Top { input, .. } => pending.push(*input),
                Op::Map { input, computed } if computed.iter().all(|(var, _)| !vars.contains(var)) => {
                    pending.push(*input);
                }
                Op::Join { inputs, loose, .. } if loose.iter().all(|var| !vars.contains(var)) => pending.extend(inputs),
                Op::Path { roots, .. } => {
                    // An unbound root stands for every vertex, and so limits nothing.
                    let limits = |input: &usize| vars.iter().all(|var| self.certain[*input].contains(var));
                    pending.extend(roots.inputs().into_iter().filter(limits));
                }
                _ => {}
            }
        }
        false
    }
}

/// Whether `op` has no use for its inputs' repeats, given whether its own consumers have none for its own.
fn ignores_repeats(op: &Op, as_set: bool) -> bool {
    let is_idempotent = |aggregate: &Aggregate| {
        use AggregateFunction::{Max, Min, Sample};
        aggregate.distinct || matches!(aggregate.function, Min | Max | Sample)
    };
    match op {
        Op::Distinct { .. } | Op::Path { .. } => true,
        Op::Group { aggregates, .. } => aggregates.iter().all(is_idempotent),
        Op::Union { subtracted, .. } => as_set && subtracted.is_empty(),
        Op::Filter { .. } | Op::Map { .. } | Op::Join { .. } => as_set,
        _ => false,
    }
}

/// The conditions that must all hold for `condition` to.
pub(super) fn conjuncts(condition: &Expr) -> Vec<Expr> {
    match condition {
        Expr::Apply(Operator::And, parts) => parts.iter().flat_map(conjuncts).collect(),
        other => vec![other.clone()],
    }
}
