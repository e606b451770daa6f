//! What a query reads and writes, which is all that the coordinator's state knows of it.
//!
//! The shape is stored with the query. So the log can be replayed with no planner, and to the same effect even if a
//! query in it can't be compiled any more.

use std::sync::Arc;

use crate::plan::Plan;
use crate::syntax::Extent;
use crate::time::{LONGEST, Millis};

/// How much of a stream's past is needed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Need {
    pub time: Millis,
    /// This many of the last insertions, however old.
    pub insertions: u64,
    /// The time within which each arrival of a triple is needed, and not only its latest.
    pub repeats: Millis,
}

impl Need {
    const ALL: Need = Need { time: 2 * LONGEST, insertions: 0, repeats: 0 };

    fn of(extent: Extent, is_ordered: bool) -> Need {
        let need = match extent {
            Extent::All => Need::ALL,
            Extent::Time { range, .. } => Need { time: range, ..Need::default() },
            Extent::Count { range, .. } => Need { insertions: range as u64, ..Need::default() },
        };
        Need { repeats: if is_ordered { need.time } else { 0 }, ..need }
    }

    /// Enough for both.
    pub fn and(self, other: Need) -> Need {
        Need {
            time: self.time.max(other.time),
            insertions: self.insertions.max(other.insertions),
            repeats: self.repeats.max(other.repeats),
        }
    }
}

pub(crate) struct Shape {
    /// For each window, its stream and what it needs of it. `None` stands for every stream.
    pub windows: Vec<(Option<String>, Need)>,
    /// The stream that its triples go to.
    pub output: Option<Arc<str>>,
}

impl Shape {
    pub fn of(plan: &Plan) -> Shape {
        let is_ordered = plan.header.time_order.is_some();
        let windows = plan.windows.iter().map(|window| (window.stream.clone(), Need::of(window.extent, is_ordered)));
        let output = plan.header.name.as_deref().filter(|_| plan.header.feeds_stream);
        Shape { windows: windows.collect(), output: output.map(Arc::from) }
    }

    /// For a query that was stored without a shape and can't be compiled: whatever it needed is kept.
    pub fn unknown() -> Shape {
        Shape { windows: vec![(None, Need::ALL)], output: None }
    }

    /// The streams that it reads by name, each once.
    pub fn named_streams(&self) -> Vec<&str> {
        let mut seen = hashbrown::HashSet::new();
        let names = self.windows.iter().filter_map(|(stream, _)| stream.as_deref());
        names.filter(|name| seen.insert(*name)).collect()
    }

    /// What it needs of the stream `iri`, if it reads that.
    pub fn need(&self, iri: &str) -> Option<Need> {
        let own = self.windows.iter().filter(|(stream, _)| stream.as_deref().is_none_or(|name| name == iri));
        own.map(|&(_, need)| need).reduce(Need::and)
    }

    pub fn reads(&self, iri: &str) -> bool {
        self.need(iri).is_some()
    }

    pub fn reads_every_stream(&self) -> bool {
        self.windows.iter().any(|(stream, _)| stream.is_none())
    }

    /// Whether its triples go to a stream that `reader` reads.
    pub fn feeds(&self, reader: &Shape) -> bool {
        self.output.as_deref().is_some_and(|iri| reader.reads(iri))
    }
}
