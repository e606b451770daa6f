//! The commonest spellings of ISO 8601, read without a pattern, and written again as XML Schema wants them.

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::Time;

/// A date such as `2026-03-14`, which may have a time of day after a `T` or a space, and a zone.
pub(crate) struct Iso<'a> {
    date: &'a str,
    /// `09:00`, `09:00:30` or `09:00:30.25`; empty for a date alone.
    clock: &'a str,
    /// `Z`, `+01`, `+0100` or `+01:00`; empty if there is none.
    zone: &'a str,
    /// Whether a space stands for the `T`.
    pub is_spaced: bool,
    /// In UTC, if there is no zone.
    pub time: Time,
}

impl<'a> Iso<'a> {
    pub fn parse(text: &'a str) -> Option<Iso<'a>> {
        let bytes = text.as_bytes();
        if bytes.len() < 10 || bytes[4] != b'-' || bytes[7] != b'-' {
            return None;
        }
        let year = i16::from(pair(bytes, 0)?) * 100 + i16::from(pair(bytes, 2)?);
        let month = pair(bytes, 5)?;
        let day = pair(bytes, 8)?;
        let (date, rest) = text.split_at(10);
        let (clock, zone) = match rest.strip_prefix(['T', ' ']) {
            Some(rest) => {
                let length = rest.bytes().position(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.'));
                Some(rest.split_at(length.unwrap_or(rest.len()))).filter(|(clock, _)| !clock.is_empty())?
            }
            // After a date alone, `-05` is more likely part of a name than a zone.
            None => Some(("", rest)).filter(|_| matches!(rest.len(), 0 | 1 | 6))?,
        };
        let civil = at_clock(jiff::civil::Date::new(year, month, day).ok().filter(|_| year > 0)?, clock.as_bytes())?;
        let stamp = offset(zone.as_bytes())?.to_timestamp(civil).ok()?;
        let time = Time(stamp.as_second() * 1000 + i64::from(stamp.subsec_millisecond()));
        Some(Iso { date, clock, zone, is_spaced: rest.starts_with(' '), time })
    }

    pub fn has_clock(&self) -> bool {
        !self.clock.is_empty()
    }

    pub fn has_zone(&self) -> bool {
        !self.zone.is_empty()
    }

    /// Appends the lexical form of an `xsd:dateTime`, or of an `xsd:date` if there is no time of day.
    pub fn write_xsd(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.date.as_bytes());
        if self.has_clock() {
            out.push(b'T');
            out.extend_from_slice(self.clock.as_bytes());
        }
        if self.clock.len() == "09:00".len() {
            out.extend_from_slice(b":00");
        }
        match *self.zone.as_bytes() {
            [sign, h1, h2] => out.extend([sign, h1, h2, b':', b'0', b'0']),
            [sign, h1, h2, m1, m2] => out.extend([sign, h1, h2, b':', m1, m2]),
            ref zone => out.extend_from_slice(zone),
        }
    }
}

/// The number that the two digits at `at` make.
fn pair(bytes: &[u8], at: usize) -> Option<i8> {
    match *bytes.get(at..at + 2)? {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => Some(((tens - b'0') * 10 + (ones - b'0')) as i8),
        _ => None,
    }
}

/// The date at the time of day `clock`, to the millisecond.
fn at_clock(date: jiff::civil::Date, clock: &[u8]) -> Option<DateTime> {
    let (second, fraction) = match clock {
        [] => return Some(date.into()),
        [_, _, b':', _, _] => (0, &[][..]),
        [_, _, b':', _, _, b':', _, _] => (pair(clock, 6)?, &[][..]),
        [_, _, b':', _, _, b':', _, _, b'.', fraction @ ..] if !fraction.is_empty() => (pair(clock, 6)?, fraction),
        _ => return None,
    };
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let digit = |at: usize| fraction.get(at).map_or(0, |digit| i32::from(digit - b'0'));
    let millis = digit(0) * 100 + digit(1) * 10 + digit(2);
    Some(date.to_datetime(jiff::civil::Time::new(pair(clock, 0)?, pair(clock, 3)?, second, millis * 1_000_000).ok()?))
}

fn offset(zone: &[u8]) -> Option<Offset> {
    let minutes = match zone {
        [] | [b'Z'] => return Some(Offset::UTC),
        [b'+' | b'-', _, _] => 0,
        [b'+' | b'-', _, _, _, _] => pair(zone, 3)?,
        [b'+' | b'-', _, _, b':', _, _] => pair(zone, 4)?,
        _ => return None,
    };
    let east = i32::from(pair(zone, 1)?) * 3600 + i32::from(minutes) * 60;
    if minutes > 59 || east > 14 * 3600 {
        return None;
    }
    Offset::from_seconds(if zone[0] == b'-' { -east } else { east }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_become_those_of_xml_schema() {
        for (text, written, millis) in [
            ("1970-01-02", "1970-01-02", 86_400_000),
            ("1970-01-01 01:00", "1970-01-01T01:00:00", 3_600_000),
            ("1970-01-01T01:00:00.2509+0100", "1970-01-01T01:00:00.2509+01:00", 250),
            ("1969-12-31T23:59:59.9999Z", "1969-12-31T23:59:59.9999Z", -1),
            ("1970-01-01T00:00:00-05", "1970-01-01T00:00:00-05:00", 18_000_000),
        ] {
            let iso = Iso::parse(text).unwrap();
            let mut out = Vec::new();
            iso.write_xsd(&mut out);
            assert_eq!((str::from_utf8(&out).unwrap(), iso.time), (written, Time(millis)));
        }
        for text in ["2026-02-30", "2026-03-14-05", "2026-03-14T", "2026-03-14 25:00", "2026-03-14 9:00", "2026-03-1é"]
        {
            assert!(Iso::parse(text).is_none(), "{text}");
        }
    }
}
