//! Request bodies, whole or as something to read on a blocking thread; and JSON replies.

use std::io::{self, Read};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use tokio::runtime::Handle;

use super::{Phase, Problem, Server};
use crate::fault::Fault;
use crate::limits::Size;

/// How long a body that is not live may stall.
const STALL: Duration = Duration::from_secs(60);
/// How long the rest of a refused body is taken and thrown away. A client that is still sending would
/// otherwise have its connection reset, and never see why.
const DRAIN: Duration = Duration::from_secs(5);

/// JSON with a line break after it, for the sake of `curl`.
pub(super) struct Json<T>(pub T);

impl<T: serde::Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let mut bytes = serde_json::to_vec(&self.0).expect("replies have only strings for keys");
        bytes.push(b'\n');
        ([(header::CONTENT_TYPE, "application/json")], bytes).into_response()
    }
}

/// The media type without its parameters, and the encoding that `charset` names.
pub(super) fn content_type(headers: &HeaderMap) -> Result<(&str, Option<&'static encoding_rs::Encoding>), Problem> {
    let unsupported = |detail: String| Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail);
    if headers
        .get(header::CONTENT_ENCODING)
        .is_some_and(|coding| !["gzip", "x-gzip", "identity"].iter().any(|known| coding == known))
    {
        return Err(unsupported("the only Content-Encoding that is read is gzip".into()));
    }
    let mut parts = headers.get(header::CONTENT_TYPE).map_or("", |value| value.to_str().unwrap_or("?")).split(';');
    let media_type = parts.next().unwrap_or_default().trim();
    let charset =
        parts.filter_map(|part| part.split_once('=')).find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"));
    Ok((
        media_type,
        charset
            .map(|(_, label)| crate::input::encoding(label.trim_matches([' ', '"'])))
            .transpose()
            .map_err(unsupported)?,
    ))
}

/// A body that is still arriving.
pub(super) struct Incoming {
    /// `None` once it has ended.
    stream: Option<BodyDataStream>,
    pub length: Option<u64>,
    runtime: Handle,
}

impl Incoming {
    pub fn new(body: Body) -> Incoming {
        Incoming {
            length: body.size_hint().exact(),
            stream: (!body.is_end_stream()).then(|| body.into_data_stream()),
            runtime: Handle::current(),
        }
    }

    async fn next(&mut self, patience: Duration) -> io::Result<Option<Bytes>> {
        let Some(stream) = &mut self.stream else { return Ok(None) };
        let stalled = |_| {
            io::Error::other(format!(
                "nothing came for {} s; an upload that stays open needs ?live=true",
                patience.as_secs()
            ))
        };
        let chunk = tokio::time::timeout(patience, stream.next())
            .await
            .map_err(stalled)?
            .transpose()
            .map_err(io::Error::other)?;
        self.stream.take_if(|_| chunk.is_none());
        Ok(chunk)
    }

    /// Refuses at once a body that says it is larger than `limit`.
    pub fn check_length(&self, what: &str, limit: Size, flag: &str) -> Result<(), Fault> {
        let over = self.length.filter(|&length| length > limit.0 as u64);
        over.map_or(Ok(()), |length| Err(Fault::over_limit(what, format!("{length} bytes"), limit, flag).too_large()))
    }

    pub async fn whole(mut self, what: &str, limit: Size, flag: &str) -> Result<Vec<u8>, Problem> {
        self.check_length(what, limit, flag)?;
        let mut bytes = Vec::new();
        while let Some(chunk) =
            self.next(STALL).await.map_err(|cause| Problem::bad(format!("the body could not be read: {cause}")))?
        {
            bytes.extend_from_slice(&chunk);
            if bytes.len() > limit.0 {
                return Err(Fault::over_limit(what, format!("{} bytes or more", bytes.len()), limit, flag)
                    .too_large()
                    .into());
            }
        }
        Ok(bytes)
    }

    /// For a blocking thread. Bytes are taken from the socket only as they are read, which is the backpressure.
    pub fn reader(self, server: &Server, live: bool) -> impl Read {
        BodyReader { body: self, chunk: Bytes::new(), live, grace: None, server }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some(mut stream) = self.stream.take() {
            let drain = async move { while let Some(Ok(_)) = stream.next().await {} };
            self.runtime.spawn(async { tokio::time::timeout(DRAIN, drain).await });
        }
    }
}

struct BodyReader<'a> {
    body: Incoming,
    chunk: Bytes,
    live: bool,
    /// How long a live body may be silent before its reader is told of a pause; `None` once it has been.
    grace: Option<Duration>,
    server: &'a Server,
}

impl Read for BodyReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let grace = self.grace.take();
            let pause = async {
                match grace {
                    Some(Duration::ZERO) => {}
                    Some(grace) => tokio::time::sleep(grace).await,
                    None => std::future::pending().await,
                }
            };
            let next = self.body.runtime.clone().block_on(async {
                tokio::select! {
                    biased;
                    () = self.server.reach(Phase::Draining) => Err(io::Error::other("the server is shutting down")),
                    next = self.body.next(if self.live { Duration::MAX } else { STALL }) => next,
                    () = pause => Err(crate::input::pause()),
                }
            });
            let Some(chunk) = next? else { return Ok(0) };
            self.grace = self.live.then(|| crate::input::grace_after(&chunk));
            self.chunk = chunk;
        }
        let count = buffer.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
