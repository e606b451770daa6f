//! The two parsers' errors, put in the user's words and at the user's positions.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use super::rewrite::Rewrite;
use crate::fault::{Fault, brief};

const LONGEST_KEYWORD: usize = "ENCODE_FOR_URI".len();

pub(super) fn from_grammar(text: &str, error: &Error<Rule>) -> Fault {
    let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
    let rules = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives,
        ErrorVariant::CustomError { message } => return Fault::new(message).in_text(text, offset),
    };
    let mut expected: Vec<String> = Vec::new();
    for description in rules.iter().map(|&rule| describe(rule)) {
        if !expected.contains(&description) {
            expected.push(description);
        }
    }
    let last = expected.pop().unwrap_or_else(|| "something else".into());
    let list = if expected.is_empty() { last } else { format!("{} or {last}", expected.join(", ")) };
    let fault = match text[offset..].split_whitespace().next() {
        None => Fault::new(format!("the query ends early: expected {list}")),
        Some(word) if ["INSERT", "DELETE", "LOAD", "CLEAR", "DROP"].contains(&word.to_uppercase().as_str()) => {
            Fault::new(format!("{word} is not supported: SPARQL Update has no place in a query"))
        }
        Some(word) if word.starts_with(['“', '”', '‘', '’']) => {
            Fault::new(format!("found the typographic quote in `{}`", brief(word))).help("use straight quotes")
        }
        Some(word) => Fault::new(format!("unexpected `{}`", brief(word))).help(format!("expected {list}")),
    };
    fault.in_text(text, offset.min(text.trim_end().len()))
}

fn describe(rule: Rule) -> String {
    match rule {
        Rule::from_stream | Rule::from_window => "FROM",
        Rule::window_block => "WINDOW",
        Rule::stream_block => "STREAM",
        Rule::query => "PREFIX, REGISTER, SELECT, CONSTRUCT or ASK",
        Rule::EOI => "the end of the query",
        Rule::base_decl => "BASE",
        Rule::prefix_decl => "PREFIX",
        Rule::header => "REGISTER",
        Rule::report => "RSTREAM, ISTREAM, DSTREAM",
        Rule::every => "COMPUTED EVERY",
        Rule::option => "SIMPLE PATHS, ARBITRARY PATHS, IMPLICIT WINDOWS or EXPLICIT WINDOWS",
        Rule::duration => "a duration such as 15m",
        Rule::count => "a whole number",
        Rule::iri | Rule::iri_ref | Rule::prefixed_name => "an IRI",
        Rule::prefix => "a prefix such as `ex:`",
        Rule::name | Rule::word => "a name",
        Rule::stream => "a stream's IRI",
        Rule::variable => "a variable",
        Rule::literal => "a literal",
        Rule::string => "a string",
        Rule::language => "a language tag",
        Rule::blank_node => "a blank node",
        Rule::object => "an object",
        Rule::verb | Rule::path | Rule::step => "a predicate or a path",
        Rule::modifier | Rule::path_operator => "a path operator",
        Rule::operand | Rule::argument => "an expression",
        Rule::call | Rule::function => "a function call",
        Rule::operator | Rule::sign => "an operator",
        Rule::rdf_type => "`a`",
        Rule::datatype_mark => "`^^`",
        Rule::inverse => "`^`",
        Rule::bang => "`!`",
        Rule::bar => "`|`",
        Rule::star => "`*`",
        Rule::equals => "`=`",
        Rule::dot => "`.`",
        Rule::comma => "`,`",
        Rule::semicolon => "`;`",
        Rule::open | Rule::alias => "`(`",
        Rule::close => "`)`",
        Rule::open_brace | Rule::group => "`{`",
        Rule::close_brace => "`}`",
        Rule::open_bracket | Rule::window => "`[`",
        Rule::close_bracket => "`]`",
        keyword => return format!("{keyword:?}"),
    }
    .to_owned()
}

/// The grammar has passed, so what spargebra objects to is a broken rule of scope, which it lists as a sentence.
///
/// It reports its furthest failure, and trying a keyword reads ahead, which hides the sentence. With the text cut
/// at the right place nothing can read ahead, so `parse` is tried on the few that end shortly before the error.
pub(super) fn from_spargebra(
    text: &str,
    rewrite: &Rewrite,
    rewritten: &str,
    message: &str,
    parse: impl Fn(&str) -> Option<String>,
) -> Fault {
    let (offset, expected) = locate(rewritten, message).unwrap_or((0, message));
    let cuts =
        [offset].into_iter().chain(rewritten[..offset].char_indices().rev().map(|cut| cut.0)).take(LONGEST_KEYWORD + 1);
    let explained = cuts.into_iter().find_map(|cut| {
        let message = parse(&rewritten[..cut])?;
        let items =
            locate(rewritten, &message)?.1.trim_start_matches("expected ").trim_start_matches("one of ").split(", ");
        let is_sentence = |item: &&str| item.starts_with(char::is_alphabetic) && item.contains(' ');
        let is_relevant = |item: &&str| {
            !item.contains("SPARQL 1.2") && !item.contains("custom function") && !item.contains("Prefix not")
        };
        Some((cut, items.filter(is_sentence).find(is_relevant)?.to_owned()))
    });
    let (offset, fault) = match explained {
        None => (offset, Fault::new(format!("this is not valid SPARQL: {}", brief(expected)))),
        Some((cut, sentence)) if sentence.contains("variable that is unbound") => {
            let fault = Fault::new("SELECT uses a variable that is neither grouped nor aggregated");
            (cut, fault.help("add it to GROUP BY, or wrap it in an aggregate such as SAMPLE"))
        }
        Some((cut, sentence)) => (cut, Fault::new(sentence)),
    };
    fault.in_text(text, rewrite.original(offset).min(text.trim_end().len()))
}

/// The offset and the rest of a message such as `error at 3:14: expected one of ...`.
fn locate<'a>(text: &str, message: &'a str) -> Option<(usize, &'a str)> {
    let mut parts = message.strip_prefix("error at ")?.splitn(3, ':');
    let (line, column): (usize, usize) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let start: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
    let within: usize = text[start..].chars().take(column - 1).map(char::len_utf8).sum();
    Some((start + within, parts.next()?.trim()))
}
