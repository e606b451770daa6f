//! What all formats share: the policy for bad input, times, blank node scopes, the limit on size, and making a batch.

use std::io::Write;
use std::rc::Rc;

use oxrdf::TermRef;
use oxrdfio::RdfFormat;

use super::options::BlankScope;
use super::{Format, Notes, Origin, ReadOptions};
use crate::batch::{Batch, Event, Op, Triple};
use crate::fault::{Fault, brief};
use crate::limits::Size;
use crate::term::{Dictionary, Interner, Term};
use crate::time::{Time, TimeFormat};

/// The stamp of an event that has no time, and belongs to the same unit as the one before it. The reader gives
/// them one number, and no batch leaves it with this stamp.
pub(super) const JOINED: Time = Time(Time::NONE.0 + 1);

/// Unix times in seconds, from 1973 to 2096. As milliseconds they would all be in early 1970.
const LIKELY_SECONDS: std::ops::Range<i64> = 100_000_000..4_000_000_000;
/// The most skipped lines that are kept to be listed, and the most warnings.
const LISTED: usize = 100;
/// A table is read in pieces that make about this many triples, and are at least this large. A batch of this size is
/// still in the cache when its query comes to it, and a row makes far more of its bytes than a line of N-Triples.
const USUAL_BATCH: usize = 2048;
const LEAST_READ: usize = 8 << 10;
/// Goes before the labels of blank nodes whose scope is all static data.
const STATIC_PREFIX: &str = "_g_";

/// A change to a named graph of static data.
pub(super) struct StaticQuad {
    pub graph: Term,
    pub op: Op,
    pub triple: Triple,
}

pub(super) struct Context<'a> {
    pub options: Rc<ReadOptions>,
    pub format: Format,
    origin: Origin,
    dictionary: &'a Dictionary,
    /// The last batch's interner, and its number of events, which save the next from growing its own.
    spare: Option<(Interner<'a>, usize)>,
    pub notes: Notes,
    warnings_given: usize,
    /// What ended the input early.
    pub failure: Option<Fault>,
    /// Whether the last read met a [pause](super::pause).
    pub has_paused: bool,
    /// Whether any event has been stamped [`JOINED`].
    pub has_joined: bool,
    /// What static data has in named graphs. Its default graph goes into the batches.
    pub quads: Vec<StaticQuad>,
    /// Why there is no triple, should the input end with none.
    pub emptiness: Option<String>,
    /// The text read so far, and the memory of what has been made from it and is still held.
    pub read_bytes: usize,
    pub made_bytes: usize,
    /// The memory of the text that waits to be parsed, and of a parser that is at work on it.
    buffered_bytes: usize,
    /// The most bytes to read at once, and how many the last read gave.
    pub read_size: usize,
    pub last_read: usize,
    /// Goes before each blank node label.
    blank_prefix: String,
    fresh_blanks: u64,
    /// The options' own, with what a sample has settled.
    pub times: TimeFormat,
    /// The latest time allowed, as of the last look at the wall clock.
    latest: Time,
}

impl<'a> Context<'a> {
    pub fn new(options: ReadOptions, format: Format, origin: Origin, dictionary: &'a Dictionary) -> Self {
        let mut context = Context {
            format,
            origin,
            dictionary,
            spare: None,
            notes: Notes { piece: format.piece(), ..Notes::default() },
            warnings_given: 0,
            failure: None,
            has_paused: false,
            has_joined: false,
            quads: Vec::new(),
            emptiness: None,
            read_bytes: 0,
            made_bytes: 0,
            buffered_bytes: 0,
            read_size: if format.is_table() { LEAST_READ } else { usize::MAX },
            last_read: 0,
            blank_prefix: String::new(),
            fresh_blanks: 0,
            times: options.times,
            latest: if options.max_future.is_some() { Time::NONE } else { Time::FOREVER },
            options: Rc::new(options),
        };
        let is_shared = format == Format::Native && !context.is_static();
        context.scope_blanks(if is_shared { BlankScope::Stream } else { BlankScope::Document });
        context
    }

    pub fn is_static(&self) -> bool {
        self.origin.stream.is_none()
    }

    /// Gives blank node labels the `usual` scope, unless the user chose one.
    pub fn scope_blanks(&mut self, usual: BlankScope) {
        self.blank_prefix = match (self.options.blank_scope.unwrap_or(usual), self.origin.stream) {
            (BlankScope::Stream, Some(stream)) => format!("_s{stream}_"),
            (BlankScope::Stream, None) => STATIC_PREFIX.to_owned(),
            (BlankScope::Document, _) => format!("_d{}_", self.origin.document),
        };
    }

    /// Keeps the blank nodes of one more document in the same input apart from the earlier ones'.
    pub fn begin_document(&mut self, number: u64) {
        if self.options.blank_scope != Some(BlankScope::Stream) {
            self.blank_prefix = format!("_d{}n{number}_", self.origin.document);
        }
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings_given += 1;
        if self.warnings_given <= LISTED {
            self.notes.warnings.push(warning.into());
        }
    }

    /// Reports a bad line. Returns whether to go on.
    pub fn reject(&mut self, fault: Fault) -> bool {
        if !self.options.skip_errors {
            self.fail(fault);
        } else if self.failure.is_none() {
            self.notes.skipped += 1;
            if self.notes.skipped <= LISTED as u64 {
                self.notes.faults.push(fault);
            }
        }
        self.failure.is_none()
    }

    /// Ends the input, for a fault that can't be skipped.
    pub fn fail(&mut self, fault: Fault) {
        self.failure.get_or_insert(fault);
    }

    /// Says why the input has given no triple.
    pub fn explain_emptiness(&mut self) {
        let reason = match (self.emptiness.take(), self.format) {
            _ if self.read_bytes == 0 => "it is empty".to_owned(),
            _ if self.notes.skipped > 0 => "what it has was skipped".to_owned(),
            (Some(reason), _) => reason,
            (None, Format::Document(RdfFormat::JsonLd { .. })) => {
                "JSON-LD leaves out every key that no @context maps to an IRI; to read plain JSON, use --records \
                 (?records=true)"
                    .to_owned()
            }
            (None, format) if format.is_table() => "it has no rows".to_owned(),
            (None, format) => format!("it is read as {}, and has only comments or declarations", format.name()),
        };
        self.warn(format!("the input gives no triple: {reason}"));
    }

    /// Refuses to hold `more` bytes besides what has been made. Prefixes, bases and maps can make an input many
    /// times larger, so the limit on a body would otherwise bound nothing.
    pub fn check_growth(&self, more: usize) -> Result<(), Fault> {
        // A plain list of short names grows this much, and must fit if its body does.
        let by_nature = if self.options.live { 0 } else { self.read_bytes.saturating_mul(64) };
        let by_limit = self.options.max_bytes.0.saturating_mul(4).saturating_add(1 << 20).max(by_nature);
        let by_ratio = self.read_bytes.saturating_mul(512).saturating_add(32 << 20);
        let made = self.made_bytes.saturating_add(more);
        if self.options.max_bytes == Size::UNLIMITED || made <= by_limit.min(by_ratio) {
            return self.options.charge.as_ref().map_or(Ok(()), |charge| charge.try_set(made + self.buffered_bytes));
        }
        let (limit, help) = if by_limit <= by_ratio {
            (by_limit, "send it in parts, use shorter IRIs, or raise --max-body-size")
        } else {
            (by_ratio, "a body may grow to 512 times its size, so use shorter IRIs")
        };
        let message = format!("the body expands to {made} bytes or more, over the limit of {limit} bytes");
        Err(Fault::new(message).help(help).too_large())
    }

    /// Counts `bytes` of buffers against a server's memory. Returns whether there is room for them.
    pub fn buffer(&mut self, bytes: usize) -> bool {
        self.buffered_bytes = bytes;
        if let Err(fault) = self.check_growth(0) {
            self.fail(fault);
        }
        self.failure.is_none()
    }

    /// The time, if it is plain milliseconds and calls for no check or warning.
    #[inline]
    pub fn quick_time(&self, text: &[u8]) -> Option<Time> {
        let time = Time(digits(text)?);
        let is_plain = self.times.unit.is_none() && !self.times.compact && self.notes.time_unit.is_some();
        (is_plain && time <= self.latest).then_some(time)
    }

    pub fn time(&mut self, text: &str) -> Result<Time, Fault> {
        if let Some(time) = self.quick_time(text.as_bytes()) {
            return Ok(time);
        }
        let time = if text.len() <= 60 { self.times.parse(text) } else { self.times.parse(&brief(text)) };
        let time = time.map_err(Fault::new)?;
        if time > self.latest {
            self.latest = self.options.check_future(time)?;
        }
        if self.notes.time_unit.is_none() {
            self.note_first_time(text, time);
        }
        Ok(time)
    }

    fn note_first_time(&mut self, text: &str, time: Time) {
        let is_count = text.parse::<f64>().is_ok() && !self.times.compact;
        self.notes.time_unit = Some(if is_count { self.times.unit.unwrap_or_default().symbol() } else { "date" });
        if !is_count || self.times.unit.is_some() || self.is_static() {
            return;
        }
        let reading = format!("the time {text} is read as milliseconds, which makes it {time}");
        if LIKELY_SECONDS.contains(&time.0) {
            self.warn(format!("{reading}; if it counts seconds, say so with --time-unit s (?time-unit=s)"));
        } else if TimeFormat::resembles_compact_date(text) {
            self.warn(format!("{reading}; write a date as 2026-03-14, or confirm with --time-unit ms (?time-unit=ms)"));
        }
    }

    pub fn builder(&mut self) -> Builder<'_, 'a> {
        let (interner, events) = self.spare.take().unwrap_or_else(|| (Interner::new(self.dictionary), 0));
        Builder { interner, context: self, events: Vec::with_capacity(events + events / 16), scratch: Vec::new() }
    }
}

/// The value of one to fourteen digits. The last eight are converted together.
#[inline]
fn digits(text: &[u8]) -> Option<i64> {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let singly = |text: &[u8]| {
        text.iter().try_fold(0, |number, digit| digit.is_ascii_digit().then(|| number * 10 + i64::from(digit - b'0')))
    };
    let Some((first, &last)) = text.split_last_chunk::<8>() else { return singly(text).filter(|_| !text.is_empty()) };
    let eight = u64::from_le_bytes(last) ^ (0x30 * ONES);
    if first.len() > 6 || (eight | eight.wrapping_add(6 * ONES)) & (0xF0 * ONES) != 0 {
        return None;
    }
    let pairs = (eight * 10 + (eight >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some(singly(first)? * 100_000_000 + ((fours & 0xFFFF) * 10_000 + (fours >> 32)) as i64)
}

/// One batch in the making. Terms are numbers in its interner.
pub(super) struct Builder<'c, 'a> {
    pub context: &'c mut Context<'a>,
    pub interner: Interner<'a>,
    pub events: Vec<Event>,
    /// Room to spell a term in.
    pub scratch: Vec<u8>,
}

impl Builder<'_, '_> {
    #[inline]
    pub fn push(&mut self, time: Time, op: Op, triple: [u32; 3]) {
        self.events.push(Event { time, op, triple });
    }

    /// Makes one unit of the events from the index `first` on, which have one time or none.
    #[inline]
    pub fn join(&mut self, first: usize) {
        for event in self.events.iter_mut().skip(first + 1).take_while(|event| event.time == Time::NONE) {
            event.time = JOINED;
            self.context.has_joined = true;
        }
    }

    /// Labels get a prefix for their scope. Two kinds stay as they are: the first stream's, unless they could be
    /// mistaken for prefixed ones; and those by which static data is shown, so that a patch can name its nodes.
    pub fn blank(&mut self, label: &[u8]) -> u32 {
        let is_kept = match self.context.blank_prefix.as_str() {
            "_s0_" => !label.starts_with(b"_"),
            STATIC_PREFIX => matches!(label, [b'_', b'g', b'_', ..] | [b'_', b'd', b'0'..=b'9', ..]),
            _ => false,
        };
        self.scratch.clear();
        self.scratch.extend_from_slice(b"_:");
        if !is_kept {
            self.scratch.extend_from_slice(self.context.blank_prefix.as_bytes());
        }
        self.scratch.extend_from_slice(label);
        self.interner.intern(&self.scratch)
    }

    /// A blank node that no label in any input names.
    pub fn fresh_blank(&mut self) -> u32 {
        self.context.fresh_blanks += 1;
        self.scratch.clear();
        self.scratch.extend_from_slice(b"_:_d");
        self.scratch.extend_from_slice(itoa::Buffer::new().format(self.context.origin.document).as_bytes());
        self.scratch.push(b'r');
        self.scratch.extend_from_slice(itoa::Buffer::new().format(self.context.fresh_blanks).as_bytes());
        self.interner.intern_unshared(&self.scratch)
    }

    /// The number of a term that is known to be valid.
    pub fn term<'t>(&mut self, term: impl Into<TermRef<'t>>) -> u32 {
        self.term_if(term.into(), |_| true).expect("every term is accepted")
    }

    /// The number of a term, unless it is new and `is_valid` refuses its text.
    pub fn term_if(&mut self, term: TermRef<'_>, is_valid: impl FnOnce(&[u8]) -> bool) -> Option<u32> {
        if let TermRef::BlankNode(node) = term {
            return Some(self.blank(node.as_str().as_bytes()));
        }
        self.scratch.clear();
        let _ = write!(self.scratch, "{term}");
        self.interner.intern_if(&self.scratch, is_valid)
    }

    pub fn triple(&mut self, numbers: [u32; 3]) -> Triple {
        numbers.map(|number| self.interner.term(number).clone())
    }

    fn bytes(&self) -> usize {
        self.interner.bytes() + self.events.len() * size_of::<Event>()
    }

    /// Ends the input if what has been made of it is too large. Returns whether to go on.
    #[inline]
    pub fn check_growth(&mut self) -> bool {
        if self.context.options.max_bytes != Size::UNLIMITED
            && let Err(fault) = self.context.check_growth(self.bytes())
        {
            self.context.fail(fault);
        }
        self.context.failure.is_none()
    }

    pub fn finish(mut self) -> Batch {
        self.check_growth();
        self.context.made_bytes += self.bytes();
        if self.context.format.is_table() {
            self.context.read_size =
                LEAST_READ.max(self.context.last_read.saturating_mul(USUAL_BATCH) / self.events.len().max(1));
        }
        let terms = self.interner.finish();
        self.context.spare = Some((self.interner, self.events.len()));
        self.events.shrink_to_fit();
        Batch { terms, events: self.events, continues: false }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn digits_agree_with_the_standard_parser() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let length = rng.usize(..17);
            let text: Vec<u8> =
                (0..length).map(|_| if rng.u8(..20) == 0 { rng.u8(..) } else { rng.u8(48..58) }).collect();
            let is_plain = length < 15 && text.iter().all(u8::is_ascii_digit);
            let expected = String::from_utf8_lossy(&text).parse().ok().filter(|_| is_plain);
            assert_eq!(super::digits(&text), expected, "{text:?}");
        }
    }
}
