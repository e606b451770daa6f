//! How to read an input: what the user has said, and what a reader makes of that.
//!
//! [`ReadSettings`] is plain text, as it was given. Flags, HTTP parameters, JSON and TOML all fill it, under the
//! same names, and a stream stores one as its defaults. [`ReadOptions`] is what a reader takes: the same, checked
//! and parsed, with what the caller knows about the source.

use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Format;
use super::table::{ColumnSpec, Map, Thousands};
use crate::fault::{Fault, brief};
use crate::limits::Size;
use crate::memory::Charge;
use crate::plan::Plan;
use crate::term::{Prefixes, Term};
use crate::time::{Millis, Span, Time, TimeFormat};

/// Every name made from a cell repeats the base, so a long one would multiply a table's size.
const LONGEST_BASE: usize = 2048;

/// How to read an input. What is left out is found from the input itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args, IntoParams, ToSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, default)]
#[into_params(parameter_in = Query)]
#[command(about = None, long_about = None)]
pub(crate) struct ReadSettings {
    /// native, patch, turtle, trig, nquads, jsonld, rdfxml, csv, tsv, edges, json or jsonl [default: by extension or
    /// media type]
    #[arg(long, value_name = "FORMAT")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input_format: Option<String>,
    /// Read each row of a table as a node, with a triple for each field
    #[arg(long, num_args = 0, default_missing_value = "true")]
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "switch")]
    pub records: Option<bool>,
    /// The text of a CONSTRUCT query that reads each row of a table, with its variables bound to the row's fields
    // The flag names a file instead.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub map: Option<String>,
    /// The field that names a record. A later row with the same key replaces the earlier one
    #[arg(long, value_name = "FIELD")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// The fields that hold names rather than literals, besides the source and the target
    #[arg(long, value_name = "FIELD,...")]
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "list")]
    pub iris: Option<String>,
    /// What parts the thousands in a table's numbers: a comma, a point, an apostrophe, or `space`
    #[arg(long, value_name = "MARK")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thousands: Option<String>,
    /// The key of the array that holds the rows, in JSON that wraps them in an object
    #[arg(long, value_name = "KEY")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<String>,
    /// A table's columns: source,target,_,time by position, or source=Payer,target=Payee,time=Day by heading
    #[arg(long, value_name = "LIST")]
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "list")]
    pub columns: Option<String>,
    /// The label of an edge list that has none
    #[arg(long, value_name = "IRI")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicate: Option<String>,
    /// The base of relative IRIs, and of a table's names [default: the file, or the query's `:` prefix]
    #[arg(long, value_name = "IRI")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base: Option<String>,
    /// Sort the input by time first, which takes all of it into memory
    #[arg(long, num_args = 0, default_missing_value = "true")]
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "switch")]
    pub sort: Option<bool>,
    /// What bare numbers of time count: d, h, m, s, ms, us or ns [default: ms]
    // A command that takes a query shares this flag with the query's windows.
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
    /// How to read 01/02/2026: dmy or mdy
    #[arg(long, value_name = "ORDER")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<String>,
    /// The predicate that gives a named graph or a subject its time [default: prov:generatedAtTime, of graphs only]
    #[arg(long, value_name = "IRI")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_predicate: Option<String>,
    /// What to do about a bad line: stop, or skip it and list it [default: stop]
    #[arg(long, value_name = "ACTION")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_error: Option<String>,
    /// The encoding of text that is not UTF-8 and has no byte-order mark, such as windows-1252
    #[arg(long, value_name = "LABEL")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The scope of blank node labels: stream or document [default: stream for the native format]
    #[arg(long, value_name = "SCOPE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bnodes: Option<String>,
}

/// Reads `true` or `false`. In a URL they are text, and a parameter with no value is on.
fn switch<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<bool>, D::Error> {
    match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::Null => Ok(None),
        serde_json::Value::Bool(is_on) => Ok(Some(is_on)),
        text if text == "true" || text == "" => Ok(Some(true)),
        text if text == "false" => Ok(Some(false)),
        _ => Err(serde::de::Error::custom("expected true or false")),
    }
}

/// Reads items with commas between them, which JSON and TOML may give as an array.
fn list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string, or an array of strings")]
    enum List {
        Joined(String),
        Items(Vec<String>),
    }
    Ok(Option::deserialize(deserializer)?.map(|list| match list {
        List::Joined(text) => text,
        List::Items(items) => items.join(","),
    }))
}

/// What is wrong with the setting of this name, which the caller spells as a flag or as a parameter.
#[derive(Debug)]
pub(crate) struct BadSetting {
    pub name: &'static str,
    pub fault: Fault,
}

impl BadSetting {
    fn new(name: &'static str, cause: impl Into<String>) -> BadSetting {
        BadSetting { name, fault: Fault::new(cause) }
    }
}

/// A setting's text. An empty one is not set, which is how a default is turned off.
fn given(setting: &Option<String>) -> Option<&str> {
    setting.as_deref().filter(|text| !text.is_empty())
}

fn parsed<T: FromStr<Err = String>>(name: &'static str, setting: &Option<String>) -> Result<Option<T>, BadSetting> {
    given(setting).map(str::parse).transpose().map_err(|cause| BadSetting::new(name, cause))
}

impl ReadSettings {
    /// These settings, with `defaults` for those that are left out.
    pub fn or(self, defaults: &ReadSettings) -> ReadSettings {
        let mut defaults = defaults.clone();
        // What only makes sense in the defaults' way of reading a table doesn't carry over to another way.
        let maps = given(&self.map).is_some();
        if maps || self.records == Some(false) {
            defaults.records = None;
            defaults.key = None;
        }
        if self.records == Some(true) {
            defaults.map = None;
        }
        if maps || self.records == Some(true) {
            defaults.predicate = None;
        } else if defaults.records != Some(true) && given(&self.map.clone().or(defaults.map.clone())).is_none() {
            defaults.iris = None;
            defaults.thousands = None;
        }
        self.over(defaults)
    }

    /// These settings, and those of `defaults` that they leave out, whether or not the two go together.
    pub fn over(self, defaults: ReadSettings) -> ReadSettings {
        ReadSettings {
            input_format: self.input_format.or(defaults.input_format),
            records: self.records.or(defaults.records),
            map: self.map.or(defaults.map),
            key: self.key.or(defaults.key),
            iris: self.iris.or(defaults.iris),
            thousands: self.thousands.or(defaults.thousands),
            rows: self.rows.or(defaults.rows),
            columns: self.columns.or(defaults.columns),
            predicate: self.predicate.or(defaults.predicate),
            base: self.base.or(defaults.base),
            sort: self.sort.or(defaults.sort),
            time_unit: self.time_unit.or(defaults.time_unit),
            date_order: self.date_order.or(defaults.date_order),
            time_predicate: self.time_predicate.or(defaults.time_predicate),
            on_error: self.on_error.or(defaults.on_error),
            encoding: self.encoding.or(defaults.encoding),
            bnodes: self.bnodes.or(defaults.bnodes),
        }
    }

    /// The settings that a stream has stored as JSON.
    pub fn from_stored(json: Option<&str>) -> ReadSettings {
        json.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }

    /// The JSON for a stream to store, without the settings that are turned off.
    pub fn to_stored(&self) -> String {
        let mut json = serde_json::to_value(self).expect("settings are strings and booleans");
        if let Some(fields) = json.as_object_mut() {
            fields.retain(|_, value| *value != "" && *value != false);
        }
        json.to_string()
    }

    /// Checks the settings. Those that take an IRI may use the query's `prefixes`.
    pub fn options(&self, prefixes: &Prefixes) -> Result<ReadOptions, BadSetting> {
        let iri = |setting: &Option<String>| given(setting).map(|text| prefixes.expand(text));
        let options = ReadOptions {
            format: parsed("input-format", &self.input_format)?,
            encoding: given(&self.encoding)
                .map(super::encoding)
                .transpose()
                .map_err(|cause| BadSetting::new("encoding", cause))?,
            times: TimeFormat {
                unit: parsed("time-unit", &self.time_unit)?,
                order: parsed("date-order", &self.date_order)?,
                compact: false,
            },
            skip_errors: match given(&self.on_error) {
                None | Some("stop") => false,
                Some("skip") => true,
                Some(other) => {
                    return Err(BadSetting::new("on-error", format!("`{other}` is not an action: use stop or skip")));
                }
            },
            blank_scope: parsed("bnodes", &self.bnodes)?,
            base: iri(&self.base).map(|base| base.trim_matches(['<', '>']).to_owned()),
            prefixes: prefixes.clone(),
            way: match (self.records == Some(true), given(&self.map)) {
                (false, None) => Way::Edges,
                (true, None) => Way::Records,
                (false, Some(text)) => Way::Map(Map::compile(text).map_err(|fault| BadSetting { name: "map", fault })?),
                (true, Some(_)) => {
                    return Err(BadSetting::new("records", "a row is read as a record or by a map, not both"));
                }
            },
            key: given(&self.key).map(str::to_owned),
            iris: given(&self.iris).iter().flat_map(|list| list.split(',')).map(|name| name.trim().into()).collect(),
            thousands: parsed("thousands", &self.thousands)?,
            rows: given(&self.rows).map(str::to_owned),
            columns: parsed("columns", &self.columns)?,
            predicate: given(&self.predicate).map(|text| match prefixes.expand(text) {
                expanded if expanded != text => format!("<{expanded}>"),
                _ => text.strip_prefix(':').unwrap_or(text).to_owned(),
            }),
            time_predicate: iri(&self.time_predicate),
            sort: self.sort == Some(true),
            ..ReadOptions::default()
        };
        options.check()?;
        Ok(options)
    }
}

/// What a row of a table becomes.
#[derive(Clone)]
pub(crate) enum Way {
    Edges,
    Records,
    Map(Arc<Map>),
}

impl Way {
    pub fn name(&self) -> &'static str {
        match self {
            Way::Edges => "edges",
            Way::Records => "records",
            Way::Map(_) => "map",
        }
    }
}

#[derive(Clone)]
pub(crate) struct ReadOptions {
    /// `None` looks at the first lines.
    pub format: Option<Format>,
    /// Whether first lines that are neither JSON nor a document, and come with no flag for a table, are taken for
    /// the native format whatever they look like. A file's may be an edge list.
    pub expects_triples: bool,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub times: TimeFormat,
    /// The stamp of triples that the input gives no time.
    pub start: Time,
    /// If the input has no times, its units and lone triples are stamped a millisecond apart, from this time on.
    pub number_from: Option<Time>,
    pub sort: bool,
    pub skip_errors: bool,
    /// Overrides the format's own scope for blank node labels.
    pub blank_scope: Option<BlankScope>,
    /// What relative IRIs resolve against, and a table's plain names are appended to.
    pub base: Option<String>,
    /// The base of a document, failing `base`.
    pub location: Option<String>,
    /// The query's. Its `:` is the base of a table, failing `base`.
    pub prefixes: Prefixes,
    /// The predicates that queries match, with which the names of records' fields are compared.
    pub asked_for: Vec<Term>,
    pub way: Way,
    pub key: Option<String>,
    /// Whether the reader itself turns rows with a key into deletions and insertions, as there is no stream to do so.
    pub resolves_keys: bool,
    pub iris: Vec<String>,
    pub thousands: Option<Thousands>,
    pub rows: Option<String>,
    pub columns: Option<ColumnSpec>,
    /// The label of an edge list, written as a cell would have it.
    pub predicate: Option<String>,
    pub time_predicate: Option<String>,
    /// The input may stay open, so nothing can wait for its end. Its source must [pause](super::pause).
    pub live: bool,
    /// Each row of JSON is a [message](super::messages): the first alone is the sample, and a tick follows each.
    pub rows_are_messages: bool,
    /// The longest line, or record of a table.
    pub max_line: Size,
    /// The most bytes after decompression; of a live input, the most that are held at once.
    pub max_bytes: Size,
    /// Counts what the reader holds against a server's memory budget.
    pub charge: Option<Arc<Charge>>,
    /// How far past the wall clock a time may be.
    pub max_future: Option<Millis>,
}

impl Default for ReadOptions {
    fn default() -> Self {
        ReadOptions {
            format: Some(Format::Native),
            expects_triples: false,
            encoding: None,
            times: TimeFormat::default(),
            start: Time::NONE,
            number_from: None,
            sort: false,
            skip_errors: false,
            blank_scope: None,
            base: None,
            location: None,
            prefixes: Prefixes::default(),
            asked_for: Vec::new(),
            way: Way::Edges,
            key: None,
            resolves_keys: false,
            iris: Vec::new(),
            thousands: None,
            rows: None,
            columns: None,
            predicate: None,
            time_predicate: None,
            live: false,
            rows_are_messages: false,
            max_line: ReadOptions::MAX_LINE,
            max_bytes: Size::UNLIMITED,
            charge: None,
            max_future: None,
        }
    }
}

impl ReadOptions {
    pub const MAX_LINE: Size = Size(16 << 20);

    /// Refuses settings that can't be right for any input, or that contradict each other.
    fn check(&self) -> Result<(), BadSetting> {
        if self.key.is_some() && !matches!(self.way, Way::Records) {
            return Err(BadSetting::new("key", "a key names a record, so it needs --records (?records=true)"));
        }
        if !self.iris.is_empty() && self.reads_edges() {
            return Err(BadSetting::new("iris", "this is for --records or --map; an edge list holds only IRIs"));
        }
        if self.thousands.is_some() && self.reads_edges() {
            return Err(BadSetting::new("thousands", "this is for --records or --map; an edge list holds no numbers"));
        }
        if self.predicate.is_some() && !self.reads_edges() {
            return Err(BadSetting::new("predicate", "this labels an edge list, and can't go with --records or --map"));
        }
        if let Some(columns) = self.columns.as_ref().filter(|_| self.reads_edges()) {
            columns.check_for_edges().map_err(|cause| BadSetting::new("columns", cause))?;
        }
        if let Some(base) = &self.base {
            check_base(base).map_err(|fault| BadSetting { name: "base", fault })?;
        }
        Ok(())
    }

    /// Takes note of a query that will read the input.
    pub fn add_reader(&mut self, plan: &Plan) {
        if !matches!(self.way, Way::Records) {
            return;
        }
        for predicate in plan.predicates() {
            if !self.asked_for.contains(predicate) {
                self.asked_for.push(predicate.clone());
            }
        }
    }

    pub(super) fn reads_edges(&self) -> bool {
        matches!(self.way, Way::Edges)
    }

    /// Whether any option that is only for tables is set.
    pub fn has_table_flag(&self) -> bool {
        !self.reads_edges() || self.rows.is_some() || self.columns.is_some() || self.predicate.is_some()
    }

    /// Whether all of an input, `bytes`, is uncompressed and in the native format, which is always quick to read.
    pub fn is_plainly_native(&self, bytes: &[u8]) -> bool {
        let is_plain =
            bytes.first().is_none_or(u8::is_ascii_graphic) && bytes.get(1) != Some(&0) && self.encoding.is_none();
        is_plain && self.format.unwrap_or_else(|| Format::sniff(bytes, self)) == Format::Native
    }

    /// Refuses a time too far past the wall clock. Returns the latest that is allowed now.
    pub fn check_future(&self, time: Time) -> Result<Time, Fault> {
        let Some(allowed) = self.max_future else { return Ok(Time::FOREVER) };
        let now = Time::now();
        if time <= now.plus(allowed) {
            return Ok(now.plus(allowed));
        }
        let message = format!(
            "the time {time} is {} s past the wall clock, over the limit of {}, and would make all later triples late",
            (time.0 - now.0) / 1000,
            Span(allowed)
        );
        Err(Fault::new(message).help("check ?time-unit=, or raise the limit with --max-future"))
    }
}

pub(super) fn check_base(base: &str) -> Result<(), Fault> {
    if base.len() > LONGEST_BASE {
        return Err(Fault::new(format!("the base has {} bytes, over the limit of {LONGEST_BASE}", base.len())));
    }
    match oxiri::Iri::parse(base) {
        Ok(_) => Ok(()),
        Err(cause) => Err(Fault::new(format!("the base `{}` is not an IRI: {cause}", brief(base)))),
    }
}

impl Prefixes {
    /// The IRI that `name` stands for if it has one of these prefixes, and otherwise `name` itself.
    pub fn expand(&self, name: &str) -> String {
        let expanded = name
            .split_once(':')
            .filter(|(_, local)| !local.starts_with("//"))
            .and_then(|(prefix, local)| Some(format!("{}{local}", self.get(prefix)?)));
        expanded.unwrap_or_else(|| name.to_owned())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum BlankScope {
    Stream,
    Document,
}

impl FromStr for BlankScope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "stream" => Ok(BlankScope::Stream),
            "document" => Ok(BlankScope::Document),
            _ => Err(format!("`{text}` is not a scope of blank nodes: use stream or document")),
        }
    }
}
