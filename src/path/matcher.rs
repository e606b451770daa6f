//! One path pattern over one graph: an engine, plus the empty path and edges that repeat.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::sets::Sets;
use super::simple::{SimpleTrees, Witnesses};
use super::tree::Trees;
use super::{Edge, End, Goal, Halt, Method, Output, PathEngine, PathSpec, Shard, Start};
use crate::limits::{Budget, table_bytes};
use crate::term::TermId;
use crate::time::Time;

pub(crate) struct Matcher {
    /// `None` if only the empty path can match.
    engine: Option<Box<dyn PathEngine>>,
    goal: Goal,
    /// A constant start that the empty path matches.
    constant: Option<TermId>,
    /// For the empty path from a variable: in how many triples each root is a subject or an object.
    vertices: HashMap<TermId, u32>,
    /// All predicates outside the alphabet share one label, so their edges can repeat.
    other_edges: HashMap<Edge, u32>,
    gone: Vec<Edge>,
}

impl Matcher {
    /// Writes the pairs that hold in an empty graph.
    pub fn new(spec: &PathSpec, shard: Shard, budget: Budget, out: &mut Output) -> Matcher {
        let dfa = spec.dfa.clone();
        let roots = match &spec.start {
            Start::Any => None,
            Start::Constant(root) => Some([*root].into()),
            Start::Among(roots) => Some(roots.iter().copied().collect()),
        };
        let goal = Goal { roots, shard, end: spec.end, cycles: !spec.simple && !dfa.is_nullable() };
        let constant = match spec.start {
            Start::Constant(root) if dfa.is_nullable() && goal.has_root(root) && goal.ends_at([root; 2]) => Some(root),
            _ => None,
        };
        out.pairs.extend(constant.map(|root| [root; 2]));
        let engine = (goal.cycles || spec.end != End::AtStart).then(|| -> Box<dyn PathEngine> {
            let goal = goal.clone();
            match spec.method.clone() {
                Method::Sets => Box::new(Sets::new(dfa, goal, false)),
                Method::RootAvoidingSets => Box::new(Sets::new(dfa, goal, true)),
                Method::Witnesses(containment) => Box::new(Witnesses::new(dfa, goal, containment, budget)),
                Method::Tree => Box::new(Trees::new(dfa, goal)),
                Method::SimpleTree(containment) => Box::new(SimpleTrees::new(dfa, goal, containment, budget)),
            }
        });
        Matcher { engine, goal, constant, vertices: HashMap::new(), other_edges: HashMap::new(), gone: Vec::new() }
    }

    /// Counts `vertex` in or out of the graph, for the empty path from a variable.
    pub fn count_vertex(&mut self, vertex: TermId, present: bool, out: &mut Output) {
        if self.goal.has_root(vertex) && self.goal.ends_at([vertex; 2]) && count(&mut self.vertices, vertex, present) {
            out.pairs.push([vertex; 2]);
        }
    }

    pub fn insert(&mut self, edge: Edge, until: Time, out: &mut Output) -> Result<(), Halt> {
        let Some(engine) = &mut self.engine else { return Ok(()) };
        if edge.label.predicate().is_some() || count(&mut self.other_edges, edge, true) {
            return engine.insert(edge, until, out);
        }
        engine.refresh(edge, until);
        Ok(())
    }

    pub fn refresh(&mut self, edge: Edge, until: Time) {
        self.engine.iter_mut().for_each(|engine| engine.refresh(edge, until));
    }

    /// Queues `edge` for [`Matcher::finish_removals`], which must come before any insertion.
    pub fn remove(&mut self, edge: Edge) {
        if self.engine.is_some() && (edge.label.predicate().is_some() || count(&mut self.other_edges, edge, false)) {
            self.gone.push(edge);
        }
    }

    pub fn finish_removals(&mut self, out: &mut Output) -> Result<(), Halt> {
        if let Some(engine) = self.engine.as_mut().filter(|_| !self.gone.is_empty()) {
            engine.remove(&self.gone, out)?;
            self.gone.clear();
        }
        Ok(())
    }

    pub fn pairs(&self, out: &mut Output) {
        out.pairs.extend(self.constant.iter().chain(self.vertices.keys()).map(|&vertex| [vertex; 2]));
        self.engine.iter().for_each(|engine| engine.pairs(out));
    }

    pub fn bytes(&self) -> usize {
        self.engine.as_ref().map_or(0, |engine| engine.bytes())
            + table_bytes::<(TermId, u32)>(self.vertices.capacity())
            + table_bytes::<(Edge, u32)>(self.other_edges.capacity())
    }
}

/// Counts `key` up or down. Returns whether it appeared or vanished.
fn count<K: std::hash::Hash + Eq>(counts: &mut HashMap<K, u32>, key: K, up: bool) -> bool {
    match counts.entry(key) {
        Entry::Vacant(entry) => {
            entry.insert(1);
            true
        }
        Entry::Occupied(entry) if !up && *entry.get() == 1 => {
            entry.remove();
            true
        }
        Entry::Occupied(mut entry) => {
            *entry.get_mut() = if up { entry.get() + 1 } else { entry.get() - 1 };
            false
        }
    }
}
