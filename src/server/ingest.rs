//! `POST /streams/{name}`: triples in, as a whole body or as an upload that stays open.

use std::io::Read;

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{Incoming, Json, content_type};
use super::problem::Cause;
use super::{App, Params, Phase, Place, Problem, Server, blocking, parameter};
use crate::coordinator::{Error, Receipt};
use crate::fault::brief;
use crate::input::{Format, Notes, Origin, ReadOptions, Reader};
use crate::limits::Size;
use crate::time::{Time, TimeFormat};

/// A body up to this size is parsed where it arrives, which is quicker than waking another thread.
const SMALL: u64 = 16 << 10;

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct InputParams {
    /// Apply lines as they arrive, and let the upload stay open.
    pub live: Option<bool>,
    /// The time of triples that have none: ISO 8601 or a number.
    pub time: Option<String>,
    /// What bare numbers of time count: `s`, `ms`, `us` or `ns`.
    pub time_unit: Option<String>,
    /// `stop` refuses the body at a bad line; `skip` takes the good lines and lists the bad.
    pub on_error: Option<String>,
    /// Overrides `Content-Type`: `native`, `patch`, `turtle`, `trig`, `nquads`, `jsonld`, `rdfxml`, `csv`, `tsv` or `edges`.
    pub input_format: Option<String>,
    /// The encoding of text that is not UTF-8, such as `windows-1252`.
    pub encoding: Option<String>,
    /// How to read 01/02/2026: `dmy` or `mdy`.
    pub date_order: Option<String>,
    /// The scope of blank node labels: `stream` or `document`.
    pub bnodes: Option<String>,
    /// The base of relative IRIs, and of an edge list's names.
    pub base: Option<String>,
    /// An edge list's columns, as in `source,target,_,time` or `source=Payer,target=Payee`.
    pub columns: Option<String>,
    /// The label of an edge list that has none.
    pub predicate: Option<String>,
    /// The predicate that gives each named graph its time.
    pub time_predicate: Option<String>,
}

/// What became of a body's triples.
#[derive(Serialize, ToSchema)]
pub(super) struct Ingested {
    /// Insertions and deletions taken in, the late and the held included.
    accepted: u64,
    /// Those behind the stream's clock, or the clock of a query that reads it.
    late: u64,
    /// Those that wait for the stream's lateness to pass, or for another stream.
    held: u64,
    /// Bad lines, with `?on-error=skip`.
    skipped: u64,
    /// The stream's clock, in milliseconds since 1970.
    time: Option<i64>,
    /// The first hundred of the bad lines.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    errors: Vec<Cause>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

impl Ingested {
    pub fn new(Receipt { accepted, late, held, time }: Receipt, notes: Notes) -> Ingested {
        Ingested {
            accepted,
            late,
            held,
            skipped: notes.skipped,
            time,
            errors: notes.faults.iter().map(Cause::from).collect(),
            warnings: notes.warnings,
        }
    }
}

impl InputParams {
    pub fn options(self, headers: &HeaderMap, server: &Server) -> Result<ReadOptions, Problem> {
        let (media_type, charset) = content_type(headers)?;
        let unknown = || {
            let detail = format!(
                "`{}` is not read: send N-Triples, Turtle, TriG, N-Quads, JSON-LD, RDF/XML, RDF Patch, CSV or TSV",
                brief(media_type)
            );
            Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
        };
        let format = match parameter("input-format", self.input_format.as_deref())? {
            Some(format) => format,
            None if self.columns.is_some() || self.predicate.is_some() => Format::Edges,
            None => Format::from_media_type(media_type).ok_or_else(unknown)?,
        };
        let times = TimeFormat {
            unit: parameter("time-unit", self.time_unit.as_deref())?,
            order: parameter("date-order", self.date_order.as_deref())?,
        };
        // A `+` in a URL reads as a space, so that is what becomes of a zone's sign.
        let start = self
            .time
            .map(|text| times.parse(&text).or_else(|cause| times.parse(&text.replace(' ', "+")).map_err(|_| cause)));
        let live = self.live.unwrap_or(false);
        let options = ReadOptions {
            format: Some(format),
            encoding: self
                .encoding
                .as_deref()
                .map(crate::input::encoding)
                .transpose()
                .map_err(Problem::bad)?
                .or(charset),
            times,
            start: start.transpose().map_err(|cause| Problem::bad(format!("?time=: {cause}")))?.unwrap_or(Time::NONE),
            skip_errors: match self.on_error.as_deref() {
                None | Some("stop") => false,
                Some("skip") => true,
                Some(_) => return Err(Problem::bad("?on-error= is stop or skip")),
            },
            blank_scope: parameter("bnodes", self.bnodes.as_deref())?,
            base: self.base,
            columns: parameter("columns", self.columns.as_deref())?,
            predicate: self.predicate,
            time_predicate: self.time_predicate,
            live,
            max_line: server.settings.max_line,
            // These two are read whole before any of them is applied, however they are sent.
            max_bytes: if live && !format.is_read_whole() { Size::UNLIMITED } else { server.settings.max_body },
            max_future: server.settings.max_future,
            ..ReadOptions::default()
        };
        options.check_future(options.start)?;
        Ok(options)
    }
}

/// Add triples to a stream
///
/// The body is applied whole or not at all, unless it is live. With `--state`, a 200 means that it is on disk.
#[utoipa::path(post, path = "/streams/{name}", tag = "streams",
    params(("name" = String, Path, description = "The stream's IRI, or its last segment.", example = "social"), InputParams),
    request_body(content(
        (String = "application/n-triples", example = json!("<http://example.org/ann> <http://example.org/follows> <http://example.org/bob> .")),
        (String = "text/turtle"), (String = "application/trig"), (String = "application/n-quads"), (String = "application/rdf-patch"),
        (String = "application/ld+json"), (String = "application/rdf+xml"), (String = "text/csv"), (String = "text/tab-separated-values"))),
    responses((status = 200, description = "The triples were taken in.", body = Ingested)))]
pub(super) async fn ingest(
    server: App,
    Path(name): Path<String>,
    params: Result<Params<InputParams>, Problem>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Ingested>, Problem> {
    let body = Incoming::new(body);
    let (iri, origin) = server.coordinator.open_input(&name)?;
    let mut options = params?.0.options(&headers, &server)?;
    if options.format == Some(Format::Edges) {
        options.namespace = server
            .coordinator
            .stream(&iri)?
            .readers
            .iter()
            .find_map(|name| Some(server.coordinator.query(name).ok()?.plan.prefixes.get("")?.to_owned()));
    }
    let server = server.0;
    if options.live {
        let place =
            Place::take(&server.uploads, server.settings.max_uploads, "the number of live uploads", "--max-uploads")?;
        return blocking(move || live(&server, &iri, body.reader(&server, true), &options, origin, place)).await;
    }
    body.check_length("the body", options.max_bytes, "--max-body-size, or use ?live=true")?;
    if body.length.is_none_or(|length| length > SMALL) {
        return blocking(move || whole(&server, &iri, body.reader(&server, false), &options, origin)).await;
    }
    let bytes = body.whole("the body", options.max_bytes, "--max-body-size").await?;
    if options.format == Some(Format::Native) && !bytes.starts_with(&[0x1F]) && server.coordinator.is_prompt(&iri) {
        return whole(&server, &iri, &bytes[..], &options, origin);
    }
    blocking(move || whole(&server, &iri, &bytes[..], &options, origin)).await
}

fn whole(
    server: &Server,
    iri: &str,
    source: impl Read,
    options: &ReadOptions,
    origin: Origin,
) -> Result<Json<Ingested>, Problem> {
    let mut reader = Reader::new(source, options, origin, &server.coordinator.dictionary)?;
    let batches = reader.read_all();
    server.check_open()?;
    Ok(Json(Ingested::new(server.coordinator.ingest(iri, batches?, true)?, std::mem::take(reader.notes()))))
}

fn live(
    server: &Server,
    iri: &str,
    source: impl Read,
    options: &ReadOptions,
    origin: Origin,
    _place: Place,
) -> Result<Json<Ingested>, Problem> {
    let mut total = Receipt::default();
    let apply = || {
        let mut reader = Reader::new(source, options, origin, &server.coordinator.dictionary)?;
        while let Some(batch) = reader.next().or_else(|fault| server.check_open().and(Err(fault.into())))? {
            let receipt = server.coordinator.ingest(iri, vec![batch], true)?;
            (total.accepted, total.late) = (total.accepted + receipt.accepted, total.late + receipt.late);
        }
        let now = server.coordinator.stream(iri)?.totals;
        Ok(Ingested::new(
            Receipt { held: now.held.min(total.accepted), time: now.time, ..total },
            std::mem::take(reader.notes()),
        ))
    };
    apply().map(Json).map_err(|problem: Problem| problem.after(total.accepted))
}

impl Server {
    fn check_open(&self) -> Result<(), Problem> {
        if *self.phase.borrow() == Phase::Serving { Ok(()) } else { Err(Error::Closing.into()) }
    }
}
