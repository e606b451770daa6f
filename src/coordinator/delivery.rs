//! The work that one record gives one query.

use std::sync::Arc;

use crate::batch::count_triples;
use crate::memory::Charge;
use crate::window::Feed;

#[derive(Clone, Default)]
pub(super) struct Delivery {
    /// The position of the record.
    pub position: u64,
    pub feeds: Vec<Feed>,
    /// Those of the batches in `feeds`, which count for as long as they are on their way.
    pub charges: Vec<Arc<Charge>>,
}

impl Delivery {
    pub fn events(&self) -> u64 {
        self.feeds.iter().map(Feed::len).sum()
    }

    pub fn bytes(&self) -> usize {
        self.charges.iter().map(|charge| charge.bytes()).sum()
    }

    /// How many insertions and deletions it has from streams.
    pub fn triples(&self) -> u64 {
        let count = |feed: &Feed| match feed {
            Feed::Events { batch, range, .. } => count_triples(&batch.events[range.clone()]),
            _ => 0,
        };
        self.feeds.iter().map(count).sum()
    }

    pub fn changes_graphs(&self) -> bool {
        self.feeds.iter().any(|feed| matches!(feed, Feed::Graph { .. } | Feed::DropGraph(_)))
    }

    /// Whether it does nothing but move the clock. Of two such in a row, the second does the work of both.
    pub fn only_moves_clock(&self) -> bool {
        matches!(self.feeds.last(), Some(Feed::Clock(_))) && !self.changes_graphs() && self.triples() == 0
    }
}
