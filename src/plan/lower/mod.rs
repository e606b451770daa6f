//! Lowers a query's algebra to the nodes of a plan, as it is written. [`rewrite`](super::rewrite) makes it fast.

mod algebra;
mod edges;
mod expression;
mod joins;
mod modifiers;
mod paths;
mod patterns;

pub(super) use modifiers::plan;
