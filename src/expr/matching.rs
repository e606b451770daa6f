//! `REGEX` and `REPLACE`. Compiling a pattern costs far more than matching it, so compiled ones are kept.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hashbrown::{HashMap, HashSet};
use regex_automata::util::iter::Searcher;
use regex_automata::{Input, MatchError};

use super::text::{append, simple_text, string, text};
use crate::limits::Size;
use crate::syntax::regexp::{self, Pattern, Refusal};
use crate::term::Value;

/// When the patterns that came from the data take more than this, they are all forgotten.
const MAX_KEPT_BYTES: usize = 64 << 20;

/// What a pattern takes besides its text and its automata, at a guess.
const OVERHEAD: usize = 4 << 10;

/// A pattern and its flags.
type Key = [Value; 2];

pub(super) struct Patterns {
    kept: RefCell<Kept>,
    most_bytes: usize,
    /// Once this is raised every search ends, as an error. Whoever raised it is stopping the query.
    alarm: Arc<AtomicBool>,
}

#[derive(Default)]
struct Kept {
    compiled: HashMap<Key, Result<Rc<Pattern>, Refusal>>,
    /// Those that stand in the query, and are never forgotten.
    constants: HashSet<Key>,
    bytes: usize,
    bytes_after_forgetting: usize,
}

/// A part of what replaces a match.
enum Piece {
    Text(String),
    Group(usize),
}

impl Default for Patterns {
    fn default() -> Patterns {
        Patterns::new(Size::UNLIMITED, Arc::default())
    }
}

impl Kept {
    fn forget_all_but_constants_and(&mut self, wanted: &Key) {
        self.compiled.retain(|key, _| key == wanted || self.constants.contains(key));
        self.bytes = self.compiled.values().flatten().map(|pattern| pattern.bytes()).sum();
        self.bytes_after_forgetting = self.bytes;
    }
}

impl Patterns {
    /// For a query with this memory `budget`, of which patterns from the data may take a quarter.
    pub fn new(Size(budget): Size, alarm: Arc<AtomicBool>) -> Patterns {
        Patterns { kept: RefCell::default(), most_bytes: MAX_KEPT_BYTES.min(budget / 4), alarm }
    }

    pub fn bytes(&self) -> usize {
        self.kept.borrow().bytes
    }

    /// Takes note of a pattern that stands in the query. `flags` is unbound if there are none.
    pub fn note_constant(&self, pattern: Value, flags: Value) {
        self.kept.borrow_mut().constants.insert([pattern, flags]);
    }

    /// `None` if the pattern or the flags are no strings.
    pub fn get(&self, pattern: &Value, flags: Option<&Value>) -> Option<Result<Rc<Pattern>, Refusal>> {
        let mut kept = self.kept.borrow_mut();
        let key = [pattern.clone(), flags.cloned().unwrap_or_default()];
        if kept.bytes > kept.bytes_after_forgetting + self.most_bytes {
            kept.forget_all_but_constants_and(&key);
        }
        if let Some(known) = kept.compiled.get(&key) {
            return Some(known.clone());
        }
        let pattern = simple_text(pattern)?;
        let compiled = regexp::compile(&pattern, &flags.map_or(Some("".into()), simple_text)?).map(Rc::new);
        kept.bytes += pattern.len() + OVERHEAD + compiled.as_ref().map_or(0, |pattern| pattern.bytes());
        kept.compiled.insert(key, compiled.clone());
        Some(compiled)
    }

    /// Runs a search, and counts the tables that it leaves in the pattern.
    fn counted<T>(&self, pattern: &Pattern, search: impl FnOnce() -> T) -> T {
        let before = pattern.bytes();
        let result = search();
        let mut kept = self.kept.borrow_mut();
        kept.bytes = (kept.bytes + pattern.bytes()).saturating_sub(before);
        result
    }

    pub fn is_match(&self, arguments: &[Value]) -> Option<bool> {
        let (text, _) = text(&arguments[0])?;
        let pattern = self.get(&arguments[1], arguments.get(2))?.ok()?;
        self.counted(&pattern, || pattern.is_match(&text, &self.alarm).ok())
    }

    pub fn replace(&self, arguments: &[Value]) -> Option<Value> {
        let (text, language) = text(&arguments[0])?;
        let pattern = self.get(&arguments[1], arguments.get(3))?.ok()?;
        let replacement = simple_text(&arguments[2])?;
        let pieces = match arguments.get(3).and_then(simple_text) {
            Some(flags) if flags.contains('q') => vec![Piece::Text(replacement.into_owned())],
            _ => pieces(&replacement, pattern.groups() - 1)?,
        };
        let replaced = self.counted(&pattern, || self.replace_all(&pattern, &text, &pieces))?;
        Some(string(&replaced, language))
    }

    fn replace_all(&self, pattern: &Pattern, text: &str, pieces: &[Piece]) -> Option<String> {
        let mut slots = vec![None; 2 * pattern.groups()];
        let mut searcher = Searcher::new(Input::new(text));
        let mut built = String::new();
        let mut copied = 0;
        loop {
            let find = |input: &Input<'_>| {
                pattern.find(input, &mut slots, &self.alarm).map_err(|_| MatchError::gave_up(input.start()))
            };
            let Some(found) = searcher.try_advance(find).ok()? else { break };
            append(&mut built, &text[copied..found.start()])?;
            for piece in pieces {
                match piece {
                    Piece::Text(fixed) => append(&mut built, fixed)?,
                    Piece::Group(group) => {
                        if let Some(&[Some(start), Some(end)]) = slots.get(2 * group..2 * group + 2) {
                            append(&mut built, &text[start.get()..end.get()])?;
                        }
                    }
                }
            }
            copied = found.end();
        }
        append(&mut built, &text[copied..])?;
        Some(built)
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
