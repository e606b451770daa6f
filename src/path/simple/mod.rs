//! The engines for simple paths in languages that have conflicts beyond the root.

mod finder;
mod rspq;
mod witnesses;

pub(super) use rspq::SimpleTrees;
pub(super) use witnesses::Witnesses;
