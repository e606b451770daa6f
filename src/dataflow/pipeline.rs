//! Takes rounds through the stages and the strata of paths in turn, and hands the answer's changes to the output.
//!
//! Several rounds may be under way at once, so that path workers on other threads need not wait for this one.

use std::collections::VecDeque;
use std::sync::Arc;

use super::guard::Guard;
use super::operators::{Context, ExpressionErrors, Operator, SavedRow};
use super::output::{Delivery, Output};
use super::paths::{Chunk, Question, Reply, Stratum};
use super::stage::{self, Stage, Wires};
use super::{Interrupt, Resources};
use crate::expr::Environment;
use crate::path::{Halt, IndexSize};
use crate::plan::{Answer, Plan};
use crate::report::{Reporter, Stop};
use crate::term::Ids;
use crate::time::Time;
use crate::window::{Instant, Round};

/// Rounds that other workers may have ahead of them.
const ROUNDS_UNDER_WAY: usize = 6;

pub(super) struct Pipeline {
    plan: Arc<Plan>,
    /// The rounds that the last stage has not finished.
    rounds: VecDeque<Round>,
    pub is_lockstep: bool,
    stages: Vec<Stage>,
    /// For each stage, how many of `rounds` it has finished.
    finished: Vec<usize>,
    wires: Wires,
    /// One after each stage but the last.
    pub strata: Vec<Stratum>,
    /// If the last stratum's pairs are the answer, those that the output has yet to get.
    answer_chunks: Vec<Chunk>,
    /// Whether the round at hand only builds engines anew, so that its pairs are no changes.
    is_rebuilding: bool,
    /// With `WITNESSES`, what the output is to get once those have been found.
    pub unexplained: Vec<Delivery>,
    pub output: Output,
    pub guard: Guard,
    pub errors: ExpressionErrors,
}

impl Pipeline {
    pub fn new(
        plan: Arc<Plan>,
        resources: &Resources,
        mut reporter: Reporter,
        interrupt: Interrupt,
        seed: u64,
        ids: &mut Ids,
    ) -> Result<Pipeline, Stop> {
        let guard = Guard::new(interrupt, resources.budget);
        reporter.watch(guard.checker());
        let output = Output::new(plan.clone(), reporter, resources)?;
        let start = |number| Stratum::start(&plan, number, resources, guard.path_limits(), ids);
        let strata = (0..plan.strata()).map(start).collect::<Result<_, _>>()?;
        let environment = Environment::of(&plan).limited(resources.budget.memory, guard.alarm.clone());
        let (stages, wires) = stage::build(&plan, environment, seed);
        Ok(Pipeline {
            is_lockstep: plan.is_lockstep(),
            plan,
            rounds: VecDeque::new(),
            finished: vec![0; stages.len()],
            stages,
            wires,
            strata,
            answer_chunks: Vec::new(),
            is_rebuilding: false,
            unexplained: Vec::new(),
            output,
            guard,
            errors: ExpressionErrors::default(),
        })
    }

    /// Starts on `round`. It is finished on return only if no other thread has a part in it.
    pub fn push(&mut self, round: Round, ids: &mut Ids) -> Result<(), Stop> {
        self.rounds.push_back(round);
        let is_here = self.strata.iter().all(Stratum::is_here);
        self.run_until(if is_here || self.is_lockstep { 0 } else { ROUNDS_UNDER_WAY }, ids)
    }

    pub fn finish_rounds(&mut self, ids: &mut Ids) -> Result<(), Stop> {
        self.run_until(0, ids)
    }

    /// Runs a round that builds engines anew. No other may be under way.
    pub fn rebuild(&mut self, round: Round, ids: &mut Ids) -> Result<(), Stop> {
        self.is_rebuilding = true;
        self.rounds.push_back(round);
        self.run_until(0, ids)?;
        self.is_rebuilding = false;
        Ok(())
    }

    /// Asks a path's matchers. No round may be under way.
    pub fn ask(&mut self, question: Question) -> Result<Vec<Reply>, Stop> {
        let execution = self.plan.paths[question.path].execution.as_ref().expect("only a path with an engine is asked");
        self.strata[execution.stratum].ask(question, || self.guard.check(0))
    }

    pub fn operator(&mut self, node: usize) -> &mut Box<dyn Operator> {
        self.stages.iter_mut().find_map(|stage| stage.operator(node)).expect("only a scan or a path has no operator")
    }

    /// The earliest time at which an operator must be called though no input changes.
    pub fn due(&self) -> Time {
        self.stages.iter().map(Stage::due).min().unwrap_or(Time::FOREVER)
    }

    /// Works until at most `allowed` rounds are unfinished.
    fn run_until(&mut self, allowed: usize, ids: &mut Ids) -> Result<(), Stop> {
        let mut is_stuck = false;
        loop {
            let mut has_moved = self.run_stage(0, Instant::MAX, ids)?;
            for number in 0..self.strata.len() {
                has_moved |= self.step_stratum(number, is_stuck)?;
                has_moved |= self.run_stage(number + 1, self.strata[number].frontier(), ids)?;
                if let Some(halt) = self.strata[number].halt() {
                    return Err(self.explain(halt, ids));
                }
            }
            if self.rounds.len() <= allowed {
                return Ok(());
            }
            self.guard.check(ids.bytes())?;
            is_stuck = !has_moved;
        }
    }

    /// Lets a stratum's workers do a little, or `wait` for them. Returns whether any pairs came.
    fn step_stratum(&mut self, number: usize, wait: bool) -> Result<bool, Stop> {
        let is_alone = self.strata.len() == 1;
        let mut chunks = self.strata[number].step(wait, is_alone, !self.is_rebuilding)?;
        let has_moved = !chunks.is_empty();
        let is_answer = number + 1 == self.strata.len() && matches!(self.plan.answer, Answer::Pairs { .. });
        if is_answer {
            self.answer_chunks.append(&mut chunks);
        } else {
            self.stages[number + 1].chunks.extend(chunks);
        }
        Ok(has_moved)
    }

    /// Has a stage evaluate the instants before `frontier`. Returns whether there was anything to do.
    fn run_stage(&mut self, number: usize, frontier: Instant, ids: &mut Ids) -> Result<bool, Stop> {
        let is_last = number == self.strata.len();
        let mut has_moved = false;
        while self.finished[number] < number.checked_sub(1).map_or(self.rounds.len(), |before| self.finished[before]) {
            let stage = &mut self.stages[number];
            let round = &mut self.rounds[self.finished[number]];
            let instants = stage.done..frontier.min(round.end());
            if instants.is_empty() && instants.end < round.end() {
                break;
            }
            has_moved = true;
            let mut context = Context { ids, time: Time::NONE, guard: &mut self.guard, errors: &mut self.errors };
            let outcome = stage.run(round, instants.clone(), &mut self.wires, &mut context);
            let is_finished = outcome.is_ok() && stage.done == round.end();
            if is_last {
                // What came before a failure is right, and is still reported.
                let passed = (instants.start - round.first) as usize..(stage.done - round.first) as usize;
                let delivery = Delivery {
                    defined: ids.take_news(),
                    first: instants.start,
                    marks: round.marks[passed].to_vec(),
                    clock: is_finished.then_some(round.clock),
                    rows: std::mem::take(&mut self.wires.answer),
                    chunks: std::mem::take(&mut self.answer_chunks),
                    why: Vec::new(),
                };
                if self.plan.header.witnesses {
                    self.unexplained.push(delivery);
                } else {
                    self.output.deliver(delivery)?;
                }
            }
            outcome?;
            if !is_finished {
                break;
            }
            self.finished[number] += 1;
            if number == 0 {
                round.matches = Vec::new();
            }
            if is_last {
                self.retire_round(ids);
            } else {
                let updates = stage.outlets.finish_round(std::mem::take(&mut round.updates[number]), ids);
                self.strata[number].send(round.first..round.end(), updates, self.is_rebuilding);
            }
        }
        Ok(has_moved)
    }

    fn retire_round(&mut self, ids: &mut Ids) {
        self.rounds.pop_front();
        for finished in &mut self.finished {
            *finished -= 1;
        }
        if !self.is_rebuilding {
            ids.retire_round();
        }
    }

    pub fn explain(&self, halt: Halt, ids: &Ids) -> Stop {
        let budget = self.guard.path_limits().budget;
        let conflict = match halt {
            Halt::Interrupted => return self.guard.reason(),
            Halt::Memory(bytes) => return Stop(budget.memory_exceeded(bytes)),
            Halt::Steps(None) => String::new(),
            Halt::Steps(Some(conflict)) => {
                let vertex = self.plan.prefixes.shorten(ids.term(conflict.vertex));
                let (first, second) = conflict.states;
                format!(
                    ": there is a conflict at {vertex}, which a walk meets in state {} and again in state {}",
                    first.0, second.0
                )
            }
        };
        Stop(format!(
            "the search for simple paths went over its budget of {} steps{conflict}. Narrow the window, use \
             ARBITRARY PATHS, or raise the budget with --simple-budget",
            budget.simple_steps
        ))
    }

    /// What each operator that has a memory of its own remembers. No round may be under way.
    pub fn save(&mut self, ids: &Ids) -> Vec<Vec<SavedRow>> {
        self.stages
            .iter_mut()
            .flat_map(Stage::operators)
            .filter(|operator| operator.has_memory())
            .map(|operator| operator.save(ids))
            .collect()
    }

    /// Gives the operators back what [`Pipeline::save`] returned, or with an empty list has them let go of it.
    pub fn restore(&mut self, saved: Vec<Vec<SavedRow>>) {
        // If the output has failed, the next delivery says so.
        let _ = self.output.call(Box::new(|reporter| {
            reporter.begin_restoring();
            Ok(())
        }));
        let mut saved = saved.into_iter();
        for operator in self.stages.iter_mut().flat_map(Stage::operators).filter(|operator| operator.has_memory()) {
            operator.restore(saved.next().unwrap_or_default());
        }
    }

    /// The size of each path worker's indexes.
    pub fn indexes(&self) -> Vec<IndexSize> {
        let mut sums = Vec::new();
        for sizes in self.strata.iter().map(|stratum| &stratum.sizes) {
            sums.resize(sums.len().max(sizes.len()), IndexSize::default());
            for (sum, &size) in sums.iter_mut().zip(sizes) {
                *sum = *sum + size;
            }
        }
        sums
    }

    pub fn bytes(&self) -> usize {
        let indexes: usize = self.strata.iter().flat_map(|stratum| &stratum.sizes).map(|size| size.bytes()).sum();
        let stages: usize = self.stages.iter().map(Stage::bytes).sum();
        let rounds: usize = self.rounds.iter().map(Round::bytes).sum();
        indexes + stages + rounds + self.wires.bytes() + self.output.bytes()
    }
}
