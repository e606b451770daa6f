//! The cells of a row.
//!
//! An `xsd:integer` in canonical form that fits 64 bits is always [`Value::Integer`], never a
//! [`Term`], so equal terms are equal values and counts change without allocating.

use std::borrow::Cow;
use std::cmp::Ordering;

use smallvec::SmallVec;

use super::Term;

const INTEGER_SUFFIX: &str = "\"^^<http://www.w3.org/2001/XMLSchema#integer>";

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Value {
    #[default]
    Unbound,
    Integer(i64),
    Term(Term),
}

pub(crate) type Row = SmallVec<[Value; 2]>;

/// The row of `cell(0)` to `cell(width - 1)`. For short rows, collecting them takes several times as long.
#[inline(always)]
pub(crate) fn make_row(width: usize, mut cell: impl FnMut(usize) -> Value) -> Row {
    match width {
        1 => Row::from_buf_and_len([cell(0), Value::Unbound], 1),
        2 => Row::from_buf([cell(0), cell(1)]),
        _ => (0..width).map(cell).collect(),
    }
}

impl Value {
    pub fn from_rdf<'a>(term: impl Into<oxrdf::TermRef<'a>>) -> Value {
        Value::from(&Term::from_rdf(term))
    }

    #[inline]
    pub fn is_bound(&self) -> bool {
        !matches!(self, Value::Unbound)
    }

    pub fn term(&self) -> Option<Cow<'_, Term>> {
        match self {
            Value::Unbound => None,
            Value::Integer(n) => Some(Cow::Owned(Term::from_canonical(format!("\"{n}{INTEGER_SUFFIX}").as_bytes()))),
            Value::Term(term) => Some(Cow::Borrowed(term)),
        }
    }

    /// An order of rows that, unlike [`Ord`], is the same in every process.
    pub fn compare_rows(left: &[Value], right: &[Value]) -> Ordering {
        let compare = |(left, right): (&Value, &Value)| match (left, right) {
            (Value::Term(left), Value::Term(right)) => left.as_bytes().cmp(right.as_bytes()),
            _ => left.cmp(right),
        };
        left.iter().zip(right).map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }
}

impl From<&Term> for Value {
    #[inline]
    fn from(term: &Term) -> Value {
        let integer = |text: &[u8]| {
            let digits = str::from_utf8(text.strip_prefix(b"\"")?.strip_suffix(INTEGER_SUFFIX.as_bytes())?).ok()?;
            digits.parse::<i64>().ok().filter(|&number| itoa::Buffer::new().format(number) == digits)
        };
        integer(term.as_bytes()).map_or_else(|| Value::Term(term.clone()), Value::Integer)
    }
}
