//! Drops `SIMPLE CYCLES` from the paths that it makes no difference to.
//!
//! A walk of `:p+` that repeats a vertex can have the loop cut out, and is then a shorter match between the same ends,
//! with its times still in order. Where the automaton allows every such cut, the shortest walk between two ends is
//! simple or a simple cycle. So arbitrary paths give the same pairs and the same witnesses, by much cheaper engines.

use crate::automaton::{Containment, SimpleClass};
use crate::plan::{Plan, Source};

pub(super) fn rewrite(plan: &mut Plan, _: &Source) {
    for path in &mut plan.paths {
        if path.closes && Containment::new(&path.automaton.dfa).class <= SimpleClass::CycleConflicts {
            path.simple = false;
            path.closes = false;
        }
    }
}
