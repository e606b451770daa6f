//! A sink that writes each event to a topic, with its id in the header `id`.

use std::sync::mpsc;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::message::{DeliveryResult, Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer, ProducerContext, ThreadedProducer};

use super::Settings;
use super::client::{Properties, Reports};
use crate::connectors::retry::Setback;
use crate::connectors::{ConfigFile, Outlet, Peer};
use crate::coordinator::Outgoing;
use crate::fault::Fault;

/// About the most bytes that are handed to the client at once.
const MOST_BYTES: usize = 4 << 20;

const USUAL: [(&str, &str); 3] = [
    ("linger.ms", "1"),
    // The client gives up after this, so that the failure is shown. The sink then tries again.
    ("message.timeout.ms", "10000"),
    // It is for the broker to say what is too large.
    ("message.max.bytes", "1000000000"),
];
/// With these, the client's own retries neither repeat nor reorder, and no message is written after one that failed.
const FIXED: [(&str, &str); 4] = [
    ("enable.idempotence", "true"),
    ("enable.gapless.guarantee", "true"),
    ("acks", "all"),
    ("delivery.report.only.error", "false"),
];

/// What became of the message at `index` among those that were sent together.
struct Outcome {
    index: usize,
    error: Option<KafkaError>,
}

struct Context {
    reports: Reports,
    outcomes: mpsc::Sender<Outcome>,
}

impl ClientContext for Context {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.reports.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.reports.error(error, reason);
    }
}

impl ProducerContext for Context {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, index: usize) {
        let error = result.as_ref().err().map(|(error, _)| error.clone());
        // Nobody listens once the client is being thrown away.
        let _ = self.outcomes.send(Outcome { index, error });
    }
}

struct Client {
    producer: ThreadedProducer<Context>,
    outcomes: mpsc::Receiver<Outcome>,
}

pub(super) struct KafkaSink {
    properties: Properties,
    key: String,
    /// A client that has failed is thrown away, with whatever it still holds.
    client: Option<Client>,
}

impl KafkaSink {
    pub fn new(settings: &Settings, query: &str, file: &ConfigFile) -> Result<KafkaSink, Fault> {
        const FOR_SOURCES: &str = "this is for a source, not a sink";
        if let Some(start) = &settings.start {
            return Err(file.fault(start, FOR_SOURCES));
        }
        if let Some(idle) = &settings.idle {
            return Err(file.fault(idle, FOR_SOURCES));
        }
        let properties = Properties::new(settings, file, &USUAL, &FIXED)?;
        Ok(KafkaSink { properties, key: query.to_owned(), client: None })
    }

    fn connect(&self) -> Result<Client, Setback> {
        let (sender, outcomes) = mpsc::channel();
        let context = Context { reports: Reports::default(), outcomes: sender };
        let producer = self.properties.config.create_with_context(context);
        Ok(Client { producer: producer.map_err(|error| self.properties.setback(error))?, outcomes })
    }
}

impl Outlet for KafkaSink {
    fn peer(&self) -> Peer {
        self.properties.peer.clone()
    }

    fn send(&mut self, events: &[Outgoing]) -> Result<usize, Setback> {
        let client = self.client.take().map_or_else(|| self.connect(), Ok)?;
        let mut errors: Vec<Option<KafkaError>> = Vec::new();
        let mut refusal = None;
        let mut bytes = 0;
        for (index, Outgoing { id, event, .. }) in events.iter().enumerate() {
            let headers = OwnedHeaders::new().insert(Header { key: "id", value: Some(id) });
            let record = BaseRecord::with_opaque_to(&self.properties.topic, index);
            if let Err((error, _)) = client.producer.send(record.key(&self.key).payload(&event.text).headers(headers)) {
                refusal = Some(error);
                break;
            }
            errors.push(Some(KafkaError::Canceled));
            bytes += event.text.len();
            if bytes >= MOST_BYTES {
                break;
            }
        }
        for Outcome { index, error } in client.outcomes.iter().take(errors.len()) {
            errors[index] = error;
        }

        let taken = errors.iter().take_while(|error| error.is_none()).count();
        let reason = client.producer.context().reports.error.lock().take();
        match errors.into_iter().flatten().next().or(refusal) {
            None => self.client = Some(client),
            Some(error) if taken == 0 => {
                let mut cause = self.properties.describe(&error);
                cause.extend(reason.map(|text| format!("; {}", self.properties.without_secrets(&text))));
                return Err(Setback::failed(cause));
            }
            Some(_) => {}
        }
        Ok(taken)
    }
}
