//! Builds a [`Query`] from the parse, in the order of the text, and refuses what the grammar can't.
//!
//! There is a file for each part of the language. Each adds methods to [`Reader`], which holds what earlier parts of
//! the text have declared.

mod clock;
mod edges;
mod expressions;
mod header;
mod one_off;
mod paths;
mod patterns;
mod select;
mod terms;
mod triples;
mod windows;

use hashbrown::{HashMap, HashSet};
use oxiri::Iri;

use super::{Aggregate, Edge, Form, Header, OneOff, Pair, Pattern, Query, Rule, Triple, Variable, Window, at, child};
use crate::fault::Fault;
use crate::term::{Prefixes, Term};
use crate::time::{Time, TimeUnit};

#[derive(Default)]
struct Reader<'a> {
    text: &'a str,
    unit: TimeUnit,
    /// The value of `NOW()`, in a query that is answered once.
    now: Option<Time>,
    base: Option<Iri<String>>,
    prefixes: Prefixes,
    header: Header,
    implicit_fault: Option<Fault>,
    windows: Vec<Window>,
    /// The windows that join the default graph only if the query has no `WINDOW` block.
    named_windows: Vec<usize>,
    has_window_block: bool,
    edges: Vec<Edge>,
    /// Each label of a blank node, with its number and that of the run of triples in which it stands.
    blank_labels: HashMap<&'a str, (usize, usize)>,
    /// The number of the current run of triples, which the specification calls a basic graph pattern.
    run: usize,
    /// The aggregates of the `SELECT` being read, each with its text. `None` where none may stand.
    aggregates: Option<Vec<(&'a str, Aggregate)>>,
    /// The constant regular expressions with their flags, and the bytes that they compile to.
    regexes: HashSet<[String; 2]>,
    regex_bytes: usize,
    /// The last number given to a blank node, a run of triples or a variable with no name.
    last_number: usize,
    warnings: Vec<Fault>,
}

pub(super) fn query(
    root: &Pair<'_>,
    base: Option<&str>,
    unit: TimeUnit,
    one_off: Option<&OneOff>,
) -> Result<Query, Fault> {
    let base = base.map(|base| Iri::parse(base.to_owned())).transpose();
    let base = base.map_err(|cause| Fault::new(format!("the base IRI is invalid: {cause}")))?;
    let now = one_off.map(|one_off| one_off.now);
    let mut reader = Reader { text: root.get_input(), unit, now, base, ..Reader::default() };
    let mut form = Form::Select;
    let mut template = Vec::new();
    let mut from = Vec::new();
    let mut from_named = Vec::new();
    for pair in parts(root) {
        match pair.as_rule() {
            Rule::base_decl => reader.base = Iri::parse(reader.iri(&part(&pair, Rule::iri_ref))?).ok(),
            Rule::prefix_decl => {
                let prefix = part(&pair, Rule::prefix).as_str().trim_end_matches(':').to_owned();
                let namespace = reader.iri(&part(&pair, Rule::iri_ref))?;
                let Prefixes(declared) = &mut reader.prefixes;
                declared.push((prefix, namespace));
            }
            Rule::header => reader.header(&pair, has(root, Rule::CONSTRUCT))?,
            Rule::report => reader.report(&pair)?,
            Rule::ASK => form = Form::Ask,
            Rule::CONSTRUCT => form = Form::Construct,
            Rule::DESCRIBE if one_off.is_some() => form = Form::Construct,
            Rule::DESCRIBE => return Err(unsupported(&pair, "use CONSTRUCT, or ask once at /sparql")),
            Rule::template => template = reader.template(&pair)?,
            Rule::from_stream | Rule::from_window => reader.declare_window(&pair)?,
            Rule::from_graph => {
                let graphs = if has(&pair, Rule::NAMED) { &mut from_named } else { &mut from };
                graphs.push(reader.iri_term(&part(&pair, Rule::iri))?);
            }
            Rule::edge => reader.edge(&pair)?,
            _ => {}
        }
    }
    reader.check_edge_order()?;
    if has(root, Rule::CONSTRUCT) && !has(root, Rule::template) {
        template = reader.pattern_as_template(root)?;
    }
    let select;
    if has(root, Rule::DESCRIBE) {
        (template, select) = reader.describe(root)?;
    } else {
        select = reader.select(root)?;
    }
    let has_windows = !reader.windows.is_empty();
    reader.finish_windows();
    let lists_graphs = !from.is_empty() || !from_named.is_empty();
    let mut query = Query {
        text: reader.text.to_owned(),
        base: reader.base,
        prefixes: reader.prefixes,
        header: reader.header,
        form,
        template,
        windows: reader.windows,
        from,
        from_named: lists_graphs.then_some(from_named),
        edges: reader.edges,
        select,
        implicit_fault: reader.implicit_fault,
        warnings: reader.warnings,
    };
    if let Some(one_off) = one_off {
        one_off::adapt(&mut query, one_off, has_windows);
    }
    Ok(query)
}

impl<'a> Reader<'a> {
    fn next_number(&mut self) -> usize {
        self.last_number += 1;
        self.last_number
    }

    /// A variable that the query can't name.
    fn hidden(&mut self, kind: &str, pair: &Pair<'a>) -> Variable {
        Variable { name: format!("#{kind}{}", self.next_number()), offset: start(pair) }
    }

    fn shown(&self, term: &Term) -> String {
        crate::fault::brief(&self.prefixes.shorten(term))
    }

    /// The triples between the braces of `pair`, as those of a `CONSTRUCT`. Its blank nodes are its own.
    fn template(&mut self, pair: &Pair<'a>) -> Result<Vec<Triple>, Fault> {
        // In a template, the name of a defined edge is an IRI like any other.
        let edges = std::mem::take(&mut self.edges);
        let labels = std::mem::take(&mut self.blank_labels);
        let mut patterns = Vec::new();
        for statement in all(pair, Rule::statement) {
            self.statement(&statement, &mut patterns)?;
        }
        self.edges = edges;
        self.blank_labels = labels;
        let triple = |pattern| match pattern {
            Pattern::Triple(triple) => Ok(triple),
            Pattern::Path { offset, .. } => Err(Fault::new("a path can't stand in the template of a CONSTRUCT")
                .help("write CONSTRUCT { triples } WHERE { pattern }, with the path in the pattern")
                .in_text(self.text, offset)),
            _ => unreachable!("a statement is made of triples and paths"),
        };
        patterns.into_iter().map(triple).collect()
    }

    /// `CONSTRUCT WHERE { triples }`.
    fn pattern_as_template(&mut self, root: &Pair<'a>) -> Result<Vec<Triple>, Fault> {
        let group = part(root, Rule::group);
        let is_plain = |rule| matches!(rule, Rule::open_brace | Rule::statement | Rule::dot | Rule::close_brace);
        let fault = Fault::new("a CONSTRUCT with no template must have WHERE, and nothing but triples after it")
            .help("write CONSTRUCT { triples } WHERE { pattern }");
        match parts(&group).find(|pair| !is_plain(pair.as_rule())) {
            Some(other) => Err(at(fault, &other)),
            None if !has(root, Rule::WHERE) => Err(at(fault, &group)),
            None => self.template(&group),
        }
    }
}

fn unsupported(keyword: &Pair<'_>, help: &str) -> Fault {
    at(Fault::new(format!("{:?} is not supported", keyword.as_rule())).help(help), keyword)
}

fn start(pair: &Pair<'_>) -> usize {
    pair.as_span().start()
}

fn parts<'a>(pair: &Pair<'a>) -> pest::iterators::Pairs<'a, Rule> {
    pair.clone().into_inner()
}

fn all<'a>(pair: &Pair<'a>, rule: Rule) -> impl Iterator<Item = Pair<'a>> + use<'a> {
    parts(pair).filter(move |part| part.as_rule() == rule)
}

fn has(pair: &Pair<'_>, rule: Rule) -> bool {
    child(pair, rule).is_some()
}

fn part<'a>(pair: &Pair<'a>, rule: Rule) -> Pair<'a> {
    child(pair, rule).expect("the grammar requires this part")
}

fn first<'a>(pair: &Pair<'a>) -> Pair<'a> {
    parts(pair).next().expect("the grammar requires a part")
}
