//! What queries mean, where the W3C's tests don't say.

use serde_json::{Value, json};

use crate::support::*;

/// The final rows of `text` over triples in the notation of [`triples`].
#[track_caller]
fn answer(text: &str, data: &str) -> Vec<String> {
    let outcome = Folder::new().run(text, &triples(data), &["--final", "--format", "tsv"]);
    assert_eq!(outcome.code, 0, "{text}: {}", outcome.err);
    rows(&outcome.out)
}

#[test]
fn a_name_may_have_many_dots() {
    let data = "db.eu.internal calls 192.168.0.1; db.eu calls 192.168; 192.168.0.1 calls dns";
    assert_eq!(answer("SELECT ?y { :db.eu.internal :calls+ ?y. }", data), ["192.168.0.1", "dns"]);
}

#[test]
fn aggregates_work_in_every_form_and_an_alias_can_be_used_again() {
    let data = "a p x; a p y; b p x";
    assert_eq!(answer("CONSTRUCT { ?s :is :busy } { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 1)", data), ["a is busy"]);
    let aliased = "SELECT ?s (COUNT(*) AS ?n) (IF(?n > 1, :many, :one) AS ?size) { ?s :p ?o } GROUP BY ?s";
    let sizes: Vec<String> = answer(aliased, data).iter().map(|row| row.rsplit(' ').next().unwrap().into()).collect();
    assert_eq!(sizes, ["many", "one"]);
    for (least, verdict) in [(3, "true\n"), (4, "false\n")] {
        let ask = format!("ASK {{ ?s :p ?o }} HAVING(COUNT(*) >= {least})");
        assert_eq!(Folder::new().run(&ask, &triples(data), &["--final", "--format", "pretty"]).out, verdict);
    }
}

/// These are the answers of Oxigraph and of rdflib.
#[test]
fn minus_inside_exists_shares_the_outer_rows_variables() {
    let data = "ann is user; bob is user; ann is banned; k q l";
    let users = |sought: &str| answer(&format!("SELECT ?x {{ ?x :is :user FILTER EXISTS {{ {sought} }} }}"), data);
    assert_eq!(users("?x :is :user MINUS { ?x :is :banned }"), ["bob"]);
    assert_eq!(users("?k :q ?l MINUS { ?x :is :banned }"), ["bob"]);
    assert_eq!(users("?u :is :user MINUS { ?k :q ?l }"), [""; 0]);
    assert_eq!(users("?u :is :user MINUS { ?k :absent ?l }"), ["ann", "bob"]);
    let sometimes_bound = "SELECT ?x { VALUES ?x { :a UNDEF } FILTER EXISTS { ?u :is :user MINUS { ?k :q ?l } } }";
    assert_eq!(answer(sometimes_bound, data), [""]);
}

#[test]
fn a_path_keeps_the_standards_duplicates_only_if_asked() {
    let data = "s a m; s a n; m b y; n b y";
    let paths = |path: &str, header: &str| answer(&format!("{header} SELECT ?y {{ :s {path} ?y }}"), data);
    let asking = "REGISTER QUERY q USING SPARQL DUPLICATES AS";
    assert_eq!(paths(":a/:b*", ""), ["m", "n", "y"]);
    assert_eq!(paths(":a/:b*", asking), ["m", "n", "y", "y"]);
    assert_eq!(paths(":a+|:a", asking), ["m", "m", "n", "n"]);
    assert_eq!(paths("(:a/:b)+", asking), ["y"]);
    assert_eq!(paths("(:a|:b){2}", asking), ["y"]);
}

#[test]
fn bounds_count_the_steps() {
    let chain = "a p b; b p c; c p d; d p e";
    let reached = |bounds: &str| answer(&format!("SELECT ?y {{ :a :p{bounds} ?y {{ ?y !() ?z }} }}"), chain).concat();
    assert_eq!(["{0}", "{2}", "{1,2}", "{2,}", "{,1}"].map(reached), ["a", "c", "bc", "cd", "ab"]);
}

#[test]
fn a_star_is_sorted_for_programs_and_as_written_for_people() {
    let run = |flags: &[&str]| Folder::new().run("SELECT * { ?who :p ?amount }", &triples("a p b 1"), flags).out;
    assert!(run(&["--final", "--format", "tsv"]).starts_with("?amount\t?who\n"));
    assert_eq!(run(&["--final", "--format", "pretty"]), "?who  ?amount\n:a    :b\n");
    assert!(run(&["--format", "pretty"]).ends_with("?who :a  ?amount :b\n"));
}

#[test]
fn a_warning_is_shown_with_its_place() {
    let outcome = Folder::new().run("SELECT ?nme\n{ ?x :name ?name }", "", &[]);
    assert_eq!(outcome.code, 0);
    assert!(outcome.err.contains("line 1, column 22: nothing binds ?nme"), "{}", outcome.err);
}

#[test]
fn a_defined_edge_as_a_triple_pattern_has_each_pair_once() {
    let data = "t1 from a; t1 to b; t2 from a; t2 to b; t3 from c; t3 to c; t4 from d; d pays a; b is shell";
    let pays = "EDGE ?x :pays ?y { ?t :from ?x OPTIONAL { ?t :to ?y } }";
    let ask = |edges: &str, pattern: &str| answer(&format!("SELECT * {pays} {edges} {{ {pattern} }}"), data);
    assert_eq!(ask("", "?t :pays ?x"), ["a b", "c c"]);
    assert_eq!(ask("", "?v :pays ?v"), ["c"]);
    assert_eq!(ask("", ":b ^:pays ?v"), ["a"]);
    assert_eq!(ask("", ":d ?p ?v"), ["pays a"]);
    assert_eq!(ask("", ":d !:from/:pays ?v"), ["b"]);
    assert_eq!(ask("EDGE ?y :hides ?x { ?x :pays ?y . ?y :is :shell }", "?a :hides ?b"), ["b a"]);
    assert_eq!(ask("EDGE ?x :to ?y { ?x :to ?y . ?y :is :shell }", "?t :to ?v"), ["t1 b", "t2 b"]);
}

#[test]
fn a_witness_comes_with_its_row_in_every_format() {
    let text = "REGISTER QUERY q USING ORDERED PATHS, WITNESSES AS SELECT ?y FROM STREAM :s [RANGE 10]
        EDGE ?a :pays ?b { ?t :from ?a ; :to ?b } { :ann :pays/^:owns ?y }";
    let data = "t from ann 1; t to shop 1; bob owns shop 2";
    let run = |format| Folder::new().run(text, &triples(&format!("{data}; 20")), &["--format", format]).out;
    let chain = "     2 ms  +  ?y :bob\n    :ann :pays :shop  at 1 ms  ?t :t\n    :shop ^:owns :bob  at 2 ms\n";
    assert_eq!(run("pretty"), format!("{chain}    11 ms  -  ?y :bob  (expired)\n"));

    let events: Vec<Value> = run("jsonl").lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(events[1]["why"], json!([]));
    let why = &events[0]["why"][0];
    let iri = |name: &str| json!({"type": "uri", "value": format!("e:{name}")});
    assert_eq!(why["paths"][0][0]["predicate"], iri("pays"));
    assert_eq!(why["paths"][0][0]["bindings"], json!({"t": iri("t"), "a": iri("ann"), "b": iri("shop")}));
    assert_eq!(why["paths"][0][1].get("bindings"), None);
    assert_eq!(run("tsv"), format!("time\tdiff\t?y\twhy\n2\t+1\t<e:bob>\t{why}\n11\t-1\t<e:bob>\t\n"));

    let server = Server::start(&[]);
    server.post("/queries", query(text)).is(201);
    server.post("/streams/s", triples(data)).is(200);
    assert_eq!(server.get("/queries/q/why?y=:bob").is(200).json(), *why);
}

/// The file also has a ring of payments made in the wrong order, and one of small payments.
#[test]
fn the_example_finds_the_one_ring_that_money_went_round() {
    let args = ["run", "examples/rings.rq", "examples/payments.csv", "--records", "--format", "pretty"];
    let out = pathstream(root(), &args, b"").out;
    let added: Vec<&str> = out.lines().filter_map(|line| line.split("  +  ").nth(1)).collect();
    assert_eq!(added, ["?account :acme"], "{out}");
    assert!(out.contains(":bolt :paysBig :crane") && out.contains("?amount 9310.50"), "{out}");
}

#[test]
fn a_name_one_slip_from_the_datas_gets_a_warning_until_it_is_seen() {
    let server = Server::start(&[]);
    server.register("typo", "ASK FROM STREAM :social { ?x :folows+ ?y . ?y :sensor2 ?z ; <f:likes> ?z ; :other ?z }");
    let warnings = |name: &str| server.get(&format!("/queries/{name}")).json()["warnings"].clone();
    assert_eq!(warnings("typo"), json!([]));
    server.post("/streams/social", triples("a follows b 1; a sensor1 b 1; a likes b 2; D a likes b 3")).is(200);
    let namespace = "no recent triple has the predicate <f:likes>; did you mean :likes?";
    assert_eq!(
        warnings("typo"),
        json!([namespace, "no recent triple has the predicate :folows; did you mean :follows?"])
    );
    server.post("/streams/social", triples(&format!("a folows b 4{}", "; a likes b 5".repeat(1000)))).is(200);
    server.post("/streams/social", triples("a follows b 6")).is(200);
    assert_eq!(warnings("typo"), json!([namespace]));
    server.register("stream", "ASK FROM STREAM :socail { ?x ?p ?y }");
    assert_eq!(warnings("stream"), json!(["the stream :socail has had no triples; did you mean :social?"]));
}

#[test]
fn a_streams_sample_has_its_predicates_and_its_latest_triples() {
    let server = Server::start(&[]);
    server.register("q", "ASK FROM STREAM :s { ?x ?p ?y }");
    server.post("/streams/s", triples("a p b 1; a q b 2; b q c 3; D a p b 4")).is(200);
    let sample = server.get("/streams/s/sample").is(200).json();
    assert_eq!(sample["predicates"], json!([{"iri": "e:q", "triples": 2}, {"iri": "e:p", "triples": 1}]));
    let deletion = json!({"time": 4, "deleted": true, "subject": "<e:a>", "predicate": "<e:p>", "object": "<e:b>"});
    assert_eq!([&sample["latest"][0], &sample["counted"], &sample["complete"]], [&deletion, &json!(3), &json!(true)]);
    server.get("/streams/absent/sample").is(404);
}
