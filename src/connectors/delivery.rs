//! What all sinks do: take events from the spool, and strike each off once its peer has it.

use std::convert::Infallible;
use std::time::Duration;

use super::Outlet;
use super::retry::{Halt, Setback};
use super::status::{State, Status};
use crate::coordinator::{Coordinator, Error};

/// How often a sink with nothing to send looks whether its query has stopped, or the server is about to.
const PATIENCE: Duration = Duration::from_millis(250);

pub(super) fn run(
    coordinator: &Coordinator,
    outlet: &mut dyn Outlet,
    status: &Status,
    halt: &Halt,
) -> Result<Infallible, Setback> {
    loop {
        halt.check()?;
        let events = match coordinator.outgoing(&status.name, PATIENCE) {
            Ok(events) => events,
            Err(Error::Closing) => return Err(Setback::Halted),
            // This is no fault of the peer's, so it earns no long pause.
            Err(error) => {
                status.fail(State::Waiting, &error.to_string());
                halt.pause(4 * PATIENCE)?;
                continue;
            }
        };
        status.recover_from(State::Waiting);
        let mut rest = &events[..];
        while !rest.is_empty() {
            halt.check()?;
            let taken = outlet.send(rest)?;
            status.count_messages(taken as u64);
            status.set_state(State::Running);
            coordinator.note_delivered(&status.name, rest[taken - 1].number);
            rest = &rest[taken..];
        }
    }
}
