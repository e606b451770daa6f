//! Turtle, TriG, N-Quads, JSON-LD and RDF/XML.

use super::*;

#[test]
fn named_graphs_are_events_in_the_order_of_their_times() {
    let trig = "@prefix : <e:> . @prefix prov: <http://www.w3.org/ns/prov#> .
        :late { :a :p :c } :late prov:generatedAtTime \"1970-01-01T00:00:02Z\" . :early prov:generatedAtTime 1000 . :early { :a :p :b }";
    let expected = ["1000 + <e:a> <e:p> <e:b>", "2000 + <e:a> <e:p> <e:c>"];
    assert_eq!(read(trig, &options("trig")).unwrap(), expected);
    let live = ReadOptions { live: true, ..options("trig") };
    assert_eq!(read(trig, &live).unwrap(), [expected[1], expected[0]]);
    assert_eq!(read_from(Pausing::new(trig.as_bytes().chunks(1)), &live).unwrap().0, [expected[1], expected[0]]);
    let json = r#"[{"@id": "e:g", "e:at": 1000, "@graph": [{"@id": "e:a", "e:p": {"@id": "e:b"}}]}]"#;
    assert_eq!(
        read(json, &ReadOptions { time_predicate: Some("e:at".into()), ..options("jsonld") }).unwrap(),
        expected[..1]
    );
}

#[test]
fn documents_fetch_nothing_and_expand_little() {
    let xml = |doctype: &str, text: &str| {
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?><!DOCTYPE r [{doctype}]>\
             <r:RDF xmlns:r=\"http://www.w3.org/1999/02/22-rdf-syntax-ns#\" xmlns:e=\"e:\">\
             <r:Description r:about=\"e:a\"><e:p>{text}</e:p></r:Description></r:RDF>"
        )
    };
    assert_eq!(read(xml("<!ENTITY x \"y\">", "&x;"), &options("rdf")).unwrap(), ["- + <e:a> <e:p> \"y\""]);
    assert!(read(xml("<!ENTITY x SYSTEM \"secret.txt\">", "&x;"), &options("rdf")).is_err());
    let laughs: String = (1..40).map(|n| format!("<!ENTITY l{n} \"&l{0};&l{0};&l{0};\">", n - 1)).collect();
    let fault = read(xml(&format!("<!ENTITY l0 \"ha\">{laughs}"), ""), &options("rdf")).unwrap_err();
    assert!(fault.to_string().contains("entities expand"), "{fault}");
    let remote = read(r#"{"@context": "http://context.invalid/c", "@id": "e:a"}"#, &options("jsonld")).unwrap_err();
    assert!(remote.to_string().contains("nothing is ever fetched"), "{remote}");
    let nested = |depth: usize| format!("{}1{}", "{\"e:p\":".repeat(depth), "}".repeat(depth));
    let deepest = move || read_from(nested(64).as_bytes(), &options("jsonld")).unwrap().0.len();
    assert_eq!(std::thread::Builder::new().stack_size(STACK_SIZE).spawn(deepest).unwrap().join().unwrap(), 64);
    assert!(read(nested(65), &options("jsonld")).unwrap_err().to_string().contains("limit of 64"));
}

#[test]
fn a_subject_with_the_time_predicate_is_an_event_with_its_blank_nodes() {
    let turtle = "@prefix : <e:> . :sensor :in :room .
        :o2 :result _:r2 ; :unit _:u ; :at 2000 . _:r2 :value 2 . _:u :name :kg .
        :o1 :result _:r1 ; :unit _:u ; :at 1000 . _:r1 :inner _:i . _:i :value 1 .";
    let (lines, warnings) = brief_read(turtle, "ttl&time-predicate=:at&bnodes=stream");
    let at = |time: &str| lines.iter().filter_map(|line| line.strip_prefix(time)).collect::<Vec<_>>().join(", ");
    assert_eq!(
        at("1000 + "),
        "sensor in room, _:u name kg, o1 result _:r1, o1 unit _:u, o1 at 1000^integer, _:r1 inner _:i, _:i value 1^integer"
    );
    assert_eq!(at("2000 + "), "o2 result _:r2, o2 unit _:u, o2 at 2000^integer, _:r2 value 2^integer, _:u name kg");
    assert!(
        lines.is_sorted_by_key(|line| line[..4].to_owned()) && warnings.contains("1 triple(s) belong to no subject")
    );

    let lines = "<e:o> <e:v> <e:a> .\n<e:o> <e:at> \"5\" .\n";
    for format in ["nt", "nq", "trig"] {
        let settings = format!("{format}&time-predicate=e:at");
        assert_reads(lines, &settings, &["5 + o v a", "5 + o at \"5\""], "");
        let live = ReadOptions { live: true, ..options(&settings) };
        assert_eq!(briefly(read_from(Pausing::new([lines]), &live).unwrap().0), ["5 + o v a", "5 + o at \"5\""]);
    }
    assert!(brief_read(&format!("TX .\n{lines}TC ."), "patch&time-predicate=e:at").1.contains("doesn't apply"));
    assert_reads(
        lines,
        "ttl&time-predicate=e:other",
        &["- + o v a", "- + o at \"5\""],
        "no triple has the time predicate",
    );
}

#[test]
fn every_language_tag_of_the_grammar_is_read() {
    let xml = r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="e:">
        <r:Description r:about="e:a"><e:p xml:lang="zh-Classical">é</e:p></r:Description></r:RDF>"#;
    let json = r#"{"@id": "e:a", "e:p": {"@value": "é", "@language": "zh-Classical"}}"#;
    let line = "<e:a> <e:p> \"é\"@zh-Classical .";
    for (text, format) in [(line, "nt"), (line, "n3"), (line, "nq"), (xml, "rdf"), (json, "jsonld")] {
        assert_reads(text, format, &["- + a p \"é\"@zh-classical"], "");
    }
}

#[test]
fn skipping_says_what_was_lost_and_invents_nothing() {
    let trig = "@prefix : <e:> .
        :a :link <e:x#y#z> ; :p :b .
        :g { :a :p :c ;
               :q oops :x :y :z .
             :a :p :d . :a :p \"open .
             :a :p :e }
        no:g { :a :p :f . }
        :g <http://www.w3.org/ns/prov#generatedAtTime> 5 .";
    let (lines, notes) = read_from(trig.as_bytes(), &options("trig&on-error=skip")).unwrap();
    assert_eq!(briefly(lines), ["- + a p b", "5 + a p d", "5 + a p e"]);
    let expected = [
        (2, 18, "this triple is skipped"),
        (4, 19, "on lines 3 to 4, is skipped"),
        (5, 31, "not closed on its line"),
        (7, 9, "has not been declared"),
        (7, 16, "braces whose start is bad"),
    ];
    assert_eq!(notes.skipped, 5);
    for (fault, (line, column, words)) in notes.faults.iter().zip(expected) {
        assert!(fault.to_string().contains(words), "{fault}");
        assert_eq!((fault.line(), fault.column()), (Some(line), Some(column)), "{fault}");
    }
    assert_eq!(assert_refuses(trig, "trig", "not a valid IRI").line(), Some(2));
    assert_refuses("<e:a> <e:p> <e:b>", "ttl", "nexpected end");
    assert_refuses("<e:a> <e:p> <relative> .", "ttl", "not a valid IRI");
}

#[test]
fn statements_end_only_where_the_grammar_ends_them() {
    let turtle =
        "PREFIX : <e:> :a :p \"\"\"x . \n\\\"\"\" } \"\"\", '. # ', 1.5, :b.c, :d\\. , <e:f.#> . # g . \"\n:a :p 1.";
    let objects: Vec<String> =
        brief_read(turtle, "ttl").0.iter().map(|line| line["- + a p ".len()..].to_owned()).collect();
    assert_eq!(objects, [r#""x . \n\"\"\" } ""#, "\". # \"", "1.5^decimal", "b.c", "d.", "f.#", "1^integer"]);
}

#[test]
fn json_ld_may_have_a_document_to_a_line() {
    let lines = "{\"@id\": \"_:b\", \"e:p\": 1}\n{\"@id\": \"_:b\", \"e:p\": oops}\n{\"@id\": \"_:b\", \"e:p\": 3}\n";
    for format in ["jsonld", "jsonl", "json"] {
        let expected = ["- + _:_d7_b p 1^integer", "- + _:_d7n2_b p 3^integer"];
        assert_reads(lines, &format!("{format}&on-error=skip"), &expected, "");
        assert_eq!(assert_refuses(lines, format, "").line(), Some(2));
    }
    assert_reads(
        r#"[{"@id": "a", "e:p": 1}, {"@id": "e:b", "e:p": 2}]"#,
        "jsonld",
        &["- + b p 2^integer"],
        "<a> is not a valid IRI",
    );
}
