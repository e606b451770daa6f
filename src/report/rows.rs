//! Rows on their way out, whether they are still ids or already values.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Why;
use crate::path::Pair;
use crate::plan::Plan;
use crate::term::{Names, Term, TermId, Value};
use crate::time::Time;

#[derive(Clone, Copy)]
pub(crate) enum Rows<'a> {
    /// `columns` has, for each column, the end of the pair that it shows.
    Pairs {
        pairs: &'a [Pair],
        names: &'a Names,
        columns: &'a [Option<usize>],
    },
    Ids {
        cells: &'a [TermId],
        names: &'a Names,
        width: usize,
        len: usize,
        why: &'a [Why],
    },
    Values {
        cells: &'a [Value],
        width: usize,
        len: usize,
        why: &'a [Why],
    },
}

#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Term(&'a Term),
    Value(&'a Value),
}

impl<'a> Cell<'a> {
    /// `None` if it is unbound.
    #[inline]
    pub fn term(self) -> Option<Cow<'a, Term>> {
        match self {
            Cell::Term(term) => Some(Cow::Borrowed(term)),
            Cell::Value(value) => value.term(),
        }
    }
}

impl<'a> Rows<'a> {
    pub const NONE: Rows<'static> = Rows::Values { cells: &[], width: 0, len: 0, why: &[] };

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Rows::Pairs { pairs, .. } => pairs.len(),
            Rows::Ids { len, .. } | Rows::Values { len, .. } => *len,
        }
    }

    /// The evidence for each row, if these are the added rows of a query with `WITNESSES`. Otherwise it is empty.
    pub fn why(&self) -> &'a [Why] {
        match self {
            Rows::Pairs { .. } => &[],
            Rows::Ids { why, .. } | Rows::Values { why, .. } => why,
        }
    }

    pub(super) fn with_why(mut self, evidence: &'a [Why]) -> Rows<'a> {
        if let Rows::Ids { why, .. } | Rows::Values { why, .. } = &mut self {
            *why = evidence;
        }
        self
    }

    pub fn slice(self, range: Range<usize>) -> Rows<'a> {
        let why = self.why().get(range.clone()).unwrap_or_default();
        match self {
            Rows::Pairs { pairs, names, columns } => Rows::Pairs { pairs: &pairs[range], names, columns },
            Rows::Ids { cells, names, width, .. } => {
                Rows::Ids { cells: &cells[range.start * width..range.end * width], names, width, len: range.len(), why }
            }
            Rows::Values { cells, width, .. } => {
                Rows::Values { cells: &cells[range.start * width..range.end * width], width, len: range.len(), why }
            }
        }
    }

    /// The rows in parts of at most `size`.
    pub fn parts(self, size: usize) -> impl Iterator<Item = Rows<'a>> {
        (0..self.len()).step_by(size).map(move |start| self.slice(start..self.len().min(start + size)))
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(&[Cell<'a>])) {
        let mut row = SmallVec::<[Cell<'a>; 8]>::new();
        for index in 0..self.len() {
            row.clear();
            match self {
                Rows::Pairs { pairs, names, columns } => {
                    let cell = |end: &Option<usize>| {
                        end.map_or(Cell::Value(&Value::Unbound), |end| Cell::Term(names.term(pairs[index][end])))
                    };
                    row.extend(columns.iter().map(cell));
                }
                Rows::Ids { cells, names, width, .. } => {
                    let cell = |&id| {
                        if id == TermId::NONE { Cell::Value(&Value::Unbound) } else { Cell::Term(names.term(id)) }
                    };
                    row.extend(cells[index * width..][..width].iter().map(cell));
                }
                Rows::Values { cells, width, .. } => {
                    row.extend(cells[index * width..][..width].iter().map(Cell::Value))
                }
            }
            visit(&row);
        }
    }
}

/// A query's answer at one time, or the first rows of it.
pub(crate) struct Table {
    pub plan: Arc<Plan>,
    pub time: Time,
    pub cells: Vec<Value>,
    pub len: usize,
    /// The number of rows in the whole answer.
    pub total: usize,
}

impl Table {
    pub fn new(plan: &Arc<Plan>, time: Time, cells: Vec<Value>, len: usize, total: usize) -> Table {
        Table { plan: plan.clone(), time: time.or_zero(), cells, len, total }
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows::Values { cells: &self.cells, width: self.plan.output.len(), len: self.len, why: &[] }
    }
}
