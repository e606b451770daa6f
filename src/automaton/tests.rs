use fastrand::Rng;

use super::*;
use crate::syntax::{self, Pattern, TermPattern, Triple};

/// Parses a path whose predicates are written `:a`.
pub(crate) fn path(text: &str) -> Path {
    let query = format!("PREFIX : <e:> ASK {{ ?x {text} ?y }}");
    match syntax::parse(&query, None, Default::default(), &Default::default()).unwrap().select.pattern {
        Pattern::Path { path, .. } => path,
        Pattern::Triple(Triple { predicate: TermPattern::Term(predicate), .. }) => Path::Predicate(predicate),
        other => panic!("{other:?}"),
    }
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
    let onwards = |part: &Path, starts: &[usize]| -> Vec<usize> {
        let reached = starts.iter().flat_map(|&start| ends(part, inverse, word, start));
        reached.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    };
    match path {
        Path::Predicate(name) | Path::Edge { name, .. } => step(&|iri| name.lexical() == iri),
        Path::Negated(set) => step(&|iri| set.iter().all(|predicate| predicate.lexical() != iri)),
        Path::Inverse(inner) => ends(inner, !inverse, word, from),
        Path::Alternative(choices) => choices.iter().flat_map(|choice| onwards(choice, &[from])).collect(),
        Path::Sequence(parts) if inverse => parts.iter().rfold(vec![from], |starts, part| onwards(part, &starts)),
        Path::Sequence(parts) => parts.iter().fold(vec![from], |starts, part| onwards(part, &starts)),
        Path::Repeat { path, least, most } => {
            let mut reached = vec![from];
            let mut found = Vec::new();
            for times in 0..=most.unwrap_or(least + word.len() as u32) {
                if times >= *least {
                    found.extend(&reached);
                }
                reached = onwards(path, &reached);
            }
            found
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
        let mut text = random_path(rng, 1 + seed as u32 % 4);
        if seed % 3 == 0 {
            let mut bounds = || ["{0}", "{2}", "{1,3}", "{2,}", "{,2}"][rng.usize(..5)];
            text = format!("({text}){}", bounds()).replace('?', bounds());
        }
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

#[test]
fn bounds_are_refused_before_they_are_spelled_out() {
    assert_eq!(automaton("(:a|:b){2,300}").dfa.states().len(), 301);
    assert_eq!(automaton("(:a{0}){4000000000}").dfa.states().len(), 1);
    for text in
        [":a{65}", ":a{1,4000000000}", "((:a{1000}){1000}){1000,}", "(((:a{4000000}){4000000}){4000000}){4000000}"]
    {
        let fault = Automaton::new(&path(text), false, 64).unwrap_err().to_string();
        assert!(fault.contains("lower") && fault.contains("--max-states"), "{text}: {fault}");
    }
}
