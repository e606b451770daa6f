//! Output, aggregation, threads, the cluster, and large windows.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use crate::Bench;
use crate::measure::{BINARY, Run};
use crate::streams::{NAMESPACE, QUERIES, Writer};
use crate::table::Table;

pub fn output(bench: &Bench) {
    let (stream, file) = (&bench.stream, &*bench.stream.file);
    let mut table = Table::new(
        "output",
        "What follows the path",
        "Query | count (s) | tsv (s) | × | Top 10 of counts (s) | × | Top 10, peak MB",
    );
    for (name, path) in &stream.queries {
        let top = stream.query(
            "SELECT ?x (COUNT(?y) AS ?n)",
            &stream.window(),
            &format!("{{ ?x {path} ?y }} GROUP BY ?x ORDER BY DESC(?n) LIMIT 10"),
        );
        let pairs = stream.pairs(path);
        let [count, tsv, top] =
            bench.compare([(&pairs, file, &[]), (&pairs, file, &["--format", "tsv"]), (&top, file, &[])]);
        table.row(
            name,
            &[
                count.seconds,
                tsv.seconds,
                tsv.seconds / count.seconds,
                top.seconds,
                top.seconds / count.seconds,
                top.megabytes,
            ],
        );
    }
    table.with_means().plot(bench);
}

/// Q4 over six times the usual range.
fn wide_query(bench: &Bench) -> String {
    let stream = &bench.stream;
    stream.query(
        "SELECT *",
        &format!("[RANGE {} STEP {}]", 6 * stream.range, stream.step),
        &format!("{{ ?x {} ?y }}", stream.fill(QUERIES[3])),
    )
}

pub fn threads(bench: &Bench) {
    let mut table = Table::new("threads", "Threads", "Query | One (s) | Two (s) | × as fast");
    let usual = bench.stream.queries.iter().map(|(name, path)| (name.as_str(), bench.stream.pairs(path)));
    let is_papers = bench.options.query.is_empty();
    for (name, query) in usual.chain(is_papers.then(|| ("Q4, wide", wide_query(bench)))) {
        let [one, two] = bench
            .compare([(&query, &bench.stream.file, &["--threads=1"]), (&query, &bench.stream.file, &["--threads=2"])]);
        assert_eq!(one.changes, two.changes, "threads change the answer of {query}");
        table.row(name, &[one.seconds, two.seconds, one.seconds / two.seconds]);
    }
    table.plot(bench);
}

pub fn cluster(bench: &Bench) {
    let ports = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").expect("a free port"));
    let (hosts, query) = (bench.path("hosts"), wide_query(bench));
    std::fs::write(&hosts, ports.map(|port| format!("{}\n", port.local_addr().expect("an address"))).concat())
        .expect("a scratch file");
    let flag = format!("--cluster={}", hosts.display());
    let with_workers = |lead: &mut dyn FnMut()| {
        let start = |process| {
            Command::new(BINARY)
                .args(["worker", &flag, "--process", process])
                .stderr(Stdio::null())
                .spawn()
                .expect("a worker")
        };
        let workers = ["1", "2"].map(start);
        lead();
        workers.into_iter().for_each(|mut worker| assert!(worker.wait().expect("it ends").success()));
    };
    let (alone, answer) =
        (bench.once(&query, &bench.stream.file, &["--threads=1"]), bench.answer(&query, &bench.stream.file, &[]));
    with_workers(&mut || {
        assert!(bench.answer(&query, &bench.stream.file, &[&flag]) == answer, "the cluster's answer differs")
    });
    let mut table = Table::new(
        "cluster",
        "Three processes on loopback: Q4, wide",
        "Processes | Time (s) | Root sets: most MB | Root sets: least MB | With the graph: most MB",
    );
    let mut row = |processes: &str, run: &Run| {
        let most = |sizes: &[f64]| sizes.iter().copied().fold(0.0, f64::max);
        let least = run.shares.iter().copied().fold(f64::MAX, f64::min);
        table.row(processes, &[run.seconds, most(&run.shares), least, most(&run.indexes)]);
    };
    row("1", &alone);
    with_workers(&mut || row("3", &bench.once(&query, &bench.stream.file, &[&flag, "--threads=1"])));
}

/// Random edges among as many vertices as the window has edges, for one and a half windows.
pub fn scale(bench: &Bench) {
    let mut table =
        Table::new("scale", "Large sparse windows: Q2", "Edges in the window | Time (s) | µs per triple | Peak MB");
    for size in [1_000_000, 10_000_000] {
        let (file, rng) = (bench.path("sparse.nt"), &mut fastrand::Rng::with_seed(1));
        let mut out = Writer::create(&file);
        (0..size * 3 / 2)
            .for_each(|time| out.edge(rng.i64(0..size), ["a", "b"][rng.usize(..2)], rng.i64(0..size), time));
        drop(out);
        let query = format!(
            "PREFIX : <{NAMESPACE}> SELECT * FROM STREAM :s [RANGE {size} STEP {}] {{ ?x :a/:b* ?y }}",
            size / 20
        );
        let run = bench.once(&query, &file, &[]);
        table.row(size.to_string(), &[run.seconds, run.seconds * 1e6 / (size * 3 / 2) as f64, run.megabytes]);
        std::fs::remove_file(file).expect("the scratch file");
    }
}
