//! SPARQL's aggregates, under insertion and removal.
//!
//! Within one change a removal may come before the insertion that it cancels, so every count is signed.
//! An unbound or unsuitable member makes the result unbound, but for `COUNT` and `SAMPLE`, which skip it.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use hashbrown::HashMap;

use super::causes::{too_many_digits, too_much_text};
use super::number::Number;
use super::order::SortKey;
use super::sum::Sum;
use super::text::{append, string};
use crate::plan::{Aggregate, Var};
use crate::report::{Diff, add_to_bag};
use crate::syntax::AggregateFunction;
use crate::term::{Parts, Row, Value, make_row};

/// What one entry of a tree or a table of members takes, with its share of the room around it.
const MEMBER_BYTES: usize = 72;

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
    /// How many members are unbound, or are no number where one is needed.
    errors: Diff,
    /// For `DISTINCT`, how often each member is there.
    seen: Option<Box<HashMap<Row, Diff>>>,
    total: Total,
}

enum Total {
    Count(Diff),
    Sum(Box<Sum>),
    Members(BTreeMap<Member, Diff>),
}

/// Members that sort alike, such as `1.0` and `1.00`, go by their text, so that every run picks the same one.
#[derive(PartialEq, Eq)]
struct Member {
    key: SortKey,
    value: Value,
}

impl Ord for Member {
    #[inline]
    fn cmp(&self, other: &Member) -> Ordering {
        let by_text = || Value::compare_rows(std::slice::from_ref(&self.value), std::slice::from_ref(&other.value));
        self.key.cmp(&other.key).then_with(by_text)
    }
}

impl PartialOrd for Member {
    fn partial_cmp(&self, other: &Member) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Aggregator {
    /// For rows that have the columns `input`.
    pub fn new(aggregate: &Aggregate, input: &[Var]) -> Aggregator {
        use AggregateFunction as F;
        let vars = if aggregate.argument.is_some() { aggregate.argument.as_slice() } else { &aggregate.row };
        Aggregator {
            function: aggregate.function.clone(),
            has_argument: aggregate.argument.is_some(),
            columns: vars.iter().map(|var| input.iter().position(|column| column == var)).collect(),
            distinct: aggregate.distinct && !matches!(aggregate.function, F::Min | F::Max | F::Sample),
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
        let cell = |at: usize| self.columns[at].map_or(&Value::Unbound, |column| &row[column]);
        if self.has_argument && !cell(0).is_bound() {
            accumulator.errors += diff;
            return;
        }
        if let Some(seen) = &mut accumulator.seen {
            let after = add_to_bag(seen, make_row(self.columns.len(), |at| cell(at).clone()), diff);
            diff = Diff::from(after > 0) - Diff::from(after - diff > 0);
        }
        match &mut accumulator.total {
            Total::Count(count) => *count += diff,
            _ if diff == 0 => {}
            Total::Sum(sum) => match Number::of(cell(0)) {
                Some(number) => sum.add(&number, diff),
                None => accumulator.errors += diff,
            },
            Total::Members(members) => {
                match members.entry(Member { key: SortKey::of(cell(0)), value: cell(0).clone() }) {
                    Entry::Occupied(entry) if entry.get() + diff == 0 => {
                        entry.remove();
                    }
                    entry => *entry.or_default() += diff,
                }
            }
        }
    }

    pub fn result(&self, accumulator: &mut Accumulator) -> Option<Value> {
        match (&self.function, &accumulator.total) {
            (_, Total::Count(count)) => Some(Value::Integer(*count)),
            (function, _) if accumulator.errors > 0 && *function != AggregateFunction::Sample => None,
            (AggregateFunction::Avg, Total::Sum(sum)) => sum.average().map(Number::into_value),
            (_, Total::Sum(sum)) => sum.total().map(Number::into_value),
            (AggregateFunction::Max, Total::Members(members)) => {
                members.keys().next_back().map(|member| member.value.clone())
            }
            (AggregateFunction::GroupConcat { separator }, Total::Members(members)) => {
                concatenate(members, separator.as_deref().unwrap_or(" "))
            }
            (_, Total::Members(members)) => members.keys().next().map(|member| member.value.clone()),
        }
    }

    /// After `result` gave `None`: the cause, unless it is only that the group has no member to pick.
    pub fn explain_error(&self, accumulator: &Accumulator) -> Option<String> {
        let reason = match (&self.function, &accumulator.total) {
            (AggregateFunction::Sample, _) => return None,
            (_, Total::Sum(_)) if accumulator.errors > 0 => "a member of the group is unbound, or is no number".into(),
            (_, Total::Sum(_)) => too_many_digits("the result"),
            _ if accumulator.errors > 0 => "a member of the group is unbound".into(),
            (AggregateFunction::GroupConcat { .. }, _) => format!("a member is a blank node, or {}", too_much_text()),
            _ => return None,
        };
        Some(format!("{}: {reason}", self.function))
    }
}

fn concatenate(members: &BTreeMap<Member, Diff>, separator: &str) -> Option<Value> {
    let mut built = String::new();
    let mut before = "";
    for (member, &count) in members {
        let term = member.value.term().filter(|term| !matches!(term.parts(), Parts::Blank(_)))?;
        let text = term.lexical();
        // Any number of empty strings with nothing between them come to the same.
        let count = if text.is_empty() && separator.is_empty() { 0 } else { count };
        for _ in 0..count {
            append(&mut built, before)?;
            append(&mut built, &text)?;
            before = separator;
        }
    }
    Some(string(&built, None))
}

impl Accumulator {
    /// The memory that it holds beyond its own size.
    #[inline]
    pub fn bytes(&self) -> usize {
        let total = match &self.total {
            Total::Count(_) => 0,
            Total::Sum(sum) => sum.bytes(),
            Total::Members(members) => members.len() * MEMBER_BYTES,
        };
        total + self.seen.as_ref().map_or(0, |seen| seen.len() * MEMBER_BYTES)
    }
}
