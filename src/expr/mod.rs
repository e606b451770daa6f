//! Evaluates expressions and aggregates over rows.
//!
//! `None` is SPARQL's error throughout. It carries no cause, so that it costs nothing; whoever wants the cause asks
//! [`Compiled::explain_error`] afterwards.

mod aggregate;
mod casts;
mod causes;
mod clock;
mod decimal;
mod functions;
mod matching;
mod number;
mod order;
mod sum;
mod temporal;
mod text;
mod typed;
mod whole;

use std::borrow::Cow;
use std::cell::Cell;
use std::cmp::Ordering;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use oxiri::Iri;
use smallvec::SmallVec;

use crate::limits::Size;
use crate::plan::{Expr, Operator, Plan, Var};
use crate::syntax::Function;
use crate::term::{Prefixes, Value};
use crate::time::Millis;
pub(crate) use aggregate::{Accumulator, Aggregator};
use decimal::Decimal;
use matching::Patterns;
use number::Number;
pub(crate) use order::{SortKey, SortKeys};
use typed::Typed;

/// What all of a query's expressions share on one thread.
#[derive(Default)]
pub(crate) struct Environment {
    base: Option<Iri<String>>,
    /// The variables' names and the query's prefixes, with which errors are explained.
    names: Vec<String>,
    prefixes: Prefixes,
    patterns: Patterns,
    /// What `CLOCK()` is, as [`Compiled::truth_at`] last set it.
    clock: Cell<Millis>,
}

impl Environment {
    pub fn of(plan: &Plan) -> Environment {
        Environment::new(plan.base.clone(), plan.names.clone(), plan.prefixes.clone())
    }

    /// `names` has the name of each [`Var`].
    pub fn new(base: Option<Iri<String>>, names: Vec<String>, prefixes: Prefixes) -> Environment {
        Environment { base, names, prefixes, ..Environment::default() }
    }

    /// Has it keep within a query's memory `budget`, and give up long work once `alarm` is raised. An expression's
    /// value means nothing from then on.
    pub fn limited(self, budget: Size, alarm: Arc<AtomicBool>) -> Environment {
        Environment { patterns: Patterns::new(budget, alarm), ..self }
    }

    pub fn bytes(&self) -> usize {
        self.patterns.bytes()
    }

    /// Takes note of the regular expression among a function's `arguments`, if it has one that is constant.
    fn note_pattern(&self, operator: &Operator, arguments: &[Expr]) {
        let flags = match operator {
            Operator::Function(Function::Regex) => arguments.get(2),
            Operator::Function(Function::Replace) => arguments.get(3),
            _ => return,
        };
        if let (Expr::Constant(pattern), Expr::Constant(flags)) =
            (&arguments[1], flags.unwrap_or(&Expr::Constant(Value::Unbound)))
        {
            self.patterns.note_constant(pattern.clone(), flags.clone());
        }
    }
}

/// An expression that knows where in a row its variables are.
pub(crate) enum Compiled {
    /// With the number that it stands for, which is thus read only once.
    Constant(Value, Option<Number>),
    /// A variable and its column, if the rows have one for it.
    Variable(Var, Option<usize>),
    Apply(Operator, Vec<Compiled>, Rc<Environment>),
    Clock(Box<clock::Comparison>),
}

/// What an operator is applied to. A number that one operator hands to the next is never written out as a term.
enum Operand<'a> {
    Number(Number),
    /// Anything but a number.
    Other(Cow<'a, Value>),
}

impl<'a> Operand<'a> {
    #[inline]
    fn of(value: Cow<'a, Value>) -> Operand<'a> {
        Number::of(&value).map_or(Operand::Other(value), Operand::Number)
    }

    fn into_value(self) -> Cow<'a, Value> {
        match self {
            Operand::Number(number) => Cow::Owned(number.into_value()),
            Operand::Other(value) => value,
        }
    }

    /// SPARQL's `=`.
    #[inline]
    fn equal(&self, other: &Operand<'_>) -> Option<bool> {
        match (self, other) {
            (Operand::Number(left), Operand::Number(right)) => Some(left.compare(right) == Some(Ordering::Equal)),
            (Operand::Other(left), Operand::Other(right)) => typed::equal(left, right),
            // Which number it is makes no difference.
            (Operand::Other(value), _) | (_, Operand::Other(value)) => typed::equal(value, &Value::Integer(0)),
        }
    }
}

/// Whether [`Compiled::arithmetic`] evaluates the operator.
fn is_arithmetic(operator: &Operator) -> bool {
    use {Function as F, Operator as O};
    matches!(operator, O::Add | O::Subtract | O::Multiply | O::Divide | O::Plus | O::Minus)
        || matches!(operator, O::Function(F::Abs | F::Ceil | F::Floor | F::Round))
}

impl Compiled {
    /// Compiles for rows that have `columns`, which are sorted.
    pub fn new(expr: &Expr, columns: &[Var], environment: &Rc<Environment>) -> Compiled {
        match expr {
            Expr::Constant(value) => Compiled::Constant(value.clone(), Number::of(value)),
            Expr::Var(var) => Compiled::Variable(*var, columns.binary_search(var).ok()),
            Expr::Apply(operator @ (Operator::Equal | Operator::Less | Operator::LessOrEqual), sides)
                if expr.reads_clock() =>
            {
                Compiled::Clock(Box::new(clock::Comparison::new(*operator, sides, columns, environment)))
            }
            Expr::Apply(operator, arguments) => {
                environment.note_pattern(operator, arguments);
                let arguments =
                    arguments.iter().map(|argument| Compiled::new(argument, columns, environment)).collect();
                Compiled::Apply(*operator, arguments, environment.clone())
            }
        }
    }

    fn environment(&self) -> Option<&Environment> {
        match self {
            Compiled::Apply(_, _, environment) => Some(environment),
            Compiled::Clock(comparison) => Some(&comparison.environment),
            Compiled::Constant(..) | Compiled::Variable(..) => None,
        }
    }

    /// The effective boolean value.
    pub fn truth(&self, row: &[Value]) -> Option<bool> {
        let (operator, arguments, environment) = match self {
            Compiled::Apply(operator, arguments, environment) => (operator, arguments, environment),
            Compiled::Clock(comparison) => return comparison.truth(row),
            _ => return Typed::of(&*self.borrowed(row)?)?.truth(),
        };
        let operand = |at: usize| arguments[at].operand(row);
        match operator {
            Operator::Or => decide(true, arguments.iter().map(|argument| argument.truth(row))),
            Operator::And => decide(false, arguments.iter().map(|argument| argument.truth(row))),
            Operator::Not => arguments[0].truth(row).map(|truth| !truth),
            Operator::Bound => Some(arguments[0].borrowed(row).is_some()),
            Operator::SameTerm => Some(arguments[0].borrowed(row)? == arguments[1].borrowed(row)?),
            Operator::Equal => operand(0)?.equal(&operand(1)?),
            Operator::In if arguments.len() == 1 => Some(false),
            Operator::In => {
                let needle = operand(0)?;
                decide(true, (1..arguments.len()).map(|at| needle.equal(&operand(at)?)))
            }
            Operator::Less | Operator::LessOrEqual => {
                let order = match (operand(0)?, operand(1)?) {
                    // NaN is neither less than anything nor equal to it.
                    (Operand::Number(left), Operand::Number(right)) => {
                        left.compare(&right).unwrap_or(Ordering::Greater)
                    }
                    (Operand::Other(left), Operand::Other(right)) => typed::compare(&left, &right)?,
                    _ => return None,
                };
                Some(order.is_lt() || (order.is_eq() && *operator == Operator::LessOrEqual))
            }
            Operator::Function(Function::Regex) => environment.patterns.is_match(&values(arguments, row)?),
            Operator::Function(function) if functions::is_test(function) => {
                functions::test(function, &values(arguments, row)?)
            }
            _ => Typed::of(&self.value(row)?)?.truth(),
        }
    }

    /// The value, which is never [`Value::Unbound`].
    pub fn value(&self, row: &[Value]) -> Option<Value> {
        let Compiled::Apply(operator, arguments, environment) = self else {
            return self.borrowed(row).map(Cow::into_owned);
        };
        match operator {
            Operator::If => arguments[if arguments[0].truth(row)? { 1 } else { 2 }].value(row),
            Operator::Coalesce => arguments.iter().find_map(|argument| argument.value(row)),
            _ if is_arithmetic(operator) => Some(self.operand(row)?.into_value().into_owned()),
            Operator::Clock => unreachable!("the clock stands only in a comparison"),
            Operator::Function(Function::Replace) => environment.patterns.replace(&values(arguments, row)?),
            Operator::Function(function) if *function != Function::Regex && !functions::is_test(function) => {
                functions::call(function, &values(arguments, row)?, environment)
            }
            _ => self.truth(row).map(typed::boolean),
        }
    }

    /// The value, which is not copied if the row or the query has it.
    #[inline]
    fn borrowed<'a>(&'a self, row: &'a [Value]) -> Option<Cow<'a, Value>> {
        let value = match self {
            Compiled::Constant(value, _) => value,
            Compiled::Variable(_, column) => &row[(*column)?],
            Compiled::Apply(..) => return self.value(row).map(Cow::Owned),
            Compiled::Clock(comparison) => return comparison.truth(row).map(typed::boolean).map(Cow::Owned),
        };
        value.is_bound().then_some(Cow::Borrowed(value))
    }

    #[inline]
    fn operand<'a>(&'a self, row: &'a [Value]) -> Option<Operand<'a>> {
        match self {
            Compiled::Constant(_, Some(number)) => Some(Operand::Number(number.clone())),
            Compiled::Apply(operator, arguments, _) if is_arithmetic(operator) => {
                Compiled::arithmetic(operator, arguments, row)
            }
            _ => self.borrowed(row).map(Operand::of),
        }
    }

    /// Applies an operator on numbers, which for `+` and `-` is also one on times and durations.
    fn arithmetic(operator: &Operator, arguments: &[Compiled], row: &[Value]) -> Option<Operand<'static>> {
        let first = arguments[0].operand(row)?;
        let second = match arguments.get(1) {
            Some(second) => Some(second.operand(row)?),
            None => None,
        };
        let first = match first {
            Operand::Other(first) => functions::temporal(&first)?,
            Operand::Number(first) => {
                let result = match (operator, second) {
                    (_, Some(Operand::Number(second))) => first.arithmetic(operator, &second),
                    (_, Some(Operand::Other(_))) => None,
                    (Operator::Minus, None) => first.map(Decimal::negated, |double| -double),
                    (Operator::Function(function), None) => functions::on_number(function, &first),
                    (_, None) => Some(first),
                };
                return result.map(Operand::Number);
            }
        };
        let result = match (operator, second) {
            (Operator::Add, Some(Operand::Other(second))) => first.plus(functions::temporal(&second)?),
            (Operator::Subtract, Some(Operand::Other(second))) => first.minus(functions::temporal(&second)?),
            (Operator::Minus, None) => first.negated(),
            (Operator::Plus, None) => first.negated().and(Some(first)),
            _ => None,
        };
        Some(Operand::Other(Cow::Owned(result?.into_value())))
    }
}

fn values(arguments: &[Compiled], row: &[Value]) -> Option<SmallVec<[Value; 4]>> {
    arguments.iter().map(|argument| argument.value(row)).collect()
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

#[cfg(test)]
mod tests;
