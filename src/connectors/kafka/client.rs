//! What the source and the sink share: the client's properties, and what it reports on the side.

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext, Statistics};
use serde_json::Value;

use super::Settings;
use crate::connectors::retry::Setback;
use crate::connectors::{ConfigFile, Peer, Setting};
use crate::fault::{Fault, printable};

/// A property with one of these in its name is taken for a secret, even if it is written in the file itself.
const SECRET_WORDS: [&str; 6] = ["password", "passphrase", "secret", "pem", "jaas", "oauthbearer.config"];

pub(super) struct Properties {
    pub config: ClientConfig,
    pub topic: String,
    pub peer: Peer,
    /// The values that no message may show.
    secrets: Vec<String>,
}

impl Properties {
    /// The file may override the `usual` properties, but not the `fixed` ones, on which our promises rest.
    pub fn new(
        settings: &Settings,
        file: &ConfigFile,
        usual: &[(&str, &str)],
        fixed: &[(&str, &str)],
    ) -> Result<Properties, Fault> {
        let brokers = settings.brokers.get_ref();
        let topic = settings.topic.get_ref();
        if brokers.trim().is_empty() || brokers.contains('@') {
            return Err(file.fault(&settings.brokers, "this must be a list of host:port, with commas between"));
        }
        let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if !(1..=249).contains(&topic.len()) || !topic.bytes().all(is_legal) {
            return Err(file.fault(&settings.topic, "a topic's name has 1 to 249 letters, digits, `.`, `_` and `-`"));
        }
        let mut properties = Properties {
            config: ClientConfig::new(),
            topic: topic.clone(),
            peer: Peer { kind: "kafka", address: format!("{brokers} {topic}") },
            secrets: Vec::new(),
        };
        properties.config.set("bootstrap.servers", brokers).set("client.id", "pathstream");
        properties.config.set("socket.nagle.disable", "true").set("socket.keepalive.enable", "true");
        for &(name, value) in usual.iter().chain(fixed) {
            properties.config.set(name, value);
        }

        let mut given: Vec<(&Setting, String, String)> = Vec::new();
        for (key, value) in &settings.properties {
            given.extend(flatten(key.get_ref(), value).into_iter().map(|(name, value)| (key, name, value)));
        }
        for (key, path) in &settings.property_files {
            let secret = file.secret(path)?;
            properties.secrets.push(secret.clone());
            given.push((key, key.get_ref().clone(), secret));
        }
        for (key, name, mut value) in given {
            if fixed.iter().any(|&(fixed_name, fixed_value)| fixed_name == name && fixed_value != value) {
                let fault = file.fault(key, format!("`{name}` can't be changed, since the connector relies on it"));
                return Err(if name == "auto.offset.reset" { fault.help("use `start`") } else { fault });
            }
            if name.ends_with(".location") && value != "probe" {
                value = file.folder.join(&value).to_string_lossy().into_owned();
            }
            if SECRET_WORDS.iter().any(|word| name.contains(word)) {
                properties.secrets.push(value.clone());
            }
            // Trying each one alone tells which is wrong.
            if let Err(error) = ClientConfig::new().set(&name, &value).create_native_config() {
                return Err(file.fault(key, properties.describe(&error)));
            }
            properties.config.set(name, value);
        }
        Ok(properties)
    }

    pub fn describe(&self, error: &KafkaError) -> String {
        match error {
            // Its own message would have the value.
            KafkaError::ClientConfig(_, description, ..) => self.without_secrets(description),
            other => self.without_secrets(&other.to_string()),
        }
    }

    pub fn setback(&self, error: KafkaError) -> Setback {
        Setback::failed(self.describe(&error))
    }

    pub fn without_secrets(&self, text: &str) -> String {
        let secrets = self.secrets.iter().filter(|secret| !secret.is_empty());
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "(a secret)"))
    }
}

/// TOML reads a name with dots and no quotes as tables within tables.
fn flatten(name: &str, value: &Value) -> Vec<(String, String)> {
    match value {
        Value::Object(table) => {
            table.iter().flat_map(|(key, value)| flatten(&format!("{name}.{key}"), value)).collect()
        }
        Value::String(text) => vec![(name.to_owned(), text.clone())],
        other => vec![(name.to_owned(), other.to_string())],
    }
}

/// Keeps the latest of what the client reports. It reconnects by itself, so its errors are only news.
#[derive(Default)]
pub(super) struct Reports {
    pub error: Mutex<Option<String>>,
    pub statistics: Mutex<Option<Statistics>>,
}

impl ClientContext for Reports {
    fn log(&self, _level: RDKafkaLogLevel, facility: &str, _message: &str) {
        // With `debug` set, a message may list the properties.
        tracing::debug!("librdkafka has logged {}", printable(facility));
    }

    fn stats(&self, statistics: Statistics) {
        *self.statistics.lock() = Some(statistics);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let mut latest = self.error.lock();
        match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::PartitionEOF) => {}
            // It follows the error that says why.
            Some(RDKafkaErrorCode::AllBrokersDown) if latest.is_some() => {}
            _ => *latest = Some(reason.to_owned()),
        }
    }
}
