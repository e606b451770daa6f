//! Triples as RDF/XML, which can't say every graph: a predicate must end in an XML name, and text must be XML's.

use std::io::Write;
use std::sync::LazyLock;

use oxrdf::vocab::xsd;
use regex::Regex;

use super::xml::{self, Escaped};
use crate::batch::Triple;
use crate::fault::brief;
use crate::term::{Parts, Term};

pub(crate) const HEAD: &str =
    "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rdf:RDF xmlns:rdf=\"http://www.w3.org/1999/02/22-rdf-syntax-ns#\">\n";
pub(crate) const FOOT: &str = "</rdf:RDF>\n";

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// The names in that namespace that are syntax, and so can't be predicates.
const SYNTAX: &str = "RDF ID about parseType resource nodeID datatype Description li aboutEach aboutEachPrefix bagID";
/// XML forbids declaring these.
const RESERVED_NAMESPACES: [&str; 2] = ["http://www.w3.org/2000/xmlns/", "http://www.w3.org/XML/1998/namespace"];

/// A name at the end of a text, in letters that every edition of XML 1.0 allows.
static NAME: LazyLock<Regex> = LazyLock::new(|| {
    let letter = r"A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u0131\u0391-\u03A1\u03A3-\u03CE\u0410-\u044F\u3041-\u3094\u30A1-\u30FA\u4E00-\u9FA5\uAC00-\uD7A3";
    Regex::new(&format!(r"[{letter}][{letter}0-9.\-]*$")).expect("the pattern is valid")
});

/// A predicate's namespace and name.
fn split(iri: &str) -> Option<(&str, &str)> {
    let (namespace, name) = iri.split_at(NAME.find(iri)?.start());
    let is_syntax = namespace == RDF && SYNTAX.split(' ').any(|word| word == name);
    (!namespace.is_empty() && !is_syntax && !RESERVED_NAMESPACES.contains(&namespace)).then_some((namespace, name))
}

/// Checks that the triple can be written.
pub(crate) fn check(triple: &Triple) -> Result<(), String> {
    let [subject, predicate, _] = triple;
    let refuse = |term: &Term, role| Err(format!("RDF/XML can't have {} as a {role}", brief(term.as_str())));
    if matches!(subject.parts(), Parts::Literal { .. }) {
        return refuse(subject, "subject");
    }
    if !matches!(predicate.parts(), Parts::Iri(iri) if split(iri).is_some()) {
        return refuse(predicate, "predicate");
    }
    triple.iter().try_for_each(xml::check)
}

/// The attribute that names a node: `iri_attribute` for an IRI, and `rdf:nodeID` for a blank node.
fn node(term: &Term, iri_attribute: &str) -> String {
    let text = term.lexical();
    if !matches!(term.parts(), Parts::Blank(_)) {
        return format!(r#"{iri_attribute}="{}""#, Escaped(&text));
    }
    // A label need not be an XML name. Each byte that might not do is spelled out, and so is the mark for that.
    let spell = |byte: u8| match byte.is_ascii_alphanumeric() || byte == b'_' {
        true => char::from(byte).to_string(),
        false => format!("-{byte:02x}"),
    };
    format!(r#"rdf:nodeID="b{}""#, text.bytes().map(spell).collect::<String>())
}

/// Writes a triple that has passed [`check`].
pub(crate) fn write(out: &mut Vec<u8>, [subject, predicate, object]: &Triple) {
    let predicate = predicate.lexical();
    let (namespace, name) = split(&predicate).expect("the predicate has been checked");
    let content = |attribute: String| format!("{attribute}>{}</p:{name}>", Escaped(&object.lexical()));
    let rest = match object.parts() {
        Parts::Iri(_) | Parts::Blank(_) => format!(" {}/>", node(object, "rdf:resource")),
        Parts::Literal { language: Some(language), .. } => content(format!(r#" xml:lang="{language}""#)),
        Parts::Literal { datatype, .. } if datatype == xsd::STRING.as_str() => content(String::new()),
        Parts::Literal { datatype, .. } => content(format!(r#" rdf:datatype="{}""#, Escaped(datatype))),
    };
    let (subject, namespace) = (node(subject, "rdf:about"), Escaped(namespace));
    writeln!(out, r#"<rdf:Description {subject}><p:{name} xmlns:p="{namespace}"{rest}</rdf:Description>"#)
        .expect("writing to memory can't fail");
}
