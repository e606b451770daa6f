//! Turns a filter that lists the values of a path's end into a join with those values.
//!
//! `FILTER(?x IN (:a, :b))` becomes what `VALUES ?x { :a :b }` would be, and later passes take roots from that.
//! `=` and `IN` count only with IRIs: `?x = 1` also holds for `01` and `1.0`, which no list can give.

use super::facts::conjuncts;
use crate::plan::{Expr, Op, Operator, Plan, Source, Var};
use crate::term::{Parts, Row, Value};

/// The values that a condition allows a variable.
struct Listing {
    values: Vec<Value>,
    /// Whether the condition also holds for each of them, so that the list can take its place.
    is_exact: bool,
}

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    for index in 0..plan.nodes.len() {
        let Op::Filter { mut input, ref condition } = plan.nodes[index].op else { continue };
        let original = input;
        let mut remaining = Vec::new();
        for conjunct in conjuncts(condition) {
            let mut vars = conjunct.vars();
            vars.retain(|var| plan.is_end_of_a_path(*var) && plan.nodes[input].columns.contains(var));
            let mut is_replaced = false;
            for var in vars {
                let Some(Listing { mut values, is_exact }) = listing(&conjunct, var) else { continue };
                values.sort_unstable_by(|a, b| Value::compare_rows(std::slice::from_ref(a), std::slice::from_ref(b)));
                values.dedup();
                let rows = values.into_iter().map(|value| Row::from_iter([value])).collect();
                let list = plan.push(Op::Values { vars: vec![var], rows }, [var]);
                let join = Op::Join { inputs: [input, list], keys: vec![var], loose: Vec::new() };
                input = plan.push(join, plan.nodes[input].columns.clone());
                is_replaced |= is_exact;
            }
            if !is_replaced {
                remaining.push(conjunct);
            }
        }
        if remaining.is_empty() {
            plan.nodes[index].op = Op::projection(input);
        } else if input != original {
            plan.nodes[index].op = Op::Filter { input, condition: Expr::Apply(Operator::And, remaining) };
        }
    }
}

fn listing(condition: &Expr, var: Var) -> Option<Listing> {
    let Expr::Apply(operator, arguments) = condition else { return None };
    let constant = |expr: &Expr| match expr {
        Expr::Constant(value) if *operator == Operator::SameTerm && value.is_bound() => Some(value.clone()),
        Expr::Constant(Value::Term(term)) if matches!(term.parts(), Parts::Iri(_)) => Some(Value::Term(term.clone())),
        _ => None,
    };
    let constants = |exprs: &[Expr]| {
        let values = exprs.iter().map(constant).collect::<Option<_>>()?;
        Some(Listing { values, is_exact: true })
    };
    match (operator, &arguments[..]) {
        (Operator::Equal | Operator::SameTerm | Operator::In, [Expr::Var(first), rest @ ..]) if *first == var => {
            constants(rest)
        }
        (Operator::Equal | Operator::SameTerm, [_, Expr::Var(second)]) if *second == var => constants(&arguments[..1]),
        (Operator::Or, choices) => {
            let mut all = Listing { values: Vec::new(), is_exact: true };
            for choice in choices {
                let one = listing(choice, var)?;
                all.values.extend(one.values);
                all.is_exact &= one.is_exact;
            }
            Some(all)
        }
        (Operator::And, parts) => {
            let first = parts.iter().find_map(|part| listing(part, var))?;
            Some(Listing { is_exact: first.is_exact && parts.len() == 1, ..first })
        }
        _ => None,
    }
}
