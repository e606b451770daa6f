//! Finds the delimiter and the header of delimited text, from its first lines.

use hashbrown::{HashMap, HashSet};

use super::columns::{self, Role, plain};
use super::guess::Look;
use super::split::{BLANKS, Split, split};
use super::{MOST_VALUES, listed};
use crate::fault::{Fault, brief};
use crate::input::ReadOptions;
use crate::input::builder::Context;

/// The most lines that a title above the header may have.
const TITLE_LINES: usize = 5;
/// In order of preference, where two split a sample equally well.
const DELIMITERS: [u8; 4] = [b'|', b',', b';', b'\t'];

/// A row of the sample, which may be several lines long.
pub(super) struct SampleRow {
    pub first_line: u64,
    pub last_line: u64,
    pub text: String,
    pub is_comment: bool,
}

impl SampleRow {
    /// The cells, without the empty ones at the end.
    fn cells(&self, delimiter: u8) -> Vec<String> {
        let mut cells = all_cells(&self.text, delimiter);
        while cells.pop_if(|last| last.is_empty()).is_some() {}
        cells
    }

    /// The delimiter that gives this row alone the most cells.
    fn own_delimiter(&self) -> u8 {
        let width = |delimiter: u8| all_cells(&self.text, delimiter).len();
        DELIMITERS
            .into_iter()
            .filter(|&delimiter| width(delimiter) > 1)
            .max_by_key(|&delimiter| width(delimiter))
            .unwrap_or(BLANKS)
    }
}

/// Whether a line is a comment. `#1001,#1002` could be one or not: edge lists have comments of every kind, and other
/// tables have ids like these.
pub(super) fn is_comment(text: &str, options: &ReadOptions) -> bool {
    let Some(rest) = text.trim_start().strip_prefix(['#', '%']) else { return false };
    options.reads_edges() || rest.starts_with([' ', '#', '%']) || !rest.bytes().any(|byte| DELIMITERS.contains(&byte))
}

fn all_cells(text: &str, delimiter: u8) -> Vec<String> {
    let mut cells = Vec::new();
    let whole = split(text, delimiter, |column, cell, _| {
        if column <= MOST_VALUES {
            cells.push(cell.to_owned());
        }
    });
    if matches!(whole, Split::Whole(_)) { cells } else { Vec::new() }
}

pub(super) struct Shape {
    pub delimiter: u8,
    /// The number of columns.
    pub width: usize,
    pub header: Option<Vec<String>>,
    /// The last line that is not data, or zero.
    pub last_heading_line: u64,
}

/// `sample` has no empty rows, and at least one that is not a comment.
pub(super) fn find(sample: &[SampleRow], context: &mut Context<'_>) -> Result<Shape, Fault> {
    let mut rows: Vec<&SampleRow> = sample.iter().filter(|row| !row.is_comment).collect();
    // Excel's way to name the delimiter.
    let declared = match rows[0].text.trim().trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] if rows.len() > 1 && delimiter.is_ascii_punctuation() => Some(*delimiter),
        _ => None,
    };
    let declared_on = declared.map_or(0, |_| rows.remove(0).last_line);
    let with_header = |index: usize, delimiter: u8, context: &mut Context<'_>| {
        for title in &rows[..index] {
            let (line, text) = (title.first_line, brief(&title.text));
            context.warn(format!("line {line}, `{text}`, is taken for a title above the header"));
        }
        let mut header = rows[index].cells(delimiter);
        if let Some(first) = header.first_mut().filter(|first| first.len() > 1 && first.starts_with('#')) {
            first.remove(0);
        }
        if has_row_names(&rows[index..], delimiter) {
            context.warn("the header lacks a column, so the first is taken for the row numbers that R writes");
            header.insert(0, String::new());
        }
        Shape { delimiter, width: header.len(), header: Some(header), last_heading_line: rows[index].last_line }
    };

    if let Some((index, delimiter)) = find_named_header(&rows, declared, context) {
        return Ok(with_header(index, delimiter, context));
    }
    let delimiter = declared.unwrap_or_else(|| find_delimiter(&rows, context));
    let cells: Vec<Vec<String>> = rows.iter().map(|row| row.cells(delimiter)).collect();
    let (width, _) = commonest(cells.iter().map(Vec::len));
    let comment = sample.iter().take_while(|row| row.first_line < rows[0].first_line).last();
    if let Some((comment, header)) =
        comment.and_then(|row| Some((row, commented_header(row, delimiter, &cells, context)?)))
    {
        context.warn(format!("the comment on line {} is taken for the header", comment.first_line));
        return Ok(Shape {
            delimiter,
            width: header.len(),
            header: Some(header),
            last_heading_line: comment.last_line,
        });
    }
    let spec = context.options.columns.clone();
    if spec.as_ref().is_some_and(|spec| spec.names_a_heading()) {
        let first = cells.iter().find(|cells| cells.len() >= width).into_iter().flatten();
        let fault = Fault::new("no header has all the headings that --columns (?columns=) names");
        return Err(fault.help(format!("the first row has {}", listed(first))));
    }
    let by_looks = || find_header_by_looks(&cells, width, context);
    let Some(index) = has_row_names(&rows, delimiter).then_some(0).or_else(by_looks) else {
        // A column may be empty in most rows.
        let (full_width, _) = commonest(rows.iter().map(|row| all_cells(&row.text, delimiter).len()));
        let widest = cells.iter().map(Vec::len).max().unwrap_or(0).min(full_width);
        return Ok(Shape { delimiter, width: width.max(widest), header: None, last_heading_line: declared_on });
    };
    if spec.is_some_and(|spec| spec.is_by_position()) {
        let (line, text) = (rows[index].first_line, brief(&rows[index].text));
        context.warn(format!("line {line}, `{text}`, is taken for a header"));
    }
    Ok(with_header(index, delimiter, context))
}

/// Whether the rows after the first are as R writes them: each starts with its number in quotes, which has no heading.
fn has_row_names(rows: &[&SampleRow], delimiter: u8) -> bool {
    let width = all_cells(&rows[0].text, delimiter).len();
    let is_numbered = |row: &&SampleRow| {
        let cells = all_cells(&row.text, delimiter);
        row.text.starts_with('"') && cells.len() == width + 1 && cells[0].parse::<u64>().is_ok()
    };
    rows.len() > 1 && rows[0].text.starts_with('"') && rows[1..].iter().all(is_numbered)
}

/// The commonest of some widths, and how many there are of it. Of two that are as common, the wider counts.
fn commonest(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = HashMap::<usize, usize>::new();
    for width in widths {
        *counts.entry(width).or_default() += 1;
    }
    counts.into_iter().max_by_key(|&(width, count)| (count, width)).unwrap_or_default()
}

/// The first row that is a header by its headings, and its delimiter.
fn find_named_header(rows: &[&SampleRow], declared: Option<u8>, context: &Context<'_>) -> Option<(usize, u8)> {
    for (index, row) in rows.iter().enumerate().take(TITLE_LINES + 1) {
        let delimiter = declared.unwrap_or_else(|| row.own_delimiter());
        let cells = row.cells(delimiter);
        // A record may well hold the words `from` and `to`, so there a title has to be narrower than the table.
        let is_title = |above: &&SampleRow| context.options.reads_edges() || above.cells(delimiter).len() < cells.len();
        if has_headings(&cells, context) && rows[..index].iter().all(is_title) {
            return Some((index, delimiter));
        }
        if cells.len() > 1 && cells.iter().all(|cell| Look::of(cell) != Look::Text) {
            break;
        }
    }
    None
}

/// Whether `cells` have the headings that the user named, or else the usual ones of a source and a target.
fn has_headings(cells: &[String], context: &Context<'_>) -> bool {
    if let Some(spec) = context.options.columns.as_ref().filter(|spec| spec.names_a_heading()) {
        return spec.is_met_by(cells);
    }
    let has = |role| cells.iter().any(|cell| Role::of(cell) == Some(role));
    // `s p o` could be data too, but never with a time beside it.
    let could_be_data =
        cells.iter().all(|cell| cell.len() <= 2) && cells.iter().any(|cell| Look::of(cell) != Look::Text);
    has(Role::Source) && has(Role::Target) && !could_be_data
}

/// The delimiter by which the most rows have the same number of cells.
fn find_delimiter(rows: &[&SampleRow], context: &Context<'_>) -> u8 {
    let widths = |delimiter: u8| commonest(rows.iter().map(|row| all_cells(&row.text, delimiter).len()));
    let has_decimal_commas = |row: &&SampleRow| {
        row.cells(b';').iter().all(|cell| !cell.contains(',') || Look::of(&cell.replace(',', ".")) == Look::Number)
    };
    let candidates = DELIMITERS.into_iter().map(|delimiter| (delimiter, widths(delimiter)));
    let mut candidates: Vec<_> = candidates.filter(|(_, (width, _))| *width > 1).collect();
    if candidates.iter().any(|(delimiter, _)| *delimiter == b';') && rows.iter().skip(1).all(has_decimal_commas) {
        candidates.retain(|(delimiter, _)| *delimiter != b',');
    }
    let (blank_width, blank_count) = widths(BLANKS);
    let Some((delimiter, (width, _))) = candidates.into_iter().max_by_key(|(_, (width, count))| (*count, *width))
    else {
        // A table of one column may have blanks in its cells.
        let is_one_column = !context.options.reads_edges() && (blank_width == 1 || blank_count * 10 < rows.len() * 9);
        return if is_one_column { b',' } else { BLANKS };
    };
    // Some edge lists part their columns with blanks and tabs in turn.
    let needed = context.options.columns.as_ref().map_or(0, |spec| spec.positions.len());
    let is_numbers = |row: &&SampleRow| row.cells(BLANKS).iter().all(|cell| Look::of(cell) == Look::Number);
    let wants_blanks =
        (width < needed && needed <= blank_width) || (blank_width > width && rows.iter().all(is_numbers));
    if delimiter == b'\t' && wants_blanks { BLANKS } else { delimiter }
}

/// The headings in the comment just above the data, as in `# FromNodeId ToNodeId` or `#id,amount`.
fn commented_header(
    comment: &SampleRow,
    delimiter: u8,
    rows: &[Vec<String>],
    context: &Context<'_>,
) -> Option<Vec<String>> {
    if context.options.columns.as_ref().is_some_and(|spec| spec.is_by_position()) {
        return None;
    }
    let bare = SampleRow { text: comment.text.trim_start().trim_start_matches(['#', '%']).to_owned(), ..*comment };
    let mut cells = bare.cells(bare.own_delimiter());
    if let Some(first) = cells.first_mut().filter(|first| first.is_empty()) {
        *first = "#".into();
    }
    let is_text = |cells: &[String]| cells.iter().all(|cell| Look::of(cell) == Look::Text);
    let fits_records = !context.options.reads_edges()
        && delimiter != BLANKS
        && bare.own_delimiter() == delimiter
        && !is_text(&rows[0]);
    let (width, _) = commonest(rows.iter().map(Vec::len));
    let fits = cells.len() == width.max(rows[0].len()) && is_text(&cells);
    (fits && (has_headings(&cells, context) || fits_records)).then_some(cells)
}

/// The row that is a header although none of its headings is known.
fn find_header_by_looks(rows: &[Vec<String>], width: usize, context: &Context<'_>) -> Option<usize> {
    let options = &context.options;
    let index = rows.iter().take(TITLE_LINES + 1).position(|cells| cells.len() >= width)?;
    let (cells, below) = (&rows[index], &rows[index + 1..]);
    let is_text = |cells: &[String]| cells.iter().all(|cell| Look::of(cell) == Look::Text);
    let tops_numbers = |column: usize| {
        let mut values = below.iter().filter_map(|row| row.get(column)).filter(|value| !value.is_empty()).peekable();
        let is_number = |value: &String| Look::of(&value.replace(',', ".")) != Look::Text;
        !cells[column].is_empty() && !is_number(&cells[column]) && values.peek().is_some() && values.all(is_number)
    };
    let values: HashSet<&String> = below.iter().flatten().collect();
    let stands_out =
        (0..cells.len()).any(tops_numbers) && !cells.iter().any(|cell| !cell.is_empty() && values.contains(cell));

    let positions = options.columns.as_ref().map_or(&[][..], |spec| &spec.positions);
    let is_header = if positions.is_empty() && !options.reads_edges() {
        let has_named = options.key.iter().chain(&options.iris).any(|name| columns::find(cells, name).is_some());
        if !is_text(cells) && index > 0 && rows[0].len() > 1 && is_text(&rows[0]) && !stands_out {
            // The header is narrower than the rows, which they will each report.
            return Some(0);
        }
        is_text(cells) || has_named || stands_out
    } else {
        let is_telling = |(position, cell): (&columns::Position, &String)| match (position.role, &position.name) {
            (Some(Role::Time), _) => !cell.is_empty() && !cell.contains(|c: char| c.is_ascii_digit()),
            (_, Some(name)) => name.len() > 2 && plain(name) == plain(cell),
            _ => false,
        };
        positions.iter().zip(cells).any(is_telling) || (is_text(cells) && stands_out)
    };
    is_header.then_some(index)
}
