//! Every engine against recomputation, over seeded streams of insertions and removals.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::automaton::tests::{path, random_path};
use crate::automaton::{Automaton, Dfa, State};
use crate::limits::Budget;

const USUAL: [&str; 14] = [
    ":a*",
    ":a/:b*",
    ":a/:b*/:c*",
    "(:a|:b|:c)*",
    ":a/:b*/:c",
    ":a*/:b*",
    ":a/:b/:c*",
    ":a?/:b*",
    "(:a|:b|:c)+",
    "(:a|:b|:c)/:b*",
    ":a/:b/:c",
    "(:a/:b)+",
    "(:a/:a)*",
    ":a*/:b/:a*",
];

fn output() -> Output {
    Output::unlimited()
}

fn spec(dfa: Dfa, choice: EngineChoice, simple: bool, start: Start, end: End) -> Arc<PathSpec> {
    let revisits = if simple { Revisits::Never } else { Revisits::Allowed };
    let program = Program::choose(dfa, choice, revisits, None);
    Arc::new(PathSpec {
        program,
        turned: None,
        revisits,
        order: None,
        reversed: false,
        start,
        end,
        shared_root: None,
        arrivals_repeat: false,
    })
}

/// The pairs by search from each root: over (vertex, state), or over every simple path.
fn recompute(spec: &PathSpec, edges: &[Edge], vertices: u32) -> BTreeSet<Pair> {
    let mut leaving = vec![Vec::new(); vertices as usize];
    edges.iter().for_each(|edge| leaving[edge.from.0 as usize].push(edge));
    let mut pairs = BTreeSet::new();
    for root in (0..vertices).map(TermId).filter(|&root| matches!(spec.start, Start::Any) || root == TermId(0)) {
        let bit = |vertex: TermId| if spec.revisits == Revisits::Never { 1u64 << vertex.0 } else { 0 };
        let (mut seen, mut pending) = (HashSet::new(), vec![(root, State::START, bit(root))]);
        while let Some((vertex, state, used)) = pending.pop() {
            for edge in leaving[vertex.0 as usize].iter().filter(|edge| used & bit(edge.to) == 0) {
                let next = spec.program.dfa.next(state, edge.label).map(|state| (edge.to, state, used | bit(edge.to)));
                pending.extend(next.filter(|&next| seen.insert(next)));
            }
        }
        pairs.extend(seen.iter().filter(|end| spec.program.dfa.is_final(end.1)).map(|end| [root, end.0]));
        if spec.program.dfa.is_nullable() {
            // No vertex is counted in, so the empty path matches only a constant.
            pairs.remove(&[root; 2]);
            pairs.extend((spec.start != Start::Any).then_some([root; 2]));
        }
    }
    pairs.retain(|pair| spec.end != End::AtStart || pair[0] == pair[1]);
    pairs
}

fn check(seed: u64, choice: EngineChoice, simple: bool, vertices: u32, changes: usize, check_every: usize) {
    check_with(seed, choice, simple, vertices, changes, check_every, (1 + seed as usize / 3 % 4) * vertices as usize);
}

/// `capacity` is the most edges that are live at once.
fn check_with(
    seed: u64,
    choice: EngineChoice,
    simple: bool,
    vertices: u32,
    changes: usize,
    check_every: usize,
    capacity: usize,
) {
    let rng = &mut Rng::with_seed(seed);
    let text =
        if rng.bool() { USUAL[rng.usize(..USUAL.len())].to_owned() } else { random_path(rng, 1 + seed as u32 % 3) };
    let automaton = Automaton::new(&path(&text), rng.bool(), 4096).unwrap();
    let (start, end) = match rng.u8(..8) {
        0 | 2 => (Start::Constant(TermId(0)), End::Any),
        1 => (Start::Any, End::AtStart),
        _ => (Start::Any, End::Any),
    };
    let spec = spec(automaton.dfa.clone(), choice, simple, start, end);
    let limits = &Limits::uninterrupted(Budget::default());
    let (count, out) = (rng.u32(1..3), &mut output());
    let mut shards: Vec<_> = (0..count).map(|index| Matcher::new(&spec, Shard { index, count }, limits, out)).collect();
    let mut answer: BTreeSet<Pair> = out.pairs.drain(..).collect();
    let predicates = (0..automaton.predicates.len()).map(Some).chain([None]);
    let labels: Vec<Label> = predicates.flat_map(|predicate| automaton.labels(predicate)).collect();
    let mut live = Vec::<Edge>::new();

    for change in 0..changes {
        let removing = !live.is_empty() && (live.len() >= capacity || rng.u8(..10) == 0);
        if removing {
            let amount = if rng.usize(..4 + live.len() / 4) == 0 { rng.usize(1..=live.len().div_ceil(3)) } else { 1 };
            for _ in 0..amount {
                let edge = live.remove(if rng.bool() { 0 } else { rng.usize(..live.len()) });
                shards.iter_mut().for_each(|shard| shard.remove(edge, Time::NONE));
            }
            shards.iter_mut().for_each(|shard| shard.finish_removals(out).unwrap());
        } else {
            let (from, to) = (TermId(rng.u32(..vertices)), TermId(rng.u32(..vertices)));
            let (edge, until) =
                (Edge { from, label: labels[rng.usize(..labels.len())], to }, Time(change as i64 + rng.i64(0..9)));
            if change % 16 == 0 {
                shards.iter_mut().for_each(|shard| shard.warm(&[&live[..], &[edge]].concat()));
            }
            if live.contains(&edge) && edge.label.predicate().is_some() {
                shards.iter_mut().for_each(|shard| shard.refresh(edge, until));
            } else {
                live.push(edge);
                shards.iter_mut().for_each(|shard| shard.insert(edge, until, out).unwrap());
            }
        }
        let context = || format!("seed {seed}, {text} by {}, change {change}", spec.program.method);
        for pair in out.pairs.drain(..) {
            assert!(if removing { answer.remove(&pair) } else { answer.insert(pair) }, "{pair:?} twice: {}", context());
        }
        if change % check_every == 0 {
            assert_eq!(answer, recompute(&spec, &live, vertices), "{}", context());
        }
    }
    shards.iter().for_each(|shard| shard.pairs(usize::MAX, out));
    out.pairs.sort_unstable();
    assert_eq!(out.pairs, Vec::from_iter(answer), "seed {seed}, {text}");
}

/// `SEEDS=20` runs twenty times as many cases.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("SEEDS").map_or(1, |factor| factor.parse().unwrap())
}

#[test]
fn arbitrary_paths_agree_with_recomputation() {
    for choice in [EngineChoice::Sets, EngineChoice::Tree] {
        seeds(150).for_each(|seed| check(seed, choice, false, 3 + seed as u32 % 12, 90, 1));
    }
}

#[test]
fn simple_paths_agree_with_enumeration() {
    for choice in [EngineChoice::Auto, EngineChoice::Tree] {
        seeds(200).for_each(|seed| check(seed, choice, true, 3 + seed as u32 % 6, 70, 1));
    }
}

#[test]
fn hubs_and_long_searches_agree_with_recomputation() {
    // A dense graph has long lists of arcs, which are read in stretches.
    seeds(8).for_each(|seed| check_with(seed, EngineChoice::Sets, false, 60, 5000, 499, 2500));
}

#[test]
fn giant_components_that_split_and_rejoin_agree_with_recomputation() {
    // With a few edges for each vertex, roots keep entering and leaving, and the landmark moves.
    seeds(40).for_each(|seed| check_with(seed, EngineChoice::Sets, false, 40, 900, 13, 70 + 40 * (seed as usize % 4)));
}

#[test]
fn rows_of_many_words_agree_with_recomputation() {
    seeds(6).for_each(|seed| check(seed, EngineChoice::Sets, false, 150 + 250 * (seed as u32 % 3), 4000, 997));
}

fn matcher(text: &str, choice: EngineChoice, simple: bool, start: Start, budget: Budget) -> Matcher {
    let dfa = Automaton::new(&path(text), false, 4096).unwrap().dfa;
    Matcher::new(
        &spec(dfa, choice, simple, start, End::Any),
        Shard::WHOLE,
        &Limits::uninterrupted(budget),
        &mut output(),
    )
}

fn edge(from: u32, to: u32) -> Edge {
    Edge { from: TermId(from), label: Label::new(Some(0), false), to: TermId(to) }
}

#[test]
fn a_long_chain_needs_no_stack() {
    const LENGTH: u32 = 100_000;
    for (choice, simple) in [(EngineChoice::Sets, false), (EngineChoice::Tree, false), (EngineChoice::Tree, true)] {
        let (mut chain, out) =
            (matcher(":a+", choice, simple, Start::Constant(TermId(0)), Budget::default()), &mut output());
        (0..LENGTH).rev().for_each(|at| chain.insert(edge(at, at + 1), Time::FOREVER, out).unwrap());
        assert_eq!(out.pairs.drain(..).count(), LENGTH as usize);
        (1..9).for_each(|at| chain.remove(edge(at * 2, at * 2 + 1), Time::NONE));
        chain.finish_removals(out).unwrap();
        assert_eq!(out.pairs.len(), LENGTH as usize - 2);
    }
}

#[test]
fn thousands_of_roots_come_and_go_at_a_hub() {
    let (mut hub, out) = (matcher(":a+", EngineChoice::Sets, false, Start::Any, Budget::default()), &mut output());
    let mut reached = BTreeMap::new();
    for leaf in 10..9000 {
        // One leaf in a hundred also feeds a second hub, whose row therefore stays sparse.
        let targets = if leaf % 100 == 0 { &[0, 1][..] } else { &[0] };
        targets.iter().for_each(|&target| hub.insert(edge(leaf, target), Time::FOREVER, out).unwrap());
        reached.insert(leaf, targets);
    }
    hub.insert(edge(0, 2), Time::FOREVER, out).unwrap();
    hub.insert(edge(1, 3), Time::FOREVER, out).unwrap();
    for (&leaf, &targets) in reached.iter().filter(|entry| *entry.0 != 8900) {
        out.pairs.clear();
        targets.iter().for_each(|&target| hub.remove(edge(leaf, target), Time::NONE));
        hub.finish_removals(out).unwrap();
        let expected = targets.iter().flat_map(|&target| [target, target + 2]).map(|end| [TermId(leaf), TermId(end)]);
        assert_eq!(BTreeSet::from_iter(out.pairs.iter().copied()), expected.collect());
    }
    out.pairs.clear();
    hub.pairs(usize::MAX, out);
    assert_eq!(out.pairs.len(), 6);
}

#[test]
fn a_way_round_through_a_root_is_none_for_that_root() {
    // Too many vertices to enumerate paths. Here the simple ones are the walks that never return to their root.
    const VERTICES: u32 = 14;
    let dfa = Automaton::new(&path(":a/:b*"), false, 4096).unwrap().dfa;
    let spec = spec(dfa, EngineChoice::Sets, false, Start::Any, End::Any);
    for seed in seeds(40) {
        let (rng, out, mut live) = (&mut Rng::with_seed(seed), &mut output(), Vec::new());
        let mut simple = matcher(":a/:b*", EngineChoice::Sets, true, Start::Any, Budget::default());
        for _ in 0..150 {
            let label = Label::new(Some(usize::from(rng.u8(..4) > 0)), false);
            let new = Edge { label, ..edge(rng.u32(..VERTICES), rng.u32(..VERTICES)) };
            if !live.contains(&new) {
                live.push(new);
                simple.insert(new, Time::FOREVER, out).unwrap();
            }
            if live.len() > 36 {
                simple.remove(live.remove(0), Time::NONE);
                simple.finish_removals(out).unwrap();
                let from_root = |root: TermId| {
                    let edges = live
                        .iter()
                        .copied()
                        .filter(|edge| edge.to != root)
                        .filter(|edge| edge.from == root || edge.label.predicate() == Some(1));
                    recompute(&spec, &edges.collect::<Vec<_>>(), VERTICES)
                };
                out.pairs.clear();
                simple.pairs(usize::MAX, out);
                let expected: BTreeSet<Pair> = (0..VERTICES).map(TermId).flat_map(from_root).collect();
                assert_eq!(BTreeSet::from_iter(out.pairs.drain(..)), expected, "seed {seed}");
            }
        }
    }
}

#[test]
fn the_budget_halts_an_exponential_search_and_names_a_conflict() {
    let budget = Budget { simple_steps: 100_000, ..Budget::default() };
    let (mut even, out) = (matcher("(:a/:a)*", EngineChoice::Auto, true, Start::Any, budget), &mut output());
    let mut clique = (0..12).flat_map(|from| (0..12).map(move |to| edge(from, to)));
    let halt = clique.find_map(|edge| even.insert(edge, Time::FOREVER, out).err());
    assert!(matches!(halt, Some(Halt::Steps(Some(_)))), "{halt:?}");
}
