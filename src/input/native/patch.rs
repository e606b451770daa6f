//! The rows of RDF Patch, as Jena, rdf-delta and rdflib write them.
//!
//! A row is a keyword, some terms and a dot. Beyond N-Triples, a term may be a bare number or boolean, a string in
//! single quotes, or a blank node written `<_:label>`, whose label may hold any character. A fourth term names a
//! graph. Each row is spelled again as N-Triples, so that one parser checks all terms.

use std::fmt::Write;
use std::sync::LazyLock;

use regex::Regex;

use super::terms::careful_triple;
use crate::fault::{Fault, brief};
use crate::input::builder::Builder;
use crate::input::lines::LineFault;

/// The names that Jena and rdflib give the default graph.
const DEFAULT_GRAPHS: [&str; 3] =
    ["<urn:x-arq:DefaultGraph>", "<urn:x-arq:DefaultGraphNode>", "<urn:x-rdflib:default>"];

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r#"(?x) ^(?: <[^>]*>
          | (?: "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' ) (?: @[A-Za-z0-9-]+ | \^\^<[^>]*> )?
          | [+-]?\.[0-9][^\s<"'\#.]*
          | [^\s<"'\#.]+ (?: \.+[^\s<"'\#.]+ )* )"#,
    )
    .expect("the pattern of a token is valid")
});

/// A keyword or a term, and the byte of the line at which it starts.
#[derive(Clone, Copy)]
pub(super) struct Token<'t> {
    pub text: &'t str,
    pub at: usize,
}

pub(super) struct Row<'t> {
    pub keyword: Token<'t>,
    pub terms: Vec<Token<'t>>,
    pub has_dot: bool,
    /// Where the next row or the comment starts, or the line ends.
    pub end: usize,
}

impl<'t> Row<'t> {
    /// The row that starts at byte `at` of `line`.
    pub fn read(line: &'t str, mut at: usize) -> Result<Row<'t>, LineFault> {
        let skip_space = |at: usize| line.len() - line[at..].trim_start().len();
        let mut tokens = Vec::new();
        while let Some(found) = TOKEN.find(&line[at..]).filter(|_| tokens.len() < 8) {
            tokens.push(Token { text: found.as_str(), at });
            at = skip_space(at + found.end());
        }
        if tokens.is_empty() {
            return Err((unknown_keyword(&line[at..]), at));
        }
        let keyword = tokens.remove(0);
        let has_dot = line[at..].starts_with('.');
        Ok(Row { keyword, terms: tokens, has_dot, end: if has_dot { skip_space(at + 1) } else { at } })
    }

    /// The triple of an `A` or `D` row, and its graph unless that is the default one.
    pub fn quad(&self, out: &mut Builder<'_, '_>) -> Result<([u32; 3], Option<u32>), LineFault> {
        let fault = |message: &str, at| Err((Fault::new(message), at));
        match self.terms[..] {
            [] => fault("a triple is missing", self.end),
            [.., last] if last.text.starts_with("<<") => fault("quoted triples are not supported", last.at),
            _ if let Some(name) = self.terms.iter().find(|term| is_prefixed_name(term.text)) => {
                let fault = Fault::new(format!("`{}` is a prefixed name, and RDF Patch has none", brief(name.text)));
                Err((
                    fault.help("write the whole IRI in angle brackets; a PA row doesn't apply to other rows"),
                    name.at,
                ))
            }
            [subject, predicate, object] if self.has_dot => Ok((triple([subject, predicate, object], out)?, None)),
            [subject, predicate, object, graph] if self.has_dot => {
                let terms = triple([subject, predicate, object], out)?;
                let [name, ..] = triple([graph, predicate, object], out)?;
                Ok((terms, (!DEFAULT_GRAPHS.contains(&graph.text)).then_some(name)))
            }
            _ => fault("a row has a subject, a predicate, an object, perhaps a graph, and then a dot", self.end),
        }
    }
}

fn is_prefixed_name(token: &str) -> bool {
    token.starts_with(|first: char| first.is_alphabetic() || first == ':') && token.contains(':')
}

pub(super) fn unknown_keyword(word: &str) -> Fault {
    Fault::new(format!("a line can't start with `{}`", brief(word))).help(
        "a table needs --records (?records=true), or --predicate if it lists edges; otherwise write N-Triples, or \
         name another format with --input-format (Content-Type)",
    )
}

fn triple(tokens: [Token<'_>; 3], out: &mut Builder<'_, '_>) -> Result<[u32; 3], LineFault> {
    let mut statement = String::new();
    let starts = tokens.map(|token| {
        let start = statement.len();
        respell(token.text, &mut statement);
        statement.push(' ');
        start
    });
    statement.push('.');
    careful_triple(statement.as_bytes(), out).map_err(|(fault, at)| {
        let index = starts.iter().rposition(|&start| start <= at).unwrap_or(0);
        (fault, tokens[index].at + (at - starts[index]).min(tokens[index].text.len()))
    })
}

/// Appends `token` as N-Triples would have it.
fn respell(token: &str, out: &mut String) {
    if let Some(label) = token.strip_prefix("<_:").and_then(|rest| rest.strip_suffix('>')) {
        if oxrdf::BlankNodeRef::new(label).is_ok() && !label.contains(':') {
            out.extend(["_:", label]);
        } else {
            out.push_str("_:hex-");
            for byte in label.bytes() {
                let _ = write!(out, "{byte:02x}");
            }
        }
    } else if let Some((text, suffix)) = token.strip_prefix('\'').and_then(|rest| rest.rsplit_once('\'')) {
        out.push('"');
        let mut is_escaped = false;
        for character in text.chars() {
            if character == '"' && !is_escaped {
                out.push('\\');
            }
            is_escaped = character == '\\' && !is_escaped;
            out.push(character);
        }
        out.extend(["\"", suffix]);
    } else if let Some(literal) = token.parse::<oxrdf::Literal>().ok().filter(|_| !token.starts_with('"')) {
        let _ = write!(out, "{literal}");
    } else {
        out.push_str(token);
    }
}
