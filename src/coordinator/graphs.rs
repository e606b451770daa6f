//! The static graphs. Cloning them is cheap: a graph is copied only when it is changed while shared.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::GraphChange;
use super::delivery::Delivery;
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::limits::courtesy;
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

/// What some changes do to one graph.
pub(super) struct Difference {
    name: Option<Term>,
    /// Whether the graph is removed first.
    drops: bool,
    /// Deletions of triples that it has, and then insertions of triples that it lacks. With none, it stays removed.
    net: Option<Arc<Batch>>,
}

/// What some changes ask of one graph, whatever it has.
struct Outcome {
    name: Option<Term>,
    drops: bool,
    /// Whether the triples that they don't name are to go.
    empties: bool,
    /// Whether each triple that they name is there in the end.
    triples: Option<HashMap<Triple, bool>>,
}

impl Outcome {
    fn add(&mut self, change: GraphChange) {
        match change {
            GraphChange::Amend(_) => {}
            GraphChange::Replace(_) => {
                self.empties = true;
                self.triples = None;
            }
            GraphChange::Drop => {
                self.drops = true;
                self.triples = None;
                return;
            }
        }
        let triples = self.triples.get_or_insert_default();
        triples.reserve(change.batches().iter().map(|batch| batch.events.len()).sum());
        for batch in change.batches() {
            for (index, event) in batch.events.iter().enumerate().filter(|(_, event)| event.op != Op::Tick) {
                courtesy::give_way_at(index);
                triples.insert(batch.triple(event), event.op != Op::Delete);
            }
        }
    }
}

fn net_change(graph: Option<&Graph>, empties: bool, outcomes: &HashMap<Triple, bool>) -> Batch {
    let has = |triple: &Triple| graph.is_some_and(|graph| graph.triples.contains(triple));
    let mut net = BatchBuilder::default();
    for (index, triple) in graph.filter(|_| empties).iter().flat_map(|graph| &graph.triples).enumerate() {
        courtesy::give_way_at(index);
        if !outcomes.contains_key(triple) {
            net.push(Time::NONE, Op::Delete, triple);
        }
    }
    for (op, stays) in [(Op::Delete, false), (Op::Insert, true)] {
        for (index, (triple, &outcome)) in outcomes.iter().enumerate() {
            courtesy::give_way_at(index);
            if outcome == stays && has(triple) != stays {
                net.push(Time::NONE, op, triple);
            }
        }
    }
    net.finish()
}

impl Graphs {
    pub fn new(account: Arc<Account>) -> Graphs {
        Graphs { by_name: BTreeMap::new(), account }
    }

    /// What `changes` would do to each graph that they name.
    pub fn compare(&self, changes: Vec<(Option<Term>, GraphChange)>) -> Vec<Difference> {
        let mut outcomes: Vec<Outcome> = Vec::new();
        let mut indexes = HashMap::new();
        for (name, change) in changes {
            let index = *indexes.entry(name.clone()).or_insert(outcomes.len());
            if index == outcomes.len() {
                outcomes.push(Outcome { name, drops: false, empties: false, triples: None });
            }
            outcomes[index].add(change);
        }
        let difference = |Outcome { name, drops, empties, triples }| {
            let graph = self.by_name.get(&name).filter(|_| !drops);
            let net = triples.map(|triples| Arc::new(net_change(graph.map(Arc::as_ref), empties, &triples)));
            Difference { name, drops, net }
        };
        outcomes.into_iter().map(difference).collect()
    }

    /// Makes the changes that [`Graphs::compare`] has just worked out.
    pub fn apply(&mut self, differences: Vec<Difference>) {
        for Difference { name, drops, net } in differences {
            if drops {
                self.by_name.remove(&name);
            }
            let Some(net) = net else { continue };
            let empty = || Arc::new(Graph { triples: Default::default(), charge: self.account.charge(0) });
            let graph = Arc::make_mut(self.by_name.entry(name).or_insert_with(empty));
            let mut bytes = graph.charge.bytes();
            for (index, event) in net.events.iter().enumerate() {
                courtesy::give_way_at(index);
                let triple = net.triple(event);
                if event.op == Op::Delete {
                    bytes -= triple_bytes(&triple);
                    graph.triples.remove(&triple);
                } else {
                    bytes += triple_bytes(&triple);
                    graph.triples.insert(triple);
                }
            }
            graph.charge.set(bytes);
        }
    }

    /// What a query is sent for `differences`.
    pub fn delivery(&self, differences: &[Difference]) -> Delivery {
        let mut delivery = Delivery::default();
        for Difference { name, drops, net } in differences {
            if *drops {
                delivery.feeds.push(Feed::DropGraph(name.clone()));
            }
            if let Some(net) = net {
                self.deliver(name.clone(), net.clone(), &mut delivery);
            }
        }
        delivery
    }

    /// All static data, for a query that is starting.
    pub fn whole(&self) -> Delivery {
        let mut delivery = Delivery::default();
        for (name, graph) in &self.by_name {
            self.deliver(name.clone(), Arc::new(Batch::untimed(Op::Insert, &graph.triples)), &mut delivery);
        }
        delivery
    }

    /// Adds a change of the graph `name` to `delivery`.
    pub fn deliver(&self, name: Option<Term>, batch: Arc<Batch>, delivery: &mut Delivery) {
        // Its terms are the graph's own, and are counted there.
        let bytes = size_of_val(&batch.events[..]) + size_of_val(&batch.terms[..]);
        delivery.feeds.push(Feed::Graph { name, batch });
        delivery.charges.push(Arc::new(self.account.charge(bytes)));
    }
}
