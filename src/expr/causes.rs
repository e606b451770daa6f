//! Says why an expression gave an error, by evaluating its parts again until it finds the one at fault.

use super::decimal::{MAX_DIGITS, Unreadable};
use super::number::Number;
use super::text::{MAX_TEXT, text};
use super::typed::Typed;
use super::{Compiled, Environment, Function, is_arithmetic, values};
use crate::fault::brief;
use crate::plan::Operator;
use crate::term::Value;

impl Compiled {
    /// After `truth` or `value` gave `None` for `row`: whether that is an error to tell the user of.
    /// It isn't where the expression only hands on an unbound variable, as `COALESCE(?a, ?b)` may.
    /// This builds no message, so it is cheap enough to ask of every row.
    pub fn is_error(&self, row: &[Value]) -> bool {
        match self {
            Compiled::Apply(Operator::Coalesce, choices, _) => choices.iter().any(|choice| choice.is_error(row)),
            Compiled::Apply(Operator::If, arguments, _) => {
                arguments[0].truth(row).is_none_or(|truth| arguments[if truth { 1 } else { 2 }].is_error(row))
            }
            Compiled::Apply(..) | Compiled::Clock(_) => true,
            // If it has a value, that was no condition.
            Compiled::Constant(..) | Compiled::Variable(..) => self.borrowed(row).is_some(),
        }
    }

    /// After `truth` or `value` gave `None` for `row`: the cause, in one line, unless [`Compiled::is_error`] denies it.
    pub fn explain_error(&self, row: &[Value]) -> Option<String> {
        self.is_error(row).then(|| self.cause(row, self.environment().unwrap_or(&Environment::default())))
    }

    fn cause(&self, row: &[Value], environment: &Environment) -> String {
        if let Some(value) = self.value(row) {
            return format!("{} is neither true nor false", environment.show(&value));
        }
        let (operator, arguments) = match self {
            Compiled::Apply(operator, arguments, _) => (operator, arguments),
            Compiled::Variable(var, _) => match environment.names.get(var.0 as usize) {
                Some(name) if !name.starts_with('#') => return format!("?{name} is unbound"),
                _ => return "an aggregate or a timestamp has no value".into(),
            },
            Compiled::Constant(..) => return "a value is unbound".into(),
            Compiled::Clock(comparison) => {
                let mut shown = Vec::new();
                for (_, term) in &comparison.terms {
                    let Some(value) = term.value(row) else { return term.cause(row, environment) };
                    shown.push(environment.show(&value));
                }
                return format!("CLOCK() can't be compared by way of {}", shown.join(" and "));
            }
        };
        let culprit = match operator {
            Operator::And | Operator::Or | Operator::Not => arguments.iter().find(|part| part.truth(row).is_none()),
            Operator::If => Some(arguments[0].truth(row).map_or(&arguments[0], |truth| &arguments[2 - truth as usize])),
            Operator::Coalesce => arguments.iter().find(|choice| choice.is_error(row)).or(arguments.last()),
            _ => arguments.iter().find(|argument| argument.value(row).is_none()),
        };
        match culprit {
            Some(culprit) => culprit.cause(row, environment),
            None => environment.failure(operator, &values(arguments, row).unwrap_or_default()),
        }
    }
}

impl Environment {
    pub(super) fn show(&self, value: &Value) -> String {
        value.term().map_or("UNDEF".into(), |term| brief(&self.prefixes.shorten(&term)))
    }

    /// Why `operator` fails on arguments that are all bound.
    fn failure(&self, operator: &Operator, arguments: &[Value]) -> String {
        let shown: Vec<String> = arguments.iter().take(4).map(|argument| self.show(argument)).collect();
        let more = if arguments.len() > shown.len() { ", …" } else { "" };
        let call = match operator {
            Operator::Equal => shown.join(" = "),
            Operator::Less => shown.join(" < "),
            Operator::LessOrEqual => shown.join(" <= "),
            Operator::Add => shown.join(" + "),
            Operator::Subtract => shown.join(" - "),
            Operator::Multiply => shown.join(" * "),
            Operator::Divide => shown.join(" / "),
            Operator::Plus => format!("+{}", shown[0]),
            Operator::Minus => format!("-{}", shown[0]),
            Operator::In => format!("{} IN ({}{more})", shown[0], shown[1..].join(", ")),
            Operator::Function(function) if function.is_random() => format!("{function}({})", shown[1..].join(", ")),
            Operator::Function(function) => format!("{function}({}{more})", shown.join(", ")),
            other => format!("{other:?}({}{more})", shown.join(", ")),
        };
        format!("{call}: {}", self.reason(operator, arguments))
    }

    fn reason(&self, operator: &Operator, arguments: &[Value]) -> String {
        if let Some(reason) = arguments.iter().find_map(unreadable) {
            return reason;
        }
        let numbers: Option<Vec<Number>> = arguments.iter().map(Number::of).collect();
        let are_strings = arguments.iter().all(|argument| text(argument).is_some());
        if let Operator::Function(function @ (Function::Regex | Function::Replace)) = operator {
            let flags = arguments.get(if *function == Function::Regex { 2 } else { 3 });
            if let Some(Err(refusal)) = self.patterns.get(&arguments[1], flags) {
                return refusal.to_string();
            }
        }
        match (operator, numbers.as_deref()) {
            (Operator::Divide, Some([_, divisor])) if !divisor.truth() => "division by zero".into(),
            (_, Some(_)) if is_arithmetic(operator) => too_many_digits("the result"),
            (Operator::Equal | Operator::In | Operator::Less | Operator::LessOrEqual, _) => {
                "these values can't be compared".into()
            }
            (Operator::Function(Function::Concat | Function::EncodeForUri), _) if are_strings => too_much_text(),
            (Operator::Function(Function::Replace), _) if are_strings => {
                format!("the replacement has a stray `$` or `\\`, or {}", too_much_text())
            }
            (Operator::Function(Function::Iri), _) if are_strings => "this is not a valid IRI".into(),
            (Operator::Function(Function::Cast(_)), _) => "the value can't be cast to this type".into(),
            _ => "an argument is of the wrong type".into(),
        }
    }
}

/// What is wrong with a number or a boolean that can't be read.
pub(super) fn unreadable(value: &Value) -> Option<String> {
    match Typed::of(value)? {
        Typed::Unreadable(Unreadable::Invalid) => Some("a literal's text doesn't fit its datatype".into()),
        Typed::Unreadable(Unreadable::TooLong) => Some(too_many_digits("a number")),
        _ => None,
    }
}

pub(super) fn too_many_digits(what: &str) -> String {
    format!("{what} is over the limit of {MAX_DIGITS} digits on each side of the point")
}

pub(super) fn too_much_text() -> String {
    format!("the result is over the limit of {MAX_TEXT} for a string")
}
