//! Finds the ways of many roots afresh, by going through all the edges in the order of their times.
//!
//! When a stepped window closes on a dense graph, hundreds of roots lose their earliest edges, and nearly every place
//! that they reach becomes ready later. One pass serves 64 roots, a bit each, and is then far cheaper than a
//! [repair](super::repair) of each.

use hashbrown::HashMap;

use super::{Ordered, Way};
use crate::automaton::State;
use crate::path::graph::Place;
use crate::path::row::Slot;
use crate::path::search::UNLIMITED;
use crate::path::{Halt, Output};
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
#[derive(Default)]
struct Timeline {
    places: Vec<Place>,
    numbers: HashMap<Place, u32>,
    /// Sorted by time and then by source, so that those without a time come first.
    arcs: Vec<Arc>,
}

/// What one pass has found.
struct Reached {
    /// By place: a bit for each root that reaches it.
    roots: Vec<u64>,
    /// By root: the last arc of its way to each place, and when that place is ready.
    ways: Vec<Vec<(Arc, i64)>>,
}

impl Timeline {
    fn number(&mut self, place: Place) -> u32 {
        *self.numbers.entry(place).or_insert_with(|| {
            self.places.push(place);
            self.places.len() as u32 - 1
        })
    }

    /// `reached.roots` must hold each root at its own place, and nothing else.
    fn pass(&self, gap: i64, reached: &mut Reached) {
        let timeless = &self.arcs[..self.arcs.partition_point(|arc| arc.time == Time::NONE)];
        let mut offers: Vec<(Arc, u64)> = Vec::new();
        for group in self.arcs.chunk_by(|a, b| a.time == b.time) {
            let time = group[0].time;
            let ready = if time == Time::NONE { UNLIMITED } else { time.0 + gap };
            // Under a strict order, only the roots that were there before this time can cross its arcs.
            let simultaneous = if gap == 0 && time != Time::NONE { group } else { &[] };
            offers.extend(group.iter().map(|&arc| (arc, reached.roots[arc.from as usize])));
            while let Some((arc, offered)) = offers.pop() {
                let mut new = offered & !reached.roots[arc.to as usize];
                if new == 0 {
                    continue;
                }
                reached.roots[arc.to as usize] |= new;
                for arcs in [timeless, simultaneous] {
                    let leaving = &arcs[arcs.partition_point(|next| next.from < arc.to)..];
                    offers.extend(leaving.iter().take_while(|next| next.from == arc.to).map(|&next| (next, new)));
                }
                while new != 0 {
                    reached.ways[new.trailing_zeros() as usize].push((arc, ready));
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
        let mut reached = Reached { roots: Vec::new(), ways: vec![Vec::new(); ROOTS_PER_PASS] };
        for slots in slots.chunks(ROOTS_PER_PASS) {
            let start = |slot: &Slot| timeline.number((self.roots[slot.0 as usize].vertex, State::START));
            let starts: Vec<u32> = slots.iter().map(start).collect();
            reached.roots.clear();
            reached.roots.resize(timeline.places.len(), 0);
            for (bit, &start) in starts.iter().enumerate() {
                reached.roots[start as usize] = 1 << bit;
            }
            timeline.pass(self.gap, &mut reached);
            for (bit, &slot) in slots.iter().enumerate() {
                let ways = &mut self.roots[slot.0 as usize].ways;
                let mut lost = Vec::new();
                if reached.ways[bit].len() < ways.len() {
                    let is_reached = |&number: &u32| reached.roots[number as usize] & (1 << bit) != 0;
                    lost.extend(ways.keys().filter(|&place| !timeline.numbers.get(place).is_some_and(is_reached)));
                }
                for (arc, ready) in reached.ways[bit].drain(..) {
                    let way = ways.get_mut(&timeline.places[arc.to as usize]).expect("a removal adds no place");
                    *way = Way { ready, parent: timeline.places[arc.from as usize], time: arc.time };
                    self.latest = self.latest.max(ready);
                }
                for place in lost {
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
        let mut timeline = Timeline::default();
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
