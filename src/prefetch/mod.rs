//! Ways round the wait for main memory.
//!
//! On a sparse stream nearly every lookup misses the cache. A miss that must end before the next can begin
//! costs over ten times as much as one of many that overlap. So each stage first *warms* what its next few
//! steps will read, a level of pointers at a time, and then takes those steps. Warming changes no result.

mod table;

pub(crate) use table::Table;

/// How many steps are warmed for at once: enough to overlap, and few enough to stay in the cache.
pub(crate) const AHEAD: usize = 128;
/// Fewer steps than this have too little to overlap.
pub(crate) const FEWEST_WARMED: usize = 8;

/// Reads `values` only to bring them into the cache. None of their addresses should depend on another of them.
#[inline]
pub(crate) fn warm(values: impl IntoIterator<Item = u32>) {
    std::hint::black_box(values.into_iter().fold(0, |sum, value| sum ^ value));
}
