//! `pathstream run`: one query over files or standard input.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use parking_lot::Mutex;
use sparesults::QueryResultsFormat;

use super::args::{EngineArgs, QueryArgs};
use super::data::{data_files, load_files};
use super::feed::Feeder;
use super::output::{OutputFormat, Printer};
use super::reading::InputArgs;
use super::unseen::Unseen;
use super::{Failure, say};
use crate::batch::Batch;
use crate::coordinator::{Config, Coordinator, Error, IfTaken, Query, Record, StreamChange};
use crate::limits::Size;
use crate::plan::{Form, Plan};
use crate::report::{ResultFormat, write_pretty_table, write_results};
use crate::syntax::{DEFAULT_STREAM, Report};

/// How far the reader may run ahead of the query, in triples. It is small so that memory is flat.
const BACKLOG: u64 = 1 << 13;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Clock {
    /// The times in the input
    Event,
    /// The wall clock, so that rows expire while the input is idle
    Wall,
}

#[derive(clap::Args)]
pub(super) struct RunArgs {
    /// The input of one stream, for a query that reads several; may be repeated
    #[arg(long, value_name = "NAME=FILE")]
    stream: Vec<String>,
    /// How to write results [default: pretty on a terminal, otherwise tsv]
    #[arg(long)]
    format: Option<OutputFormat>,
    /// Write only the answer at the end
    #[arg(long = "final")]
    only_final: bool,
    /// In CSV, leave out the ' that keeps a spreadsheet from running a string as a formula
    #[arg(long)]
    exact: bool,
    /// Move the clock to this time after the input
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    until: Option<String>,
    /// What stamps triples that have no time
    #[arg(long, default_value = "event")]
    clock: Clock,
    /// Say how much was read, how fast, and in how much memory
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    query: QueryArgs,
    /// Files to read in turn; `-`, or none at all, is standard input
    #[arg(help_heading = "Arguments")]
    input: Vec<PathBuf>,
    #[command(flatten)]
    reading: InputArgs,
    #[command(flatten)]
    engine: EngineArgs,
}

pub(super) fn run(args: RunArgs) -> Result<(), Failure> {
    let began = Instant::now();
    let mut source = args.query.source(args.reading.encoding()?)?;
    if args.only_final {
        source.report = Some(Report::Changes);
    }
    let plan = Arc::new(Plan::compile(&source).map_err(|fault| args.query.failure(fault))?);
    let format = output_format(&args, &plan)?;
    let mut options = args.reading.options(args.query.time_unit, &plan.prefixes)?;
    options.add_reader(&plan);
    let until = args
        .until
        .as_deref()
        .map(|text| options.times.parse(text))
        .transpose()
        .map_err(|cause| Failure::Usage(format!("--until: {cause}")))?;

    let mut config = Config { keeps_history: false, backlog: BACKLOG, ..args.engine.config(Size::UNLIMITED)? };
    config.resources.output_thread = true;
    let bindings = bind(&args, &plan);
    // Files are never silent, only slow to read, so time passing must not change their result.
    if bindings.iter().flatten().flat_map(|binding| &binding.1).all(|path| path.is_file()) {
        config.idle = None;
    }
    let (cluster, coordinator) = (config.resources.cluster.clone(), Coordinator::new(config));
    let evaluate = || {
        let bindings = bindings?;
        load_files(&coordinator, &data_files(&args.engine, &options)?)?;
        let unseen = Arc::new(Mutex::new(Unseen::new(&plan)));
        let shows_progress = io::stderr().is_terminal()
            && (!io::stdout().is_terminal() || args.only_final || format == OutputFormat::Count);
        let feeder = Feeder::new(&bindings, &options, &unseen, args.clock == Clock::Wall, shows_progress)?;
        // The first word on this channel decides: the input has ended, or the output or the query has.
        let (done, outcome) = mpsc::channel();
        let printer = Printer::new(plan.clone(), (!args.only_final).then_some(format), done.clone());
        let counts = printer.counts();
        let query =
            match coordinator.register_planned(None, source, plan.clone(), IfTaken::Refuse, Some(Box::new(printer))) {
                Err(Error::Query(fault)) => return Err(args.query.failure(fault)),
                other => other?.0,
            };
        coordinator.warnings(&query).iter().for_each(|warning| say("warning", warning));
        for (stream, _) in &bindings {
            coordinator.change_stream(stream, StreamChange::default())?;
        }
        for stream in plan.streams().into_iter().filter(|stream| bindings.iter().all(|binding| binding.0 != *stream)) {
            say("warning", &format!("the stream <{stream}> has no input"));
            coordinator.submit(Record::End { stream: stream.to_owned() })?;
        }

        let (own_coordinator, own_query) = (coordinator.clone(), query.clone());
        let feed = move || {
            let fed = feeder.run(&own_coordinator);
            for (stream, _) in bindings {
                if let Some(until) = until.filter(|_| fed.is_ok()) {
                    own_coordinator.ingest(&stream, vec![Batch::tick(until)], false)?;
                }
                own_coordinator.submit(Record::End { stream })?;
            }
            // What came before a bad line is still reported.
            if fed.is_ok() { own_query.finish() } else { own_query.catch_up() }?;
            fed
        };
        std::thread::Builder::new()
            .name("input".into())
            .stack_size(crate::input::STACK_SIZE)
            .spawn(move || done.send(feed()))
            .map_err(|cause| Failure::Other(cause.to_string()))?;
        outcome.recv().unwrap_or_else(|_| Err(query.failure().into()))?;

        if args.only_final {
            write_final(&query, format, args.exact)?;
        } else if format == OutputFormat::Count {
            let [added, removed] = *counts.lock();
            writeln!(io::stdout(), "added {added} removed {removed}").map_err(Failure::output)?;
        }
        for warning in unseen.lock().warnings(&coordinator, &plan, query.figures().added > 0) {
            say("warning", &warning);
        }
        summarize(&coordinator, &query, args.stats, began);
        Ok(())
    };
    let result = evaluate();
    // The process is about to end, which is the quickest way to free a large index.
    std::mem::forget(coordinator);
    cluster.iter().for_each(|cluster| cluster.disband());
    result
}

fn output_format(args: &RunArgs, plan: &Plan) -> Result<OutputFormat, Failure> {
    use OutputFormat as F;
    let refuse = |message: &str| Err(Failure::Usage(message.into()));
    match (args.format, args.only_final) {
        (None, _) if io::stdout().is_terminal() => Ok(F::Pretty),
        (None, true) if plan.form == Form::Construct => Ok(F::Ntriples),
        (None, _) => Ok(F::Tsv),
        (Some(F::Jsonl | F::Count), true) => {
            refuse("with --final, --format is pretty, tsv, csv, json, xml or ntriples")
        }
        (Some(F::Csv | F::Json | F::Xml | F::Ntriples), false) => {
            refuse("that --format is for --final; changes come as pretty, tsv, jsonl or count")
        }
        (Some(F::Ntriples), _) if plan.form != Form::Construct => refuse("--format ntriples is for a CONSTRUCT query"),
        (Some(format), _) => Ok(format),
    }
}

/// Each stream that has input, by IRI, with its files.
fn bind(args: &RunArgs, plan: &Plan) -> Result<Vec<(String, Vec<PathBuf>)>, Failure> {
    let streams = plan.streams();
    let names = || streams.iter().map(|iri| crate::term::last_segment(iri)).collect::<Vec<_>>().join(", ");
    let mut bindings: Vec<(String, Vec<PathBuf>)> = Vec::new();
    if !args.input.is_empty() || args.stream.is_empty() {
        let iri = match streams[..] {
            [] => DEFAULT_STREAM,
            [only] => only,
            _ => {
                return Err(Failure::Usage(format!(
                    "the query reads several streams ({}): give each its input with --stream NAME=FILE",
                    names()
                )));
            }
        };
        bindings.push((iri.to_owned(), if args.input.is_empty() { vec!["-".into()] } else { args.input.clone() }));
    }
    for argument in &args.stream {
        let splits = || argument.match_indices('=').map(|(at, _)| (&argument[..at], &argument[at + 1..]));
        let split = splits().find(|split| std::path::Path::new(split.1).exists()).or_else(|| splits().next_back());
        let (name, file) =
            split.ok_or_else(|| Failure::Usage(format!("--stream takes NAME=FILE, and `{argument}` has no `=`")))?;
        let name = name.trim_matches(['<', '>']);
        let expanded = name
            .split_once(':')
            .map(|(prefix, local)| format!("{}{local}", plan.prefixes.get(prefix).unwrap_or_default()));
        let whole = streams.iter().filter(|iri| **iri == name || Some(**iri) == expanded.as_deref()).take(1);
        let mut found: Vec<&&str> = whole.collect();
        if found.is_empty() {
            found.extend(streams.iter().filter(|iri| crate::term::last_segment(iri) == name));
        }
        let iri = match found[..] {
            [only] => *only,
            [] if plan.reads_every_stream() => name,
            [] => {
                return Err(Failure::Usage(format!(
                    "--stream: the query reads no stream `{name}`; it reads {}",
                    names()
                )));
            }
            _ => return Err(Failure::Usage(format!("--stream: several streams end in `{name}`; use the whole IRI"))),
        };
        match bindings.iter_mut().find(|binding| binding.0 == iri) {
            Some(binding) => binding.1.push(file.into()),
            None => bindings.push((iri.to_owned(), vec![file.into()])),
        }
    }
    Ok(bindings)
}

fn write_final(query: &Query, format: OutputFormat, is_exact: bool) -> Result<(), Failure> {
    let table = query.answer(usize::MAX)?;
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let format = match format {
        OutputFormat::Pretty => {
            return write_pretty_table(&mut out, &table).and_then(|()| out.flush()).map_err(Failure::output);
        }
        OutputFormat::Ntriples => ResultFormat::NTriples,
        OutputFormat::Csv if is_exact => ResultFormat::ExactCsv,
        OutputFormat::Csv => ResultFormat::Sparql(QueryResultsFormat::Csv),
        OutputFormat::Json => ResultFormat::Sparql(QueryResultsFormat::Json),
        OutputFormat::Xml => ResultFormat::Sparql(QueryResultsFormat::Xml),
        _ => ResultFormat::Sparql(QueryResultsFormat::Tsv),
    };
    format.check(&table).map_err(Failure::Other)?;
    write_results(out, &table, format).map_err(Failure::output)
}

fn summarize(coordinator: &Coordinator, query: &Query, with_stats: bool, began: Instant) {
    let (figures, seconds) = (query.figures(), began.elapsed().as_secs_f64());
    if figures.dropped > 0 {
        let message = format!(
            "{} late triple(s) had already expired, and were dropped; the clock ended at {}. If that time is right, \
             --sort puts a file in order, and --lateness a stream",
            figures.dropped, figures.clock
        );
        say("warning", &message);
    }
    for warning in figures.misses.warnings() {
        say("warning", &warning);
    }
    if let Some(cause) = figures.latest_error.as_ref().filter(|_| !with_stats) {
        let message = format!(
            "an expression erred on {} row(s), which makes a FILTER false and a value unbound; the latest: {cause}",
            figures.errors
        );
        say("warning", &message);
    }
    if with_stats {
        let megabytes = |bytes: usize| format!("{:.1} MB", bytes as f64 / 1e6);
        let late: u64 = coordinator.streams().iter().map(|stream| stream.totals.late).sum();
        let indexes: Vec<String> = figures.indexes.iter().map(|size| megabytes(size.bytes())).collect();
        let shares: Vec<String> =
            figures.indexes.iter().map(|size| format!("{:.2}", size.by_root as f64 / 1e6)).collect();
        let lines = [
            format!(
                "triples  {} in {seconds:.2} s, {:.0} a second; {late} late, {} dropped",
                figures.triples,
                figures.triples as f64 / seconds,
                figures.dropped
            ),
            format!("changes  {} added, {} removed", figures.added, figures.removed),
            match &figures.latest_error {
                Some(cause) => {
                    format!("errors   {} row(s) on which an expression erred; the latest: {cause}", figures.errors)
                }
                None => format!("errors   {}", figures.errors),
            },
            format!("window   {} triples kept", figures.window),
            format!("index    {}", if indexes.is_empty() { "none".into() } else { indexes.join(" + ") }),
            format!(
                "memory   {}",
                crate::limits::process_memory("VmHWM")
                    .map_or("unknown".into(), |bytes| megabytes(bytes) + " at the peak")
            ),
        ];
        let shares = (!shares.is_empty()).then(|| {
            format!(
                "by root  {} MB of the index; the rest is the graph, which each worker has whole",
                shares.join(" + ")
            )
        });
        say("", &lines.into_iter().chain(shares).collect::<Vec<_>>().join("\n"));
    }
}
