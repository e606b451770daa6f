//! Evaluates expressions over rows.
//!
//! Logic, comparison, arithmetic, the term accessors and regular expressions are compiled here. The long
//! tail of functions, and arithmetic on dates, go to spareval, which recompiles on every call.
//! `None` is SPARQL's error throughout.

mod aggregate;
mod functions;
mod order;
mod sum;
mod typed;

use std::cmp::Ordering;
use std::rc::Rc;

use oxiri::Iri;
use spargebra::algebra::Function;

use crate::plan::{Expr, Operator, Var};
use crate::term::Value;
pub(crate) use aggregate::{Accumulator, Aggregator};
use functions::Patterns;
pub(crate) use order::{SortKey, SortKeys};
pub(crate) use typed::{Number, Typed};

/// What all of a query's expressions share.
pub(crate) struct Environment {
    pub base: Option<Iri<String>>,
}

pub(crate) enum Compiled {
    Constant(Value, Option<Number>),
    Column(usize),
    Apply(Operator, Vec<Compiled>, Patterns, Rc<Environment>),
}

impl Compiled {
    /// Compiles for rows that have `columns`.
    pub fn new(expr: &Expr, columns: &[Var], environment: &Rc<Environment>) -> Compiled {
        match expr {
            Expr::Constant(value) => {
                Compiled::Constant(value.clone(), Typed::of(value).and_then(|typed| typed.number()))
            }
            Expr::Var(var) => {
                columns.binary_search(var).map_or(Compiled::Constant(Value::Unbound, None), Compiled::Column)
            }
            Expr::Apply(operator, arguments) => {
                let arguments =
                    arguments.iter().map(|argument| Compiled::new(argument, columns, environment)).collect();
                Compiled::Apply(operator.clone(), arguments, Patterns::default(), environment.clone())
            }
        }
    }

    /// The effective boolean value.
    pub fn truth(&self, row: &[Value]) -> Option<bool> {
        let Compiled::Apply(operator, arguments, patterns, _) = self else {
            return Typed::of(&self.value(row)?)?.truth();
        };
        let value = |at: usize| arguments[at].value(row);
        match operator {
            Operator::Or => decide(true, arguments.iter().map(|argument| argument.truth(row))),
            Operator::And => decide(false, arguments.iter().map(|argument| argument.truth(row))),
            Operator::Not => arguments[0].truth(row).map(|truth| !truth),
            Operator::Bound => Some(value(0).is_some()),
            Operator::SameTerm => Some(value(0)? == value(1)?),
            Operator::Equal => typed::equal(&value(0)?, &value(1)?),
            Operator::In if arguments.len() == 1 => Some(false),
            Operator::In => {
                let needle = value(0)?;
                decide(true, arguments[1..].iter().map(|candidate| typed::equal(&needle, &candidate.value(row)?)))
            }
            Operator::Less | Operator::LessOrEqual => {
                let (left, right) = (value(0)?, value(1)?);
                let order = match (arguments[0].number(&left), arguments[1].number(&right)) {
                    (Some(left), Some(right)) => left.compare(right).unwrap_or(Ordering::Greater),
                    _ => typed::compare(&left, &right)?,
                };
                Some(order.is_lt() || (order.is_eq() && *operator == Operator::LessOrEqual))
            }
            Operator::Function(Function::Regex) => patterns.is_match(&self.arguments(row)?),
            Operator::Function(function) if functions::is_test(function) => {
                functions::test(function, &self.arguments(row)?)
            }
            _ => Typed::of(&self.value(row)?)?.truth(),
        }
    }

    /// The value, which is never [`Value::Unbound`].
    pub fn value(&self, row: &[Value]) -> Option<Value> {
        let (operator, arguments, patterns, environment) = match self {
            Compiled::Constant(value, _) => return value.is_bound().then(|| value.clone()),
            Compiled::Column(at) => return row[*at].is_bound().then(|| row[*at].clone()),
            Compiled::Apply(operator, arguments, patterns, environment) => (operator, arguments, patterns, environment),
        };
        match operator {
            Operator::If => arguments[if arguments[0].truth(row)? { 1 } else { 2 }].value(row),
            Operator::Coalesce => arguments.iter().find_map(|argument| argument.value(row)),
            Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Divide => {
                let (left, right) = (arguments[0].value(row)?, arguments[1].value(row)?);
                match (arguments[0].number(&left), arguments[1].number(&right)) {
                    (Some(left), Some(right)) => left.arithmetic(operator, right).map(Number::into_value),
                    _ => functions::delegate(operator, &[left, right]),
                }
            }
            Operator::Plus | Operator::Minus => functions::delegate(operator, &self.arguments(row)?),
            Operator::Random(function) => functions::random(function, &self.arguments(row)?),
            Operator::Function(Function::Replace) => patterns.replace(&self.arguments(row)?),
            Operator::Function(function) if *function != Function::Regex && !functions::is_test(function) => {
                functions::call(function, &self.arguments(row)?, environment)
            }
            _ => self.truth(row).map(typed::boolean),
        }
    }

    /// The number that `value`, the result of this expression, stands for. A constant's is parsed only once.
    fn number(&self, value: &Value) -> Option<Number> {
        if let Compiled::Constant(_, number) = self { *number } else { Typed::of(value)?.number() }
    }

    fn arguments(&self, row: &[Value]) -> Option<smallvec::SmallVec<[Value; 4]>> {
        let Compiled::Apply(_, arguments, ..) = self else { return None };
        arguments.iter().map(|argument| argument.value(row)).collect()
    }
}

/// SPARQL's three-valued `||` (where `decisive` is true) and `&&`.
fn decide(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Some(decisive),
            Some(_) => {}
            None => result = None,
        }
    }
    result
}
