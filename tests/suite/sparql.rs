//! One-off queries at `/sparql`.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::connectors::python;
use crate::support::*;

const DIRECT: (&str, &str) = ("Content-Type", "application/sparql-query");
const FORM: (&str, &str) = ("Content-Type", "application/x-www-form-urlencoded");
const TSV: (&str, &str) = ("Accept", "text/tab-separated-values");

fn encoded(text: &str) -> String {
    utf8_percent_encode(&query(text), NON_ALPHANUMERIC).to_string()
}

#[track_caller]
fn ask(server: &Server, text: &str) -> Vec<String> {
    rows(&server.request("POST", "/sparql", &[DIRECT, TSV], query(text)).is(200).text)
}

/// Two streams, the default graph, and the graphs `g` and `h`.
fn server_with_data() -> Server {
    let server = Server::start(&[]);
    server.request("PUT", "/streams/e:s?retention=100", &[], "").is(201);
    server.request("PUT", "/streams/t?retention=1h", &[], "").is(201);
    server.push("e:s", "old p x 1; a p b 150; b p c 160; gone p x 170; D gone p x 180; c p d 200");
    server.push("t", "a p b 10; D a p b 190; d p e 190");
    for (graph, brief) in [("default", "e p f"), ("graph=e:g", "in p g"), ("graph=e:h", "in p h")] {
        server.request("PUT", &format!("/graphs?{graph}"), &[], triples(brief));
    }
    server
}

#[test]
fn it_sees_the_static_data_and_what_the_streams_retain() {
    let server = server_with_data();
    assert_eq!(ask(&server, "SELECT * { ?x :p ?y }"), ["a b", "b c", "c d", "d e", "e f"]);
    assert_eq!(ask(&server, "SELECT ?y { :a :p+ ?y }"), ["b", "c", "d", "e", "f"]);
    assert_eq!(ask(&server, "SELECT ?x FROM STREAM :s [RANGE 45] { ?x :p ?y }"), ["b", "c", "e"]);
    assert_eq!(ask(&server, "SELECT ?x FROM STREAM <t> [TRIPLES 1] { ?x :p ?y }"), ["d", "e"]);
    assert_eq!(ask(&server, "SELECT ?g ?y { GRAPH ?g { ?x :p ?y } }"), ["g g", "h h"]);
    assert_eq!(ask(&server, "SELECT ?y FROM :g { ?x :p ?y }"), ["g"]);
    assert!(ask(&server, "SELECT ?y FROM NAMED :g { ?x :p ?y }").is_empty());
    // A path has a row for each midpoint, as in the standard.
    assert_eq!(ask(&server, "SELECT (COUNT(*) AS ?n) { :a :p*/:p* :c }"), ["3"]);
    let with_header = "REGISTER RSTREAM r COMPUTED EVERY 1h USING ORDERED PATHS AS SELECT ?y { :b :p+ ?y }";
    assert_eq!(ask(&server, with_header), ["c", "d"]);
    assert_eq!(ask(&server, "SELECT (YEAR(NOW()) > 2020 AS ?n) {}"), ["true"]);

    let unknown = server.request("POST", "/sparql", &[DIRECT], query("SELECT * FROM STREAM :typo { ?x :p ?y }"));
    unknown.refuses(404, &["e:typo"]);
    assert_eq!(server.get("/queries").json(), serde_json::json!([]));
    assert_eq!(server.get("/streams").json().as_array().unwrap().len(), 2);
}

#[test]
fn describe_gives_the_triples_of_each_resource() {
    let server = server_with_data();
    let describe =
        |rest: &str| server.request("POST", "/sparql", &[DIRECT], query(&format!("DESCRIBE {rest}"))).is(200).text;
    assert_eq!(describe(":a :nobody"), triples("a p b").replace(". \n", ".\n"));
    assert_eq!(describe(":e ?y { :a :p+ ?y } ORDER BY ?y LIMIT 1"), triples("b p c; e p f").replace(". \n", ".\n"));
    assert_eq!(describe("* WHERE { ?x :p :c OPTIONAL { ?x :q ?unbound } }").lines().count(), 1);
    assert_eq!(describe(":in FROM :h"), "<e:in> <e:p> <e:h> .\n");
    assert_eq!(describe("?x"), "");
    server.post("/queries", query("DESCRIBE :a")).refuses(400, &["DESCRIBE", "/sparql"]);
}

#[test]
fn it_follows_the_protocol() {
    let server = server_with_data();
    let text = encoded("SELECT ?y FROM :none { { ?x :p ?y } UNION { GRAPH ?g { ?y :p ?z } } }");
    let dataset = "default-graph-uri=e:g&default-graph-uri=e%3Ah&named-graph-uri=e:h";
    let by_get = server.request("GET", &format!("/sparql?query={text}&{dataset}&format=json"), &[TSV], "");
    let by_form = server.request("POST", &format!("/sparql/?{dataset}"), &[FORM, TSV], format!("query={text}"));
    for reply in [by_get, by_form] {
        assert_eq!(rows(&reply.is(200).text), ["g", "h", "in"]);
    }
    assert_eq!(server.get("/sparql?query=ASK+%7B%7D").json()["boolean"], true);
    let relative = server.request("POST", "/sparql", &[DIRECT], "CONSTRUCT { <s> <p> 1 } {}").is(200);
    assert!(
        relative.headers["content-type"] == "application/n-triples" && relative.text.starts_with("<http://127.0.0.1:")
    );

    server.get("/sparql").refuses(400, &["give a query"]);
    server.get("/sparql?query=ASK+%7B").refuses(400, &["expected"]);
    server.get("/sparql?query=ASK%7B%7D&query=ASK%7B%7D").refuses(400, &["only one"]);
    server.get("/sparql?query=ASK%7B%7D%23%FF").refuses(400, &["UTF-8"]);
    server.get("/sparql?query=ASK%7B%7D&limit=1").refuses(400, &["`limit`"]);
    server.request("PUT", "/sparql", &[DIRECT], "ASK {}").is(405);
    server.post("/sparql", "ASK {}").is(415);
    server.request("POST", "/sparql", &[FORM], "ASK {}").refuses(400, &["application/sparql-query"]);
    server.request("POST", "/sparql", &[FORM], "update=CLEAR+ALL").refuses(400, &["Update"]);
    server
        .request("POST", "/sparql", &[("Content-Type", "application/sparql-query; charset=utf-16")], "ASK {}")
        .is(415);
}

#[test]
fn it_needs_the_token_and_an_editor_elsewhere_may_use_it() {
    let folder = Folder::new();
    let server = Server::start(&["--token-file", &folder.write("token", "t"), "--cors-origin", "http://editor.test"]);
    server.request("POST", "/sparql", &[DIRECT], "ASK {}").is(401);
    let from = |origin| {
        server.request("POST", "/sparql", &[DIRECT, ("Authorization", "Bearer t"), ("Origin", origin)], "ASK {}")
    };
    assert_eq!(from("http://editor.test").is(200).headers["access-control-allow-origin"], "http://editor.test");
    assert!(!from("http://other.test").is(200).headers.contains_key("access-control-allow-origin"));
}

#[test]
fn it_is_stopped_by_time_by_memory_and_by_a_client_that_leaves() {
    let load = |flag: &str| {
        let server = Server::start(&[flag]);
        let chain: String = (0..400).map(|n| format!("<e:v{n}> <e:p> <e:v{}> .\n", n + 1)).collect();
        server.request("PUT", "/graphs?default", &[], chain);
        server
    };
    let endless = query(
        "SELECT (COUNT(*) AS ?n) { ?a :p ?b . ?c :p ?d . ?e :p ?f FILTER(SHA512(CONCAT(STR(?a), STR(?c), STR(?e))) = '') }",
    );
    load("--max-request-time=300ms")
        .request("POST", "/sparql", &[DIRECT], &endless)
        .refuses(503, &["--max-request-time"]);
    let server = load("--max-query-memory=1MiB");
    server
        .request("POST", "/sparql", &[DIRECT], query("SELECT * { ?a :p ?b . ?c :p ?d }"))
        .refuses(409, &["--max-query-memory"]);
    assert_eq!(ask(&server, "SELECT ?y { :v1 :p ?y }"), ["v2"]);

    let server = load("--max-request-time=1h");
    let used = || {
        let metrics = server.get("/metrics").text;
        metrics
            .lines()
            .find_map(|line| line.strip_prefix("pathstream_memory_bytes{use=\"requests\"} "))
            .unwrap()
            .to_owned()
    };
    let mut client = std::net::TcpStream::connect(&server.address).unwrap();
    let head = format!(
        "POST /sparql HTTP/1.1\r\nHost: localhost\r\n{}: {}\r\nContent-Length: {}",
        DIRECT.0,
        DIRECT.1,
        endless.len()
    );
    std::io::Write::write_all(&mut client, format!("{head}\r\n\r\n{endless}").as_bytes()).unwrap();
    eventually("the query starts", || used() != "0");
    drop(client);
    eventually("the query ends", || used() == "0");
}

#[test]
fn rdflib_and_sparqlwrapper_work_against_it() {
    let server = server_with_data();
    let script = r#"
import sys, rdflib, SPARQLWrapper
from rdflib.plugins.stores.sparqlstore import SPARQLStore
url, select = sys.argv[1], "SELECT ?y { <e:a> <e:p>+ ?y }"
for method in ["GET", "POST", "POST_FORM"]:
    graph = rdflib.Graph(SPARQLStore(url, method=method))
    assert len(graph) == 5 and len(graph.query(select)) == 5
    assert list(graph.objects(rdflib.URIRef("e:a"), None)) == [rdflib.URIRef("e:b")]
    assert len(graph.query("CONSTRUCT { ?x <http://example.org/q> ?y } { ?x <e:p> ?y }").graph) == 5
    assert len(rdflib.Graph(SPARQLStore(url, method=method), identifier="e:g")) == 1
for method in ["GET", "POST"]:
    client = SPARQLWrapper.SPARQLWrapper(url)
    client.setMethod(method)
    client.setQuery("DESCRIBE <e:a>")
    assert len(client.queryAndConvert()) == 1
    client.setQuery(select)
    assert len(client.queryAndConvert().getElementsByTagName("result")) == 5
    client.setReturnFormat(SPARQLWrapper.JSON)
    assert len(client.queryAndConvert()["results"]["bindings"]) == 5
"#;
    if python("rdflib, SPARQLWrapper", script, &[&format!("http://{}/sparql", server.address)]).is_none() {
        skip("SPARQL clients: Python has no rdflib or SPARQLWrapper");
    }
}
