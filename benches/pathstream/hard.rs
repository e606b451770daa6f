//! Shapes of graph that are hard on one part of an engine or another. Each runs at two sizes: a cost per
//! triple that grows with the size, faster than the changes do, is a bad case.

use crate::Bench;
use crate::streams::{NAMESPACE, Writer};
use crate::table::Table;

/// A name, a pattern, the window's range as a share of the size, and what writes a stream of about that size.
type Case = (&'static str, &'static str, f64, fn(&mut Writer, i64));

const CASES: [Case; 10] = [
    ("Chain, from its start", ":v0 :a+ ?y", 0.9, |out, size| (0..size).for_each(|at| out.edge(at, "a", at + 1, at))),
    ("Chain, arriving backwards", ":v0 :a+ ?y", 2.0, |out, size| {
        (0..size).for_each(|at| out.edge(size - at - 1, "a", size - at, at))
    }),
    ("Ladder that loses rungs", ":v0 :a+ ?y", 2.0, ladder),
    ("Hub with a million roots", "?x :a/:b* ?y", 0.5, |out, size| {
        (0..size).for_each(|at| if at % 1000 == 0 { out.edge(0, "b", 1, at) } else { out.edge(at + 2, "a", 0, at) })
    }),
    ("Hub with a million targets", "?x :a/:b* ?y", 0.5, |out, size| {
        (0..size).for_each(|at| if at % 1000 == 0 { out.edge(1, "a", 0, at) } else { out.edge(0, "b", at + 2, at) })
    }),
    ("Hub behind a million detours", ":v1 :a+ ?y", 0.5, |out, size| {
        (0..size).for_each(|at| if at % 2 == 0 { out.edge(1, "a", at + 2, at) } else { out.edge(at + 1, "a", 0, at) })
    }),
    ("A million roots with tiny sets", "?x :a+ ?y", 0.5, |out, size| {
        (0..size).for_each(|at| out.edge(at + at / 3, "a", at + at / 3 + 1, at))
    }),
    ("A million predicates", "?x (!:a)+ ?y", 0.5, |out, size| {
        (0..size).for_each(|at| out.edge(at % 1000 * 2, at, at % 1000 * 2 + 1, at))
    }),
    ("Giant component that splits and rejoins", ":v0 :a+ ?y", 2.0, splitting),
    ("The same, with ten roots", "VALUES ?x { :v0 :v1 :v2 :v3 :v4 :v5 :v6 :v7 :v8 :v9 } ?x :a+ ?y", 2.0, splitting),
];

fn delete(out: &mut Writer, from: i64, to: i64) {
    out.line(format_args!("D <{NAMESPACE}v{from}> <{NAMESPACE}a> <{NAMESPACE}v{to}> ."));
}

/// Each vertex has edges from the two before it. Then one of the two goes, far from the start.
fn ladder(out: &mut Writer, size: i64) {
    let length = size * 2 / 5;
    (0..length).for_each(|at| [1, 2].into_iter().for_each(|step| out.edge(at, "a", at + step, at)));
    for at in (length / 2..length).rev() {
        delete(out, at, at + 1);
        out.line(format_args!("#@time {}", 2 * length - at));
    }
}

/// Two random halves, each strongly connected. The edge back from the second to the first comes and goes.
fn splitting(out: &mut Writer, size: i64) {
    let (half, rng) = (size / 8, &mut fastrand::Rng::with_seed(1));
    out.edge(0, "a", half, 0);
    for (first, at) in [0, half].into_iter().flat_map(|first| (0..half).map(move |at| (first, at))) {
        [(at + 1) % half, rng.i64(0..half)]
            .into_iter()
            .for_each(|to| out.edge(first + at, "a", first + to, first + at));
    }
    for time in size / 4..size / 4 + size / 1000 {
        let (from, to) = (half + rng.i64(0..half), rng.i64(0..half));
        out.edge(from, "a", to, time);
        delete(out, from, to);
    }
}

pub fn hard(bench: &Bench) {
    let mut table = Table::new(
        "hard",
        "Hard shapes, with no step",
        "Shape | 100,000 triples (s) | 1,000,000 triples (s) | × | Peak MB",
    );
    for (name, pattern, range, write) in CASES {
        let [small, large] = [100_000, 1_000_000].map(|size| {
            write(&mut Writer::create(&bench.path("hard.nt")), size);
            let query = format!(
                "PREFIX : <{NAMESPACE}> SELECT * FROM STREAM :s [RANGE {}] {{ {pattern} }}",
                (size as f64 * range) as i64
            );
            bench.once(&query, &bench.path("hard.nt"), &[])
        });
        table.row(name, &[small.seconds, large.seconds, large.seconds / small.seconds, large.megabytes]);
    }
}
