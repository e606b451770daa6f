//! The nodes of a plan that can be evaluated together, an instant at a time.
//!
//! A path's engine takes whole rounds, and may run on other threads or machines. So the nodes before a path finish a
//! round before those after it begin. Stage 0 has the nodes that rest on no path, and stage `n + 1` those that rest on
//! the paths of stratum `n`. Rows for a later stage wait in a queue.

use std::ops::Range;
use std::rc::Rc;

use super::inlets::{PathInlet, ScanInlet};
use super::operators::{self, Context, Operator, Picker};
use super::outlets::Outlets;
use super::paths::Chunks;
use crate::expr::Environment;
use crate::plan::{Answer, Op, Plan};
use crate::relation::{Delta, DeltaQueue};
use crate::report::Stop;
use crate::time::Time;
use crate::window::{Instant, Round};

/// The operators' memory is measured again after this much work.
const MEASURES_EVERY: usize = 1 << 14;

/// What the stages share.
pub(super) struct Wires {
    /// By node: its changes in the instant at hand.
    deltas: Vec<Delta>,
    queues: Vec<Queue>,
    /// The answer's changes, with the columns that the reporter expects.
    pub answer: DeltaQueue,
    environment: Rc<Environment>,
}

/// Takes a node's deltas from its own stage to one that reads them.
struct Queue {
    node: usize,
    deltas: DeltaQueue,
}

impl Wires {
    pub fn bytes(&self) -> usize {
        let queued: usize = self.queues.iter().map(|queue| queue.deltas.bytes()).sum();
        queued + self.answer.bytes() + self.environment.bytes() + self.deltas.iter().map(Delta::bytes).sum::<usize>()
    }
}

struct Step {
    node: usize,
    inputs: Vec<usize>,
    operator: Box<dyn Operator>,
    /// What the operator last said of when it is due.
    due: Time,
}

struct AnswerOutlet {
    node: usize,
    picker: Picker,
    rows: Delta,
}

pub(super) struct Stage {
    number: usize,
    /// By scan.
    scans: Vec<Vec<ScanInlet>>,
    /// By path.
    paths: Vec<Option<PathInlet>>,
    /// The nodes of both those.
    inlet_nodes: Vec<usize>,
    /// The pairs of the stratum before.
    pub chunks: Chunks,
    steps: Vec<Step>,
    /// Indexes into the queues: those that it reads, and those that it writes.
    incoming: Vec<usize>,
    outgoing: Vec<usize>,
    pub outlets: Outlets,
    answer: Option<AnswerOutlet>,
    /// Every node whose delta it fills.
    filled: Vec<usize>,
    /// Every instant before this one has been evaluated.
    pub done: Instant,
}

/// The stages of `plan`, of which there is one more than it has strata.
pub(super) fn build(plan: &Plan, environment: Environment, seed: u64) -> (Vec<Stage>, Wires) {
    let environment = Rc::new(environment);
    let stage_of = plan.stages();
    let mut stages: Vec<Stage> = (0..=plan.strata()).map(|number| Stage::new(plan, number)).collect();
    // Pairs that are the answer pass through no node.
    let evaluated = if let Answer::Pairs { node, .. } = plan.answer { node } else { plan.nodes.len() };
    for (index, node) in plan.nodes.iter().enumerate().take(evaluated) {
        let stage = &mut stages[stage_of[index]];
        stage.filled.push(index);
        match &node.op {
            Op::Scan { scan, cells } => stage.scans[*scan].push(ScanInlet::new(index, cells, &node.columns)),
            Op::Path { path, .. } => {
                stage.paths[*path] = Some(PathInlet::new(index, &plan.paths[*path], &node.columns))
            }
            _ => {}
        }
        match operators::build(plan, index, &environment, seed) {
            Some(operator) => {
                stage.steps.push(Step { node: index, inputs: node.op.inputs(), due: operator.due(), operator })
            }
            None => stage.inlet_nodes.push(index),
        }
    }
    if let Answer::Rows(node) = plan.answer {
        let columns = plan.reported_columns();
        let picker = Picker::new(&plan.nodes[node].columns, &columns);
        stages[stage_of[node]].answer = Some(AnswerOutlet { node, picker, rows: Delta::new(columns.len()) });
    }

    let mut queues: Vec<Queue> = Vec::new();
    for to_stage in 0..stages.len() {
        let stage = &stages[to_stage];
        let inputs = stage.steps.iter().flat_map(|step| step.inputs.iter().copied()).chain(stage.outlets.nodes());
        let earlier: std::collections::BTreeSet<usize> = inputs.filter(|&node| stage_of[node] < to_stage).collect();
        for node in earlier {
            stages[stage_of[node]].outgoing.push(queues.len());
            stages[to_stage].incoming.push(queues.len());
            stages[to_stage].filled.push(node);
            queues.push(Queue { node, deltas: DeltaQueue::default() });
        }
    }
    let deltas = plan.nodes.iter().map(|node| Delta::new(node.columns.len())).collect();
    (stages, Wires { deltas, queues, answer: DeltaQueue::default(), environment })
}

impl Stage {
    fn new(plan: &Plan, number: usize) -> Stage {
        Stage {
            number,
            scans: plan.scans.iter().map(|_| Vec::new()).collect(),
            paths: plan.paths.iter().map(|_| None).collect(),
            inlet_nodes: Vec::new(),
            chunks: Chunks::default(),
            steps: Vec::new(),
            incoming: Vec::new(),
            outgoing: Vec::new(),
            outlets: Outlets::new(plan, number),
            answer: None,
            filled: Vec::new(),
            done: 0,
        }
    }

    /// Evaluates some instants of `round`, from the first that is not done.
    pub fn run(
        &mut self,
        round: &Round,
        instants: Range<Instant>,
        wires: &mut Wires,
        context: &mut Context<'_>,
    ) -> Result<(), Stop> {
        if self.filled.is_empty() {
            self.done = instants.end;
            return Ok(());
        }
        // Only the first stage has scans, and it takes each round whole.
        let mut matches = if self.number == 0 { &round.matches[..] } else { &[] };
        let mut meter = Meter { bytes: self.bytes() + wires.bytes(), work: context.guard.work };
        for instant in instants {
            let offset = (instant - round.first) as usize;
            if round.marks[offset].cause.is_some() {
                context.time = round.marks[offset].time;
                while let Some((matched, rest)) =
                    matches.split_first().filter(|(matched, _)| matched.offset as usize == offset)
                {
                    for inlet in &self.scans[matched.scan] {
                        inlet.push(matched, context.ids, &mut wires.deltas[inlet.node]);
                    }
                    matches = rest;
                }
                self.fill(instant, wires)?;
                self.evaluate(wires, context, &mut meter)?;
                let updates = round.updates.get(self.number).map_or(&[][..], Vec::as_slice);
                self.outlets.step(offset as u32, updates, &wires.deltas, context.ids);
                self.pass_on(instant, wires);
            }
            self.done = instant + 1;
        }
        Ok(())
    }

    /// Fills the deltas that come from paths and from earlier stages.
    #[inline]
    fn fill(&mut self, instant: Instant, wires: &mut Wires) -> Result<(), Stop> {
        self.chunks.take(instant, |run, pairs| {
            let inlet = self.paths[run.path as usize].as_mut().expect("a path's pairs come to the stage after it");
            inlet.push(run, pairs, &mut wires.deltas[inlet.node]);
            Ok(())
        })?;
        for &node in &self.inlet_nodes {
            wires.deltas[node].cancel_opposites();
        }
        for &queue in &self.incoming {
            let Queue { node, deltas } = &mut wires.queues[queue];
            deltas.pop(instant, &mut wires.deltas[*node]);
        }
        Ok(())
    }

    #[inline]
    fn evaluate(&mut self, wires: &mut Wires, context: &mut Context<'_>, meter: &mut Meter) -> Result<(), Stop> {
        for at in 0..self.steps.len() {
            let step = &mut self.steps[at];
            if step.due > context.time && step.inputs.iter().all(|&input| wires.deltas[input].is_empty()) {
                continue;
            }
            let (inputs, own) = wires.deltas.split_at_mut(step.node);
            step.operator.step(inputs, &mut own[0], context)?;
            context.guard.check_alarm()?;
            own[0].cancel_opposites();
            step.due = step.operator.due();
            if context.guard.work > meter.work + MEASURES_EVERY {
                let bytes = self.bytes() + wires.bytes();
                context.guard.growth = (context.guard.growth + bytes).saturating_sub(meter.bytes);
                *meter = Meter { bytes, work: context.guard.work };
                context.guard.check(context.ids.bytes())?;
            }
        }
        Ok(())
    }

    /// Queues what later stages and the reporter need, and clears the deltas.
    #[inline]
    fn pass_on(&mut self, instant: Instant, wires: &mut Wires) {
        for &queue in &self.outgoing {
            let Queue { node, deltas } = &mut wires.queues[queue];
            if !wires.deltas[*node].is_empty() {
                deltas.push(instant, &wires.deltas[*node]);
            }
        }
        if let Some(AnswerOutlet { node, picker, rows }) = &mut self.answer
            && !wires.deltas[*node].is_empty()
        {
            for (row, diff) in wires.deltas[*node].iter() {
                rows.push(picker.cells(row), diff);
            }
            rows.cancel_opposites();
            wires.answer.push(instant, rows);
            rows.clear();
        }
        for &node in &self.filled {
            wires.deltas[node].clear();
        }
    }

    /// The operator of the node at `index`, if that is in this stage.
    pub fn operator(&mut self, index: usize) -> Option<&mut Box<dyn Operator>> {
        let at = self.steps.binary_search_by_key(&index, |step| step.node).ok()?;
        Some(&mut self.steps[at].operator)
    }

    /// The earliest time at which an operator must be called though no input changes.
    pub fn due(&self) -> Time {
        self.steps.iter().map(|step| step.due).min().unwrap_or(Time::FOREVER)
    }

    pub fn operators(&mut self) -> impl Iterator<Item = &mut Box<dyn Operator>> {
        self.steps.iter_mut().map(|step| &mut step.operator)
    }

    pub fn bytes(&self) -> usize {
        let operators: usize = self.steps.iter().map(|step| step.operator.bytes()).sum();
        let inlets: usize = self.paths.iter().flatten().map(PathInlet::bytes).sum();
        operators + inlets + self.outlets.bytes() + self.chunks.bytes()
    }
}

/// The bytes of a stage and the wires when they were last measured, and the guard's count of work then.
struct Meter {
    bytes: usize,
    work: usize,
}
