//! A property path as a minimal DFA: path → `Hir` → Thompson NFA → subset construction → Hopcroft.
//!
//! The alphabet has a [`Label`] for each predicate of the path in each direction, and one in each
//! direction for every other predicate, which makes a negated set an ordinary class. A [`Dfa`] is
//! trim: each state is reachable from the start, and reaches a final state.

mod containment;
mod hir;
mod minimize;
mod nfa;

use serde::{Deserialize, Serialize};

use crate::fault::Fault;
use crate::syntax::Path;
use crate::term::{Prefixes, Term};
pub(crate) use containment::{Containment, SimpleClass};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Label(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct State(pub u32);

impl Label {
    /// `predicate` indexes the alphabet; `None` is any predicate outside it.
    pub fn new(predicate: Option<usize>, inverse: bool) -> Label {
        Label(2 * predicate.map_or(0, |index| index as u32 + 1) + u32::from(inverse))
    }

    pub fn predicate(self) -> Option<usize> {
        (self.0 as usize / 2).checked_sub(1)
    }

    pub fn is_inverse(self) -> bool {
        self.0 % 2 == 1
    }

    /// The same predicate, crossed the other way.
    pub fn flipped(self) -> Label {
        Label(self.0 ^ 1)
    }
}

impl State {
    pub const START: State = State(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dfa {
    /// By state, sorted by label.
    transitions: Vec<Vec<(Label, State)>>,
    finals: Vec<bool>,
    /// The same transitions by label, as (from, to).
    by_label: Vec<Vec<(State, State)>>,
}

impl Dfa {
    fn new(transitions: Vec<Vec<(Label, State)>>, finals: Vec<bool>, labels: usize) -> Dfa {
        let mut by_label = vec![Vec::new(); labels];
        for (from, row) in (0..).map(State).zip(&transitions) {
            row.iter().for_each(|&(label, to)| by_label[label.0 as usize].push((from, to)));
        }
        Dfa { transitions, finals, by_label }
    }

    pub fn states(&self) -> impl ExactSizeIterator<Item = State> + Clone + use<> {
        (0..self.finals.len() as u32).map(State)
    }

    pub fn finals(&self) -> impl Iterator<Item = State> {
        self.states().filter(|&state| self.is_final(state))
    }

    #[inline]
    pub fn is_final(&self, state: State) -> bool {
        self.finals[state.index()]
    }

    /// Whether the empty path matches.
    pub fn is_nullable(&self) -> bool {
        self.is_final(State::START)
    }

    pub fn leaving(&self, state: State) -> &[(Label, State)] {
        &self.transitions[state.index()]
    }

    pub fn next(&self, state: State, label: Label) -> Option<State> {
        let row = self.leaving(state);
        row.binary_search_by_key(&label, |transition| transition.0).ok().map(|at| row[at].1)
    }

    /// The transitions that `label` makes, as (from, to).
    #[inline]
    pub fn moves(&self, label: Label) -> &[(State, State)] {
        &self.by_label[label.0 as usize]
    }

    pub fn reenters_start(&self) -> bool {
        self.transitions.iter().flatten().any(|transition| transition.1 == State::START)
    }

    pub fn label_count(&self) -> usize {
        self.by_label.len()
    }

    /// The same language, with a start state that no step leads back to.
    pub fn with_own_start(&self) -> Dfa {
        if !self.reenters_start() {
            return self.clone();
        }
        let copy = State(self.finals.len() as u32);
        let redirect = |&(label, to): &(Label, State)| (label, if to == State::START { copy } else { to });
        let states = || self.states().chain([State::START]);
        let transitions = states().map(|state| self.leaving(state).iter().map(redirect).collect()).collect();
        Dfa::new(transitions, states().map(|state| self.is_final(state)).collect(), self.label_count())
    }

    /// The same automaton, but that the steps from the start have labels of their own, so that a graph can offer
    /// an edge as a first step or as a later one independently. Each is [`Dfa::label_count`] above the original.
    pub fn with_own_first_labels(&self) -> Dfa {
        let mut transitions = self.transitions.clone();
        for (label, _) in &mut transitions[State::START.index()] {
            label.0 += self.label_count() as u32;
        }
        Dfa::new(transitions, self.finals.clone(), 2 * self.label_count())
    }

    /// The number of steps in the longest match, unless there is no longest.
    pub fn longest_match(&self) -> Option<usize> {
        let mut entering = vec![0; self.finals.len()];
        for &(_, to) in self.transitions.iter().flatten() {
            entering[to.index()] += 1;
        }
        // A state is taken once all the steps into it have been. One on a cycle never is.
        let mut depths = vec![0; self.finals.len()];
        let mut ready = Vec::from_iter((entering[State::START.index()] == 0).then_some(State::START));
        while let Some(from) = ready.pop() {
            for &(_, to) in self.leaving(from) {
                depths[to.index()] = depths[to.index()].max(depths[from.index()] + 1);
                entering[to.index()] -= 1;
                ready.extend((entering[to.index()] == 0).then_some(to));
            }
        }
        depths.into_iter().max().filter(|_| entering.iter().all(|&left| left == 0))
    }

    /// Whether two matches, one after the other, always make a match, as they do for `(:a/:b)+`.
    pub fn is_transitive(&self) -> bool {
        let containment = Containment::new(self);
        self.finals().all(|state| containment.contains(state, State::START))
    }
}

/// A DFA and the predicates that its labels stand for.
#[derive(Clone, Debug)]
pub(crate) struct Automaton {
    pub predicates: Vec<Term>,
    /// For each of `predicates`, the index of the defined edge that it names, if it does. No triple of the data has
    /// such a label, even if it has that predicate.
    pub defined: Vec<Option<usize>>,
    pub dfa: Dfa,
}

impl Automaton {
    /// The automaton of `path`, or of its inverse if `reversed`.
    pub fn new(path: &Path, reversed: bool, max_states: usize) -> Result<Automaton, Fault> {
        let (hir, letters) = hir::translate(path, reversed);
        let dfa = nfa::Nfa::new(&hir, max_states).and_then(|nfa| nfa.determinize(2 * letters.len() + 2, max_states));
        let is_bound = |part: &Path| matches!(part, Path::Repeat { least, most, .. } if most.unwrap_or(*least) > 1);
        let dfa = dfa.map_err(|fault| match path.walk().any(is_bound) {
            true => fault.help("lower the path's bounds, use + or * instead, or raise the limit with --max-states"),
            false => fault,
        })?;
        Ok(Automaton {
            predicates: letters.iter().map(|letter| letter.name.clone()).collect(),
            defined: letters.iter().map(|letter| letter.edge).collect(),
            dfa: minimize::hopcroft(&dfa),
        })
    }

    /// The automaton of the same path, run from its other end.
    pub fn reverse(&self, max_states: usize) -> Result<Automaton, Fault> {
        let dfa = nfa::Nfa::reverse_of(&self.dfa).determinize(self.dfa.label_count(), max_states)?;
        Ok(Automaton {
            predicates: self.predicates.clone(),
            defined: self.defined.clone(),
            dfa: minimize::hopcroft(&dfa),
        })
    }

    /// The labels, forward and inverse, that a triple can move the DFA by, given its predicate's index.
    pub fn labels(&self, predicate: Option<usize>) -> impl Iterator<Item = Label> {
        let labels = [false, true].map(|inverse| Label::new(predicate, inverse));
        labels.into_iter().filter(|&label| !self.dfa.moves(label).is_empty())
    }

    /// The arrows of a drawing: each pair of connected states, with its labels as text.
    pub fn arrows(&self, prefixes: &Prefixes) -> Vec<(State, State, String)> {
        let mut arrows = std::collections::BTreeMap::<_, Vec<String>>::new();
        for from in self.dfa.states() {
            for &(label, to) in self.dfa.leaving(from) {
                let name =
                    label.predicate().map_or("(other)".into(), |index| prefixes.shorten(&self.predicates[index]));
                arrows.entry((from, to)).or_default().push(if label.is_inverse() { format!("^{name}") } else { name });
            }
        }
        arrows.into_iter().map(|((from, to), names)| (from, to, names.join(" | "))).collect()
    }
}

#[cfg(test)]
pub(crate) mod tests;
