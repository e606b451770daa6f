//! One query, client or disk in trouble harms nothing else.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::support::*;

/// Over [`endless_input`], the search for these simple paths takes longer than any test, in little memory.
pub const ENDLESS_QUERY: &str =
    "REGISTER QUERY busy USING SIMPLE PATHS AS SELECT * FROM STREAM :hard { ?x (:a/:a)* ?y }";
pub const NO_SIMPLE_BUDGET: [&str; 2] = ["--simple-budget", "1000000000000000000"];

pub fn endless_input() -> String {
    random_stream(1, 30, 1..900)
}

fn make_busy(server: &Server) {
    server.register("busy", ENDLESS_QUERY);
    server.post("/streams/hard", endless_input()).is(200);
}

fn metric(server: &Server, name: &str) -> f64 {
    let text = server.get("/metrics").text;
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("there is no {name} in {text}")).parse().unwrap()
}

/// Sends a request, and leaves the reply unread.
fn send(server: &Server, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(&server.address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    socket
}

fn ring(vertices: usize) -> String {
    (0..vertices).map(|at| format!("n{at} p n{} 1", (at + 1) % vertices)).collect::<Vec<_>>().join(";")
}

/// A request of about `kilobytes` that nothing else shares a term with.
fn bulk(time: usize, kilobytes: usize) -> String {
    format!("<e:a> <e:bulk> \"{time}{}\" . #@time {time}\n", "x".repeat(kilobytes << 10))
}

#[test]
fn a_read_of_too_large_an_answer_is_refused_and_the_query_goes_on() {
    let server = Server::start(&["--max-query-memory", "2MiB"]);
    server.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y }");
    server.push("s", &ring(400));
    let words = ["limit of 2 MiB", "--max-query-memory", "?limit="];
    server.get("/queries/q/results").refuses(409, &words);
    server.get("/queries/q/events").refuses(409, &words);
    server.request("GET", "/queries/q/events?snapshot=false", &[("Last-Event-ID", "gone-1")], "").refuses(409, &words);
    assert_eq!(server.request("HEAD", "/queries/q/results", &[], "").is(200).headers["x-total-count"], "160000");
    assert_eq!(server.get("/queries/q/why?x=:n1&y=:n3").is(200).json()["paths"][0].as_array().unwrap().len(), 2);
    assert_eq!(server.get("/queries/q/results?limit=3").json()["results"]["bindings"].as_array().unwrap().len(), 3);
    assert_eq!(server.get("/queries/q").json()["status"], "running");
}

#[test]
fn readers_who_stall_share_a_copy_and_lose_it_to_one_who_reads() {
    let server = Server::start(&["--max-query-memory", "8MiB"]);
    server.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y }");
    server.push("s", &ring(400));
    let request = "GET /queries/q/results HTTP/1.1\r\nHost: localhost\r\nAccept: application/xml\r\n\r\n";
    let mut stalled = [(); 4].map(|()| send(&server, request));
    for socket in &mut stalled {
        let mut status = [0; 12];
        socket.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 200");
    }
    assert!(metric(&server, r#"pathstream_memory_bytes{use="requests"}"#) < f64::from(8 << 20));

    server.push("s", "x p y 2");
    eventually("there is room", || server.get("/queries/q/results?limit=150000").status == 200);
    let mut rest = Vec::new();
    let _ = stalled[0].read_to_end(&mut rest);
    assert!(!rest.ends_with(b"0\r\n\r\n"), "a reply that was cut short must not look whole");
}

#[test]
fn a_stream_that_fills_the_server_is_refused_and_a_light_one_is_not() {
    let server = Server::start(&["--max-memory", "16MiB"]);
    server.register("keeps", "ASK FROM STREAM :heavy [RANGE 1h] { ?x :p ?y }");
    server.register("light", "SELECT ?y FROM STREAM :light [RANGE 1h] { :a :p ?y }");
    let refusal = (0..200).map(|time| server.post("/streams/heavy", bulk(time, 100))).find(|reply| reply.status != 200);
    let refusal = refusal.expect("the budget is reached");
    assert_eq!(refusal.headers["retry-after"], "1");
    refusal.refuses(429, &["would use", "limit of 16 MiB", "--max-memory"]);
    server.request("PUT", "/graphs?default", &[], bulk(0, 400)).refuses(429, &["--max-memory"]);
    server.push("light", "a p b 1");
    assert_eq!(server.rows("light"), ["b"]);

    // What moves the clock far enough makes its own room.
    server.post("/streams/heavy", bulk(4_000_000, 100)).is(200);
    server.post("/streams/heavy", bulk(4_000_001, 1000)).is(200);
    assert_eq!(server.get("/queries/keeps").json()["status"], "running");
}

#[test]
fn triples_that_are_held_count_against_the_budget() {
    let server = Server::start(&["--max-memory", "8MiB"]);
    server.request("PUT", "/streams/s?lateness=1h", &[], "").is(201);
    let refusal = (0..200).map(|time| server.post("/streams/s", bulk(time, 100))).find(|reply| reply.status != 200);
    refusal.expect("the budget is reached").refuses(429, &["--max-memory"]);
    server.push("s", "4000000");
    server.post("/streams/s", bulk(4_000_000, 100)).is(200);
}

#[test]
fn when_queries_together_fill_the_server_the_largest_stops() {
    let server = Server::start(&["--max-memory", "24MiB"]);
    server.register("light", "SELECT ?y FROM STREAM :s { :n0 :p ?y }");
    let names = ["a", "b", "c", "d", "e", "f", "g", "h"];
    for name in names {
        server.register(name, "SELECT * FROM STREAM :s { ?a :p ?b . ?c :p ?d }");
    }
    server.push("s", &ring(400));
    let reason = |name: &str| server.get(&format!("/queries/{name}")).json()["reason"].as_str().map(str::to_owned);
    eventually("one is stopped", || names.into_iter().filter_map(reason).any(|why| why.contains("--max-memory")));
    assert_eq!(server.rows("light"), ["n1"]);
}

#[test]
fn a_stopped_query_retains_no_more_stays_stopped_and_warns_of_the_gap() {
    let folder = Folder::new();
    let start = |budget| Server::start(&["--state", &folder.name("state"), "--max-query-memory", budget]);
    let text = "SELECT * FROM STREAM :s { ?a :p ?b . ?c :p ?d }";
    let server = start("1MiB");
    server.register("q", text);
    server.push("s", &ring(300));
    server.get("/queries/q/results").refuses(409, &["--max-query-memory"]);
    server.push("s", "lost p b 5000");
    assert_eq!(server.get("/streams/s").json()["retained"], 300);
    drop(server);

    let server = start("1GiB");
    assert_eq!(server.get("/queries/q").json()["status"], "stopped");
    let warnings = server.request("PUT", "/queries/q", &[], query(text)).is(200).json()["warnings"].to_string();
    assert!(warnings.contains("has a gap") && warnings.contains("00:00:05Z"), "{warnings}");
    assert_eq!(server.get("/queries/q/results?limit=0").headers["x-total-count"], "90000");
}

#[test]
fn writers_wait_for_a_busy_query_before_they_commit_and_nothing_else_does() {
    let folder = Folder::new();
    let state = folder.name("state");
    let server = Server::start(&[&NO_SIMPLE_BUDGET[..], &["--state", &state, "--max-query-memory", "8MiB"]].concat());
    server.register("other", "SELECT ?y FROM STREAM :t { :a :p ?y }");
    make_busy(&server);
    let mut events = server.events("/queries/other/events?snapshot=false", &[]);
    server.post("/streams/hard", bulk(1000, 5000)).is(200);
    eventually("a snapshot is made", || folder.path("state/snapshot").exists());
    let accepted = || server.get("/streams/hard").json()["accepted"].as_u64().unwrap();
    let before = accepted();

    let body = triples("x p y");
    let request =
        format!("POST /streams/hard HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let connections = metric(&server, "pathstream_connections");
    let given_up: Vec<TcpStream> = (0..20).map(|_| send(&server, &request)).collect();
    eventually("they are waiting", || metric(&server, "pathstream_connections") >= connections + 20.0);
    drop(given_up);
    eventually("they have gone", || metric(&server, "pathstream_connections") <= connections);
    let mut patient = send(&server, &request);
    server.push("t", "a p b 1");
    assert_eq!(events.next().unwrap().0, "changes");
    assert_eq!(accepted(), before);

    server.request("DELETE", "/queries/busy", &[], "").is(204);
    let mut status = [0; 12];
    patient.read_exact(&mut status).unwrap();
    assert_eq!((&status, accepted()), (b"HTTP/1.1 200", before + 1));
}

#[cfg(unix)]
#[test]
fn a_busy_query_ends_when_it_is_removed_and_when_the_server_stops() {
    let mut server = Server::start(&NO_SIMPLE_BUDGET);
    server.register("busy", ENDLESS_QUERY);
    let events = server.events("/queries/busy/events", &[]);
    server.post("/streams/hard", endless_input()).is(200);
    server.request("DELETE", "/queries/busy", &[], "").is(204);
    assert_eq!(events.last().unwrap(), ("stopped".into(), json!({"reason": "the query was removed"})));

    make_busy(&server);
    server.signal("TERM");
    eventually("the server has stopped", || server.child.try_wait().unwrap().is_some());
    eventually("it says that it did not wait", || server.log().contains("still at work"));
}

#[test]
fn a_query_whose_every_row_is_slow_ends_when_it_is_removed() {
    let server = Server::start(&[]);
    // Each of a million rows compiles a large pattern of its own.
    let filter = r#"FILTER REGEX("x", CONCAT("\\w{20}", STR(?a), STR(?c)))"#;
    server.register("slow", &format!("SELECT * FROM STREAM :s {{ ?a :p ?b . ?c :p ?d {filter} }}"));
    let events = server.events("/queries/slow/events", &[]);
    server.push("s", &ring(1000));
    assert_eq!(server.get("/queries/slow").json()["figures"]["triples"], 0, "it is still at work");
    server.request("DELETE", "/queries/slow", &[], "").is(204);
    assert_eq!(events.last().unwrap().0, "stopped");
}

#[test]
fn a_query_in_the_middle_of_a_long_match_ends_with_no_row_made_of_it() {
    let server = Server::start(&[]);
    // The match would take hours, and succeed. Had it only become an error, there would be a row.
    let matches = "COALESCE(REGEX(?text, 'a[ab]{20000}c'), false)";
    server.register("slow", &format!("SELECT ?x FROM STREAM :s {{ ?x :p ?text FILTER(!{matches}) }}"));
    let events = server.events("/queries/slow/events", &[]);
    let mut random = fastrand::Rng::with_seed(1);
    let text: String = (0..2_000_000).map(|_| random.char('a'..='b')).collect();
    server.post("/streams/s", format!("<e:x> <e:p> \"{text}{}c\" .", "a".repeat(20_001))).is(200);
    // The outcome is the same if the match has yet to begin.
    std::thread::sleep(std::time::Duration::from_millis(500));
    server.request("DELETE", "/queries/slow", &[], "").is(204);
    assert_eq!(events.map(|(name, _)| name).collect::<Vec<_>>(), ["snapshot", "stopped"]);
}

#[test]
fn silent_connections_are_closed_and_give_way_to_others() {
    let server = Server::start(&["--connection-timeout", "200ms"]);
    for request in ["", "GET /health HTTP/1.1\r\nHo", "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"] {
        send(&server, request).read_to_end(&mut Vec::new()).unwrap();
    }
    let server = Server::start(&["--connection-timeout", "1h", "--max-connections", "4"]);
    let _silent = [(); 4].map(|()| send(&server, ""));
    server.get("/health").is(200);
}

#[cfg(unix)]
#[test]
fn a_full_disk_shows_in_health_loses_no_derived_triple_and_passes() {
    if !can_limit_files() {
        return;
    }
    let folder = Folder::new();
    let start = || Server::start_with_limitable_disk(BINARY, &["--state", &folder.name("state")]);
    let server = start();
    server.register("t", "REGISTER STREAM :t AS CONSTRUCT { ?x :reaches ?y } FROM STREAM :s { ?x :p+ ?y }");
    server.register("q", "SELECT ?x ?y FROM STREAM :t { ?x :reaches ?y }");
    server.limit_files(Some(4000));
    server.push("s", &ring(50));
    assert_eq!(server.rows("q").len(), 2500);
    server.post("/streams/s", triples("x p y 2")).refuses(507, &["could not be written"]);
    assert_eq!(server.get("/health").is(200).json()["status"], "degraded");
    assert_eq!(metric(&server, "pathstream_storage_writable"), 0.0);

    server.limit_files(None);
    eventually("it recovers by itself", || server.get("/health").json()["status"] == "ok");
    server.push("s", "x p y 2");
    drop(server);
    assert_eq!(start().rows("q").len(), 2501);
}

#[test]
fn a_snapshot_that_failed_is_tried_again() {
    let folder = Folder::new();
    let server = Server::start(&["--state", &folder.name("state")]);
    server.request("PUT", "/streams/s", &[], "").is(201);
    std::fs::create_dir(folder.path("state/snapshot.new")).unwrap();
    server.post("/streams/s", bulk(1, 1100)).is(200);
    eventually("it fails", || server.get("/health").json()["status"] == "degraded");
    std::fs::remove_dir(folder.path("state/snapshot.new")).unwrap();
    eventually("the log is cut back", || metric(&server, "pathstream_storage_log_bytes") < 1000.0);
    assert_eq!(server.get("/health").json()["status"], "ok");
}

#[test]
fn a_report_that_is_too_large_for_subscribers_does_not_stop_its_query() {
    let server = Server::start(&["--max-query-memory", "2MiB"]);
    // The answer is one row, 160,000 times.
    server.register("q", "SELECT RSTREAM ?none FROM STREAM :s [RANGE 20 STEP 10] { { SELECT ?a { ?a :p ?b } } {SELECT ?c { ?c :p ?d }} }");
    let events = server.events("/queries/q/events", &[]);
    server.push("s", &((0..400).map(|at| format!("a p n{at} 1;")).collect::<String>() + "11"));
    assert_eq!(events.count(), 1, "the first snapshot, and no room for another");
    assert_eq!(server.get("/queries/q").json()["status"], "running");
}

#[test]
fn a_change_that_is_too_large_to_sort_for_subscribers_does_not_stop_its_query() {
    let server = Server::start(&["--max-query-memory", "4MiB"]);
    server.register("q", "SELECT * FROM STREAM :s { ?x :p+ ?y } ORDER BY DESC(?y) ?x");
    let mut events = server.events("/queries/q/events?snapshot=false", &[]);
    server.push("s", &ring(200));
    assert!(events.next().is_none(), "there is no room for a snapshot either");
    let first = server.request("GET", "/queries/q/results?limit=2", &[("Accept", "text/csv")], "").is(200);
    assert_eq!(
        (&*first.text, first.headers["x-total-count"].to_str().unwrap()),
        ("x,y\r\ne:n0,e:n99\r\ne:n1,e:n99\r\n", "40000")
    );
}

#[test]
fn a_restart_does_not_take_a_whole_answer_for_changes_that_wait_for_a_report() {
    let folder = Folder::new();
    let start = || Server::start(&["--state", &folder.name("state"), "--max-query-memory", "2MiB"]);
    let server = start();
    server.register("q", "SELECT ISTREAM * FROM STREAM :s { ?x :p+ ?y }");
    for at in 0..350 {
        server.push("s", &format!("n{at} p n{} {at}", at + 1));
    }
    crate::durability::force_snapshot(&server, &folder.path("state"));
    drop(server);
    assert_eq!(start().get("/queries/q/results?limit=0").is(200).headers["x-total-count"], "61425");
}

#[test]
fn a_restart_stops_no_healthy_query_and_keeps_the_values_that_it_made_up() {
    let folder = Folder::new();
    let start = || Server::start(&["--state", &folder.name("state"), "--max-query-memory", "4MiB"]);
    let mut server = start();
    let pairs = "SELECT ?k (COUNT(*) AS ?n) FROM STREAM :s { ?a :views ?k . ?b :buys ?k FILTER(?a != ?b) } GROUP BY ?k";
    server.register("pairs", pairs);
    let pattern = "{ ?x :p ?y BIND(UUID() AS ?id) BIND(NOW() AS ?now) }";
    server.register(
        "t",
        &format!("REGISTER STREAM :t AS CONSTRUCT {{ [] :id ?id ; :at ?now }} FROM STREAM :u {pattern}"),
    );
    server.register("made", "SELECT * FROM STREAM :t { ?node ?p ?value }");
    for time in 0..40 {
        let events = (0..20).map(|at| format!("u{time}-{at} views k {time}; u{time}-{at} buys k {time}"));
        server.push("s", &events.collect::<Vec<_>>().join(";"));
    }
    server.push("u", "in-snapshot p y 1");
    server.post("/streams/s", bulk(40, 1100)).is(200);
    eventually("a snapshot is made", || folder.path("state/snapshot").exists());
    server.push("u", "in-log p y 2");
    let answers = |server: &Server| ["pairs", "t", "made"].map(|name| server.rows(name));
    let before = answers(&server);
    assert_eq!((before[0].join(""), before[2].len()), ("k 639200".to_owned(), 4));

    drop(server);
    server = start();
    assert_eq!(answers(&server), before);
    server.push("u", "D in-snapshot p y 3; D in-log p y 3");
    assert!(server.rows("made").is_empty());
}

#[test]
fn on_the_wall_clock_held_triples_come_out_and_one_from_the_future_moves_nothing() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?x FROM STREAM :s [RANGE 1h] { ?x :p ?y }");
    assert_eq!(server.request("PUT", "/streams/s?clock=wall&lateness=200ms", &[], "").is(200).json()["clock"], "wall");
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let receipt = server.push("s", &format!("skewed p b {}; punctual p b {now}", now + 7_200_000));
    assert!(
        receipt["held"].as_u64() >= Some(1) && receipt["time"].as_u64() < Some(now as u64 + 3_600_000),
        "{receipt}"
    );
    eventually("the quiet stream lets it out", || server.rows("q") == ["punctual"]);
    assert_eq!(server.get("/streams/s").json()["held"], 1);
    server.request("PUT", "/streams/s?clock=sundial", &[], "").refuses(400, &["wall"]);
}

#[test]
fn errors_in_expressions_are_counted_with_their_cause() {
    let text = "SELECT * FROM STREAM :s { ?x :p ?y FILTER(?y > 3) }";
    let input = triples("a p b 1; c p d 2");
    let server = Server::start(&[]);
    server.register("q", text);
    server.post("/streams/s", &input).is(200);
    assert!(server.rows("q").is_empty());
    eventually("they are counted", || metric(&server, r#"pathstream_query_expression_errors_total{query="q"}"#) == 2.0);
    let figures = server.get("/queries/q").json()["figures"].take();
    let cause = figures["latest_error"].as_str().unwrap();
    assert!(figures["errors"] == 2 && !cause.is_empty());
    assert!(server.get("/metrics").text.contains(r#"pathstream_query_latest_expression_error{query="q",cause=""#));
    let stats = Folder::new().run(text, &input, &["--stats"]).err;
    assert!(stats.contains("errors   2 row(s)") && stats.contains(cause), "{stats}");
}
