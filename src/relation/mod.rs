//! Rows of term ids, as operators keep and exchange them.
//!
//! A row is a slice of ids, in which [`TermId::NONE`] is an unbound cell. Rows of one width lie side by side in one
//! vector, so making one allocates nothing and counts no references.

mod bag;
mod delta;
mod index;

use std::hash::{BuildHasher, Hasher};

use crate::term::TermId;
pub(crate) use bag::Bag;
pub(crate) use delta::{Delta, DeltaQueue};
pub(crate) use index::Index;

/// How many times a row was added, or removed if negative.
pub(crate) type Diff = i64;

/// Hashes rows, with a random seed of its own.
#[derive(Default)]
pub(crate) struct RowHasher(foldhash::fast::RandomState);

impl RowHasher {
    #[inline]
    pub fn hash(&self, row: &[TermId]) -> u32 {
        let mut hasher = self.0.build_hasher();
        for id in row {
            hasher.write_u32(id.0);
        }
        (hasher.finish() >> 16) as u32
    }
}

/// Compares rows cell by cell, which for a few cells is quicker than a call of `memcmp`.
#[inline]
pub(crate) fn same(left: &[TermId], right: &[TermId]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}
