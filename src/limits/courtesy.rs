//! Lets small requests go before long work when there are more busy threads than cores.
//!
//! The system would let a busy thread finish its slice of a few milliseconds first, at each of the several steps from a
//! request to its event. A query's thread can't simply have a lower priority, since it could never get the higher one
//! back. So long work offers its core every now and then, but only while small requests are coming: otherwise it would
//! just be giving the core to other programs.

use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

/// How many milliseconds after a small request another is expected.
const EXPECTED_WITHIN: u64 = 2000;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
/// In milliseconds since [`START`]. Cores are the whole process's, so this is too.
static EXPECTED_UNTIL: AtomicU64 = AtomicU64::new(0);

fn now() -> u64 {
    START.elapsed().as_millis() as u64
}

pub(crate) fn note_small_request() {
    EXPECTED_UNTIL.store(now() + EXPECTED_WITHIN, Ordering::Relaxed);
}

/// Long work calls this a few times a millisecond, and with no lock held.
pub(crate) fn give_way() {
    if now() < EXPECTED_UNTIL.load(Ordering::Relaxed) {
        std::thread::yield_now();
    }
}

/// The same for a loop over triples, which calls this with the `index` of each.
#[inline]
pub(crate) fn give_way_at(index: usize) {
    if index % 1024 == 1023 {
        give_way();
    }
}

thread_local! {
    static SERVES_REQUESTS: Cell<bool> = const { Cell::new(false) };
}

/// Says that this thread is one of the server's runtime. A program that uses the library may have a runtime of a kind
/// that can't hand its tasks on.
pub(crate) fn note_server_thread() {
    SERVES_REQUESTS.set(true);
}

/// Runs `work`, which may take long or wait. If this thread has requests to serve, it hands them to another first.
pub(crate) fn step_aside<T>(work: impl FnOnce() -> T) -> T {
    if SERVES_REQUESTS.get() { tokio::task::block_in_place(work) } else { work() }
}
