//! The limits on a query's size, which keep everything that recurses over it within its stack.

use pest::iterators::Pairs;

use super::{Rule, at, outline};
use crate::fault::Fault;
use crate::limits::QueryLimits;

pub(super) fn check_length(text: &str, limits: &QueryLimits) -> Result<(), Fault> {
    if crate::limits::Size(text.len()) <= limits.max_query_size {
        return Ok(());
    }
    let size = format!("{} bytes", text.len());
    Err(Fault::over_limit("the query", size, limits.max_query_size, "--max-query-size").too_large())
}

/// This comes before the parse, which itself recurses.
pub(super) fn check_nesting(text: &str, limits: &QueryLimits) -> Result<(), Fault> {
    let mut depth = 0usize;
    let mut deepest = 0;
    let mut first_over = None;
    for token in outline(text) {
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

/// Bounds the depth of the algebra, in which a list such as `1 + 2 + 3` becomes a chain.
pub(super) fn check_operators(pairs: Pairs<'_, Rule>, limits: &QueryLimits) -> Result<(), Fault> {
    let operators = || {
        pairs.clone().flatten().filter(|pair| match pair.as_rule() {
            Rule::step => pair.clone().into_inner().len() > 1,
            Rule::object | Rule::group | Rule::operator | Rule::path_operator | Rule::call | Rule::bar => true,
            Rule::FILTER | Rule::AS | Rule::VALUES | Rule::IN | Rule::from_stream | Rule::from_window => true,
            Rule::group_key => super::child(pair, Rule::AS).is_none(),
            _ => false,
        })
    };
    let Some(first_over) = operators().nth(limits.max_operators) else { return Ok(()) };
    let what = "the number of patterns, steps and operators";
    Err(at(Fault::over_limit(what, operators().count(), limits.max_operators, "--max-operators"), &first_over))
}
