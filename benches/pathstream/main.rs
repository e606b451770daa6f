//! The benchmark: `cargo bench --bench pathstream -- [EXPERIMENT...]`.
//!
//! It times the release binary as a whole process, prints Markdown tables, and draws a plot of each.
//! Whatever is compared runs in the same run, and answers are compared before times are.

mod baselines;
mod connectors;
mod hard;
mod isolation;
mod measure;
mod paper;
mod peers;
mod reading;
mod rings;
mod server;
mod shapes;
mod streams;
mod system;
mod table;

use std::path::PathBuf;

use clap::Parser;

use streams::Stream;

type Experiment = fn(&Bench);

const EXPERIMENTS: [(&str, Experiment); 26] = [
    ("shapes", shapes::shapes),
    ("ring-latency", rings::latency),
    ("payments", rings::payments),
    ("large", rings::large_windows),
    ("queries", paper::queries),
    ("window", paper::window),
    ("step", paper::step),
    ("size", paper::size),
    ("deletions", paper::deletions),
    ("simple", paper::simple),
    ("engines", baselines::engines),
    ("oxigraph", baselines::oxigraph),
    ("differential", baselines::differential),
    ("peers", peers::peers),
    ("reading", reading::reading),
    ("output", system::output),
    ("threads", system::threads),
    ("cluster", system::cluster),
    ("scale", system::scale),
    ("hard", hard::hard),
    ("http", server::ingest),
    ("latency", server::latency),
    ("webhook", connectors::webhook),
    ("kafka", connectors::kafka),
    ("memory", server::memory),
    ("isolation", isolation::isolation),
];

#[derive(Parser)]
struct Options {
    /// Which to run [default: all]
    #[arg(value_parser = EXPERIMENTS.map(|experiment| experiment.0))]
    experiments: Vec<String>,
    /// A file in the native format, gzipped or not, of IRIs with times in ms, in order [default: a generated one]
    #[arg(long)]
    stream: Option<PathBuf>,
    /// How many of its lines to read
    #[arg(long)]
    lines: Option<usize>,
    /// The window's range in seconds
    #[arg(long, default_value_t = 30 * 86_400)]
    range: i64,
    /// The window's step in seconds
    #[arg(long, default_value_t = 86_400)]
    step: i64,
    /// The last segments of the predicates that stand for a, b and c [default: the first three in alphabetical order]
    #[arg(long, value_delimiter = ',')]
    labels: Vec<String>,
    /// A query to run in place of Q1 to Q11, as in `Q2=:likes/:knows*`; may be repeated
    #[arg(long, value_name = "NAME=PATH")]
    query: Vec<String>,
    /// The `demo` program of LM-SRPQ, which also has S-PATH, built elsewhere
    #[arg(long, value_name = "PATH")]
    lm_srpq: Option<PathBuf>,
    /// Seconds after which a slow baseline is stopped
    #[arg(long, default_value_t = 120)]
    patience: u64,
    /// Each of our times is the best of this many runs
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// For `isolation`: only the rows whose names have this text
    #[arg(long, default_value = "")]
    only: String,
    /// For `isolation`: give the servers a state directory
    #[arg(long)]
    state: bool,
    /// Where the plots go
    #[arg(long, default_value = "target/plots")]
    plots: PathBuf,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

struct Bench {
    options: Options,
    scratch: tempfile::TempDir,
    stream: Stream,
}

impl Bench {
    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }
}

fn main() {
    let options = Options::parse();
    // `cargo test --all-targets` runs this too, unoptimized.
    if !options.bench {
        return;
    }
    let scratch = tempfile::tempdir().expect("a scratch folder");
    let bench = Bench { stream: Stream::new(&options, scratch.path()), options, scratch };
    let is_wanted = |name: &str| {
        bench.options.experiments.is_empty() || bench.options.experiments.iter().any(|wanted| wanted == name)
    };
    for (name, experiment) in EXPERIMENTS {
        if is_wanted(name) {
            experiment(&bench);
        }
    }
}
