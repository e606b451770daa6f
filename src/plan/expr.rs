//! The expressions of a plan.

use spargebra::algebra::Function;

use super::Var;
use crate::term::Value;

/// A pure function of a row. `EXISTS`, `NOW()` and randomness come in through columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Constant(Value),
    Var(Var),
    Apply(Operator, Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    Or,
    And,
    Not,
    Bound,
    If,
    Coalesce,
    In,
    SameTerm,
    Equal,
    Less,
    LessOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Plus,
    Minus,
    /// `RAND`, `UUID`, `STRUUID` or `BNODE`: a hash of its arguments, the first of which is the row's seed.
    Random(Function),
    Function(Function),
}

impl Expr {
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

    pub fn collect_vars(&self, vars: &mut impl Extend<Var>) {
        match self {
            Expr::Constant(_) => {}
            Expr::Var(var) => vars.extend([*var]),
            Expr::Apply(_, arguments) => arguments.iter().for_each(|argument| argument.collect_vars(vars)),
        }
    }
}
