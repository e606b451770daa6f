//! Event time: whole milliseconds since 1970.
//!
//! Every time that enters the engine lies within [`Time::EARLIEST`] and [`Time::LATEST`], and every
//! duration is at most [`LONGEST`], so sums of the two never overflow.

mod date;
mod duration;
mod iso;

use std::fmt;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

pub(crate) use date::{DateOrder, TimeFormat};
pub(crate) use duration::{Span, parse_duration};
pub(crate) use iso::Iso;

/// A length of time in milliseconds.
pub(crate) type Millis = i64;

pub(crate) const DAY: Millis = 86_400_000;
/// The longest duration accepted: about ten thousand years.
pub(crate) const LONGEST: Millis = 3_660_000 * DAY;

/// A point in event time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Time(pub i64);

impl Time {
    /// Before every real time: the stamp of a triple that has none yet, and a clock not yet started.
    pub const NONE: Time = Time(i64::MIN);
    /// After every real time: the expiry of what never expires.
    pub const FOREVER: Time = Time(i64::MAX);
    /// The start of the year 1.
    pub const EARLIEST: Time = Time(-62_135_596_800_000);
    /// Late in the year 9999.
    pub const LATEST: Time = Time(253_402_128_000_000);

    pub fn now() -> Time {
        Time(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64))
    }

    /// The milliseconds, unless this is [`Time::NONE`] or [`Time::FOREVER`].
    pub fn get(self) -> Option<i64> {
        (self != Time::NONE && self != Time::FOREVER).then_some(self.0)
    }

    pub fn or_zero(self) -> Time {
        Time(self.get().unwrap_or(0))
    }

    pub fn plus(self, length: Millis) -> Time {
        self.get().map_or(self, |millis| Time(millis + length))
    }

    /// The first multiple of `step` after this time.
    pub fn next_multiple(self, step: Millis) -> Time {
        Time((self.0.div_euclid(step) + 1) * step)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_millisecond(self.0) {
            Ok(stamp) if self.0 % 1000 == 0 => write!(f, "{stamp}"),
            Ok(stamp) => write!(f, "{stamp:.3}"),
            Err(_) => write!(f, "{} ms", self.0),
        }
    }
}

/// What a bare number of time counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum TimeUnit {
    Seconds,
    #[default]
    Millis,
    Micros,
    Nanos,
    Minutes,
    Hours,
    Days,
}

impl TimeUnit {
    const ALL: [TimeUnit; 7] = [
        TimeUnit::Days,
        TimeUnit::Hours,
        TimeUnit::Minutes,
        TimeUnit::Seconds,
        TimeUnit::Millis,
        TimeUnit::Micros,
        TimeUnit::Nanos,
    ];

    pub fn symbol(self) -> &'static str {
        match self {
            TimeUnit::Days => "d",
            TimeUnit::Hours => "h",
            TimeUnit::Minutes => "m",
            TimeUnit::Seconds => "s",
            TimeUnit::Millis => "ms",
            TimeUnit::Micros => "us",
            TimeUnit::Nanos => "ns",
        }
    }

    /// A decimal `number` of this unit in milliseconds, rounded down, and whether that was exact.
    fn to_millis(self, number: &str) -> Option<(i128, bool)> {
        let (factor, exponent) = match self {
            TimeUnit::Days => (DAY, 0),
            TimeUnit::Hours => (3_600_000, 0),
            TimeUnit::Minutes => (60_000, 0),
            TimeUnit::Seconds => (1000, 0),
            TimeUnit::Millis => (1, 0),
            TimeUnit::Micros => (1, -3),
            TimeUnit::Nanos => (1, -6),
        };
        match number.parse::<i64>() {
            Ok(whole) if exponent == 0 => Some((i128::from(whole) * i128::from(factor), true)),
            _ => scale(number, factor, exponent),
        }
    }
}

impl FromStr for TimeUnit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        TimeUnit::ALL
            .into_iter()
            .find(|unit| unit.symbol() == text)
            .ok_or_else(|| format!("`{text}` is not a time unit: use d, h, m, s, ms, us or ns"))
    }
}

/// A decimal number times `factor` times ten to the `exponent`, rounded down, and whether that was exact.
///
/// Floating point would turn `1.001` seconds into 1000 ms.
fn scale(number: &str, factor: i64, exponent: i32) -> Option<(i128, bool)> {
    let (mantissa, power) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits = format!("{whole}{fraction}").parse::<i128>().ok()?.checked_mul(factor.into())?;
    let exponent = i32::from(power.parse::<i8>().ok()?) + exponent - i32::try_from(fraction.len()).ok()?;
    let ten = 10i128.checked_pow(exponent.unsigned_abs())?;
    Some(if exponent >= 0 { (digits.checked_mul(ten)?, true) } else { (digits.div_euclid(ten), digits % ten == 0) })
}
