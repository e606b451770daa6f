//! For each vertex, the edges that leave it or those that enter it, in the order of their times.

use std::ops::RangeInclusive;

use super::small_set::SmallSet;
use crate::automaton::Label;
use crate::term::{IdMap, TermId};
use crate::time::Time;

/// An edge, as seen from one of its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Step {
    /// [`Time::NONE`] for a static edge, and for every edge where paths have no order.
    pub time: Time,
    pub label: Label,
    pub other: TermId,
}

impl Step {
    /// No step of this time or a later one comes before it.
    #[inline]
    pub fn first_at(time: Time) -> Step {
        Step { time, label: Label(0), other: TermId(0) }
    }

    /// The least step that comes after this one.
    #[inline]
    pub fn successor(self) -> Step {
        Step { other: TermId(self.other.0 + 1), ..self }
    }

    /// Every step of this time or an earlier one comes before it.
    #[inline]
    pub fn after(time: Time) -> Step {
        Step { time, label: Label(u32::MAX), other: TermId::NONE }
    }
}

pub(super) struct Adjacency {
    /// For each vertex, the index of its list. The first list is that of all the vertices that have no steps.
    numbers: IdMap,
    lists: Vec<SmallSet<Step>>,
    free: Vec<u32>,
    len: usize,
}

impl Default for Adjacency {
    fn default() -> Adjacency {
        Adjacency { numbers: IdMap::default(), lists: vec![SmallSet::default()], free: Vec::new(), len: 0 }
    }
}

impl Adjacency {
    #[inline]
    pub fn insert(&mut self, vertex: TermId, step: Step) {
        let number = self.numbers.get_mut(vertex);
        if *number == 0 {
            *number = self.free.pop().unwrap_or_else(|| {
                self.lists.push(SmallSet::default());
                self.lists.len() as u32 - 1
            });
        }
        self.lists[*number as usize].insert(step);
        self.len += 1;
    }

    #[inline]
    pub fn remove(&mut self, vertex: TermId, step: Step) {
        let number = self.numbers.get_mut(vertex);
        let list = &mut self.lists[*number as usize];
        list.remove(step);
        if list.is_empty() {
            self.free.push(std::mem::take(number));
        }
        self.len -= 1;
    }

    #[inline]
    pub fn has(&self, vertex: TermId) -> bool {
        self.numbers.get(vertex) != 0
    }

    #[inline]
    pub fn of(&self, vertex: TermId) -> &SmallSet<Step> {
        &self.lists[self.numbers.get(vertex) as usize]
    }

    /// The steps of `vertex` that have no time, and then those whose time is within `times`.
    #[inline]
    pub fn timeless_or_within(&self, vertex: TermId, times: RangeInclusive<Time>) -> impl Iterator<Item = Step> {
        let steps = self.of(vertex);
        let timeless = steps.iter().take_while(|step| step.time == Time::NONE);
        let within =
            (!times.is_empty()).then(|| steps.range(Step::first_at(*times.start()), Step::after(*times.end())));
        timeless.chain(within.into_iter().flatten())
    }

    /// Whether `vertex` has a step that has no time, or is no earlier than `time`.
    #[inline]
    pub fn has_timeless_or_from(&self, vertex: TermId, time: Time) -> bool {
        let steps = self.of(vertex);
        steps.last().is_some_and(|last| last.time >= time)
            || steps.first().is_some_and(|first| first.time == Time::NONE)
    }

    /// The number of steps.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn vertices(&self) -> impl Iterator<Item = TermId> {
        self.numbers.ids()
    }

    pub fn bytes(&self) -> usize {
        // A list has a header, and room to spare.
        self.numbers.bytes()
            + self.lists.len() * (size_of::<SmallSet<Step>>() + 32)
            + self.len * size_of::<Step>() * 3 / 2
    }
}
