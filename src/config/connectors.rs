//! Makes sources and sinks from their tables. Nothing connects yet.

use hashbrown::HashSet;
use sha2::{Digest, Sha256};

use super::entries::{Bytes, Keys, SinkEntry, SourceEntry};
use super::{Mistake, reading};
use crate::connectors::mqtt::Mqtt;
use crate::connectors::sse::Sse;
use crate::connectors::webhook::Webhook;
use crate::connectors::{ConfigFile, Outlet, Setting, SinkSetup, Source, SourceSetup, kafka};
use crate::coordinator::SpoolSettings;
use crate::fault::{Fault, brief};
use crate::limits::Size;
use crate::term::{Prefixes, last_segment};

const BACKLOG: Size = Size(64 << 20);

/// Gives each connector a name of its own.
#[derive(Default)]
pub(super) struct Names {
    taken: HashSet<String>,
}

impl Names {
    /// The name that was `given`, or else the `usual` one, with a number if that is taken.
    fn take(&mut self, given: Option<&Setting>, usual: String, file: &ConfigFile) -> Result<String, Fault> {
        let name = match given {
            Some(name) if name.get_ref().is_empty() || name.get_ref().contains(char::is_control) => {
                return Err(file.fault(name, "a name may not be empty, or have a control character"));
            }
            Some(name) if self.taken.contains(name.get_ref()) => {
                return Err(file.fault(name, "another source or sink has this name"));
            }
            Some(name) => name.get_ref().clone(),
            None if !self.taken.contains(&usual) => usual,
            None => {
                let mut numbered = (2u64..).map(|number| format!("{usual}-{number}"));
                numbered.find(|name| !self.taken.contains(name)).expect("some number is free")
            }
        };
        self.taken.insert(name.clone());
        Ok(name)
    }
}

pub(super) fn source(
    entry: &SourceEntry,
    keys: &Keys,
    prefixes: &Prefixes,
    names: &mut Names,
    file: &ConfigFile,
) -> Result<SourceSetup, Mistake> {
    let reading = reading::settings(keys, &SourceEntry::KEYS, entry.map.as_ref(), &entry.stream, prefixes, file)?;
    let source: Box<dyn Source> = match (&entry.kafka, &entry.mqtt, &entry.sse) {
        (Some(settings), None, None) => kafka::source(settings, file)?,
        (None, Some(settings), None) => Box::new(Mqtt::new(settings, file)?),
        (None, None, Some(settings)) => Box::new(Sse::new(settings, file)?),
        _ => return Err(file.fault(&entry.stream, "a source needs exactly one of `kafka`, `mqtt` and `sse`").into()),
    };
    let kind = source.peer().kind;
    let stream = entry.stream.get_ref().clone();
    let name = names.take(entry.name.as_ref(), format!("{}-{kind}", last_segment(&stream)), file)?;
    // A hash, since a URL may hold a secret and this is stored.
    let identity = format!("{kind} {} {}", last_segment(&stream), source.feed());
    let feed = Sha256::digest(identity).iter().take(16).map(|byte| format!("{byte:02x}")).collect();
    Ok(SourceSetup { name, stream, feed, reading, source })
}

/// `queries` are the names of those in the file.
pub(super) fn sink(
    entry: &SinkEntry,
    queries: &[&str],
    names: &mut Names,
    file: &ConfigFile,
) -> Result<(SinkSetup, SpoolSettings), Fault> {
    let query = entry.query.get_ref().clone();
    if !queries.contains(&query.as_str()) {
        let fault = file.fault(&entry.query, format!("no [[query]] of this file is named `{}`", brief(&query)));
        return Err(if queries.is_empty() { fault } else { fault.help(format!("it has {}", queries.join(", "))) });
    }
    let outlet: Box<dyn Outlet> = match (&entry.webhook, &entry.kafka) {
        (Some(settings), None) => Box::new(Webhook::new(settings, file)?),
        (None, Some(settings)) => kafka::sink(settings, &query, file)?,
        _ => return Err(file.fault(&entry.query, "a sink needs exactly one of `webhook` and `kafka`")),
    };
    let Size(limit) = match &entry.max_backlog {
        None => BACKLOG,
        Some(setting) => match setting.get_ref() {
            Bytes::Count(count) => Size(*count),
            Bytes::Text(text) => text.parse().map_err(|cause: String| file.fault(setting, cause))?,
        },
    };
    let name = names.take(entry.name.as_ref(), format!("{query}-{}", outlet.peer().kind), file)?;
    let spool = SpoolSettings { sink: name.clone(), query: query.clone(), limit };
    Ok((SinkSetup { name, query, outlet }, spool))
}
