//! An engine that runs in one direction, from roots that may come and go.
//!
//! Engines know only fixed roots. Where roots change, the engine gets a DFA whose first steps have labels of their own,
//! and hears of an edge as a first step only while it leaves a root. Where all roots share one bit, each first step is
//! made to leave the shared root instead.

use hashbrown::HashMap;

use super::cycles::Cycles;
use super::first_steps::FirstSteps;
use super::selection::Wanted;
use super::sets::Sets;
use super::simple::{SimpleTrees, Witnesses};
use super::tree::Trees;
use super::{
    Edge, End, Goal, Halt, IndexSize, Limits, Method, Output, PathEngine, PathSpec, Program, Shard, Start, count,
};
use crate::automaton::{Label, State};
use crate::limits::table_bytes;
use crate::term::TermId;
use crate::time::Time;

pub(super) struct Directed {
    pub engine: Box<dyn PathEngine>,
    gate: Option<Gate>,
    /// Edges that wait for [`Directed::finish_removals`], as the engine knows them.
    gone: Vec<Edge>,
}

/// Decides which first steps the engine hears of.
struct Gate {
    shard: Shard,
    /// By label: what an edge can be.
    uses: Vec<Uses>,
    /// `None` if every vertex is a root for good.
    first_steps: Option<FirstSteps>,
    shared_root: Option<TermId>,
    /// For each edge from the shared root, the number of first steps that it stands for.
    shared_steps: HashMap<Edge, u32>,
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
                first_steps: (spec.start == Start::Supplied).then(FirstSteps::default),
                shared_root: spec.shared_root,
                shared_steps: HashMap::new(),
            });
            dfa = dfa.with_own_first_labels();
        }
        let engine: Box<dyn PathEngine> = match program.method.clone() {
            Method::Sets => Box::new(Sets::new(dfa, goal, false)),
            Method::RootAvoidingSets => Box::new(Sets::new(dfa, goal, true)),
            Method::Witnesses(containment) => Box::new(Witnesses::new(dfa, goal, containment, limits)),
            Method::Tree => Box::new(Trees::new(dfa, goal)),
            Method::SimpleTree(containment) => Box::new(SimpleTrees::new(dfa, goal, containment, limits)),
            Method::Cycles => Box::new(Cycles::new(dfa, goal)),
        };
        Some(Directed { engine, gate, gone: Vec::new() })
    }

    #[inline]
    pub fn insert(&mut self, edge: Edge, until: Time, roots: &Wanted, out: &mut Output) -> Result<(), Halt> {
        let Some(gate) = &mut self.gate else { return self.engine.insert(edge, until, out) };
        let uses = gate.uses[edge.label.0 as usize];
        if uses.later_step {
            self.engine.insert(edge, until, out)?;
        }
        if uses.first_step && gate.shard.owns(edge.from) {
            if let Some(first_steps) = &mut gate.first_steps {
                first_steps.insert(edge);
            }
            if roots.contains(edge.from)
                && let Some(first) = gate.pass(edge, true)
            {
                self.engine.insert(first, Time::FOREVER, out)?;
            }
        }
        Ok(())
    }

    pub fn refresh(&mut self, edge: Edge, until: Time) {
        if self.gate.as_ref().is_none_or(|gate| gate.uses[edge.label.0 as usize].later_step) {
            self.engine.refresh(edge, until);
        }
    }

    /// Queues `edge` for [`Directed::finish_removals`], which must come before any insertion.
    #[inline]
    pub fn remove(&mut self, edge: Edge, roots: &Wanted) {
        let Some(gate) = &mut self.gate else { return self.gone.push(edge) };
        let uses = gate.uses[edge.label.0 as usize];
        if uses.later_step {
            self.gone.push(edge);
        }
        if uses.first_step && gate.shard.owns(edge.from) {
            if let Some(first_steps) = &mut gate.first_steps {
                first_steps.remove(edge);
            }
            if roots.contains(edge.from) {
                self.gone.extend(gate.pass(edge, false));
            }
        }
    }

    /// Makes `vertex` a root, or queues its removal as one.
    pub fn change_root(&mut self, vertex: TermId, added: bool, out: &mut Output) -> Result<(), Halt> {
        let gate = self.gate.as_mut().expect("roots change only behind a gate");
        for edge in gate.first_steps.as_ref().map_or(Vec::new(), |first_steps| first_steps.of(vertex)) {
            match gate.pass(edge, added) {
                Some(first) if added => self.engine.insert(first, Time::FOREVER, out)?,
                Some(first) => self.gone.push(first),
                None => {}
            }
        }
        Ok(())
    }

    /// The vertices that have a first step.
    pub fn possible_roots(&self) -> Vec<TermId> {
        self.gate.as_ref().and_then(|gate| gate.first_steps.as_ref()).map_or(Vec::new(), FirstSteps::vertices)
    }

    pub fn finish_removals(&mut self, out: &mut Output) -> Result<(), Halt> {
        if !self.gone.is_empty() {
            self.engine.remove(&self.gone, out)?;
            self.gone.clear();
        }
        Ok(())
    }

    pub fn size(&self) -> IndexSize {
        let by_root = self.gate.as_ref().map_or(0, |gate| {
            gate.first_steps.as_ref().map_or(0, FirstSteps::bytes)
                + table_bytes::<(Edge, u32)>(gate.shared_steps.capacity())
        });
        self.engine.size() + IndexSize { graph: 0, by_root }
    }
}

impl Gate {
    /// The edge that the engine gains or loses with a root's first step, unless another step keeps it as it is.
    #[inline]
    fn pass(&mut self, edge: Edge, added: bool) -> Option<Edge> {
        let first = Edge { label: Label(edge.label.0 + self.uses.len() as u32), ..edge };
        let Some(from) = self.shared_root else { return Some(first) };
        let shared = Edge { from, ..first };
        count(&mut self.shared_steps, shared, added).then_some(shared)
    }
}
