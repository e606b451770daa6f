//! A property path as a regular expression over code points, one for each label.

use hashbrown::HashMap;
use oxrdf::NamedNode;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir, Repetition};
use spargebra::algebra::PropertyPathExpression as Path;

use super::Label;
use crate::term::Term;

/// Labels start above the surrogates, so that they are consecutive code points.
const FIRST: u32 = 0xE000;

pub(super) fn character(label: Label) -> char {
    char::from_u32(FIRST + label.0).expect("a query has far fewer predicates than Unicode has characters")
}

pub(super) fn label(character: char) -> Label {
    Label(u32::from(character) - FIRST)
}

/// The expression, and the predicates that its labels index.
pub(super) fn translate(path: &Path, reversed: bool) -> (Hir, Vec<Term>) {
    let (mut indexes, mut predicates, mut pending) = (HashMap::new(), Vec::new(), vec![path]);
    while let Some(path) = pending.pop() {
        let mentioned = match path {
            Path::NamedNode(predicate) => std::slice::from_ref(predicate),
            Path::NegatedPropertySet(excluded) => excluded,
            Path::Sequence(left, right) | Path::Alternative(left, right) => {
                pending.extend([&**right, &**left]);
                continue;
            }
            Path::Reverse(inner) | Path::ZeroOrMore(inner) | Path::OneOrMore(inner) | Path::ZeroOrOne(inner) => {
                pending.push(inner);
                continue;
            }
        };
        for predicate in mentioned {
            indexes.entry(predicate).or_insert_with(|| {
                predicates.push(Term::from_rdf(predicate));
                predicates.len() - 1
            });
        }
    }
    (expression(path, reversed, &indexes), predicates)
}

fn expression(path: &Path, inverse: bool, indexes: &HashMap<&NamedNode, usize>) -> Hir {
    let class = |predicates: &mut dyn Iterator<Item = Option<usize>>| {
        let characters = predicates.map(|predicate| character(Label::new(predicate, inverse)));
        Hir::class(Class::Unicode(ClassUnicode::new(characters.map(|c| ClassUnicodeRange::new(c, c)))))
    };
    let repeat = |inner, min, max| {
        Hir::repetition(Repetition { min, max, greedy: true, sub: Box::new(expression(inner, inverse, indexes)) })
    };
    // Lists come as chains nested to the left. Building each at once keeps this linear.
    let list = || {
        let (mut parts, mut rest) = (Vec::new(), path);
        while let (Path::Sequence(..), Path::Sequence(left, right))
        | (Path::Alternative(..), Path::Alternative(left, right)) = (path, rest)
        {
            parts.push(expression(right, inverse, indexes));
            rest = left;
        }
        parts.push(expression(rest, inverse, indexes));
        if !inverse {
            parts.reverse();
        }
        parts
    };
    match path {
        Path::NamedNode(predicate) => class(&mut [Some(indexes[&predicate])].into_iter()),
        Path::NegatedPropertySet(excluded) => {
            let others = indexes.iter().filter(|entry| !excluded.contains(entry.0));
            class(&mut others.map(|entry| Some(*entry.1)).chain([None]))
        }
        Path::Reverse(inner) => expression(inner, !inverse, indexes),
        Path::Sequence(..) => Hir::concat(list()),
        Path::Alternative(..) => Hir::alternation(list()),
        Path::ZeroOrMore(inner) => repeat(inner, 0, None),
        Path::OneOrMore(inner) => repeat(inner, 1, None),
        Path::ZeroOrOne(inner) => repeat(inner, 0, Some(1)),
    }
}
