//! What stands between a window's brackets.

use super::{Extent, Pair, Rule, at, child};
use crate::fault::Fault;
use crate::time::{LONGEST, Millis, TimeUnit, parse_duration};

/// The extent of the window that `parent` declares; with no brackets it is unbounded.
pub(super) fn extent(parent: &Pair<'_>, unit: TimeUnit) -> Result<Extent, Fault> {
    let Some(window) = child(parent, Rule::window) else { return Ok(Extent::All) };
    let has = |rule| child(&window, rule).is_some();
    let mut lengths = Vec::new();
    for part in window.clone().into_inner() {
        match part.as_rule() {
            Rule::duration => lengths.push(duration(&part, unit)?),
            Rule::count => lengths.push(count(&part)?),
            _ => {}
        }
    }
    let Some(&range) = lengths.first() else {
        return Ok(if has(Rule::NOW) { Extent::Time { range: 1, step: None } } else { Extent::All });
    };
    let tumbles = has(Rule::TUMBLING) || (has(Rule::RANGE) && has(Rule::TRIPLES));
    let step = lengths.get(1).copied().or(tumbles.then_some(range));
    Ok(if has(Rule::TRIPLES) { Extent::Count { range, step } } else { Extent::Time { range, step } })
}

pub(super) fn duration(pair: &Pair<'_>, unit: TimeUnit) -> Result<Millis, Fault> {
    match parse_duration(pair.as_str(), unit) {
        Ok(0) => Err(at(Fault::new("a duration here must be at least 1 ms"), pair)),
        other => other.map_err(|message| at(Fault::new(message), pair)),
    }
}

fn count(pair: &Pair<'_>) -> Result<i64, Fault> {
    let count = pair.as_str().parse().ok().filter(|count| (1..=LONGEST).contains(count));
    count.ok_or_else(|| at(Fault::new(format!("a number of triples must be from 1 to {LONGEST}")), pair))
}
