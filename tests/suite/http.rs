//! The routes for queries, streams and graphs.

use serde_json::json;

use crate::support::*;

const PAIRS: &str = "SELECT ?x ?y FROM STREAM :s [RANGE 100] { ?x :p+ ?y }";

#[test]
fn a_query_is_registered_listed_replaced_and_removed() {
    let server = Server::start(&[]);
    let registered = server.register("q", PAIRS);
    for (field, value) in [
        ("name", json!("q")),
        ("variables", json!(["x", "y"])),
        ("events", json!("/queries/q/events")),
        ("streams", json!([{"iri": "e:s", "url": "/streams/s"}])),
    ] {
        assert_eq!(registered[field], value);
    }
    server.post("/queries?name=q", query(PAIRS)).is(200);
    server.post("/queries?name=q", "ASK {}").refuses(409, &["another query"]);
    server.push("s", "a p b 1; b p c 2");
    assert_eq!(server.get("/queries").json()[0]["results"], "/queries/q/results");
    assert_eq!(
        server.get("/queries/q").json()["automata"][0]["transitions"][0],
        json!({"from": 0, "to": 1, "label": ":p"})
    );

    let mut events = server.events("/queries/q/events?snapshot=false", &[]);
    server
        .request("PUT", "/queries/q?engine=tree", &[], query("SELECT ?y FROM STREAM :s [RANGE 50] { :a :p+ ?y }"))
        .is(200);
    assert_eq!(events.next(), Some(("stopped".into(), json!({"reason": "the query was replaced"}))));
    assert_eq!((events.next(), server.rows("q")), (None, vec!["b".into(), "c".into()]));
    server.request("DELETE", "/streams/s", &[], "").refuses(409, &["`q` uses this stream"]);
    server.request("DELETE", "/queries/q", &[], "").is(204);
    server.get("/queries/q/results").refuses(404, &["no query `q`"]);
    server.request("DELETE", "/streams/s", &[], "").is(204);
    assert_eq!(server.get("/streams").json(), json!([]));
    assert!(server.log().contains("nothing is kept"));
}

#[test]
fn a_refused_request_changes_nothing() {
    let server = Server::start(&[]);
    let problem = server.post("/queries", "SELECT *\nFROM STREAM :t { ?x ?y }").refuses(400, &["unexpected `}`"]);
    assert_eq!(
        (&problem["line"], &problem["column"], server.get("/streams").json()),
        (&json!(2), &json!(24), json!([]))
    );
    server.register("q", PAIRS);
    let body = triples("a p b 1") + &random_stream(1, 9, 2..9000) + "oops\n";
    assert_eq!(server.post("/streams/s", &body).refuses(400, &["`oops`"])["line"], 9000);
    let mut chunked = server.upload("/streams/s");
    [&triples("a p b 1"), "oops\n", ""].iter().for_each(|chunk| chunked.send(chunk));
    assert_eq!(chunked.reply().0, 400);
    let mut cut_short = server.upload("/streams/s");
    cut_short.send(&triples("a p b 1"));
    drop(cut_short);
    server.post("/streams/t", "").refuses(404, &["no stream `t`", "e:s"]);
    server.post("/streams/s?timeunit=s", "").refuses(400, &["timeunit"]);
    server.request("POST", "/streams/s", &[("Content-Type", "image/png")], "").refuses(415, &["image/png"]);
    server.request("PUT", "/health", &[], "").refuses(405, &[]);
    assert_eq!((server.rows("q").len(), &server.get("/streams/s").json()["time"]), (0, &json!(null)));

    let skipping = server.post("/streams/s?on-error=skip", &body).is(200).json();
    assert_eq!([&skipping["accepted"], &skipping["skipped"], &skipping["errors"][0]["line"]], [8999, 1, 9000]);
}

#[test]
fn results_come_in_the_format_asked_for() {
    let server = Server::start(&[]);
    server.register("q", PAIRS);
    server.push("s", &(0..70).map(|at| format!("v{at} p v{} 1", at + 1)).collect::<Vec<_>>().join(";"));
    assert_eq!(server.get("/queries/q/results").json()["results"]["bindings"].as_array().unwrap().len(), 70 * 71 / 2);
    let first = |accept| server.request("GET", "/queries/q/results?limit=1", &[("Accept", accept)], "");
    assert_eq!(
        (first("text/csv").text.lines().count(), &first("text/csv").headers["x-total-count"]),
        (2, &"2485".parse().unwrap())
    );
    assert!(first("text/html;q=0.9, application/sparql-results+xml, */*;q=0.1").text.starts_with("<?xml"));
    first("application/n-triples").refuses(406, &["text/csv"]);
}

#[test]
fn bodies_in_other_formats_and_their_blank_nodes() {
    let server = Server::start(&[]);
    server.register("q", "SELECT (COUNT(DISTINCT ?x) AS ?n) FROM STREAM :s FROM STREAM :t { ?x :p ?y }");
    server.push("t", "9000");
    let post = |path: &str, media_type, body: &str| {
        server.request("POST", path, &[("Content-Type", media_type)], body).is(200).json()
    };
    for _ in 0..2 {
        post("/streams/s?time=1", "application/x-www-form-urlencoded", "_:b <e:p> <e:o> .");
        post("/streams/s", "text/turtle; charset=utf-8", "_:b <e:p> 1 .");
        post("/streams/s?bnodes=stream", "text/turtle", "_:b <e:p> 1 .");
    }
    assert_eq!(server.rows("q"), ["3"]);
    assert_eq!(post("/streams/s?time-unit=s", "text/csv", "from,type,to,time\nann,p,bob,2")["time"], 2000);
    post("/streams/t?time=5", "text/plain", "_:b <e:p> <e:o> .");
    server.push("s", "9000");
    assert_eq!(server.rows("q"), ["5"]);
}

#[test]
fn a_new_query_starts_from_what_the_stream_has_kept() {
    let server = Server::start(&[]);
    server.request("PUT", "/streams/e%3As", &[], r#"{"retention": "20ms"}"#).is(201);
    server.push("s", "a p b 1; c p d 15; e p f 16; D e p f 17; g p h 30");
    server.register("q", PAIRS);
    assert_eq!(server.rows("q"), ["c d", "g h"]);
    server.register("last", "SELECT ?x FROM STREAM :s [TRIPLES 1] { ?x :p ?y }");
    assert_eq!((server.rows("last"), server.push("s", "a p b 3")["late"].clone()), (vec!["g".into()], json!(1)));

    server.register("other", "ASK FROM STREAM <f:s> {}");
    server.post("/streams/s", "").refuses(409, &["e:s, f:s"]);
    assert_eq!(server.get("/queries/q").json()["streams"][0]["url"], "/streams/e%3As");
}

#[test]
fn lateness_holds_triples_and_sorts_them() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?x FROM STREAM :s [RANGE 3] { ?x :p ?y }");
    server.request("PUT", "/streams/s?lateness=10ms", &[], "").is(200);
    assert_eq!(
        server.push("s", "b p x 8; a p x 2"),
        json!({"accepted": 2, "late": 0, "held": 2, "skipped": 0, "time": 8})
    );
    assert_eq!(server.rows("q").len(), 0);
    assert_eq!((server.push("s", "c p x 13")["held"].clone(), server.rows("q")), (json!(1), vec!["a".into()]));
}

#[test]
fn a_stream_that_runs_ahead_waits_for_the_others_unless_they_are_idle() {
    const BOTH: &str = "SELECT ?x ?z FROM STREAM :s [RANGE 10] FROM STREAM :t [RANGE 10] { ?x :p/:q ?z }";
    let server = Server::start(&["--idle", "never"]);
    server.register("q", BOTH);
    assert_eq!(server.push("s", "a p b 1; c p d 500")["held"], 2);
    assert_eq!(server.push("t", "b q z 5")["held"], 0);
    assert_eq!(server.rows("q"), ["a z"]);
    server.push("t", "d q y 500");
    assert_eq!(server.rows("q"), ["c y"]);

    let server = Server::start(&["--idle", "50ms"]);
    server.register("q", BOTH);
    server.push("s", "a p b 1; b q z 500; c p b 501");
    eventually("the silent stream is passed over", || server.rows("q") == ["c z"]);
    assert_eq!(server.push("t", "b q y 2")["late"], 1);
    assert_eq!((server.rows("q").len(), &server.get("/queries/q").json()["figures"]["dropped"]), (1, &json!(1)));
}

#[test]
fn static_graphs_change_while_queries_run() {
    let server = Server::start(&[]);
    server.register("q", "SELECT ?y FROM STREAM :s { :a :p+ ?y }");
    server.register("each", "SELECT ?g ?y { GRAPH ?g { :b :p* ?y } }");
    server.push("s", "a p b 1; b p c 1");
    server.request("PUT", "/graphs?default", &[], triples("b p c; c p d")).is(200);
    server.request("PUT", "/graphs?graph=e:g", &[("Content-Type", "text/turtle")], "<e:b> <e:p> <e:z> .").is(201);
    assert_eq!([server.rows("q"), server.rows("each")], [&["b", "c", "d"][..], &["g b", "g z"]]);
    server.post("/graphs?default", triples("D b p c; d p e")).is(200);
    assert_eq!(server.get("/graphs?default").text, "<e:c> <e:p> <e:d> .\n<e:d> <e:p> <e:e> .\n");
    assert_eq!(server.rows("q"), ["b", "c", "d", "e"]);
    server.request("PUT", "/graphs?default", &[], triples("c p d")).is(200);
    server.request("DELETE", "/graphs?graph=e:g", &[], "").is(204);
    assert_eq!([server.rows("q"), server.rows("each")], [&["b", "c", "d"][..], &[]]);
    server.get("/graphs?graph=e:g").refuses(404, &[]);
    server.post("/graphs?graph=e:h", triples("b p y")).is(201);
    assert_eq!(server.rows("each"), ["h b", "h y"]);
}

#[test]
fn a_registered_stream_feeds_other_queries() {
    let server = Server::start(&[]);
    let register = |name: &str, from: &str| {
        server.post(
            "/queries",
            query(&format!(
                "REGISTER STREAM :{name} AS CONSTRUCT {{ ?x :p ?y }} FROM STREAM :{from} [RANGE 5] {{ ?x :p+ ?y }}"
            )),
        )
    };
    register("t", "s").is(201);
    server.register("q", "SELECT ?x ?y FROM STREAM :t [RANGE 20] { ?x :p ?y }");
    server.push("s", "a p b 1; b p c 2; x p y 3; D x p y 4");
    assert_eq!(server.rows("q"), ["a b", "a c", "b c"]);
    server.push("s", "21");
    assert_eq!(server.rows("q"), ["a c", "b c"]);
    register("u", "t").is(201);
    register("s", "u").refuses(400, &["cycle"]);
    register("v", "v").refuses(400, &["cycle"]);
}

#[test]
fn metrics_and_the_description_cover_what_there_is() {
    let server = Server::start(&[]);
    server.register("q", PAIRS);
    server.push("s", "a p b 5; b p c 1");
    server.rows("q");
    let metrics = server.get("/metrics").text;
    for sample in [
        r#"stream_late_triples_total{stream="e:s"} 1"#,
        r#"query_rows{query="q"} 3"#,
        r#"query_latency_seconds_bucket{query="q",le="+Inf"} 1"#,
    ] {
        assert!(metrics.contains(&format!("\npathstream_{sample}\n")), "{sample}: {metrics}");
    }
    let api = server.get("/openapi.json").json();
    assert_eq!(api["paths"].as_object().unwrap().len(), 14);
    assert!(api["components"]["schemas"]["Ingested"]["properties"]["held"].is_object());
}
