//! Other ways to the same answers: our `tree` engine, re-evaluation by Oxigraph, and differential's `iterate`.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use differential_dataflow::VecCollection;
use differential_dataflow::input::Input;
use differential_dataflow::operators::Iterate;
use oxigraph::sparql::{CancellationToken, QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use spargebra::algebra::{GraphPattern, PropertyPathExpression as Path};

use crate::Bench;
use crate::measure::{Answer, without_loops};
use crate::streams::Stream;
use crate::table::Table;

/// How many windows Oxigraph is timed on.
const SAMPLES: usize = 3;

/// From a constant end `tree` is at its best, so that is tried too. All pairs take it long, so they get two windows' worth.
pub fn engines(bench: &Bench) {
    let (stream, short) = (&bench.stream, bench.path("two-windows.nt"));
    stream
        .write_first(stream.edges.partition_point(|edge| edge.time < stream.edges[0].time + 2 * stream.range), &short);
    let mut degrees = HashMap::<&str, usize>::new();
    stream.edges.iter().for_each(|edge| *degrees.entry(&edge.terms[0]).or_default() += 1);
    let hub = degrees.into_iter().max_by_key(|&(term, degree)| (degree, term)).expect("an edge").0;
    let headings = "Query | sets (s) | tree (s) | × | sets, from one vertex (s) | tree, from one vertex (s) | ×";
    let mut table = Table::new("engines", "The two engines", headings);
    for (name, path) in &stream.queries {
        let anchored =
            stream.query("SELECT DISTINCT ?y", &format!("[RANGE {}]", stream.range), &format!("{{ {hub} {path} ?y }}"));
        let figures = [(stream.pairs(path), &short), (anchored, &stream.file)].map(|(query, file)| {
            let [sets, tree] = bench.compare([(&query, file, &["--engine=sets"]), (&query, file, &["--engine=tree"])]);
            assert_eq!(sets.changes, tree.changes, "the engines differ on {query}");
            [sets.seconds, tree.seconds, tree.seconds / sets.seconds]
        });
        table.row(name, &figures.concat());
    }
    table.with_means().plot(bench);
}

/// Times the query alone on a few windows, and multiplies. Loading the window and diffing answers are not counted.
/// An evaluation is stopped after a tenth of `patience`, and that counts as its time.
pub fn oxigraph(bench: &Bench) {
    let (stream, prefix) = (&bench.stream, bench.path("prefix.nt"));
    let patience = Duration::from_secs(bench.options.patience) / 10;
    let steps = ((stream.edges[stream.edges.len() - 1].time - stream.edges[0].time) / stream.step) as f64;
    let headings = "Query | pathstream (s) | Oxigraph at each step (s) | × | Oxigraph at each arrival (s) | ×";
    let mut table = Table::new("oxigraph", "Re-evaluation by Oxigraph", headings);
    for (name, path) in &stream.queries {
        let mut is_compared = false;
        let sample = |sample: usize| {
            let seen = &stream.edges[..stream.edges.len() * (2 * sample + 1) / (2 * SAMPLES)];
            let (store, now) = (Store::new().expect("a store"), seen[seen.len() - 1].time);
            let window: String =
                seen.iter().filter(|edge| stream.until(edge) > now).map(|edge| format!("{edge}\n")).collect();
            store.load_from_slice(oxigraph::io::RdfFormat::NTriples, &window).expect("N-Triples");
            let text = format!("PREFIX : <{}> SELECT DISTINCT ?x ?y {{ ?x {path} ?y }}", stream.namespace);
            let stop = CancellationToken::new();
            let query =
                SparqlEvaluator::new().with_cancellation_token(stop.clone()).parse_query(&text).expect("SPARQL");
            std::thread::spawn(move || {
                std::thread::sleep(patience);
                stop.cancel();
            });
            let began = Instant::now();
            let Ok(QueryResults::Solutions(solutions)) = query.on_store(&store).execute() else { panic!("{text}") };
            let Ok(solutions) = solutions.collect::<Result<Vec<_>, _>>() else {
                assert!(began.elapsed() > patience / 2, "Oxigraph fails on {path}");
                return patience.as_secs_f64();
            };
            let seconds = began.elapsed().as_secs_f64();
            if !std::mem::replace(&mut is_compared, true) {
                stream.write_first(seen.len(), &prefix);
                let theirs: Answer = solutions.iter().map(|row| format!("{}\t{}", row["x"], row["y"])).collect();
                assert!(theirs == bench.answer(&stream.pairs(path), &prefix, &[]), "Oxigraph differs on {path}");
            }
            seconds
        };
        let (each, ours) =
            ((0..SAMPLES).map(sample).sum::<f64>() / SAMPLES as f64, bench.run(&stream.pairs(path)).seconds);
        let [by_step, by_arrival] = [steps, stream.edges.len() as f64].map(|count| count * each);
        table.row(name, &[ours, by_step, by_step / ours, by_arrival, by_arrival / ours]);
    }
    table.with_means().plot(bench);
}

type Pairs<'scope> = VecCollection<'scope, u64, (u32, u32)>;

/// The pairs of a path but for the empty one, and whether that matches too.
fn render<'scope>(path: &Path, edges: &VecCollection<'scope, u64, (String, (u32, u32))>) -> (Pairs<'scope>, bool) {
    match path {
        Path::NamedNode(iri) => {
            let label = iri.to_string();
            (edges.clone().flat_map(move |(known, pair)| (known == label).then_some(pair)), false)
        }
        Path::Alternative(left, right) | Path::Sequence(left, right) => {
            let ((left, left_empty), (right, right_empty)) = (render(left, edges), render(right, edges));
            if let Path::Alternative(..) = path {
                return (left.concat(right), left_empty || right_empty);
            }
            let through = left.clone().map(|(x, y)| (y, x)).join_map(right.clone(), |_, &x, &z| (x, z));
            let alone = [(left, right_empty), (right, left_empty)].into_iter().filter(|part| part.1).map(|part| part.0);
            (through.concatenate(alone).distinct(), left_empty && right_empty)
        }
        Path::ZeroOrOne(inner) => (render(inner, edges).0, true),
        Path::OneOrMore(inner) | Path::ZeroOrMore(inner) => {
            let (steps, empty) = render(inner, edges);
            let closure = steps.clone().iterate(|scope, reached| {
                let steps = steps.enter(scope);
                reached.map(|(x, y)| (y, x)).join_map(steps.clone(), |_, &x, &z| (x, z)).concat(steps).distinct()
            });
            (closure, empty || matches!(path, Path::ZeroOrMore(_)))
        }
        _ => panic!("the differential baseline has no inverse or negated steps"),
    }
}

/// Feeds the stream a step at a time until `patience` runs out. Returns the edges read, the seconds and the answer.
fn iterate(stream: &Stream, path: &str, patience: Duration) -> (usize, f64, Answer) {
    let text = format!("PREFIX : <{}> SELECT * {{ ?x ({path})|:whole ?y }}", stream.namespace);
    let Ok(spargebra::Query::Select { pattern: GraphPattern::Project { inner, .. }, .. }) = text.parse() else {
        panic!("{text}")
    };
    let GraphPattern::Path { path: Path::Alternative(path, _), .. } = *inner else { panic!("{text}") };
    let names: Vec<&str> = stream
        .edges
        .iter()
        .flat_map(|edge| [&*edge.terms[0], &*edge.terms[2]])
        .collect::<HashSet<_>>()
        .into_iter()
        .collect();
    let ids: HashMap<&str, u32> = names.iter().copied().zip(0..).collect();
    let numbered = |edge: &crate::streams::Edge| (edge.terms[1].clone(), (ids[&*edge.terms[0]], ids[&*edge.terms[2]]));

    let allocator = timely::communication::Allocator::Thread(Default::default());
    let (mut worker, changes) =
        (timely::worker::Worker::new(Default::default(), allocator, None), Rc::new(RefCell::new(Vec::new())));
    let (mut input, probe) = worker.dataflow(|scope| {
        let ((input, edges), changes) = (scope.new_collection(), changes.clone());
        (
            input,
            render(&path, &edges)
                .0
                .distinct()
                .inspect(move |&(pair, _, diff)| changes.borrow_mut().push((pair, diff)))
                .probe()
                .0,
        )
    });
    let (began, mut read, mut expired) = (Instant::now(), 0, 0);
    for (round, step) in (1..)
        .zip(stream.edges.chunk_by(|a, b| a.time / stream.step == b.time / stream.step))
        .take_while(|_| began.elapsed() < patience)
    {
        while stream.until(&stream.edges[expired]) <= step[0].time {
            input.remove(numbered(&stream.edges[expired]));
            expired += 1;
        }
        step.iter().for_each(|edge| input.insert(numbered(edge)));
        read += step.len();
        input.advance_to(round);
        input.flush();
        worker.step_while(|| probe.less_than(&round));
    }
    let (seconds, mut changes) = (began.elapsed().as_secs_f64(), changes.take());
    differential_dataflow::consolidation::consolidate(&mut changes);
    (
        read,
        seconds,
        changes.into_iter().map(|((x, y), _)| format!("{}\t{}", names[x as usize], names[y as usize])).collect(),
    )
}

/// It answers once for each step, where we answer at each triple. Both read as much as it gets through in time.
pub fn differential(bench: &Bench) {
    let mut table = Table::new(
        "differential",
        "A plain differential iterate",
        "Query | Triples | pathstream (s) | differential (s) | ×",
    );
    for (name, path) in &bench.stream.queries {
        let (read, seconds, theirs) = iterate(&bench.stream, path, Duration::from_secs(bench.options.patience) / 10);
        let (query, prefix) = (bench.stream.pairs(path), bench.path("prefix.nt"));
        bench.stream.write_first(read, &prefix);
        assert!(
            without_loops(theirs) == without_loops(bench.answer(&query, &prefix, &[])),
            "differential differs on {path}"
        );
        let [ours] = bench.compare([(&query, &prefix, &[])]);
        table.row(name, &[read as f64, ours.seconds, seconds, seconds / ours.seconds]);
    }
    table.with_means().plot(bench);
}
