//! Paths that are both ordered and simple, for languages in which a walk can't always be cut down to a simple path.
//!
//! The ordered engine gives the *candidates*: the pairs that some ordered walk connects. Each is searched for one path
//! that is simple too. If it has one, it is searched again when that path loses an edge. If not, it is searched again
//! when an edge comes that its root reaches and that leads to its end.

use hashbrown::{HashMap, HashSet};

use super::Ordered;
use crate::automaton::{Dfa, State};
use crate::path::evidence::Evidence;
use crate::path::search::{Direction, Rules, Search, Sweep, Walkable};
use crate::path::{Edge, Goal, Halt, IndexSize, Limits, Order, Output, Pair, PathEngine};
use crate::term::TermId;
use crate::time::Time;

/// About what a candidate and its path take.
const CANDIDATE_BYTES: usize = 256;

pub(in crate::path) struct OrderedSimple {
    walks: Ordered,
    search: Search,
    ahead: Sweep,
    evidence: Evidence,
    /// By root: the ends of the candidates that have no simple path.
    failed: HashMap<TermId, HashSet<TermId>>,
    /// The candidates that the change at hand has added or removed.
    changed: Output,
}

impl OrderedSimple {
    pub fn new(dfa: Dfa, goal: Goal, order: Order, rules: Rules, limits: &Limits) -> OrderedSimple {
        OrderedSimple {
            walks: Ordered::new(dfa, goal, order),
            search: Search::new(rules, limits),
            ahead: Sweep::new(Direction::Onward, Some(order)),
            evidence: Evidence::default(),
            failed: HashMap::new(),
            changed: Output::new(limits, CANDIDATE_BYTES),
        }
    }

    /// Searches for a candidate that has no path on file, and returns whether there is one.
    fn examine(&mut self, pair @ [root, end]: Pair) -> Result<bool, Halt> {
        let found = self.search.find(&self.walks.graph, pair)?;
        match &found {
            Some(path) => {
                self.forget_failure(pair);
                self.evidence.file(pair, path);
            }
            None => {
                self.failed.entry(root).or_default().insert(end);
            }
        }
        Ok(found.is_some())
    }

    fn forget_failure(&mut self, [root, end]: Pair) {
        if self.failed.get_mut(&root).is_some_and(|ends| ends.remove(&end) && ends.is_empty()) {
            self.failed.remove(&root);
        }
    }

    /// The failed candidates that have a walk over `edge`, and perhaps some others.
    fn failures_through(&mut self, edge: Edge, time: Time) -> Result<Vec<Pair>, Halt> {
        let moves = self.walks.graph.dfa.moves(edge.label).to_vec();
        let mut roots = Vec::new();
        for &(before, _) in &moves {
            if before == State::START {
                roots.push(edge.from);
            }
            let slots = self.walks.roots_at((edge.from, before), None);
            roots.extend(slots.into_iter().map(|slot| self.walks.roots[slot.0 as usize].vertex));
        }
        roots.retain(|root| self.failed.contains_key(root));
        if roots.is_empty() {
            return Ok(Vec::new());
        }
        roots.sort_unstable();
        roots.dedup();

        let hops = &mut Vec::new();
        self.ahead.begin(moves.iter().map(|&(_, after)| (edge.to, after)), time);
        while self.ahead.advance(&self.walks.graph, hops) {
            self.search.steps.pass(1 + hops.len())?;
        }
        let places = self.ahead.visits().iter().map(|visit| visit.place);
        let ends: HashSet<TermId> =
            places.filter(|&(_, state)| self.walks.graph.dfa.is_final(state)).map(|(end, _)| end).collect();
        Ok(roots.iter().flat_map(|root| self.failed[root].intersection(&ends).map(|&end| [*root, end])).collect())
    }
}

impl PathEngine for OrderedSimple {
    fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt> {
        self.changed.pairs.clear();
        self.walks.insert(edge, time, &mut self.changed)?;
        let mut candidates = self.failures_through(edge, time)?;
        candidates.extend(&self.changed.pairs);
        for pair in candidates {
            if self.examine(pair)? {
                out.pairs.push(pair);
            }
        }
        out.check()
    }

    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        self.changed.pairs.clear();
        self.walks.remove(edges, times, &mut self.changed)?;
        for at in 0..self.changed.pairs.len() {
            self.forget_failure(self.changed.pairs[at]);
        }
        let mut broken = Vec::new();
        for (&edge, &time) in edges.iter().zip(times) {
            self.evidence.take_users(edge, time, &mut broken);
        }
        for pair in broken {
            if !self.walks.connects(pair) || !self.examine(pair)? {
                out.pairs.push(pair);
            }
        }
        out.check()
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        out.pairs.extend(self.evidence.pairs().take(enough));
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        let candidates = &mut Output::unlimited();
        self.walks.pairs_ending_at(vertex, candidates);
        out.pairs.extend(candidates.pairs.iter().filter(|&&pair| self.evidence.has(pair)));
    }

    fn connects(&self, pair: Pair) -> bool {
        self.evidence.has(pair)
    }

    fn graph(&self) -> &dyn Walkable {
        self.walks.graph()
    }

    fn size(&self) -> IndexSize {
        let failed: usize = self.failed.values().map(|ends| 64 + ends.capacity() * size_of::<TermId>()).sum();
        self.walks.size() + IndexSize { graph: 0, by_root: self.evidence.bytes() + failed }
    }
}
