//! LM-SRPQ and S-PATH, through the `demo` program that has both.
//!
//! It reads numbered edges, and takes its window in days and its step in hours, so time is scaled to make
//! a step one day. It slides only when an edge comes, so an edge with an unused label marks each close.
//! The two race, a core each. The clock stops when one has read the stream, before it writes its answer.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::Bench;
use crate::measure::{Answer, process_megabytes, without_loops};
use crate::streams::{Stream, Writer};
use crate::table::Table;

const SECONDS_PER_DAY: i64 = 86_400;
/// Our shapes, with its number for each. It leaves out `(x, x)`, so `+` and `*` are the same to it.
const SHAPES: [(&str, u8); 11] = [
    (":*", 1),
    (":?/:*", 2),
    (":/:*", 3),
    (":/:/:", 4),
    (":/:/:*", 5),
    (":/:*/:", 6),
    ("(:|:|:)/:*", 7),
    (":*/:*", 8),
    (":/:*/:*", 9),
    ("(:|:|:)*", 10),
    ("(:|:|:)+", 10),
];

struct Numbered<'a> {
    /// Vertices and labels by number.
    names: Vec<&'a str>,
    /// In its own time, the last window's start.
    window_start: i64,
}

fn write_edges<'a>(stream: &'a Stream, file: &Path) -> Numbered<'a> {
    let (mut out, mut names, mut numbers) = (Writer::create(file), vec![""], HashMap::new());
    let first_step = stream.edges[0].time / stream.step;
    let (scaled, mut step) =
        (|time: i64| (time - (first_step - 1) * stream.step) * SECONDS_PER_DAY / stream.step, first_step);
    // It counts time from its first edge, as 1.
    out.line(format_args!("0 0 0 {}", SECONDS_PER_DAY + 1));
    for edge in &stream.edges {
        while step < edge.time / stream.step {
            step += 1;
            out.line(format_args!("0 0 0 {}", scaled(step * stream.step)));
        }
        let [label, from, to] = [1, 0, 2].map(|at| {
            *numbers.entry(&edge.terms[at]).or_insert_with(|| {
                names.push(&edge.terms[at]);
                names.len() - 1
            })
        });
        out.line(format_args!("{from} {to} {label} {}", scaled(edge.time)));
    }
    Numbered { names, window_start: scaled((step + 1) * stream.step - stream.range) - SECONDS_PER_DAY }
}

/// Starts one algorithm. It sends its index, seconds and peak megabytes once it has read the stream.
fn start(
    bench: &Bench,
    program: &Path,
    index: usize,
    arguments: &[String],
    finished: mpsc::Sender<(usize, f64, f64)>,
) -> Child {
    let mut command = Command::new(std::path::absolute(program).expect("a path"));
    command.current_dir(bench.scratch.path()).args([["2", "1"][index], "edges"]).args(arguments).stdout(Stdio::piped());
    let (began, mut child) = (Instant::now(), command.spawn().expect("the peers' program"));
    let (process, output) = (child.id(), BufReader::new(child.stdout.take().expect("a pipe")));
    std::thread::spawn(move || {
        for _ in output.lines().map_while(Result::ok).filter(|line| line.starts_with("insert finished")) {
            let _ = finished.send((
                index,
                began.elapsed().as_secs_f64(),
                process_megabytes(process, "VmHWM").unwrap_or(f64::NAN),
            ));
        }
    });
    child
}

pub fn peers(bench: &Bench) {
    let (stream, patience) = (&bench.stream, Duration::from_secs(bench.options.patience));
    let Some(program) = &bench.options.lm_srpq else {
        return println!("\nLM-SRPQ and S-PATH are skipped: give --lm-srpq PATH.");
    };
    let numbered = write_edges(stream, &bench.path("edges"));
    let headings =
        "Query | pathstream (s) | LM-SRPQ (s) | S-PATH (s) | × the faster | Our MB | Its MB | Pairs it gets wrong";
    let mut table = Table::new("peers", "LM-SRPQ and S-PATH", headings);
    for (name, path) in &stream.queries {
        let shape = path.replace(char::is_alphanumeric, "");
        let kind = SHAPES
            .iter()
            .find(|known| known.0 == shape)
            .unwrap_or_else(|| panic!("the peers have no query like {path}"))
            .1;
        let number = |label: &str| {
            numbered.names.iter().position(|known| *known == format!("<{}{label}>", stream.namespace)).expect("a label")
        };
        let labels = path.split(|c: char| !c.is_alphanumeric()).filter(|label| !label.is_empty()).map(number);
        let arguments: Vec<String> = [(stream.range / stream.step) as usize, 24, kind.into()]
            .into_iter()
            .chain(labels)
            .map(|n| n.to_string())
            .collect();

        let ((sender, finished), began) = (mpsc::channel(), Instant::now());
        let mut children = [0, 1].map(|index| start(bench, program, index, &arguments, sender.clone()));
        drop(sender);
        // Only LM-SRPQ writes an answer, so it is always waited for. S-PATH is stopped once it has lost.
        let mut results: [Option<(f64, f64)>; 2] = [None; 2];
        while results[0].is_none()
            && let Ok((index, seconds, megabytes)) = finished.recv_timeout(patience.saturating_sub(began.elapsed()))
        {
            results[index] = Some((seconds, megabytes));
        }
        let stopped_at =
            children.iter().filter_map(|child| process_megabytes(child.id(), "VmHWM")).fold(f64::NAN, f64::min);
        for (child, is_writing) in children.iter_mut().zip([results[0].is_some(), false]).rev() {
            let _ = (!is_writing).then(|| child.kill());
            child.wait().expect("the peer ends");
        }

        let wrong = results[0].map_or(f64::NAN, |_| {
            let text = std::fs::read_to_string(bench.path("LM-results.csv")).expect("its answer");
            let rows = text
                .lines()
                .map(|line| line.split(',').map(|field| field.parse().expect("a number")).collect::<Vec<i64>>());
            let pair =
                |row: Vec<i64>| format!("{}\t{}", numbered.names[row[0] as usize], numbered.names[row[1] as usize]);
            let theirs: Answer = rows.filter(|row| row[2] >= numbered.window_start).map(pair).collect();
            without_loops(theirs)
                .symmetric_difference(&without_loops(bench.answer(&stream.pairs(path), &stream.file, &[])))
                .count() as f64
        });
        let ours = bench.run(&stream.pairs(path));
        let (best, memory) = results
            .into_iter()
            .flatten()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((patience.as_secs_f64(), stopped_at));
        let [landmarks, spanning] = results.map(|result| result.map_or(f64::NAN, |result| result.0));
        table.row(name, &[ours.seconds, landmarks, spanning, best / ours.seconds, ours.megabytes, memory, wrong]);
    }
    table.with_means().plot(bench);
}
