//! `--state`: what survives a kill, and what is refused.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use serde_json::json;

use crate::support::*;

const QUERIES: [(&str, &str); 5] = [
    ("path", "SELECT ?x ?y FROM STREAM :s [RANGE 90 STEP 7] { ?x :a/:b* ?y }"),
    ("last", "SELECT ?x (COUNT(*) AS ?n) FROM STREAM :s [TRIPLES 50 STEP 9] { ?x ?p ?y } GROUP BY ?x"),
    ("all", "SELECT (COUNT(*) AS ?n) FROM STREAM :s { ?x :a ?y }"),
    ("t", "REGISTER STREAM :t AS CONSTRUCT { ?x :two ?y } FROM STREAM :s [RANGE 30] { ?x :a/:b ?y }"),
    ("derived", "SELECT ?x ?y FROM STREAM :t [RANGE 60] { ?x :two ?y }"),
];

fn answers(server: &Server) -> [Vec<String>; 5] {
    QUERIES.map(|(name, _)| server.rows(name))
}

/// The request of this number. Its padding makes the log grow enough for several snapshots.
fn request(number: u32) -> String {
    let padding = format!("<e:pad> <e:pad> \"{}\" .", "x".repeat(20_000));
    format!("{}{padding}\nD {padding}\n", random_stream(number.into(), 25, 20 * number..20 * number + 20))
}

fn size(directory: &Path) -> u64 {
    std::fs::read_dir(directory).unwrap().filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum()
}

#[test]
fn fifty_kills_in_mid_ingest_lose_nothing_and_halve_nothing() {
    let (folder, undisturbed, rng) = (Folder::new(), Server::start(&[]), &mut fastrand::Rng::with_seed(9));
    let start = || Server::start(&["--state", &folder.name("state")]);
    let (mut server, mut applied) = (start(), 0);
    for (name, text) in QUERIES {
        server.register(name, text);
        undisturbed.register(name, text);
    }
    for kill in 0..50 {
        let acknowledged = AtomicU32::new(applied);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let send = |number| server.try_request("POST", "/streams/s", &[], request(number).as_bytes());
                while send(acknowledged.load(Ordering::SeqCst)).is_ok_and(|reply| reply.status == 200) {
                    acknowledged.fetch_add(1, Ordering::SeqCst);
                }
            });
            eventually("some requests are acknowledged", || acknowledged.load(Ordering::SeqCst) > applied + 1);
            std::thread::sleep(Duration::from_micros(rng.u64(..5000)));
            server.signal("KILL");
        });
        drop(server);
        server = start();
        let (acknowledged, accepted) =
            (acknowledged.into_inner(), server.get("/streams/s").json()["accepted"].as_u64().unwrap() as u32);
        assert!(
            [acknowledged * 22, acknowledged * 22 + 22].contains(&accepted),
            "kill {kill}: {accepted} after {acknowledged} requests"
        );
        (applied..accepted / 22).for_each(|number| drop(undisturbed.post("/streams/s", request(number)).is(200)));
        applied = accepted / 22;
        assert_eq!(answers(&server), answers(&undisturbed), "kill {kill}");
        assert_eq!(
            server.get("/streams/t").json()["accepted"],
            undisturbed.get("/streams/t").json()["accepted"],
            "kill {kill}"
        );
    }
    assert!(folder.path("state/snapshot").exists());
    assert!(answers(&server).iter().all(|rows| !rows.is_empty()), "{:?}", answers(&server));
}

/// Posts padding until a new snapshot has been made.
pub fn force_snapshot(server: &Server, directory: &Path) {
    let snapshot = || std::fs::read(directory.join("snapshot")).ok();
    let before = snapshot();
    server.request("PUT", "/streams/padding", &[], "");
    server.post("/streams/padding?time=0", format!("<e:a> <e:p> \"{}\" .", "x".repeat(1 << 20))).is(200);
    eventually("a snapshot is made", || snapshot() != before && size(directory) < 1 << 19);
}

/// Puts every kind of state in a snapshot, and every kind of record that a server writes after it.
fn write_everything(directory: &Path) {
    let server = Server::start(&["--state", directory.to_str().unwrap(), "--idle", "never"]);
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
    force_snapshot(&server, directory);
    server.request("DELETE", "/streams/padding", &[], "").is(204);
    server.register("gone", "ASK FROM STREAM :s {}");
    server.request("DELETE", "/queries/gone", &[], "").is(204);
    server.request("PUT", "/streams/t?retention=2h", &[], "").is(200);
    server.post("/graphs?graph=e:g", triples("c in south")).is(200);
    server.push("s", "newer p c 13");
    server.register("after", "SELECT ?x FROM STREAM :t { ?x :q ?y }");
    server.rows("after");
}

fn check_everything(directory: &Path) {
    let server = Server::start(&["--state", directory.to_str().unwrap(), "--idle", "never"]);
    assert_eq!(server.get("/queries").json().as_array().unwrap().len(), 4);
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

#[test]
fn every_kind_of_state_comes_back() {
    let folder = Folder::new();
    // `KEEP_STATE=DIR` writes the fixture for a new format version.
    let directory = std::env::var_os("KEEP_STATE").map_or_else(|| folder.path("state"), Into::into);
    write_everything(&directory);
    check_everything(&copy(&directory, &folder));
}

fn copy(directory: &Path, folder: &Folder) -> std::path::PathBuf {
    std::fs::create_dir(folder.path("copy")).unwrap();
    for file in std::fs::read_dir(directory).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path("copy").join(file.file_name())).unwrap();
    }
    folder.path("copy")
}

#[test]
fn a_directory_of_format_version_1_opens_whole() {
    check_everything(&copy(&root().join("tests/fixtures/state-1"), &Folder::new()));
}

#[test]
fn the_directory_stops_growing_once_the_window_is_full() {
    let folder = Folder::new();
    let server = Server::start(&["--state", &folder.name("state")]);
    server.register("q", "SELECT ?y FROM STREAM :s [RANGE 5] { :a :p ?y }");
    for time in 0..300 {
        server.post("/streams/s", format!("<e:a> <e:p> \"{time}{}\" . #@time {time}", "x".repeat(40_000))).is(200);
    }
    eventually("the log of 12 MB is cut back", || size(&folder.path("state")) < 2 << 20);
    assert_eq!(server.rows("q").len(), 5);
}

#[test]
fn a_torn_tail_is_repaired_and_anything_worse_is_refused_with_its_cause() {
    let folder = Folder::new();
    let (state, log) = (folder.name("state"), folder.path("state/log-000000000000"));
    let refusal = || {
        Some(pathstream(root(), &["serve", "--bind", "127.0.0.1:0", "--state", &state], b""))
            .filter(|outcome| outcome.code == 1)
            .unwrap()
            .err
    };
    let server = Server::start(&["--state", &state]);
    server.register("q", "SELECT ?y { :a :p ?y }");
    server.push("default", "a p b 1");
    assert!(refusal().contains("another pathstream server"));
    drop(server);

    let whole = std::fs::read(&log).unwrap();
    std::fs::write(&log, [&whole[..], b"half of a reco"].concat()).unwrap();
    assert_eq!(Server::start(&["--state", &state]).rows("q"), ["b"]);
    let mut damaged = whole.clone();
    damaged[whole.len() - 30] ^= 1;
    std::fs::write(&log, damaged).unwrap();
    assert!(refusal().contains("log-000000000000 is corrupt"));
    folder.write("state/FORMAT", "pathstream state 99\n");
    assert!(refusal().contains("version 99, newer"));
    std::fs::remove_file(folder.path("state/FORMAT")).unwrap();
    assert!(refusal().contains("not empty"));
}

#[cfg(unix)]
#[test]
fn a_full_disk_is_an_error_to_the_writer_and_the_server_lives() {
    let folder = Folder::new();
    let script = r#"trap '' XFSZ; ulimit -f 64; exec "$0" serve --bind 127.0.0.1:0 --state "$1""#;
    let server = Server::spawn(Command::new("sh").args(["-c", script, BINARY, &folder.name("state")]));
    server.register("q", "SELECT ?y { :a :p ?y }");
    server.push("default", "a p before 1");
    server
        .post("/streams/default", format!("<e:a> <e:p> \"{}\" .", "x".repeat(100_000)))
        .refuses(507, &["could not be written"]);
    server.push("default", "a p after 2");
    assert_eq!(server.rows("q"), ["after", "before"]);
    drop(server);
    assert_eq!(Server::start(&["--state", &folder.name("state")]).rows("q"), ["after", "before"]);
}
