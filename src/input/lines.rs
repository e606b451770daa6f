//! Splits text into lines, which end in LF, CRLF, CR or the end of the input, for the line-based formats.

use std::io::{ErrorKind, Read};

use super::Parser;
use super::builder::{Builder, Context};
use super::decode::{Text, read_failure};
use crate::batch::Batch;
use crate::fault::Fault;

/// The buffer starts small, as most requests are, and grows to this while reads fill it.
const CHUNK: usize = 256 << 10;

/// What is wrong, and at which byte of the line.
pub(super) type LineFault = (Fault, usize);

pub(super) trait LineFormat {
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault>;

    /// Comes before the lines of each batch.
    fn begin_batch(&mut self) {}

    /// Comes after the last line.
    fn finish(&mut self, out: &mut Builder<'_, '_>) -> Result<(), Fault>;
}

pub(super) struct Lines<'a, F> {
    text: Text<'a>,
    format: F,
    buffer: Vec<u8>,
    /// The length of the unfinished line at the start of the buffer.
    filled: usize,
    /// The number of lines finished.
    count: u64,
    /// The last line ended in CR, so an LF may yet belong to it.
    after_return: bool,
    /// The unfinished line was too long, and has been reported.
    discarding: bool,
    ended: bool,
}

impl<'a, F> Lines<'a, F> {
    pub fn new(text: Text<'a>, format: F) -> Self {
        Lines {
            text,
            format,
            buffer: vec![0; 8192],
            filled: 0,
            count: 0,
            after_return: false,
            discarding: false,
            ended: false,
        }
    }
}

impl<F: LineFormat> Parser for Lines<'_, F> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if self.ended {
            return None;
        }
        let fresh = self.filled;
        match self.text.read(&mut self.buffer[fresh..]) {
            Ok(count) => (self.filled, self.ended) = (fresh + count, count == 0),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => {
                context.failure = Some(read_failure(error).at(self.count + 1, 1));
                return None;
            }
        }

        let limit = context.options.max_line;
        let too_long = |length: String| Fault::over_limit("the line", length, limit, "--max-line-size").too_large();
        let (mut out, mut start) = (context.builder(), 0);
        self.format.begin_batch();
        let ends = memchr::memchr2_iter(b'\n', b'\r', &self.buffer[fresh..self.filled]).map(|at| fresh + at);
        for end in ends.chain((self.ended && self.filled > 0).then_some(self.filled)) {
            let (line, terminator) =
                (&self.buffer[std::mem::replace(&mut start, end + 1)..end], self.buffer[..self.filled].get(end));
            if std::mem::replace(&mut self.after_return, terminator == Some(&b'\r'))
                && line.is_empty()
                && terminator == Some(&b'\n')
            {
                continue;
            }
            self.count += 1;
            let result = match line.len() {
                _ if std::mem::take(&mut self.discarding) => Ok(()),
                length if length > limit.0 => Err((too_long(format!("{length} bytes")), 0)),
                _ => self.format.line(line, self.count, &mut out),
            };
            if let Err((fault, at)) = result
                && !out.context.reject(if fault.line().is_some() { fault } else { fault.in_line(self.count, line, at) })
            {
                return Some(out.finish());
            }
        }

        let was_full = self.filled == self.buffer.len();
        if start > 0 {
            self.buffer.copy_within(start.min(self.filled)..self.filled, 0);
            self.filled = self.filled.saturating_sub(start);
        }
        if self.filled > limit.0 {
            if !std::mem::replace(&mut self.discarding, true) {
                out.context.reject(too_long(format!("{} bytes or more", self.filled)).in_line(
                    self.count + 1,
                    &self.buffer,
                    0,
                ));
            }
            (self.filled, self.after_return) = (0, false);
        }
        if was_full && (self.buffer.len() < CHUNK || self.filled > self.buffer.len() / 2) {
            self.buffer.resize(self.buffer.len() * 2, 0);
        }
        if let Some(Err(fault)) = self.ended.then(|| self.format.finish(&mut out)) {
            out.context.failure = Some(fault);
        }
        Some(out.finish())
    }
}
