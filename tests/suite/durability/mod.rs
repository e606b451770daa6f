//! `--state`: what survives a kill, and what is refused.

mod formats;

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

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

/// Posts padding until a new snapshot has been made.
pub fn force_snapshot(server: &Server, directory: &Path) {
    let snapshot = || std::fs::read(directory.join("snapshot")).ok();
    let before = snapshot();
    server.request("PUT", "/streams/padding", &[], "");
    server.post("/streams/padding?time=0", format!("<e:a> <e:p> \"{}\" .", "x".repeat(1 << 20))).is(200);
    eventually("a snapshot is made", || snapshot() != before && size(directory) < 1 << 19);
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
