//! Reads test manifests in the W3C's vocabulary.

use std::path::{Path, PathBuf};

use oxrdf::{Graph, NamedNodeRef, NamedOrBlankNodeRef, Term, TermRef, Triple};
use oxrdfio::{RdfFormat, RdfParser};

pub const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const MF: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#";
const QT: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-query#";
const OURS: &str = "urn:pathstream:test:";

pub struct Case {
    /// The manifest's folder within the suite, and the entry's own name.
    pub name: String,
    /// The last part of its type.
    pub kind: String,
    /// The query, or for a test of an RDF syntax the document.
    pub action: PathBuf,
    pub data: Vec<PathBuf>,
    pub graph_data: Vec<PathBuf>,
    pub input: Vec<PathBuf>,
    pub flags: Vec<String>,
    pub result: Option<PathBuf>,
    /// `REDUCED`: how often a row stands doesn't matter.
    pub lax: bool,
}

pub fn iri(path: &Path) -> String {
    let plain = |byte: u8| {
        if byte.is_ascii_alphanumeric() || b"/-._~:".contains(&byte) {
            char::from(byte).into()
        } else {
            format!("%{byte:02X}")
        }
    };
    format!("file://{}", path.to_str().unwrap().bytes().map(plain).collect::<String>())
}

pub fn path(iri: &str) -> PathBuf {
    percent_encoding::percent_decode_str(iri.strip_prefix("file://").unwrap())
        .decode_utf8()
        .unwrap()
        .into_owned()
        .into()
}

pub fn read_graph(file: &Path) -> Graph {
    let parser =
        RdfParser::from_format(RdfFormat::from_extension(file.extension().unwrap().to_str().unwrap()).unwrap());
    parser
        .with_base_iri(iri(file))
        .unwrap()
        .for_slice(&std::fs::read(file).unwrap())
        .map(|quad| Triple::from(quad.unwrap()))
        .collect()
}

pub fn objects(graph: &Graph, subject: &Term, namespace: &str, property: &str) -> Vec<Term> {
    let subject: NamedOrBlankNodeRef<'_> = match subject {
        Term::NamedNode(node) => node.into(),
        Term::BlankNode(node) => node.into(),
        Term::Literal(_) => return Vec::new(),
    };
    let property = format!("{namespace}{property}");
    graph
        .objects_for_subject_predicate(subject, NamedNodeRef::new_unchecked(&property))
        .map(TermRef::into_owned)
        .collect()
}

pub fn text(term: &Term) -> &str {
    match term {
        Term::NamedNode(node) => node.as_str(),
        Term::BlankNode(node) => node.as_str(),
        Term::Literal(literal) => literal.value(),
    }
}

fn list(graph: &Graph, property: &str) -> Vec<Term> {
    let property = format!("{MF}{property}");
    let heads =
        graph.triples_for_predicate(NamedNodeRef::new_unchecked(&property)).map(|triple| triple.object.into_owned());
    let cells =
        heads.flat_map(|head| std::iter::successors(Some(head), |cell| objects(graph, cell, RDF, "rest").pop()));
    cells.flat_map(|cell| objects(graph, &cell, RDF, "first")).collect()
}

/// The entries of the manifest at `file` within `suite`, and of those that it includes.
pub fn cases(suite: &Path, file: &Path) -> Vec<Case> {
    let graph = read_graph(file);
    let files = |subject: &Term, namespace, property| {
        objects(&graph, subject, namespace, property).iter().map(|term| path(text(term))).collect::<Vec<_>>()
    };
    let folder = file.parent().unwrap().strip_prefix(suite).unwrap().display().to_string();
    let case = |entry: Term| {
        let last_part = |term: &Term| text(term).rsplit(['#', ':']).next().unwrap().to_owned();
        let action = objects(&graph, &entry, MF, "action").remove(0);
        Case {
            name: format!("{folder}#{}", last_part(&entry)),
            kind: last_part(&objects(&graph, &entry, RDF, "type")[0]),
            action: files(&action, QT, "query").pop().unwrap_or_else(|| path(text(&action))),
            data: files(&action, QT, "data"),
            graph_data: files(&action, QT, "graphData"),
            input: files(&action, OURS, "input"),
            flags: objects(&graph, &action, OURS, "flags")
                .iter()
                .flat_map(|flags| text(flags).split(' '))
                .map(str::to_owned)
                .collect(),
            result: files(&entry, MF, "result").pop(),
            lax: !objects(&graph, &entry, MF, "resultCardinality").is_empty(),
        }
    };
    let included = list(&graph, "include").into_iter().flat_map(|other| cases(suite, &path(text(&other))));
    list(&graph, "entries").into_iter().map(case).chain(included).collect()
}
