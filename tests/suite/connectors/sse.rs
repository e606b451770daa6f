//! The source for server-sent events.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::peers::*;
use super::*;

fn source(url: &str, rest: &str) -> String {
    format!("[[source]]\nstream = 's'\nsse = {{ url = '{url}'{rest} }}\n")
}

#[test]
fn nothing_is_lost_or_repeated_whoever_is_killed() {
    const COUNT: usize = 500;
    let messages = Arc::new(Mutex::new(Vec::new()));
    let feed = unreliable_feed(1, messages.clone());
    let receiver = Peer::unreliable_receiver(2);
    let folder = folder_with(RECENT, &(source(&feed.url(), "") + "records = true\n" + &webhook(&receiver.url())));
    let expected = expected_events(&folder, COUNT);
    let server = publish_amid_kills(&folder, COUNT, |n| messages.lock().unwrap().push(record(n)), |_| {});
    assert_eq!(receiver.wait_for_events(expected.len()), expected);
    wait_for(&server, "s-sse", "position", COUNT.to_string());
    assert_eq!(wait_for(&server, "q-webhook", "lag", 0)["position"], expected.len().to_string());
    assert_eq!(accepted(&server), 3 * COUNT as u64);
    assert!(folder.path("state/snapshot").exists());
}

#[test]
fn a_bad_message_is_skipped_and_each_good_one_is_a_change_of_its_own() {
    let feed = Peer::start(None, |request, out| {
        if request.headers.contains_key("last-event-id") {
            return reply(out, "204 No Content");
        }
        out.write_all(EVENT_STREAM)?;
        let events = "retry: 700\n\nid: 1\ndata: <e:a> <e:p> <e:b> . #@time 5\n\n\
                      id: 2\ndata: <e:c> <e:p> <e:d> .\ndata: \x1b[31mnonsense\n\n\
                      event: ping\ndata: {}\n\nid: 3\ndata: D <e:a> <e:p> <e:b> . #@time 5\n\n";
        out.write_all(events.as_bytes())?;
        hang_up()
    });
    let receiver = Peer::receiver();
    let folder = folder_with(EDGES, &(source(&feed.url(), ", events = ['message']") + &webhook(&receiver.url())));
    let server = serve(&folder);
    let shown = wait_for(&server, "s-sse", "state", "stopped");
    assert_eq!((&shown["messages"], &shown["skipped"], &shown["position"]), (&2.into(), &1.into(), &"3".into()));
    let events = receiver.wait_for_events(2);
    assert_eq!(events[0]["added"], events[1]["removed"]);
    let [first, second] = &feed.requests()[..] else { panic!("it should have connected twice") };
    assert!(second.came - first.came >= Duration::from_millis(700));
    let log = server.log();
    assert!(log.contains("the event `2` was skipped: line 2") && !log.contains('\x1b'), "{log}");

    let metrics = server.get("/metrics").text;
    let labels = r#"connector="s-sse",role="source",kind="sse""#;
    for sample in [
        format!("state{{{labels},state=\"stopped\"}} 1"),
        format!("skipped_total{{{labels}}} 1"),
        format!("lag{{{labels}}} 0"),
    ] {
        assert!(metrics.contains(&format!("\npathstream_connector_{sample}\n")), "{sample}: {metrics}");
    }
}

#[test]
fn a_redirect_is_followed_only_within_the_origin_and_a_silent_feed_is_left() {
    let elsewhere = Peer::receiver();
    let away = format!("307 Away\r\nLocation: {}/", elsewhere.url());
    let attempts = AtomicUsize::new(0);
    let feed = Peer::start(None, move |request, out| match request.path.as_str() {
        "/old" if attempts.fetch_add(1, Ordering::Relaxed) == 0 => reply(out, &away),
        "/old" => reply(out, "301 Moved\r\nLocation: new"),
        _ if request.headers.contains_key("last-event-id") => reply(out, "410 Gone"),
        // The connection stays open, and says no more.
        _ => out.write_all(&[EVENT_STREAM, b"id: 1\ndata: <e:a> <e:p> <e:b> .\n\n"].concat()),
    });
    let folder = folder_with(EDGES, &source(&(feed.url() + "/old"), ", timeout = '2s', token-file = 'token'"));
    folder.write("token", "hunter2\n");
    let server = serve(&folder);
    wait_for(&server, "s-sse", "state", "stopped");
    assert_eq!(server.rows("q"), ["a b"]);
    assert!(elsewhere.requests().is_empty() && server.log().contains("not followed"));
    assert!(feed.requests().iter().all(|request| request.headers["authorization"] == "Bearer hunter2"));
}

#[test]
fn a_source_waits_for_a_server_that_has_no_room() {
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    let feed = Peer::start(None, move |_, out| {
        out.write_all(EVENT_STREAM)?;
        for n in 0..20_000 {
            out.write_all(format!("id: {n}\ndata: {}\n\n", record(n)).as_bytes())?;
            counter.store(n, Ordering::Relaxed);
        }
        Ok(())
    });
    let folder = folder_with(EDGES, &(source(&feed.url(), "") + "records = true"));
    let server = Server::start(&["--config", &folder.name("pathstream.toml"), "--max-memory=4MiB"]);
    let shown = wait_for(&server, "s-sse", "state", "waiting");
    assert!(shown["last_error"].as_str().unwrap().contains("--max-memory"), "{shown}");
    assert!(sent.load(Ordering::Relaxed) < 10_000);
    // With no query, the stream retains nothing.
    server.request("DELETE", "/queries/q", &[], "").is(204);
    let stored = shown["messages"].as_u64().unwrap();
    eventually("the source goes on", || connector(&server, "s-sse")["messages"].as_u64().unwrap() > stored + 100);
    assert_eq!(feed.requests().len(), 1);
}

#[test]
fn tls_trusts_only_the_authorities_that_it_is_given() {
    let folder = Folder::new();
    let Some(tls) = certificates(&folder) else { return skip("TLS: there is no openssl") };
    let peer = Peer::start(Some(tls), |request, out| match request.path.as_str() {
        "/feed" => out.write_all(&[EVENT_STREAM, b"id: 1\ndata: <e:a> <e:p> <e:b> .\n\n"].concat()),
        _ => reply(out, "200 OK"),
    });
    let url = peer.url().replace("http", "https");
    let trusting = format!("[[sink]]\nquery = 'q'\nwebhook = {{ url = '{url}/good', ca-file = 'ca.pem' }}\n");
    let rest = source(&format!("{url}/feed"), ", ca-file = 'ca.pem'") + &trusting + &webhook(&format!("{url}/bad"));
    configure(&folder, EDGES, &rest);
    let server = serve(&folder);
    wait_for(&server, "q-webhook", "position", "1");
    let refused = wait_for(&server, "q-webhook-2", "state", "retrying");
    assert!(refused["last_error"].as_str().unwrap().contains("certificate"), "{refused}");
    assert!(peer.requests().iter().all(|request| request.path != "/bad"));
}
