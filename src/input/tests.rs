use std::io::{Read, Write};

use super::*;
use crate::batch::Op;

const ORIGIN: Origin = Origin { stream: Some(0), document: 7 };

fn options(format: &str) -> ReadOptions {
    ReadOptions { format: Some(format.parse().unwrap()), namespace: Some("e:".into()), ..ReadOptions::default() }
}

fn read_from(source: impl Read, options: &ReadOptions) -> Result<(Vec<String>, Notes), Fault> {
    let dictionary = Dictionary::default();
    let mut reader = Reader::new(source, options, ORIGIN, &dictionary)?;
    let mut lines = Vec::new();
    for batch in reader.read_all()? {
        lines.extend(batch.events.iter().map(|event| {
            let time = event.time.get().map_or("-".into(), |time| time.to_string());
            match event.op {
                Op::Tick => format!("{time} tick"),
                op => format!(
                    "{time} {} {}",
                    if op == Op::Insert { '+' } else { '-' },
                    batch.triple(event).map(|t| t.to_string()).join(" ")
                ),
            }
        }));
    }
    Ok((lines, std::mem::take(reader.notes())))
}

/// Gives one byte at a time, as a slow pipe might.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

fn read(text: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Vec<String>, Fault> {
    let whole = read_from(text.as_ref(), options).map(|read| read.0);
    assert_eq!(read_from(Trickle(text.as_ref()), options).map(|read| read.0), whole, "how the bytes arrive matters");
    whole
}

const NATIVE: &str = "<e:a> <e:p> <e:b> .\n\n<e:a> <e:p> \"é #@time 1\"@EN . #@time 5\nD _:x <e:p> <e:b#c>. # note\n#@time 1970-01-01T00:00:01Z";
const EVENTS: [&str; 4] =
    ["- + <e:a> <e:p> <e:b>", "5 + <e:a> <e:p> \"é #@time 1\"@en", "5 - _:x <e:p> <e:b#c>", "1000 tick"];

#[test]
fn files_as_people_have_them_read_like_the_clean_one() {
    let utf16 = |big: bool, mark: &str| -> Vec<u8> {
        format!("{mark}{NATIVE}")
            .encode_utf16()
            .flat_map(|unit| if big { unit.to_be_bytes() } else { unit.to_le_bytes() })
            .collect()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(&utf16(false, "\u{FEFF}")).unwrap();
    let texts =
        [NATIVE.into(), format!("\u{FEFF}{NATIVE}\n"), NATIVE.replace('\n', "\r\n"), NATIVE.replace('\n', "\r")];
    for bytes in texts.map(String::into_bytes).into_iter().chain([
        utf16(true, "\u{FEFF}"),
        utf16(false, ""),
        gzip.finish().unwrap(),
    ]) {
        assert_eq!(read(bytes, &options("nt")).unwrap(), EVENTS);
    }
    let legacy = encoding_rs::WINDOWS_1252.encode(NATIVE).0;
    assert!(read(&legacy, &options("nt")).unwrap_err().to_string().contains("--encoding"));
    assert_eq!(read(&legacy, &ReadOptions { encoding: encoding("latin1").ok(), ..options("nt") }).unwrap(), EVENTS);
}

#[test]
fn spellings_of_one_term_are_one_term() {
    let objects = [r#""a""#, r#""\u0061""#, r#""a"^^<http://www.w3.org/2001/XMLSchema#string>"#];
    let text: String = objects.iter().map(|object| format!("<http://e/\\u0073> <http://e/p> {object} .\n")).collect();
    assert_eq!(read(text, &options("nt")).unwrap(), [r#"- + <http://e/s> <http://e/p> "a""#; 3]);
}

#[test]
fn the_quick_check_accepts_only_what_is_valid_and_canonical() {
    let pieces = [
        "<http://", "<urn:", "\"", "a", "b.c", "/", "#", ":", "@", "%", "[", " ", "\\", ">", "^^", "?", "80", "\t", "é",
    ];
    let (rng, mut accepted) = (&mut fastrand::Rng::with_seed(1), 0);
    for _ in 0..60_000 {
        let middle: String = (0..rng.usize(..6)).map(|_| pieces[rng.usize(2..pieces.len())]).collect();
        let text = format!("{}{middle}{}", pieces[rng.usize(..3)], [">", "\""][rng.usize(..2)]);
        if native::is_plain(text.as_bytes()) {
            assert_eq!(text.parse::<oxrdf::Term>().map(|term| term.to_string()).ok(), Some(text));
            accepted += 1;
        }
    }
    assert!(accepted > 3000);
}

#[test]
fn a_bad_line_has_its_place_and_can_be_skipped() {
    for (line, column, cause) in [
        ("<e:a> <e:p> <e:b>", 18, "then a dot"),
        ("<e:é> <e:p> oops .", 13, "not an N-Triples triple"),
        ("<e:a> <e:p> <e:b> <e:g> .", 19, "nquads"),
        ("<e:a> <e:p> <e:b> . #@time soon", 28, "`soon` is not a time"),
        ("<e:a> <e:p> <e:b> . <e:a> <e:p> <e:c> .", 21, "not an N-Triples triple"),
        ("<e:a> <e:p> <<<e:a> <e:p> <e:b>>> .", 13, "quoted triples"),
        ("@prefix e: <e:> .", 1, "--input-format"),
        ("TC .", 1, "no transaction"),
        ("D ", 3, "a triple is missing"),
    ] {
        let text = format!("<e:a> <e:p> <e:b> .\r\n{line}\r\n<e:a> <e:p> <e:c> .");
        let fault = read(&text, &options("nt")).unwrap_err();
        assert!(fault.to_string().contains(cause), "{line}: {fault}");
        assert_eq!((fault.line(), fault.column()), (Some(2), Some(column)), "{line}: {fault}");
        let (events, notes) = read_from(text.as_bytes(), &ReadOptions { skip_errors: true, ..options("nt") }).unwrap();
        assert_eq!((events.len(), notes.skipped, notes.faults), (2, 1, vec![fault]));
    }
}

#[test]
fn a_patch_applies_only_what_it_commits() {
    let patch =
        "H id <uuid:1> .\nTX .\nPA \"e\" <e:> .\nA <_:b> <e:p> <e:a> .\nTC .\nTX .\nD <_:b> <e:p> <e:a> .\nTA .\n";
    assert_eq!(read(patch, &options("patch")).unwrap(), ["- + _:b <e:p> <e:a>"]);
    assert_eq!(read("\nTX .\nA <e:a> <e:p> <e:b> .", &options("patch")).unwrap_err().line(), Some(2));
}

#[test]
fn blank_nodes_of_different_scopes_never_meet() {
    let text = "_:b <e:p> _:_d7_b .";
    assert_eq!(read(text, &options("nt")).unwrap(), ["- + _:b <e:p> _:_s0__d7_b"]);
    assert_eq!(read(text, &options("ttl")).unwrap(), ["- + _:_d7_b <e:p> _:_d7__d7_b"]);
    assert_eq!(
        read(text, &ReadOptions { blank_scope: Some(BlankScope::Stream), ..options("ttl") }),
        read(text, &options("nt"))
    );
}

#[test]
fn edge_lists_of_every_shape() {
    let expected = ["1000 + <e:1> <e:pays> <e:2>", "2000 + <e:2> <e:pays> <e:3>"];
    let with = |columns: Option<&str>, predicate: Option<&str>| ReadOptions {
        columns: columns.map(|columns| columns.parse().unwrap()),
        predicate: predicate.map(str::to_owned),
        ..options("csv")
    };
    for (text, options) in [
        ("source,label,target,time\n1,pays,2,1000\n2,pays,3,2000", with(None, None)),
        (
            "Payments, March;;\n\nTIME;Target;Source;Label;Note\n1000;2;1;pays;\"a;\nb\"\n;;;\n1970-01-01 00:00:02; 3 ;\"2\";pays;",
            with(None, None),
        ),
        ("1\tpays\t2\t1000\n2\tpays\t3\t2000\n", with(None, None)),
        ("# SNAP\n1 2 1000\n2  3 2000\n", with(None, Some("pays"))),
        ("1 2 1000 pays\n2 3 2000 pays\n", with(None, None)),
        ("1,2,-5,1000\n2,3,10,2000\n", with(Some("source,target,_,time"), Some("<e:pays>"))),
        ("Payer,Payee,Day\n1,2,1000\n2,3,2000\n", with(Some("source,target,time"), Some("pays"))),
        ("Day,Payee,Payer\n1000,2,1\n2000,3,2\n", with(Some("source=payer,target=Payee,time=Day"), Some("pays"))),
    ] {
        assert_eq!(read(text, &options).unwrap(), expected, "{text}");
    }
    assert_eq!(read("from,to\nZoë B,50%", &with(None, Some("p"))).unwrap(), ["- + <e:Zoë%20B> <e:p> <e:50%25>"]);
    for (text, flag) in [
        ("1 2 1000", "--predicate"),
        ("1,2,-5,1000", "--columns"),
        ("Payer,Payee,Day\n1,2,1000", "--columns"),
        ("a,p,b,01/02/2026", "--date-order"),
        ("a,p,b,1\na,p,b,2,3", "5 column(s)"),
    ] {
        assert!(read(text, &with(None, None)).unwrap_err().to_string().contains(flag), "{text}");
    }
}

#[test]
fn named_graphs_are_events_in_the_order_of_their_times() {
    let trig = "@prefix : <e:> . @prefix prov: <http://www.w3.org/ns/prov#> .
        :late { :a :p :c } :late prov:generatedAtTime \"1970-01-01T00:00:02Z\" . :early prov:generatedAtTime 1000 . :early { :a :p :b }";
    let expected = ["1000 + <e:a> <e:p> <e:b>", "2000 + <e:a> <e:p> <e:c>"];
    assert_eq!(read(trig, &options("trig")).unwrap(), expected);
    assert_eq!(read(trig, &ReadOptions { live: true, ..options("trig") }).unwrap(), [expected[1], expected[0]]);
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
