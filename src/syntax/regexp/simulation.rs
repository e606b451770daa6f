//! Runs a pattern's automaton over a text by keeping the set of states that it may be in, as Thompson and Pike did.
//!
//! A *thread* is one such state, with the places of the groups on the way to it. Threads are kept in order of
//! preference, so the match is the one that trying alternatives from left to right would find first.

use std::rc::Rc;
use std::sync::atomic::AtomicBool;

use regex_automata::Input;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::{NonMaxUsize, StateID};

use super::search::{Interrupted, Slot, check};

struct Thread {
    state: StateID,
    slots: Rc<[Slot]>,
}

struct Simulation<'a> {
    nfa: &'a NFA,
    text: &'a [u8],
    /// By state, the last offset at which a thread came to it. One that comes later has a lower preference.
    reached_at: Vec<Option<usize>>,
    stack: Vec<Thread>,
}

/// Returns whether the span of `input` has a match, and puts the first one's groups into `slots`.
pub(super) fn simulate(
    nfa: &NFA,
    input: &Input<'_>,
    slots: &mut [Slot],
    alarm: &AtomicBool,
) -> Result<bool, Interrupted> {
    let text = input.haystack();
    let mut simulation = Simulation { nfa, text, reached_at: vec![None; nfa.states().len()], stack: Vec::new() };
    let no_groups: Rc<[Slot]> = vec![None; slots.len()].into();
    let mut threads = Vec::new();
    let mut later = Vec::new();
    let mut is_found = false;
    for offset in input.start()..=input.end() {
        check(alarm)?;
        if !is_found && input.is_char_boundary(offset) {
            simulation.add(Thread { state: nfa.start_anchored(), slots: no_groups.clone() }, offset, &mut threads);
        }
        let byte = text[..input.end()].get(offset).copied();
        for thread in threads.drain(..) {
            let next = match nfa.state(thread.state) {
                State::ByteRange { trans } => byte.filter(|&byte| trans.matches_byte(byte)).map(|_| trans.next),
                State::Sparse(transitions) => byte.and_then(|byte| transitions.matches_byte(byte)),
                State::Dense(transitions) => byte.and_then(|byte| transitions.matches_byte(byte)),
                _ => {
                    // A match, which only the threads before this one can still better.
                    slots.copy_from_slice(&thread.slots);
                    is_found = true;
                    break;
                }
            };
            if let Some(state) = next {
                simulation.add(Thread { state, ..thread }, offset + 1, &mut later);
            }
        }
        if is_found && (later.is_empty() || input.get_earliest()) {
            break;
        }
        std::mem::swap(&mut threads, &mut later);
    }
    Ok(is_found)
}

impl Simulation<'_> {
    /// Follows `thread` at `offset` to every state that reads a byte or is a match, and adds those to `threads`.
    fn add(&mut self, thread: Thread, offset: usize, threads: &mut Vec<Thread>) {
        self.stack.push(thread);
        while let Some(Thread { state, mut slots }) = self.stack.pop() {
            if self.reached_at[state.as_usize()].replace(offset) == Some(offset) {
                continue;
            }
            let mut follow =
                |state: StateID, slots: &Rc<[Slot]>| self.stack.push(Thread { state, slots: slots.clone() });
            match self.nfa.state(state) {
                State::Union { alternates } => {
                    for &alternate in alternates.iter().rev() {
                        follow(alternate, &slots);
                    }
                }
                State::BinaryUnion { alt1, alt2 } => {
                    follow(*alt2, &slots);
                    follow(*alt1, &slots);
                }
                State::Look { look, next } => {
                    if self.nfa.look_matcher().matches(*look, self.text, offset) {
                        follow(*next, &slots);
                    }
                }
                State::Capture { next, slot, .. } => {
                    if slot.as_usize() < slots.len() {
                        Rc::make_mut(&mut slots)[slot.as_usize()] = NonMaxUsize::new(offset);
                    }
                    follow(*next, &slots);
                }
                State::Fail => {}
                State::ByteRange { .. } | State::Sparse(_) | State::Dense(_) | State::Match { .. } => {
                    threads.push(Thread { state, slots });
                }
            }
        }
    }
}
