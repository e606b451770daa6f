//! The HTTP interface, on axum. Handlers only translate: whatever may block runs off the async threads.

mod body;
mod events;
mod graphs;
mod guard;
mod hub;
mod ingest;
mod metrics;
mod openapi;
mod page;
mod problem;
mod queries;
mod results;
mod streams;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::routing::get;
use axum::serve::ListenerExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::sync::{oneshot, watch};

use crate::coordinator::{Coordinator, Query};
use crate::fault::Fault;
use crate::input::ReadOptions;
use crate::limits::{QueryLimits, Size};
use crate::time::{DAY, Millis};
pub(crate) use guard::Access;
use problem::Problem;

/// How long a shutdown waits for queries to catch up, and then for connections to end.
const GRACE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub limits: QueryLimits,
    pub max_line: Size,
    pub max_body: Size,
    pub max_future: Option<Millis>,
    pub max_subscribers: usize,
    pub max_uploads: usize,
}

impl Settings {
    pub const DEFAULT: Settings = Settings {
        limits: QueryLimits::DEFAULT,
        max_line: ReadOptions::MAX_LINE,
        max_body: Size(256 << 20),
        max_future: Some(DAY),
        max_subscribers: 1000,
        max_uploads: 256,
    };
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
    hubs: hub::Hubs,
    requests: metrics::Requests,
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
    ready: impl FnOnce(SocketAddr),
) -> std::io::Result<()> {
    let (hubs, requests, subscribers, uploads) = Default::default();
    let server = Arc::new(Server {
        coordinator,
        settings,
        access,
        hubs,
        requests,
        subscribers,
        uploads,
        phase: watch::Sender::new(Phase::Serving),
    });
    // Each live upload keeps a blocking thread, and the rest must still have some.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .max_blocking_threads(settings.max_uploads.saturating_add(256))
        .thread_stack_size(crate::input::STACK_SIZE)
        .build()?;
    let result = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let (listener, signal) = (tokio::net::TcpListener::from_std(listener)?, signal()?);
        ready(listener.local_addr()?);
        let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
        let serving =
            axum::serve(listener, routes(server.clone())).with_graceful_shutdown(server.reach(Phase::Draining));
        let serving = tokio::spawn(serving.into_future());
        signal.await;
        tracing::info!("stopping");
        server.phase.send_replace(Phase::Draining);
        let drain = async {
            for query in server.coordinator.queries() {
                server.catch_up_sources(&query).await;
                catch_up(&query).await;
            }
        };
        let _ = tokio::time::timeout(GRACE, drain).await;
        server.phase.send_replace(Phase::Closed);
        // A subscriber that never reads would keep its connection for ever.
        let _ = tokio::time::timeout(GRACE / 5, serving).await;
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
        .route("/streams", get(streams::list))
        .route(
            "/streams/{name}",
            get(streams::show).post(ingest::ingest).put(streams::configure).delete(streams::remove),
        )
        .route("/graphs", get(graphs::read).put(graphs::replace).post(graphs::amend).delete(graphs::remove))
        .route("/health", get(metrics::health))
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
    let failed =
        |_| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "an internal error; please report it, with the log");
    tokio::task::spawn_blocking(work).await.map_err(failed)?
}

/// One of a limited number of places, given back when dropped.
struct Place(Arc<AtomicUsize>);

impl Place {
    fn take(count: &Arc<AtomicUsize>, most: usize, what: &str, flag: &str) -> Result<Place, Problem> {
        let (number, place) = (count.fetch_add(1, Ordering::Relaxed) + 1, Place(count.clone()));
        if number <= most {
            Ok(place)
        } else {
            Err(crate::coordinator::Error::Limit(Fault::over_limit(what, number, most, flag)).into())
        }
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
