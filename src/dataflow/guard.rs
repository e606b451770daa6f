//! Stops a query that has been told to stop, or that has outgrown its memory budget, whatever it is doing.
//!
//! The query's memory is measured between rounds. In between, whoever is at work checks now and then, and adds what it
//! has made since.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::Interrupt;
use crate::limits::{Budget, courtesy};
use crate::path::Limits;
use crate::report::Stop;

/// A check is due after this much work, in units of about a row.
const CHECKS_EVERY: usize = 1 << 12;

/// The part that path workers share.
struct Shared {
    interrupt: Interrupt,
    budget: Budget,
    /// The query's bytes when they were last measured.
    measured: AtomicUsize,
    /// Why a path worker was told to stop.
    reason: OnceLock<Stop>,
}

impl Shared {
    fn check(&self, more_bytes: usize) -> Result<(), Stop> {
        let bytes = self.measured.load(Ordering::Relaxed).saturating_add(more_bytes);
        if bytes > self.budget.memory.0 {
            return Err(Stop(self.budget.memory_exceeded(bytes)));
        }
        (self.interrupt)(bytes)
    }
}

pub(super) struct Guard {
    shared: Arc<Shared>,
    /// Another thread raises this when it has told the query to stop, since some rows take a million times as long as
    /// others.
    pub alarm: Arc<AtomicBool>,
    /// How many of the measured bytes were the ids'.
    measured_ids: usize,
    /// How much the operators have grown since the measurement.
    pub growth: usize,
    /// All the work so far, and how much there will have been at the next check.
    pub work: usize,
    next_check: usize,
}

impl Guard {
    pub fn new(interrupt: Interrupt, budget: Budget) -> Guard {
        let shared = Shared { interrupt, budget, measured: AtomicUsize::new(0), reason: OnceLock::new() };
        Guard {
            shared: Arc::new(shared),
            alarm: Arc::default(),
            measured_ids: 0,
            growth: 0,
            work: 0,
            next_check: CHECKS_EVERY,
        }
    }

    /// A check for work outside the operators, which is given the bytes that have been made since the last measurement.
    pub fn checker(&self) -> impl Fn(usize) -> Result<(), Stop> + Send + Sync + use<> {
        let shared = self.shared.clone();
        move |bytes| {
            courtesy::give_way();
            shared.check(bytes)
        }
    }

    pub fn path_limits(&self) -> Limits {
        let shared = self.shared.clone();
        let is_interrupted = move |bytes| {
            courtesy::give_way();
            shared.check(bytes).map_err(|stop| shared.reason.set(stop)).is_err()
        };
        Limits { budget: self.shared.budget, is_interrupted: Arc::new(is_interrupted) }
    }

    /// Why a path worker was interrupted.
    pub fn reason(&self) -> Stop {
        self.shared.reason.get().cloned().unwrap_or_else(Stop::internal)
    }

    /// Takes a new measurement of all `bytes`, of which `id_bytes` are the ids', and checks it.
    pub fn measure(&mut self, bytes: usize, id_bytes: usize) -> Result<(), Stop> {
        self.shared.measured.store(bytes, Ordering::Relaxed);
        self.measured_ids = id_bytes;
        self.growth = 0;
        self.shared.check(0)
    }

    /// Takes note of some work, and returns whether it is time for [`Guard::check`].
    #[inline]
    pub fn is_due_after(&mut self, work: usize) -> bool {
        self.work += work;
        self.work >= self.next_check || self.alarm.load(Ordering::Relaxed)
    }

    /// Fails if the alarm has been raised. Expressions may have been cut short then, so their values must not be used.
    #[inline]
    pub fn check_alarm(&self) -> Result<(), Stop> {
        if self.alarm.load(Ordering::Acquire) { self.shared.check(0).and(Err(Stop::internal())) } else { Ok(()) }
    }

    /// `bytes` are those of the ids as they are now, and of the rows in hand.
    #[cold]
    pub fn check(&mut self, bytes: usize) -> Result<(), Stop> {
        self.next_check = self.work + CHECKS_EVERY;
        courtesy::give_way();
        self.shared.check(self.growth + bytes.saturating_sub(self.measured_ids))
    }
}
