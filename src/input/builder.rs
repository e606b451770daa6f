//! What all formats share: the policy for bad input, times, blank node scopes, and making a batch.

use std::io::Write;
use std::rc::Rc;

use oxrdf::TermRef;

use super::{BlankScope, Format, LISTED_FAULTS, Notes, Origin, ReadOptions};
use crate::batch::{Batch, Event, Op};
use crate::fault::Fault;
use crate::term::{Dictionary, Interner};
use crate::time::{Span, Time};

/// Unix times in seconds, from 1973 to 2096. As milliseconds they would all be in early 1970.
const LIKELY_SECONDS: std::ops::Range<i64> = 100_000_000..4_000_000_000;

pub(super) struct Context<'a> {
    pub options: Rc<ReadOptions>,
    dictionary: &'a Dictionary,
    /// The last batch's interner, and its number of events, which save the next from growing its own.
    spare: Option<(Interner<'a>, usize)>,
    pub notes: Notes,
    /// What ended the input early.
    pub failure: Option<Fault>,
    /// Goes before each blank node label.
    blank_prefix: String,
    has_seen_time: bool,
    /// The latest time allowed, as of the last look at the wall clock.
    latest: Time,
}

impl<'a> Context<'a> {
    pub fn new(options: &ReadOptions, format: Format, origin: Origin, dictionary: &'a Dictionary) -> Self {
        let usual = if format == Format::Native { BlankScope::Stream } else { BlankScope::Document };
        let blank_prefix = match origin.stream.filter(|_| options.blank_scope.unwrap_or(usual) == BlankScope::Stream) {
            Some(stream) => format!("_s{stream}_"),
            None => format!("_d{}_", origin.document),
        };
        let latest = if options.max_future.is_some() { Time::NONE } else { Time::FOREVER };
        Context {
            options: Rc::new(options.clone()),
            dictionary,
            spare: None,
            notes: Notes::default(),
            failure: None,
            blank_prefix,
            has_seen_time: false,
            latest,
        }
    }

    /// Reports a bad line. Returns whether to go on.
    pub fn reject(&mut self, fault: Fault) -> bool {
        if self.options.skip_errors && self.failure.is_none() {
            self.notes.skipped += 1;
            self.notes.faults.extend((self.notes.skipped <= LISTED_FAULTS as u64).then_some(fault));
        } else {
            self.failure = Some(fault);
        }
        self.failure.is_none()
    }

    /// The time, if it is plain milliseconds and calls for no check or warning.
    #[inline]
    pub fn quick_time(&self, text: &[u8]) -> Option<Time> {
        let time = Time(digits(text)?);
        (self.options.times.unit.is_none() && self.has_seen_time && time <= self.latest).then_some(time)
    }

    pub fn time(&mut self, text: &[u8]) -> Result<Time, Fault> {
        if let Some(time) = self.quick_time(text) {
            return Ok(time);
        }
        let time =
            self.options.times.parse(&crate::fault::brief(&String::from_utf8_lossy(text))).map_err(Fault::new)?;
        if time > self.latest {
            self.latest = self.options.check_future(time)?;
        }
        let is_number = || text.iter().all(|byte| byte.is_ascii_digit() || *byte == b'.');
        if !std::mem::replace(&mut self.has_seen_time, true)
            && self.options.times.unit.is_none()
            && LIKELY_SECONDS.contains(&time.0)
            && is_number()
        {
            self.notes.warnings.push(format!(
                "the time {} is read as milliseconds, which makes it {time}; if it counts seconds, say so with \
                 --time-unit s (?time-unit=s)",
                time.0
            ));
        }
        Ok(time)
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

impl ReadOptions {
    /// Refuses a time too far past the wall clock. Returns the latest that is allowed now.
    pub fn check_future(&self, time: Time) -> Result<Time, Fault> {
        let (Some(allowed), now) = (self.max_future, Time::now()) else { return Ok(Time::FOREVER) };
        if time <= now.plus(allowed) {
            return Ok(now.plus(allowed));
        }
        let message = format!(
            "the time {time} is {} s past the wall clock, over the limit of {}, and would make all later triples late",
            (time.0 - now.0) / 1000,
            Span(allowed)
        );
        Err(Fault::new(message).help("check ?time-unit=, or raise the limit with --max-future"))
    }
}

pub(super) struct Builder<'c, 'a> {
    pub context: &'c mut Context<'a>,
    pub interner: Interner<'a>,
    pub events: Vec<Event>,
    scratch: Vec<u8>,
}

impl Builder<'_, '_> {
    #[inline]
    pub fn push(&mut self, time: Time, op: Op, triple: [u32; 3]) {
        self.events.push(Event { time, op, triple });
    }

    /// The first stream's labels stay as they are, unless they could be mistaken for scoped ones.
    pub fn blank(&mut self, label: &[u8]) -> u32 {
        let is_kept = self.context.blank_prefix == "_s0_" && !label.starts_with(b"_");
        let prefix = if is_kept { "" } else { &self.context.blank_prefix };
        self.scratch.clear();
        [b"_:", prefix.as_bytes(), label].iter().for_each(|part| self.scratch.extend_from_slice(part));
        self.interner.intern(&self.scratch)
    }

    pub fn term<'t>(&mut self, term: impl Into<TermRef<'t>>) -> u32 {
        match term.into() {
            TermRef::BlankNode(node) => self.blank(node.as_str().as_bytes()),
            term => {
                self.scratch.clear();
                let _ = write!(self.scratch, "{term}");
                self.interner.intern(&self.scratch)
            }
        }
    }

    pub fn finish(mut self) -> Batch {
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
