//! What the window stage hands on: a run of instants, with what changed in each.
//!
//! An *instant* is one step of a query's answer: the expiries that are due at one time, a change that arrived, or the
//! close of a window. A *round* is some instants in a row, which are passed on together to save overhead.

use serde::{Deserialize, Serialize};

use crate::path::{Edge, Pair, Side};
use crate::term::TermId;
use crate::time::Time;

/// The number of an instant.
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

/// A row that a scan gains or loses.
pub(crate) struct Match {
    /// The instant, counted from the round's first.
    pub offset: u32,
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
    /// Under an order, with the edge's time. Otherwise with when it is due to expire.
    Insert(Edge, Time),
    Refresh(Edge, Time),
    Remove(Edge, Time),
    /// A vertex is wanted at one end, or no longer is.
    End {
        side: Side,
        vertex: TermId,
        added: bool,
    },
    /// A pair is wanted, or no longer is.
    Probe {
        pair: Pair,
        added: bool,
    },
}

impl Action {
    /// Whether the pairs that it yields are lost, rather than gained.
    #[inline]
    pub fn removes(&self) -> bool {
        match *self {
            Action::Close | Action::Remove(..) => true,
            Action::Vertices(_, added) | Action::End { added, .. } | Action::Probe { added, .. } => !added,
            Action::Open { .. } | Action::Insert(..) | Action::Refresh(..) => false,
        }
    }
}

#[derive(Default)]
pub(crate) struct Round {
    pub first: Instant,
    pub marks: Vec<Mark>,
    pub matches: Vec<Match>,
    /// For each stratum of paths, its updates.
    pub updates: Vec<Vec<Update>>,
    /// The query's clock at the end.
    pub clock: Time,
}

impl Round {
    pub fn end(&self) -> Instant {
        self.first + self.marks.len() as Instant
    }

    pub fn bytes(&self) -> usize {
        let updates: usize = self.updates.iter().map(|updates| size_of_val(&updates[..])).sum();
        updates + size_of_val(&self.marks[..]) + size_of_val(&self.matches[..])
    }
}

/// How finely time is cut up.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    /// Only closes are reported, so all between two of them can be one instant.
    Coarse,
    Usual,
    /// A round has only one instant in which anything changes.
    Lockstep,
}

pub(super) struct RoundBuilder {
    round: Round,
    /// The number of marks, matches and updates.
    size: usize,
    /// The time and cause of the instant that is open.
    open: Option<(Time, Cause)>,
    pace: Pace,
    /// Whether the round has an instant that is no close.
    has_change: bool,
}

impl RoundBuilder {
    /// Starts with the instant of the rows that hold before any input.
    pub fn new(strata: usize, pace: Pace) -> RoundBuilder {
        let round = Round { clock: Time::NONE, updates: vec![Vec::new(); strata], ..Round::default() };
        let mut builder = RoundBuilder { round, size: 0, open: None, pace, has_change: false };
        builder.begin(Time::NONE, Cause::Arrival);
        builder
    }

    /// Makes sure that the open instant is one of this time and cause.
    #[inline]
    pub fn begin(&mut self, time: Time, cause: Cause) {
        if self.open != Some((time, cause)) {
            if self.pace == Pace::Coarse && self.open.is_some() {
                self.round.marks.pop();
            } else {
                self.size += 1;
            }
            self.open = Some((time, cause));
            self.has_change = true;
            self.round.marks.push(Mark { time, cause: Some(cause) });
        }
    }

    /// Has whatever comes next begin an instant of its own.
    #[inline]
    pub fn end_instant(&mut self) {
        if self.pace != Pace::Coarse {
            self.open = None;
        }
    }

    pub fn close(&mut self, time: Time) {
        self.open = None;
        self.size += 1;
        self.round.marks.push(Mark { time, cause: None });
    }

    /// Stamps what came before the first clock value with that value.
    pub fn start_clock(&mut self, time: Time) {
        for mark in &mut self.round.marks {
            mark.time = time;
        }
    }

    #[inline]
    pub fn update(&mut self, stratum: usize, matcher: u32, action: Action) {
        self.size += 1;
        self.round.updates[stratum].push(Update { offset: self.round.marks.len() as u32 - 1, matcher, action });
    }

    #[inline]
    pub fn matched(&mut self, scan: usize, cells: [TermId; 4], stamp: Time, added: bool) {
        self.size += 1;
        self.round.matches.push(Match { offset: self.round.marks.len() as u32 - 1, scan, cells, stamp, added });
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.size >= FULL || self.is_one_step()
    }

    #[inline]
    pub fn is_lockstep(&self) -> bool {
        self.pace == Pace::Lockstep
    }

    /// Whether the round must be evaluated before anything else may happen.
    #[inline]
    pub fn is_one_step(&self) -> bool {
        self.is_lockstep() && self.has_change
    }

    pub fn has_news(&self, clock: Time) -> bool {
        !self.round.marks.is_empty() || clock != self.round.clock
    }

    pub fn bytes(&self) -> usize {
        self.round.bytes()
    }

    /// A round of one instant in which nothing changes, for `updates` to one stratum. It goes ahead of the round that
    /// is being built.
    pub fn errand(&mut self, stratum: usize, updates: Vec<Update>) -> Round {
        let Round { first, clock, .. } = self.round;
        let marks = vec![Mark { time: clock.or_zero(), cause: Some(Cause::Arrival) }];
        let mut errand =
            Round { first, clock, marks, updates: vec![Vec::new(); self.round.updates.len()], ..Round::default() };
        errand.updates[stratum] = updates;
        self.round.first += 1;
        errand
    }

    pub fn take(&mut self, clock: Time) -> Round {
        if clock == Time::NONE {
            self.start_clock(Time(0));
        }
        let room = |updates: &Vec<Update>| Vec::with_capacity(updates.len().min(FULL));
        let updates = self.round.updates.iter().map(room).collect();
        let next = Round { first: self.round.end(), clock, updates, ..Round::default() };
        self.open = None;
        self.size = 0;
        self.has_change = false;
        Round { clock, ..std::mem::replace(&mut self.round, next) }
    }
}
