//! Numbers whose digits are in groups, such as `1,234.50` or `1.234,50`. Only the user can say which mark does that.

use std::borrow::Cow;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Thousands {
    Comma,
    Point,
    Apostrophe,
    Space,
}

impl FromStr for Thousands {
    type Err = String;

    fn from_str(text: &str) -> Result<Thousands, String> {
        match text {
            "," | "comma" => Ok(Thousands::Comma),
            "." | "point" => Ok(Thousands::Point),
            "'" | "apostrophe" => Ok(Thousands::Apostrophe),
            " " | "space" => Ok(Thousands::Space),
            _ => Err(format!("`{text}` parts no thousands: use comma, point, apostrophe or space")),
        }
    }
}

impl Thousands {
    fn is_mark(self, character: char) -> bool {
        match self {
            Thousands::Comma => character == ',',
            Thousands::Point => character == '.',
            Thousands::Apostrophe => matches!(character, '\'' | '’'),
            Thousands::Space => matches!(character, ' ' | '\u{A0}' | '\u{202F}'),
        }
    }

    /// Whether a comma is the decimal mark beside it, where that is known.
    pub(super) fn has_decimal_commas(self) -> Option<bool> {
        match self {
            Thousands::Comma => Some(false),
            Thousands::Point | Thousands::Space => Some(true),
            Thousands::Apostrophe => None,
        }
    }

    /// `cell` without its marks if it is a number in groups, and otherwise as it is. The last group has three digits,
    /// and the others may have two, as in India.
    pub(super) fn remove_from(self, cell: &str) -> Cow<'_, str> {
        let is_mark = |character| self.is_mark(character);
        let is_digits = |text: &str, lengths: std::ops::RangeInclusive<usize>| {
            lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
        };
        let unsigned = cell.strip_prefix('-').unwrap_or(cell);
        let decimal_mark = |character| matches!(character, '.' | ',') && !is_mark(character);
        let (whole, fraction) = unsigned.split_once(decimal_mark).unwrap_or((unsigned, "0"));
        let mut groups = whole.split(is_mark);
        let is_grouped = groups.next().is_some_and(|first| is_digits(first, 1..=3) && !first.starts_with('0'))
            && groups.next_back().is_some_and(|last| is_digits(last, 3..=3))
            && groups.all(|group| is_digits(group, 2..=3))
            && is_digits(fraction, 1..=usize::MAX);
        if is_grouped { cell.replace(is_mark, "").into() } else { cell.into() }
    }
}
