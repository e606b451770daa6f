//! Bytes to batches of timed insertions and deletions, in every input format.
//!
//! A line is either read or reported: with its number and the cause, and as an error unless the caller
//! asked to skip. The lines before a bad one are delivered before its error is.

mod builder;
mod columns;
mod decode;
mod documents;
mod edges;
mod format;
mod guards;
mod lines;
mod native;

use std::io::Read;
use std::str::FromStr;

use crate::batch::Batch;
use crate::fault::Fault;
use crate::limits::Size;
use crate::term::{Dictionary, Term};
use crate::time::{Millis, Time, TimeFormat};
use builder::Context;
pub(crate) use columns::ColumnSpec;
pub(crate) use decode::{decode_text, encoding};
pub(crate) use format::Format;

/// The stack that a thread needs to read any input: the JSON-LD parser recurses, with large frames.
pub(crate) const STACK_SIZE: usize = 8 << 20;
/// The most skipped lines that are kept to be listed.
const LISTED_FAULTS: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct ReadOptions {
    /// `None` looks at the first lines, to tell the native format from an edge list.
    pub format: Option<Format>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub times: TimeFormat,
    /// The stamp of triples that the input gives no time.
    pub start: Time,
    pub skip_errors: bool,
    /// Overrides the format's own scope for blank node labels.
    pub blank_scope: Option<BlankScope>,
    /// What relative IRIs resolve against, and an edge list's plain names are appended to.
    pub base: Option<String>,
    /// The base of a document, failing `base`.
    pub location: Option<String>,
    /// The base of an edge list, failing `base`.
    pub namespace: Option<String>,
    pub columns: Option<ColumnSpec>,
    /// The label of an edge list that has none.
    pub predicate: Option<String>,
    pub time_predicate: Option<String>,
    /// The input may stay open, so nothing can wait for its end.
    pub live: bool,
    pub max_line: Size,
    /// After decompression.
    pub max_bytes: Size,
    /// How far past the wall clock a time may be.
    pub max_future: Option<Millis>,
}

impl ReadOptions {
    pub const MAX_LINE: Size = Size(16 << 20);
}

impl Default for ReadOptions {
    fn default() -> Self {
        ReadOptions {
            format: Some(Format::Native),
            encoding: None,
            times: TimeFormat::default(),
            start: Time::NONE,
            skip_errors: false,
            blank_scope: None,
            base: None,
            location: None,
            namespace: None,
            columns: None,
            predicate: None,
            time_predicate: None,
            live: false,
            max_line: ReadOptions::MAX_LINE,
            max_bytes: Size::UNLIMITED,
            max_future: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BlankScope {
    Stream,
    Document,
}

impl FromStr for BlankScope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "stream" => Ok(BlankScope::Stream),
            "document" => Ok(BlankScope::Document),
            _ => Err(format!("`{text}` is not a scope of blank nodes: use stream or document")),
        }
    }
}

/// Numbers that keep one input's blank nodes apart from all others'. Static data has no stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub stream: Option<u64>,
    pub document: u64,
}

/// What a reader has to say besides its triples. The caller may take the lists as it goes.
#[derive(Default)]
pub(crate) struct Notes {
    pub skipped: u64,
    /// The first of the skipped lines.
    pub faults: Vec<Fault>,
    pub warnings: Vec<String>,
}

/// One format's way through an input.
trait Parser {
    /// The next batch, which may be empty, or `None` at the end. Bad input goes to [`Context::reject`].
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch>;
}

pub(crate) struct Reader<'a> {
    parser: Box<dyn Parser + 'a>,
    context: Context<'a>,
}

impl<'a> Reader<'a> {
    pub fn new(
        source: impl Read + 'a,
        options: &ReadOptions,
        origin: Origin,
        dictionary: &'a Dictionary,
    ) -> Result<Self, Fault> {
        let (text, format) = decode::open(source, options)?;
        let context = Context::new(options, format, origin, dictionary);
        let parser: Box<dyn Parser> = match format {
            Format::Native => Box::new(lines::Lines::new(text, native::Native::new(options.start))),
            Format::Edges => Box::new(lines::Lines::new(text, edges::Edges::new(options)?)),
            Format::Document(format) => Box::new(documents::Events::new(text, format, options)?),
        };
        Ok(Reader { parser, context })
    }

    /// The next batch that is not empty. It returns as soon as the source has given a whole line.
    pub fn next(&mut self) -> Result<Option<Batch>, Fault> {
        loop {
            if let Some(fault) = &self.context.failure {
                return Err(fault.clone());
            }
            match self.parser.next(&mut self.context) {
                Some(batch) if !batch.events.is_empty() => return Ok(Some(batch)),
                None if self.context.failure.is_none() => return Ok(None),
                _ => {}
            }
        }
    }

    pub fn read_all(&mut self) -> Result<Vec<Batch>, Fault> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }

    pub fn notes(&mut self) -> &mut Notes {
        &mut self.context.notes
    }
}

/// Static data by graph, where `None` is the default graph. That one always comes first, even if empty.
pub(crate) type Dataset = Vec<(Option<Term>, Vec<Batch>)>;

pub(crate) fn read_dataset(
    source: impl Read,
    options: &ReadOptions,
    origin: Origin,
    dictionary: &Dictionary,
) -> Result<(Dataset, Notes), Fault> {
    if let Some(Format::Document(format)) = options.format {
        let mut context = Context::new(options, Format::Document(format), origin, dictionary);
        let graphs = documents::read_graphs(decode::open(source, options)?.0, format, &mut context)?;
        return Ok((graphs, context.notes));
    }
    let mut reader = Reader::new(source, options, origin, dictionary)?;
    Ok((vec![(None, reader.read_all()?)], reader.context.notes))
}

#[cfg(test)]
mod tests;
