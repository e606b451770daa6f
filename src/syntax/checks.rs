//! Checks that come before spargebra: the limits that keep it quick and within its stack, and the
//! names and arities of functions, which it would misreport or leave for run time.

use pest::Parser;
use pest::iterators::Pairs;

use super::{Grammar, Pair, Rule, TIMESTAMP, at, child};
use crate::fault::{Fault, brief};
use crate::limits::QueryLimits;

const AGGREGATES: &str = "COUNT SUM MIN MAX AVG SAMPLE GROUP_CONCAT";
const CASTS: &str = "string boolean integer decimal float double dateTime date time duration yearMonthDuration \
    dayTimeDuration gYear gYearMonth gMonth gMonthDay gDay";

/// Function names by their least and greatest number of arguments.
const FUNCTIONS: [(usize, usize, &str); 9] = [
    (0, 0, "RAND NOW UUID STRUUID"),
    (0, 1, "BNODE"),
    (0, usize::MAX, "CONCAT COALESCE"),
    (1, 1, AGGREGATES),
    (
        1,
        1,
        "STR LANG DATATYPE BOUND IRI URI ABS CEIL FLOOR ROUND STRLEN UCASE LCASE ENCODE_FOR_URI YEAR MONTH DAY HOURS \
         MINUTES SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 SHA512 ISIRI ISURI ISBLANK ISLITERAL ISNUMERIC",
    ),
    (2, 2, "LANGMATCHES CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER STRLANG STRDT SAMETERM ADJUST"),
    (2, 3, "SUBSTR REGEX"),
    (3, 3, "IF TIMESTAMP"),
    (3, 4, "REPLACE"),
];

fn listed(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known.eq_ignore_ascii_case(name))
}

pub(super) fn nesting(text: &str, limits: &QueryLimits) -> Result<(), Fault> {
    let tokens = Grammar::parse(Rule::brackets, text).expect("every text is a sequence of tokens");
    let (mut depth, mut deepest, mut first_over) = (0usize, 0, None);
    for token in tokens.flatten() {
        match token.as_rule() {
            Rule::opening => depth += 1,
            Rule::closing => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
        if depth > limits.max_nesting {
            first_over.get_or_insert(token);
        }
    }
    let fault = Fault::over_limit("the nesting of brackets", deepest, limits.max_nesting, "--max-nesting");
    first_over.map_or(Ok(()), |token| Err(at(fault, &token)))
}

/// Bounds the depth of the algebra, where lists become chains, and spargebra's backtracking.
pub(super) fn complexity(pairs: Pairs<'_, Rule>, limits: &QueryLimits) -> Result<(), Fault> {
    let counts = |pair: &Pair<'_>| match pair.as_rule() {
        Rule::step => pair.clone().into_inner().len() > 1,
        Rule::object | Rule::group | Rule::operator | Rule::path_operator | Rule::call | Rule::bar => true,
        Rule::FILTER | Rule::AS | Rule::VALUES | Rule::IN | Rule::from_stream | Rule::from_window => true,
        _ => false,
    };
    let operators = || pairs.clone().flatten().filter(counts);
    if let Some(first_over) = operators().nth(limits.max_operators) {
        let what = "the number of patterns, steps and operators";
        return Err(at(
            Fault::over_limit(what, operators().count(), limits.max_operators, "--max-operators"),
            &first_over,
        ));
    }

    let (mut open_ends, mut deepest) = (Vec::new(), None);
    for pair in pairs.flatten().filter(backtracks) {
        open_ends.retain(|&end| end > pair.as_span().start());
        open_ends.push(pair.as_span().end());
        if open_ends.len() > deepest.as_ref().map_or(limits.max_backtracking, |(depth, _)| *depth) {
            deepest = Some((open_ends.len(), pair));
        }
    }
    deepest.map_or(Ok(()), |(depth, pair)| {
        let what = "the nesting of `!`, SUBSTR, REGEX, REPLACE, aggregates and casts";
        Err(at(Fault::over_limit(what, depth, limits.max_backtracking, "--max-backtracking"), &pair))
    })
}

/// Whether spargebra may parse what is inside `pair` more than once.
fn backtracks(pair: &Pair<'_>) -> bool {
    let first = || pair.clone().into_inner().next();
    match pair.as_rule() {
        Rule::operand => first().is_some_and(|first| first.as_rule() == Rule::bang),
        Rule::call => first().is_some_and(|name| {
            name.as_rule() == Rule::iri
                || listed("SUBSTR REGEX REPLACE TIMESTAMP", name.as_str())
                || listed(AGGREGATES, name.as_str())
        }),
        _ => false,
    }
}

/// Checks a call of a built-in function, or of the function `iri`.
pub(super) fn call(call: &Pair<'_>, name: &Pair<'_>, iri: Option<&str>) -> Result<(), Fault> {
    let is_cast =
        |iri: &str| CASTS.split(' ').any(|cast| iri.strip_prefix("http://www.w3.org/2001/XMLSchema#") == Some(cast));
    let arity = match iri {
        Some(TIMESTAMP) => Some((3, 3)),
        Some(iri) => is_cast(iri).then_some((1, 1)),
        None => FUNCTIONS.iter().find(|entry| listed(entry.2, name.as_str())).map(|entry| (entry.0, entry.1)),
    };
    let shown = brief(name.as_str());
    let Some((least, most)) = arity else {
        let help = "SPARQL 1.1's functions and casts, and C-SPARQL's timestamp, are available";
        return Err(at(Fault::new(format!("the function `{shown}` is not supported")).help(help), name));
    };
    let given = call.clone().into_inner().filter(|part| matches!(part.as_rule(), Rule::argument | Rule::star)).count();
    if !(least..=most).contains(&given) {
        let wanted = if least == most { least.to_string() } else { format!("{least} or {most}") };
        return Err(at(Fault::new(format!("`{shown}` takes {wanted} argument(s), not {given}")), name));
    }
    match child(call, Rule::DISTINCT) {
        Some(distinct) if !listed(AGGREGATES, name.as_str()) => {
            Err(at(Fault::new(format!("DISTINCT belongs in an aggregate, and `{shown}` is none")), &distinct))
        }
        _ => Ok(()),
    }
}
