//! Tables read by a map.

use super::*;

/// The settings for a `map`, which may have no `&`.
fn mapped(settings: &str, map: &str) -> String {
    format!("{settings}&map=PREFIX : <e:> {map}")
}

#[test]
fn a_row_binds_the_variables_and_fills_the_template() {
    let map = r#"CONSTRUCT { ?from :paysBig ?payee . _:p :of ?from ; :twice ?twice ; :at ?time ; :note ?note }
        WHERE { FILTER(?Net_Amount > 100) BIND(IRI(CONCAT("e:", UCASE(?to))) AS ?payee) BIND(2 * ?Net_Amount AS ?twice) }"#;
    let expected = [
        "1000 + a paysBig B",
        "1000 + _:1 of a",
        "1000 + _:1 twice 300.5^decimal",
        "1000 + _:1 at 1970-01-01T00:00:01Z^dateTime",
    ];
    let csv = "from,to,Net Amount,note,time\na,b,150.25,,1000\nb,c,5,small,2000\n";
    assert_reads(csv, &mapped("csv&iris=from", map), &expected, "");
    let json = r#"{"from": "a", "to": "b", "Net": {"Amount": 150.25}, "note": null, "time": 1000}"#;
    assert_reads(json, &mapped("json&iris=from", map), &expected, "");
}

#[test]
fn values_look_a_field_up_and_bind_may_replace_one() {
    let map = r#"CONSTRUCT { ?id a ?class } WHERE {
        VALUES (?kind ?class) { ("c" :Cash) ("w" :Wire) ("w" :Traced) } BIND(IRI(CONCAT("e:t", STR(?id))) AS ?id) }"#;
    let (lines, _) = brief_read("id,kind\n1,c\n2,x\n3,w", &mapped("csv", map));
    let typed: Vec<String> =
        lines.iter().map(|line| line.replace("<http://www.w3.org/1999/02/22-rdf-syntax-ns#type", "a")).collect();
    assert_eq!(typed, ["- + t1 a Cash", "- + t3 a Wire", "- + t3 a Traced"]);
}

#[test]
fn the_fields_of_an_arrays_member_stay_together() {
    let json = r#"{"items": [{"sku": "a", "n": 1}, {"sku": "b", "n": [2, 3]}, {"other": 4}], "tags": ["x", "y"]}"#;
    let settings = |template: &str| mapped("json&iris=items_sku,tags", &format!("CONSTRUCT {{ {template} }} {{}}"));
    let counts = ["- + a n 1^integer", "- + b n 2^integer", "- + b n 3^integer"];
    assert_reads(json, &settings("?items_sku :n ?items_n"), &counts, "");
    assert_reads(
        json,
        &settings("?items_sku :tag ?tags"),
        &["- + a tag x", "- + b tag x", "- + a tag y", "- + b tag y"],
        "",
    );
}

#[test]
fn values_that_are_made_up_differ_from_row_to_row() {
    let map = r#"CONSTRUCT { ?a :same ?b ; :id ?id ; :at ?now } WHERE {
        BIND(BNODE("x") AS ?a) BIND(BNODE("x") AS ?b) BIND(UUID() AS ?id) BIND(NOW() AS ?now) }"#;
    let lines = briefly(read_from(&b"time\n1000\n1000"[..], &options(&mapped("csv", map))).unwrap().0);
    let words: Vec<Vec<&str>> = lines.iter().map(|line| line.split(' ').collect()).collect();
    assert!(words[0][2] == words[0][4] && words[0][2] != words[3][2] && words[1][4] != words[4][4], "{lines:?}");
    assert_eq!(words[2][4], "1970-01-01T00:00:01Z^dateTime");
}

#[test]
fn a_map_that_cannot_work_says_why() {
    let csv = "from,to,v\na,b,1";
    assert_refuses(
        csv,
        &mapped("csv", "CONSTRUCT { :a :p ?value } {}"),
        "?value, which is no field; the fields are `from`",
    );
    assert_reads(csv, &mapped("csv", "CONSTRUCT { ?from :p ?to } {}"), &[], "list the field in --iris");
    assert_reads(csv, &mapped("csv", "CONSTRUCT { :a :p ?v } { FILTER(?v > 1) }"), &[], "check its FILTER");
    assert_reads(csv, &mapped("csv", "CONSTRUCT { :a :p ?w } { BIND(CONCAT(?v, 'x') AS ?w) }"), &[], "stays unbound");
    for (map, words) in [
        ("SELECT * {}", "a map is a CONSTRUCT"),
        ("CONSTRUCT { ?a ?b ?c } { ?a ?b ?c }", "only BIND, FILTER and VALUES"),
        ("CONSTRUCT { ?a ?b ?c } { FILTER EXISTS { ?a ?b ?c } }", "no EXISTS"),
        ("CONSTRUCT { ?a ?b ?c } {} LIMIT 1", "LIMIT"),
        ("CONSTRUCT { ?a ?b ?c } FROM STREAM <e:s> [RANGE 1] {}", "FROM"),
    ] {
        let settings = ReadSettings { map: Some(map.into()), ..ReadSettings::default() };
        let fault = settings.options(&Prefixes::default()).map(drop).unwrap_err().fault;
        assert!(fault.to_string().contains(words), "{map}: {fault}");
    }
}

#[test]
fn what_a_map_makes_of_a_row_is_bounded() {
    let doubling: String = (0..40).map(|n| format!("BIND(CONCAT(?v{n}, ?v{n}) AS ?v{}) ", n + 1)).collect();
    assert_refuses(
        "v0\nab",
        &mapped("csv", &format!("CONSTRUCT {{ :a :p ?v40 }} {{ {doubling} }}")),
        "--max-line-size",
    );
    let product: String = (0..20).map(|n| format!("VALUES ?x{n} {{ 1 2 }} ")).collect();
    assert_refuses(
        "v\n1",
        &mapped("csv", &format!("CONSTRUCT {{ :a :p ?v }} {{ {product} }}")),
        "solutions of this row",
    );
}

#[test]
fn the_deepest_map_fits_the_stack_of_a_reader() {
    let sum = format!("CONSTRUCT {{ :a :p ?w }} {{ BIND(?v{} AS ?w) }}", " + 1".repeat(240));
    let read = move || brief_read("v\n1", &mapped("csv", &sum)).0;
    let lines = std::thread::Builder::new().stack_size(STACK_SIZE / 2).spawn(read).unwrap().join().unwrap();
    assert_eq!(lines, ["- + a p 241^integer"]);
}
