//! The state directory: a snapshot of the whole state, and a log of the records since.
//!
//! ```text
//! FORMAT      "pathstream state 2"
//! LOCK        locked by the one process that has the directory open
//! snapshot    one frame, whose position is the number of the first segment that it needs
//! log-N       frames; the last segment is the one being appended to
//! ```
//!
//! [`mod@format`] says what the bytes in a frame mean. The rest of this module treats them as opaque.

mod contents;
mod directory;
pub(crate) mod format;
mod frame;
mod log;

pub(crate) use contents::Contents;
pub(crate) use log::{Health, Log, Trouble};
