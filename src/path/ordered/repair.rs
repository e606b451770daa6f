//! Takes edges out of the ordered engine, for expiry and deletion alike.
//!
//! A place whose way has lost its last edge is a *suspect*, and can only become ready later. Suspects are dealt with in
//! the order of their times, so that all earlier places are already right. Each takes the earliest way that is left, and
//! then those of its children that it is now too late for become suspects.
//!
//! Places that are ready at one time can hold one another up, over static edges or edges of that very time. So all the
//! suspects of one time, and their descendants of that time, lose their ways together before any looks for a new one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::replay::ROOTS_PER_PASS;
use super::{NEVER, Ordered, Way};
use crate::automaton::State;
use crate::path::graph::Place;
use crate::path::row::{Row, Slot};
use crate::path::{Edge, Halt, Output};
use crate::time::Time;

/// What it costs to repair one place, and to sort one edge for a replay, where a replay's step over one edge costs 1.
/// Tests have small graphs, and should meet both methods.
const REPAIR_COST: usize = if cfg!(test) { 60 } else { 16 };
const SORTING_COST: usize = 8;

struct Suspect {
    slot: Slot,
    ready: i64,
    place: Place,
}

#[derive(Default)]
pub(super) struct Repair {
    /// Of one root, each with the time at which it was ready when it came under suspicion.
    suspects: BinaryHeap<Reverse<(i64, Place)>>,
    /// The places of one time that are without a way just now. They stay among the root's ways, as never ready.
    detached: Vec<Place>,
}

impl Ordered {
    pub(super) fn remove_edges(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        let mut suspects = Vec::new();
        for (&edge, &time) in edges.iter().zip(times) {
            self.find_suspects(edge, time, &mut suspects);
        }
        for (&edge, &time) in edges.iter().zip(times) {
            self.graph.remove(edge, time);
        }
        suspects.sort_unstable_by_key(|suspect| suspect.slot);
        let by_root: Vec<&[Suspect]> = suspects.chunk_by(|a, b| a.slot == b.slot).collect();
        let slots: Vec<Slot> = by_root.iter().map(|of_root| of_root[0].slot).collect();
        let mut ways_left: usize = slots.iter().map(|slot| self.roots[slot.0 as usize].ways.len()).sum();
        let mut repaired_places = 0;
        for (done, &slot) in slots.iter().enumerate() {
            // The roots so far show what a repair costs.
            let left = &slots[done..];
            let to_repair = REPAIR_COST * repaired_places * left.len() / done.max(1);
            let to_replay = self.graph.out.len() * (SORTING_COST + left.len().div_ceil(ROOTS_PER_PASS)) + ways_left;
            if to_repair > to_replay {
                return self.replay(left, out);
            }
            ways_left -= self.roots[slot.0 as usize].ways.len();
            repaired_places += self.repair_root(slot, by_root[done], out)?;
        }
        Ok(())
    }

    /// Returns how many places had to look for a new way.
    fn repair_root(&mut self, slot: Slot, suspects: &[Suspect], out: &mut Output) -> Result<usize, Halt> {
        let mut places = 0;
        self.repair.suspects.extend(suspects.iter().map(|suspect| Reverse((suspect.ready, suspect.place))));
        while let Some(&Reverse((ready, _))) = self.repair.suspects.peek() {
            self.detach(slot, ready);
            self.reattach(slot, ready);
            self.pass_on_delays(slot, ready, out);
            places += self.repair.detached.len();
            out.check()?;
        }
        self.tidy(slot);
        Ok(places)
    }

    /// Gives back the room that a root has no more use for.
    pub(super) fn tidy(&mut self, slot: Slot) {
        let root = &mut self.roots[slot.0 as usize];
        if root.ways.is_empty() {
            *self.slots.get_mut(root.vertex) = 0;
            self.free.push(slot);
        }
        if root.ways.capacity() > 8 * root.ways.len() {
            root.ways.shrink_to_fit();
        }
    }

    /// Takes from a root a place that it no longer reaches.
    #[inline]
    pub(super) fn lose(&mut self, slot: Slot, place: Place, out: &mut Output) {
        self.roots[slot.0 as usize].ways.remove(&place);
        let row: &mut Row = self.rows.get_mut(&place).expect("a place that was reached has a row");
        row.remove(&[slot.word()]);
        if row.is_empty() {
            self.rows.remove(&place);
        }
        self.report(slot, place, out);
    }

    /// Lists the places, of any root, whose way ends with this edge.
    fn find_suspects(&mut self, edge: Edge, time: Time, suspects: &mut Vec<Suspect>) {
        for at in 0..self.graph.dfa.moves(edge.label).len() {
            let (before, after) = self.graph.dfa.moves(edge.label)[at];
            let (from, to) = ((edge.from, before), (edge.to, after));
            let slots = match before {
                State::START => Vec::from_iter(self.slot_of(edge.from)),
                _ if self.may_be_ready(edge.from, time) => self.roots_at(from, None),
                _ => continue,
            };
            for slot in slots {
                let way = self.roots[slot.0 as usize].ways.get(&to);
                if let Some(way) = way.filter(|way| way.parent == from && way.time == time) {
                    suspects.push(Suspect { slot, ready: way.ready, place: to });
                }
            }
        }
    }

    /// Takes their ways from the suspects that are ready at `ready`, and from their descendants that are too.
    fn detach(&mut self, slot: Slot, ready: i64) {
        let Ordered { graph, roots, repair: Repair { suspects, detached }, .. } = self;
        let ways = &mut roots[slot.0 as usize].ways;
        let mut detach = |place: Place, parent: Option<Place>, detached: &mut Vec<Place>| {
            let is_affected = |way: &&mut Way| way.ready == ready && parent.is_none_or(|parent| way.parent == parent);
            if let Some(way) = ways.get_mut(&place).filter(is_affected) {
                way.ready = NEVER;
                detached.push(place);
            }
        };
        detached.clear();
        while let Some(&Reverse((_, place))) = suspects.peek().filter(|&&Reverse((next, _))| next == ready) {
            suspects.pop();
            detach(place, None, detached);
        }
        let mut next = 0;
        while let Some(&place @ (vertex, state)) = detached.get(next) {
            next += 1;
            for step in graph.out.timeless_or_within(vertex, Time(ready)..=Time(ready - self.gap)) {
                if let Some(state) = graph.dfa.next(state, step.label) {
                    detach((step.other, state), Some(place), detached);
                }
            }
        }
    }

    /// Gives each detached place the earliest way that is left. None is earlier than `ready`.
    fn reattach(&mut self, slot: Slot, ready: i64) {
        for &place in &self.repair.detached {
            if let Some(way) = self.earliest_way(slot, place, ready) {
                self.offers.push(Reverse((way, place)));
            }
        }
        let mut unattached = self.repair.detached.len();
        while let Some(Reverse((way, place @ (vertex, state)))) = self.offers.pop() {
            let known = self.roots[slot.0 as usize].ways.get_mut(&place).expect("a detached place keeps its entry");
            if known.ready != NEVER {
                continue;
            }
            *known = way;
            self.latest = self.latest.max(way.ready);
            unattached -= 1;
            if unattached == 0 {
                return self.offers.clear();
            }
            for step in self.graph.out.timeless_or_within(vertex, Time(way.ready)..=Time::FOREVER) {
                let Some(state) = self.graph.dfa.next(state, step.label) else { continue };
                if self.roots[slot.0 as usize].ways.get(&(step.other, state)).is_some_and(|way| way.ready == NEVER) {
                    let onward =
                        self.way_over(place, way.ready, step.time).expect("only edges that can be crossed are read");
                    self.offers.push(Reverse((onward, (step.other, state))));
                }
            }
        }
    }

    fn earliest_way(&self, slot: Slot, (vertex, state): Place, not_before: i64) -> Option<Way> {
        let root = &self.roots[slot.0 as usize];
        let mut best: Option<Way> = None;
        for step in self.graph.into.timeless_or_within(vertex, Time(not_before - self.gap)..=Time::FOREVER) {
            let least = if step.time == Time::NONE { not_before } else { step.time.0 + self.gap };
            if best.is_some_and(|best| best.ready <= least) {
                break;
            }
            for parent in self.graph.before(state, step.label).map(|before| (step.other, before)) {
                let way = self.way_over(parent, root.ready(parent), step.time);
                best = best.into_iter().chain(way).min_by_key(|way| way.ready);
            }
        }
        best
    }

    /// Makes suspects of the children that the detached places are now too late for, and drops the places that are lost.
    fn pass_on_delays(&mut self, slot: Slot, was_ready: i64, out: &mut Output) {
        for at in 0..self.repair.detached.len() {
            let place @ (vertex, state) = self.repair.detached[at];
            let root = &mut self.roots[slot.0 as usize];
            let ready = root.ready(place);
            if ready == was_ready {
                continue;
            }
            // A child whose edge has the very time at which the place is now ready might be what holds the place up.
            for step in self.graph.out.timeless_or_within(vertex, Time(was_ready)..=Time(ready)) {
                let Some(child) = self.graph.dfa.next(state, step.label).map(|state| (step.other, state)) else {
                    continue;
                };
                let is_over_step = |way: &&Way| way.parent == place && way.time == step.time && way.ready != NEVER;
                if let Some(way) = root.ways.get(&child).filter(is_over_step).filter(|_| step.time != Time::NONE) {
                    self.repair.suspects.push(Reverse((way.ready, child)));
                }
            }
            if ready == NEVER {
                self.lose(slot, place, out);
            }
        }
    }
}
