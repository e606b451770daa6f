//! Events as JSON, on one line each. A row is a binding object of SPARQL's JSON results.
//!
//! Terms are copied as they stand: an IRI has nothing that JSON escapes, and N-Triples' escapes are JSON's.

use std::io::Write;

use oxrdf::vocab::xsd;

use super::rows::Cell;
use super::why_json::write_why;
use super::{Event, Rows};
use crate::plan::Plan;
use crate::term::{Parts, Term};
use crate::time::Time;
use crate::window::Cause;

pub(crate) struct JsonWriter {
    /// Each variable as a JSON string.
    variables: Vec<String>,
    has_witnesses: bool,
}

pub(super) fn write_term(out: &mut Vec<u8>, term: &Term) {
    let mut write = |pieces: &[&str]| pieces.iter().for_each(|piece| out.extend_from_slice(piece.as_bytes()));
    match term.parts() {
        Parts::Iri(iri) => write(&[r#"{"type":"uri","value":""#, iri]),
        Parts::Blank(label) => write(&[r#"{"type":"bnode","value":""#, label]),
        Parts::Literal { escaped, language, datatype } => {
            write(&[r#"{"type":"literal","value":""#, escaped]);
            match language {
                Some(language) => write(&[r#"","xml:lang":""#, language]),
                None if datatype == xsd::STRING.as_str() => {}
                None => write(&[r#"","datatype":""#, datatype]),
            }
        }
    }
    write(&[r#""}"#]);
}

impl Event<'_> {
    pub fn name(&self) -> &'static str {
        match self {
            Event::Changes { .. } => "changes",
            Event::Close { .. } => "close",
            Event::Report { .. } => "report",
            Event::Stopped { .. } => "stopped",
        }
    }
}

impl JsonWriter {
    pub fn new(plan: &Plan) -> JsonWriter {
        JsonWriter {
            variables: plan.variables().into_iter().map(|name| serde_json::Value::from(name).to_string()).collect(),
            has_witnesses: plan.header.witnesses,
        }
    }

    /// Writes an event's data, without the braces around it.
    pub fn fields(&self, out: &mut Vec<u8>, event: Event<'_>) {
        match event {
            Event::Changes { time, cause, added, removed } => {
                let cause = if cause == Cause::Expiry { "expiry" } else { "arrival" };
                let _ = write!(out, r#""time":{},"cause":"{cause}""#, time.0);
                self.rows(out, "added", added);
                self.rows(out, "removed", removed);
                if self.has_witnesses {
                    out.extend_from_slice(br#","why":["#);
                    for why in added.why() {
                        write_why(out, why);
                        out.push(b',');
                    }
                    close(out, b']');
                }
            }
            Event::Close { time } => drop(write!(out, r#""time":{}"#, time.0)),
            Event::Report { time, rows, .. } => {
                let _ = write!(out, r#""time":{}"#, time.0);
                self.rows(out, "rows", rows);
            }
            Event::Stopped { reason } => drop(write!(out, r#""reason":{}"#, serde_json::Value::from(reason))),
        }
    }

    /// Writes the data of one part of a snapshot, without the braces around it.
    pub fn snapshot(&self, out: &mut Vec<u8>, time: Time, rows: Rows<'_>, first: bool, last: bool) {
        let _ = write!(out, r#""time":{},"variables":[{}]"#, time.0, self.variables.join(","));
        self.rows(out, "rows", rows);
        let _ = write!(out, r#","first":{first},"last":{last}"#);
    }

    fn rows(&self, out: &mut Vec<u8>, field: &str, rows: Rows<'_>) {
        let _ = write!(out, r#","{field}":["#);
        rows.for_each(|cells| {
            self.row(out, cells);
            out.push(b',');
        });
        close(out, b']');
    }

    /// Writes one binding object.
    pub(super) fn row(&self, out: &mut Vec<u8>, cells: &[Cell<'_>]) {
        out.push(b'{');
        for (variable, cell) in self.variables.iter().zip(cells) {
            if let Some(term) = cell.term() {
                out.extend_from_slice(variable.as_bytes());
                out.push(b':');
                write_term(out, &term);
                out.push(b',');
            }
        }
        close(out, b'}');
    }
}

/// Ends an array or object whose members each have a comma after them.
fn close(out: &mut Vec<u8>, bracket: u8) {
    if out.last() == Some(&b',') {
        out.pop();
    }
    out.push(bracket);
}
