//! Warnings about what the standard allows and nobody is likely to mean. Each such query would run, and be silent or
//! wrong. There is a file for each kind.

mod duplicates;
mod fixed_time;
mod unbound;
mod unmatched;

use super::{Pattern, Query};
use crate::fault::Fault;

/// A query with more than this many has some one mistake that the first few will show.
const MAX_WARNINGS: usize = 20;

/// A warning, and the offset that it is about.
struct Warning {
    offset: usize,
    message: String,
    help: String,
}

impl Warning {
    fn new(offset: usize, message: impl Into<String>, help: impl Into<String>) -> Warning {
        Warning { offset, message: message.into(), help: help.into() }
    }
}

pub(super) fn add(query: &mut Query) {
    let mut found = Vec::new();
    for find in [unbound::find, unmatched::find, duplicates::find, fixed_time::find] {
        find(query, &mut found);
    }
    found.sort_by_key(|warning| warning.offset);
    for Warning { offset, message, help } in found.into_iter().take(MAX_WARNINGS) {
        query.warnings.push(Fault::new(message).help(help).in_text(&query.text, offset));
    }
    query.warnings.sort_by_key(|warning| (warning.line(), warning.column()));
    // A pattern with several objects is looked at once for each.
    query.warnings.dedup();
    query.warnings.truncate(MAX_WARNINGS);
}

/// The patterns of the defined edges, and the query's own.
fn roots(query: &Query) -> impl Iterator<Item = &Pattern> {
    query.edges.iter().map(|edge| &edge.pattern).chain([&query.select.pattern])
}

/// Every pattern of the query.
fn patterns(query: &Query) -> impl Iterator<Item = &Pattern> {
    roots(query).flat_map(Pattern::walk)
}
