//! Finds live triples in the windows, to explain a row.

use super::store::{Life, Store};
use super::{IdTriple, Windows};
use crate::plan::Scope;
use crate::syntax::Extent;
use crate::term::TermId;
use crate::time::Time;

pub(crate) struct LiveTriple {
    pub triple: IdTriple,
    /// The name of its graph, or [`TermId::NONE`].
    pub graph: TermId,
    /// [`Time::NONE`] for static data.
    pub time: Time,
    /// `None` unless it is in a window of time.
    pub expires: Option<i64>,
}

/// Which triples are wanted.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub scope: &'a Scope,
    pub graph: Option<TermId>,
    pub terms: [Option<TermId>; 3],
    /// Whether each arrival of a triple counts by itself, which only a query with an order knows.
    pub by_arrival: bool,
}

impl Windows {
    /// The names of the graphs in `scope`.
    pub fn graph_names(&self, scope: &Scope) -> Vec<TermId> {
        self.router.graphs_in(scope).map(|(name, _)| name).collect()
    }

    /// The triples that are wanted. Where several windows have one, each gives it, the latest window first.
    /// If all three terms are given that is a lookup, and otherwise a pass over the windows from their newest end.
    pub fn live_triples<'a>(&'a self, wanted: Wanted<'a>) -> impl Iterator<Item = LiveTriple> + 'a {
        let graphs = self
            .router
            .graphs_in(wanted.scope)
            .filter(move |(name, _)| wanted.graph.is_none_or(|graph| graph == *name));
        let stores =
            graphs.flat_map(move |(name, stores)| stores.iter().rev().map(move |&store| (name, &self.stores[store])));
        stores.flat_map(move |(graph, store)| {
            let live = move |(triple, life): (IdTriple, Life)| LiveTriple {
                triple,
                graph,
                time: life.time,
                expires: life.until.get().filter(|_| matches!(store.extent, Extent::Time { .. })),
            };
            matches(store, wanted.terms).flat_map(move |(triple, life)| {
                let lives: Vec<Life> = match &store.arrivals {
                    Some(arrivals) if wanted.by_arrival => arrivals.of(triple).collect(),
                    _ => vec![life],
                };
                lives.into_iter().map(move |life| live((triple, life)))
            })
        })
    }
}

fn matches(store: &Store, terms: [Option<TermId>; 3]) -> Box<dyn Iterator<Item = (IdTriple, Life)> + '_> {
    if let [Some(subject), Some(predicate), Some(object)] = terms {
        let triple = [subject, predicate, object];
        return Box::new(store.get(triple).map(|life| (triple, life)).into_iter());
    }
    let fits =
        move |triple: &IdTriple| terms.iter().zip(triple).all(|(wanted, id)| wanted.is_none_or(|wanted| wanted == *id));
    Box::new(store.iter().rev().filter(move |(triple, _)| fits(triple)))
}
