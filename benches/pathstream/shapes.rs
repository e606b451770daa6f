//! The queries that people deploy, each beside a differential dataflow that was written by hand for it.
//!
//! The dataflows answer once for each step of the window, where we answer at each triple. Each is stopped when patience
//! runs out, and then both read as much of the stream as it got through.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use differential_dataflow::VecCollection;
use differential_dataflow::algorithms::graphs::scc::strongly_connected;
use differential_dataflow::input::Input;
use differential_dataflow::operators::{CountTotal, Iterate};

use crate::Bench;
use crate::measure::Answer;
use crate::streams::{Stream, Writer};
use crate::table::Table;

const WATCHED: usize = 10;
const TOP: usize = 10;

type Pairs<'scope> = VecCollection<'scope, u64, (u32, u32)>;

/// What a dataflow is made from.
struct Inputs<'scope> {
    /// The distinct edges of any of the three labels, and those of the first.
    edges: Pairs<'scope>,
    first_label: Pairs<'scope>,
    watched: VecCollection<'scope, u64, u32>,
}

/// What the two numbers of a dataflow's rows are.
#[derive(Clone, Copy, PartialEq)]
enum Columns {
    TwoVertices,
    /// The second means nothing.
    OneVertex,
    /// Only the largest counts are the answer. Picking those is not timed.
    VertexAndCount,
}

struct Shape {
    name: &'static str,
    select: &'static str,
    /// `ANY` stands for the three labels.
    rest: &'static str,
    dataflow: for<'scope> fn(Inputs<'scope>) -> Pairs<'scope>,
    columns: Columns,
}

const SHAPES: [Shape; 5] = [
    Shape {
        name: "What ten watched vertices reach",
        select: "SELECT ?x ?y",
        rest: "{ ?x a :Watched . ?x ANY+ ?y }",
        dataflow: |inputs| reach(inputs.watched.map(|root| (root, root)), inputs.edges).map(|(end, root)| (root, end)),
        columns: Columns::TwoVertices,
    },
    Shape {
        name: "What any of them reaches",
        select: "SELECT DISTINCT ?y",
        rest: "{ ?x a :Watched . ?x ANY+ ?y }",
        dataflow: |inputs| reach(inputs.watched.map(|root| (root, 0)), inputs.edges),
        columns: Columns::OneVertex,
    },
    Shape {
        name: "Who is on a ring",
        select: "SELECT ?x",
        rest: "{ ?x ANY+ ?x }",
        dataflow: |inputs| strongly_connected(inputs.edges).map(|(from, _)| (from, 0)).distinct(),
        columns: Columns::OneVertex,
    },
    Shape {
        name: "Which edges have a way back",
        select: "SELECT ?x ?y",
        rest: "{ ?x :a ?y . ?y ANY+ ?x }",
        dataflow: |inputs| {
            strongly_connected(inputs.edges).map(|edge| (edge, ())).semijoin(inputs.first_label).map(|(edge, ())| edge)
        },
        columns: Columns::TwoVertices,
    },
    Shape {
        name: "The ten who reach the most",
        select: "SELECT ?x (COUNT(*) AS ?n)",
        rest: "{ ?x ANY+ ?y } GROUP BY ?x ORDER BY DESC(?n) ?x LIMIT 10",
        dataflow: |inputs| {
            let roots = inputs.edges.clone().map(|(from, _)| (from, from)).distinct();
            reach(roots, inputs.edges).map(|(_, root)| root).count_total().map(|(root, count)| (root, count as u32))
        },
        columns: Columns::VertexAndCount,
    },
];

/// Each vertex that one edge or more lead to from a seed, with that seed's tag. A seed is a vertex and a tag.
fn reach<'scope>(seeds: Pairs<'scope>, edges: Pairs<'scope>) -> Pairs<'scope> {
    let edges = edges.arrange_by_key();
    let first = seeds.join_core(edges.clone(), |_, &tag, &to| Some((to, tag)));
    first.clone().iterate(|scope, reached| {
        reached.join_core(edges.enter(scope), |_, &tag, &to| Some((to, tag))).concat(first.enter(scope)).distinct()
    })
}

/// The vertices with the most edges that leave them.
fn busiest(stream: &Stream) -> Vec<&str> {
    let mut degrees = HashMap::<&str, usize>::new();
    for edge in &stream.edges {
        *degrees.entry(&edge.terms[0]).or_default() += 1;
    }
    let mut vertices: Vec<&str> = degrees.keys().copied().collect();
    vertices.sort_by_key(|vertex| (std::cmp::Reverse(degrees[vertex]), *vertex));
    vertices.truncate(WATCHED);
    vertices
}

struct Outcome {
    triples_read: usize,
    seconds: f64,
    answer: Answer,
}

fn run_dataflow(stream: &Stream, shape: &Shape, watched: &[&str], patience: Duration) -> Outcome {
    let vertices = stream.edges.iter().flat_map(|edge| [&*edge.terms[0], &*edge.terms[2]]);
    let names: Vec<&str> = vertices.collect::<HashSet<_>>().into_iter().collect();
    let ids: HashMap<&str, u32> = names.iter().copied().zip(0..).collect();
    let labels: Vec<String> = stream.labels.iter().map(|label| format!("<{}{label}>", stream.namespace)).collect();
    let number = |edge: &crate::streams::Edge| {
        let label = labels.iter().position(|label| *label == edge.terms[1])?;
        Some((label, (ids[&*edge.terms[0]], ids[&*edge.terms[2]])))
    };
    let numbered: Vec<Option<(usize, (u32, u32))>> = stream.edges.iter().map(number).collect();

    let allocator = timely::communication::Allocator::Thread(Default::default());
    let mut worker = timely::worker::Worker::new(Default::default(), allocator, None);
    let changes = Rc::new(RefCell::new(Vec::new()));
    let (mut input, probe) = worker.dataflow(|scope| {
        let (input, labelled) = scope.new_collection::<(usize, (u32, u32)), isize>();
        let inputs = Inputs {
            edges: labelled.clone().map(|(_, edge)| edge).distinct(),
            first_label: labelled.flat_map(|(label, edge)| (label == 0).then_some(edge)).distinct(),
            watched: scope.new_collection_from(watched.iter().map(|vertex| ids[vertex]).collect::<Vec<_>>()).1,
        };
        let changes = changes.clone();
        let (probe, _) =
            (shape.dataflow)(inputs).inspect(move |&(row, _, diff)| changes.borrow_mut().push((row, diff))).probe();
        (input, probe)
    });

    let began = Instant::now();
    let mut read = 0;
    let mut expired = 0;
    let steps = stream.edges.chunk_by(|a, b| a.time / stream.step == b.time / stream.step);
    for (round, step) in (1..).zip(steps).take_while(|_| began.elapsed() < patience) {
        while stream.until(&stream.edges[expired]) <= step[0].time {
            if let Some(edge) = numbered[expired] {
                input.remove(edge);
            }
            expired += 1;
        }
        for &edge in numbered[read..read + step.len()].iter().flatten() {
            input.insert(edge);
        }
        read += step.len();
        input.advance_to(round);
        input.flush();
        worker.step_while(|| probe.less_than(&round));
    }
    let seconds = began.elapsed().as_secs_f64();

    let mut rows = changes.take();
    differential_dataflow::consolidation::consolidate(&mut rows);
    if shape.columns == Columns::VertexAndCount {
        rows.sort_by_key(|&((vertex, count), _)| {
            (std::cmp::Reverse(count), names[vertex as usize].trim_end_matches('>'))
        });
        rows.truncate(TOP);
    }
    let line = |((first, second), _): ((u32, u32), isize)| match shape.columns {
        Columns::TwoVertices => format!("{}\t{}", names[first as usize], names[second as usize]),
        Columns::OneVertex => names[first as usize].to_owned(),
        Columns::VertexAndCount => format!("{}\t{second}", names[first as usize]),
    };
    Outcome { triples_read: read, seconds, answer: rows.into_iter().map(line).collect() }
}

pub fn shapes(bench: &Bench) {
    let stream = &bench.stream;
    let watched = busiest(stream);
    let data = bench.path("watched.ttl");
    let mut out = Writer::create(&data);
    for vertex in &watched {
        out.line(format_args!("{vertex} a <{}Watched> .", stream.namespace));
    }
    drop(out);
    let flags = [&*format!("--data={}", data.display())];
    let headings = "Question | Triples | pathstream (s) | Peak MB | differential (s) | ×";
    let mut table = Table::new("shapes", "Real query shapes", headings);
    for shape in &SHAPES {
        let theirs = run_dataflow(stream, shape, &watched, Duration::from_secs(bench.options.patience) / 4);
        let prefix = bench.path("prefix.nt");
        stream.write_first(theirs.triples_read, &prefix);
        let rest = shape.rest.replace(":a ", &stream.fill(":a ")).replace("ANY", &stream.fill("(:a|:b|:c)"));
        let query = stream.query(shape.select, &stream.window(), &rest);
        assert!(theirs.answer == bench.answer(&query, &prefix, &flags), "differential differs on {query}");
        let [ours] = bench.compare([(&query, &prefix, &flags)]);
        let figures =
            [theirs.triples_read as f64, ours.seconds, ours.megabytes, theirs.seconds, theirs.seconds / ours.seconds];
        table.row(shape.name, &figures);
    }
    table.with_means().plot(bench);
}
