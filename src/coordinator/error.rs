//! Why the coordinator refused a request. A refused request has changed nothing.

use crate::fault::Fault;

/// Why a request was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The query's text is wrong, or asks for something that is not supported.
    #[error("{0}")]
    Query(Fault),
    /// The triples could not be read.
    #[error("{0}")]
    Input(Fault),
    /// There is no such query, stream or row.
    #[error("{0}")]
    NotFound(String),
    /// The request contradicts what is already registered.
    #[error("{0}")]
    Conflict(String),
    /// There are too many of something.
    #[error("{0}")]
    Limit(Fault),
    /// The query has stopped, for this reason.
    #[error("the query has stopped: {0}")]
    Stopped(String),
    /// The state directory could not be read or written.
    #[error("the state directory could not be written: {0}")]
    Storage(#[source] std::io::Error),
    /// The engine is shutting down.
    #[error("the engine is shutting down")]
    Closing,
}
