//! The server on loopback: ingest, latency, and memory over time.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::Bench;
use crate::measure::{BINARY, process_megabytes};
use crate::streams::{Edge, NAMESPACE, QUERIES, Writer};
use crate::table::Table;

/// How many triples are sent one by one.
const SINGLES: usize = 3000;

pub struct Server {
    pub child: Child,
    pub address: String,
    connection: BufReader<TcpStream>,
}

fn connect(address: &str) -> BufReader<TcpStream> {
    let socket = TcpStream::connect(address).expect("the server");
    socket.set_nodelay(true).and_then(|()| socket.set_read_timeout(Some(Duration::from_secs(120)))).expect("a socket");
    BufReader::new(socket)
}

pub fn line(connection: &mut BufReader<TcpStream>) -> String {
    let mut line = String::new();
    connection.read_line(&mut line).expect("a line");
    line
}

impl Server {
    pub fn start(flags: &[&str]) -> Server {
        let mut command = Command::new(BINARY);
        let mut child = command
            .args(["serve", "--bind=127.0.0.1:0", "--log-level=error"])
            .args(flags)
            .stderr(Stdio::piped())
            .spawn()
            .expect("the binary");
        let first = BufReader::new(child.stderr.take().expect("a pipe")).lines().next().expect("a line").expect("text");
        let address = first.strip_prefix("listening on http://").expect("an address").to_owned();
        Server { child, connection: connect(&address), address }
    }

    /// A client this plain adds little of its own to what is measured.
    pub fn send(&mut self, request: &str, body: &[u8]) {
        let mut head =
            format!("{request} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n", body.len()).into_bytes();
        let (first, rest) = body.split_at(body.len().min(4096));
        head.extend_from_slice(first);
        [&head, rest].into_iter().for_each(|part| self.connection.get_mut().write_all(part).expect("the server reads"));
    }

    pub fn receive(&mut self) -> Value {
        let head: Vec<String> =
            std::iter::repeat_with(|| line(&mut self.connection)).take_while(|line| line.len() > 2).collect();
        let mut body =
            vec![
                0;
                head.iter().find_map(|line| line.strip_prefix("content-length: ")?.trim().parse().ok()).unwrap_or(0)
            ];
        self.connection.read_exact(&mut body).expect("a body");
        assert!(head[0].starts_with("HTTP/1.1 2"), "{}", String::from_utf8_lossy(&body));
        serde_json::from_slice(&body).unwrap_or_default()
    }

    pub fn ask(&mut self, request: &str, body: impl AsRef<[u8]>) -> Value {
        self.send(request, body.as_ref());
        self.receive()
    }

    /// HTTP/1.0 has no chunks, so the events come as plain lines.
    pub fn subscribe(&self, query: &str) -> BufReader<TcpStream> {
        let mut events = connect(&self.address);
        let request = format!("GET /queries/{query}/events HTTP/1.0\r\nHost: localhost\r\n\r\n");
        events.get_mut().write_all(request.as_bytes()).expect("the server reads");
        while line(&mut events).len() > 2 {}
        events
    }

    fn megabytes(&self) -> f64 {
        process_megabytes(self.child.id(), "VmRSS").unwrap_or(f64::NAN)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn text(edges: &[Edge]) -> String {
    edges.iter().map(|edge| format!("{edge}\n")).collect()
}

/// The server's own p50 and p99, in microseconds, for triples sent one at a time into a full window.
pub fn triple_latency(bench: &Bench, query: &str) -> [f64; 2] {
    let (edges, mut server) = (&bench.stream.edges, Server::start(&["--threads=1"]));
    let (before, after) = edges.split_at(edges.len() / 2);
    server.ask("POST /queries?name=q", query);
    server.ask(
        "POST /streams/s",
        text(&before[before.partition_point(|edge| edge.time < after[0].time - bench.stream.range)..]),
    );
    server.ask("GET /queries/q/results?limit=0", "");
    let mut last = Value::Null;
    for edge in after.iter().take(SINGLES) {
        server.ask("POST /streams/s", edge.to_string());
        last = server.ask("GET /queries/q", "");
    }
    ["p50", "p99"].map(|quantile| last["figures"]["latency"][quantile].as_f64().expect("a latency"))
}

/// From the first byte posted until `/results` answers, in requests of 10,000 triples.
pub fn ingest(bench: &Bench) {
    let bodies: Vec<String> = bench.stream.edges.chunks(10_000).map(text).collect();
    let mut table =
        Table::new("http", "Ingest over HTTP", "Query | run (s) | HTTP (s) | × | HTTP with --state (s) | ×");
    for (name, path) in &bench.stream.queries {
        let query = bench.stream.pairs(path);
        let post = |durable: bool| {
            let state = tempfile::tempdir().expect("a scratch folder");
            let mut server = Server::start(&[&*format!("--state={}", state.path().display())][..usize::from(durable)]);
            server.ask("POST /queries?name=q", &query);
            let began = Instant::now();
            bodies.iter().for_each(|body| drop(server.ask("POST /streams/s", body)));
            server.ask("GET /queries/q/results?limit=0", "");
            began.elapsed().as_secs_f64()
        };
        let turns = (0..bench.options.runs)
            .map(|_| [bench.once(&query, &bench.stream.file, &[]).seconds, post(false), post(true)]);
        let [run, plain, durable] =
            turns.fold([f64::MAX; 3], |best, turn| std::array::from_fn(|at| best[at].min(turn[at])));
        table.row(name, &[run, plain, plain / run, durable, durable / run]);
    }
    table.with_means().plot(bench);
}

/// A light query with one subscriber, taking turns with `/health` on the same connection.
pub fn latency(bench: &Bench) {
    let mut table = Table::new("latency", "From POST to event", "Round trip | p50 (µs) | p99 (µs)");
    let mut server = Server::start(&[]);
    server.ask("POST /queries?name=q", bench.stream.query("SELECT *", "[TRIPLES 100]", "{ ?x <e:light>+ ?y }"));
    let mut events = server.subscribe("q");
    let mut times = [Vec::new(), Vec::new()];
    for at in 0..SINGLES {
        let began = Instant::now();
        server.ask("GET /health", "");
        times[0].push(began.elapsed());
        let began = Instant::now();
        server.send("POST /streams/s", format!("<e:x{at}> <e:light> <e:y{at}> . #@time {at}").as_bytes());
        while !line(&mut events).contains("\"arrival\"") {}
        times[1].push(began.elapsed());
        server.receive();
    }
    for (name, mut times) in ["`/health`", "POST to its `changes` event"].into_iter().zip(times) {
        times.sort_unstable();
        table.row(name, &[50, 99].map(|percent| times[SINGLES * percent / 100].as_secs_f64() * 1e6));
    }
}

/// Resident memory early and late in things that go on for long.
pub fn memory(bench: &Bench) {
    let mut table = Table::new("memory", "Memory over time", "Load | MB after a tenth | MB at the end");
    let peak = |length: i64| {
        let mut out = Writer::create(&bench.path("new.nt"));
        (0..length).for_each(|at| out.edge(at + at / 4, "a", at + at / 4 + 1, at));
        drop(out);
        bench
            .once(
                &format!("PREFIX : <{NAMESPACE}> SELECT * FROM STREAM :s [RANGE 10000] {{ ?x :a* ?y }}"),
                &bench.path("new.nt"),
                &[],
            )
            .megabytes
    };
    table.row("`run` over 5 million triples of ever-new terms (peak)", &[peak(500_000), peak(5_000_000)]);

    let (stream, mut server, mut sizes) = (&bench.stream, Server::start(&[]), Vec::new());
    server.ask("PUT /streams/s?retention=1d", "");
    server.ask("POST /streams/s", text(&stream.edges[..1000]));
    for _ in 0..1000 {
        server.ask(
            "POST /queries?name=q",
            stream
                .pairs(&stream.fill(QUERIES[1]))
                .replace("STREAM :s", "STREAM <s>")
                .replace("DISTINCT ?x ?y", "DISTINCT ?x"),
        );
        server.ask("GET /queries/q/results?limit=0", "");
        server.ask("DELETE /queries/q", "");
        sizes.push(server.megabytes());
    }
    table.row("Registering and removing a query 1,000 times", &[sizes[99], sizes[999]]);

    let (mut server, anchor) = (Server::start(&[]), &stream.edges[stream.edges.len() / 2].terms[0]);
    server.ask(
        "POST /queries?name=q",
        stream.query("SELECT ?y", &stream.window(), &format!("{{ {anchor} {} ?y }}", stream.fill(QUERIES[8]))),
    );
    let _never_reads = server.subscribe("q");
    let sum = |events: BufReader<TcpStream>| {
        let size = |rows: &str| rows.matches("\"y\":").count() as i64;
        events.lines().map_while(Result::ok).fold(0, |rows, line| match line.split_once("\"removed\"") {
            Some((added, removed)) => rows + size(added) - size(removed),
            None => size(&line) + if line.contains("\"first\":true") { 0 } else { rows },
        })
    };
    let readers: Vec<_> =
        (1..200).map(|_| server.subscribe("q")).map(|events| std::thread::spawn(move || sum(events))).collect();
    let parts = stream.edges.chunks(stream.edges.len().div_ceil(500));
    let sizes: Vec<f64> = parts
        .map(|part| (server.ask("POST /streams/s", text(part)), server.ask("GET /queries/q", ""), server.megabytes()).2)
        .collect();
    let rows =
        server.ask("GET /queries/q/results", "")["results"]["bindings"].as_array().map_or(-1, |rows| rows.len() as i64);
    server.ask("DELETE /queries/q", "");
    readers.into_iter().for_each(|reader| {
        assert_eq!(reader.join().expect("a reader"), rows, "a subscriber's changes don't sum to the results")
    });
    table.row("200 subscribers, of which one never reads", &[sizes[sizes.len() / 10], sizes[sizes.len() - 1]]);
}
