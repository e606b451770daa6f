//! An engine that runs in one direction, from roots that may come and go.
//!
//! Engines know only fixed roots. Where roots change, the engine gets a DFA whose first steps have labels of their own,
//! and hears of an edge as a first step only while it leaves a root. Where all roots share one bit, each first step is
//! made to leave the shared root instead.

use hashbrown::HashMap;

use super::adjacency::{Adjacency, Step};
use super::cycles::Cycles;
use super::ordered::{Ordered, OrderedSimple};
use super::rings::{Rings, WithRings};
use super::selection::Wanted;
use super::sets::Sets;
use super::simple::{SimpleTrees, Witnesses};
use super::small_set::SmallSet;
use super::tree::Trees;
use super::{Edge, End, Goal, Halt, IndexSize, Limits, Method, Output, PathEngine, PathSpec, Program, Shard, Start};
use crate::automaton::{Dfa, Label, State};
use crate::limits::table_bytes;
use crate::term::TermId;
use crate::time::Time;

pub(super) struct Directed {
    pub engine: Box<dyn PathEngine>,
    gate: Option<Gate>,
    /// Edges that wait for [`Directed::finish_removals`], as the engine knows them.
    gone: Gone,
}

#[derive(Default)]
struct Gone {
    edges: Vec<Edge>,
    times: Vec<Time>,
}

impl Gone {
    #[inline]
    fn push(&mut self, edge: Edge, time: Time) {
        self.edges.push(edge);
        self.times.push(time);
    }
}

/// Decides which first steps the engine hears of.
struct Gate {
    shard: Shard,
    /// By label: what an edge can be.
    uses: Vec<Uses>,
    is_ordered: bool,
    /// The edges that a path could begin with. `None` if every vertex is a root for good.
    first_steps: Option<Adjacency>,
    shared_root: Option<TermId>,
    /// For each edge from the shared root, the roots whose first steps it stands for.
    shared_steps: HashMap<(Edge, Time), SmallSet<TermId>>,
}

#[derive(Clone, Copy)]
struct Uses {
    first_step: bool,
    later_step: bool,
}

impl Directed {
    /// `None` if this shard has nothing to do but for the empty path.
    pub fn new(spec: &PathSpec, program: &Program, mut goal: Goal, limits: &Limits) -> Option<Directed> {
        let is_idle = match spec.start {
            Start::Constant(root) => !goal.has_root(root),
            _ => !spec.has_many_roots() && goal.shard.index != 0,
        };
        if is_idle || (goal.end == End::AtStart && !goal.cycles) {
            return None;
        }
        if !spec.has_many_roots() {
            goal.shard = Shard::WHOLE;
        }
        let mut dfa = program.dfa.clone();
        let mut gate = None;
        if spec.start == Start::Supplied || spec.shared_root.is_some() {
            let uses = |label| Uses {
                first_step: dfa.next(State::START, label).is_some(),
                later_step: dfa.moves(label).iter().any(|&(from, _)| from != State::START),
            };
            gate = Some(Gate {
                shard: goal.shard,
                uses: (0..dfa.label_count() as u32).map(Label).map(uses).collect(),
                is_ordered: spec.order.is_some(),
                first_steps: (spec.start == Start::Supplied).then(Adjacency::default),
                shared_root: spec.shared_root,
                shared_steps: HashMap::new(),
            });
            dfa = dfa.with_own_first_labels();
        }
        Some(Directed { engine: engine(&program.method, spec, dfa, goal, limits), gate, gone: Gone::default() })
    }

    #[inline]
    pub fn insert(&mut self, edge: Edge, time: Time, roots: &Wanted, out: &mut Output) -> Result<(), Halt> {
        let Some(gate) = &mut self.gate else { return self.engine.insert(edge, time, out) };
        if gate.uses[edge.label.0 as usize].later_step {
            self.engine.insert(edge, time, out)?;
        }
        match gate.change_edge(edge, time, true, roots) {
            Some((first, time)) => self.engine.insert(first, time, out),
            None => Ok(()),
        }
    }

    pub fn refresh(&mut self, edge: Edge, until: Time) {
        if self.gate.as_ref().is_none_or(|gate| gate.uses[edge.label.0 as usize].later_step) {
            self.engine.refresh(edge, until);
        }
    }

    /// Queues `edge` for [`Directed::finish_removals`], which must come before any insertion.
    #[inline]
    pub fn remove(&mut self, edge: Edge, time: Time, roots: &Wanted) {
        let Some(gate) = &mut self.gate else { return self.gone.push(edge, time) };
        if gate.uses[edge.label.0 as usize].later_step {
            self.gone.push(edge, time);
        }
        if let Some((first, time)) = gate.change_edge(edge, time, false, roots) {
            self.gone.push(first, time);
        }
    }

    /// Makes `vertex` a root, or queues its removal as one.
    pub fn change_root(&mut self, vertex: TermId, added: bool, out: &mut Output) -> Result<(), Halt> {
        let gate = self.gate.as_mut().expect("roots change only behind a gate");
        let steps: Vec<Step> = gate.first_steps.iter().flat_map(|first_steps| first_steps.of(vertex).iter()).collect();
        for step in steps {
            match gate.pass(vertex, step, added) {
                Some((first, time)) if added => self.engine.insert(first, time, out)?,
                Some((first, time)) => self.gone.push(first, time),
                None => {}
            }
        }
        Ok(())
    }

    /// The vertices that have a first step.
    pub fn possible_roots(&self) -> Vec<TermId> {
        self.gate.iter().flat_map(|gate| &gate.first_steps).flat_map(Adjacency::vertices).collect()
    }

    /// The edge of the graph behind one that the engine has, if it has it at `time`.
    pub fn original(&self, edge: Edge, time: Time) -> Option<Edge> {
        let Some(gate) = &self.gate else { return Some(edge) };
        let Some(label) = edge.label.0.checked_sub(gate.uses.len() as u32).map(Label) else { return Some(edge) };
        let from = match gate.shared_root {
            Some(_) => gate.shared_steps.get(&(edge, gate.engine_time(time)))?.first()?,
            None => edge.from,
        };
        Some(Edge { from, label, to: edge.to })
    }

    pub fn finish_removals(&mut self, out: &mut Output) -> Result<(), Halt> {
        if !self.gone.edges.is_empty() {
            self.engine.remove(&self.gone.edges, &self.gone.times, out)?;
            self.gone.edges.clear();
            self.gone.times.clear();
        }
        Ok(())
    }

    pub fn size(&self) -> IndexSize {
        let by_root = self.gate.as_ref().map_or(0, |gate| {
            let shared = table_bytes::<(Edge, Time, SmallSet<TermId>)>(gate.shared_steps.capacity())
                + 32 * gate.shared_steps.len();
            gate.first_steps.as_ref().map_or(0, Adjacency::bytes) + shared
        });
        self.engine.size() + IndexSize { graph: 0, by_root }
    }
}

fn engine(method: &Method, spec: &PathSpec, dfa: Dfa, goal: Goal, limits: &Limits) -> Box<dyn PathEngine> {
    let order = || spec.order.expect("an ordered engine has an order");
    let rules = spec.rules(&dfa);
    match method.clone() {
        Method::Sets => Box::new(Sets::new(dfa, goal, false)),
        Method::RootAvoidingSets => Box::new(Sets::new(dfa, goal, true)),
        Method::Witnesses(containment) => Box::new(Witnesses::new(dfa, goal, containment, limits)),
        Method::Tree => Box::new(Trees::new(dfa, goal)),
        Method::SimpleTree(containment) => Box::new(SimpleTrees::new(dfa, goal, containment, limits)),
        Method::Cycles => Box::new(Cycles::new(dfa, goal)),
        Method::Rings => Box::new(Rings::new(dfa, goal, rules, limits)),
        Method::Ordered => Box::new(Ordered::new(dfa, goal, order())),
        Method::OrderedSimple => Box::new(OrderedSimple::new(dfa, goal, order(), rules, limits)),
        Method::WithRings(open) => Box::new(WithRings {
            open: engine(&open, spec, dfa.clone(), Goal { cycles: false, ..goal.clone() }, limits),
            rings: Rings::new(dfa, goal, rules, limits),
        }),
    }
}

impl Gate {
    /// Without an order, a first step is taken to last for ever, since its root may go at any time.
    #[inline]
    fn engine_time(&self, time: Time) -> Time {
        if self.is_ordered { time } else { Time::FOREVER }
    }

    /// Takes note of an edge that comes or goes. Returns the first step that the engine gains or loses with it.
    #[inline]
    fn change_edge(&mut self, edge: Edge, time: Time, added: bool, roots: &Wanted) -> Option<(Edge, Time)> {
        if !self.uses[edge.label.0 as usize].first_step || !self.shard.owns(edge.from) {
            return None;
        }
        let step = Step { time: self.engine_time(time), label: edge.label, other: edge.to };
        match &mut self.first_steps {
            Some(first_steps) if added => first_steps.insert(edge.from, step),
            Some(first_steps) => first_steps.remove(edge.from, step),
            None => {}
        }
        if roots.contains(edge.from) { self.pass(edge.from, step, added) } else { None }
    }

    /// The edge that the engine gains or loses with a root's first step, unless another root's keeps it as it is.
    #[inline]
    fn pass(&mut self, root: TermId, step: Step, added: bool) -> Option<(Edge, Time)> {
        let label = Label(step.label.0 + self.uses.len() as u32);
        let first = (Edge { from: self.shared_root.unwrap_or(root), label, to: step.other }, step.time);
        if self.shared_root.is_none() {
            return Some(first);
        }
        let roots = self.shared_steps.entry(first).or_default();
        if added {
            let is_new = roots.is_empty();
            roots.insert(root);
            return is_new.then_some(first);
        }
        roots.remove(root);
        if roots.is_empty() { self.shared_steps.remove(&first).map(|_| first) } else { None }
    }
}
