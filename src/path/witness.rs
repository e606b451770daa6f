//! A shortest path that explains a pair, searched on demand in the graph that the engine keeps anyway.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::search::{Crossing, Direction, Rules, Search, Sweep, Walkable};
use super::timed::TimedGraph;
use super::{Edge, Halt, Limits, Matcher, Order, Pair, Side};
use crate::automaton::{Dfa, State};
use crate::term::TermId;
use crate::time::Time;

/// One step of a witness.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Passage {
    /// Any of these would do, and at least one is in the graph. Some engines don't remember which.
    pub edges: Vec<Edge>,
    /// The edge's time, if paths are ordered.
    pub time: Time,
}

/// The edges that a crossing may stand for.
fn edges_of(graph: &dyn Walkable, crossing: &Crossing) -> impl Iterator<Item = Edge> {
    let Crossing { from: (from, before), to: (to, after), label, .. } = *crossing;
    let labels = label.map_or_else(|| graph.labels_between(before, after), |label| vec![label]);
    labels.into_iter().map(move |label| Edge { from, label, to })
}

impl Matcher {
    /// A shortest path for a current pair that has the given halves, from its start to its end.
    /// A failure leaves the matcher as it was.
    pub fn witness(&self, halves: [Option<TermId>; 2]) -> Result<Option<Vec<Passage>>, Halt> {
        let Some(&pair) = self.pairs_with(halves, 1).first() else { return Ok(None) };
        let Some(directed) = self.directed.as_ref().filter(|_| !self.is_empty_path(pair)) else {
            return Ok(Some(Vec::new()));
        };
        let ends = if self.roots_at == Side::Start { pair } else { [pair[1], pair[0]] };
        let graph = directed.engine.graph();
        let rules = Rules { shortest: true, ..self.spec.rules(&self.spec.program.dfa) };
        let Some(crossings) = Search::new(rules, &self.limits).find(graph, ends)? else { return Ok(None) };
        let passage = |crossing: &Crossing| {
            let edges = edges_of(graph, crossing).filter_map(|edge| directed.original(edge, crossing.time));
            Passage {
                edges: edges.map(|edge| self.directed_edge(edge)).collect(),
                time: self.directed_time(crossing.time),
            }
        };
        let mut passages: Vec<Passage> = crossings.iter().map(passage).collect();
        if self.roots_at == Side::End {
            passages.reverse();
        }
        Ok(Some(passages))
    }
}

/// Up to `enough` of the wanted vertices at which a walk from `root` ends, the nearest first.
pub(super) fn ends_from(
    graph: &dyn Walkable,
    root: TermId,
    order: Option<Order>,
    enough: usize,
    is_wanted: impl Fn(TermId) -> bool,
) -> Vec<TermId> {
    let mut sweep = Sweep::new(Direction::Onward, order);
    sweep.begin([(root, State::START)], Time::NONE);
    let mut seen = HashSet::new();
    let mut ends = Vec::new();
    let hops = &mut Vec::new();
    while ends.len() < enough && sweep.advance(graph, hops) {
        let finals = hops.iter().map(|hop| hop.place).filter(|(_, state)| graph.final_states().contains(state));
        ends.extend(finals.map(|(vertex, _)| vertex).filter(|&vertex| seen.insert(vertex) && is_wanted(vertex)));
    }
    ends
}

/// A shortest match of one edge or more between `ends`, among a few `edges`.
pub(crate) fn shortest_among(dfa: &Dfa, edges: &[Edge], ends: Pair, limits: &Limits) -> Option<Vec<Passage>> {
    let mut graph = TimedGraph::new(dfa.clone());
    for &edge in edges {
        graph.insert(edge, Time::NONE);
    }
    let mut search = Search::new(Rules { order: None, simple: false, longest: None, shortest: true }, limits);
    let crossings = search.find(&graph, ends).ok()??;
    Some(
        crossings
            .iter()
            .map(|crossing| Passage { edges: edges_of(&graph, crossing).collect(), time: Time::NONE })
            .collect(),
    )
}
