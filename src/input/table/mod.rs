//! Tables: CSV and its kin, JSON Lines and plain JSON.
//!
//! Each format keeps its first rows as a *sample*, from which it is decided once what the columns mean. That is the
//! [`Layout`](layout::Layout). From then on the format turns text into a [`Row`], and [`Rows`](rows::Rows) turns
//! that into triples, in the same way for all formats.
//!
//! | File | Job |
//! |---|---|
//! | `delimited`, `split`, `shape` | Rows of cells; their delimiter, header and title |
//! | `json`, `json_values`, `flatten` | Objects, and their nested fields |
//! | `columns`, `layout`, `guess` | What the columns mean: from the user, from headings, or from the values |
//! | `rows`, `cells`, `thousands` | Triples from a row, and terms from a cell |
//! | `map`, `mapper` | The text of `--map`, and triples by way of it |

mod cells;
mod columns;
mod delimited;
mod flatten;
mod guess;
mod json;
mod json_values;
mod layout;
mod map;
mod mapper;
mod rows;
mod shape;
mod split;
mod thousands;

use std::ops::Range;

pub(crate) use columns::ColumnSpec;
pub(super) use delimited::Delimited;
pub(super) use json::JsonTable;
pub(super) use json_values::JsonValues;
pub(crate) use map::Map;
pub(crate) use thousands::Thousands;

use super::preview;
use crate::fault::{Fault, brief};

/// A sample has at most this many rows, and ends once it has this many bytes.
const SAMPLE_ROWS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 20;
/// The most values in a row, and the most triples that it may make.
const MOST_VALUES: usize = 1 << 16;
const LONGEST_NAME: usize = 1024;

/// How a value was written, which decides its type.
#[derive(Clone, Copy, PartialEq)]
enum Spelling {
    /// A cell of delimited text, which is whatever it looks like.
    Cell,
    JsonString,
    /// A number, `true` or `false`.
    JsonBare,
}

/// A value that is not empty.
struct Value {
    column: usize,
    spelling: Spelling,
    /// Where it is in [`Row::text`].
    text: Range<usize>,
    /// Its byte in the input's own text of the row.
    offset: usize,
    /// See [`Row::members`].
    member: usize,
}

/// A member of an array in JSON.
struct Member {
    /// The member that its array is in.
    parent: usize,
    /// The byte of its array's first member, which tells one array from another.
    array: usize,
}

/// One row's values. A column has none if it is empty there, and several if it is an array.
#[derive(Default)]
struct Row {
    text: String,
    values: Vec<Value>,
    /// The members of its arrays, numbered from one. Zero stands for the row itself. A map keeps the values of
    /// one member together.
    members: Vec<Member>,
    /// The member that values are being added to.
    member: usize,
}

impl Row {
    fn clear(&mut self) {
        self.text.clear();
        self.values.clear();
        self.members.clear();
        self.member = 0;
    }

    #[inline]
    fn push(&mut self, column: usize, spelling: Spelling, text: &str, offset: usize) {
        if !text.is_empty() {
            let start = self.text.len();
            self.text.push_str(text);
            self.values.push(Value { column, spelling, text: start..self.text.len(), offset, member: self.member });
        }
    }

    #[inline]
    fn text(&self, value: &Value) -> &str {
        &self.text[value.text.clone()]
    }

    fn column(&self, column: usize) -> impl Iterator<Item = &Value> + Clone {
        self.values.iter().filter(move |value| value.column == column)
    }
}

/// The first rows, by column, without their empty values.
#[derive(Default)]
struct Sample {
    columns: Vec<Vec<String>>,
    rows: usize,
}

impl Sample {
    fn add(&mut self, row: &Row) {
        self.rows += 1;
        for value in &row.values {
            if self.columns.len() <= value.column {
                self.columns.resize(value.column + 1, Vec::new());
            }
            self.columns[value.column].push(row.text(value).to_owned());
        }
    }

    fn column(&self, column: usize) -> &[String] {
        self.columns.get(column).map_or(&[], Vec::as_slice)
    }

    fn examples(&self, column: usize) -> Vec<String> {
        self.column(column).iter().take(3).map(|value| brief(value)).collect()
    }

    /// The columns as a preview shows them if it can't be told what they mean.
    fn unread_columns(&self, names: &[String]) -> Vec<preview::Column> {
        let describe = |column: usize| preview::Column {
            name: names.get(column).map_or_else(|| format!("column{}", column + 1), |name| brief(name)),
            role: None,
            types: Vec::new(),
            examples: self.examples(column),
        };
        (0..names.len().max(self.columns.len())).map(describe).collect()
    }
}

fn too_many_values() -> Fault {
    Fault::new(format!("this row has more than {MOST_VALUES} values, which is the limit")).too_large()
}

fn name_too_long(name: &str) -> Fault {
    Fault::new(format!("the name `{}` has {} bytes, over the limit of {LONGEST_NAME}", brief(name), name.len()))
}

/// The first of some names, for a message.
fn listed<'n>(names: impl IntoIterator<Item = &'n String>) -> String {
    let mut quoted: Vec<String> = names.into_iter().take(21).map(|name| format!("`{}`", brief(name))).collect();
    if let Some(last) = quoted.get_mut(20) {
        *last = "...".into();
    }
    quoted.join(", ")
}
