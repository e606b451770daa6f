//! Format version 2, which is the one that is written.
//!
//! `coordinator::stored` converts between these types and the working ones. To store something more, add it here and
//! there, and give it a value for older directories in [`super::upgrade`]. Once this version is released, that takes
//! a new version instead: `tests/fixtures/state-2` fails to open if this one changes.

use serde::{Deserialize, Serialize};

pub(crate) use super::Term;

/// Milliseconds since 1970. The least value is no time at all, and the greatest is never.
pub(crate) type Time = i64;
pub(crate) type Millis = i64;
pub(crate) type Triple = [Term; 3];

/// One change to the state. Its *position* is its number among all records, and is kept in its frame.
#[derive(Serialize, Deserialize)]
pub(crate) enum Record {
    /// Replaces any query of that name. `lateness` is for the streams that it creates.
    Register {
        name: String,
        source: Source,
        shape: Shape,
        seed: u64,
        lateness: Millis,
    },
    Unregister {
        name: String,
    },
    /// The query that was registered at position `query` has stopped.
    Stop {
        query: u64,
        reason: String,
    },
    /// Creates a stream if need be, and changes the settings that are given.
    Configure {
        stream: String,
        retention: Option<Millis>,
        lateness: Option<Millis>,
        follows_wall: Option<bool>,
        reading: Option<String>,
    },
    DropStream {
        stream: String,
    },
    /// One request's triples. `now` is the wall clock when it came.
    Ingest {
        stream: String,
        batches: Vec<Batch>,
        now: Time,
        may_follow_wall: bool,
    },
    /// What the query registered at position `query` made of the records up to position `through`.
    Derive {
        query: u64,
        through: u64,
        batch: Batch,
    },
    /// Moves the streams that follow the wall clock.
    Tick {
        now: Time,
    },
    FollowWall {
        stream: String,
    },
    /// The stream has been silent for long enough to hold no one back.
    Idle {
        stream: String,
    },
    /// The stream's input has ended.
    End {
        stream: String,
    },
    /// Changes static graphs, where `None` is the default graph.
    Graph {
        changes: Vec<(Option<Term>, GraphChange)>,
    },
    /// The triples of a source's messages, and the bookmark that says where in its feed it goes on after them.
    Receive {
        stream: String,
        batches: Vec<Batch>,
        now: Time,
        feed: String,
        bookmark: String,
    },
    /// Changes the queue of events that wait for a sink.
    Spool {
        sink: String,
        change: SpoolChange,
    },
}

/// `query` is a name in `Open`, and otherwise the position of the record that registered it. `through` is the position
/// of the last record whose events the spool then has had. Events are JSON.
#[derive(Serialize, Deserialize)]
pub(crate) enum SpoolChange {
    Open { query: String, limit: u64, epoch: u64 },
    Close,
    Start { query: u64, through: u64, snapshot: Vec<String> },
    Append { query: u64, through: u64, events: Vec<String>, overflows: bool },
    Deliver { total: u64 },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum GraphChange {
    Amend(Vec<Batch>),
    Replace(Vec<Batch>),
    Drop,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Batch {
    pub terms: Vec<Term>,
    pub events: Vec<Event>,
    /// Whether its last change may go on in the next batch.
    pub continues: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Event {
    pub time: Time,
    pub op: Op,
    /// Indexes into the batch's terms.
    pub triple: [u32; 3],
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Op {
    Insert,
    Delete,
    Tick,
    /// An insertion that starts a keyed row, which replaces the earlier row of that key.
    Replace,
}

/// A query's text, and all else that decides its plan.
#[derive(Serialize, Deserialize)]
pub(crate) struct Source {
    pub text: String,
    pub base: Option<String>,
    /// These three are spelled as the flags of the same names take them.
    pub time_unit: String,
    pub engine: String,
    pub report: Option<String>,
    pub max_query_size: u64,
    pub max_nesting: u64,
    pub max_backtracking: u64,
    pub max_operators: u64,
    pub max_states: u64,
}

/// What a query reads and writes. With it, replaying the log needs no plan.
#[derive(Serialize, Deserialize)]
pub(crate) struct Shape {
    /// For each window, its stream and what it needs of it. `None` stands for every stream.
    pub windows: Vec<(Option<String>, Need)>,
    /// The stream that its triples go to.
    pub output: Option<String>,
}

/// How much of a stream's past is needed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Need {
    pub time: Millis,
    pub insertions: u64,
    /// The time within which each arrival of a triple is needed, and not only its latest.
    pub repeats: Millis,
}

/// The state after the record at `position`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub position: u64,
    pub streams: Vec<(String, Stream)>,
    pub streams_made: u64,
    pub graphs: Graphs,
    pub queries: Vec<(String, Query)>,
    /// For each stream, the bookmark of each feed that a source has read into it.
    pub bookmarks: Vec<(String, Vec<(String, String)>)>,
    /// By the names of their sinks.
    pub spools: Vec<(String, Spool)>,
}

/// The events that wait for a sink.
#[derive(Serialize, Deserialize)]
pub(crate) struct Spool {
    pub query: String,
    pub limit: u64,
    /// An event's id is made of this and its number.
    pub epoch: u64,
    pub link: Link,
    /// The position of the last record whose events it has had.
    pub through: u64,
    /// How many events came before these.
    pub delivered: u64,
    pub events: Vec<Spooled>,
    pub overflows: u64,
    /// Whether events have been left out, and the snapshot that makes up for them has yet to be delivered.
    pub is_behind: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Link {
    Unstarted,
    /// It takes the events of the query that was registered at this position.
    Following(u64),
    Overflowed,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Spooled {
    pub text: String,
    pub is_snapshot: bool,
}

/// Static graphs by name, each as insertions. `None` is the default graph.
pub(crate) type Graphs = Vec<(Option<Term>, Batch)>;

#[derive(Serialize, Deserialize)]
pub(crate) struct Stream {
    /// Scopes its blank nodes.
    pub number: u64,
    pub retention: Millis,
    pub lateness: Millis,
    pub follows_wall: Option<bool>,
    /// Its default options for reading input, as JSON.
    pub reading: Option<String>,
    /// The greatest time seen, and the time up to which triples have been released.
    pub seen: Time,
    pub clock: Time,
    /// The time and number of a change that the next batch may go on with.
    pub open_change: Option<(Time, u64)>,
    pub hold: Vec<Held>,
    pub keyed: Keyed,
    pub history: History,
    pub accepted: u64,
    pub late: u64,
    pub is_idle: bool,
}

/// A triple that waits for the time `due`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Held {
    pub due: Time,
    /// Its number among the stream's triples, and that of the first triple of its change.
    pub arrival: u64,
    pub change: u64,
    pub time: Time,
    pub op: Op,
    pub triple: Triple,
}

/// The rows of a stream that a later row with the same key would replace.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Keyed {
    pub rows: Vec<KeyedRow>,
    pub insertions: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyedRow {
    pub time: Time,
    pub insertions: u64,
    pub triples: Vec<Triple>,
}

/// What a stream retains for queries that are registered later.
#[derive(Serialize, Deserialize)]
pub(crate) struct History {
    /// What the running queries need, and what the stopped ones did.
    pub need: Need,
    pub stopped_need: Option<Need>,
    /// What was retained when a query stopped, and what has come since.
    pub pinned: Vec<Part>,
    pub parts: Vec<Part>,
    /// The first and last time of what is missing between the two.
    pub gap: Option<(Time, Time)>,
    /// The time of the latest arrival that was forgotten because its triple came again.
    pub repeats_lost_until: Time,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    pub batch: Batch,
    /// The stream's clock after it.
    pub clock: Time,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Query {
    /// The position of the record that registered it.
    pub id: u64,
    pub source: Source,
    pub shape: Shape,
    /// Decides the values that it makes up.
    pub seed: u64,
    pub merge: Merge,
    /// The position of the last record that gave it work, and of the last whose derived triples its stream has.
    pub sent_through: u64,
    pub derived_through: u64,
    /// What its streams could not give it when it was registered.
    pub warnings: Vec<String>,
    /// Why it has stopped.
    pub stopped: Option<String>,
    /// How far it had come when it was last saved; `None` if it never was.
    pub evaluated: Option<Evaluated>,
    /// The static graphs at that point, where they may differ from the snapshot's.
    pub graphs: Option<Graphs>,
    /// The work that it has been given since. Only a query that was busy has any.
    pub pending: Vec<Delivery>,
}

/// Where a query stands in each of its streams.
#[derive(Serialize, Deserialize)]
pub(crate) struct Merge {
    /// Each stream, and the batches of it that wait for another stream.
    pub inputs: Vec<(String, Vec<Batch>)>,
    pub clock: Time,
    /// The stream and time of a change that has been passed on in part.
    pub open_change: Option<(String, Time)>,
}

/// The work that the record at `position` gave a query.
#[derive(Serialize, Deserialize)]
pub(crate) struct Delivery {
    pub position: u64,
    pub feeds: Vec<Feed>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Feed {
    Events { stream: String, batch: Batch },
    Clock(Time),
    Graph { name: Option<Term>, batch: Batch },
    DropGraph(Option<Term>),
}

/// What a query's evaluation starts again from. Indexes and operators are not kept: they are rebuilt from this.
#[derive(Serialize, Deserialize)]
pub(crate) struct Evaluated {
    pub clock: Time,
    pub next_close: Time,
    /// When the last triple that no pattern could match would expire.
    pub unkept_until: Time,
    pub dropped: u64,
    pub windows: Vec<Window>,
    /// For each operator that makes up values or waits for time to pass, the rows that it holds.
    pub rows: Vec<Vec<SavedRow>>,
    /// The changes since the last report, as rows with their counts, and the time of the latest.
    pub unreported: Vec<(Vec<Value>, i64)>,
    pub open_time: Option<Time>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Window {
    /// How many insertions it has had.
    pub inserted: i64,
    /// The live triples with their stamps, soonest expiry first, and when each expires.
    pub triples: Batch,
    pub untils: Vec<Time>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedRow {
    pub row: Vec<Value>,
    /// When it came.
    pub since: Time,
    /// Tells it from equal rows that came at the same time.
    pub number: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Value {
    Unbound,
    Integer(i64),
    Term(Term),
}
