//! The `rings` engine: the vertices that a path leads back to, where paths are bounded, ordered or simple.
//!
//! It keeps the graph, and one ring for each vertex in the answer. A new edge can only add a vertex by a ring through
//! that edge, so it is searched from. As the ring's last edge it concerns its own target, and as the first its source.
//! In the middle it concerns vertices that lie both behind and ahead of it, so whichever of those two regions is the
//! smaller has them all. With an order, and edges that come in that order, nothing is ahead of a new edge.
//!
//! A vertex whose ring loses an edge is searched for another.

use super::evidence::Evidence;
use super::search::{Crossing, Direction, Hop, Rules, Search, Sweep, Walkable};
use super::timed::TimedGraph;
use super::{Edge, Goal, Halt, IndexSize, Limits, Order, Output, Pair, PathEngine};
use crate::automaton::{Dfa, State};
use crate::term::TermId;
use crate::time::Time;

pub(super) struct Rings {
    graph: TimedGraph,
    goal: Goal,
    order: Option<Order>,
    search: Search,
    ahead: Sweep,
    behind: Sweep,
    hops: Vec<Hop>,
    evidence: Evidence,
}

impl Rings {
    /// No step of `dfa` may lead back to its start.
    pub fn new(dfa: Dfa, goal: Goal, rules: Rules, limits: &Limits) -> Rings {
        Rings {
            graph: TimedGraph::new(dfa),
            goal,
            order: rules.order,
            search: Search::new(rules, limits),
            ahead: Sweep::new(Direction::Onward, rules.order),
            behind: Sweep::new(Direction::Backward, rules.order),
            hops: Vec::new(),
            evidence: Evidence::default(),
        }
    }

    fn time_of_edge(&self, time: Time) -> Time {
        if self.order.is_some() { time } else { Time::NONE }
    }

    /// Whether `vertex` is not in the answer, and could be.
    #[inline]
    fn is_candidate(&self, vertex: TermId) -> bool {
        let is_wanted = self.goal.has_root(vertex) && self.goal.ends_at([vertex; 2]);
        is_wanted && self.graph.out.has(vertex) && self.graph.into.has(vertex) && !self.evidence.has([vertex; 2])
    }

    fn add(&mut self, vertex: TermId, ring: Option<Vec<Crossing>>, out: &mut Output) {
        if let Some(ring) = ring {
            self.evidence.file([vertex; 2], &ring);
            out.pairs.push([vertex; 2]);
        }
    }

    /// The candidates for a ring that has one of `crossings`, all of one edge, in its middle.
    fn candidates_around(&mut self, crossings: &[Crossing], time: Time) -> Result<Vec<TermId>, Halt> {
        let Rings { graph, ahead, behind, hops, .. } = self;
        ahead.begin(crossings.iter().map(|crossing| crossing.to), time);
        behind.begin(crossings.iter().map(|crossing| crossing.from), time);
        let smaller = loop {
            let sweep = if ahead.work <= behind.work { &mut *ahead } else { &mut *behind };
            if !sweep.advance(graph, hops) {
                break sweep.direction;
            }
            self.search.steps.pass(1 + hops.len())?;
        };
        let (region, end_states) = match smaller {
            Direction::Onward => (&self.ahead, self.graph.final_states()),
            Direction::Backward => (&self.behind, &[State::START][..]),
        };
        let places = region.visits()[region.origins().count()..].iter().map(|visit| visit.place);
        let ends = places.filter(|(vertex, state)| end_states.contains(state) && self.is_candidate(*vertex));
        let mut candidates: Vec<TermId> = ends.map(|(vertex, _)| vertex).collect();
        candidates.sort_unstable();
        candidates.dedup();
        Ok(candidates)
    }
}

impl PathEngine for Rings {
    fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt> {
        let time = self.time_of_edge(time);
        self.graph.insert(edge, time);
        if !self.graph.into.has(edge.from) || !self.graph.out.has(edge.to) {
            return Ok(());
        }
        let dfa = &self.graph.dfa;
        let crossings = |fits: &dyn Fn(State, State) -> bool| -> smallvec::SmallVec<[Crossing; 8]> {
            let moves = dfa.moves(edge.label).iter().filter(|&&(from, to)| fits(from, to));
            moves
                .map(|&(from, to)| Crossing {
                    from: (edge.from, from),
                    to: (edge.to, to),
                    label: Some(edge.label),
                    time,
                })
                .collect()
        };
        let as_last = crossings(&|_, to| dfa.is_final(to));
        let leads_on = match self.order {
            Some(order) if time != Time::NONE => {
                self.graph.out.has_timeless_or_from(edge.to, Time(time.0 + order.gap()))
            }
            _ => true,
        };
        let as_first = crossings(&|from, _| leads_on && from == State::START);
        let in_middle = crossings(&|from, to| leads_on && from != State::START && !dfa.leaving(to).is_empty());

        for (vertex, direction, crossings) in
            [(edge.to, Direction::Backward, as_last), (edge.from, Direction::Onward, as_first)]
        {
            if !crossings.is_empty() && self.is_candidate(vertex) {
                let ring = self.search.find_through(&self.graph, [vertex; 2], direction, &crossings)?;
                self.add(vertex, ring, out);
            }
        }
        for vertex in self.candidates_around(&in_middle, time)? {
            let ring = self.search.find(&self.graph, [vertex; 2])?;
            self.add(vertex, ring, out);
        }
        out.check()
    }

    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        let mut broken = Vec::new();
        for (&edge, &time) in edges.iter().zip(times) {
            let time = self.time_of_edge(time);
            self.graph.remove(edge, time);
            self.evidence.take_users(edge, time, &mut broken);
        }
        for pair in broken {
            match self.search.find(&self.graph, pair)? {
                Some(ring) => self.evidence.file(pair, &ring),
                None => out.pairs.push(pair),
            }
        }
        out.check()
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        out.pairs.extend(self.evidence.pairs().take(enough));
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        out.pairs.extend(self.evidence.has([vertex; 2]).then_some([vertex; 2]));
    }

    fn connects(&self, pair: Pair) -> bool {
        self.evidence.has(pair)
    }

    fn graph(&self) -> &dyn Walkable {
        &self.graph
    }

    fn size(&self) -> IndexSize {
        IndexSize { graph: self.graph.bytes(), by_root: self.evidence.bytes() }
    }
}

/// `SIMPLE CYCLES` between any two ends: the simple paths of one engine, and the rings of another.
pub(super) struct WithRings {
    pub open: Box<dyn PathEngine>,
    pub rings: Rings,
}

impl PathEngine for WithRings {
    fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt> {
        if edge.from != edge.to {
            self.open.insert(edge, time, out)?;
        }
        self.rings.insert(edge, time, out)
    }

    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        let (no_loops, their_times): (Vec<Edge>, Vec<Time>) =
            edges.iter().zip(times).filter(|(edge, _)| edge.from != edge.to).unzip();
        self.open.remove(&no_loops, &their_times, out)?;
        self.rings.remove(edges, times, out)
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        self.open.pairs(enough, out);
        self.rings.pairs(enough, out);
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        self.open.pairs_ending_at(vertex, out);
        self.rings.pairs_ending_at(vertex, out);
    }

    fn connects(&self, pair: Pair) -> bool {
        self.open.connects(pair) || self.rings.connects(pair)
    }

    fn graph(&self) -> &dyn Walkable {
        self.rings.graph()
    }

    fn size(&self) -> IndexSize {
        self.open.size() + self.rings.size()
    }
}
