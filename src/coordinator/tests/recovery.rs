//! Snapshots and restarts, with a query's thread held still at chosen points.

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::state::batch;
use crate::coordinator::{Config, Coordinator, GraphChange, IfTaken, Query, SpoolSettings};
use crate::plan::{Plan, Source};

fn source(text: &str) -> Source {
    Source { text: text.to_owned(), ..Source::default() }
}

fn open(directory: &Path) -> Arc<Coordinator> {
    Coordinator::open(Config::default(), directory).unwrap()
}

fn register(coordinator: &Coordinator, name: &str, text: &str) -> Arc<Query> {
    let (query, _) = coordinator.register(Some(name), source(text), IfTaken::Replace).unwrap();
    query
}

fn push(coordinator: &Coordinator, stream: &str, brief: &str) {
    coordinator.ingest(stream, vec![batch(brief)], false).unwrap();
}

/// The first column of the answer, sorted.
fn answer(coordinator: &Coordinator, name: &str) -> String {
    let query = coordinator.query(name).unwrap();
    for source in coordinator.upstream(&query) {
        source.catch_up().unwrap();
    }
    let mut cells = Vec::new();
    query.answer(usize::MAX).unwrap().rows().for_each(|row| cells.push(row[0].term().unwrap().lexical().into_owned()));
    cells.sort();
    cells.join(" ")
}

/// Keeps the query's thread busy until the result is dropped.
fn hold(query: &Query) -> mpsc::Sender<()> {
    let (release, released) = mpsc::channel();
    query.call(move |_| {
        assert!(released.recv().is_err());
        Ok(())
    });
    release
}

/// Fills the log until a snapshot is due, and waits for that snapshot to replace it.
fn snapshot(coordinator: &Coordinator) {
    coordinator.change_stream("padding", Default::default()).unwrap();
    push(coordinator, "padding", &format!("{}@1", "x".repeat(1 << 20)));
    let began = Instant::now();
    while coordinator.storage_health().unwrap().log_bytes > 1 << 20 {
        assert!(began.elapsed() < Duration::from_secs(120), "no snapshot was made");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// What a restart would make of the directory, were the process killed now.
fn after_a_kill(directory: &Path, look: impl FnOnce(&Coordinator)) {
    let copy = tempfile::tempdir().unwrap();
    for file in std::fs::read_dir(directory).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let coordinator = open(copy.path());
    look(&coordinator);
    coordinator.close();
}

#[test]
fn a_busy_query_holds_up_no_snapshot_and_loses_nothing_by_it() {
    let directory = tempfile::tempdir().unwrap();
    let coordinator = open(directory.path());
    let set_graph = |brief: &str| {
        let changes = vec![(None, GraphChange::Replace(vec![batch(brief)]))];
        coordinator.change_graphs(changes).unwrap();
    };
    let text = "REGISTER STREAM <e:t> AS CONSTRUCT { ?x ?x ?x } FROM STREAM <e:s> [RANGE 100] { ?x ?x ?x }";
    let busy = register(&coordinator, "t", text);
    register(&coordinator, "reader", "SELECT ?x FROM STREAM <e:t> { ?x ?x ?x }");
    set_graph("old@");
    push(&coordinator, "e:s", "a@1 b@2");
    snapshot(&coordinator);

    // It is behind from the last snapshot on.
    let first_hold = hold(&busy);
    push(&coordinator, "e:s", "-a@3 c@4");
    set_graph("new@");
    snapshot(&coordinator);
    push(&coordinator, "e:s", "d@5");
    let accepted = |coordinator: &Coordinator| coordinator.stream("e:t").unwrap().totals.accepted;
    let check = |expected: &'static str, triples: u64| {
        move |coordinator: &Coordinator| {
            assert_eq!((answer(coordinator, "reader").as_str(), accepted(coordinator)), (expected, triples));
        }
    };
    after_a_kill(directory.path(), check("b c d new", 8));

    // It comes to where the last snapshot asked for it, and is behind again from there.
    let _second_hold = hold(&busy);
    drop(first_hold);
    while accepted(&coordinator) < 8 {
        std::thread::sleep(Duration::from_millis(10));
    }
    push(&coordinator, "e:s", "-b@6");
    snapshot(&coordinator);
    after_a_kill(directory.path(), check("c d new", 9));
    coordinator.begin_closing();
}

#[test]
fn a_stored_query_that_does_not_compile_opens_as_stopped_and_can_be_replaced() {
    const GOOD: &str = "SELECT ?x FROM STREAM <e:s> [RANGE 100] { ?x ?x ?x }";
    let directory = tempfile::tempdir().unwrap();
    let coordinator = open(directory.path());
    let plan = Arc::new(Plan::compile(&source(GOOD)).unwrap());
    coordinator.register_planned(Some("q"), source("SELECT WHAT"), plan, IfTaken::Refuse, None).unwrap();
    push(&coordinator, "e:s", "a@1");
    let check = |coordinator: &Coordinator| {
        let reason = coordinator.query("q").unwrap().stop_reason().unwrap();
        assert!(reason.contains("can't compile") && reason.contains("line 1"), "{reason}");
        register(coordinator, "q", GOOD);
        assert_eq!(answer(coordinator, "q"), "a");
    };
    after_a_kill(directory.path(), check);
    snapshot(&coordinator);
    after_a_kill(directory.path(), check);
    coordinator.close();
}

#[test]
fn a_read_before_the_first_time_changes_no_derived_triple() {
    let coordinator = Coordinator::new(Config::default());
    coordinator.change_graphs(vec![(None, GraphChange::Amend(vec![batch("fact@")]))]).unwrap();
    register(&coordinator, "t", "REGISTER STREAM <e:t> AS CONSTRUCT { ?x ?x ?x } FROM STREAM <e:s> { ?x ?x ?x }");
    register(&coordinator, "reader", "SELECT ?x FROM STREAM <e:t> [RANGE 10] { ?x ?x ?x }");
    assert_eq!(answer(&coordinator, "t"), "fact");
    push(&coordinator, "e:s", "@1000");
    assert_eq!(answer(&coordinator, "reader"), "fact");
    coordinator.close();
}

#[test]
fn a_spool_has_each_event_once_wherever_its_query_was_when_the_process_ended() {
    let directory = tempfile::tempdir().unwrap();
    let coordinator = open(directory.path());
    let query = register(&coordinator, "q", "SELECT ?x FROM STREAM <e:s> [RANGE 10] { ?x ?x ?x }");
    coordinator.set_spools(&[SpoolSettings { sink: "sink".into(), query: "q".into(), limit: 1 << 20 }]).unwrap();
    let times = |expected: &'static [i64]| {
        move |coordinator: &Coordinator| {
            coordinator.query("q").unwrap().catch_up().unwrap();
            let events = coordinator.outgoing("sink", Duration::ZERO).unwrap();
            let time = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap()["time"].as_i64().unwrap();
            assert_eq!(events.iter().map(|outgoing| time(&outgoing.event.text)).collect::<Vec<_>>(), expected);
        }
    };
    push(&coordinator, "e:s", "a@1 b@2");
    // A move of the clock is logged before the query has spooled what the move before it brought.
    let first_hold = hold(&query);
    push(&coordinator, "e:s", "@11");
    let second_hold = hold(&query);
    push(&coordinator, "e:s", "@12");
    after_a_kill(directory.path(), times(&[1, 2, 11, 12]));
    drop(first_hold);
    while coordinator.spool_info("sink").events < 3 {
        std::thread::sleep(Duration::from_millis(10));
    }
    after_a_kill(directory.path(), times(&[1, 2, 11, 12]));
    coordinator.note_delivered("sink", 1);
    snapshot(&coordinator);
    after_a_kill(directory.path(), times(&[2, 11, 12]));

    drop(second_hold);
    push(&coordinator, "e:s", "c@13");
    snapshot(&coordinator);
    push(&coordinator, "e:s", "d@14");
    after_a_kill(directory.path(), times(&[2, 11, 12, 13, 14]));
    coordinator.close();
}
