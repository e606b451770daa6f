mod terms;
mod warnings;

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
        ("[NOW - 10 S]", "[RANGE 10s]"),
        ("[NOW-10s SLIDE 5 S]", "[RANGE 10s STEP 5s]"),
        ("[FROM NOW-PT10M TO NOW STEP PT1M]", "[RANGE 10m STEP 1m]"),
        ("[FROM NOW - 10 TO NOW - 0]", "[RANGE 10ms]"),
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
        path_mode: PathMode::Simple,
        implicit_windows: true,
        ..Header::default()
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
        ("REGISTER QUERY q AS\nASK { ?x <a:p>+ ?y BIND(1 AS ?y) }", 2, 30, "BIND is overriding"),
        ("SELECT ?x { ?x ?p ?y } GROUP BY ?y", 1, 8, "?x is neither grouped nor aggregated"),
    ] {
        let fault = read(text).unwrap_err();
        assert!(fault.to_string().contains(cause), "{text}: {fault}");
        assert_eq!((fault.line(), fault.column()), (Some(line), Some(column)), "{text}: {fault}");
    }
}

/// Splits a query in which `‸` marks a place. Returns the text, where `:` is declared, and the place on its line 2.
fn marked(text: &str) -> (String, Option<u64>) {
    let column = text.chars().position(|character| character == '‸').map(|before| before as u64 + 1);
    (format!("PREFIX : <e:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n{}", text.replace('‸', "")), column)
}

/// Each query must be refused at its mark, with the given words in the cause or the remedy.
#[track_caller]
fn check_faults(cases: &[(&str, &str)]) {
    for (text, words) in cases {
        let (text, column) = marked(text);
        let fault = read(&text).expect_err(&text);
        assert!(fault.to_string().contains(words), "{text}: {fault}");
        assert_eq!(fault.column(), column, "{text}: {fault}");
    }
}

#[test]
fn the_rules_that_the_grammar_leaves_open() {
    check_faults(&[
        ("ASK { FILTER(1 < 2 ‸< 3) }", "join two comparisons with &&"),
        ("ASK { FILTER(1 IN (1) ‸+ 1) }", "can't follow a comparison"),
        ("SELECT ?x { ?x :p ?y FILTER(‸COUNT(?y) > 1) } GROUP BY ?x", "belongs in SELECT, HAVING or ORDER BY"),
        ("SELECT (MAX(‸COUNT(*)) AS ?n) {}", "not inside another"),
        ("SELECT ‸COUNT(*) {}", "(COUNT(*) AS ?n)"),
        ("SELECT (SUM(‸*) AS ?n) {}", "belongs in COUNT"),
        ("SELECT (1 AS ?n) (2 AS ‸?n) {}", "SELECT is overriding ?n"),
        ("SELECT (‸?m + 1 AS ?n) (COUNT(*) AS ?m) {}", "?m is neither grouped"),
        ("SELECT ?x { ?x :p ?y } GROUP BY (STR(?x) AS ‸?x)", "a name of its own"),
        ("ASK { VALUES (?a ?b) { ‸(1) } }", "write UNDEF"),
        ("ASK { _:a :p ?x OPTIONAL { ‸_:a :q ?y } }", "use a variable"),
        ("CONSTRUCT { ?x ‸:p+ ?y } {}", "a path can't stand in the template"),
        (r"ASK { FILTER REGEX(?x, 'a‸\d') }", "write a backslash twice"),
        (r"ASK { FILTER REGEX(?x, ‸'(a)\\1') }", "back-reference"),
        ("ASK FROM STREAM :s [FROM NOW - 2h TO NOW ‸- 1h] {}", "[RANGE 2h] and [RANGE 1h]"),
    ]);
}

#[test]
fn the_options_and_their_combinations() {
    let text = "REGISTER QUERY q USING strictly ordered paths, SIMPLE CYCLES, WITNESSES, SUSTAINED 1 m AS ASK {}";
    let expected = Header {
        name: Some("q".into()),
        time_order: Some(TimeOrder::Rising),
        path_mode: PathMode::SimpleCycles,
        witnesses: true,
        sustained: Some(60_000),
        ..Header::default()
    };
    assert_eq!(read(text).unwrap().header, expected);
    check_faults(&[
        ("REGISTER QUERY q USING SIMPLE PATHS, ‸SIMPLE CYCLES AS ASK {}", "contradicts"),
        ("REGISTER QUERY q USING ORDERED PATHS, ‸STRICTLY ORDERED PATHS AS ASK {}", "contradicts"),
        ("REGISTER QUERY q USING ORDERED PATHS, ‸SPARQL DUPLICATES AS ASK {}", "each pair once"),
        ("REGISTER QUERY q USING SPARQL DUPLICATES, ‸ACYCLIC PATHS AS ASK {}", "each pair once"),
        ("REGISTER QUERY q USING SUSTAINED ‸0s AS ASK {}", "at least 1 ms"),
        ("REGISTER QUERY q USING ‸WITNESS AS ASK {}", "WITNESSES"),
    ]);
}

#[test]
fn an_edge_is_known_after_its_clause() {
    let (text, _) =
        marked("ASK EDGE ?a :p ?b { [ :p ?a ; :q [ :r ?b ] ] } EDGE ?a :s ?b { ?a :p ?b } { ?x :s/!:p ?y }");
    let query = read(&text).unwrap();
    let edge = |index, name| Path::Edge { index, name: Term::iri(name) };
    let path =
        |pattern: &Pattern| if let Pattern::Path { path, .. } = pattern { path.clone() } else { panic!("{pattern:?}") };
    let first = query.edges[0].first.as_ref().unwrap();
    assert!(matches!(&first.predicate, TermPattern::Term(name) if *name == Term::iri("e:p")));
    assert_eq!(path(&query.edges[1].pattern), edge(0, "e:p"));
    assert!(query.edges[1].first.is_none());
    assert_eq!(
        path(&query.select.pattern),
        Path::Sequence(vec![edge(1, "e:s"), Path::Negated(vec![Term::iri("e:p")])])
    );
}

#[test]
fn mistakes_in_bounds_and_edges() {
    let ordered = |rest: &str| format!("REGISTER QUERY q USING ORDERED PATHS AS ASK {rest} {{}}");
    check_faults(&[
        ("ASK { ?x :p‸{5,3} ?y }", "write the lower bound first: {3,5}"),
        ("ASK { ?x :p{1,‸99999999999} ?y }", "--max-states"),
        ("ASK { ?x :p{,‸} ?y }", "a whole number"),
        ("ASK EDGE ?a :e ?b { ?a :p ?b } EDGE ?a ‸:e ?b { ?a :q ?b } {}", "defined twice"),
        ("ASK EDGE ?a :e ?b { ?a ‸:f ?b } EDGE ?a :f ?b { ?a :p/:e ?b } {}", "by way of itself"),
        ("ASK EDGE ?a :e ‸?b { ?a :p ?c MINUS { ?c :p ?b } } {}", "never binds ?b"),
        ("ASK { ‸EDGE ?a :e ?b { ?a :p ?b } }", "after the FROM clauses"),
        (&ordered("EDGE ?a :e ?b { ‸?a :p+ ?b }"), "begin its braces with a triple pattern"),
        (&ordered("EDGE ?a :e ?b { ‸?a ?p ?b }"), "has no time"),
        (&ordered("EDGE ?a :e ?b { ‸FILTER(?a != ?b) ?a :p ?b }"), "has no time"),
        (&ordered("EDGE ?a :e ?b { ?a :p ?b } EDGE ?a :f ?b { ‸?a :e ?b }"), "has no time"),
    ]);
}

#[test]
fn the_clock_stands_only_in_comparisons_of_a_filter() {
    for condition in [
        "CLOCK() - ?t > 'PT60S'^^xsd:dayTimeDuration",
        "?t > CLOCK() - ?d",
        "!(?d + CLOCK() <= COALESCE(?t, ?u) + 'P1M'^^xsd:duration) || (?t != CLOCK() && EXISTS { ?t :p ?d })",
    ] {
        read(&marked(&format!("ASK {{ ?t ?u ?d OPTIONAL {{ FILTER({condition}) }} }}")).0).unwrap();
    }
    check_faults(&[
        ("SELECT (‸CLOCK() AS ?t) {}", "only in a FILTER"),
        ("ASK { BIND(‸CLOCK() > ?t AS ?late) }", "only in a FILTER"),
        ("ASK {} HAVING(‸CLOCK() > MAX(?t))", "after a subquery"),
        ("ASK {} ORDER BY (‸CLOCK() - ?t)", "only in a FILTER"),
        ("ASK { FILTER(‸CLOCK()) }", "can only be compared"),
        ("ASK { FILTER(HOURS(‸CLOCK()) > ?h) }", "can only be compared"),
        ("ASK { FILTER(IF(‸CLOCK() > ?t, true, false)) }", "can only be compared"),
        ("ASK { FILTER(CLOCK() - ?d < ‸CLOCK()) }", "only once"),
        ("ASK { FILTER(‸CLOCK() - ?t > 60) }", "dayTimeDuration"),
        ("ASK { FILTER(‸CLOCK() - 'P1M'^^xsd:duration > ?t) }", "no months or years"),
    ]);
}
