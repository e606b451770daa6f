//! Sources, which bring messages into streams, and sinks, which send a query's events out. The other end of either is
//! its *peer*.
//!
//! ```text
//! peer ─▶ Source ─▶ Intake ─▶ stream ─▶ query ─▶ spool ─▶ Outlet ─▶ peer
//! ```
//!
//! A protocol is one implementation of [`Source`] or [`Outlet`], and knows only how to talk to its peer. Reading
//! messages, keeping positions, retrying and the figures are common to all. Each connector has a thread of its own.
//!
//! Connectors are made from a [configuration file](crate::config) and nothing else, and none follows a redirect to
//! another host. Whatever may hold a secret, such as a URL's path, goes into no message, figure or record.

mod delivery;
mod http;
mod intake;
pub(crate) mod kafka;
pub(crate) mod mqtt;
mod retry;
mod settings;
pub(crate) mod sse;
mod status;
mod tls;
pub(crate) mod webhook;

use std::io;
use std::sync::Arc;

use crate::coordinator::{Coordinator, Outgoing};
use crate::input::ReadSettings;
use intake::Intake;
pub(crate) use intake::MessageLimits;
use retry::{Halt, Setback};
pub(crate) use settings::{ConfigFile, Setting};
use status::Status;
pub(crate) use status::{Connector, Role, State};

/// What is said of a peer wherever a connector is shown.
#[derive(Clone)]
pub(crate) struct Peer {
    /// The protocol, as the configuration names it.
    pub kind: &'static str,
    /// Where it is, without any secret.
    pub address: String,
}

pub(crate) trait Source: Send {
    fn peer(&self) -> Peer;

    /// Tells what it reads from whatever else a stream may be fed with. Its bookmark is kept under a hash of this.
    fn feed(&self) -> String;

    /// Connects, goes on from the intake's bookmark, and hands it messages until something ends the connection.
    fn run(&mut self, intake: &mut Intake) -> Result<std::convert::Infallible, Setback>;
}

pub(crate) trait Outlet: Send {
    fn peer(&self) -> Peer;

    /// Sends the first of `events`, and any number of the next. Returns how many the peer has taken, which is at
    /// least one.
    fn send(&mut self, events: &[Outgoing]) -> Result<usize, Setback>;
}

pub(crate) struct SourceSetup {
    pub name: String,
    /// As it was written, until the setup has been applied; then its IRI.
    pub stream: String,
    /// What its bookmark is kept under.
    pub feed: String,
    pub reading: ReadSettings,
    pub source: Box<dyn Source>,
}

pub(crate) struct SinkSetup {
    /// Also that of its spool.
    pub name: String,
    pub query: String,
    pub outlet: Box<dyn Outlet>,
}

/// The connectors of a running server.
#[derive(Default)]
pub(crate) struct Connectors {
    all: Vec<Arc<Status>>,
    sources_halt: Arc<Halt>,
    sinks_halt: Arc<Halt>,
}

impl Connectors {
    /// Starts each one's thread. The streams and the spools must be there.
    pub fn start(
        coordinator: &Arc<Coordinator>,
        sources: Vec<SourceSetup>,
        sinks: Vec<SinkSetup>,
        limits: MessageLimits,
    ) -> io::Result<Connectors> {
        let mut connectors = Connectors::default();
        for SourceSetup { name, stream, feed, reading, mut source } in sources {
            let status = Arc::new(Status::new(name, Role::Source, stream, source.peer()));
            connectors.all.push(status.clone());
            let coordinator = coordinator.clone();
            let halt = connectors.sources_halt.clone();
            let run = move || {
                let mut intake = Intake::new(coordinator, feed, reading, limits, status.clone(), halt.clone());
                retry::keep_trying(&status, &halt, || source.run(&mut intake));
            };
            std::thread::Builder::new().name("source".into()).stack_size(crate::input::STACK_SIZE).spawn(run)?;
        }
        for SinkSetup { name, query, mut outlet } in sinks {
            let status = Arc::new(Status::new(name, Role::Sink, query, outlet.peer()));
            connectors.all.push(status.clone());
            let coordinator = coordinator.clone();
            let halt = connectors.sinks_halt.clone();
            let run = move || {
                retry::keep_trying(&status, &halt, || delivery::run(&coordinator, &mut *outlet, &status, &halt));
            };
            std::thread::Builder::new().name("sink".into()).spawn(run)?;
        }
        Ok(connectors)
    }

    pub fn describe(&self, coordinator: &Coordinator) -> Vec<Connector> {
        self.all.iter().map(|status| status.describe(coordinator)).collect()
    }

    /// Sources store nothing after this, though one that is waiting for its peer may go on waiting.
    pub fn stop_sources(&self) {
        self.sources_halt.raise();
    }

    pub fn stop_sinks(&self) {
        self.sinks_halt.raise();
    }

    /// Whether a sink has events to send, and a peer that is taking them.
    pub fn are_sending(&self, coordinator: &Coordinator) -> bool {
        let is_sending =
            |sink: &Connector| sink.role == Role::Sink && sink.state == State::Running && sink.lag != Some(0);
        self.describe(coordinator).iter().any(is_sending)
    }
}
