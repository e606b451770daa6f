//! Each limit, just under and just over. A refusal gives the value, the limit and the flag.

use std::io::Write;

use crate::support::*;

#[test]
fn the_limits_on_a_query() {
    // This flag limits nothing, but scripts may pass it.
    let server = Server::start(&["--max-backtracking", "1"]);
    server.register("negations", "ASK { FILTER(!(!(!true))) }");
    let nest = |open: &str, inside: &str, close: &str, depth: usize| {
        format!("{}{inside}{}", open.repeat(depth), close.repeat(depth))
    };
    let long = |bytes: usize| format!("ASK {{}}{}", " ".repeat(bytes - 6));
    let deep = |depth: usize| format!("ASK {{ {} }}", nest("FILTER NOT EXISTS {", "", "}", depth - 1));
    let states = |count: usize| format!("SELECT DISTINCT * {{ ?x {} ?y }}", vec!["a"; count - 1].join("/"));
    let operators = |count: usize| format!("ASK {{ FILTER({}) }}", vec!["1"; count - 1].join("+"));
    let cases = [
        (&long as &dyn Fn(usize) -> String, 256 << 10, 413, "256 KiB", "--max-query-size"),
        (&deep, 64, 400, "64", "--max-nesting"),
        (&states, 4096, 400, "4096", "--max-states"),
        (&operators, 8192, 400, "8192", "--max-operators"),
    ];
    for (text, limit, status, shown, flag) in cases {
        let name = server.post("/queries", text(limit)).is(201).json()["results"].clone();
        server.get(name.as_str().unwrap()).is(200);
        server
            .post("/queries", text(limit + 1))
            .refuses(status, &[&format!("is {}", limit + 1), &format!("limit of {shown}"), flag]);
    }
    let explosive = server
        .post("/queries", format!("ASK {{\n?x (a|^a)*/a{} ?y }}", "/(a|^a)".repeat(40)))
        .refuses(400, &["--max-states"]);
    assert_eq!([&explosive["line"], &explosive["column"]], [2, 4]);
    server.post("/queries", "(".repeat(200_000)).refuses(400, &["is 200000"]);
}

#[test]
fn the_limits_on_a_body() {
    let server = Server::start(&["--max-line-size", "100", "--max-body-size", "64KiB"]);
    server.register("q", "ASK FROM STREAM :s {}");
    let line = |bytes: usize| format!("<e:a> <e:p> \"{}\" .\n", "x".repeat(bytes - 16));
    server.post("/streams/s", line(100)).is(200);
    server.post("/streams/s", line(101)).refuses(413, &["is 101 bytes", "limit of 100 bytes", "--max-line-size"]);
    let skipped = server.post("/streams/s?on-error=skip", line(50_000) + &line(20)).is(200).json();
    assert_eq!([&skipped["accepted"], &skipped["skipped"]], [1, 1]);

    let body = |bytes: usize| line(63).repeat(1024) + &" ".repeat(bytes - (64 << 10));
    let gzip = |text: String| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    for encode in [String::into_bytes as fn(String) -> Vec<u8>, gzip] {
        server.post("/streams/s", encode(body(65_536))).is(200);
        server
            .post("/streams/s", encode(body(65_537)))
            .refuses(413, &["is 65537 bytes", "limit of 64 KiB", "--max-body-size"]);
    }
    server.post("/streams/s?live=true", body(65_537)).is(200);
}

#[test]
fn the_limit_on_times() {
    let server = Server::start(&[]);
    server.register("q", "ASK FROM STREAM :s {}");
    let tomorrow = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() + 86_400_000;
    server
        .post("/streams/s", triples(&format!("a p b {}", tomorrow + 600_000)))
        .refuses(400, &["past the wall clock", "limit of 1d", "--max-future"]);
    server.post(&format!("/streams/s?time={}", tomorrow + 600_000), triples("a p b")).refuses(400, &["--max-future"]);
    server.push("s", &format!("a p b {}", tomorrow - 1000));
}

#[test]
fn the_limits_on_numbers_of_things() {
    let server =
        Server::start(&["--max-queries", "2", "--max-streams", "2", "--max-subscribers", "2", "--max-uploads", "1"]);
    server.register("a", "ASK FROM STREAM :s FROM STREAM :t {}");
    server.post("/queries", "ASK {}").refuses(429, &["streams is 3", "limit of 2", "--max-streams"]);
    server.register("b", "ASK FROM STREAM :s {}");
    server
        .post("/queries", query("ASK FROM STREAM :t {}"))
        .refuses(429, &["queries is 3", "limit of 2", "--max-queries"]);
    server.request("PUT", "/queries/b", &[], query("ASK FROM STREAM :t {}")).is(200);

    let subscribers = [(); 2].map(|()| server.events("/queries/a/events", &[]));
    server.get("/queries/b/events").refuses(429, &["subscribers is 3", "limit of 2", "--max-subscribers"]);
    drop(subscribers);
    eventually("the places are given back", || server.get("/metrics").text.contains("\npathstream_subscribers 0\n"));

    let _open = server.upload("/streams/s?live=true");
    eventually("the upload is counted", || server.get("/metrics").text.contains("\npathstream_live_uploads 1\n"));
    server.post("/streams/s?live=true", "").refuses(429, &["uploads is 2", "limit of 1", "--max-uploads"]);
}

/// The query `name` stops with a reason that has all of `words`, and `cheap` goes on.
fn stops_alone(server: &Server, name: &str, words: &[&str]) {
    server.get(&format!("/queries/{name}/results")).refuses(409, words);
    let (event, data) = server.events(&format!("/queries/{name}/events"), &[]).last().unwrap();
    assert_eq!(
        (event.as_str(), &data["reason"]),
        ("stopped", &server.get(&format!("/queries/{name}")).json()["reason"])
    );
    server.push("s", "x cheap y");
    assert_eq!(server.rows("cheap"), ["y"]);
}

#[test]
fn a_query_over_its_memory_budget_stops_alone() {
    let server = Server::start(&["--max-query-memory", "2MiB"]);
    server.register("cheap", "SELECT ?y FROM STREAM :s { :x :cheap+ ?y }");
    server.register("path", "SELECT * FROM STREAM :s { ?x :p+ ?y }");
    server.register("product", "SELECT * FROM STREAM :s { ?a :p ?b . ?c :p ?d }");
    let fan = |from: usize, to: usize| {
        (from..to).map(|at| format!("x{at} p in 1; out p y{at} 1")).collect::<Vec<_>>().join(";")
    };
    server.push("s", &fan(0, 30));
    assert_eq!([server.rows("path").len(), server.rows("product").len()], [60, 3600]);
    server.push("s", &(fan(30, 600) + "; in p out 2"));
    for name in ["path", "product"] {
        stops_alone(&server, name, &["memory budget of 2 MiB", "--max-query-memory"]);
    }
}

#[test]
fn an_exponential_search_for_simple_paths_stops_alone() {
    let server = Server::start(&["--simple-budget", "200000"]);
    server.register("cheap", "SELECT ?y FROM STREAM :s { :x :cheap+ ?y }");
    server.register("even", "REGISTER QUERY even USING SIMPLE PATHS AS SELECT * FROM STREAM :s { ?x (:a/:a)* ?y }");
    server.push("s", "v0 a v1 0; v1 a v2 0; v2 a v0 0");
    assert_eq!(server.rows("even").len(), 6);
    server.post("/streams/s", random_stream(1, 30, 1..900)).is(200);
    stops_alone(&server, "even", &["conflict at :v", "--simple-budget"]);
}
