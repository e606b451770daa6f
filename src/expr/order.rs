//! The order of `ORDER BY`, `MIN` and `MAX`: SPARQL's, made total.

use std::cmp::{Ordering, Reverse};

use smallvec::SmallVec;

use super::decimal::{Decimal, Unreadable};
use super::number::Number;
use super::typed::Typed;
use crate::term::{Term, Value};

/// Values that are equal as numbers, or as moments or lengths of time, have equal keys.
#[derive(Clone, Debug)]
pub(crate) enum SortKey {
    Unbound,
    Blank(Term),
    Iri(Term),
    /// An integer or a decimal that needs no allocation: see [`Decimal::to_small`].
    Small {
        units: i64,
        scale: u32,
    },
    Large(Box<Decimal>),
    /// A float or a double. Among exact numbers, it stands where its cast to a decimal would.
    Double(f64),
    Boolean(bool),
    /// Seconds since 1970; a time with no zone is taken as UTC.
    Moment(Box<Decimal>),
    Duration(Box<Decimal>),
    /// By text, then by language or datatype.
    Literal(Term),
}

impl SortKey {
    #[inline]
    pub fn of(value: &Value) -> SortKey {
        match value {
            Value::Unbound => SortKey::Unbound,
            Value::Integer(integer) => SortKey::Small { units: *integer, scale: 0 },
            Value::Term(term) if term.as_bytes()[0] == b'<' => SortKey::Iri(term.clone()),
            Value::Term(term) => SortKey::of_other(value, term),
        }
    }

    fn of_other(value: &Value, term: &Term) -> SortKey {
        match Typed::of(value) {
            Some(Typed::Blank) => SortKey::Blank(term.clone()),
            Some(Typed::Boolean(truth)) => SortKey::Boolean(truth),
            Some(Typed::Number(Number::Integer(exact) | Number::Decimal(exact))) => match exact.to_small() {
                Some((units, scale)) => SortKey::Small { units, scale },
                None => SortKey::Large(Box::new(exact)),
            },
            Some(Typed::Number(number)) => SortKey::Double(number.to_double()),
            Some(Typed::Unreadable(Unreadable::TooLong)) => SortKey::Double(term.lexical().parse().unwrap_or(f64::NAN)),
            Some(Typed::Temporal(time)) if let Some(seconds) = time.since_epoch() => SortKey::Moment(seconds.into()),
            Some(Typed::Temporal(time)) if let Some(seconds) = time.length() => SortKey::Duration(seconds.into()),
            _ => SortKey::Literal(term.clone()),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            SortKey::Unbound => 0,
            SortKey::Blank(_) => 1,
            SortKey::Iri(_) => 2,
            SortKey::Small { .. } | SortKey::Large(_) | SortKey::Double(_) => 3,
            SortKey::Boolean(_) => 4,
            SortKey::Moment(_) => 5,
            SortKey::Duration(_) => 6,
            SortKey::Literal(_) => 7,
        }
    }

    fn exact(&self) -> Option<Decimal> {
        match self {
            SortKey::Small { units, scale } => Some(Decimal::new(*units, *scale)),
            SortKey::Large(exact) => Some((**exact).clone()),
            _ => None,
        }
    }

    /// The order of two keys that are not both small numbers.
    fn cmp_other(&self, other: &SortKey) -> Ordering {
        use SortKey as K;
        // Without the closing bracket, which would put `<a>` after `<a/b>`.
        fn iri(term: &Term) -> &[u8] {
            term.as_bytes().strip_suffix(b">").unwrap_or_default()
        }
        match (self, other) {
            (K::Blank(left), K::Blank(right)) => left.as_bytes().cmp(right.as_bytes()),
            (K::Iri(left), K::Iri(right)) => iri(left).cmp(iri(right)),
            (K::Boolean(left), K::Boolean(right)) => left.cmp(right),
            (K::Large(left), K::Large(right))
            | (K::Moment(left), K::Moment(right))
            | (K::Duration(left), K::Duration(right)) => left.cmp(right),
            (K::Literal(left), K::Literal(right)) => {
                left.lexical().cmp(&right.lexical()).then_with(|| left.as_bytes().cmp(right.as_bytes()))
            }
            (K::Double(left), K::Double(right)) => compare_doubles(*left, *right),
            (K::Double(left), _) if let Some(right) = other.exact() => compare_mixed(*left, &right),
            (_, K::Double(right)) if let Some(left) = self.exact() => compare_mixed(*right, &left).reverse(),
            _ => self.rank().cmp(&other.rank()).then_with(|| self.exact().cmp(&other.exact())),
        }
    }
}

/// NaN comes last.
fn compare_doubles(left: f64, right: f64) -> Ordering {
    left.partial_cmp(&right).unwrap_or_else(|| left.is_nan().cmp(&right.is_nan()))
}

/// Many exact numbers have the same nearest double. Were it equal to them all, they would have to equal each other.
fn compare_mixed(double: f64, exact: &Decimal) -> Ordering {
    compare_doubles(double, exact.to_double())
        .then_with(|| Decimal::from_double(double).map_or(double.total_cmp(&0.0), |finite| finite.cmp(exact)))
}

impl Ord for SortKey {
    #[inline]
    fn cmp(&self, other: &SortKey) -> Ordering {
        let (SortKey::Small { units, scale }, SortKey::Small { units: other_units, scale: other_scale }) =
            (self, other)
        else {
            return self.cmp_other(other);
        };
        if scale == other_scale {
            return units.cmp(other_units);
        }
        let shifted = |units: i64, zeros: u32| i128::from(units) * i128::from(10i64.pow(zeros));
        shifted(*units, other_scale.saturating_sub(*scale))
            .cmp(&shifted(*other_units, scale.saturating_sub(*other_scale)))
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
    Down(Reverse<SortKey>),
}

/// A row's keys under one `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKeys(SmallVec<[Directed; 2]>);

impl SortKeys {
    /// `order` has each key's column, and whether it is descending.
    #[inline]
    pub fn of(row: &[Value], order: &[(usize, bool)]) -> SortKeys {
        let key = |&(column, descending): &(usize, bool)| match SortKey::of(&row[column]) {
            key if descending => Directed::Down(Reverse(key)),
            key => Directed::Up(key),
        };
        SortKeys(order.iter().map(key).collect())
    }

    /// Whether `row` comes after these keys by its first key alone, which takes no keys of its own.
    #[inline]
    pub fn plainly_precede(&self, row: &[Value], order: &[(usize, bool)]) -> bool {
        let SortKeys(keys) = self;
        keys.first().zip(order.first()).is_some_and(|(first, &(column, _))| match first {
            Directed::Up(first) => *first < SortKey::of(&row[column]),
            Directed::Down(Reverse(first)) => *first > SortKey::of(&row[column]),
        })
    }
}
