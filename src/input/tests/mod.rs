mod changes;
mod documents;
mod edges;
mod maps;
mod patches;
mod records;

use std::io::{Read, Write};

use super::options::BlankScope;
use super::*;
use crate::batch::Op;
use crate::term::Prefixes;

const ORIGIN: Origin = Origin { stream: Some(0), document: 7 };

/// The options that `settings` give, written as a format and then `name=value` pairs with `&` between them.
/// The prefix `:` is `e:`.
fn options(settings: &str) -> ReadOptions {
    let pairs = format!("input-format={settings}");
    let pairs = pairs.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "true")));
    let settings = pairs.map(|(name, value)| (name.to_owned(), value.into())).collect();
    let settings: ReadSettings = serde_json::from_value(serde_json::Value::Object(settings)).unwrap();
    ReadOptions { resolves_keys: true, ..settings.options(&Prefixes(vec![(String::new(), "e:".into())])).unwrap() }
}

/// Each event as its time, `+` or `-`, and its terms.
fn show(batch: &Batch) -> Vec<String> {
    let line = |event: &crate::batch::Event| {
        let time = event.time.get().map_or("-".into(), |time| time.to_string());
        let terms = || batch.triple(event).map(|term| term.to_string()).join(" ");
        match event.op {
            Op::Tick => format!("{time} tick"),
            Op::Insert | Op::Replace => format!("{time} + {}", terms()),
            Op::Delete => format!("{time} - {}", terms()),
        }
    };
    batch.events.iter().map(line).collect()
}

fn read_from(source: impl Read, options: &ReadOptions) -> Result<(Vec<String>, Notes), Fault> {
    let dictionary = Dictionary::default();
    let mut reader = Reader::new(source, options, ORIGIN, &dictionary)?;
    let lines = reader.read_all()?.iter().flat_map(show).collect();
    Ok((lines, std::mem::take(reader.notes())))
}

/// The events with `<e:a>` as `a`, `"1"^^xsd:integer` as `1^integer`, and the first record's node as `_:1`.
fn briefly(lines: Vec<String>) -> Vec<String> {
    let typed = regex::Regex::new(r#""([^"]*)"\^\^<http://www.w3.org/2001/XMLSchema#(\w+)>"#).unwrap();
    let shorten =
        |line: String| typed.replace_all(&line, "$1^$2").replace("<e:", "").replace('>', "").replace("_d7r", "");
    lines.into_iter().map(shorten).collect()
}

/// The events of `text` in brief, and all its warnings in one.
#[track_caller]
fn brief_read(text: &str, settings: &str) -> (Vec<String>, String) {
    let lines = read(text, &options(settings)).unwrap();
    let (_, notes) = read_from(text.as_bytes(), &options(settings)).unwrap();
    (briefly(lines), notes.warnings.join("\n"))
}

/// Checks the events of `text`, and that its warnings have the `words`, or that there are none if those are empty.
#[track_caller]
fn assert_reads(text: &str, settings: &str, events: &[&str], words: &str) {
    let (lines, warnings) = brief_read(text, settings);
    assert_eq!(lines, events, "{text}");
    assert!(warnings.contains(words) && warnings.is_empty() == words.is_empty(), "{text}: {warnings}");
}

#[track_caller]
fn assert_refuses(text: &str, settings: &str, words: &str) -> Fault {
    let fault = read(text, &options(settings)).unwrap_err();
    assert!(fault.to_string().contains(words), "{text}: {fault}");
    fault
}

/// Gives one byte at a time, as a slow pipe might.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

/// Gives each of its chunks and then pauses, as a live source does.
struct Pausing {
    chunks: std::collections::VecDeque<std::collections::VecDeque<u8>>,
}

impl Pausing {
    fn new(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Pausing {
        Pausing { chunks: chunks.into_iter().map(|chunk| chunk.as_ref().to_vec().into()).collect() }
    }
}

impl Read for Pausing {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        match self.chunks.front_mut() {
            None => Ok(0),
            Some(chunk) if chunk.is_empty() => {
                self.chunks.pop_front();
                Err(pause())
            }
            Some(chunk) => chunk.read(buffer),
        }
    }
}

fn read(text: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Vec<String>, Fault> {
    let whole = read_from(text.as_ref(), options).map(|(lines, _)| lines);
    assert_eq!(
        read_from(Trickle(text.as_ref()), options).map(|(lines, _)| lines),
        whole,
        "how the bytes arrive matters"
    );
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
        ("\u{1b}[2J x", 1, "`\\u{1b}[2J`"),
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
fn input_that_gives_no_triple_says_why() {
    for (text, settings, reason) in [
        ("", "nt", "it is empty"),
        ("# nothing\n", "nt", "only comments"),
        ("TX .\nA <e:a> <e:p> <e:b> .\nTA .", "patch", "commits no A or D row"),
        ("from,to\n", "csv&predicate=p", "a header and no rows"),
        ("#a,b\n#b,c\n", "csv&predicate=p", "is a comment"),
        ("[]", "json&records", "no rows"),
        (r#"{"a": null}"#, "json&records", "every field"),
        (r#"{"speed": 80}"#, "jsonld", "--records"),
        ("oops", "nt&on-error=skip", "was skipped"),
    ] {
        assert_reads(text, settings, &[], reason);
    }
}

#[test]
fn a_format_is_told_from_its_first_lines() {
    for (text, format) in [
        ("# a comment\n<e:a> <e:p> <e:b> .", "native"),
        ("TB .\nTC .", "native"),
        ("@prefix : <e:> . :a :p :b .", "trig"),
        ("a p b", "csv"),
        ("[\n  {\"a\": 1}\n]", "json"),
        ("{\"a\": 1}\n{\"@timestamp\": 2}\n", "jsonl"),
        ("{\"a\": {\"@id\": \"e:a\"}}", "jsonld"),
        ("{\"http:\\/\\/e\\/p\": 1}", "jsonld"),
    ] {
        let dictionary = Dictionary::default();
        assert_eq!(
            Reader::new(Trickle(text.as_bytes()), &options(""), ORIGIN, &dictionary).unwrap().format().name(),
            format
        );
    }
    assert_reads(r#"{"@id": "x"}"#, "json&records", &[r#"- + _:1 @id "x""#], "");
}

#[test]
fn any_input_can_be_sorted_and_one_that_runs_backwards_says_so() {
    let table = "from,to,time\nc,d,3000\nb,c,2000\nb,e,2000\na,b,1000\n";
    let sorted = ["1000 + a p b", "2000 + b p c", "2000 + b p e", "3000 + c p d"];
    assert_reads(table, "csv&predicate=p&sort", &sorted, "");
    assert_reads(table, "csv&predicate=p", &[sorted[3], sorted[1], sorted[2], sorted[0]], "--sort");
    let lines = "D <e:a> <e:p> <e:b> . #@time 9\n<e:a> <e:p> <e:b> . #@time 5";
    assert_reads(lines, "nt&sort", &["5 + a p b", "9 - a p b"], "");
}

#[test]
fn what_a_body_expands_to_is_bounded() {
    let long = format!("http://example.org/{}/", "a".repeat(50_000));
    let names = |each: fn(usize) -> String| (0..2000).map(each).collect::<Vec<_>>().join(",");
    for (format, text) in [
        ("ttl", format!("@prefix p: <{long}> . p:s p:p {} .", names(|n| format!("p:{n}")))),
        ("ttl", format!("@prefix p: <{long}> . p:s {} 1 {} .", "p:p [ ".repeat(2000), "]".repeat(2000))),
        ("ttl", format!("BASE <{long}> {}", names(|n| format!("PREFIX p{n}: <x>")).replace(',', " "))),
        ("jsonld", format!(r#"{{"@context": {{"@vocab": "{long}"}}, {}}}"#, names(|n| format!(r#""{n}": 1"#)))),
        (
            "rdf",
            format!(
                r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="{long}"><e:T>{}</e:T></r:RDF>"#,
                names(|n| format!("<e:p{n}>1</e:p{n}>")).replace(',', "")
            ),
        ),
    ] {
        for live in [false, true] {
            let options = ReadOptions { max_bytes: crate::limits::Size(200_000), live, ..options(format) };
            let fault = read_from(text.as_bytes(), &options).map(drop).unwrap_err();
            assert!(fault.is_too_large() && fault.to_string().contains("expands"), "{format}: {fault}");
        }
    }
    // A plain list of edges fits if its text does.
    let rows: String = (0..20_000).map(|n| format!("{n},p,{},1\n", n + 50_000)).collect();
    let edges = format!("from,label,to,time\n{rows}");
    let just_enough = ReadOptions { max_bytes: crate::limits::Size(edges.len()), ..options("csv") };
    assert_eq!(read_from(edges.as_bytes(), &just_enough).unwrap().0.len(), 20_000);
    // A live input may be any length, as long as it holds little at a time.
    let limited = ReadOptions { max_bytes: crate::limits::Size(1000), live: true, ..options("nt") };
    let lines: String = (0..40_000).map(|n| format!("<e:a> <e:p> <e:{n}> .\n")).collect();
    let pipe = |text: String| Pausing::new(text.as_bytes().chunks(4000));
    assert_eq!(read_from(pipe(lines.clone()), &limited).unwrap().0.len(), 40_000);
    assert!(read_from(pipe(format!("TX .\n{lines}TC .")), &limited).map(drop).unwrap_err().is_too_large());
}
