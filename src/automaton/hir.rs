//! A property path as a regular expression over code points, one for each label.

use hashbrown::HashMap;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir, Repetition};

use super::Label;
use crate::syntax::Path;
use crate::term::Term;

/// Labels start above the surrogates, so that they are consecutive code points.
const FIRST: u32 = 0xE000;

pub(super) fn character(label: Label) -> char {
    char::from_u32(FIRST + label.0).expect("a query has far fewer predicates than Unicode has characters")
}

pub(super) fn label(character: char) -> Label {
    Label(u32::from(character) - FIRST)
}

/// What a label stands for: a predicate of the data, or a defined edge, which may have the same name as one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Letter<'a> {
    pub name: &'a Term,
    pub edge: Option<usize>,
}

/// The expression, and the letters that its labels index.
pub(super) fn translate(path: &Path, reversed: bool) -> (Hir, Vec<Letter<'_>>) {
    let mut indexes = HashMap::new();
    let mut alphabet = Vec::new();
    for letter in path.walk().flat_map(letters) {
        indexes.entry(letter).or_insert_with(|| {
            alphabet.push(letter);
            alphabet.len() - 1
        });
    }
    (expression(path, reversed, &indexes), alphabet)
}

/// The letters that one step of a path names.
fn letters(step: &Path) -> Vec<Letter<'_>> {
    match step {
        Path::Predicate(name) => vec![Letter { name, edge: None }],
        Path::Edge { index, name } => vec![Letter { name, edge: Some(*index) }],
        Path::Negated(excluded) => excluded.iter().map(|name| Letter { name, edge: None }).collect(),
        _ => Vec::new(),
    }
}

fn expression<'a>(path: &'a Path, inverse: bool, indexes: &HashMap<Letter<'a>, usize>) -> Hir {
    let class = |predicates: &mut dyn Iterator<Item = Option<usize>>| {
        let characters = predicates.map(|predicate| character(Label::new(predicate, inverse)));
        Hir::class(Class::Unicode(ClassUnicode::new(characters.map(|c| ClassUnicodeRange::new(c, c)))))
    };
    let parts = || path.parts().iter().map(|part| expression(part, inverse, indexes));
    match path {
        Path::Predicate(_) | Path::Edge { .. } => class(&mut letters(path).iter().map(|letter| Some(indexes[letter]))),
        Path::Negated(excluded) => {
            let others = indexes.iter().filter(|(letter, _)| letter.edge.is_none() && !excluded.contains(letter.name));
            class(&mut others.map(|(_, index)| Some(*index)).chain([None]))
        }
        Path::Inverse(inner) => expression(inner, !inverse, indexes),
        Path::Sequence(_) if inverse => Hir::concat(parts().rev().collect()),
        Path::Sequence(_) => Hir::concat(parts().collect()),
        Path::Alternative(_) => Hir::alternation(parts().collect()),
        Path::Repeat { path, least, most } => {
            let sub = Box::new(expression(path, inverse, indexes));
            Hir::repetition(Repetition { min: *least, max: *most, greedy: true, sub })
        }
    }
}
