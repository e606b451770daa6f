//! Finds the ways of many roots afresh, by going through all the edges in the order of their times.
//!
//! When a stepped window closes on a dense graph, hundreds of roots lose their earliest edges, and nearly every place
//! that they reach becomes ready later. One pass serves 64 roots, a bit each, and is then far cheaper than a
//! [repair](super::repair) of each.

use std::ops::Range;

use super::{Ordered, Way};
use crate::automaton::State;
use crate::path::graph::Place;
use crate::path::row::Slot;
use crate::path::search::UNLIMITED;
use crate::path::{Halt, Output};
use crate::term::IdMap;
use crate::time::Time;

pub(super) const ROOTS_PER_PASS: usize = u64::BITS as usize;

/// One step of the automaton over one edge, between places that are given by number.
#[derive(Clone, Copy)]
struct Arc {
    time: Time,
    from: u32,
    to: u32,
}

/// The graph as one list of arcs.
struct Timeline {
    places: Vec<Place>,
    /// By state: for each vertex, one more than the number of that place.
    numbers: Vec<IdMap>,
    /// Sorted by time and then by source, so that those without a time come first.
    arcs: Vec<Arc>,
}

/// What one pass has found.
struct Reached {
    /// By place: a bit for each root that reaches it.
    roots: Vec<u64>,
    /// By root: the index of the last arc of each of its ways. A way comes after the one that it extends.
    last_arcs: Vec<Vec<u32>>,
}

impl Timeline {
    #[inline]
    fn number(&mut self, place @ (vertex, state): Place) -> u32 {
        let number = self.numbers[state.index()].get_mut(vertex);
        if *number == 0 {
            self.places.push(place);
            *number = self.places.len() as u32;
        }
        *number - 1
    }

    /// Those of `arcs`, which have one time, that leave the place `from`.
    #[inline]
    fn leaving(&self, from: u32, arcs: Range<usize>) -> impl Iterator<Item = usize> {
        let first = arcs.start + self.arcs[arcs.clone()].partition_point(|arc| arc.from < from);
        (first..arcs.end).take_while(move |&index| self.arcs[index].from == from)
    }

    /// `reached.roots` must hold each root at its own place, and nothing else.
    fn pass(&self, gap: i64, reached: &mut Reached) {
        let timeless = 0..self.arcs.partition_point(|arc| arc.time == Time::NONE);
        let mut offers: Vec<(usize, u64)> = Vec::new();
        let mut group = 0..0;
        for arcs in self.arcs.chunk_by(|a, b| a.time == b.time) {
            group = group.end..group.end + arcs.len();
            // Under a strict order, only the roots that were there before this time can cross its arcs.
            let simultaneous = if gap == 0 && group != timeless { group.clone() } else { 0..0 };
            offers.extend(group.clone().map(|index| (index, reached.roots[self.arcs[index].from as usize])));
            while let Some((index, offered)) = offers.pop() {
                let to = self.arcs[index].to;
                let mut new = offered & !reached.roots[to as usize];
                if new == 0 {
                    continue;
                }
                reached.roots[to as usize] |= new;
                for arcs in [timeless.clone(), simultaneous.clone()] {
                    offers.extend(self.leaving(to, arcs).map(|next| (next, new)));
                }
                while new != 0 {
                    reached.last_arcs[new.trailing_zeros() as usize].push(index as u32);
                    new &= new - 1;
                }
            }
        }
    }
}

impl Ordered {
    /// Brings the roots of `slots`, which are sorted, up to date with a graph that has lost edges.
    pub(super) fn replay(&mut self, slots: &[Slot], out: &mut Output) -> Result<(), Halt> {
        let mut timeline = self.timeline(slots);
        let start = |slot: &Slot| timeline.number((self.roots[slot.0 as usize].vertex, State::START));
        let starts: Vec<u32> = slots.iter().map(start).collect();
        let last_time = timeline.arcs.last().map_or(Time::NONE, |arc| arc.time);
        self.latest = self.latest.max(last_time.0 + self.gap);

        let mut reached =
            Reached { roots: vec![0; timeline.places.len()], last_arcs: vec![Vec::new(); ROOTS_PER_PASS] };
        // By place, for the root at hand. No arc leads to a root's own place, so that stays ready from the first.
        let unwritten = |&parent| Way { ready: UNLIMITED, parent, time: Time::NONE };
        let mut ways: Vec<Way> = timeline.places.iter().map(unwritten).collect();
        let mut lost = Vec::new();
        for (slots, starts) in slots.chunks(ROOTS_PER_PASS).zip(starts.chunks(ROOTS_PER_PASS)) {
            reached.roots.fill(0);
            for (bit, &start) in starts.iter().enumerate() {
                reached.roots[start as usize] = 1 << bit;
            }
            timeline.pass(self.gap, &mut reached);
            for (bit, &slot) in slots.iter().enumerate() {
                for index in reached.last_arcs[bit].drain(..) {
                    let Arc { time, from, to } = timeline.arcs[index as usize];
                    let ready = if time == Time::NONE { ways[from as usize].ready } else { time.0 + self.gap };
                    ways[to as usize] = Way { ready, parent: timeline.places[from as usize], time };
                }
                for (&place @ (vertex, state), way) in &mut self.roots[slot.0 as usize].ways {
                    match timeline.numbers[state.index()].get(vertex).checked_sub(1) {
                        Some(number) if reached.roots[number as usize] & (1 << bit) != 0 => {
                            *way = ways[number as usize]
                        }
                        _ => lost.push(place),
                    }
                }
                for place in lost.drain(..) {
                    self.lose(slot, place, out);
                }
                self.tidy(slot);
                out.check()?;
            }
        }
        Ok(())
    }

    /// It leaves out the first steps of all roots but those of `slots`.
    fn timeline(&self, slots: &[Slot]) -> Timeline {
        let numbers = self.graph.dfa.states().map(|_| IdMap::default()).collect();
        let mut timeline = Timeline { places: Vec::new(), numbers, arcs: Vec::new() };
        for vertex in self.graph.out.vertices() {
            let is_root = self.slot_of(vertex).is_some_and(|slot| slots.binary_search(&slot).is_ok());
            for step in self.graph.out.of(vertex).iter() {
                for &(before, after) in self.graph.dfa.moves(step.label) {
                    if before != State::START || is_root {
                        let from = timeline.number((vertex, before));
                        let to = timeline.number((step.other, after));
                        timeline.arcs.push(Arc { time: step.time, from, to });
                    }
                }
            }
        }
        timeline.arcs.sort_unstable_by_key(|arc| (arc.time, arc.from));
        timeline
    }
}
