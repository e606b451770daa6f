//! One path pattern over one graph: an engine, plus the empty path and edges that repeat.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::id_map::IdMap;
use super::sets::Sets;
use super::simple::{SimpleTrees, Witnesses};
use super::tree::Trees;
use super::{Edge, End, Goal, Halt, IndexSize, Method, Output, PathEngine, PathSpec, Shard, Start};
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
    vertices: IdMap,
    /// All predicates outside the alphabet share one label, so their edges can repeat.
    other_edges: HashMap<Edge, u32>,
    gone: Vec<Edge>,
    /// No simple path has a loop, so the engine needn't hear of any.
    skips_loops: bool,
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
        Matcher {
            engine,
            goal,
            constant,
            vertices: IdMap::default(),
            other_edges: HashMap::new(),
            gone: Vec::new(),
            skips_loops: spec.simple,
        }
    }

    /// Counts `vertex` in or out of the graph, for the empty path from a variable.
    #[inline]
    pub fn count_vertex(&mut self, vertex: TermId, present: bool, out: &mut Output) {
        if self.goal.has_root(vertex) && self.goal.ends_at([vertex; 2]) {
            let count = self.vertices.get_mut(vertex);
            *count = if present { *count + 1 } else { *count - 1 };
            if *count == u32::from(present) {
                out.pairs.push([vertex; 2]);
            }
        }
    }

    /// Whether the engine hears of `edge`. Insertion and removal must agree on it.
    #[inline]
    fn wants(&self, edge: Edge) -> bool {
        self.engine.is_some() && (!self.skips_loops || edge.from != edge.to)
    }

    pub fn insert(&mut self, edge: Edge, until: Time, out: &mut Output) -> Result<(), Halt> {
        let is_wanted = self.wants(edge);
        let Some(engine) = self.engine.as_mut().filter(|_| is_wanted) else { return Ok(()) };
        if edge.label.predicate().is_some() || count(&mut self.other_edges, edge, true) {
            return engine.insert(edge, until, out);
        }
        engine.refresh(edge, until);
        Ok(())
    }

    pub fn warm(&mut self, edges: &[Edge]) {
        self.engine.iter_mut().for_each(|engine| engine.warm(edges));
    }

    pub fn refresh(&mut self, edge: Edge, until: Time) {
        self.engine.iter_mut().for_each(|engine| engine.refresh(edge, until));
    }

    /// Queues `edge` for [`Matcher::finish_removals`], which must come before any insertion.
    pub fn remove(&mut self, edge: Edge) {
        if self.wants(edge) && (edge.label.predicate().is_some() || count(&mut self.other_edges, edge, false)) {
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

    /// Writes every current pair, or stops once `out` has `enough`.
    pub fn pairs(&self, enough: usize, out: &mut Output) {
        out.pairs.extend(self.constant.into_iter().chain(self.vertices.ids()).take(enough).map(|vertex| [vertex; 2]));
        self.engine.iter().for_each(|engine| engine.pairs(enough, out));
    }

    pub fn size(&self) -> IndexSize {
        let graph = self.vertices.bytes() + table_bytes::<(Edge, u32)>(self.other_edges.capacity());
        self.engine.as_ref().map(|engine| engine.size()).unwrap_or_default() + IndexSize { graph, by_root: 0 }
    }
}

/// Counts `edge` up or down. Returns whether it appeared or vanished.
fn count(counts: &mut HashMap<Edge, u32>, edge: Edge, up: bool) -> bool {
    match counts.entry(edge) {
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
