//! Static data from files: `--data`, and the `[[data]]` tables of a configuration.

use std::path::{Path, PathBuf};

use hashbrown::HashMap;

use super::args::EngineArgs;
use super::reading::{for_file, tell, tell_skipped, text_of};
use super::{Failure, say};
use crate::batch::Op;
use crate::coordinator::{Coordinator, GraphChange};
use crate::input::{self, BadSetting, Format, ReadOptions, ReadSettings};
use crate::term::{Prefixes, Term};

const OWN_FLAGS: &str = "the stream's flags for reading apply to --data too, unless --data-option gives it its own";

/// A file of static data.
pub(super) struct DataFile {
    pub path: PathBuf,
    /// The IRI of the graph for its triples, unless that is the default graph.
    pub graph: Option<String>,
    /// A number that gives its blank nodes the same labels each time that it is loaded.
    pub document: Option<u64>,
    pub options: ReadOptions,
    /// Whether `options` are for tables, and were given for a stream.
    pub borrows_flags: bool,
}

/// The files of `--data`. Unless `--data-option` says otherwise, they are read by the `usual` options.
pub(super) fn data_files(args: &EngineArgs, usual: &ReadOptions) -> Result<Vec<DataFile>, Failure> {
    let own = (!args.data_option.is_empty()).then(|| own_options(&args.data_option, &usual.prefixes)).transpose()?;
    let mut files = Vec::new();
    for argument in &args.data {
        let (iri, path) = match argument.rsplit_once('=').filter(|_| !Path::new(argument).exists()) {
            Some((iri, path)) => (Some(usual.prefixes.expand(iri)), Path::new(path)),
            None => (None, Path::new(argument)),
        };
        let iri = iri.as_deref().map(|iri| iri.trim_matches(['<', '>']));
        if let Some((iri, Err(cause))) = iri.map(|iri| (iri, oxiri::Iri::parse(iri))) {
            return Err(Failure::Usage(format!("--data: `{iri}` is not an absolute IRI: {cause}")));
        }
        let options = match &own {
            Some(own) => ReadOptions { max_line: usual.max_line, ..own.clone() },
            // `--input-format` is for the stream: here an extension that is known has the last word.
            None => ReadOptions { format: Format::from_path(path).or(usual.format), ..usual.clone() },
        };
        let borrows_flags = own.is_none() && options.has_table_flag() && options.format.is_none_or(Format::is_table);
        files.push(DataFile {
            path: path.to_owned(),
            graph: iri.map(str::to_owned),
            document: None,
            options,
            borrows_flags,
        });
    }
    Ok(files)
}

/// Reads the arguments of `--data-option`.
fn own_options(arguments: &[String], prefixes: &Prefixes) -> Result<ReadOptions, Failure> {
    let mut fields = serde_json::Map::new();
    for argument in arguments {
        let (name, value) = argument.split_once('=').unwrap_or((argument, ""));
        let value = if name == "map" { text_of(Path::new(value), None)? } else { value.to_owned() };
        fields.insert(name.to_owned(), value.into());
    }
    let settings: ReadSettings =
        serde_json::from_value(fields.into()).map_err(|cause| Failure::Usage(format!("--data-option: {cause}")))?;
    settings
        .options(prefixes)
        .map_err(|BadSetting { name, fault }| Failure::Usage(format!("--data-option {name}: {fault}")))
}

/// Labels blank nodes by the order in which they come. A parser makes up random labels for those that have none.
fn number_blank_nodes(dataset: &mut input::Dataset, document: u64) {
    let mut labels: HashMap<Term, Term> = HashMap::new();
    let batches = dataset.iter_mut().flat_map(|(_, batches)| batches);
    for term in batches.flat_map(|batch| &mut batch.terms).filter(|term| term.as_bytes().starts_with(b"_:_d")) {
        let number = labels.len();
        let label = || Term::from_canonical(format!("_:_d{document}_{number}").as_bytes());
        *term = labels.entry(term.clone()).or_insert_with(label).clone();
    }
}

/// Each graph that `files` name becomes exactly what they say.
pub(super) fn load_files(coordinator: &Coordinator, files: &[DataFile]) -> Result<(), Failure> {
    let mut graphs: Vec<(Option<Term>, Vec<_>)> = Vec::new();
    for DataFile { path, graph: iri, document, options, borrows_flags } in files {
        let options = for_file(options, path);
        let name = path.display().to_string();
        let file = std::fs::File::open(path).map_err(|error| Failure::file(path, error))?;
        let (mut dataset, mut notes) =
            input::read_dataset(file, &options, coordinator.static_origin(), &coordinator.dictionary)
                .inspect_err(|_| {
                    if *borrows_flags {
                        say("note", OWN_FLAGS);
                    }
                })
                .map_err(|fault| Failure::In(name.clone(), fault))?;
        let mut events = dataset.iter().flat_map(|(_, batches)| batches).flat_map(|batch| &batch.events);
        if *borrows_flags && options.key.is_some() && events.any(|event| event.op == Op::Delete) {
            notes.warnings.push(format!("of its rows with the same --key, only the last is kept; {OWN_FLAGS}"));
        }
        if let Some(document) = document {
            number_blank_nodes(&mut dataset, *document);
        }
        tell(&name, &mut notes);
        tell_skipped(&name, &notes);
        for (graph, batches) in dataset {
            let graph = graph.or_else(|| iri.as_deref().map(Term::iri));
            match graphs.iter_mut().find(|(known, _)| *known == graph) {
                Some((_, known)) => known.extend(batches),
                None => graphs.push((graph, batches)),
            }
        }
    }
    let changes: Vec<_> = graphs.into_iter().map(|(name, batches)| (name, GraphChange::Replace(batches))).collect();
    if changes.is_empty() { Ok(()) } else { Ok(coordinator.change_graphs(changes)?) }
}
