//! Each rewrite against the plan that lacks it, and all of them against the plan as lowered, over seeded streams in
//! which edges and roots come and go.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};

use fastrand::Rng;

use super::{PASSES, Pass};
use crate::batch::{BatchBuilder, Op, Triple};
use crate::dataflow::{Evaluation, Resources};
use crate::limits::Budget;
use crate::path::EngineChoice;
use crate::path::tests::seeds;
use crate::plan::{Plan, Source};
use crate::report::{Event, Reporter, Rows, Sink, Stop};
use crate::term::{Term, Value};
use crate::time::Time;
use crate::window::Feed;

/// `P` and `Q` stand for paths. Each comes with something that `explain` must say of it when they are `:p+` and `:q+`.
const SHAPES: &[(&str, &str)] = &[
    ("SELECT * { ?x a :W . ?x P ?y }", "straight from the path engine"),
    ("SELECT * { ?x P ?y . ?y a :W }", "the values of ?y in"),
    ("SELECT ?y { ?x P ?y . ?x :n ?k }", "the values of ?x in"),
    ("SELECT * { ?x a :V . ?x P ?y . ?y a :W }", "whichever are fewer"),
    ("SELECT * { ?x a :V . ?x P ?y . ?y :q ?z . ?z a :W }", "whichever are fewer"),
    ("SELECT * { ?x :q ?y . ?y P ?x }", "are tested"),
    ("SELECT * { ?x :q ?y . ?y P ?x . ?x :n ?k }", "are tested"),
    ("SELECT * { ?x :q ?y FILTER NOT EXISTS { ?x P ?y } }", "are tested"),
    ("SELECT * { ?x :q ?y MINUS { ?y P ?x } }", "are tested"),
    ("SELECT * { ?x a :W OPTIONAL { ?x P ?y } }", "the values of ?x in"),
    ("SELECT * { ?x a :W OPTIONAL { ?x P ?y . ?y :n ?k FILTER(?k > 1) } }", "whichever are fewer"),
    ("SELECT * { ?x a :W OPTIONAL { ?x :q ?z } ?z P ?y }", "the values of ?z in"),
    ("SELECT * { ?w :n ?k BIND(IF(?k < 3, IRI(CONCAT('e:v', STR(?k))), 1/0) AS ?x) ?x P ?y }", "the values of ?x in"),
    ("SELECT * { ?w a :W BIND(?w AS ?x) ?x P ?y }", "the values of ?x in"),
    ("SELECT * { ?x P ?y FILTER(?x IN (:v1, :v2, :v1, :absent)) }", "the 3 listed"),
    ("SELECT * { ?x P ?y FILTER(?y = :v1 || sameTerm(2, ?y)) }", "the 2 listed for ?y"),
    ("SELECT * { ?x P ?y FILTER((?x = :v1 && ?y != :v2) || ?x = :v3) }", "the 2 listed"),
    ("SELECT * { ?x P/:n ?y FILTER(?y = 1.0) }", "every vertex"),
    ("SELECT * { ?w a :W . ?x P ?y FILTER(?x = ?w) }", "the values of ?x in"),
    ("SELECT * { :v1 :n|:q ?w . ?x P/:n? ?y FILTER(?w = ?y) }", "the values of ?y in"),
    ("SELECT * { ?w a :W . ?x P ?y FILTER(sameTerm(?w, ?y)) }", "the values of ?y in"),
    ("SELECT * { VALUES ?x { :v1 :v1 UNDEF } ?x P ?y }", "the values of ?x in"),
    ("SELECT * { VALUES ?x { :v1 :v2 :absent } ?x P ?y . ?y a :V }", "the 3 listed"),
    ("SELECT * { ?x a :W { SELECT ?x (COUNT(*) AS ?c) { ?x P ?y } GROUP BY ?x } }", "the values of ?x in"),
    ("SELECT * { ?x a :W { SELECT ?x ?y { ?x P ?y } ORDER BY ?y ?x LIMIT 9 } }", "every vertex"),
    ("SELECT * { ?x a :W { SELECT (?z AS ?x) ?y { ?z P ?y } } }", "the values of ?z in"),
    ("SELECT * { ?x a :W { SELECT ?y { ?x P ?y } } }", "every vertex"),
    ("SELECT * { ?x a :W { ?x P ?y } UNION { ?y Q ?x } }", "the values of ?x in"),
    ("SELECT * { { ?x a :W } UNION { ?x :n 1 } ?x P ?y }", "the values of ?x in"),
    ("SELECT * { ?y Q ?z . ?x P ?y . ?x a :W }", "the values of ?y in"),
    ("SELECT * { ?x a :W WINDOW ?g { ?x P ?y } }", "the values of ?x in"),
    ("SELECT * { ?x a :W GRAPH ?g { ?x P ?y } }", "the values of ?x in"),
    ("SELECT DISTINCT ?y { ?x a :V . ?x P ?y }", "in one bit"),
    ("SELECT DISTINCT ?x { ?x P ?y }", "in one bit"),
    ("SELECT DISTINCT ?x { ?x a :V . ?x P ?y . ?y a :W }", "in one bit"),
    ("SELECT DISTINCT ?z { ?x a :W OPTIONAL { ?x :q ?z } ?z P ?y }", "in one bit"),
    ("SELECT DISTINCT ?y { ?x P ?y FILTER(?x IN (:v1, :v2)) }", "in one bit"),
    ("SELECT * { ?x :q ?y FILTER EXISTS { ?x P ?w . ?w a :W } }", "in one bit"),
    ("SELECT * { ?x a :V MINUS { ?y P ?x } }", "in one bit"),
    ("ASK { ?x a :W . ?x P ?y . ?y :n 3 }", "in one bit"),
    ("SELECT (COUNT(DISTINCT ?y) AS ?c) { ?x a :W . ?x P ?y }", "in one bit"),
    ("SELECT ?x (COUNT(*) AS ?c) { ?x P ?y } GROUP BY ?x ORDER BY DESC(?c) ?x LIMIT 3", "with the most rows"),
    (
        "SELECT ?y (COUNT(DISTINCT ?x) AS ?c) { ?x P/:n? ?y } GROUP BY ?y ORDER BY ?c DESC(?y) LIMIT 2 OFFSET 1",
        "the 3 values",
    ),
    (
        "SELECT ?y (COUNT(*) AS ?c) { ?x a :V OPTIONAL { ?x P ?y } } GROUP BY ?y ORDER BY DESC(?c) LIMIT 2",
        "the 2 values",
    ),
    ("SELECT ?y (COUNT(DISTINCT ?x) AS ?c) { ?x P ?y . ?x :n ?k } GROUP BY ?y", "COUNT(DISTINCT"),
    ("SELECT ?x { ?x P ?x }", "strongly connected"),
    ("SELECT ?x { ?x P/Q ?x }", "the values of ?x in"),
    ("ASK { ?x :q/P ?x }", "strongly connected"),
    ("SELECT * { ?x a :V . ?x :q/P ?x . ?x Q ?y }", "strongly connected"),
    ("SELECT * { WINDOW ?g { ?x P/:q ?x } }", "strongly connected"),
];

const PATHS: &[&str] = &[
    ":p+",
    "(:p|:q)+",
    ":p*",
    "(:p/:q)+",
    ":q/:p*",
    "(:p|^:q)+",
    ":p?/:q?",
    "(!(a|:n|:q))+",
    "(:p/:p*/:q)+",
    ":p*/:q",
];

fn source(shape: &str, header: &str, paths: [&str; 2], range: usize, step: usize) -> Source {
    let windows = format!(
        "FROM STREAM :s [RANGE {range} STEP {step}] FROM NAMED WINDOW :a ON :s [RANGE {}] FROM NAMED WINDOW :b ON :s [TRIPLES {range}]",
        range / 2
    );
    let windows = if shape.contains("WINDOW") { &windows[..] } else { windows.split(" FROM NAMED").next().unwrap() };
    let with_path = |text: String, (letter, path): (&str, &str)| {
        [" ", "/"].iter().flat_map(|before| [" ", "/"].map(|after| (before, after))).fold(
            text,
            |text, (before, after)| {
                text.replace(&format!("{before}{letter}{after}"), &format!("{before}({path}){after}"))
            },
        )
    };
    let text = ["P", "Q"].into_iter().zip(paths).fold(shape.replacen('{', &format!("{windows} {{"), 1), with_path);
    Source { text: format!("PREFIX : <e:> {header} {text}"), ..Source::default() }
}

/// Changes of a few events each, with a named graph that comes and goes.
fn stream(rng: &mut Rng, vertices: u32, changes: i64) -> Vec<Feed> {
    let iri = |name: &str| Term::iri(&format!("e:{name}"));
    let kind = Term::iri(oxrdf::vocab::rdf::TYPE.as_str());
    let mut recent: Vec<Triple> = Vec::new();
    let mut feeds = Vec::new();
    for time in 0..changes {
        let mut batch = BatchBuilder::default();
        for _ in 0..rng.u8(1..4) {
            if !recent.is_empty() && rng.u8(..6) == 0 {
                batch.push(Time(time), Op::Delete, &recent[rng.usize(recent.len().saturating_sub(40)..recent.len())]);
                continue;
            }
            let [subject, object] = [(); 2].map(|()| iri(&format!("v{}", rng.u32(..vertices))));
            // Which class is the larger changes from time to time.
            let classes = if time * 6 / changes % 2 == 0 { ["V", "W"] } else { ["W", "V"] };
            let triple = match rng.u8(..20) {
                0..9 => [subject, iri("p"), object],
                9..14 => [subject, iri("q"), object],
                14..17 => [subject, kind.clone(), iri(classes[0])],
                17 => [subject, kind.clone(), iri(classes[1])],
                _ if rng.u8(..4) == 0 => [subject, iri("n"), Term::from_rdf(&oxrdf::Literal::from(1.0))],
                _ => [subject, iri("n"), Value::Integer(rng.i64(1..4)).term().unwrap().into_owned()],
            };
            batch.push(Time(time), Op::Insert, &triple);
            recent.push(triple);
        }
        let batch = Arc::new(batch.finish());
        feeds.push(match rng.u8(..40) {
            0 => Feed::DropGraph(Some(iri("g"))),
            1..6 => Feed::Graph { name: Some(iri("g")), batch },
            _ => Feed::Events { stream: "e:s".into(), range: 0..batch.events.len(), batch },
        });
    }
    feeds
}

type Bag = BTreeMap<String, i64>;

fn add(bag: &mut Bag, rows: Rows<'_>, diff: i64) {
    rows.for_each(|cells| {
        let row = format!("{:?}", cells.iter().map(|cell| cell.term()).collect::<Vec<_>>());
        let count = bag.entry(row).or_default();
        *count += diff;
    });
}

/// Sends each change as the rows that it adds and removes.
struct Recorder(mpsc::Sender<(Time, Bag)>);

impl Sink for Recorder {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        if let Event::Changes { time, added, removed, .. } = event {
            let mut change = Bag::new();
            add(&mut change, added, 1);
            add(&mut change, removed, -1);
            assert_eq!(
                change.values().map(|count| count.unsigned_abs() as usize).sum::<usize>(),
                added.len() + removed.len()
            );
            self.0.send((time, change)).unwrap();
        }
        Ok(())
    }
}

/// What each feed changes, as the sums of its events by time; and the final answer as listed.
fn run(plan: Plan, feeds: &[Feed], settles_every: usize) -> (BTreeMap<Time, Bag>, Bag) {
    let plan = Arc::new(plan);
    let resources = Resources { threads: 1, cluster: None, budget: Budget::default(), output_thread: false };
    let mut reporter = Reporter::new(plan.clone(), resources.budget, Arc::default());
    let (sender, events) = mpsc::channel();
    reporter.attach(Box::new(Recorder(sender)));
    let mut evaluation = Evaluation::new(plan, resources, reporter, Box::new(|_| Ok(())), 0).unwrap();
    for (index, feed) in feeds.iter().enumerate() {
        evaluation.feed(feed.clone()).unwrap();
        if index % settles_every == 0 {
            evaluation.settle(false).unwrap();
        }
    }
    let (sender, answer) = mpsc::channel();
    evaluation.with_answer(usize::MAX, move |table, _| sender.send(table.unwrap()).unwrap()).unwrap();
    let mut listed = Bag::new();
    add(&mut listed, answer.recv().unwrap().rows(), 1);

    let mut changes = BTreeMap::<Time, Bag>::new();
    for (time, change) in events.try_iter() {
        for (row, count) in change {
            *changes.entry(time).or_default().entry(row).or_default() += count;
        }
    }
    changes.retain(|_, change| {
        change.retain(|_, count| *count != 0);
        !change.is_empty()
    });
    (changes, listed)
}

/// Compares the whole rewritten plan with the lowered one, and with one that lacks some pass. Returns the number of
/// times at which the answer changed.
fn check(seed: u64, shape: &str, vertices: u32, range: usize, changes: i64) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let is_simple = vertices < 10 && rng.u8(..4) == 0;
    let header = if is_simple { "REGISTER QUERY q USING SIMPLE PATHS AS" } else { "" };
    let paths = [(); 2].map(|()| PATHS[rng.usize(..PATHS.len())]);
    let mut source = source(shape, header, paths, range, [1, 1, range / 4][rng.usize(..3)]);
    let feeds = stream(rng, vertices, changes);
    let expected = run(Plan::compile_by(&source, &[]).unwrap(), &feeds, usize::MAX);

    source.engine = if rng.u8(..5) == 0 { EngineChoice::Tree } else { EngineChoice::Auto };
    let mut fewer: Vec<Pass> = PASSES.to_vec();
    fewer.remove(rng.usize(..PASSES.len()));
    for passes in [PASSES, &fewer] {
        let plan = Plan::compile_by(&source, passes).unwrap();
        let explained = plan.to_string();
        let found = run(plan, &feeds, rng.usize(1..30));
        let first_difference = found.0.iter().zip(&expected.0).find(|(found, expected)| found != expected);
        assert!(found == expected, "seed {seed}: {}\n{explained}\n{first_difference:?}", source.text);
    }
    expected.0.len()
}

fn cases(per_shape: usize) -> impl Iterator<Item = (u64, &'static str)> {
    seeds((SHAPES.len() * per_shape) as u64).zip(SHAPES.iter().cycle().map(|&(shape, _)| shape))
}

#[test]
fn each_shape_gets_its_rewrite() {
    for (shape, said) in SHAPES {
        let explained = Plan::compile(&source(shape, "", [":p+", ":q+"], 10, 1)).unwrap().to_string();
        assert!(explained.contains(said), "{shape}\n{explained}");
    }
}

#[test]
fn rewrites_keep_every_change_on_small_graphs() {
    let counts: Vec<usize> = cases(6).map(|(seed, shape)| check(seed, shape, 4 + seed as u32 % 6, 16, 90)).collect();
    let eventful = counts.iter().filter(|&&count| count > 2).count();
    assert!(eventful > counts.len() * 2 / 3, "only {eventful} of {} answers changed", counts.len());
}

#[test]
fn rewrites_keep_every_change_on_graphs_with_a_giant_component() {
    // Here there are more roots than a word has bits, landmarks and pivots are chosen, and engines turn round.
    let eventful = cases(1).filter(|&(seed, shape)| check(seed, shape, 80, 160, 360) > 2).count();
    assert!(eventful > SHAPES.len() / 2);
}
