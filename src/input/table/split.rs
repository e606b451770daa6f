//! Splits a row of delimited text into cells.
//!
//! Quotes are as in RFC 4180. Blanks around a cell are no part of it, and a quote inside a cell that doesn't start
//! with one is an ordinary character. The `csv` crate has no place for each cell, and no runs of blanks.

use std::borrow::Cow;

/// As a delimiter, any run of blanks.
pub(super) const BLANKS: u8 = b' ';

pub(super) enum Split {
    /// The row has this many cells.
    Whole(usize),
    /// A quote that opens at this byte is not closed, so the row goes on in the next line.
    Unclosed(usize),
    /// A quoted cell of several lines has more text after its closing quote, at this byte. Most likely its opening
    /// quote was a stray one, and what looks like its end is the start of another row's cell.
    Stray(usize),
}

/// Hands each cell to `take`, with its column and the byte at which it starts.
#[inline]
pub(super) fn split(text: &str, delimiter: u8, mut take: impl FnMut(usize, &str, usize)) -> Split {
    let bytes = text.as_bytes();
    let is_delimiter = |byte: u8| if delimiter == BLANKS { byte.is_ascii_whitespace() } else { byte == delimiter };
    let cell_end =
        |from: usize| bytes[from..].iter().position(|&byte| is_delimiter(byte)).map_or(bytes.len(), |at| from + at);
    let mut at = 0;
    let mut column = 0;
    loop {
        while bytes
            .get(at)
            .is_some_and(|&byte| byte.is_ascii_whitespace() && (delimiter == BLANKS || byte != delimiter))
        {
            at += 1;
        }
        if delimiter == BLANKS && at == bytes.len() {
            return Split::Whole(column);
        }
        let end = if bytes.get(at) == Some(&b'"') {
            let Some(length) = closing_quote(&bytes[at + 1..]) else { return Split::Unclosed(at) };
            let after = at + length + 2;
            let end = cell_end(after);
            let mut cell = Cow::Borrowed(&text[at + 1..after - 1]);
            if cell.contains('"') {
                cell = Cow::Owned(cell.replace("\"\"", "\""));
            }
            if !text[after..end].trim().is_empty() {
                if cell.contains('\n') {
                    return Split::Stray(at);
                }
                cell.to_mut().push_str(&text[after..end]);
            }
            take(column, cell.trim(), at);
            end
        } else {
            let end = cell_end(at);
            take(column, text[at..end].trim(), at);
            end
        };
        column += 1;
        if end == bytes.len() {
            return Split::Whole(column);
        }
        at = end + 1;
    }
}

/// Where the quoted text that `inside` is the rest of ends: at the first quote that is not doubled.
pub(super) fn closing_quote(inside: &[u8]) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + memchr::memchr(b'"', &inside[from..])?;
        if inside.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        from = at + 2;
    }
}
