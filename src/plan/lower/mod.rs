//! Lowers a query's algebra to the nodes of a plan, as it is written. [`rewrite`](super::rewrite) makes it fast.

mod algebra;
mod expression;
mod joins;
mod modifiers;
mod paths;
mod patterns;

use crate::fault::Fault;
use crate::syntax::{PathMode, Query};
pub(super) use modifiers::plan;

fn not_available(what: &str) -> Fault {
    Fault::new(format!("{what} is not available in this version"))
}

/// The language has these, and a query that uses one must not run without it.
fn refuse_what_no_engine_runs(query: &Query) -> Result<(), Fault> {
    let header = &query.header;
    let asked_for = [
        (header.time_order.is_some(), "ORDERED PATHS"),
        (header.path_mode == PathMode::SimpleCycles, "SIMPLE CYCLES"),
        (header.witnesses, "WITNESSES"),
        (header.sustained.is_some(), "SUSTAINED"),
        (!query.edges.is_empty(), "EDGE"),
    ];
    asked_for.into_iter().find(|(is_used, _)| *is_used).map_or(Ok(()), |(_, what)| Err(not_available(what)))
}
