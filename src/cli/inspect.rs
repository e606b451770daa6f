//! `pathstream inspect`: shows how a file will be read, before any query depends on it.

use std::io::{self, Write};
use std::path::PathBuf;

use super::Failure;
use super::reading::{QuerylessArgs, for_file, open, tell, tell_skipped};
use crate::fault::{brief, printable};
use crate::input::{Origin, Preview};
use crate::term::Prefixes;
use crate::time::Time;

const LISTED_PREDICATES: usize = 20;

#[derive(clap::Args)]
pub(super) struct InspectArgs {
    /// The file to read, or `-` for standard input
    file: PathBuf,
    /// Print JSON, as a server does for ?dry-run=true
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: QuerylessArgs,
}

pub(super) fn inspect(args: InspectArgs) -> Result<(), Failure> {
    let options = for_file(&args.reading.options()?, &args.file);
    let (name, source) = open(&args.file)?;
    let read = || Preview::of(source, &options, Origin { stream: Some(0), document: 0 });
    let (preview, mut notes, failure) = std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().stack_size(crate::input::STACK_SIZE).spawn_scoped(scope, read);
        let reader = reader.map_err(|cause| Failure::Other(cause.to_string()))?;
        reader.join().map_err(|_| Failure::Other("an internal error; please report it".into()))
    })?;
    let text = if args.json {
        serde_json::to_string_pretty(&preview).expect("a preview has only strings for keys")
    } else {
        summary(&preview, &options.prefixes)
            .iter()
            .map(|line| printable(line.trim_end()))
            .collect::<Vec<_>>()
            .join("\n")
    };
    if preview.format.is_some() {
        writeln!(io::stdout(), "{text}").map_err(Failure::output)?;
    }
    tell(&name, &mut notes);
    tell_skipped(&name, &notes);
    failure.map_or(Ok(()), |fault| Err(Failure::In(name, fault)))
}

fn summary(preview: &Preview, prefixes: &Prefixes) -> Vec<String> {
    let mut lines = Vec::new();
    let mut section = |title: &str, rows: Vec<Vec<String>>| {
        for (index, row) in aligned(&rows).into_iter().enumerate() {
            lines.push(format!("{:<12}{row}", if index == 0 { title } else { "" }));
        }
    };
    section("format", vec![vec![format_of(preview)]]);
    let columns = preview.columns.iter().map(|column| {
        let types = if column.types.is_empty() { "not read".into() } else { column.types.join(" or ") };
        vec![brief(&column.name), column.role.unwrap_or("").into(), types, brief(&column.examples.join(" | "))]
    });
    section("columns", columns.collect());
    if preview.triples == 0 {
        section("triples", vec![vec!["none".into()]]);
        return lines;
    }
    section("times", vec![vec![times_of(preview)]]);
    let deletions =
        if preview.deletions > 0 { format!(", of which {} are deletions", preview.deletions) } else { String::new() };
    section("triples", vec![vec![format!("{}{deletions}", preview.triples)]]);
    let listed = preview.predicates.iter().take(LISTED_PREDICATES);
    let mut predicates: Vec<_> =
        listed.map(|used| vec![prefixes.shorten_iri(&used.iri), used.triples.to_string()]).collect();
    if preview.predicates.len() > LISTED_PREDICATES {
        predicates.push(vec!["and more".into()]);
    }
    section("predicates", predicates);
    let first = preview.first.iter().map(|triple| {
        let terms = [&triple.subject, &triple.predicate, &triple.object].map(|term| prefixes.shorten(term)).join(" ");
        let terms =
            format!("{}{}", if triple.deleted { "D " } else { "" }, terms.chars().take(300).collect::<String>());
        triple.time.map(|time| Time(time).to_string()).into_iter().chain([terms]).collect()
    });
    section("first", first.collect());
    lines
}

fn format_of(preview: &Preview) -> String {
    let mut parts = vec![preview.format.unwrap_or_default().to_owned()];
    if let Some(delimiter) = preview.delimiter.as_deref() {
        parts.push(match delimiter {
            " " => "parted by blanks".into(),
            "\t" => "parted by tabs".into(),
            other => format!("parted by `{other}`"),
        });
        parts.push(preview.header_line.map_or("no header".into(), |line| format!("header on line {line}")));
    }
    parts.extend(preview.read_as.map(|way| format!("read as {way}")));
    parts.join(", ")
}

fn times_of(preview: &Preview) -> String {
    let (Some(earliest), Some(latest)) = (preview.earliest, preview.latest) else {
        return "none: `run` numbers what it reads, and a server stamps it as it arrives".into();
    };
    let kind = match preview.time_unit {
        Some("date") | None => "dates".into(),
        Some(unit) => format!("counted in {unit}"),
    };
    let order = match preview.out_of_order {
        0 => "in order".into(),
        late => format!("{late} triple(s) out of order, which --sort mends"),
    };
    format!("{kind}, from {} to {}, {order}", Time(earliest), Time(latest))
}

/// The rows as lines, in which each cell is as wide as the widest in its column.
fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let width = |column: usize| {
        let cells = rows.iter().filter(|row| column + 1 < row.len()).map(|row| &row[column]);
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| row.iter().zip(&widths).map(|(cell, width)| format!("{cell:<width$}  ")).collect();
    rows.iter().map(line).collect()
}
