//! Makes a join use a filter that equates a path's end with a variable from its other side.
//!
//! `?w a :Watched . ?x :p+ ?y FILTER(?x = ?w)` is lowered to a cross product. Here the side that has `?w` gets a
//! copy of it called `?x`, which becomes a key, and later passes take roots from that. The filter stays.
//!
//! A literal can equal other terms than itself, so under `=` the rows in which `?w` is one still meet every row.

use super::facts::{Facts, conjuncts};
use crate::plan::{Expr, Op, Operator, Plan, Source, Var};
use crate::syntax::Function;
use crate::term::Value;

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    let facts = Facts::of(plan);
    for index in 0..plan.nodes.len() {
        let Op::Filter { input, ref condition } = plan.nodes[index].op else { continue };
        for conjunct in conjuncts(condition) {
            let Expr::Apply(operator @ (Operator::Equal | Operator::SameTerm), arguments) = conjunct else { continue };
            let [Expr::Var(first), Expr::Var(second)] = arguments[..] else { continue };
            let (end, other) = if plan.is_end_of_a_path(first) { (first, second) } else { (second, first) };
            if plan.is_end_of_a_path(end)
                && let Some(join) = meeting_point(plan, &facts, input, [end, other])
            {
                add_key(plan, join, end, other, operator == Operator::Equal);
            }
        }
    }
}

/// The join at or below `index` that brings `vars` together, if only the filter sees its rows.
fn meeting_point(plan: &Plan, facts: &Facts, mut index: usize, vars: [Var; 2]) -> Option<usize> {
    let binds = |node: usize, var: &Var| facts.certain.get(node).is_some_and(|certain| certain.contains(var));
    loop {
        facts.only_consumer(index)?;
        let (Op::Join { .. } | Op::Filter { .. }) = plan.nodes[index].op else { return None };
        let inputs = plan.nodes[index].op.inputs();
        if let Some(&both) = inputs.iter().find(|&&input| vars.iter().all(|var| binds(input, var))) {
            index = both;
            continue;
        }
        let has_just_one = |&input: &usize| {
            let columns = &plan.nodes[input].columns;
            vars.iter().filter(|var| columns.contains(var)).count() == 1 && vars.iter().any(|var| binds(input, var))
        };
        let brings_both = vars.iter().all(|var| inputs.iter().any(|&input| binds(input, var)));
        return (brings_both && inputs.iter().all(has_just_one)).then_some(index);
    }
}

fn add_key(plan: &mut Plan, join: usize, end: Var, other: Var, compares_values: bool) {
    let Op::Join { inputs: [left, right], keys, loose } = plan.nodes[join].op.clone() else { return };
    let (with_end, with_other) = if plan.nodes[left].columns.contains(&end) { (left, right) } else { (right, left) };
    let columns = plan.nodes[with_other].columns.clone();
    let with_copy = |plan: &mut Plan, input: usize, copy: Expr| {
        plan.push(Op::Map { input, computed: vec![(end, copy)] }, columns.iter().copied().chain([end]))
    };
    let keyed = |plan: &mut Plan, input: usize| Op::Join {
        inputs: [with_end, with_copy(plan, input, Expr::Var(other))],
        keys: [&keys[..], &[end]].concat(),
        loose: loose.clone(),
    };
    if !compares_values {
        plan.nodes[join].op = keyed(plan, with_other);
        return;
    }
    let is_literal = Expr::Apply(Operator::Function(Function::IsLiteral), vec![Expr::Var(other)]);
    let resources = plan.push(Op::Filter { input: with_other, condition: is_literal.clone().not() }, columns.clone());
    let literals = plan.push(Op::Filter { input: with_other, condition: is_literal }, columns.clone());
    let unkeyed = Op::Join {
        inputs: [with_end, with_copy(plan, literals, Expr::Constant(Value::Unbound))],
        keys: keys.clone(),
        loose: [&loose[..], &[end]].concat(),
    };
    let added = [keyed(plan, resources), unkeyed].map(|op| plan.push(op, plan.nodes[join].columns.clone()));
    plan.nodes[join].op = Op::Union { added: added.into(), subtracted: Vec::new() };
}
