//! A whole answer in SPARQL's result formats, or as N-Triples.
//!
//! It is written a piece at a time and on demand, so that a server needs no thread for a client that reads slowly.

use std::io::{self, Write};

use oxrdf::vocab::xsd;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

use super::rows::Cell;
use super::text::write_tsv_cell;
use super::{JsonWriter, Table, csv, xml};
use crate::plan::Form;
use crate::term::{Parts, Term};

/// The size of a piece, unless one row is larger.
const PIECE: usize = 32 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ResultFormat {
    Sparql(QueryResultsFormat),
    /// CSV in which a string that a spreadsheet would run as a formula stays as it is.
    ExactCsv,
    /// Only for the answer of a `CONSTRUCT`.
    NTriples,
}

impl ResultFormat {
    pub fn media_type(self) -> &'static str {
        match self {
            ResultFormat::Sparql(format) => format.media_type(),
            ResultFormat::ExactCsv => QueryResultsFormat::Csv.media_type(),
            ResultFormat::NTriples => "application/n-triples",
        }
    }

    /// Checks that the format can hold every term of `table`, and says why not.
    pub fn check(self, table: &Table) -> Result<(), String> {
        let mut result = Ok(());
        if self == ResultFormat::Sparql(QueryResultsFormat::Xml) {
            table.rows().for_each(|cells| {
                if result.is_ok() {
                    result = cells.iter().filter_map(|cell| cell.term()).try_for_each(|term| xml::check(&term));
                }
            });
        }
        result
    }
}

/// Writes one table, which must have passed [`ResultFormat::check`].
pub(crate) struct ResultWriter {
    format: ResultFormat,
    variables: Vec<String>,
    json: JsonWriter,
    next_row: usize,
    is_finished: bool,
}

impl ResultWriter {
    pub fn new(table: &Table, format: ResultFormat) -> ResultWriter {
        let json = JsonWriter::new(&table.plan);
        ResultWriter { format, variables: table.plan.variables(), json, next_row: 0, is_finished: false }
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// The next piece. Call it until the writer is finished.
    pub fn piece(&mut self, table: &Table) -> Vec<u8> {
        let mut out = Vec::new();
        if table.plan.form == Form::Ask {
            let format = if let ResultFormat::Sparql(format) = self.format { format } else { QueryResultsFormat::Csv };
            let serializer = QueryResultsSerializer::from_format(format);
            serializer.serialize_boolean_to_writer(&mut out, table.total > 0).expect("writing to memory can't fail");
            out.push(b'\n');
            self.is_finished = true;
            return out;
        }
        if self.next_row == 0 {
            out.extend_from_slice(self.head().as_bytes());
        }
        let rows = table.rows();
        let part = rows.slice(self.next_row..rows.len()).first_within(usize::MAX, PIECE);
        part.for_each(|cells| {
            self.row(&mut out, cells);
            self.next_row += 1;
        });
        if self.next_row == rows.len() {
            out.extend_from_slice(self.foot().as_bytes());
            self.is_finished = true;
        }
        out
    }

    fn head(&self) -> String {
        let list = |separator: &str, write: fn(&str) -> String| {
            self.variables.iter().map(|name| write(name)).collect::<Vec<_>>().join(separator)
        };
        // A variable's name has nothing that any of these formats escapes.
        match self.format {
            ResultFormat::NTriples => String::new(),
            ResultFormat::Sparql(QueryResultsFormat::Tsv) => list("\t", |name| format!("?{name}")) + "\n",
            ResultFormat::Sparql(QueryResultsFormat::Csv) | ResultFormat::ExactCsv => list(",", str::to_owned) + "\r\n",
            ResultFormat::Sparql(QueryResultsFormat::Xml) => format!(
                r#"<?xml version="1.0"?><sparql xmlns="http://www.w3.org/2005/sparql-results#"><head>{}</head><results>"#,
                list("", |name| format!(r#"<variable name="{name}"/>"#))
            ),
            ResultFormat::Sparql(_) => {
                format!(r#"{{"head":{{"vars":[{}]}},"results":{{"bindings":["#, list(",", |name| format!("\"{name}\"")))
            }
        }
    }

    fn foot(&self) -> &'static str {
        match self.format {
            ResultFormat::Sparql(QueryResultsFormat::Xml) => "</results></sparql>\n",
            ResultFormat::Sparql(QueryResultsFormat::Json) => "]}}\n",
            _ => "",
        }
    }

    fn row(&self, out: &mut Vec<u8>, cells: &[Cell<'_>]) {
        match self.format {
            ResultFormat::NTriples => {
                for term in cells.iter().filter_map(|cell| cell.term()) {
                    out.extend_from_slice(term.as_bytes());
                    out.push(b' ');
                }
                out.extend_from_slice(b".\n");
            }
            // The same cells as the `tsv` of changes, less the tab before the first.
            ResultFormat::Sparql(QueryResultsFormat::Tsv) => {
                let start = out.len();
                for &cell in cells {
                    write_tsv_cell(out, cell);
                }
                out.drain(start..start + cells.len().min(1));
                out.push(b'\n');
            }
            ResultFormat::Sparql(QueryResultsFormat::Csv) => csv::write_row(out, cells, false),
            ResultFormat::ExactCsv => csv::write_row(out, cells, true),
            ResultFormat::Sparql(QueryResultsFormat::Xml) => {
                out.extend_from_slice(b"<result>");
                for (name, cell) in self.variables.iter().zip(cells) {
                    if let Some(term) = cell.term() {
                        write_xml_binding(out, name, &term);
                    }
                }
                out.extend_from_slice(b"</result>");
            }
            ResultFormat::Sparql(_) => {
                if self.next_row > 0 {
                    out.push(b',');
                }
                self.json.row(out, cells);
            }
        }
    }
}

fn write_xml_binding(out: &mut Vec<u8>, variable: &str, term: &Term) {
    let (element, attribute) = match term.parts() {
        Parts::Iri(_) => ("uri", String::new()),
        Parts::Blank(_) => ("bnode", String::new()),
        Parts::Literal { language: Some(language), .. } => ("literal", format!(r#" xml:lang="{language}""#)),
        Parts::Literal { datatype, .. } if datatype == xsd::STRING.as_str() => ("literal", String::new()),
        Parts::Literal { datatype, .. } => ("literal", format!(r#" datatype="{}""#, xml::Escaped(datatype))),
    };
    let text = term.lexical();
    let text = xml::Escaped(&text);
    write!(out, r#"<binding name="{variable}"><{element}{attribute}>{text}</{element}></binding>"#)
        .expect("writing to memory can't fail");
}

/// Writes all of a table that has passed [`ResultFormat::check`].
pub(crate) fn write_results(mut out: impl Write, table: &Table, format: ResultFormat) -> io::Result<()> {
    let mut writer = ResultWriter::new(table, format);
    while !writer.is_finished() {
        out.write_all(&writer.piece(table))?;
    }
    out.flush()
}
