//! Turtle, TriG, N-Quads, JSON-LD and RDF/XML, by way of Oxigraph's parsers.
//!
//! A [`Source`] turns text into *facts*: triples with their graph and their place. [`Events`] gives the facts their
//! times. A document has no order, so its events are sorted by time, unless it is live and can't wait for its end.

mod guards;
mod statements;
mod timing;
mod turtle;
mod whole;

use oxrdf::{GraphNameRef, QuadRef, TermRef};
use oxrdfio::RdfFormat;

use super::Parser;
use super::builder::{Builder, Context, StaticQuad};
use super::decode::{Text, not_utf8};
use super::native::is_plain;
use super::queue::Queue;
use crate::batch::{Batch, Op, Triple};
use crate::fault::{Fault, brief};
use crate::term::{Term, is_language_tag};
use crate::time::Time;
pub(super) use guards::{JSON_NESTING, too_deep};
use timing::Timing;

/// A live input that never pauses is timed this many facts at a time.
const GROUP: usize = 1 << 14;

struct Fact {
    triple: Triple,
    graph: Option<Term>,
    /// The number of its statement, or of its document where an input has several.
    statement: u64,
}

trait Source {
    /// Appends the facts of some more text. Returns whether there may be more.
    fn read(&mut self, facts: &mut Vec<Fact>, queue: &mut Queue, context: &mut Context<'_>) -> bool;

    /// The memory of the facts that it keeps back.
    fn held_bytes(&self) -> usize {
        0
    }
}

/// A quad whose terms are numbers in the batch at hand.
struct Numbered {
    triple: [u32; 3],
    graph: Option<u32>,
    statement: u64,
}

impl Numbered {
    /// The parsers may be lenient, for the sake of language tags, so every new term is checked here.
    fn new(quad: QuadRef<'_>, statement: u64, out: &mut Builder<'_, '_>) -> Result<Numbered, Fault> {
        let mut number = |term: TermRef<'_>| {
            let is_bad_label = matches!(term, TermRef::BlankNode(_)) && check(term).is_err();
            let number =
                if is_bad_label { None } else { out.term_if(term, |text| is_plain(text) || check(term).is_ok()) };
            number.ok_or_else(|| Fault::new(check(term).err().unwrap_or_default()))
        };
        let triple = [number(quad.subject.into())?, number(quad.predicate.into())?, number(quad.object)?];
        let graph = match quad.graph_name {
            GraphNameRef::NamedNode(name) => Some(number(name.into())?),
            GraphNameRef::BlankNode(name) => Some(number(name.into())?),
            GraphNameRef::DefaultGraph => None,
        };
        out.context.made_bytes += size_of::<Fact>();
        Ok(Numbered { triple, graph, statement })
    }
}

fn check(term: TermRef<'_>) -> Result<(), String> {
    let check_iri = |iri: &str| match oxiri::Iri::parse(iri) {
        Ok(_) => Ok(()),
        Err(cause) => Err(format!("<{}> is not a valid IRI: {cause}", brief(iri))),
    };
    match term {
        TermRef::NamedNode(node) => check_iri(node.as_str()),
        TermRef::BlankNode(node) => match oxrdf::BlankNodeRef::new(node.as_str()) {
            Ok(_) => Ok(()),
            Err(_) => Err(format!("`{}` is not a valid label of a blank node", brief(node.as_str()))),
        },
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) if is_language_tag(tag.as_bytes()) && tag == tag.to_ascii_lowercase() => Ok(()),
            Some(tag) => Err(format!("`{}` is not a valid language tag", brief(tag))),
            None if literal.datatype() == oxrdf::vocab::rdf::LANG_STRING => {
                Err("a literal of the type rdf:langString needs a language tag".into())
            }
            None => check_iri(literal.datatype().as_str()),
        },
    }
}

/// Ends the batch in which `quads` were numbered, and appends them to `facts`.
fn finish_facts(quads: Vec<Numbered>, out: Builder<'_, '_>, facts: &mut Vec<Fact>) {
    let terms = out.finish().terms;
    let term = |number: u32| terms[number as usize].clone();
    for Numbered { triple, graph, statement } in quads {
        facts.push(Fact { triple: triple.map(term), graph: graph.map(term), statement });
    }
}

fn bytes_of<'f>(triples: impl Iterator<Item = &'f Triple>) -> usize {
    triples.map(|triple| size_of::<Fact>() + triple.iter().map(|term| term.as_bytes().len()).sum::<usize>()).sum()
}

/// A parser's own message as a fault, without a place.
fn syntax_fault(message: &str) -> Fault {
    if message.contains("UTF-8") {
        not_utf8()
    } else if message.contains("LoadDocumentCallback") {
        Fault::new("the JSON-LD names a remote context, and nothing is ever fetched")
            .help("put the context in the document")
    } else {
        Fault::new(message.chars().take(300).collect::<String>())
    }
}

fn base_of<'c>(context: &'c Context<'_>) -> Option<&'c str> {
    context.options.base.as_deref().or(context.options.location.as_deref())
}

fn bad_base(cause: oxiri::IriParseError) -> Fault {
    Fault::new(format!("the base is not an IRI: {cause}"))
}

/// The lines of the native format, for `--time-predicate`. Those with a time of their own need no other.
struct NativeLines<P> {
    lines: P,
    count: u64,
    has_warned: bool,
}

impl<P: Parser> Source for NativeLines<P> {
    fn read(&mut self, facts: &mut Vec<Fact>, queue: &mut Queue, context: &mut Context<'_>) -> bool {
        let Some(batch) = self.lines.next(context) else { return false };
        let is_plain_insertions = batch.events.iter().all(|event| event.op == Op::Insert);
        let has_untimed = batch.events.iter().any(|event| event.time == Time::NONE);
        if !is_plain_insertions && has_untimed && !std::mem::replace(&mut self.has_warned, true) {
            context.warn("--time-predicate (?time-predicate=) doesn't apply to deletions and transactions; use #@time");
        }
        for event in &batch.events {
            self.count += 1;
            if is_plain_insertions && event.time == context.options.start {
                facts.push(Fact { triple: batch.triple(event), graph: None, statement: self.count });
                continue;
            }
            // What came before must stay before, as this may delete it.
            for fact in facts.drain(..) {
                queue.push(context.options.start, Op::Insert, Some(fact.triple));
            }
            queue.push(event.time, event.op, (event.op != Op::Tick).then(|| batch.triple(event)));
        }
        true
    }

    fn held_bytes(&self) -> usize {
        self.lines.held_bytes()
    }
}

pub(super) struct Events<'a> {
    /// `None` once it has ended.
    source: Option<Box<dyn Source + 'a>>,
    /// `None` if nothing can give a fact a time.
    timing: Option<Timing>,
    facts: Vec<Fact>,
    queue: Queue,
}

impl<'a> Events<'a> {
    pub fn of_document(text: Text<'a>, format: RdfFormat, context: &Context<'_>) -> Result<Self, Fault> {
        let source: Box<dyn Source> = match format {
            RdfFormat::JsonLd { .. } => Box::new(whole::JsonLd::new(text)),
            RdfFormat::RdfXml => Box::new(whole::RdfXml::new(text)),
            _ => Box::new(turtle::Turtle::new(text, format, context)?),
        };
        let has_times = format.supports_datasets() || context.options.time_predicate.is_some();
        let timing = (has_times && !context.is_static()).then(|| Timing::new(context)).transpose()?;
        Ok(Events { source: Some(source), timing, facts: Vec::new(), queue: Queue::default() })
    }

    pub fn of_lines(lines: impl Parser + 'a, context: &Context<'_>) -> Result<Self, Fault> {
        let source = Box::new(NativeLines { lines, count: 0, has_warned: false });
        Ok(Events {
            source: Some(source),
            timing: Some(Timing::new(context)?),
            facts: Vec::new(),
            queue: Queue::default(),
        })
    }

    /// Reads until there is something in the queue, or the source pauses or ends.
    fn read(&mut self, context: &mut Context<'_>) {
        let Some(source) = &mut self.source else { return };
        let is_live = context.options.live;
        let mut has_more = source.read(&mut self.facts, &mut self.queue, context);
        while has_more && self.timing.is_some() && !is_live && context.failure.is_none() {
            has_more = source.read(&mut self.facts, &mut self.queue, context);
        }
        if !has_more || context.failure.is_some() {
            self.source = None;
        }
        let Some(timing) = &mut self.timing else {
            for Fact { triple, graph, .. } in self.facts.drain(..) {
                match graph {
                    Some(graph) => context.quads.push(StaticQuad { graph, op: Op::Insert, triple }),
                    None => self.queue.push(context.options.start, Op::Insert, Some(triple)),
                }
            }
            return;
        };
        if !is_live && context.failure.is_some() {
            // Without the rest of the document, no time in it is sure.
            self.queue = Queue::default();
        } else if self.source.is_none() || context.has_paused || self.facts.len() >= GROUP {
            let may_be_cut = self.source.is_some() && !context.has_paused;
            self.facts = timing.stamp(std::mem::take(&mut self.facts), may_be_cut, &mut self.queue, context);
        }
        if self.source.is_none() && context.failure.is_none() {
            timing.finish(&mut self.queue, context);
        }
    }
}

impl Parser for Events<'_> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if self.queue.is_empty() {
            self.source.as_ref()?;
            self.read(context);
        }
        // A pause or a failure comes after all that was read before it.
        let is_last = context.has_paused || context.failure.is_some();
        Some(if is_last { self.queue.take_all() } else { self.queue.take_batch() })
    }

    fn held_bytes(&self) -> usize {
        let in_source = self.source.as_ref().map_or(0, |source| source.held_bytes());
        let in_timing = self.timing.as_ref().map_or(0, Timing::held_bytes);
        in_source + in_timing + bytes_of(self.facts.iter().map(|fact| &fact.triple))
    }
}
