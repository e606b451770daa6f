//! The HTTP interface, on axum. Handlers only translate: whatever may block runs off the async threads.

mod accept;
mod body;
mod connections;
mod connectors;
mod copies;
mod events;
mod graph_text;
mod graphs;
mod guard;
mod health;
mod hub;
mod ingest;
mod metrics;
mod openapi;
mod page;
mod problem;
mod queries;
mod results;
mod sample;
mod sparql;
mod streams;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::routing::get;
use bytes::Bytes;
use futures_util::StreamExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::sync::{Semaphore, oneshot, watch};

use crate::connectors::Connectors;
use crate::coordinator::{Coordinator, Error, Query};
use crate::fault::Fault;
use crate::input::ReadOptions;
use crate::limits::{QueryLimits, Size, courtesy};
use crate::memory::{Account, Charge, Purpose};
use crate::time::{DAY, Millis};
pub(crate) use guard::Access;
use problem::Problem;

/// How long a shutdown waits for connections to end. A subscriber that never reads would keep its own for ever.
const LINGER: Duration = Duration::from_secs(1);
/// What a connection buffers for a client that has stopped reading.
const BUFFERS: usize = 128 << 10;
/// How many one-off queries are worked on at once.
const ONE_OFFS: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub limits: QueryLimits,
    pub max_line: Size,
    pub max_body: Size,
    pub max_future: Option<Millis>,
    pub max_subscribers: usize,
    pub max_uploads: usize,
    pub max_connections: usize,
    /// How long a connection may take to send a request's head.
    pub connection_timeout: Duration,
    /// How long a one-off query may take, its wait for a turn included.
    pub max_request_time: Duration,
    /// How long a shutdown waits for queries to catch up.
    pub shutdown_grace: Duration,
}

impl Settings {
    pub const DEFAULT: Settings = Settings {
        limits: QueryLimits::DEFAULT,
        max_line: ReadOptions::MAX_LINE,
        max_body: Size(256 << 20),
        max_future: Some(DAY),
        max_subscribers: 1000,
        max_uploads: 256,
        max_connections: 4096,
        connection_timeout: Duration::from_secs(30),
        max_request_time: Duration::from_secs(30),
        shutdown_grace: Duration::from_secs(1),
    };

    /// How long a body may stall in either direction, and a writer wait for a query.
    fn patience(&self) -> Duration {
        2 * self.connection_timeout
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Phase {
    Serving,
    /// Uploads end, and queries catch up with what was acknowledged.
    Draining,
    /// Subscribers get what is left, and their streams end.
    Closed,
}

struct Server {
    coordinator: Arc<Coordinator>,
    settings: Settings,
    access: Access,
    connectors: Connectors,
    hubs: hub::Hubs,
    copies: Arc<copies::Copies>,
    one_offs: Arc<Semaphore>,
    /// Turns at compiling a query, and at reading a large body. Each leaves a core for the rest.
    parsers: Arc<Semaphore>,
    body_readers: Arc<Semaphore>,
    /// For the memory of requests that has no account of its own.
    requests_account: Arc<Account>,
    requests: metrics::Requests,
    connections: AtomicUsize,
    subscribers: Arc<AtomicUsize>,
    uploads: Arc<AtomicUsize>,
    phase: watch::Sender<Phase>,
}

type App = axum::extract::State<Arc<Server>>;

/// Serves until SIGTERM or Ctrl-C. `ready` is called once those are being listened for.
pub(crate) fn serve(
    coordinator: Arc<Coordinator>,
    listener: std::net::TcpListener,
    access: Access,
    settings: Settings,
    connectors: Connectors,
    ready: impl FnOnce(SocketAddr),
) -> std::io::Result<()> {
    let memory = &coordinator.memory;
    let budget = coordinator.config.resources.budget.memory;
    let turns = std::thread::available_parallelism().map_or(1, usize::from).saturating_sub(1).max(1);
    let server = Arc::new(Server {
        settings,
        access,
        connectors,
        hubs: hub::Hubs::new(memory, budget),
        copies: Arc::new(copies::Copies::new(memory.account(Purpose::Requests), budget)),
        one_offs: Arc::new(Semaphore::new(ONE_OFFS)),
        parsers: Arc::new(Semaphore::new(turns)),
        body_readers: Arc::new(Semaphore::new(turns)),
        requests_account: memory.account(Purpose::Requests),
        requests: metrics::Requests::default(),
        connections: AtomicUsize::new(0),
        subscribers: Arc::default(),
        uploads: Arc::default(),
        phase: watch::Sender::new(Phase::Serving),
        coordinator,
    });
    // Each live upload keeps a blocking thread, and the rest must still have some.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .on_thread_start(courtesy::note_server_thread)
        .max_blocking_threads(settings.max_uploads.saturating_add(256))
        .thread_stack_size(crate::input::STACK_SIZE)
        .build()?;
    let result = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let signal = signal()?;
        ready(listener.local_addr()?);
        let serving = tokio::spawn(connections::serve(listener, routes(server.clone()), server.clone()));
        signal.await;
        tracing::info!("stopping");
        server.phase.send_replace(Phase::Draining);
        server.connectors.stop_sources();
        let drain = async {
            for query in server.coordinator.queries() {
                server.catch_up_sources(&query).await;
                catch_up(&query).await;
            }
            while server.connectors.are_sending(&server.coordinator) {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        if tokio::time::timeout(settings.shutdown_grace, drain).await.is_err() {
            tracing::warn!("some queries or sinks are still at work; --shutdown-grace gives them longer");
        }
        server.phase.send_replace(Phase::Closed);
        server.connectors.stop_sinks();
        server.coordinator.begin_closing();
        let _ = tokio::time::timeout(LINGER, serving).await;
        Ok(())
    });
    runtime.shutdown_background();
    result
}

#[cfg(unix)]
fn signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

#[cfg(not(unix))]
fn signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

fn routes(server: Arc<Server>) -> Router {
    Router::new()
        .route("/queries", get(queries::list).post(queries::register))
        .route("/queries/{name}", get(queries::show).put(queries::replace).delete(queries::remove))
        .route("/queries/{name}/events", get(events::subscribe))
        .route("/queries/{name}/results", get(results::results))
        .route("/queries/{name}/why", get(results::why))
        .route("/sparql", get(sparql::get).post(sparql::post))
        .route("/sparql/", get(sparql::get).post(sparql::post))
        .route("/streams", get(streams::list))
        .route("/streams/{name}/sample", get(sample::show))
        .route(
            "/streams/{name}",
            get(streams::show).post(ingest::ingest).put(streams::configure).delete(streams::remove),
        )
        .route("/graphs", get(graphs::read).put(graphs::replace).post(graphs::amend).delete(graphs::remove))
        .route("/connectors", get(connectors::list))
        .route("/health", get(health::health))
        .route("/metrics", get(metrics::metrics))
        .route("/openapi.json", get(openapi::describe))
        .merge(page::routes())
        .fallback(|| async { Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them") })
        .layer(axum::middleware::from_fn_with_state(server.clone(), guard::guard))
        .with_state(server)
}

impl Server {
    /// Completes once the shutdown has come as far as `phase`.
    fn reach(&self, phase: Phase) -> impl Future<Output = ()> + use<> {
        let mut receiver = self.phase.subscribe();
        async move { drop(receiver.wait_for(|now| *now >= phase).await) }
    }

    /// Counts the buffers of a reply that is sent as the client reads it, or refuses the request.
    fn charge_buffers(&self) -> Result<Charge, Problem> {
        self.requests_account.check(BUFFERS).map_err(Error::Limit)?;
        Ok(self.requests_account.charge(BUFFERS))
    }

    /// A piece of such a reply. It is counted on its own if it is more than the buffers allow for.
    fn charged_text(&self, text: Vec<u8>) -> Bytes {
        if text.len() > BUFFERS { charged_text(text, &self.requests_account) } else { text.into() }
    }

    /// Waits until the queries that feed `query`'s streams have passed on all that they have been sent.
    async fn catch_up_sources(&self, query: &Query) {
        for source in self.coordinator.upstream(query) {
            catch_up(&source).await;
        }
    }
}

/// Waits for what `request` arranges to be sent from the query's thread.
async fn ask<T>(query: &Query, request: impl FnOnce(oneshot::Sender<T>)) -> Result<T, Problem> {
    let (reply, answer) = oneshot::channel();
    request(reply);
    answer.await.map_err(|_| query.failure().into())
}

/// Waits until the query has reported all that it has been sent, or has stopped.
async fn catch_up(query: &Query) {
    let _ = ask(query, |reply| query.with_reporter(|_| reply.send(()).unwrap_or_default())).await;
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, Problem> + Send + 'static) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Problem::internal())?
}

/// A body of pieces that are made as the client reads. Between two, other connections have their turn.
fn body_of<E: Into<axum::BoxError> + Send + 'static>(
    pieces: impl Iterator<Item = Result<Bytes, E>> + Send + 'static,
) -> Body {
    Body::from_stream(futures_util::stream::iter(pieces).then(|piece| async {
        tokio::task::yield_now().await;
        piece
    }))
}

/// Text that counts against `account` until every client that it was meant for has been sent it, or has gone.
fn charged_text(text: Vec<u8>, account: &Arc<Account>) -> Bytes {
    struct ChargedText {
        text: Vec<u8>,
        _charge: Charge,
    }
    impl AsRef<[u8]> for ChargedText {
        fn as_ref(&self) -> &[u8] {
            &self.text
        }
    }
    Bytes::from_owner(ChargedText { _charge: account.charge(text.len()), text })
}

/// One of a limited number of places, given back when dropped.
struct Place(Arc<AtomicUsize>);

impl Place {
    fn take(count: &Arc<AtomicUsize>, most: usize, what: &str, flag: &str) -> Result<Place, Problem> {
        let number = count.fetch_add(1, Ordering::Relaxed) + 1;
        let place = Place(count.clone());
        if number <= most { Ok(place) } else { Err(Error::Limit(Fault::over_limit(what, number, most, flag)).into()) }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The parameters of a request. One that is not known is refused rather than ignored.
struct Params<T>(T);

impl<T: serde::de::DeserializeOwned, S: Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut axum::http::request::Parts, _: &S) -> Result<Self, Problem> {
        Params::of(&parts.uri)
    }
}

impl<T: serde::de::DeserializeOwned> Params<T> {
    fn of(uri: &axum::http::Uri) -> Result<Self, Problem> {
        let parsed = axum::extract::Query::try_from_uri(uri).map(|query| Params(query.0));
        parsed.map_err(|rejection| {
            Problem::bad(rejection.body_text().replace("Failed to deserialize query string", "a parameter is wrong"))
        })
    }
}

/// Parses a parameter that may be absent.
fn parameter<T: std::str::FromStr<Err = String>>(name: &str, value: Option<&str>) -> Result<Option<T>, Problem> {
    value.map(str::parse).transpose().map_err(|cause| Problem::bad(format!("?{name}=: {cause}")))
}

/// `name` as one segment of a URL.
fn segment(name: &str) -> impl std::fmt::Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(name, ESCAPED)
}
