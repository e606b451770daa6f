//! Dates, times and durations: their order, their arithmetic and their parts. `oxsdatatypes` keeps the calendar.
//!
//! XPath gives a date-time that has no time zone an implicit one when it meets another. Ours is UTC.

use std::cmp::Ordering;
use std::fmt;
use std::sync::LazyLock;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Duration, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time, TimezoneOffset,
    YearMonthDuration,
};

use super::Function;
use super::decimal::Decimal;
use super::number::Number;
use super::text::string;
use super::typed::typed_literal;
use crate::term::Value;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Temporal {
    DateTime(DateTime),
    Date(Date),
    Time(Time),
    YearMonth(GYearMonth),
    Year(GYear),
    MonthDay(GMonthDay),
    Month(GMonth),
    Day(GDay),
    Duration(Duration),
    Months(YearMonthDuration),
    Seconds(DayTimeDuration),
}

use Temporal as T;

static EPOCH: LazyLock<DateTime> = LazyLock::new(|| "1970-01-01T00:00:00Z".parse().expect("this is a date-time"));

fn zoned(time: DateTime) -> Option<DateTime> {
    if time.timezone_offset().is_some() { Some(time) } else { time.adjust(Some(TimezoneOffset::UTC)) }
}

impl Temporal {
    /// Reads a literal, given its datatype's local name.
    pub fn parse(text: &[u8], datatype: &[u8]) -> Option<Temporal> {
        let text = str::from_utf8(text).ok()?;
        match datatype {
            b"dateTime" | b"dateTimeStamp" => text.parse().ok().map(T::DateTime),
            b"date" => text.parse().ok().map(T::Date),
            b"time" => text.parse().ok().map(T::Time),
            b"gYearMonth" => text.parse().ok().map(T::YearMonth),
            b"gYear" => text.parse().ok().map(T::Year),
            b"gMonthDay" => text.parse().ok().map(T::MonthDay),
            b"gMonth" => text.parse().ok().map(T::Month),
            b"gDay" => text.parse().ok().map(T::Day),
            b"duration" => text.parse().ok().map(T::Duration),
            b"yearMonthDuration" => text.parse().ok().map(T::Months),
            b"dayTimeDuration" => text.parse().ok().map(T::Seconds),
            _ => None,
        }
    }

    /// The value, to be written, and its datatype's local name.
    fn spelling(&self) -> (&dyn fmt::Display, &'static str) {
        match self {
            T::DateTime(value) => (value, "dateTime"),
            T::Date(value) => (value, "date"),
            T::Time(value) => (value, "time"),
            T::YearMonth(value) => (value, "gYearMonth"),
            T::Year(value) => (value, "gYear"),
            T::MonthDay(value) => (value, "gMonthDay"),
            T::Month(value) => (value, "gMonth"),
            T::Day(value) => (value, "gDay"),
            T::Duration(value) => (value, "duration"),
            T::Months(value) => (value, "yearMonthDuration"),
            T::Seconds(value) => (value, "dayTimeDuration"),
        }
    }

    pub fn into_value(self) -> Value {
        let (text, datatype) = self.spelling();
        typed_literal(&text, datatype)
    }

    fn duration(self) -> Option<Duration> {
        match self {
            T::Duration(duration) => Some(duration),
            T::Months(months) => Some(months.into()),
            T::Seconds(seconds) => Some(seconds.into()),
            _ => None,
        }
    }

    /// The seconds in a duration that has no months or years.
    pub fn length(self) -> Option<Decimal> {
        Some(DayTimeDuration::try_from(self.duration()?).ok()?.as_seconds().into())
    }

    /// The seconds from the start of 1970 to a date-time, or to the start of a date.
    pub fn since_epoch(self) -> Option<Decimal> {
        let time = match self {
            T::DateTime(time) => time,
            T::Date(date) => date.try_into().ok()?,
            _ => return None,
        };
        Some(zoned(time)?.checked_sub(*EPOCH)?.as_seconds().into())
    }

    /// `None` for values of different kinds, and for those that have no order, such as a month and 30 days.
    pub fn compare(self, other: Temporal) -> Option<Ordering> {
        match (self, other) {
            (T::DateTime(left), T::DateTime(right)) => zoned(left)?.partial_cmp(&zoned(right)?),
            (T::Date(left), T::Date(right)) => left.partial_cmp(&right),
            (T::Time(left), T::Time(right)) => left.partial_cmp(&right),
            (T::YearMonth(left), T::YearMonth(right)) => left.partial_cmp(&right),
            (T::Year(left), T::Year(right)) => left.partial_cmp(&right),
            (T::MonthDay(left), T::MonthDay(right)) => left.partial_cmp(&right),
            (T::Month(left), T::Month(right)) => left.partial_cmp(&right),
            (T::Day(left), T::Day(right)) => left.partial_cmp(&right),
            _ => match (self.length(), other.length()) {
                (Some(left), Some(right)) => Some(left.cmp(&right)),
                _ => self.duration()?.partial_cmp(&other.duration()?),
            },
        }
    }

    pub fn equal(self, other: Temporal) -> Option<bool> {
        match (self, other) {
            // A date with no zone may or may not be one with a zone.
            (T::Date(_), T::Date(_)) => self.compare(other).map(Ordering::is_eq),
            _ => Some(self.compare(other) == Some(Ordering::Equal)),
        }
    }

    pub fn plus(self, other: Temporal) -> Option<Temporal> {
        let Some(duration) = other.duration() else {
            return self.duration().and_then(|_| other.plus(self));
        };
        match (self, other) {
            (T::DateTime(time), _) => time.checked_add_duration(duration).map(T::DateTime),
            (T::Date(date), _) => date.checked_add_duration(duration).map(T::Date),
            (T::Time(_), T::Months(_)) => None,
            (T::Time(time), _) => time.checked_add_duration(duration).map(T::Time),
            (T::Months(left), T::Months(right)) => left.checked_add(right).map(T::Months),
            (T::Seconds(left), T::Seconds(right)) => left.checked_add(right).map(T::Seconds),
            _ => self.duration()?.checked_add(duration).map(T::Duration),
        }
    }

    pub fn minus(self, other: Temporal) -> Option<Temporal> {
        match (self, other) {
            (T::DateTime(left), T::DateTime(right)) => zoned(left)?.checked_sub(zoned(right)?).map(T::Seconds),
            (T::Date(left), T::Date(right)) => left.checked_sub(right).map(T::Seconds),
            (T::Time(left), T::Time(right)) => left.checked_sub(right).map(T::Seconds),
            _ => self.plus(other.negated()?),
        }
    }

    /// `None` unless it is a duration.
    pub fn negated(self) -> Option<Temporal> {
        match self {
            T::Duration(duration) => duration.checked_neg().map(T::Duration),
            T::Months(months) => months.checked_neg().map(T::Months),
            T::Seconds(seconds) => seconds.checked_neg().map(T::Seconds),
            _ => None,
        }
    }

    /// `ADJUST`: the same moment in another time zone.
    pub fn adjusted(self, zone: Temporal) -> Option<Temporal> {
        let zone = Some(TimezoneOffset::try_from(zone.duration()?).ok()?);
        match self {
            T::DateTime(value) => value.adjust(zone).map(T::DateTime),
            T::Date(value) => value.adjust(zone).map(T::Date),
            T::Time(value) => value.adjust(zone).map(T::Time),
            T::YearMonth(value) => value.adjust(zone).map(T::YearMonth),
            T::Year(value) => value.adjust(zone).map(T::Year),
            T::MonthDay(value) => value.adjust(zone).map(T::MonthDay),
            T::Month(value) => value.adjust(zone).map(T::Month),
            T::Day(value) => value.adjust(zone).map(T::Day),
            T::Duration(_) | T::Months(_) | T::Seconds(_) => None,
        }
    }

    /// `YEAR`, `MONTH`, `DAY`, `HOURS`, `MINUTES`, `SECONDS`, `TIMEZONE` or `TZ`.
    pub fn part(self, function: &Function) -> Option<Value> {
        if matches!(function, Function::Timezone | Function::Tz) {
            let zone = match self {
                T::DateTime(value) => value.timezone_offset(),
                T::Date(value) => value.timezone_offset(),
                T::Time(value) => value.timezone_offset(),
                T::YearMonth(value) => value.timezone_offset(),
                T::Year(value) => value.timezone_offset(),
                T::MonthDay(value) => value.timezone_offset(),
                T::Month(value) => value.timezone_offset(),
                T::Day(value) => value.timezone_offset(),
                T::Duration(_) | T::Months(_) | T::Seconds(_) => return None,
            };
            return match function {
                Function::Tz => Some(string(&zone.map_or(String::new(), |zone| zone.to_string()), None)),
                _ => Some(T::Seconds(zone?.into()).into_value()),
            };
        }
        let integer = match (function, self) {
            (Function::Year, T::DateTime(value)) => value.year(),
            (Function::Year, T::Date(value)) => value.year(),
            (Function::Year, T::YearMonth(value)) => value.year(),
            (Function::Year, T::Year(value)) => value.year(),
            (Function::Month, T::DateTime(value)) => value.month().into(),
            (Function::Month, T::Date(value)) => value.month().into(),
            (Function::Month, T::YearMonth(value)) => value.month().into(),
            (Function::Month, T::MonthDay(value)) => value.month().into(),
            (Function::Month, T::Month(value)) => value.month().into(),
            (Function::Day, T::DateTime(value)) => value.day().into(),
            (Function::Day, T::Date(value)) => value.day().into(),
            (Function::Day, T::MonthDay(value)) => value.day().into(),
            (Function::Day, T::Day(value)) => value.day().into(),
            (Function::Hours, T::DateTime(value)) => value.hour().into(),
            (Function::Hours, T::Time(value)) => value.hour().into(),
            (Function::Minutes, T::DateTime(value)) => value.minute().into(),
            (Function::Minutes, T::Time(value)) => value.minute().into(),
            (Function::Seconds, T::DateTime(value)) => {
                return Some(Number::Decimal(value.second().into()).into_value());
            }
            (Function::Seconds, T::Time(value)) => return Some(Number::Decimal(value.second().into()).into_value()),
            _ => return None,
        };
        Some(Value::Integer(integer))
    }

    /// The cast to the datatype with the given local name.
    pub fn cast(self, datatype: &str) -> Option<Temporal> {
        let (_, own_datatype) = self.spelling();
        match (self, datatype) {
            _ if datatype == own_datatype => Some(self),
            (_, "duration") => self.duration().map(T::Duration),
            (_, "yearMonthDuration") => self.duration()?.try_into().ok().map(T::Months),
            (_, "dayTimeDuration") => self.duration()?.try_into().ok().map(T::Seconds),
            (T::DateTime(time), "time") => Some(T::Time(time.into())),
            (T::DateTime(time), _) => T::Date(time.try_into().ok()?).cast(datatype),
            (T::Date(date), "dateTime") => date.try_into().ok().map(T::DateTime),
            (T::Date(date), "gYearMonth") => Some(T::YearMonth(date.into())),
            (T::Date(date), "gYear") => date.try_into().ok().map(T::Year),
            (T::Date(date), "gMonthDay") => Some(T::MonthDay(date.into())),
            (T::Date(date), "gMonth") => Some(T::Month(date.into())),
            (T::Date(date), "gDay") => Some(T::Day(date.into())),
            (T::YearMonth(month), "gYear") => month.try_into().ok().map(T::Year),
            (T::YearMonth(month), "gMonth") => Some(T::Month(month.into())),
            (T::MonthDay(day), "gMonth") => Some(T::Month(day.into())),
            (T::MonthDay(day), "gDay") => Some(T::Day(day.into())),
            _ => None,
        }
    }
}

impl fmt::Display for Temporal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, _) = self.spelling();
        text.fmt(f)
    }
}
