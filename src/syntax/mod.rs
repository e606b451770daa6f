//! Query text to a header, windows and [algebra].
//!
//! `grammar/rspql.pest` parses the text, [`read`] builds the algebra from that parse and refuses what breaks a rule,
//! and [`warnings`] looks over the result for what is allowed but unlikely to be meant.

mod algebra;
mod errors;
mod functions;
mod read;
pub(crate) mod regexp;
mod size;
mod warnings;

use std::fmt;
use std::str::FromStr;

use oxiri::Iri;
use pest::Parser;

use crate::fault::Fault;
use crate::limits::QueryLimits;
use crate::term::{Prefixes, Term};
use crate::time::{Millis, Span, Time, TimeUnit};
pub(crate) use algebra::{
    Aggregate, Edge, Expression, Operator, OrderCondition, Path, Pattern, Select, TermPattern, Triple, Variable, Within,
};
pub(crate) use functions::{AggregateFunction, Function};

#[derive(pest_derive::Parser)]
#[grammar = "grammar/rspql.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// The stream that a query reads if it names none.
pub(crate) const DEFAULT_STREAM: &str = "default";
/// Stands for the stream of a query that reads none. No stream can have this name.
pub(crate) const NO_STREAM: &str = "";

/// What a query that is answered once is read with.
pub(crate) struct OneOff {
    /// The value of `NOW()`.
    pub now: Time,
    /// The streams that it reads whole, if it names no stream and no graph.
    pub streams: Vec<String>,
    /// If either of these has a graph, they take the place of its `FROM` and `FROM NAMED`.
    pub from: Vec<Term>,
    pub from_named: Vec<Term>,
}

#[derive(Debug)]
pub(crate) struct Query {
    /// As it was parsed: see [`normalize`].
    pub text: String,
    pub base: Option<Iri<String>>,
    pub prefixes: Prefixes,
    pub header: Header,
    pub form: Form,
    /// Empty unless the form is `CONSTRUCT`.
    pub template: Vec<Triple>,
    pub windows: Vec<Window>,
    /// The static graphs of `FROM`.
    pub from: Vec<Term>,
    /// Those of `FROM NAMED`. `None` if the query lists no static graph of either kind, so that `GRAPH` sees them all.
    pub from_named: Option<Vec<Term>>,
    /// Each may use those before it.
    pub edges: Vec<Edge>,
    pub select: Select,
    /// A fault to raise if the query has what `IMPLICIT WINDOWS` can't serve, placed at that option.
    pub implicit_fault: Option<Fault>,
    /// In the order of the text.
    pub warnings: Vec<Fault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Select,
    /// The answer is one row with no columns, or none.
    Ask,
    /// The answer's columns are `subject`, `predicate` and `object`.
    Construct,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Header {
    /// A bare word or an IRI.
    pub name: Option<String>,
    pub report: Report,
    pub every: Option<Millis>,
    /// `REGISTER STREAM`: the answer's triples feed a stream of this query's name.
    pub feeds_stream: bool,
    pub path_mode: PathMode,
    pub time_order: Option<TimeOrder>,
    /// Never together with an order, or with a mode other than `Arbitrary`.
    pub sparql_duplicates: bool,
    pub implicit_windows: bool,
    pub witnesses: bool,
    /// How long a row must have held to be in the answer. It is at least 1 ms.
    pub sustained: Option<Millis>,
}

/// Which vertices a path may visit again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PathMode {
    /// Any.
    #[default]
    Arbitrary,
    /// None: `SIMPLE PATHS` or `ACYCLIC PATHS`.
    Simple,
    /// Its first, as its last: `SIMPLE CYCLES`.
    SimpleCycles,
}

/// How the times of a path's edges must go, from its subject to its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeOrder {
    /// `ORDERED PATHS`.
    NeverFalling,
    /// `STRICTLY ORDERED PATHS`.
    Rising,
}

/// What a query reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// Does `work`, which may recurse over a query within the `limits`, on a thread whose stack is large enough.
pub(crate) fn on_large_stack<T: Send>(
    limits: &QueryLimits,
    work: impl FnOnce() -> Result<T, Fault> + Send,
) -> Result<T, Fault> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(limits.stack_size()).spawn_scoped(scope, work);
        let thread =
            thread.map_err(|cause| Fault::new(format!("no thread could be started to read the query: {cause}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Parses a query. It recurses, so it needs a stack of [`QueryLimits::stack_size`].
pub(crate) fn parse(text: &str, base: Option<&str>, unit: TimeUnit, limits: &QueryLimits) -> Result<Query, Fault> {
    parse_for(text, base, unit, limits, None)
}

/// The same, for a query that may be a one-off.
pub(crate) fn parse_for(
    text: &str,
    base: Option<&str>,
    unit: TimeUnit,
    limits: &QueryLimits,
    one_off: Option<&OneOff>,
) -> Result<Query, Fault> {
    size::check_length(text, limits)?;
    let text = normalize(text);
    size::check_nesting(&text, limits)?;
    let mut pairs = Grammar::parse(Rule::query, &text).map_err(|error| errors::from_grammar(&text, &error))?;
    size::check_operators(pairs.clone(), limits)?;
    let mut query = read::query(&pairs.next().expect("a parse has a root"), base, unit, one_off)?;
    warnings::add(&mut query);
    Ok(query)
}

/// Takes off a byte-order mark, makes every line break LF, and resolves escapes such as `\u00E9` outside strings and
/// IRIs. Inside those they are left for later, so that `\u0022` ends no string.
fn normalize(text: &str) -> String {
    let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n");
    if !text.contains("\\u") && !text.contains("\\U") {
        return text;
    }
    let mut resolved = String::new();
    let mut copied = 0;
    for escape in outline(&text).filter(|token| token.as_rule() == Rule::code_point) {
        if let Some(character) = u32::from_str_radix(&escape.as_str()[2..], 16).ok().and_then(char::from_u32) {
            resolved.push_str(&text[copied..escape.as_span().start()]);
            resolved.push(character);
            copied = escape.as_span().end();
        }
    }
    resolved + &text[copied..]
}

/// The tokens of the grammar's flat pass.
fn outline(text: &str) -> impl Iterator<Item = Pair<'_>> {
    Grammar::parse(Rule::outline, text).expect("every text is a sequence of tokens").flatten()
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
