//! Deletions that removed nothing, where their writer most likely meant them to.

use super::Windows;
use crate::batch::{Batch, Event};
use crate::syntax::Extent;

/// Deleting a triple that is absent is no error, so only these two kinds are counted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Misses {
    /// Deletions on a stream of a triple that is static data.
    pub of_static_data: u64,
    /// Deletions with a blank node, from a window where nothing expires.
    pub of_blank_nodes: u64,
}

impl Misses {
    pub fn warnings(self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.of_static_data > 0 {
            warnings.push(format!(
                "{} deletion(s) on a stream named a triple of the static data, which stays; read that data as the \
                 start of the stream, or send the deletions to /graphs",
                self.of_static_data
            ));
        }
        if self.of_blank_nodes > 0 {
            warnings.push(format!(
                "{} deletion(s) with a blank node removed nothing; a label names a node of an earlier document only \
                 if that was read with --bnodes stream (?bnodes=stream)",
                self.of_blank_nodes
            ));
        }
        warnings
    }
}

impl Windows {
    /// Takes note of a deletion on a stream that none of its `readers` had the triple for.
    pub(super) fn note_miss(&mut self, readers: &[usize], batch: &Batch, event: &Event) {
        if !self.is_wanted(batch, event) {
            return;
        }
        let is_static = |triple| self.graphs.values().any(|&store| self.stores[store].get(triple).is_some());
        let has_blank_node =
            || event.triple.iter().any(|&term| batch.terms[term as usize].as_bytes().starts_with(b"_:"));
        if !self.graphs.is_empty() && self.find(batch, event).is_some_and(is_static) {
            self.misses.of_static_data += 1;
        } else if readers.iter().any(|&store| matches!(self.stores[store].extent, Extent::All)) && has_blank_node() {
            self.misses.of_blank_nodes += 1;
        }
    }
}
