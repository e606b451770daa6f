//! The cycles engine against a search from every vertex.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::automaton::Automaton;
use crate::automaton::tests::{path, random_path};
use crate::path::{End, Shard};

/// The vertices that `repeated` leads back to.
fn recompute(repeated: &Dfa, edges: &[Edge], vertices: u32) -> BTreeSet<TermId> {
    let mut leaving = vec![Vec::new(); vertices as usize];
    for edge in edges {
        leaving[edge.from.0 as usize].push(edge);
    }
    let returns = |&root: &TermId| {
        let mut seen = vec![false; vertices as usize * repeated.states().len()];
        let mut pending = vec![(root, State::START)];
        while let Some((vertex, state)) = pending.pop() {
            for edge in &leaving[vertex.0 as usize] {
                let Some(next) = repeated.next(state, edge.label) else { continue };
                if edge.to == root && repeated.is_final(next) {
                    return true;
                }
                if !std::mem::replace(&mut seen[next.index() * vertices as usize + edge.to.0 as usize], true) {
                    pending.push((edge.to, next));
                }
            }
        }
        false
    };
    (0..vertices).map(TermId).filter(returns).collect()
}

/// The vertices fall into `groups`, between which edges are rare. Returns the most pivots that there were at once.
fn check(seed: u64, text: &str, vertices: u32, groups: u32, capacity: usize, checks_every: usize) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let automaton = Automaton::new(&path(text), false, 4096).unwrap();
    if automaton.dfa.is_nullable() {
        return 0;
    }
    let repeated = Automaton::new(&path(&format!("({text})+")), false, 4096).unwrap().dfa;
    let goal = Goal { roots: None, shard: Shard::WHOLE, end: End::AtStart, cycles: true };
    let mut engine = Cycles::new(automaton.dfa.with_own_start(), goal);
    let predicates = (0..automaton.predicates.len()).map(Some).chain([None]);
    let labels: Vec<_> = predicates.flat_map(|predicate| automaton.labels(predicate)).collect();
    let out = &mut Output::unlimited();
    let mut live = Vec::<Edge>::new();
    let mut answer = BTreeSet::new();
    let mut most_pivots = 0;
    for change in 0..capacity * 10 {
        let removing = live.len() >= capacity || (!live.is_empty() && rng.u8(..10) == 0);
        if removing {
            let amount = if rng.usize(..4 + live.len() / 4) == 0 { rng.usize(1..=live.len().div_ceil(4)) } else { 1 };
            let gone: Vec<Edge> =
                (0..amount).map(|_| live.remove(if rng.bool() { 0 } else { rng.usize(..live.len()) })).collect();
            engine.remove(&gone, &[], out).unwrap();
        } else {
            let from = rng.u32(..vertices);
            let to = if rng.u8(..50) == 0 {
                rng.u32(..vertices)
            } else {
                rng.u32(..vertices / groups) * groups + from % groups
            };
            let edge = Edge { from: TermId(from), label: labels[rng.usize(..labels.len())], to: TermId(to) };
            if !live.contains(&edge) {
                live.push(edge);
                engine.insert(edge, Time::FOREVER, out).unwrap();
            }
        }
        for [vertex, _] in out.pairs.drain(..) {
            assert!(if removing { answer.remove(&vertex) } else { answer.insert(vertex) }, "seed {seed}, {text}");
        }
        most_pivots = most_pivots.max(engine.pivots.len());
        if change % checks_every == 0 {
            assert_eq!(answer, recompute(&repeated, &live, vertices), "seed {seed}, {text}, change {change}");
        }
    }
    engine.pairs(usize::MAX, out);
    assert_eq!(answer, out.pairs.iter().map(|&[vertex, _]| vertex).collect());
    most_pivots
}

#[test]
fn cycles_of_any_language_agree_with_recomputation() {
    for seed in crate::path::tests::seeds(150) {
        let text = random_path(&mut Rng::with_seed(seed), 1 + seed as u32 % 3);
        check(seed, &text, 3 + seed as u32 % 9, 1, 5 + seed as usize % 16, 1);
    }
}

#[test]
fn several_giants_that_merge_and_split_agree_with_recomputation() {
    let check = |seed: u64| {
        check(seed, [":a", ":a|:b", ":a/:b*"][seed as usize % 3], 120, [1, 3, 6, 8][seed as usize % 4], 260, 23)
    };
    assert_eq!(crate::path::tests::seeds(12).map(check).max(), Some(Pivot::MOST));
}
