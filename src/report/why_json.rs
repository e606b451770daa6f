//! The evidence for a row as JSON. `/why`, the `changes` events and the `why` column of `tsv` all have this form.

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::json::write_term;
use super::{Why, WitnessEdge};
use crate::term::Term;

/// Why a row is in the answer.
#[derive(Serialize, ToSchema)]
#[schema(as = Why)]
pub(crate) struct WhyJson {
    /// A shortest witness of each path pattern, from its subject to its object. It is empty for the empty
    /// path, and null if the row doesn't rest on that pattern. Patterns under negation are left out.
    paths: Vec<Option<Vec<Edge>>>,
    /// For each of `paths`, its index among the query's `automata`.
    automata: Vec<usize>,
    /// The query's clock.
    time: Option<i64>,
}

/// A triple or a defined edge on a path. Terms are as in SPARQL's JSON results.
#[derive(Serialize, ToSchema)]
struct Edge {
    #[schema(value_type = Object)]
    subject: Value,
    /// For a defined edge, its name.
    #[schema(value_type = Object)]
    predicate: Value,
    #[schema(value_type = Object)]
    object: Value,
    /// Its latest stamp, or under an order that of the arrival which the path takes. Null for static data, and for a
    /// defined edge when there is no order.
    time: Option<i64>,
    /// When it stops counting; null unless it is a triple in a window of time.
    expires: Option<i64>,
    /// Whether the path crosses it from object to subject.
    inverse: bool,
    /// The automaton's states before and after it.
    states: [u32; 2],
    /// Only for a defined edge: the solution behind it, as a binding object.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    bindings: Option<Map<String, Value>>,
}

fn term(term: &Term) -> Value {
    let mut json = Vec::new();
    write_term(&mut json, term);
    serde_json::from_slice(&json).expect("a term is written as JSON")
}

impl From<&WitnessEdge> for Edge {
    fn from(edge: &WitnessEdge) -> Edge {
        let [subject, predicate, object] = edge.triple.each_ref().map(term);
        let binding = |(name, value): &(String, Term)| (name.clone(), term(value));
        Edge {
            subject,
            predicate,
            object,
            time: edge.time,
            expires: edge.expires,
            inverse: edge.inverse,
            states: edge.states,
            bindings: edge.bindings.as_ref().map(|bindings| bindings.iter().map(binding).collect()),
        }
    }
}

impl From<&Why> for WhyJson {
    fn from(why: &Why) -> WhyJson {
        let edges = |edges: &Vec<WitnessEdge>| edges.iter().map(Edge::from).collect();
        WhyJson {
            paths: why.paths.iter().map(|witness| witness.edges.as_ref().map(edges)).collect(),
            automata: why.paths.iter().map(|witness| witness.path).collect(),
            time: why.time,
        }
    }
}

/// Writes it on one line, with no tab.
pub(super) fn write_why(out: &mut Vec<u8>, why: &Why) {
    serde_json::to_writer(out, &WhyJson::from(why)).expect("a vector takes all that is written to it");
}
