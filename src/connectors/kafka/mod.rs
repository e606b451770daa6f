//! Kafka, through librdkafka. Without the cargo feature `kafka`, a configuration that asks for it is refused.

#[cfg(feature = "kafka")]
mod client;
#[cfg(feature = "kafka")]
mod partitions;
#[cfg(feature = "kafka")]
mod sink;
#[cfg(feature = "kafka")]
mod source;

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{ConfigFile, Outlet, Setting, Source};
use crate::fault::Fault;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, expecting = "a table with `brokers` and a `topic`")]
#[cfg_attr(not(feature = "kafka"), expect(dead_code, reason = "the file is checked in the same way by every build"))]
pub(crate) struct Settings {
    brokers: Setting,
    topic: Setting,
    /// These two are for a source.
    start: Option<toml::Spanned<Start>>,
    idle: Option<Setting>,
    #[serde(default)]
    properties: BTreeMap<Setting, serde_json::Value>,
    /// Properties whose values are the texts of files.
    #[serde(default)]
    property_files: BTreeMap<Setting, Setting>,
}

/// Where a source begins if it has no bookmark.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Start {
    Earliest,
    Latest,
}

#[cfg(feature = "kafka")]
pub(crate) fn source(settings: &Settings, file: &ConfigFile) -> Result<Box<dyn Source>, Fault> {
    Ok(Box::new(source::KafkaSource::new(settings, file)?))
}

/// Each message has `query` for its key, which keeps them all in one partition, and so in order.
#[cfg(feature = "kafka")]
pub(crate) fn sink(settings: &Settings, query: &str, file: &ConfigFile) -> Result<Box<dyn Outlet>, Fault> {
    Ok(Box::new(sink::KafkaSink::new(settings, query, file)?))
}

#[cfg(not(feature = "kafka"))]
pub(crate) fn source(settings: &Settings, file: &ConfigFile) -> Result<Box<dyn Source>, Fault> {
    Err(absent(settings, file))
}

#[cfg(not(feature = "kafka"))]
pub(crate) fn sink(settings: &Settings, _query: &str, file: &ConfigFile) -> Result<Box<dyn Outlet>, Fault> {
    Err(absent(settings, file))
}

#[cfg(not(feature = "kafka"))]
fn absent(settings: &Settings, file: &ConfigFile) -> Fault {
    let help = "build it with `cargo install --locked --path . --features kafka`, which needs make, pkg-config and \
                OpenSSL's headers";
    file.fault(&settings.brokers, "this build of pathstream has no Kafka").help(help)
}
