//! Timestamps as data files write them: numbers, ISO 8601, and the usual spellings of a date.
//!
//! A date with no zone is in UTC. A spelling that could mean two days is refused, never guessed.

use std::str::FromStr;
use std::sync::LazyLock;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use regex::Regex;

use super::{Iso, Time, TimeUnit};

/// The years 1954 to 2119, as spreadsheets number their days.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 20_000.0..80_000.0;

/// Which comes first in a date such as `01/02/2026`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "dmy" => Ok(DateOrder::DayFirst),
            "mdy" => Ok(DateOrder::MonthFirst),
            _ => Err(format!("`{text}` is not a date order: use dmy or mdy")),
        }
    }
}

/// What is known about the times in an input, from the user or from a sample of them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct TimeFormat {
    pub unit: Option<TimeUnit>,
    pub order: Option<DateOrder>,
    /// Whether numbers such as `20260314` are dates without their dashes.
    pub compact: bool,
}

impl TimeFormat {
    pub fn parse(&self, text: &str) -> Result<Time, String> {
        let text = text.trim();
        let millis = if let Some(iso) = Iso::parse(text) {
            iso.time.0.into()
        } else if let Some(millis) = self.number(text)? {
            millis
        } else {
            self.date(text)?.into()
        };
        match i64::try_from(millis).map(Time) {
            Ok(time) if (Time::EARLIEST..=Time::LATEST).contains(&time) => Ok(time),
            _ => Err(format!(
                "the time `{text}` is outside the years 1 to 9999: say what it counts, such as microseconds or \
                 nanoseconds, with --time-unit (?time-unit=)"
            )),
        }
    }

    /// The milliseconds that `text` stands for, or `None` if it is not a number.
    fn number(&self, text: &str) -> Result<Option<i128>, String> {
        let Some((millis, is_whole)) = self.unit.unwrap_or_default().to_millis(text) else { return Ok(None) };
        if self.compact {
            let date = compact_date(text).ok_or_else(|| {
                format!(
                    "`{text}` is not a date like 20260314, as the first times are: if they are plain numbers, say \
                     what they count with --time-unit (?time-unit=)"
                )
            })?;
            return Ok(Some(date.0.into()));
        }
        if self.unit.is_none() && !is_whole && TimeFormat::resembles_spreadsheet_day(text) {
            return Err(TimeFormat::spreadsheet_advice(text));
        }
        Ok(Some(millis))
    }

    pub fn resembles_spreadsheet_day(text: &str) -> bool {
        text.parse().is_ok_and(|days: f64| SPREADSHEET_DAYS.contains(&days))
    }

    pub fn spreadsheet_advice(text: &str) -> String {
        format!(
            "the time `{text}` looks like a spreadsheet's count of days: save the column as dates, or if it is a plain \
             number, say what it counts with --time-unit (?time-unit=)"
        )
    }

    /// Whether `text` is meant as a date, even an ambiguous or impossible one.
    pub fn resembles_date(text: &str) -> bool {
        Iso::parse(text).is_some()
            || YEAR_LAST.is_match(text)
            || date_fields(text).is_some()
            || text.parse::<jiff::Timestamp>().is_ok()
    }

    /// Whether `text` is a date without its dashes, such as `20260314` or `20260314090000`.
    pub fn resembles_compact_date(text: &str) -> bool {
        compact_date(text).is_some()
    }

    /// Whether `text` is a time of day with no date, such as `09:00`, `9:00:30 PM` or `09.00.30`.
    pub fn resembles_time_of_day(text: &str) -> bool {
        (text.contains(':') || (text.len() == 8 && text.matches('.').count() == 2))
            && DATE.captures(&format!("2000-01-01 {text}")).is_some_and(|found| found["date"].len() == 10)
    }

    /// The order that a date such as `14/03/2026` must be in, because the other one gives no month.
    pub fn order_shown_by(text: &str) -> Option<DateOrder> {
        match date_fields(text)? {
            Fields::Either { first: 13.., second: ..=12, .. } => Some(DateOrder::DayFirst),
            Fields::Either { first: ..=12, second: 13.., .. } => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    fn date(&self, text: &str) -> Result<i64, String> {
        if let Ok(stamp) = text.parse::<jiff::Timestamp>() {
            return Ok(stamp.as_nanosecond().div_euclid(1_000_000) as i64);
        }
        // A date without its dashes may have a time of day after it.
        if let Some((day, rest)) = text.split_at_checked(8).filter(|(day, _)| compact_date(day).is_some())
            && rest.starts_with([' ', 'T'])
        {
            let dashed = format!("{}-{}-{}{rest}", &day[..4], &day[4..6], &day[6..]);
            let in_utc = format!("{text}Z").parse::<jiff::Timestamp>();
            return in_utc.map(|stamp| stamp.as_millisecond()).or_else(|_| self.date(&dashed));
        }
        if let Some(found) = YEAR_LAST.captures(text) {
            return self.date(&format!("{} {} {}", &found["day"], &found["year"], &found["clock"]));
        }
        let unreadable = || format!("`{text}` is not a time: write ISO 8601, as in 2026-03-01T09:00:00Z, or a number");
        let found = DATE.captures(text).ok_or_else(unreadable)?;
        let (year, month, day) = match fields(&found["date"]).ok_or_else(unreadable)? {
            Fields::Known(year, month, day) => (year, month, day),
            Fields::Either { year, first, second, dotted } => match self.order {
                Some(DateOrder::DayFirst) => (year, second, first),
                Some(DateOrder::MonthFirst) => (year, first, second),
                None if dotted || first > 12 || first == second => (year, second, first),
                None if second > 12 => (year, first, second),
                None => {
                    return Err(format!(
                        "the date `{text}` is ambiguous, as either the day or the month may come first: \
                         say which with --date-order dmy or mdy (?date-order=)"
                    ));
                }
            },
        };
        let part = |name: &str| found.name(name).map_or("", |part| part.as_str());
        let number = |name: &str| part(name).parse::<i8>().unwrap_or(0);
        let hour = match part("half").to_ascii_lowercase().as_str() {
            "" => number("hour"),
            _ if number("hour") > 12 => return Err(unreadable()),
            half => number("hour") % 12 + if half == "p" { 12 } else { 0 },
        };
        let millis: i32 = format!("{:0<3.3}", part("fraction")).parse().map_err(|_| unreadable())?;
        let east = i32::from(number("zone_hour")) * 3600 + i32::from(number("zone_minute")) * 60;
        DateTime::new(year, month, day, hour, number("minute"), number("second"), millis * 1_000_000)
            .and_then(|civil| Offset::from_seconds(if part("sign") == "-" { -east } else { east })?.to_timestamp(civil))
            .map(|stamp| stamp.as_millisecond())
            .map_err(|cause| format!("`{text}` is not a time: {cause}"))
    }
}

static DATE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r"(?ix-u)^ (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
          (?<date>[a-z0-9][a-z0-9\s,./-]*?)
          (?: (?: (?:[T:_]|,?\s+(?:at\s+)?) (?<hour>\d\d?)[:.](?<minute>\d\d) (?:[:.](?<second>\d\d)(?:[.,](?<fraction>\d+))?)?
                  (?:\s*(?<half>[ap])\.?m\.?)?
                | \s )
              (?:\s*(?:Z|UTC|GMT))? (?:\s*(?<sign>[+-])(?<zone_hour>\d\d)(?::?(?<zone_minute>\d\d))?)? )? $",
    )
    .expect("the date pattern is valid")
});

/// The form of C's `ctime` and of many logs: `Sat Mar 14 09:00:00 2026`, with or without a zone before the year.
static YEAR_LAST: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i-u)^(?<day>[a-z]{3} [a-z]{3} +\d\d?) (?<clock>\d\d:\d\d:\d\d(?: [a-z0-9+:-]+)?) (?<year>\d{4})$")
        .expect("the pattern of a date with its year last is valid")
});

enum Fields {
    Known(i16, i8, i8),
    Either { year: i16, first: i8, second: i8, dotted: bool },
}

fn date_fields(text: &str) -> Option<Fields> {
    // Most cells of a table are no dates, and this spares them the pattern.
    if !(8..=64).contains(&text.len()) || text.bytes().filter(u8::is_ascii_digit).count() < 5 {
        return None;
    }
    fields(&DATE.captures(text)?["date"])
}

/// The time of `YYYYMMDD`, which `HHMM` or `HHMMSS` may follow, in the years 1900 to 2099.
fn compact_date(text: &str) -> Option<Time> {
    if ![8, 12, 14].contains(&text.len()) || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let year = text[..4].parse().ok().filter(|year| (1900..2100).contains(year))?;
    let pair = |at: usize| text.get(at..at + 2).and_then(|digits| digits.parse().ok()).unwrap_or(0);
    let civil = DateTime::new(year, pair(4), pair(6), pair(8), pair(10), pair(12), 0).ok()?;
    Some(Time(Offset::UTC.to_timestamp(civil).ok()?.as_millisecond()))
}

/// The three fields of a date. The year must have four digits: two could be the day.
fn fields(date: &str) -> Option<Fields> {
    let parts: Vec<&str> = date.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty()).collect();
    let &[a, b, c] = &parts[..] else { return None };
    let year = |part: &str| part.parse::<i16>().ok().filter(|_| part.len() == 4);
    let small = |part: &str| ["st", "nd", "rd", "th", ""].iter().find_map(|end| part.strip_suffix(end)?.parse().ok());
    if let Some(year) = year(a) {
        return Some(Fields::Known(year, month(b).or_else(|| small(b))?, small(c)?));
    }
    let year = year(c)?;
    Some(match (month(a), month(b)) {
        (Some(month), _) => Fields::Known(year, month, small(b)?),
        (_, Some(month)) => Fields::Known(year, month, small(a)?),
        _ => Fields::Either { year, first: small(a)?, second: small(b)?, dotted: date.contains('.') },
    })
}

fn month(word: &str) -> Option<i8> {
    const MONTHS: &str = "january february march april may june july august september october november december";
    let word = word.to_ascii_lowercase();
    let (_, number) = MONTHS.split(' ').zip(1..).find(|(name, _)| word.len() >= 3 && name.starts_with(&word))?;
    Some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NINE: Time = Time(1_773_478_800_000);

    #[test]
    fn the_usual_spellings_agree() {
        for text in [
            "1773478800000",
            "1.7734788e12",
            "2026-03-14T09:00:00Z",
            "2026-03-14T09:00:00",
            "2026-03-14 09:00",
            "2026-03-14T10:00:00+01:00",
            "2026-03-14 04:00:00.000 -0500",
            "2026/03/14 9:00:00 UTC",
            "14/03/2026 09:00",
            "3/14/2026 9:00 AM",
            "14.03.2026 09:00:00",
            "14-Mar-2026 09:00",
            "March 14th, 2026 at 9:00 a.m.",
            "Sat, 14 Mar 2026 09:00:00 GMT",
            "14/Mar/2026:02:00:00 -0700",
            "20260314T090000",
            "Sat Mar 14 09:00:00 2026",
            "Sat Mar 14 10:00:00 +0100 2026",
            "14/03/2026 09.00.00",
            "20260314 09:00",
            "2026-03-14 10:00:00+01",
        ] {
            assert_eq!(TimeFormat::default().parse(text), Ok(NINE), "{text}");
        }
        assert_eq!(TimeFormat::default().parse("2026-03-14"), Ok(NINE.plus(-9 * 3_600_000)));
    }

    #[test]
    fn units_rescale_exactly() {
        let unit = |unit| TimeFormat { unit: Some(unit), ..TimeFormat::default() };
        assert_eq!(unit(TimeUnit::Seconds).parse("1.001"), Ok(Time(1001)));
        assert_eq!(unit(TimeUnit::Nanos).parse("1773478800000999999"), Ok(NINE));
        assert_eq!(unit(TimeUnit::Days).parse("20526.375"), Ok(NINE));
        assert_eq!(unit(TimeUnit::Hours).parse("2"), Ok(Time(7_200_000)));
        assert_eq!(unit(TimeUnit::Minutes).parse("1.5"), Ok(Time(90_000)));
        assert_eq!(unit(TimeUnit::Micros).parse("-1"), Ok(Time(-1)));
        assert!(TimeFormat::default().parse("1773478800000999999").unwrap_err().contains("--time-unit"));
    }

    #[test]
    fn a_year_after_a_dash_is_no_zone() {
        assert_eq!(TimeFormat::default().parse("14-03-2026"), Ok(NINE.plus(-9 * 3_600_000)));
    }

    #[test]
    fn numbers_are_dates_only_where_that_is_known() {
        let compact = TimeFormat { compact: true, ..TimeFormat::default() };
        assert_eq!(compact.parse("20260314090000"), Ok(NINE));
        assert!(compact.parse("20261314").unwrap_err().contains("--time-unit"));
        assert_eq!(TimeFormat::default().parse("20260314"), Ok(Time(20_260_314)));
    }

    #[test]
    fn ambiguity_is_refused_until_settled() {
        assert!(TimeFormat::default().parse("01/02/2026").unwrap_err().contains("--date-order"));
        let ordered =
            |order| TimeFormat { order: Some(order), ..TimeFormat::default() }.parse("01/02/2026").unwrap().to_string();
        assert_eq!(ordered(DateOrder::DayFirst), "2026-02-01T00:00:00Z");
        assert_eq!(ordered(DateOrder::MonthFirst), "2026-01-02T00:00:00Z");
        for text in ["01/02/26", "46082.375", "2026-02-30", "soon", "", "2026-03-14 09:00 PST"] {
            assert!(TimeFormat::default().parse(text).is_err(), "{text}");
        }
    }
}
