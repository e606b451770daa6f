//! Turtle, TriG and N-Quads, a statement at a time.

use oxrdf::{GraphName, Quad};
use oxrdfio::RdfFormat;
use oxttl::nquads::LowLevelNQuadsParser;
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{NQuadsParser, TriGParser, TurtleParser, TurtleSyntaxError};

use super::statements::{Ending, Splitter, Statement};
use super::{Fact, Numbered, Source, bad_base, base_of, bytes_of, finish_facts, syntax_fault};
use crate::fault::Fault;
use crate::input::builder::{Builder, Context};
use crate::input::decode::Text;
use crate::input::queue::Queue;
use crate::input::unread::Unread;

/// Each bad statement costs a copy of all the declarations. This many bytes of those are always allowed.
const MOST_REPEATED: usize = 256 << 20;

/// One of oxttl's parsers. They are lenient, as they otherwise refuse language tags that the grammar allows.
enum Syntax {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
    NQuads(LowLevelNQuadsParser),
}

impl Syntax {
    /// A prefix that is no IRI is left out, so that its uses are errors.
    fn new(format: RdfFormat, base: Option<&str>, mut prefixes: Vec<(&str, &str)>) -> Result<Syntax, Fault> {
        prefixes.retain(|(_, iri)| oxiri::Iri::parse(*iri).is_ok());
        let mut turtle = TurtleParser::new().lenient();
        let mut trig = TriGParser::new().lenient();
        if let Some(base) = base {
            turtle = turtle.with_base_iri(base).map_err(bad_base)?;
            trig = trig.with_base_iri(base).map_err(bad_base)?;
        }
        for (name, iri) in prefixes {
            turtle = turtle.with_prefix(name, iri).map_err(bad_base)?;
            trig = trig.with_prefix(name, iri).map_err(bad_base)?;
        }
        Ok(match format {
            RdfFormat::NQuads => Syntax::NQuads(NQuadsParser::new().lenient().low_level()),
            RdfFormat::TriG => Syntax::TriG(trig.low_level()),
            _ => Syntax::Turtle(turtle.low_level()),
        })
    }

    /// A parser between statements, with this one's base and prefixes.
    fn afresh(&self) -> Result<Syntax, Fault> {
        match self {
            Syntax::Turtle(parser) => Syntax::new(RdfFormat::Turtle, parser.base_iri(), parser.prefixes().collect()),
            Syntax::TriG(parser) => Syntax::new(RdfFormat::TriG, parser.base_iri(), parser.prefixes().collect()),
            Syntax::NQuads(_) => Syntax::new(RdfFormat::NQuads, None, Vec::new()),
        }
    }

    /// The number of prefixes, and the length of the base.
    fn declared(&self) -> (usize, usize) {
        let ((prefixes, _), base) = match self {
            Syntax::Turtle(parser) => (parser.prefixes().size_hint(), parser.base_iri()),
            Syntax::TriG(parser) => (parser.prefixes().size_hint(), parser.base_iri()),
            Syntax::NQuads(_) => return (0, 0),
        };
        (prefixes, base.map_or(0, str::len))
    }

    fn feed(&mut self, bytes: &[u8]) {
        match self {
            Syntax::Turtle(parser) => parser.extend_from_slice(bytes),
            Syntax::TriG(parser) => parser.extend_from_slice(bytes),
            Syntax::NQuads(parser) => parser.extend_from_slice(bytes),
        }
    }

    fn end(&mut self) {
        match self {
            Syntax::Turtle(parser) => parser.end(),
            Syntax::TriG(parser) => parser.end(),
            Syntax::NQuads(parser) => parser.end(),
        }
    }

    fn next(&mut self) -> Option<Result<Quad, TurtleSyntaxError>> {
        match self {
            Syntax::Turtle(parser) => Some(parser.parse_next()?.map(|triple| triple.in_graph(GraphName::DefaultGraph))),
            Syntax::TriG(parser) => parser.parse_next(),
            Syntax::NQuads(parser) => parser.parse_next(),
        }
    }
}

/// The braces that the next statement stands in.
enum Block {
    None,
    /// The text that opened them, which a fresh parser has to hear again.
    Graph(Vec<u8>),
    /// What opened them was bad, so nobody knows which graph they are.
    Skipped,
}

pub(super) struct Turtle<'a> {
    unread: Unread<'a>,
    splitter: Splitter,
    syntax: Syntax,
    /// The number of bytes that `syntax` has been fed, from which it counts an error's place.
    fed: usize,
    /// The bytes of declarations that fresh parsers have had to hear again.
    repeated: usize,
    statements: u64,
    block: Block,
    /// The facts of a named graph whose braces are still open, which a live input keeps back to be one change.
    open_graph: Vec<Fact>,
    open_graph_bytes: usize,
}

impl<'a> Turtle<'a> {
    pub fn new(text: Text<'a>, format: RdfFormat, context: &Context<'_>) -> Result<Self, Fault> {
        Ok(Turtle {
            unread: Unread::new(text),
            splitter: Splitter::new(format == RdfFormat::NQuads),
            syntax: Syntax::new(format, base_of(context), Vec::new())?,
            fed: 0,
            repeated: 0,
            statements: 0,
            block: Block::None,
            open_graph: Vec::new(),
            open_graph_bytes: 0,
        })
    }

    /// Reads the statement at the start of what is unread, or skips it.
    fn statement(&mut self, statement: &Statement, quads: &mut Vec<Numbered>, out: &mut Builder<'_, '_>) {
        self.statements += 1;
        let before = quads.len();
        let parsed = match (&self.block, statement.first_token) {
            (Block::Skipped, Some(at)) if statement.ending != Ending::ClosesGraph || at + 1 < statement.length => {
                Err((Fault::new("this is in braces whose start is bad"), at))
            }
            (Block::Skipped, _) => Ok(()),
            _ => self.parse(statement, quads, out),
        };
        match (statement.ending, &self.block) {
            (Ending::OpensGraph, Block::None) if parsed.is_ok() => {
                self.block = Block::Graph(self.unread.bytes()[..statement.length].to_vec());
            }
            (Ending::OpensGraph, _) => self.block = Block::Skipped,
            (Ending::ClosesGraph, _) => self.block = Block::None,
            (Ending::Plain, _) => {}
        }
        let Err((fault, at)) = parsed else { return };
        quads.truncate(before);
        let fault = if out.context.options.skip_errors { fault.followed_by(&self.loss(statement)) } else { fault };
        if out.context.reject(self.unread.place(fault, at))
            && let Err(fault) = self.start_afresh(out.context.read_bytes)
        {
            out.context.fail(self.unread.place(fault, at));
        }
    }

    /// Says which lines go with a statement that is skipped.
    fn loss(&self, statement: &Statement) -> String {
        let line_at = |at: usize| self.unread.start.after(&self.unread.bytes()[..at]).line;
        let first = line_at(statement.first_token.unwrap_or(0));
        match line_at(self.unread.bytes()[..statement.length].trim_ascii_end().len()) {
            last if last > first => format!("the whole statement, on lines {first} to {last}, is skipped"),
            _ => "the whole statement is skipped".into(),
        }
    }

    /// Returns a syntax error with its byte in the statement. A bad term costs only its own triple.
    fn parse(
        &mut self,
        statement: &Statement,
        quads: &mut Vec<Numbered>,
        out: &mut Builder<'_, '_>,
    ) -> Result<(), (Fault, usize)> {
        let (prefixes, base) = self.syntax.declared();
        if let Err(fault) = out.context.check_growth(self.splitter.parser_bytes(statement, prefixes, base)) {
            out.context.fail(fault);
            return Ok(());
        }
        let text = &self.unread.bytes()[..statement.unclosed.unwrap_or(statement.length)];
        let start = self.fed;
        // The parser takes a token only once it has seen what follows.
        self.syntax.feed(text);
        self.syntax.feed(b"\n");
        self.fed += text.len() + 1;
        if self.unread.has_ended && statement.length == self.unread.bytes().len() {
            self.syntax.end();
        }
        let unclosed = statement.unclosed.map(|at| (Fault::new("this string or IRI is not closed on its line"), at));
        let mut bad_terms = Vec::new();
        while let Some(parsed) = self.syntax.next().filter(|_| out.check_growth()) {
            match parsed.map(|quad| Numbered::new(quad.as_ref(), self.statements, out)) {
                Ok(Ok(quad)) => quads.push(quad),
                Ok(Err(fault)) if bad_terms.len() < 100 => bad_terms.push(fault),
                Ok(Err(fault)) => return Err((fault, statement.first_token.unwrap_or(0))),
                Err(error) => {
                    let at = (error.location().start.offset as usize).saturating_sub(start).min(text.len());
                    return Err(unclosed.filter(|_| at == text.len()).unwrap_or((syntax_fault(error.message()), at)));
                }
            }
        }
        if let Some(unclosed) = unclosed {
            return Err(unclosed);
        }
        for mut fault in bad_terms {
            // The message quotes the term, which the statement most likely has as it is.
            let quoted = fault.message().split(['>', '…']).next().filter(|quoted| quoted.starts_with('<'));
            let at = quoted.and_then(|quoted| memchr::memmem::find(text, quoted.as_bytes())).or(statement.first_token);
            if out.context.options.skip_errors {
                fault = fault.followed_by("this triple is skipped, and the rest of its statement is read");
            }
            out.context.reject(self.unread.place(fault, at.unwrap_or(0)));
        }
        Ok(())
    }

    /// Replaces the parser, after an error in the first `read_bytes` of the input.
    fn start_afresh(&mut self, read_bytes: usize) -> Result<(), Fault> {
        let (prefixes, base) = self.syntax.declared();
        let opening = if let Block::Graph(opening) = &self.block { opening.len() } else { 0 };
        self.repeated += self.splitter.parser_bytes(&Statement::default(), prefixes, base) + base + opening;
        if self.repeated > MOST_REPEATED.max(256 * read_bytes) {
            return Err(Fault::new("too many statements are bad to go on skipping them"));
        }
        self.syntax = self.syntax.afresh()?;
        self.fed = 0;
        if let Block::Graph(opening) = &self.block {
            self.syntax.feed(opening);
            self.syntax.feed(b"\n");
            self.fed = opening.len() + 1;
            while self.syntax.next().is_some() {}
        }
        Ok(())
    }
}

impl Source for Turtle<'_> {
    fn read(&mut self, facts: &mut Vec<Fact>, _: &mut Queue, context: &mut Context<'_>) -> bool {
        self.unread.fill(context);
        let mut out = context.builder();
        let mut quads = Vec::new();
        // How many of them come before the braces that are open, if any closed or none were open.
        let mut complete = None;
        while out.context.failure.is_none()
            && let Some(statement) = self.splitter.find(self.unread.bytes(), self.unread.has_ended)
        {
            let before = quads.len();
            self.statement(&statement, &mut quads, &mut out);
            self.unread.consume(statement.length);
            if out.context.failure.is_some() {
                quads.truncate(before);
            } else if !matches!(self.block, Block::Graph(_)) || quads.last().is_some_and(|last| last.graph.is_none()) {
                complete = Some(quads.len());
            }
        }
        self.unread.check_size("a statement", out.context);
        if self.unread.has_ended && out.context.failure.is_none() {
            self.syntax.end();
            if let Some(Err(error)) = self.syntax.next() {
                out.context.reject(self.unread.place(syntax_fault(error.message()), 0));
            }
        }
        if !out.context.options.live || (self.unread.has_ended && out.context.failure.is_none()) {
            complete = Some(quads.len());
        }
        let held = self.open_graph.len();
        finish_facts(quads, out, &mut self.open_graph);
        if let Some(complete) = complete {
            facts.extend(self.open_graph.drain(..held + complete));
            self.open_graph_bytes = bytes_of(self.open_graph.iter().map(|fact| &fact.triple));
        } else {
            self.open_graph_bytes += bytes_of(self.open_graph[held..].iter().map(|fact| &fact.triple));
        }
        !self.unread.has_ended
    }

    fn held_bytes(&self) -> usize {
        self.open_graph_bytes
    }
}
