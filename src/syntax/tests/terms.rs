//! Random terms, each written in a random one of the ways that SPARQL's grammar allows, must be read as they were made.

use fastrand::Rng;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode};

use super::read;
use crate::syntax::{Expression, Path, Pattern, TermPattern};
use crate::term::Term;

/// Among them are prefixes that look like keywords, and one with dots.
const PREFIXES: [&str; 9] = ["", "a", "true", "e1", "www.ex-ample.org", "filter", "EDGE", "not.in", "é"];

/// A term, and the text that stands for it.
struct Written {
    term: Term,
    text: String,
}

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn namespace(prefix: &str) -> String {
    format!("http://e/{prefix}/../")
}

fn iri(rng: &mut Rng) -> Written {
    let prefix = pick(rng, &PREFIXES);
    let mut text = format!("{prefix}:");
    let mut iri = namespace(prefix);
    let length = rng.usize(..8);
    for at in 0..length {
        let piece =
            pick(rng, &["a", "Z", "e", "0", "10", "_", ":", "é", "𐀀", "%2F", ".", ".", "-", "~", "/", "?", ",", "("]);
        let must_escape = match piece {
            "." => at == 0 || at == length - 1,
            "-" => at == 0,
            _ => "~/?,(".contains(piece),
        };
        if must_escape || ("._-".contains(piece) && rng.u8(..4) == 0) {
            text.push('\\');
        }
        text.push_str(if piece == "é" && rng.bool() { "\\u00E9" } else { piece });
        iri.push_str(piece);
    }
    if rng.u8(..5) == 0 {
        text = format!("<{}>", iri.replace('Z', "\\u005a").replace('𐀀', "\\U00010000"));
    }
    Written { term: Term::iri(&iri), text }
}

fn number(rng: &mut Rng) -> Written {
    let (shape, datatype) = match rng.u8(..3) {
        0 => ("N", xsd::INTEGER),
        1 => (pick(rng, &["N.N", ".N"]), xsd::DECIMAL),
        _ => (pick(rng, &["NeN", "N.E+N", ".Ne-N", "N.NEN"]), xsd::DOUBLE),
    };
    let text = pick(rng, &["", "+", "-"]).to_owned()
        + &shape.replace('N', pick(rng, &["0", "007", "50", "18446744073709551616"]));
    Written { term: Term::from_rdf(&Literal::new_typed_literal(&text, datatype)), text }
}

fn string(rng: &mut Rng) -> Written {
    let quote = pick(rng, &["\"", "'", "\"\"\"", "'''"]);
    let mut text = quote.to_owned();
    let mut value = String::new();
    for _ in 0..rng.usize(..6) {
        let piece = pick(rng, &["a", "u0041", " ", "#", "{", ")", "<", "é", "\t", "\n", "\"", "'", "\\", ":a.b.c"]);
        value.push_str(piece);
        text.push_str(match piece {
            "\n" if quote.len() == 1 => "\\n",
            "\"" if quote.starts_with('"') => pick(rng, &["\\\"", "\\u0022"]),
            "'" if quote.starts_with('\'') => "\\'",
            "\\" => "\\\\",
            "\t" => pick(rng, &["\t", "\\t", "\\U00000009"]),
            _ => piece,
        });
    }
    text.push_str(quote);
    let literal = match rng.u8(..3) {
        0 => Literal::new_simple_literal(value),
        1 => {
            let tag = pick(rng, &["en", "en-GB", "zh-classical", "x-1-waytoolongasubtag"]);
            text = format!("{text}@{tag}");
            Literal::new_language_tagged_literal_unchecked(value, tag.to_lowercase())
        }
        _ => {
            let datatype = iri(rng);
            text = format!("{text}^^{}", datatype.text);
            Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype.term.lexical()))
        }
    };
    Written { term: Term::from_rdf(&literal), text }
}

fn any(rng: &mut Rng) -> Written {
    [iri, iri, number, string][rng.usize(..4)](rng)
}

/// The constants of a pattern, in no order.
fn constants(root: &Pattern) -> Vec<Term> {
    let constant = |term: &TermPattern| if let TermPattern::Term(term) = term { Some(term.clone()) } else { None };
    let mut found = Vec::new();
    for pattern in root.walk() {
        match pattern {
            Pattern::Triple(triple) => found.extend(triple.terms().into_iter().filter_map(constant)),
            Pattern::Values { rows, .. } => found.extend(rows.iter().flatten().flatten().cloned()),
            Pattern::Path { ends, path, .. } => {
                found.extend(ends.iter().filter_map(constant));
                for step in path.walk() {
                    match step {
                        Path::Predicate(predicate) => found.push(predicate.clone()),
                        Path::Negated(excluded) => found.extend(excluded.iter().cloned()),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
        for part in pattern.expressions().into_iter().flat_map(Expression::walk) {
            if let Expression::Constant(term) = part {
                found.push(term.clone());
            }
        }
    }
    found
}

#[test]
fn terms_are_read_as_they_were_made() {
    // `@` is an IRI, `%` is any term, and `_` is space that may be left out.
    let shapes = [
        "% @ %_;_@ %_,_%_. ?s @ ?o",
        "?s @ %. % @ %.",
        "% @_/_^@_*_|_!_(_@_|_^@_)_{_1_,_2_}_%",
        "?s @_+ % . [_@ %_]_@_? %",
        "VALUES ?v_{_% % %_} VALUES_(?a ?b)_{_(_% %_)_}",
        "FILTER_(_%_=_%_&&_% IN_(_%_,_%_)_) BIND_(_COALESCE_(_%_,_%_*_%_) AS ?v_)",
    ];
    let prologue: String = PREFIXES.iter().map(|prefix| format!("PREFIX {prefix}: <{}>", namespace(prefix))).collect();
    for seed in 0..1500 {
        let rng = &mut Rng::with_seed(seed);
        let mut text = String::new();
        let mut made = Vec::new();
        for character in pick(rng, &shapes).chars() {
            match character {
                '@' | '%' => {
                    let written = if character == '@' { iri(rng) } else { any(rng) };
                    text.push_str(&written.text);
                    made.push(written.term);
                }
                '_' => text.push_str(pick(rng, &["", "", " ", "\n", " # ' { <\n"])),
                _ => text.push(character),
            }
        }
        let query = read(&format!("{prologue} ASK {{{text}}}")).unwrap_or_else(|fault| panic!("{text}: {fault}"));
        let mut found = constants(&query.select.pattern);
        // A subject or a predicate is there once for each of its objects.
        for terms in [&mut found, &mut made] {
            terms.sort();
            terms.dedup();
        }
        assert_eq!(found, made, "{text}");
    }
}
