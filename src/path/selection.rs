//! The starts, the ends or the whole pairs that the rest of the plan wants of a path just now.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::Pair;
use crate::limits::table_bytes;
use crate::term::{IdMap, TermId};

/// An end of a path as planned, whichever way its engine runs. As a number, it is that half of a [`Pair`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    Start,
    End,
}

impl Side {
    pub fn other(self) -> Side {
        if self == Side::Start { Side::End } else { Side::Start }
    }
}

/// The vertices that are wanted at one end.
#[derive(Default)]
pub(super) struct Wanted {
    /// How many reasons there are to want each.
    counts: IdMap,
    /// The number of vertices in `counts`.
    pub len: usize,
    /// Whether every other vertex is wanted too.
    pub has_all: bool,
}

impl Wanted {
    pub fn all() -> Wanted {
        Wanted { has_all: true, ..Wanted::default() }
    }

    #[inline]
    pub fn contains(&self, vertex: TermId) -> bool {
        self.has_all || self.lists(vertex)
    }

    /// Whether `vertex` is wanted for its own sake.
    #[inline]
    pub fn lists(&self, vertex: TermId) -> bool {
        self.counts.get(vertex) > 0
    }

    pub fn listed(&self) -> impl Iterator<Item = TermId> {
        self.counts.ids()
    }

    /// Counts a reason in or out. Returns whether that changed what [`Wanted::contains`] says.
    pub fn count(&mut self, vertex: TermId, added: bool) -> bool {
        if !self.counts.count(vertex, added) {
            return false;
        }
        self.len = if added { self.len + 1 } else { self.len - 1 };
        !self.has_all
    }
}

pub(super) struct Selection {
    /// By [`Side`].
    pub sides: [Wanted; 2],
    /// If only some pairs of a wanted start and a wanted end are wanted, those.
    pub probes: Option<HashSet<Pair>>,
}

impl Selection {
    #[inline]
    pub fn side(&self, side: Side) -> &Wanted {
        &self.sides[side as usize]
    }

    /// Whether `pair` is wanted, given that its half at `roots` is.
    #[inline]
    pub fn wants(&self, pair: Pair, roots: Side) -> bool {
        let far = roots.other();
        self.side(far).contains(pair[far as usize]) && self.probes.as_ref().is_none_or(|probes| probes.contains(&pair))
    }

    pub fn bytes(&self) -> usize {
        let probes = self.probes.as_ref().map_or(0, |probes| table_bytes::<Pair>(probes.capacity()));
        probes + self.sides.iter().map(|side| side.counts.bytes()).sum::<usize>()
    }
}
