//! The functions on strings, but for those with a regular expression.

use std::borrow::Cow;

use md5::Md5;
use oxrdf::LiteralRef;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::Function;
use super::number::{Number, round_double};
use super::typed::Typed;
use crate::limits::Size;
use crate::term::{Term, Value};

/// The longest string that a function or `GROUP_CONCAT` may build. Without a limit, ten `CONCAT`s in a row would
/// fill the memory before anything could count it.
pub(super) const MAX_TEXT: Size = Size(16 << 20);

/// What `ENCODE_FOR_URI` escapes.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// The text of a string, and its language if it has one.
pub(super) fn text(value: &Value) -> Option<(Cow<'_, str>, Option<&str>)> {
    if let Typed::Text(text, language) = Typed::of(value)? { Some((text, language)) } else { None }
}

/// The text of a string that has no language.
pub(super) fn simple_text(value: &Value) -> Option<Cow<'_, str>> {
    if let (text, None) = self::text(value)? { Some(text) } else { None }
}

pub(super) fn string(text: &str, language: Option<&str>) -> Value {
    let needs_no_escape = |byte: u8| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
    match language {
        Some(language) => Value::from_rdf(LiteralRef::new_language_tagged_literal_unchecked(text, language)),
        None if text.bytes().all(needs_no_escape) => {
            Value::Term(Term::from_canonical(["\"", text, "\""].concat().as_bytes()))
        }
        None => Value::from_rdf(LiteralRef::new_simple_literal(text)),
    }
}

/// Appends `part` to a string that is being built, unless that makes it longer than [`MAX_TEXT`].
pub(super) fn append(built: &mut String, part: &str) -> Option<()> {
    if Size(built.len() + part.len()) > MAX_TEXT {
        return None;
    }
    built.push_str(part);
    Some(())
}

/// `CONTAINS`, `STRSTARTS`, `STRENDS` or `LANGMATCHES`.
pub(super) fn test(function: &Function, arguments: &[Value]) -> Option<bool> {
    let (whole, language) = text(&arguments[0])?;
    let part = compatible(&arguments[1], language)?;
    match function {
        Function::StrStarts => Some(whole.starts_with(&*part)),
        Function::StrEnds => Some(whole.ends_with(&*part)),
        Function::Contains => Some(whole.contains(&*part)),
        _ if language.is_some() => None,
        _ if part == "*" => Some(!whole.is_empty()),
        _ => {
            let mut subtags = whole.split('-');
            Some(part.split('-').all(|wanted| subtags.next().is_some_and(|subtag| subtag.eq_ignore_ascii_case(wanted))))
        }
    }
}

/// The text of a second argument, which must have no language or that of the first.
fn compatible<'a>(value: &'a Value, language: Option<&str>) -> Option<Cow<'a, str>> {
    let (text, own) = text(value)?;
    (own.is_none() || own == language).then_some(text)
}

pub(super) fn concat(arguments: &[Value]) -> Option<Value> {
    let mut built = String::new();
    let mut shared_language = None;
    for (at, argument) in arguments.iter().enumerate() {
        let (text, language) = text(argument)?;
        append(&mut built, &text)?;
        shared_language = if at == 0 || language == shared_language { language } else { None };
    }
    Some(string(&built, shared_language))
}

/// A function whose first argument is a string.
pub(super) fn call(function: &Function, arguments: &[Value]) -> Option<Value> {
    let (text, language) = text(&arguments[0])?;
    Some(match function {
        Function::StrLen => Value::Integer(text.chars().count() as i64),
        Function::UCase => string(&text.to_uppercase(), language),
        Function::LCase => string(&text.to_lowercase(), language),
        Function::SubStr => string(substring(&text, &arguments[1], arguments.get(2))?, language),
        Function::StrBefore | Function::StrAfter => match text.split_once(&*compatible(&arguments[1], language)?) {
            Some((before, _)) if *function == Function::StrBefore => string(before, language),
            Some((_, after)) => string(after, language),
            None => string("", None),
        },
        Function::EncodeForUri => {
            let mut built = String::new();
            for part in utf8_percent_encode(&text, RESERVED) {
                append(&mut built, part)?;
            }
            string(&built, None)
        }
        _ if language.is_some() => return None,
        Function::Md5 => digest::<Md5>(&text),
        Function::Sha1 => digest::<Sha1>(&text),
        Function::Sha256 => digest::<Sha256>(&text),
        Function::Sha384 => digest::<Sha384>(&text),
        Function::Sha512 => digest::<Sha512>(&text),
        other => unreachable!("{other} is no function on strings"),
    })
}

/// As in XPath: the characters whose positions, counted from 1, are at least `start` and less than `start + length`.
fn substring<'a>(text: &'a str, start: &Value, length: Option<&Value>) -> Option<&'a str> {
    let rounded = |value: &Value| Some(round_double(Number::of(value)?.to_double()));
    let start = rounded(start)?;
    let end = match length {
        Some(length) => start + rounded(length)?,
        None => f64::INFINITY,
    };
    if start.partial_cmp(&end) != Some(std::cmp::Ordering::Less) {
        return Some("");
    }
    let offset = |position: f64| text.char_indices().nth((position - 1.0) as usize).map_or(text.len(), |(at, _)| at);
    Some(&text[offset(start)..offset(end)])
}

fn digest<D: Digest>(text: &str) -> Value {
    let digits = D::digest(text).into_iter().flat_map(|byte| [byte >> 4, byte & 15]);
    string(&digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect::<String>(), None)
}
