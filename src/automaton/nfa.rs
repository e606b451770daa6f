//! Thompson's construction, and the subset construction over it.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use regex_syntax::hir::{Class, Hir, HirKind};

use super::{Dfa, Label, State, hir};
use crate::fault::Fault;

const START: usize = 0;
const ACCEPT: usize = 1;

/// The subset construction may take this many steps for each state that the limit allows.
const STEPS_PER_STATE: usize = 1 << 12;

pub(super) struct Nfa {
    /// By state; a transition with no label is an ε-transition.
    transitions: Vec<Vec<(Option<Label>, usize)>>,
}

impl Nfa {
    pub fn new(expression: &Hir) -> Nfa {
        let mut nfa = Nfa { transitions: vec![Vec::new(); 2] };
        let end = nfa.append(expression, START);
        nfa.transitions[end].push((None, ACCEPT));
        nfa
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
            HirKind::Repetition(repetition) => {
                let first = self.after(from, [None]);
                let last = self.append(&repetition.sub, first);
                let end = self.after(last, [None]);
                self.transitions[last].extend(repetition.max.is_none().then_some((None, first)));
                self.transitions[from].extend((repetition.min == 0).then_some((None, end)));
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
