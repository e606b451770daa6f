//! The file of `serve --config`: queries, static data, streams, sources and sinks.
//!
//! [`Setup::read`] checks all that can be checked without a server, and changes nothing. [`Setup::apply`] then brings
//! a coordinator into line with the file, and leaves alone whatever is in line already.

mod connectors;
mod entries;
mod reading;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use crate::connectors::{ConfigFile, Setting, SinkSetup, SourceSetup};
use crate::coordinator::{Coordinator, Error, IfTaken, SpoolSettings, StreamChange, name_for};
use crate::fault::{Fault, brief};
use crate::input::{ReadOptions, ReadSettings, decode_text};
use crate::limits::QueryLimits;
use crate::plan::{Plan, Source};
use crate::term::Prefixes;
use crate::time::Millis;
use entries::{AllKeys, Clock, DataEntry, Entries, Keys, QueryEntry, StreamEntry};

/// What is wrong, in the configuration itself or in a `file` that it names.
pub(crate) struct Mistake {
    pub file: Option<PathBuf>,
    pub fault: Fault,
}

impl From<Fault> for Mistake {
    fn from(fault: Fault) -> Mistake {
        Mistake { file: None, fault }
    }
}

pub(crate) struct Setup {
    file: ConfigFile,
    queries: Vec<QuerySetup>,
    pub data: Vec<DataSetup>,
    streams: Vec<(Setting, StreamChange)>,
    pub sources: Vec<SourceSetup>,
    /// Where each of the sources names its stream.
    source_streams: Vec<Setting>,
    pub sinks: Vec<SinkSetup>,
    spools: Vec<SpoolSettings>,
}

struct QuerySetup {
    path: Setting,
    name: String,
    source: Source,
    plan: Arc<Plan>,
}

pub(crate) struct DataSetup {
    pub path: PathBuf,
    /// As the file has it, which stays the same if the whole folder moves.
    pub written_path: String,
    pub graph: Option<String>,
    pub options: ReadOptions,
}

/// The text of the file that a setting names.
fn text_of(path: &Setting, file: &ConfigFile) -> Result<String, Mistake> {
    decode_text(&file.read(path)?, None).map_err(|fault| Mistake { file: Some(file.path(path)), fault })
}

fn parsed<T: FromStr<Err = String>>(setting: &Option<Setting>, file: &ConfigFile) -> Result<Option<T>, Fault> {
    setting.as_ref().map(|text| text.get_ref().parse().map_err(|cause| file.fault(text, cause))).transpose()
}

fn tables<T: serde::de::DeserializeOwned>(file: &ConfigFile) -> Result<T, Fault> {
    toml::from_str(&file.text).map_err(|error| {
        let fault = match error.message() {
            message @ "invalid type: map, expected a sequence" => {
                Fault::new(message).help("give the heading two pairs of brackets, as in [[source]]")
            }
            // The string may be a URL with a secret in it.
            message => match message.strip_prefix("invalid type: string ").and_then(|rest| rest.rsplit_once("\", ")) {
                Some((_, expected)) => Fault::new(format!("invalid type: string, {expected}")),
                None => Fault::new(message),
            },
        };
        file.place(fault, error.span().map_or(0, |span| span.start))
    })
}

impl Setup {
    pub fn read(path: &Path, limits: QueryLimits) -> Result<Setup, Mistake> {
        let bytes = std::fs::read(path).map_err(|cause| Fault::new(cause.to_string()))?;
        // The fault would quote the line, which may hold a secret.
        let text = decode_text(&bytes, None).map_err(|fault| {
            Fault::new("this is not UTF-8").at(fault.line().unwrap_or(1), fault.column().unwrap_or(1))
        })?;
        let file = ConfigFile { text, folder: path.parent().unwrap_or(Path::new("")).to_owned() };
        let entries: Entries = tables(&file)?;
        let keys: AllKeys = tables(&file)?;

        let mut queries: Vec<QuerySetup> = Vec::new();
        for entry in &entries.query {
            let query = query(entry, limits, &file)?;
            if queries.iter().any(|other| other.name == query.name) {
                return Err(file.fault(&entry.file, format!("another query is named `{}` too", query.name)).into());
            }
            queries.push(query);
        }
        let prefixes = Prefixes(queries.iter().flat_map(|query| query.plan.prefixes.0.clone()).collect());
        let data = entries.data.iter().zip(&keys.data).map(|(entry, keys)| data(entry, keys, &prefixes, &file));
        let data = data.collect::<Result<_, _>>()?;
        let streams =
            entries.stream.iter().zip(&keys.stream).map(|(entry, keys)| stream(entry, keys, &prefixes, &file));
        let streams = streams.collect::<Result<_, _>>()?;

        let mut names = connectors::Names::default();
        let mut sources: Vec<SourceSetup> = Vec::new();
        for (entry, keys) in entries.source.iter().zip(&keys.source) {
            check_stream_name(&entry.stream, &file)?;
            let source = connectors::source(entry, keys, &prefixes, &mut names, &file)?;
            if sources.iter().any(|other| other.feed == source.feed) {
                let message = "another source reads the same topic or URL into a stream of this name";
                return Err(file.fault(&entry.stream, message).into());
            }
            sources.push(source);
        }
        let query_names: Vec<&str> = queries.iter().map(|query| query.name.as_str()).collect();
        let sinks = entries.sink.iter().map(|entry| connectors::sink(entry, &query_names, &mut names, &file));
        let (sinks, spools) = sinks.collect::<Result<_, _>>()?;
        let source_streams = entries.source.into_iter().map(|entry| entry.stream).collect();
        Ok(Setup { file, queries, data, streams, sources, source_streams, sinks, spools })
    }

    pub fn query_count(&self) -> usize {
        self.queries.len()
    }

    /// Applies all but the static data, and starts no connector. Returns what is allowed but may not be meant.
    pub fn apply(&mut self, coordinator: &Coordinator) -> Result<Vec<Mistake>, Mistake> {
        let file = &self.file;
        let mut warnings = Vec::new();
        for QuerySetup { path, name, source, plan } in &self.queries {
            let register =
                |if_taken| coordinator.register_planned(Some(name), source.clone(), plan.clone(), if_taken, None);
            // Replacing at once would also start a query again that is the same and has stopped.
            let registered = match register(IfTaken::Refuse) {
                Err(Error::Conflict(_)) => register(IfTaken::Replace),
                other => other,
            };
            let (query, _) = registered.map_err(|error| file.fault(path, error.to_string()))?;
            let stopped = query.stop_reason().map(|reason| format!("it has stopped, and PUT starts it: {reason}"));
            for warning in coordinator.warnings(&query).into_iter().chain(stopped) {
                warnings.push(Mistake { file: Some(file.path(path)), fault: Fault::new(warning) });
            }
        }
        for (name, change) in &self.streams {
            let iri = find_or_create(coordinator, name, file)?;
            coordinator.change_stream(&iri, change.clone()).map_err(|error| file.fault(name, error.to_string()))?;
        }
        for (source, name) in self.sources.iter_mut().zip(&self.source_streams) {
            source.stream = find_or_create(coordinator, name, file)?;
            if coordinator.stream(&source.stream).is_ok_and(|stream| stream.readers.is_empty()) {
                let message = format!("no query reads the stream `{}`", brief(&source.stream));
                let help = "it keeps triples only for as long as its retention says";
                warnings.push(file.fault(name, message).help(help).into());
            }
        }
        coordinator.set_spools(&self.spools).map_err(|error| Fault::new(error.to_string()))?;
        Ok(warnings)
    }
}

/// The IRI of the stream that has this IRI or last segment. If there is none, the name is taken for a new one's.
fn find_or_create(coordinator: &Coordinator, name: &Setting, file: &ConfigFile) -> Result<String, Fault> {
    let found = match coordinator.stream(name.get_ref()) {
        Err(Error::NotFound(_)) => {
            coordinator.change_stream(name.get_ref(), StreamChange::default()).map(|_| name.get_ref().clone())
        }
        other => other.map(|stream| stream.iri),
    };
    found.map_err(|error| file.fault(name, error.to_string()))
}

fn query(entry: &QueryEntry, limits: QueryLimits, file: &ConfigFile) -> Result<QuerySetup, Mistake> {
    let path = file.path(&entry.file);
    let source = Source {
        text: text_of(&entry.file, file)?,
        base: entry.base.clone(),
        time_unit: parsed(&entry.time_unit, file)?.unwrap_or_default(),
        engine: parsed(&entry.engine, file)?.unwrap_or_default(),
        report: parsed(&entry.report, file)?,
        limits,
    };
    let plan = Plan::compile(&source).map_err(|fault| Mistake { file: Some(path.clone()), fault })?;
    let stem = path.file_stem().and_then(|stem| stem.to_str()).filter(|_| plan.header.name.is_none());
    let name = name_for(entry.name.as_deref().or(stem), &plan, &source);
    let name = name.map_err(|error| file.fault(&entry.file, error.to_string().replace("the request", "this table")))?;
    Ok(QuerySetup { path: entry.file.clone(), name, source, plan: Arc::new(plan) })
}

fn data(entry: &DataEntry, keys: &Keys, prefixes: &Prefixes, file: &ConfigFile) -> Result<DataSetup, Mistake> {
    let path = file.path(&entry.file);
    std::fs::File::open(&path).map_err(|cause| file.fault(&entry.file, format!("{}: {cause}", path.display())))?;
    if let Some(graph) = &entry.graph
        && let Err(cause) = oxiri::Iri::parse(graph.get_ref().as_str())
    {
        return Err(file.fault(graph, format!("this is not an absolute IRI: {cause}")).into());
    }
    let graph = entry.graph.as_ref().map(|graph| graph.get_ref().clone());
    let settings = reading::settings(keys, &DataEntry::KEYS, entry.map.as_ref(), &entry.file, prefixes, file)?;
    let options = settings.options(prefixes).expect("they have just been checked");
    Ok(DataSetup { path, written_path: entry.file.get_ref().clone(), graph, options })
}

fn stream(
    entry: &StreamEntry,
    keys: &Keys,
    prefixes: &Prefixes,
    file: &ConfigFile,
) -> Result<(Setting, StreamChange), Mistake> {
    check_stream_name(&entry.name, file)?;
    let settings = reading::settings(keys, &StreamEntry::KEYS, entry.map.as_ref(), &entry.name, prefixes, file)?;
    let millis = |setting: &Option<Setting>| {
        setting.as_ref().map(|text| file.duration(text).map(|length| length.as_millis() as Millis)).transpose()
    };
    let change = StreamChange {
        retention: millis(&entry.retention)?,
        lateness: millis(&entry.lateness)?,
        follows_wall: entry.clock.map(|clock| clock == Clock::Wall),
        reading: (settings != ReadSettings::default()).then(|| settings.to_stored().into()),
    };
    Ok((entry.name.clone(), change))
}

fn check_stream_name(name: &Setting, file: &ConfigFile) -> Result<(), Fault> {
    let text = name.get_ref().as_str();
    if text.chars().all(|c| c == '.') || oxiri::IriRef::parse(text).is_err() {
        return Err(file.fault(name, "a stream's name is its IRI or the last segment of that, with no prefix or `<>`"));
    }
    Ok(())
}
