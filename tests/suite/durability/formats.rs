//! State directories of every format open whole.
//!
//! `KEEP_STATE=DIR cargo test every_kind_of_state` writes the fixture for a new format, where there is no `DIR` yet.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use serde_json::json;

use super::force_snapshot;
use crate::connectors::peers::{Peer, unreliable_feed};
use crate::isolation::{ENDLESS_QUERY, endless_input};
use crate::support::*;

/// It makes a string of 12 MB from any triple, which is over the budget that these servers have.
const HUNGRY: &str = "{ ?x :p ?y BIND(REPLACE('..........', '.', '..........') AS ?a) BIND(REPLACE(?a, '.', ?a) AS ?b)
    BIND(REPLACE(?b, '.', CONCAT(STR(?y), SUBSTR(?b, 1, 1200))) AS ?c) }";

fn start(directory: &Path, simple_budget: &str) -> Server {
    start_with(directory, &["--simple-budget", simple_budget])
}

fn start_with(directory: &Path, flags: &[&str]) -> Server {
    let limits = ["--idle", "never", "--max-future", "unlimited", "--max-query-memory", "10MiB"];
    Server::start(&[&["--state", directory.to_str().unwrap()], flags, &limits].concat())
}

/// Writes a configuration with the query `alerts`, a sink of it, and `rest`.
fn configuration(folder: &Folder, receiver: &Peer, rest: &str) -> String {
    folder.write("alerts.rq", query("SELECT ?x FROM STREAM :fed { ?x :p ?y }"));
    let sink = format!("[[sink]]\nquery = 'alerts'\nwebhook = {{ url = '{}' }}", receiver.url());
    folder.write("pathstream.toml", format!("[[query]]\nfile = 'alerts.rq'\n{sink}\n{rest}"))
}

/// Puts every kind of state in a snapshot, and every kind of record that a server writes after it.
fn write_everything(directory: &Path) {
    let folder = Folder::new();
    let messages = Arc::new(Mutex::new(Vec::new()));
    let feed = unreliable_feed(1, messages.clone());
    let (receiver, is_up) = Peer::receiver_with_switch();
    let source = format!("[[source]]\nstream = 'fed'\nsse = {{ url = '{}' }}", feed.url());
    let config = configuration(&folder, &receiver, &source);
    let server = start_with(directory, &["--simple-budget", "1000000000000000000", "--config", &config]);
    let wait_for_lag = |lag: u64| eventually("the sink's lag", || server.get("/connectors").json()[1]["lag"] == lag);
    let publish = |brief: &str| messages.lock().unwrap().push(triples(brief).trim().to_owned());

    begin_format_1(&server);
    begin_format_2(&server);
    publish("sent p b 1");
    wait_for_lag(1);
    force_snapshot(&server, directory);
    finish_format_1(&server);
    finish_format_2(&server);
    is_up.store(true, Ordering::Relaxed);
    wait_for_lag(0);
    is_up.store(false, Ordering::Relaxed);
    publish("unsent p b 2");
    wait_for_lag(1);
}

/// The sink goes on with the second of its events.
fn check_connectors(directory: &Path) {
    let folder = Folder::new();
    let receiver = Peer::receiver();
    let server =
        start_with(directory, &["--simple-budget", "100000", "--config", &configuration(&folder, &receiver, "")]);
    assert_eq!(server.rows("alerts"), ["sent", "unsent"]);
    eventually("the sink sends", || !receiver.requests().is_empty());
    let request = receiver.requests().remove(0);
    assert!(request.headers["webhook-id"].ends_with("_2") && request.body.contains("e:unsent"), "{}", request.body);
}

fn begin_format_1(server: &Server) {
    server.request("PUT", "/graphs?graph=e:g", &[], triples("b in north")).is(201);
    server.register(
        "gained",
        "SELECT ISTREAM ?x ?where FROM STREAM :s [RANGE 20 STEP 10] { ?x :p+ ?y GRAPH :g { ?y :in ?where } }",
    );
    server.register("both", "SELECT ?x FROM STREAM :s [TRIPLES 9] FROM STREAM :slow { ?x :p :b }");
    server.register("t", "REGISTER STREAM :t AS CONSTRUCT { ?x :q ?y } FROM STREAM :s { ?x :p ?y }");
    server.request("PUT", "/streams/t?retention=1h", &[], "").is(200);
    server.request("PUT", "/streams/slow?lateness=5", &[], "").is(200);
    server.push("s", "old p b 1; new p b 12");
    server.push("slow", "early p b 2; held p b 9");
}

fn finish_format_1(server: &Server) {
    server.request("DELETE", "/streams/padding", &[], "").is(204);
    server.register("gone", "ASK FROM STREAM :s {}");
    server.request("DELETE", "/queries/gone", &[], "").is(204);
    server.request("PUT", "/streams/t?retention=2h", &[], "").is(200);
    server.post("/graphs?graph=e:g", triples("c in south")).is(200);
    server.push("s", "newer p c 13");
    server.register("after", "SELECT ?x FROM STREAM :t { ?x :q ?y }");
    server.rows("after");
}

fn check_format_1(server: &Server) {
    server.get("/queries/gone").is(404);
    assert_eq!([server.rows("both"), server.rows("after")], [&["early", "old"][..], &["new", "newer", "old"]]);
    assert_eq!(server.get("/streams/t").json()["retention"], 7_200_000);
    let mut events = server.events("/queries/gained/events?snapshot=false", &[]);
    server.push("s", "20");
    server.push("slow", "30");
    let mut gained = std::collections::BTreeMap::new();
    tally(&mut gained, &events.next().unwrap().1);
    assert_eq!(json!(gained), json!({"new north": 1, "newer south": 1}));
    assert_eq!(server.rows("both"), ["early", "held", "new", "old"]);
}

fn post_row(server: &Server, row: &str) {
    server.request("POST", "/streams/rows", &[("Content-Type", "application/json")], row).is(200);
}

fn begin_format_2(server: &Server) {
    let ordered = "REGISTER QUERY ordered USING ORDERED PATHS AS SELECT ?y FROM STREAM :o [RANGE 99] { :a :p+ ?y }";
    server.register("ordered", ordered);
    server.register("lasting", "REGISTER QUERY lasting USING SUSTAINED 10 AS SELECT ?y FROM STREAM :o { ?x :p ?y }");
    server.register("made", "REGISTER STREAM :made AS CONSTRUCT { [] :about ?y } FROM STREAM :o { ?x :p ?y }");
    server.register("about", "SELECT ?y FROM STREAM :made { ?node :about ?y }");
    server.push("o", "a p b 1; b p c 2; a p b 3");

    server.register("latest", "SELECT ?x ?state FROM STREAM :rows { ?x :state ?state }");
    server.request("PUT", "/streams/rows?records=true&key=id&iris=state", &[], "").is(200);
    post_row(server, r#"[{"id": "one", "state": "first", "time": 1}, {"id": "two", "state": "first", "time": 1}]"#);

    server.request("PUT", "/streams/e:wall?clock=wall", &[], "").is(201);
    server.push("wall", "far p off 200000000000000");

    server.register("stopped", &format!("SELECT ?c FROM STREAM :h {HUNGRY}"));
    server.push("h", "kept p b 1");
    server.get("/queries/stopped/results").is(409);
    server.push("h", "lost p b 2");

    server.register("busy", ENDLESS_QUERY);
    server.post("/streams/hard", endless_input()).is(200);
}

fn finish_format_2(server: &Server) {
    server.push("o", "c p d 5");
    server.rows("about");
    post_row(server, r#"{"id": "one", "state": "second", "time": 2}"#);
    server.request("PUT", "/streams/e:later?clock=wall&records=true", &[], "").is(201);
    server.register("stopped-later", &format!("SELECT ?c FROM STREAM :later {HUNGRY}"));
    server.post("/streams/later?input-format=native&records=false", triples("a p b")).is(200);
    server.get("/queries/stopped-later/results").is(409);
    server.request("PUT", "/streams/later?clock=event", &[], "").is(200);
    server.push("h", "3");
}

fn check_format_2(server: &Server) {
    assert_eq!(server.rows("ordered"), ["b", "c", "d"]);
    server.push("o", "11");
    assert_eq!(server.rows("lasting"), ["b"]);
    server.push("o", "D a p b 12; D c p d 12");
    assert_eq!(server.rows("about"), ["c"]);

    post_row(server, r#"{"id": "two", "state": "third", "time": 3}"#);
    assert_eq!(server.rows("latest"), ["one second", "two third"]);

    let wall = server.get("/streams/wall").json();
    assert_eq!([&wall["clock"], &wall["held"]], [&json!("wall"), &json!(1)]);
    assert_eq!(server.get("/streams/later").json()["clock"], "event");

    server.get("/queries/stopped-later/results").refuses(409, &["--max-query-memory"]);
    let replaced = server.request("PUT", "/queries/stopped", &[], query("SELECT ?x FROM STREAM :h { ?x :p ?y }"));
    assert!(replaced.is(200).text.contains("has a gap"));
    assert_eq!(server.rows("stopped"), ["kept"]);

    // The snapshot has its unfinished work, which this server's budget is too small for.
    server.get("/queries/busy/results").refuses(409, &["--simple-budget"]);
}

/// Opens a copy of a state directory.
fn open(directory: &Path, folder: &Folder) -> (Server, PathBuf) {
    let copy = folder.path("copy");
    std::fs::create_dir(&copy).unwrap();
    for file in std::fs::read_dir(directory).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), copy.join(file.file_name())).unwrap();
    }
    (start(&copy, "100000"), copy)
}

#[test]
fn every_kind_of_state_comes_back() {
    let folder = Folder::new();
    let directory = std::env::var_os("KEEP_STATE").map_or_else(|| folder.path("state"), Into::into);
    write_everything(&directory);
    std::fs::remove_file(directory.join("LOCK")).unwrap();
    let (server, copy) = open(&directory, &folder);
    check_format_1(&server);
    check_format_2(&server);
    drop(server);
    check_connectors(&copy);
}

#[test]
fn a_directory_of_format_2_opens_whole() {
    let folder = Folder::new();
    let (server, copy) = open(&root().join("tests/fixtures/state-2"), &folder);
    check_format_1(&server);
    check_format_2(&server);
    drop(server);
    check_connectors(&copy);
}

#[test]
fn a_directory_of_format_1_opens_whole_and_again_once_it_is_upgraded() {
    let fixture = root().join("tests/fixtures/state-1");
    let folder = Folder::new();
    let (server, _) = open(&fixture, &folder);
    assert_eq!(server.get("/queries").json().as_array().unwrap().len(), 4);
    check_format_1(&server);

    let folder = Folder::new();
    let (server, copy) = open(&fixture, &folder);
    let snapshot = |directory: &Path| std::fs::read(directory.join("snapshot")).unwrap();
    eventually("the snapshot is written anew", || snapshot(&copy) != snapshot(&fixture));
    assert_eq!(std::fs::read_to_string(copy.join("FORMAT")).unwrap(), "pathstream state 2\n");
    drop(server);
    check_format_1(&start(&copy, "100000"));
}

/// Release 0.1.0 was sent `a` three times and then `b`, `c` and `d`; then the query; and then `e`.
#[test]
fn a_window_of_triples_that_format_1_filled_from_repeats_holds_what_it_did() {
    let folder = Folder::new();
    let (server, _) = open(&root().join("tests/fixtures/state-1-counted"), &folder);
    assert_eq!(server.rows("last"), ["d", "e"]);
}
