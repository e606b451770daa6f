//! Converts the whole state, for a snapshot and from one.

use std::io;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{all, excerpt, source, spool};
use crate::batch::{Batch, Op};
use crate::coordinator::GraphChange;
use crate::coordinator::delivery::Delivery;
use crate::coordinator::graphs::Graphs;
use crate::coordinator::history::{Gap, Part};
use crate::coordinator::merge::{Merge, OpenChange, Queued};
use crate::coordinator::recovery::{Base, Replayed};
use crate::coordinator::state::{Registration, State};
use crate::coordinator::stream::{Change, Held, Stream, Turn};
use crate::input::{Keyed, KeyedRow};
use crate::memory::{Account, Charged, Purpose};
use crate::storage::format::v2;
use crate::term::Term;
use crate::time::Time;
use crate::window::Feed;

/// `bases` has what each query starts from, by its id.
pub(in crate::coordinator) fn snapshot(state: State, mut bases: HashMap<u64, Base>) -> v2::Snapshot {
    let queries = state.queries.into_iter().map(|(name, query)| {
        let base = bases.remove(&query.id);
        (name, store_query(query, base))
    });
    v2::Snapshot {
        position: state.position,
        streams: state.streams.into_iter().map(|(iri, stream)| (iri, store_stream(&stream))).collect(),
        streams_made: state.streams_made,
        graphs: store_graphs(&state.graphs),
        queries: queries.collect(),
        bookmarks: state.bookmarks.into_iter().map(|(iri, feeds)| (iri, feeds.into_iter().collect())).collect(),
        spools: state.spools.into_iter().map(|(sink, spool)| (sink, spool::store(spool))).collect(),
    }
}

/// Fills a state that is empty.
pub(in crate::coordinator) fn load(snapshot: v2::Snapshot, replayed: &mut Replayed) -> io::Result<()> {
    let Replayed { state, bases, .. } = replayed;
    state.position = snapshot.position;
    state.streams_made = snapshot.streams_made;
    for (iri, stream) in snapshot.streams {
        state.streams.insert(iri, load_stream(stream, &state.memory.account(Purpose::Streams)));
    }
    state.graphs = load_graphs(snapshot.graphs, &state.graphs.account);
    for (name, query) in snapshot.queries {
        if let Some(evaluated) = query.evaluated {
            let own_graphs = query.graphs.map(|graphs| load_graphs(graphs, &state.graphs.account));
            let graphs = own_graphs.unwrap_or_else(|| state.graphs.clone());
            bases.insert(query.id, Base { evaluated: evaluated.into(), graphs });
        }
        let registration = Registration {
            id: query.id,
            source: source(&query.source)?,
            shape: Arc::new(query.shape.into()),
            seed: query.seed,
            merge: if query.stopped.is_some() { Merge::new() } else { load_merge(query.merge, state) },
            sent_through: query.sent_through,
            derived_through: query.derived_through,
            warnings: query.warnings,
            stopped: query.stopped,
            is_spooled: false,
            outbox: query.pending.into_iter().map(|delivery| load_delivery(delivery, state)).collect(),
        };
        state.queries.insert(name, registration);
    }
    for (iri, feeds) in snapshot.bookmarks {
        state.bookmarks.insert(iri, feeds.into_iter().collect());
    }
    for (sink, stored) in snapshot.spools {
        state.spools.insert(sink, spool::load(stored, &state.memory.account(Purpose::Requests)));
    }
    state.mark_spooled_queries();
    // Format 1 has stopped queries too, but it went on retaining triples for them.
    for (iri, stream) in &mut state.streams {
        let mut stopped = state.queries.values().filter(|query| !query.is_running());
        if stream.history.stopped_need.is_none() && stopped.any(|query| query.shape.reads(iri)) {
            stream.history.pin();
        }
    }
    state.update_needs();
    Ok(())
}

fn store_graphs(graphs: &Graphs) -> v2::Graphs {
    let mut stored = Vec::new();
    for (name, graph) in &graphs.by_name {
        stored.push((name.as_ref().map(Into::into), (&Batch::untimed(Op::Insert, &graph.triples)).into()));
    }
    stored
}

fn load_graphs(stored: v2::Graphs, account: &Arc<Account>) -> Graphs {
    let mut graphs = Graphs::new(account.clone());
    for (name, batch) in stored {
        let differences = graphs.compare(vec![(name.map(Term::from), GraphChange::Amend(vec![batch.into()]))]);
        graphs.apply(differences);
    }
    graphs
}

impl From<&Part> for v2::Part {
    fn from(part: &Part) -> v2::Part {
        v2::Part { batch: part.charged.batch.as_ref().into(), clock: part.clock.0 }
    }
}

fn store_stream(stream: &Stream) -> v2::Stream {
    let held = |(turn, held): (&Turn, &Held)| v2::Held {
        due: turn.due.0,
        arrival: turn.arrival,
        change: held.change.number,
        time: held.change.time.0,
        op: held.op.into(),
        triple: held.triple.each_ref().map(Into::into),
    };
    let keyed_row = |row: &KeyedRow| v2::KeyedRow {
        time: row.time.0,
        insertions: row.insertions,
        triples: row.triples.iter().map(|triple| triple.each_ref().map(Into::into)).collect(),
    };
    let history = &stream.history;
    v2::Stream {
        number: stream.number,
        retention: history.retention,
        lateness: stream.lateness,
        follows_wall: stream.follows_wall,
        reading: stream.reading.as_deref().map(str::to_owned),
        seen: stream.seen.0,
        clock: stream.clock.0,
        open_change: stream.open_change.map(|change| (change.time.0, change.number)),
        hold: stream.held().map(held).collect(),
        keyed: v2::Keyed {
            rows: stream.keyed().rows().map(keyed_row).collect(),
            insertions: stream.keyed().insertions(),
        },
        history: v2::History {
            need: history.need.into(),
            stopped_need: history.stopped_need.map(Into::into),
            pinned: all(history.pinned.iter()),
            parts: all(history.parts.iter()),
            gap: history.gap.map(|gap| (gap.first.0, gap.last.0)),
            repeats_lost_until: history.repeats_lost_until.0,
        },
        accepted: stream.accepted,
        late: stream.late,
        is_idle: stream.is_idle,
    }
}

fn load_stream(stored: v2::Stream, account: &Arc<Account>) -> Stream {
    let mut stream = Stream::new(stored.number, stored.lateness, account);
    stream.follows_wall = stored.follows_wall;
    stream.reading = stored.reading.map(Arc::from);
    stream.seen = Time(stored.seen);
    stream.clock = Time(stored.clock);
    stream.open_change = stored.open_change.map(|(time, number)| Change { time: Time(time), number });
    stream.accepted = stored.accepted;
    stream.late = stored.late;
    stream.is_idle = stored.is_idle;
    for held in stored.hold {
        let turn = Turn { due: Time(held.due), arrival: held.arrival };
        let change = Change { time: Time(held.time), number: held.change };
        stream.hold(turn, Held { change, op: held.op.into(), triple: held.triple.map(Term::from) });
    }

    let rows = stored.keyed.rows.into_iter().filter(|row| !row.triples.is_empty()).map(|row| KeyedRow {
        time: Time(row.time),
        insertions: row.insertions,
        triples: row.triples.into_iter().map(|triple| triple.map(Term::from)).collect(),
    });
    stream.change_keyed(|keyed, _| *keyed = Keyed::restore(rows, stored.keyed.insertions));

    let part = |part: v2::Part| Part::new(Charged::new(part.batch.into(), account), Time(part.clock));
    let history = &mut stream.history;
    history.retention = stored.retention;
    history.need = stored.history.need.into();
    history.stopped_need = stored.history.stopped_need.map(Into::into);
    history.pinned = stored.history.pinned.into_iter().map(part).collect();
    history.parts = stored.history.parts.into_iter().map(part).collect();
    history.gap = stored.history.gap.map(|(first, last)| Gap { first: Time(first), last: Time(last) });
    history.repeats_lost_until = Time(stored.history.repeats_lost_until);
    stream
}

fn store_query(query: Registration, base: Option<Base>) -> v2::Query {
    let has_own_graphs = query.outbox.iter().any(Delivery::changes_graphs);
    v2::Query {
        id: query.id,
        source: (&query.source).into(),
        shape: query.shape.as_ref().into(),
        seed: query.seed,
        merge: store_merge(&query.merge),
        sent_through: query.sent_through,
        derived_through: query.derived_through,
        warnings: query.warnings,
        stopped: query.stopped,
        graphs: base.as_ref().filter(|_| has_own_graphs).map(|base| store_graphs(&base.graphs)),
        evaluated: base.map(|base| base.evaluated.into()),
        pending: query.outbox.iter().map(store_delivery).collect(),
    }
}

fn store_merge(merge: &Merge) -> v2::Merge {
    let rest = |Queued { charged, next }: &Queued| excerpt(&charged.batch, *next..charged.batch.events.len());
    let inputs = merge.inputs.iter().map(|input| (input.stream.to_string(), input.queue.iter().map(rest).collect()));
    v2::Merge {
        inputs: inputs.collect(),
        clock: merge.clock.0,
        open_change: merge.open_change.as_ref().map(|open| (open.stream.to_string(), open.time.0)),
    }
}

/// Charges a batch to the stream `iri`, which may have been removed since the batch came.
fn charge(batch: v2::Batch, iri: &str, state: &State) -> Charged {
    match state.streams.get(iri) {
        Some(stream) => Charged::new(batch.into(), stream.account()),
        None => Charged::new(batch.into(), &state.memory.account(Purpose::Streams)),
    }
}

fn load_merge(stored: v2::Merge, state: &State) -> Merge {
    let mut merge = Merge::new();
    merge.clock = Time(stored.clock);
    merge.open_change = stored.open_change.map(|(stream, time)| OpenChange { stream: stream.into(), time: Time(time) });
    for (iri, batches) in stored.inputs {
        merge.add(&iri);
        for batch in batches {
            merge.push(&iri, &charge(batch, &iri, state));
        }
    }
    merge
}

fn store_delivery(delivery: &Delivery) -> v2::Delivery {
    let feed = |feed: &Feed| match feed {
        Feed::Events { stream, batch, range } => {
            v2::Feed::Events { stream: stream.to_string(), batch: excerpt(batch, range.clone()) }
        }
        Feed::Clock(time) => v2::Feed::Clock(time.0),
        Feed::Graph { name, batch } => {
            v2::Feed::Graph { name: name.as_ref().map(Into::into), batch: batch.as_ref().into() }
        }
        Feed::DropGraph(name) => v2::Feed::DropGraph(name.as_ref().map(Into::into)),
    };
    v2::Delivery { position: delivery.position, feeds: delivery.feeds.iter().map(feed).collect() }
}

fn load_delivery(stored: v2::Delivery, state: &State) -> Delivery {
    let mut delivery = Delivery { position: stored.position, ..Delivery::default() };
    for feed in stored.feeds {
        match feed {
            v2::Feed::Events { stream, batch } => {
                let Charged { batch, charge } = charge(batch, &stream, state);
                delivery.feeds.push(Feed::Events { stream: stream.into(), range: 0..batch.events.len(), batch });
                delivery.charges.push(charge);
            }
            v2::Feed::Clock(time) => delivery.feeds.push(Feed::Clock(Time(time))),
            v2::Feed::Graph { name, batch } => {
                state.graphs.deliver(name.map(Term::from), Arc::new(batch.into()), &mut delivery)
            }
            v2::Feed::DropGraph(name) => delivery.feeds.push(Feed::DropGraph(name.map(Term::from))),
        }
    }
    delivery
}
