//! A source that reads server-sent events. Each event's data is a message, and the bookmark is the last event's id.

mod parser;

use std::convert::Infallible;
use std::io::{ErrorKind, Read};
use std::time::Duration;

use oxiri::Iri;
use serde::Deserialize;
use ureq::Body;
use ureq::http::{HeaderValue, Response, StatusCode, Uri, header};

use super::intake::{Intake, Raw};
use super::retry::Setback;
use super::settings::Url;
use super::{ConfigFile, Peer, Setting, Source, State, http};
use crate::fault::{Fault, brief};
use parser::{Event, Parser};

/// A connection that is silent for this long may be dead, and is made anew.
const SILENCE: Duration = Duration::from_secs(300);
/// How long the peer may take to accept a connection.
const HANDSHAKE: Duration = Duration::from_secs(30);
const MOST_REDIRECTS: usize = 5;
const CHUNK: usize = 128 << 10;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, expecting = "a table with a `url`")]
pub(crate) struct Settings {
    url: Setting,
    events: Option<Vec<String>>,
    token_file: Option<Setting>,
    ca_file: Option<Setting>,
    timeout: Option<Setting>,
}

pub(crate) struct Sse {
    agent: ureq::Agent,
    url: Url,
    /// The types of event that are read, unless all are.
    kinds: Option<Vec<String>>,
    authorization: Option<HeaderValue>,
    /// What the peer last asked for with `retry`.
    least_pause: Duration,
}

impl Sse {
    pub fn new(settings: &Settings, file: &ConfigFile) -> Result<Sse, Fault> {
        let url = file.url(&settings.url, ["http", "https"])?;
        let config = http::client(file, &url, settings.ca_file.as_ref())?
            .timeout_connect(Some(HANDSHAKE))
            .timeout_per_read(Some(file.timeout(settings.timeout.as_ref(), SILENCE)?))
            .max_idle_connections(0);
        Ok(Sse {
            agent: config.build().into(),
            url,
            kinds: settings.events.clone(),
            authorization: http::bearer(file, settings.token_file.as_ref())?,
            least_pause: Duration::ZERO,
        })
    }

    fn connect(&self, last_id: &str) -> Result<Response<Body>, Setback> {
        let mut uri = self.url.uri.clone();
        for _ in 0..=MOST_REDIRECTS {
            let mut request = self.agent.get(&uri).header(header::ACCEPT, "text/event-stream");
            request = request.header(header::CACHE_CONTROL, "no-cache");
            if !last_id.is_empty() {
                request = request.header("last-event-id", last_id.as_bytes());
            }
            if let Some(authorization) = &self.authorization {
                request = request.header(header::AUTHORIZATION, authorization);
            }
            let response = request.call().map_err(http::unanswered)?;
            let media_type = response.body().mime_type().unwrap_or_default().trim();
            match response.status() {
                StatusCode::OK if media_type.eq_ignore_ascii_case("text/event-stream") => return Ok(response),
                StatusCode::OK => {
                    return Err(Setback::failed(format!(
                        "the reply is `{}`, not text/event-stream",
                        brief(media_type)
                    )));
                }
                StatusCode::NO_CONTENT => {
                    return Err(Setback::Dismissed("the peer answered 204, which says not to reconnect".into()));
                }
                _ => uri = redirect_within_origin(&uri, &response).ok_or_else(|| http::refused(&response))?,
            }
        }
        Err(Setback::failed(format!("the peer redirects more than {MOST_REDIRECTS} times")))
    }

    fn store(&self, mut events: Vec<Event>, last_id: &str, intake: &mut Intake) -> Result<(), Setback> {
        let describe = |event: &Event| match event.id.as_str() {
            "" => "an event".to_owned(),
            id => format!("the event `{}`", brief(id)),
        };
        events.retain(|event| self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&event.kind)));
        for event in events.extract_if(.., |event| event.data.is_none()) {
            let fault = Fault::over_limit("its data", "longer", intake.longest_message(), "--max-body-size");
            intake.skip(&describe(&event), &fault);
        }
        // Some feeds send empty events to show that they are alive.
        events.retain(|event| event.data.as_ref().is_some_and(|data| !data.is_empty()));
        if events.is_empty() && intake.bookmark().unwrap_or_default() == last_id {
            return Ok(());
        }
        intake.status.set_lag(events.len() as u64);
        let raw: Vec<Raw<'_>> = events.iter().filter_map(|event| event.data.as_deref().map(Raw::Body)).collect();
        let messages = intake.read(&raw, |index| describe(&events[index]))?;
        intake.store(messages.iter().flatten(), last_id.to_owned())?;
        intake.sync()?;
        intake.status.set_lag(0);
        if !last_id.is_empty() {
            intake.status.set_position(last_id.to_owned());
        }
        Ok(())
    }
}

/// Where a redirect leads, if it stays with the same scheme, host and port.
fn redirect_within_origin(from: &Uri, response: &Response<Body>) -> Option<Uri> {
    let location = response.headers().get(header::LOCATION).filter(|_| response.status().is_redirection())?;
    let to: Uri = Iri::parse(from.to_string()).ok()?.resolve(location.to_str().ok()?).ok()?.as_str().parse().ok()?;
    (to.scheme() == from.scheme() && to.authority() == from.authority()).then_some(to)
}

impl Source for Sse {
    fn peer(&self) -> Peer {
        Peer { kind: "sse", address: self.url.origin.clone() }
    }

    fn feed(&self) -> String {
        self.url.uri.to_string()
    }

    fn run(&mut self, intake: &mut Intake) -> Result<Infallible, Setback> {
        let last_id = intake.bookmark().unwrap_or_default();
        if !last_id.is_empty() {
            intake.status.set_position(last_id.clone());
        }
        let mut body = self.connect(&last_id)?.into_body().into_reader();
        intake.status.set_state(State::Running);
        intake.status.set_lag(0);
        let mut parser = Parser::new(last_id, intake.longest_message().0);
        let mut chunk = vec![0; CHUNK];
        loop {
            let least_pause = self.least_pause;
            let length = match body.read(&mut chunk) {
                Ok(0) => return Err(Setback::Ended { least_pause }),
                Ok(length) => length,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
                Err(cause) => {
                    return Err(Setback::Failed { cause: format!("the connection broke: {cause}"), least_pause });
                }
            };
            let events = parser.feed(&chunk[..length]);
            self.least_pause = parser.retry.unwrap_or(least_pause);
            self.store(events, &parser.last_id, intake)?;
        }
    }
}
