//! The memory budget of a whole server, which `--max-memory` sets.
//!
//! Whatever can grow large carries a [`Charge`]: an estimate of its bytes, which counts for as long as it lives.
//! Charges are summed in [`Account`]s, one for each stream, query and kind of request, and those in one [`Memory`].
//!
//! The budget is given out in three steps, so that whoever has filled it is the one to suffer:
//!
//! | Used | What happens |
//! |---|---|
//! | 7/8 | Writers and readers are refused, but for those that hold less than 1/64 of the budget. |
//! | 15/16 | The largest query is stopped. Requests in flight don't count towards this, so they never stop one. |
//! | All | Every writer and reader is refused. |

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::batch::{Batch, Event, Triple};
use crate::fault::Fault;
use crate::limits::Size;
use crate::term::Term;

/// A request may always have this many bytes, or nothing could move a clock to make room.
const SLACK: usize = 16 << 10;

/// What memory is used for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Windows, indexes and operators.
    Queries,
    /// Triples that are retained, are held, or wait for a query to take them in.
    Streams,
    Graphs,
    /// Bodies that have not been applied yet, and answers and events that have not been sent.
    Requests,
}

impl Purpose {
    pub const ALL: [Purpose; 4] = [Purpose::Queries, Purpose::Streams, Purpose::Graphs, Purpose::Requests];

    pub fn name(self) -> &'static str {
        match self {
            Purpose::Queries => "queries",
            Purpose::Streams => "streams",
            Purpose::Graphs => "graphs",
            Purpose::Requests => "requests",
        }
    }
}

pub(crate) struct Memory {
    pub limit: Size,
    /// By purpose.
    used: [AtomicUsize; 4],
}

pub(crate) struct Account {
    memory: Arc<Memory>,
    purpose: Purpose,
    bytes: AtomicUsize,
}

/// Bytes that count against an account until this is dropped. A clone counts again.
pub(crate) struct Charge {
    account: Arc<Account>,
    bytes: AtomicUsize,
}

impl Memory {
    pub fn new(limit: Size) -> Arc<Memory> {
        Arc::new(Memory { limit, used: Default::default() })
    }

    pub fn account(self: &Arc<Memory>, purpose: Purpose) -> Arc<Account> {
        Arc::new(Account { memory: self.clone(), purpose, bytes: AtomicUsize::new(0) })
    }

    pub fn used_for(&self, purpose: Purpose) -> usize {
        self.used[purpose as usize].load(Ordering::Relaxed)
    }

    pub fn used(&self) -> usize {
        self.lasting() + self.used_for(Purpose::Requests)
    }

    /// What is used for all but requests.
    pub fn lasting(&self) -> usize {
        self.used_for(Purpose::Queries) + self.used_for(Purpose::Streams) + self.used_for(Purpose::Graphs)
    }

    /// Whether someone who holds this many bytes is too small a part of the whole to be blamed for it.
    pub fn is_light(&self, bytes: usize) -> bool {
        bytes < self.limit.0 / 64
    }

    /// The most that queries, streams and graphs may use together before a query is stopped.
    pub fn ceiling(&self) -> usize {
        self.limit.0 - self.limit.0 / 16
    }

    /// Checks that someone who holds `held` bytes may have `more`.
    pub fn check(&self, held: usize, more: usize) -> Result<(), Fault> {
        let limit = self.limit.0;
        let is_light = self.is_light(held.saturating_add(more));
        let allowed = if is_light { limit } else { limit - limit / 8 };
        let wanted = self.used().saturating_add(more);
        if wanted <= allowed {
            return Ok(());
        }
        let uses = Purpose::ALL.map(|purpose| format!("{} for {}", self.used_for(purpose), purpose.name()));
        let part = if is_light { "" } else { "the 7/8 that heavy users may fill of " };
        let message = format!(
            "the server would use {wanted} bytes ({}), over {part}its limit of {}",
            uses.join(", "),
            self.limit
        );
        Err(Fault::new(message).help("try again later, free some, or raise the limit with --max-memory").no_room())
    }

    /// Why a query is stopped when the server uses `used` bytes, of which `own` are for that query.
    pub fn exceeded(&self, own: usize, used: usize) -> String {
        format!(
            "the server needs {used} bytes, {own} of them for this query, which is too close to its memory budget of \
             {}; narrow the query's window, or raise the budget with --max-memory",
            self.limit
        )
    }
}

impl Account {
    pub fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Checks that this account may have `more` bytes.
    pub fn check(&self, more: usize) -> Result<(), Fault> {
        self.memory.check(self.bytes(), more)
    }

    pub fn charge(self: &Arc<Account>, bytes: usize) -> Charge {
        let charge = Charge { account: self.clone(), bytes: AtomicUsize::new(0) };
        charge.set(bytes);
        charge
    }
}

impl Charge {
    pub fn account(&self) -> &Arc<Account> {
        &self.account
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    /// Makes the charge about `bytes`, unless that is more than the server has room for. It is cheap to call often.
    #[inline]
    pub fn try_set(&self, bytes: usize) -> Result<(), Fault> {
        let present = self.bytes();
        if bytes <= present && bytes + SLACK >= present / 2 {
            return Ok(());
        }
        if bytes > present.max(SLACK) {
            self.account.memory.check(present, bytes - present)?;
        }
        self.set(bytes + (bytes / 8).min(1 << 20));
        Ok(())
    }

    pub fn set(&self, bytes: usize) {
        // The sums wrap, so adding the difference lowers them as well as it raises them.
        let difference = bytes.wrapping_sub(self.bytes.swap(bytes, Ordering::Relaxed));
        if difference != 0 {
            self.account.bytes.fetch_add(difference, Ordering::Relaxed);
            self.account.memory.used[self.account.purpose as usize].fetch_add(difference, Ordering::Relaxed);
        }
    }
}

impl Clone for Charge {
    fn clone(&self) -> Charge {
        self.account.charge(self.bytes())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// A batch that counts once, however many streams and queries share it.
#[derive(Clone)]
pub(crate) struct Charged {
    pub batch: Arc<Batch>,
    pub charge: Arc<Charge>,
}

impl Charged {
    pub fn new(batch: Batch, account: &Arc<Account>) -> Charged {
        Charged { charge: Arc::new(account.charge(batch_bytes(&batch))), batch: Arc::new(batch) }
    }
}

/// What a term takes besides its text: a header, the allocator's own, and places in a batch and the dictionary.
const TERM_OVERHEAD: usize = 56;

/// An estimate for a batch. Its terms count in full, though it may share them; and its events count twice, for
/// the copy that squeezing a stream's history or writing the log makes.
pub(crate) fn batch_bytes(batch: &Batch) -> usize {
    let terms: usize = batch.terms.iter().map(|term| TERM_OVERHEAD + term.as_bytes().len()).sum();
    256 + terms + size_of::<Event>() * (batch.events.capacity() + batch.events.len())
}

/// An estimate for a triple in a table or a tree, supposing that it shares each of its terms with one other.
pub(crate) fn triple_bytes(triple: &Triple) -> usize {
    let term_bytes = |term: &Term| TERM_OVERHEAD + term.as_bytes().len();
    2 * size_of::<Triple>() + triple.iter().map(term_bytes).sum::<usize>() / 2
}

/// The memory that this process can have, where the system tells: the machine's, or less within a control group.
pub(crate) fn available() -> Option<usize> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine = read("/proc/meminfo")?;
    let total = machine.lines().find_map(|line| line.strip_prefix("MemTotal:")?.split_whitespace().next())?;
    let machine = total.parse::<usize>().ok()? << 10;
    let groups = read("/proc/self/cgroup").unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let ancestors = std::path::Path::new(group).ancestors();
    let files = ancestors.map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let files = files.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".to_owned()]);
    files.filter_map(|file| read(&file)?.trim().parse().ok()).chain([machine]).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_light_user_has_room_when_a_heavy_one_has_none() {
        let memory = Memory::new(Size(6400));
        let heavy = memory.account(Purpose::Streams);
        let light = memory.account(Purpose::Streams);
        let charge = heavy.charge(5600);
        assert!(heavy.check(1).unwrap_err().to_string().contains("--max-memory"));
        assert!(light.check(99).is_ok() && light.check(100).is_err());
        let copy = charge.clone();
        assert!(light.check(1).is_err());
        drop(copy);
        charge.set(100);
        assert_eq!((heavy.bytes(), memory.used_for(Purpose::Streams)), (100, 100));
    }
}
