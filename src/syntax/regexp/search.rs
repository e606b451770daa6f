//! Searches that can be stopped.
//!
//! Rust's regex engine can't be interrupted, and at worst takes a step for each state of the pattern at each byte of
//! the text. Where that could be a long time, a search goes two other ways:
//!
//! 1. A lazy DFA, which reads gigabytes a second or soon gives up, tells whether there is a match and where it ends.
//! 2. What is left goes to the [simulation](super::simulation), which is slow and looks at the alarm at each byte.

use std::cell::{OnceCell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};

use regex_automata::hybrid::dfa::{self, DFA};
use regex_automata::meta::{self, Regex};
use regex_automata::nfa::thompson::{self, NFA};
use regex_automata::util::primitives::NonMaxUsize;
use regex_automata::{Input, Match};
use regex_syntax::hir::Hir;

use super::simulation::simulate;

/// So many steps take a few tenths of a second.
const MOST_STEPS: usize = 1 << 25;
/// A state takes at least this much of a compiled pattern's memory.
const STATE_BYTES: usize = 16;

/// Where a group starts or ends. Group `n` has the slots `2n` and `2n + 1`, and group 0 is the whole match.
pub(crate) type Slot = Option<NonMaxUsize>;

/// The alarm was raised, so the search has no result.
#[derive(Debug, PartialEq)]
pub(crate) struct Interrupted;

pub(crate) struct Pattern {
    regex: Regex,
    regex_bytes: usize,
    cache: RefCell<meta::Cache>,
    hir: Hir,
    /// These two are made when a long search first needs them.
    nfa: OnceCell<NFA>,
    dfa: OnceCell<Option<(DFA, RefCell<dfa::Cache>)>>,
}

impl Pattern {
    pub(super) fn new(regex: Regex, hir: Hir) -> Pattern {
        Pattern {
            regex_bytes: regex.memory_usage(),
            cache: RefCell::new(regex.create_cache()),
            regex,
            hir,
            nfa: OnceCell::new(),
            dfa: OnceCell::new(),
        }
    }

    /// The number of groups, the whole match included.
    pub fn groups(&self) -> usize {
        self.regex.captures_len()
    }

    /// The memory of the compiled pattern alone.
    pub fn compiled_bytes(&self) -> usize {
        self.regex_bytes
    }

    /// Its memory with what its searches have left behind.
    pub fn bytes(&self) -> usize {
        let dfa_cache = self.dfa.get().and_then(Option::as_ref).map_or(0, |(_, cache)| cache.borrow().memory_usage());
        self.regex_bytes + self.cache.borrow().memory_usage() + self.nfa.get().map_or(0, NFA::memory_usage) + dfa_cache
    }

    /// Whether the pattern has at most `most` states.
    pub(super) fn has_states_within(&self, most: usize) -> bool {
        self.regex_bytes / STATE_BYTES <= most || self.nfa().states().len() <= most
    }

    pub(super) fn nfa(&self) -> &NFA {
        let build = || thompson::Compiler::new().build_from_hir(&self.hir).expect("it has been compiled once");
        self.nfa.get_or_init(build)
    }

    /// Whether Rust's engine is sure to be quick on `input`. Each step copies the `slots`.
    fn is_quick(&self, input: &Input<'_>, slots: usize) -> bool {
        self.has_states_within(MOST_STEPS / (1 + slots / 16) / (1 + input.get_span().len()))
    }

    /// Where the first match ends, if there is one; or nothing, if the lazy DFA can't tell.
    fn ask_dfa(&self, input: &Input<'_>) -> Option<Option<usize>> {
        let build = || {
            let config = DFA::config().unicode_word_boundary(true).minimum_cache_clear_count(Some(1));
            let dfa = DFA::builder().configure(config).build_from_nfa(self.nfa().clone()).ok()?;
            let cache = RefCell::new(dfa.create_cache());
            Some((dfa, cache))
        };
        let (dfa, cache) = self.dfa.get_or_init(build).as_ref()?;
        let mut cache = cache.borrow_mut();
        let end = dfa.try_search_fwd(&mut cache, input);
        if cache.clear_count() > 0 {
            cache.reset(dfa);
        }
        Some(end.ok()?.map(|end| end.offset()))
    }

    pub fn is_match(&self, text: &str, alarm: &AtomicBool) -> Result<bool, Interrupted> {
        check(alarm)?;
        let input = Input::new(text).earliest(true);
        if self.is_quick(&input, 0) {
            return Ok(self.regex.search_half_with(&mut self.cache.borrow_mut(), &input).is_some());
        }
        match self.ask_dfa(&input) {
            Some(end) => Ok(end.is_some()),
            None => simulate(self.nfa(), &input, &mut [], alarm),
        }
    }

    /// Finds the first match in the span of `input`, and fills `slots`, of which there are at least two.
    pub fn find(
        &self,
        input: &Input<'_>,
        slots: &mut [Slot],
        alarm: &AtomicBool,
    ) -> Result<Option<Match>, Interrupted> {
        check(alarm)?;
        let mut input = input.clone();
        if !self.is_quick(&input, slots.len()) {
            match self.ask_dfa(&input) {
                Some(None) => return Ok(None),
                Some(Some(end)) => input.set_end(end),
                None => {}
            }
        }
        slots.fill(None);
        let is_found = match self.is_quick(&input, slots.len()) {
            true => self.regex.search_slots_with(&mut self.cache.borrow_mut(), &input, slots).is_some(),
            false => simulate(self.nfa(), &input, slots, alarm)?,
        };
        let ends = slots[0].zip(slots[1]).filter(|_| is_found);
        Ok(ends.map(|(start, end)| Match::must(0, start.get()..end.get())))
    }
}

pub(super) fn check(alarm: &AtomicBool) -> Result<(), Interrupted> {
    if alarm.load(Ordering::Acquire) { Err(Interrupted) } else { Ok(()) }
}
