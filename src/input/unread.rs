//! A buffer for the formats whose pieces are not lines: JSON's values and Turtle's statements.

use super::builder::Context;
use super::decode::{Text, read_some};
use super::lines::fit_buffer;
use crate::fault::Fault;

/// Where a piece of text starts in its input.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub line: u64,
    /// The number of characters before it on its line.
    indent: u64,
}

impl Start {
    pub fn of_line(line: u64) -> Start {
        Start { line, indent: 0 }
    }

    /// Where the text after `piece` starts, if `piece` starts here.
    pub fn after(self, piece: &[u8]) -> Start {
        let characters = |text: &[u8]| text.iter().filter(|&&byte| byte & 0xC0 != 0x80).count() as u64;
        let mut breaks = line_breaks(piece);
        match breaks.next_back() {
            Some(last) => Start { line: self.line + breaks.count() as u64 + 1, indent: characters(&piece[last + 1..]) },
            None => Start { line: self.line, indent: self.indent + characters(piece) },
        }
    }

    /// Places `fault` at byte `offset` of `piece`, which starts here.
    pub fn place(self, fault: Fault, piece: &[u8], offset: usize) -> Fault {
        let offset = offset.min(piece.len());
        let first = line_breaks(&piece[..offset]).next_back().map_or(0, |at| at + 1);
        // A fault shows only so much of its line, however long that is.
        let rest = &piece[offset..piece.len().min(offset + 1024)];
        let end = offset + memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        let start = self.after(&piece[..first]);
        fault.in_line(start.line, &piece[first..end], offset - first).indented(start.indent)
    }
}

/// The last byte of each line break. A CR at the very end counts as none, since its LF may be in the next piece.
fn line_breaks(text: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
    memchr::memchr2_iter(b'\n', b'\r', text)
        .filter(|&at| text[at] == b'\n' || text.get(at + 1).is_some_and(|&next| next != b'\n'))
}

/// The text that has arrived and not been consumed.
pub(super) struct Unread<'a> {
    text: Text<'a>,
    buffer: Vec<u8>,
    consumed: usize,
    filled: usize,
    pub start: Start,
    pub has_ended: bool,
}

impl<'a> Unread<'a> {
    pub fn new(text: Text<'a>) -> Self {
        Unread { text, buffer: vec![0; 8192], consumed: 0, filled: 0, start: Start::of_line(1), has_ended: false }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.consumed..self.filled]
    }

    pub fn consume(&mut self, count: usize) {
        self.start = self.start.after(&self.bytes()[..count]);
        self.consumed += count;
    }

    /// Places `fault` at byte `offset` of what is unread.
    pub fn place(&self, fault: Fault, offset: usize) -> Fault {
        self.start.place(fault, self.bytes(), offset)
    }

    /// Reads once, which may bring more text, a pause, the end or a failure.
    pub fn fill(&mut self, context: &mut Context<'_>) {
        let was_full = self.filled == self.buffer.len();
        if self.consumed > 0 {
            self.buffer.copy_within(self.consumed..self.filled, 0);
            self.filled -= self.consumed;
            self.consumed = 0;
        }
        fit_buffer(&mut self.buffer, self.filled, was_full, context);
        if context.failure.is_some() {
            return;
        }
        match read_some(&mut self.text, &mut self.buffer[self.filled..], context) {
            Ok(Some(0)) => self.has_ended = true,
            Ok(Some(count)) => self.filled += count,
            Ok(None) => {}
            Err(fault) => context.fail(fault),
        }
    }

    /// Ends the input if one `what`, which is all that is unread, is larger than a body may be.
    pub fn check_size(&self, what: &str, context: &mut Context<'_>) {
        let (length, limit) = (self.bytes().len(), context.options.max_bytes);
        if length > limit.0 {
            let fault = Fault::over_limit(what, format!("{length} bytes or more"), limit, "--max-body-size");
            context.fail(self.place(fault.too_large(), 0));
        }
    }
}

/// Finds where a JSON object or array ends, in text that arrives in parts. It checks nothing else.
#[derive(Default)]
pub(super) struct JsonEnd {
    /// How many bytes of the value have been looked at.
    scanned: usize,
    depth: usize,
    in_string: bool,
}

impl JsonEnd {
    /// The length of the value that starts `bytes`, once all of it is there. No string can hold a line break, so
    /// one that is still open there ends the value, and a line that was cut short spoils no other.
    pub fn find(&mut self, bytes: &[u8]) -> Option<usize> {
        while let Some(&byte) = bytes.get(self.scanned) {
            self.scanned += 1;
            match (self.in_string, byte) {
                (_, b'"') => self.in_string = !self.in_string,
                (true, b'\\') => self.scanned += 1,
                (true, b'\n') => self.depth = 0,
                (false, b'{' | b'[') => self.depth += 1,
                (false, b'}' | b']') => self.depth = self.depth.saturating_sub(1),
                _ => continue,
            }
            if self.depth == 0 {
                return Some(std::mem::take(self).scanned.min(bytes.len()));
            }
        }
        None
    }

    pub fn has_begun(&self) -> bool {
        self.scanned > 0
    }
}
