//! How an engine hands its pairs over, and how it is kept from running away.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Pair;
use crate::automaton::State;
use crate::limits::Budget;
use crate::term::TermId;

/// An engine asks whether it should stop once in this many checks, or in this many steps of a search.
const ASKS_EVERY: u32 = 1 << 14;

#[derive(Clone)]
pub(crate) struct Limits {
    pub budget: Budget,
    /// Given the bytes that the engine has in hand besides its index, says whether the query is to stop.
    pub is_interrupted: Arc<dyn Fn(usize) -> bool + Send + Sync>,
}

impl Limits {
    pub fn uninterrupted(budget: Budget) -> Limits {
        Limits { budget, is_interrupted: Arc::new(|_| false) }
    }
}

/// Why an engine gave up. Its state is then unusable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Halt {
    /// It needs at least this many bytes.
    Memory(usize),
    /// The search for simple paths ran out of steps. The last conflict it met is given.
    Steps(Option<Conflict>),
    Interrupted,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Conflict {
    pub vertex: TermId,
    pub states: (State, State),
}

/// Where an engine writes the pairs that a change added or removed.
pub(crate) struct Output {
    pub pairs: Vec<Pair>,
    /// How many more pairs were found, but dropped as unwanted. They still tell how much work was done.
    pub dropped: usize,
    limits: Limits,
    bytes_per_pair: usize,
    most_pairs: usize,
    checks_left: u32,
}

impl Output {
    /// `bytes_per_pair` is the memory that each pair will come to take.
    pub fn new(limits: &Limits, bytes_per_pair: usize) -> Output {
        Output {
            pairs: Vec::new(),
            dropped: 0,
            limits: limits.clone(),
            bytes_per_pair,
            most_pairs: limits.budget.memory.0 / bytes_per_pair,
            checks_left: ASKS_EVERY,
        }
    }

    pub fn unlimited() -> Output {
        Output::new(&Limits::uninterrupted(Budget::default()), size_of::<Pair>())
    }

    /// One edge can add more pairs than memory holds, or take very long, so engines call this as they go.
    #[inline(always)]
    pub fn check(&mut self) -> Result<(), Halt> {
        self.checks_left -= 1;
        if self.pairs.len() > self.most_pairs || self.checks_left == 0 { self.check_fully() } else { Ok(()) }
    }

    #[cold]
    pub fn check_fully(&mut self) -> Result<(), Halt> {
        self.checks_left = ASKS_EVERY;
        let bytes = self.pairs.len() * self.bytes_per_pair;
        if self.pairs.len() > self.most_pairs {
            Err(Halt::Memory(bytes))
        } else if (self.limits.is_interrupted)(bytes) {
            Err(Halt::Interrupted)
        } else {
            Ok(())
        }
    }
}

/// The steps left for the current search, and the conflict to blame when they run out.
pub(super) struct Steps {
    pub allowed: u64,
    pub conflict: Option<Conflict>,
    left: u64,
    /// The steps since it last asked whether to stop.
    unasked: u64,
    limits: Limits,
}

impl Steps {
    pub fn new(limits: &Limits) -> Steps {
        let allowed = limits.budget.simple_steps;
        Steps { allowed, conflict: None, left: allowed, unasked: 0, limits: limits.clone() }
    }

    pub fn renew(&mut self) {
        self.left = self.allowed;
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Result<(), Halt> {
        self.left = self.left.checked_sub(steps as u64).ok_or(Halt::Steps(self.conflict))?;
        self.pass(steps)
    }

    /// Takes note of steps that don't count against the budget.
    #[inline]
    pub fn pass(&mut self, steps: usize) -> Result<(), Halt> {
        self.unasked += steps as u64;
        if self.unasked > u64::from(ASKS_EVERY) {
            self.unasked = 0;
            if (self.limits.is_interrupted)(0) {
                return Err(Halt::Interrupted);
            }
        }
        Ok(())
    }
}
