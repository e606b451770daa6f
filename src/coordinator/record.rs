//! The changes to the coordinator's state. [`crate::storage::format::v2::Record`] is how the log keeps them.

use std::sync::Arc;

use super::shape::Shape;
use super::spool::SpoolChange;
use crate::batch::Batch;
use crate::plan::Source;
use crate::term::Term;
use crate::time::{Millis, Time};

pub(crate) enum Record {
    /// Replaces any query of that name. `lateness` is for the streams that it creates.
    Register {
        name: String,
        source: Source,
        shape: Arc<Shape>,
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
    /// Creates the stream if need be.
    Configure {
        stream: String,
        change: StreamChange,
    },
    DropStream {
        stream: String,
    },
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
    /// The stream's input has ended, so its held triples are released.
    End {
        stream: String,
    },
    /// Changes static graphs, where `None` is the default graph.
    Graph {
        changes: Vec<(Option<Term>, GraphChange)>,
    },
    /// The triples of a source's messages, and the [bookmark](super::bookmarks) of its feed after them.
    Receive {
        stream: String,
        batches: Vec<Batch>,
        now: Time,
        feed: String,
        bookmark: String,
    },
    /// Changes the [spool](super::spool) of a sink.
    Spool {
        sink: String,
        change: SpoolChange,
    },
}

/// New settings for a stream. Those that are `None` stay as they are.
#[derive(Clone, Default)]
pub(crate) struct StreamChange {
    pub retention: Option<Millis>,
    pub lateness: Option<Millis>,
    pub follows_wall: Option<bool>,
    /// The default options for reading its input, as JSON. The coordinator only keeps them.
    pub reading: Option<Arc<str>>,
}

pub(crate) enum GraphChange {
    /// Applies insertions and deletions to the graph as it is.
    Amend(Vec<Batch>),
    /// Applies them to an empty graph.
    Replace(Vec<Batch>),
    Drop,
}

impl GraphChange {
    pub fn batches(&self) -> &[Batch] {
        match self {
            GraphChange::Amend(batches) | GraphChange::Replace(batches) => batches,
            GraphChange::Drop => &[],
        }
    }
}
