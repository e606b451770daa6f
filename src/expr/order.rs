//! The order of `ORDER BY`, `MIN` and `MAX`: SPARQL's, made total.

use std::cmp::Ordering;

use oxsdatatypes::{DateTime, DayTimeDuration, Decimal};
use smallvec::SmallVec;

use super::{Number, Typed};
use crate::term::{Parts, Term, Value};

/// Values that are equal as numbers or as instants have equal keys.
#[derive(Clone, Debug)]
pub(crate) enum SortKey {
    Unbound,
    Blank(Term),
    Iri(Term),
    Integer(i64),
    /// The nearest double, and the exact value unless it is a float's.
    Number(f64, Option<Box<Decimal>>),
    Boolean(bool),
    /// Seconds since 1970; a time with no zone is taken as UTC.
    Instant(Box<Decimal>),
    Duration(Box<Decimal>),
    /// By text, then by language or datatype.
    Literal(Term),
}

impl SortKey {
    #[inline]
    pub fn of(value: &Value) -> SortKey {
        match value {
            Value::Unbound => SortKey::Unbound,
            Value::Integer(integer) => SortKey::Integer(*integer),
            Value::Term(term) if term.as_bytes()[0] == b'<' => SortKey::Iri(term.clone()),
            Value::Term(term) => SortKey::of_other(value, term),
        }
    }

    fn of_other(value: &Value, term: &Term) -> SortKey {
        let instant = |time: DateTime| {
            let epoch: DateTime = "1970-01-01T00:00:00Z".parse().ok()?;
            let zoned = time.adjust(time.timezone_offset().or(epoch.timezone_offset()))?;
            Some(SortKey::Instant(zoned.checked_sub(epoch)?.as_seconds().into()))
        };
        let key = match (Typed::of(value), term.parts()) {
            (Some(Typed::Blank), _) => Some(SortKey::Blank(term.clone())),
            (Some(Typed::Boolean(truth)), _) => Some(SortKey::Boolean(truth)),
            (Some(Typed::Number(Number::Integer(integer))), _) => Some(SortKey::Integer(integer.into())),
            (Some(Typed::Number(number @ Number::Decimal(exact))), _) => {
                Some(SortKey::Number(number.to_double().into(), Some(exact.into())))
            }
            (Some(Typed::Number(number)), _) => Some(SortKey::Number(number.to_double().into(), None)),
            (Some(Typed::DateTime(time)), _) => instant(time),
            (Some(Typed::Date(date)), _) => date.try_into().ok().and_then(instant),
            (_, Parts::Literal { escaped, datatype, .. }) => match datatype
                .strip_prefix("http://www.w3.org/2001/XMLSchema#")
            {
                Some("duration" | "dayTimeDuration") => {
                    escaped.parse::<DayTimeDuration>().ok().map(|length| SortKey::Duration(length.as_seconds().into()))
                }
                _ => None,
            },
            _ => None,
        };
        key.unwrap_or_else(|| SortKey::Literal(term.clone()))
    }

    fn rank(&self) -> u8 {
        match self {
            SortKey::Unbound => 0,
            SortKey::Blank(_) => 1,
            SortKey::Iri(_) => 2,
            SortKey::Integer(_) | SortKey::Number(..) => 3,
            SortKey::Boolean(_) => 4,
            SortKey::Instant(_) => 5,
            SortKey::Duration(_) => 6,
            SortKey::Literal(_) => 7,
        }
    }

    /// A number as its nearest double, and exactly where a decimal can hold it. Zero has no sign.
    fn number(&self) -> Option<(f64, Option<Decimal>)> {
        match self {
            SortKey::Integer(integer) => Some((*integer as f64, Some((*integer).into()))),
            SortKey::Number(nearest, Some(exact)) => Some((*nearest, Some(**exact))),
            SortKey::Number(nearest, None) => {
                Some((nearest + 0.0, oxsdatatypes::Double::from(*nearest).try_into().ok()))
            }
            _ => None,
        }
    }
}

impl Ord for SortKey {
    #[inline]
    fn cmp(&self, other: &SortKey) -> Ordering {
        use SortKey as K;
        match (self, other) {
            (K::Integer(left), K::Integer(right)) => left.cmp(right),
            (K::Blank(left), K::Blank(right)) => left.as_bytes().cmp(right.as_bytes()),
            (K::Iri(left), K::Iri(right)) => {
                left.as_bytes().split_last().map(|iri| iri.1).cmp(&right.as_bytes().split_last().map(|iri| iri.1))
            }
            (K::Boolean(left), K::Boolean(right)) => left.cmp(right),
            (K::Instant(left), K::Instant(right)) | (K::Duration(left), K::Duration(right)) => left.cmp(right),
            (K::Literal(left), K::Literal(right)) => {
                left.lexical().cmp(&right.lexical()).then_with(|| left.as_bytes().cmp(right.as_bytes()))
            }
            _ => match (self.number(), other.number()) {
                (Some(left), Some(right)) => left.0.total_cmp(&right.0).then(left.1.cmp(&right.1)),
                _ => self.rank().cmp(&other.rank()),
            },
        }
    }
}

impl PartialOrd for SortKey {
    fn partial_cmp(&self, other: &SortKey) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for SortKey {
    fn eq(&self, other: &SortKey) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for SortKey {}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Directed {
    Up(SortKey),
    Down(std::cmp::Reverse<SortKey>),
}

/// A row's keys under one `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKeys(SmallVec<[Directed; 2]>);

impl SortKeys {
    /// `order` has each key's column, and whether it is descending.
    #[inline]
    pub fn of(row: &[Value], order: &[(usize, bool)]) -> SortKeys {
        let key = |&(column, descending): &(usize, bool)| match SortKey::of(&row[column]) {
            key if descending => Directed::Down(std::cmp::Reverse(key)),
            key => Directed::Up(key),
        };
        SortKeys(order.iter().map(key).collect())
    }

    /// Whether `row` comes after these keys by its first key alone, which takes no keys of its own.
    #[inline]
    pub fn plainly_precede(&self, row: &[Value], order: &[(usize, bool)]) -> bool {
        self.0.first().zip(order.first()).is_some_and(|(first, &(column, _))| match first {
            Directed::Up(first) => *first < SortKey::of(&row[column]),
            Directed::Down(first) => first.0 > SortKey::of(&row[column]),
        })
    }
}
