//! `/queries`: registering, describing, replacing and removing queries.

use std::collections::BTreeMap;

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{Incoming, Json, content_type};
use super::{App, Params, Problem, Server, blocking, parameter, segment};
use crate::coordinator::{IfTaken, Query};
use crate::input::{decode_text, encoding};
use crate::plan::{Form, Source};

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct QueryParams {
    /// The name of a query that has no header.
    name: Option<String>,
    /// The path engine: `auto`, `sets` or `tree`.
    engine: Option<String>,
    /// Overrides what the query reports: `changes`, `rstream`, `istream` or `dstream`.
    report: Option<String>,
    /// What bare numbers in windows count: `s`, `ms`, `us` or `ns`.
    time_unit: Option<String>,
    /// The base of relative IRIs.
    base: Option<String>,
    /// The encoding of a text that is not UTF-8.
    encoding: Option<String>,
}

/// A query, its state and its figures.
#[derive(Serialize, ToSchema)]
pub(super) struct Summary {
    name: String,
    url: String,
    /// Changes whenever the query is replaced.
    revision: u64,
    /// `select`, `ask` or `construct`.
    form: &'static str,
    /// `changes`, `rstream`, `istream` or `dstream`.
    report: &'static str,
    /// Whether the change feed leaves out removals by expiry.
    implicit: bool,
    /// Whether the answer has an order, which `/results` and snapshots follow.
    ordered: bool,
    variables: Vec<String>,
    /// The same, in the order written, for showing to people.
    written_variables: Vec<String>,
    /// The URL of its server-sent events.
    events: String,
    /// The URL of its current answer.
    results: String,
    streams: Vec<StreamLink>,
    /// `running` or `stopped`.
    status: &'static str,
    /// Why it has stopped.
    reason: Option<String>,
    warnings: Vec<String>,
    figures: Figures,
}

#[derive(Serialize, ToSchema)]
struct StreamLink {
    iri: String,
    url: String,
}

/// Counts are since the query was registered, or the server started.
#[derive(Serialize, ToSchema)]
struct Figures {
    /// The query's clock, in milliseconds since 1970.
    time: Option<i64>,
    /// The size of the answer.
    rows: u64,
    added: u64,
    removed: u64,
    /// Triples taken in, and those of them that had already expired.
    triples: u64,
    dropped: u64,
    /// Rows on which an expression erred, and the cause of the latest such error.
    errors: u64,
    latest_error: Option<String>,
    /// Triples in the windows that some pattern could match.
    window: usize,
    /// Triples that it has yet to take in.
    backlog: u64,
    /// Estimated bytes: of everything, and of each path worker's index.
    bytes: usize,
    index_bytes: Vec<usize>,
    latency: Latency,
}

/// Microseconds from a request's being accepted until its changes were out.
#[derive(Serialize, ToSchema)]
struct Latency {
    count: u64,
    sum: u64,
    p50: u64,
    p99: u64,
}

/// A query in full.
#[derive(Serialize, ToSchema)]
pub(super) struct Details {
    #[serde(flatten)]
    summary: Summary,
    text: String,
    /// The parameters that it was registered with, where they are not the default.
    options: BTreeMap<&'static str, String>,
    prefixes: BTreeMap<String, String>,
    /// What `pathstream explain` prints.
    plan: String,
    automata: Vec<Automaton>,
}

/// The minimal DFA of one path pattern. State 0 is the start.
#[derive(Serialize, ToSchema)]
struct Automaton {
    pattern: String,
    engine: String,
    /// Where the vertices come from that its paths start at, and what its index keeps. Null if joins run it.
    roots: Option<String>,
    keeps: Option<String>,
    /// Whether it runs from the object to the subject.
    reversed: bool,
    states: usize,
    finals: Vec<u32>,
    transitions: Vec<Transition>,
}

#[derive(Serialize, ToSchema)]
struct Transition {
    from: u32,
    to: u32,
    label: String,
}

fn summary(server: &Server, query: &Query) -> Summary {
    let url = format!("/queries/{}", segment(&query.name));
    let plan = &query.plan;
    let reason = query.stop_reason();
    let link = |iri: &str| {
        let name = server.coordinator.stream(iri).map_or_else(|_| iri.to_owned(), |stream| stream.name);
        StreamLink { iri: iri.to_owned(), url: format!("/streams/{}", segment(&name)) }
    };
    Summary {
        name: query.name.clone(),
        revision: query.id,
        form: match plan.form {
            Form::Select => "select",
            Form::Ask => "ask",
            Form::Construct => "construct",
        },
        report: plan.header.report.name(),
        implicit: plan.header.implicit_windows,
        ordered: !plan.order.is_empty(),
        variables: plan.variables(),
        written_variables: plan.written_variables(),
        events: format!("{url}/events"),
        results: format!("{url}/results"),
        url,
        streams: query.streams().into_iter().map(link).collect(),
        status: if reason.is_some() { "stopped" } else { "running" },
        reason,
        warnings: server.coordinator.warnings(query),
        figures: figures(query),
    }
}

fn figures(query: &Query) -> Figures {
    let figures = query.figures();
    Figures {
        time: figures.clock.get(),
        rows: figures.added.saturating_sub(figures.removed),
        added: figures.added,
        removed: figures.removed,
        triples: figures.triples,
        dropped: figures.dropped,
        errors: figures.errors,
        latest_error: figures.latest_error,
        window: figures.window,
        backlog: query.backlog(),
        bytes: figures.bytes,
        index_bytes: figures.indexes.iter().map(|size| size.bytes()).collect(),
        latency: Latency {
            count: figures.latency.len(),
            sum: figures.latency_sum,
            p50: figures.latency.value_at_quantile(0.5),
            p99: figures.latency.value_at_quantile(0.99),
        },
    }
}

/// List the queries
#[utoipa::path(get, path = "/queries", tag = "queries", operation_id = "list_queries",
    responses((status = 200, description = "Every query.", body = Vec<Summary>)))]
pub(super) async fn list(server: App) -> Json<Vec<Summary>> {
    Json(server.coordinator.queries().iter().map(|query| summary(&server, query)).collect())
}

/// Show a query's text, plan, automata, status and figures
#[utoipa::path(get, path = "/queries/{name}", tag = "queries", operation_id = "show_query",
    params(("name" = String, Path, example = "reach")), responses((status = 200, description = "The query.", body = Details)))]
pub(super) async fn show(server: App, Path(name): Path<String>) -> Result<Json<Details>, Problem> {
    let query = server.coordinator.query(&name)?;
    // The figures should reflect what was just posted, but a query that is far behind must still be shown.
    let _ = tokio::time::timeout(std::time::Duration::from_millis(250), super::catch_up(&query)).await;
    blocking(move || {
        let plan = &query.plan;
        let automaton = |(index, path): (usize, &crate::plan::Path)| Automaton {
            roots: plan.roots_and_index(index).map(|(roots, _)| roots),
            keeps: plan.roots_and_index(index).map(|(_, keeps)| keeps),
            pattern: plan.pattern(path),
            engine: path.engine(),
            reversed: path.reversed,
            states: path.automaton.dfa.states().len(),
            finals: path.automaton.dfa.finals().map(|state| state.0).collect(),
            transitions: path
                .automaton
                .arrows(&plan.prefixes)
                .into_iter()
                .map(|(from, to, label)| Transition { from: from.0, to: to.0, label })
                .collect(),
        };
        let (text, prefixes) = (query.source.text.clone(), plan.prefixes.0.iter().cloned().collect());
        Ok(Json(Details {
            summary: summary(&server, &query),
            text,
            options: query.source.options().collect(),
            prefixes,
            plan: plan.to_string(),
            automata: plan.paths.iter().enumerate().map(automaton).collect(),
        }))
    })
    .await
}

/// Register a query
///
/// The streams that it reads are created. Another text under a name that is taken is refused with 409.
#[utoipa::path(post, path = "/queries", tag = "queries", operation_id = "register_query", params(QueryParams),
    request_body(content = String, content_type = "application/sparql-query",
        example = json!("PREFIX : <http://example.org/> REGISTER QUERY reach AS SELECT * FROM STREAM :social [RANGE 15m] { ?x :follows+ ?y }")),
    responses((status = 201, description = "It was registered.", body = Summary), (status = 200, description = "It was registered already.", body = Summary)))]
pub(super) async fn register(
    server: App,
    Params(params): Params<QueryParams>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    put(server, params, headers, body, IfTaken::Refuse).await
}

/// Register a query in place of any of this name
///
/// The old query's subscribers get `stopped`. The new one starts from what its streams have kept, and `warnings`
/// says if that has a gap.
#[utoipa::path(put, path = "/queries/{name}", tag = "queries", operation_id = "replace_query",
    params(("name" = String, Path, example = "pairs"), QueryParams),
    request_body(content = String, content_type = "application/sparql-query", example = json!("SELECT * { ?x <http://example.org/follows> ?y }")),
    responses((status = 201, description = "It was registered.", body = Summary), (status = 200, description = "It replaced another.", body = Summary)))]
pub(super) async fn replace(
    server: App,
    Path(name): Path<String>,
    Params(params): Params<QueryParams>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    if params.name.as_ref().is_some_and(|other| *other != name) {
        return Err(Problem::bad("?name= contradicts the name in the URL"));
    }
    put(server, QueryParams { name: Some(name), ..params }, headers, body, IfTaken::Replace).await
}

async fn put(
    server: App,
    params: QueryParams,
    headers: HeaderMap,
    body: Body,
    if_taken: IfTaken,
) -> Result<Response, Problem> {
    let limits = server.settings.limits;
    let body = Incoming::new(body);
    let bytes = body.decoded(&server, &headers, "the query", limits.max_query_size, "--max-query-size").await?;
    let declared =
        params.encoding.as_deref().map(encoding).transpose().map_err(Problem::bad)?.or(content_type(&headers)?.1);
    let source = Source {
        text: decode_text(&bytes, declared)?,
        base: params.base,
        time_unit: parameter("time-unit", params.time_unit.as_deref())?.unwrap_or_default(),
        engine: parameter("engine", params.engine.as_deref())?.unwrap_or_default(),
        report: parameter("report", params.report.as_deref())?,
        limits,
    };
    // Compiling can be as much work as parsing a large body.
    let turn = server.parsers.clone().acquire_owned().await.map_err(|_| Problem::internal())?;
    blocking(move || {
        let _held_until_done = turn;
        let (query, is_new) = server.coordinator.register(params.name.as_deref(), source, if_taken)?;
        tracing::info!(query = query.name, "registered");
        let summary = summary(&server, &query);
        Ok((
            if is_new { StatusCode::CREATED } else { StatusCode::OK },
            [(header::LOCATION, summary.url.clone())],
            Json(summary),
        )
            .into_response())
    })
    .await
}

/// Remove a query
#[utoipa::path(delete, path = "/queries/{name}", tag = "queries", operation_id = "remove_query",
    params(("name" = String, Path)), responses((status = 204, description = "It is gone, and its subscribers get `stopped`.")))]
pub(super) async fn remove(server: App, Path(name): Path<String>) -> Result<StatusCode, Problem> {
    blocking(move || {
        server.coordinator.unregister(&name)?;
        tracing::info!(query = name, "removed");
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}
