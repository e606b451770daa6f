//! Expressions and aggregates, evaluated by whole queries.

mod clock;
mod examples;
mod fractions;

use crate::{Engine, Query};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

fn with_prefixes(query: &str) -> String {
    format!("PREFIX : <e:> PREFIX xsd: <{XSD}> {query}")
}

/// The query's rows. A cell is a term in N-Triples with the namespace of XML Schema left out, or `error`.
fn rows(query: &Query) -> Vec<Vec<String>> {
    let cell =
        |cell: &Option<oxrdf::Term>| cell.as_ref().map_or("error".into(), |term| term.to_string().replace(XSD, ""));
    query.results().unwrap().iter().map(|row| row.iter().map(cell).collect()).collect()
}

fn answer(query: &str) -> Vec<Vec<String>> {
    let engine = Engine::new();
    rows(&engine.register(&with_prefixes(query)).unwrap())
}
