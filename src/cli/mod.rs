//! The command line. Results go to standard output, and all else to standard error.

mod args;
mod check;
mod data;
mod feed;
mod inspect;
mod output;
mod reading;
mod replay;
mod run;
mod serve;
mod unseen;

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::coordinator::Error;
use crate::fault::{Fault, printable};
use crate::plan::Plan;
use args::QueryArgs;

#[derive(Parser)]
#[command(name = "pathstream", version, max_term_width = 110)]
/// Continuous SPARQL with property paths over sliding windows
enum Command {
    /// Evaluate a query over files or standard input
    Run(Box<run::RunArgs>),
    /// Serve queries and streams over HTTP, with a page to watch them
    Serve(Box<serve::ServeArgs>),
    /// Test a file for `serve --config`, without starting or connecting
    Check(check::CheckArgs),
    /// Serve sample queries over live generated streams
    Demo(serve::DemoArgs),
    /// Show a query's windows, plan, automata and engines
    Explain {
        #[command(flatten)]
        query: QueryArgs,
        /// Print the automata in Graphviz's language
        #[arg(long, help_heading = "Options")]
        dot: bool,
    },
    /// Show how a file will be read: its format, columns, times, predicates and first triples
    Inspect(Box<inspect::InspectArgs>),
    /// Send a file to a server's stream at its own pace, or a multiple of it
    Replay(Box<replay::ReplayArgs>),
    /// Be one process of a cluster, which `run` or `serve` leads
    Worker(serve::WorkerArgs),
    /// Print a script of completions for a shell
    Completions { shell: clap_complete::Shell },
}

/// Why a command failed.
enum Failure {
    /// Exit code 2.
    Usage(String),
    /// What is wrong in the file of this name.
    In(String, Fault),
    Other(String),
    /// Whoever was reading the output has had enough, which is no failure.
    ClosedPipe,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Other(error.to_string())
    }
}

impl Failure {
    fn output(error: io::Error) -> Failure {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
            _ => Failure::Other(format!("the output could not be written: {error}")),
        }
    }

    fn file(path: &Path, error: io::Error) -> Failure {
        Failure::Other(format!("{}: {error}", path.display()))
    }
}

/// Runs the `pathstream` command with the process's arguments.
pub fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Run(args) => run::run(*args),
        Command::Serve(args) => serve::serve(*args),
        Command::Check(args) => check::check(args),
        Command::Demo(args) => serve::demo(args),
        Command::Explain { query, dot } => explain(&query, dot),
        Command::Inspect(args) => inspect::inspect(*args),
        Command::Replay(args) => replay::replay(*args),
        Command::Worker(args) => serve::worker(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "pathstream", &mut script);
            io::stdout().write_all(&script).map_err(Failure::output)
        }
    };
    let (message, code) = match result {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::Usage(message)) => (message, 2),
        Err(Failure::In(file, fault)) => (describe(&file, &fault), 1),
        Err(Failure::Other(message)) => (message, 1),
    };
    say("error", &message);
    ExitCode::from(code)
}

fn explain(query: &QueryArgs, dot: bool) -> Result<(), Failure> {
    let plan = Plan::compile(&query.source(None)?).map_err(|fault| query.failure(fault))?;
    io::stdout().write_all(if dot { plan.dot() } else { plan.to_string() }.as_bytes()).map_err(Failure::output)
}

fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Writes a line to standard error. If that is closed, there is nobody to tell.
fn say(level: &str, message: &str) {
    // A message may quote an input, or a server's reply.
    let message = message.split('\n').map(printable).collect::<Vec<_>>().join("\n");
    let _ = match (level, wants_colour(&io::stderr())) {
        ("", _) => writeln!(io::stderr(), "{message}"),
        (_, false) => writeln!(io::stderr(), "{level}: {message}"),
        (_, true) => writeln!(
            io::stderr(),
            "\r\x1b[K\x1b[1;{}m{level}:\x1b[0m {message}",
            if level == "error" { 31 } else { 33 }
        ),
    };
}

/// A fault as `file:line:column: cause`, then the place and the advice.
fn describe(file: &str, fault: &Fault) -> String {
    let mut text = match fault.place() {
        Some(place) => format!("{file}:{}:{}: {}", place.line, place.column, fault.message()),
        None => format!("{file}: {}", fault.message()),
    };
    if let Some((line, (excerpt, at))) =
        fault.place().and_then(|place| Some((place.line.to_string(), place.excerpt.as_ref()?)))
    {
        let (margin, indent) = (" ".repeat(line.len()), " ".repeat(excerpt[..*at].chars().count()));
        text += &format!("\n  {line} | {}\n  {margin} | {indent}^", excerpt.trim_end());
    }
    text + &fault.advice().map_or(String::new(), |help| format!("\n  help: {help}"))
}
