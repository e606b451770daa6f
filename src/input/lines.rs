//! Splits text into lines, which end in LF, CRLF, CR or the end of the input, for the line-based formats.

use super::Parser;
use super::builder::{Builder, Context};
use super::decode::{Text, read_some};
use crate::batch::Batch;
use crate::fault::Fault;
use crate::limits::Size;

/// The buffer starts small, as most requests are, and grows to this while reads fill it.
const CHUNK: usize = 256 << 10;

/// What is wrong, and at which byte of the line.
pub(super) type LineFault = (Fault, usize);

pub(super) trait LineFormat {
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault>;

    /// Comes before the lines of each batch.
    fn begin_batch(&mut self) {}

    /// No more lines are ready, so those that were kept for a sample should be read.
    fn flush(&mut self, _: &mut Builder<'_, '_>) {}

    /// Comes after the last line.
    fn finish(&mut self, out: &mut Builder<'_, '_>);

    fn held_bytes(&self) -> usize {
        0
    }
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
    is_discarding: bool,
    has_ended: bool,
}

/// The fault of a line or a record of `length` bytes, or more if it has not ended yet.
pub(super) fn too_long(what: &str, length: usize, has_ended: bool, limit: Size) -> Fault {
    let length = format!("{length} bytes{}", if has_ended { "" } else { " or more" });
    Fault::over_limit(what, length, limit, "--max-line-size").too_large()
}

/// Grows a buffer that a read has filled, or shrinks one that a long line has left large. Its first `filled` bytes
/// are in use.
pub(super) fn fit_buffer(buffer: &mut Vec<u8>, filled: usize, was_full: bool, context: &mut Context<'_>) {
    let length = buffer.len();
    if was_full && (length < CHUNK || filled > length / 2) {
        let longer = length + length.min(16 * CHUNK);
        if context.buffer(longer) {
            buffer.resize(longer, 0);
        }
    } else if length > 4 * CHUNK && filled < CHUNK {
        buffer.truncate(2 * CHUNK);
        buffer.shrink_to_fit();
        context.buffer(buffer.len());
    }
}

impl<'a, F: LineFormat> Lines<'a, F> {
    pub fn new(text: Text<'a>, format: F) -> Self {
        Lines {
            text,
            format,
            buffer: vec![0; 8192],
            filled: 0,
            count: 0,
            after_return: false,
            is_discarding: false,
            has_ended: false,
        }
    }

    /// Reads the lines that end at or after `fresh` in the buffer. Returns where the unfinished one starts.
    fn read_lines(&mut self, fresh: usize, out: &mut Builder<'_, '_>) -> usize {
        let limit = out.context.options.max_line;
        let bytes = &self.buffer[..self.filled];
        let ends = memchr::memchr2_iter(b'\n', b'\r', &bytes[fresh..]).map(|at| fresh + at);
        let mut start = 0;
        for end in ends.chain((self.has_ended && !bytes.is_empty()).then_some(bytes.len())) {
            let line = &bytes[start..end];
            start = end + 1;
            let completes_crlf = self.after_return && line.is_empty() && bytes.get(end) == Some(&b'\n');
            self.after_return = bytes.get(end) == Some(&b'\r');
            if completes_crlf {
                continue;
            }
            self.count += 1;
            let result = if std::mem::take(&mut self.is_discarding) {
                Ok(())
            } else if line.len() > limit.0 {
                self.format.flush(out);
                Err((too_long("the line", line.len(), true, limit), 0))
            } else {
                self.format.line(line, self.count, out)
            };
            if let Err((fault, at)) = result {
                out.context.reject(if fault.line().is_some() { fault } else { fault.in_line(self.count, line, at) });
            }
            if out.context.failure.is_some() {
                break;
            }
        }
        start.min(self.filled)
    }

    /// Moves the unfinished line, from `start` on, to the front of the buffer, and makes room after it.
    fn keep_rest(&mut self, start: usize, out: &mut Builder<'_, '_>) {
        let was_full = self.filled == self.buffer.len();
        if start > 0 {
            self.buffer.copy_within(start..self.filled, 0);
            self.filled -= start;
        }
        let limit = out.context.options.max_line;
        if self.filled > limit.0 {
            if !std::mem::replace(&mut self.is_discarding, true) {
                self.format.flush(out);
                let fault = too_long("the line", self.filled, false, limit);
                out.context.reject(fault.in_line(self.count + 1, &self.buffer, 0));
            }
            self.filled = 0;
            self.after_return = false;
        }
        fit_buffer(&mut self.buffer, self.filled, was_full, out.context);
    }
}

impl<F: LineFormat> Parser for Lines<'_, F> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if self.has_ended {
            return None;
        }
        let fresh = self.filled;
        let read = read_some(&mut self.text, &mut self.buffer[fresh..], context);
        let mut out = context.builder();
        self.format.begin_batch();
        match read {
            Ok(Some(count)) => {
                self.filled += count;
                self.has_ended = count == 0;
                let start = self.read_lines(fresh, &mut out);
                if out.context.failure.is_none() {
                    self.keep_rest(start, &mut out);
                }
                if self.has_ended && out.context.failure.is_none() {
                    self.format.finish(&mut out);
                }
            }
            Ok(None) if out.context.options.live => self.format.flush(&mut out),
            Ok(None) => {}
            Err(fault) => {
                self.format.flush(&mut out);
                out.context.fail(fault.at(self.count + 1, 1));
            }
        }
        Some(out.finish())
    }

    fn held_bytes(&self) -> usize {
        self.format.held_bytes()
    }
}
