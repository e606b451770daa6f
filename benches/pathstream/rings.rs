//! Rings and watch lists over large generated windows, and the time that one triple or payment takes.

use std::io::BufRead;
use std::path::Path;
use std::time::Instant;

use fastrand::Rng;

use crate::Bench;
use crate::streams::{NAMESPACE, Writer};
use crate::table::Table;

/// How many changes are sent one at a time, to find the slowest thousandth.
const SINGLES: usize = 20_000;
/// Lines to a request while the window fills.
const BULK: usize = 50_000;

const PAYMENT_RINGS: &str = "REGISTER QUERY q USING ORDERED PATHS, SIMPLE CYCLES AS SELECT COLUMNS FROM STREAM :s [RANGE SIZE] \
    EDGE ?a :paysBig ?b { ?t :from ?a ; :to ?b ; :amount ?v FILTER(?v > 1000) } WHERE { ?x :paysBig{3,6} ?x }";

/// The median, the 99th and the 99.9th percentile of the milliseconds from pushing one change until the answer has it.
/// The changes are the last of `file`, of `lines_each` lines each, and the answer must be one row.
fn latencies(query: &str, file: &Path, lines_each: usize) -> [f64; 3] {
    let text = std::io::BufReader::new(std::fs::File::open(file).expect("the scratch file"));
    let lines: Vec<String> = text.lines().map(|line| line.expect("text") + "\n").collect();
    let (earlier, singles) = lines.split_at(lines.len() - (SINGLES * lines_each).min(lines.len() / 2));
    let engine = pathstream::Engine::new();
    let query = engine.register(query).expect("a valid query");
    let push = |lines: &str| {
        engine.push("s", lines).expect("valid lines");
        query.results().expect("a running query");
    };
    for bulk in earlier.chunks(BULK * lines_each) {
        push(&bulk.concat());
    }
    let time = |change: &[String]| {
        let lines = change.concat();
        let began = Instant::now();
        push(&lines);
        began.elapsed().as_secs_f64() * 1e3
    };
    let mut times: Vec<f64> = singles.chunks(lines_each).map(time).collect();
    times.sort_by(f64::total_cmp);
    [0.5, 0.99, 0.999].map(|quantile| times[(times.len() as f64 * quantile) as usize])
}

/// Rings of any length over the stream under test, in a window that moves with each triple.
pub fn latency(bench: &Bench) {
    let stream = &bench.stream;
    let mut table =
        Table::new("ring-latency", "From one triple to the answer", "Query | p50 (ms) | p99 (ms) | p99.9 (ms)");
    for path in ["(:a|:b|:c)+", "(:a/:b)+"].map(|path| stream.fill(path)) {
        let window = format!("[RANGE {}]", stream.range);
        let query = stream.query("SELECT (COUNT(*) AS ?n)", &window, &format!("{{ ?x {path} ?x }}"));
        table.row(format!("`?x {path} ?x`"), &latencies(&query, &stream.file, 1));
    }
}

/// Payments among one account for each ten in the window. Each end is drawn by a power law, so the busiest account
/// has a share of all payments that shrinks only slowly as the window grows. A third of the amounts are large.
fn write_payments(file: &Path, window: i64) -> i64 {
    let mut out = Writer::create(file);
    let rng = &mut Rng::with_seed(1);
    let count = window * 2;
    for time in 0..count {
        let [from, to] = [(); 2].map(|()| (rng.f64().powi(3) * (window / 10) as f64) as i64);
        let amount = format!("\"{}\"^^<http://www.w3.org/2001/XMLSchema#integer>", rng.u32(1..1500));
        for (field, value) in
            [("from", format!("<{NAMESPACE}v{from}>")), ("to", format!("<{NAMESPACE}v{to}>")), ("amount", amount)]
        {
            out.line(format_args!("<{NAMESPACE}t{time}> <{NAMESPACE}{field}> {value} . #@time {time}"));
        }
    }
    count
}

pub fn payments(bench: &Bench) {
    let headings = "Payments in the window | Rings found | µs per payment | With witnesses | Peak MB | p50 (ms) | p99 (ms) | p99.9 (ms)";
    let mut table = Table::new("payments", "Ordered rings of 3 to 6 large payments", headings);
    for window in [100_000, 1_000_000] {
        let file = bench.path("payments.nt");
        let count = write_payments(&file, window);
        let query = |columns| {
            format!(
                "PREFIX : <{NAMESPACE}> {}",
                PAYMENT_RINGS.replace("COLUMNS", columns).replace("SIZE", &window.to_string())
            )
        };
        let explained = query("?x").replace("CYCLES", "CYCLES, WITNESSES");
        let [run, explained] = bench.compare([(&query("?x"), &file, &[]), (&explained, &file, &[])]);
        assert_eq!(run.changes, explained.changes, "witnesses change the answer");
        let [cost, explained_cost] = [&run, &explained].map(|run| run.seconds * 1e6 / count as f64);
        let figures = [run.changes[0], cost, explained_cost, run.megabytes];
        table.row(window.to_string(), &[&figures[..], &latencies(&query("(COUNT(*) AS ?n)"), &file, 3)].concat());
        std::fs::remove_file(file).expect("the scratch file");
    }
}

/// One and a half windows of random edges, `degree` for each vertex, among which vertices are put on a watch list so
/// that the window has `watched` of them. Returns the number of triples.
fn write_sparse(file: &Path, window: i64, degree: f64, watched: i64) -> i64 {
    let mut out = Writer::create(file);
    let rng = &mut Rng::with_seed(1);
    let vertices = (window as f64 / degree) as i64;
    let mut triples = 0;
    for time in 0..window * 3 / 2 {
        out.edge(rng.i64(0..vertices), "a", rng.i64(0..vertices), time);
        triples += 1;
        if time % (window / watched) == 0 {
            out.line(format_args!("<{NAMESPACE}v{}> <{NAMESPACE}is> <{NAMESPACE}Watched> .", rng.i64(0..vertices)));
            triples += 1;
        }
    }
    triples
}

/// With less than one edge for each vertex all components are small. With more there is a giant one.
pub fn large_windows(bench: &Bench) {
    let headings = "Question | Edges for each vertex | 1 million: µs per triple | Peak MB | 10 million: µs per triple | Peak MB | ×";
    let mut table = Table::new("large", "Large sparse windows", headings);
    let watch_list = "?x :is :Watched . ?x :a+ ?y";
    for (name, pattern, degree, watched) in [
        ("Who is on a ring", "?x :a+ ?x", 2.0, 10),
        ("What 10 watched vertices reach", watch_list, 1.2, 10),
        ("What 100,000 reach, as they come and go", watch_list, 0.8, 100_000),
    ] {
        let [(small_cost, small_memory), (cost, memory)] = [1_000_000, 10_000_000].map(|window| {
            let file = bench.path("sparse.nt");
            let triples = write_sparse(&file, window, degree, watched);
            let query = format!(
                "PREFIX : <{NAMESPACE}> SELECT * FROM STREAM :s [RANGE {window} STEP {}] {{ {pattern} }}",
                window / 20
            );
            let run = bench.once(&query, &file, &[]);
            std::fs::remove_file(file).expect("the scratch file");
            (run.seconds * 1e6 / triples as f64, run.megabytes)
        });
        table.row(name, &[degree, small_cost, small_memory, cost, memory, cost / small_cost]);
    }
}
