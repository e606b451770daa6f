//! Bytes to batches of timed insertions and deletions, in every input format.
//!
//! Three rules hold for all formats.
//!
//! - A line is either read or reported: with its number and the cause, and as an error unless the caller asked
//!   to skip. The lines before a bad one are delivered before its error is.
//! - Whatever had to be guessed is stated in the [`Notes`], with the flag that would settle it.
//! - A *unit* is a row of a table, an event's graph or a transaction. All its triples have one time, and no
//!   [change](crate::batch) ends inside it.

mod builder;
mod decode;
mod documents;
mod format;
mod keyed;
mod lines;
mod messages;
mod native;
mod options;
mod pause;
mod preview;
mod queue;
mod reader;
mod table;
mod unread;

use std::io::Read;

use crate::batch::{Batch, BatchBuilder};
use crate::fault::Fault;
use crate::term::{Dictionary, Term};
use crate::time::Time;
use builder::Context;
pub(crate) use decode::{decode_text, encoding};
pub(crate) use format::Format;
pub(crate) use keyed::{Keyed, KeyedRow, Reach};
pub(crate) use messages::{Joiner, Message, MessageReader};
pub(crate) use options::{BadSetting, ReadOptions, ReadSettings};
pub(crate) use pause::{Pipe, grace_after, pause};
pub(crate) use preview::{PredicateCount, Preview, PreviewTriple};
pub(crate) use reader::Reader;

/// The stack that a thread needs to read any input: the JSON-LD parser recurses, with large frames.
pub(crate) const STACK_SIZE: usize = 8 << 20;

/// Numbers that keep one input's blank nodes apart from all others'. Static data has no stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub stream: Option<u64>,
    pub document: u64,
}

/// What a reader has to say besides its triples. The caller may take the lists as it goes.
#[derive(Default)]
pub(crate) struct Notes {
    /// How many lines, records or statements were bad.
    pub skipped: u64,
    /// Which of those the format has.
    pub piece: &'static str,
    /// The first of them.
    pub faults: Vec<Fault>,
    pub warnings: Vec<String>,
    /// Whether the triples are numbered, for want of times; see [`ReadOptions::number_from`].
    pub is_numbered: bool,
    /// Whether the input is in the native format, and starts with a row of RDF Patch.
    pub is_patch: bool,
    /// What the first time was: `date`, or the symbol of the unit that it counted.
    time_unit: Option<&'static str>,
    table: Option<preview::Table>,
}

/// One format's way through an input.
trait Parser {
    /// The next batch, which may be empty, or `None` at the end. Bad input goes to [`Context::reject`].
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch>;

    /// The memory of what it has read and not yet given out.
    fn held_bytes(&self) -> usize {
        0
    }
}

/// Static data by graph, where `None` is the default graph. That one always comes first, even if empty.
pub(crate) type Dataset = Vec<(Option<Term>, Vec<Batch>)>;

/// Reads static data, in which a graph's name says where a triple goes, and not when it happened.
pub(crate) fn read_dataset(
    source: impl Read,
    options: &ReadOptions,
    origin: Origin,
    dictionary: &Dictionary,
) -> Result<(Dataset, Notes), Fault> {
    let options = ReadOptions { resolves_keys: true, sort: false, ..options.clone() };
    let mut reader = Reader::new(source, &options, Origin { stream: None, ..origin }, dictionary)?;
    let mut dataset = vec![(None, reader.read_all()?)];
    let context = reader.into_context();
    // A stable sort keeps each graph's insertions and deletions in their order.
    let mut quads = context.quads;
    quads.sort_by(|a, b| a.graph.as_bytes().cmp(b.graph.as_bytes()));
    for quads in quads.chunk_by(|a, b| a.graph == b.graph) {
        let mut batch = BatchBuilder::default();
        for quad in quads {
            batch.push(Time::NONE, quad.op, &quad.triple);
        }
        dataset.push((Some(quads[0].graph.clone()), vec![batch.finish()]));
    }
    Ok((dataset, context.notes))
}

#[cfg(test)]
mod tests;
