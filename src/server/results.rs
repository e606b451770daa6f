//! A query's current answer, and why a row is in it.

use std::io::{self, Write};

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sparesults::QueryResultsFormat;
use utoipa::{IntoParams, ToSchema};

use super::body::Json;
use super::{App, Params, Problem, ask, blocking};
use crate::coordinator::{Witness, WitnessEdge};
use crate::fault::brief;
use crate::plan::Form;
use crate::report::{ResultFormat, write_results, write_term};
use crate::term::{Prefixes, Term};

/// An answer of more rows than this is sent as it is written.
const STREAM_FROM: usize = 2000;

/// The offer that `Accept` likes best; the first if it doesn't mind.
pub(super) fn negotiate<T: Copy>(headers: &HeaderMap, offers: &[(&str, T)]) -> Result<T, Problem> {
    let accept = headers
        .get(header::ACCEPT)
        .and_then(|value| value.to_str().ok())
        .filter(|text| !text.trim().is_empty())
        .unwrap_or("*/*");
    let mut best: Option<((u32, bool), T)> = None;
    for range in accept.split(',') {
        let mut parts = range.split(';').map(str::trim);
        let wanted = parts.next().unwrap_or_default().to_ascii_lowercase();
        let quality = parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok()).unwrap_or(1.0);
        let fits = |offer: &str| {
            wanted == "*/*"
                || wanted
                    .strip_suffix('*')
                    .map_or(offer.split(';').next() == Some(&wanted), |kind| offer.starts_with(kind))
        };
        let rank = ((quality * 1000.0) as u32, !wanted.contains('*'));
        if let Some(offer) =
            offers.iter().find(|offer| fits(offer.0)).filter(|_| rank.0 > 0 && best.is_none_or(|best| rank > best.0))
        {
            best = Some((rank, offer.1));
        }
    }
    let offered = || offers.iter().filter_map(|offer| offer.0.split(';').next()).collect::<Vec<_>>().join(", ");
    best.map(|best| best.1)
        .ok_or_else(|| Problem::new(StatusCode::NOT_ACCEPTABLE, format!("this comes as {}", offered())))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct ResultParams {
    /// The most rows to send. `X-Total-Count` has the number in the whole answer.
    limit: Option<usize>,
}

/// Passes on what is written, and waits while the client is behind.
struct Pipe(tokio::sync::mpsc::Sender<Bytes>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.send_timeout(Bytes::copy_from_slice(bytes), std::time::Duration::from_secs(60));
        tokio::runtime::Handle::current()
            .block_on(sent)
            .map(|()| bytes.len())
            .map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Get the current answer
///
/// It waits for the query to catch up, so it reflects every acknowledged triple that is not held.
#[utoipa::path(get, path = "/queries/{name}/results", tag = "queries", params(("name" = String, Path, example = "reach"), ResultParams),
    responses((status = 200, description = "SPARQL results, by `Accept`; for a CONSTRUCT, also N-Triples.", content(
        (Object = "application/sparql-results+json"), (String = "application/sparql-results+xml"), (String = "text/csv"),
        (String = "text/tab-separated-values"), (String = "application/n-triples")))))]
pub(super) async fn results(
    server: App,
    Path(name): Path<String>,
    Params(params): Params<ResultParams>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    use QueryResultsFormat::{Csv, Json, Tsv, Xml};
    let query = server.coordinator.query(&name)?;
    let mut offers = [Json, Xml, Csv, Tsv].map(|format| (format.media_type(), ResultFormat::Sparql(format))).to_vec();
    offers.extend([("application/json", ResultFormat::Sparql(Json)), ("application/xml", ResultFormat::Sparql(Xml))]);
    if query.plan.form == Form::Construct {
        offers.extend(["application/n-triples", "text/turtle"].map(|name| (name, ResultFormat::NTriples)));
    }
    let format = negotiate(&headers, &offers)?;
    server.catch_up_sources(&query).await;
    let table =
        ask(&query, |reply| query.with_answer(params.limit.unwrap_or(usize::MAX), |table, _| drop(reply.send(table))))
            .await?;
    let headers = [("content-type", format.media_type().to_owned()), ("x-total-count", table.total.to_string())];
    if table.rows().len() < STREAM_FROM {
        let mut bytes = Vec::new();
        write_results(&mut bytes, &table, format).expect("writing to memory can't fail");
        return Ok((headers, bytes).into_response());
    }
    let (sender, receiver) = tokio::sync::mpsc::channel(4);
    let writing = tokio::task::spawn_blocking(move || {
        write_results(io::BufWriter::with_capacity(1 << 16, Pipe(sender)), &table, format)
    });
    // A body that was cut short ends in an error, so that it is never taken for the whole answer.
    let chunks = futures_util::stream::try_unfold((receiver, writing), |(mut receiver, writing)| async {
        match receiver.recv().await {
            Some(chunk) => Ok(Some((chunk, (receiver, writing)))),
            None => writing.await?.map(|()| None),
        }
    });
    Ok((headers, Body::from_stream(chunks)).into_response())
}

/// Why a row is in the answer.
#[derive(Serialize, ToSchema)]
pub(super) struct Why {
    /// A shortest witness of each path pattern, from its subject to its object. It is empty for the empty
    /// path, and null if the row doesn't rest on that pattern. Patterns under negation are left out.
    paths: Vec<Option<Vec<Edge>>>,
    /// For each of `paths`, its index among the query's `automata`.
    automata: Vec<usize>,
    /// The query's clock.
    time: Option<i64>,
}

/// A triple on a path. Terms are as in SPARQL's JSON results.
#[derive(Serialize, ToSchema)]
struct Edge {
    #[schema(value_type = Object)]
    subject: serde_json::Value,
    #[schema(value_type = Object)]
    predicate: serde_json::Value,
    #[schema(value_type = Object)]
    object: serde_json::Value,
    /// Its latest stamp; null for static data.
    time: Option<i64>,
    /// When it stops counting; null unless it is in a window of time.
    expires: Option<i64>,
    /// Whether the path crosses it from object to subject.
    inverse: bool,
    /// The automaton's states before and after it.
    states: [u32; 2],
}

impl From<WitnessEdge> for Edge {
    fn from(WitnessEdge { triple, inverse, states, time, expires }: WitnessEdge) -> Edge {
        let [subject, predicate, object] = triple.map(|term| {
            let mut json = Vec::new();
            write_term(&mut json, &term);
            serde_json::from_slice(&json).expect("a term is written as JSON")
        });
        Edge { subject, predicate, object, time, expires, inverse, states }
    }
}

/// A term as N-Triples writes it, a prefixed name of the query's, or an IRI with no brackets.
fn term(text: &str, prefixes: &Prefixes) -> Result<Term, Problem> {
    let expanded = text.split_once(':').and_then(|(prefix, local)| Some(format!("{}{local}", prefixes.get(prefix)?)));
    let iri = || oxrdf::NamedNode::new(expanded.as_deref().unwrap_or(text)).map(oxrdf::Term::from);
    let term = text.parse::<oxrdf::Term>().ok().or_else(|| iri().ok());
    term.map(|term| Term::from_rdf(&term))
        .ok_or_else(|| Problem::bad(format!("`{}` is not a term: write it as N-Triples does", brief(text))))
}

/// Explain a row
///
/// Each parameter binds the variable of its name to a term, written as in N-Triples or as a prefixed name.
/// A row that is not in the answer is 404.
#[utoipa::path(get, path = "/queries/{name}/why", tag = "queries",
    params(("name" = String, Path, example = "reach"),
        ("x" = Option<String>, Query, description = "The term of `?x`.", example = "<http://example.org/ann>"),
        ("y" = Option<String>, Query, description = "The term of `?y`, and so on for any variable.")),
    responses((status = 200, description = "The witnesses.", body = Why)))]
pub(super) async fn why(
    server: App,
    Path(name): Path<String>,
    Params(given): Params<Vec<(String, String)>>,
) -> Result<Json<Why>, Problem> {
    let query = server.coordinator.query(&name)?;
    if given.is_empty() && !query.plan.output.is_empty() {
        return Err(Problem::bad(format!("say which row, by its terms for {}", query.plan.variables().join(", "))));
    }
    let bind = |(name, text): (String, String)| Ok((name, term(&text, &query.plan.prefixes)?));
    let bindings: Vec<(String, Term)> = given.into_iter().map(bind).collect::<Result<_, Problem>>()?;
    server.catch_up_sources(&query).await;
    let (time, witnesses) = blocking(move || Ok(server.coordinator.why(&query, &bindings)?)).await?;
    let split =
        |Witness { path, edges }| (edges.map(|edges: Vec<_>| edges.into_iter().map(Edge::from).collect()), path);
    let (paths, automata) = witnesses.into_iter().map(split).unzip();
    Ok(Json(Why { paths, automata, time }))
}
