//! A whole answer in SPARQL's result formats, or as N-Triples.

use std::io::{self, Write};

use oxrdf::Variable;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

use super::Table;
use super::text::write_tsv_cell;
use crate::plan::Form;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ResultFormat {
    Sparql(QueryResultsFormat),
    NTriples,
}

impl ResultFormat {
    pub fn media_type(self) -> &'static str {
        match self {
            ResultFormat::Sparql(format) => format.media_type(),
            ResultFormat::NTriples => "application/n-triples",
        }
    }
}

/// N-Triples is only for the answer of a `CONSTRUCT`.
pub(crate) fn write_results(mut out: impl Write, table: &Table, format: ResultFormat) -> io::Result<()> {
    let variables: Vec<Variable> = table.plan.variables().into_iter().map(Variable::new_unchecked).collect();
    let mut buffer = Vec::new();
    match format {
        ResultFormat::Sparql(format) if table.plan.form == Form::Ask => {
            QueryResultsSerializer::from_format(format).serialize_boolean_to_writer(&mut out, table.total > 0)?;
            writeln!(out)?;
        }
        ResultFormat::NTriples => {
            for part in table.rows().parts(1024) {
                part.for_each(|cells| {
                    cells.iter().filter_map(|cell| cell.term()).for_each(|term| drop(write!(buffer, "{term} ")));
                    buffer.extend_from_slice(b".\n");
                });
                out.write_all(&std::mem::take(&mut buffer))?;
            }
        }
        // The same cells as the `tsv` of changes, without making an RDF term of each.
        ResultFormat::Sparql(QueryResultsFormat::Tsv) => {
            writeln!(out, "{}", variables.iter().map(Variable::to_string).collect::<Vec<_>>().join("\t"))?;
            for part in table.rows().parts(1024) {
                part.for_each(|cells| {
                    let start = buffer.len();
                    cells.iter().for_each(|&cell| write_tsv_cell(&mut buffer, cell));
                    buffer.push(b'\n');
                    buffer.drain(start..start + cells.len().min(1));
                });
                out.write_all(&std::mem::take(&mut buffer))?;
            }
        }
        ResultFormat::Sparql(format) => {
            let mut writer = QueryResultsSerializer::from_format(format)
                .serialize_solutions_to_writer(&mut out, variables.clone())?;
            let mut result = Ok(());
            table.rows().for_each(|cells| {
                let bound: Vec<_> = variables
                    .iter()
                    .zip(cells)
                    .filter_map(|(variable, cell)| Some((variable, cell.term()?.to_rdf())))
                    .collect();
                if result.is_ok() {
                    result = writer.serialize(bound.iter().map(|(variable, term)| (*variable, term)));
                }
            });
            result?;
            writer.finish()?;
            if format != QueryResultsFormat::Csv {
                writeln!(out)?;
            }
        }
    }
    out.flush()
}
