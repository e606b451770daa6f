//! The engines for orders and for simple cycles, and the witnesses of all engines, against enumeration.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use fastrand::Rng;
use hashbrown::HashSet;

use crate::automaton::tests::{path, random_path};
use crate::automaton::{Automaton, Dfa, Label, State};
use crate::limits::Budget;
use crate::path::tests::seeds;
use crate::path::*;

const PATHS: [&str; 9] =
    [":a+", "(:a|:b)+", ":a{3,6}", "(:a|:b){2,4}", "(:a/:b)+", ":a/:b*/:a", "(:a|^:a){3,4}", ":a{2,}", "(:a/:a)+"];

type Live = Vec<(Edge, Time)>;

#[derive(Clone, Copy)]
struct Case {
    vertices: u32,
    capacity: usize,
    changes: usize,
    checks_every: usize,
    revisits: Revisits,
    order: Option<Order>,
}

impl Case {
    fn may_follow(&self, last: Time, time: Time) -> bool {
        self.order.is_none_or(|order| last == Time::NONE || time == Time::NONE || time.0 >= last.0 + order.gap())
    }

    /// The length of the shortest path of one edge or more for each pair from `root`.
    fn lengths(&self, dfa: &Dfa, leaving: &[Live], root: TermId) -> BTreeMap<Pair, usize> {
        let is_simple = self.revisits != Revisits::Allowed;
        let mut lengths = BTreeMap::new();
        let mut seen = HashSet::new();
        let mut pending = VecDeque::from([(root, State::START, Time::NONE, BTreeSet::from([root]), 0)]);
        while let Some((vertex, state, last, visited, length)) = pending.pop_front() {
            for &(edge, time) in leaving[vertex.0 as usize].iter().filter(|&&(_, time)| self.may_follow(last, time)) {
                let Some(state) = dfa.next(state, edge.label) else { continue };
                let is_repeat = is_simple && visited.contains(&edge.to);
                if dfa.is_final(state) && (!is_repeat || (edge.to == root && self.revisits == Revisits::OnlyToClose)) {
                    lengths.entry([root, edge.to]).or_insert(length + 1);
                }
                let visited =
                    if is_simple { visited.iter().copied().chain([edge.to]).collect() } else { BTreeSet::new() };
                let last = if self.order.is_some() { last.max(time) } else { last };
                if !is_repeat && seen.insert((edge.to, state, last, visited.clone())) {
                    pending.push_back((edge.to, state, last, visited, length + 1));
                }
            }
        }
        lengths
    }

    fn check_witness(&self, dfa: &Dfa, live: &Live, [start, end]: Pair, passages: &[Passage]) {
        let mut visited = vec![start];
        let mut state = State::START;
        let mut last = Time::NONE;
        for Passage { edges, time } in passages {
            let is_live =
                |edge: &&Edge| live.iter().any(|&(known, at)| known == **edge && (self.order.is_none() || at == *time));
            let edge = edges.iter().find(is_live).expect("a live edge");
            assert!(Some(&edge.from) == visited.last() && self.may_follow(last, *time));
            visited.push(edge.to);
            state = dfa.next(state, edge.label).unwrap();
            last = last.max(*time);
        }
        assert!(visited.last() == Some(&end) && dfa.is_final(state));
        let distinct = visited.iter().collect::<BTreeSet<_>>().len() + usize::from(start == end);
        assert!(self.revisits == Revisits::Allowed || distinct == visited.len());
    }

    /// Returns the size of the largest answer.
    fn check(&self, seed: u64, text: &str, is_ring: bool) -> usize {
        let rng = &mut Rng::with_seed(seed);
        let automaton = Automaton::new(&path(text), false, 4096).unwrap();
        let dfa = automaton.dfa.with_own_start();
        if dfa.is_nullable() {
            return 0;
        }
        let program = match is_ring && self.revisits != Revisits::Never && (rng.u8(..4) > 0 || self.vertices > 50) {
            true => Program { dfa: dfa.clone(), method: Method::Rings },
            false => Program::choose(dfa.clone(), EngineChoice::Auto, self.revisits, self.order),
        };
        let context = format!("seed {seed}, {text} by {}, {:?} {:?}", program.method, self.revisits, self.order);
        // A path that runs backwards meets the times negated, and so meets new edges as the earliest.
        let reversed = rng.u8(..3) == 0;
        let given =
            |time: Time| if reversed && self.order.is_some() && time != Time::NONE { Time(-time.0) } else { time };
        let end = if is_ring { End::AtStart } else { End::Any };
        let roots: Vec<TermId> = (0..if is_ring { self.vertices } else { self.vertices.min(70) }).map(TermId).collect();
        let Case { revisits, order, .. } = *self;
        let spec = PathSpec {
            program,
            turned: None,
            revisits,
            order,
            reversed,
            start: Start::Among(roots.clone()),
            end,
            shared_root: None,
            arrivals_repeat: false,
        };
        let out = &mut Output::unlimited();
        let mut matcher = Matcher::new(&Arc::new(spec), Shard::WHOLE, &Limits::uninterrupted(Budget::default()), out);

        let letters = (0..automaton.predicates.len()).map(Some).chain([None]);
        let labels: Vec<Label> = letters.flat_map(|letter| automaton.labels(letter)).collect();
        let (statics, per_time) = ([0, 0, 30][rng.usize(..3)], [1, 3, self.capacity / 3][rng.usize(..3)]);
        let mut live = Live::new();
        let mut answer = BTreeSet::new();
        let mut largest = 0;
        for change in 0..self.changes {
            let removing = live.len() >= self.capacity || (!live.is_empty() && rng.u8(..12) == 0);
            if removing {
                for _ in 0..if rng.usize(..4 + live.len() / 4) == 0 { rng.usize(1..=live.len().div_ceil(4)) } else { 1 }
                {
                    let (edge, time) = live.remove(if rng.u8(..3) > 0 { 0 } else { rng.usize(..live.len()) });
                    matcher.remove(edge, given(time));
                }
                matcher.finish_removals(out).unwrap();
            } else {
                // Squaring makes hubs.
                let [from, to] = [(); 2].map(|()| TermId((rng.f64().powi(2) * f64::from(self.vertices)) as u32));
                let edge = Edge { from, label: labels[rng.usize(..labels.len())], to };
                let delay = if rng.u8(..8) == 0 { rng.usize(..self.capacity) } else { 0 };
                let time = given(Time((change as i64 - delay as i64) / per_time as i64));
                let time = if rng.u8(..100) < statics || self.order.is_none() { Time::NONE } else { time };
                if !live.contains(&(edge, time)) {
                    live.push((edge, time));
                    matcher.insert(edge, given(time), out).unwrap();
                }
            }
            for pair in out.pairs.drain(..) {
                assert!(if removing { answer.remove(&pair) } else { answer.insert(pair) }, "{pair:?} twice: {context}");
            }
            if change % self.checks_every != 0 {
                continue;
            }
            let mut leaving = vec![Live::new(); self.vertices as usize];
            for &(edge, time) in &live {
                leaving[edge.from.0 as usize].push((edge, time));
            }
            let mut lengths: BTreeMap<Pair, usize> =
                roots.iter().flat_map(|&root| self.lengths(&dfa, &leaving, root)).collect();
            lengths.retain(|[root, end], _| !is_ring || root == end);
            assert_eq!(answer, lengths.keys().copied().collect(), "{context}, change {change}");
            largest = largest.max(answer.len());
            for (&pair, &length) in lengths.iter().step_by(1 + lengths.len() / 4) {
                let mut passages = matcher.witness(pair.map(Some)).unwrap().expect(&context);
                assert_eq!(passages.len(), length, "{context}, change {change}, {pair:?}");
                for passage in &mut passages {
                    passage.time = given(passage.time);
                }
                self.check_witness(&dfa, &live, pair, &passages);
            }
        }
        matcher.pairs(usize::MAX, out);
        out.pairs.sort_unstable();
        assert_eq!(out.pairs, Vec::from_iter(answer), "{context}");
        largest
    }
}

const ORDERS: [Option<Order>; 3] = [None, Some(Order { strict: false }), Some(Order { strict: true })];

#[test]
fn orders_cycles_and_witnesses_agree_with_enumeration() {
    let mut answered = 0;
    for seed in seeds(540) {
        let rng = &mut Rng::with_seed(seed);
        let text =
            if rng.bool() { PATHS[rng.usize(..PATHS.len())].to_owned() } else { random_path(rng, 1 + seed as u32 % 3) };
        let revisits = [Revisits::Allowed, Revisits::Never, Revisits::OnlyToClose][seed as usize / 3 % 3];
        let case = Case {
            vertices: rng.u32(3..9),
            capacity: rng.usize(6..22),
            changes: 70,
            checks_every: 1,
            revisits,
            order: ORDERS[seed as usize % 3],
        };
        answered += usize::from(case.check(seed, &text, rng.u8(..3) == 0) > 0);
    }
    assert!(answered > seeds(540).count() / 2);
}

/// Many roots then lose their earliest edges together, which is what a replay is for.
#[test]
fn dense_ordered_graphs_agree_with_enumeration() {
    for seed in seeds(8) {
        let order = ORDERS[1 + seed as usize % 2];
        let revisits = Revisits::Allowed;
        let case = Case { vertices: 70, capacity: 200, changes: 700, checks_every: 41, revisits, order };
        assert!(case.check(seed, ["(:a|:b)+", ":a/:b*/:a"][seed as usize / 2 % 2], false) > 0, "seed {seed}");
    }
}

#[test]
fn graphs_of_thousands_of_vertices_agree_with_enumeration() {
    for seed in seeds(6) {
        let (text, is_ring, revisits) = [
            (":a+", false, Revisits::Allowed),
            (":a{3,5}", true, Revisits::OnlyToClose),
            (":a{2,4}", false, Revisits::Never),
        ][seed as usize % 3];
        let order = ORDERS[if is_ring { seed as usize / 3 % 2 } else { 1 + seed as usize / 3 % 2 }];
        let case = Case { vertices: 2000, capacity: 1600, changes: 3600, checks_every: 1799, revisits, order };
        assert!(case.check(seed, text, is_ring) > 0, "seed {seed}");
    }
}
