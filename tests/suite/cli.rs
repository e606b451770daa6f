//! The command line: formats, errors, exit codes and pipes.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use crate::support::*;

const REACH: &str = "SELECT ?y FROM STREAM :s [RANGE 10 STEP 5] { :a :p+ ?y }";

#[test]
fn every_format_of_changes() {
    let (folder, input) = (Folder::new(), triples("a p b 1; 10"));
    let out = |format| folder.run(REACH, &input, &["--format", format]).out;
    assert_eq!(out("tsv"), "time\tdiff\t?y\n1\t+1\t<e:b>\n10\t-1\t<e:b>\n");
    assert_eq!(out("count"), "added 1 removed 1\n");
    assert_eq!(out("pretty"), "     1 ms  +  ?y :b\n    10 ms  -  ?y :b  (expired)\n");
    let row = r#"[{"y":{"type":"uri","value":"e:b"}}]"#;
    let events = [
        format!(r#"{{"event":"changes","time":1,"cause":"arrival","added":{row},"removed":[]}}"#),
        r#"{"event":"close","time":5}"#.into(),
        r#"{"event":"close","time":10}"#.into(),
        format!(r#"{{"event":"changes","time":10,"cause":"expiry","added":[],"removed":{row}}}"#),
    ];
    assert_eq!(out("jsonl").lines().collect::<Vec<_>>(), events);
    assert_eq!(folder.run(REACH, &input, &["--report", "rstream", "--format", "count"]).out, "added 2 removed 0\n");
}

#[test]
fn every_format_of_the_final_answer() {
    let (folder, input) = (Folder::new(), "<e:a> <e:p> \"x,\\t\"@en .\n");
    let out = |text, format| folder.run(text, input, &["--final", "--format", format]).out;
    assert_eq!(out("SELECT ?none ?y { :a :p ?y }", "tsv"), "?none\t?y\n\t\"x,\\t\"@en\n");
    assert_eq!(out(REACH, "csv"), "y\r\n\"x,\t\"\r\n");
    assert!(out(REACH, "json").contains(r#"{"y":{"type":"literal","value":"x,\t","xml:lang":"en"}}"#));
    assert!(out(REACH, "xml").contains(r#"<binding name="y"><literal xml:lang="en">"#));
    assert_eq!(out("CONSTRUCT WHERE { ?s ?p ?o }", "ntriples"), input);
    assert_eq!(out("ASK { ?s ?p ?o }", "pretty"), "true\n");
    assert_eq!(folder.run(REACH, input, &["--final", "--until", "10"]).out, "?y\n");
}

#[test]
fn errors_show_their_place_and_what_came_before_is_reported() {
    let folder = Folder::new();
    let bad_line = folder.run(REACH, "<e:a> <e:p> <e:b> . #@time 1\n<e:b> <e:p> oops .\n<e:b> <e:p> <e:c> .", &[]);
    assert_eq!((bad_line.code, rows(&bad_line.out)), (1, vec!["1 +1 b".into()]));
    assert!(bad_line.err.starts_with("error: standard input:2:13: "), "{}", bad_line.err);
    assert!(bad_line.err.contains("  2 | <e:b> <e:p> oops .\n    |             ^\n  help: "), "{}", bad_line.err);

    let skipped = folder.run(REACH, "oops\n<e:a> <e:p> <e:b> .", &["--on-error", "skip"]);
    assert_eq!((skipped.code, rows(&skipped.out).len()), (0, 1));
    assert!(
        skipped.err.contains("standard input:1:1") && skipped.err.contains("skipped 1 bad line"),
        "{}",
        skipped.err
    );

    let bad_query = folder.run("SELECT *\n{ ?x no:p ?y }", "", &[]);
    assert_eq!((bad_query.code, bad_query.out.as_str()), (1, ""));
    assert!(bad_query.err.starts_with("error: q.rq:2:6: the prefix `no:` is not declared"), "{}", bad_query.err);
    assert!(folder.run(REACH, "", &["missing.nt"]).err.contains("missing.nt: No such file"));
    let implicit = folder.run("REGISTER QUERY q USING IMPLICIT WINDOWS AS SELECT (COUNT(*) AS ?n) {}", "", &[]);
    assert!(implicit.code == 1 && implicit.err.contains("IMPLICIT WINDOWS can't be used"));
}

#[test]
fn bad_usage_exits_with_two() {
    let folder = Folder::new();
    for flags in [
        &["--format", "csv"][..],
        &["--final", "--format", "count"],
        &["--stream", "t=x"],
        &["--until", "soon"],
        &["--nonsense"],
    ] {
        assert_eq!(folder.run(REACH, "", flags).code, 2, "{flags:?}");
    }
    assert_eq!(folder.run("ASK FROM STREAM :s FROM STREAM :t {}", "", &[]).code, 2);
}

#[test]
fn nothing_is_assumed_or_dropped_in_silence() {
    let folder = Folder::new();
    let untimed = folder.run(REACH, &triples("a p b; b p c"), &[]);
    assert_eq!(rows(&untimed.out), ["0 +1 b", "1 +1 c"]);
    assert!(untimed.err.contains("has no times"));
    assert!(folder.run(REACH, &triples("a p b 50; a p c 1"), &[]).err.contains("1 late triple(s) had already expired"));
    assert!(folder.run(REACH, &triples("a p b 1772355660"), &[]).err.contains("--time-unit s"));
    let seconds = folder.run(REACH, &triples("a p b 1772355660; 1772355670"), &["--time-unit", "s"]);
    assert_eq!(
        (rows(&seconds.out), seconds.err),
        (vec!["1772355660000 +1 b".into(), "1772355670000 -1 b".into()], String::new())
    );
    assert!(folder.run("ASK FROM :g {}", "", &[]).err.contains("<e:g> is not loaded"));
    assert!(
        folder
            .run("REGISTER QUERY q USING SIMPLE PATHS AS ASK { ?x :p+ ?x }", "", &[])
            .err
            .contains("no cycle is a simple path")
    );
    assert!(folder.run(REACH, &triples("a p b 1"), &["--stats"]).err.contains("changes  1 added, 0 removed"));
}

#[test]
fn a_query_file_as_windows_saves_it() {
    let folder = Folder::new();
    let text = format!("\u{FEFF}# Grüße\r\n{}\r\n", query(REACH));
    let file = folder.write("q.rq", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    assert_eq!(rows(&pathstream(root(), &["run", &file], triples("a p b 1").as_bytes()).out), ["1 +1 b"]);
}

#[test]
fn a_pipe_gets_results_at_once_and_may_close() {
    let folder = Folder::new();
    let file = folder.write("q.rq", query("SELECT ?y FROM STREAM :s [RANGE 50ms] { :a :p+ ?y }"));
    let mut command = Command::new(BINARY);
    let mut child =
        command.args(["run", &file, "--clock", "wall"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap));
    input.write_all(triples("a p b").as_bytes()).unwrap();
    let lines: Vec<String> = output.by_ref().take(3).collect();
    assert!(lines[1].ends_with("+1\t<e:b>") && lines[2].ends_with("-1\t<e:b>"), "{lines:?}");
    drop(output);
    input.write_all(triples("a p c").as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn explain_names_the_class_and_draws_the_automaton() {
    let folder = Folder::new();
    let file = folder
        .write("q.rq", query("REGISTER QUERY q USING SIMPLE PATHS AS SELECT * { ?x (:a/:a)* ?y . ?y :a/:b* :c }"));
    let text = pathstream(root(), &["explain", &file], b"").out;
    for said in [
        "RSPQ with markings",
        "can be exponential",
        "run backwards from the object",
        "bounded conflicts",
        "0 -> 0  on ^:b",
    ] {
        assert!(text.contains(said), "{said}: {text}");
    }
    let dot = pathstream(root(), &["explain", &file, "--dot"], b"").out;
    assert!(dot.starts_with("digraph") && dot.contains("p1s0 -> p1s1 [label=\"^:a\"]"), "{dot}");
    assert!(pathstream(root(), &["completions", "bash"], b"").out.contains("--input-format"));
}

#[test]
fn sharing_a_costly_path_among_threads_changes_nothing() {
    let (folder, input) = (Folder::new(), random_stream(1, 150, 0..2500));
    let run = |threads| {
        folder.run(
            "SELECT * FROM STREAM :s [RANGE 400 STEP 20] { ?x :a/(:a|:b)* ?y }",
            &input,
            &["--threads", threads, "--stats"],
        )
    };
    let (one, three) = (run("1"), run("3"));
    assert_eq!(
        three.err.lines().find(|line| line.starts_with("index")).unwrap().matches('+').count(),
        2,
        "{}",
        three.err
    );
    assert!(rows(&one.out) == rows(&three.out) && one.out.len() > 1 << 20);
    assert!(three.out.lines().skip(1).map(|line| line.split('\t').next().unwrap().parse::<u32>().unwrap()).is_sorted());
}

#[test]
fn a_path_from_a_list_of_distinct_terms_needs_no_join() {
    let folder = Folder::new();
    for (listed, joins, copies) in [(":a :b", false, 1), (":a :a", true, 2)] {
        let text = format!("SELECT * FROM STREAM :s [RANGE 9] {{ VALUES ?x {{ {listed} }} ?x :p+ ?y }}");
        let plan = pathstream(root(), &["explain", &folder.write("listed.rq", query(&text))], b"").out;
        assert_eq!(plan.contains("join"), joins, "{plan}");
        assert_eq!(folder.run(&text, &triples("c p a 1; a p d 2"), &["--final"]).out.lines().count(), 1 + copies);
    }
}

#[test]
fn a_query_of_32_patterns_over_8_windows_has_no_cross_product() {
    let windows: String = (0..8).map(|w| format!("FROM NAMED WINDOW :w{w} ON :s [RANGE {}] ", 100 + w)).collect();
    // The windows come in an order in which neighbours share no variable.
    let block = |w: usize| {
        format!(
            "WINDOW :w{w} {{ {} }}",
            (4 * w..4 * w + 4).map(|at| format!("?v{at} :p ?v{} . ", at + 1)).collect::<String>()
        )
    };
    let text = format!("SELECT ?v0 ?v32 {windows} {{ {} }}", [0, 2, 4, 6, 1, 3, 5, 7].map(block).concat());
    let (folder, chain) =
        (Folder::new(), (0..33).map(|at| format!("n{at} p n{} {at}", at + 1)).collect::<Vec<_>>().join(";"));
    assert_eq!(rows(&folder.run(&text, &triples(&chain), &["--final"]).out), ["n0 n32", "n1 n33"]);
    assert!(!pathstream(root(), &["explain", &folder.name("q.rq")], b"").out.contains("cross product"));
}

#[test]
fn replay_sends_a_file_with_its_times_and_deletions() {
    let server = Server::start(&[]);
    server.post("/queries", std::fs::read(root().join("examples/influence.rq")).unwrap()).is(201);
    let url = |stream| format!("http://{}/streams/{stream}", server.address);
    let replayed = pathstream(root(), &["replay", "examples/social.nt", &url("social"), "--speed", "1000"], b"");
    assert!(replayed.code == 0 && replayed.err.starts_with("sent 7 triples"), "{}", replayed.err);
    let figures = &server.get("/queries/influence").json()["figures"];
    assert_eq!(
        (server.rows("influence").len(), &figures["added"], &figures["time"]),
        (0, &3.into(), &1_772_355_720_000u64.into())
    );
    let refused = pathstream(root(), &["replay", "examples/social.nt", &url("nowhere")], b"");
    assert!(refused.code == 1 && refused.err.contains("no stream `nowhere`"), "{}", refused.err);
}

#[test]
fn the_demo_has_rows_in_every_query_at_once() {
    let demo = Server::spawn(Command::new(BINARY).args(["demo", "--bind", "127.0.0.1:0"]));
    for name in ["influence", "rings", "top-reach"] {
        assert!(demo.rows(name).len() >= 3, "{name}");
    }
    let accepted = || demo.get("/streams/payments").json()["accepted"].clone();
    let before = accepted();
    eventually("the demo's streams go on", || accepted() != before);
}
