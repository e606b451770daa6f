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

/// In this table and those of streams and sources, the other keys are the flags for reading input, which [`AllKeys`]
/// has. `map` names a file, as the flag does.
#[derive(Deserialize)]
pub(super) struct DataEntry {
    pub file: Setting,
    pub graph: Option<Setting>,
    pub map: Option<Setting>,
}

impl DataEntry {
    pub const KEYS: [&str; 2] = ["file", "graph"];
}

#[derive(Deserialize)]
pub(super) struct StreamEntry {
    pub name: Setting,
    pub retention: Option<Setting>,
    pub lateness: Option<Setting>,
    pub clock: Option<Clock>,
    pub map: Option<Setting>,
}

impl StreamEntry {
    pub const KEYS: [&str; 4] = ["name", "retention", "lateness", "clock"];
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Clock {
    Wall,
    Event,
}

#[derive(Deserialize)]
pub(super) struct SourceEntry {
    pub stream: Setting,
    pub name: Option<Setting>,
    pub kafka: Option<kafka::Settings>,
    pub mqtt: Option<mqtt::Settings>,
    pub sse: Option<sse::Settings>,
    pub map: Option<Setting>,
}

impl SourceEntry {
    pub const KEYS: [&str; 5] = ["stream", "name", "kafka", "mqtt", "sse"];
}

pub(super) type Keys = BTreeMap<Setting, serde_json::Value>;

/// The file read again, for all the keys of some tables. Serde's `flatten` would lose their places.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct AllKeys {
    pub data: Vec<Keys>,
    pub stream: Vec<Keys>,
    pub source: Vec<Keys>,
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
