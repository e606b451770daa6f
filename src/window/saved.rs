//! The windows' contents as plain data, for checkpoints and for explaining rows.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::store::Life;
use super::{Feed, IdTriple, Windows, router};
use crate::batch::{Batch, BatchBuilder, Op};
use crate::plan::Scope;
use crate::syntax::Extent;
use crate::term::Term;
use crate::time::Time;

/// Part of the state directory's format.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedWindows {
    clock: Time,
    next_close: Time,
    unkept_until: Time,
    dropped: u64,
    windows: Vec<SavedStore>,
}

#[derive(Serialize, Deserialize)]
struct SavedStore {
    inserted: i64,
    /// Each with its latest stamp, soonest expiry first.
    triples: Batch,
    untils: Vec<Time>,
}

pub(crate) struct LiveTriple {
    pub triple: IdTriple,
    /// `None` for static data.
    pub time: Option<i64>,
    /// `None` unless it is in a window of time.
    pub expires: Option<i64>,
}

impl Windows {
    pub fn save(&self) -> SavedWindows {
        let windows = (0..self.plan.windows.len()).map(|store| self.save_store(store)).collect();
        SavedWindows {
            clock: self.clock,
            next_close: self.next_close,
            unkept_until: self.unkept_until,
            dropped: self.dropped,
            windows,
        }
    }

    /// The static graphs, as far as this query keeps them.
    pub fn save_graphs(&self) -> Vec<Feed> {
        self.graphs
            .iter()
            .map(|(name, &store)| Feed::Graph { name: name.clone(), batch: Arc::new(self.save_store(store).triples) })
            .collect()
    }

    fn save_store(&self, store: usize) -> SavedStore {
        let mut live: Vec<(IdTriple, Life)> = self.stores[store].iter().collect();
        live.sort_by_key(|entry| entry.1.until);
        let mut triples = BatchBuilder::default();
        live.iter().for_each(|(triple, life)| {
            triples.push(life.time, Op::Insert, &triple.map(|id| self.ids.term(id).clone()))
        });
        SavedStore {
            inserted: self.stores[store].inserted,
            triples: triples.finish(),
            untils: live.iter().map(|entry| entry.1.until).collect(),
        }
    }

    /// Fills windows that have had no events yet.
    pub fn restore(&mut self, saved: &SavedWindows) {
        if saved.clock != Time::NONE {
            self.advance(saved.clock);
        }
        (self.next_close, self.due) = (saved.next_close, saved.next_close);
        (self.unkept_until, self.dropped) = (saved.unkept_until, saved.dropped);
        for (store, SavedStore { inserted, triples, untils }) in saved.windows.iter().enumerate() {
            self.stores[store].inserted = *inserted;
            self.begin_batch(triples);
            for (event, &until) in triples.events.iter().zip(untils) {
                let triple = event.triple.map(|term| self.id(triples, term));
                self.keep(store, triple, Life { time: event.time, until });
            }
            if let Extent::Time { .. } = self.stores[store].extent {
                self.due = self.due.min(self.stores[store].next_expiry());
            }
        }
    }

    /// The triples of each graph in `scope`, or of the one called `name` alone.
    pub fn live_triples(&self, scope: &Scope, name: Option<&Term>) -> Vec<Vec<LiveTriple>> {
        let graphs =
            self.router.graphs_in(scope).filter(|graph| name.is_none_or(|name| self.ids.find(name) == Some(graph.0)));
        let triples = |stores| {
            router::union(&self.stores, stores).map(|(triple, life, store)| {
                let expires = life.until.get().filter(|_| matches!(store.extent, Extent::Time { .. }));
                LiveTriple { triple, time: life.time.get(), expires }
            })
        };
        graphs.map(|(_, stores)| triples(stores).collect()).collect()
    }
}
