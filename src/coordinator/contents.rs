//! A look at what a stream retains, for someone who is about to write a query on it.

use hashbrown::HashMap;

use super::lock::Part;
use super::{Coordinator, Error};
use crate::batch::{Op, Triple};
use crate::term::Term;
use crate::time::Time;

/// Counting stops with the batch that takes it past this many triples, so that a look costs milliseconds.
const MOST_COUNTED: u64 = 1_000_000;
const MOST_PREDICATES: usize = 200;
const LATEST: usize = 20;

pub(crate) struct Contents {
    /// The most used predicates, from the top, each with its number of insertions.
    pub predicates: Vec<(Term, u64)>,
    /// How many of the latest insertions were counted, and whether those are all that are retained.
    pub counted: u64,
    pub is_complete: bool,
    /// The latest insertions and deletions, newest first.
    pub latest: Vec<(Time, Op, Triple)>,
}

impl Coordinator {
    pub fn contents(&self, stream: &str) -> Result<Contents, Error> {
        let mut batches: Vec<_> = {
            let state = &self.registry.lock(Part::Everything).state;
            state.streams[state.find_stream(stream)?].history.batches().cloned().collect()
        };
        let mut counts: HashMap<Term, u64> = HashMap::new();
        let mut counted = 0;
        let mut latest = Vec::new();
        while counted < MOST_COUNTED
            && let Some(charged) = batches.pop()
        {
            let batch = &charged.batch;
            for event in batch.events.iter().rev().filter(|event| event.op != Op::Tick) {
                if latest.len() < LATEST {
                    latest.push((event.time, event.op, batch.triple(event)));
                }
                if event.op != Op::Delete {
                    let predicate = &batch.terms[event.triple[1] as usize];
                    match counts.get_mut(predicate) {
                        Some(count) => *count += 1,
                        None => {
                            counts.insert(predicate.clone(), 1);
                        }
                    }
                    counted += 1;
                }
            }
        }
        let mut predicates: Vec<(Term, u64)> = counts.into_iter().collect();
        predicates.sort_by(|(left, more), (right, fewer)| {
            fewer.cmp(more).then_with(|| left.as_bytes().cmp(right.as_bytes()))
        });
        predicates.truncate(MOST_PREDICATES);
        Ok(Contents { predicates, counted, is_complete: batches.is_empty(), latest })
    }
}
