//! Finds where the statements of Turtle, TriG and N-Quads end, without parsing them.
//!
//! After an error, oxttl starts again at the next token, in the middle of a statement and outside any graph. What
//! it makes of the rest can be triples that nobody wrote. Given one statement at a time, a bad one can be skipped
//! whole, and what was lost can be said.

/// What ends a statement.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Ending {
    /// A dot, the end of a line of N-Quads, or the end of the input.
    #[default]
    Plain,
    OpensGraph,
    ClosesGraph,
}

/// A statement, with the comments and any `PREFIX` and `BASE` before it.
#[derive(Default)]
pub(super) struct Statement {
    pub length: usize,
    pub ending: Ending,
    /// Where its first token starts, if it has any.
    pub first_token: Option<usize>,
    /// Where a string or an IRI starts that is still open at the end of its line.
    pub unclosed: Option<usize>,
    /// What the parser's memory depends on: see [`Splitter::parser_bytes`].
    deepest: usize,
    prefixes: usize,
    base_bytes: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Inside {
    #[default]
    Nothing,
    Comment,
    /// A string or an IRI that this byte closes.
    Quoted(u8),
    /// A string that three of this byte close.
    LongString(u8),
}

#[derive(Default)]
pub(super) struct Splitter {
    /// Whether each line is a statement, as in N-Quads.
    by_line: bool,
    statement: Statement,
    inside: Inside,
    /// Where the open string or IRI starts.
    opened: usize,
    depth: usize,
    longest_iri: usize,
}

impl Splitter {
    pub fn new(by_line: bool) -> Splitter {
        Splitter { by_line, ..Splitter::default() }
    }

    /// The statement that starts `bytes`, once all of it is there. Until then, each call gets the same bytes and more.
    pub fn find(&mut self, bytes: &[u8], has_ended: bool) -> Option<Statement> {
        while self.statement.length < bytes.len() {
            let rest = &bytes[self.statement.length..];
            if !has_ended && self.needs_more(rest) {
                return None;
            }
            if let Some(ending) = self.step(bytes, rest) {
                return Some(self.take(ending, bytes));
            }
        }
        (has_ended && !bytes.is_empty()).then(|| self.take(Ending::Plain, bytes))
    }

    /// Whether what `rest` starts with can't be told from what has arrived.
    fn needs_more(&self, rest: &[u8]) -> bool {
        match (self.inside, rest) {
            (Inside::Nothing, [b'.']) => !self.by_line,
            (Inside::Nothing | Inside::LongString(_), [b'"' | b'\''] | [b'"', b'"'] | [b'\'', b'\'']) => true,
            (inside, [b'\\']) => inside != Inside::Comment,
            _ => false,
        }
    }

    /// Moves past the start of `rest`, which is the end of `bytes`. Returns how the statement ends, if it does so there.
    fn step(&mut self, bytes: &[u8], rest: &[u8]) -> Option<Ending> {
        let at = self.statement.length;
        self.statement.length += 1;
        if self.inside == Inside::Nothing && !rest[0].is_ascii_whitespace() && rest[0] != b'#' {
            self.statement.first_token.get_or_insert(at);
        }
        match (self.inside, rest) {
            (Inside::LongString(quote), _) if rest.starts_with(&[quote; 3]) => {
                self.statement.length += 2;
                self.inside = Inside::Nothing;
            }
            (Inside::LongString(_), [b'\\', ..]) => self.statement.length += 1,
            (Inside::LongString(_), _) => {}
            (inside, [b'\n' | b'\r', ..]) => {
                self.inside = Inside::Nothing;
                let is_unclosed = matches!(inside, Inside::Quoted(_));
                if is_unclosed {
                    self.statement.unclosed.get_or_insert(self.opened);
                }
                // The statement's own dot is most likely inside what was never closed.
                let has_dot = is_unclosed && bytes[..at].trim_ascii_end().ends_with(b".");
                return (self.by_line || has_dot).then_some(Ending::Plain);
            }
            (Inside::Comment, _) => {}
            (_, [b'\\', next, ..]) if !b"\r\n".contains(next) => self.statement.length += 1,
            (Inside::Quoted(closer), [byte, ..]) if *byte == closer => {
                self.inside = Inside::Nothing;
                if closer == b'>' {
                    self.note_iri(&bytes[..self.opened], at - self.opened);
                }
            }
            (Inside::Quoted(_), _) => {}
            (_, [b'#', ..]) => self.inside = Inside::Comment,
            (_, [b'"', b'"', b'"', ..] | [b'\'', b'\'', b'\'', ..]) if !self.by_line => {
                self.statement.length += 2;
                self.inside = Inside::LongString(rest[0]);
            }
            (_, [opener @ (b'"' | b'\'' | b'<'), ..]) => {
                self.opened = at;
                self.inside = Inside::Quoted(if *opener == b'<' { b'>' } else { *opener });
            }
            _ if self.by_line => {}
            (_, [b'[' | b'(', ..]) => {
                self.depth += 1;
                self.statement.deepest = self.statement.deepest.max(self.depth);
            }
            (_, [b']' | b')', ..]) => self.depth = self.depth.saturating_sub(1),
            (_, [b'.'] | [b'.', b' ' | b'\t' | b'\n' | b'\r' | b'#' | b'<' | b'@', ..]) => return Some(Ending::Plain),
            (_, [b'{', ..]) => return Some(Ending::OpensGraph),
            (_, [b'}', ..]) => return Some(Ending::ClosesGraph),
            _ => {}
        }
        None
    }

    /// Takes note of an IRI of `length` bytes that comes after the text `before`.
    fn note_iri(&mut self, before: &[u8], length: usize) {
        self.longest_iri = self.longest_iri.max(length);
        // Any IRI after a comment may be a directive's, as the comment hides what comes before it.
        let keyword = before.trim_ascii_end();
        let follows_line =
            before[keyword.len()..].iter().any(|byte| b"\r\n".contains(byte)) && !keyword.ends_with(b",");
        if keyword.ends_with(b":") || follows_line {
            self.statement.prefixes += 1;
        }
        if keyword.last_chunk::<4>().is_some_and(|word| word.eq_ignore_ascii_case(b"base")) {
            self.statement.base_bytes += length;
        }
    }

    fn take(&mut self, ending: Ending, bytes: &[u8]) -> Statement {
        self.depth = 0;
        self.inside = Inside::Nothing;
        let statement = std::mem::take(&mut self.statement);
        Statement { ending, length: statement.length.min(bytes.len()), ..statement }
    }

    /// The most memory that a parser with so many `prefixes` and a base so long can come to hold for `statement`
    /// before it gives a triple: an IRI for each prefix, and two for each open bracket.
    pub fn parser_bytes(&self, statement: &Statement, prefixes: usize, base: usize) -> usize {
        let iris = prefixes + statement.prefixes + 2 * statement.deepest;
        iris.saturating_mul(self.longest_iri + base + statement.base_bytes)
    }
}
