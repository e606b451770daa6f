//! The tables of the file, as they are written.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use crate::connectors::{Setting, kafka, mqtt, sse, webhook};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Entries {
    #[serde(default)]
    pub query: Vec<QueryEntry>,
    #[serde(default)]
    pub data: Vec<DataEntry>,
    #[serde(default)]
    pub stream: Vec<StreamEntry>,
    #[serde(default)]
    pub source: Vec<SourceEntry>,
    #[serde(default)]
    pub sink: Vec<SinkEntry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct QueryEntry {
    pub file: Setting,
    pub name: Option<String>,
    pub engine: Option<Setting>,
    pub report: Option<Setting>,
    pub time_unit: Option<Setting>,
    pub base: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DataEntry {
    pub file: Setting,
    pub graph: Option<Setting>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StreamEntry {
    pub name: Setting,
    pub retention: Option<Setting>,
    pub lateness: Option<Setting>,
    pub clock: Option<Clock>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Clock {
    Wall,
    Event,
}

/// Its other keys are the flags for reading input, which [`SourceKeys`] has.
#[derive(Deserialize)]
pub(super) struct SourceEntry {
    pub stream: Setting,
    pub name: Option<Setting>,
    pub kafka: Option<kafka::Settings>,
    pub mqtt: Option<mqtt::Settings>,
    pub sse: Option<sse::Settings>,
    /// A file, as the flag of this name takes.
    pub map: Option<Setting>,
}

impl SourceEntry {
    pub const KEYS: [&str; 6] = ["stream", "name", "kafka", "mqtt", "sse", "map"];
}

/// The file read again, for all the keys of each source. Serde's `flatten` would lose their places.
#[derive(Deserialize)]
pub(super) struct SourceKeys {
    #[serde(default)]
    pub source: Vec<BTreeMap<Setting, serde_json::Value>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct SinkEntry {
    pub query: Setting,
    pub name: Option<Setting>,
    pub max_backlog: Option<Spanned<Bytes>>,
    pub webhook: Option<webhook::Settings>,
    pub kafka: Option<kafka::Settings>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a size, such as \"64MiB\"")]
pub(super) enum Bytes {
    Count(usize),
    Text(String),
}
