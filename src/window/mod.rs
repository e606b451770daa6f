//! One query's windows: its clock, the triples that count, and when each stops counting.
//!
//! [`Feed`]s come in, already in one order. [`Round`]s go out: numbered instants, each of which is the expiries
//! due at one time, the events that arrived together, or a close. Retractions leave here only when they are due, so
//! nothing downstream ever holds a change for the future.
//!
//! A triple stamped `t` counts until `floor((t + RANGE) / STEP) * STEP`. A window of triples uses the
//! same formula, with the number of insertions for a clock.

mod arrivals;
mod batch_ids;
mod feed;
mod lookup;
mod misses;
mod round;
mod router;
mod saved;
mod store;

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use crate::batch::{Batch, Event, Op};
use crate::plan::Plan;
use crate::prefetch::AHEAD;
use crate::syntax::Extent;
use crate::term::{Ids, Term, TermId};
use crate::time::{Millis, Time};
pub(crate) use feed::Feed;
pub(crate) use lookup::Wanted;
pub(crate) use misses::Misses;
pub(crate) use round::{Action, Cause, Instant, Mark, Match, Round, Update};
use router::{Change, Router};
pub(crate) use saved::{SavedStore, SavedWindows};
use store::{Life, Store};

type IdTriple = [TermId; 3];

pub(crate) struct Windows {
    plan: Arc<Plan>,
    ids: Ids,
    /// One for each of the plan's windows, and then the static graphs.
    stores: Vec<Store>,
    graphs: HashMap<Option<Term>, usize>,
    vacant_stores: Vec<usize>,
    router: Router,
    clock: Time,
    /// The time of the events of the change that is still arriving, if one is.
    arriving: Option<Time>,
    /// Nothing expires or closes before this.
    due: Time,
    /// When an operator must next be given an instant, though nothing may arrive or expire.
    alarm: Time,
    periods: Vec<Millis>,
    /// The next close, or [`Time::FOREVER`] once the windows have been seen to close empty.
    next_close: Time,
    /// Triples that no scan can match are not kept. This is when the last of them would expire.
    unkept_until: Time,
    /// For the terms of the batch at hand, by index: a generation, and the term's id or verdict in it.
    term_cache: Vec<(u32, TermId)>,
    predicate_cache: Vec<(u32, bool)>,
    generation: u32,
    /// Triples that arrived after their own expiry.
    pub dropped: u64,
    pub misses: Misses,
}

impl Windows {
    pub fn new(plan: Arc<Plan>) -> Windows {
        let mut ids = Ids::default();
        let mut router = Router::new(plan.clone(), &mut ids);
        let mut stores: Vec<Store> = plan.windows.iter().map(|window| Store::new(window.extent)).collect();
        for (index, store) in stores.iter_mut().enumerate() {
            store.views = router.add_window(index, &mut ids);
            store.arrivals = plan.header.time_order.map(|_| Default::default());
        }
        Windows {
            periods: plan.periods(),
            plan,
            ids,
            stores,
            graphs: HashMap::new(),
            vacant_stores: Vec::new(),
            router,
            clock: Time::NONE,
            arriving: None,
            due: Time::FOREVER,
            alarm: Time::FOREVER,
            next_close: Time::FOREVER,
            unkept_until: Time::NONE,
            term_cache: Vec::new(),
            predicate_cache: Vec::new(),
            generation: 0,
            dropped: 0,
            misses: Misses::default(),
        }
    }

    pub fn clock(&self) -> Time {
        self.clock
    }

    pub fn ids(&self) -> &Ids {
        &self.ids
    }

    pub fn ids_mut(&mut self) -> &mut Ids {
        &mut self.ids
    }

    /// Whether only part of a change has come, so that no round can be taken.
    pub fn is_mid_change(&self) -> bool {
        self.arriving.is_some()
    }

    /// Whether the round must be evaluated before the windows take in any more.
    pub fn is_one_step(&self) -> bool {
        self.router.round.is_one_step() && self.clock != Time::NONE && !self.is_mid_change()
    }

    /// Has the clock stop at `time` for an instant of expiry.
    pub fn set_alarm(&mut self, time: Time) {
        self.alarm = time;
        self.due = self.due.min(time);
    }

    /// The number of triples kept.
    pub fn len(&self) -> usize {
        self.stores.iter().map(Store::len).sum()
    }

    pub fn bytes(&self) -> usize {
        self.ids.bytes() + self.router.round.bytes() + self.stores.iter().map(Store::bytes).sum::<usize>()
    }

    /// Takes in `feed` until the round is full. Returns whether it is finished; if not, `feed` is what is left.
    pub fn apply(&mut self, feed: &mut Feed) -> bool {
        match feed {
            Feed::Events { stream, batch, range } => return self.events(stream, batch, range),
            Feed::Clock(time) if *time <= self.clock => return true,
            Feed::Clock(time) => {
                self.end_change();
                return self.advance(*time);
            }
            Feed::Graph { name, batch } => self.change_graph(name, batch, 0..batch.events.len()),
            Feed::DropGraph(name) => self.drop_graph(name),
        }
        // Static data that is there before the clock starts belongs to the first instant.
        if self.clock != Time::NONE && !matches!(feed, Feed::Graph { batch, .. } if batch.continues) {
            self.end_change();
        }
        true
    }

    /// Closes the windows that are open, as at the end of the input.
    pub fn close_open_windows(&mut self) {
        if self.next_close != Time::FOREVER {
            self.router.round.close(self.next_close);
        } else if self.stores.iter().any(Store::is_part_way_through_step) {
            self.router.round.close(self.clock);
        }
    }

    pub fn has_news(&self) -> bool {
        self.router.round.has_news(self.clock) || self.ids.has_news()
    }

    pub fn take_round(&mut self) -> Round {
        self.ids.end_round();
        self.router.round.take(self.clock)
    }

    /// A round of one instant, which builds the engines of a stratum anew from the windows.
    /// All that the windows have taken in must have been passed on.
    pub fn rebuild_round(&mut self, stratum: usize) -> Round {
        self.router.rebuild(stratum, &self.stores)
    }

    #[inline]
    pub fn end_change(&mut self) {
        self.arriving = None;
        self.router.round.end_instant();
    }

    fn events(&mut self, stream: &str, batch: &Batch, range: &mut Range<usize>) -> bool {
        let reads = |index: &usize| self.plan.windows[*index].stream.as_deref().is_none_or(|name| name == stream);
        let readers: smallvec::SmallVec<[usize; 8]> = (0..self.plan.windows.len()).filter(reads).collect();
        let counts = readers.iter().any(|&index| matches!(self.stores[index].extent, Extent::Count { .. }));
        self.begin_batch(batch);
        for (index, event) in range.clone().zip(&batch.events[range.clone()]) {
            let ahead = || &batch.events[index..range.end.min(index + AHEAD)];
            if self.router.round.is_lockstep() {
                // The round ends after a few events, and would take with it any ids that were given out ahead.
                if index.is_multiple_of(AHEAD) {
                    self.warm_terms(batch, ahead());
                }
            } else if (index - range.start).is_multiple_of(AHEAD) {
                self.look_ahead(&readers, batch, ahead());
            }
            let closes_window = counts && event.op == Op::Insert && self.is_due_by_count(&readers);
            if self.arriving != Some(event.time) || event.op == Op::Tick || closes_window {
                self.end_change();
                // A round ends only where a change does, so that no half of one is ever reported.
                if !self.prepare(event.time, closes_window.then_some(&readers[..])) {
                    range.start = index;
                    return false;
                }
                self.arriving = (event.op != Op::Tick).then_some(event.time);
            }
            if event.op == Op::Insert {
                self.insert(&readers, batch, event);
            } else if event.op == Op::Delete && !self.delete(&readers, batch, event) {
                self.note_miss(&readers, batch, event);
            }
        }
        if !batch.continues || range.end < batch.events.len() {
            self.end_change();
        }
        true
    }

    /// Does all that comes before a change at `time`, which includes closing the windows of triples among `closing`.
    /// Returns false if the round must be passed on first.
    #[inline]
    fn prepare(&mut self, time: Time, closing: Option<&[usize]>) -> bool {
        if (self.router.round.is_full() && self.clock != Time::NONE) || !self.advance(time) || self.is_one_step() {
            return false;
        }
        for &store in closing.unwrap_or_default() {
            if let Extent::Count { .. } = self.stores[store].extent {
                self.expire(store, Time(self.stores[store].inserted));
            }
        }
        !self.is_one_step()
    }

    /// Whether one of `stores` is a window of triples that closes before it takes another.
    fn is_due_by_count(&self, stores: &[usize]) -> bool {
        stores.iter().map(|&store| &self.stores[store]).any(|store| {
            let expires = matches!(store.extent, Extent::Count { .. }) && store.next_expiry() <= Time(store.inserted);
            expires || store.has_just_completed_step()
        })
    }

    /// Moves the clock, through whatever falls due on the way. Returns false if the round fills up first.
    #[inline]
    fn advance(&mut self, time: Time) -> bool {
        if time <= self.clock {
            return true;
        }
        if self.clock == Time::NONE {
            self.router.round.start_clock(time);
        }
        loop {
            // What has happened so far may set an alarm for before `time`.
            if self.is_one_step() {
                return false;
            }
            if self.due > time {
                break;
            }
            if self.router.round.is_full() {
                return false;
            }
            self.clock = self.due;
            self.fall_due();
        }
        self.clock = time;
        true
    }

    fn fall_due(&mut self) {
        let (now, windows) = (self.clock, 0..self.plan.windows.len());
        if self.next_close == now {
            self.router.round.close(now);
            self.next_close = Time::FOREVER;
            if self.unkept_until >= now || self.stores[windows.clone()].iter().any(|store| store.len() > 0) {
                self.open();
            }
        }
        if self.alarm <= now {
            self.alarm = Time::FOREVER;
            self.router.round.begin(now, Cause::Expiry);
            self.open();
        }
        self.due = self.next_close.min(self.alarm);
        for index in windows {
            if let Extent::Time { .. } = self.stores[index].extent {
                self.expire(index, now);
                self.due = self.due.min(self.stores[index].next_expiry());
            }
        }
    }

    /// Makes sure that the next close will be reported.
    #[inline]
    fn open(&mut self) {
        if self.next_close == Time::FOREVER && self.clock != Time::NONE {
            self.next_close =
                self.periods.iter().map(|&period| self.clock.next_multiple(period)).min().unwrap_or(Time::FOREVER);
            self.due = self.due.min(self.next_close);
        }
    }

    fn expire(&mut self, store: usize, position: Time) {
        while let Some((triple, time)) =
            self.stores[store].arrivals.as_mut().and_then(|arrivals| arrivals.pop_expired(position))
        {
            self.router.route_arrival(&self.stores[store], triple, time, Some(Cause::Expiry), self.clock);
        }
        while let Some((triple, life)) = self.stores[store].pop_expired(position) {
            self.removed(store, triple, life, Cause::Expiry);
            if let Some(next) = self.stores[store].warm_front() {
                self.ids.warm(next.flatten());
            }
        }
    }

    #[inline]
    fn insert(&mut self, readers: &[usize], batch: &Batch, event: &Event) {
        self.open();
        let is_wanted = self.is_wanted(batch, event);
        let (mut too_late, mut completes_step) = (false, false);
        for &index in readers {
            let store = &mut self.stores[index];
            let (stamp, position) = store.count_in(event.time, self.clock);
            let until = store.until(stamp);
            let by_time = matches!(store.extent, Extent::Time { .. });
            completes_step |= store.has_just_completed_step();
            if until <= position {
                // A triple that falls between two windows never counts, however early it comes.
                too_late |= until > stamp;
            } else if is_wanted {
                let triple = event.triple.map(|term| self.id(batch, term));
                self.keep(index, triple, Life { time: event.time, until });
                self.due = if by_time { self.due.min(until) } else { self.due };
            } else {
                self.unkept_until = self.unkept_until.max(if by_time { until } else { Time::FOREVER });
            }
        }
        self.dropped += u64::from(too_late);
        if completes_step && self.plan.header.every.is_none() {
            self.router.round.close(self.clock);
        }
    }

    #[inline]
    fn keep(&mut self, store: usize, triple: IdTriple, life: Life) {
        let known = self.stores[store].insert(triple, life);
        if known.is_none() {
            for id in triple {
                self.ids.hold(id);
            }
        }
        if known.is_none_or(|(old, new)| old != new) {
            let change = known.map_or(Change::Insert(life), |(old, new)| Change::Refresh(old, new));
            self.router.route(&self.stores, store, triple, change, self.clock);
        }
        if self.router.wants_arrivals(&self.stores[store], triple) {
            // A static triple arrives only once, with no time.
            let arrivals = self.stores[store].arrivals.as_mut();
            if arrivals.map_or(known.is_none(), |arrivals| arrivals.insert(triple, life)) {
                self.router.route_arrival(&self.stores[store], triple, life.time, None, self.clock);
            }
        }
    }

    /// The ids of an event's triple, if its terms all have one.
    #[inline]
    fn find(&self, batch: &Batch, event: &Event) -> Option<IdTriple> {
        let [subject, predicate, object] = event.triple.map(|term| self.ids.find(&batch.terms[term as usize]));
        Some([subject?, predicate?, object?])
    }

    /// Returns whether any of `stores` had the triple.
    fn delete(&mut self, stores: &[usize], batch: &Batch, event: &Event) -> bool {
        let Some(triple) = self.find(batch, event) else { return false };
        let mut was_there = false;
        for &store in stores {
            if let Some(life) = self.stores[store].remove(triple) {
                self.removed(store, triple, life, Cause::Arrival);
                was_there = true;
            }
        }
        was_there
    }

    #[inline]
    fn removed(&mut self, store: usize, triple: IdTriple, life: Life, cause: Cause) {
        if self.router.wants_arrivals(&self.stores[store], triple) {
            let arrivals = self.stores[store].arrivals.as_mut();
            for time in arrivals.map_or_else(|| vec![Time::NONE], |arrivals| arrivals.remove(triple)) {
                self.router.route_arrival(&self.stores[store], triple, time, Some(cause), self.clock);
            }
        }
        self.router.route(&self.stores, store, triple, Change::Remove(life, cause), self.clock);
        for id in triple {
            self.ids.release(id);
        }
    }

    /// Applies some of a change to a static graph, and leaves that change open.
    pub fn change_graph(&mut self, name: &Option<Term>, batch: &Batch, range: Range<usize>) {
        let store = match self.graphs.get(name) {
            Some(&store) => store,
            None => {
                let index = self.vacant_stores.last().copied().unwrap_or(self.stores.len());
                let views = self.router.add_graph(index, name, &mut self.ids, self.clock);
                if views.is_empty() {
                    return;
                }
                if self.vacant_stores.pop().is_none() {
                    self.stores.push(Store::new(Extent::All));
                }
                self.stores[index].views = views;
                *self.graphs.entry(name.clone()).or_insert(index)
            }
        };
        self.begin_batch(batch);
        for event in &batch.events[range] {
            if event.op == Op::Delete {
                self.delete(&[store], batch, event);
            } else if event.op == Op::Insert && self.is_wanted(batch, event) {
                let triple = event.triple.map(|term| self.id(batch, term));
                self.keep(store, triple, Life { time: Time::NONE, until: Time::FOREVER });
            }
        }
        self.open();
    }

    fn drop_graph(&mut self, name: &Option<Term>) {
        let Some(store) = self.graphs.remove(name) else { return };
        while let Some((triple, life)) = self.stores[store].pop_expired(Time::FOREVER) {
            self.removed(store, triple, life, Cause::Arrival);
        }
        let Store { views, .. } = std::mem::replace(&mut self.stores[store], Store::new(Extent::All));
        self.router.remove_graph(store, &views, &mut self.ids, self.clock);
        self.vacant_stores.push(store);
        self.open();
    }
}
