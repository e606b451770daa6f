//! Suffix-language containment, and what it says about the cost of simple paths.
//!
//! The suffix language `[s]` is the set of words that lead from `s` to a final state. If a walk meets
//! a vertex in state `s` and again in `t`, and `[s] ⊇ [t]`, the loop between can be cut out and the
//! walk still matches. Otherwise `s` and `t` *conflict* at that vertex.

use serde::{Deserialize, Serialize};

use super::{Dfa, Label, State};

/// Which simple-path method is exact for a language; the cheapest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum SimpleClass {
    /// No conflict is possible, so arbitrary paths give the same pairs.
    ConflictFree,
    /// A walk that returns to its root and goes on still matches with that loop cut out. So arbitrary
    /// paths give the same pairs, but for `(x, x)`.
    CycleConflicts,
    /// Only the start state can conflict, and it is never re-entered: walks must just avoid their root.
    RootConflicts,
    /// Each conflict has a state that a walk passes at most once, so enumerating those is polynomial.
    BoundedConflicts,
    /// Two looping states conflict. The problem is NP-hard for most such languages.
    General,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Containment {
    states: usize,
    /// Bit `s * states + t` is set if some word of `[t]` is not in `[s]`.
    lacks: Vec<u64>,
    looping: Vec<bool>,
    pub class: SimpleClass,
    /// Two states that put the language in its class.
    pub conflict: Option<(State, State)>,
}

impl Containment {
    pub fn new(dfa: &Dfa) -> Containment {
        let states = dfa.states().len();
        let lacks = vec![0; (states * states).div_ceil(64)];
        let mut this =
            Containment { states, lacks, looping: Vec::new(), class: SimpleClass::ConflictFree, conflict: None };
        this.find_lacks(dfa);
        let successors: Vec<Vec<bool>> = dfa.states().map(|state| successors(dfa, state)).collect();
        this.looping = dfa.states().map(|state| successors[state.index()][state.index()]).collect();
        for s in dfa.states() {
            for t in dfa.states().filter(|t| successors[s.index()][t.index()]) {
                let class = match (this.is_looping(s), this.is_looping(t)) {
                    _ if this.contains(s, t) => continue,
                    (false, _) if s == State::START && this.start_continues_like(dfa, t) => SimpleClass::CycleConflicts,
                    (false, _) if s == State::START => SimpleClass::RootConflicts,
                    (true, true) => SimpleClass::General,
                    _ => SimpleClass::BoundedConflicts,
                };
                if class > this.class {
                    (this.class, this.conflict) = (class, Some((s, t)));
                }
            }
        }
        this
    }

    /// Whether every word of `[t]` but the empty one is in the language.
    fn start_continues_like(&self, dfa: &Dfa, t: State) -> bool {
        dfa.leaving(t).iter().all(|&(label, to)| dfa.next(State::START, label).is_some_and(|s| self.contains(s, to)))
    }

    /// Starts from the pairs that differ within one step, and walks both states backwards together.
    fn find_lacks(&mut self, dfa: &Dfa) {
        let mut entering: Vec<Vec<(Label, State)>> = vec![Vec::new(); self.states];
        for from in dfa.states() {
            dfa.leaving(from).iter().for_each(|&(label, to)| entering[to.index()].push((label, from)));
        }
        entering.iter_mut().for_each(|row| row.sort_unstable());
        let mut pending = Vec::new();
        for (s, t) in dfa.states().flat_map(|s| dfa.states().map(move |t| (s, t))) {
            let stuck = |&(label, _): &(Label, State)| dfa.next(s, label).is_none();
            if self.contains(s, t) && ((dfa.is_final(t) && !dfa.is_final(s)) || dfa.leaving(t).iter().any(stuck)) {
                self.set_lacks(s, t, &mut pending);
            }
            while let Some((s, t)) = pending.pop() {
                for &(label, before_t) in &entering[t.index()] {
                    let row = &entering[s.index()];
                    for &(_, before_s) in
                        row[row.partition_point(|e| e.0 < label)..].iter().take_while(|e| e.0 == label)
                    {
                        self.set_lacks(before_s, before_t, &mut pending);
                    }
                }
            }
        }
    }

    fn set_lacks(&mut self, s: State, t: State, pending: &mut Vec<(State, State)>) {
        if self.contains(s, t) {
            let bit = s.index() * self.states + t.index();
            self.lacks[bit / 64] |= 1 << (bit % 64);
            pending.push((s, t));
        }
    }

    /// Whether `[s] ⊇ [t]`.
    #[inline]
    pub fn contains(&self, s: State, t: State) -> bool {
        let bit = s.index() * self.states + t.index();
        self.lacks[bit / 64] >> (bit % 64) & 1 == 0
    }

    /// Whether a walk can be in `state` more than once.
    pub fn is_looping(&self, state: State) -> bool {
        self.looping[state.index()]
    }
}

/// The states that one or more steps lead to from `state`.
fn successors(dfa: &Dfa, state: State) -> Vec<bool> {
    let (mut reached, mut pending) = (vec![false; dfa.states().len()], vec![state]);
    while let Some(from) = pending.pop() {
        pending.extend(
            dfa.leaving(from).iter().map(|t| t.1).filter(|to| !std::mem::replace(&mut reached[to.index()], true)),
        );
    }
    reached
}
