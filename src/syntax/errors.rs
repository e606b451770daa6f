//! The parser's errors, put in the user's words.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use crate::fault::{Fault, brief};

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
        Some(word) if word.eq_ignore_ascii_case("EDGE") => {
            Fault::new("EDGE can't stand here").help("put it after the FROM clauses, and before WHERE")
        }
        Some(word) if word.contains('(') && rules.contains(&Rule::REDUCED) => {
            Fault::new(format!("`{}` needs a name", brief(word))).help("write it like (COUNT(*) AS ?n)")
        }
        Some(word) if word.starts_with(['@', '$', '&', '~']) && text[..offset].ends_with(':') => {
            Fault::new(format!("unexpected `{}`", brief(word)))
                .help(r"in a prefixed name, put a backslash before such a sign, as in :\@timestamp")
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
        Rule::from_stream | Rule::from_window | Rule::from_graph => "FROM",
        Rule::window_block => "WINDOW",
        Rule::stream_block => "STREAM",
        Rule::query => "PREFIX, REGISTER, SELECT, CONSTRUCT or ASK",
        Rule::EOI => "the end of the query",
        Rule::base_decl => "BASE",
        Rule::prefix_decl => "PREFIX",
        Rule::header => "REGISTER",
        Rule::report => "RSTREAM, ISTREAM, DSTREAM",
        Rule::every => "COMPUTED EVERY",
        Rule::option => {
            "ARBITRARY PATHS, SIMPLE PATHS, SIMPLE CYCLES, ORDERED PATHS, STRICTLY ORDERED PATHS, SPARQL DUPLICATES, \
             WITNESSES, SUSTAINED, IMPLICIT WINDOWS or EXPLICIT WINDOWS"
        }
        Rule::edge => "EDGE",
        Rule::group_by | Rule::GROUP => "GROUP BY",
        Rule::order_by | Rule::ORDER => "ORDER BY",
        Rule::statement => "a triple pattern",
        Rule::membership => "IN",
        Rule::negated => "a predicate",
        Rule::minus | Rule::delay => "`-`",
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
        Rule::operand | Rule::expression => "an expression",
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
        Rule::open | Rule::alias | Rule::group_key | Rule::row | Rule::nil | Rule::collection => "`(`",
        Rule::close => "`)`",
        Rule::open_brace | Rule::group | Rule::union | Rule::template | Rule::bounds => "`{`",
        Rule::close_brace => "`}`",
        Rule::open_bracket | Rule::window | Rule::anonymous | Rule::property_list => "`[`",
        Rule::close_bracket => "`]`",
        keyword => return format!("{keyword:?}"),
    }
    .to_owned()
}
