//! What can be asked of a path's matchers between rounds. Asking changes nothing.

use serde::{Deserialize, Serialize};

use crate::path::{Halt, Pair, Passage};
use crate::term::TermId;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::dataflow) struct Question {
    pub path: usize,
    /// The name of the graph, unless it is about them all.
    pub graph: Option<TermId>,
    /// The start and the end of the pairs that it is about, as far as they are known.
    pub halves: [Option<TermId>; 2],
    pub topic: Topic,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::dataflow) enum Topic {
    /// The pairs, or at least this many of them.
    Pairs {
        enough: usize,
    },
    Witness,
}

/// What one matcher of one shard has to say.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::dataflow) struct Reply {
    pub graph: TermId,
    pub pairs: Vec<Pair>,
    pub witness: Option<Result<Vec<Passage>, Halt>>,
}
