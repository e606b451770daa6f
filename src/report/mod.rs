//! Turns the answer's changes into what a query reports, and writes that in each output format.

mod csv;
mod json;
mod parts;
pub(crate) mod rdf_xml;
mod reporter;
mod results;
mod rows;
mod size;
mod text;
mod why;
mod why_json;
mod xml;

use std::sync::atomic::AtomicU64;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

pub(crate) use crate::relation::Diff;
use crate::term::Row;
use crate::time::Time;
use crate::window::Cause;
pub(crate) use json::JsonWriter;
pub(crate) use parts::{BYTES_PER_EVENT, ROWS_PER_EVENT};
pub(crate) use reporter::{Reporter, Unreported, answer_too_large};
pub(crate) use results::{ResultFormat, ResultWriter, write_results};
pub(crate) use rows::{Rows, Table};
pub(crate) use text::{write_pretty, write_pretty_table, write_tsv, write_tsv_header};
pub(crate) use why::{Why, Witness, WitnessEdge};
pub(crate) use why_json::WhyJson;

/// Why a query has stopped.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stop(pub String);

impl Stop {
    pub fn internal() -> Stop {
        Stop("the query stopped on an internal error; please report it, with the log".into())
    }

    pub fn no_thread(cause: std::io::Error) -> Stop {
        Stop(format!("no thread could be started for the query: {cause}"))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    /// Never empty.
    Changes {
        time: Time,
        cause: Cause,
        added: Rows<'a>,
        removed: Rows<'a>,
    },
    Close {
        time: Time,
    },
    /// `lost` says that the rows are a `DSTREAM`'s.
    Report {
        time: Time,
        rows: Rows<'a>,
        lost: bool,
    },
    Stopped {
        reason: &'a str,
    },
}

/// Hears a query's events, on the query's thread.
pub(crate) trait Sink: Send {
    /// An error stops the query.
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop>;

    /// The query has caught up with its input, as far as the log's `position` and the time `clock`.
    fn settled(&mut self, _position: u64, _clock: Time) -> Result<(), Stop> {
        Ok(())
    }

    /// A report could not be made, since it would be over the query's budget. An error stops the query, for `reason`.
    fn missed_report(&mut self, reason: &Stop) -> Result<(), Stop> {
        Err(reason.clone())
    }

    /// Whether it will never want another event.
    fn is_gone(&self) -> bool {
        false
    }
}

/// The rows that the answer has gained and lost so far.
#[derive(Default)]
pub(crate) struct Counters {
    pub added: AtomicU64,
    pub removed: AtomicU64,
}

/// Changes a row's count, forgetting the row at zero. Returns the new count.
#[inline]
pub(crate) fn add_to_bag(bag: &mut HashMap<Row, Diff>, row: Row, diff: Diff) -> Diff {
    match bag.entry(row) {
        Entry::Occupied(entry) if entry.get() + diff == 0 => entry.remove() + diff,
        Entry::Vacant(_) if diff == 0 => 0,
        entry => *entry.and_modify(|count| *count += diff).or_insert(diff),
    }
}
