//! What the fuzz targets call. Neither may panic, whatever the bytes.

use crate::input::{Origin, ReadOptions, Reader, decode_text};
use crate::plan::{Plan, Source};
use crate::term::Dictionary;

/// Parses, plans and explains a query.
pub fn query(bytes: &[u8]) {
    if let Ok(plan) = decode_text(bytes, None).and_then(|text| Plan::compile(&Source { text, ..Source::default() })) {
        assert!(!plan.to_string().is_empty() && !plan.dot().is_empty());
    }
}

/// Reads the bytes in each line-based format. Every term that comes out must be valid and canonical.
pub fn lines(bytes: &[u8]) {
    let dictionary = Dictionary::default();
    for format in ["native", "csv"] {
        let options = ReadOptions {
            format: format.parse().ok(),
            skip_errors: true,
            max_bytes: crate::limits::Size(1 << 20),
            ..ReadOptions::default()
        };
        let read = Reader::new(bytes, &options, Origin { stream: Some(0), document: 0 }, &dictionary)
            .and_then(|mut reader| reader.read_all());
        for term in read.iter().flatten().flat_map(|batch| &batch.terms) {
            assert_eq!(term.to_rdf().to_string(), term.as_str());
            if let crate::term::Parts::Iri(iri) = term.parts() {
                assert!(oxiri::Iri::parse(iri).is_ok(), "{iri}");
            }
        }
    }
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
        lines(&mangle(include_str!("../examples/social.nt")));
        lines(&mangle(include_str!("../examples/payments.csv")));
    }
}
