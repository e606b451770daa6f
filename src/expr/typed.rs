//! What a term means to SPARQL's operators.
//!
//! A term keeps the spelling and the datatype that it came with. Each operator reads its value afresh, as a [`Typed`].

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::{Display, Write};
use std::sync::LazyLock;

use super::decimal::Unreadable;
use super::number::Number;
use super::temporal::Temporal;
use crate::term::{Parts, Term, Value, unescape};

/// What stands between a literal's text and the local name of its datatype, if that is one of XML Schema's.
const BEFORE_DATATYPE: &str = "\"^^<http://www.w3.org/2001/XMLSchema#";

pub(crate) enum Typed<'a> {
    Iri(&'a str),
    Blank,
    /// A string, and its language if it has one.
    Text(Cow<'a, str>, Option<&'a str>),
    Boolean(bool),
    Number(Number),
    Temporal(Temporal),
    /// A boolean or a number whose text can't be read as one.
    Unreadable(Unreadable),
    /// A literal of an unknown datatype, or a date, time or duration whose text is not one.
    Other,
}

impl<'a> Typed<'a> {
    /// `None` if the value is unbound.
    pub fn of(value: &'a Value) -> Option<Typed<'a>> {
        let term = match value {
            Value::Unbound => return None,
            Value::Integer(integer) => return Some(Typed::Number(Number::integer(*integer))),
            Value::Term(term) => term,
        };
        if let Some((text, datatype)) = xsd_parts(term) {
            return Some(Typed::parse(text, datatype));
        }
        Some(match term.parts() {
            Parts::Iri(iri) => Typed::Iri(iri),
            Parts::Blank(_) => Typed::Blank,
            Parts::Literal { .. } if term.as_bytes().ends_with(b">") => Typed::Other,
            Parts::Literal { escaped, language, .. } => Typed::Text(unescape(escaped), language),
        })
    }

    /// Reads `text` as the XML Schema datatype with the given local name, which is not `string`.
    pub fn parse(text: &[u8], datatype: &[u8]) -> Typed<'static> {
        if let Some(number) = Number::parse(text, datatype) {
            return number.map_or_else(Typed::Unreadable, Typed::Number);
        }
        match (datatype, text) {
            (b"boolean", b"true" | b"1") => Typed::Boolean(true),
            (b"boolean", b"false" | b"0") => Typed::Boolean(false),
            (b"boolean", _) => Typed::Unreadable(Unreadable::Invalid),
            _ => Temporal::parse(text, datatype).map_or(Typed::Other, Typed::Temporal),
        }
    }

    /// The effective boolean value.
    pub fn truth(&self) -> Option<bool> {
        match self {
            Typed::Boolean(truth) => Some(*truth),
            Typed::Text(text, _) => Some(!text.is_empty()),
            Typed::Number(number) => Some(number.truth()),
            Typed::Unreadable(Unreadable::Invalid) => Some(false),
            _ => None,
        }
    }
}

/// The text of a literal and its datatype's local name, if it is written with a datatype of XML Schema.
/// Every number in a row comes through here, so it looks at the bytes and skips the check for UTF-8.
#[inline]
pub(super) fn xsd_parts(term: &Term) -> Option<(&[u8], &[u8])> {
    let inside = term.as_bytes().strip_prefix(b"\"")?.strip_suffix(b">")?;
    let (before, datatype) = inside.split_at(inside.iter().rposition(|&byte| byte == b'#')? + 1);
    Some((before.strip_suffix(BEFORE_DATATYPE.as_bytes())?, datatype))
}

/// A literal of the XML Schema datatype with the given local name. Its `text` must need no escapes.
pub(super) fn typed_literal(text: &impl Display, datatype: &str) -> Value {
    let mut term = String::with_capacity(96);
    write!(term, "\"{text}{BEFORE_DATATYPE}{datatype}>").expect("a string takes all that is written to it");
    Value::from(&Term::from_canonical(term.as_bytes()))
}

pub(super) fn boolean(truth: bool) -> Value {
    static BOTH: LazyLock<[Value; 2]> = LazyLock::new(|| [false, true].map(|truth| typed_literal(&truth, "boolean")));
    BOTH[usize::from(truth)].clone()
}

/// SPARQL's `=`. Values of two known kinds differ. Of a literal that can't be read, we know only that it is itself.
pub(super) fn equal(left: &Value, right: &Value) -> Option<bool> {
    let is_resource = |value: &Value| matches!(value, Value::Term(term) if term.as_bytes()[0] != b'"');
    if is_resource(left) || is_resource(right) {
        return Some(left == right);
    }
    match (Typed::of(left)?, Typed::of(right)?) {
        (Typed::Number(left), Typed::Number(right)) => Some(left.compare(&right) == Some(Ordering::Equal)),
        (Typed::Text(..), Typed::Text(..)) => Some(left == right),
        (Typed::Boolean(left), Typed::Boolean(right)) => Some(left == right),
        (Typed::Temporal(left), Typed::Temporal(right)) => left.equal(right),
        (Typed::Text(_, Some(_)), _) | (_, Typed::Text(_, Some(_))) => Some(false),
        (Typed::Other | Typed::Unreadable(_), _) | (_, Typed::Other | Typed::Unreadable(_)) => {
            (left == right).then_some(true)
        }
        _ => Some(false),
    }
}

/// The order behind `<` and `<=`, for anything but two numbers.
pub(super) fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (Typed::of(left)?, Typed::of(right)?) {
        (Typed::Text(left, language), Typed::Text(right, other)) if language == other => Some(left.cmp(&right)),
        (Typed::Boolean(left), Typed::Boolean(right)) => Some(left.cmp(&right)),
        (Typed::Temporal(left), Typed::Temporal(right)) => left.compare(right),
        (Typed::Other, Typed::Other) if left == right => Some(Ordering::Equal),
        _ => None,
    }
}
