//! A whole number of any size, which allocates only when it doesn't fit 128 bits.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use num_bigint::{BigInt, Sign};

/// Every number of this many digits fits an `i128`.
pub(super) const SMALL_DIGITS: usize = 38;

const POWERS_OF_TEN: [i128; SMALL_DIGITS + 1] = {
    let mut powers = [1; SMALL_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= SMALL_DIGITS {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Whole {
    Small(i128),
    /// Never a number that `Small` could hold.
    Large(Box<BigInt>),
}

impl Whole {
    pub const ZERO: Whole = Whole::Small(0);
    pub const ONE: Whole = Whole::Small(1);

    fn big(&self) -> Cow<'_, BigInt> {
        match self {
            Whole::Small(small) => Cow::Owned(BigInt::from(*small)),
            Whole::Large(large) => Cow::Borrowed(large),
        }
    }

    /// Applies `small`, or `large` if an operand or the result is too large for that.
    #[inline]
    fn combine(
        &self,
        other: &Whole,
        small: impl FnOnce(i128, i128) -> Option<i128>,
        large: fn(&BigInt, &BigInt) -> BigInt,
    ) -> Whole {
        if let (Whole::Small(left), Whole::Small(right)) = (self, other)
            && let Some(result) = small(*left, *right)
        {
            return Whole::Small(result);
        }
        Whole::from(large(&self.big(), &other.big()))
    }

    #[inline]
    pub fn plus(&self, other: &Whole) -> Whole {
        self.combine(other, i128::checked_add, |left, right| left + right)
    }

    #[inline]
    pub fn minus(&self, other: &Whole) -> Whole {
        self.combine(other, i128::checked_sub, |left, right| left - right)
    }

    #[inline]
    pub fn times(&self, other: &Whole) -> Whole {
        self.combine(other, i128::checked_mul, |left, right| left * right)
    }

    /// The quotient, cut off towards zero, and the remainder, which has this number's sign. `divisor` isn't zero.
    pub fn divided(&self, divisor: &Whole) -> (Whole, Whole) {
        let quotient = self.combine(divisor, i128::checked_div, |left, right| left / right);
        let remainder = self.minus(&quotient.times(divisor));
        (quotient, remainder)
    }

    pub fn is_multiple_of(&self, divisor: &Whole) -> bool {
        self.combine(divisor, i128::checked_rem, |left, right| left % right) == Whole::ZERO
    }

    /// This number with `zeros` more zeros at its end.
    #[inline]
    pub fn shifted(&self, zeros: u32) -> Whole {
        match POWERS_OF_TEN.get(zeros as usize) {
            Some(&power) => self.times(&Whole::Small(power)),
            None => Whole::from(&*self.big() * BigInt::from(10).pow(zeros)),
        }
    }

    /// This number times 2 to the power `bits`.
    #[inline]
    pub fn doubled(&self, bits: u32) -> Whole {
        if bits < i128::BITS - 1 { self.times(&Whole::Small(1 << bits)) } else { Whole::from(&*self.big() << bits) }
    }

    /// The double nearest to this number times 2 to the power `exponent`, which is at least -1074.
    pub fn to_double(&self, exponent: i32) -> f64 {
        let (leading, exponent) = match self {
            Whole::Small(small) => (*small, exponent),
            Whole::Large(large) => {
                // Past the first hundred bits, rounding needs to know only whether any is set.
                let dropped = large.bits() - 100;
                let kept = i128::try_from(large.magnitude() >> dropped).expect("a hundred bits fit");
                let kept = kept | i128::from(large.trailing_zeros() < Some(dropped));
                (if self.is_negative() { -kept } else { kept }, exponent + dropped as i32)
            }
        };
        // The whole power of two may be out of a double's range, where each half is not.
        leading as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2)
    }

    pub fn is_negative(&self) -> bool {
        match self {
            Whole::Small(small) => *small < 0,
            Whole::Large(large) => large.sign() == Sign::Minus,
        }
    }

    pub fn abs(&self) -> Whole {
        if self.is_negative() { Whole::ZERO.minus(self) } else { self.clone() }
    }

    /// How many digits it is written with.
    pub fn digits(&self) -> u32 {
        match self {
            Whole::Small(small) => small.unsigned_abs().checked_ilog10().unwrap_or(0) + 1,
            Whole::Large(large) => large.magnitude().to_string().len() as u32,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Whole::Small(_) => 0,
            Whole::Large(large) => size_of::<BigInt>() + large.bits() as usize / 8,
        }
    }
}

impl From<BigInt> for Whole {
    fn from(number: BigInt) -> Whole {
        i128::try_from(&number).map_or_else(|_| Whole::Large(Box::new(number)), Whole::Small)
    }
}

impl Ord for Whole {
    #[inline]
    fn cmp(&self, other: &Whole) -> Ordering {
        match (self, other) {
            (Whole::Small(left), Whole::Small(right)) => left.cmp(right),
            _ => self.big().cmp(&other.big()),
        }
    }
}

impl PartialOrd for Whole {
    fn partial_cmp(&self, other: &Whole) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Whole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Whole::Small(small) => f.write_str(itoa::Buffer::new().format(*small)),
            Whole::Large(large) => large.fmt(f),
        }
    }
}
