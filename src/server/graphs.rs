//! `/graphs`: static data, by the SPARQL Graph Store Protocol.

use axum::body::Body;
use axum::extract::RawQuery;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{Incoming, Json};
use super::ingest::{Ingested, InputParams, dry_run, parse_pairs};
use super::{App, Problem, blocking, graph_text};
use crate::batch::{Batch, count_triples};
use crate::coordinator::{GraphChange, Receipt};
use crate::fault::brief;
use crate::input::{ReadOptions, ReadSettings, read_dataset};
use crate::term::Term;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Target {
    /// The IRI of a named graph.
    #[param(example = "http://example.org/people")]
    graph: Option<String>,
    /// Present, with any value, for the default graph.
    default: Option<String>,
}

/// A static graph; the default graph has no IRI.
#[derive(Serialize, ToSchema)]
pub(super) struct GraphSize {
    graph: Option<String>,
    triples: usize,
}

/// The graph that a request names, if any, and its other parameters.
fn target(query: Option<String>) -> Result<(Option<Option<Term>>, InputParams), Problem> {
    let pairs = query.as_deref().unwrap_or_default().split('&');
    let (own, others): (Vec<&str>, Vec<&str>) =
        pairs.partition(|pair| matches!(pair.split('=').next(), Some("graph" | "default")));
    let name = match parse_pairs(&own)? {
        Target { graph: None, default } => default.map(|_| None),
        Target { graph: Some(iri), default: None } => match oxiri::Iri::parse(iri.as_str()) {
            Ok(_) => Some(Some(Term::iri(&iri))),
            Err(cause) => return Err(Problem::bad(format!("`{}` is not an absolute IRI: {cause}", brief(&iri)))),
        },
        _ => return Err(Problem::bad("give ?graph=IRI or ?default, not both")),
    };
    Ok((name, InputParams::parse(others)?))
}

fn required(name: Option<Option<Term>>) -> Result<Option<Term>, Problem> {
    name.ok_or_else(|| Problem::bad("say which graph, with ?graph=IRI or ?default"))
}

fn absent() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such graph")
}

/// Read a static graph, or with no parameter list them
#[utoipa::path(get, path = "/graphs", tag = "graphs", operation_id = "read_graph", params(Target),
    responses((status = 200, description = "The triples, or the list.", content(
        (String = "application/n-triples"), (String = "text/turtle"), (String = "application/rdf+xml"), (Vec<GraphSize> = "application/json")))))]
pub(super) async fn read(server: App, RawQuery(query): RawQuery, headers: HeaderMap) -> Result<Response, Problem> {
    let Some(name) = target(query)?.0 else {
        let size = |(name, triples): (Option<Term>, usize)| GraphSize {
            graph: name.map(|name| name.lexical().into_owned()),
            triples,
        };
        return Ok(Json(server.coordinator.graph_sizes().into_iter().map(size).collect::<Vec<_>>()).into_response());
    };
    match server.coordinator.graph(&name) {
        None if name.is_some() => Err(absent()),
        graph => graph_text::reply(server, graph, &headers).await,
    }
}

/// Replace a static graph
#[utoipa::path(put, path = "/graphs", tag = "graphs", operation_id = "replace_graph", params(Target, ReadSettings),
    request_body(content((String = "application/n-triples"), (String = "text/turtle"), (String = "application/rdf+xml"), (String = "application/ld+json"))),
    responses((status = 200, description = "It was replaced.", body = Ingested), (status = 201, description = "It was created.", body = Ingested)))]
pub(super) async fn replace(
    server: App,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    write(server, query, headers, Incoming::new(body), GraphChange::Replace).await
}

/// Add to a static graph; an RDF Patch may also delete from it
#[utoipa::path(post, path = "/graphs", tag = "graphs", operation_id = "amend_graph", params(Target, ReadSettings),
    request_body(content((String = "application/n-triples"), (String = "text/turtle"), (String = "application/rdf-patch"), (String = "application/trig"))),
    responses((status = 200, description = "It was changed.", body = Ingested), (status = 201, description = "It was created.", body = Ingested)))]
pub(super) async fn amend(
    server: App,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    write(server, query, headers, Incoming::new(body), GraphChange::Amend).await
}

async fn write(
    server: App,
    query: Option<String>,
    headers: HeaderMap,
    body: Incoming,
    change: fn(Vec<Batch>) -> GraphChange,
) -> Result<Response, Problem> {
    let (name, params) = target(query)?;
    let name = required(name)?;
    let is_dry_run = params.is_dry_run();
    let options = ReadOptions {
        location: name.as_ref().map(|name| name.lexical().into_owned()),
        ..server.with_charge(params.options(None, &headers, &server)?)
    };
    let body = body.whole(&server, "the body", options.max_bytes, "--max-body-size").await?;
    let coordinator = server.coordinator.clone();
    let apply = move |source: &[u8]| {
        if is_dry_run {
            return Ok(dry_run(source, &options, coordinator.static_origin()));
        }
        let (mut dataset, mut notes) =
            read_dataset(source, &options, coordinator.static_origin(), &coordinator.dictionary)?;
        let amends = matches!(change(Vec::new()), GraphChange::Amend(_));
        if let [(None, unnamed), (own, named)] = &mut dataset[..]
            && *own == name
        {
            unnamed.append(named);
            dataset.truncate(1);
        }
        // Each row of a patch says which graph it is for.
        if name.is_some() && dataset.len() > 1 && !(amends && notes.is_patch) {
            return Err(Problem::bad(
                "the body has named graphs of its own: send it to ?default, and each goes to its name",
            ));
        }
        if amends && options.key.is_some() {
            notes
                .warnings
                .push("a row replaces only those in the same body; PUT the whole table to replace older ones".into());
        }
        let accepted = dataset.iter().flat_map(|graph| &graph.1).map(|batch| count_triples(&batch.events)).sum();
        let status =
            if name.is_none() || coordinator.graph(&name).is_some() { StatusCode::OK } else { StatusCode::CREATED };
        let changes = dataset.into_iter().map(|(graph, batches)| (graph.or(name.clone()), change(batches))).collect();
        coordinator.change_graphs(changes)?;
        Ok((status, Json(Ingested::new(Receipt { accepted, ..Receipt::default() }, notes))).into_response())
    };
    server.parse(body, apply).await
}

/// Remove a static graph
#[utoipa::path(delete, path = "/graphs", tag = "graphs", operation_id = "remove_graph", params(Target),
    responses((status = 204, description = "It is gone.")))]
pub(super) async fn remove(server: App, RawQuery(query): RawQuery) -> Result<StatusCode, Problem> {
    let name = required(target(query)?.0)?;
    if name.is_some() && server.coordinator.graph(&name).is_none() {
        return Err(absent());
    }
    blocking(move || Ok(server.coordinator.change_graphs(vec![(name, GraphChange::Drop)])?)).await?;
    Ok(StatusCode::NO_CONTENT)
}
