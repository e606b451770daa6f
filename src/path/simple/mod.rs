//! The engines for simple paths in languages that have conflicts beyond the root.

mod finder;
mod rspq;
mod witnesses;

pub(super) use rspq::SimpleTrees;
pub(super) use witnesses::Witnesses;

use super::{Conflict, Halt};

/// The steps left for the current search, and the conflict to blame when they run out.
struct Steps {
    allowed: u64,
    left: u64,
    conflict: Option<Conflict>,
}

impl Steps {
    fn new(allowed: u64) -> Steps {
        Steps { allowed, left: allowed, conflict: None }
    }

    fn renew(&mut self) {
        self.left = self.allowed;
    }

    #[inline]
    fn spend(&mut self, steps: usize) -> Result<(), Halt> {
        self.left = self.left.checked_sub(steps as u64).ok_or(Halt::Steps(self.conflict))?;
        Ok(())
    }
}
