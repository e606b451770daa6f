//! The native format: N-Triples with `#@time` comments and RDF Patch's rows.
//!
//! Most lines hold only terms that are plainly valid, or that the dictionary already has, so those are
//! tried first. Any other line goes to rio_turtle, which no other file uses.

use rio_api::model;
use rio_api::parser::{ParseError, TriplesParser};
use rio_turtle::{NTriplesParser, TurtleError};

use super::builder::Builder;
use super::decode::not_utf8;
use super::lines::{LineFault, LineFormat};
use crate::batch::{Op, Triple};
use crate::fault::{Fault, brief};
use crate::time::Time;

pub(super) struct Native {
    time: Time,
    transaction: Option<Transaction>,
    /// The last predicate's text and number in this batch: streams have few, and repeat them.
    predicate: (Vec<u8>, u32),
}

struct Transaction {
    line: u64,
    rows: Vec<(Time, Op, Option<Triple>)>,
}

impl Native {
    pub fn new(start: Time) -> Native {
        Native { time: start, transaction: None, predicate: (Vec::new(), 0) }
    }

    /// A triple of plain terms at the start of `text`, and what follows its dot.
    #[inline]
    fn quick_triple<'t>(&mut self, text: &'t [u8], out: &mut Builder<'_, '_>) -> Option<([u32; 3], &'t [u8])> {
        let (subject, rest) = quick_term(text, out).filter(|_| text[0] != b'"')?;
        let rest = skip_space(rest);
        let (predicate, rest) = match rest.strip_prefix(&self.predicate.0[..]) {
            Some(after) if !self.predicate.0.is_empty() => (self.predicate.1, after),
            _ => {
                let (predicate, after) = quick_term(rest, out).filter(|_| rest[0] == b'<')?;
                self.predicate.0.clear();
                self.predicate.0.extend_from_slice(&rest[..rest.len() - after.len()]);
                self.predicate.1 = predicate;
                (predicate, after)
            }
        };
        let (object, rest) = quick_term(skip_space(rest), out)?;
        let rest = skip_space(skip_space(rest).strip_prefix(b".")?);
        matches!(rest.first(), None | Some(b'#')).then_some(([subject, predicate, object], rest))
    }

    #[inline]
    fn emit(&mut self, op: Op, triple: [u32; 3], out: &mut Builder<'_, '_>) {
        match &mut self.transaction {
            None => out.push(self.time, op, triple),
            Some(open) => open.rows.push((
                self.time,
                op,
                (op != Op::Tick).then(|| triple.map(|term| out.interner.term(term).clone())),
            )),
        }
    }

    /// Takes the time from `comment`, the end of `line`, if it has one.
    fn comment(&mut self, line: &[u8], comment: &[u8], out: &mut Builder<'_, '_>) -> Result<bool, LineFault> {
        let Some(rest) =
            comment.strip_prefix(b"#@time").filter(|rest| !rest.first().is_some_and(u8::is_ascii_alphabetic))
        else {
            return Ok(false);
        };
        let rest = skip_space(rest);
        let text = &rest[..rest.iter().position(|&byte| byte == b'#').unwrap_or(rest.len())];
        self.time = out.context.time(text.trim_ascii_end()).map_err(|fault| (fault, line.len() - rest.len()))?;
        Ok(true)
    }

    /// RDF Patch's rows other than `A` and `D`. Headers and prefixes change no triple.
    fn control(&mut self, word: &[u8], rest: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let is_open = self.transaction.is_some();
        let after_dot = skip_space(rest.strip_prefix(b".").unwrap_or(rest));
        match word {
            b"H" | b"PA" | b"PD" if rest.contains(&b'.') => {}
            b"TX" | b"TC" | b"TA" if !matches!(after_dot.first(), None | Some(b'#')) => {
                return Err(Fault::new("nothing but a dot may follow TX, TC or TA"));
            }
            b"TX" if is_open => {
                return Err(Fault::new("TX comes inside a transaction").help("end that one with TC or TA"));
            }
            b"TC" | b"TA" if !is_open => {
                return Err(Fault::new("there is no transaction to end").help("begin one with TX"));
            }
            b"TX" => self.transaction = Some(Transaction { line: number, rows: Vec::new() }),
            b"TA" => self.transaction = None,
            b"TC" => {
                for (time, op, triple) in self.transaction.take().into_iter().flat_map(|open| open.rows) {
                    let triple = triple.map_or([0; 3], |terms| terms.map(|term| out.interner.intern(term.as_bytes())));
                    out.push(time, op, triple);
                }
            }
            _ => {
                let fault = Fault::new(format!("a line can't start with `{}`", brief(&String::from_utf8_lossy(word))));
                return Err(fault.help("write N-Triples, or name another format with --input-format (Content-Type)"));
            }
        }
        Ok(())
    }
}

impl LineFormat for Native {
    #[inline]
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let mut text = skip_space(line);
        // Files that were joined together keep their byte-order marks.
        if text.first() == Some(&0xEF) {
            text = text.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(text);
        }
        let (op, text) = match text {
            [] => return Ok(()),
            [b'<' | b'_', ..] => (Op::Insert, text),
            [b'#', ..] => {
                if self.comment(line, text, out)? {
                    self.emit(Op::Tick, [0; 3], out);
                }
                return Ok(());
            }
            [b'A', b' ' | b'\t', rest @ ..] => (Op::Insert, skip_space(rest)),
            [b'D', b' ' | b'\t', rest @ ..] => (Op::Delete, skip_space(rest)),
            _ => {
                let (word, rest) =
                    text.split_at(text.iter().position(|byte| b" \t.".contains(byte)).unwrap_or(text.len()).max(1));
                let rest = skip_space(rest);
                if word.starts_with(b"T") {
                    self.comment(line, &rest[memchr::memchr(b'#', rest).unwrap_or(rest.len())..], out)?;
                }
                return self.control(word, rest, number, out).map_err(|fault| (fault, line.len() - text.len()));
            }
        };
        let (triple, comment) = match self.quick_triple(text, out) {
            Some(found) => found,
            None => careful_triple(text, out).map_err(|(fault, at)| (fault, line.len() - text.len() + at))?,
        };
        match comment.strip_prefix(b"#@time ").and_then(|text| out.context.quick_time(text)) {
            Some(time) => self.time = time,
            None if comment.is_empty() => {}
            None => drop(self.comment(line, comment, out)?),
        }
        self.emit(op, triple, out);
        Ok(())
    }

    fn begin_batch(&mut self) {
        self.predicate.0.clear();
    }

    fn finish(&mut self, _: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let unfinished = |open: &Transaction| {
            Fault::new("this transaction never ends").help("end it with TC or TA").at(open.line, 1)
        };
        self.transaction.as_ref().map(unfinished).map_or(Ok(()), Err)
    }
}

#[inline]
fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

/// The term at the start of `text`, if it is known or plainly valid, and what follows it.
#[inline]
fn quick_term<'t>(text: &'t [u8], out: &mut Builder<'_, '_>) -> Option<(u32, &'t [u8])> {
    let is_label = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-".contains(byte);
    let length = match text {
        [b'_', b':', first, ..] if *first != b'-' && is_label(first) => {
            let (label, rest) = text[2..].split_at(text[2..].iter().position(|byte| !is_label(byte))?);
            return b" \t".contains(&rest[0]).then(|| (out.blank(label), rest));
        }
        [b'<', ..] => memchr::memchr(b'>', text)? + 1,
        [b'"', rest @ ..] => {
            let end = memchr::memchr(b'"', rest)? + 2;
            end + match &text[end..] {
                suffix @ [b'^', ..] => memchr::memchr(b'>', suffix)? + 1,
                [b'@', tag @ ..] => tag.iter().position(|byte| !is_label(byte))? + 1,
                _ => 0,
            }
        }
        _ => return None,
    };
    Some((out.interner.intern_if(&text[..length], is_plain)?, &text[length..]))
}

/// Whether a term is valid and canonical at a glance. It may say no to one that is.
pub(super) fn is_plain(term: &[u8]) -> bool {
    let Some(literal) = term.strip_prefix(b"\"") else { return is_plain_iri(term) };
    let Some(end) = literal.iter().position(|&byte| !(b' '..=b'~').contains(&byte) || byte == b'\\' || byte == b'"')
    else {
        return false;
    };
    match &literal[end..] {
        b"\"" => true,
        [b'"', b'^', b'^', datatype @ ..] => {
            is_plain_iri(datatype) && !datatype.ends_with(b"#string>") && !datatype.ends_with(b"#langString>")
        }
        _ => false,
    }
}

fn is_plain_iri(term: &[u8]) -> bool {
    const HOST: u8 = 1;
    const PATH: u8 = 2;
    static CLASSES: [u8; 256] = {
        let (mut classes, mut byte) = ([0; 256], 0u8);
        while byte < 128 {
            classes[byte as usize] = match byte {
                b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' | b'_' | b'~' => HOST | PATH,
                b'!' | b'$' | b'&'..=b',' | b'/' | b':' | b';' | b'=' | b'?' | b'@' => PATH,
                _ => 0,
            };
            byte += 1;
        }
        classes
    };
    let skip = |text: &[u8], class: u8| {
        let fits = |bytes: &[u8]| bytes.iter().fold(class, |common, &byte| common & CLASSES[byte as usize]) != 0;
        let whole = 8 * text.as_chunks::<8>().0.iter().take_while(|bytes| fits(&bytes[..])).count();
        whole + text[whole..].chunks(1).take_while(|byte| fits(byte)).count()
    };
    let mut rest = match term.strip_prefix(b"<http://").or_else(|| term.strip_prefix(b"<https://")) {
        Some(rest) => &rest[skip(rest, HOST)..],
        None => {
            return term
                .strip_prefix(b"<urn:")
                .is_some_and(|rest| !rest.starts_with(b"/") && &rest[skip(rest, PATH)..] == b">");
        }
    };
    if rest.starts_with(b"/") {
        rest = &rest[skip(rest, PATH)..];
    }
    if let Some(fragment) = rest.strip_prefix(b"#") {
        rest = &fragment[skip(fragment, PATH)..];
    }
    rest == b">"
}

/// Where the comment of a line that holds a triple starts.
fn comment_start(text: &[u8]) -> usize {
    let (mut closer, mut bytes) = (None, text.iter().enumerate());
    while let Some((at, &byte)) = bytes.next() {
        match (closer, byte) {
            (None, b'#') => return at,
            (None, b'<') => closer = Some(b'>'),
            (None, b'"') => closer = Some(b'"'),
            (Some(_), b'\\') => drop(bytes.next()),
            _ if closer == Some(byte) => closer = None,
            _ => {}
        }
    }
    text.len()
}

#[cold]
fn careful_triple<'t>(text: &'t [u8], out: &mut Builder<'_, '_>) -> Result<([u32; 3], &'t [u8]), LineFault> {
    let (statement, comment) = text.split_at(comment_start(text));
    let statement = str::from_utf8(statement).map_err(|error| (not_utf8(), error.valid_up_to()))?;
    let statement = &*unbracket_blank_nodes(statement);
    // rio_turtle recurses into quoted triples, which RDF 1.1 doesn't have.
    if let Some(at) = statement.split('"').next().and_then(|before_literal| before_literal.find("<<")) {
        return Err((Fault::new("quoted triples are not supported"), at));
    }
    let mut found = None;
    let parsed = NTriplesParser::new(statement.as_bytes()).parse_all(&mut |triple| {
        found = Some([triple.subject.into(), triple.predicate.into(), triple.object].map(|term| convert(term, out)));
        Ok::<(), TurtleError>(())
    });
    let Err(error) = parsed else { return Ok((found.ok_or((Fault::new("a triple is missing"), 0))?, comment)) };
    let message = error.to_string();
    let cause = message.rsplit_once(" on line ").map_or(&*message, |parts| parts.0);
    let at = error
        .textual_position()
        .map_or(0, |position| (position.byte_number() as usize).saturating_sub(1))
        .min(statement.len());
    let help = match statement.split_whitespace().count() {
        _ if !statement.trim_end().ends_with('.') => {
            "a triple is a subject, a predicate, an object and then a dot, on one line"
        }
        5 if !statement.contains('"') => "for quads, name the format with --input-format nquads (Content-Type)",
        _ => "IRIs are absolute and in angle brackets; for Turtle, use --input-format turtle (Content-Type)",
    };
    Err((
        Fault::new(format!("this is not an N-Triples triple: {}", cause.chars().take(300).collect::<String>()))
            .help(help),
        at,
    ))
}

/// Turns RDF Patch's `<_:label>` into `_:label`, with spaces for the brackets so that columns stay true.
fn unbracket_blank_nodes(statement: &str) -> std::borrow::Cow<'_, str> {
    let mut statement = std::borrow::Cow::Borrowed(statement);
    for _ in 0..2 {
        let start = statement.split('"').next().and_then(|before_literal| before_literal.find("<_:"));
        let Some(brackets) = start.and_then(|start| Some([start, start + statement[start..].find('>')?])) else {
            break;
        };
        brackets.into_iter().for_each(|at| statement.to_mut().replace_range(at..=at, " "));
    }
    statement
}

fn convert(term: model::Term<'_>, out: &mut Builder<'_, '_>) -> u32 {
    use oxrdf::{LiteralRef, NamedNodeRef};
    match term {
        model::Term::NamedNode(node) => out.term(NamedNodeRef::new_unchecked(node.iri)),
        model::Term::BlankNode(node) => out.blank(node.id.as_bytes()),
        model::Term::Literal(model::Literal::Simple { value }) => out.term(LiteralRef::new_simple_literal(value)),
        model::Term::Literal(model::Literal::LanguageTaggedString { value, language }) => {
            out.term(LiteralRef::new_language_tagged_literal_unchecked(value, language))
        }
        model::Term::Literal(model::Literal::Typed { value, datatype }) => {
            out.term(LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(datatype.iri)))
        }
        model::Term::Triple(_) => unreachable!("quoted triples were refused"),
    }
}
