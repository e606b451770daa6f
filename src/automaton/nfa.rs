//! Thompson's construction, and the subset construction over it.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use regex_syntax::hir::{Class, Hir, HirKind, Repetition};

use super::{Dfa, Label, State, hir};
use crate::fault::Fault;

const START: usize = 0;
const ACCEPT: usize = 1;

/// The subset construction may take this many steps for each state that the limit allows.
const STEPS_PER_STATE: usize = 1 << 12;

/// Bounds such as `{3,5}` may add this many transitions to the NFA for each state that the limit allows.
const COPIES_PER_STATE: usize = 1 << 7;

pub(super) struct Nfa {
    /// By state; a transition with no label is an ε-transition.
    transitions: Vec<Vec<(Option<Label>, usize)>>,
}

impl Nfa {
    pub fn new(expression: &Hir, max_states: usize) -> Result<Nfa, Fault> {
        // Bounds inside bounds multiply, so their size is worked out before anything is built.
        let added = size(expression, copies) - size(expression, |_| 1);
        let limit = max_states.saturating_mul(COPIES_PER_STATE);
        if added > limit {
            let what = "the number of transitions that a path's bounds spell out";
            return Err(Fault::over_limit(what, format!("{added} or more"), limit, "--max-states"));
        }
        let mut nfa = Nfa { transitions: vec![Vec::new(); 2] };
        let end = nfa.append(expression, START);
        nfa.transitions[end].push((None, ACCEPT));
        Ok(nfa)
    }

    /// The automaton of the paths that `dfa` accepts, each walked from its end to its start.
    pub fn reverse_of(dfa: &Dfa) -> Nfa {
        let own = |state: State| state.index() + 2;
        let mut transitions = vec![Vec::new(); dfa.states().len() + 2];
        transitions[START] = dfa.finals().map(|state| (None, own(state))).collect();
        transitions[own(State::START)].push((None, ACCEPT));
        for from in dfa.states() {
            for &(label, to) in dfa.leaving(from) {
                transitions[own(to)].push((Some(label.flipped()), own(from)));
            }
        }
        Nfa { transitions }
    }

    /// A new state, reached from `from` by each of `labels`.
    fn after(&mut self, from: usize, labels: impl IntoIterator<Item = Option<Label>>) -> usize {
        let state = self.transitions.len();
        self.transitions.push(Vec::new());
        self.transitions[from].extend(labels.into_iter().map(|label| (label, state)));
        state
    }

    /// Adds `expression` from the state `from`, which gains no incoming transition, and returns its end.
    fn append(&mut self, expression: &Hir, from: usize) -> usize {
        let label = |character| Some(hir::label(character));
        match expression.kind() {
            HirKind::Empty => from,
            HirKind::Literal(literal) => {
                let text = str::from_utf8(&literal.0).expect("labels are whole characters");
                text.chars().fold(from, |state, character| self.after(state, [label(character)]))
            }
            HirKind::Class(Class::Unicode(class)) => {
                self.after(from, class.iter().flat_map(|range| range.start()..=range.end()).map(label))
            }
            HirKind::Concat(parts) => parts.iter().fold(from, |state, part| self.append(part, state)),
            HirKind::Alternation(choices) => {
                let end = self.after(from, []);
                for choice in choices {
                    let last = self.append(choice, from);
                    self.transitions[last].push((None, end));
                }
                end
            }
            // One copy after another. Each past the least may be left out, and the last loops if there is no most.
            HirKind::Repetition(repetition) => {
                let end = self.after(from, []);
                let mut first = from;
                let mut last = from;
                for copy in 0..copies(repetition) {
                    if copy >= repetition.min {
                        self.transitions[last].push((None, end));
                    }
                    first = self.after(last, [None]);
                    last = self.append(&repetition.sub, first);
                }
                if repetition.max.is_none() {
                    self.transitions[last].push((None, first));
                }
                self.transitions[last].push((None, end));
                end
            }
            other => unreachable!("a path never translates to {other:?}"),
        }
    }

    /// The states that `pending` lead to by ε-transitions, sorted, less those that only pass on.
    fn closure(&self, mut pending: Vec<usize>, steps: &mut usize) -> Vec<usize> {
        let (mut seen, mut states) = (hashbrown::HashSet::new(), Vec::new());
        while let Some(state) = pending.pop() {
            if seen.insert(state) {
                let transitions = &self.transitions[state];
                *steps += transitions.len();
                pending.extend(transitions.iter().filter(|t| t.0.is_none()).map(|t| t.1));
                states.extend((state == ACCEPT || transitions.iter().any(|t| t.0.is_some())).then_some(state));
            }
        }
        states.sort_unstable();
        states
    }

    pub fn determinize(&self, labels: usize, max_states: usize) -> Result<Dfa, Fault> {
        let (mut steps, max_steps) = (0, max_states.saturating_mul(STEPS_PER_STATE));
        let mut subsets = vec![self.closure(vec![START], &mut steps)];
        let mut known: HashMap<_, _> = [(subsets[0].clone(), State::START)].into();
        let mut transitions = Vec::new();
        while let Some(subset) = subsets.get(transitions.len()) {
            let mut targets = BTreeMap::<Label, Vec<usize>>::new();
            for &(label, to) in subset.iter().flat_map(|&state| &self.transitions[state]) {
                label.into_iter().for_each(|label| targets.entry(label).or_default().push(to));
            }
            let mut row = Vec::new();
            for (label, targets) in targets {
                let state = *known.entry(self.closure(targets, &mut steps)).or_insert_with_key(|subset| {
                    subsets.push(subset.clone());
                    State(subsets.len() as u32 - 1)
                });
                row.push((label, state));
                let over =
                    |what, value, limit| Fault::over_limit(what, format!("{value} or more"), limit, "--max-states");
                if subsets.len() > max_states {
                    return Err(over("the number of states in a path's automaton", subsets.len(), max_states));
                }
                if steps > max_steps {
                    return Err(over("the number of steps to build a path's automaton", steps, max_steps));
                }
            }
            transitions.push(row);
        }
        Ok(Dfa::new(transitions, subsets.iter().map(|subset| subset.contains(&ACCEPT)).collect(), labels))
    }
}

/// How many times the repeated expression stands in the NFA.
fn copies(repetition: &Repetition) -> u32 {
    repetition.max.unwrap_or(repetition.min.max(1))
}

/// About how many transitions the NFA has, if each repetition stands for that many `copies`.
fn size(expression: &Hir, copies: fn(&Repetition) -> u32) -> usize {
    match expression.kind() {
        HirKind::Literal(literal) => String::from_utf8_lossy(&literal.0).chars().count(),
        HirKind::Class(Class::Unicode(class)) => class.iter().map(|range| range.len()).sum(),
        HirKind::Repetition(repetition) => {
            size(&repetition.sub, copies).saturating_add(2).saturating_mul(copies(repetition) as usize)
        }
        other => other.subs().iter().map(|part| size(part, copies)).fold(1, usize::saturating_add),
    }
}
