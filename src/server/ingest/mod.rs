//! `POST /streams/{name}`: triples in, as a whole body or as an upload that stays open.
//!
//! While a query of the stream is too far behind, a request waits before anything of it is applied, and on no thread.
//! If its client gives up meanwhile, it is simply dropped.

mod reading;

use std::io::Read;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::body::{Incoming, Json, Whole};
use super::problem::{Cause, MEDIA_TYPE};
use super::{App, Phase, Place, Problem, Server, blocking};
use crate::batch::Batch;
use crate::coordinator::{Error, Receipt};
use crate::input::{Notes, Origin, Preview, ReadOptions, ReadSettings, Reader};
use crate::limits::courtesy;
use crate::memory::Charge;
use reading::UploadParams;
pub(super) use reading::{InputParams, parse_pairs};

/// Names the limit on a body.
const BODY_FLAG: &str = "--max-body-size, or use ?live=true";
/// A body up to this size is parsed where it arrives, which is quicker than waking another thread.
const SMALL: usize = 16 << 10;
/// The most batches of a live upload that are applied together because one change goes on through them.
const TOGETHER: usize = 16;

/// What became of a body's triples.
#[derive(Serialize, ToSchema)]
pub(super) struct Ingested {
    /// Insertions and deletions taken in, the late and the held included.
    accepted: u64,
    /// Those behind the stream's clock, or the clock of a query that reads it.
    late: u64,
    /// Those that wait for their time, for the stream's lateness to pass, or for another stream.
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

/// How a body would be read, with `?dry-run=true`.
#[derive(Serialize, ToSchema)]
pub(super) struct DryRun {
    #[serde(flatten)]
    preview: Preview,
    /// Bad lines, with `?on-error=skip`, and the first hundred of them.
    skipped: u64,
    errors: Vec<Cause>,
    warnings: Vec<String>,
}

/// Reads a body and applies nothing. If it would be refused, so is this, with what was found under `preview`.
pub(super) fn dry_run(source: impl Read, options: &ReadOptions, origin: Origin) -> Response {
    let (preview, notes, failure) = Preview::of(source, options, origin);
    let errors = notes.faults.iter().map(Cause::from).collect();
    let reply = DryRun { preview, skipped: notes.skipped, errors, warnings: notes.warnings };
    let Some(fault) = failure else { return Json(reply).into_response() };
    #[derive(Serialize)]
    struct Refusal {
        #[serde(flatten)]
        problem: Problem,
        preview: DryRun,
    }
    let problem = Problem::from(fault);
    (problem.status(), [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(Refusal { problem, preview: reply })).into_response()
}

/// The reply to a body.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the two replies to OpenAPI")]
pub(super) enum Reply {
    Ingested(Ingested),
    DryRun(Box<DryRun>),
}

/// Add triples to a stream
///
/// The body is applied whole or not at all, unless it is live. With `--state`, a 200 means that it is on disk.
#[utoipa::path(post, path = "/streams/{name}", tag = "streams",
    params(("name" = String, Path, description = "The stream's IRI, or its last segment.", example = "social"), UploadParams, ReadSettings),
    request_body(content(
        (String = "application/n-triples", example = json!("<http://example.org/ann> <http://example.org/follows> <http://example.org/bob> .")),
        (String = "text/turtle"), (String = "application/trig"), (String = "application/n-quads"), (String = "application/rdf-patch"),
        (String = "application/ld+json"), (String = "application/rdf+xml"), (String = "text/csv"), (String = "text/tab-separated-values"),
        (String = "application/json"), (String = "application/jsonl"))),
    responses((status = 200, description = "The triples were taken in, or with `dry-run` would be.", body = Reply)))]
pub(super) async fn ingest(
    server: App,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let body = Incoming::new(body);
    let (iri, origin) = server.coordinator.open_input(&name)?;
    let params = InputParams::parse(query.as_deref().unwrap_or_default().split('&'))?;
    let is_dry_run = params.is_dry_run();
    let options = server.with_charge(params.options(Some(&iri), &headers, &server)?);
    let server = server.0;
    if is_dry_run {
        let body = body.whole(&server, "the body", options.max_bytes, "--max-body-size").await?;
        return server.parse(body, move |bytes| Ok(dry_run(bytes, &options, origin))).await;
    }
    Ok(take_in(server, iri, body, options, origin).await?.into_response())
}

async fn take_in(
    server: Arc<Server>,
    iri: String,
    body: Incoming,
    options: ReadOptions,
    origin: Origin,
) -> Result<Json<Ingested>, Problem> {
    if options.live {
        server.wait_for_room(&iri).await?;
        let place =
            Place::take(&server.uploads, server.settings.max_uploads, "the number of live uploads", "--max-uploads")?;
        return blocking(move || live(&server, &iri, body.reader(&server), &options, origin, place)).await;
    }
    body.check_length("the body", options.max_bytes, BODY_FLAG)?;
    // A large body waits in the client. A small one is read first, since only then is a client's leaving noticed.
    if body.length.is_none_or(|length| length > SMALL as u64) {
        server.wait_for_room(&iri).await?;
    }
    let body = body.whole(&server, "the body", options.max_bytes, BODY_FLAG).await?;
    let is_quick = body.bytes.len() <= SMALL && options.is_plainly_native(&body.bytes);
    if body.bytes.len() <= SMALL {
        courtesy::note_small_request();
    }
    let own_server = server.clone();
    let read = move |bytes: &[u8]| {
        let mut reader = Reader::new(bytes, &options, origin, &own_server.coordinator.dictionary)?;
        let mut batches = Vec::new();
        while let Some(batch) = reader.next()? {
            if !batches.is_empty() {
                courtesy::give_way();
            }
            batches.push(batch);
        }
        Ok(Parsed { batches, notes: std::mem::take(reader.notes()), _charge: options.charge })
    };
    let parsed = if is_quick { read(&body.bytes)? } else { server.parse(body, read).await? };

    server.wait_for_room(&iri).await?;
    let is_prompt = is_quick && server.coordinator.is_prompt();
    let apply = move || {
        let Parsed { batches, notes, _charge } = parsed;
        server.check_open()?;
        Ok(Json(Ingested::new(server.coordinator.ingest_now(&iri, batches, true)?, notes)))
    };
    if is_prompt { apply() } else { blocking(apply).await }
}

/// A whole body that has been read, and has yet to be applied.
struct Parsed {
    batches: Vec<Batch>,
    notes: Notes,
    _charge: Option<Arc<Charge>>,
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
        let mut batches = Vec::new();
        while let Some(batch) = reader.next().or_else(|fault| server.check_open().and(Err(fault.into())))? {
            let continues = batch.continues;
            batches.push(batch);
            if continues && batches.len() < TOGETHER {
                continue;
            }
            let receipt = server.coordinator.ingest(iri, std::mem::take(&mut batches), true).inspect_err(|_| {
                // A change that was said to go on has to end, for its readers to report it.
                let _ = server.coordinator.ingest(iri, vec![Batch::default()], true);
            })?;
            total.accepted += receipt.accepted;
            total.late += receipt.late;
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
    /// Makes what a reader holds count against the memory budget.
    pub(super) fn with_charge(&self, options: ReadOptions) -> ReadOptions {
        ReadOptions { charge: Some(Arc::new(self.requests_account.charge(0))), ..options }
    }

    /// Runs `read` on a body, off the async threads. Large bodies take turns, so that threads and a core are left for the rest.
    pub(super) async fn parse<T: Send + 'static>(
        &self,
        body: Whole,
        read: impl FnOnce(&[u8]) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let turn = match body.bytes.len() > SMALL {
            true => Some(self.body_readers.clone().acquire_owned().await.map_err(|_| Problem::internal())?),
            false => None,
        };
        blocking(move || {
            let (body, _turn) = (body, turn);
            read(&body.bytes)
        })
        .await
    }

    /// Completes when no query of the stream `iri` is too far behind, or refuses the writer if that takes too long.
    async fn wait_for_room(&self, iri: &str) -> Result<(), Problem> {
        let deadline = tokio::time::Instant::now() + self.settings.patience();
        while let Some(query) = self.coordinator.laggard(iri) {
            tokio::select! {
                () = query.room() => {}
                () = tokio::time::sleep_until(deadline) => return Err(query.too_far_behind().into()),
                () = self.reach(Phase::Draining) => return Err(Error::Closing.into()),
            }
        }
        Ok(())
    }

    fn check_open(&self) -> Result<(), Problem> {
        if *self.phase.borrow() == Phase::Serving { Ok(()) } else { Err(Error::Closing.into()) }
    }
}
