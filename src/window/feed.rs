//! What the windows take in.

use std::ops::Range;
use std::sync::Arc;

use crate::batch::Batch;
use crate::term::Term;
use crate::time::Time;

/// What a query is told. Events of several streams have already been merged by time.
#[derive(Clone)]
pub(crate) enum Feed {
    Events {
        stream: Arc<str>,
        batch: Arc<Batch>,
        range: Range<usize>,
    },
    Clock(Time),
    /// Changes a static graph, and creates it if need be. `None` is the default graph.
    Graph {
        name: Option<Term>,
        batch: Arc<Batch>,
    },
    DropGraph(Option<Term>),
}

impl Feed {
    /// The number of events.
    pub fn len(&self) -> u64 {
        match self {
            Feed::Events { range, .. } => range.len() as u64,
            Feed::Graph { batch, .. } => batch.events.len() as u64,
            Feed::Clock(_) | Feed::DropGraph(_) => 1,
        }
    }
}
