//! Request bodies; and JSON replies.
//!
//! A body is received whole before a thread is found to parse it, so a client that sends slowly holds none. Only a
//! live upload is read on a thread as it comes.

use std::io::{self, Read};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::problem::UNKNOWN_CODING;
use super::{Phase, Problem, Server};
use crate::coordinator::Error;
use crate::fault::Fault;
use crate::limits::Size;
use crate::memory::Charge;

/// How long the rest of a refused body is taken and thrown away. A client that is still sending would
/// otherwise have its connection reset, and never see why.
const DRAIN: Duration = Duration::from_secs(10);
/// Refused bodies take turns at a pause of a millisecond, after each so many bytes. Clients that are refused and try
/// again would otherwise keep every core busy with what is thrown away.
const DRAINED_AT_ONCE: usize = 512 << 10;
static DRAIN_PAUSE: Mutex<()> = Mutex::const_new(());
/// After this many bytes of a body, other connections have their turn between its chunks.
const BURST: usize = 64 << 10;

/// JSON with a line break after it, for the sake of `curl`.
pub(super) struct Json<T>(pub T);

impl<T: serde::Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let mut bytes = serde_json::to_vec(&self.0).expect("replies have only strings for keys");
        bytes.push(b'\n');
        ([(header::CONTENT_TYPE, "application/json")], bytes).into_response()
    }
}

/// Whether `Content-Encoding` says that the body is gzipped. Any other coding is refused.
fn is_gzipped(headers: &HeaderMap) -> Result<bool, Problem> {
    let fields = headers.get_all(header::CONTENT_ENCODING).iter().map(|value| value.to_str().unwrap_or("?"));
    let codings = fields.flat_map(|field| field.split(',')).map(|coding| coding.trim().to_ascii_lowercase());
    match &codings.filter(|coding| !coding.is_empty() && coding != "identity").collect::<Vec<_>>()[..] {
        [] => Ok(false),
        [only] if only == "gzip" || only == "x-gzip" => Ok(true),
        _ => Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, UNKNOWN_CODING)),
    }
}

/// The media type without its parameters, and the encoding that `charset` names.
pub(super) fn content_type(headers: &HeaderMap) -> Result<(&str, Option<&'static encoding_rs::Encoding>), Problem> {
    let unsupported = |detail: String| Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail);
    is_gzipped(headers)?;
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

    async fn next(&mut self) -> io::Result<Option<Bytes>> {
        let Some(stream) = &mut self.stream else { return Ok(None) };
        let chunk = stream.next().await.transpose().map_err(io::Error::other)?;
        if chunk.is_none() {
            self.stream = None;
        }
        Ok(chunk)
    }

    /// Refuses at once a body that says it is larger than `limit`.
    pub fn check_length(&self, what: &str, limit: Size, flag: &str) -> Result<(), Fault> {
        let over = self.length.filter(|&length| length > limit.0 as u64);
        over.map_or(Ok(()), |length| Err(Fault::over_limit(what, format!("{length} bytes"), limit, flag).too_large()))
    }

    /// Receives the body, which is `what` and may be as large as `limit`, which `flag` sets.
    pub async fn whole(mut self, server: &Server, what: &str, limit: Size, flag: &str) -> Result<Whole, Problem> {
        self.check_length(what, limit, flag)?;
        let patience = server.settings.patience();
        let mut whole = Whole { bytes: Vec::new(), charge: server.requests_account.charge(0) };
        loop {
            let next = tokio::select! {
                biased;
                next = tokio::time::timeout(patience, self.next()) => next,
                () = server.reach(Phase::Draining) => return Err(Error::Closing.into()),
            };
            let stalled = |_| {
                let detail = format!("nothing came for {patience:?}; an upload that stays open needs ?live=true");
                Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
            };
            let unreadable = |cause| Problem::bad(format!("the body could not be read: {cause}"));
            let Some(chunk) = next.map_err(stalled)?.map_err(unreadable)? else { return Ok(whole) };
            let so_far = whole.bytes.len() + chunk.len();
            check_size(so_far, what, limit, flag)?;
            // A large body that is really coming takes all its room at once. Otherwise several at a time would each
            // get part of the way and then be refused.
            let expected = self.length.filter(|_| so_far > BURST).map_or(so_far, |length| length as usize);
            whole.charge.try_set(expected)?;
            // If this fails, the buffer grows as the body comes.
            let _ = whole.bytes.try_reserve(expected.saturating_sub(whole.bytes.len()));
            whole.bytes.extend_from_slice(&chunk);
            if whole.bytes.len() > BURST {
                tokio::task::yield_now().await;
            }
        }
    }

    /// The same for a short body, which is also decoded as `Content-Encoding` says.
    pub async fn decoded(
        self,
        server: &Server,
        headers: &HeaderMap,
        what: &str,
        limit: Size,
        flag: &str,
    ) -> Result<Vec<u8>, Problem> {
        let is_gzipped = is_gzipped(headers)?;
        let Whole { bytes, .. } = self.whole(server, what, limit, flag).await?;
        if !is_gzipped {
            return Ok(bytes);
        }
        let mut decoded = Vec::new();
        let mut decoder = flate2::read::MultiGzDecoder::new(&bytes[..]).take((limit.0 as u64).saturating_add(1));
        decoder.read_to_end(&mut decoded).map_err(|cause| Problem::bad(format!("the body is not gzip: {cause}")))?;
        check_size(decoded.len(), what, limit, flag)?;
        Ok(decoded)
    }

    /// A live upload, for a blocking thread. Bytes are taken from the socket only as they are read.
    pub fn reader(self, server: &Server) -> impl Read {
        BodyReader { body: self, chunk: Bytes::new(), grace: None, server }
    }
}

fn check_size(so_far: usize, what: &str, limit: Size, flag: &str) -> Result<(), Fault> {
    if so_far > limit.0 {
        return Err(Fault::over_limit(what, format!("{so_far} bytes or more"), limit, flag).too_large());
    }
    Ok(())
}

/// A body that has arrived.
pub(super) struct Whole {
    pub bytes: Vec<u8>,
    charge: Charge,
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some(stream) = self.stream.take() {
            self.runtime.spawn(async { tokio::time::timeout(DRAIN, drain(stream)).await });
        }
    }
}

async fn drain(mut stream: BodyDataStream) {
    let mut drained = 0;
    while let Some(Ok(chunk)) = stream.next().await {
        drained += chunk.len();
        if drained >= DRAINED_AT_ONCE {
            drained = 0;
            let _turn = DRAIN_PAUSE.lock().await;
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        tokio::task::yield_now().await;
    }
}

struct BodyReader<'a> {
    body: Incoming,
    chunk: Bytes,
    /// How long it may be silent before its reader is told of a pause; `None` once it has been.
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
                    next = self.body.next() => next,
                    () = pause => Err(crate::input::pause()),
                }
            });
            let Some(chunk) = next? else { return Ok(0) };
            self.grace = Some(crate::input::grace_after(&chunk));
            self.chunk = chunk;
        }
        let count = buffer.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
