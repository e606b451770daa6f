//! The expressions of a plan.

use super::{Var, Vars};
use crate::syntax::{Expression, Function, Operator};
use crate::term::Value;

/// A pure function of a row. `EXISTS`, `NOW()` and randomness come in through columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Constant(Value),
    Var(Var),
    Apply(Operator, Vec<Expr>),
}

impl Expr {
    /// An expression over one row that is no part of a plan. `var` numbers its variables. The row has a column `seed`
    /// for random values to be made from, and a column `now`. `None` if it needs the windows or the clock.
    pub fn of_row(expression: &Expression, var: &mut dyn FnMut(&str) -> Var, seed: Var, now: Var) -> Option<Expr> {
        let (operator, arguments, offset) = match expression {
            Expression::Constant(term) => return Some(Expr::Constant(Value::from(term))),
            Expression::Variable(variable) => return Some(Expr::Var(var(&variable.name))),
            Expression::Exists(_) => return None,
            Expression::Apply { operator, arguments, offset } => (*operator, arguments, *offset),
        };
        let arguments =
            arguments.iter().map(|argument| Expr::of_row(argument, var, seed, now)).collect::<Option<_>>()?;
        match operator {
            Operator::Clock | Operator::Function(Function::Timestamp) => None,
            Operator::Function(Function::Now) => Some(Expr::Var(now)),
            Operator::Function(function) if function.is_random() => {
                Some(Expr::random(function, seed, arguments, offset as i64))
            }
            _ => Some(Expr::Apply(operator, arguments)),
        }
    }

    /// `RAND`, `UUID`, `STRUUID` or `BNODE`, as a hash of the row's `seed` and of `call`, which tells one call from
    /// another. `BNODE` with a label hashes that instead, since one label must give one node.
    pub fn random(function: Function, seed: Var, label: Vec<Expr>, call: i64) -> Expr {
        let rest = if label.is_empty() { vec![Expr::Constant(Value::Integer(call)); 2] } else { label };
        Expr::Apply(Operator::Function(function), [Expr::Var(seed)].into_iter().chain(rest).collect())
    }

    pub fn reads_clock(&self) -> bool {
        match self {
            Expr::Apply(operator, arguments) => *operator == Operator::Clock || arguments.iter().any(Expr::reads_clock),
            _ => false,
        }
    }

    pub fn bound(var: Var) -> Expr {
        Expr::Apply(Operator::Bound, vec![Expr::Var(var)])
    }

    pub fn not(self) -> Expr {
        Expr::Apply(Operator::Not, vec![self])
    }

    /// The number of operators and operands.
    pub fn size(&self) -> usize {
        match self {
            Expr::Apply(_, arguments) => 1 + arguments.iter().map(Expr::size).sum::<usize>(),
            _ => 1,
        }
    }

    /// The variables that it reads.
    pub fn vars(&self) -> Vars {
        let mut vars = Vars::new();
        self.collect_vars(&mut vars);
        vars
    }

    pub fn collect_vars(&self, vars: &mut impl Extend<Var>) {
        match self {
            Expr::Constant(_) => {}
            Expr::Var(var) => vars.extend([*var]),
            Expr::Apply(_, arguments) => arguments.iter().for_each(|argument| argument.collect_vars(vars)),
        }
    }
}
