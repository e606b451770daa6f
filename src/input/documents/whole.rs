//! JSON-LD and RDF/XML, of which nothing is known until a whole document has been read.

use oxrdf::{Quad, Term};
use oxrdfio::{JsonLdProfileSet, RdfFormat, RdfParser, RdfSyntaxError};

use super::{Fact, Numbered, Source, bad_base, base_of, finish_facts, guards, syntax_fault};
use crate::fault::Fault;
use crate::input::builder::{Builder, Context};
use crate::input::decode::{Text, not_utf8};
use crate::input::queue::Queue;
use crate::input::unread::{JsonEnd, Unread};
use crate::term::is_language_tag;

/// How many documents of an input, of at most how many bytes, are read a second time to see what JSON-LD drops.
const AUDITED_DOCUMENTS: u64 = 16;
const AUDITED_BYTES: usize = 1 << 20;

/// The parser of JSON-LD holds about this many bytes for each one of a document.
const PARSER_GROWTH: usize = 24;

/// What is wrong, and at which byte of the document, if that is known.
type DocumentFault = (Fault, Option<usize>);

/// Parses `text`, and hands each quad to `take`, until that returns false.
fn parse(
    text: &str,
    parser: RdfParser,
    base: Option<&str>,
    mut take: impl FnMut(Quad) -> bool,
) -> Result<(), DocumentFault> {
    let parser = match base {
        Some(base) => parser.with_base_iri(base).map_err(|cause| (bad_base(cause), None))?,
        None => parser,
    };
    for quad in parser.for_slice(text) {
        if !take(quad.map_err(placed)?) {
            break;
        }
    }
    Ok(())
}

fn placed(error: RdfSyntaxError) -> DocumentFault {
    let message = error.to_string();
    let cause = message.split_once(": ").filter(|_| message.starts_with("Parser error")).map(|(_, cause)| cause);
    (syntax_fault(cause.unwrap_or(&message)), error.location().map(|place| place.start.offset as usize))
}

/// The quads of `text` whose terms are valid, and what is wrong with the first of the others.
fn read(
    text: &str,
    parser: RdfParser,
    document: u64,
    out: &mut Builder<'_, '_>,
) -> Result<(Vec<Numbered>, Option<Fault>), DocumentFault> {
    let base = base_of(out.context).map(str::to_owned);
    let mut quads = Vec::new();
    let mut first_fault = None;
    parse(text, parser, base.as_deref(), |mut quad| {
        if let Term::Literal(literal) = &quad.object
            && let Some(tag) = literal.language().filter(|tag| tag.contains(char::is_uppercase))
        {
            quad.object =
                oxrdf::Literal::new_language_tagged_literal_unchecked(literal.value(), tag.to_lowercase()).into();
        }
        match Numbered::new(quad.as_ref(), document, out) {
            Ok(quad) => quads.push(quad),
            Err(fault) => first_fault = first_fault.take().or(Some(fault)),
        }
        out.check_growth()
    })?;
    Ok((quads, first_fault))
}

fn utf8(bytes: &[u8]) -> Result<&str, DocumentFault> {
    str::from_utf8(bytes).map_err(|error| (not_utf8(), Some(error.valid_up_to())))
}

/// One document of JSON-LD, or several one after another, such as one to a line.
pub(super) struct JsonLd<'a> {
    unread: Unread<'a>,
    end: JsonEnd,
    documents: u64,
    has_warned: bool,
}

impl<'a> JsonLd<'a> {
    pub fn new(text: Text<'a>) -> Self {
        JsonLd { unread: Unread::new(text), end: JsonEnd::default(), documents: 0, has_warned: false }
    }

    /// The length of the next document, once all of it is there.
    fn next_length(&mut self) -> Option<usize> {
        if !self.end.has_begun() {
            let bytes = self.unread.bytes();
            self.unread.consume(bytes.len() - bytes.trim_ascii_start().len());
        }
        let bytes = self.unread.bytes();
        let length = match bytes.first()? {
            b'{' | b'[' => self.end.find(bytes),
            _ => memchr::memchr(b'\n', bytes),
        };
        if length.is_none() && self.unread.has_ended {
            self.end = JsonEnd::default();
            return Some(bytes.len());
        }
        length
    }

    fn document(&mut self, length: usize, out: &mut Builder<'_, '_>) -> Result<Vec<Numbered>, DocumentFault> {
        let text = utf8(&self.unread.bytes()[..length])?;
        let growth = guards::json_ld_growth(text, base_of(out.context).map_or(0, str::len))?;
        out.context.check_growth(growth).map_err(|fault| (fault, None))?;
        if !out.context.buffer(self.unread.bytes().len() + PARSER_GROWTH * length) {
            return Ok(Vec::new());
        }
        let format = RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() };
        let (quads, _) = read(text, RdfParser::from_format(format), self.documents, out)?;
        let is_audited = !self.has_warned && self.documents < AUDITED_DOCUMENTS && length <= AUDITED_BYTES;
        if !is_audited && !text.contains("@language") {
            return Ok(quads);
        }
        // JSON-LD has its parser drop a bad IRI or language tag without a word, and a lenient one keeps them.
        let lenient = || RdfParser::from_format(format).lenient();
        let mut has_rare_tag = false;
        let mut dropped = None;
        let _ = parse(text, lenient(), base_of(out.context), |quad| {
            let tag = if let Term::Literal(literal) = &quad.object { literal.language() } else { None };
            if let Some(tag) = tag.filter(|tag| is_language_tag(tag.as_bytes())) {
                has_rare_tag |= oxrdf::Literal::new_language_tagged_literal("", tag).is_err();
            } else if dropped.is_none() {
                let terms = [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
                dropped = terms.into_iter().find_map(|term| super::check(term).err());
            }
            true
        });
        if let Some(cause) = dropped.filter(|_| !std::mem::replace(&mut self.has_warned, true)) {
            out.context.warn(format!("as JSON-LD requires, triples with a bad term are left out; the first: {cause}"));
        }
        if !has_rare_tag {
            return Ok(quads);
        }
        let (quads, _) = read(text, lenient(), self.documents, out)?;
        Ok(quads)
    }
}

impl Source for JsonLd<'_> {
    fn read(&mut self, facts: &mut Vec<Fact>, _: &mut Queue, context: &mut Context<'_>) -> bool {
        self.unread.fill(context);
        let mut out = context.builder();
        let mut quads = Vec::new();
        while out.context.failure.is_none()
            && let Some(length) = self.next_length()
        {
            match self.document(length, &mut out) {
                Ok(more) if out.context.failure.is_none() => quads.extend(more),
                Ok(_) => {}
                Err((fault, at)) => {
                    out.context.reject(self.unread.place(fault, at.unwrap_or(0)));
                }
            }
            self.unread.consume(length);
            out.context.buffer(self.unread.bytes().len());
            self.documents += 1;
            out.context.begin_document(self.documents);
        }
        self.unread.check_size("a document", out.context);
        finish_facts(quads, out, facts);
        !self.unread.has_ended
    }
}

pub(super) struct RdfXml<'a> {
    unread: Unread<'a>,
}

impl<'a> RdfXml<'a> {
    pub fn new(text: Text<'a>) -> Self {
        RdfXml { unread: Unread::new(text) }
    }

    fn document(&self, out: &mut Builder<'_, '_>) -> Result<Vec<Numbered>, DocumentFault> {
        let mut text = utf8(self.unread.bytes())?;
        guards::xml_entities(text).map_err(|fault| (fault, None))?;
        // The text is UTF-8 by now, whatever it declares.
        if let Some((_, rest)) = text.split_once("?>").filter(|_| text.starts_with("<?xml ")) {
            text = rest;
        }
        let parser = || RdfParser::from_format(RdfFormat::RdfXml);
        let (quads, fault) = match read(text, parser(), 0, out) {
            Err((fault, _)) if fault.message().contains("language tag") => read(text, parser().lenient(), 0, out)?,
            read => read?,
        };
        fault.map_or(Ok(quads), |fault| Err((fault, None)))
    }
}

impl Source for RdfXml<'_> {
    fn read(&mut self, facts: &mut Vec<Fact>, _: &mut Queue, context: &mut Context<'_>) -> bool {
        while !self.unread.has_ended && context.failure.is_none() {
            self.unread.fill(context);
            self.unread.check_size("the document", context);
        }
        if context.failure.is_none() {
            let mut out = context.builder();
            match self.document(&mut out) {
                Ok(quads) if out.context.failure.is_none() => finish_facts(quads, out, facts),
                Ok(_) => {}
                Err((fault, Some(at))) => out.context.fail(self.unread.place(fault, at)),
                Err((fault, None)) => out.context.fail(fault),
            }
        }
        false
    }
}
