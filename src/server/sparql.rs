//! `/sparql`: the query operation of the [SPARQL 1.1 Protocol](https://www.w3.org/TR/sparql11-protocol/).

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::RawQuery;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode;
use utoipa::IntoParams;

use super::accept::{acceptable, first_fit};
use super::body::{Incoming, content_type};
use super::{App, Phase, Problem, blocking, body_of, graph_text, results};
use crate::coordinator::{Cancel, Error};
use crate::fault::brief;
use crate::limits::Size;
use crate::memory::Charge;
use crate::plan::{Form, Plan, Source};
use crate::report::{ResultWriter, Table};
use crate::syntax::OneOff;
use crate::term::Term;
use crate::time::Time;

const FORM: &str = "application/x-www-form-urlencoded";
const DIRECT: &str = "application/sparql-query";
const NO_UPDATE: &str = "SPARQL Update is not supported: post triples to /streams/{name} or /graphs";

#[derive(Default, IntoParams)]
#[into_params(parameter_in = Query, rename_all = "kebab-case")]
pub(super) struct Parameters {
    /// The query, unless it is the body.
    #[param(example = "SELECT * { ?s ?p ?o } LIMIT 10")]
    query: Option<String>,
    /// Static graphs that make up the default graph, in place of the query's `FROM`.
    #[param(required = false)]
    default_graph_uri: Vec<String>,
    /// Static graphs that `GRAPH` sees, in place of the query's `FROM NAMED`.
    #[param(required = false)]
    named_graph_uri: Vec<String>,
    /// In CSV, `true` leaves out the `'` that keeps a spreadsheet from running a string as a formula.
    exact: Option<bool>,
}

impl Parameters {
    /// Takes in the pairs of a URL or a form.
    fn add(&mut self, pairs: &[u8]) -> Result<(), Problem> {
        for pair in pairs.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            let mut halves = pair.splitn(2, |&byte| byte == b'=');
            let name = decode(halves.next().unwrap_or_default())?;
            let value = decode(halves.next().unwrap_or_default())?;
            match name.as_str() {
                "query" => self.set_query(value)?,
                "default-graph-uri" => self.default_graph_uri.push(value),
                "named-graph-uri" => self.named_graph_uri.push(value),
                "exact" => self.exact = Some(value.parse().map_err(|_| Problem::bad("?exact= is true or false"))?),
                // Clients send these beside `Accept`, for the sake of servers that don't read that.
                "format" | "output" | "results" => {}
                "update" => return Err(Problem::bad(NO_UPDATE)),
                _ => {
                    let known = "query, default-graph-uri, named-graph-uri or exact";
                    return Err(Problem::bad(format!("`{}` is not a parameter: use {known}", brief(&name))));
                }
            }
        }
        Ok(())
    }

    fn set_query(&mut self, text: String) -> Result<(), Problem> {
        self.query.replace(text).map_or(Ok(()), |_| Err(Problem::bad("a request may have only one query")))
    }
}

fn utf8(bytes: Vec<u8>) -> Result<String, Problem> {
    String::from_utf8(bytes).map_err(|_| Problem::bad("the protocol wants UTF-8, and this is not"))
}

/// The usual decoders replace what is not UTF-8, and so would change a query in silence.
fn decode(text: &[u8]) -> Result<String, Problem> {
    let spaced: Vec<u8> = text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    utf8(percent_decode(&spaced).collect())
}

fn graphs(iris: &[String]) -> Result<Vec<Term>, Problem> {
    let graph = |iri: &String| match oxiri::Iri::parse(iri.as_str()) {
        Ok(_) => Ok(Term::iri(iri)),
        Err(cause) => Err(Problem::bad(format!("`{}` is not an absolute IRI: {cause}", brief(iri)))),
    };
    // A form's field that was left empty names no graph.
    iris.iter().filter(|iri| !iri.is_empty()).map(graph).collect()
}

/// Answer a query once
///
/// Its default graph is the static one together with all that the streams retain. It registers and changes nothing.
#[utoipa::path(get, path = "/sparql", tag = "queries", operation_id = "sparql_by_get", params(Parameters),
    responses((status = 200, description = "SPARQL results by `Accept`; for CONSTRUCT and DESCRIBE, RDF.", content(
        (Object = "application/sparql-results+json"), (String = "application/n-triples")))))]
pub(super) async fn get(server: App, RawQuery(in_url): RawQuery, headers: HeaderMap) -> Result<Response, Problem> {
    let mut parameters = Parameters::default();
    parameters.add(in_url.unwrap_or_default().as_bytes())?;
    answer(server, parameters, &headers).await
}

/// Answer a query once, which is in the body
#[utoipa::path(post, path = "/sparql", tag = "queries", operation_id = "sparql_by_post",
    request_body(content((String = "application/sparql-query", example = json!("ASK { ?s ?p ?o }")), (String = "application/x-www-form-urlencoded"))),
    responses((status = 200, description = "As for GET.", content(
        (Object = "application/sparql-results+json"), (String = "application/n-triples")))))]
pub(super) async fn post(
    server: App,
    RawQuery(in_url): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let body = Incoming::new(body);
    let unsupported = |detail: String| Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail);
    let (media_type, charset) = content_type(&headers)?;
    let is_form = match media_type.to_ascii_lowercase().as_str() {
        FORM => true,
        DIRECT => false,
        "application/sparql-update" => return Err(unsupported(NO_UPDATE.into())),
        _ => return Err(unsupported(format!("send the query as {DIRECT}, or as the field `query` of {FORM}"))),
    };
    if charset.is_some_and(|charset| charset != encoding_rs::UTF_8) {
        return Err(unsupported("the protocol wants UTF-8".into()));
    }
    // In a form, each byte may take three.
    let Size(longest) = server.settings.limits.max_query_size;
    let limit = Size(if is_form { longest.saturating_mul(4) } else { longest });
    let bytes = body.decoded(&server, &headers, "the query", limit, "--max-query-size").await?;
    let mut parameters = Parameters::default();
    parameters.add(in_url.unwrap_or_default().as_bytes())?;
    if !is_form {
        parameters.set_query(utf8(bytes)?)?;
    } else if memchr::memmem::find(&bytes, b"query=").is_none() && memchr::memchr(b'{', &bytes).is_some() {
        return Err(Problem::bad(format!("the form has no field `query`; send a bare query as {DIRECT}")));
    } else {
        parameters.add(&bytes)?;
    }
    answer(server, parameters, &headers).await
}

/// Stops the evaluation when the request ends for any reason, such as its client's going away.
struct CancelOnDrop(Arc<Cancel>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}

async fn answer(server: App, parameters: Parameters, headers: &HeaderMap) -> Result<Response, Problem> {
    let text = parameters.query.ok_or_else(|| Problem::bad("give a query, as in /sparql?query=ASK%7B%7D"))?;
    let source = Source { text, limits: server.settings.limits, ..Source::default() };
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost");
    let own_url = format!("http://{host}/sparql");
    let one_off = OneOff {
        now: Time::now(),
        streams: server.coordinator.stream_iris(),
        from: graphs(&parameters.default_graph_uri)?,
        from_named: graphs(&parameters.named_graph_uri)?,
    };
    let cancel = Arc::new(Cancel::default());
    let _guard = CancelOnDrop(cancel.clone());
    let evaluating = async {
        let turn = server.one_offs.clone().acquire_owned().await.map_err(|_| Problem::internal())?;
        let server = server.0.clone();
        blocking(move || {
            let _held_until_done = turn;
            // With a base, `FROM STREAM <name>` would no longer mean the stream of that plain name.
            let plan = Plan::compile_once(&source, &one_off).or_else(|fault| {
                Plan::compile_once(&Source { base: Some(own_url), ..source }, &one_off).map_err(|_| fault)
            })?;
            let table = server.coordinator.answer_once(Arc::new(plan), cancel)?;
            let charge = server.requests_account.charge(0);
            // The terms are shared, so their text is counted only as far as a query could have held it.
            let most_text = server.coordinator.config.resources.budget.memory.0;
            charge.try_set(size_of_val(&table.cells[..]) + table.rows().text_bytes(most_text))?;
            Ok((table, charge))
        })
        .await
    };
    let limit = server.settings.max_request_time;
    let (table, charge) = tokio::select! {
        evaluated = evaluating => evaluated?,
        () = server.reach(Phase::Draining) => return Err(Error::Closing.into()),
        () = tokio::time::sleep(limit) => {
            let detail = format!("the query took longer than {limit:?}; narrow it, or raise the limit with --max-request-time");
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
        }
    };
    if table.plan.form == Form::Construct {
        let triples = move || {
            let term = |value: &crate::term::Value| value.term().expect("a constructed triple is whole").into_owned();
            table.cells.as_chunks::<3>().0.iter().map(|cells| cells.each_ref().map(term)).collect()
        };
        return graph_text::reply_with(server, triples, charge, headers).await;
    }
    reply_with_rows(server, table, charge, parameters.exact.unwrap_or(false), headers).await
}

async fn reply_with_rows(
    server: App,
    table: Table,
    charge: Charge,
    is_exact: bool,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let choices = acceptable(headers, &results::offers(table.plan.form, is_exact))?;
    let choose = move || Ok((first_fit(&choices, |format| format.check(&table))?, table));
    let ((media_type, format), table) = blocking(choose).await?;
    let headers = [(header::CONTENT_TYPE, media_type)];
    let mut writer = ResultWriter::new(&table, format);
    let first = server.charged_text(writer.piece(&table));
    if writer.is_finished() {
        return Ok((headers, first).into_response());
    }
    let buffers = server.charge_buffers()?;
    let rest = std::iter::from_fn(move || {
        let _counted_while_the_body_lives = (&buffers, &charge);
        (!writer.is_finished()).then(|| server.charged_text(writer.piece(&table)))
    });
    let pieces = std::iter::once(first).chain(rest).map(Ok::<_, Infallible>);
    Ok((headers, body_of(pieces)).into_response())
}
