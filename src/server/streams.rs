//! `/streams`: listing, creating, configuring and removing streams.

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{Incoming, Json};
use super::{App, Params, Problem, blocking, segment};
use crate::coordinator::{Error, StreamChange, StreamInfo};
use crate::limits::Size;
use crate::time::{Millis, TimeUnit, parse_duration};

/// A stream and its figures. Times and durations are in milliseconds.
#[derive(Serialize, ToSchema)]
pub(super) struct Stream {
    /// The shortest name that finds it.
    name: String,
    iri: String,
    url: String,
    /// The greatest time it has seen.
    time: Option<i64>,
    /// `wall` if it follows the wall clock, and otherwise `event`.
    clock: &'static str,
    retention: Millis,
    lateness: Millis,
    /// Triples taken in since it was created, and how many of them were late.
    accepted: u64,
    late: u64,
    /// Triples that now wait for their time, for the lateness to pass, or for another stream.
    held: u64,
    /// Triples kept for queries that are registered later.
    retained: usize,
    /// The queries that read it.
    queries: Vec<String>,
}

impl From<StreamInfo> for Stream {
    fn from(
        StreamInfo { iri, name, follows_wall, retention, lateness, totals, retained, readers, .. }: StreamInfo,
    ) -> Stream {
        let (url, clock) = (format!("/streams/{}", segment(&name)), if follows_wall { "wall" } else { "event" });
        Stream {
            name,
            iri,
            url,
            time: totals.time,
            clock,
            retention,
            lateness,
            accepted: totals.accepted,
            late: totals.late,
            held: totals.held,
            retained,
            queries: readers,
        }
    }
}

/// A duration such as `15m`, or a number of milliseconds.
#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
enum Duration {
    Text(String),
    Millis(u64),
}

/// A stream's settings. Those that are left out stay as they are.
#[derive(Default, Deserialize, ToSchema, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct StreamSettings {
    /// How long to keep triples for queries that are registered later.
    #[param(value_type = Option<String>)]
    retention: Option<Duration>,
    /// How long to hold triples so that they can be sorted.
    #[param(value_type = Option<String>)]
    lateness: Option<Duration>,
    /// `wall` makes it follow the wall clock, even if its triples have times; `event` follows those times alone.
    #[param(inline)]
    #[schema(inline)]
    clock: Option<Clock>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Clock {
    Wall,
    Event,
}

fn millis(duration: Option<Duration>) -> Result<Option<Millis>, Problem> {
    let text = duration.map(|duration| match duration {
        Duration::Text(text) => text,
        Duration::Millis(millis) => millis.to_string(),
    });
    text.map(|text| parse_duration(&text, TimeUnit::Millis)).transpose().map_err(Problem::bad)
}

/// List the streams
#[utoipa::path(get, path = "/streams", tag = "streams", operation_id = "list_streams",
    responses((status = 200, description = "Every stream.", body = Vec<Stream>)))]
pub(super) async fn list(server: App) -> Json<Vec<Stream>> {
    Json(server.coordinator.streams().into_iter().map(Stream::from).collect())
}

/// Show a stream's figures
#[utoipa::path(get, path = "/streams/{name}", tag = "streams", operation_id = "show_stream",
    params(("name" = String, Path, example = "social")),
    responses((status = 200, description = "The stream.", body = Stream)))]
pub(super) async fn show(server: App, Path(name): Path<String>) -> Result<Json<Stream>, Problem> {
    Ok(Json(server.coordinator.stream(&name)?.into()))
}

/// Create a stream, or set its retention, lateness and clock
#[utoipa::path(put, path = "/streams/{name}", tag = "streams", operation_id = "configure_stream",
    params(("name" = String, Path, example = "social"), StreamSettings),
    request_body(content = Option<StreamSettings>),
    responses((status = 200, description = "It was changed.", body = Stream), (status = 201, description = "It was created.", body = Stream)))]
pub(super) async fn configure(
    server: App,
    Path(name): Path<String>,
    Params(in_url): Params<StreamSettings>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Stream>), Problem> {
    let bytes = Incoming::new(body).decoded(&server, &headers, "the settings", Size(4096), "a shorter body").await?;
    let in_body: StreamSettings = match bytes.trim_ascii() {
        [] => StreamSettings::default(),
        _ => serde_json::from_slice(&bytes).map_err(|cause| {
            Problem::bad(format!(r#"the body should be like {{"retention": "1h", "lateness": "5s"}}: {cause}"#))
        })?,
    };
    let (retention, lateness) =
        (millis(in_body.retention.or(in_url.retention))?, millis(in_body.lateness.or(in_url.lateness))?);
    let follows_wall = in_body.clock.or(in_url.clock).map(|clock| clock == Clock::Wall);
    let iri = match server.coordinator.stream(&name) {
        Err(Error::NotFound(_))
            if name.len() <= 2048 && !name.chars().all(|c| c == '.') && oxiri::IriRef::parse(name.as_str()).is_ok() =>
        {
            name
        }
        Err(Error::NotFound(_)) => {
            return Err(Problem::bad("a stream's name is an IRI or a plain word, of at most 2048 bytes"));
        }
        found => found?.iri,
    };
    blocking(move || {
        let status = if server
            .coordinator
            .change_stream(&iri, StreamChange { retention, lateness, follows_wall, reading: None })?
        {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        };
        Ok((status, Json(server.coordinator.stream(&iri)?.into())))
    })
    .await
}

/// Remove a stream that no query names
#[utoipa::path(delete, path = "/streams/{name}", tag = "streams", operation_id = "remove_stream",
    params(("name" = String, Path)), responses((status = 204, description = "It is gone.")))]
pub(super) async fn remove(server: App, Path(name): Path<String>) -> Result<StatusCode, Problem> {
    blocking(move || Ok(server.coordinator.remove_stream(&name).map(|()| StatusCode::NO_CONTENT)?)).await
}
