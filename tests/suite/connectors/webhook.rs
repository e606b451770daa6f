//! The webhook sink, and what all sinks have in common.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::peers::*;
use super::*;

#[test]
fn signatures_are_those_of_standard_webhooks_and_no_secret_gets_out() {
    const SECRETS: [&str; 2] =
        ["whsec_dGhlIG5ldyBzZWNyZXQgb2YgYSB3ZWJob29r", "whsec_dGhlIG9sZCBzZWNyZXQgb2YgYSBob29rIQ=="];
    let attempts = AtomicUsize::new(0);
    let receiver =
        Peer::start(
            None,
            move |_, out| if attempts.fetch_add(1, Ordering::Relaxed) == 0 { hang_up() } else { reply(out, "200 OK") },
        );
    let sink =
        format!("[[sink]]\nquery = 'q'\nwebhook = {{ url = '{}/hunter2', secret-file = 'secret' }}", receiver.url());
    let folder = folder_with(EDGES, &sink);
    folder.write("secret", SECRETS.join("\r\n"));
    let server = serve(&folder);
    server.post("/streams/s", "<e:a> <e:p> \"é\\n\\\"\" .").is(200);
    wait_for(&server, "q-webhook", "position", "1");

    let files =
        std::fs::read_dir(folder.path("state")).unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let stored = String::from_utf8_lossy(&files.collect::<Vec<_>>().concat()).into_owned();
    for text in [stored, server.log(), server.get("/connectors").text, server.get("/metrics").text] {
        assert!(!text.contains("hunter2") && !text.contains(&SECRETS[0][6..]), "{text}");
    }

    let request = receiver.requests().pop().unwrap();
    let headers = serde_json::to_string(&request.headers).unwrap();
    let script = "import json, sys, standardwebhooks\n\
                  for secret in sys.argv[3:]: print(standardwebhooks.Webhook(secret).verify(sys.argv[1], json.loads(sys.argv[2]))['query'])";
    match python("standardwebhooks", script, &[&request.body, &headers, SECRETS[0], SECRETS[1]]) {
        Some(said) => assert_eq!(said, "q\nq\n"),
        None => skip("signatures: Python has no standardwebhooks"),
    }
}

#[test]
fn replies_are_obeyed_and_a_restart_sends_what_is_left() {
    let attempts = AtomicUsize::new(0);
    let receiver = Peer::start(None, move |_, out| {
        let heads = ["429 Slow\r\nRetry-After: 1", "302 Found\r\nLocation: /elsewhere", "200 OK", "410 Gone"];
        reply(out, heads.get(attempts.fetch_add(1, Ordering::Relaxed)).unwrap_or(&"200 OK"))
    });
    let folder = folder_with(EDGES, &webhook(&receiver.url()));
    let server = serve(&folder);
    server.push("s", "a p b 1; b p c 2; c p d 3");
    assert_eq!(wait_for(&server, "q-webhook", "state", "stopped")["lag"], 2);
    let requests = receiver.requests();
    assert!(requests[1].came - requests[0].came >= Duration::from_secs(1));
    assert!(requests.len() == 4 && requests.iter().all(|request| request.path == "/"));
    drop(server);

    // Without the file the sink sends nothing, but it loses nothing either.
    Server::start(&["--state", &folder.name("state")]).push("s", "d p e 4");
    let _server = serve(&folder);
    let times: Vec<_> = receiver.wait_for_events(4).iter().map(|event| event["time"].as_i64().unwrap()).collect();
    assert_eq!(times, [1, 2, 3, 4]);
}

#[test]
fn a_sink_that_is_too_far_behind_says_so_and_starts_again_from_a_snapshot() {
    let (receiver, is_up) = Peer::receiver_with_switch();
    let folder = folder_with(EDGES, &(webhook(&receiver.url()) + "max-backlog = '2KiB'"));
    let server = serve(&folder);
    for n in 0..40 {
        server.push("s", &format!("a p v{n} {n}"));
    }
    wait_for(&server, "q-webhook", "behind", true);
    drop(server);
    let server = serve(&folder);
    let health = server.get("/health").is(200).json();
    assert!(health["status"] == "degraded" && health["detail"].as_str().unwrap().contains("max-backlog"), "{health}");

    is_up.store(true, Ordering::Relaxed);
    assert_eq!(wait_for(&server, "q-webhook", "behind", false)["overflows"], 1);
    assert_eq!(server.get("/health").json()["status"], "ok");
    let before = receiver.events().len();
    server.push("s", "D a p v0 50");
    let events = receiver.wait_for_events(before + 1);
    assert!(before > 3 && events[before - 1]["event"] == "snapshot", "{events:?}");
    let mut answer = Default::default();
    for event in &events {
        tally(&mut answer, event);
    }
    assert_eq!(answer.into_keys().collect::<Vec<_>>(), server.rows("q"));
}

#[test]
fn a_sink_sends_reports_and_follows_its_query_when_that_is_replaced() {
    let receiver = Peer::receiver();
    let text = "REGISTER RSTREAM q AS SELECT ?y FROM STREAM :s [RANGE 10 STEP 10] { :a :p ?y }";
    let folder = folder_with(text, &webhook(&receiver.url()));
    let server = serve(&folder);
    server.push("s", "a p b 1; a p c 11");
    let report = receiver.wait_for_events(1).remove(0);
    assert_eq!((&report["event"], &report["rows"][0]["y"]["value"]), (&"report".into(), &"e:b".into()));

    server.request("DELETE", "/queries/q", &[], "").is(204);
    wait_for(&server, "q-webhook", "state", "waiting");
    server.register("q", EDGES);
    server.push("s", "x p y 12");
    let events = receiver.wait_for_events(3);
    assert_eq!((&events[1]["event"], &events[2]["added"][0]["x"]["value"]), (&"snapshot".into(), &"e:x".into()));
}

#[test]
fn rows_that_expire_by_the_wall_clock_are_sent_once_across_kills() {
    let receiver = Peer::receiver();
    let text = "SELECT (COUNT(*) AS ?n) FROM STREAM :s [RANGE 150ms] { ?x :p ?y }";
    let folder = folder_with(text, &webhook(&receiver.url()));
    let rng = &mut fastrand::Rng::with_seed(3);
    for round in 0..8 {
        let server = serve(&folder);
        for n in 0..3 {
            server.push("s", &format!("a p v{round}_{n}"));
            std::thread::sleep(Duration::from_millis(rng.u64(..100)));
        }
    }
    let server = serve(&folder);
    eventually("all rows expire", || server.rows("q") == ["0"]);
    wait_for(&server, "q-webhook", "lag", 0);
    let mut answer = Default::default();
    for event in receiver.events() {
        tally(&mut answer, &event);
        assert_eq!(answer.values().sum::<i64>(), 1, "{event}");
    }
    assert_eq!(answer.into_keys().collect::<Vec<_>>(), ["0"]);
}
