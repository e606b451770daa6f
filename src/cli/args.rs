//! The flags that several commands share.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Failure, say};
use crate::coordinator::Config;
use crate::dataflow::{Cluster, Resources};
use crate::fault::Fault;
use crate::input;
use crate::limits::{Budget, QueryLimits, Size};
use crate::path::EngineChoice;
use crate::plan::Source;
use crate::syntax::Report;
use crate::time::{Millis, TimeUnit, parse_duration};

/// More threads than this repeat more of the graph's upkeep than they save, unless asked for.
const USUAL_THREADS: usize = 4;

pub(super) fn duration(text: &str) -> Result<Millis, String> {
    parse_duration(text, TimeUnit::Millis)
}

/// A duration, or `never`.
#[derive(Clone, Copy)]
pub(super) struct Patience(pub Option<Millis>);

pub(super) fn patience(text: &str) -> Result<Patience, String> {
    Ok(Patience(if text == "never" || text == "unlimited" { None } else { Some(duration(text)?) }))
}

/// The `file:` IRI of a path, which relative IRIs in that file resolve against.
pub(super) fn file_iri(path: &Path) -> Option<String> {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b':');
    let absolute = std::path::absolute(path).ok()?.to_string_lossy().replace('\\', "/");
    let root = oxiri::Iri::parse("file:///").ok()?;
    root.resolve(&format!("/{}", utf8_percent_encode(absolute.trim_start_matches('/'), ESCAPED)))
        .ok()
        .map(oxiri::Iri::into_inner)
}

#[derive(clap::Args)]
pub(super) struct QueryArgs {
    /// The query's file
    query: PathBuf,
    /// The path engine: auto, sets or tree
    #[arg(long, default_value = "auto")]
    engine: EngineChoice,
    /// Override what the query reports: changes, rstream, istream or dstream
    #[arg(long, value_name = "KIND")]
    report: Option<Report>,
    /// What bare numbers of time count, in data and in windows: d, h, m, s, ms, us or ns [default: ms]
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,
    #[command(flatten)]
    limits: QueryLimits,
}

impl QueryArgs {
    /// `encoding` is tried if the file is not UTF-8, and doesn't mark what it is.
    pub fn source(&self, encoding: Option<&'static encoding_rs::Encoding>) -> Result<Source, Failure> {
        let file = match self.query.to_str() {
            Some("-") => Ok(Box::new(std::io::stdin()) as Box<dyn Read>),
            _ => std::fs::File::open(&self.query).map(|file| Box::new(file) as _),
        };
        // Whatever is this far over the limit is refused without being read to its end.
        let (mut bytes, most) = (Vec::new(), (self.limits.max_query_size.0 as u64).saturating_mul(8).saturating_add(8));
        file.and_then(|file| file.take(most).read_to_end(&mut bytes))
            .map_err(|error| Failure::file(&self.query, error))?;
        let text = input::decode_text(&bytes, None)
            .or_else(|_| input::decode_text(&bytes, encoding))
            .map_err(|fault| self.failure(fault))?;
        let time_unit = self.time_unit.unwrap_or_default();
        Ok(Source {
            text,
            base: file_iri(&self.query),
            time_unit,
            engine: self.engine,
            report: self.report,
            limits: self.limits,
        })
    }

    pub fn failure(&self, fault: Fault) -> Failure {
        Failure::In(self.query.display().to_string(), fault)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Evaluation")]
pub(super) struct EngineArgs {
    /// Static data, for the default graph or the named one; may be repeated
    #[arg(long, value_name = "[IRI=]FILE")]
    pub data: Vec<String>,
    /// A flag for reading the files of --data, without its dashes, as in predicate=needs; may be repeated [default:
    /// in `run`, those of the stream]
    #[arg(long, value_name = "NAME=VALUE", requires = "data")]
    pub data_option: Vec<String>,
    /// Hold triples until their stream is this far past them, and sort them first
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = duration)]
    lateness: Millis,
    /// How long a silent stream holds back a query that reads others too, or `never`
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = patience)]
    idle: Patience,
    /// Threads that a costly path is shared among, in each process [default: the cores, up to 4; 1 in a cluster]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    threads: Option<u16>,
    /// Lead the cluster whose processes this file lists, a host:port to a line
    #[arg(long, value_name = "HOSTS")]
    cluster: Option<PathBuf>,
    /// Memory at which a query is stopped [default: unlimited for `run`, 4GiB for `serve`]
    #[arg(long, value_name = "SIZE")]
    max_query_memory: Option<Size>,
    /// Steps that conflicts may cost a search for simple paths, per change to the window
    #[arg(long, value_name = "STEPS", default_value_t = Budget::SIMPLE_STEPS)]
    simple_budget: u64,
}

impl EngineArgs {
    /// Joins the cluster, if there is one.
    pub fn config(&self, usual_memory: Size) -> Result<Config, Failure> {
        let lead = |path: &PathBuf| {
            Cluster::lead(hosts(path)?, lost).map(Arc::new).map_err(|cause| Failure::Other(cause.to_string()))
        };
        let cluster = self.cluster.as_ref().map(lead).transpose()?;
        let cores = if cluster.is_some() { 1 } else { std::thread::available_parallelism().map_or(1, usize::from) };
        let budget = Budget { memory: self.max_query_memory.unwrap_or(usual_memory), simple_steps: self.simple_budget };
        Ok(Config {
            resources: Resources {
                threads: self.threads.map_or(cores.min(USUAL_THREADS), usize::from),
                cluster,
                budget,
                output_thread: false,
            },
            idle: self.idle.0.map(|idle| Duration::from_millis(idle as u64)),
            lateness: self.lateness,
            ..Config::default()
        })
    }
}

/// Reads a cluster's addresses. From here on, a failure in its network ends the process with a clear message.
pub(super) fn hosts(path: &Path) -> Result<Vec<String>, Failure> {
    let bytes = std::fs::read(path).map_err(|error| Failure::file(path, error))?;
    let text = input::decode_text(&bytes, None).map_err(|fault| Failure::In(path.display().to_string(), fault))?;
    let hosts: Vec<String> = text
        .split(['\r', '\n'])
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(str::to_owned)
        .collect();
    if hosts.is_empty()
        || !hosts.iter().all(|host| host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok()))
    {
        return Err(Failure::Usage(format!(
            "{} must have a host:port on each line, one for each process",
            path.display()
        )));
    }
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        // timely's network threads panic when a peer goes. The heartbeat will know who it was.
        if std::thread::current().name().is_some_and(|name| name.starts_with("timely:")) {
            std::thread::sleep(Duration::from_secs(1));
            lost("a process: its connection broke");
        }
        usual(panic);
    }));
    Ok(hosts)
}

pub(super) fn lost(cause: &str) -> ! {
    say(
        "error",
        &format!("the cluster has lost {cause}. Start all its processes again; with --state, nothing is lost"),
    );
    std::process::exit(1)
}
