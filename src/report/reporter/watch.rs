//! Lets the reporter's long jobs be stopped, and their memory be counted, like the rest of a query's work.

use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use crate::report::Stop;

/// A job of up to this many rows is over too soon to need watching. A longer one is checked this often.
pub(super) const FEW_ROWS: usize = 1 << 12;
const CHECKS_EVERY_COMPARISONS: usize = 1 << 14;

type Check = dyn Fn(usize) -> Result<(), Stop> + Send + Sync;

#[derive(Clone)]
pub(super) struct Watch {
    check: Arc<Check>,
}

impl Watch {
    /// `check` says whether the query may go on, and use so many bytes more than it was last measured at.
    pub fn new(check: impl Fn(usize) -> Result<(), Stop> + Send + Sync + 'static) -> Watch {
        Watch { check: Arc::new(check) }
    }

    pub fn check(&self, more_bytes: usize) -> Result<(), Stop> {
        (self.check)(more_bytes)
    }

    /// Checks if the row at `index` is one of those after which a check is due.
    #[inline]
    pub fn check_at(&self, index: usize, more_bytes: impl FnOnce() -> usize) -> Result<(), Stop> {
        if (index + 1).is_multiple_of(FEW_ROWS) { self.check(more_bytes()) } else { Ok(()) }
    }

    /// Sorts `items`, which with all else that the job holds take `bytes`, unless the query must stop first.
    pub fn sort<T>(&self, items: &mut [T], bytes: usize, compare: impl Fn(&T, &T) -> Ordering) -> Result<(), Stop> {
        if items.len() <= FEW_ROWS {
            items.sort_unstable_by(compare);
            return Ok(());
        }
        // The only way out of the standard sort is to unwind. Unlike a panic, this prints nothing.
        let mut comparisons = 0_usize;
        let watched = |left: &T, right: &T| {
            comparisons += 1;
            if comparisons.is_multiple_of(CHECKS_EVERY_COMPARISONS)
                && let Err(stop) = self.check(bytes)
            {
                resume_unwind(Box::new(stop));
            }
            compare(left, right)
        };
        match catch_unwind(AssertUnwindSafe(|| items.sort_unstable_by(watched))) {
            Ok(()) => Ok(()),
            Err(payload) => Err(*payload.downcast::<Stop>().unwrap_or_else(|panic| resume_unwind(panic))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_sort_can_be_stopped() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut numbers: Vec<u32> = (0..5 * FEW_ROWS).map(|_| rng.u32(..)).collect();
        let watch = Watch::new(|bytes| if bytes > 100 { Err(Stop("too large".into())) } else { Ok(()) });
        assert_eq!(watch.sort(&mut numbers, 101, u32::cmp), Err(Stop("too large".into())));
        assert!(!numbers.is_sorted());
        assert!(watch.sort(&mut numbers, 100, u32::cmp).is_ok() && numbers.is_sorted());
    }
}
