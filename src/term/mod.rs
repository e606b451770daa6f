//! RDF terms, and the tables that number them.
//!
//! A [`Term`] is a counted reference to its canonical N-Triples text, so it lives exactly as long as
//! something holds it. The [`Dictionary`] lets all streams and queries share one copy. Each query
//! gives the terms in its windows dense [`TermId`]s of its own through [`Ids`].

mod dictionary;
mod id_map;
mod ids;
mod interner;
mod value;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;

use oxrdf::vocab::{rdf, xsd};
use triomphe::ThinArc;

pub(crate) use dictionary::Dictionary;
pub(crate) use id_map::IdMap;
pub(crate) use ids::{Ids, Names, TermId};
pub(crate) use interner::Interner;
pub(crate) use value::{Row, Value, make_row};

/// An IRI, blank node or literal. Its order is arbitrary, and differs between processes.
#[derive(Clone)]
pub(crate) struct Term(ThinArc<u32, u8>);

/// A term taken apart. A literal's text is still escaped as in N-Triples, which JSON accepts too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Parts<'a> {
    Iri(&'a str),
    Blank(&'a str),
    Literal { escaped: &'a str, language: Option<&'a str>, datatype: &'a str },
}

/// Seeded per process, so that no input can be prepared to collide.
static HASHER: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);

#[inline]
fn hash_text(text: &[u8]) -> u32 {
    let mut hasher = HASHER.build_hasher();
    hasher.write(text);
    (hasher.finish() >> 16) as u32
}

impl Term {
    /// `text` must be valid and written as `oxrdf` would write it.
    pub fn from_canonical(text: &[u8]) -> Term {
        Term(ThinArc::from_header_and_slice(hash_text(text), text))
    }

    /// `iri` is not checked: the names of streams and windows may be relative.
    pub fn iri(iri: &str) -> Term {
        Term::from_canonical(format!("<{iri}>").as_bytes())
    }

    pub fn from_rdf<'a>(term: impl Into<oxrdf::TermRef<'a>>) -> Term {
        Term::from_canonical(term.into().to_string().as_bytes())
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.slice
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(self.as_bytes()).expect("a term's text is UTF-8")
    }

    #[inline]
    fn short_hash(&self) -> u32 {
        self.0.header.header
    }

    /// Warms the terms' hashes and counts.
    #[inline]
    pub fn warm<'a>(terms: impl IntoIterator<Item = &'a Term>) {
        crate::prefetch::warm(terms.into_iter().map(|term| term.short_hash() ^ ThinArc::strong_count(&term.0) as u32));
    }

    pub fn parts(&self) -> Parts<'_> {
        let text = self.as_str();
        match text.as_bytes()[0] {
            b'<' => Parts::Iri(&text[1..text.len() - 1]),
            b'_' => Parts::Blank(&text[2..]),
            _ => {
                let (escaped, suffix) = text[1..].rsplit_once('"').expect("a literal has a closing quote");
                let language = suffix.strip_prefix('@');
                let datatype = match language {
                    Some(_) => rdf::LANG_STRING.as_str(),
                    None if suffix.is_empty() => xsd::STRING.as_str(),
                    None => &suffix[3..suffix.len() - 1],
                };
                Parts::Literal { escaped, language, datatype }
            }
        }
    }

    /// An IRI's or a literal's text, or a blank node's label.
    pub fn lexical(&self) -> Cow<'_, str> {
        match self.parts() {
            Parts::Iri(text) | Parts::Blank(text) => Cow::Borrowed(text),
            Parts::Literal { escaped, .. } => unescape(escaped),
        }
    }

    pub fn to_rdf(&self) -> oxrdf::Term {
        match self.parts() {
            Parts::Iri(iri) => oxrdf::NamedNode::new_unchecked(iri).into(),
            Parts::Blank(label) => oxrdf::BlankNode::new_unchecked(label).into(),
            Parts::Literal { escaped, language: Some(language), .. } => {
                oxrdf::Literal::new_language_tagged_literal_unchecked(unescape(escaped), language).into()
            }
            Parts::Literal { escaped, datatype, .. } => {
                oxrdf::Literal::new_typed_literal(unescape(escaped), oxrdf::NamedNode::new_unchecked(datatype)).into()
            }
        }
    }
}

/// Whether the grammars of Turtle and SPARQL allow `tag`. That is more than BCP 47 does: Wikidata has
/// `zh-classical`.
pub(crate) fn is_language_tag(tag: &[u8]) -> bool {
    let mut parts = tag.split(|&byte| byte == b'-');
    let is_word = |part: &[u8], fits: fn(&u8) -> bool| !part.is_empty() && part.iter().all(fits);
    parts.next().is_some_and(|first| is_word(first, u8::is_ascii_alphabetic))
        && parts.all(|part| is_word(part, u8::is_ascii_alphanumeric))
}

/// The text of a literal, from its canonical escaped form.
pub(crate) fn unescape(escaped: &str) -> Cow<'_, str> {
    if !escaped.contains('\\') {
        return Cow::Borrowed(escaped);
    }
    Cow::Owned(serde_json::from_str(&format!("\"{escaped}\"")).expect("canonical escapes are also JSON's"))
}

impl PartialEq for Term {
    #[inline]
    fn eq(&self, other: &Term) -> bool {
        self.0.ptr() == other.0.ptr()
            || (self.short_hash() == other.short_hash() && self.as_bytes() == other.as_bytes())
    }
}

impl Eq for Term {}

impl Ord for Term {
    #[inline]
    fn cmp(&self, other: &Term) -> Ordering {
        if self.0.ptr() == other.0.ptr() {
            return Ordering::Equal;
        }
        self.short_hash().cmp(&other.short_hash()).then_with(|| self.as_bytes().cmp(other.as_bytes()))
    }
}

impl PartialOrd for Term {
    #[inline]
    fn partial_cmp(&self, other: &Term) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Term {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.short_hash());
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Prefixes for showing IRIs briefly.
#[derive(Clone, Debug, Default)]
pub(crate) struct Prefixes(pub Vec<(String, String)>);

impl Prefixes {
    pub fn get(&self, prefix: &str) -> Option<&str> {
        self.0.iter().rfind(|entry| entry.0 == prefix).map(|entry| entry.1.as_str())
    }

    /// The term as a query would write it: with a prefix where one fits, and numbers bare.
    pub fn shorten(&self, term: &Term) -> String {
        match term.parts() {
            Parts::Iri(iri) => self.shorten_iri(iri),
            Parts::Literal { escaped, language: None, datatype } if datatype != xsd::STRING.as_str() => {
                let bare = [xsd::INTEGER, xsd::DECIMAL, xsd::BOOLEAN].iter().any(|known| known.as_str() == datatype);
                if bare { escaped.to_owned() } else { format!("\"{escaped}\"^^{}", self.shorten_iri(datatype)) }
            }
            _ => term.to_string(),
        }
    }

    pub fn shorten_iri(&self, iri: &str) -> String {
        let plain = |local: &str| local.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-');
        let declared = self.0.iter().map(|(prefix, namespace)| (prefix.as_str(), namespace.as_str()));
        declared
            .chain([
                ("xsd", "http://www.w3.org/2001/XMLSchema#"),
                ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
            ])
            .find_map(|(prefix, namespace)| {
                Some(format!("{prefix}:{}", iri.strip_prefix(namespace).filter(|l| plain(l))?))
            })
            .unwrap_or_else(|| format!("<{iri}>"))
    }
}

/// What follows the last `/`, `#` or `:` of an IRI, not counting any at its very end.
pub(crate) fn last_segment(iri: &str) -> &str {
    iri.rsplit(['/', '#', ':']).find(|segment| !segment.is_empty()).unwrap_or(iri)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_survive_the_round_trip() {
        for text in [
            "<http://e/a>",
            "_:b",
            r#""plain""#,
            r#""q\"uo\\te\n\t\u0001é""#,
            r#""a\"@b"@en-gb"#,
            r#""1"^^<http://www.w3.org/2001/XMLSchema#int>"#,
        ] {
            let term: oxrdf::Term = text.parse().unwrap();
            assert_eq!(Term::from_rdf(&term).as_str(), text);
            assert_eq!(Term::from_rdf(&term).to_rdf(), term);
        }
    }
}
