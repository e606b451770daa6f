//! Reads the messages of a source, each of which is a body of its own and a change of its own.
//!
//! Starting a [`Reader`] costs many times what one small record does. So messages that are each one line of JSON,
//! with the same keys in the same order, are read as the lines of one input, and then told apart again. If that
//! input has a fault, its halves are read in the same way, until the bad messages stand alone.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::{Format, Keyed, Origin, ReadOptions, Reader};
use crate::batch::{Batch, Event, Op};
use crate::fault::{Fault, brief};
use crate::term::{Dictionary, Term};
use crate::time::Time;

/// A [`Joiner`] starts a new batch once it has this many events.
const EVENTS_PER_BATCH: usize = 8192;
/// A longer message is worth a reader of its own.
const LONGEST_SHARED: usize = 16 << 10;

/// A reader's batch, which several messages may share.
struct Shared {
    batch: Batch,
    /// For each of its terms, the number of the joiner's batch that last took it, and its index there.
    copies: RefCell<Vec<(u64, u32)>>,
}

impl Shared {
    fn new(batch: Batch) -> Rc<Shared> {
        Rc::new(Shared { copies: RefCell::new(vec![(0, 0); batch.terms.len()]), batch })
    }
}

/// The events of one message.
#[derive(Default)]
pub(crate) struct Message {
    runs: SmallVec<[(Rc<Shared>, Range<usize>); 1]>,
}

impl Message {
    fn of(batches: Vec<Batch>) -> Message {
        let run = |batch: Batch| {
            let all = 0..batch.events.len();
            (Shared::new(batch), all)
        };
        Message { runs: batches.into_iter().map(run).collect() }
    }

    /// The time of its first event, if that has one.
    pub fn time(&self) -> Time {
        let first = self.runs.iter().find_map(|(shared, range)| shared.batch.events[range.clone()].first());
        first.map_or(Time::NONE, |event| event.time)
    }
}

pub(crate) struct MessageReader<'a> {
    pub options: &'a ReadOptions,
    pub dictionary: &'a Dictionary,
    /// Gives the origin of one more input.
    pub origin: &'a dyn Fn() -> Origin,
    /// What was guessed, and the lines that `on-error = skip` has left out.
    pub warnings: Vec<String>,
}

impl MessageReader<'_> {
    /// Reads each of `bodies`, whole or not at all.
    pub fn read(&mut self, bodies: &[&[u8]]) -> Vec<Result<Message, Fault>> {
        let options = self.options;
        let may_share = matches!(options.format, None | Some(Format::Json | Format::JsonLines))
            && options.rows.is_none()
            && options.encoding.is_none()
            && !options.sort;
        let mut results: Vec<_> = bodies.iter().map(|_| Ok(Message::default())).collect();
        let mut by_keys: HashMap<u64, Vec<usize>> = HashMap::new();
        for (index, body) in bodies.iter().enumerate() {
            match hash_of_keys(body).filter(|_| may_share && body.len() <= options.max_bytes.0) {
                Some(keys) => by_keys.entry(keys).or_default().push(index),
                None => results[index] = self.read_alone(body),
            }
        }
        let mut groups: Vec<&[usize]> = by_keys.values().map(Vec::as_slice).collect();
        while let Some(group) = groups.pop() {
            if let [index] = *group {
                results[index] = self.read_alone(bodies[index]);
                continue;
            }
            match self.read_together(group.iter().map(|&index| bodies[index])) {
                Together::Read(messages) => {
                    for (&index, message) in group.iter().zip(messages) {
                        results[index] = Ok(message);
                    }
                }
                Together::Faulty => groups.extend(group.chunks(group.len().div_ceil(2))),
                Together::NoTable => groups.extend(group.chunks(1)),
            }
        }
        results
    }

    fn read_alone(&mut self, body: &[u8]) -> Result<Message, Fault> {
        let mut reader = Reader::new(body, self.options, (self.origin)(), self.dictionary)?;
        let batches = reader.read_all()?;
        let notes = reader.notes();
        self.warnings.append(&mut notes.warnings);
        self.warnings.extend(notes.faults.iter().map(|fault| format!("a bad {} was skipped: {fault}", notes.piece)));
        Ok(Message::of(batches))
    }

    fn read_together<'b>(&mut self, bodies: impl ExactSizeIterator<Item = &'b [u8]>) -> Together {
        let count = bodies.len();
        let mut text = Vec::new();
        for body in bodies {
            text.extend_from_slice(body.trim_ascii());
            text.push(b'\n');
        }
        let options = ReadOptions {
            format: Some(Format::JsonLines),
            skip_errors: false,
            rows_are_messages: true,
            ..self.options.clone()
        };
        let Ok(mut reader) = Reader::new(&text[..], &options, (self.origin)(), self.dictionary) else {
            return Together::Faulty;
        };
        if reader.format() != Format::JsonLines {
            return Together::NoTable;
        }
        let Ok(batches) = reader.read_all() else { return Together::Faulty };
        let mut messages = Vec::with_capacity(count);
        for shared in batches.into_iter().map(Shared::new) {
            let mut start = 0;
            for (end, _) in shared.batch.events.iter().enumerate().filter(|(_, event)| event.op == Op::Tick) {
                messages.push(Message { runs: smallvec![(shared.clone(), start..end)] });
                start = end + 1;
            }
        }
        self.warnings.append(&mut reader.notes().warnings);
        if messages.len() == count { Together::Read(messages) } else { Together::NoTable }
    }

    /// A message that deletes the record whose key is `key`: bare text, a JSON string, or an object with the key's field.
    pub fn deletion(&mut self, key: &[u8]) -> Result<Message, Fault> {
        let no_key = || Fault::new("it has no value, which deletes a record only for a source with `key`");
        let field = self.options.key.as_ref().ok_or_else(no_key)?;
        let text = str::from_utf8(key).map_err(|_| Fault::new("it has no value, and its key is not UTF-8"))?;
        let row = match serde_json::from_str(text) {
            Ok(serde_json::Value::Object(_)) => text.to_owned(),
            Ok(serde_json::Value::String(inner)) => serde_json::json!({ field: inner }).to_string(),
            _ => serde_json::json!({ field: text }).to_string(),
        };
        // Reading the key as a record gives it the very name that the record had.
        let options = ReadOptions {
            format: Some(Format::Json),
            columns: None,
            rows: None,
            encoding: None,
            skip_errors: false,
            ..self.options.clone()
        };
        let batches = Reader::new(row.as_bytes(), &options, (self.origin)(), self.dictionary)?.read_all()?;
        let node = batches.iter().find_map(|batch| Some(batch.terms[batch.events.first()?.triple[0] as usize].clone()));
        let node = node.ok_or_else(|| Fault::new(format!("the key `{}` names no record", brief(text))))?;
        Ok(Message::of(vec![Keyed::deletion(node)]))
    }
}

enum Together {
    Read(Vec<Message>),
    Faulty,
    /// They are JSON-LD, or otherwise not a row each.
    NoTable,
}

/// A hash of the keys in `body`, if it looks like one short object on one line.
fn hash_of_keys(body: &[u8]) -> Option<u64> {
    let body = body.trim_ascii();
    let is_object = matches!(body, [b'{', .., b'}']) && body.len() <= LONGEST_SHARED;
    if !is_object || memchr::memchr2(b'\n', b'\r', body).is_some() {
        return None;
    }
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    let mut hash = 0;
    let mut last_string = 0..0;
    let mut at = 0;
    while let Some(&byte) = body.get(at) {
        at += 1;
        match byte {
            b'"' => {
                let start = at;
                while *body.get(at)? != b'"' {
                    at += if body[at] == b'\\' { 2 } else { 1 };
                }
                last_string = start..at;
                at += 1;
            }
            b':' => hash = body[last_string.clone()].iter().fold(mix(hash, byte), |hash, &byte| mix(hash, byte)),
            b'{' | b'}' => hash = mix(hash, byte),
            _ => {}
        }
    }
    Some(hash)
}

/// Puts messages into batches in any order, so that each stays a change of its own.
///
/// Messages that were read together remember where their terms were copied to, so all must go to the same joiner.
#[derive(Default)]
pub(crate) struct Joiner {
    full: Vec<Batch>,
    batch: Batch,
    indexes: HashMap<Term, u32>,
    /// How many batches it has finished.
    finished: u64,
}

impl Joiner {
    pub fn push(&mut self, message: &Message) {
        let Joiner { batch, indexes, .. } = self;
        let time = message.time();
        if let Some(&last) = batch.events.last().filter(|last| last.op != Op::Tick)
            && (last.time == time || last.time == Time::NONE || time == Time::NONE)
        {
            batch.events.push(Event::tick(last.time));
        }
        let number = self.finished + 1;
        for (shared, range) in &message.runs {
            let mut copies = shared.copies.borrow_mut();
            let mut copy = |index: u32| {
                let (copied_for, copied_to) = &mut copies[index as usize];
                if *copied_for != number {
                    let term = &shared.batch.terms[index as usize];
                    *copied_for = number;
                    *copied_to = *indexes.entry(term.clone()).or_insert_with(|| {
                        batch.terms.push(term.clone());
                        batch.terms.len() as u32 - 1
                    });
                }
                *copied_to
            };
            for &event in &shared.batch.events[range.clone()] {
                let triple = if event.op == Op::Tick { event.triple } else { event.triple.map(&mut copy) };
                batch.events.push(Event { triple, ..event });
            }
        }
        if batch.events.len() >= EVENTS_PER_BATCH {
            self.end_batch();
        }
    }

    fn end_batch(&mut self) {
        if !self.batch.events.is_empty() {
            self.batch.events.shrink_to_fit();
            self.full.push(std::mem::take(&mut self.batch));
            self.indexes.clear();
            self.indexes.shrink_to(4 * EVENTS_PER_BATCH);
            self.finished += 1;
        }
    }

    /// Takes all that has been pushed.
    pub fn take(&mut self) -> Vec<Batch> {
        self.end_batch();
        std::mem::take(&mut self.full)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::ReadSettings;
    use crate::term::Prefixes;

    /// Each change in the batches of `messages`, as text.
    fn changes(messages: Vec<Result<Message, Fault>>) -> Vec<String> {
        let mut joiner = Joiner::default();
        for message in messages.iter().flatten() {
            joiner.push(message);
        }
        let mut changes = Vec::new();
        for batch in joiner.take() {
            for run in batch.events.chunk_by(|a, b| a.time == b.time && a.op != Op::Tick && b.op != Op::Tick) {
                let show = |event: &Event| format!("{} {:?} {:?}", event.time.0, event.op, batch.triple(event));
                if run[0].op != Op::Tick {
                    changes.push(run.iter().map(show).collect());
                }
            }
        }
        changes
    }

    #[test]
    fn messages_that_are_read_together_give_what_each_gives_alone() {
        let rng = &mut fastrand::Rng::with_seed(16);
        let mut body = |number: u32| match (rng.u8(..20), number / 3) {
            (0, _) => r#"{"id": 1, "time": "never", "from": "a"}"#.to_owned(),
            (1, _) => r#"{"id": 1, "time": 5, "from": "a\"}"#.to_owned(),
            (2, time) => format!(r#"{{"id": {number}, "ts": {time}, "source": "b", "tags": ["x", "y"]}}"#),
            (3, _) => format!(r#"{{"id": {number}, "note": "a \"b\": c"}}"#),
            (4, time) => format!("{{\n\"id\": {number},\n\"time\": {time}\n}}"),
            (_, time) => format!(r#"{{"id": {}, "time": {time}, "from": "v{}"}}"#, number % 50, number % 7),
        };
        let bodies: Vec<String> = (0..4000).map(&mut body).collect();
        let bodies: Vec<&[u8]> = bodies.iter().map(String::as_bytes).collect();
        let settings = ReadSettings { records: Some(true), key: Some("id".into()), ..ReadSettings::default() };
        let options = settings.options(&Prefixes::default()).unwrap();
        let readers = std::cell::Cell::new(0);
        let origin = || Origin { stream: Some(0), document: readers.replace(readers.get() + 1) };
        let dictionary = Dictionary::default();
        let mut reader =
            MessageReader { options: &options, dictionary: &dictionary, origin: &origin, warnings: vec![] };

        let together = reader.read(&bodies);
        assert!(readers.get() < 2500, "{} readers were started", readers.get());
        let alone: Vec<_> = bodies.iter().map(|body| reader.read_alone(body)).collect();
        let faults =
            |all: &[Result<Message, Fault>]| -> Vec<_> { all.iter().map(|m| m.as_ref().err().cloned()).collect() };
        assert_eq!(faults(&together), faults(&alone));
        let good = alone.iter().flatten().count();
        let joined = changes(together);
        assert_eq!(joined, changes(alone));
        assert_eq!(joined.len(), good);
    }
}
