//! A sum that numbers can leave again without a trace.
//!
//! Every part is exact, doubles included, and is rounded only when it is read. So the result depends on the members
//! alone, and not on what came and went before.

use super::decimal::Decimal;
use super::number::Number;
use super::whole::Whole;
use crate::plan::Operator;
use crate::report::Diff;

#[derive(Default)]
pub(super) struct Sum {
    count: Diff,
    /// The sum of the integers and the decimals.
    exact: Decimal,
    /// How many members have each type. The widest that is there is the type of the sum.
    decimals: Diff,
    floats: Diff,
    doubles: Diff,
    /// The sum of the finite floats and doubles.
    finite: Option<Box<Doubles>>,
    negative_infinities: Diff,
    positive_infinities: Diff,
    not_numbers: Diff,
}

/// The exact sum of finite doubles: `units` times 2 to the power `exponent`. Every double is of that form.
/// (The `xsum` crate does the same job, but misrounds negative sums: even one of a single member.)
struct Doubles {
    units: Whole,
    exponent: i32,
}

impl Doubles {
    fn zero() -> Box<Doubles> {
        Box::new(Doubles { units: Whole::ZERO, exponent: 0 })
    }

    fn add(&mut self, value: f64, times: Diff) {
        if value == 0.0 {
            return;
        }
        // The fields of IEEE 754. The very smallest doubles have no hidden leading bit.
        let fraction = i128::from(value.to_bits() & ((1 << 52) - 1));
        let (magnitude, exponent) = match (value.abs().to_bits() >> 52) as i32 {
            0 => (fraction, -1074),
            biased => (fraction | 1 << 52, biased - 1075),
        };
        if exponent < self.exponent || self.units == Whole::ZERO {
            self.units = self.units.doubled(self.exponent.abs_diff(exponent));
            self.exponent = exponent;
        }
        let units = Whole::Small(if value < 0.0 { -magnitude } else { magnitude } * i128::from(times));
        self.units = self.units.plus(&units.doubled(exponent.abs_diff(self.exponent)));
    }

    fn nearest(&self) -> f64 {
        self.units.to_double(self.exponent)
    }
}

impl Sum {
    #[inline]
    pub fn add(&mut self, number: &Number, diff: Diff) {
        self.count += diff;
        match number {
            Number::Integer(_) => {}
            Number::Decimal(_) => self.decimals += diff,
            Number::Float(_) => self.floats += diff,
            Number::Double(_) => self.doubles += diff,
        }
        let Some(exact) = number.exact() else { return self.add_double(number.to_double(), diff) };
        self.exact = match diff {
            1 => self.exact.plus(exact),
            -1 => self.exact.minus(exact),
            _ => self.exact.plus(&exact.times(&Decimal::new(diff, 0))),
        };
    }

    fn add_double(&mut self, value: f64, diff: Diff) {
        match value {
            f64::NEG_INFINITY => self.negative_infinities += diff,
            f64::INFINITY => self.positive_infinities += diff,
            _ if value.is_nan() => self.not_numbers += diff,
            _ => self.finite.get_or_insert_with(Doubles::zero).add(value, diff),
        }
    }

    /// The sum, which may be past the limit on digits.
    fn unlimited(&self) -> Number {
        if self.floats + self.doubles == 0 {
            // The scale is that of the finest member there ever was, so an integer needs its zeros taken off.
            return match self.decimals {
                0 => Number::Integer(self.exact.floor()),
                _ => Number::Decimal(self.exact.clone()),
            };
        }
        let total = match (self.negative_infinities > 0, self.positive_infinities > 0, self.not_numbers > 0) {
            (false, false, false) => self.finite.as_ref().map_or(0.0, |sum| sum.nearest()) + self.exact.to_double(),
            (true, false, false) => f64::NEG_INFINITY,
            (false, true, false) => f64::INFINITY,
            _ => f64::NAN,
        };
        if self.doubles > 0 { Number::Double(total) } else { Number::Float(total as f32) }
    }

    /// `None` if it is past the limit on digits.
    pub fn total(&self) -> Option<Number> {
        self.unlimited().arithmetic(&Operator::Add, &Number::integer(0))
    }

    pub fn average(&self) -> Option<Number> {
        let count = Number::integer(self.count);
        if self.count == 0 { Some(count) } else { self.unlimited().arithmetic(&Operator::Divide, &count) }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        size_of::<Sum>()
            + self.exact.heap_bytes()
            + self.finite.as_ref().map_or(0, |sum| size_of::<Doubles>() + sum.units.heap_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn doubles_leave_no_trace() {
        let mut sum = Sum::default();
        sum.add(&Number::Double(0.1), 1);
        for (value, times) in [(1e300, 1), (f64::MAX, 3), (f64::INFINITY, 1), (f64::NAN, 2), (0.3, 1_000_003)] {
            sum.add(&Number::Double(value), times);
            sum.add(&Number::Double(value), 1 - times);
            sum.add(&Number::Double(value), -1);
            assert_eq!(sum.total().unwrap().to_double(), 0.1, "after {value}");
        }
        sum.add(&Number::integer(2), 1);
        sum.add(&Number::Double(0.1), -1);
        assert_eq!(sum.total().unwrap().into_value(), crate::term::Value::Integer(2));
    }
}
