//! The native format: N-Triples with `#@time` comments and RDF Patch's rows.

mod patch;
mod terms;

use super::builder::{Builder, JOINED, StaticQuad};
use super::decode::not_utf8;
use super::lines::{LineFault, LineFormat};
use super::options::BlankScope;
use crate::batch::{Op, Triple};
use crate::fault::Fault;
use crate::term::Term;
use crate::time::Time;
use patch::Row;
pub(super) use terms::is_plain;
use terms::{careful_triple, comment_start, quick_term, skip_space};

pub(super) struct Native {
    time: Time,
    transaction: Option<Transaction>,
    has_begun: bool,
    /// The time of the last triple, unless a tick has ended its change.
    open_change: Option<Time>,
    /// The last predicate's text and number in this batch: streams have few, and repeat them.
    predicate_text: Vec<u8>,
    predicate: u32,
}

struct Transaction {
    line: u64,
    rows: Vec<HeldRow>,
    bytes: usize,
    /// The latest time among its rows, which all of them get.
    time: Time,
    /// The latest time to which a line inside it has moved the clock.
    clock: Time,
}

struct HeldRow {
    op: Op,
    triple: Triple,
    graph: Option<Term>,
}

impl Native {
    pub fn new(start: Time) -> Native {
        Native {
            time: start,
            transaction: None,
            has_begun: false,
            open_change: None,
            predicate_text: Vec::new(),
            predicate: 0,
        }
    }

    /// A triple of plain terms at the start of `text`, and what follows its dot.
    #[inline]
    fn quick_triple<'t>(&mut self, text: &'t [u8], out: &mut Builder<'_, '_>) -> Option<([u32; 3], &'t [u8])> {
        let (subject, rest) = quick_term(text, out).filter(|_| text[0] != b'"')?;
        let rest = skip_space(rest);
        let rest = match rest.strip_prefix(&self.predicate_text[..]) {
            Some(after) if !self.predicate_text.is_empty() => after,
            _ => {
                let (predicate, after) = quick_term(rest, out).filter(|_| rest[0] == b'<')?;
                self.predicate_text.clear();
                self.predicate_text.extend_from_slice(&rest[..rest.len() - after.len()]);
                self.predicate = predicate;
                after
            }
        };
        let (object, rest) = quick_term(skip_space(rest), out)?;
        let rest = skip_space(skip_space(rest).strip_prefix(b".")?);
        matches!(rest.first(), None | Some(b'#')).then_some(([subject, self.predicate, object], rest))
    }

    /// On a stream, a triple's graph is dropped.
    #[inline]
    fn emit(&mut self, op: Op, triple: [u32; 3], graph: Option<u32>, out: &mut Builder<'_, '_>) {
        let graph = graph.filter(|_| out.context.is_static()).map(|name| out.interner.term(name).clone());
        match (&mut self.transaction, graph) {
            (None, None) => {
                out.push(self.time, op, triple);
                self.open_change = Some(self.time);
            }
            (None, Some(graph)) => {
                let triple = out.triple(triple);
                out.context.quads.push(StaticQuad { graph, op, triple });
            }
            (Some(open), graph) => {
                let triple = out.triple(triple);
                open.bytes += size_of::<HeldRow>() + triple.iter().map(|term| term.as_bytes().len()).sum::<usize>();
                open.time = open.time.max(self.time);
                open.rows.push(HeldRow { op, triple, graph });
            }
        }
    }

    /// Keeps the triples so far out of the next change, without moving the clock.
    fn end_change(&mut self, out: &mut Builder<'_, '_>) {
        if let Some(time) = self.open_change.take() {
            out.push(time.max(JOINED), Op::Tick, [0; 3]);
            out.context.has_joined |= time == Time::NONE;
        }
    }

    fn commit(&mut self, transaction: Transaction, out: &mut Builder<'_, '_>) {
        self.end_change(out);
        let first = out.events.len();
        for HeldRow { op, triple, graph } in transaction.rows {
            if let Some(graph) = graph {
                out.context.quads.push(StaticQuad { graph, op, triple });
            } else {
                let triple = triple.map(|term| out.interner.intern(term.as_bytes()));
                out.push(transaction.time, op, triple);
                self.open_change = Some(transaction.time);
            }
        }
        out.join(first);
        self.end_change(out);
        if transaction.clock > transaction.time {
            out.push(transaction.clock, Op::Tick, [0; 3]);
        }
    }

    /// Takes the time from `comment`, the end of `line`. Returns whether it has one.
    fn comment(&mut self, line: &[u8], comment: &[u8], out: &mut Builder<'_, '_>) -> Result<bool, LineFault> {
        let Some(rest) =
            comment.strip_prefix(b"#@time").filter(|rest| !rest.first().is_some_and(u8::is_ascii_alphabetic))
        else {
            return Ok(false);
        };
        let rest = skip_space(rest);
        let text = &rest[..rest.iter().position(|&byte| byte == b'#').unwrap_or(rest.len())];
        let time = out.context.time(&String::from_utf8_lossy(text.trim_ascii_end()));
        self.time = time.map_err(|fault| (fault, line.len() - rest.len()))?;
        Ok(true)
    }

    /// Reads a line of RDF Patch that is more than one `A` or `D` of plain terms. It starts at byte `at`.
    #[cold]
    fn patch_rows(
        &mut self,
        line: &[u8],
        mut at: usize,
        number: u64,
        out: &mut Builder<'_, '_>,
    ) -> Result<(), LineFault> {
        // A comment need not be UTF-8.
        let text = line.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let mut rows = Vec::new();
        while !matches!(line.get(at), None | Some(b'#')) {
            if text.len() < line.len() && !text[at..].contains('#') {
                return Err((not_utf8(), text.len()));
            }
            let row = Row::read(text, at)?;
            at = row.end;
            let step = Step::of(&row, out)?;
            if !row.has_dot && !matches!(line.get(at), None | Some(b'#')) {
                return Err((Fault::new("a dot should end the row here"), at));
            }
            rows.push((step, row.keyword.at));
        }
        self.comment(line, &line[at..], out)?;
        for (step, at) in rows {
            self.take_step(step, number, out).map_err(|fault| (fault, at))?;
        }
        Ok(())
    }

    fn take_step(&mut self, step: Step, line: u64, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let none_open = || Fault::new("there is no transaction to end").help("begin one with TX");
        match step {
            Step::Change { op, triple, graph } => self.emit(op, triple, graph, out),
            Step::Begin if self.transaction.is_some() => {
                return Err(Fault::new("TX comes inside a transaction").help("end that one with TC or TA"));
            }
            Step::Begin => {
                self.transaction =
                    Some(Transaction { line, rows: Vec::new(), bytes: 0, time: Time::NONE, clock: Time::NONE });
            }
            Step::Commit => {
                let transaction = self.transaction.take().ok_or_else(none_open)?;
                self.commit(transaction, out);
            }
            Step::Abort => {
                self.transaction.take().ok_or_else(none_open)?;
            }
            Step::Nothing => {}
        }
        Ok(())
    }
}

/// What a row of RDF Patch does.
enum Step {
    Change {
        op: Op,
        triple: [u32; 3],
        graph: Option<u32>,
    },
    Begin,
    Commit,
    Abort,
    /// Headers, prefixes and the marks between segments change no triple.
    Nothing,
}

impl Step {
    fn of(row: &Row<'_>, out: &mut Builder<'_, '_>) -> Result<Step, LineFault> {
        let mut change = |op| row.quad(out).map(|(triple, graph)| Step::Change { op, triple, graph });
        let wrong = |message: &str| Err((Fault::new(message), row.keyword.at));
        match (row.keyword.text, row.terms.len()) {
            ("A", _) => change(Op::Insert),
            ("D", _) => change(Op::Delete),
            ("TX" | "TB", 0) => Ok(Step::Begin),
            ("TC", 0) => Ok(Step::Commit),
            ("TA", 0) => Ok(Step::Abort),
            ("TX" | "TB" | "TC" | "TA", _) => wrong("nothing but a dot may follow TX, TC or TA"),
            ("H", 2) | ("PA", 2..=3) | ("PD", 1..=3) | ("Z", 0) => Ok(Step::Nothing),
            ("H" | "PA" | "PD", _) => wrong("H takes a name and a value, PA a prefix and an IRI, and PD a prefix"),
            (word, _) => Err((patch::unknown_keyword(word), row.keyword.at)),
        }
    }
}

impl LineFormat for Native {
    #[inline]
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let mut text = skip_space(line);
        // Files that were joined together keep their byte-order marks.
        if text.first() == Some(&0xEF) {
            text = text.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(text);
        }
        let start = line.len() - text.len();
        let is_bare = match text {
            [] => return Ok(()),
            [b'#', ..] => {
                if self.comment(line, text, out)? {
                    if let Some(open) = &mut self.transaction {
                        open.clock = open.clock.max(self.time);
                    } else {
                        out.push(self.time, Op::Tick, [0; 3]);
                        self.open_change = None;
                    }
                }
                return Ok(());
            }
            [first, ..] => matches!(first, b'<' | b'_'),
        };
        if !std::mem::replace(&mut self.has_begun, true) && !is_bare {
            // A patch's labels name nodes that are there already, in static data too.
            out.context.scope_blanks(BlankScope::Stream);
            out.context.notes.is_patch = true;
            out.context.emptiness = Some("it is a patch that commits no A or D row".into());
        }
        let (op, statement) = match text {
            _ if is_bare => (Op::Insert, text),
            [b'A', b' ' | b'\t', rest @ ..] => (Op::Insert, skip_space(rest)),
            [b'D', b' ' | b'\t', rest @ ..] => (Op::Delete, skip_space(rest)),
            _ => return self.patch_rows(line, start, number, out),
        };
        let (triple, comment) = match self.quick_triple(statement, out) {
            Some(found) => found,
            None if is_bare => {
                let (statement, comment) = text.split_at(comment_start(text));
                (careful_triple(statement, out).map_err(|(fault, at)| (fault, start + at))?, comment)
            }
            None => return self.patch_rows(line, start, number, out),
        };
        if let Some(time) = comment.strip_prefix(b"#@time ").and_then(|text| out.context.quick_time(text)) {
            self.time = time;
        } else if !comment.is_empty() {
            self.comment(line, comment, out)?;
        }
        self.emit(op, triple, None, out);
        Ok(())
    }

    fn begin_batch(&mut self) {
        self.predicate_text.clear();
    }

    fn finish(&mut self, out: &mut Builder<'_, '_>) {
        if let Some(open) = &self.transaction {
            out.context.fail(Fault::new("this transaction never ends").help("end it with TC or TA").at(open.line, 1));
        }
    }

    fn held_bytes(&self) -> usize {
        self.transaction.as_ref().map_or(0, |open| open.bytes)
    }
}
