//! Rewrites a stream's history so that it holds no more than a new query needs.
//!
//! The last insertions stay as they came if a window counts them. Before those, what has expired or been deleted is
//! dropped, and the rest is sorted by time. A triple that came several times needs only its latest arrival, except
//! for ordered paths; the earlier ones, its *repeats*, are kept as well unless they are most of the history.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::history::Gap;
use crate::batch::{Batch, BatchBuilder, Event, Op};
use crate::limits::courtesy;
use crate::time::Time;

const EVENTS_PER_BATCH: usize = 4096;
/// Repeats that nobody needs yet are kept while they outnumber the rest by no more than this.
const SPARE_REPEATS: usize = 1 << 16;

pub(super) struct Rules {
    /// Events up to this time have expired.
    pub horizon: Time,
    /// Repeats after this time are needed.
    pub repeats_horizon: Time,
    /// Whether the other repeats are kept too, if they are few.
    pub spares_repeats: bool,
    /// If the last insertions are counted, how many come before those.
    pub older_insertions: Option<u64>,
    /// Whether there is an earlier part of the history, to which deletions may refer.
    pub keeps_deletions: bool,
}

pub(super) struct Squeezed {
    pub batches: Vec<Batch>,
    pub expired: Option<Gap>,
    /// The time of the latest repeat that was dropped.
    pub repeats_lost_until: Time,
}

/// Where an event is. It is small, since there is one for each event of a history that may fill most of memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    batch: u32,
    event: u32,
}

/// What a walk back through the history has seen of one triple.
struct Seen {
    /// Its latest insertion, or its deletion if nothing has come after that.
    latest: Place,
    is_deleted_before: bool,
}

pub(super) fn squeeze(batches: &[&Batch], rules: &Rules) -> Squeezed {
    let event = |place: Place| -> &Event { &batches[place.batch as usize].events[place.event as usize] };
    let terms = |place: Place| event(place).triple.map(|term| &batches[place.batch as usize].terms[term as usize]);
    let order = |place: Place| (event(place).time, place);
    let hasher = foldhash::fast::RandomState::default();
    let hash = |place: Place| hasher.hash_one(terms(place));

    let mut older = Vec::new();
    let mut counted = Vec::new();
    let mut uncounted = rules.older_insertions;
    for (index, batch) in (0..).zip(batches) {
        for place in (0..batch.events.len() as u32).map(|event| Place { batch: index, event }) {
            match (event(place).op, &mut uncounted) {
                (Op::Tick, _) => {}
                (_, Some(0)) => counted.push(place),
                (Op::Delete, _) | (_, None) => older.push(place),
                (_, Some(left)) => {
                    *left -= 1;
                    older.push(place);
                }
            }
        }
    }

    let mut expired = None;
    let mut deletions = Vec::new();
    let mut repeats = Vec::new();
    let mut triples = HashTable::<Seen>::with_capacity(older.len());
    for (index, place) in older.into_iter().rev().enumerate() {
        courtesy::give_way_at(index);
        let is_deletion = event(place).op == Op::Delete;
        if event(place).time <= rules.horizon {
            Gap::include(&mut expired, event(place).time);
            // A late deletion has an old time, and still deletes.
            if !is_deletion {
                continue;
            }
        }
        match triples.entry(hash(place), |seen| terms(seen.latest) == terms(place), |seen| hash(seen.latest)) {
            Entry::Vacant(entry) => {
                entry.insert(Seen { latest: place, is_deleted_before: is_deletion });
            }
            Entry::Occupied(entry) => match entry.into_mut() {
                Seen { is_deleted_before: true, .. } => continue,
                seen if is_deletion => seen.is_deleted_before = true,
                seen if order(place) > order(seen.latest) => repeats.push(std::mem::replace(&mut seen.latest, place)),
                _ => repeats.push(place),
            },
        }
        if is_deletion && rules.keeps_deletions {
            deletions.push(place);
        }
    }

    let mut is_live: Vec<Vec<bool>> = batches.iter().map(|batch| vec![false; batch.events.len()]).collect();
    let mut keep = |place: Place| is_live[place.batch as usize][place.event as usize] = true;
    let mut live_triples = 0;
    for (index, seen) in triples.into_iter().enumerate() {
        courtesy::give_way_at(index);
        if event(seen.latest).op != Op::Delete {
            keep(seen.latest);
            live_triples += 1;
        }
    }
    let has_room = rules.spares_repeats && repeats.len() <= live_triples + SPARE_REPEATS;
    let mut repeats_lost_until = Time::NONE;
    for place in repeats {
        if has_room || event(place).time > rules.repeats_horizon {
            keep(place);
        } else {
            repeats_lost_until = repeats_lost_until.max(event(place).time);
        }
    }
    // In the order of arrival they are mostly sorted already, which makes the sort a single pass.
    let mut live = Vec::with_capacity(live_triples);
    for (batch, is_live) in (0..).zip(&is_live) {
        live.extend((0..).zip(is_live).filter(|&(_, &is_live)| is_live).map(|(event, _)| Place { batch, event }));
    }
    live.sort_by_key(|&place| event(place).time);

    // Deletions go first, since every insertion that is left came after its triple's last one.
    let start = live.first().into_iter().chain(&deletions).map(|&place| event(place).time).min();
    let deletions = deletions.into_iter().map(|place| (start.unwrap_or(Time::NONE), place));
    let mut kept = deletions.chain(live.into_iter().chain(counted).map(|place| (event(place).time, place))).peekable();
    let mut squeezed = Vec::new();
    while kept.peek().is_some() {
        let mut builder = BatchBuilder::default();
        for (index, (time, place)) in kept.by_ref().take(EVENTS_PER_BATCH).enumerate() {
            courtesy::give_way_at(index);
            builder.push(time, event(place).op, &terms(place).map(Clone::clone));
        }
        let mut batch = builder.finish();
        batch.continues = match kept.peek() {
            Some(&(next_time, _)) => batch.events.last().is_some_and(|last| last.time == next_time),
            None => batches.last().is_some_and(|last| last.continues),
        };
        squeezed.push(batch);
    }
    Squeezed { batches: squeezed, expired, repeats_lost_until }
}
