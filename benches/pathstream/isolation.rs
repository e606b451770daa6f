//! Queries and clients that want all the memory there is, each on a server of its own beside a light query.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Bench;
use crate::measure::process_megabytes;
use crate::server::{Server, line};
use crate::table::Table;

const BUDGETS: [&str; 2] = ["--max-memory=128MiB", "--max-query-memory=64MiB"];
/// Twice the server's budget, and 100 MB.
const ALLOWED_MEGABYTES: f64 = 2.0 * 134.2 + 100.0;
const ALONE: Duration = Duration::from_millis(700);
const BESIDE: Duration = Duration::from_millis(2500);
/// The light query gets a triple this often.
const PACE: Duration = Duration::from_millis(1);

type Scenario = fn(&Client);

const SCENARIOS: [(&str, Scenario); 25] = [
    ("A join of every triple with every other, twice", |client| {
        client.register("q", "SELECT * FROM STREAM :s { ?a :p ?b . ?c :p ?d . ?e :p ?f }");
        client.post("s", &ring(3000));
    }),
    ("Eight such queries, again and again", |client| {
        client.register("keeps", "ASK FROM STREAM :s {}");
        client.post("s", &ring(3000));
        client.repeat(|turn| {
            client.register(&format!("q{}", turn % 8), "SELECT * FROM STREAM :s { ?a :p ?b . ?c :p ?d }");
            std::thread::sleep(Duration::from_millis(20));
        });
    }),
    ("A computed string of 1 MB for each row", |client| {
        let tenfold = |at: usize| format!("BIND(CONCAT({}) AS ?v{})", vec![format!("?v{at}"); 10].join(","), at + 1);
        let binds: String = (0..5).map(tenfold).collect();
        client.register("q", &format!("SELECT ?v5 FROM STREAM :s {{ ?a :p ?b BIND(STR(?a) AS ?v0) {binds} }}"));
        client.post("s", &ring(20_000));
    }),
    ("`GROUP_CONCAT` over all pairs of a path", |client| {
        client.register("q", "SELECT ?x (GROUP_CONCAT(STR(?y)) AS ?all) FROM STREAM :s { ?x :p+ ?y } GROUP BY ?x");
        client.post("s", &ring(5000));
    }),
    ("All pairs of a path, sorted", |client| {
        client.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y } ORDER BY ?y");
        client.post("s", &ring(5000));
    }),
    ("All pairs of a path, as a derived stream", |client| {
        client.register("t", "REGISTER STREAM :t AS CONSTRUCT { ?x :q ?y } FROM STREAM :s { ?x :p+ ?y }");
        client.register("q", "ASK FROM STREAM :t {}");
        client.repeat(|turn| client.post("s", &ring(600).replace(":n", &format!(":n{turn}-"))));
    }),
    ("No window, and ever-new terms", |client| {
        client.register("q", "SELECT * FROM STREAM :s { ?x :p ?y }");
        client.flood("POST /streams/s");
    }),
    ("A stream that retains everything", |client| {
        client.send("PUT /streams/e:s?retention=1000d", b"");
        client.flood("POST /streams/s");
    }),
    ("A stream that holds everything", |client| {
        client.send("PUT /streams/e:s?lateness=1000d", b"");
        client.flood("POST /streams/s");
    }),
    ("A static graph that only grows", |client| client.flood("POST /graphs?default")),
    ("A large static graph, replaced again and again", |client| {
        client.register("q", "SELECT (COUNT(*) AS ?n) { ?x :p ?y }");
        let body = ring(50_000);
        client.repeat(|turn| client.send("PUT /graphs?default", body.replace(":n", &format!(":n{turn}-")).as_bytes()));
    }),
    ("Large bodies that are held for lateness", |client| {
        client.send("PUT /streams/e:s?lateness=2ms", b"");
        let body = ring(50_000);
        client.repeat(|turn| client.post("s", &body.replace("time 1", &format!("time {turn}"))));
    }),
    ("Registrations over a stream that retains much", |client| {
        client.send("PUT /streams/e:s?retention=1000d", b"");
        client.post("s", &ring(200_000));
        client.repeat(|turn| client.register("q", &format!("ASK FROM STREAM :s {{ ?x :p{turn} ?y }}")));
    }),
    ("One-off queries over a stream that retains much", |client| {
        client.send("PUT /streams/e:s?retention=1000d", b"");
        client.post("s", &ring(200_000));
        let request = "GET /sparql?query=SELECT+*+FROM+STREAM+%3Ce:s%3E+%7B?x+%3Ce:p%3E%2B+?y%7D";
        client.side_by_side(4, || client.repeat(|_| client.send(request, b"")));
    }),
    ("Regular expressions from the data, with large tables", |client| {
        client.register("q", "SELECT ?x FROM STREAM :s { ?x :text ?text . ?y :pattern ?p FILTER REGEX(?text, ?p) }");
        let text: String = (0..200_000).map(|_| fastrand::char('a'..='b')).collect();
        client.post("s", &format!("<e:a> <e:text> \"{text}\" . #@time 1"));
        client.repeat(|turn| {
            client.post("s", &format!("<e:b> <e:pattern> \"a[ab]{{20}}c{turn}?[cd]\" ."));
            std::thread::sleep(PACE);
        });
    }),
    ("A match that takes minutes, replaced again and again", |client| {
        client.send("PUT /streams/e:s?retention=1000d", b"");
        let text: String = (0..4 << 20).map(|_| fastrand::char('a'..='b')).collect();
        client.post("s", &format!("<e:a> <e:p> \"{text}\" . #@time 1"));
        client.repeat(|turn| {
            let pattern = format!("a[ab]{{{}}}[cd]", 3000 + turn);
            client.register("q", &format!("SELECT ?x FROM STREAM :s {{ ?x :p ?y FILTER REGEX(?y, '{pattern}') }}"));
            std::thread::sleep(Duration::from_millis(50));
        });
    }),
    ("Literals of 1 MB through a short window", |client| {
        client.register("q", "SELECT * FROM STREAM :s [RANGE 2] { ?x :p ?y }");
        let text = "x".repeat(1 << 20);
        client.repeat(|turn| client.post("s", &format!("<e:a> <e:p> \"{turn}{text}\" . #@time {turn}")));
    }),
    ("A query that never ends, and its producer", |client| {
        let pattern = "{ ?a :p ?b . ?c :p ?d FILTER REGEX(STR(?a), CONCAT('\\\\w+', STR(?b), STR(?d))) }";
        client.register("q", &format!("SELECT * FROM STREAM :s {pattern}"));
        client.post("s", &ring(1000));
        client.flood("POST /streams/s");
    }),
    ("500 subscribers to a large answer who don't read", |client| {
        client.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y }");
        client.stall_readers("GET /queries/q/events");
    }),
    ("500 readers of a large answer who don't read", |client| {
        client.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y }");
        client.stall_readers("GET /queries/q/results");
    }),
    ("The same for large reports", |client| {
        client.register("q", "SELECT RSTREAM * FROM STREAM :s [RANGE 1h STEP 10] { ?x :p ?y . ?z :p ?w }");
        client.post("s", &ring(500));
        let mut stalled = Vec::new();
        client.repeat(|turn| {
            stalled.extend(client.open("GET /queries/q/events?snapshot=false", 0));
            client.post("s", &format!("#@time {}", 10 * turn));
            std::thread::sleep(Duration::from_millis(20));
        });
    }),
    ("Sixteen bodies of 40 MB at once", |client| {
        client.send("PUT /streams/e:s", b"");
        let body = ring(1_000_000);
        client.side_by_side(16, || client.repeat(|_| client.post("s", &body)));
    }),
    ("Sixteen bodies that expand a thousandfold", |client| {
        client.send("PUT /streams/e:s", b"");
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        let objects: String = (0..300_000).map(|at| format!("p:{at},")).collect();
        write!(packer, "@prefix p: <e:{}> . p:s p:p {objects} p:o .", "x".repeat(2000)).expect("memory");
        let body = packer.finish().expect("memory");
        client.side_by_side(16, || client.repeat(|_| client.send("POST /streams/s?input-format=turtle", &body)));
    }),
    ("100 live uploads in the middle of a line of 15 MB", |client| {
        client.send("PUT /streams/e:s", b"");
        let start = format!("<e:a> <e:p> \"{}", "x".repeat(15 << 20));
        let mut uploads = Vec::new();
        client.repeat(|turn| match client.open("POST /streams/s?live=true", 1 << 30).filter(|_| turn < 100) {
            Some(mut upload) => uploads.push(upload.write_all(start.as_bytes()).map(|()| upload)),
            None => std::thread::sleep(BESIDE),
        });
    }),
    ("Sixteen clients who register large automata", |client| {
        let query = format!("SELECT * FROM STREAM :s {{ ?x (:a|:b)*/:a{} ?y }}", "/(:a|:b)".repeat(11));
        client.side_by_side(16, || client.repeat(|_| client.register("q", &query)));
    }),
];

fn ring(vertices: usize) -> String {
    (0..vertices).map(|at| format!("<e:n{at}> <e:p> <e:n{}> . #@time 1\n", (at + 1) % vertices)).collect()
}

/// A client that doesn't mind being refused, or being left waiting.
struct Client {
    address: String,
    is_over: AtomicBool,
}

impl Client {
    /// Sends the head of a request, whose body is to have `length` bytes.
    fn open(&self, request: &str, length: usize) -> Option<TcpStream> {
        let mut socket = TcpStream::connect(&self.address).ok()?;
        socket.set_read_timeout(Some(ALONE)).and_then(|()| socket.set_write_timeout(Some(ALONE))).ok()?;
        let head = format!("{request} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n");
        socket.write_all(head.as_bytes()).ok()?;
        Some(socket)
    }

    /// Like a well-behaved client, it pauses when it is told that the server is full.
    fn send(&self, request: &str, body: &[u8]) {
        let Some(mut socket) = self.open(request, body.len()) else { return };
        let mut status = [0; 12];
        let answered = socket.write_all(body).and_then(|()| socket.read_exact(&mut status));
        let is_wrong = status.ends_with(b"404") || (status.ends_with(b"400") && !request.contains("queries"));
        assert!(!is_wrong, "{request} is wrong");
        if answered.is_err() || status.ends_with(b"429") {
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    fn register(&self, name: &str, query: &str) {
        self.send(&format!("PUT /queries/{name}"), format!("PREFIX : <e:> {query}").as_bytes());
    }

    fn post(&self, stream: &str, body: &str) {
        self.send(&format!("POST /streams/{stream}"), body.as_bytes());
    }

    fn repeat(&self, mut step: impl FnMut(usize)) {
        for turn in (1..).take_while(|_| !self.is_over.load(Ordering::Relaxed)) {
            step(turn);
        }
    }

    fn side_by_side(&self, count: usize, work: impl Fn() + Sync) {
        std::thread::scope(|scope| {
            for _ in 0..count {
                scope.spawn(&work);
            }
        });
    }

    /// Sends triples of ever-new terms as fast as they are taken.
    fn flood(&self, request: &str) {
        let body = ring(20_000);
        self.repeat(|turn| self.send(request, body.replace(":n", &format!(":n{turn}-")).as_bytes()));
    }

    /// Each reader comes when the answer has changed a little, so that it can't share an earlier one's copy.
    fn stall_readers(&self, request: &str) {
        self.post("s", &ring(1100));
        let mut stalled = Vec::new();
        self.repeat(|turn| {
            if turn <= 500 {
                self.post("s", &format!("<e:x{turn}> <e:p> <e:y{turn}> ."));
                stalled.extend(self.open(request, 0));
            }
            std::thread::sleep(Duration::from_millis(2));
        });
    }
}

/// The p99 in microseconds from a POST to its event, over `length` of real time.
fn light_p99(server: &mut Server, length: Duration) -> f64 {
    let mut events = server.subscribe("light");
    let mut times = Vec::new();
    let began = Instant::now();
    while began.elapsed() < length {
        let sent = Instant::now();
        let triple = format!("<e:x{0}-{1}> <e:light> <e:y> . #@time 1", length.as_millis(), times.len());
        server.send("POST /streams/light", triple.as_bytes());
        server.receive();
        while !line(&mut events).contains("\"arrival\"") {}
        times.push(sent.elapsed());
        std::thread::sleep(PACE);
    }
    times.sort_unstable();
    times[times.len() * 99 / 100].as_secs_f64() * 1e6
}

pub fn isolation(bench: &Bench) {
    let headings = "Beside | Peak MB | × allowed | Light p99 alone (µs) | Beside it (µs) | ×";
    let mut table = Table::new("isolation", "Hungry queries and clients", headings);
    for (name, scenario) in SCENARIOS.iter().filter(|(name, _)| name.contains(&bench.options.only)) {
        let state = tempfile::tempdir().expect("a scratch folder");
        let state = format!("--state={}", state.path().display());
        let flags: Vec<&str> = BUDGETS.into_iter().chain(bench.options.state.then_some(state.as_str())).collect();
        let mut server = Server::start(&flags);
        server.ask("POST /queries?name=light", "SELECT * FROM STREAM <e:light> [TRIPLES 100] { ?x <e:light>+ ?y }");
        let alone = light_p99(&mut server, ALONE);
        let client = Client { address: server.address.clone(), is_over: AtomicBool::new(false) };
        let beside = std::thread::scope(|scope| {
            scope.spawn(|| scenario(&client));
            let beside = light_p99(&mut server, BESIDE);
            client.is_over.store(true, Ordering::Relaxed);
            beside
        });
        let peak = process_megabytes(server.child.id(), "VmHWM").unwrap_or(f64::NAN);
        table.row(*name, &[peak, peak / ALLOWED_MEGABYTES, alone, beside, beside / alone]);
    }
}
