//! The stream under test, the paper's queries over it, and ways to write other streams.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::Options;

pub const DAY: i64 = 86_400_000;
pub const NAMESPACE: &str = "http://example.org/";

/// The paper's Table 2.
pub const QUERIES: [&str; 11] = [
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
];

pub struct Edge {
    /// As N-Triples writes them.
    pub terms: [String; 3],
    pub time: i64,
}

pub struct Stream {
    pub file: PathBuf,
    pub edges: Vec<Edge>,
    /// What `:` stands for.
    pub namespace: String,
    pub labels: Vec<String>,
    pub range: i64,
    pub step: i64,
    /// Each query's name and path.
    pub queries: Vec<(String, String)>,
}

/// A file of triples in [`NAMESPACE`].
pub struct Writer(BufWriter<File>);

impl Writer {
    pub fn create(file: &Path) -> Writer {
        Writer(BufWriter::new(File::create(file).expect("a scratch file")))
    }

    pub fn edge(&mut self, from: i64, label: impl std::fmt::Display, to: i64, time: i64) {
        self.line(format_args!("<{NAMESPACE}v{from}> <{NAMESPACE}{label}> <{NAMESPACE}v{to}> . #@time {time}"));
    }

    pub fn line(&mut self, line: impl std::fmt::Display) {
        writeln!(self.0, "{line}").expect("room for a scratch file");
    }
}

impl std::fmt::Display for Edge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {} {} . #@time {}", self.terms[0], self.terms[1], self.terms[2], self.time)
    }
}

/// A forum: 400 edges a day among members who join, are active for a while, and drift away. A few are far
/// more active than the rest, so the window has hubs and one large component.
fn generate(file: &Path, edges: usize) {
    let (mut out, rng) = (Writer::create(file), &mut Rng::with_seed(1));
    for index in 0..edges as i64 {
        let mut member = || {
            if rng.u8(..3) == 0 {
                (rng.f64().powi(3) * 150.0) as i64
            } else {
                150 + index / 20 + (rng.f64().powi(2) * 700.0) as i64
            }
        };
        let (from, to) = (member(), member());
        out.edge(from, ["a", "b", "c"][rng.usize(..3)], to, 20_000 * DAY + index * DAY / 400);
    }
}

impl Stream {
    pub fn new(options: &Options, scratch: &Path) -> Stream {
        let source = options.stream.clone().unwrap_or_else(|| scratch.join("generated.nt"));
        if options.stream.is_none() {
            generate(&source, options.lines.unwrap_or(100_000));
        }
        let bytes = File::open(&source).expect("the stream's file");
        let is_gzipped = source.extension().is_some_and(|extension| extension == "gz");
        let text: Box<dyn Read> =
            if is_gzipped { Box::new(flate2::read::MultiGzDecoder::new(bytes)) } else { Box::new(bytes) };
        let parse = |line: std::io::Result<String>| match line.expect("text").split(' ').collect::<Vec<_>>()[..] {
            [s, p, o, ".", "#@time", time] => {
                Edge { terms: [s, p, o].map(str::to_owned), time: time.parse().expect("milliseconds") }
            }
            ref other => panic!("each line must be three IRIs, a dot and a time in ms: {}", other.join(" ")),
        };
        let edges: Vec<Edge> =
            BufReader::new(text).lines().take(options.lines.unwrap_or(usize::MAX)).map(parse).collect();

        let first = &edges[0].terms[1];
        let namespace = first[1..=first.rfind(['/', '#']).expect("a predicate with a namespace")].to_owned();
        let predicates = std::collections::BTreeSet::from_iter(
            edges.iter().filter_map(|edge| edge.terms[1][1..].strip_prefix(&namespace)),
        );
        let usual = predicates.iter().map(|name| name.trim_end_matches('>').to_owned()).cycle().take(3);
        let labels = options.labels.iter().cloned().chain(usual).take(3).collect();
        let (range, step) = (options.range * 1000, options.step * 1000);
        let mut stream =
            Stream { file: scratch.join("stream.nt"), edges, namespace, labels, range, step, queries: Vec::new() };
        let given = options
            .query
            .iter()
            .map(|query| query.split_once('=').expect("NAME=PATH"))
            .map(|(name, path)| (name.into(), path.into()));
        stream.queries = match options.query.len() {
            0 => (1..).zip(QUERIES).map(|(number, path)| (format!("Q{number}"), stream.fill(path))).collect(),
            _ => given.collect(),
        };
        stream.write_first(stream.edges.len(), &stream.file);
        stream
    }

    /// Puts this stream's labels for `:a`, `:b` and `:c`.
    pub fn fill(&self, path: &str) -> String {
        let mut parts = path.split(':');
        let start = parts.next().unwrap_or_default().to_owned();
        parts.fold(start, |text, part| {
            format!("{text}:{}{}", self.labels[usize::from(part.as_bytes()[0] - b'a')], &part[1..])
        })
    }

    pub fn write_first(&self, count: usize, file: &Path) {
        let mut out = Writer::create(file);
        self.edges[..count].iter().for_each(|edge| out.line(edge));
    }

    pub fn window(&self) -> String {
        format!("[RANGE {} STEP {}]", self.range, self.step)
    }

    /// When an edge stops counting.
    pub fn until(&self, edge: &Edge) -> i64 {
        (edge.time + self.range).div_euclid(self.step) * self.step
    }

    pub fn query(&self, select: &str, window: &str, rest: &str) -> String {
        format!("PREFIX : <{}> {select} FROM STREAM :s {window} {rest}", self.namespace)
    }

    /// All the pairs of a path, in the usual window.
    pub fn pairs(&self, path: &str) -> String {
        self.query("SELECT DISTINCT ?x ?y", &self.window(), &format!("{{ ?x {path} ?y }}"))
    }
}
