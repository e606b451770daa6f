//! An XPath pattern in the syntax of Rust's regex engine.
//!
//! Most of it is copied. A class is worked out here and written as a list of ranges, since the two differ on what
//! `&&` and `-[` mean in one, and on whether the flag `i` touches `\p{Lu}`.

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir};

use super::{Refusal, classes};

/// Each `\w` becomes some kilobytes of ranges. A pattern whose translation is longer than this would not compile.
const MAX_TRANSLATION: usize = 4 << 20;

/// How many subtractions a class may have inside each other.
const MAX_DEPTH: usize = 64;

/// The flags that matter to the translation. `(?i)` and the like set them until their group ends.
#[derive(Clone, Copy)]
struct Flags {
    ignores_case: bool,
    /// `(?x)`, which unlike XPath's flag `x` also allows comments.
    is_verbose: bool,
    /// `(?-u)`, which makes classes those of ASCII.
    is_ascii: bool,
}

struct Translator<'a> {
    rest: &'a str,
    output: String,
    flags: Flags,
    /// For each open group, the flags to go back to.
    outer_flags: Vec<Flags>,
    groups: usize,
}

/// What stands in a class.
enum Item {
    Character(char),
    Set(ClassUnicode),
}

pub(super) fn translate(pattern: &str, flags: &str) -> Result<String, Refusal> {
    let pattern = if flags.contains('x') { &without_spaces(pattern) } else { pattern };
    let flags = Flags { ignores_case: flags.contains('i'), is_verbose: false, is_ascii: false };
    let mut translator = Translator { rest: pattern, output: String::new(), flags, outer_flags: Vec::new(), groups: 0 };
    while !translator.rest.is_empty() {
        translator.piece()?;
        if translator.output.len() > MAX_TRANSLATION {
            return Err(Refusal::too_large());
        }
    }
    Ok(translator.output)
}

/// XPath's flag `x`: white space counts only inside a class.
fn without_spaces(pattern: &str) -> String {
    let is_space = |character: char| matches!(character, ' ' | '\t' | '\n' | '\r');
    let mut kept = String::new();
    let mut depth = 0usize;
    let mut is_escaped = false;
    for (at, character) in pattern.char_indices() {
        if depth == 0 && is_space(character) {
            // To XPath `\ s` is `\s`. Where that makes no escape of its own, `\ ` stays a space.
            let makes_escape = |next: char| r"nrtsSiIcCdDwWpP\|.?*+(){}-[]^$".contains(next);
            if !is_escaped || pattern[at..].trim_start_matches(is_space).starts_with(makes_escape) {
                continue;
            }
        }
        match character {
            '[' if !is_escaped => depth += 1,
            ']' if !is_escaped => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_escaped = character == '\\' && !is_escaped;
        kept.push(character);
    }
    kept
}

impl<'a> Translator<'a> {
    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.ceil_char_boundary(bytes.min(self.rest.len())));
        self.rest = rest;
        taken
    }

    fn skip(&mut self, prefix: &str) -> bool {
        let is_there = self.rest.starts_with(prefix);
        if is_there {
            self.take(prefix.len());
        }
        is_there
    }

    fn copy(&mut self, bytes: usize) {
        let taken = self.take(bytes);
        self.output.push_str(taken);
    }

    /// The length of what is left, up to and with the first `end`.
    fn length_through(&self, end: char) -> usize {
        self.rest.find(end).map_or(self.rest.len(), |at| at + 1)
    }

    fn piece(&mut self) -> Result<(), Refusal> {
        match self.rest.as_bytes()[0] {
            b'\\' => return self.escape(),
            b'[' => return self.class(),
            b'(' => self.open_group(),
            b')' => {
                self.flags = self.outer_flags.pop().unwrap_or(self.flags);
                self.copy(1);
            }
            // With Rust's flag `R`, a dot leaves out the carriage return too.
            b'.' => {
                self.take(1);
                self.output.push_str("(?R:.)");
            }
            b'#' if self.flags.is_verbose => self.copy(self.length_through('\n')),
            _ => self.copy(1),
        }
        Ok(())
    }

    fn open_group(&mut self) {
        let outer = self.flags;
        let settings = self.rest.strip_prefix("(?").unwrap_or_default();
        let end = settings.find(|character| !"imsRUux-".contains(character)).unwrap_or(0);
        let (settings, after) = settings.split_at(end);
        if !after.starts_with([':', ')']) {
            self.groups += 1;
            self.outer_flags.push(outer);
            return self.copy(1);
        }
        let mut is_on = true;
        for setting in settings.chars() {
            match setting {
                '-' => is_on = false,
                'i' => self.flags.ignores_case = is_on,
                'x' => self.flags.is_verbose = is_on,
                'u' => self.flags.is_ascii = !is_on,
                _ => {}
            }
        }
        if after.starts_with(':') {
            self.outer_flags.push(outer);
        }
        self.copy("(?".len() + end + 1);
    }

    /// Takes a whole escape: `\n`, `\x41`, `\pL` or `\p{Lu}`.
    fn take_escape(&mut self) -> &'a str {
        let length = match self.rest.as_bytes() {
            [_, b'p' | b'P' | b'x' | b'u' | b'U', b'{', ..] => self.length_through('}'),
            [_, b'p' | b'P', ..] => 3,
            [_, b'x', ..] => 4,
            [_, b'u', ..] => 6,
            [_, b'U', ..] => 10,
            _ => 2,
        };
        self.take(length)
    }

    fn escape(&mut self) -> Result<(), Refusal> {
        let escape = self.take_escape();
        if let Ok(group @ 1..) = escape[1..].parse::<usize>() {
            return Err(if group <= self.groups {
                Refusal::Unsupported(format!("`{escape}` is a back-reference, which can take exponential time"))
            } else {
                Refusal::Invalid(format!("the back-reference `{escape}` has no group before it"))
            });
        }
        match classes::of_set_escape(escape).filter(|_| !self.flags.is_ascii) {
            Some(set) => self.write_set(set?),
            None => self.output.push_str(escape),
        }
        Ok(())
    }

    fn write_set(&mut self, set: ClassUnicode) {
        self.output.push_str(&format!("(?-ix:{})", Hir::class(Class::Unicode(set))));
    }

    fn class(&mut self) -> Result<(), Refusal> {
        let start = self.rest;
        if !self.flags.is_ascii
            && !self.flags.is_verbose
            && let Some(set) = self.xpath_class(0)?
        {
            self.write_set(set);
            return Ok(());
        }
        // It is in Rust's own syntax, so it is copied up to the bracket that closes it.
        self.rest = start;
        let mut depth = 0;
        while let Some(&next) = self.rest.as_bytes().first() {
            match next {
                b'[' => depth += 1,
                b']' => depth -= 1,
                _ => {}
            }
            // Straight after the opening, `]` is a character.
            let token = ["[^]", "[]"].into_iter().find(|token| self.rest.starts_with(token));
            self.copy(token.map_or(if next == b'\\' { 2 } else { 1 }, str::len));
            if depth == 0 {
                break;
            }
        }
        Ok(())
    }

    /// Reads a class from its `[` to its `]`. `None` if it isn't written as XPath would have it.
    fn xpath_class(&mut self, depth: usize) -> Result<Option<ClassUnicode>, Refusal> {
        if depth > MAX_DEPTH {
            return Err(Refusal::too_deep());
        }
        self.take(1);
        let is_negated = self.skip("^");
        // Only the characters and ranges that are written out have their other cases added.
        let mut written = Vec::new();
        let mut set = ClassUnicode::empty();
        loop {
            let Some(item) = self.item()? else { return Ok(None) };
            let is_at_end = |rest: &str| rest.starts_with(']') || rest.starts_with("-[");
            let is_range = self.rest.strip_prefix('-').is_some_and(|rest| !rest.starts_with('[') && !is_at_end(rest));
            match item {
                // Rust's subtraction, as in `[\w--\d]`.
                _ if is_range && self.rest.starts_with("--") && !is_at_end(&self.rest[2..]) => return Ok(None),
                Item::Character(first) if is_range => {
                    self.take(1);
                    match self.item()? {
                        Some(Item::Character(last)) if first <= last => {
                            written.push(ClassUnicodeRange::new(first, last))
                        }
                        _ => return Ok(None),
                    }
                }
                Item::Character(only) => written.push(ClassUnicodeRange::new(only, only)),
                Item::Set(other) => set.union(&other),
            }
            if is_at_end(self.rest) {
                break;
            }
        }
        let mut written = ClassUnicode::new(written);
        if self.flags.ignores_case {
            written.case_fold_simple();
        }
        set.union(&written);
        if is_negated {
            set.negate();
        }
        if self.skip("-") {
            let Some(subtracted) = self.xpath_class(depth + 1)? else { return Ok(None) };
            set.difference(&subtracted);
        }
        Ok(self.skip("]").then_some(set))
    }

    /// `None` at a bracket, or at the end of the pattern.
    fn item(&mut self) -> Result<Option<Item>, Refusal> {
        Ok(match self.rest.chars().next() {
            None | Some('[' | ']') => None,
            Some('\\') => {
                let escape = self.take_escape();
                Some(match classes::of_set_escape(escape) {
                    Some(set) => Item::Set(set?),
                    None => Item::Character(classes::of_character_escape(escape)?),
                })
            }
            Some(character) => {
                self.take(1);
                Some(Item::Character(character))
            }
        })
    }
}
