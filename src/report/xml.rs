//! Text in XML 1.0, which can't hold every character and doesn't keep every one that it holds.

use std::fmt::{self, Write};

use crate::fault::brief;
use crate::term::Term;

/// Checks that XML can hold the term. It has no way to write most control characters, escaped or not.
pub(super) fn check(term: &Term) -> Result<(), String> {
    // Control characters are escaped in a term's text, and U+FFFE and U+FFFF begin with this byte.
    if memchr::memchr2(b'\\', 0xEF, term.as_bytes()).is_none() {
        return Ok(());
    }
    let is_allowed = |c: char| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..);
    match term.lexical().chars().chain(term.as_str().chars()).find(|&c| !is_allowed(c)) {
        None => Ok(()),
        Some(c) => Err(format!(
            "XML can't hold the character U+{:04X} in {}; use another format",
            u32::from(c),
            brief(term.as_str())
        )),
    }
}

/// Text as an element's content, or an IRI as an attribute's value, written so that it is read back the same.
pub(super) struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Escaped(text) = self;
        for (at, c) in text.char_indices() {
            match c {
                '<' => f.write_str("&lt;")?,
                '>' => f.write_str("&gt;")?,
                '&' => f.write_str("&amp;")?,
                '"' => f.write_str("&quot;")?,
                '\'' => f.write_str("&apos;")?,
                // A parser turns a bare carriage return into a line feed.
                '\r' => f.write_str("&#13;")?,
                // Some trim the space around an element's text.
                ' ' | '\t' | '\n' if at == 0 || at + 1 == text.len() => write!(f, "&#{};", u32::from(c))?,
                _ => f.write_char(c)?,
            }
        }
        Ok(())
    }
}
