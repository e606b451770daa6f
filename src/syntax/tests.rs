use super::*;

fn read(text: &str) -> Result<Query, Fault> {
    parse(text, None, TimeUnit::Millis, &QueryLimits::DEFAULT)
}

fn windows(text: &str) -> Vec<String> {
    let show = |w: &Window| {
        let (name, stream) = (w.name.as_deref().unwrap_or("-"), w.stream.as_deref().unwrap_or("*"));
        format!("{name} {stream} {}{}", w.extent, if w.in_default_graph { " default" } else { "" })
    };
    read(text).unwrap().windows.iter().map(show).collect()
}

#[test]
fn every_window_form() {
    for (written, meant) in [
        ("[RANGE 15m STEP 1m]", "[RANGE 15m STEP 1m]"),
        ("[range 5 seconds slide PT0.5S]", "[RANGE 5s STEP 500ms]"),
        ("[RANGE 10 STEP 2]", "[RANGE 10ms STEP 2ms]"),
        ("[RANGE 30d]", "[RANGE 30d]"),
        ("[RANGE 2h TUMBLING]", "[RANGE 2h STEP 2h]"),
        ("[TUMBLING 2 h]", "[RANGE 2h STEP 2h]"),
        ("[NOW]", "[RANGE 1ms]"),
        ("[TRIPLES 7]", "[TRIPLES 7]"),
        ("[TRIPLES 7 STEP 2]", "[TRIPLES 7 STEP 2]"),
        ("[RANGE TRIPLES 7]", "[TRIPLES 7 STEP 7]"),
        ("[ALL]", "[ALL]"),
        ("", "[ALL]"),
    ] {
        assert_eq!(
            windows(&format!("SELECT * FROM STREAM :s {written} {{ ?s ?p ?o }}")),
            [format!("- s {meant} default")]
        );
    }
}

#[test]
fn the_three_dialects() {
    assert_eq!(windows("ASK {}"), ["- default [ALL] default"]);
    assert_eq!(windows("ASK FROM NAMED STREAM <s> [NOW] {}"), ["s s [RANGE 1ms] default"]);
    assert_eq!(windows("ASK FROM NAMED WINDOW :w ON ?s {}"), ["w * [ALL] default"]);
    assert_eq!(windows("ASK FROM NAMED WINDOW ON STREAM :s [NOW] AS :w { WINDOW :w {} }"), ["w s [RANGE 1ms]"]);
    assert_eq!(
        windows("ASK { STREAM <s> [NOW] {} STREAM <s> [NOW] {} STREAM <t> {} }"),
        ["- s [RANGE 1ms]", "- t [ALL]"]
    );
}

#[test]
fn the_header_with_prefixes_on_both_sides() {
    let query = read(
        "\u{FEFF}prefix e: <http://e/>\rregister istream e:q computed every 5 s using acyclic paths, implicit windows as \
         PREFIX : <http://f/> SELECT * { ?x :p+ ?y }",
    );
    let name = Some("http://e/q".into());
    let expected = Header {
        name,
        report: Report::IStream,
        every: Some(5000),
        feeds_stream: false,
        simple_paths: true,
        implicit_windows: true,
    };
    assert_eq!(query.unwrap().header, expected);
    assert_eq!(read("SELECT DSTREAM ?x {}").unwrap().header.report, Report::DStream);
}

#[test]
fn look_alikes_are_not_keywords() {
    let query = read(
        "PREFIX : <http://e/> PREFIX window: <http://e/FROM/STREAM#> PREFIX stream.x: <http://s/> # FROM STREAM :no\n\
         SELECT ?range { ?range :nextStep 'STREAM :s [NOW] {' . window:a :service/:b # )\n \"SERVICE\" . stream.x:a a ?window }",
    );
    assert_eq!(query.unwrap().windows[0].stream.as_deref(), Some(DEFAULT_STREAM));
}

#[test]
fn faults_have_a_cause_and_a_place() {
    for (text, line, column, cause) in [
        ("SELECT * {\n  ?x ex:p ?y }", 2, 6, "prefix `ex:` is not declared"),
        ("SELECT * {\n  ?x <p> ?y }", 2, 6, "relative IRI"),
        ("SELECT * { ?x <a:p>/ ?y }", 1, 22, "expected a predicate or a path"),
        ("SELECT * { ?x <a:p> ?y", 1, 23, "ends early"),
        ("SELECT * FROM STREAM :s [RANGE 2 months] {}", 1, 32, "months and years vary"),
        ("SELECT * FROM STREAM :s [RANGE 0] {}", 1, 32, "at least 1 ms"),
        ("SELECT * FROM STREAM :s [RANGE 1 REPORT X] {}", 1, 41, "unexpected `X]`"),
        ("SELECT * { WINDOW :w {} }", 1, 19, "no window `:w`"),
        ("SELECT * { SERVICE <a:s> { ?x ?p ?y } }", 1, 12, "SERVICE is not supported"),
        ("DESCRIBE <a:x>", 1, 1, "DESCRIBE is not supported"),
        ("ASK { FILTER(<a:f>(1)) }", 1, 14, "function `<a:f>` is not supported"),
        ("ASK { FILTER(STRLEN(1, 2)) }", 1, 14, "takes 1 argument"),
        ("REGISTER STREAM s AS ASK {}", 1, 10, "needs a CONSTRUCT"),
        ("REGISTER RSTREAM s AS SELECT ISTREAM * {}", 1, 30, "contradicts"),
        ("REGISTER QUERY q AS\nASK { ?x <a:p>+ ?y BIND(1 AS ?y) }", 2, 34, "BIND is overriding"),
        ("SELECT ?x { ?x ?p ?y } GROUP BY ?y", 1, 35, "neither grouped nor aggregated"),
    ] {
        let fault = read(text).unwrap_err();
        assert!(fault.to_string().contains(cause), "{text}: {fault}");
        assert_eq!((fault.line(), fault.column()), (Some(line), Some(column)), "{text}: {fault}");
    }
}
