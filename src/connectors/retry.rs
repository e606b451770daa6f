//! Tries a connector's work again and again, with longer pauses while it gets nowhere.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::status::{State, Status};
use crate::coordinator::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A peer may ask for a longer pause, up to this.
const LONGEST_ASKED: Duration = Duration::from_secs(3600);

/// Why an attempt has ended.
#[derive(Debug)]
pub(crate) enum Setback {
    /// It is tried again, after `least_pause` or more.
    Failed { cause: String, least_pause: Duration },
    /// The same, but nothing is wrong: the peer has hung up in good order, say.
    Ended { least_pause: Duration },
    /// The peer wants no more attempts.
    Dismissed(String),
    /// The server is shutting down.
    Halted,
}

impl Setback {
    pub fn failed(cause: impl ToString) -> Setback {
        Setback::Failed { cause: cause.to_string(), least_pause: Duration::ZERO }
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Setback {
        if matches!(error, Error::Closing) { Setback::Halted } else { Setback::failed(error) }
    }
}

/// A flag that tells threads to end, and wakes those that are pausing.
#[derive(Default)]
pub(crate) struct Halt {
    is_raised: Mutex<bool>,
    news: Condvar,
}

impl Halt {
    pub fn raise(&self) {
        *self.is_raised.lock() = true;
        self.news.notify_all();
    }

    pub fn check(&self) -> Result<(), Setback> {
        if *self.is_raised.lock() { Err(Setback::Halted) } else { Ok(()) }
    }

    pub fn pause(&self, length: Duration) -> Result<(), Setback> {
        self.news.wait_while_for(&mut self.is_raised.lock(), |is_raised| !*is_raised, length);
        self.check()
    }
}

pub(super) fn keep_trying(status: &Status, halt: &Halt, mut attempt: impl FnMut() -> Result<Infallible, Setback>) {
    let mut pause = FIRST_PAUSE;
    loop {
        let began = Instant::now();
        let messages = status.messages();
        let outcome = catch_unwind(AssertUnwindSafe(&mut attempt));
        let Err(setback) = outcome.unwrap_or_else(|_| Err(Setback::failed("an internal error; please report it")));
        let least_pause = match setback {
            Setback::Halted => return,
            Setback::Dismissed(cause) => return status.fail(State::Stopped, &cause),
            Setback::Failed { cause, least_pause } => {
                status.fail(State::Retrying, &cause);
                least_pause
            }
            Setback::Ended { least_pause } => {
                status.set_state(State::Connecting);
                least_pause
            }
        };
        if status.messages() > messages || began.elapsed() > 2 * LONGEST_PAUSE {
            pause = FIRST_PAUSE;
        }
        // Servers that lost the same peer should not all come back at once.
        let jittered = pause.mul_f64(0.5 + fastrand::f64() / 2.0);
        if halt.pause(jittered.max(least_pause.min(LONGEST_ASKED))).is_err() {
            return;
        }
        pause = (2 * pause).min(LONGEST_PAUSE);
    }
}
