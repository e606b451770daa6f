//! Query text to a header, windows and SPARQL algebra.
//!
//! `grammar/rspql.pest` parses the whole query. What is ours is read from that parse and cut out;
//! the rest goes to spargebra, with a few marks that [`plan`](crate::plan) takes off again:
//!
//! - a written path `P` becomes `(P)|<WHOLE_PATH>`, as spargebra would otherwise split it;
//! - `WINDOW w { }` and `STREAM s [..] { }` become `GRAPH w { SERVICE <IN_WINDOW> { } }`.

mod checks;
mod errors;
pub(crate) mod regexp;
mod rewrite;
mod walk;
mod windows;

use std::fmt;
use std::str::FromStr;

use pest::Parser;
use serde::{Deserialize, Serialize};

use crate::fault::Fault;
use crate::limits::QueryLimits;
use crate::term::Prefixes;
use crate::time::{Millis, Span, TimeUnit};

#[derive(pest_derive::Parser)]
#[grammar = "grammar/rspql.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// No query may use an IRI that starts like this.
const RESERVED: &str = "urn:pathstream:reserved:";
/// Followed by the path's offset in [`Query::text`].
pub(crate) const WHOLE_PATH: &str = "urn:pathstream:reserved:path-";
const IN_WINDOW: &str = "urn:pathstream:reserved:window";
/// Followed by an index into [`Query::windows`]: stands for that window's name.
pub(crate) const WINDOW_NUMBER: &str = "urn:pathstream:reserved:window-";
pub(crate) const TIMESTAMP: &str = "http://larkc.eu/csparql/sparql/jena/ext#timestamp";
/// The stream that a query reads if it names none.
pub(crate) const DEFAULT_STREAM: &str = "default";

#[derive(Debug)]
pub(crate) struct Query {
    /// As it was parsed: with no byte-order mark, and LF for every line break.
    pub text: String,
    pub header: Header,
    pub windows: Vec<Window>,
    pub sparql: spargebra::Query,
    pub prefixes: Prefixes,
    /// A fault to raise if the query has what `IMPLICIT WINDOWS` can't serve, placed at that option.
    pub implicit_fault: Option<Fault>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Header {
    /// A bare word or an IRI.
    pub name: Option<String>,
    pub report: Report,
    pub every: Option<Millis>,
    /// `REGISTER STREAM`: the answer's triples feed a stream of this query's name.
    pub feeds_stream: bool,
    pub simple_paths: bool,
    pub implicit_windows: bool,
}

/// What a query reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Report {
    #[default]
    Changes,
    RStream,
    IStream,
    DStream,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Window {
    pub name: Option<String>,
    /// `None` reads every stream.
    pub stream: Option<String>,
    pub extent: Extent,
    pub in_default_graph: bool,
    /// `FROM NAMED STREAM`: `GRAPH ?g` ranges over it too.
    pub is_named_graph: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    All,
    Time { range: Millis, step: Option<Millis> },
    Count { range: i64, step: Option<i64> },
}

/// Parses a query. It recurses, so it needs a stack of [`QueryLimits::stack_size`].
pub(crate) fn parse(text: &str, base: Option<&str>, unit: TimeUnit, limits: &QueryLimits) -> Result<Query, Fault> {
    if text.len() > limits.max_query_size.0 {
        let size = format!("{} bytes", text.len());
        return Err(Fault::over_limit("the query", size, limits.max_query_size, "--max-query-size").too_large());
    }
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    checks::nesting(&text, limits)?;
    let pairs = Grammar::parse(Rule::query, &text).map_err(|error| errors::from_grammar(&text, &error))?;
    checks::complexity(pairs.clone(), limits)?;
    walk::Walk::new(&text, base, unit)?.run(pairs)
}

fn at(fault: Fault, pair: &Pair<'_>) -> Fault {
    fault.in_text(pair.get_input(), pair.as_span().start())
}

fn child<'a>(pair: &Pair<'a>, rule: Rule) -> Option<Pair<'a>> {
    pair.clone().into_inner().find(|inner| inner.as_rule() == rule)
}

impl Report {
    pub fn name(self) -> &'static str {
        match self {
            Report::Changes => "changes",
            Report::RStream => "rstream",
            Report::IStream => "istream",
            Report::DStream => "dstream",
        }
    }
}

impl FromStr for Report {
    type Err = String;

    fn from_str(text: &str) -> Result<Report, String> {
        [Report::Changes, Report::RStream, Report::IStream, Report::DStream]
            .into_iter()
            .find(|report| report.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| format!("`{text}` is not a kind of report: use changes, rstream, istream or dstream"))
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Extent::All => write!(f, "[ALL]"),
            Extent::Time { range, step: None } => write!(f, "[RANGE {}]", Span(range)),
            Extent::Time { range, step: Some(step) } => write!(f, "[RANGE {} STEP {}]", Span(range), Span(step)),
            Extent::Count { range, step: None } => write!(f, "[TRIPLES {range}]"),
            Extent::Count { range, step: Some(step) } => write!(f, "[TRIPLES {range} STEP {step}]"),
        }
    }
}

#[cfg(test)]
mod tests;
