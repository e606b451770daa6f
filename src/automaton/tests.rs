use fastrand::Rng;
use spargebra::algebra::GraphPattern;

use super::*;

type Path = PropertyPathExpression;

/// Parses a path whose predicates are written `:a`.
pub(crate) fn path(text: &str) -> Path {
    let query = format!("PREFIX : <e:> SELECT * {{ ?x ({text})|:whole ?y }}");
    let Ok(spargebra::Query::Select { pattern: GraphPattern::Project { inner, .. }, .. }) = query.parse() else {
        panic!("{text}")
    };
    let GraphPattern::Path { path: Path::Alternative(path, _), .. } = *inner else { panic!("{text}") };
    *path
}

pub(crate) fn random_path(rng: &mut Rng, depth: u32) -> String {
    if depth == 0 {
        let name = ["a", "b", "c"][rng.usize(..3)];
        return match rng.u8(..10) {
            0 => format!("^:{name}"),
            1 => format!("!:{name}"),
            2 => format!("!(:{name}|^:b)"),
            _ => format!(":{name}"),
        };
    }
    let shallower = rng.u32(..depth);
    let (left, right) = (random_path(rng, depth - 1), random_path(rng, shallower));
    match rng.u8(..10) {
        0..3 => format!("({left})/({right})"),
        3..5 => format!("({left})|({right})"),
        5 => format!("^(({left})/({right}))"),
        6 => format!("({left})?"),
        7 => format!("({left})+"),
        _ => format!("({left})*"),
    }
}

fn automaton(text: &str) -> Automaton {
    Automaton::new(&path(text), false, 4096).unwrap()
}

/// A predicate's IRI, and whether it is crossed backwards.
type Letter = (&'static str, bool);

/// The positions in `word` at which a match of `path` that starts at `from` can end.
fn ends(path: &Path, inverse: bool, word: &[Letter], from: usize) -> Vec<usize> {
    let step = |accepts: &dyn Fn(&str) -> bool| {
        word.get(from).filter(|letter| letter.1 == inverse && accepts(letter.0)).map(|_| from + 1).into_iter().collect()
    };
    match path {
        Path::NamedNode(predicate) => step(&|iri| predicate.as_str() == iri),
        Path::NegatedPropertySet(set) => step(&|iri| set.iter().all(|predicate| predicate.as_str() != iri)),
        Path::Reverse(inner) => ends(inner, !inverse, word, from),
        Path::Alternative(a, b) => [ends(a, inverse, word, from), ends(b, inverse, word, from)].concat(),
        Path::Sequence(a, b) => {
            let (a, b) = if inverse { (b, a) } else { (a, b) };
            ends(a, inverse, word, from).into_iter().flat_map(|middle| ends(b, inverse, word, middle)).collect()
        }
        Path::ZeroOrOne(inner) => [vec![from], ends(inner, inverse, word, from)].concat(),
        Path::ZeroOrMore(inner) => [vec![from], ends(&Path::OneOrMore(inner.clone()), inverse, word, from)].concat(),
        Path::OneOrMore(inner) => {
            let once = std::collections::BTreeSet::from_iter(ends(inner, inverse, word, from));
            let more = once.iter().filter(|&&end| end > from).flat_map(|&end| ends(path, inverse, word, end));
            more.chain(once.iter().copied()).collect()
        }
    }
}

fn accepts(automaton: &Automaton, from: State, word: &[Letter]) -> bool {
    let end = word.iter().try_fold(from, |state, &(iri, inverse)| {
        let predicate = automaton.predicates.iter().position(|known| *known == Term::iri(iri));
        automaton.dfa.next(state, Label::new(predicate, inverse))
    });
    end.is_some_and(|state| automaton.dfa.is_final(state))
}

#[test]
fn the_dfa_agrees_with_a_backtracking_matcher() {
    let mut accepted = 0;
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let text = random_path(rng, 1 + seed as u32 % 4);
        let (path, reversed) = (path(&text), rng.bool());
        let automaton = Automaton::new(&path, reversed, 4096).unwrap();
        for _ in 0..100 {
            let length = rng.usize(..5);
            let mut letter = |_| (["e:a", "e:b", "e:c", "e:d"][rng.usize(..4)], (rng.u8(..5) == 0) != reversed);
            let word: Vec<Letter> = (0..length).map(&mut letter).collect();
            let expected = ends(&path, reversed, &word, 0).contains(&word.len());
            assert_eq!(accepts(&automaton, State::START, &word), expected, "{text} on {word:?}");
            accepted += usize::from(expected);
        }
    }
    assert!(accepted > 4000, "the words exercise too little: {accepted}");
}

/// Whether `[s] ⊇ [t]`, by searching the pairs of states that one word leads to.
fn contains(dfa: &Dfa, s: State, t: State) -> bool {
    let (mut seen, mut pending) = (std::collections::HashSet::new(), vec![(Some(s), t)]);
    while let Some((s, t)) = pending.pop() {
        if dfa.is_final(t) && !s.is_some_and(|s| dfa.is_final(s)) {
            return false;
        }
        let next = dfa.leaving(t).iter().map(|&(label, to)| (s.and_then(|s| dfa.next(s, label)), to));
        pending.extend(next.filter(|&pair| seen.insert(pair)));
    }
    true
}

#[test]
fn containment_is_right_and_no_two_states_are_equivalent() {
    for seed in 0..300 {
        let text = random_path(&mut Rng::with_seed(seed), 1 + seed as u32 % 4);
        let dfa = automaton(&text).dfa;
        let containment = Containment::new(&dfa);
        for (s, t) in dfa.states().flat_map(|s| dfa.states().map(move |t| (s, t))) {
            assert_eq!(containment.contains(s, t), contains(&dfa, s, t), "{text}: {s:?} {t:?}");
            assert!(s == t || !(contains(&dfa, s, t) && contains(&dfa, t, s)), "{text} is not minimal");
        }
    }
}

#[test]
fn the_papers_queries_fall_in_their_classes() {
    for (class, paths) in [
        (SimpleClass::ConflictFree, &[":a*", "(:a|:b|:c)*", ":a*/:b*", ":a?/:b*"][..]),
        (SimpleClass::CycleConflicts, &[":a", "(:a|:b|:c)+", "(:a|:b|:c)/:b*"]),
        (SimpleClass::RootConflicts, &[":a/:b*", ":a/:b*/:c*"]),
        (SimpleClass::BoundedConflicts, &[":a/:b*/:c", ":a/:b/:c*", ":a/:b/:c", "^(:a/:b*)"]),
        (SimpleClass::General, &["(:a/:a)*", "(:a/:b)+", ":a*/:b/:a*"]),
    ] {
        paths.iter().for_each(|text| assert_eq!(Containment::new(&automaton(text).dfa).class, class, "{text}"));
    }
}
