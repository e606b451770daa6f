//! Terms from a table's values: names under the base, and literals typed by their spelling.

use std::borrow::Cow;
use std::io::Write;
use std::sync::LazyLock;

use regex::Regex;
use unicode_normalization::UnicodeNormalization;

use super::{Spelling, Thousands};
use crate::fault::{Fault, brief};
use crate::input::native::is_plain;
use crate::term::Interner;
use crate::time::{Iso, Time};

pub(super) const DEFAULT_BASE: &str = "http://example.org/";
/// With a plus before it, a whole number of this many digits is a telephone number.
const PHONE_DIGITS: usize = 8;

/// `text` in Unicode's NFC, so that an accent is the same however it was typed.
pub(super) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || unicode_normalization::is_nfc(text) { Cow::Borrowed(text) } else { text.nfc().collect() }
}

/// Whether a name may have this byte as it is.
#[inline]
fn is_kept(byte: u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'?'..=b'Z' | b'&'..=b';' | b'!' | b'$' | b'=' | b'_' | b'~')
}

/// Appends the IRI that `value` stands for, in its angle brackets: itself if it is one, or else a name under `base`.
#[inline]
pub(super) fn write_name(value: &str, base: &str, out: &mut Vec<u8>) {
    out.push(b'<');
    let is_word = value.bytes().all(|byte| is_kept(byte) && byte != b':');
    if is_word {
        out.extend_from_slice(base.as_bytes());
        out.extend_from_slice(value.as_bytes());
    } else if let Some(iri) = value.strip_prefix('<').and_then(|value| value.strip_suffix('>')) {
        out.extend_from_slice(iri.as_bytes());
    } else if value.contains("://") || value.starts_with("urn:") || value.starts_with("mailto:") {
        out.extend_from_slice(value.as_bytes());
    } else {
        out.extend_from_slice(base.as_bytes());
        for character in composed(value).chars() {
            // Letters beyond ASCII may stand in an IRI as they are.
            let is_letter = character.is_alphanumeric();
            for &byte in character.encode_utf8(&mut [0; 4]).as_bytes() {
                if is_letter || is_kept(byte) {
                    out.push(byte);
                } else {
                    let _ = write!(out, "%{byte:02X}");
                }
            }
        }
    }
    out.push(b'>');
}

/// Whether what [`write_name`] wrote is an IRI.
pub(super) fn is_valid_name(name: &[u8]) -> bool {
    is_plain(name) || str::from_utf8(&name[1..name.len() - 1]).is_ok_and(|iri| oxiri::Iri::parse(iri).is_ok())
}

pub(super) fn bad_name(name: &[u8]) -> Fault {
    Fault::new(format!("{} is not a valid IRI", brief(&String::from_utf8_lossy(name))))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Datatype {
    Integer,
    Decimal,
    Double,
    Boolean,
    Date,
    DateTime,
    String,
}

impl Datatype {
    pub fn name(self) -> &'static str {
        match self {
            Datatype::Integer => "integer",
            Datatype::Decimal => "decimal",
            Datatype::Double => "double",
            Datatype::Boolean => "boolean",
            Datatype::Date => "date",
            Datatype::DateTime => "dateTime",
            Datatype::String => "string",
        }
    }

    /// Appends what follows a literal's text.
    #[inline]
    fn close(self, out: &mut Vec<u8>) -> Datatype {
        out.push(b'"');
        if self != Datatype::String {
            out.extend_from_slice(b"^^<http://www.w3.org/2001/XMLSchema#");
            out.extend_from_slice(self.name().as_bytes());
            out.push(b'>');
        }
        self
    }
}

/// Appends the literal that `value` stands for. A number keeps every digit, since it is never parsed.
#[inline]
pub(super) fn write_literal(value: &str, spelling: Spelling, has_decimal_commas: bool, out: &mut Vec<u8>) -> Datatype {
    out.push(b'"');
    if spelling != Spelling::JsonString {
        if let Some(datatype) = number_type(value.as_bytes(), has_decimal_commas) {
            out.extend(value.bytes().map(|byte| if byte == b',' { b'.' } else { byte }));
            return datatype.close(out);
        }
        if let Some(truth) = ["true", "false"].into_iter().find(|truth| value.eq_ignore_ascii_case(truth)) {
            out.extend_from_slice(truth.as_bytes());
            return Datatype::Boolean.close(out);
        }
    }
    if spelling == Spelling::JsonBare {
        // The only numbers of JSON that are left have a very long exponent.
        out.extend_from_slice(value.as_bytes());
        return Datatype::Double.close(out);
    }
    if let Some(iso) = Iso::parse(value).filter(|iso| spelling == Spelling::Cell || !iso.is_spaced) {
        iso.write_xsd(out);
        return if iso.has_clock() { Datatype::DateTime } else { Datatype::Date }.close(out);
    }
    if value.bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\') {
        out.extend_from_slice(value.as_bytes());
        return Datatype::String.close(out);
    }
    out.pop();
    let _ = write!(out, "{}", oxrdf::LiteralRef::new_simple_literal(value));
    Datatype::String
}

/// Appends the `xsd:dateTime` of a row's `time`, which it spells as `value`. It keeps a zone that it has.
pub(super) fn write_time(time: Time, value: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    match Iso::parse(value).filter(|iso| iso.has_clock() && iso.time == time) {
        Some(iso) => {
            iso.write_xsd(out);
            if !iso.has_zone() {
                out.push(b'Z');
            }
        }
        None => {
            let _ = write!(out, "{time}");
        }
    }
    Datatype::DateTime.close(out);
}

/// The number of a term. Names and strings come again in later batches, and numbers and times seldom do.
#[inline]
pub(super) fn intern(term: &[u8], interner: &mut Interner<'_>) -> u32 {
    if matches!(term, [b'"', .., b'>']) { interner.intern_unshared(term) } else { interner.intern(term) }
}

pub(super) fn is_number(value: &str, has_decimal_commas: bool) -> bool {
    number_type(value.as_bytes(), has_decimal_commas).is_some()
}

/// The type of a number. `007` is none: it is a code, and would lose its zeros.
#[inline]
fn number_type(text: &[u8], has_decimal_commas: bool) -> Option<Datatype> {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let unsigned = if let [b'+' | b'-', rest @ ..] = text { rest } else { text };
    let whole = digits(unsigned);
    if whole > 1 && unsigned[0] == b'0' {
        return None;
    }
    let (datatype, rest) = match &unsigned[whole..] {
        [] => return (whole > 0 && (text[0] != b'+' || whole < PHONE_DIGITS)).then_some(Datatype::Integer),
        [point, rest @ ..] if (*point == b'.' || (*point == b',' && has_decimal_commas)) && digits(rest) > 0 => {
            (Some(Datatype::Decimal), &rest[digits(rest)..])
        }
        rest if whole > 0 => (None, rest),
        _ => return None,
    };
    match rest {
        [] => datatype,
        // A hash such as `12e45678` is no number: no double has an exponent of four digits.
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => {
            ((1..=3).contains(&exponent.len()) && digits(exponent) == exponent.len()).then_some(Datatype::Double)
        }
        _ => None,
    }
}

/// What a cell that was read as `datatype` may have been meant as, if that is worth a warning.
pub(super) fn doubt(
    value: &str,
    spelling: Spelling,
    datatype: Datatype,
    has_decimal_commas: bool,
) -> Option<&'static str> {
    static AMOUNT: LazyLock<Regex> = LazyLock::new(|| {
        let number = r"(?:[0-9]{1,3}(?:[,.'’\x20\xA0\u{202F}][0-9]{2,3})*|[0-9]+)(?:[.,][0-9]+)?";
        let currency = r"(?:\p{Sc}|USD|EUR|GBP|CHF)";
        let pattern = format!(r"^\(?[-−+]?(?:{currency}\s?)?[-−]?{number}(?:\s?(?:{currency}|%))?[-)]?$");
        Regex::new(&pattern).expect("the pattern of an amount is valid")
    });
    match datatype {
        // Ids are often whole numbers in quotes, and that is what they should be.
        Datatype::String if spelling == Spelling::JsonString => (number_type(value.as_bytes(), false)
            == Some(Datatype::Decimal))
        .then_some("is in quotes, so it is read as text; xsd:decimal(?x) in the query makes it a number"),
        Datatype::Decimal if has_decimal_commas => {
            let is_grouped =
                matches!(value.as_bytes(), [first, .., b'.', _, _, _] if *first != b'0' && value.len() <= 7);
            is_grouped.then_some(
                "is read as a decimal, with its point; if that parts thousands, say --thousands point (?thousands=)",
            )
        }
        Datatype::String
            if value.len() <= 32 && value.bytes().filter(u8::is_ascii_digit).count() * 3 >= value.len() =>
        {
            let is_code = value.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+')
                || value.parse::<std::net::Ipv4Addr>().is_ok();
            if crate::time::TimeFormat::resembles_date(value) {
                Some("is read as text; a date is typed only in ISO 8601, or in the column of times")
            } else {
                (!is_code && AMOUNT.is_match(value)).then(|| how_to_read_amount(value))
            }
        }
        _ => None,
    }
}

fn how_to_read_amount(value: &str) -> &'static str {
    let fits = |mark: Thousands| mark.remove_from(value) != value;
    if fits(Thousands::Comma) {
        "is read as text; --thousands comma (?thousands=) makes it a number"
    } else if fits(Thousands::Point) {
        "is read as text; --thousands point (?thousands=) makes it a number"
    } else if fits(Thousands::Space) {
        "is read as text; --thousands space (?thousands=) makes it a number"
    } else if fits(Thousands::Apostrophe) {
        "is read as text; --thousands apostrophe (?thousands=) makes it a number"
    } else {
        "is read as text; a number is written like -1234.5, and a query can make one with xsd:decimal(REPLACE(...))"
    }
}
