//! A fault in text that a user wrote, a query or an input, with its place.

use std::fmt;

/// How much of a long line a fault keeps on each side of its column.
const CONTEXT: usize = 120;

/// What is wrong with a query or an input, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Fault(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    message: String,
    help: Option<String>,
    place: Option<Place>,
    too_large: bool,
    no_room: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub line: u64,
    /// In characters, from 1.
    pub column: u64,
    /// The text around the place, and the byte offset of the place in it.
    pub excerpt: Option<(String, usize)>,
}

impl Fault {
    pub(crate) fn new(message: impl Into<String>) -> Fault {
        Fault(Box::new(Details { message: message.into(), help: None, place: None, too_large: false, no_room: false }))
    }

    /// A fault for a `value` over a `limit` that `flag` sets.
    pub(crate) fn over_limit(what: &str, value: impl fmt::Display, limit: impl fmt::Display, flag: &str) -> Fault {
        Fault::new(format!("{what} is {value}, over the limit of {limit}")).help(format!("raise the limit with {flag}"))
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Fault {
        self.0.help = Some(help.into());
        self
    }

    /// Puts where the fault is, such as a field, before its cause.
    pub(crate) fn preceded_by(mut self, context: &str) -> Fault {
        self.0.message = format!("{context}, {}", self.0.message);
        self
    }

    /// Puts what comes of the fault after its cause.
    pub(crate) fn followed_by(mut self, outcome: &str) -> Fault {
        self.0.message = format!("{}; {outcome}", self.0.message);
        self
    }

    /// Moves the fault to the right, as its line has so many `characters` before the text that it was placed in.
    pub(crate) fn indented(mut self, characters: u64) -> Fault {
        if let Some(place) = &mut self.0.place {
            place.column += characters;
        }
        self
    }

    /// Marks the fault as one of sheer size, which HTTP has a status for.
    pub(crate) fn too_large(mut self) -> Fault {
        self.0.too_large = true;
        self
    }

    /// Marks the fault as one of a server that is short of memory, so that the same request may succeed later.
    pub(crate) fn no_room(mut self) -> Fault {
        self.0.no_room = true;
        self
    }

    pub(crate) fn at(mut self, line: u64, column: u64) -> Fault {
        self.0.place = Some(Place { line, column, excerpt: None });
        self
    }

    /// Places the fault at byte `offset` of `text`, which is line number `line`.
    pub(crate) fn in_line(mut self, line: u64, text: &[u8], offset: usize) -> Fault {
        let (before, after) = text.split_at(offset.min(text.len()));
        let before = String::from_utf8_lossy(before);
        let after = String::from_utf8_lossy(&after[..after.len().min(4 * CONTEXT)]);
        let count = before.chars().count();
        let printable = |c: char| if steers_terminal(c) { ' ' } else { c };
        let mut excerpt: String = before.chars().skip(count.saturating_sub(CONTEXT)).map(printable).collect();
        let at = excerpt.len();
        excerpt.extend(after.chars().take(CONTEXT).map(printable));
        self.0.place = Some(Place { line, column: count as u64 + 1, excerpt: Some((excerpt, at)) });
        self
    }

    /// Places the fault at byte `offset` of a whole `text` whose lines end in LF or CRLF.
    pub(crate) fn in_text(self, text: &str, offset: usize) -> Fault {
        let (bytes, offset) = (text.as_bytes(), offset.min(text.len()));
        let start = memchr::memrchr(b'\n', &bytes[..offset]).map_or(0, |at| at + 1);
        let end = memchr::memchr(b'\n', &bytes[offset..]).map_or(bytes.len(), |at| offset + at);
        let line = memchr::memchr_iter(b'\n', &bytes[..start]).count() as u64 + 1;
        self.in_line(line, &bytes[start..end], offset - start)
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to do about it, where the message doesn't say.
    pub fn advice(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.place().map(|place| place.line)
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> Option<u64> {
        self.place().map(|place| place.column)
    }

    pub(crate) fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    pub(crate) fn is_no_room(&self) -> bool {
        self.0.no_room
    }

    pub(crate) fn is_too_large(&self) -> bool {
        self.0.too_large
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Place { line, column, .. }) = self.place() {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(self.message())?;
        self.advice().map_or(Ok(()), |help| write!(f, "; {help}"))
    }
}

/// The start of `text`, short enough to quote in a message, and on one line.
pub(crate) fn brief(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => printable(&text[..end]) + "…",
        None => printable(text),
    }
}

/// Whether a terminal would obey the character rather than show it. Some reorder the text around them.
fn steers_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `text` with an escape such as `\u{1b}` for each character that would steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if steers_terminal(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Whether two names differ only by case, by one character, or by two that have changed places.
pub(crate) fn is_one_slip_from(name: &str, other: &str) -> bool {
    let [name, other] = [name, other].map(|name| name.to_lowercase().chars().collect::<Vec<_>>());
    let same_start = name.iter().zip(&other).take_while(|(left, right)| left == right).count();
    let (name, other) = (&name[same_start..], &other[same_start..]);
    let same_end = name.iter().rev().zip(other.iter().rev()).take_while(|(left, right)| left == right).count();
    match (&name[..name.len() - same_end], &other[..other.len() - same_end]) {
        // Any name of one letter is one slip from any other.
        ([] | [_], [] | [_]) => same_start + same_end > 0,
        ([a, b], [c, d]) => a == d && b == c,
        _ => false,
    }
}
