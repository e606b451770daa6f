//! The predicates that a query names and its input never has. Each is most likely a slip, and gives no row in silence.

use hashbrown::HashSet;

use crate::batch::{Batch, Op};
use crate::coordinator::{Coordinator, is_near};
use crate::fault::brief;
use crate::plan::Plan;
use crate::term::Term;

/// The most of the input's predicates that are remembered, and that are listed.
const MOST_KNOWN: usize = 1000;
const MOST_LISTED: usize = 12;

pub(super) struct Unseen {
    missing: Vec<Term>,
    known: HashSet<Term>,
}

impl Unseen {
    pub fn new(plan: &Plan) -> Unseen {
        Unseen { missing: plan.predicates().into_iter().cloned().collect(), known: HashSet::new() }
    }

    /// This costs nothing once every predicate of the query has been seen.
    pub fn look_through(&mut self, batch: &Batch) {
        if self.missing.is_empty() {
            return;
        }
        let mut is_noted = vec![false; batch.terms.len()];
        for event in batch.events.iter().filter(|event| event.op != Op::Tick) {
            let predicate = event.triple[1] as usize;
            if !std::mem::replace(&mut is_noted[predicate], true) {
                self.note(&batch.terms[predicate]);
            }
        }
    }

    fn note(&mut self, predicate: &Term) {
        if !self.known.contains(predicate) {
            self.missing.retain(|missing| missing != predicate);
            if self.known.len() < MOST_KNOWN {
                self.known.insert(predicate.clone());
            }
        }
    }

    /// What to say once the input has ended. Where the query `has_had_rows`, only a near miss is worth a word.
    pub fn warnings(&mut self, coordinator: &Coordinator, plan: &Plan, has_had_rows: bool) -> Vec<String> {
        for graph in coordinator.graph_sizes().iter().filter_map(|(name, _)| coordinator.graph(name)) {
            for [_, predicate, _] in &graph.triples {
                if self.missing.is_empty() {
                    break;
                }
                self.note(predicate);
            }
        }
        let named = plan.predicates();
        let mut others: Vec<&Term> = self.known.iter().filter(|known| !named.contains(known)).collect();
        others.sort_by_key(|other| other.as_bytes());
        let show = |term: &Term| brief(&plan.prefixes.shorten_iri(&term.lexical()));
        let mut warnings = Vec::new();
        let mut strangers = Vec::new();
        for missing in self.missing.iter().take(MOST_LISTED) {
            match others.iter().find(|other| is_near(&missing.lexical(), &other.lexical())) {
                Some(other) => warnings.push(format!(
                    "no triple has the predicate {}; did you mean {}?",
                    show(missing),
                    show(other)
                )),
                None => strangers.push(show(missing)),
            }
        }
        if !has_had_rows && !strangers.is_empty() && !others.is_empty() {
            let listed: Vec<String> = others.iter().take(MOST_LISTED).map(|other| show(other)).collect();
            let more = if others.len() > MOST_LISTED { ", ..." } else { "" };
            warnings.push(format!(
                "the answer is empty, and no triple has the predicate {}; the input has {}{more}",
                strangers.join(" or "),
                listed.join(", ")
            ));
        }
        warnings
    }
}
