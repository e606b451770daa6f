//! A continuous SPARQL engine with incremental property paths over sliding windows.
//!
//! Register a query, push triples in, and hear each change to the answer.
//!
//! ```
//! use pathstream::{Engine, Event};
//!
//! let engine = Engine::new();
//! let query = engine.register(
//!     "PREFIX : <http://example.org/>
//!      REGISTER QUERY reach AS
//!      SELECT ?y FROM STREAM :social [RANGE 10s] WHERE { :ann :follows+ ?y }",
//! )?;
//! let mut events = query.subscribe()?;
//!
//! engine.push(
//!     "social",
//!     "<http://example.org/bob> <http://example.org/follows> <http://example.org/cy> . #@time 1000
//!      <http://example.org/ann> <http://example.org/follows> <http://example.org/bob> . #@time 2000",
//! )?;
//! assert_eq!(query.results()?.len(), 2);
//!
//! assert!(matches!(events.next(), Some(Event::Snapshot { rows, .. }) if rows.is_empty()));
//! assert!(matches!(events.next(), Some(Event::Changes { time: 2000, added, .. }) if added.len() == 2));
//! # Ok::<(), pathstream::Error>(())
//! ```
//!
//! The query language, the input formats and the design are described in the package's `docs/` folder.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod api;
mod automaton;
mod batch;
mod cli;
mod config;
mod connectors;
mod coordinator;
mod dataflow;
mod demo;
mod expr;
mod fault;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod input;
mod limits;
mod memory;
mod path;
mod plan;
mod prefetch;
mod relation;
mod report;
mod server;
mod storage;
mod syntax;
mod term;
mod time;
mod window;

pub use api::{Engine, Event, Query, Row, Subscription, Why, Witness, WitnessEdge};
#[doc(hidden)]
pub use cli::main;
pub use coordinator::{Error, Receipt};
pub use fault::Fault;
pub use oxrdf;
