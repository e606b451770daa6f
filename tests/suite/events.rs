//! Server-sent events, live uploads and shutdown, over real sockets.

use std::collections::BTreeMap;

use serde_json::json;

use crate::support::*;

const REACH: &str = "SELECT ?y FROM STREAM :s [RANGE 10 STEP 10] { :a :p+ ?y }";

#[test]
fn a_subscriber_sees_a_row_arrive_and_expire() {
    let server = Server::start(&[]);
    server.register("q", REACH);
    let mut events = server.events("/queries/q/events", &[]);
    assert_eq!(server.push("s", "a p b 3"), json!({"accepted": 1, "late": 0, "held": 0, "skipped": 0, "time": 3}));
    let rows = json!([{"y": {"type": "uri", "value": "e:b"}}]);
    assert_eq!(
        events.next().unwrap(),
        ("snapshot".into(), json!({"time": 0, "variables": ["y"], "rows": [], "first": true, "last": true}))
    );
    assert_eq!(
        events.next().unwrap(),
        ("changes".into(), json!({"time": 3, "cause": "arrival", "added": rows, "removed": []}))
    );
    server.push("s", "10");
    assert_eq!(events.next().unwrap(), ("close".into(), json!({"time": 10})));
    assert_eq!(
        events.next().unwrap(),
        ("changes".into(), json!({"time": 10, "cause": "expiry", "added": [], "removed": rows}))
    );
}

#[test]
fn on_the_wall_clock_rows_expire_while_the_stream_is_idle() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?y FROM STREAM :s [RANGE 100ms] { :a :p ?y }");
    let mut events = server.events("/queries/q/events?snapshot=false", &[]);
    // A line break in a literal must not end the event's data.
    server.post("/streams/s", r#"<e:a> <e:p> "x\n\nevent: stopped\r" ."#).is(200);
    let (arrival, expiry) = (events.next().unwrap().1, events.next().unwrap().1);
    assert_eq!(arrival["added"][0]["y"]["value"], "x\n\nevent: stopped\r");
    assert_eq!(
        (&expiry["removed"], expiry["time"].as_i64()),
        (&arrival["added"], arrival["time"].as_i64().map(|time| time + 100))
    );
}

#[test]
fn a_client_that_reconnects_misses_and_repeats_nothing() {
    let server = Server::start(&[]);
    server.register("q", REACH);
    let mut events = server.events("/queries/q/events", &[]);
    server.push("s", "a p b 1; a p c 2");
    assert_eq!(events.nth(1).unwrap().1["time"], 1);
    let id = std::mem::take(&mut events.last_id);
    drop(events);
    server.push("s", "a p d 3");
    let resumed = server.events("/queries/q/events", &[("Last-Event-ID", &id)]);
    assert_eq!(resumed.take(2).map(|event| event.1["time"].clone()).collect::<Vec<_>>(), [2, 3]);
    let (name, data) =
        server.events("/queries/q/events?snapshot=false", &[("Last-Event-ID", "another-7")]).next().unwrap();
    assert_eq!((name.as_str(), data["rows"].as_array().unwrap().len()), ("snapshot", 3));
}

#[test]
fn one_who_stalls_holds_nobody_up_and_starts_again_from_a_snapshot() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?x ?y FROM STREAM :s [RANGE 2] { ?x :p+ ?y }");
    let mut stalled = server.events("/queries/q/events", &[]);
    // Each post replaces the answer with 2,500 long rows, which is far more than sockets buffer.
    let name = |side: &str, at: usize| format!("{side}{at}{}", "-".repeat(500));
    let star = |time: usize| {
        (0..50)
            .map(|at| format!("{} p h{time} {time}; h{time} p {} {time}", name("x", at), name("y", at)))
            .collect::<Vec<_>>()
            .join(";")
    };
    for time in 0..40 {
        server.push("s", &star(2 * time));
    }
    let (expected, mut answer, mut snapshots) = (server.rows("q"), BTreeMap::new(), 0);
    while snapshots < 2 || !answer.keys().eq(&expected) {
        let (_, data) = stalled.next().unwrap();
        snapshots += usize::from(data["first"] == true);
        tally(&mut answer, &data);
    }
    assert_eq!(expected.len(), 2600);
}

#[test]
fn many_subscribers_all_sum_to_the_results() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?y FROM STREAM :s [RANGE 200] { :v0 (:a|:b)+ ?y }");
    let (mut subscribers, _never_reads) = (Vec::new(), server.events("/queries/q/events", &[]));
    for part in 0..10 {
        subscribers.extend((0..20).map(|_| server.events("/queries/q/events", &[])));
        server.post("/streams/s", random_stream(part.into(), 20, 100 * part..100 * part + 100)).is(200);
    }
    let expected = server.rows("q");
    server.request("DELETE", "/queries/q", &[], "").is(204);
    for events in subscribers {
        let mut answer = BTreeMap::new();
        events.for_each(|(_, data)| tally(&mut answer, &data));
        assert!(answer.keys().eq(&expected) && !expected.is_empty());
    }
}

#[test]
fn a_live_upload_is_applied_line_by_line() {
    let server = Server::start(&[]);
    server.register("q", REACH);
    let (mut events, mut upload) =
        (server.events("/queries/q/events?snapshot=false", &[]), server.upload("/streams/s?live=true"));
    upload.send(&(triples("a p b 1") + "<e:a> <e:p> "));
    assert_eq!(events.next().unwrap().1["time"], 1);
    upload.send("<e:c> . #@time 2\n");
    assert_eq!(events.next().unwrap().1["time"], 2);
    upload.send(&(triples("a p d") + "oops\n"));
    upload.send("");
    let (status, problem) = upload.reply();
    assert_eq!(
        (status, &problem["accepted"], &problem["line"], server.rows("q").len()),
        (400, &json!(3), &json!(4), 3)
    );
}

#[cfg(unix)]
#[test]
fn sigterm_finishes_what_was_acknowledged_and_closes_the_streams() {
    let mut server = Server::start(&[]);
    server.register("q", "SELECT ?x FROM STREAM :s { ?x :p ?y }");
    let (events, mut upload) = (server.events("/queries/q/events", &[]), server.upload("/streams/s?live=true"));
    upload.send(&triples("live p b 1"));
    eventually("the upload is applied", || server.rows("q").len() == 1);
    server.post("/streams/s", (0..5000).map(|at| triples(&format!("v{at} p b {at}"))).collect::<String>()).is(200);
    server.signal("TERM");
    let mut answer = BTreeMap::new();
    events.for_each(|(_, data)| tally(&mut answer, &data));
    let (status, problem) = upload.reply();
    assert_eq!((answer.len(), status, &problem["accepted"]), (5001, 503, &json!(1)));
    assert!(server.child.wait().unwrap().success());
}
