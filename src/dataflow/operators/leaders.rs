//! The first few groups by their number of rows, out of very many whose counts change all the time.
//!
//! Every group has a counter. A few dozen *contenders* are also kept in order: all those that rank no later than a
//! *bound*. So a change to any other group costs one comparison. The bound moves up when there are too many
//! contenders, and when there are too few a pass over the counters finds new ones.

use std::cmp::Ordering;

use super::{Context, Input, Operator, hold, release};
use crate::expr::SortKey;
use crate::plan::{Ranking, Var};
use crate::relation::{Delta, Diff};
use crate::report::Stop;
use crate::term::{Ids, TermId, Value};

/// Contenders beyond the limit, at the least.
const LEAST_RESERVE: usize = if cfg!(test) { 1 } else { 16 };

#[derive(Clone, Copy, PartialEq)]
struct Standing {
    key: TermId,
    count: Diff,
}

#[derive(Clone, Copy, Default)]
struct Counter {
    count: Diff,
    is_contender: bool,
}

pub(super) struct Leaders {
    input: usize,
    key: Option<usize>,
    ranking: Ranking,
    /// For each column, whether it has the key rather than the count.
    shows_key: Vec<bool>,
    /// By [`place`].
    counters: Vec<Counter>,
    contenders: Vec<Standing>,
    /// `None` while every group is a contender. Its key is held.
    bound: Option<Standing>,
    /// The rows that were last given, each with the id of its count, which is held.
    given: Vec<(Standing, TermId)>,
}

/// The index of a key's counter. The unbound key, which is the greatest id, has the first.
#[inline]
fn place(key: TermId) -> usize {
    key.0.wrapping_add(1) as usize
}

impl Ranking {
    #[inline]
    fn compare(&self, left: Standing, right: Standing, ids: &Ids) -> Ordering {
        let by_count = if self.largest_first { right.count.cmp(&left.count) } else { left.count.cmp(&right.count) };
        by_count.then_with(|| self.compare_keys(left.key, right.key, ids))
    }

    /// The order in which the top-k behind would put two rows of one count.
    #[inline]
    fn compare_keys(&self, left: TermId, right: TermId, ids: &Ids) -> Ordering {
        let iri = |id: TermId| (id != TermId::NONE).then(|| ids.term(id).as_bytes()).filter(|text| text[0] == b'<');
        let directed = |order: Ordering, descending| if descending { order.reverse() } else { order };
        match (iri(left), iri(right), self.keys_descending) {
            (Some(left), Some(right), None) => left.cmp(right),
            (Some(left), Some(right), Some(descending)) => {
                directed(left[..left.len() - 1].cmp(&right[..right.len() - 1]), descending)
            }
            _ => {
                let [left, right] = [left, right].map(|id| ids.value(id));
                let by_key = |descending| directed(SortKey::of(&left).cmp(&SortKey::of(&right)), descending);
                let by_key = self.keys_descending.map_or(Ordering::Equal, by_key);
                by_key.then_with(|| Value::compare_rows(&[left], &[right]))
            }
        }
    }
}

impl Leaders {
    pub fn new(input: Input<'_>, key: Var, ranking: Ranking, columns: &[Var]) -> Leaders {
        Leaders {
            input: input.node,
            key: input.columns.binary_search(&key).ok(),
            ranking,
            shows_key: columns.iter().map(|&column| column == key).collect(),
            counters: Vec::new(),
            contenders: Vec::new(),
            bound: None,
            given: Vec::new(),
        }
    }

    /// The number of contenders to aim for. More make a pass over the counters rarer, and each change dearer.
    fn room(&self) -> usize {
        self.ranking.limit + LEAST_RESERVE + self.counters.len().isqrt() / 16
    }

    #[inline]
    fn contends(&self, standing: Standing, ids: &Ids) -> bool {
        standing.count > 0 && self.bound.is_none_or(|bound| self.ranking.compare(standing, bound, ids).is_le())
    }

    fn set_bound(&mut self, bound: Option<Standing>, ids: &mut Ids) {
        if let Some(new) = bound.filter(|new| new.key != TermId::NONE) {
            ids.hold(new.key);
        }
        if let Some(old) = std::mem::replace(&mut self.bound, bound) {
            release(old.key, ids);
        }
    }

    /// Brings the contenders' counts up to date, and drops those that have fallen behind the bound.
    fn review(&mut self, ids: &Ids) {
        let mut contenders = std::mem::take(&mut self.contenders);
        contenders.retain_mut(|standing| {
            standing.count = self.counters[place(standing.key)].count;
            let stays = self.contends(*standing, ids);
            self.counters[place(standing.key)].is_contender = stays;
            stays
        });
        self.contenders = contenders;
    }

    /// Sorts the contenders. If there is no room for more, the last that fits becomes the bound.
    fn rank(&mut self, ids: &mut Ids) {
        let (ranking, room) = (self.ranking, self.room());
        if self.contenders.len() > room {
            self.contenders.select_nth_unstable_by(room, |&a, &b| ranking.compare(a, b, ids));
            for standing in self.contenders.drain(room..) {
                self.counters[place(standing.key)].is_contender = false;
            }
        }
        self.contenders.sort_by(|&a, &b| ranking.compare(a, b, ids));
        if self.contenders.len() == room {
            self.set_bound(self.contenders.last().copied(), ids);
        }
    }

    #[inline]
    fn consider(&mut self, key: TermId, ids: &Ids) {
        let Counter { count, is_contender } = self.counters[place(key)];
        if !is_contender && self.contends(Standing { key, count }, ids) {
            self.counters[place(key)].is_contender = true;
            self.contenders.push(Standing { key, count });
        }
    }

    fn give(&mut self, out: &mut Delta, ids: &mut Ids) {
        let leaders = &self.contenders[..self.contenders.len().min(self.ranking.limit)];
        if leaders.iter().eq(self.given.iter().map(|(standing, _)| standing)) {
            return;
        }
        let new = leaders.iter().map(|&standing| (standing, hold(&Value::Integer(standing.count), ids))).collect();
        let old = std::mem::replace(&mut self.given, new);
        for (rows, diff) in [(&old, -1), (&self.given, 1)] {
            for &(standing, count) in rows {
                out.push(self.shows_key.iter().map(|&is_key| if is_key { standing.key } else { count }), diff);
            }
        }
        for (_, count) in old {
            ids.release(count);
        }
    }
}

impl Operator for Leaders {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        let key_at = self.key;
        let changes = deltas[self.input].iter().map(|(row, diff)| (key_at.map_or(TermId::NONE, |at| row[at]), diff));
        let mut contender_moved = false;
        for (key, diff) in changes.clone() {
            if self.counters.len() <= place(key) {
                self.counters.resize(place(key) + 1, Counter::default());
            }
            let counter = &mut self.counters[place(key)];
            counter.count += diff;
            contender_moved |= counter.is_contender;
        }
        // The counts of a whole component often rise together. Then the bound should rise before the others meet it.
        if contender_moved {
            self.review(context.ids);
            self.rank(context.ids);
        }
        let known = self.contenders.len();
        for (key, _) in changes {
            self.consider(key, context.ids);
        }
        if self.contenders.len() < self.ranking.limit && self.bound.is_some() {
            self.set_bound(None, context.ids);
            for at in 0..self.counters.len() as u32 {
                self.consider(TermId(at.wrapping_sub(1)), context.ids);
            }
        }
        if self.contenders.len() > known {
            self.rank(context.ids);
        }
        self.give(out, context.ids);
        context.spend(deltas[self.input].len(), out)
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.counters[..]) + self.contenders.capacity() * size_of::<Standing>()
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        let key = self.key.map_or(TermId::NONE, |at| row[at]);
        let own = self.given.iter().filter(|(standing, _)| standing.key == key);
        own.map(|&(_, count)| self.shows_key.iter().map(|&is_key| if is_key { key } else { count }).collect()).collect()
    }
}
