//! A spool as part of the coordinator's state, and what each record does to it.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::coordinator::state::State;
use crate::memory::{Account, Charge, Purpose};

/// What an event takes in a spool besides its text.
const OVERHEAD: usize = 128;

/// One event, as the JSON that is sent.
pub(crate) struct Spooled {
    pub text: String,
    pub(in crate::coordinator) is_snapshot: bool,
    _charge: Charge,
}

/// What an event of this `length` counts for against a spool's limit.
pub(super) fn weight(length: usize) -> usize {
    length + OVERHEAD
}

#[derive(Clone)]
pub(in crate::coordinator) struct Spool {
    /// The name of the query whose events it takes.
    pub query: String,
    /// The most bytes of events, those of snapshots aside.
    pub limit: usize,
    /// Tells its events' ids from those of any other spool.
    pub epoch: u64,
    pub link: Link,
    /// The position of the last record whose events it has had.
    pub through: u64,
    /// How many events have been delivered. Those in `events` are numbered on from there.
    pub delivered: u64,
    pub events: VecDeque<Arc<Spooled>>,
    pub bytes: usize,
    pub overflows: u64,
    /// Whether events have been left out, and the snapshot that makes up for them has yet to be delivered.
    pub is_behind: bool,
}

/// How a spool stands to its query.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::coordinator) enum Link {
    Unstarted,
    /// It takes the events of the query with this id. If that has been replaced, it must start again.
    Following(u64),
    /// It takes no events until it is empty, and then starts again.
    Overflowed,
}

pub(crate) enum SpoolChange {
    /// Creates the spool with this `epoch`, or changes the settings of the one that is there.
    Open {
        query: String,
        limit: usize,
        epoch: u64,
    },
    Close,
    /// It follows the query with the id `query`, whose answer after the record at `through` is `snapshot`.
    Start {
        query: u64,
        through: u64,
        snapshot: Vec<String>,
    },
    /// What that query made of the records up to `through`. If it `overflows`, it made more than these.
    Append {
        query: u64,
        through: u64,
        events: Vec<String>,
        overflows: bool,
    },
    /// So many of its events have been delivered, in all.
    Deliver {
        total: u64,
    },
}

impl Spool {
    pub fn push(&mut self, text: String, is_snapshot: bool, account: &Arc<Account>) {
        if !is_snapshot {
            self.bytes += weight(text.len());
        }
        self.events.push_back(Arc::new(Spooled { _charge: account.charge(weight(text.len())), text, is_snapshot }));
    }

    fn deliver(&mut self, total: u64) {
        while self.delivered < total
            && let Some(event) = self.events.pop_front()
        {
            self.delivered += 1;
            if !event.is_snapshot {
                self.bytes -= weight(event.text.len());
            }
        }
        // After an overflow a spool starts again only when it is empty, so its snapshot stands first.
        if self.link != Link::Overflowed && self.events.front().is_none_or(|event| !event.is_snapshot) {
            self.is_behind = false;
        }
        if self.events.is_empty() {
            self.events.shrink_to(64);
        }
    }
}

impl State {
    pub(in crate::coordinator) fn change_spool(&mut self, sink: String, change: SpoolChange) {
        let account = self.memory.account(Purpose::Requests);
        match (change, self.spools.get_mut(&sink)) {
            (SpoolChange::Open { query, limit, epoch }, None) => {
                let spool = Spool {
                    query,
                    limit,
                    epoch,
                    link: Link::Unstarted,
                    through: self.position,
                    delivered: 0,
                    events: VecDeque::new(),
                    bytes: 0,
                    overflows: 0,
                    is_behind: false,
                };
                self.spools.insert(sink, spool);
                self.mark_spooled_queries();
            }
            (SpoolChange::Open { query, limit, .. }, Some(spool)) => {
                if spool.query != query {
                    spool.through = self.position;
                }
                spool.query = query;
                spool.limit = limit;
                self.mark_spooled_queries();
            }
            (SpoolChange::Close, _) => {
                self.spools.remove(&sink);
                self.mark_spooled_queries();
            }
            (SpoolChange::Start { query, through, snapshot }, Some(spool)) => {
                spool.link = Link::Following(query);
                spool.through = through;
                for text in snapshot {
                    spool.push(text, true, &account);
                }
            }
            (SpoolChange::Append { query, through, events, overflows }, Some(spool))
                if spool.link == Link::Following(query) =>
            {
                spool.through = through;
                for text in events {
                    spool.push(text, false, &account);
                }
                if overflows {
                    spool.link = Link::Overflowed;
                    spool.overflows += 1;
                    spool.is_behind = true;
                }
            }
            (SpoolChange::Deliver { total }, Some(spool)) => spool.deliver(total),
            _ => {}
        }
    }

    pub(in crate::coordinator) fn is_spooled(&self, query: &str) -> bool {
        self.spools.values().any(|spool| spool.query == query)
    }

    pub(in crate::coordinator) fn mark_spooled_queries(&mut self) {
        for (name, query) in &mut self.queries {
            query.is_spooled = self.spools.values().any(|spool| spool.query == *name);
        }
    }
}
