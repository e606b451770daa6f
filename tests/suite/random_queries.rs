//! Random queries over random streams with deletions, against re-evaluation by spareval at every instant.
//!
//! spareval drops the duplicates of `:a|:b`, so it is given a `UNION`; and it misses the empty path from a
//! constant that is absent, so paths that match the empty one get variables at their ends.

use std::collections::BTreeMap;

use fastrand::Rng;
use oxrdf::{Dataset, GraphName, NamedNode, Term, Triple};
use pathstream::{Engine, Event, Row};
use spareval::{QueryEvaluator, QueryResults};

use crate::support::{query, seeds};

/// Writes one query for both engines: `«ours‖spareval's»` marks where they differ.
struct Writer(Rng);

impl Writer {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.0.usize(..choices.len())]
    }

    fn var(&mut self) -> &'static str {
        self.pick(&["?a", "?b", "?c", "?d"])
    }

    fn end(&mut self) -> &'static str {
        if self.0.u8(..8) == 0 { self.pick(&[":v0", ":v1"]) } else { self.var() }
    }

    fn leaf(&mut self) -> String {
        let (from, to) = (self.end(), self.end());
        match self.0.u8(..16) {
            0..6 => format!("{from} {} {to} .", self.pick(&[":p", ":q", ":p", "^:q"])),
            6..8 => format!("{from} :n {} .", self.var()),
            8 => format!("{from} {} {to} .", self.pick(&["?p", ":p/:q", "!:p"])),
            9 => format!("«{from} :p|:q {to} .‖{{ {from} :p {to} }} UNION {{ {from} :q {to} }}»"),
            10 | 11 => format!("{from} {} {to} .", self.pick(&[":p+", "(:p|^:q)+", "(:p/:q)+", "(!:q)+"])),
            12 => format!("{{ SELECT ?a ?b {{ ?a {} ?b }} }}", self.pick(&[":p*", ":q?", "(:p/:q*)*"])),
            13 | 14 => {
                let listed = self.pick(&[":v0 :v2", ":v1 :v1 :v3", ":v0 UNDEF", ":v3 :v2 :absent"]);
                let (var, path) = (self.var(), self.pick(&[":p+", "(:p|^:q)+", "(:p|:q)+"]));
                let (from, to) = if self.0.bool() { (var, to) } else { (from, var) };
                format!("VALUES {var} {{ {listed} }} {from} {path} {to} .")
            }
            _ => format!("VALUES (?a {}) {{ (:v0 :v1) (UNDEF :v2) (:v1 UNDEF) (:v0 :v1) }}", self.pick(&["?b", "?c"])),
        }
    }

    fn condition(&mut self, depth: u32) -> String {
        let (a, b) = (self.var(), self.var());
        match self.0.u8(..if depth > 0 { 10 } else { 6 }) {
            0 => format!("{a} != {b}"),
            1 => format!("!BOUND({a})"),
            2 => format!("{a} + 1 > 2"),
            3 => format!("{a} IN (:v0, 1, {b})"),
            4 => format!("isIRI({a}) && REGEX(STR({a}), '[02]$')"),
            // Ordering IRIs is an error, but spareval lets two equal ones pass. Adding zero makes it one there too.
            5 => format!("COALESCE({a} + 0 < {b}, true)"),
            6 => format!("{} || {}", self.condition(depth - 1), self.condition(depth - 1)),
            7 => format!("NOT EXISTS {{ {a} :p ?e FILTER(?e != {b}) }}"),
            _ => format!("{} {{ {} {} }}", self.pick(&["EXISTS", "NOT EXISTS"]), self.triple(), self.triple()),
        }
    }

    fn triple(&mut self) -> String {
        format!("{} {} {} .", self.var(), self.pick(&[":p", ":q", ":p+"]), self.var())
    }

    fn group(&mut self, depth: u32, in_window: bool) -> String {
        let first = if depth == 0 { return self.leaf() } else { self.group(depth - 1, in_window) };
        let shallower = self.0.u32(..depth);
        let second = self.group(shallower, in_window);
        match self.0.u8(..12) {
            0 | 1 => format!("{first} {second}"),
            2 => format!("{first} {{ {second} }}"),
            3 => format!("{{ {first} }} UNION {{ {second} }}"),
            4 => format!("{first} OPTIONAL {{ {second} }}"),
            5 => format!("{first} OPTIONAL {{ {second} FILTER({}) }}", self.condition(0)),
            6 => format!("{first} MINUS {{ {second} }}"),
            7 => format!("{{ {first} FILTER({}) }}", self.condition(2)),
            8 => format!(
                "{{ SELECT ?a ?b (?z AS ?c) {{ {{ SELECT ?a ?b ?d {{ {first} }} }} BIND(IF({}, {}, 2) AS ?z) }} }}",
                self.condition(1),
                self.var()
            ),
            9 if !in_window => format!("{first} «WINDOW‖GRAPH» :short {{ {} }}", self.group(shallower, true)),
            10 if !in_window => {
                format!("{first} «WINDOW‖GRAPH» ?w {{ {} OPTIONAL {{ {} }} }}", self.triple(), self.triple())
            }
            _ => format!("{{ {} }}", self.select(&first, "")),
        }
    }

    fn select(&mut self, pattern: &str, sources: &str) -> String {
        let argument = self.pick(&["?b", "?c"]);
        let aggregate = match self.pick(&["COUNT", "COUNT", "SUM", "AVG", "MIN", "MAX"]) {
            "COUNT" if self.0.bool() => "COUNT(*)".to_owned(),
            function => format!("{function}({}{argument})", self.pick(&["", "DISTINCT "])),
        };
        match self.0.u8(..7) {
            0 => format!("SELECT DISTINCT ?a ?b {sources} {{ {pattern} }}"),
            1 => format!(
                "SELECT ?a ({aggregate} AS ?t) {sources} {{ {pattern} }} GROUP BY ?a {}",
                self.pick(&["", "HAVING (COUNT(*) > 1)"])
            ),
            2 => format!("SELECT ({aggregate} AS ?t) {sources} {{ {pattern} }}"),
            3 => format!(
                "SELECT ?a ?b {sources} {{ {pattern} }} ORDER BY DESC(?a) ?b LIMIT {} OFFSET {}",
                self.0.u8(1..5),
                self.0.u8(..3)
            ),
            4 => format!("SELECT DISTINCT ?a {sources} {{ {pattern} }} ORDER BY ?b DESC(?a) LIMIT 2"),
            _ => format!("SELECT ?a ?b ?c ?d ?w {sources} {{ {pattern} }}"),
        }
    }
}

/// One engine's side of a text.
fn side(text: &str, which: usize) -> String {
    text.split(['«', '»']).map(|part| part.split('‖').nth(which).unwrap_or(part)).collect()
}

fn bag(rows: impl IntoIterator<Item = Row>) -> BTreeMap<String, i64> {
    let mut bag = BTreeMap::new();
    rows.into_iter().for_each(|row| add(&mut bag, &row, 1));
    bag
}

fn add(bag: &mut BTreeMap<String, i64>, row: &Row, diff: i64) {
    let key = row.iter().map(|cell| cell.as_ref().map_or("-".into(), Term::to_string)).collect::<Vec<_>>().join(" ");
    *bag.entry(key).or_default() += diff;
    bag.retain(|_, count| *count != 0);
}

fn check(seed: u64) -> usize {
    let writer = &mut Writer(Rng::with_seed(seed));
    let (range, step, short) = (writer.0.i64(6..16), writer.0.i64(1..4), writer.0.i64(2..8));
    let sources = format!(
        "«FROM STREAM :s [RANGE {range} STEP {step}] FROM NAMED WINDOW :short ON :s [RANGE {short}] FROM NAMED WINDOW :all ON :s‖»"
    );
    // Without any WINDOW block, the named windows would join the default graph.
    let pattern = writer.group(1 + seed as u32 % 3, false) + " «WINDOW :all {}‖»";
    let text = query(&writer.select(&pattern, &sources));
    let reference = spargebra::SparqlParser::new().parse_query(&side(&text, 1)).unwrap();
    let engine = Engine::new();
    let ours = engine.register(&side(&text, 0)).unwrap_or_else(|error| panic!("{text}: {error}"));
    let (mut events, mut summed) = (ours.subscribe().unwrap(), BTreeMap::new());

    let (rng, mut live, mut now, mut rows) = (&mut writer.0, Vec::<(Triple, i64)>::new(), 0, 0);
    let iri = |name: String| NamedNode::new_unchecked(format!("e:{name}"));
    for _ in 0..30 {
        now += rng.i64(0..3);
        let line = if !live.is_empty() && rng.u8(..5) == 0 {
            format!("D {}", live.swap_remove(rng.usize(..live.len())).0)
        } else {
            let predicate = ["p", "p", "q", "n"][rng.usize(..4)];
            let object: Term = if predicate == "n" {
                oxrdf::Literal::from(rng.i64(1..4)).into()
            } else {
                iri(format!("v{}", rng.u8(..4))).into()
            };
            let triple = Triple::new(iri(format!("v{}", rng.u8(..4))), iri(predicate.into()), object);
            live.retain(|known| known.0 != triple);
            live.push((triple.clone(), now));
            triple.to_string()
        };
        engine.push("s", &format!("{line} . #@time {now}")).unwrap();

        let mut dataset = Dataset::new();
        for (triple, time) in &live {
            let untils = [
                (GraphName::DefaultGraph, (time + range) / step * step),
                (iri("short".into()).into(), time + short),
                (iri("all".into()).into(), i64::MAX),
            ];
            dataset
                .extend(untils.into_iter().filter(|graph| now < graph.1).map(|graph| triple.clone().in_graph(graph.0)));
        }
        let evaluator = QueryEvaluator::new().without_optimizations();
        let mut evaluation = evaluator.prepare(&reference);
        evaluation.dataset_mut().set_available_named_graphs(vec![iri("short".into()).into(), iri("all".into()).into()]);
        let Ok(QueryResults::Solutions(solutions)) = evaluation.execute(&dataset) else { panic!("{text}") };
        let expected = bag(solutions.map(|solution| solution.unwrap().values().to_vec()));
        assert_eq!(bag(ours.results().unwrap()), expected, "seed {seed} at {now}: {text}\n{dataset}");
        while let Some(event) = events.try_next() {
            match event {
                Event::Snapshot { rows, .. } => summed = bag(rows),
                Event::Changes { added, removed, .. } => {
                    added.iter().for_each(|row| add(&mut summed, row, 1));
                    removed.iter().for_each(|row| add(&mut summed, row, -1));
                }
                _ => {}
            }
        }
        assert_eq!(summed, expected, "the changes of seed {seed} at {now}: {text}");
        rows += expected.len();
    }
    rows
}

#[test]
fn random_queries_agree_with_spareval() {
    let cases = seeds(120).end;
    let with_rows = (0..cases).filter(|&seed| check(seed) > 0).count() as u64;
    assert!(with_rows > cases * 2 / 3, "only {with_rows} of the queries ever had a row");
}

#[test]
fn retractions_cancel_exactly_the_rows_that_were_made_up() {
    for text in [
        "SELECT ?y (RAND() AS ?r) (UUID() AS ?u) (STRUUID() AS ?s) (BNODE() AS ?b) (NOW() AS ?t) FROM STREAM :s [RANGE 9] { [] :a ?y }",
        "SELECT ?x (SUM(RAND()) AS ?r) FROM STREAM :s [RANGE 9] { ?x :a+ ?y FILTER(RAND() < 0.7) } GROUP BY ?x ORDER BY RAND() LIMIT 3",
        "CONSTRUCT { [] :from ?x ; :to ?y } FROM STREAM :s [RANGE 9] { ?x :a/:b ?y }",
    ] {
        let engine = Engine::new();
        let events = engine.register(&query(text)).and_then(|ours| Ok((ours.subscribe()?, ours)));
        let ((mut events, ours), mut answer, mut most) = (events.unwrap(), BTreeMap::new(), 0);
        engine.push("s", &(crate::support::random_stream(3, 4, 0..200) + "#@time 300")).unwrap();
        assert_eq!(ours.results().unwrap(), Vec::<Row>::new());
        while let Some(event) = events.try_next() {
            if let Event::Changes { added, removed, .. } = event {
                added.iter().for_each(|row| add(&mut answer, row, 1));
                removed.iter().for_each(|row| add(&mut answer, row, -1));
                assert!(answer.values().all(|&count| count == 1), "{text}: {answer:?}");
                most = most.max(answer.len());
            }
        }
        assert!(answer.is_empty() && most >= 3, "{text}");
    }
}

#[test]
fn a_top_k_of_many_rows_follows_them_through_every_tier() {
    let engine = Engine::new();
    let ours = engine
        .register(&query("SELECT ?v FROM STREAM :s [RANGE 300] { ?s :n ?v } ORDER BY ?v LIMIT 5 OFFSET 2"))
        .unwrap();
    let rng = &mut Rng::with_seed(1);
    // Rising values empty the reserve, and falling ones overfill it.
    let values: Vec<i64> = (0..1500).map(|time: i64| (time % 800 - 400).abs() / 2 + rng.i64(0..20)).collect();
    for (time, &value) in values.iter().enumerate() {
        engine.push("s", &format!("<e:s{time}> <e:n> {} . #@time {time}", oxrdf::Literal::from(value))).unwrap();
        if time % 7 == 0 {
            let mut window = values[time.saturating_sub(299)..=time].to_vec();
            window.sort_unstable();
            let expected: Vec<Row> =
                window.iter().skip(2).take(5).map(|&value| vec![Some(oxrdf::Literal::from(value).into())]).collect();
            assert_eq!(ours.results().unwrap(), expected, "at {time}");
        }
    }
}
