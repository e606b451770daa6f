//! Converts spools, and the changes to them.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::coordinator::spool::{Link, Spool, SpoolChange};
use crate::memory::Account;
use crate::storage::format::v2;

fn limit(stored: u64) -> usize {
    usize::try_from(stored).unwrap_or(usize::MAX)
}

impl From<&SpoolChange> for v2::SpoolChange {
    fn from(change: &SpoolChange) -> v2::SpoolChange {
        match *change {
            SpoolChange::Open { ref query, limit, epoch } => {
                v2::SpoolChange::Open { query: query.clone(), limit: limit as u64, epoch }
            }
            SpoolChange::Close => v2::SpoolChange::Close,
            SpoolChange::Start { query, through, ref snapshot } => {
                v2::SpoolChange::Start { query, through, snapshot: snapshot.clone() }
            }
            SpoolChange::Append { query, through, ref events, overflows } => {
                v2::SpoolChange::Append { query, through, events: events.clone(), overflows }
            }
            SpoolChange::Deliver { total } => v2::SpoolChange::Deliver { total },
        }
    }
}

impl From<v2::SpoolChange> for SpoolChange {
    fn from(change: v2::SpoolChange) -> SpoolChange {
        match change {
            v2::SpoolChange::Open { query, limit: stored, epoch } => {
                SpoolChange::Open { query, limit: limit(stored), epoch }
            }
            v2::SpoolChange::Close => SpoolChange::Close,
            v2::SpoolChange::Start { query, through, snapshot } => SpoolChange::Start { query, through, snapshot },
            v2::SpoolChange::Append { query, through, events, overflows } => {
                SpoolChange::Append { query, through, events, overflows }
            }
            v2::SpoolChange::Deliver { total } => SpoolChange::Deliver { total },
        }
    }
}

pub(super) fn store(spool: Spool) -> v2::Spool {
    let events = spool.events.iter();
    v2::Spool {
        events: events.map(|event| v2::Spooled { text: event.text.clone(), is_snapshot: event.is_snapshot }).collect(),
        query: spool.query,
        limit: spool.limit as u64,
        epoch: spool.epoch,
        link: match spool.link {
            Link::Unstarted => v2::Link::Unstarted,
            Link::Following(query) => v2::Link::Following(query),
            Link::Overflowed => v2::Link::Overflowed,
        },
        through: spool.through,
        delivered: spool.delivered,
        overflows: spool.overflows,
        is_behind: spool.is_behind,
    }
}

pub(super) fn load(stored: v2::Spool, account: &Arc<Account>) -> Spool {
    let mut spool = Spool {
        query: stored.query,
        limit: limit(stored.limit),
        epoch: stored.epoch,
        link: match stored.link {
            v2::Link::Unstarted => Link::Unstarted,
            v2::Link::Following(query) => Link::Following(query),
            v2::Link::Overflowed => Link::Overflowed,
        },
        through: stored.through,
        delivered: stored.delivered,
        events: VecDeque::new(),
        bytes: 0,
        overflows: stored.overflows,
        is_behind: stored.is_behind,
    };
    for event in stored.events {
        spool.push(event.text, event.is_snapshot, account);
    }
    spool
}
