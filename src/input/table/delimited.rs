//! Delimited text: CSV, TSV, or SNAP's columns between blanks, with or without a header.
//!
//! The first lines are held as a sample. Once it is known which of them are a title, a header or data, they are
//! read like all later ones. A line that could be data and gives no triple is reported.

use hashbrown::HashSet;

use super::layout::{Layout, named};
use super::rows::Rows;
use super::shape::{self, SampleRow, Shape, is_comment};
use super::split::{BLANKS, Split, closing_quote, split};
use super::{
    LONGEST_NAME, MOST_VALUES, Row, SAMPLE_BYTES, SAMPLE_ROWS, Sample, Spelling, name_too_long, too_many_values,
};
use crate::fault::{Fault, brief};
use crate::input::builder::{Builder, Context};
use crate::input::decode::not_utf8;
use crate::input::lines::{LineFault, LineFormat};
use crate::input::unread::Start;
use crate::input::{ReadOptions, preview};

/// The most that a row may have if a quoted cell goes on over several lines. A stray quote takes no more with it.
const LONGEST_QUOTE: usize = 1 << 20;

#[derive(Default)]
pub(in crate::input) struct Delimited {
    /// The first lines with their numbers, until there is a `body`.
    held: Vec<(u64, Vec<u8>)>,
    held_bytes: usize,
    /// How many of them are neither empty nor comments.
    held_rows: usize,
    body: Option<Body>,
}

fn is_empty_row(text: &str) -> bool {
    text.chars().all(|c| c.is_whitespace() || ",;|\"".contains(c))
}

/// Whether a row ends inside a quoted cell, whatever its delimiter turns out to be.
fn ends_inside_quotes(text: &str) -> bool {
    let opens_a_cell =
        |at: usize| text[..at].trim_end_matches(' ').bytes().last().is_none_or(|before| b",;\t|".contains(&before));
    text.matches('"').count() % 2 == 1 && text.find('"').is_some_and(opens_a_cell)
}

impl Delimited {
    /// The held lines as rows, without the empty ones.
    fn sample_rows(&self, options: &ReadOptions) -> Vec<SampleRow> {
        let mut rows: Vec<SampleRow> = Vec::new();
        let mut is_open = false;
        for (number, line) in &self.held {
            let text = String::from_utf8_lossy(line);
            if let Some(row) = rows.last_mut().filter(|_| is_open) {
                row.text.extend(["\n", &text]);
                row.last_line = *number;
                is_open = text.matches('"').count().is_multiple_of(2);
            } else if !is_empty_row(&text) {
                let is_comment = is_comment(&text, options);
                is_open = !is_comment && ends_inside_quotes(&text);
                rows.push(SampleRow { first_line: *number, last_line: *number, text: text.into_owned(), is_comment });
            }
        }
        rows
    }

    /// Decides how to read the table, and reads the held lines. If more may come, a title or a header alone waits.
    fn settle(&mut self, may_wait: bool, out: &mut Builder<'_, '_>) {
        let rows = self.sample_rows(&out.context.options);
        let Some(first) = rows.iter().find(|row| !row.is_comment) else { return };
        let known_warnings = out.context.notes.warnings.len();
        let body = shape::find(&rows, out.context).and_then(|shape| {
            let last = rows.iter().rfind(|row| !row.is_comment).unwrap_or(first);
            let is_title = shape.width < 2 && shape.header.is_none();
            if may_wait && (last.last_line <= shape.last_heading_line || is_title || ends_inside_quotes(&first.text)) {
                return Ok(None);
            }
            Body::new(shape, &rows, &self.held, out.context).map(Some)
        });
        let mut body = match body {
            Ok(Some(body)) => body,
            Ok(None) => return out.context.notes.warnings.truncate(known_warnings),
            // With no layout no line can be read, so skipping is not an option.
            Err(fault) if fault.line().is_some() => return out.context.fail(fault),
            Err(fault) => {
                return out.context.fail(Start::of_line(first.first_line).place(fault, first.text.as_bytes(), 0));
            }
        };
        for (number, line) in std::mem::take(&mut self.held) {
            if number > body.last_heading_line
                && let Err(fault) = body.line(&line, number, out)
            {
                out.context.reject(fault);
            }
            if out.context.failure.is_some() {
                break;
            }
        }
        self.body = Some(body);
    }
}

impl LineFormat for Delimited {
    #[inline]
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        if let Some(body) = &mut self.body {
            return body.line(line, number, out).map_err(|fault| (fault, 0));
        }
        let text = String::from_utf8_lossy(line);
        if self.held_rows == 0 && self.held.len() >= SAMPLE_ROWS {
            // Of a long preamble of comments, only the end can matter.
            self.held.drain(..SAMPLE_ROWS - 1);
            self.held_bytes = 0;
        }
        self.held_rows += usize::from(!is_empty_row(&text) && !is_comment(&text, &out.context.options));
        self.held_bytes += line.len() + size_of::<(u64, Vec<u8>)>();
        self.held.push((number, line.to_vec()));
        if self.held_bytes >= SAMPLE_BYTES && self.held_rows == 0 {
            self.held.clear();
            self.held_bytes = 0;
        } else if self.held_rows >= SAMPLE_ROWS || self.held_bytes >= SAMPLE_BYTES {
            self.settle(false, out);
        }
        Ok(())
    }

    fn begin_batch(&mut self) {
        if let Some(body) = &mut self.body {
            body.rows.begin_batch();
        }
    }

    fn flush(&mut self, out: &mut Builder<'_, '_>) {
        if self.body.is_none() {
            self.settle(true, out);
        }
    }

    fn finish(&mut self, out: &mut Builder<'_, '_>) {
        if self.body.is_none() {
            self.settle(false, out);
        }
        let Some(body) = &mut self.body else {
            out.context.emptiness = Some("every line is empty, or starts with # or % and so is a comment".into());
            return;
        };
        if let Some(row) = body.unfinished.take() {
            let fault = row.give_up(Fault::new("a quote that opens here never closes"), row.quote, out.context);
            out.context.reject(fault);
        }
    }
}

/// A row whose quoted cell goes on in the next line.
struct Unfinished {
    first_line: u64,
    last_line: u64,
    text: String,
    /// Where the open quote is.
    quote: usize,
}

impl Unfinished {
    /// Places a fault at byte `at` of the row, and counts the lines that go with it if it is skipped.
    fn give_up(&self, mut fault: Fault, at: usize, context: &mut Context<'_>) -> Fault {
        if context.options.skip_errors && self.last_line > self.first_line {
            context.notes.skipped += self.last_line - self.first_line;
            fault = fault.followed_by(&format!("lines {} to {} are skipped", self.first_line, self.last_line));
        }
        Start::of_line(self.first_line).place(fault, self.text.as_bytes(), at)
    }
}

/// What is worth one warning, however often it happens.
#[derive(Clone, Copy, PartialEq)]
enum Oddity {
    CommentLikeRow,
    RepeatedHeader,
    ShortRow,
}

/// The table after its header.
struct Body {
    delimiter: u8,
    width: usize,
    /// The number of cells that a row must have.
    needed: usize,
    last_heading_line: u64,
    /// The header as it was written, which comes again where files were joined.
    header_text: Option<String>,
    rows: Rows,
    row: Row,
    unfinished: Option<Unfinished>,
    reported: Vec<Oddity>,
}

impl Body {
    fn new(
        shape: Shape,
        rows: &[SampleRow],
        lines: &[(u64, Vec<u8>)],
        context: &mut Context<'_>,
    ) -> Result<Body, Fault> {
        let Shape { delimiter, mut width, header, last_heading_line } = shape;
        let header_row = rows.iter().find(|row| row.last_line == last_heading_line).filter(|_| header.is_some());
        for (number, line) in lines
            .iter()
            .filter(|(number, _)| header_row.is_some_and(|row| (row.first_line..=row.last_line).contains(number)))
        {
            str::from_utf8(line).map_err(|error| not_utf8().in_line(*number, line, error.valid_up_to()))?;
        }
        if width > MOST_VALUES {
            return Err(too_many_values());
        }
        let mut sample = Sample::default();
        let mut row = Row::default();
        for data in rows.iter().filter(|row| row.first_line > last_heading_line && !row.is_comment) {
            // A row of another width has its cells in the wrong columns.
            if matches!(split_row(&data.text, delimiter, &mut row), Split::Whole(count) if count >= width || header.is_some())
            {
                sample.add(&row);
            }
        }
        context.notes.table = Some(preview::Table {
            delimiter: Some(delimiter),
            header_line: header_row.map(|row| row.first_line),
            columns: sample.unread_columns(header.as_deref().unwrap_or_default()),
        });

        let (layout, names) = match header {
            Some(mut header) => {
                // A header that ends in its delimiter has a last column with no name.
                let with_unnamed = header_row.map_or(0, |header| match split(&header.text, delimiter, |_, _, _| {}) {
                    Split::Whole(count) => count.min(sample.columns.len()),
                    _ => 0,
                });
                width = width.max(with_unnamed);
                header.resize(width, String::new());
                let names = name_columns(header, context)?;
                (Layout::of_named(&names, &sample, context)?, names)
            }
            None => Layout::of_unnamed(width, &sample, context)?,
        };
        for name in &context.options.iris {
            named(name, &names)?;
        }
        let rows = Rows::new(layout, &names, &sample, delimiter == b';', context)?;
        rows.check_map()?;
        let columns = rows.describe(&sample, |_| Spelling::Cell, context);
        if let Some(table) = &mut context.notes.table {
            table.columns = columns;
        }
        let reason = if sample.rows == 0 {
            "it has a header and no rows; if curl sent it, use --data-binary, since -d drops line breaks".into()
        } else {
            Rows::emptiness(context, "its rows are empty")
        };
        context.emptiness = Some(reason);
        // Between blanks, a missing cell moves all the later ones.
        let last_with_role = (0..width).rfind(|&column| layout.role(column).is_some());
        let needs_all = delimiter == BLANKS && !context.options.reads_edges();
        Ok(Body {
            delimiter,
            width,
            needed: if needs_all { width } else { last_with_role.map_or(0, |last| last + 1) },
            last_heading_line,
            header_text: header_row.map(|row| row.text.clone()),
            rows,
            row,
            unfinished: None,
            reported: Vec::new(),
        })
    }

    #[inline]
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        if let Some(row) = self.unfinished.take() {
            return self.go_on(row, line, number, out);
        }
        let text = match str::from_utf8(line) {
            Ok(text) => text.strip_prefix('\u{FEFF}').unwrap_or(text),
            Err(error) => return Err(not_utf8().in_line(number, line, error.valid_up_to())),
        };
        let is_usual = text.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric);
        if !is_usual && (is_empty_row(text) || self.is_comment(text, number, out.context)) {
            return Ok(());
        }
        if self.header_text.as_deref() == Some(text) {
            self.report(Oddity::RepeatedHeader, out.context, || {
                format!("line {number} repeats the header, and is passed over")
            });
            return Ok(());
        }
        match self.row(text, number, out) {
            Ok(None) => Ok(()),
            Ok(Some(quote)) => {
                self.unfinished =
                    Some(Unfinished { first_line: number, last_line: number, text: text.to_owned(), quote });
                Ok(())
            }
            Err((fault, at)) => Err(fault.in_line(number, text.as_bytes(), at)),
        }
    }

    /// Adds a line to a row that ended inside quotes.
    #[cold]
    fn go_on(&mut self, mut row: Unfinished, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let start = row.text.len() + 1;
        row.text.extend(["\n", &String::from_utf8_lossy(line)]);
        row.last_line = number;
        if let Err(error) = str::from_utf8(line) {
            return Err(row.give_up(not_utf8(), start + error.valid_up_to(), out.context));
        }
        let limit = LONGEST_QUOTE.min(out.context.options.max_line.0);
        if row.text.len() > limit {
            let fault = Fault::new(format!("a quote that opens here is not closed within {limit} bytes"));
            return Err(row.give_up(fault, row.quote, out.context));
        }
        if closing_quote(line).is_some() {
            match self.row(&row.text, row.first_line, out) {
                Ok(None) => return Ok(()),
                Ok(Some(quote)) => row.quote = quote,
                Err((fault, at)) => return Err(row.give_up(fault, at, out.context)),
            }
        }
        self.unfinished = Some(row);
        Ok(())
    }

    /// Reads a row, or returns where a quote opens that it doesn't close.
    #[inline]
    fn row(&mut self, text: &str, number: u64, out: &mut Builder<'_, '_>) -> Result<Option<usize>, LineFault> {
        let count = match split_row(text, self.delimiter, &mut self.row) {
            Split::Whole(count) => count,
            Split::Unclosed(quote) => return Ok(Some(quote)),
            Split::Stray(quote) => return Err((Fault::new("a quote that opens here never closes"), quote)),
        };
        let extra = self.row.values.last().filter(|value| value.column >= self.width);
        if count < self.needed || extra.is_some() {
            let fault = Fault::new(format!("this row has {count} column(s), and the table has {}", self.width));
            return Err((fault, extra.map_or(text.len(), |value| value.offset)));
        }
        if count < self.width && !out.context.options.reads_edges() {
            let width = self.width;
            self.report(Oddity::ShortRow, out.context, || {
                format!("line {number} has {count} of the {width} columns; there and in other such rows, the rest are taken to be empty")
            });
        }
        self.rows.read(&self.row, out).map(|()| None)
    }

    /// Whether a line is a comment. Where it could as well be a row, the choice is stated.
    fn is_comment(&mut self, text: &str, number: u64, context: &mut Context<'_>) -> bool {
        let Some(rest) = text.trim_start().strip_prefix(['#', '%']) else { return false };
        let is_comment = is_comment(text, &context.options);
        let has_width = matches!(split(text, self.delimiter, |_, _, _| {}), Split::Whole(count) if count == self.width);
        let is_prose = rest.starts_with([' ', '\t', '#', '%']) && (self.delimiter == BLANKS || self.width < 2);
        if has_width && !is_prose {
            self.report(Oddity::CommentLikeRow, context, || {
                let start = format!("line {number}, `{}`, and any others like it", brief(text));
                if is_comment {
                    format!("{start} are taken for comments; if they are rows, put their first cell in quotes")
                } else {
                    format!("{start} are read as rows; a comment has a space after its # or %")
                }
            });
        }
        is_comment
    }

    fn report(&mut self, oddity: Oddity, context: &mut Context<'_>, warning: impl FnOnce() -> String) {
        if !self.reported.contains(&oddity) {
            self.reported.push(oddity);
            context.warn(warning());
        }
    }
}

#[inline]
fn split_row(text: &str, delimiter: u8, row: &mut Row) -> Split {
    row.clear();
    split(text, delimiter, |column, cell, at| {
        if row.values.last().is_none_or(|last| last.column < MOST_VALUES) {
            row.push(column.min(MOST_VALUES), Spelling::Cell, cell, at);
        }
    })
}

/// Warnings of more repeated headings than this would crowd out the others.
const LISTED_REPEATS: usize = 5;

/// Gives each column a name of its own: that in `--columns`, its heading, or failing those one that is made up.
fn name_columns(mut names: Vec<String>, context: &mut Context<'_>) -> Result<Vec<String>, Fault> {
    let options = context.options.clone();
    let positions = options.columns.as_ref().map_or(&[][..], |spec| &spec.positions);
    let mut taken = HashSet::new();
    let mut repeats = 0;
    for (column, name) in names.iter_mut().enumerate() {
        if name.len() > LONGEST_NAME {
            return Err(name_too_long(name));
        }
        if let Some(given) =
            positions.get(column).filter(|position| position.role.is_none()).and_then(|position| position.name.clone())
        {
            *name = given;
        } else if name.is_empty() {
            *name = format!("column{}", column + 1);
        }
        if taken.contains(name) {
            let mut others = [2].into_iter().chain(column + 1..).map(|number| format!("{name}_{number}"));
            let other = others.find(|other| !taken.contains(other)).expect("the numbers never end");
            repeats += 1;
            if !options.reads_edges() && repeats <= LISTED_REPEATS {
                context.warn(format!(
                    "column {} is also headed `{}`, so it is named `{}`",
                    column + 1,
                    brief(name),
                    brief(&other)
                ));
            }
            *name = other;
        }
        taken.insert(name.clone());
    }
    if !options.reads_edges() && repeats > LISTED_REPEATS {
        context.warn(format!("{} more headings are repeats, and are numbered too", repeats - LISTED_REPEATS));
    }
    Ok(names)
}
