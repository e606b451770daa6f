//! What the fuzz targets call. None may panic, whatever the bytes.

use std::io::Read;
use std::rc::Rc;

use crate::batch::Op;
use crate::expr::{Compiled, Environment};
use crate::input::{Origin, ReadOptions, ReadSettings, Reader, decode_text, pause};
use crate::limits::Size;
use crate::plan::{self, Plan, Source};
use crate::term::{Dictionary, Parts, Prefixes, Value};
use crate::time::Time;

/// Parses, plans and explains a query, and evaluates its expressions.
pub fn query(bytes: &[u8]) {
    let compile = |text| Plan::compile(&Source { text, ..Source::default() });
    let Ok(plan) = decode_text(bytes, None).and_then(compile) else { return };
    assert!(!plan.to_string().is_empty() && !plan.dot().is_empty());
    let environment = Rc::new(Environment::of(&plan));
    for node in &plan.nodes {
        let (input, expressions) = match &node.op {
            plan::Op::Filter { input, condition } => (input, vec![condition]),
            plan::Op::Map { input, computed } => (input, computed.iter().map(|(_, expr)| expr).collect()),
            _ => continue,
        };
        let columns = &plan.nodes[*input].columns;
        let row = vec![Value::Integer(7); columns.len()];
        for expression in expressions {
            let compiled = Compiled::new(expression, columns, &environment);
            compiled.next_turn(&row, 0);
            if compiled.value(&row).is_none() {
                compiled.explain_error(&row);
            }
        }
    }
}

/// Reads the bytes as the native format, and as an edge list.
pub fn lines(bytes: &[u8]) {
    read(bytes, r#"{"input-format": "native"}"#, false);
    read(bytes, r#"{"input-format": "csv"}"#, false);
}

/// Reads the bytes as a table of the format that they look like, in one of several ways.
pub fn tables(bytes: &[u8]) {
    const WAYS: [&str; 7] = [
        r#"{"predicate": "p"}"#,
        r#"{"columns": "source,target,_,time", "predicate": "p", "time-unit": "d"}"#,
        r#"{"records": true}"#,
        r#"{"records": true, "key": "id", "iris": "id", "sort": true}"#,
        r#"{"records": true, "rows": "data"}"#,
        r#"{"records": true, "input-format": "jsonl"}"#,
        r#"{"iris": "from", "map": "CONSTRUCT { ?from <e:p> ?to, ?sum . [] <e:q> ?iri }
            { BIND(?amount + COALESCE(?items_n, 1) AS ?sum) BIND(IRI(STR(?to)) AS ?iri) FILTER(?from != ?to) }"}"#,
    ];
    read_one_way(bytes, &WAYS);
}

/// Reads the bytes as a patch or an RDF document, with events or without.
pub fn documents(bytes: &[u8]) {
    const WAYS: [&str; 7] = [
        r#"{"input-format": "patch"}"#,
        r#"{"input-format": "patch", "time-predicate": "e:at"}"#,
        r#"{"input-format": "turtle"}"#,
        r#"{"input-format": "trig"}"#,
        r#"{"input-format": "trig", "time-predicate": "e:at", "base": "http://e/"}"#,
        r#"{"input-format": "nquads", "time-predicate": "e:at"}"#,
        r#"{"input-format": "jsonld", "time-predicate": "e:at"}"#,
    ];
    read_one_way(bytes, &WAYS);
}

/// The length chooses the way and whether the input is live, so that any file is a seed as it is.
fn read_one_way(bytes: &[u8], ways: &[&str]) {
    read(bytes, ways[bytes.len() / 2 % ways.len()], bytes.len() % 2 == 1);
}

/// A live source that pauses after every few bytes.
struct Halting<'a> {
    rest: &'a [u8],
    is_due: bool,
}

impl Read for Halting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.is_due = !self.is_due;
        if self.is_due { (&mut self.rest).take(23).read(buffer) } else { Err(pause()) }
    }
}

/// Every term that comes out must be valid and canonical, every triple well formed, and every change must end.
fn read(bytes: &[u8], settings: &str, live: bool) {
    let settings: ReadSettings = serde_json::from_str(&settings.replace('\n', " ")).expect("the settings are JSON");
    let options = ReadOptions {
        skip_errors: true,
        resolves_keys: true,
        live,
        max_bytes: Size(1 << 16),
        ..settings.options(&Prefixes::default()).expect("the settings are valid")
    };
    let source: Box<dyn Read> = if live { Box::new(Halting { rest: bytes, is_due: false }) } else { Box::new(bytes) };
    let dictionary = Dictionary::default();
    let Ok(mut reader) = Reader::new(source, &options, Origin { stream: Some(0), document: 0 }, &dictionary) else {
        return;
    };
    let mut continues = false;
    while let Ok(Some(batch)) = reader.next() {
        for term in &batch.terms {
            assert_eq!(term.to_rdf().to_string(), term.as_str());
            match term.parts() {
                Parts::Iri(iri) | Parts::Literal { datatype: iri, .. } => {
                    assert!(oxiri::Iri::parse(iri).is_ok(), "{iri}")
                }
                Parts::Blank(label) => assert!(!label.contains(char::is_control) && !label.contains(' '), "{label}"),
            }
        }
        for event in batch.events.iter().filter(|event| event.op != Op::Tick) {
            let [subject, predicate, object] = batch.triple(event).map(|term| term.to_rdf());
            assert!(oxrdf::Triple::from_terms(subject, predicate, object).is_ok());
            assert!(event.time == Time::NONE || (Time::EARLIEST..=Time::LATEST).contains(&event.time));
        }
        continues = batch.continues;
    }
    assert!(!continues);
}

#[test]
fn mangled_examples_cause_no_panic() {
    let rng = &mut fastrand::Rng::with_seed(5);
    let mut mangle = |text: &str| {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..rng.usize(1..4) {
            let (at, from) = (rng.usize(..bytes.len()), rng.usize(..text.len()));
            let piece = &text.as_bytes()[from..text.len().min(from + rng.usize(..12))];
            bytes.splice(at..bytes.len().min(at + rng.usize(..6)), piece.iter().copied());
        }
        bytes
    };
    for _ in 0..300 {
        query(&mangle(include_str!("../examples/top-reach.rq")));
        query(&mangle(include_str!("../examples/rings.rq")));
        lines(&mangle(include_str!("../examples/social.nt")));
        lines(&mangle(include_str!("../examples/payments.csv")));
        tables(&mangle(include_str!("../examples/payments.csv")));
        tables(&mangle(r#"{"id": 1, "from": "a", "to": ["b", "é"], "amount": 1.5, "items": [{"n": 2}], "ts": 5}"#));
        documents(&mangle("@prefix : <e:> . :g { :a :p [ :q 1.5 ], 'b'@en . } :g :at 5 ."));
        documents(&mangle("TX .\nA <_:a> <e:p> 'b' <e:g> . #@time 5\nTC ."));
    }
}
