//! Finds the objects of plain JSON, whatever its lines: in an array, one after another, or under a key.

use super::JsonTable;
use crate::batch::Batch;
use crate::fault::{Fault, brief};
use crate::input::Parser;
use crate::input::builder::{Builder, Context};
use crate::input::decode::Text;
use crate::input::lines::{LineFormat, too_long};
use crate::input::unread::{JsonEnd, Start, Unread};

pub(in crate::input) struct JsonValues<'a> {
    unread: Unread<'a>,
    end: JsonEnd,
    /// Where the open array of objects starts.
    array: Option<Start>,
    search: KeySearch,
    table: JsonTable,
}

impl<'a> JsonValues<'a> {
    pub fn new(text: Text<'a>) -> Self {
        JsonValues {
            unread: Unread::new(text),
            end: JsonEnd::default(),
            array: None,
            search: KeySearch::default(),
            table: JsonTable::default(),
        }
    }

    /// Reads as far as the text has arrived. An error here is one after which no next object can be found.
    fn read(&mut self, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let options = out.context.options.clone();
        let limit = options.max_line;
        while let Some(&first) = self.unread.bytes().first().filter(|_| out.context.failure.is_none()) {
            let bytes = self.unread.bytes();
            if let Some(key) = options.rows.as_deref().filter(|_| self.array.is_none()) {
                let found = self.search.find(bytes, key);
                self.unread.consume(found.unwrap_or(bytes.len()));
                if found.is_some() {
                    self.array = Some(self.unread.start);
                    self.unread.consume(1);
                }
                continue;
            }
            let length = match (first, self.array) {
                (b'{', _) => {
                    let found = self.end.find(bytes);
                    let length = found.unwrap_or(bytes.len());
                    if length > limit.0 {
                        return Err(self.unread.place(too_long("the record", length, found.is_some(), limit), 0));
                    }
                    if found.is_none() && !self.unread.has_ended {
                        break;
                    }
                    self.table.object(&bytes[..length], self.unread.start, out);
                    length
                }
                (b'[', None) | (b']', Some(_)) => {
                    self.array = (first == b'[').then_some(self.unread.start);
                    1
                }
                (b',', _) => 1,
                _ if first.is_ascii_whitespace() => {
                    let length = bytes.len() - bytes.trim_ascii_start().len();
                    // A CR is counted as a line break only together with what follows it.
                    if length == bytes.len() && !self.unread.has_ended {
                        self.unread.consume(length - 1);
                        break;
                    }
                    length
                }
                _ => {
                    let fault = Fault::new("a table in JSON is an array of objects, or objects one after another");
                    return Err(self.unread.place(fault, 0));
                }
            };
            self.unread.consume(length);
        }
        if let Some(key) = options.rows.as_deref().filter(|_| self.unread.has_ended && !self.search.has_found) {
            return Err(Fault::new(format!(
                "--rows (?rows=) names `{}`, and no key of that name has an array",
                brief(key)
            )));
        }
        match self.array.filter(|_| self.unread.has_ended) {
            Some(start) => {
                Err(start.place(Fault::new("this array never ends, so the input may be cut short"), b"[", 0))
            }
            None => Ok(()),
        }
    }
}

impl Parser for JsonValues<'_> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if self.unread.has_ended {
            return None;
        }
        self.unread.fill(context);
        let mut out = context.builder();
        self.table.begin_batch();
        let read = self.read(&mut out);
        if read.is_err() || self.unread.has_ended || out.context.has_paused {
            self.table.flush(&mut out);
        }
        if let Err(fault) = read {
            out.context.fail(fault);
        }
        Some(out.finish())
    }
}

/// Passes over JSON up to an array that is the value of some key, at any depth, and keeps none of it.
#[derive(Default)]
struct KeySearch {
    in_string: bool,
    is_escaped: bool,
    /// The start of the last string, and whether nothing but its colon has come since.
    last_string: Vec<u8>,
    is_after_colon: bool,
    has_found: bool,
}

impl KeySearch {
    /// How many of `bytes` come before the array's `[`, if it is among them.
    fn find(&mut self, bytes: &[u8], key: &str) -> Option<usize> {
        for (at, &byte) in bytes.iter().enumerate() {
            if self.in_string {
                self.in_string = byte != b'"' || self.is_escaped;
                self.is_escaped = byte == b'\\' && !self.is_escaped;
                if self.in_string && self.last_string.len() <= key.len() {
                    self.last_string.push(byte);
                }
            } else if !byte.is_ascii_whitespace() {
                let was_after_colon = std::mem::replace(&mut self.is_after_colon, byte == b':');
                if byte == b'[' && was_after_colon && self.last_string == key.as_bytes() {
                    self.has_found = true;
                    return Some(at);
                } else if byte == b'"' {
                    self.in_string = true;
                    self.last_string.clear();
                }
            }
        }
        None
    }
}
