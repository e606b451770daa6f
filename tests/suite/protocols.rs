//! What the specifications of HTTP, server-sent events, XML and CSV ask of the server.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use crate::support::*;

const OBJECTS: &str = "SELECT ?y FROM STREAM :s { ?x :p ?y } ORDER BY ?x";
/// Terms that one format or another has to escape.
const AWKWARD: [&str; 8] = [
    r#""a\r\nb""#,
    r#"" <&]]>\"'\t""#,
    r#""""#,
    r#""é😀"@fr-ca"#,
    r#""1,5"^^<e:type?a&b>"#,
    r#""7"^^<http://www.w3.org/2001/XMLSchema#integer>"#,
    "<e:a?b&c='d'>",
    r#""back\\slash""#,
];

fn lines(objects: &[&str]) -> String {
    objects.iter().enumerate().map(|(at, object)| format!("<e:s{at}> <e:p> {object} .\n")).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn results_read_back_as_they_were_and_xml_refuses_what_it_cannot_hold() {
    let server = Server::start(&[]);
    server.register("q", OBJECTS);
    server.post("/streams/s", lines(&AWKWARD)).is(200);
    let get = |accept: &str| server.request("GET", "/queries/q/results", &[("Accept", accept)], "");
    for format in [QueryResultsFormat::Json, QueryResultsFormat::Xml, QueryResultsFormat::Tsv] {
        let text = get(format.media_type()).is(200).text;
        let parsed = QueryResultsParser::from_format(format).for_slice(&text).unwrap();
        let SliceQueryResultsParserOutput::Solutions(solutions) = parsed else { panic!("{text}") };
        assert_eq!(solutions.map(|row| row.unwrap()["y"].to_string()).collect::<Vec<_>>(), AWKWARD, "{text}");
        assert!(!text.contains('\r'), "an XML parser would turn that into a line feed");
    }

    for (object, named) in [(r#""a\u001Bb""#, "U+001B"), (r#""\uFFFE""#, "U+FFFE")] {
        server.post("/streams/s", format!("<e:s> <e:p> {object} .")).is(200);
        get("application/sparql-results+xml").refuses(406, &[named]);
        assert!(get("application/xml, text/csv;q=0.1").is(200).text.starts_with("y\r\n"));
        server.post("/streams/s", format!("D <e:s> <e:p> {object} .")).is(200);
    }
    assert_eq!(get("application/xml").headers["content-type"], "application/xml");
}

#[test]
fn a_graph_reads_back_as_it_was_and_rdf_xml_refuses_what_it_cannot_hold() {
    let server = Server::start(&[]);
    let get = |accept: &str| server.request("GET", "/graphs?default", &[("Accept", accept)], "");
    let body = lines(&AWKWARD) + "<e:s> <http://example.org/1a-b.c> <e:o> .\n";
    let parse = |format, text: &str| -> HashSet<oxrdf::Quad> {
        RdfParser::from_format(format).for_slice(text).map(Result::unwrap).collect()
    };
    assert!(parse(RdfFormat::RdfXml, &get("application/rdf+xml").text).is_empty());
    server.post("/graphs?default", &body).is(200);
    for format in [RdfFormat::NTriples, RdfFormat::Turtle, RdfFormat::RdfXml] {
        assert_eq!(parse(format, &get(format.media_type()).text), parse(RdfFormat::NTriples, &body), "{format}");
    }
    server.post("/graphs?default", "_:1.a <e:p> _:b .").is(200);
    assert_eq!(parse(RdfFormat::RdfXml, &get("application/rdf+xml").text).len(), AWKWARD.len() + 2);

    let rdf_li = "<e:s> <http://www.w3.org/1999/02/22-rdf-syntax-ns#li> <e:o> .";
    for unfit in ["<e:s> <e:p/123> <e:o> .", rdf_li, r#"<e:s> <e:p> "\u0000" ."#] {
        server.request("PUT", "/graphs?default", &[], unfit).is(200);
        get("application/rdf+xml").refuses(406, &["XML can't"]);
    }
}

#[test]
fn in_csv_a_formula_is_text_unless_exactness_is_asked_for() {
    let body = lines(&[r#""=1+1""#, r#""@SUM(1,2)"@en"#, r#""+1 (555) 0100""#, r#""@bob hi!""#, r#""-5"^^<e:n>"#]);
    let guarded = "y\r\n'=1+1\r\n\"'@SUM(1,2)\"\r\n+1 (555) 0100\r\n@bob hi!\r\n-5\r\n";
    let exact = guarded.replace('\'', "");
    let server = Server::start(&[]);
    server.register("q", OBJECTS);
    server.post("/streams/s", &body).is(200);
    let get = |path: &str| server.request("GET", path, &[("Accept", "text/csv")], "").is(200).text;
    assert_eq!([get("/queries/q/results"), get("/queries/q/results?exact=true")], [guarded, &exact]);
    let run = |more: &[&str]| Folder::new().run(OBJECTS, &body, &[&["--final", "--format", "csv"], more].concat()).out;
    assert_eq!([run(&[]), run(&["--exact"])], [guarded, &exact]);
}

#[test]
fn run_writes_no_xml_that_is_not_well_formed() {
    let outcome = Folder::new().run(OBJECTS, &lines(&[r#""\u0007""#]), &["--final", "--format", "xml"]);
    assert!(outcome.code != 0 && outcome.out.is_empty() && outcome.err.contains("U+0007"), "{}", outcome.err);
}

#[test]
fn a_subscriber_with_no_snapshot_has_an_id_from_the_start() {
    let server = Server::start(&[]);
    server.register("q", OBJECTS);
    let mut socket = TcpStream::connect(&server.address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(b"GET /queries/q/events?snapshot=false HTTP/1.0\r\n\r\n").unwrap();
    let id = BufReader::new(socket).lines().find_map(|line| Some(line.unwrap().strip_prefix("id: ")?.to_owned()));
    server.push("s", "a p missed 1");
    let mut events = server.events("/queries/q/events?snapshot=false", &[("Last-Event-ID", &id.unwrap())]);
    assert_eq!(events.next().unwrap().1["added"][0]["y"]["value"], "e:missed");
}

#[test]
fn every_body_may_be_gzipped_and_another_coding_is_refused() {
    let server = Server::start(&["--max-query-size", "1000"]);
    let send = |method, path, coding, body: &[u8]| server.request(method, path, &[("Content-Encoding", coding)], body);
    send("PUT", "/queries/q", "GZIP", &gzip(&query(OBJECTS))).is(201);
    send("PUT", "/streams/s", "identity, x-gzip", &gzip(r#"{"retention": "1s"}"#)).is(200);
    send("POST", "/streams/s", "Gzip", &gzip(&triples("a p b"))).is(200);
    assert_eq!(server.rows("q"), ["b"]);
    send("PUT", "/queries/q", "gzip", &gzip(&" ".repeat(5000))).refuses(413, &["--max-query-size"]);
    send("PUT", "/queries/q", "gzip", b"ASK {}").refuses(400, &["not gzip"]);
    for coding in ["br", "gzip, gzip"] {
        assert_eq!(send("POST", "/streams/s", coding, b"").is(415).headers["accept-encoding"], "gzip");
    }
}

#[test]
fn a_page_of_an_allowed_origin_can_read_the_fields_of_a_reply() {
    let server = Server::start(&["--cors-origin", "https://app.example"]);
    server.register("q", OBJECTS);
    let from = |origin| server.request("GET", "/queries/q/results", &[("Origin", origin)], "").headers;
    assert!(from("https://app.example")["access-control-expose-headers"].to_str().unwrap().contains("X-Total-Count"));
    assert_eq!(from("https://other.example")["vary"], "Accept, Origin");
}
