//! The exact numbers behind `xsd:integer` and `xsd:decimal`.
//!
//! A decimal is a whole number of *units* and a *scale*, the number of places by which the point moves left:
//! 12.50 is 1250 units at scale 2. One value has many such forms, and no result depends on which is used.
//!
//! Sums, differences and products are exact. So is a quotient that ends, such as 1/8. One that doesn't, such as
//! 1/3, is cut off after 18 places or 18 significant digits, whichever keeps more.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::BigInt;

use super::whole::{SMALL_DIGITS, Whole};

/// The most digits that a number may have before its point, and the most after it. Without a limit, thirty
/// squarings would fill the memory.
pub(super) const MAX_DIGITS: usize = 1000;

/// The places, and the significant digits, that a quotient keeps at the least.
const QUOTIENT_DIGITS: u32 = 18;

#[derive(Clone, Debug)]
pub(crate) struct Decimal {
    units: Whole,
    scale: u32,
}

/// Why a text is no number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unreadable {
    Invalid,
    /// It has more than [`MAX_DIGITS`] on one side of its point.
    TooLong,
}

impl Decimal {
    #[inline]
    pub fn new(units: impl Into<i128>, scale: u32) -> Decimal {
        Decimal { units: Whole::Small(units.into()), scale }
    }

    /// Reads digits with an optional sign and an optional point.
    #[inline]
    pub fn parse(text: &[u8]) -> Result<Decimal, Unreadable> {
        let (is_negative, digits) = match text {
            [b'-', rest @ ..] => (true, rest),
            [b'+', rest @ ..] => (false, rest),
            _ => (false, text),
        };
        if matches!(digits, [] | [b'.']) {
            return Err(Unreadable::Invalid);
        }
        // Past SMALL_DIGITS this wraps, and only the check of the characters counts.
        let mut units = 0i128;
        let mut point = None;
        for (at, &byte) in digits.iter().enumerate() {
            match byte {
                b'0'..=b'9' => units = units.wrapping_mul(10).wrapping_add(i128::from(byte - b'0')),
                b'.' if point.is_none() => point = Some(at),
                _ => return Err(Unreadable::Invalid),
            }
        }
        let (whole, fraction) = point.map_or((digits, &[][..]), |at| (&digits[..at], &digits[at + 1..]));
        if digits.len() > SMALL_DIGITS {
            return Decimal::parse_long(is_negative, whole, fraction);
        }
        Ok(Decimal::new(if is_negative { -units } else { units }, fraction.len() as u32))
    }

    fn parse_long(is_negative: bool, mut whole: &[u8], mut fraction: &[u8]) -> Result<Decimal, Unreadable> {
        while let [b'0', rest @ ..] = whole {
            whole = rest;
        }
        while let [rest @ .., b'0'] = fraction {
            fraction = rest;
        }
        if whole.len().max(fraction.len()) > MAX_DIGITS {
            return Err(Unreadable::TooLong);
        }
        let start: &[u8] = if is_negative { b"-0" } else { b"0" };
        let units = BigInt::parse_bytes(&[start, whole, fraction].concat(), 10).ok_or(Unreadable::Invalid)?;
        Ok(Decimal { units: units.into(), scale: fraction.len() as u32 })
    }

    /// A whole double exactly, and any other as the shortest decimal that reads back as it. `None` unless finite.
    pub fn from_double(double: f64) -> Option<Decimal> {
        let text = if double.fract() == 0.0 { format!("{double:.0}") } else { double.to_string() };
        Decimal::parse(text.as_bytes()).ok()
    }

    /// The nearest double.
    #[inline]
    pub fn to_double(&self) -> f64 {
        match self.to_small() {
            // Both operands are exact as doubles, so the division rounds only once.
            Some((units, scale)) if units.unsigned_abs() < 1 << 53 => units as f64 / 10i64.pow(scale) as f64,
            _ => self.to_string().parse().expect("a decimal's text is also a double's"),
        }
    }

    /// The nearest float.
    pub fn to_float(&self) -> f32 {
        self.to_string().parse().expect("a decimal's text is also a float's")
    }

    /// The units and the scale, if the units fit 64 bits and the scale is at most 18.
    #[inline]
    pub fn to_small(&self) -> Option<(i64, u32)> {
        match self.units {
            Whole::Small(units) if self.scale <= 18 => Some((units.try_into().ok()?, self.scale)),
            _ => None,
        }
    }

    /// The same value, unless it has more than [`MAX_DIGITS`] on one side of its point.
    #[inline]
    pub fn limited(self) -> Option<Decimal> {
        if matches!(self.units, Whole::Small(_)) && self.scale as usize <= MAX_DIGITS {
            return Some(self);
        }
        Decimal::parse(self.to_string().as_bytes()).ok()
    }

    /// Applies `operation` to both numbers' units at the greater of their scales.
    #[inline]
    fn aligned<T>(&self, other: &Decimal, operation: impl FnOnce(&Whole, &Whole) -> T) -> T {
        match self.scale.cmp(&other.scale) {
            Ordering::Equal => operation(&self.units, &other.units),
            Ordering::Less => operation(&self.units.shifted(other.scale - self.scale), &other.units),
            Ordering::Greater => operation(&self.units, &other.units.shifted(self.scale - other.scale)),
        }
    }

    #[inline]
    pub fn plus(&self, other: &Decimal) -> Decimal {
        Decimal { units: self.aligned(other, Whole::plus), scale: self.scale.max(other.scale) }
    }

    #[inline]
    pub fn minus(&self, other: &Decimal) -> Decimal {
        Decimal { units: self.aligned(other, Whole::minus), scale: self.scale.max(other.scale) }
    }

    #[inline]
    pub fn times(&self, other: &Decimal) -> Decimal {
        Decimal { units: self.units.times(&other.units), scale: self.scale + other.scale }
    }

    /// `None` if `divisor` is zero, or the quotient is past the limit.
    pub fn divided(&self, divisor: &Decimal) -> Option<Decimal> {
        if divisor.is_zero() {
            return None;
        }
        if self.is_zero() {
            return Some(Decimal::new(0, 0));
        }
        self.aligned(divisor, quotient)
    }

    pub fn negated(&self) -> Decimal {
        Decimal { units: Whole::ZERO.minus(&self.units), scale: self.scale }
    }

    pub fn abs(&self) -> Decimal {
        Decimal { units: self.units.abs(), scale: self.scale }
    }

    pub fn is_zero(&self) -> bool {
        self.units == Whole::ZERO
    }

    /// The greatest integer that is no greater, at scale 0.
    pub fn floor(&self) -> Decimal {
        let (whole, rest) = self.units.divided(&Whole::ONE.shifted(self.scale));
        Decimal { units: if rest.is_negative() { whole.minus(&Whole::ONE) } else { whole }, scale: 0 }
    }

    pub fn ceil(&self) -> Decimal {
        self.negated().floor().negated()
    }

    /// The nearest integer. A half goes up, as in XPath: -2.5 becomes -2.
    pub fn round(&self) -> Decimal {
        self.plus(&Decimal::new(5, 1)).floor()
    }

    /// The digits before the point.
    pub fn truncate(&self) -> Decimal {
        if self.units.is_negative() { self.ceil() } else { self.floor() }
    }

    pub fn heap_bytes(&self) -> usize {
        self.units.heap_bytes()
    }
}

/// Divides two whole numbers, neither of them zero.
fn quotient(dividend: &Whole, divisor: &Whole) -> Option<Decimal> {
    // The zeros between the point and the first digit are not significant: there are two in 1/300 = 0.00333...
    let mut zeros = divisor.digits().saturating_sub(dividend.digits() + 1);
    if dividend.abs().shifted(zeros + 1) < divisor.abs() {
        zeros += 1;
    }
    let scale = QUOTIENT_DIGITS + zeros;
    let (units, remainder) = dividend.shifted(scale).divided(divisor);

    // To end at a later place, the quotient needs a divisor with more factors 2, or more factors 5, than `scale`.
    // No number has four times as many factors as digits, so it ends by that place if it ever does.
    let has_many = |factor: i128| divisor.is_multiple_of(&Whole::Small(factor.pow(QUOTIENT_DIGITS + 1)));
    if remainder != Whole::ZERO && (has_many(2) || has_many(5)) {
        let scale = (4 * divisor.digits()).min(MAX_DIGITS as u32);
        let (units, remainder) = dividend.shifted(scale).divided(divisor);
        if remainder == Whole::ZERO {
            return Decimal { units, scale }.limited();
        }
    }
    Decimal { units, scale }.limited()
}

impl Default for Decimal {
    fn default() -> Decimal {
        Decimal::new(0, 0)
    }
}

/// The seconds of times and durations come in this type, which counts units at scale 18.
impl From<oxsdatatypes::Decimal> for Decimal {
    fn from(seconds: oxsdatatypes::Decimal) -> Decimal {
        Decimal::new(i128::from_be_bytes(seconds.to_be_bytes()), 18)
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Decimal) -> Ordering {
        self.aligned(other, Whole::cmp)
    }
}

impl PartialOrd for Decimal {
    #[inline]
    fn partial_cmp(&self, other: &Decimal) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Decimal) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

/// The canonical form of XML Schema 1.1: no needless zeros, and no point in a whole number.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.units.to_string();
        let digits = text.trim_start_matches('-');
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(self.scale as usize));
        if self.units.is_negative() {
            f.write_str("-")?;
        }
        f.write_str(if whole.is_empty() { "0" } else { whole })?;
        let significant = fraction.trim_end_matches('0');
        if !significant.is_empty() {
            f.write_str(".")?;
            f.write_str(&"0".repeat(self.scale as usize - fraction.len()))?;
            f.write_str(significant)?;
        }
        Ok(())
    }
}
