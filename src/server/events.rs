//! `GET /queries/{name}/events`: a snapshot, and then the query's events, as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Deserialize;
use utoipa::IntoParams;

use super::copies::AnswerCopy;
use super::hub::{Cursor, Hub, Taken};
use super::{App, Params, Phase, Place, Problem, Server, ask};
use crate::coordinator::Query;
use crate::memory::Charge;
use crate::report::{BYTES_PER_EVENT, Event, ROWS_PER_EVENT};

const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// One who has fallen behind waits this long for its next snapshot, so that it can't keep the query making them.
const RESPITE: Duration = Duration::from_millis(250);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct EventParams {
    /// `false` skips the first snapshot.
    snapshot: Option<bool>,
}

struct Subscriber {
    server: Arc<Server>,
    query: Arc<Query>,
    hub: Arc<Hub>,
    stage: Stage,
    _place: Place,
    _buffers: Charge,
}

/// What a subscriber is to be sent next. `position` is the number of the last event that it needn't be sent.
enum Stage {
    /// An id alone, from which a client that gets no snapshot can go on if it must reconnect.
    Id {
        cursor: Cursor,
        position: u64,
    },
    Snapshot {
        cursor: Cursor,
        position: u64,
        copy: Arc<AnswerCopy>,
        next_row: usize,
    },
    Events(Cursor),
    /// It has lost its place, and needs a new snapshot.
    Behind,
    /// The query stopped before a place could be had.
    Stopped,
    Ended,
}

/// Subscribe to a query's events
///
/// First comes `snapshot`, in parts; then `changes` and `close`, or `report`; and last of all `stopped`.
#[utoipa::path(get, path = "/queries/{name}/events", tag = "queries",
    params(("name" = String, Path), EventParams, ("Last-Event-ID" = Option<String>, Header, description = "Goes on after that event, or else from a new snapshot.")),
    responses((status = 200, description = "The events, until the query or the server stops.", content_type = "text/event-stream", body = String)))]
pub(super) async fn subscribe(
    server: App,
    Path(name): Path<String>,
    Params(params): Params<EventParams>,
    method: Method,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let query = server.coordinator.query(&name)?;
    let most = server.settings.max_subscribers;
    let mut subscriber = Subscriber {
        _place: Place::take(&server.subscribers, most, "the number of subscribers", "--max-subscribers")?,
        _buffers: server.charge_buffers()?,
        hub: server.hubs.of(&query),
        server: server.0,
        query,
        stage: Stage::Ended,
    };
    let last_id = headers.get("last-event-id").filter(|id| !id.is_empty());
    // The place is taken before the reply goes out, so whatever the client posts next comes as changes.
    subscriber.stage = match last_id.and_then(|id| subscriber.hub.resume(id.to_str().ok()?)) {
        _ if method == Method::HEAD => Stage::Ended,
        Some(cursor) => Stage::Events(cursor),
        None => subscriber.join(params.snapshot.unwrap_or(true) || last_id.is_some()).await?,
    };
    let events = futures_util::stream::unfold(subscriber, |mut subscriber| async {
        Some((Ok::<_, Infallible>(subscriber.next().await?), subscriber))
    });
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(events)).into_response())
}

impl Subscriber {
    async fn join(&self, with_snapshot: bool) -> Result<Stage, Problem> {
        let query = &self.query;
        let hub = self.hub.clone();
        let joined = if with_snapshot {
            let copied = self.server.copy_answer(query, usize::MAX, move || hub.join()).await;
            copied.map(|(copy, (cursor, position))| Stage::Snapshot { cursor, position, copy, next_row: 0 })
        } else {
            let joined = ask(query, |reply| query.with_reporter(move |_| drop(reply.send(hub.join())))).await;
            joined.map(|(cursor, position)| Stage::Id { cursor, position })
        };
        match joined {
            Err(_) if query.stop_reason().is_some() => Ok(Stage::Stopped),
            other => other,
        }
    }

    async fn next(&mut self) -> Option<Bytes> {
        loop {
            let text = match std::mem::replace(&mut self.stage, Stage::Ended) {
                Stage::Id { cursor, position } => {
                    self.stage = Stage::Events(cursor);
                    Some(format!("id: {}-{position}\n\n", self.hub.epoch).into())
                }
                Stage::Snapshot { cursor, position, copy, next_row } => {
                    self.snapshot_part(cursor, position, copy, next_row)
                }
                Stage::Events(cursor) => self.events(cursor).await,
                Stage::Behind => {
                    tokio::time::sleep(RESPITE).await;
                    // If there is no snapshot to be had, the stream ends, and reconnecting is refused with the reason.
                    self.stage = self.join(true).await.ok()?;
                    None
                }
                Stage::Stopped => return self.stopped(),
                Stage::Ended => return None,
            };
            if text.is_some() {
                return text;
            }
        }
    }

    /// The next events if there are any, or else nothing once it is worth looking again.
    async fn events(&mut self, cursor: Cursor) -> Option<Bytes> {
        let news = self.hub.news.notified();
        let is_closing = *self.server.phase.borrow() == Phase::Closed;
        let text = match cursor.take() {
            Taken::Events(text) => Some(text),
            _ if is_closing => return None,
            Taken::Ended => return None,
            Taken::Behind => {
                self.stage = Stage::Behind;
                return None;
            }
            Taken::Nothing => tokio::select! {
                () = news => None,
                () = self.server.reach(Phase::Closed) => None,
                () = tokio::time::sleep(KEEP_ALIVE) => Some(Bytes::from_static(b": keep-alive\n\n")),
            },
        };
        self.stage = Stage::Events(cursor);
        text
    }

    fn snapshot_part(&mut self, cursor: Cursor, position: u64, copy: Arc<AnswerCopy>, from: usize) -> Option<Bytes> {
        let Some(table) = copy.read() else {
            self.stage = Stage::Behind;
            return None;
        };
        cursor.touch();
        let rows = table.rows();
        let part = rows.slice(from..rows.len()).first_within(ROWS_PER_EVENT, BYTES_PER_EVENT);
        let next_row = from + part.len();
        let is_last = next_row == rows.len();
        // Nobody can go on from the middle of a snapshot, so only its last part has an id that resumes.
        let id = if is_last { position.to_string() } else { format!("{position}.{from}") };
        let mut text = format!("id: {}-{id}\nevent: snapshot\ndata: {{", self.hub.epoch).into_bytes();
        self.hub.json.snapshot(&mut text, table.time, part, from == 0, is_last);
        text.extend_from_slice(b"}\n\n");
        self.stage = if is_last { Stage::Events(cursor) } else { Stage::Snapshot { cursor, position, copy, next_row } };
        Some(self.server.charged_text(text))
    }

    fn stopped(&self) -> Option<Bytes> {
        let mut text = format!("id: {}-stopped\nevent: stopped\ndata: {{", self.hub.epoch).into_bytes();
        self.hub.json.fields(&mut text, Event::Stopped { reason: &self.query.stop_reason()? });
        text.extend_from_slice(b"}\n\n");
        Some(text.into())
    }
}
