//! Rewrites that make a plan cheaper and keep its answer, one to a file.
//!
//! Most are about paths. As lowered, `?x a :Watched . ?x :p+ ?y` finds every connected pair, and then a join throws
//! nearly all of them away. The passes find out what the rest of the plan really asks of each path, and tell its engine.
//!
//! A pass looks only at the plan and its automata. Any pass may be left out, which is how the tests check it.

mod closed_walks;
mod counted_rows;
mod cycles;
mod direct_answer;
mod engines;
mod equalities;
mod facts;
mod leaders;
mod listed_roots;
mod listing_filters;
mod one_end;
mod prune;
mod redundant_joins;
mod rings;
mod roots;
mod supply;

use super::{Node, Op, Plan, Roots, Source, Var};

/// It is given a plan that has just been pruned. It may leave nodes out of order, or unused.
pub(super) type Pass = fn(&mut Plan, &Source);

pub(super) const PASSES: &[Pass] = &[
    listing_filters::rewrite,
    equalities::rewrite,
    counted_rows::rewrite,
    closed_walks::rewrite,
    rings::rewrite,
    cycles::rewrite,
    roots::rewrite,
    redundant_joins::rewrite,
    one_end::rewrite,
    listed_roots::rewrite,
    leaders::rewrite,
    direct_answer::rewrite,
];

pub(super) fn run(plan: &mut Plan, source: &Source, passes: &[Pass]) {
    prune::prune(plan);
    for pass in passes {
        pass(plan, source);
        prune::prune(plan);
    }
    engines::choose(plan, source);
}

impl Plan {
    /// Adds a node, and returns its index.
    fn push(&mut self, op: Op, columns: impl IntoIterator<Item = Var>) -> usize {
        let mut columns: Vec<Var> = columns.into_iter().collect();
        columns.sort_unstable();
        columns.dedup();
        self.nodes.push(Node { columns, op });
        self.nodes.len() - 1
    }

    /// The operator that keeps those rows of `input` whose value of `var` is found in `allowed`.
    fn semijoin(&mut self, input: usize, var: Var, allowed: usize) -> Op {
        let values = self.push(Op::Distinct { input: allowed }, [var]);
        Op::Join { inputs: [input, values], keys: vec![var], loose: Vec::new() }
    }

    /// Has the consumers of the path node at `index` see only the pairs whose end `var` is found in `allowed`.
    fn restrict(&mut self, index: usize, var: Var, allowed: usize) {
        let Node { columns, op } = self.nodes[index].clone();
        let moved = self.push(op, columns.into_iter().chain([var]));
        self.nodes[index].op = self.semijoin(moved, var, allowed);
    }

    /// Gives other roots to the path node at `index`.
    fn set_roots(&mut self, index: usize, new: Roots) {
        if let Op::Path { roots, .. } = &mut self.nodes[index].op {
            *roots = new;
        }
    }

    /// Each path node's index, with its index among the paths.
    fn path_nodes(&self) -> Vec<(usize, usize)> {
        let path_of = |(index, node): (usize, &Node)| match node.op {
            Op::Path { path, .. } => Some((index, path)),
            _ => None,
        };
        self.nodes.iter().enumerate().filter_map(path_of).collect()
    }

    fn is_end_of_a_path(&self, var: Var) -> bool {
        self.path_nodes().into_iter().any(|(_, path)| self.paths[path].ends.iter().any(|end| end.var() == Some(var)))
    }
}

#[cfg(test)]
mod tests;
