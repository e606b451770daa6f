//! The regular expressions of `REGEX` and `REPLACE`, which are [XPath's].
//!
//! They run on Rust's regex engine, in time linear in the text. Its syntax is close to XPath's, so a pattern is
//! translated piece by piece. Where both give a piece a meaning, XPath's wins: `[a-z-[aeiou]]` is a consonant.
//! Where XPath gives it none, Rust's stands as an extension: `\b`, `(?i)`, `[[:alpha:]]`.
//!
//! [XPath's]: https://www.w3.org/TR/xpath-functions-31/#regex-syntax

mod classes;
mod search;
mod simulation;
mod translate;

use regex_automata::meta::Regex;
use regex_automata::util::syntax;
use regex_syntax::ast::ErrorKind;

use crate::limits::Size;
pub(crate) use search::Pattern;

/// The most memory that one compiled pattern may take. `\w{1,255}` takes about half of it.
const MAX_PATTERN_BYTES: Size = Size(32 << 20);

/// What a search may take for each state and group: both ends of the group, at this byte and at the next.
const SEARCH_BYTES: usize = 4 * size_of::<usize>();

/// The most that all the constant patterns of a query may take.
pub(crate) const MAX_QUERY_BYTES: Size = Size(64 << 20);

/// Why a pattern can't be matched.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Refusal {
    /// By the standard, each call with it is an error.
    #[error("the regular expression is invalid: {0}")]
    Invalid(String),
    /// By the standard it has an answer, which we can't give.
    #[error("the regular expression can't be run: {0}")]
    Unsupported(String),
}

impl Refusal {
    fn too_large() -> Refusal {
        Refusal::Unsupported(format!("it would take more than the limit of {MAX_PATTERN_BYTES}"))
    }

    fn too_deep() -> Refusal {
        Refusal::Unsupported("its brackets are nested too deeply".into())
    }

    fn from_syntax(error: &regex_syntax::Error) -> Refusal {
        match error {
            regex_syntax::Error::Parse(error) => match error.kind() {
                ErrorKind::NestLimitExceeded(_) => Refusal::too_deep(),
                // A count that doesn't fit 32 bits.
                ErrorKind::DecimalInvalid => Refusal::too_large(),
                kind => Refusal::Invalid(kind.to_string()),
            },
            regex_syntax::Error::Translate(error) => Refusal::Invalid(error.kind().to_string()),
            other => Refusal::Invalid(other.to_string()),
        }
    }
}

pub(crate) fn compile(pattern: &str, flags: &str) -> Result<Pattern, Refusal> {
    if let Some(flag) = flags.chars().find(|&flag| !"smixq".contains(flag)) {
        return Err(Refusal::Invalid(format!("`{}` is no flag; there are s, m, i, x and q", flag.escape_debug())));
    }
    let translated =
        if flags.contains('q') { regex_syntax::escape(pattern) } else { translate::translate(pattern, flags)? };
    let options = syntax::Config::new()
        .dot_matches_new_line(flags.contains('s'))
        .multi_line(flags.contains('m'))
        .case_insensitive(flags.contains('i'));
    let Size(limit) = MAX_PATTERN_BYTES;
    let limits = Regex::config().nfa_size_limit(Some(limit));
    let hir = syntax::parse_with(&translated, &options).map_err(|error| Refusal::from_syntax(&error))?;
    let regex = Regex::builder().configure(limits).build_from_hir(&hir).map_err(|_| Refusal::too_large())?;
    let pattern = Pattern::new(regex, hir);
    // The builder's limit is for each of the automata that it makes, and not for what a search takes.
    let most_states = limit / (SEARCH_BYTES * pattern.groups());
    if pattern.compiled_bytes() > limit || !pattern.has_states_within(most_states) {
        return Err(Refusal::too_large());
    }
    Ok(pattern)
}

#[cfg(test)]
mod tests;
