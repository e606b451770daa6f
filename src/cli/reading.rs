//! The flags for reading input, and what the commands that read any have in common.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use super::args::file_iri;
use super::{Failure, describe, say};
use crate::input::{self, BadSetting, Format, Notes, ReadOptions, ReadSettings};
use crate::limits::Size;
use crate::plan::{Plan, Source};
use crate::term::Prefixes;
use crate::time::TimeUnit;

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub(super) struct InputArgs {
    #[command(flatten)]
    settings: ReadSettings,
    /// Read each row of a table by this CONSTRUCT query, whose variables start out bound to the row's fields
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Longest line, or record of JSON
    #[arg(long, value_name = "SIZE", default_value_t = ReadOptions::MAX_LINE)]
    max_line_size: Size,
}

impl InputArgs {
    pub fn encoding(&self) -> Result<Option<&'static encoding_rs::Encoding>, Failure> {
        let encoding = self.settings.encoding.as_deref().map(input::encoding);
        encoding.transpose().map_err(|cause| Failure::Usage(format!("--encoding: {cause}")))
    }

    /// The options for any input, before [`for_file`] fits them to one.
    pub fn options(&self, unit: Option<TimeUnit>, prefixes: &Prefixes) -> Result<ReadOptions, Failure> {
        let settings = ReadSettings {
            time_unit: unit.map(|unit| unit.symbol().to_owned()),
            map: self.map.as_deref().map(|path| self.text_of(path)).transpose()?,
            ..self.settings.clone()
        };
        if let Some(path) = self.map.as_deref().filter(|_| settings.map.as_deref() == Some("")) {
            return Err(Failure::Other(format!("{}: the map is empty", path.display())));
        }
        let options = settings.options(prefixes).map_err(|BadSetting { name, fault }| match &self.map {
            Some(path) if name == "map" => Failure::In(path.display().to_string(), fault),
            _ => Failure::Usage(format!("--{name}: {fault}")),
        })?;
        Ok(ReadOptions { max_line: self.max_line_size, ..options })
    }

    /// The text of a small file, such as a query.
    fn text_of(&self, path: &Path) -> Result<String, Failure> {
        text_of(path, self.encoding()?)
    }
}

/// The text of a small file, in `encoding` if it is not UTF-8.
pub(super) fn text_of(path: &Path, encoding: Option<&'static encoding_rs::Encoding>) -> Result<String, Failure> {
    let bytes = std::fs::read(path).map_err(|error| Failure::file(path, error))?;
    let text = input::decode_text(&bytes, None).or_else(|_| input::decode_text(&bytes, encoding));
    text.map_err(|fault| Failure::In(path.display().to_string(), fault))
}

/// The same flags, for a command that runs no query.
#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub(super) struct QuerylessArgs {
    /// A query whose prefixes the flags may use, and whose `:` a table's names are appended to
    #[arg(long, value_name = "FILE")]
    query: Option<PathBuf>,
    /// What bare numbers of time count: d, h, m, s, ms, us or ns [default: ms]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    #[command(flatten)]
    input: InputArgs,
}

impl QuerylessArgs {
    pub fn options(&self) -> Result<ReadOptions, Failure> {
        let Some(path) = &self.query else { return self.input.options(self.time_unit, &Prefixes::default()) };
        let source = Source { text: self.input.text_of(path)?, base: file_iri(path), ..Source::default() };
        let plan = Plan::compile(&source).map_err(|fault| Failure::In(path.display().to_string(), fault))?;
        let mut options = self.input.options(self.time_unit, &plan.prefixes)?;
        options.add_reader(&plan);
        Ok(options)
    }
}

/// Opens a file, or standard input for `-`. Returns its name for messages too.
pub(super) fn open(path: &Path) -> Result<(String, Box<dyn Read + Send>), Failure> {
    if path.as_os_str() != "-" {
        let file = std::fs::File::open(path).map_err(|error| Failure::file(path, error))?;
        return Ok((path.display().to_string(), Box::new(file)));
    }
    if io::stdin().is_terminal() {
        say("note", "reading from standard input; end it with Ctrl-D");
    }
    Ok(("standard input".into(), Box::new(io::stdin())))
}

pub(super) fn for_file(options: &ReadOptions, path: &Path) -> ReadOptions {
    if path.as_os_str() == "-" {
        return ReadOptions { expects_triples: true, ..options.clone() };
    }
    let format = options.format.or_else(|| Format::from_path(path));
    ReadOptions { format, location: file_iri(path), ..options.clone() }
}

/// Says, and forgets, what a reader has noted so far.
pub(super) fn tell(file: &str, notes: &mut Notes) {
    for warning in notes.warnings.drain(..) {
        say("warning", &format!("{file}: {warning}"));
    }
    for fault in notes.faults.drain(..) {
        say("skipped", &describe(file, &fault));
    }
}

/// Says how much was skipped, once a reader has ended.
pub(super) fn tell_skipped(file: &str, notes: &Notes) {
    if notes.skipped > 0 {
        say("warning", &format!("{file}: skipped {} bad {}(s)", notes.skipped, notes.piece));
    }
}
