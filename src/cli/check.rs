//! `pathstream check`, and the steps that it shares with `serve --config`.

use std::hash::Hasher;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::data::{DataFile, load_files};
use super::{Failure, describe, say};
use crate::config::{DataSetup, Mistake, Setup};
use crate::coordinator::{Config, Coordinator};
use crate::input::ReadOptions;
use crate::limits::{QueryLimits, Size};

#[derive(clap::Args)]
pub(super) struct CheckArgs {
    /// The file that `serve --config` would be given
    file: PathBuf,
    #[command(flatten)]
    limits: QueryLimits,
}

fn file_of(mistake: &Mistake, config: &Path) -> String {
    mistake.file.as_deref().unwrap_or(config).display().to_string()
}

pub(super) fn read(config: &Path, limits: QueryLimits) -> Result<Setup, Failure> {
    Setup::read(config, limits).map_err(|mistake| Failure::In(file_of(&mistake, config), mistake.fault))
}

pub(super) fn apply(config: &Path, setup: &mut Setup, coordinator: &Coordinator) -> Result<(), Failure> {
    let warnings = setup.apply(coordinator).map_err(|mistake| Failure::In(file_of(&mistake, config), mistake.fault))?;
    for warning in warnings {
        say("warning", &describe(&file_of(&warning, config), &warning.fault));
    }
    Ok(())
}

pub(super) fn data_files(setup: &Setup, max_line: Size) -> Vec<DataFile> {
    let file = |data: &DataSetup| {
        let mut hasher = siphasher::sip::SipHasher13::new();
        hasher.write(data.written_path.as_bytes());
        // Other documents are numbered by a counter, which stays far below this.
        let document = hasher.finish() | 1 << 63;
        let options = ReadOptions { max_line, ..data.options.clone() };
        DataFile {
            path: data.path.clone(),
            graph: data.graph.clone(),
            document: Some(document),
            options,
            borrows_flags: false,
        }
    };
    setup.data.iter().map(file).collect()
}

/// Sets up a server that keeps nothing, listens nowhere and connects to nobody.
pub(super) fn check(args: CheckArgs) -> Result<(), Failure> {
    let mut setup = read(&args.file, args.limits)?;
    let coordinator = Coordinator::new(Config::default());
    load_files(&coordinator, &data_files(&setup, ReadOptions::MAX_LINE))?;
    apply(&args.file, &mut setup, &coordinator)?;
    coordinator.begin_closing();

    let count = |number: usize, one: &str, many: &str| format!("{number} {}", if number == 1 { one } else { many });
    let mut text = format!(
        "{} is valid: {}, {}, {} and {}\n",
        args.file.display(),
        count(setup.query_count(), "query", "queries"),
        count(setup.data.len(), "data file", "data files"),
        count(setup.sources.len(), "source", "sources"),
        count(setup.sinks.len(), "sink", "sinks"),
    );
    for source in &setup.sources {
        text += &format!("  source {}: {} -> <{}>\n", source.name, source.source.peer().address, source.stream);
    }
    for sink in &setup.sinks {
        text += &format!("  sink {}: {} -> {}\n", sink.name, sink.query, sink.outlet.peer().address);
    }
    let lines: String = text.lines().map(|line| crate::fault::printable(line) + "\n").collect();
    io::stdout().write_all(lines.as_bytes()).map_err(Failure::output)
}
