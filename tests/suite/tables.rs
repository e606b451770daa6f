//! Tables, patches and events from the outside: `run`, `inspect`, `replay` and HTTP.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::*;

const PAYMENTS: &str =
    "id,time,from,to,amount\nt1,2026-03-01 09:00:00,A1,A2,5000.25\nt2,2026-03-01 09:05:00,A1,A3,12.5\n";
const LARGE: &str =
    "SELECT ?to ?amount FROM STREAM :s [RANGE 1h] { ?t :to ?to ; :amount ?amount FILTER(?amount > 1000) }";
const MAP: &str = "PREFIX : <e:> CONSTRUCT { ?from :paysBig ?to } WHERE { FILTER(?amount > 1000) }";

#[test]
fn run_reads_records_and_maps_from_files_and_pipes() {
    let folder = Folder::new();
    let file = folder.write("payments.csv", PAYMENTS);
    for outcome in [folder.run(LARGE, "", &[&file, "--records"]), folder.run(LARGE, PAYMENTS, &["--records"])] {
        assert_eq!((rows(&outcome.out), outcome.err), (vec!["1772355600000 +1 A2 5000.25".into()], String::new()));
    }
    let map = folder.write("map.rq", MAP);
    let mapped = folder.run("SELECT * { ?a :paysBig ?b }", "", &[&file, "--map", &map, "--iris", "from,to", "--final"]);
    assert_eq!(rows(&mapped.out), ["A1 A2"]);

    let broken = folder.write("broken.rq", "CONSTRUCT { ?a no:p ?b } {}");
    let refused = folder.run(LARGE, PAYMENTS, &["--map", &broken]);
    assert!(refused.code == 1 && refused.err.contains("broken.rq:1:16: "), "{}", refused.err);
    for flags in
        [&["--key", "id"][..], &["--records", "--map", &map], &["--columns", "source,amount"], &["--on-error", "no"]]
    {
        assert_eq!(folder.run(LARGE, PAYMENTS, flags).code, 2, "{flags:?}");
    }
    assert!(
        folder.run(LARGE, &PAYMENTS.replace("amount", "Amount"), &["--records"]).err.contains("becomes <e:Amount>")
    );
}

#[test]
fn no_answer_shows_part_of_a_record_or_of_a_transaction() {
    let folder = Folder::new();
    let incomplete = "SELECT ?t { ?t :a ?a FILTER NOT EXISTS { ?t :b ?b } }";
    let table: String = (0..3000).map(|row| format!("{row},{row}\n")).collect();
    assert_eq!(rows(&folder.run(incomplete, &format!("a,b\n{table}"), &["--records"]).out), [""; 0]);
    let patch = "A <e:t> <e:a> 1 . #@time 1\nA <e:t> <e:b> 1 .\nTX .\nD <e:t> <e:b> 1 . #@time 2\nA <e:t> <e:b> 2 . #@time 3\nTC .";
    assert_eq!(rows(&folder.run(incomplete, patch, &[]).out), [""; 0]);
}

#[test]
fn a_pipe_of_records_is_answered_row_by_row() {
    let folder = Folder::new();
    let file = folder.write("q.rq", query("SELECT ?service { ?service :ok false }"));
    let mut command = Command::new(BINARY);
    command.args(["run", &file, "--records", "--key", "name"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap).skip(1);
    for (time, ok, change) in [(1, false, "1\t+1\t<e:db>"), (2, true, "2\t-1\t<e:db>")] {
        writeln!(input, "{}", json!({"name": "db", "ok": ok, "time": time})).unwrap();
        assert_eq!(output.next().unwrap(), change);
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn inspect_shows_the_reading_and_nothing_steers_the_terminal() {
    let folder = Folder::new();
    let own = folder.write("q.rq", query(LARGE));
    let shown = pathstream(root(), &["inspect", "-", "--records", "--query", &own], PAYMENTS.as_bytes());
    for line in [
        "format      csv, parted by `,`, header on line 1, read as records",
        "            from    source  iri       A1 | A1",
        "times       dates, from 2026-03-01T09:00:00Z to 2026-03-01T09:05:00Z, in order",
        "predicates  :amount  2",
        "            2026-03-01T09:00:00Z  _:_d0r1 :amount 5000.25",
    ] {
        assert!(shown.out.lines().any(|shown| shown == line), "{line}\n{}", shown.out);
    }
    let hostile = "a\u{1b}[2J,time\n\u{9b}2J\u{202e},1\nx,\u{1b}[2J\n";
    let refused = pathstream(root(), &["inspect", "-", "--records"], hostile.as_bytes());
    assert!(refused.code == 1 && refused.err.contains("standard input:3:3: in the field `time`"), "{}", refused.err);
    assert!(
        refused.out.contains("triples     2")
            && !(refused.out + &refused.err).contains(['\u{1b}', '\u{9b}', '\u{202e}'])
    );
}

#[test]
fn a_dry_run_previews_and_a_refused_body_changes_nothing() {
    let server = Server::start(&[]);
    server.register("q", LARGE);
    let preview = server.post("/streams/s?records=true&dry-run=true", PAYMENTS).is(200).json();
    assert_eq!(
        preview["columns"][4],
        json!({"name": "amount", "role": null, "types": ["decimal"], "examples": ["5000.25", "12.5"]})
    );
    assert_eq!((&preview["triples"], &preview["earliest"]), (&json!(10), &json!(1_772_355_600_000u64)));
    assert_eq!(preview["first"][2]["object"], "<e:A1>");

    let csv = [("Content-Type", "text/csv")];
    let unlabelled = server.request("POST", "/streams/s?dry-run=true", &csv, PAYMENTS).refuses(400, &["--records"]);
    assert_eq!(unlabelled["preview"]["columns"][2]["name"], "from");
    let bad = server.post("/streams/s?records=true", format!("{PAYMENTS}t3,soon,A1,A2,1")).refuses(400, &["`time`"]);
    assert_eq!((&bad["line"], &server.get("/streams/s").json()["accepted"]), (&json!(4), &json!(0)));

    let plain = [("Content-Type", "application/json")];
    server.request("POST", "/streams/s", &plain, r#"{"speed": 80}"#).refuses(400, &["records"]);
    let body = r#"{"from": "A1", "to": "A9", "amount": 2000, "time": 5}"#;
    assert_eq!(server.request("POST", "/streams/s?records=true", &plain, body).is(200).json()["accepted"], 4);
    assert_eq!(server.rows("q"), ["A9 2000"]);
}

#[test]
fn a_live_upload_of_records_applies_each_as_it_arrives() {
    let server = Server::start(&[]);
    server.register("q", LARGE);
    let mut upload = server.upload("/streams/s?live=true&records=true");
    for line in PAYMENTS.split_inclusive('\n').take(2) {
        upload.send(line);
    }
    eventually("the first row is applied", || server.rows("q") == ["A2 5000.25"]);
    upload.send("");
    assert_eq!(upload.reply().1["accepted"], 5);
    server.post("/streams/s?live=true&sort=true", "").refuses(400, &["sorted"]);
}

#[test]
fn a_patch_names_static_graphs_and_their_blank_nodes() {
    let server = Server::start(&[]);
    let patch = |body: &str| {
        server.request("POST", "/graphs?default", &[("Content-Type", "application/rdf-patch")], body).is(200)
    };
    let graph = || server.get("/graphs?graph=e:g").text;
    server.request("PUT", "/graphs?graph=e:g", &[("Content-Type", "text/turtle")], "[] <e:p> 1 .").is(201);
    let loaded = graph();
    patch("A <_:b> <e:p> 2 <e:g> .");
    assert_eq!(graph().lines().count(), 2);
    patch(&format!("D _:b <e:p> 2 <e:g> .\nD {}", loaded.replace(" .\n", " <e:g> .")));
    assert_eq!(graph(), "");
}

#[test]
fn replay_sends_records_under_the_names_of_a_query() {
    let (folder, server) = (Folder::new(), Server::start(&[]));
    server.register("q", LARGE);
    let file = folder.write("payments.csv", PAYMENTS);
    let own = folder.write("q.rq", query(LARGE));
    let url = format!("http://{}/streams/s", server.address);
    let replayed = pathstream(root(), &["replay", &file, &url, "--records", "--query", &own, "--speed", "inf"], b"");
    assert!(replayed.err.starts_with("sent 10 triples"), "{}", replayed.err);
    assert_eq!(server.rows("q"), ["A2 5000.25"]);
}

#[test]
fn a_stream_keeps_its_defaults_and_its_keys_across_restarts() {
    let folder = Folder::new();
    let start = || Server::start(&["--state", &folder.name("state")]);
    let report = |server: &Server, ok: bool, time: u32| {
        server.post("/streams/s", json!({"name": "db", "health": {"ok": ok}, "time": time}).to_string()).is(200);
        server.rows("q")
    };
    let server = start();
    server.register("q", "SELECT ?service ?ok FROM STREAM :s [RANGE 1h] { ?service :health_ok ?ok }");
    server.request("PUT", "/streams/s?records=true", &[], r#"{"key": "name", "retention": "1m"}"#).is(200);
    assert_eq!(report(&server, false, 1), ["db false"]);
    drop(server);

    // The first restart has only the log, and the second a snapshot.
    let server = start();
    assert_eq!(server.get("/streams/s").json()["defaults"], json!({"records": true, "key": "name"}));
    assert_eq!(report(&server, true, 2), ["db true"]);
    crate::durability::force_snapshot(&server, &folder.path("state"));
    drop(server);
    let server = start();
    assert_eq!(report(&server, false, 3), ["db false"]);
    assert_eq!(report(&server, true, 2), ["db false"]);
    server.register("later", "SELECT ?ok FROM STREAM :s [RANGE 1h] { :db :health_ok ?ok }");
    assert_eq!(server.rows("later"), ["false"]);
}

#[test]
fn rows_that_are_held_for_lateness_replace_each_other_in_order_of_time() {
    let folder = Folder::new();
    let table = "name,ok,time\ndb,3,3\ndb,1,1\ndb,2,2\n";
    let outcome = folder.run("SELECT ?ok { :db :ok ?ok }", table, &["--records", "--key", "name", "--lateness", "5"]);
    assert_eq!(rows(&outcome.out), ["1 +1 1", "2 +1 2", "2 -1 1", "3 +1 3", "3 -1 2"]);
}

#[test]
fn defaults_are_checked_and_can_be_overridden_or_removed() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?a ?b FROM STREAM :s { ?a :paysBig ?b }");
    let put = |body: serde_json::Value| server.request("PUT", "/streams/s", &[], body.to_string());
    put(json!({"map": "SELECT * {}"})).refuses(400, &["map", "CONSTRUCT"]);
    put(json!({"key": "id"})).refuses(400, &["records"]);
    put(json!({"recrods": true})).refuses(400, &["recrods"]);
    assert_eq!(server.get("/streams/s").json()["defaults"], json!({}));

    put(json!({"map": MAP, "iris": ["from", "to"]})).is(200);
    assert_eq!(server.post("/streams/s", PAYMENTS).is(200).json()["accepted"], 1);
    assert_eq!(server.rows("q"), ["A1 A2"]);
    assert_eq!(server.post("/streams/s?records=true", PAYMENTS).is(200).json()["accepted"], 10);
    assert_eq!(put(json!({"map": "", "sort": true})).is(200).json()["defaults"], json!({"sort": true}));
}
