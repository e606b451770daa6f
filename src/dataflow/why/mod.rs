//! Why a row is in the answer: a shortest witness of each path pattern.
//!
//! First the row is [traced](trace) to the pairs that it rests on. Each pair's engine then searches its own graph for a
//! path, and the windows tell which triples that is made of. No round may be under way meanwhile.

mod trace;

use super::paths::{Question, Topic};
use super::pipeline::Pipeline;
use crate::automaton::{Automaton, State};
use crate::limits::Budget;
use crate::path::{Edge, Limits, Passage, shortest_among};
use crate::plan::{Op, Path, Plan, Position, Scan, Var};
use crate::report::{Stop, Why, Witness, WitnessEdge};
use crate::term::{Term, TermId, Value};
use crate::time::Time;
use crate::window::{Wanted, Windows};
use trace::{Traced, TracedPair, value_of};

pub(super) struct Explainer<'a> {
    plan: &'a Plan,
    windows: &'a Windows,
    pipeline: &'a mut Pipeline,
    /// By node: whether tracing its rows can add anything to a witness.
    has_evidence: Vec<bool>,
}

/// An edge of the graph as a path crosses it, with what is known of it.
struct Found {
    edge: Edge,
    predicate: Term,
    time: Option<i64>,
    expires: Option<i64>,
    bindings: Option<Vec<(String, Term)>>,
}

/// Whether `path` is evaluated as joins, so that its witness must be put together from their rows.
fn is_joined(path: &Path) -> bool {
    path.execution.is_none() && path.is_written && !path.negated
}

impl<'a> Explainer<'a> {
    pub fn new(plan: &'a Plan, windows: &'a Windows, pipeline: &'a mut Pipeline) -> Explainer<'a> {
        let mut has_evidence: Vec<bool> = Vec::new();
        for node in &plan.nodes {
            has_evidence.push(match &node.op {
                Op::Path { .. } => true,
                // It may have dropped an end of such a path.
                Op::Scan { scan, cells } if let Scan::Triples(..) = plan.scans[*scan] => {
                    let is_dropped = |var: &Var| !node.columns.contains(var) && cells.contains(&Some(*var));
                    let mut ends = plan.paths.iter().filter(|path| is_joined(path)).flat_map(|path| &path.ends);
                    ends.any(|end| end.var().as_ref().is_some_and(is_dropped))
                }
                op => plan.paths.iter().any(is_joined) || op.inputs().into_iter().any(|input| has_evidence[input]),
            });
        }
        Explainer { plan, windows, pipeline, has_evidence }
    }

    /// Explains a row of the answer that has the `wanted` values; `None` if there is no such row.
    pub fn why(&mut self, wanted: &[(Var, TermId)]) -> Result<Option<Why>, Stop> {
        let plan = self.plan;
        let columns = &plan.nodes[plan.answer.node()].columns;
        let (known, never_bound): (Vec<_>, Vec<_>) = wanted.iter().partition(|(var, _)| columns.contains(var));
        if never_bound.iter().any(|&(_, id)| id != TermId::NONE) {
            return Ok(None);
        }
        let Some(traced) = self.trace(plan.answer.node(), &known)? else { return Ok(None) };
        let mut paths = Vec::new();
        for (index, path) in plan.paths.iter().enumerate().filter(|(_, path)| path.is_written && !path.negated) {
            let found = match traced.pairs.iter().find(|pair| pair.path == index) {
                Some(&pair) => self.search(pair)?,
                None if is_joined(path) => self.assemble(path, &traced)?,
                None => None,
            };
            paths.push(Witness { path: index, edges: found.map(|found| self.describe(path, found)) });
        }
        Ok(Some(Why { time: self.windows.clock().get(), paths }))
    }

    /// The edges of a shortest path for a pair, from its start to its end.
    fn search(&mut self, TracedPair { path, graph, pair }: TracedPair) -> Result<Option<Vec<Found>>, Stop> {
        let question = Question { path, graph: Some(graph), halves: pair.map(Some), topic: Topic::Witness };
        let Some(witness) = self.pipeline.ask(question)?.into_iter().find_map(|reply| reply.witness) else {
            return Ok(None);
        };
        let passages = witness.map_err(|halt| self.pipeline.explain(halt, self.windows.ids()))?;
        self.find_all(&self.plan.paths[path], Some(graph), &passages)
    }

    /// The same for a path that is evaluated as joins, among the vertices that the row's trace has met.
    fn assemble(&mut self, path: &Path, traced: &Traced) -> Result<Option<Vec<Found>>, Stop> {
        let ids = self.windows.ids();
        let bound =
            |var| traced.seen.iter().find(|&&(known, id)| known == var && id != TermId::NONE).map(|&(_, id)| id);
        let vertex = |end: &Position| match end {
            Position::Var(var) => bound(*var),
            Position::Term(term) => ids.find(term),
        };
        let (Some(start), Some(end)) = (vertex(path.start()), vertex(path.end())) else { return Ok(None) };
        if start == end && path.automaton.dfa.is_nullable() {
            return Ok(Some(Vec::new()));
        }
        let graph = path.graph.and_then(bound);
        let mut vertices: Vec<TermId> = traced.seen.iter().map(|&(_, id)| id).chain([start, end]).collect();
        vertices.sort_unstable();
        vertices.dedup();
        vertices.retain(|&id| id != TermId::NONE);
        let mut links: Vec<(TermId, TermId)> =
            vertices.iter().flat_map(|&from| vertices.iter().map(move |&to| (from, to))).collect();
        // With SPARQL's duplicates, the parts that repeat have engines of their own.
        for &pair in traced.pairs.iter().filter(|pair| !self.plan.paths[pair.path].is_written) {
            for Found { edge, .. } in self.search(pair)?.into_iter().flatten() {
                links.extend([(edge.from, edge.to), (edge.to, edge.from)]);
            }
        }
        links.sort_unstable();
        links.dedup();

        let mut edges = Vec::new();
        let letters = (0..path.automaton.predicates.len()).map(Some).chain([None]);
        for label in letters.flat_map(|letter| path.automaton.labels(letter)) {
            for edge in links.iter().map(|&(from, to)| Edge { from, label, to }) {
                edges.extend(self.find(path, graph, edge, None)?.map(|found| found.edge));
            }
        }
        match shortest_among(&path.automaton.dfa, &edges, [start, end], &Limits::uninterrupted(Budget::default())) {
            Some(passages) => self.find_all(path, graph, &passages),
            None => Ok(None),
        }
    }

    fn find_all(
        &mut self,
        path: &Path,
        graph: Option<TermId>,
        passages: &[Passage],
    ) -> Result<Option<Vec<Found>>, Stop> {
        let mut all = Vec::new();
        for Passage { edges, time } in passages {
            let mut found = None;
            for &edge in edges {
                found = self.find(path, graph, edge, path.order.map(|_| *time))?;
                if found.is_some() {
                    break;
                }
            }
            let Some(found) = found else { return Ok(None) };
            all.push(found);
        }
        Ok(Some(all))
    }

    /// The triple or the solution behind `edge`, if there is one. Under an order it must have this `time`.
    fn find(
        &mut self,
        path: &Path,
        graph: Option<TermId>,
        edge: Edge,
        time: Option<Time>,
    ) -> Result<Option<Found>, Stop> {
        let (ids, Automaton { predicates, defined, .. }) = (self.windows.ids(), &path.automaton);
        let Edge { from: subject, to: object, .. } = if edge.label.is_inverse() { edge.reversed() } else { edge };
        let letter = edge.label.predicate();
        if let Some(index) = letter.and_then(|letter| defined[letter]) {
            return self.find_solution(index, edge, [subject, object], time);
        }
        let predicate = letter.and_then(|letter| ids.find(&predicates[letter]));
        let is_in_alphabet =
            |term: &Term| predicates.iter().zip(defined).any(|(known, defined)| known == term && defined.is_none());
        let terms = [Some(subject), predicate, Some(object)];
        let triples =
            self.windows.live_triples(Wanted { scope: &path.scope, graph, terms, by_arrival: time.is_some() });
        let mut fitting = triples.filter(|live| {
            let is_other = || !is_in_alphabet(ids.term(live.triple[1]));
            time.is_none_or(|time| time == live.time) && (predicate.is_some() || (letter.is_none() && is_other()))
        });
        // Of the windows that have a triple, the one that keeps it longest says when it goes.
        let longest = match predicate {
            Some(_) => fitting.max_by_key(|live| live.expires.unwrap_or(i64::MAX)),
            None => fitting.next(),
        };
        Ok(longest.map(|live| Found {
            edge,
            predicate: ids.term(live.triple[1]).clone(),
            time: live.time.get(),
            expires: live.expires,
            bindings: None,
        }))
    }

    fn find_solution(
        &mut self,
        index: usize,
        edge: Edge,
        ends: [TermId; 2],
        time: Option<Time>,
    ) -> Result<Option<Found>, Stop> {
        let (ids, defined) = (self.windows.ids(), &self.plan.edges[index]);
        let Some(node) = defined.node else { return Ok(None) };
        let mut wanted: Vec<(Var, TermId)> = defined.ends.into_iter().zip(ends).collect();
        if let (Some(var), Some(time)) = (defined.time, time) {
            let Some(id) = ids.find_value(&time.get().map_or(Value::Unbound, Value::Integer)) else { return Ok(None) };
            wanted.push((var, id));
        }
        if defined.ends[0] == defined.ends[1] && ends[0] != ends[1] {
            return Ok(None);
        }
        let Some(Traced { seen, .. }) = self.rows(node, &wanted, 1)?.pop() else { return Ok(None) };
        // The node's own columns come last, after any namesakes from a subquery.
        let own = &seen[seen.len() - self.plan.nodes[node].columns.len()..];
        let binding = |(name, var): &(String, Var)| {
            Some((name.clone(), ids.term(value_of(own, *var).filter(|&id| id != TermId::NONE)?).clone()))
        };
        let bindings = Some(defined.variables.iter().filter_map(binding).collect());
        Ok(Some(Found {
            edge,
            predicate: defined.name.clone(),
            time: time.and_then(Time::get),
            expires: None,
            bindings,
        }))
    }

    /// The edges of a path from its start, as a witness from its subject.
    fn describe(&self, path: &Path, found: Vec<Found>) -> Vec<WitnessEdge> {
        let ids = self.windows.ids();
        let mut state = State::START;
        let mut edges = Vec::new();
        for Found { edge, predicate, time, expires, bindings } in found {
            let Edge { from: subject, to: object, .. } = if edge.label.is_inverse() { edge.reversed() } else { edge };
            let before = state;
            state = path.automaton.dfa.next(state, edge.label).expect("a witness spells a word");
            edges.push(WitnessEdge {
                triple: [ids.term(subject).clone(), predicate, ids.term(object).clone()],
                inverse: edge.label.is_inverse() != path.reversed,
                states: [before.0, state.0],
                time,
                expires,
                bindings,
            });
        }
        if path.reversed {
            edges.reverse();
        }
        edges
    }
}
