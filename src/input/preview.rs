//! How an input would be read, without applying any of it: `pathstream inspect`, and `?dry-run=true`.

use std::io::Read;

use hashbrown::HashMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Notes, Origin, ReadOptions, Reader};
use crate::batch::{Batch, Op};
use crate::fault::Fault;
use crate::term::{Dictionary, Term};
use crate::time::Time;

const FIRST_TRIPLES: usize = 20;
/// How many different predicates are counted, and how many of those are listed.
const COUNTED_PREDICATES: usize = 10_000;
const LISTED_PREDICATES: usize = 100;

/// What a table's sample showed.
pub(super) struct Table {
    pub delimiter: Option<u8>,
    pub header_line: Option<u64>,
    pub columns: Vec<Column>,
}

/// A column of a table, or a field of JSON.
#[derive(Serialize, ToSchema)]
#[schema(as = PreviewColumn)]
pub(crate) struct Column {
    pub name: String,
    /// `source`, `label`, `target`, `time` or `key`, if it is one of those.
    pub role: Option<&'static str>,
    /// What its first values are read as: `iri`, or datatypes such as `decimal`. Empty if it is not read.
    pub types: Vec<&'static str>,
    /// Its first values, as they are written.
    pub examples: Vec<String>,
}

/// How often a predicate is used.
#[derive(Serialize, ToSchema)]
pub(crate) struct PredicateCount {
    pub iri: String,
    pub triples: u64,
}

/// A triple, with its terms as in N-Triples.
#[derive(Serialize, ToSchema)]
pub(crate) struct PreviewTriple {
    /// In milliseconds since 1970.
    pub time: Option<i64>,
    pub deleted: bool,
    #[schema(value_type = String)]
    #[serde(serialize_with = "as_text")]
    pub subject: Term,
    #[schema(value_type = String)]
    #[serde(serialize_with = "as_text")]
    pub predicate: Term,
    #[schema(value_type = String)]
    #[serde(serialize_with = "as_text")]
    pub object: Term,
}

fn as_text<S: serde::Serializer>(term: &Term, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(term.as_str())
}

/// How an input is read. If it has an error, this is about the part before that.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct Preview {
    /// As `input-format` names it.
    pub format: Option<&'static str>,
    /// Of a table: `edges`, `records` or `map`.
    pub read_as: Option<&'static str>,
    /// Of delimited text. A space means any run of blanks.
    pub delimiter: Option<String>,
    pub header_line: Option<u64>,
    pub columns: Vec<Column>,
    /// `date`, or the unit that the times count; null if there are none.
    pub time_unit: Option<&'static str>,
    /// The span of the times, in milliseconds since 1970.
    pub earliest: Option<i64>,
    pub latest: Option<i64>,
    /// Insertions and deletions, how many of them are deletions, and how many come after a later time.
    pub triples: u64,
    pub deletions: u64,
    pub out_of_order: u64,
    /// The hundred most used, from the top.
    pub predicates: Vec<PredicateCount>,
    /// The first twenty triples.
    pub first: Vec<PreviewTriple>,
}

impl Preview {
    /// Reads all of `source`. Returns the error that ended it early too, if any.
    pub fn of(source: impl Read, options: &ReadOptions, origin: Origin) -> (Preview, Notes, Option<Fault>) {
        let dictionary = Dictionary::default();
        let options = ReadOptions { resolves_keys: false, ..options.clone() };
        let mut reader = match Reader::new(source, &options, origin, &dictionary) {
            Ok(reader) => reader,
            Err(fault) => return (Preview::default(), Notes::default(), Some(fault)),
        };
        let format = reader.format();
        let mut preview = Preview {
            format: Some(format.name()),
            read_as: format.is_table().then(|| options.way.name()),
            ..Preview::default()
        };
        let mut counts = HashMap::new();
        let failure = loop {
            match reader.next() {
                Ok(Some(batch)) => preview.add(&batch, &mut counts),
                Ok(None) => break None,
                Err(fault) => break Some(fault),
            }
        };
        let mut context = reader.into_context();
        for quad in &context.quads {
            preview.add(&Batch::untimed(quad.op, [&quad.triple]), &mut counts);
        }
        if let Some(Table { delimiter, header_line, columns }) = context.notes.table.take() {
            preview.delimiter = delimiter.map(|delimiter| char::from(delimiter).to_string());
            preview.header_line = header_line;
            preview.columns = columns;
        }
        preview.time_unit = context.notes.time_unit;
        let counts =
            counts.into_iter().map(|(term, triples)| PredicateCount { iri: term.lexical().into_owned(), triples });
        preview.predicates = counts.collect();
        preview.predicates.sort_by(|a, b| b.triples.cmp(&a.triples).then_with(|| a.iri.cmp(&b.iri)));
        preview.predicates.truncate(LISTED_PREDICATES);
        (preview, context.notes, failure)
    }

    fn add(&mut self, batch: &Batch, counts: &mut HashMap<Term, u64>) {
        let mut uses = vec![0; batch.terms.len()];
        for event in batch.events.iter().filter(|event| event.op != Op::Tick) {
            self.triples += 1;
            self.deletions += u64::from(event.op == Op::Delete);
            uses[event.triple[1] as usize] += 1;
            if event.time != Time::NONE {
                let time = event.time.0;
                self.out_of_order += u64::from(self.latest.is_some_and(|latest| time < latest));
                self.earliest = Some(self.earliest.map_or(time, |earliest| earliest.min(time)));
                self.latest = self.latest.max(Some(time));
            }
            if self.first.len() < FIRST_TRIPLES {
                let [subject, predicate, object] = batch.triple(event);
                let deleted = event.op == Op::Delete;
                self.first.push(PreviewTriple { time: event.time.get(), deleted, subject, predicate, object });
            }
        }
        for (term, uses) in batch.terms.iter().zip(uses).filter(|(_, uses)| *uses > 0) {
            if counts.len() < COUNTED_PREDICATES || counts.contains_key(term) {
                *counts.entry(term.clone()).or_default() += uses;
            }
        }
    }
}
