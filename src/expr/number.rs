//! SPARQL's four kinds of number, and the promotion of one to another when they meet.

use std::cmp::Ordering;
use std::fmt;
use std::ops::RangeInclusive;

use super::decimal::{Decimal, Unreadable};
use super::typed::{typed_literal, xsd_parts};
use crate::plan::Operator;
use crate::term::Value;

#[derive(Clone, Debug)]
pub(crate) enum Number {
    /// Its scale is 0.
    Integer(Decimal),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
}

/// The values of `xsd:integer` or of a type derived from it, by its local name. The ends of `i128` stand for no bound.
pub(super) fn integer_range(datatype: &[u8]) -> Option<RangeInclusive<i128>> {
    let signed = |bits: u32| -(1 << (bits - 1))..=(1 << (bits - 1)) - 1;
    let unsigned = |bits: u32| 0..=(1 << bits) - 1;
    Some(match datatype {
        b"integer" => i128::MIN..=i128::MAX,
        b"long" => signed(64),
        b"int" => signed(32),
        b"short" => signed(16),
        b"byte" => signed(8),
        b"unsignedLong" => unsigned(64),
        b"unsignedInt" => unsigned(32),
        b"unsignedShort" => unsigned(16),
        b"unsignedByte" => unsigned(8),
        b"positiveInteger" => 1..=i128::MAX,
        b"nonNegativeInteger" => 0..=i128::MAX,
        b"negativeInteger" => i128::MIN..=-1,
        b"nonPositiveInteger" => i128::MIN..=0,
        _ => return None,
    })
}

impl Number {
    #[inline]
    pub fn integer(integer: i64) -> Number {
        Number::Integer(Decimal::new(integer, 0))
    }

    /// The number that a value stands for, if it is one.
    #[inline]
    pub fn of(value: &Value) -> Option<Number> {
        match value {
            Value::Unbound => None,
            Value::Integer(integer) => Some(Number::integer(*integer)),
            Value::Term(term) => {
                let (text, datatype) = xsd_parts(term)?;
                Number::parse(text, datatype)?.ok()
            }
        }
    }

    /// Reads a literal, given its datatype's local name. `None` if that is no type of number.
    #[inline]
    pub fn parse(text: &[u8], datatype: &[u8]) -> Option<Result<Number, Unreadable>> {
        let as_str = || str::from_utf8(text).unwrap_or_default();
        Some(match datatype {
            b"decimal" => Decimal::parse(text).map(Number::Decimal),
            b"double" => as_str().parse().map(Number::Double).or(Err(Unreadable::Invalid)),
            b"float" => as_str().parse().map(Number::Float).or(Err(Unreadable::Invalid)),
            _ => Number::parse_integer(text, integer_range(datatype)?),
        })
    }

    fn parse_integer(text: &[u8], range: RangeInclusive<i128>) -> Result<Number, Unreadable> {
        if text.contains(&b'.') {
            return Err(Unreadable::Invalid);
        }
        let integer = Decimal::parse(text)?;
        let (least, most) = range.into_inner();
        let is_below = least != i128::MIN && integer < Decimal::new(least, 0);
        let is_above = most != i128::MAX && integer > Decimal::new(most, 0);
        if is_below || is_above { Err(Unreadable::Invalid) } else { Ok(Number::Integer(integer)) }
    }

    /// The value of an integer or a decimal.
    #[inline]
    pub fn exact(&self) -> Option<&Decimal> {
        match self {
            Number::Integer(exact) | Number::Decimal(exact) => Some(exact),
            Number::Float(_) | Number::Double(_) => None,
        }
    }

    #[inline]
    pub fn to_double(&self) -> f64 {
        match self {
            Number::Integer(exact) | Number::Decimal(exact) => exact.to_double(),
            Number::Float(float) => f64::from(*float),
            Number::Double(double) => *double,
        }
    }

    pub fn to_float(&self) -> f32 {
        self.exact().map_or_else(|| self.to_double() as f32, Decimal::to_float)
    }

    /// Whether either is a double, which makes a double of the other.
    fn meet_as_doubles(&self, other: &Number) -> bool {
        matches!(self, Number::Double(_)) || matches!(other, Number::Double(_))
    }

    /// `None` if either is NaN.
    #[inline]
    pub fn compare(&self, other: &Number) -> Option<Ordering> {
        match (self.exact(), other.exact()) {
            (Some(left), Some(right)) => Some(left.cmp(right)),
            _ if self.meet_as_doubles(other) => self.to_double().partial_cmp(&other.to_double()),
            _ => self.to_float().partial_cmp(&other.to_float()),
        }
    }

    /// `+`, `-`, `*` or `/`. `None` for an exact number divided by zero, and for a result past the limit.
    #[inline]
    pub fn arithmetic(&self, operator: &Operator, other: &Number) -> Option<Number> {
        if let (Some(left), Some(right)) = (self.exact(), other.exact()) {
            let result = match operator {
                Operator::Add => left.plus(right),
                Operator::Subtract => left.minus(right),
                Operator::Multiply => left.times(right),
                _ => return left.divided(right).map(Number::Decimal),
            };
            let are_integers = matches!((self, other), (Number::Integer(_), Number::Integer(_)));
            return result.limited().map(if are_integers { Number::Integer } else { Number::Decimal });
        }
        let apply = |left: f64, right: f64| match operator {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            _ => left / right,
        };
        if self.meet_as_doubles(other) {
            return Some(Number::Double(apply(self.to_double(), other.to_double())));
        }
        // A double has so many more digits that rounding twice gives the float's own result.
        Some(Number::Float(apply(self.to_float().into(), other.to_float().into()) as f32))
    }

    /// Applies the one of two functions that suits this number, and keeps its type.
    pub fn map(&self, exact: fn(&Decimal) -> Decimal, floating: fn(f64) -> f64) -> Option<Number> {
        Some(match self {
            Number::Integer(integer) => Number::Integer(exact(integer)),
            Number::Decimal(decimal) => Number::Decimal(exact(decimal).limited()?),
            Number::Float(float) => Number::Float(floating(f64::from(*float)) as f32),
            Number::Double(double) => Number::Double(floating(*double)),
        })
    }

    /// The effective boolean value: false for zero and NaN.
    pub fn truth(&self) -> bool {
        self.compare(&Number::integer(0)).is_some_and(Ordering::is_ne)
    }

    #[inline]
    pub fn into_value(self) -> Value {
        let datatype = match &self {
            Number::Integer(integer) => match integer.to_small() {
                Some((small, _)) => return Value::Integer(small),
                None => "integer",
            },
            Number::Decimal(_) => "decimal",
            Number::Float(_) => "float",
            Number::Double(_) => "double",
        };
        typed_literal(&self, datatype)
    }
}

/// XPath's rounding, in which a half goes up: -2.5 becomes -2.
pub(super) fn round_double(double: f64) -> f64 {
    if double - double.floor() == 0.5 { double.ceil() } else { double.round() }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Number::Integer(exact) | Number::Decimal(exact) => exact.fmt(f),
            Number::Float(float) => oxsdatatypes::Float::from(*float).fmt(f),
            Number::Double(double) => oxsdatatypes::Double::from(*double).fmt(f),
        }
    }
}
