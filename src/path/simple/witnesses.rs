//! Simple paths for languages with bounded conflicts, in polynomial time.
//!
//! The `sets` engine gives the candidates: the pairs that some walk connects. Each candidate keeps the
//! evidence of its last search, and is searched again only when that fails: when an arc of its witness
//! goes, or when an arc arrives where a fruitless search ran out.

use hashbrown::HashMap;

use super::finder::{Finder, Watch};
use crate::automaton::{Containment, Dfa};
use crate::limits::table_bytes;
use crate::path::graph::NodeId;
use crate::path::limits::Steps;
use crate::path::search::Walkable;
use crate::path::sets::Sets;
use crate::path::{Edge, Goal, Halt, IndexSize, Limits, Output, Pair, PathEngine};
use crate::term::TermId;
use crate::time::Time;

/// About what a candidate and its evidence take.
const CANDIDATE_BYTES: usize = 64;

/// A candidate's number, and the version of its evidence. It is stale once the version has moved on.
type Ticket = (u32, u32);

pub(in crate::path) struct Witnesses {
    sets: Sets,
    containment: Containment,
    finder: Finder,
    steps: Steps,
    numbers: HashMap<Pair, u32>,
    /// By number: the pair, and whether it is in the answer.
    candidates: Vec<(Pair, bool)>,
    versions: Vec<u32>,
    free: Vec<u32>,
    on_arc: HashMap<(NodeId, NodeId), Vec<Ticket>>,
    watching: HashMap<Watch, Vec<Ticket>>,
    /// The size at which `watching` is next cleared of places that nobody watches any more.
    next_sweep: usize,
    changed: Output,
}

impl Witnesses {
    pub fn new(dfa: Dfa, goal: Goal, containment: Containment, limits: &Limits) -> Witnesses {
        Witnesses {
            finder: Finder::new(&dfa),
            sets: Sets::new(dfa, goal, true),
            containment,
            steps: Steps::new(limits),
            numbers: HashMap::new(),
            candidates: Vec::new(),
            versions: Vec::new(),
            free: Vec::new(),
            on_arc: HashMap::new(),
            watching: HashMap::new(),
            next_sweep: 0,
            changed: Output::new(limits, CANDIDATE_BYTES),
        }
    }

    /// Searches for a candidate's witness, files the evidence, and writes the pair if the verdict is new.
    fn examine(&mut self, number: u32, out: &mut Output) -> Result<(), Halt> {
        let (pair, was_found) = self.candidates[number as usize];
        self.steps.renew();
        let found = self.finder.find(self.sets.graph(), &self.containment, pair, &mut self.steps)?;
        let ticket = (number, self.retire_evidence(number));
        if found {
            for arc in self.finder.walk.windows(2) {
                file(self.on_arc.entry((arc[0], arc[1])).or_default(), ticket, &self.versions);
            }
        } else {
            for &watch in &self.finder.watches {
                file(self.watching.entry(watch).or_default(), ticket, &self.versions);
            }
        }
        self.candidates[number as usize].1 = found;
        out.pairs.extend((found != was_found).then_some(pair));
        Ok(())
    }

    fn retire_evidence(&mut self, number: u32) -> u32 {
        let version = &mut self.versions[number as usize];
        *version = version.wrapping_add(1);
        *version
    }

    fn examine_again(&mut self, tickets: Vec<Ticket>, out: &mut Output) -> Result<(), Halt> {
        for ticket in tickets {
            if is_current(ticket, &self.versions) {
                self.examine(ticket.0, out)?;
            }
        }
        Ok(())
    }

    fn sweep(&mut self) {
        if self.watching.len() > self.next_sweep {
            self.watching.retain(|_, tickets| tickets.iter().any(|&ticket| is_current(ticket, &self.versions)));
            self.next_sweep = 2 * self.watching.len() + 1024;
        }
    }
}

fn is_current((number, version): Ticket, versions: &[u32]) -> bool {
    versions[number as usize] == version
}

/// Adds a ticket to a list, dropping the stale ones whenever the list would have to grow.
fn file(tickets: &mut Vec<Ticket>, ticket: Ticket, versions: &[u32]) {
    if tickets.len() == tickets.capacity() {
        tickets.retain(|&ticket| is_current(ticket, versions));
        tickets.reserve(tickets.len());
    }
    tickets.push(ticket);
}

impl PathEngine for Witnesses {
    fn insert(&mut self, edge: Edge, until: Time, out: &mut Output) -> Result<(), Halt> {
        self.changed.pairs.clear();
        self.sets.insert(edge, until, &mut self.changed)?;
        for (from, to) in self.sets.graph().arcs_of(edge) {
            for watch in [Watch::Leaving(from), Watch::Entering(to)] {
                let tickets = self.watching.remove(&watch).unwrap_or_default();
                self.examine_again(tickets, out)?;
            }
        }
        for at in 0..self.changed.pairs.len() {
            let pair = self.changed.pairs[at];
            let number = self.free.pop().unwrap_or_else(|| {
                self.candidates.push((pair, false));
                self.versions.push(0);
                self.versions.len() as u32 - 1
            });
            self.candidates[number as usize] = (pair, false);
            self.numbers.insert(pair, number);
            self.examine(number, out)?;
        }
        self.sweep();
        Ok(())
    }

    fn remove(&mut self, edges: &[Edge], times: &[Time], out: &mut Output) -> Result<(), Halt> {
        self.changed.pairs.clear();
        self.sets.remove(edges, times, &mut self.changed)?;
        for at in 0..self.changed.pairs.len() {
            let pair = self.changed.pairs[at];
            let number = self.numbers.remove(&pair).expect("only a candidate stops being one");
            out.pairs.extend(std::mem::take(&mut self.candidates[number as usize].1).then_some(pair));
            self.retire_evidence(number);
            self.free.push(number);
        }
        for at in 0..self.sets.last_cut().len() {
            let tickets = self.on_arc.remove(&self.sets.last_cut()[at]).unwrap_or_default();
            self.examine_again(tickets, out)?;
        }
        Ok(())
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        out.pairs
            .extend(self.candidates.iter().filter(|candidate| candidate.1).take(enough).map(|candidate| candidate.0));
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        let candidates = &mut Output::unlimited();
        self.sets.pairs_ending_at(vertex, candidates);
        out.pairs.extend(candidates.pairs.iter().filter(|&&pair| self.connects(pair)));
    }

    fn connects(&self, pair: Pair) -> bool {
        self.numbers.get(&pair).is_some_and(|&number| self.candidates[number as usize].1)
    }

    fn graph(&self) -> &dyn Walkable {
        self.sets.graph()
    }

    fn size(&self) -> IndexSize {
        let lists = self.on_arc.values().chain(self.watching.values());
        let evidence: usize = lists.map(|tickets| 48 + tickets.capacity() * size_of::<Ticket>()).sum();
        let by_root = evidence + table_bytes::<(Pair, u32)>(self.numbers.capacity()) + self.candidates.len() * 16;
        self.sets.size() + IndexSize { graph: 0, by_root }
    }
}
