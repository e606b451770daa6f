//! `/why`: every witness is made of live edges, spells a word of the path, is simple if it must be, and is shortest.

use std::collections::{BTreeMap, VecDeque};

use regex::Regex;
use serde_json::{Value, json};

use crate::support::*;

/// Paths, and the same as regular expressions in which a capital is an inverse step.
const PATHS: [(&str, &str); 7] = [
    ("(:a/:b)+", "(ab)+"),
    (":a/:b*", "ab*"),
    (":a/:b*/:a", "ab*a"),
    ("(:a/:a)*", "(aa)*"),
    ("(:a|^:b)+/:b", "[aB]+b"),
    ("!:a/^:a", "bA"),
    (":a*/:b/:a*", "a*ba*"),
];

type Live = BTreeMap<[String; 3], i64>;

fn local(term: &Value) -> String {
    term["value"].as_str().unwrap().trim_start_matches("e:").to_owned()
}

/// Whether some walk of fewer than `length` steps would have done.
fn has_shorter(live: &Live, ends: [&str; 2], word: &Regex, simple: bool, length: usize) -> bool {
    let mut walks = VecDeque::from([(vec![ends[0]], String::new())]);
    while let Some((vertices, letters)) = walks.pop_front().filter(|walk| walk.1.len() < length) {
        if vertices.last() == Some(&ends[1]) && word.is_match(&letters) {
            return true;
        }
        let steps = live.keys().flat_map(|[s, p, o]| [(s, p.clone(), o), (o, p.to_uppercase(), s)]);
        for (_, letter, to) in steps.filter(|(from, _, to)| {
            vertices.last() == Some(&from.as_str()) && !(simple && vertices.contains(&to.as_str()))
        }) {
            walks.push_back(([&vertices[..], &[to]].concat(), letters.clone() + &letter));
        }
    }
    false
}

#[test]
fn witnesses_are_live_matching_simple_and_shortest() {
    let (server, mut checked) = (Server::start(&[]), 0);
    for seed in 0..28 {
        let ((path, word), simple, anchored) = (PATHS[seed % 7], seed / 7 % 2 == 1, seed >= 14);
        let (word, options) =
            (Regex::new(&format!("^({word})$")).unwrap(), if simple { "SIMPLE" } else { "ARBITRARY" });
        // A VALUES block on the object makes the automaton run backwards.
        let values = if anchored { "VALUES ?y { :v0 :v1 :v2 }" } else { "" };
        let name = format!("q{seed}");
        server.register(&name, &format!("REGISTER QUERY {name} USING {options} PATHS AS SELECT DISTINCT ?x ?y FROM STREAM :{name} [RANGE 16] {{ ?x {path} ?y {values} }}"));
        let (stream, mut live) = (random_stream(seed as u64, 6, 0..40), Live::new());
        server.post(&format!("/streams/{name}"), &stream).is(200);
        for (time, line) in (0..).zip(stream.lines()) {
            let triple: [String; 3] =
                std::array::from_fn(|at| line.split("<e:").nth(at + 1).unwrap().split('>').next().unwrap().to_owned());
            live.remove(&triple);
            live.extend((!line.starts_with('D') && time + 16 > 39).then_some((triple, time)));
        }

        let answer = server.rows(&name);
        for (x, y) in (0..6).flat_map(|x| (0..6).map(move |y| (format!("v{x}"), format!("v{y}")))) {
            let reply = server.get(&format!("/queries/{name}/why?x=%3Ce:{x}%3E&y=:{y}"));
            if !answer.contains(&format!("{x} {y}")) {
                reply.refuses(404, &["not in the answer"]);
                continue;
            }
            let (why, mut vertices, mut letters) = (reply.is(200).json(), vec![x.clone()], String::new());
            for edge in why["paths"][0].as_array().unwrap() {
                let triple = ["subject", "predicate", "object"].map(|part| local(&edge[part]));
                assert_eq!([&edge["time"], &edge["expires"]], [live[&triple], live[&triple] + 16], "{why}");
                let [s, p, o] = triple;
                let (from, letter, to) = if edge["inverse"] == true { (o, p.to_uppercase(), s) } else { (s, p, o) };
                assert!(vertices.last() == Some(&from) && !(simple && vertices.contains(&to)), "{why}");
                vertices.push(to);
                letters += &letter;
            }
            assert!(vertices.last() == Some(&y) && word.is_match(&letters), "{path}: {why}");
            assert!(!has_shorter(&live, [&x, &y], &word, simple, letters.len().min(5)), "{path}: {why}");
            checked += usize::from(letters.len() > 1);
        }
    }
    assert!(checked > 100, "{checked}");
}

#[test]
fn ends_that_the_row_hides_come_from_a_whole_solution() {
    let server = Server::start(&[]);
    server.request("PUT", "/graphs?default", &[], triples("far q z")).is(200);
    server.register(
        "join",
        "SELECT ?x ?z FROM STREAM :s { ?x :p+ ?y . ?y :q+ ?z OPTIONAL { ?z :r+ ?w } FILTER NOT EXISTS { ?x :r+ ?z } }",
    );
    server.register(
        "count",
        "SELECT ?x (COUNT(*) AS ?n) FROM STREAM :s { ?x :p+ ?y } GROUP BY ?x ORDER BY DESC(?n) LIMIT 1",
    );
    server.register("made", "CONSTRUCT { ?y :from ?x } FROM STREAM :s { ?x :p+ ?y }");
    server.push("s", "x p near 1; near p far 2");
    let objects = |path: &str| {
        let ends = |edges: &Value| {
            edges.as_array().map(|edges| edges.iter().map(|edge| local(&edge["object"])).collect::<Vec<_>>())
        };
        json!(server.get(path).is(200).json()["paths"].as_array().unwrap().iter().map(ends).collect::<Vec<_>>())
    };
    assert_eq!(objects("/queries/join/why?x=:x&z=:z"), json!([["near", "far"], ["z"], null]));
    assert_eq!(objects("/queries/count/why?x=:x&n=2")[0][0], "near");
    assert_eq!(objects("/queries/made/why?subject=:far&predicate=:from&object=:x"), json!([["near", "far"]]));
    assert_eq!(server.get("/queries/join/why?x=:x").json()["paths"][1][0]["time"], json!(null));
    server.get("/queries/count/why?x=:near").refuses(404, &[]);
    server.get("/queries/count/why?y=:near").refuses(400, &["no variable `y`"]);
}
