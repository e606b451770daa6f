//! Copies of queries' answers, for the clients that are reading them.
//!
//! A client may read as slowly as it likes, so its copy may live long. Clients who ask at the same point in a query's
//! input share one. The copies of one query together stay within that query's memory budget, and all copies within a
//! quarter of the server's. To make room, a copy that nobody has read from lately is taken away from its readers.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use parking_lot::Mutex;

use super::{Problem, Server, ask};
use crate::coordinator::{Error, Query};
use crate::dataflow::Evaluation;
use crate::fault::Fault;
use crate::limits::Size;
use crate::memory::{Account, Charge};
use crate::report::{Stop, Table};
use crate::term::Value;

/// A copy that has not been read from for this long may be taken away.
const STALLED: Duration = Duration::from_secs(2);
/// How long a client waits for room before it is refused, and how often it looks.
const PATIENCE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(250);
/// A copy of up to this many bytes is no more than a connection's buffers, and is always allowed.
const SMALL: usize = 64 << 10;

pub(super) struct Copies {
    account: Arc<Account>,
    /// The most for one query.
    budget: Size,
    all: Mutex<Vec<Weak<AnswerCopy>>>,
}

/// Tells apart the copies that can't stand in for each other.
#[derive(Clone, Copy, PartialEq)]
struct Version {
    query: u64,
    position: u64,
    limit: usize,
}

pub(super) struct AnswerCopy {
    version: Version,
    /// `None` once it has been taken away.
    contents: Mutex<Option<Contents>>,
}

struct Contents {
    table: Arc<Table>,
    charge: Charge,
    last_read: Instant,
}

/// Why there is no copy.
enum Refusal {
    TooLarge(Fault),
    /// Other copies take up the room.
    Crowded(Fault),
}

impl AnswerCopy {
    /// The answer, unless it has been taken away. It should be held only briefly.
    pub fn read(&self) -> Option<Arc<Table>> {
        let mut contents = self.contents.lock();
        let contents = contents.as_mut()?;
        contents.last_read = Instant::now();
        Some(contents.table.clone())
    }

    fn bytes(&self) -> usize {
        self.contents.lock().as_ref().map_or(0, |contents| contents.charge.bytes())
    }

    fn take_away_if_stalled(&self) {
        let mut contents = self.contents.lock();
        if contents.as_ref().is_some_and(|contents| contents.last_read.elapsed() >= STALLED) {
            *contents = None;
        }
    }
}

impl Copies {
    pub fn new(account: Arc<Account>, budget: Size) -> Copies {
        Copies { account, budget, all: Mutex::default() }
    }

    fn living(&self) -> Vec<Arc<AnswerCopy>> {
        let mut all = self.all.lock();
        all.retain(|copy| copy.strong_count() > 0);
        all.iter().filter_map(Weak::upgrade).collect()
    }

    fn check_room(&self, query: u64, bytes: usize) -> Result<(), Fault> {
        let others: usize = self.living().iter().filter(|copy| copy.version.query == query).map(|c| c.bytes()).sum();
        if others > 0 && others + bytes > self.budget.0 {
            let what = "the size of this answer's copies, with those that other clients are still reading,";
            return Err(Fault::over_limit(
                what,
                format!("{} bytes", others + bytes),
                self.budget,
                "--max-query-memory",
            ));
        }
        let memory = self.account.memory();
        let all = self.account.bytes();
        if all > 0 && all + bytes > memory.limit.0 / 4 {
            let what = "the size of all the answers that clients are reading";
            let limit = format!("a quarter of {}", memory.limit);
            return Err(Fault::over_limit(what, format!("{} bytes", all + bytes), limit, "--max-memory"));
        }
        memory.check(0, bytes)
    }

    fn make_room(&self, query: u64, bytes: usize) -> Result<(), Refusal> {
        if bytes <= SMALL || self.check_room(query, bytes).is_ok() {
            return Ok(());
        }
        for copy in self.living() {
            copy.take_away_if_stalled();
        }
        self.check_room(query, bytes).map_err(Refusal::Crowded)
    }

    /// `most_text` bounds the bytes of the table's terms, which it keeps alive after the query has let them go.
    fn keep(&self, version: Version, table: Table, most_text: usize) -> Result<Arc<AnswerCopy>, Refusal> {
        let bytes = size_of_val(&table.cells[..]) + table.rows().text_bytes(most_text);
        self.make_room(version.query, bytes)?;
        let contents =
            Contents { table: Arc::new(table), charge: self.account.charge(bytes), last_read: Instant::now() };
        let copy = Arc::new(AnswerCopy { version, contents: Mutex::new(Some(contents)) });
        if bytes > SMALL {
            self.all.lock().push(Arc::downgrade(&copy));
        }
        Ok(copy)
    }

    /// Finds or makes a copy, and gives it to `deliver` at that point in the query's events.
    fn copy(
        self: Arc<Copies>,
        query: &Query,
        limit: usize,
        evaluation: &mut Evaluation,
        deliver: impl FnOnce(Result<Arc<AnswerCopy>, Refusal>) + Send + 'static,
    ) -> Result<(), Stop> {
        evaluation.settle(true)?;
        let version = Version { query: query.id, position: query.position(), limit };
        let cells = query.rows().min(limit).saturating_mul(query.plan.output.len());
        let bytes = cells.saturating_mul(size_of::<Value>());
        let shared = self.living().into_iter().find(|copy| copy.version == version && copy.read().is_some());
        let known = match shared {
            Some(copy) => Ok(copy),
            None if bytes > self.budget.0 => {
                let value = format!("{bytes} bytes");
                Err(Refusal::TooLarge(Fault::over_limit(
                    "a copy of the answer",
                    value,
                    self.budget,
                    "--max-query-memory",
                )))
            }
            None => match self.make_room(query.id, bytes) {
                Err(refusal) => Err(refusal),
                Ok(()) => {
                    let most_text = evaluation.bytes();
                    return evaluation.with_answer(limit, move |table, _| {
                        deliver(
                            table.map_err(Refusal::TooLarge).and_then(|table| self.keep(version, table, most_text)),
                        );
                    });
                }
            },
        };
        evaluation.with_reporter(move |_| {
            deliver(known);
            Ok(())
        })
    }
}

impl Server {
    /// A copy of the first `limit` rows of the query's answer, once it has caught up. `also` runs on the query's
    /// thread, at the same point in its events. Whatever goes wrong here is the client's trouble and not the query's.
    pub(super) async fn copy_answer<T: Send + 'static>(
        &self,
        query: &Arc<Query>,
        limit: usize,
        also: impl Fn() -> T + Clone + Send + 'static,
    ) -> Result<(Arc<AnswerCopy>, T), Problem> {
        let began = Instant::now();
        loop {
            let copies = self.copies.clone();
            let own_query = query.clone();
            let also = also.clone();
            let copied = ask(query, |reply| {
                query.call(move |evaluation| {
                    // A client that gave up while the query was busy costs it nothing more.
                    if reply.is_closed() {
                        return Ok(());
                    }
                    copies.copy(&own_query, limit, evaluation, move |copy| {
                        let _ = reply.send(copy.map(|copy| (copy, also())));
                    })
                });
            });
            match copied.await? {
                Ok(copied) => return Ok(copied),
                Err(Refusal::Crowded(_)) if began.elapsed() < PATIENCE => tokio::time::sleep(PAUSE).await,
                Err(Refusal::Crowded(fault)) => return Err(Error::Limit(fault).into()),
                Err(Refusal::TooLarge(fault)) => {
                    let detail = format!("{fault}. The query goes on: use ?limit=, or for its events ?snapshot=false");
                    return Err(Problem::new(StatusCode::CONFLICT, detail));
                }
            }
        }
    }
}
