//! What a term means to SPARQL's operators.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::LazyLock;

use oxrdf::Literal;
use oxsdatatypes::{Boolean, Date, DateTime, Decimal, Double, Float, Integer};

use super::functions::delegate;
use crate::plan::Operator;
use crate::term::{Parts, Value, unescape};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

#[derive(Clone, Copy, Debug)]
pub(crate) enum Number {
    Integer(Integer),
    Decimal(Decimal),
    Float(Float),
    Double(Double),
}

pub(crate) enum Typed<'a> {
    Iri,
    Blank,
    /// A string, and its language if it has one.
    Text(Cow<'a, str>, Option<&'a str>),
    Boolean(bool),
    Number(Number),
    DateTime(DateTime),
    Date(Date),
    /// A boolean or a number whose text is not one.
    Invalid,
    Other,
}

impl<'a> Typed<'a> {
    pub fn of(value: &'a Value) -> Option<Typed<'a>> {
        let (text, datatype) = match value {
            Value::Unbound => return None,
            Value::Integer(integer) => return Some(Typed::Number(Number::Integer((*integer).into()))),
            Value::Term(term) => match term.parts() {
                Parts::Iri(_) => return Some(Typed::Iri),
                Parts::Blank(_) => return Some(Typed::Blank),
                Parts::Literal { escaped, language: Some(language), .. } => {
                    return Some(Typed::Text(unescape(escaped), Some(language)));
                }
                Parts::Literal { escaped, datatype, .. } => (escaped, datatype.strip_prefix(XSD).unwrap_or_default()),
            },
        };
        let number = match datatype {
            "string" => return Some(Typed::Text(unescape(text), None)),
            "boolean" => {
                return Some(text.parse::<Boolean>().map_or(Typed::Invalid, |truth| Typed::Boolean(truth.into())));
            }
            "dateTime" | "dateTimeStamp" => return Some(text.parse().map_or(Typed::Other, Typed::DateTime)),
            "date" => return Some(text.parse().map_or(Typed::Other, Typed::Date)),
            "decimal" => text.parse().ok().map(Number::Decimal),
            "float" => text.parse().ok().map(Number::Float),
            "double" => text.parse().ok().map(Number::Double),
            "integer" | "long" | "int" | "short" | "byte" | "unsignedLong" | "unsignedInt" | "unsignedShort"
            | "unsignedByte" | "positiveInteger" | "negativeInteger" | "nonPositiveInteger" | "nonNegativeInteger" => {
                text.parse().ok().map(Number::Integer)
            }
            _ => return Some(Typed::Other),
        };
        Some(number.map_or(Typed::Invalid, Typed::Number))
    }

    pub fn number(&self) -> Option<Number> {
        if let Typed::Number(number) = self { Some(*number) } else { None }
    }

    /// The effective boolean value.
    pub fn truth(&self) -> Option<bool> {
        match self {
            Typed::Boolean(truth) => Some(*truth),
            Typed::Text(text, _) => Some(!text.is_empty()),
            Typed::Number(number) => Some(number.compare(Number::Integer(0.into())).is_some_and(Ordering::is_ne)),
            Typed::Invalid => Some(false),
            _ => None,
        }
    }
}

pub(super) fn boolean(truth: bool) -> Value {
    static BOTH: LazyLock<[Value; 2]> =
        LazyLock::new(|| [false, true].map(|truth| Value::from_rdf(&Literal::from(truth))));
    BOTH[usize::from(truth)].clone()
}

/// SPARQL's `=`.
pub(super) fn equal(left: &Value, right: &Value) -> Option<bool> {
    let is_resource = |value: &Value| matches!(value, Value::Term(term) if term.as_bytes()[0] != b'"');
    if is_resource(left) || is_resource(right) {
        return Some(left == right);
    }
    match (Typed::of(left)?, Typed::of(right)?) {
        (Typed::Number(left), Typed::Number(right)) => Some(left.compare(right) == Some(Ordering::Equal)),
        (Typed::Text(..), Typed::Text(..)) => Some(left == right),
        (Typed::Boolean(left), Typed::Boolean(right)) => Some(left == right),
        (Typed::DateTime(left), Typed::DateTime(right)) => Some(left == right),
        // A date with no zone may or may not be one with a zone.
        (Typed::Date(left), Typed::Date(right)) => left.partial_cmp(&right).map(Ordering::is_eq),
        _ => Typed::of(&delegate(&Operator::Equal, &[left.clone(), right.clone()])?)?.truth(),
    }
}

/// The order behind `<` and `<=`, for anything but two numbers.
pub(super) fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (Typed::of(left)?, Typed::of(right)?) {
        (Typed::Text(left, language), Typed::Text(right, other)) if language == other => Some(left.cmp(&right)),
        (Typed::Boolean(left), Typed::Boolean(right)) => Some(left.cmp(&right)),
        (Typed::DateTime(left), Typed::DateTime(right)) => left.partial_cmp(&right),
        (Typed::Date(left), Typed::Date(right)) => left.partial_cmp(&right),
        (Typed::Other, Typed::Other) => {
            let holds = |operator| Typed::of(&delegate(&operator, &[left.clone(), right.clone()])?)?.truth();
            Some(if holds(Operator::Less)? {
                Ordering::Less
            } else if holds(Operator::LessOrEqual)? {
                Ordering::Equal
            } else {
                Ordering::Greater
            })
        }
        _ => None,
    }
}

impl Number {
    pub fn to_double(self) -> Double {
        match self {
            Number::Integer(number) => number.into(),
            Number::Decimal(number) => number.into(),
            Number::Float(number) => number.into(),
            Number::Double(number) => number,
        }
    }

    /// This number in the wider of its own type and `other`'s.
    fn promote(self, other: Number) -> Number {
        match (self, other) {
            (Number::Integer(number), Number::Decimal(_)) => Number::Decimal(number.into()),
            (Number::Integer(number), Number::Float(_)) => Number::Float(number.into()),
            (Number::Decimal(number), Number::Float(_)) => Number::Float(number.into()),
            (_, Number::Double(_)) => Number::Double(self.to_double()),
            _ => self,
        }
    }

    /// `None` if either is not a number.
    pub fn compare(self, other: Number) -> Option<Ordering> {
        match (self.promote(other), other.promote(self)) {
            (Number::Integer(left), Number::Integer(right)) => left.partial_cmp(&right),
            (Number::Decimal(left), Number::Decimal(right)) => left.partial_cmp(&right),
            (left, right) => left.to_double().partial_cmp(&right.to_double()),
        }
    }

    pub fn arithmetic(self, operator: &Operator, other: Number) -> Option<Number> {
        use Number as N;
        Some(match (self.promote(other), operator, other.promote(self)) {
            (N::Integer(a), Operator::Add, N::Integer(b)) => N::Integer(a.checked_add(b)?),
            (N::Integer(a), Operator::Subtract, N::Integer(b)) => N::Integer(a.checked_sub(b)?),
            (N::Integer(a), Operator::Multiply, N::Integer(b)) => N::Integer(a.checked_mul(b)?),
            (N::Integer(a), _, N::Integer(b)) => N::Decimal(Decimal::from(a).checked_div(b)?),
            (N::Decimal(a), Operator::Add, N::Decimal(b)) => N::Decimal(a.checked_add(b)?),
            (N::Decimal(a), Operator::Subtract, N::Decimal(b)) => N::Decimal(a.checked_sub(b)?),
            (N::Decimal(a), Operator::Multiply, N::Decimal(b)) => N::Decimal(a.checked_mul(b)?),
            (N::Decimal(a), _, N::Decimal(b)) => N::Decimal(a.checked_div(b)?),
            (left, _, right) => {
                let (a, b) = (left.to_double(), right.to_double());
                let result = match operator {
                    Operator::Add => a + b,
                    Operator::Subtract => a - b,
                    Operator::Multiply => a * b,
                    _ => a / b,
                };
                // A double has so many more digits that rounding twice gives the float's own result.
                if matches!(left, N::Float(_)) { N::Float(result.into()) } else { N::Double(result) }
            }
        })
    }

    pub fn into_value(self) -> Value {
        match self {
            Number::Integer(number) => Value::Integer(number.into()),
            Number::Decimal(number) => Value::from_rdf(&Literal::from(number)),
            Number::Float(number) => Value::from_rdf(&Literal::from(number)),
            Number::Double(number) => Value::from_rdf(&Literal::from(number)),
        }
    }
}
