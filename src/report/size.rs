//! How large rows are as text, so that they can be written in pieces of a bounded size.

use super::rows::Cell;
use super::{Rows, Why};
use crate::term::Value;

/// What a format writes around a term, roughly.
const MARKUP: usize = 32;

fn row_bytes(cells: &[Cell<'_>]) -> usize {
    let text = |cell: &Cell<'_>| match cell {
        Cell::Term(term) => term.as_bytes().len(),
        Cell::Value(Value::Term(term)) => term.as_bytes().len(),
        Cell::Value(_) => MARKUP,
    };
    cells.iter().map(|cell| MARKUP + text(cell)).sum::<usize>().max(MARKUP)
}

fn why_bytes(why: &Why) -> usize {
    let mut bytes = MARKUP;
    for edge in why.paths.iter().flat_map(|witness| witness.edges.iter().flatten()) {
        let bound = edge.bindings.iter().flatten().map(|(_, term)| term);
        bytes += 3 * MARKUP + edge.triple.iter().chain(bound).map(|term| MARKUP + term.as_bytes().len()).sum::<usize>();
    }
    bytes
}

impl<'a> Rows<'a> {
    /// How many of the first rows take up to `most` bytes, and their size if that is all of them; otherwise `most`.
    fn measure(self, most: usize) -> (usize, usize) {
        let mut bytes = 0;
        for index in 0..self.len() {
            self.slice(index..index + 1).for_each(|cells| bytes += row_bytes(cells));
            bytes += self.why().get(index).map_or(0, why_bytes);
            if bytes > most {
                return (index, most);
            }
        }
        (self.len(), bytes)
    }

    /// Roughly the size of these rows as text, but no more than `most`.
    pub fn text_bytes(self, most: usize) -> usize {
        let (_, bytes) = self.measure(most);
        bytes
    }

    /// As many of the first rows as these two limits allow, and at least one if there are any.
    pub fn first_within(self, most_rows: usize, most_bytes: usize) -> Rows<'a> {
        let first = self.slice(0..self.len().min(most_rows));
        let (fitting, _) = first.measure(most_bytes);
        first.slice(0..fitting.max(1).min(first.len()))
    }
}
