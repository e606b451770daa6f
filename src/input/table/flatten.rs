//! Turns a JSON object into a row. A nested field is named by its keys, joined with `_`, and each member of an
//! array is one more value of its field.
//!
//! Values are taken from serde_json as raw text, so that a number keeps all its digits.

use std::borrow::Cow;
use std::fmt;

use hashbrown::HashMap;
use serde::de::{Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{LONGEST_NAME, MOST_VALUES, Member, Row, Spelling, name_too_long, too_many_values};
use crate::fault::Fault;
use crate::input::documents::{JSON_NESTING, too_deep};
use crate::input::lines::LineFault;

#[derive(Default)]
pub(super) struct Flattener {
    /// The name of each column, in the order in which they were first met.
    pub names: Vec<String>,
    columns: HashMap<String, usize>,
    /// The columns of the last object's fields, in its order. The next one most likely has the same.
    order: Vec<usize>,
    fields_seen: usize,
    pub row: Row,
    /// The name of the field at hand.
    path: String,
    /// The first field that was an array of several objects.
    pub array_of_objects: Option<String>,
    /// Why the walk was stopped, since serde's errors can only be text.
    fault: Option<LineFault>,
}

impl Flattener {
    /// Makes [`Flattener::row`] of `text`.
    pub fn read(&mut self, text: &str) -> Result<(), LineFault> {
        self.row.clear();
        self.path.clear();
        self.fields_seen = 0;
        if !text.trim_start().starts_with('{') {
            return Err((Fault::new("a row of JSON is an object, in braces"), text.len() - text.trim_start().len()));
        }
        let mut parser = serde_json::Deserializer::from_str(text);
        let walk = Walk { flattener: self, record: text, depth: 1 };
        let Err(error) = parser.deserialize_map(walk).and_then(|()| parser.end()) else { return Ok(()) };
        Err(self.fault.take().unwrap_or_else(|| syntax_fault(&error, text)))
    }

    /// Forgets all but the first `count` columns.
    pub fn keep_columns(&mut self, count: usize) {
        for name in self.names.drain(count..) {
            self.columns.remove(&name);
        }
        self.order.clear();
    }

    /// The column of the field at hand.
    #[inline]
    fn column(&mut self) -> usize {
        let position = self.fields_seen;
        self.fields_seen += 1;
        if let Some(&column) = self.order.get(position).filter(|&&column| self.names[column] == self.path) {
            return column;
        }
        let column = *self.columns.entry_ref(&self.path).or_insert_with(|| {
            self.names.push(self.path.clone());
            self.names.len() - 1
        });
        self.order.truncate(position);
        self.order.push(column);
        column
    }
}

fn syntax_fault(error: &serde_json::Error, text: &str) -> LineFault {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let line_start: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let at = text.floor_char_boundary(line_start + error.column().saturating_sub(1));
    let fault = Fault::new(format!("this is not valid JSON: {}", cause.replace("EOF", "the end")));
    if ["NaN", "Infinity"].iter().any(|word| text[at..].starts_with(word)) {
        return (fault.help("JSON has no NaN or Infinity, so write null"), at);
    }
    (fault, at)
}

/// A key, which is borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Key<'t>(#[serde(borrow)] Cow<'t, str>);

/// A walk through one object or array of `record`.
struct Walk<'w> {
    flattener: &'w mut Flattener,
    record: &'w str,
    depth: usize,
}

impl Walk<'_> {
    /// Where `raw`, a slice of the record, starts in it.
    fn offset(&self, raw: &str) -> usize {
        raw.as_ptr().addr() - self.record.as_ptr().addr()
    }

    /// Takes in one value of the field at hand.
    #[inline]
    fn value<E: Error>(&mut self, raw: &str) -> Result<(), E> {
        let offset = self.offset(raw);
        self.try_value(raw, offset).map_err(|fault| {
            self.flattener.fault.get_or_insert((fault, offset));
            E::custom("the walk was stopped")
        })
    }

    #[inline]
    fn try_value(&mut self, raw: &str, offset: usize) -> Result<(), Fault> {
        let flattener = &mut *self.flattener;
        if flattener.path.len() > LONGEST_NAME {
            return Err(name_too_long(&flattener.path));
        }
        if flattener.fields_seen >= MOST_VALUES || flattener.row.members.len() > 2 * MOST_VALUES {
            return Err(too_many_values());
        }
        let invalid = |error: serde_json::Error| {
            let (fault, _) = syntax_fault(&error, raw);
            fault
        };
        let (spelling, text) = match raw.as_bytes() {
            [b'{' | b'[', ..] if self.depth >= JSON_NESTING => return Err(too_deep()),
            [b'{' | b'[', ..] => {
                let inner = Walk { flattener, record: self.record, depth: self.depth + 1 };
                return serde_json::Deserializer::from_str(raw).deserialize_any(inner).map_err(invalid);
            }
            [b'"', inside @ ..] if inside.contains(&b'\\') => {
                (Spelling::JsonString, Cow::Owned(serde_json::from_str(raw).map_err(invalid)?))
            }
            [b'"', ..] => (Spelling::JsonString, Cow::Borrowed(&raw[1..raw.len() - 1])),
            b"null" => (Spelling::JsonBare, Cow::Borrowed("")),
            _ => (Spelling::JsonBare, Cow::Borrowed(raw)),
        };
        let column = flattener.column();
        flattener.row.push(column, spelling, &text, offset);
        Ok(())
    }
}

impl<'t> Visitor<'t> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'t>>(mut self, mut fields: A) -> Result<(), A::Error> {
        let outer = self.flattener.path.len();
        while let Some((Key(key), raw)) = fields.next_entry::<Key<'_>, &RawValue>()? {
            if self.depth > 1 {
                self.flattener.path.push('_');
            }
            self.flattener.path.push_str(&key);
            self.value(raw.get())?;
            self.flattener.path.truncate(outer);
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'t>>(mut self, mut members: A) -> Result<(), A::Error> {
        let parent = self.flattener.row.member;
        let mut array = None;
        let mut objects = 0;
        while let Some(raw) = members.next_element::<&RawValue>()? {
            objects += usize::from(raw.get().starts_with('{'));
            let array = *array.get_or_insert(self.offset(raw.get()));
            let row = &mut self.flattener.row;
            row.members.push(Member { parent, array });
            row.member = row.members.len();
            self.value(raw.get())?;
        }
        self.flattener.row.member = parent;
        if objects > 1 && self.flattener.array_of_objects.is_none() {
            self.flattener.array_of_objects = Some(self.flattener.path.clone());
        }
        Ok(())
    }
}
