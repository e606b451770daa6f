//! `REGEX` and `REPLACE`. Compiling a pattern costs far more than matching it, so compiled ones are kept.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;
use regex_automata::meta::Regex;

use super::text::{append, simple_text, string, text};
use crate::syntax::regexp::{self, Refusal};
use crate::term::Value;

/// When the kept patterns of one query on one thread take more than this, they are all forgotten.
/// Only patterns that come from the data can reach it.
const MAX_KEPT_BYTES: usize = regexp::MAX_QUERY_BYTES.0 + (8 << 20);

/// What matching may add to a pattern's own size, at a guess.
const SCRATCH_BYTES: usize = 4 << 10;

#[derive(Default)]
pub(super) struct Patterns(RefCell<Kept>);

#[derive(Default)]
struct Kept {
    /// By pattern and flags.
    compiled: HashMap<[Value; 2], Result<Rc<Regex>, Refusal>>,
    bytes: usize,
}

/// A part of what replaces a match.
enum Piece {
    Text(String),
    Group(usize),
}

impl Patterns {
    /// `None` if the pattern or the flags are no strings.
    pub fn get(&self, pattern: &Value, flags: Option<&Value>) -> Option<Result<Rc<Regex>, Refusal>> {
        let Patterns(kept) = self;
        let mut kept = kept.borrow_mut();
        let key = [pattern.clone(), flags.cloned().unwrap_or_default()];
        if let Some(known) = kept.compiled.get(&key) {
            return Some(known.clone());
        }
        let pattern = simple_text(pattern)?;
        let compiled = regexp::compile(&pattern, &flags.map_or(Some("".into()), simple_text)?).map(Rc::new);
        let bytes = pattern.len() + SCRATCH_BYTES + compiled.as_ref().map_or(0, |regex| regex.memory_usage());
        if kept.bytes + bytes > MAX_KEPT_BYTES {
            *kept = Kept::default();
        }
        kept.bytes += bytes;
        kept.compiled.insert(key, compiled.clone());
        Some(compiled)
    }

    pub fn is_match(&self, arguments: &[Value]) -> Option<bool> {
        let (text, _) = text(&arguments[0])?;
        Some(self.get(&arguments[1], arguments.get(2))?.ok()?.is_match(&*text))
    }

    pub fn replace(&self, arguments: &[Value]) -> Option<Value> {
        let (text, language) = text(&arguments[0])?;
        let regex = self.get(&arguments[1], arguments.get(3))?.ok()?;
        let replacement = simple_text(&arguments[2])?;
        let pieces = match arguments.get(3).and_then(simple_text) {
            Some(flags) if flags.contains('q') => vec![Piece::Text(replacement.into_owned())],
            _ => pieces(&replacement, regex.captures_len() - 1)?,
        };
        let mut built = String::new();
        let mut copied = 0;
        for captures in regex.captures_iter(&*text) {
            let found = captures.get_match()?;
            append(&mut built, &text[copied..found.start()])?;
            for piece in &pieces {
                match piece {
                    Piece::Text(fixed) => append(&mut built, fixed)?,
                    Piece::Group(group) => append(&mut built, captures.get_group(*group).map_or("", |at| &text[at]))?,
                }
            }
            copied = found.end();
        }
        append(&mut built, &text[copied..])?;
        Some(string(&built, language))
    }
}

/// Reads a replacement, in which `$1` is the first of the pattern's `groups`, and `\$` and `\\` are escapes.
fn pieces(replacement: &str, groups: usize) -> Option<Vec<Piece>> {
    let mut pieces = Vec::new();
    let mut fixed = String::new();
    let mut characters = replacement.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => fixed.push(characters.next_if(|next| matches!(next, '\\' | '$'))?),
            '$' => {
                let mut group = characters.next()?.to_digit(10)? as usize;
                // With fewer than ten groups, `$10` is the first group and a zero.
                while let Some(digit) = characters.peek().and_then(|next| next.to_digit(10))
                    && 10 * group + digit as usize <= groups.max(9)
                {
                    group = 10 * group + digit as usize;
                    characters.next();
                }
                pieces.push(Piece::Text(std::mem::take(&mut fixed)));
                pieces.push(Piece::Group(group));
            }
            _ => fixed.push(character),
        }
    }
    pieces.push(Piece::Text(fixed));
    Some(pieces)
}
