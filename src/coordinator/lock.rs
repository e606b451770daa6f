//! The lock on the registry, and how long work keeps out of it.
//!
//! Whoever has long work takes what it needs *away*: an [island](super::island), or the static graphs. It lets go of
//! the lock, works, and brings that back. One such absence goes on at a time. Meanwhile the others say which [`Part`]
//! they need, and wait only if that is away.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Record;
use super::island::{Beat, Members};
use super::registry::Registry;
use crate::limits::courtesy;
use crate::term::last_segment;

pub(super) type Locked<'a> = MutexGuard<'a, Registry>;

pub(super) struct Lock {
    registry: Mutex<Registry>,
    /// Says that an absence has ended.
    returned: Condvar,
}

#[derive(Clone, Copy)]
pub(super) enum Part<'a> {
    Everything,
    /// The queries' threads and the spools, which are never away, and whichever streams and queries are there.
    WhatIsThere,
    /// The streams that have the same last segment as this name, and the queries that read or feed them.
    Stream(&'a str),
    /// The stream with this IRI and its queries, in order to apply this record to them.
    Write(&'a str, &'a Record),
    Query(&'a str),
}

/// What is away, besides the static graphs.
pub(super) struct Absence {
    members: Members,
    /// The beats of the records that have been applied without it.
    pub missed: Vec<Beat>,
}

impl<'a> Part<'a> {
    fn stream(self) -> Option<&'a str> {
        if let Part::Stream(name) | Part::Write(name, _) = self { Some(name) } else { None }
    }

    fn must_wait(self, registry: &Registry) -> bool {
        let Some(Absence { members, .. }) = &registry.absence else { return false };
        match self {
            Part::Everything => true,
            Part::WhatIsThere => false,
            Part::Stream(name) => members.streams.iter().any(|iri| last_segment(iri) == last_segment(name)),
            Part::Write(iri, record) => members.streams.contains(iri) || registry.state.is_long(record),
            Part::Query(name) => members.queries.contains(name),
        }
    }
}

impl Lock {
    pub fn new(registry: Registry) -> Lock {
        Lock { registry: Mutex::new(registry), returned: Condvar::new() }
    }

    pub fn lock(&self, part: Part<'_>) -> Locked<'_> {
        let mut registry = self.registry.lock();
        if part.must_wait(&registry) {
            let stream = part.stream().map(str::to_owned);
            registry.waited_for.extend(stream.clone());
            courtesy::step_aside(|| self.returned.wait_while(&mut registry, |registry| part.must_wait(registry)));
            if let Some(index) = registry.waited_for.iter().position(|name| Some(name) == stream.as_ref()) {
                registry.waited_for.swap_remove(index);
            }
        }
        registry
    }

    pub fn is_locked(&self) -> bool {
        self.registry.is_locked()
    }

    /// Runs `work` without the lock, while `members` and the static graphs count as away. Then `bring_back` gets the
    /// `load` that was worked on, and the beats that it has missed. It does so after a panic too, or all would wait
    /// for ever.
    pub fn while_away<L, T>(
        &self,
        registry: &mut Locked<'_>,
        members: Members,
        mut load: L,
        work: impl FnOnce(&mut L) -> T,
        bring_back: impl FnOnce(&mut Registry, L, &[Beat]),
    ) -> T {
        assert!(registry.absence.is_none(), "one absence goes on at a time");
        registry.absence = Some(Absence { members, missed: Vec::new() });
        registry.dispatch();
        let guarded = || catch_unwind(AssertUnwindSafe(|| work(&mut load)));
        let outcome = MutexGuard::unlocked_fair(registry, || courtesy::step_aside(guarded));
        let absence = registry.absence.take().expect("only this call ends it");
        bring_back(registry, load, &absence.missed);
        self.returned.notify_all();
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }
}
