//! SPARQL's aggregates, under insertion and removal.
//!
//! Within an instant a removal may come before the insertion that it cancels, so every count is signed.
//! An unbound or unsuitable member makes the result unbound, but for `COUNT` and `SAMPLE`, which skip it.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use spargebra::algebra::AggregateFunction;

use super::sum::Sum;
use super::{SortKey, Typed};
use crate::plan::{Aggregate, Var};
use crate::report::{Diff, add_to_bag};
use crate::term::{Parts, Row, Value, make_row};

/// One aggregate of a query.
pub(crate) struct Aggregator {
    function: AggregateFunction,
    has_argument: bool,
    /// The argument's column, or for `COUNT(DISTINCT *)` those of the whole row. `None` is always unbound.
    columns: Vec<Option<usize>>,
    distinct: bool,
}

/// Its state in one group.
pub(crate) struct Accumulator {
    errors: Diff,
    seen: Option<Box<HashMap<Row, Diff>>>,
    total: Total,
}

enum Total {
    Count(Diff),
    Sum(Box<Sum>),
    Members(BTreeMap<(SortKey, Value), Diff>),
}

impl Aggregator {
    pub fn new(aggregate: &Aggregate, input: &[Var]) -> Aggregator {
        use AggregateFunction as F;
        let vars = if aggregate.argument.is_some() { aggregate.argument.as_slice() } else { &aggregate.row };
        let columns = vars.iter().map(|var| input.iter().position(|column| column == var)).collect();
        let distinct = aggregate.distinct && !matches!(aggregate.function, F::Min | F::Max | F::Sample);
        Aggregator {
            function: aggregate.function.clone(),
            has_argument: aggregate.argument.is_some(),
            columns,
            distinct,
        }
    }

    pub fn start(&self) -> Accumulator {
        let total = match self.function {
            AggregateFunction::Count => Total::Count(0),
            AggregateFunction::Sum | AggregateFunction::Avg => Total::Sum(Box::default()),
            _ => Total::Members(BTreeMap::new()),
        };
        Accumulator { errors: 0, seen: self.distinct.then(Box::default), total }
    }

    #[inline]
    pub fn update(&self, accumulator: &mut Accumulator, row: &[Value], mut diff: Diff) {
        if let (false, None, Total::Count(count)) = (self.has_argument, &accumulator.seen, &mut accumulator.total) {
            *count += diff;
            return;
        }
        let argument =
            make_row(self.columns.len(), |at| self.columns[at].map_or(Value::Unbound, |column| row[column].clone()));
        if self.has_argument && !argument[0].is_bound() {
            accumulator.errors += diff;
            return;
        }
        if let Some(seen) = &mut accumulator.seen {
            let after = add_to_bag(seen, argument.clone(), diff);
            diff = Diff::from(after > 0) - Diff::from(after - diff > 0);
        }
        match &mut accumulator.total {
            Total::Count(count) => *count += diff,
            Total::Sum(sum) => match Typed::of(&argument[0]).and_then(|typed| typed.number()) {
                Some(number) => sum.add(number, diff),
                None => accumulator.errors += diff,
            },
            Total::Members(members) => {
                let member = (SortKey::of(&argument[0]), argument[0].clone());
                match members.remove(&member).unwrap_or(0) + diff {
                    0 => {}
                    count => drop(members.insert(member, count)),
                }
            }
        }
    }

    pub fn result(&self, accumulator: &mut Accumulator) -> Option<Value> {
        match (&self.function, &mut accumulator.total) {
            (_, Total::Count(count)) => Some(Value::Integer(*count)),
            (function, _) if accumulator.errors > 0 && *function != AggregateFunction::Sample => None,
            (AggregateFunction::Avg, Total::Sum(sum)) => sum.average().map(|number| number.into_value()),
            (_, Total::Sum(sum)) => sum.total().map(|number| number.into_value()),
            (AggregateFunction::Max, Total::Members(members)) => {
                members.last_key_value().map(|member| member.0.1.clone())
            }
            (AggregateFunction::GroupConcat { separator }, Total::Members(members)) => {
                let mut texts = Vec::new();
                for ((_, value), &count) in members.iter() {
                    let term = value.term().filter(|term| !matches!(term.parts(), Parts::Blank(_)))?;
                    texts.extend(std::iter::repeat_n(term.lexical().into_owned(), count as usize));
                }
                Some(Value::from_rdf(&oxrdf::Literal::from(texts.join(separator.as_deref().unwrap_or(" ")))))
            }
            (_, Total::Members(members)) => members.first_key_value().map(|member| member.0.1.clone()),
        }
    }
}

impl Accumulator {
    #[inline]
    pub fn bytes(&self) -> usize {
        let total = match &self.total {
            Total::Count(_) => 0,
            Total::Sum(sum) => sum.bytes(),
            Total::Members(members) => members.len() * 72,
        };
        total + self.seen.as_ref().map_or(0, |seen| seen.len() * 72)
    }
}
