//! `serve --config`: the file, and sources and sinks against real peers on loopback.

mod config;
#[cfg(feature = "kafka")]
mod kafka;
mod mqtt;
pub mod peers;
#[cfg(feature = "kafka")]
mod relay;
mod sse;
mod webhook;

use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

/// Each record adds a row, and takes an older one away.
const RECENT: &str = "SELECT ?n FROM STREAM :s [RANGE 55] { ?record :n ?n }";
const EDGES: &str = "SELECT ?x ?y FROM STREAM :s { ?x :p ?y }";

/// A folder with the query `q`, and a configuration that has it and then `rest`.
fn folder_with(text: &str, rest: &str) -> Folder {
    let folder = Folder::new();
    configure(&folder, text, rest);
    folder
}

fn configure(folder: &Folder, text: &str, rest: &str) {
    folder.write("q.rq", query(text));
    folder.write("pathstream.toml", format!("[[query]]\nfile = 'q.rq'\n{rest}"));
}

fn serve(folder: &Folder) -> Server {
    Server::start(&["--config", &folder.name("pathstream.toml"), "--state", &folder.name("state")])
}

fn webhook(url: &str) -> String {
    format!("[[sink]]\nquery = 'q'\nwebhook = {{ url = '{url}' }}\n")
}

/// What `/connectors` says of the one of this name.
fn connector(server: &Server, name: &str) -> Value {
    let all = server.get("/connectors").is(200).json();
    all.as_array().unwrap().iter().find(|one| one["name"] == name).unwrap_or_else(|| panic!("{all}")).clone()
}

#[track_caller]
fn wait_for(server: &Server, name: &str, field: &str, value: impl Into<Value>) -> Value {
    let value = value.into();
    let began = std::time::Instant::now();
    loop {
        let shown = connector(server, name);
        if shown[field] == value {
            return shown;
        }
        assert!(began.elapsed() < PATIENCE, "`{field}` never became {value}: {shown}\n{}", server.log());
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Record number `n`, which is three triples. It is long, so that a few hundred lead to snapshots.
fn record(n: usize) -> String {
    format!(r#"{{"n": {n}, "time": {}, "padding": "{n}{}"}}"#, 1000 + 10 * n, "x".repeat(6000))
}

/// The events that `run` makes of the first `count` records, as a sink should send them.
fn expected_events(folder: &Folder, count: usize) -> Vec<Value> {
    let input: String = (0..count).map(|n| record(n) + "\n").collect();
    let outcome = folder.run(RECENT, &input, &["--records", "--format=jsonl"]);
    let with_query = |line: &str| {
        let mut event: Value = serde_json::from_str(line).unwrap();
        event["query"] = "q".into();
        event
    };
    let events: Vec<Value> = outcome.out.lines().map(with_query).collect();
    assert!(events.len() > count, "{}", outcome.err);
    events
}

/// Has `publish` send `count` records in rounds, and in most rounds kills the server while it is at work on them.
/// `disturb` may do the same to the peer. Returns the last server.
fn publish_amid_kills(
    folder: &Folder,
    count: usize,
    mut publish: impl FnMut(usize),
    mut disturb: impl FnMut(&mut fastrand::Rng),
) -> Server {
    let seed = std::env::var("SEED").map_or(16, |seed| seed.parse().unwrap());
    let rng = &mut fastrand::Rng::with_seed(seed);
    let mut server = serve(folder);
    let mut published = 0;
    while published < count {
        let end = count.min(published + rng.usize(10..60));
        let stored = accepted(&server);
        for n in published..end {
            publish(n);
        }
        published = end;
        disturb(rng);
        // Otherwise most kills would come before the source has connected.
        if rng.u8(..4) > 0 {
            eventually("the source stores something", || accepted(&server) > stored || stored >= 3 * published as u64);
        }
        std::thread::sleep(Duration::from_millis(rng.u64(..60)));
        if rng.u8(..4) > 0 {
            drop(server);
            server = serve(folder);
        }
    }
    server
}

fn accepted(server: &Server) -> u64 {
    server.get("/streams/s").json()["accepted"].as_u64().unwrap()
}

/// Runs a script in Python, which `PYTHON` may name. `None` if that or one of the `modules` is missing.
pub fn python(modules: &str, script: &str, arguments: &[&str]) -> Option<String> {
    let run = |script: &str| {
        let mut command = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
        command.args(["-c", script]).args(arguments).env("NO_PROXY", "*").env("no_proxy", "*").output().ok()
    };
    run(&format!("import {modules}")).filter(|output| output.status.success())?;
    let output = run(script)?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8(output.stdout).unwrap())
}
