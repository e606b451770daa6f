//! `pathstream serve`, `demo` and `worker`: the commands that run until they are told to stop.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::args::{EngineArgs, Patience, hosts, lost, patience};
use super::data::{data_files, load_files};
use super::{Failure, check, say, wants_colour};
use crate::connectors::{Connectors, MessageLimits};
use crate::coordinator::{Config, Coordinator};
use crate::dataflow::Cluster;
use crate::input::ReadOptions;
use crate::limits::{QueryLimits, Size};
use crate::server::{self, Access, Settings};
use crate::time::{TimeUnit, parse_duration};

const ADDRESS: &str = "127.0.0.1:7979";
const QUERY_MEMORY: Size = Size(4 << 30);
/// The server's memory budget where the system doesn't say how much it has.
const UNKNOWN_MEMORY: Size = Size(8 << 30);

#[derive(clap::Args)]
pub(super) struct ListenArgs {
    /// The address to listen on; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = ADDRESS)]
    bind: String,
    /// Require the bearer token in this file on every route but /health and the page's files
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Listen beyond loopback with no token, so that anyone who can connect can read and write everything
    #[arg(long, conflicts_with = "token_file")]
    allow_unauthenticated: bool,
    /// Answer to this Host too, as behind a proxy; may be repeated
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// Let pages from this origin read and write; may be repeated
    #[arg(long, value_name = "ORIGIN")]
    cors_origin: Vec<String>,
    /// error, warn, info, or debug for a line for each request
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: tracing::Level,
}

#[derive(clap::Args)]
pub(super) struct ServeArgs {
    /// Keep queries, streams, graphs and triples in this directory, and start from what is there
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Set up the queries, static data, sources and sinks that this TOML file lists
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    listen: ListenArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    limits: QueryLimits,
    /// Longest line of input
    #[arg(long, value_name = "SIZE", default_value_t = ReadOptions::MAX_LINE)]
    max_line_size: Size,
    /// Largest body, after decompression; a live upload has no limit
    #[arg(long, value_name = "SIZE", default_value_t = Settings::DEFAULT.max_body)]
    max_body_size: Size,
    /// How far past the wall clock a triple's time may be, or `unlimited`
    #[arg(long, value_name = "DURATION", default_value = "1d", value_parser = patience)]
    max_future: Patience,
    /// Memory for all queries, streams, graphs and requests together [default: half of the machine's]
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<Size>,
    /// Most queries
    #[arg(long, value_name = "N", default_value_t = 256)]
    max_queries: usize,
    /// Most streams
    #[arg(long, value_name = "N", default_value_t = 1024)]
    max_streams: usize,
    /// Most subscribers to events, over all queries
    #[arg(long, value_name = "N", default_value_t = Settings::DEFAULT.max_subscribers)]
    max_subscribers: usize,
    /// Most live uploads
    #[arg(long, value_name = "N", default_value_t = Settings::DEFAULT.max_uploads)]
    max_uploads: usize,
    /// Most open connections
    #[arg(long, value_name = "N", default_value_t = Settings::DEFAULT.max_connections)]
    max_connections: usize,
    /// How long a connection may take to send a request's head; in a body it may stall for twice as long
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = real_time)]
    connection_timeout: Duration,
    /// How long a one-off query at /sparql may take
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = real_time)]
    max_request_time: Duration,
    /// How long a shutdown waits for queries to finish what was acknowledged, and for sinks to send it
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = real_time)]
    shutdown_grace: Duration,
}

fn real_time(text: &str) -> Result<Duration, String> {
    match parse_duration(text, TimeUnit::Millis)? {
        millis @ 1.. => Ok(Duration::from_millis(millis as u64)),
        _ => Err("it must be more than 0".into()),
    }
}

/// Estimates can be low by half, so the whole machine is never promised.
fn usual_memory() -> Size {
    crate::memory::available().map_or(UNKNOWN_MEMORY, |bytes| Size((bytes / 2) >> 20 << 20))
}

#[derive(clap::Args)]
pub(super) struct DemoArgs {
    #[command(flatten)]
    listen: ListenArgs,
    /// Seeds the generated streams
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(clap::Args)]
pub(super) struct WorkerArgs {
    /// The file that lists the cluster's processes, a host:port to a line
    #[arg(long, value_name = "HOSTS")]
    cluster: PathBuf,
    /// Which of them this is, counting from 0, which is `run` or `serve`
    #[arg(long, value_name = "N")]
    process: usize,
}

fn start_logging(level: tracing::Level) {
    let logger = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level).with_target(false);
    logger.with_ansi(wants_colour(&std::io::stderr())).log_internal_errors(false).init();
}

pub(super) fn read_token(path: &Path) -> Result<String, Failure> {
    let bytes = std::fs::read(path).map_err(|error| Failure::file(path, error))?;
    let token = crate::input::decode_text(&bytes, None).unwrap_or_default().trim().to_owned();
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Failure::Usage(format!("{} must hold a token: one word of printable ASCII", path.display())));
    }
    Ok(token)
}

impl ListenArgs {
    fn listen(&self) -> Result<(TcpListener, Access), Failure> {
        start_logging(self.log_level);
        let token = self.token_file.as_deref().map(read_token).transpose()?;
        let addresses: Vec<_> = std::net::ToSocketAddrs::to_socket_addrs(&self.bind)
            .map_err(|cause| Failure::Usage(format!("--bind: `{}` is not a host:port: {cause}", self.bind)))?
            .collect();
        let is_loopback = addresses.iter().all(|address| address.ip().is_loopback());
        if !is_loopback && token.is_none() && !self.allow_unauthenticated {
            return Err(Failure::Usage(format!(
                "{} can be reached from other machines: give --token-file FILE, or --allow-unauthenticated to let anyone in",
                self.bind
            )));
        }
        let listener = TcpListener::bind(&addresses[..]).map_err(|cause| {
            Failure::Other(format!("can't listen on {}: {cause}; choose another address with --bind", self.bind))
        })?;
        Ok((listener, Access { token, is_loopback, hosts: self.allow_host.clone(), origins: self.cors_origin.clone() }))
    }
}

/// Serves until a signal comes. `note` follows the line that says where.
fn run_server(
    coordinator: Arc<Coordinator>,
    listener: TcpListener,
    access: Access,
    settings: Settings,
    connectors: Connectors,
    note: &str,
) -> Result<(), Failure> {
    let ready = |address| say("", &format!("listening on http://{address}\n{note}"));
    let result = server::serve(coordinator.clone(), listener, access, settings, connectors, ready);
    if let Some(cluster) = &coordinator.config.resources.cluster {
        cluster.disband();
    }
    result.map_err(|cause| Failure::Other(format!("the server failed: {cause}")))
}

pub(super) fn serve(args: ServeArgs) -> Result<(), Failure> {
    let setup = args.config.as_deref().map(|path| check::read(path, args.limits)).transpose()?;
    let (listener, access) = args.listen.listen()?;
    let mut config = args.engine.config(QUERY_MEMORY)?;
    config.max_queries = args.max_queries;
    config.max_streams = args.max_streams;
    config.limit_memory(args.max_memory.unwrap_or_else(usual_memory));
    let (coordinator, note) = match &args.state {
        None => (
            Coordinator::new(config),
            "nothing is kept when the server stops; --state DIR keeps queries and triples".to_owned(),
        ),
        Some(directory) => {
            let refuse =
                |cause| Failure::Other(format!("the state directory {} can't be opened: {cause}", directory.display()));
            let coordinator = Coordinator::open(config, directory).map_err(refuse)?;
            let note =
                format!("state is kept in {}, which has {} queries", directory.display(), coordinator.queries().len());
            (coordinator, note)
        }
    };
    let reading = ReadOptions { format: None, max_line: args.max_line_size, ..ReadOptions::default() };
    let mut data = data_files(&args.engine, &reading)?;
    data.extend(setup.iter().flat_map(|setup| check::data_files(setup, reading.max_line)));
    load_files(&coordinator, &data)?;
    let mut connectors = Connectors::default();
    if let (Some(path), Some(mut setup)) = (&args.config, setup) {
        check::apply(path, &mut setup, &coordinator)?;
        let limits =
            MessageLimits { max_line: args.max_line_size, max_body: args.max_body_size, max_future: args.max_future.0 };
        connectors = Connectors::start(&coordinator, setup.sources, setup.sinks, limits)
            .map_err(|cause| Failure::Other(format!("no thread could be started for a connector: {cause}")))?;
    }
    let settings = Settings {
        limits: args.limits,
        max_line: args.max_line_size,
        max_body: args.max_body_size,
        max_future: args.max_future.0,
        max_subscribers: args.max_subscribers,
        max_uploads: args.max_uploads,
        max_connections: args.max_connections,
        connection_timeout: args.connection_timeout,
        max_request_time: args.max_request_time,
        shutdown_grace: args.shutdown_grace,
    };
    run_server(coordinator, listener, access, settings, connectors, &note)
}

pub(super) fn demo(args: DemoArgs) -> Result<(), Failure> {
    let (listener, access) = args.listen.listen()?;
    let mut config = Config { max_queries: 256, max_streams: 1024, ..Config::default() };
    config.resources.budget.memory = QUERY_MEMORY;
    config.limit_memory(usual_memory());
    let coordinator = Coordinator::new(config);
    crate::demo::start(&coordinator, args.seed)?;
    run_server(
        coordinator,
        listener,
        access,
        Settings::DEFAULT,
        Connectors::default(),
        "open that address in a browser; nothing is kept, and Ctrl-C stops the demo",
    )
}

pub(super) fn worker(args: WorkerArgs) -> Result<(), Failure> {
    start_logging(tracing::Level::INFO);
    let hosts = hosts(&args.cluster)?;
    let Some(address) = hosts.get(args.process).filter(|_| args.process > 0) else {
        return Err(Failure::Usage(format!(
            "--process must be from 1 to {}; process 0 is `run` or `serve`",
            hosts.len() - 1
        )));
    };
    let listener =
        TcpListener::bind(address).map_err(|cause| Failure::Other(format!("can't listen on {address}: {cause}")))?;
    say("", &format!("process {} of {} is listening on {address}", args.process, hosts.len()));
    Cluster::work(hosts, args.process, listener, lost).map_err(|cause| Failure::Other(cause.to_string()))
}
