//! Durations as queries and flags write them: `500ms`, `5 seconds`, `1h30m`, `PT0.5S` or a bare number.

use std::fmt;

use super::{DAY, LONGEST, Millis, TimeUnit, scale};

/// Parses a duration of zero or more. A bare number counts `unit`s.
pub(crate) fn parse_duration(text: &str, unit: TimeUnit) -> Result<Millis, String> {
    let lower = text.trim().to_ascii_lowercase();
    let unreadable = || format!("`{text}` is not a duration: write it like 500ms, 5s, 15m, 2h, 30d or PT5S");
    let iso = lower.starts_with('p');
    let mut rest = if iso { &lower[1..] } else { &lower[..] };
    let (mut total, mut parts, mut in_date) = (0i128, 0, iso);
    while !rest.is_empty() {
        if let Some(after) = rest.strip_prefix('t').filter(|_| in_date) {
            (rest, in_date) = (after, false);
        }
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || c == '.');
        let (name, after) = match iso {
            true => after.split_at_checked(1).ok_or_else(unreadable)?,
            false => split_while(after.trim_start(), |c| c.is_ascii_alphabetic()),
        };
        let calendar = matches!(name, "mo" | "mos" | "month" | "months" | "y" | "yr" | "yrs" | "year" | "years");
        if calendar || (in_date && name == "m") {
            return Err(format!("`{text}` has no fixed length, as months and years vary: use days, such as 30d"));
        }
        let scaled = match name {
            "" if parts == 0 && after.is_empty() => unit.to_millis(number),
            _ => unit_length(name).and_then(|length| scale(number, length, 0)),
        };
        let (millis, exact) = scaled.ok_or_else(unreadable)?;
        if !exact {
            return Err(format!("`{text}` is not a whole number of milliseconds"));
        }
        (total, parts, rest) = (total.saturating_add(millis), parts + 1, after.trim_start());
    }
    match Millis::try_from(total) {
        _ if parts == 0 => Err(unreadable()),
        Ok(total) if total <= LONGEST => Ok(total),
        _ => Err(format!("`{text}` is longer than the limit of {}", Span(LONGEST))),
    }
}

fn split_while(text: &str, keep: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()))
}

fn unit_length(name: &str) -> Option<Millis> {
    Some(match name {
        "ms" | "msec" | "msecs" | "milli" | "millis" | "millisecond" | "milliseconds" => 1,
        "s" | "sec" | "secs" | "second" | "seconds" => 1000,
        "m" | "min" | "mins" | "minute" | "minutes" => 60_000,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3_600_000,
        "d" | "day" | "days" => DAY,
        "w" | "week" | "weeks" => 7 * DAY,
        _ => return None,
    })
}

/// Shows a duration in the largest unit that divides it.
pub(crate) struct Span(pub Millis);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(DAY, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s")];
        let (length, name) = units.into_iter().find(|unit| self.0 != 0 && self.0 % unit.0 == 0).unwrap_or((1, "ms"));
        write!(f, "{}{name}", self.0 / length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling() {
        for (text, millis) in [
            ("500ms", 500),
            ("5 s", 5000),
            ("5 SECONDS", 5000),
            ("1.001s", 1001),
            ("1h30m", 5_400_000),
            ("PT0.5S", 500),
            ("P1DT2H", DAY + 7_200_000),
            ("PT1M", 60_000),
            ("P2W", 14 * DAY),
            ("42", 42),
        ] {
            assert_eq!(parse_duration(text, TimeUnit::Millis), Ok(millis), "{text}");
        }
        assert_eq!(parse_duration("42", TimeUnit::Seconds), Ok(42_000));
        assert_eq!(parse_duration("42ms", TimeUnit::Seconds), Ok(42));
    }

    #[test]
    fn refusals_give_the_reason() {
        for (text, reason) in [
            ("P1M", "months"),
            ("2 years", "months"),
            ("0.5ms", "whole number"),
            ("99999999999d", "longer than"),
            ("P", "not a duration"),
            ("PT5", "not a duration"),
            ("5 parsecs", "not a duration"),
            ("-5s", "not a duration"),
            ("", "not a duration"),
        ] {
            assert!(parse_duration(text, TimeUnit::Millis).unwrap_err().contains(reason), "{text}");
        }
    }
}
