//! Rewrites of a plan that keep its answer.

pub(super) mod prune;
