//! What a connector is doing, as its own thread notes it and as it is shown.

use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

use super::Peer;
use crate::coordinator::Coordinator;
use crate::fault::printable;
use crate::time::Time;

/// The most characters of an error that are kept. A peer may have had a hand in it.
const LONGEST_ERROR: usize = 500;

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = ConnectorRole)]
pub(crate) enum Role {
    Source,
    Sink,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = ConnectorState)]
pub(crate) enum State {
    /// It has yet to hear from its peer.
    Connecting,
    Running,
    /// It waits for this server: for a query to catch up or to run again, or for room in memory or on the disk.
    Waiting,
    /// Its last attempt failed, and it will make another.
    Retrying,
    /// Its peer has told it not to come back. A restart of the server tries again.
    Stopped,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Role::Source => "source",
            Role::Sink => "sink",
        }
    }
}

impl State {
    pub const ALL: [State; 5] = [State::Connecting, State::Running, State::Waiting, State::Retrying, State::Stopped];

    pub fn name(self) -> &'static str {
        match self {
            State::Connecting => "connecting",
            State::Running => "running",
            State::Waiting => "waiting",
            State::Retrying => "retrying",
            State::Stopped => "stopped",
        }
    }
}

/// A source or a sink. `messages`, `skipped` and `errors` count from when the server started.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct Connector {
    pub name: String,
    pub role: Role,
    /// `kafka`, `mqtt`, `sse` or `webhook`.
    pub kind: &'static str,
    /// The other end. Of a URL, only the scheme, host and port are shown.
    pub peer: String,
    /// The IRI of a source's stream.
    pub stream: Option<String>,
    /// The name of a sink's query.
    pub query: Option<String>,
    pub state: State,
    /// For Kafka, each partition's next offset; for SSE, the last event's id; for a sink, the last event's number.
    pub position: Option<String>,
    /// The messages that a source knows of and has not stored, or the events that a sink has yet to deliver.
    pub lag: Option<u64>,
    /// For a sink: the bytes that count against its `max-backlog`.
    pub backlog_bytes: Option<usize>,
    /// Messages stored, or events delivered.
    pub messages: u64,
    /// Messages that could not be read, or that Kafka had dropped before they were.
    pub skipped: u64,
    /// For a sink: how often it has gone over its `max-backlog`.
    pub overflows: Option<u64>,
    /// Whether a sink has left events out, and has yet to deliver the snapshot that stands in for them.
    pub behind: bool,
    /// Attempts that failed.
    pub errors: u64,
    /// Why the latest attempt failed or message was skipped, and when, in milliseconds since 1970.
    pub last_error: Option<String>,
    pub last_error_time: Option<i64>,
}

pub(crate) struct Status {
    pub name: String,
    /// A source's stream, or a sink's query.
    pub subject: String,
    shown: Mutex<Connector>,
}

impl Status {
    pub fn new(name: String, role: Role, subject: String, peer: Peer) -> Status {
        let shown = Connector {
            name: name.clone(),
            role,
            kind: peer.kind,
            peer: peer.address,
            stream: (role == Role::Source).then(|| subject.clone()),
            query: (role == Role::Sink).then(|| subject.clone()),
            // A sink has nothing to say to its peer until there is an event.
            state: if role == Role::Sink { State::Running } else { State::Connecting },
            position: None,
            lag: None,
            backlog_bytes: None,
            messages: 0,
            skipped: 0,
            overflows: None,
            behind: false,
            errors: 0,
            last_error: None,
            last_error_time: None,
        };
        Status { name, subject, shown: Mutex::new(shown) }
    }

    pub fn describe(&self, coordinator: &Coordinator) -> Connector {
        let mut connector = self.shown.lock().clone();
        if connector.role == Role::Sink {
            let spool = coordinator.spool_info(&self.name);
            connector.position = Some(spool.delivered.to_string());
            connector.lag = Some(spool.events as u64);
            connector.backlog_bytes = Some(spool.bytes);
            connector.overflows = Some(spool.overflows);
            connector.behind = spool.is_behind;
        }
        connector
    }

    pub fn messages(&self) -> u64 {
        self.shown.lock().messages
    }

    pub fn count_messages(&self, more: u64) {
        self.shown.lock().messages += more;
    }

    pub fn set_position(&self, position: String) {
        self.shown.lock().position = Some(position);
    }

    pub fn set_lag(&self, lag: u64) {
        self.shown.lock().lag = Some(lag);
    }

    pub fn set_state(&self, state: State) {
        let earlier = std::mem::replace(&mut self.shown.lock().state, state);
        if state == State::Running && matches!(earlier, State::Connecting | State::Retrying) {
            tracing::info!(connector = self.name, "running");
        }
    }

    /// Takes note that it is running again, if it was in this `state`.
    pub fn recover_from(&self, state: State) {
        if self.shown.lock().state == state {
            self.set_state(State::Running);
        }
    }

    /// Takes note of an attempt that has failed. The log hears of it unless it is only more of the same.
    pub fn fail(&self, state: State, cause: &str) {
        let cause = tidy(cause);
        let mut shown = self.shown.lock();
        let is_news = shown.state != state || shown.last_error.as_ref() != Some(&cause);
        shown.state = state;
        shown.errors += 1;
        shown.last_error = Some(cause.clone());
        shown.last_error_time = Some(Time::now().0);
        drop(shown);
        if is_news {
            tracing::warn!(connector = self.name, "{}: {cause}", state.name());
        }
    }

    /// Takes note of `count` messages that will never be stored. After the first hundred, the log hears of ever fewer.
    pub fn skip(&self, count: u64, cause: &str) {
        let cause = tidy(cause);
        let mut shown = self.shown.lock();
        shown.skipped += count;
        shown.last_error = Some(cause.clone());
        shown.last_error_time = Some(Time::now().0);
        let skipped = shown.skipped;
        drop(shown);
        if count != 1 || skipped <= 100 || skipped.is_multiple_of(10u64.pow(skipped.ilog10() - 1)) {
            tracing::warn!(connector = self.name, skipped, "{cause}");
        }
    }
}

fn tidy(cause: &str) -> String {
    printable(&cause.chars().take(LONGEST_ERROR).collect::<String>())
}
