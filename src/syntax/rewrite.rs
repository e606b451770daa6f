//! Edits to a query's text, and the way back from a place in the result to the place the user wrote.

use std::ops::Range;

#[derive(Default)]
pub(super) struct Rewrite {
    edits: Vec<(Range<usize>, String)>,
}

impl Rewrite {
    /// Edits may not overlap. Those at one place apply in the order they were made.
    pub fn replace(&mut self, range: Range<usize>, text: impl Into<String>) {
        let at = self.edits.partition_point(|edit| (edit.0.start, edit.0.end) <= (range.start, range.end));
        self.edits.insert(at, (range, text.into()));
    }

    pub fn insert(&mut self, at: usize, text: impl Into<String>) {
        self.replace(at..at, text);
    }

    pub fn apply(&self, original: &str) -> String {
        let (mut result, mut copied) = (String::new(), 0);
        for (range, text) in &self.edits {
            result.extend([&original[copied..range.start], text]);
            copied = range.end;
        }
        result + &original[copied..]
    }

    /// The offset in the original of `offset` in the result. New text maps to where it was put.
    pub fn original(&self, mut offset: usize) -> usize {
        let mut copied = 0;
        for (range, text) in &self.edits {
            let kept = range.start - copied;
            if offset < kept + text.len() {
                return copied + offset.min(kept);
            }
            offset -= kept + text.len();
            copied = range.end;
        }
        copied + offset
    }
}
