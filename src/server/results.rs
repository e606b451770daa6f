//! A query's current answer, and why a row is in it.

use std::io;
use std::sync::Arc;

use axum::extract::Path;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use sparesults::QueryResultsFormat;
use utoipa::IntoParams;

use super::accept::{acceptable, first_fit};
use super::body::Json;
use super::copies::AnswerCopy;
use super::{App, Params, Problem, ask, blocking, body_of};
use crate::fault::brief;
use crate::plan::Form;
use crate::report::{ResultFormat, ResultWriter, WhyJson};
use crate::term::{Prefixes, Term};

/// An answer of more rows than this is looked through off the async threads.
const MANY_ROWS: usize = 2000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct ResultParams {
    /// The most rows to send. `X-Total-Count` has the number in the whole answer.
    limit: Option<usize>,
    /// In CSV, `true` leaves out the `'` that keeps a spreadsheet from running a string as a formula.
    exact: Option<bool>,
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
    method: Method,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let query = server.coordinator.query(&name)?;
    let choices = acceptable(&headers, &offers(query.plan.form, params.exact.unwrap_or(false)))?;
    let limit = if method == Method::HEAD { 0 } else { params.limit.unwrap_or(usize::MAX) };
    server.catch_up_sources(&query).await;
    let (copy, ()) = server.copy_answer(&query, limit, || {}).await?;
    let table = copy.read().ok_or_else(Problem::internal)?;
    let own_table = table.clone();
    let choose = move || first_fit(&choices, |format| format.check(&own_table));
    let (media_type, format) = if table.rows().len() > MANY_ROWS { blocking(choose).await? } else { choose()? };

    let headers = [("content-type", media_type.to_owned()), ("x-total-count", table.total.to_string())];
    let mut writer = ResultWriter::new(&table, format);
    let first = server.charged_text(writer.piece(&table));
    if writer.is_finished() && method != Method::HEAD {
        return Ok((headers, first).into_response());
    }
    let buffers = server.charge_buffers()?;
    let rest = pieces(copy, writer).map(move |piece| {
        let _counted_while_the_body_lives = &buffers;
        piece.map(|text| server.charged_text(text))
    });
    Ok((headers, body_of([Ok(first)].into_iter().chain(rest))).into_response())
}

/// The formats that an answer comes in, each under a media type.
pub(super) fn offers(form: Form, is_exact: bool) -> Vec<(&'static str, ResultFormat)> {
    use QueryResultsFormat::{Csv, Json, Tsv, Xml};
    let [json, xml, csv, tsv] = [Json, Xml, Csv, Tsv].map(ResultFormat::Sparql);
    let csv = if is_exact { ResultFormat::ExactCsv } else { csv };
    let mut offers = [json, xml, csv, tsv].map(|format| (format.media_type(), format)).to_vec();
    offers.extend([("application/json", json), ("application/xml", xml)]);
    if form == Form::Construct {
        offers.extend(["application/n-triples", "text/turtle"].map(|name| (name, ResultFormat::NTriples)));
    }
    offers
}

/// The rest of an answer. If its copy is taken away it ends in an error, so that it is never taken for the whole.
fn pieces(copy: Arc<AnswerCopy>, mut writer: ResultWriter) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    std::iter::from_fn(move || {
        if writer.is_finished() {
            return None;
        }
        let table = copy.read().ok_or_else(|| io::Error::other("the client read too slowly"));
        Some(table.map(|table| writer.piece(&table)))
    })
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
    responses((status = 200, description = "The witnesses.", body = WhyJson)))]
pub(super) async fn why(
    server: App,
    Path(name): Path<String>,
    Params(given): Params<Vec<(String, String)>>,
) -> Result<Json<WhyJson>, Problem> {
    let query = server.coordinator.query(&name)?;
    if given.is_empty() && !query.plan.output.is_empty() {
        return Err(Problem::bad(format!("say which row, by its terms for {}", query.plan.variables().join(", "))));
    }
    let bind = |(name, text): (String, String)| Ok((name, term(&text, &query.plan.prefixes)?));
    let bindings: Vec<(String, Term)> = given.into_iter().map(bind).collect::<Result<_, Problem>>()?;
    server.catch_up_sources(&query).await;
    let why = ask(&query, |reply| query.why(bindings, reply)).await??;
    Ok(Json(WhyJson::from(&why)))
}
