//! A sum that numbers can leave again without a trace.
//!
//! Every part is exact, doubles included, and is rounded once, when it is read. So the result depends on
//! the members alone, and not on what came and went before.

use oxsdatatypes::{Decimal, Integer};
use xsum::{Xsum, XsumSmall};

use super::Number;
use crate::plan::Operator;
use crate::report::Diff;

/// A decimal is a whole number of these.
const DECIMAL_UNIT: i128 = 1_000_000_000_000_000_000;

#[derive(Default)]
pub(super) struct Sum {
    count: Diff,
    /// The integers and the decimals' whole parts, and the decimals' fractions.
    whole: i128,
    fraction: i128,
    decimals: Diff,
    floats: Diff,
    doubles: Diff,
    finite: Option<Box<XsumSmall>>,
    /// How many members are -INF, INF and NaN.
    special: [Diff; 3],
}

impl Sum {
    pub fn add(&mut self, number: Number, diff: Diff) {
        self.count += diff;
        let times = i128::from(diff);
        match number {
            Number::Integer(integer) => self.whole = self.whole.wrapping_add(i128::from(i64::from(integer)) * times),
            Number::Decimal(decimal) => {
                let units = i128::from_be_bytes(decimal.to_be_bytes());
                self.whole = self.whole.wrapping_add((units / DECIMAL_UNIT).wrapping_mul(times));
                self.fraction = self.fraction.wrapping_add(units % DECIMAL_UNIT * times);
                self.decimals += diff;
            }
            Number::Float(_) | Number::Double(_) => {
                *if matches!(number, Number::Float(_)) { &mut self.floats } else { &mut self.doubles } += diff;
                self.add_double(number.to_double().into(), diff);
            }
        }
    }

    fn add_double(&mut self, value: f64, diff: Diff) {
        if !value.is_finite() {
            self.special[if value.is_nan() { 2 } else { usize::from(value > 0.0) }] += diff;
            return;
        }
        let (sum, signed, times) =
            (self.finite.get_or_insert_default(), value * diff.signum() as f64, diff.unsigned_abs());
        // Multiplying by a power of two is exact, unless it overflows.
        if (signed * times as f64).is_finite() {
            (0..64).filter(|bit| times >> bit & 1 == 1).for_each(|bit| sum.add(signed * (1u64 << bit) as f64));
        } else {
            (0..times).for_each(|_| sum.add(signed));
        }
    }

    /// `None` if it overflows its type.
    pub fn total(&mut self) -> Option<Number> {
        if self.floats + self.doubles == 0 {
            return Some(match self.decimals {
                0 => Number::Integer(i64::try_from(self.whole).ok()?.into()),
                _ => Number::Decimal(Decimal::from_be_bytes(
                    self.whole.checked_mul(DECIMAL_UNIT)?.checked_add(self.fraction)?.to_be_bytes(),
                )),
            });
        }
        let total = match self.special.map(|count| count > 0) {
            [false, false, false] => {
                let finite = self.finite.as_mut().map_or(0.0, |sum| sum.sum());
                finite + (self.whole as f64 + self.fraction as f64 / DECIMAL_UNIT as f64)
            }
            [true, false, false] => f64::NEG_INFINITY,
            [false, true, false] => f64::INFINITY,
            _ => f64::NAN,
        };
        Some(if self.doubles > 0 { Number::Double(total.into()) } else { Number::Float((total as f32).into()) })
    }

    pub fn average(&mut self) -> Option<Number> {
        let count = Number::Integer(Integer::from(self.count));
        if self.count == 0 { Some(count) } else { self.total()?.arithmetic(&Operator::Divide, count) }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Sum>() + self.finite.as_ref().map_or(0, |_| size_of::<XsumSmall>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn doubles_leave_no_trace() {
        let (mut sum, double) = (Sum::default(), |value: f64| Number::Double(value.into()));
        sum.add(double(0.1), 1);
        for (value, times) in [(1e300, 1), (f64::MAX, 3), (f64::INFINITY, 1), (f64::NAN, 2), (0.3, 1_000_003)] {
            sum.add(double(value), times);
            sum.total();
            sum.add(double(value), 1 - times);
            sum.add(double(value), -1);
            assert_eq!(f64::from(sum.total().unwrap().to_double()), 0.1, "after {value}");
        }
        sum.add(Number::Integer(2.into()), 1);
        sum.add(double(0.1), -1);
        assert!(matches!(sum.total(), Some(Number::Integer(two)) if two == 2.into()));
    }
}
