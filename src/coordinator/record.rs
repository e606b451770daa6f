//! The changes to the coordinator's state, as the log keeps them.
//!
//! The order of variants and fields, here and in every type that these and the snapshot hold, is the
//! state directory's format. `tests/fixtures/state-1` fails to open if it changes by accident.

use bincode::Options;
use serde::{Deserialize, Serialize};

use crate::batch::Batch;
use crate::plan::Source;
use crate::term::Term;
use crate::time::{Millis, Time};

#[derive(Serialize, Deserialize)]
pub(crate) enum Record {
    /// Replaces any query of that name. `lateness` is for the streams that it creates.
    Register {
        name: String,
        source: Source,
        lateness: Millis,
    },
    Unregister {
        name: String,
    },
    Configure {
        stream: String,
        retention: Option<Millis>,
        lateness: Option<Millis>,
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
}

#[derive(Serialize, Deserialize)]
pub(crate) enum GraphChange {
    /// Applies insertions and deletions to the graph as it is.
    Amend(Vec<Batch>),
    /// Applies them to an empty graph.
    Replace(Vec<Batch>),
    Drop,
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    bincode::options().serialize_into(&mut bytes, value).expect("the state has nothing that bincode refuses");
    bytes
}

pub(super) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> std::io::Result<T> {
    bincode::options()
        .deserialize(bytes)
        .map_err(|cause| std::io::Error::other(format!("it is corrupt: a record can't be decoded: {cause}")))
}
