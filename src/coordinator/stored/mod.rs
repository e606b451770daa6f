//! Converts between the coordinator's working types and those of [`crate::storage::format::v2`].
//!
//! This file has records, and what they share with snapshots.

mod evaluated;
mod snapshot;
mod spool;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::shape::{Need, Shape};
use super::{GraphChange, Record, StreamChange};
use crate::batch::{Batch, BatchBuilder, Event, Op};
use crate::limits::{QueryLimits, Size};
use crate::path::EngineChoice;
use crate::plan::Source;
use crate::storage::format::v2;
use crate::term::Term;
use crate::time::Time;
pub(super) use snapshot::{load, snapshot};

/// Converts each of `items`.
fn all<A, B: From<A>>(items: impl IntoIterator<Item = A>) -> Vec<B> {
    items.into_iter().map(B::from).collect()
}

impl From<&Term> for v2::Term {
    fn from(term: &Term) -> v2::Term {
        v2::Term(term.clone())
    }
}

impl From<v2::Term> for Term {
    fn from(v2::Term(term): v2::Term) -> Term {
        term
    }
}

impl From<Op> for v2::Op {
    fn from(op: Op) -> v2::Op {
        match op {
            Op::Insert => v2::Op::Insert,
            Op::Delete => v2::Op::Delete,
            Op::Tick => v2::Op::Tick,
            Op::Replace => v2::Op::Replace,
        }
    }
}

impl From<v2::Op> for Op {
    fn from(op: v2::Op) -> Op {
        match op {
            v2::Op::Insert => Op::Insert,
            v2::Op::Delete => Op::Delete,
            v2::Op::Tick => Op::Tick,
            v2::Op::Replace => Op::Replace,
        }
    }
}

impl From<&Batch> for v2::Batch {
    fn from(batch: &Batch) -> v2::Batch {
        let event = |event: &Event| v2::Event { time: event.time.0, op: event.op.into(), triple: event.triple };
        let events = batch.events.iter().map(event).collect();
        v2::Batch { terms: all(&batch.terms), events, continues: batch.continues }
    }
}

impl From<v2::Batch> for Batch {
    fn from(batch: v2::Batch) -> Batch {
        let event = |event: v2::Event| Event { time: Time(event.time), op: event.op.into(), triple: event.triple };
        let mut events: Vec<Event> = batch.events.into_iter().map(event).collect();
        events.shrink_to_fit();
        Batch { terms: all(batch.terms), events, continues: batch.continues }
    }
}

/// Some of a batch's events, as a batch of their own.
fn excerpt(batch: &Batch, range: Range<usize>) -> v2::Batch {
    if range.len() == batch.events.len() {
        return batch.into();
    }
    let continues = batch.continues && range.end == batch.events.len();
    let mut builder = BatchBuilder::default();
    for event in &batch.events[range] {
        match event.op {
            Op::Tick => builder.tick(event.time),
            op => builder.push(event.time, op, &batch.triple(event)),
        }
    }
    (&Batch { continues, ..builder.finish() }).into()
}

impl From<&Source> for v2::Source {
    fn from(source: &Source) -> v2::Source {
        let engine = match source.engine {
            EngineChoice::Auto => "auto",
            EngineChoice::Sets => "sets",
            EngineChoice::Tree => "tree",
        };
        v2::Source {
            text: source.text.clone(),
            base: source.base.clone(),
            time_unit: source.time_unit.symbol().to_owned(),
            engine: engine.to_owned(),
            report: source.report.map(|report| report.name().to_owned()),
            max_query_size: source.limits.max_query_size.0 as u64,
            max_nesting: source.limits.max_nesting as u64,
            max_backtracking: source.limits.max_backtracking as u64,
            max_operators: source.limits.max_operators as u64,
            max_states: source.limits.max_states as u64,
        }
    }
}

pub(super) fn source(source: &v2::Source) -> io::Result<Source> {
    let corrupt = |cause: String| io::Error::other(format!("it is corrupt: {cause}"));
    let limit = |limit: u64| usize::try_from(limit).unwrap_or(usize::MAX);
    Ok(Source {
        text: source.text.clone(),
        base: source.base.clone(),
        time_unit: source.time_unit.parse().map_err(corrupt)?,
        engine: source.engine.parse().map_err(corrupt)?,
        report: source.report.as_deref().map(str::parse).transpose().map_err(corrupt)?,
        limits: QueryLimits {
            max_query_size: Size(limit(source.max_query_size)),
            max_nesting: limit(source.max_nesting),
            max_backtracking: limit(source.max_backtracking),
            max_operators: limit(source.max_operators),
            max_states: limit(source.max_states),
        },
    })
}

impl From<Need> for v2::Need {
    fn from(Need { time, insertions, repeats }: Need) -> v2::Need {
        v2::Need { time, insertions, repeats }
    }
}

impl From<v2::Need> for Need {
    fn from(v2::Need { time, insertions, repeats }: v2::Need) -> Need {
        Need { time, insertions, repeats }
    }
}

impl From<&Shape> for v2::Shape {
    fn from(shape: &Shape) -> v2::Shape {
        let windows = shape.windows.iter().map(|(stream, need)| (stream.clone(), (*need).into()));
        v2::Shape { windows: windows.collect(), output: shape.output.as_deref().map(str::to_owned) }
    }
}

impl From<v2::Shape> for Shape {
    fn from(shape: v2::Shape) -> Shape {
        let windows = shape.windows.into_iter().map(|(stream, need)| (stream, need.into()));
        Shape { windows: windows.collect(), output: shape.output.map(Arc::from) }
    }
}

impl From<&GraphChange> for v2::GraphChange {
    fn from(change: &GraphChange) -> v2::GraphChange {
        match change {
            GraphChange::Amend(batches) => v2::GraphChange::Amend(all(batches)),
            GraphChange::Replace(batches) => v2::GraphChange::Replace(all(batches)),
            GraphChange::Drop => v2::GraphChange::Drop,
        }
    }
}

impl From<v2::GraphChange> for GraphChange {
    fn from(change: v2::GraphChange) -> GraphChange {
        match change {
            v2::GraphChange::Amend(batches) => GraphChange::Amend(all(batches)),
            v2::GraphChange::Replace(batches) => GraphChange::Replace(all(batches)),
            v2::GraphChange::Drop => GraphChange::Drop,
        }
    }
}

impl From<&Record> for v2::Record {
    fn from(record: &Record) -> v2::Record {
        match record {
            Record::Register { name, source, shape, seed, lateness } => v2::Record::Register {
                name: name.clone(),
                source: source.into(),
                shape: shape.as_ref().into(),
                seed: *seed,
                lateness: *lateness,
            },
            Record::Unregister { name } => v2::Record::Unregister { name: name.clone() },
            Record::Stop { query, reason } => v2::Record::Stop { query: *query, reason: reason.clone() },
            Record::Configure { stream, change } => v2::Record::Configure {
                stream: stream.clone(),
                retention: change.retention,
                lateness: change.lateness,
                follows_wall: change.follows_wall,
                reading: change.reading.as_deref().map(str::to_owned),
            },
            Record::DropStream { stream } => v2::Record::DropStream { stream: stream.clone() },
            Record::Ingest { stream, batches, now, may_follow_wall } => v2::Record::Ingest {
                stream: stream.clone(),
                batches: all(batches),
                now: now.0,
                may_follow_wall: *may_follow_wall,
            },
            Record::Derive { query, through, batch } => {
                v2::Record::Derive { query: *query, through: *through, batch: batch.into() }
            }
            Record::Tick { now } => v2::Record::Tick { now: now.0 },
            Record::FollowWall { stream } => v2::Record::FollowWall { stream: stream.clone() },
            Record::Idle { stream } => v2::Record::Idle { stream: stream.clone() },
            Record::End { stream } => v2::Record::End { stream: stream.clone() },
            Record::Graph { changes } => {
                let changes = changes.iter().map(|(name, change)| (name.as_ref().map(Into::into), change.into()));
                v2::Record::Graph { changes: changes.collect() }
            }
            Record::Receive { stream, batches, now, feed, bookmark } => v2::Record::Receive {
                stream: stream.clone(),
                batches: all(batches),
                now: now.0,
                feed: feed.clone(),
                bookmark: bookmark.clone(),
            },
            Record::Spool { sink, change } => v2::Record::Spool { sink: sink.clone(), change: change.into() },
        }
    }
}

impl TryFrom<v2::Record> for Record {
    type Error = io::Error;

    fn try_from(record: v2::Record) -> io::Result<Record> {
        Ok(match record {
            v2::Record::Register { name, source: stored, shape, seed, lateness } => {
                Record::Register { name, source: source(&stored)?, shape: Arc::new(shape.into()), seed, lateness }
            }
            v2::Record::Unregister { name } => Record::Unregister { name },
            v2::Record::Stop { query, reason } => Record::Stop { query, reason },
            v2::Record::Configure { stream, retention, lateness, follows_wall, reading } => {
                let change = StreamChange { retention, lateness, follows_wall, reading: reading.map(Arc::from) };
                Record::Configure { stream, change }
            }
            v2::Record::DropStream { stream } => Record::DropStream { stream },
            v2::Record::Ingest { stream, batches, now, may_follow_wall } => {
                Record::Ingest { stream, batches: all(batches), now: Time(now), may_follow_wall }
            }
            v2::Record::Derive { query, through, batch } => Record::Derive { query, through, batch: batch.into() },
            v2::Record::Tick { now } => Record::Tick { now: Time(now) },
            v2::Record::FollowWall { stream } => Record::FollowWall { stream },
            v2::Record::Idle { stream } => Record::Idle { stream },
            v2::Record::End { stream } => Record::End { stream },
            v2::Record::Graph { changes } => {
                let changes = changes.into_iter().map(|(name, change)| (name.map(Term::from), change.into()));
                Record::Graph { changes: changes.collect() }
            }
            v2::Record::Receive { stream, batches, now, feed, bookmark } => {
                Record::Receive { stream, batches: all(batches), now: Time(now), feed, bookmark }
            }
            v2::Record::Spool { sink, change } => Record::Spool { sink, change: change.into() },
        })
    }
}
