//! `/streams`: listing, creating, configuring and removing streams.

use axum::body::Body;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{Incoming, Json};
use super::ingest::parse_pairs;
use super::{App, Problem, blocking, segment};
use crate::coordinator::{Error, StreamChange, StreamInfo};
use crate::input::ReadSettings;
use crate::limits::Size;
use crate::time::{Millis, TimeUnit, parse_duration};

/// Room for the longest map, as JSON.
const LONGEST_SETTINGS: Size = Size(512 << 10);
/// The names of [`StreamSettings`]. All others are those of [`ReadSettings`].
const OWN_SETTINGS: [&str; 3] = ["retention", "lateness", "clock"];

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
    /// How its input is read, where a request doesn't say.
    defaults: ReadSettings,
}

impl From<StreamInfo> for Stream {
    fn from(
        StreamInfo { iri, name, follows_wall, retention, lateness, totals, retained, readers, reading, .. }: StreamInfo,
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
            defaults: ReadSettings::from_stored(reading.as_deref()),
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

/// A stream's settings, and the defaults for reading its input. An empty string or `false` removes a default.
#[derive(Default, ToSchema, Deserialize)]
pub(super) struct AllSettings {
    #[serde(flatten)]
    own: StreamSettings,
    #[serde(flatten)]
    reading: ReadSettings,
}

impl AllSettings {
    fn of_url(query: &str) -> Result<AllSettings, Problem> {
        let is_own = |pair: &&str| pair.split('=').next().is_some_and(|name| OWN_SETTINGS.contains(&name));
        let (own, others): (Vec<&str>, Vec<&str>) = query.split('&').partition(is_own);
        Ok(AllSettings { own: parse_pairs(&own)?, reading: parse_pairs(&others)? })
    }

    /// The halves are parsed one by one, since serde's `flatten` can't refuse an unknown field.
    fn of_body(bytes: &[u8]) -> serde_json::Result<AllSettings> {
        if bytes.trim_ascii().is_empty() {
            return Ok(AllSettings::default());
        }
        let fields: serde_json::Map<String, serde_json::Value> = serde_json::from_slice(bytes)?;
        let (own, others): (serde_json::Map<_, _>, _) =
            fields.into_iter().partition(|(name, _)| OWN_SETTINGS.contains(&name.as_str()));
        Ok(AllSettings { own: serde_json::from_value(own.into())?, reading: serde_json::from_value(others.into())? })
    }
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

/// Create a stream, or set its retention, lateness, clock, and defaults for reading
#[utoipa::path(put, path = "/streams/{name}", tag = "streams", operation_id = "configure_stream",
    params(("name" = String, Path, example = "social"), StreamSettings, ReadSettings),
    request_body(content = Option<AllSettings>),
    responses((status = 200, description = "It was changed.", body = Stream), (status = 201, description = "It was created.", body = Stream)))]
pub(super) async fn configure(
    server: App,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Stream>), Problem> {
    let body = Incoming::new(body);
    let in_url = AllSettings::of_url(query.as_deref().unwrap_or_default())?;
    let bytes = body.decoded(&server, &headers, "the settings", LONGEST_SETTINGS, "a shorter body").await?;
    let in_body = AllSettings::of_body(&bytes).map_err(|cause| {
        Problem::bad(format!(r#"the body should be like {{"retention": "1h", "records": true}}: {cause}"#))
    })?;
    let mut change = StreamChange {
        retention: millis(in_body.own.retention.or(in_url.own.retention))?,
        lateness: millis(in_body.own.lateness.or(in_url.own.lateness))?,
        follows_wall: in_body.own.clock.or(in_url.own.clock).map(|clock| clock == Clock::Wall),
        reading: None,
    };
    let (iri, stored, readers) = match server.coordinator.stream(&name) {
        Ok(StreamInfo { iri, reading, readers, .. }) => (iri, reading, readers),
        Err(Error::NotFound(_)) if is_valid_name(&name) => (name, None, Vec::new()),
        Err(Error::NotFound(_)) => {
            return Err(Problem::bad("a stream's name is an IRI or a plain word, of at most 2048 bytes"));
        }
        Err(other) => return Err(other.into()),
    };
    blocking(move || {
        let given = in_body.reading.over(in_url.reading);
        if given != ReadSettings::default() {
            let defaults = given.or(&ReadSettings::from_stored(stored.as_deref()));
            server.coordinator.read_options(&defaults, &readers)?;
            change.reading = Some(defaults.to_stored().into());
        }
        let is_new = server.coordinator.change_stream(&iri, change)?;
        let status = if is_new { StatusCode::CREATED } else { StatusCode::OK };
        Ok((status, Json(server.coordinator.stream(&iri)?.into())))
    })
    .await
}

fn is_valid_name(name: &str) -> bool {
    name.len() <= 2048 && !name.chars().all(|c| c == '.') && oxiri::IriRef::parse(name).is_ok()
}

/// Remove a stream that no query names
#[utoipa::path(delete, path = "/streams/{name}", tag = "streams", operation_id = "remove_stream",
    params(("name" = String, Path)), responses((status = 204, description = "It is gone.")))]
pub(super) async fn remove(server: App, Path(name): Path<String>) -> Result<StatusCode, Problem> {
    blocking(move || Ok(server.coordinator.remove_stream(&name).map(|()| StatusCode::NO_CONTENT)?)).await
}
