//! What the window stage hands on: a run of instants, with what changed in each.

use serde::{Deserialize, Serialize};

use crate::path::Edge;
use crate::term::{Term, TermId};
use crate::time::Time;

/// Dataflow time. It counts instants, not milliseconds.
pub(crate) type Instant = u64;

/// A round is full at this many changes and instants together.
const FULL: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Arrival,
    Expiry,
}

/// What an instant is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mark {
    pub time: Time,
    /// `None` for a close, in which nothing changes.
    pub cause: Option<Cause>,
}

/// A row that a scan other than a path gains or loses.
pub(crate) struct Match {
    pub instant: Instant,
    pub scan: usize,
    /// Subject, predicate, object and graph; [`TermId::NONE`] where there is none.
    pub cells: [TermId; 4],
    /// For a scan of stamps, the fourth cell.
    pub stamp: Time,
    pub added: bool,
}

/// An order for the matcher of one path in one graph.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Update {
    /// The instant, counted from the round's first.
    pub offset: u32,
    pub matcher: u32,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Action {
    Open {
        path: u32,
        graph: TermId,
    },
    Close,
    /// A triple's subject and object came or went.
    Vertices([TermId; 2], bool),
    Insert(Edge, Time),
    Refresh(Edge, Time),
    Remove(Edge),
    /// Lists the pairs, or at least this many of them, as if they had just been added.
    Dump(usize),
    /// Drops the pairs that the round has yielded so far, which nobody wants.
    Discard,
}

pub(crate) struct Round {
    pub timeline: Timeline,
    pub updates: Vec<Update>,
}

/// The part of a round that bypasses the path engines.
#[derive(Default)]
pub(crate) struct Timeline {
    pub first: Instant,
    pub marks: Vec<Mark>,
    pub matches: Vec<Match>,
    /// The ids that are new in this round.
    pub defined: Vec<(TermId, Term)>,
    /// The query's clock at the end.
    pub clock: Time,
}

impl Timeline {
    pub fn end(&self) -> Instant {
        self.first + self.marks.len() as Instant
    }
}

pub(super) struct RoundBuilder {
    timeline: Timeline,
    updates: Vec<Update>,
    /// The time, cause and direction of the instant that is open. One direction to an instant means
    /// that a path's changes within it never cancel, so they need no consolidating.
    open: Option<(Time, Cause, bool)>,
    /// Only closes are reported, so all between two of them can be one instant.
    coarse: bool,
}

impl RoundBuilder {
    /// Starts with the instant of the rows that hold before any input.
    pub fn new(coarse: bool) -> RoundBuilder {
        let timeline = Timeline { clock: Time::NONE, ..Timeline::default() };
        let mut builder = RoundBuilder { timeline, updates: Vec::new(), open: None, coarse };
        builder.begin(Time::NONE, Cause::Arrival, true);
        builder
    }

    /// Makes sure that the open instant is one of this kind.
    #[inline]
    pub fn begin(&mut self, time: Time, cause: Cause, adds: bool) {
        if self.open != Some((time, cause, adds)) {
            if self.coarse && self.open.is_some() {
                self.timeline.marks.pop();
            }
            self.open = Some((time, cause, adds));
            self.timeline.marks.push(Mark { time, cause: Some(cause) });
        }
    }

    pub fn close(&mut self, time: Time) {
        self.open = None;
        self.timeline.marks.push(Mark { time, cause: None });
    }

    /// Stamps what came before the first clock value with that value.
    pub fn start_clock(&mut self, time: Time) {
        self.timeline.marks.iter_mut().for_each(|mark| mark.time = time);
    }

    #[inline]
    pub fn update(&mut self, matcher: u32, action: Action) {
        self.updates.push(Update { offset: self.timeline.marks.len() as u32 - 1, matcher, action });
    }

    #[inline]
    pub fn matched(&mut self, scan: usize, cells: [TermId; 4], stamp: Time, added: bool) {
        self.timeline.matches.push(Match { instant: self.timeline.end() - 1, scan, cells, stamp, added });
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.timeline.marks.len() + self.timeline.matches.len() + self.updates.len() >= FULL
    }

    pub fn has_news(&self, clock: Time) -> bool {
        !self.timeline.marks.is_empty() || clock != self.timeline.clock
    }

    pub fn take(&mut self, clock: Time, defined: Vec<(TermId, Term)>) -> Round {
        if clock == Time::NONE {
            self.start_clock(Time(0));
        }
        let next = Timeline { first: self.timeline.end(), clock, ..Timeline::default() };
        let timeline = Timeline { defined, clock, ..std::mem::replace(&mut self.timeline, next) };
        let room = Vec::with_capacity(self.updates.len().min(FULL));
        self.open = None;
        Round { timeline, updates: std::mem::replace(&mut self.updates, room) }
    }
}
