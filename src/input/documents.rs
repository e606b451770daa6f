//! Turtle, TriG, N-Quads, JSON-LD and RDF/XML, by way of oxrdfio.
//!
//! In a stream, each named graph is an event, and the triple that gives its time is no part of the data.
//! A document has no order, so its events are sorted by time, unless it is live and can't wait for its end.

use std::collections::VecDeque;
use std::io::{Cursor, Read};

use hashbrown::HashMap;
use oxrdf::{GraphName, NamedOrBlankNode, Quad};
use oxrdfio::{RdfFormat, RdfParseError, RdfParser, ReaderQuadParser};

use super::builder::Context;
use super::decode::{Text, not_utf8, read_failure};
use super::{Dataset, Parser, ReadOptions, guards};
use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::fault::Fault;
use crate::term::{Parts, Term};
use crate::time::Time;

const GENERATED_AT: &str = "http://www.w3.org/ns/prov#generatedAtTime";
const BATCH: usize = 2048;
/// How many events' times a live input remembers.
const REMEMBERED: usize = 1 << 16;

type TermQuad = (Triple, Option<Term>);

struct Quads<'a> {
    parser: ReaderQuadParser<Text<'a>>,
    /// Whether the parser finds its feet again after an error.
    recovers: bool,
}

impl<'a> Quads<'a> {
    fn new(mut text: Text<'a>, format: RdfFormat, options: &ReadOptions) -> Result<Self, Fault> {
        let recovers = !super::Format::Document(format).is_read_whole();
        if !recovers {
            let mut bytes = Vec::new();
            text.read_to_end(&mut bytes).map_err(read_failure)?;
            let mut whole = super::decode_text(&bytes, None)?;
            if format == RdfFormat::RdfXml {
                guards::xml_entities(&whole)?;
                // The text is UTF-8 by now, whatever it declares.
                if let Some(end) = whole.find("?>").filter(|_| whole.starts_with("<?xml ")) {
                    whole.replace_range(..end + 2, "");
                }
            } else {
                guards::json_nesting(&whole)?;
            }
            text = Box::new(Cursor::new(whole));
        }
        let mut parser = RdfParser::from_format(format);
        if let Some(base) = options.base.as_ref().or(options.location.as_ref()) {
            parser =
                parser.with_base_iri(base).map_err(|cause| Fault::new(format!("the base is not an IRI: {cause}")))?;
        }
        Ok(Quads { parser: parser.for_reader(text), recovers })
    }

    /// Up to `most` quads; fewer only at the end or on a failure.
    fn read(&mut self, most: usize, context: &mut Context<'_>) -> Vec<TermQuad> {
        let mut quads: Vec<Quad> = Vec::new();
        while quads.len() < most && context.failure.is_none() {
            match self.parser.next() {
                None => break,
                Some(Ok(quad)) => quads.push(quad),
                Some(Err(RdfParseError::Io(error))) => context.failure = Some(read_failure(error)),
                Some(Err(RdfParseError::Syntax(error))) => {
                    let message = error.to_string();
                    let cause = message
                        .split_once(": ")
                        .filter(|_| message.starts_with("Parser error"))
                        .map_or(&*message, |parts| parts.1);
                    let mut fault = if cause.contains("UTF-8") {
                        not_utf8()
                    } else {
                        Fault::new(cause.chars().take(300).collect::<String>())
                    };
                    if cause.contains("LoadDocumentCallback") {
                        fault = Fault::new("the JSON-LD names a remote context, and nothing is ever fetched")
                            .help("put the context in the document");
                    }
                    if let Some(place) = error.location() {
                        fault = fault.at(place.start.line + 1, place.start.column + 1);
                    }
                    if self.recovers {
                        context.reject(fault);
                    } else {
                        context.failure = Some(fault);
                    }
                }
            }
        }
        let mut out = context.builder();
        let mut term = |term: oxrdf::TermRef<'_>| {
            let number = out.term(term);
            out.interner.term(number).clone()
        };
        let convert = |quad: Quad| {
            let graph: Option<NamedOrBlankNode> = match quad.graph_name {
                GraphName::NamedNode(name) => Some(name.into()),
                GraphName::BlankNode(name) => Some(name.into()),
                GraphName::DefaultGraph => None,
            };
            let triple =
                [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()].map(&mut term);
            (triple, graph.map(|name| term(name.as_ref().into())))
        };
        quads.into_iter().map(convert).collect()
    }

    fn read_all(&mut self, context: &mut Context<'_>) -> Vec<TermQuad> {
        std::iter::from_fn(|| Some(self.read(BATCH, context)).filter(|quads| !quads.is_empty())).flatten().collect()
    }
}

pub(super) fn read_graphs(text: Text<'_>, format: RdfFormat, context: &mut Context<'_>) -> Result<Dataset, Fault> {
    let mut graphs = HashMap::<Option<Term>, BatchBuilder>::from([(None, BatchBuilder::default())]);
    for (triple, graph) in Quads::new(text, format, &context.options)?.read_all(context) {
        graphs.entry(graph).or_default().push(Time::NONE, Op::Insert, &triple);
    }
    let mut dataset: Dataset = graphs.into_iter().map(|(name, triples)| (name, vec![triples.finish()])).collect();
    dataset.sort_by(|a, b| a.0.as_ref().map(Term::as_bytes).cmp(&b.0.as_ref().map(Term::as_bytes)));
    context.failure.take().map_or(Ok(dataset), Err)
}

pub(super) struct Events<'a> {
    quads: Quads<'a>,
    /// `None` if the format has no named graphs.
    time_predicate: Option<Term>,
    times: HashMap<Term, Time>,
    /// Live only: the graphs in `times`, oldest first, and the triples of graphs whose time is still to come.
    remembered: VecDeque<Term>,
    waiting: HashMap<Term, Vec<Triple>>,
    ready: VecDeque<(Time, Triple)>,
    ended: bool,
}

impl<'a> Events<'a> {
    pub fn new(text: Text<'a>, format: RdfFormat, options: &ReadOptions) -> Result<Self, Fault> {
        let iri = options.time_predicate.as_deref().unwrap_or(GENERATED_AT).trim_matches(['<', '>']);
        oxiri::Iri::parse(iri).map_err(|cause| Fault::new(format!("the time predicate is not an IRI: {cause}")))?;
        let (times, remembered, waiting, ready, ended) = Default::default();
        let time_predicate = format.supports_datasets().then(|| Term::iri(iri));
        Ok(Events {
            quads: Quads::new(text, format, options)?,
            time_predicate,
            times,
            remembered,
            waiting,
            ready,
            ended,
        })
    }

    fn is_timing(&self, triple: &Triple) -> bool {
        self.time_predicate.as_ref() == Some(&triple[1]) && matches!(triple[2].parts(), Parts::Literal { .. })
    }

    fn learn_time(&mut self, [graph, _, time]: &Triple, context: &mut Context<'_>) {
        match context.time(time.lexical().as_bytes()) {
            Ok(time) => drop(self.times.insert(graph.clone(), time)),
            Err(fault) => context.failure = Some(Fault::new(format!("the event {graph} has a bad time: {fault}"))),
        }
    }

    fn read_whole(&mut self, context: &mut Context<'_>) {
        let mut quads = self.quads.read_all(context);
        let graphs: hashbrown::HashSet<Term> = quads.iter().filter_map(|quad| quad.1.clone()).collect();
        let is_stamp = |quad: &mut TermQuad| self.is_timing(&quad.0) && graphs.contains(&quad.0[0]);
        let stamps: Vec<TermQuad> = quads.extract_if(.., is_stamp).collect();
        stamps.iter().for_each(|stamp| self.learn_time(&stamp.0, context));
        warn_of_untimed(graphs.iter().filter(|graph| !self.times.contains_key(*graph)).count(), context);
        let time = |(triple, graph): &TermQuad| {
            self.times.get(graph.as_ref().unwrap_or(&triple[0])).copied().unwrap_or(context.options.start)
        };
        self.ready.extend(quads.into_iter().map(|quad| (time(&quad), quad.0)).filter(|_| context.failure.is_none()));
        self.ready.make_contiguous().sort_by_key(|entry| entry.0);
        self.ended = true;
    }

    fn read_one(&mut self, context: &mut Context<'_>) {
        let Some((triple, graph)) = self.quads.read(1, context).pop() else {
            warn_of_untimed(self.waiting.len(), context);
            self.ready
                .extend(self.waiting.drain().flat_map(|entry| entry.1).map(|triple| (context.options.start, triple)));
            self.ended = true;
            return;
        };
        if self.is_timing(&triple) && graph.as_ref().is_none_or(|graph| *graph == triple[0]) {
            self.learn_time(&triple, context);
            if let Some(&time) = self.times.get(&triple[0]) {
                self.ready.extend(self.waiting.remove(&triple[0]).into_iter().flatten().map(|triple| (time, triple)));
            }
            self.remembered.push_back(triple[0].clone());
            if self.remembered.len() > REMEMBERED {
                self.remembered.pop_front().and_then(|oldest| self.times.remove(&oldest));
            }
            return;
        }
        match (self.times.get(graph.as_ref().unwrap_or(&triple[0])), graph) {
            (None, Some(graph)) => self.waiting.entry(graph).or_default().push(triple),
            (time, _) => self.ready.push_back((time.copied().unwrap_or(context.options.start), triple)),
        }
        if self.waiting.len() > REMEMBERED {
            let fault = Fault::new(format!("more than {REMEMBERED} named graphs are waiting for their time"));
            context.failure =
                Some(fault.help("name the predicate that gives it with --time-predicate (?time-predicate=)"));
        }
    }
}

fn warn_of_untimed(graphs: usize, context: &mut Context<'_>) {
    if graphs > 0 {
        context.notes.warnings.push(format!(
            "{graphs} named graph(s) have no prov:generatedAtTime; if another predicate gives their time, name it with \
             --time-predicate (?time-predicate=)"
        ));
    }
}

impl Parser for Events<'_> {
    fn next(&mut self, context: &mut Context<'_>) -> Option<Batch> {
        if self.ready.is_empty() {
            match (self.ended, context.options.live && self.quads.recovers) {
                (true, _) => return None,
                (_, true) => self.read_one(context),
                _ => self.read_whole(context),
            }
        }
        let mut batch = BatchBuilder::default();
        self.ready
            .drain(..self.ready.len().min(BATCH))
            .for_each(|(time, triple)| batch.push(time, Op::Insert, &triple));
        Some(batch.finish())
    }
}
