//! Names in a query that match nothing, and are one slip of the pen from a name that the data has.
//!
//! These are looked for each time that a query's warnings are asked for, and not only at registration, since the data
//! often comes after the query. So a warning also goes away once the name is seen.

use hashbrown::HashSet;

use super::state::State;
use crate::batch::Op;
use crate::fault::{brief, is_one_slip_from};
use crate::plan::Plan;
use crate::term::{Term, last_segment};

/// This runs under the coordinator's lock, so it takes the known predicates from only so many of the latest triples
/// of each source. Only when one is near to a name of the query does it search further for that name.
const RECENT_TRIPLES: usize = 500;
const SEARCHED: usize = 200_000;
const MOST_NAMES: usize = 50;

pub(super) fn find(state: &State, plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    let show = |iri: &str| brief(&plan.prefixes.shorten_iri(iri));
    for iri in plan.streams() {
        if state.streams.get(iri).is_some_and(|stream| stream.accepted > 0) {
            continue;
        }
        // A stream whose whole name is the last part of this one's has a warning of its own.
        let is_meant =
            |other: &str| other != last_segment(iri) && is_near(iri, other) && !plan.streams().contains(&other);
        if let Some((other, _)) = state.streams.iter().find(|(other, stream)| stream.accepted > 0 && is_meant(other)) {
            warnings.push(format!("the stream {} has had no triples; did you mean {}?", show(iri), show(other)));
        }
    }

    let named = plan.predicates();
    let known = recent_predicates(state, plan);
    for name in named.iter().filter(|name| !known.contains(*name)).take(MOST_NAMES) {
        let near = known.iter().filter(|other| !named.contains(other) && is_near(&name.lexical(), &other.lexical()));
        if let Some(other) = near.min_by_key(|other| other.as_bytes())
            && !is_seen(state, plan, name)
        {
            let [name, other] = [name, other].map(|term| show(&term.lexical()));
            warnings.push(format!("no recent triple has the predicate {name}; did you mean {other}?"));
        }
    }
    warnings
}

/// Whether two IRIs have the same last part, or the same namespace and nearly the same last part.
pub(crate) fn is_near(iri: &str, other: &str) -> bool {
    let [own, others] = [iri, other].map(last_segment);
    let letters = |name: &str| name.replace(|character: char| character.is_ascii_digit(), "");
    // Names such as `sensor1` and `sensor2`, or `to` and `go`, are alike on purpose or by chance.
    let could_be_slip =
        letters(own) != letters(others) && (own.len().max(others.len()) > 3 || own.eq_ignore_ascii_case(others));
    iri != other
        && (own == others
            || (iri.strip_suffix(own) == other.strip_suffix(others) && could_be_slip && is_one_slip_from(own, others)))
}

/// Up to `most` of the latest insertions' predicates in each stream of the query, and as many of each static graph's.
fn predicates<'a>(state: &'a State, plan: &'a Plan, most: usize) -> impl Iterator<Item = &'a Term> {
    let streams = plan.streams().into_iter().filter_map(|iri| state.streams.get(iri));
    let streamed = streams.flat_map(move |stream| {
        let all = stream.history.batches().rev().flat_map(|charged| {
            let insertions = charged.batch.events.iter().rev().filter(|event| event.op == Op::Insert);
            insertions.map(|event| &charged.batch.terms[event.triple[1] as usize])
        });
        all.take(most)
    });
    let graphs = state.graphs.by_name.values().take(MOST_NAMES);
    streamed.chain(graphs.flat_map(move |graph| graph.triples.iter().map(|[_, predicate, _]| predicate).take(most)))
}

fn recent_predicates<'a>(state: &'a State, plan: &'a Plan) -> HashSet<&'a Term> {
    predicates(state, plan, RECENT_TRIPLES).collect()
}

fn is_seen(state: &State, plan: &Plan, name: &Term) -> bool {
    predicates(state, plan, SEARCHED).any(|predicate| predicate == name)
}
