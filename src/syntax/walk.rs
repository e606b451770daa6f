//! One pass over the parse, in the order of the text: reads what is ours, and rewrites the rest.

use std::ops::Range;

use oxiri::Iri;
use pest::iterators::Pairs;
use spargebra::SparqlParser;

use super::rewrite::Rewrite;
use super::{
    DEFAULT_STREAM, Extent, Header, IN_WINDOW, Pair, Query, RESERVED, Report, Rule, TIMESTAMP, WHOLE_PATH,
    WINDOW_NUMBER, Window, at, checks, child, errors, windows,
};
use crate::fault::{Fault, brief};
use crate::term::Prefixes;
use crate::time::TimeUnit;

pub(super) struct Walk<'a> {
    text: &'a str,
    unit: TimeUnit,
    parser: SparqlParser,
    base: Option<Iri<String>>,
    prefixes: Prefixes,
    header: Header,
    /// The header's `REGISTER STREAM`, until a `CONSTRUCT` answers it.
    awaits_construct: Option<Fault>,
    implicit_fault: Option<Fault>,
    windows: Vec<Window>,
    /// The windows that join the default graph only if the query has no `WINDOW` block.
    named_windows: Vec<usize>,
    has_window_block: bool,
    rewrite: Rewrite,
    /// Everything that starts before this offset has been dealt with.
    done: usize,
}

fn range(pair: &Pair<'_>) -> Range<usize> {
    pair.as_span().start()..pair.as_span().end()
}

fn part<'a>(pair: &Pair<'a>, rule: Rule) -> Pair<'a> {
    child(pair, rule).expect("the grammar requires this part")
}

fn first<'a>(pair: &Pair<'a>) -> Pair<'a> {
    pair.clone().into_inner().next().expect("the grammar requires a part")
}

impl<'a> Walk<'a> {
    pub fn new(text: &'a str, base: Option<&str>, unit: TimeUnit) -> Result<Self, Fault> {
        let invalid = |cause| Fault::new(format!("the base IRI is invalid: {cause}"));
        Ok(Walk {
            text,
            unit,
            parser: base
                .map_or(Ok(SparqlParser::new()), |base| SparqlParser::new().with_base_iri(base))
                .map_err(invalid)?,
            base: base.map(|base| Iri::parse(base.to_owned())).transpose().map_err(invalid)?,
            prefixes: Prefixes::default(),
            header: Header::default(),
            awaits_construct: None,
            implicit_fault: None,
            windows: Vec::new(),
            named_windows: Vec::new(),
            has_window_block: false,
            rewrite: Rewrite::default(),
            done: 0,
        })
    }

    pub fn run(mut self, pairs: Pairs<'a, Rule>) -> Result<Query, Fault> {
        for pair in pairs.flatten() {
            if pair.as_span().start() >= self.done {
                self.visit(&pair)?;
            }
        }
        if let Some(fault) = self.awaits_construct {
            return Err(fault);
        }
        for &index in &self.named_windows {
            self.windows[index].in_default_graph = !self.has_window_block;
        }
        if self.windows.is_empty() {
            let stream = Some(DEFAULT_STREAM.to_owned());
            self.windows.push(Window {
                name: None,
                stream,
                extent: Extent::All,
                in_default_graph: true,
                is_named_graph: false,
            });
        }
        let rewritten = self.rewrite.apply(self.text);
        let parse = |text: &str| self.parser.clone().parse_query(text).map_err(|error| error.to_string());
        let explain = |message: String| {
            errors::from_spargebra(self.text, &self.rewrite, &rewritten, &message, |text| parse(text).err())
        };
        let sparql = parse(&rewritten).map_err(explain)?;
        let Walk { header, windows, prefixes, implicit_fault, .. } = self;
        Ok(Query { text: self.text.to_owned(), header, windows, sparql, prefixes, implicit_fault })
    }

    fn visit(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        match pair.as_rule() {
            Rule::base_decl => self.base = Iri::parse(self.iri(&part(pair, Rule::iri_ref))?).ok(),
            Rule::prefix_decl => {
                let prefix = part(pair, Rule::prefix).as_str().trim_end_matches(':').to_owned();
                self.prefixes.0.push((prefix, self.iri(&part(pair, Rule::iri_ref))?));
            }
            Rule::header => self.header(pair)?,
            Rule::report => {
                self.report(pair)?;
                self.cut(range(pair), " ");
            }
            Rule::CONSTRUCT => self.awaits_construct = None,
            Rule::from_stream | Rule::from_window => self.declaration(pair)?,
            Rule::window_block | Rule::stream_block => self.block(pair)?,
            Rule::iri => drop(self.iri(&first(pair))?),
            Rule::boolean => self.rewrite.replace(range(pair), pair.as_str().to_ascii_lowercase()),
            // spargebra would read the sign in `?x :p +1` as part of the path.
            Rule::object if pair.as_str().starts_with('+') => {
                let number = first(&first(pair));
                let digits = number.as_str();
                let kind = if digits.contains(['e', 'E']) {
                    "double"
                } else if digits.contains('.') {
                    "decimal"
                } else {
                    "integer"
                };
                self.rewrite
                    .replace(range(&number), format!("\"{digits}\"^^<http://www.w3.org/2001/XMLSchema#{kind}>"));
            }
            Rule::verb => self.verb(pair),
            Rule::call => self.call(pair)?,
            // spargebra drops the new name in `GROUP BY (?x AS ?y)`.
            Rule::alias => {
                let variable = part(pair, Rule::variable);
                self.rewrite.replace(range(&variable), format!("COALESCE({})", variable.as_str()));
            }
            Rule::DESCRIBE | Rule::SERVICE | Rule::LATERAL => {
                let help = match pair.as_rule() {
                    Rule::DESCRIBE => "use CONSTRUCT",
                    Rule::SERVICE => "nothing is ever fetched: load the data as a static graph",
                    _ => "it is not part of SPARQL 1.1",
                };
                return Err(at(Fault::new(format!("{:?} is not supported", pair.as_rule())).help(help), pair));
            }
            _ => {}
        }
        Ok(())
    }

    fn cut(&mut self, range: Range<usize>, replacement: impl Into<String>) {
        self.done = range.end;
        self.rewrite.replace(range, replacement);
    }

    fn header(&mut self, header: &Pair<'a>) -> Result<(), Fault> {
        let (mut paths_chosen, mut windows_chosen) = (false, false);
        for part in header.clone().into_inner() {
            match part.as_rule() {
                Rule::STREAM => {
                    let fault = Fault::new("REGISTER STREAM needs a CONSTRUCT query, as a stream is made of triples");
                    self.header.feeds_stream = true;
                    self.awaits_construct = Some(at(fault.help("use REGISTER QUERY for a SELECT or an ASK"), &part));
                }
                Rule::report => self.report(&part)?,
                Rule::name => self.header.name = Some(self.name(&part)?),
                Rule::word => self.header.name = Some(part.as_str().to_owned()),
                Rule::every => {
                    self.header.every = Some(windows::duration(&self::part(&part, Rule::duration), self.unit)?);
                }
                Rule::option => {
                    let choice = first(&part).as_rule();
                    let chosen =
                        if child(&part, Rule::PATHS).is_some() { &mut paths_chosen } else { &mut windows_chosen };
                    if std::mem::replace(chosen, true) {
                        return Err(at(Fault::new("this option repeats or contradicts an earlier one"), &part));
                    }
                    self.header.simple_paths |= matches!(choice, Rule::SIMPLE | Rule::ACYCLIC);
                    if choice == Rule::IMPLICIT {
                        let fault =
                            Fault::new("IMPLICIT WINDOWS can't be used with aggregates, negation, OPTIONAL or LIMIT");
                        let help = "expiry adds rows to such a query as well as removing them: use EXPLICIT WINDOWS";
                        self.header.implicit_windows = true;
                        self.implicit_fault = Some(at(fault.help(help), &part));
                    }
                }
                _ => {}
            }
        }
        self.cut(range(header), " ");
        Ok(())
    }

    fn report(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        let report: Report = pair.as_str().parse().expect("the grammar has only known reports");
        match std::mem::replace(&mut self.header.report, report) {
            earlier if earlier == Report::Changes || earlier == report => Ok(()),
            earlier => {
                Err(at(Fault::new(format!("{} contradicts {}", pair.as_str(), earlier.name().to_uppercase())), pair))
            }
        }
    }

    /// The unnamed window on the stream that `pair` gives.
    fn window(&self, pair: &Pair<'a>, in_default_graph: bool) -> Result<Window, Fault> {
        let stream = child(&part(pair, Rule::stream), Rule::name).map(|name| self.name(&name)).transpose()?;
        Ok(Window {
            name: None,
            stream,
            extent: windows::extent(pair, self.unit)?,
            in_default_graph,
            is_named_graph: false,
        })
    }

    fn declaration(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        let mut window = self.window(pair, true)?;
        let named = child(pair, Rule::NAMED).is_some();
        if let Some(name) = child(pair, Rule::name) {
            window.name = Some(self.name(&name)?);
            self.named_windows.extend(named.then_some(self.windows.len()));
        } else if named {
            (window.name, window.is_named_graph) = (window.stream.clone(), true);
        }
        self.windows.push(window);
        self.cut(range(pair), " ");
        Ok(())
    }

    fn block(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        let numbered = |index: usize| format!("<{WINDOW_NUMBER}{index}>");
        let name = if pair.as_rule() == Rule::stream_block {
            let window = self.window(pair, false)?;
            numbered(self.windows.iter().position(|known| *known == window).unwrap_or_else(|| {
                self.windows.push(window);
                self.windows.len() - 1
            }))
        } else {
            self.has_window_block = true;
            let written = child(pair, Rule::name).unwrap_or_else(|| part(pair, Rule::variable));
            let name = (written.as_rule() == Rule::name).then(|| self.name(&written)).transpose()?;
            let found =
                self.windows.iter().position(|known| known.name.is_some() && (name.is_none() || known.name == name));
            let index = found.ok_or_else(|| {
                let fault = Fault::new(format!("no window `{}` is declared", brief(written.as_str())));
                at(fault.help("declare it with FROM NAMED WINDOW name ON stream [RANGE ...]"), &written)
            })?;
            if name.is_some() { numbered(index) } else { written.as_str().to_owned() }
        };
        let group = range(&part(pair, Rule::group));
        self.cut(pair.as_span().start()..group.start, format!(" GRAPH {name} {{ SERVICE <{IN_WINDOW}> "));
        self.rewrite.insert(group.end, "}");
        Ok(())
    }

    fn verb(&mut self, verb: &Pair<'a>) {
        let Some(path) = child(verb, Rule::path) else { return };
        if path.clone().into_inner().len() > 1 || first(&path).into_inner().len() > 1 {
            // A rule's span may take in the space and comments after it; a token's never does.
            let end = path.clone().into_inner().flatten().last().map_or(0, |token| token.as_span().end());
            self.rewrite.insert(path.as_span().start(), " (");
            self.rewrite.insert(end, format!(")|<{WHOLE_PATH}{}> ", path.as_span().start()));
        }
    }

    fn call(&mut self, call: &Pair<'a>) -> Result<(), Fault> {
        let name = first(call);
        match name.as_rule() {
            Rule::iri => checks::call(call, &name, Some(&self.iri(&first(&name))?)),
            Rule::function => {
                // spargebra allows no space before the bracket of some functions.
                let head = name.as_span().start()..part(call, Rule::open).as_span().start();
                let is_timestamp = name.as_str().eq_ignore_ascii_case("timestamp");
                self.rewrite
                    .replace(head, if is_timestamp { format!("<{TIMESTAMP}>") } else { name.as_str().to_owned() });
                checks::call(call, &name, None)
            }
            _ => Ok(()),
        }
    }

    /// The name of a query, stream or window, which unlike other IRIs may stay relative.
    fn name(&self, name: &Pair<'a>) -> Result<String, Fault> {
        let token = first(name);
        let relative = match (token.as_rule(), token.as_str()) {
            (Rule::iri_ref, text) if self.base.is_none() => Some(text[1..text.len() - 1].to_owned()),
            (_, text) if self.prefixes.get("").is_none() => text.strip_prefix(':').map(|local| local.replace('\\', "")),
            _ => None,
        };
        match relative {
            Some(name) if name.is_empty() || oxiri::IriRef::parse(name.as_str()).is_err() => {
                Err(at(Fault::new(format!("`{}` is not a valid name", brief(token.as_str()))), &token))
            }
            Some(name) => Ok(name),
            None => self.iri(&token),
        }
    }

    /// The absolute IRI that an `iri_ref` or a `prefixed_name` stands for.
    fn iri(&self, token: &Pair<'a>) -> Result<String, Fault> {
        let text = token.as_str();
        let written = if token.as_rule() == Rule::iri_ref {
            unescape_iri(&text[1..text.len() - 1])
        } else {
            let (prefix, local) = text.split_once(':').expect("a prefixed name has a colon");
            let namespace = self.prefixes.get(prefix).ok_or_else(|| {
                let fault = Fault::new(format!("the prefix `{}:` is not declared", brief(prefix)));
                at(fault.help(format!("add PREFIX {}: <...> at the top of the query", brief(prefix))), token)
            })?;
            format!("{namespace}{}", local.replace('\\', ""))
        };
        let resolved = self.base.as_ref().map_or_else(|| Iri::parse(written.clone()), |base| base.resolve(&written));
        let fault = match resolved {
            Ok(iri) if !iri.starts_with(RESERVED) => return Ok(iri.into_inner()),
            Ok(_) => Fault::new(format!("IRIs that start with {RESERVED} are reserved")),
            Err(_) if oxiri::IriRef::parse(written.as_str()).is_ok() => {
                Fault::new(format!("`{}` is a relative IRI", brief(text))).help("write it in full, or declare a BASE")
            }
            Err(cause) => Fault::new(format!("`{}` is not a valid IRI: {cause}", brief(text))),
        };
        Err(at(fault, token))
    }
}

/// Resolves `\uXXXX` and `\UXXXXXXXX`. A bad escape is left for the IRI check to refuse.
fn unescape_iri(text: &str) -> String {
    let mut pieces = text.split('\\');
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let end = if piece.starts_with('u') { 5 } else { 9 };
        let digits = piece.get(1..end).filter(|_| piece.starts_with(['u', 'U']));
        match digits.and_then(|digits| char::from_u32(u32::from_str_radix(digits, 16).ok()?)) {
            Some(character) => result.extend([character].into_iter().chain(piece[end..].chars())),
            None => result.extend(["\\", piece]),
        }
    }
    result
}
