//! Splits a large change into events of a size that a client can take.

use super::{Event, Rows};

/// A larger change or snapshot is sent as several events.
pub(crate) const ROWS_PER_EVENT: usize = 2000;
pub(crate) const BYTES_PER_EVENT: usize = 64 << 10;

fn is_one_event(added: Rows<'_>, removed: Rows<'_>) -> bool {
    let is_small = |rows: Rows<'_>| rows.first_within(ROWS_PER_EVENT, BYTES_PER_EVENT).len() == rows.len();
    added.len() + removed.len() <= ROWS_PER_EVENT && is_small(added) && is_small(removed)
}

/// Takes as many of the first `rows` as one event may have.
fn take_part<'a>(rows: &mut Rows<'a>) -> Rows<'a> {
    let part = rows.first_within(ROWS_PER_EVENT, BYTES_PER_EVENT);
    *rows = rows.slice(part.len()..rows.len());
    part
}

impl<'a> Event<'a> {
    /// The event itself; or, if it is a large change, its removals and then its additions in parts.
    pub fn parts(self) -> impl Iterator<Item = Event<'a>> {
        let mut rest = Some(self);
        let is_split = matches!(self, Event::Changes { added, removed, .. } if !is_one_event(added, removed));
        std::iter::from_fn(move || match &mut rest {
            Some(Event::Changes { time, cause, added, removed }) if is_split => {
                let (added, removed) = match (added.len(), removed.len()) {
                    (0, 0) => return None,
                    (_, 0) => (take_part(added), Rows::NONE),
                    _ => (Rows::NONE, take_part(removed)),
                };
                Some(Event::Changes { time: *time, cause: *cause, added, removed })
            }
            _ => rest.take(),
        })
    }
}
