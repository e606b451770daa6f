//! The paper's experiments.

use crate::Bench;
use crate::server::triple_latency;
use crate::streams::{QUERIES, Writer};
use crate::table::Table;

/// Q2, Q5 and Q9: an open path, a closed one, and the whole closure.
const SAMPLE: [usize; 3] = [1, 4, 8];

pub fn queries(bench: &Bench) {
    let headings = "Query | Time (s) | Triples/s | Changes/s (millions) | p50 (µs) | p99 (µs) | Peak MB";
    let mut table = Table::new("queries", "Q1 to Q11", headings);
    for (name, path) in &bench.stream.queries {
        let query = bench.stream.pairs(path);
        let (run, [p50, p99]) = (bench.run(&query), triple_latency(bench, &query));
        let rates =
            [bench.stream.edges.len() as f64, (run.changes[0] + run.changes[1]) / 1e6].map(|count| count / run.seconds);
        table.row(name, &[run.seconds, rates[0], rates[1], p50, p99, run.megabytes]);
    }
    table.plot(bench);
}

/// The sample queries over each window.
fn windows(bench: &Bench, mut table: Table, windows: impl Iterator<Item = (String, String)>) {
    let stream = &bench.stream;
    for (label, window) in windows {
        let runs = SAMPLE.map(|at| {
            bench.run(&stream.query("SELECT *", &window, &format!("{{ ?x {} ?y }}", stream.fill(QUERIES[at]))))
        });
        table.row(label, &[runs[0].seconds, runs[1].seconds, runs[2].seconds, runs[2].megabytes]);
    }
    table.plot(bench);
}

pub fn window(bench: &Bench) {
    let (range, step) = (bench.stream.range, bench.stream.step);
    let ranges = [range / 3, range, 2 * range, 4 * range]
        .map(|range| (format!("{} steps", range / step), format!("[RANGE {range} STEP {step}]")));
    windows(
        bench,
        Table::new("window", "Window size", "Range | Q2 (s) | Q5 (s) | Q9 (s) | Q9, peak MB"),
        ranges.into_iter(),
    );
}

pub fn step(bench: &Bench) {
    let range = bench.stream.range;
    let steps = [1000, 100, 30, 10, 3]
        .map(|parts| (format!("1/{parts} of the range"), format!("[RANGE {range} STEP {}]", range / parts)));
    let all = [("none".to_owned(), format!("[RANGE {range}]"))].into_iter().chain(steps);
    windows(bench, Table::new("step", "Step", "Step | Q2 (s) | Q5 (s) | Q9 (s) | Q9, peak MB"), all);
}

/// Sequences of the three labels in turn, of which every third is starred.
pub fn size(bench: &Bench) {
    let mut table = Table::new("size", "Query size", "Steps in the path | Time (s) | Changes (millions) | Peak MB");
    for length in [2, 4, 8, 16] {
        let path = [":a", ":b*", ":c"].into_iter().cycle().take(length).collect::<Vec<_>>().join("/");
        let run = bench.run(&bench.stream.pairs(&bench.stream.fill(&path)));
        table.row(length.to_string(), &[run.seconds, (run.changes[0] + run.changes[1]) / 1e6, run.megabytes]);
    }
    table.plot(bench);
}

/// A share of the triples is deleted again, each at a random moment of its life in a continuous window.
pub fn deletions(bench: &Bench) {
    let (stream, files) =
        (&bench.stream, [2, 5, 10].map(|percent| (percent, bench.path(&format!("deleting-{percent}.nt")))));
    for (percent, file) in &files {
        let (mut out, rng, mut due) =
            (Writer::create(file), &mut fastrand::Rng::with_seed(1), std::collections::BTreeSet::new());
        for (index, edge) in stream.edges.iter().enumerate() {
            while let Some((time, index)) = due.first().copied().filter(|first: &(i64, usize)| first.0 <= edge.time) {
                due.pop_first();
                out.line(format_args!("D {} . #@time {time}", stream.edges[index].terms.join(" ")));
            }
            out.line(edge);
            due.extend((rng.u8(..100) < *percent).then(|| (edge.time + rng.i64(1..stream.range), index)));
        }
    }
    let mut table =
        Table::new("deletions", "Deletions, with no step", "Query | None (s) | 2% (s) | 5% (s) | 10% (s) | × at 10%");
    for (name, path) in &stream.queries {
        let query =
            stream.query("SELECT DISTINCT *", &format!("[RANGE {}]", stream.range), &format!("{{ ?x {path} ?y }}"));
        let seconds = bench
            .compare([&stream.file, &files[0].1, &files[1].1, &files[2].1].map(|file| (&*query, &**file, &[][..])))
            .map(|run| run.seconds);
        table.row(name, &[&seconds[..], &[seconds[3] / seconds[0]]].concat());
    }
    table.with_means().plot(bench);
}

pub fn simple(bench: &Bench) {
    let mut table = Table::new(
        "simple",
        "Simple against arbitrary paths",
        "Query | Arbitrary (s) | Simple (s) | × | Simple, peak MB",
    );
    for (name, path) in &bench.stream.queries {
        let (arbitrary, file) = (bench.stream.pairs(path), &*bench.stream.file);
        let simple = format!("REGISTER QUERY q USING SIMPLE PATHS AS {arbitrary}");
        let [arbitrary, simple] = bench.compare([(&arbitrary, file, &[]), (&simple, file, &[])]);
        table.row(name, &[arbitrary.seconds, simple.seconds, simple.seconds / arbitrary.seconds, simple.megabytes]);
    }
    table.plot(bench);
}
