//! Conditions on `CLOCK()`, and the moments at which they turn.
//!
//! A comparison that reads the clock is a sum on each side. With everything moved to the left, `CLOCK() - ?t > ?d`
//! asks for the sign of `CLOCK() - ?t - ?d`: the clock, or its negative, plus a number of milliseconds that the row
//! fixes. So the result can change only where that sum passes zero.

use std::rc::Rc;

use super::decimal::Decimal;
use super::functions::temporal;
use super::{Compiled, Environment};
use crate::plan::{Expr, Operator, Var};
use crate::term::Value;
use crate::time::Millis;

/// `=`, `<` or `<=`, with the clock on one of its sides.
pub(crate) struct Comparison {
    operator: Operator,
    /// The sign of the clock in the sum: 1 or -1.
    slope: i64,
    /// The other terms of the sum, each with its sign.
    pub(super) terms: Vec<(i64, Compiled)>,
    pub(super) environment: Rc<Environment>,
}

impl Comparison {
    pub(super) fn new(
        operator: Operator,
        sides: &[Expr],
        columns: &[Var],
        environment: &Rc<Environment>,
    ) -> Comparison {
        let mut slope = 0;
        let mut terms = Vec::new();
        let mut pending = vec![(1, &sides[0]), (-1, &sides[1])];
        while let Some((sign, term)) = pending.pop() {
            match term {
                Expr::Apply(Operator::Clock, _) => slope = sign,
                Expr::Apply(inner @ (Operator::Add | Operator::Subtract), parts) if term.reads_clock() => {
                    pending.push((sign, &parts[0]));
                    pending.push((if *inner == Operator::Add { sign } else { -sign }, &parts[1]));
                }
                _ => terms.push((sign, Compiled::new(term, columns, environment))),
            }
        }
        Comparison { operator, slope, terms, environment: environment.clone() }
    }

    /// The clock's value, in milliseconds, at which the two sides are equal. `None` if the comparison is an error.
    fn zero(&self, row: &[Value]) -> Option<Decimal> {
        let mut seconds = Decimal::default();
        // A moment makes sense only with another taken from it.
        let mut moments = self.slope;
        for (sign, term) in &self.terms {
            let value = temporal(&*term.borrowed(row)?)?;
            let moment = value.since_epoch();
            if moment.is_some() {
                moments += sign;
            }
            seconds = seconds.plus(&moment.or_else(|| value.length())?.times(&Decimal::new(*sign, 0)));
        }
        (moments == 0).then(|| seconds.times(&Decimal::new(-1000 * self.slope, 0)))
    }

    pub(super) fn truth(&self, row: &[Value]) -> Option<bool> {
        let order = Decimal::new(self.environment.clock.get(), 0).cmp(&self.zero(row)?);
        let order = if self.slope < 0 { order.reverse() } else { order };
        Some(match self.operator {
            Operator::Equal => order.is_eq(),
            Operator::Less => order.is_lt(),
            _ => order.is_le(),
        })
    }
}

impl Compiled {
    /// The effective boolean value while the query's clock stands at `clock`.
    pub fn truth_at(&self, row: &[Value], clock: Millis) -> Option<bool> {
        if let Some(environment) = self.environment() {
            environment.clock.set(clock);
        }
        self.truth(row)
    }

    /// The first millisecond after `clock` at which a filter on this condition would decide otherwise than at `clock`.
    pub fn next_turn(&self, row: &[Value], clock: Millis) -> Option<Millis> {
        let mut candidates = Vec::new();
        self.add_candidates(row, &mut candidates);
        candidates.sort_unstable();
        let passes = |time| self.truth_at(row, time) == Some(true);
        let passes_now = passes(clock);
        candidates.into_iter().find(|&time| time > clock && passes(time) != passes_now)
    }

    /// Adds, for each comparison, the millisecond in which its sides are equal and the one after.
    fn add_candidates(&self, row: &[Value], candidates: &mut Vec<Millis>) {
        match self {
            Compiled::Clock(comparison) => {
                if let Some((time, _)) = comparison.zero(row).and_then(|zero| zero.floor().to_small()) {
                    candidates.extend([time, time.saturating_add(1)]);
                }
            }
            Compiled::Apply(Operator::And | Operator::Or | Operator::Not, parts, _) => {
                for part in parts {
                    part.add_candidates(row, candidates);
                }
            }
            _ => {}
        }
    }
}
