//! The static graphs. Cloning them is cheap: a graph is copied only when it is changed while shared.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::GraphChange;
use super::delivery::Delivery;
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::memory::{Account, Charge, triple_bytes};
use crate::term::Term;
use crate::time::Time;
use crate::window::Feed;

#[derive(Clone)]
pub(crate) struct Graph {
    pub triples: hashbrown::HashSet<Triple>,
    charge: Charge,
}

impl Graph {
    /// An estimate of its memory.
    pub fn bytes(&self) -> usize {
        self.charge.bytes()
    }
}

#[derive(Clone)]
pub(super) struct Graphs {
    /// `None` is the default graph.
    pub by_name: BTreeMap<Option<Term>, Arc<Graph>>,
    pub account: Arc<Account>,
}

impl Graphs {
    pub fn new(account: Arc<Account>) -> Graphs {
        Graphs { by_name: BTreeMap::new(), account }
    }

    /// Changes a graph, and adds the net change to `delivery`.
    pub fn change(&mut self, name: Option<Term>, change: GraphChange, delivery: &mut Delivery) {
        let (batches, replaces) = match change {
            GraphChange::Amend(batches) => (batches, false),
            GraphChange::Replace(batches) => (batches, true),
            GraphChange::Drop => {
                self.by_name.remove(&name);
                delivery.feeds.push(Feed::DropGraph(name));
                return;
            }
        };
        let empty = || Arc::new(Graph { triples: Default::default(), charge: self.account.charge(0) });
        let graph = Arc::make_mut(self.by_name.entry(name.clone()).or_insert_with(empty));
        // Whether each triple that is touched is there in the end.
        let mut outcomes = HashMap::<Triple, bool>::new();
        if replaces {
            outcomes.extend(graph.triples.iter().map(|triple| (triple.clone(), false)));
        }
        for batch in batches {
            let events = batch.events.iter().filter(|event| event.op != Op::Tick);
            outcomes.extend(events.map(|event| (batch.triple(event), event.op != Op::Delete)));
        }
        let mut net = BatchBuilder::default();
        let mut bytes = graph.charge.bytes();
        for (triple, &stays) in &outcomes {
            if !stays && graph.triples.remove(triple) {
                bytes -= triple_bytes(triple);
                net.push(Time::NONE, Op::Delete, triple);
            }
        }
        for (triple, stays) in outcomes {
            if stays && graph.triples.insert(triple.clone()) {
                bytes += triple_bytes(&triple);
                net.push(Time::NONE, Op::Insert, &triple);
            }
        }
        graph.charge.set(bytes);
        self.deliver(name, net.finish(), delivery);
    }

    /// All static data, for a query that is starting.
    pub fn whole(&self) -> Delivery {
        let mut delivery = Delivery::default();
        for (name, graph) in &self.by_name {
            self.deliver(name.clone(), Batch::untimed(Op::Insert, &graph.triples), &mut delivery);
        }
        delivery
    }

    /// Adds a change of the graph `name` to `delivery`.
    pub fn deliver(&self, name: Option<Term>, batch: Batch, delivery: &mut Delivery) {
        // Its terms are the graph's own, and are counted there.
        let bytes = size_of_val(&batch.events[..]) + size_of_val(&batch.terms[..]);
        delivery.feeds.push(Feed::Graph { name, batch: Arc::new(batch) });
        delivery.charges.push(Arc::new(self.account.charge(bytes)));
    }
}
