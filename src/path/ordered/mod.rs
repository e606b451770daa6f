//! The `ordered` engine: the pairs that a path connects whose edges' times never fall, or always rise.
//!
//! For each root it keeps the places that it reaches, each with the earliest time at which a path is *ready* to go on
//! from there. An edge can be crossed if it is no earlier than that, and a static edge always. This one number is all
//! that later edges need to know of the ways to a place.
//!
//! An edge that comes in order is the latest of all, so it improves nothing. It only passes to its target the roots
//! that its source has and the target lacks, which two rows of bits tell. A late edge may make places ready earlier,
//! and a [removal](repair) later. Either way only the edges whose times lie between the old and the new are read.
//!
//! A path that runs backwards has its times negated before they come here.

mod repair;
mod replay;
mod simple;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::graph::Place;
use super::row::{Row, Slot, Word};
use super::search::{UNLIMITED, Walkable};
use super::timed::TimedGraph;
use super::{Edge, Goal, Halt, IndexSize, Order, Output, Pair, PathEngine};
use crate::automaton::{Dfa, State};
use crate::limits::table_bytes;
use crate::term::{IdMap, TermId};
use crate::time::Time;
pub(super) use simple::OrderedSimple;

/// When a place that is not reached is ready.
const NEVER: i64 = i64::MAX;

/// The best way from a root to a place.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Way {
    ready: i64,
    /// The place before, and the time of the edge from there.
    parent: Place,
    time: Time,
}

struct Root {
    vertex: TermId,
    /// It leaves out the root's own place in the start state, which no edge leads to.
    ways: HashMap<Place, Way>,
}

impl Root {
    #[inline]
    fn ready(&self, place @ (vertex, state): Place) -> i64 {
        match state {
            State::START if vertex == self.vertex => UNLIMITED,
            State::START => NEVER,
            _ => self.ways.get(&place).map_or(NEVER, |way| way.ready),
        }
    }
}

pub(super) struct Ordered {
    graph: TimedGraph,
    goal: Goal,
    /// How much later than an edge the next must be.
    gap: i64,
    roots: Vec<Root>,
    /// For each root's vertex, one more than its slot.
    slots: IdMap,
    free: Vec<Slot>,
    /// For each place, the roots that reach it.
    rows: HashMap<Place, Row>,
    /// No place is ready later than this.
    latest: i64,
    offers: BinaryHeap<Reverse<(Way, Place)>>,
    words: Vec<Word>,
    repair: repair::Repair,
}

impl Ordered {
    /// No step of `dfa` may lead back to its start.
    pub fn new(dfa: Dfa, goal: Goal, order: Order) -> Ordered {
        Ordered {
            graph: TimedGraph::new(dfa),
            goal,
            gap: order.gap(),
            roots: Vec::new(),
            slots: IdMap::default(),
            free: Vec::new(),
            rows: HashMap::new(),
            latest: UNLIMITED,
            offers: BinaryHeap::new(),
            words: Vec::new(),
            repair: Default::default(),
        }
    }

    /// The way over an edge of `time` from `parent`, which is ready at `ready`, if that can be crossed.
    #[inline]
    fn way_over(&self, parent: Place, ready: i64, time: Time) -> Option<Way> {
        match time {
            _ if ready == NEVER => None,
            Time::NONE => Some(Way { ready, parent, time }),
            _ => (ready <= time.0).then_some(Way { ready: time.0 + self.gap, parent, time }),
        }
    }

    fn slot_of(&self, vertex: TermId) -> Option<Slot> {
        self.slots.get(vertex).checked_sub(1).map(Slot)
    }

    fn make_root(&mut self, vertex: TermId) -> Slot {
        let slot = self.slot_of(vertex).or_else(|| self.free.pop()).unwrap_or_else(|| {
            self.roots.push(Root { vertex, ways: HashMap::new() });
            Slot(self.roots.len() as u32 - 1)
        });
        self.roots[slot.0 as usize].vertex = vertex;
        *self.slots.get_mut(vertex) = slot.0 + 1;
        slot
    }

    /// Whether any path could be ready at `vertex` in time for an edge of `time`.
    #[inline]
    fn may_be_ready(&self, vertex: TermId, time: Time) -> bool {
        let earliest = self.graph.into.of(vertex).first();
        earliest.is_some_and(|step| time == Time::NONE || step.time == Time::NONE || step.time.0 + self.gap <= time.0)
    }

    /// Puts in `self.words` the roots that reach `place`, less those that reach `except`.
    fn find_roots(&mut self, place: Place, except: Option<Place>) {
        self.words.clear();
        if let Some(row) = self.rows.get(&place) {
            row.difference(except.and_then(|except| self.rows.get(&except)).unwrap_or(&Row::Empty), &mut self.words);
        }
    }

    fn roots_at(&mut self, place: Place, except: Option<Place>) -> Vec<Slot> {
        self.find_roots(place, except);
        self.words.iter().flat_map(|word| word.slots()).collect()
    }

    /// Passes roots over an edge that all of them are ready for, and that no edge can follow.
    fn pass_roots(&mut self, from: Place, to: Place, time: Time, out: &mut Output) -> Result<(), Halt> {
        self.find_roots(from, Some(to));
        if self.words.is_empty() {
            return Ok(());
        }
        let way = Way { ready: time.0 + self.gap, parent: from, time };
        self.latest = self.latest.max(way.ready);
        for slot in self.words.iter().flat_map(|word| word.slots()) {
            self.roots[slot.0 as usize].ways.insert(to, way);
            self.report(slot, to, out);
        }
        let all = 0..self.words.len();
        self.rows.entry(to).or_default().add(&mut self.words, all, Slot::NONE);
        out.check()
    }

    /// Gives a root `way` to `place` if that is better than the one it has, and goes on from there.
    fn improve(&mut self, slot: Slot, place: Place, way: Way, out: &mut Output) -> Result<(), Halt> {
        let mut next = Some(Reverse((way, place)));
        while let Some(Reverse((way, place @ (vertex, state)))) = next.take().or_else(|| self.offers.pop()) {
            let before = self.roots[slot.0 as usize].ready(place);
            if before <= way.ready {
                continue;
            }
            self.roots[slot.0 as usize].ways.insert(place, way);
            self.latest = self.latest.max(way.ready);
            if before == NEVER {
                self.words.clear();
                self.words.push(slot.word());
                self.rows.entry(place).or_default().add(&mut self.words, 0..1, Slot::NONE);
                self.report(slot, place, out);
            }
            out.check()?;
            for step in self.graph.out.timeless_or_within(vertex, Time(way.ready)..=Time(before - 1)) {
                let Some(state) = self.graph.dfa.next(state, step.label) else { continue };
                let onward =
                    self.way_over(place, way.ready, step.time).expect("only edges that can be crossed are read");
                if onward.ready < self.roots[slot.0 as usize].ready((step.other, state)) {
                    self.offers.push(Reverse((onward, (step.other, state))));
                }
            }
        }
        Ok(())
    }

    /// Writes the pair of a root and a place that it has gained or lost, unless another final state has that pair.
    #[inline]
    fn report(&self, slot: Slot, (vertex, state): Place, out: &mut Output) {
        let root = &self.roots[slot.0 as usize];
        let has_it = |&other: &State| other != state && root.ways.contains_key(&(vertex, other));
        let pair = [root.vertex, vertex];
        if self.graph.dfa.is_final(state) && self.goal.reports(pair) && !self.graph.final_states().iter().any(has_it) {
            out.pairs.push(pair);
        }
    }
}

impl PathEngine for Ordered {
    fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt> {
        self.graph.insert(edge, time);
        let is_in_order = time != Time::NONE && time.0 >= self.latest && edge.from != edge.to;
        let ends_paths = is_in_order && !self.graph.out.has_timeless_or_from(edge.to, Time(time.0 + self.gap));
        for at in 0..self.graph.dfa.moves(edge.label).len() {
            let (before, after) = self.graph.dfa.moves(edge.label)[at];
            let (from, to) = ((edge.from, before), (edge.to, after));
            let slots = if before == State::START {
                Vec::from_iter(self.goal.has_root(edge.from).then(|| self.make_root(edge.from)))
            } else if ends_paths {
                self.pass_roots(from, to, time, out)?;
                continue;
            } else if self.may_be_ready(edge.from, time) {
                let is_latest = time != Time::NONE && time.0 + self.gap >= self.latest;
                self.roots_at(from, is_latest.then_some(to))
            } else {
                continue;
            };
            for slot in slots {
                if let Some(way) = self.way_over(from, self.roots[slot.0 as usize].ready(from), time) {
                    self.improve(slot, to, way, out)?;
                }
            }
        }
        Ok(())
    }

    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        self.remove_edges(edges, times, out)
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        for root in &self.roots {
            for &(vertex, state) in root.ways.keys() {
                if out.pairs.len() >= enough {
                    return;
                }
                let first = self.graph.final_states().iter().find(|&&other| root.ways.contains_key(&(vertex, other)));
                if first == Some(&state) && self.goal.reports([root.vertex, vertex]) {
                    out.pairs.push([root.vertex, vertex]);
                }
            }
        }
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        let mut words = Vec::new();
        for row in self.graph.final_states().iter().filter_map(|&state| self.rows.get(&(vertex, state))) {
            row.words(&mut words);
        }
        let mut slots: Vec<Slot> = words.iter().flat_map(|word| word.slots()).collect();
        slots.sort_unstable();
        slots.dedup();
        let pairs = slots.into_iter().map(|slot| [self.roots[slot.0 as usize].vertex, vertex]);
        out.pairs.extend(pairs.filter(|&pair| self.goal.reports(pair)));
    }

    fn connects(&self, pair @ [root, vertex]: Pair) -> bool {
        let Some(slot) = self.slot_of(root).filter(|_| self.goal.reports(pair)) else { return false };
        self.graph.final_states().iter().any(|&state| self.roots[slot.0 as usize].ways.contains_key(&(vertex, state)))
    }

    fn graph(&self) -> &dyn Walkable {
        &self.graph
    }

    fn size(&self) -> IndexSize {
        let ways: usize = self.roots.iter().map(|root| table_bytes::<(Place, Way)>(root.ways.capacity())).sum();
        let rows =
            table_bytes::<(Place, Row)>(self.rows.capacity()) + self.rows.values().map(Row::heap_bytes).sum::<usize>();
        IndexSize {
            graph: self.graph.bytes(),
            by_root: ways + rows + size_of_val(&self.roots[..]) + self.slots.bytes(),
        }
    }
}

#[cfg(test)]
mod tests;
