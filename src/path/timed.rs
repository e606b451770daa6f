//! The window's graph with the time of each edge, for the engines that search it as they need to.
//!
//! Unlike the [product graph](super::graph) it has each edge once, however many states can cross it. A triple that has
//! arrived several times is several edges.

use super::Edge;
use super::adjacency::{Adjacency, Step};
use super::graph::Place;
use super::search::{Cursor, Direction, Hop, STRIDE, Walkable};
use crate::automaton::{Dfa, Label, State};
use crate::time::Time;

pub(super) struct TimedGraph {
    pub dfa: Dfa,
    /// By state: the steps of the DFA that enter it, each with the state that it leaves.
    entering: Vec<Vec<(Label, State)>>,
    pub finals: Vec<State>,
    pub out: Adjacency,
    pub into: Adjacency,
}

impl TimedGraph {
    pub fn new(dfa: Dfa) -> TimedGraph {
        let mut entering = vec![Vec::new(); dfa.states().len()];
        for from in dfa.states() {
            for &(label, to) in dfa.leaving(from) {
                entering[to.index()].push((label, from));
            }
        }
        TimedGraph {
            finals: dfa.finals().collect(),
            dfa,
            entering,
            out: Adjacency::default(),
            into: Adjacency::default(),
        }
    }

    pub fn insert(&mut self, Edge { from, label, to }: Edge, time: Time) {
        self.out.insert(from, Step { time, label, other: to });
        self.into.insert(to, Step { time, label, other: from });
    }

    pub fn remove(&mut self, Edge { from, label, to }: Edge, time: Time) {
        self.out.remove(from, Step { time, label, other: to });
        self.into.remove(to, Step { time, label, other: from });
    }

    /// The states from which `label` leads to `state`.
    #[inline]
    pub fn before(&self, state: State, label: Label) -> impl Iterator<Item = State> {
        self.entering[state.index()].iter().filter(move |(known, _)| *known == label).map(|&(_, from)| from)
    }

    pub fn bytes(&self) -> usize {
        self.out.bytes() + self.into.bytes()
    }
}

impl Walkable for TimedGraph {
    fn final_states(&self) -> &[State] {
        &self.finals
    }

    fn as_timed(&self) -> Option<&TimedGraph> {
        Some(self)
    }

    fn labels_between(&self, from: State, to: State) -> Vec<Label> {
        self.dfa.leaving(from).iter().filter(|&&(_, next)| next == to).map(|&(label, _)| label).collect()
    }

    #[inline]
    fn read(
        &self,
        (vertex, state): Place,
        direction: Direction,
        limit: i64,
        cursor: &mut Cursor,
        hops: &mut Vec<Hop>,
    ) -> bool {
        let (steps, earliest, latest) = match direction {
            Direction::Onward if self.dfa.leaving(state).is_empty() => return false,
            Direction::Backward if self.entering[state.index()].is_empty() => return false,
            Direction::Onward => (self.out.of(vertex), Time(limit), Time::FOREVER),
            Direction::Backward => (self.into.of(vertex), Time::NONE, Time(-limit)),
        };
        let end = cursor.last_step.unwrap_or(Step::after(latest));
        for (count, step) in steps.range(Step::first_at(Time::NONE), end).rev().enumerate() {
            if count == STRIDE {
                return true;
            }
            if step.time < earliest && step.time != Time::NONE {
                // Only the steps without a time are left.
                cursor.last_step = Some(Step::after(Time::NONE));
                return steps.first().is_some_and(|first| first.time == Time::NONE);
            }
            cursor.last_step = Some(step);
            let hop = |state| Hop { place: (step.other, state), label: Some(step.label), time: step.time };
            match direction {
                Direction::Onward => hops.extend(self.dfa.next(state, step.label).map(hop)),
                Direction::Backward => hops.extend(self.before(state, step.label).map(hop)),
            }
        }
        false
    }
}
