//! IRIs, literals and variables. A literal keeps its spelling: `1.50` is not `1.5`.

use oxiri::{Iri, IriRef};
use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, NamedNodeRef};

use super::{Reader, first, start};
use crate::fault::{Fault, brief};
use crate::syntax::{Pair, Rule, Variable, at, child};
use crate::term::Term;

impl<'a> Reader<'a> {
    pub(super) fn variable(&self, token: &Pair<'a>) -> Variable {
        Variable { name: token.as_str()[1..].to_owned(), offset: start(token) }
    }

    /// An `iri` or a `literal`.
    pub(super) fn constant(&self, pair: &Pair<'a>) -> Result<Term, Fault> {
        if pair.as_rule() == Rule::iri { self.iri_term(pair) } else { self.literal(pair) }
    }

    pub(super) fn iri_term(&self, iri: &Pair<'a>) -> Result<Term, Fault> {
        Ok(Term::iri(&self.iri(&first(iri))?))
    }

    /// The absolute IRI that an `iri_ref` or a `prefixed_name` stands for.
    pub(super) fn iri(&self, token: &Pair<'a>) -> Result<String, Fault> {
        let text = token.as_str();
        let is_prefixed = token.as_rule() == Rule::prefixed_name;
        let written = if is_prefixed { self.expand(token)? } else { unescape(token, 1, false)? };
        let resolved = match &self.base {
            Some(base) if !is_prefixed => base.resolve(&written),
            _ => Iri::parse(written.clone()),
        };
        let fault = match resolved {
            Ok(iri) => return Ok(iri.into_inner()),
            Err(_) if IriRef::parse(written.as_str()).is_ok() => {
                Fault::new(format!("`{}` is a relative IRI", brief(text))).help("write it in full, or declare a BASE")
            }
            Err(cause) => Fault::new(format!("`{}` is not a valid IRI: {cause}", brief(text))),
        };
        Err(at(fault, token))
    }

    fn expand(&self, prefixed_name: &Pair<'a>) -> Result<String, Fault> {
        let (prefix, local) = prefixed_name.as_str().split_once(':').expect("a prefixed name has a colon");
        let namespace = self.prefixes.get(prefix).ok_or_else(|| {
            let fault = Fault::new(format!("the prefix `{}:` is not declared", brief(prefix)));
            at(fault.help(format!("add PREFIX {}: <...> at the top of the query", brief(prefix))), prefixed_name)
        })?;
        Ok(format!("{namespace}{}", local.replace('\\', "")))
    }

    /// The name of a query, stream or window, which unlike other IRIs may stay relative.
    pub(super) fn name(&self, name: &Pair<'a>) -> Result<String, Fault> {
        let token = first(name);
        let relative = match (token.as_rule(), token.as_str()) {
            (Rule::iri_ref, _) if self.base.is_none() => Some(unescape(&token, 1, false)?),
            (_, text) if self.prefixes.get("").is_none() => text.strip_prefix(':').map(|local| local.replace('\\', "")),
            _ => None,
        };
        match relative {
            Some(name) if name.is_empty() || IriRef::parse(name.as_str()).is_err() => {
                Err(at(Fault::new(format!("`{}` is not a valid name", brief(token.as_str()))), &token))
            }
            Some(name) => Ok(name),
            None => self.iri(&token),
        }
    }

    fn literal(&self, literal: &Pair<'a>) -> Result<Term, Fault> {
        let token = first(literal);
        let written = token.as_str();
        let typed = |text: &str, datatype| Term::from_rdf(LiteralRef::new_typed_literal(text, datatype));
        Ok(match token.as_rule() {
            Rule::boolean => typed(&written.to_ascii_lowercase(), xsd::BOOLEAN),
            Rule::number if written.contains(['e', 'E']) => typed(written, xsd::DOUBLE),
            Rule::number if written.contains('.') => typed(written, xsd::DECIMAL),
            Rule::number => typed(written, xsd::INTEGER),
            _ => {
                let text = string(&token)?;
                if let Some(language) = child(literal, Rule::language) {
                    let tag = language.as_str()[1..].to_ascii_lowercase();
                    return Ok(Term::from_rdf(LiteralRef::new_language_tagged_literal_unchecked(&text, &tag)));
                }
                let datatype = child(literal, Rule::iri).map(|iri| self.iri(&first(&iri))).transpose()?;
                let datatype = datatype.as_deref().map_or(xsd::STRING, NamedNodeRef::new_unchecked);
                Term::from_rdf(LiteralRef::new_typed_literal(&text, datatype))
            }
        })
    }
}

/// The text of a string in any of the four kinds of quotes.
pub(super) fn string(token: &Pair<'_>) -> Result<String, Fault> {
    let is_long = token.as_str().starts_with("\"\"\"") || token.as_str().starts_with("'''");
    unescape(token, if is_long { 3 } else { 1 }, true)
}

/// What stands between a token's delimiters, each `delimiter` bytes long. An IRI has only the escapes `\u` and `\U`.
fn unescape(token: &Pair<'_>, delimiter: usize, is_string: bool) -> Result<String, Fault> {
    let end = token.as_span().end() - delimiter;
    let mut rest = &token.get_input()[start(token) + delimiter..end];
    let mut text = String::new();
    while let Some((before, escape)) = rest.split_once('\\') {
        let code_point = |digits: usize| {
            let hex = escape.get(1..=digits).filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
            Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, 1 + digits))
        };
        let resolved = match escape.chars().next() {
            Some('u') => code_point(4),
            Some('U') => code_point(8),
            _ if !is_string => None,
            Some('t') => Some(('\t', 1)),
            Some('b') => Some(('\u{8}', 1)),
            Some('n') => Some(('\n', 1)),
            Some('r') => Some(('\r', 1)),
            Some('f') => Some(('\u{C}', 1)),
            Some(itself @ ('"' | '\'' | '\\')) => Some((itself, 1)),
            _ => None,
        };
        let Some((character, length)) = resolved else {
            let help = match is_string && !escape.starts_with(['u', 'U']) {
                true => r#"write a backslash twice, also in a regular expression: "\\d""#,
                false => r"write a character as \u and four hexadecimal digits, or \U and eight",
            };
            let fault = Fault::new("this is not a valid escape").help(help);
            return Err(fault.in_text(token.get_input(), end - escape.len() - 1));
        };
        text.push_str(before);
        text.push(character);
        rest = &escape[length..];
    }
    Ok(text + rest)
}
