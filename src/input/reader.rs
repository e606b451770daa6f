//! What happens to every format's batches on their way out: numbering, sorting, and marking where changes go on.

use std::collections::VecDeque;
use std::io::Read;

use super::builder::{Context, JOINED};
use super::documents::Events;
use super::lines::Lines;
use super::native::Native;
use super::queue::Sorted;
use super::{Format, Keyed, Notes, Origin, Parser, Reach, ReadOptions, decode, table};
use crate::batch::{Batch, Op};
use crate::fault::Fault;
use crate::term::Dictionary;
use crate::time::Time;

/// How many triples of a file are looked through for a time before it is taken to have none.
const LOOKAHEAD: usize = 1 << 14;
/// How many triples are looked through to tell whether the input runs backwards.
const WATCHED: usize = 1 << 16;

pub(crate) struct Reader<'a> {
    parser: Box<dyn Parser + 'a>,
    context: Context<'a>,
    /// Batches that have been read and not given out. One is kept back until it is known what follows it.
    ahead: VecDeque<Batch>,
    has_ended: bool,
    numbering: Numbering,
    direction: Direction,
    keyed: Option<Keyed>,
}

#[derive(Clone, Copy, PartialEq)]
enum Numbering {
    /// It is not yet known whether the input has times. If not, it is numbered from this one.
    Undecided(Time),
    /// The number of the next unit.
    Next(Time),
    Off,
}

impl<'a> Reader<'a> {
    pub fn new(
        source: impl Read + 'a,
        options: &ReadOptions,
        origin: Origin,
        dictionary: &'a Dictionary,
    ) -> Result<Self, Fault> {
        let options = ReadOptions { live: options.live && !options.sort, ..options.clone() };
        let (text, format) = decode::open(source, &options, origin)?;
        let mut context = Context::new(options, format, origin, dictionary);
        let options = context.options.clone();
        let mut parser: Box<dyn Parser> = match format {
            Format::Native if options.time_predicate.is_some() && !context.is_static() => {
                Box::new(Events::of_lines(Lines::new(text, Native::new(options.start)), &context)?)
            }
            Format::Native => Box::new(Lines::new(text, Native::new(options.start))),
            Format::Delimited => Box::new(Lines::new(text, table::Delimited::default())),
            Format::JsonLines => Box::new(Lines::new(text, table::JsonTable::default())),
            Format::Json => Box::new(table::JsonValues::new(text)),
            Format::Document(format) => Box::new(Events::of_document(text, format, &context)?),
        };
        if options.sort {
            parser = Box::new(Sorted::new(parser));
        }
        if !format.is_table() && !options.reads_edges() && !context.is_static() {
            context.warn(format!("--records and --map are for tables, and this is read as {}", format.name()));
        }
        Ok(Reader {
            parser,
            context,
            ahead: VecDeque::new(),
            has_ended: false,
            numbering: options.number_from.map_or(Numbering::Off, Numbering::Undecided),
            direction: Direction::default(),
            keyed: (options.resolves_keys && options.key.is_some()).then(Keyed::default),
        })
    }

    /// The next batch that is not empty. One that [continues](Batch::continues) is followed by another, with no
    /// wait and no error in between.
    pub fn next(&mut self) -> Result<Option<Batch>, Fault> {
        while !self.has_ended && !self.can_give() {
            self.read_more();
        }
        let Some(mut batch) = self.ahead.pop_front() else {
            return self.context.failure.clone().map_or(Ok(None), Err);
        };
        if let Numbering::Undecided(first) = self.numbering {
            self.numbering = Numbering::Next(first);
            self.context.notes.is_numbered = true;
        }
        self.stamp(&mut batch);
        if let Some(keyed) = &mut self.keyed {
            batch = keyed.resolve(batch, Reach::ALL);
        }
        if let (Some(last), Some(next)) = (batch.events.last(), self.ahead.front()) {
            let next = next.events[0].time;
            batch.continues = last.op != Op::Tick && (next == last.time || next == JOINED);
        }
        if self.context.options.live {
            self.context.made_bytes = self.parser.held_bytes();
        }
        Ok(Some(batch))
    }

    fn can_give(&self) -> bool {
        if matches!(self.numbering, Numbering::Undecided(_)) && !self.context.options.live {
            return self.ahead.len() > 1
                && self.ahead.iter().map(|batch| batch.events.len()).sum::<usize>() >= LOOKAHEAD;
        }
        self.ahead.len() > 1 || (self.context.has_paused && !self.ahead.is_empty())
    }

    fn read_more(&mut self) {
        self.context.has_paused = false;
        let batch = self.parser.next(&mut self.context);
        self.has_ended = batch.is_none() || self.context.failure.is_some();
        if let Some(batch) = batch.filter(|batch| !batch.events.is_empty()) {
            if matches!(self.numbering, Numbering::Undecided(_)) && batch.events.iter().any(|event| event.time > JOINED)
            {
                self.numbering = Numbering::Off;
            }
            self.direction.watch(&batch);
            self.ahead.push_back(batch);
        } else if self.context.options.live && self.ahead.is_empty() {
            self.context.made_bytes = self.parser.held_bytes();
        }
        if (self.has_ended || self.direction.seen >= WATCHED)
            && !self.context.is_static()
            && self.direction.is_backwards(self.context.options.location.is_some())
        {
            self.context.warn("the times run backwards, so all but the first rows come late: put them in order with --sort (?sort=true)");
            self.direction.falls = 0;
        }
        if self.has_ended && self.context.failure.is_none() && self.direction.seen == 0 && self.context.quads.is_empty()
        {
            self.context.explain_emptiness();
        }
    }

    /// Numbers the events that have no time, or leaves them for their stream to stamp.
    fn stamp(&mut self, batch: &mut Batch) {
        if !self.context.has_joined && self.numbering == Numbering::Off {
            return;
        }
        for event in batch.events.iter_mut().filter(|event| event.time <= JOINED) {
            event.time = match &mut self.numbering {
                Numbering::Next(next) if event.time == JOINED => next.plus(-1),
                Numbering::Next(next) => std::mem::replace(next, next.plus(1)),
                _ => Time::NONE,
            };
        }
    }

    pub fn read_all(&mut self) -> Result<Vec<Batch>, Fault> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }

    pub fn notes(&mut self) -> &mut Notes {
        &mut self.context.notes
    }

    pub fn format(&self) -> Format {
        self.context.format
    }

    pub(super) fn into_context(self) -> Context<'a> {
        self.context
    }
}

/// Which way the first times go.
#[derive(Default)]
struct Direction {
    /// The number of events so far.
    seen: usize,
    last: Option<Time>,
    rises: usize,
    falls: usize,
}

impl Direction {
    fn watch(&mut self, batch: &Batch) {
        if self.seen < WATCHED {
            for event in batch.events.iter().filter(|event| event.time > JOINED) {
                let last = self.last.replace(event.time).unwrap_or(event.time);
                self.rises += usize::from(event.time > last);
                self.falls += usize::from(event.time < last);
            }
        }
        self.seen = self.seen.saturating_add(batch.events.len());
    }

    /// A request or a pipe may well have one triple that comes late, so there one fall says nothing.
    fn is_backwards(&self, is_file: bool) -> bool {
        self.falls > 3 * self.rises && (is_file || self.falls > 1)
    }
}
