//! The file itself: its mistakes, and what starting again changes.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use super::peers::Peer;
use super::*;

#[test]
fn a_mistake_is_refused_with_its_line_and_no_secret() {
    let source = |rest: &str| format!("[[source]]\nstream = 's'\n{rest}");
    let sse = |rest: &str| source(&format!("sse = {{ url = 'http://127.0.0.1:1/hunter2' }}\n{rest}"));
    let sink = |rest: &str| format!("[[sink]]\nquery = 'q'\n{rest}");
    let no_kafka = if cfg!(feature = "kafka") { "No such configuration property" } else { "--features kafka" };
    let cases = [
        ("[[sinks]]".to_owned(), "3:3", "unknown field `sinks`"),
        ("[sink]\nquery = 'q'".to_owned(), "3:1", "two pairs of brackets"),
        ("[[query]]\nfile = 'q.rq'".to_owned(), "4:8", "another query is named `q`"),
        ("[[query]]\nfile = 'absent.rq'".to_owned(), "4:8", "absent.rq"),
        ("[[data]]\nfile = 'q.rq'\ngraph = 'people'".to_owned(), "5:9", "not an absolute IRI"),
        ("[[stream]]\nname = 's'\nretention = 'long'".to_owned(), "5:13", "`long`"),
        (source(""), "4:10", "exactly one of"),
        (source("sse = 'http://127.0.0.1:1/hunter2'"), "5:7", "a table with a `url`"),
        (source("sse = { url = 'http://ann:hunter2@127.0.0.1:1' }"), "5:15", "secrets come from files"),
        (source("sse = { url = 'ftp://127.0.0.1:1/hunter2' }"), "5:15", "http:// or https://"),
        (source("sse = { url = 'http://127.0.0.1:1/hunter2 }"), "5:", ""),
        (source("mqtt = { url = 'mqtt://127.0.0.1:1', topic = 'a/#/b' }"), "5:46", "not a topic filter"),
        (source("mqtt = { url = 'mqtt://127.0.0.1:1', topic = 'a', password = 'hunter2' }"), "5:51", "password-file"),
        (
            source("kafka = { brokers = '127.0.0.1:1', topic = 't', properties = { password = 'hunter2' } }"),
            "5:",
            no_kafka,
        ),
        (sse("record = true"), "6:1", "unknown field `record`"),
        (sse("input-format = 'xls'"), "6:1", "`xls` is not an input format"),
        (sse("key = 'id'"), "6:1", "needs --records"),
        (sse(&sse("")), "7:10", "the same topic or URL"),
        ("[[sink]]\nquery = 'r'".to_owned(), "4:9", "help: it has q"),
        (sink("webhook = { url = 'http://127.0.0.1:1', secret-file = 'q.rq' }"), "5:55", "base64"),
        (sink("webhook = { url = 'http://127.0.0.1:1', secret-file = 'hunter2' }"), "5:55", "can't be read"),
        (sink("webhook = { url = 'http://127.0.0.1:1' }\nmax-backlog = 'big'"), "6:15", "not a size"),
    ];
    for (rest, place, words) in cases {
        let folder = folder_with(EDGES, &rest);
        let checked = pathstream(&folder.path(""), &["check", "pathstream.toml"], b"");
        let said = &checked.err;
        assert!(said.starts_with(&format!("error: pathstream.toml:{place}")) && said.contains(words), "{rest}\n{said}");
        assert!(checked.code == 1 && !said.contains("hunter2"), "{said}");
        let arguments = ["serve", "--bind=127.0.0.1:0", "--config=pathstream.toml", "--state=state"];
        assert_eq!(pathstream(&folder.path(""), &arguments, b"").err, *said);
        assert!(!folder.path("state").exists());
    }
    let folder = folder_with("SELECT ?x { ?x :p }", "");
    assert!(pathstream(&folder.path(""), &["check", "pathstream.toml"], b"").err.starts_with("error: q.rq:1:"));
}

#[test]
fn checking_connects_to_nothing_and_warns_of_a_stream_that_nobody_reads() {
    let peer = Peer::receiver();
    let source = format!("[[source]]\nstream = 'typo'\nsse = {{ url = '{}/hunter2' }}\n", peer.url());
    let folder = folder_with(EDGES, &(source + &webhook(&peer.url())));
    let Outcome { code, out, err } = pathstream(root(), &["check", &folder.name("pathstream.toml")], b"");
    assert!(
        code == 0 && out.contains("1 query, 0 data files, 1 source and 1 sink") && !out.contains("hunter2"),
        "{out}"
    );
    assert!(err.contains("pathstream.toml:4:10: no query reads the stream `typo`"), "{err}");
    assert!(peer.requests().is_empty());
}

#[test]
fn the_same_file_changes_nothing_and_a_changed_query_replaces_the_old() {
    let receiver = Peer::receiver();
    let rest =
        format!("[[data]]\nfile = 'data.ttl'\n[[stream]]\nname = 's'\nretention = '1h'\n{}", webhook(&receiver.url()));
    let folder = folder_with(EDGES, &rest);
    folder.write("data.ttl", "[] <e:p> _:named .");
    let server = serve(&folder);
    server.push("s", "a p b 1");
    let rows = server.rows("q");
    assert_eq!(server.get("/streams/s").json()["retention"], 3_600_000);
    wait_for(&server, "q-webhook", "position", "2");
    drop(server);

    let server = serve(&folder);
    assert_eq!(server.rows("q"), rows);
    server.push("s", "b p c 2");
    wait_for(&server, "q-webhook", "position", "3");
    drop(server);

    configure(&folder, "SELECT ?y FROM STREAM :s { :b :p ?y }", &rest);
    let server = serve(&folder);
    server.push("s", "b p d 3");
    let events = receiver.wait_for_events(5);
    let kinds: Vec<_> = events.iter().map(|event| event["event"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["snapshot", "changes", "changes", "snapshot", "changes"]);
    let mut answer = Default::default();
    for event in &events {
        tally(&mut answer, event);
    }
    assert_eq!(answer.into_keys().collect::<Vec<_>>(), ["c", "d"]);
}

#[test]
fn the_example_pipeline_finds_its_ring() {
    if python("http.server", "", &[]).is_none() {
        return skip("the example pipeline: there is no Python");
    }
    let folder = Folder::new();
    for file in std::fs::read_dir(root().join("examples/pipeline")).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path(file.file_name().to_str().unwrap())).ok();
    }
    folder.write("hook.secret", "whsec_c2VjcmV0IG9mIHRoZSBleGFtcGxlJ3MgdGVzdA==\n");
    let mut command = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
    command.arg(folder.path("peers.py")).args(["--port=0", "--seconds=120"]);
    let mut peers = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(peers.stdout.take().unwrap()).lines().map_while(Result::ok);
    let first = said.next().unwrap();
    let config = std::fs::read_to_string(folder.path("pathstream.toml")).unwrap();
    folder.write("pathstream.toml", config.replace("http://127.0.0.1:8900", first.rsplit(' ').next().unwrap()));
    let server = serve(&folder);
    let alert = said.find(|line| line.starts_with("ring"));
    peers.kill().and_then(|()| peers.wait()).unwrap();
    assert!(alert.is_some_and(|alert| alert.contains(" -> ")), "{}", server.log());
}
