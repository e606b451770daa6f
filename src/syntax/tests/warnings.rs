use super::{marked, read};

#[test]
fn each_doubtful_query_gets_one_warning_at_its_place() {
    for (text, words) in [
        ("SELECT ‸?acount { ?account :p ?y }", "did you mean ?account?"),
        ("ASK { ?x :p ?y FILTER(‸?z > 1 || ?z < 0) }", "nothing binds ?z"),
        ("CONSTRUCT { ?x :p ‸?z } { ?x :p ?y }", "nothing binds ?z"),
        ("ASK { ?x :p ?y { ?x :q ?z FILTER(?z > ‸?y) } }", "?y is always unbound here"),
        ("ASK { BIND(‸?y AS ?z) ?x :p ?y }", "?y is always unbound here"),
        ("SELECT ‸?z { ?x :p ?y MINUS { ?x :q ?z } }", "?z is always unbound here"),
        ("SELECT (COUNT(*) AS ?n) { ?x :p ?y } HAVING(‸?n > 1)", "HAVING comes before"),
        ("SELECT ?x { ?x :p ?y } GROUP BY ?x ORDER BY ‸?y", "?y is always unbound here"),
        ("ASK EDGE ?a :e ?b { ?a :p ?b FILTER(?a != ‸?x) } { ?x :e ?y }", "nothing binds ?x"),
        ("ASK { ?x :p ?y ‸MINUS { ?a :p ?b } }", "removes nothing"),
        ("ASK FROM NAMED WINDOW :w ON :s { WINDOW :w { ‸GRAPH ?g { ?s ?p ?o } } }", "GRAPH can't match in a window"),
        ("ASK FROM :g { ‸GRAPH :g { ?s ?p ?o } }", "FROM NAMED"),
        ("ASK { 'ann' ‸:knows ?x, ?y }", "no triple has a literal"),
        ("ASK { ?x :p ?y FILTER REGEX(?y, ‸'a(') }", "regular expression is invalid"),
        ("ASK { ?x :p ?y FILTER(‸NOW() > ?y) }", "CLOCK()"),
        ("ASK { ?x :p ?y BIND(NOW() - ?y AS ?age) FILTER(‸?age > ?x) }", "CLOCK()"),
        ("SELECT (SUM(?y) AS ?n) { ?x ‸:p*/:q ?y }", "SPARQL DUPLICATES"),
        ("ASK EDGE ?a ‸:e ?b { ?a :p ?b } { ?x :f ?y }", "never used"),
        ("ASK EDGE ?a :e ?b { ?a :p ?m . ?m ‸:e ?b } { ?x :e ?y }", "means the data's triples"),
        ("ASK EDGE ?a :e ?b { ?a ‸:f ?b } EDGE ?a :f ?b { ?a :p ?b } { ?x :e/:f ?y }", "defined only later"),
    ] {
        let (text, column) = marked(text);
        let warnings = read(&text).unwrap().warnings;
        let [warning] = &warnings[..] else { panic!("{text}: {warnings:?}") };
        assert!(warning.to_string().contains(words), "{text}: {warning}");
        assert_eq!(warning.column(), column, "{text}: {warning}");
    }
}

#[test]
fn sound_queries_get_none() {
    for text in [
        "SELECT ?x ?z { FILTER(?y > 1) ?x :p ?y OPTIONAL { ?x :q ?z FILTER(?z > ?y) } } ORDER BY ?y",
        "ASK { ?x :p ?y FILTER NOT EXISTS { ?x :q ?w { ?w :q ?z FILTER(?z > ?y) } } }",
        "SELECT ?k (COUNT(*) AS ?n) (?n > 2 AS ?many) { ?x :p ?y } GROUP BY (STR(?x) AS ?k) ORDER BY ?n MAX(?y)",
        "SELECT ?g (NOW() AS ?t) FROM :d FROM NAMED STREAM :s { GRAPH ?g { ?s ?p ?o } GRAPH :s {} }",
        "SELECT (COUNT(*) AS ?n) { ?x (:p/:q)+ ?y . ?y :p/:q ?z FILTER EXISTS { ?x :p/:q* ?z } }",
        "SELECT (COUNT(DISTINCT ?y) AS ?n) (MAX(?y) AS ?m) { ?x :p/:q* ?y }",
        "REGISTER QUERY q USING SPARQL DUPLICATES AS SELECT (SUM(?y) AS ?n) { ?x :p*/:q ?y }",
        "ASK EDGE ?a :pays ?b { ?a :pays ?b . ?b :pays ?c } { ?x :pays+ ?y }",
    ] {
        assert_eq!(read(&marked(text).0).unwrap().warnings, [], "{text}");
    }
}
