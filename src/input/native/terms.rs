//! The terms of a line of N-Triples.
//!
//! Most lines hold only terms that are plainly valid, or that the dictionary already has, so those are
//! tried first. Any other line goes to rio_turtle, which no other file uses.

use rio_api::model;
use rio_api::parser::{ParseError, TriplesParser};
use rio_turtle::{NTriplesParser, TurtleError};

use crate::fault::Fault;
use crate::input::builder::Builder;
use crate::input::decode::not_utf8;
use crate::input::lines::LineFault;
use crate::term::is_language_tag;

#[inline]
pub(super) fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

/// The term at the start of `text`, if it is known or plainly valid, and what follows it.
#[inline]
pub(super) fn quick_term<'t>(text: &'t [u8], out: &mut Builder<'_, '_>) -> Option<(u32, &'t [u8])> {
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
pub(in crate::input) fn is_plain(term: &[u8]) -> bool {
    let Some(literal) = term.strip_prefix(b"\"") else { return is_plain_iri(term) };
    let Some(end) = literal.iter().position(|&byte| !(b' '..=b'~').contains(&byte) || byte == b'\\' || byte == b'"')
    else {
        return false;
    };
    match &literal[end..] {
        b"\"" => true,
        [b'"', b'@', tag @ ..] => is_language_tag(tag) && !tag.iter().any(u8::is_ascii_uppercase),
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
pub(super) fn comment_start(text: &[u8]) -> usize {
    let (mut closer, mut bytes) = (None, text.iter().enumerate());
    while let Some((at, &byte)) = bytes.next() {
        match (closer, byte) {
            (None, b'#') => return at,
            (None, b'<') => closer = Some(b'>'),
            (None, b'"') => closer = Some(b'"'),
            (Some(_), b'\\') => {
                bytes.next();
            }
            _ if closer == Some(byte) => closer = None,
            _ => {}
        }
    }
    text.len()
}

/// The terms of `statement`, which is one triple and its dot.
#[cold]
pub(super) fn careful_triple(statement: &[u8], out: &mut Builder<'_, '_>) -> Result<[u32; 3], LineFault> {
    let statement = str::from_utf8(statement).map_err(|error| (not_utf8(), error.valid_up_to()))?;
    let mut statement = statement.to_owned();
    unbracket_blank_nodes(&mut statement);
    let language = take_language(&mut statement);
    // rio_turtle recurses into quoted triples, which RDF 1.1 doesn't have.
    if let Some(at) = statement.split('"').next().and_then(|before_literal| before_literal.find("<<")) {
        return Err((Fault::new("quoted triples are not supported"), at));
    }
    let mut found = None;
    let parsed = NTriplesParser::new(statement.as_bytes()).parse_all(&mut |triple| {
        let terms = [triple.subject.into(), triple.predicate.into(), triple.object];
        found = Some(terms.map(|term| convert(term, language.as_deref(), out)));
        Ok::<(), TurtleError>(())
    });
    let Err(error) = parsed else { return found.ok_or((Fault::new("a triple is missing"), 0)) };
    let message = error.to_string();
    let cause = message.rsplit_once(" on line ").map_or(&*message, |(cause, _)| cause);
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
fn unbracket_blank_nodes(statement: &mut String) {
    for _ in 0..2 {
        let start = statement.split('"').next().and_then(|before_literal| before_literal.find("<_:"));
        let Some(brackets) = start.and_then(|start| Some([start, start + statement[start..].find('>')?])) else {
            break;
        };
        for at in brackets {
            statement.replace_range(at..=at, " ");
        }
    }
}

/// Takes the language tag out, as rio_turtle refuses some that the grammar allows. Spaces stand in its place.
fn take_language(statement: &mut String) -> Option<String> {
    let start = statement.rfind('"')? + 1;
    let after = statement[start..].strip_prefix('@')?;
    let tag = after.split([' ', '\t', '.']).next().filter(|tag| is_language_tag(tag.as_bytes()))?.to_ascii_lowercase();
    if !matches!(after[tag.len()..].trim_start().as_bytes(), [] | [b'.', ..]) {
        return None;
    }
    statement.replace_range(start..=start + tag.len(), &" ".repeat(tag.len() + 1));
    Some(tag)
}

fn convert(term: model::Term<'_>, language: Option<&str>, out: &mut Builder<'_, '_>) -> u32 {
    use oxrdf::{LiteralRef, NamedNodeRef};
    let tagged = LiteralRef::new_language_tagged_literal_unchecked;
    match term {
        model::Term::NamedNode(node) => out.term(NamedNodeRef::new_unchecked(node.iri)),
        model::Term::BlankNode(node) => out.blank(node.id.as_bytes()),
        model::Term::Literal(model::Literal::Simple { value }) => {
            out.term(language.map_or(LiteralRef::new_simple_literal(value), |language| tagged(value, language)))
        }
        model::Term::Literal(model::Literal::LanguageTaggedString { value, language }) => {
            out.term(tagged(value, language))
        }
        model::Term::Literal(model::Literal::Typed { value, datatype }) => {
            out.term(LiteralRef::new_typed_literal(value, NamedNodeRef::new_unchecked(datatype.iri)))
        }
        model::Term::Triple(_) => unreachable!("quoted triples were refused"),
    }
}
