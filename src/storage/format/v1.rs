//! Format version 1, which release 0.1.0 wrote. It is only read, and nothing here may change.
//!
//! Fields mean what their namesakes in [`super::v2`] mean. Those that start with `_` can be worked out from the rest.

use serde::Deserialize;

use super::Term;

type Time = i64;
type Millis = i64;
type Triple = [Term; 3];

#[derive(Deserialize)]
pub(super) enum Record {
    Register { name: String, source: Source, lateness: Millis },
    Unregister { name: String },
    Configure { stream: String, retention: Option<Millis>, lateness: Option<Millis> },
    DropStream { stream: String },
    Ingest { stream: String, batches: Vec<Batch>, now: Time, may_follow_wall: bool },
    Derive { query: u64, through: u64, batch: Batch },
    Tick { now: Time },
    FollowWall { stream: String },
    Idle { stream: String },
    End { stream: String },
    Graph { changes: Vec<(Option<Term>, GraphChange)> },
}

#[derive(Deserialize)]
pub(super) enum GraphChange {
    Amend(Vec<Batch>),
    Replace(Vec<Batch>),
    Drop,
}

#[derive(Deserialize)]
pub(super) struct Batch {
    pub terms: Vec<Term>,
    pub events: Vec<Event>,
}

#[derive(Deserialize)]
pub(super) struct Event {
    pub time: Time,
    pub op: Op,
    pub triple: [u32; 3],
}

#[derive(Deserialize)]
pub(super) enum Op {
    Insert,
    Delete,
    Tick,
}

#[derive(Deserialize)]
pub(super) struct Source {
    pub text: String,
    pub base: Option<String>,
    pub time_unit: TimeUnit,
    pub engine: EngineChoice,
    pub report: Option<Report>,
    pub max_query_size: u64,
    pub max_nesting: u64,
    pub max_backtracking: u64,
    pub max_operators: u64,
    pub max_states: u64,
}

#[derive(Deserialize)]
pub(super) enum TimeUnit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

#[derive(Deserialize)]
pub(super) enum EngineChoice {
    Auto,
    Sets,
    Tree,
}

#[derive(Deserialize)]
pub(super) enum Report {
    Changes,
    RStream,
    IStream,
    DStream,
}

#[derive(Deserialize)]
pub(super) struct Snapshot {
    pub position: u64,
    pub streams: Vec<(String, Stream)>,
    pub streams_made: u64,
    pub graphs: Vec<(Option<Term>, Vec<Triple>)>,
    pub queries: Vec<(String, Registration)>,
    /// In the order of `queries`. For a query that has stopped, the reason.
    pub evaluated: Vec<Result<Evaluated, String>>,
}

#[derive(Deserialize)]
pub(super) struct Stream {
    pub number: u64,
    pub retention: Millis,
    pub lateness: Millis,
    pub follows_wall: Option<bool>,
    pub seen: Time,
    pub clock: Time,
    pub hold: Vec<Held>,
    pub history: History,
    pub accepted: u64,
    pub late: u64,
    pub is_idle: bool,
}

#[derive(Deserialize)]
pub(super) struct Held {
    pub due: Time,
    pub arrival: u64,
    pub event: Event,
    pub triple: Triple,
}

#[derive(Deserialize)]
pub(super) struct History {
    pub needed_time: Millis,
    pub needed_insertions: u64,
    pub parts: Vec<Part>,
    _insertions: u64,
    _events: u64,
    _events_after_squeeze: u64,
}

#[derive(Deserialize)]
pub(super) struct Part {
    pub batch: Batch,
    pub clock: Time,
    _insertions: u64,
}

#[derive(Deserialize)]
pub(super) struct Registration {
    pub id: u64,
    pub source: Source,
    pub inputs: Vec<Input>,
    pub clock: Time,
    pub derived_through: u64,
}

#[derive(Deserialize)]
pub(super) struct Input {
    pub stream: String,
    /// Batches, each with the index of its first event that has not been passed on.
    pub queue: Vec<(Batch, u64)>,
    _waiting: u64,
}

#[derive(Deserialize)]
pub(super) struct Evaluated {
    pub clock: Time,
    pub next_close: Time,
    pub unkept_until: Time,
    pub dropped: u64,
    pub windows: Vec<Window>,
    pub unreported: Vec<(Vec<Value>, i64)>,
    pub open_time: Option<Time>,
}

#[derive(Deserialize)]
pub(super) struct Window {
    pub inserted: i64,
    pub triples: Batch,
    pub untils: Vec<Time>,
}

#[derive(Deserialize)]
pub(super) enum Value {
    Unbound,
    Integer(i64),
    Term(Term),
}
