//! `GET /queries/{name}/events`: a snapshot, and then the query's events, as server-sent events.

use std::convert::Infallible;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Path;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Deserialize;
use utoipa::IntoParams;

use super::hub::{Cursor, Hub, ROWS_PER_EVENT, Taken};
use super::{App, Params, Phase, Place, Problem, Server, ask};
use crate::coordinator::Query;
use crate::report::{Event, Rows, Table};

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
    /// `None` if the query had stopped before a place could be had.
    cursor: Option<Cursor>,
    snapshot: Option<Snapshot>,
    has_ended: bool,
    _place: Place,
}

struct Snapshot {
    table: Table,
    next_part: usize,
    /// The number of the last event that it takes in.
    position: u64,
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
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let query = server.coordinator.query(&name)?;
    let place = Place::take(
        &server.subscribers,
        server.settings.max_subscribers,
        "the number of subscribers",
        "--max-subscribers",
    )?;
    let (hub, last_id) = (server.hubs.of(&query), headers.get("last-event-id").filter(|id| !id.is_empty()));
    let cursor = last_id.and_then(|id| hub.resume(id.to_str().ok()?));
    let mut subscriber =
        Subscriber { server: server.0, query, hub, cursor, snapshot: None, has_ended: false, _place: place };
    // The place is taken before the reply goes out, so whatever the client posts next comes as changes.
    if subscriber.cursor.is_none() {
        subscriber.join(params.snapshot.unwrap_or(true) || last_id.is_some()).await;
    }
    let events = futures_util::stream::unfold(subscriber, |mut subscriber| async {
        Some((Ok::<_, Infallible>(subscriber.next().await?), subscriber))
    });
    Ok(([("content-type", "text/event-stream"), ("x-accel-buffering", "no")], Body::from_stream(events))
        .into_response())
}

impl Subscriber {
    async fn join(&mut self, with_snapshot: bool) {
        let (query, hub) = (&self.query, self.hub.clone());
        let joined = ask(query, |reply| match with_snapshot {
            true => query.with_answer(usize::MAX, move |table, _| drop(reply.send((hub.join(), Some(table))))),
            false => query.with_reporter(move |_| drop(reply.send((hub.join(), None)))),
        });
        (self.cursor, self.snapshot) = match joined.await {
            Ok(((cursor, position), table)) => {
                (Some(cursor), table.map(|table| Snapshot { table, next_part: 0, position }))
            }
            Err(_) => (None, None),
        };
    }

    async fn next(&mut self) -> Option<Bytes> {
        let hub = self.hub.clone();
        while !self.has_ended {
            let Some(cursor) = &self.cursor else { return self.stopped() };
            if self.snapshot.is_some() {
                cursor.touch();
                return self.snapshot_part();
            }
            let (news, is_closing) = (hub.news.notified(), *self.server.phase.borrow() == Phase::Closed);
            match cursor.take() {
                Taken::Events(bytes) => return Some(bytes),
                _ if is_closing => break,
                Taken::Ended => break,
                Taken::Behind => {
                    tokio::time::sleep(RESPITE).await;
                    self.join(true).await;
                }
                Taken::Nothing => tokio::select! {
                    () = news => {}
                    () = self.server.reach(Phase::Closed) => {}
                    () = tokio::time::sleep(KEEP_ALIVE) => return Some(Bytes::from_static(b": keep-alive\n\n")),
                },
            }
        }
        None
    }

    fn snapshot_part(&mut self) -> Option<Bytes> {
        let snapshot = self.snapshot.as_mut()?;
        let (rows, part) = (snapshot.table.rows(), snapshot.next_part);
        let is_last = (part + 1) * ROWS_PER_EVENT >= rows.len();
        // Nobody can go on from the middle of a snapshot, so only its last part has an id that resumes.
        let id = if is_last { snapshot.position.to_string() } else { format!("{}.{part}", snapshot.position) };
        let mut text = format!("id: {}-{id}\nevent: snapshot\ndata: {{", self.hub.epoch).into_bytes();
        self.hub.json.snapshot(
            &mut text,
            snapshot.table.time,
            rows.parts(ROWS_PER_EVENT).nth(part).unwrap_or(Rows::NONE),
            part == 0,
            is_last,
        );
        text.extend_from_slice(b"}\n\n");
        snapshot.next_part += 1;
        self.snapshot.take_if(|_| is_last);
        Some(text.into())
    }

    fn stopped(&mut self) -> Option<Bytes> {
        self.has_ended = true;
        let mut text = format!("id: {}-stopped\nevent: stopped\ndata: {{", self.hub.epoch).into_bytes();
        self.hub.json.fields(&mut text, Event::Stopped { reason: &self.query.stop_reason()? });
        let _ = write!(text, "}}\n\n");
        Some(text.into())
    }
}
