//! Turns what format version 1 holds into version 2.

use super::{v1, v2};

const NO_TIME: v2::Time = i64::MIN;

/// Works out what a query reads and writes, which version 1 left to its plan.
pub(crate) type Planner<'a> = &'a dyn Fn(&v2::Source) -> v2::Shape;

pub(super) fn record(old: v1::Record, planner: Planner<'_>) -> v2::Record {
    match old {
        v1::Record::Register { name, source: old, lateness } => {
            let source = source(old);
            v2::Record::Register { name, shape: planner(&source), source, seed: fastrand::u64(..), lateness }
        }
        v1::Record::Unregister { name } => v2::Record::Unregister { name },
        v1::Record::Configure { stream, retention, lateness } => {
            v2::Record::Configure { stream, retention, lateness, follows_wall: None, reading: None }
        }
        v1::Record::DropStream { stream } => v2::Record::DropStream { stream },
        v1::Record::Ingest { stream, batches: old, now, may_follow_wall } => {
            v2::Record::Ingest { stream, batches: batches(old), now, may_follow_wall }
        }
        v1::Record::Derive { query, through, batch: old } => v2::Record::Derive { query, through, batch: batch(old) },
        v1::Record::Tick { now } => v2::Record::Tick { now },
        v1::Record::FollowWall { stream } => v2::Record::FollowWall { stream },
        v1::Record::Idle { stream } => v2::Record::Idle { stream },
        v1::Record::End { stream } => v2::Record::End { stream },
        v1::Record::Graph { changes } => {
            v2::Record::Graph { changes: changes.into_iter().map(|(name, old)| (name, graph_change(old))).collect() }
        }
    }
}

pub(super) fn snapshot(old: v1::Snapshot, planner: Planner<'_>) -> v2::Snapshot {
    let queries = old.queries.into_iter().zip(old.evaluated);
    v2::Snapshot {
        position: old.position,
        streams: old.streams.into_iter().map(|(iri, old)| (iri, stream(old))).collect(),
        streams_made: old.streams_made,
        graphs: old.graphs.into_iter().map(|(name, triples)| (name, graph(triples))).collect(),
        queries: queries.map(|((name, old), saved)| (name, query(old, saved, planner))).collect(),
        bookmarks: Vec::new(),
        spools: Vec::new(),
    }
}

fn graph_change(old: v1::GraphChange) -> v2::GraphChange {
    match old {
        v1::GraphChange::Amend(old) => v2::GraphChange::Amend(batches(old)),
        v1::GraphChange::Replace(old) => v2::GraphChange::Replace(batches(old)),
        v1::GraphChange::Drop => v2::GraphChange::Drop,
    }
}

fn graph(triples: Vec<v2::Triple>) -> v2::Batch {
    let insertion =
        |index: u32| v2::Event { time: NO_TIME, op: v2::Op::Insert, triple: [3 * index, 3 * index + 1, 3 * index + 2] };
    let events = (0..triples.len() as u32).map(insertion).collect();
    v2::Batch { terms: triples.into_flattened(), events, continues: false }
}

fn batches(old: Vec<v1::Batch>) -> Vec<v2::Batch> {
    old.into_iter().map(batch).collect()
}

fn batch(old: v1::Batch) -> v2::Batch {
    let event = |old: v1::Event| v2::Event { time: old.time, op: op(old.op), triple: old.triple };
    v2::Batch { terms: old.terms, events: old.events.into_iter().map(event).collect(), continues: false }
}

fn op(old: v1::Op) -> v2::Op {
    match old {
        v1::Op::Insert => v2::Op::Insert,
        v1::Op::Delete => v2::Op::Delete,
        v1::Op::Tick => v2::Op::Tick,
    }
}

fn source(old: v1::Source) -> v2::Source {
    let time_unit = match old.time_unit {
        v1::TimeUnit::Seconds => "s",
        v1::TimeUnit::Millis => "ms",
        v1::TimeUnit::Micros => "us",
        v1::TimeUnit::Nanos => "ns",
    };
    let engine = match old.engine {
        v1::EngineChoice::Auto => "auto",
        v1::EngineChoice::Sets => "sets",
        v1::EngineChoice::Tree => "tree",
    };
    let report = old.report.map(|report| match report {
        v1::Report::Changes => "changes",
        v1::Report::RStream => "rstream",
        v1::Report::IStream => "istream",
        v1::Report::DStream => "dstream",
    });
    v2::Source {
        text: old.text,
        base: old.base,
        time_unit: time_unit.to_owned(),
        engine: engine.to_owned(),
        report: report.map(str::to_owned),
        max_query_size: old.max_query_size,
        max_nesting: old.max_nesting,
        max_backtracking: old.max_backtracking,
        max_operators: old.max_operators,
        max_states: old.max_states,
    }
}

fn stream(old: v1::Stream) -> v2::Stream {
    // Version 1 doesn't say which triples came together, so all those of one time are one change.
    let held = |old: v1::Held| v2::Held {
        due: old.due,
        arrival: old.arrival,
        change: 0,
        time: old.event.time,
        op: op(old.event.op),
        triple: old.triple,
    };
    let part = |old: v1::Part| v2::Part { batch: batch(old.batch), clock: old.clock };
    let history = v2::History {
        need: v2::Need { time: old.history.needed_time, insertions: old.history.needed_insertions, repeats: 0 },
        stopped_need: None,
        pinned: Vec::new(),
        parts: old.history.parts.into_iter().map(part).collect(),
        gap: None,
        // Its snapshots kept only the latest arrival of each triple.
        repeats_lost_until: old.clock,
    };
    v2::Stream {
        number: old.number,
        retention: old.retention,
        lateness: old.lateness,
        follows_wall: old.follows_wall,
        reading: None,
        seen: old.seen,
        clock: old.clock,
        open_change: None,
        hold: old.hold.into_iter().map(held).collect(),
        keyed: v2::Keyed::default(),
        history,
        accepted: old.accepted,
        late: old.late,
        is_idle: old.is_idle,
    }
}

fn query(old: v1::Registration, saved: Result<v1::Evaluated, String>, planner: Planner<'_>) -> v2::Query {
    let rest = |(mut old, passed): (v1::Batch, u64)| {
        old.events.drain(..passed as usize);
        batch(old)
    };
    let input = |old: v1::Input| (old.stream, old.queue.into_iter().map(rest).collect());
    let source = source(old.source);
    v2::Query {
        id: old.id,
        shape: planner(&source),
        source,
        seed: fastrand::u64(..),
        merge: v2::Merge { inputs: old.inputs.into_iter().map(input).collect(), clock: old.clock, open_change: None },
        sent_through: old.derived_through,
        derived_through: old.derived_through,
        warnings: Vec::new(),
        stopped: saved.as_ref().err().cloned(),
        evaluated: saved.ok().map(evaluated),
        graphs: None,
        pending: Vec::new(),
    }
}

fn evaluated(old: v1::Evaluated) -> v2::Evaluated {
    let window =
        |old: v1::Window| v2::Window { inserted: old.inserted, triples: batch(old.triples), untils: old.untils };
    let value = |old: v1::Value| match old {
        v1::Value::Unbound => v2::Value::Unbound,
        v1::Value::Integer(number) => v2::Value::Integer(number),
        v1::Value::Term(term) => v2::Value::Term(term),
    };
    let change = |(row, count): (Vec<v1::Value>, i64)| (row.into_iter().map(value).collect(), count);
    v2::Evaluated {
        clock: old.clock,
        next_close: old.next_close,
        unkept_until: old.unkept_until,
        dropped: old.dropped,
        windows: old.windows.into_iter().map(window).collect(),
        rows: Vec::new(),
        unreported: old.unreported.into_iter().map(change).collect(),
        open_time: old.open_time,
    }
}
