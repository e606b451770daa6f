//! Tables in JSON: an object to a line, or objects in an array or one after another. Either way they are read
//! one at a time, however large the file.

use super::columns::{self, Role};
use super::flatten::Flattener;
use super::layout::Layout;
use super::rows::Rows;
use super::{MOST_VALUES, SAMPLE_BYTES, SAMPLE_ROWS, Sample, Spelling};

use crate::batch::Op;
use crate::fault::{Fault, brief};
use crate::input::builder::{Builder, Context};
use crate::input::decode::not_utf8;
use crate::input::lines::{LineFault, LineFormat};
use crate::input::options::Way;
use crate::input::preview;
use crate::input::unread::Start;
use crate::time::Time;

/// Objects, each given as its own text.
#[derive(Default)]
pub(in crate::input) struct JsonTable {
    flattener: Flattener,
    /// The first objects, until there are `rows`.
    held: Vec<(Start, Vec<u8>)>,
    held_bytes: usize,
    rows: Option<Rows>,
    /// The number of columns that `rows` knows of.
    known_columns: usize,
    has_warned_of_array: bool,
    has_warned_of_time: bool,
}

impl JsonTable {
    pub(super) fn object(&mut self, text: &[u8], start: Start, out: &mut Builder<'_, '_>) {
        if self.rows.is_some() {
            if let Err((fault, at)) = self.read(text, start, out) {
                out.context.reject(start.place(fault, text, at));
            }
            return;
        }
        self.held.push((start, text.to_vec()));
        self.held_bytes += text.len();
        if self.held.len() >= SAMPLE_ROWS || self.held_bytes >= SAMPLE_BYTES || out.context.options.rows_are_messages {
            self.settle(out);
        }
    }

    fn flatten(&mut self, text: &[u8]) -> Result<(), LineFault> {
        self.flattener.read(str::from_utf8(text).map_err(|error| (not_utf8(), error.valid_up_to()))?)
    }

    #[inline]
    fn read(&mut self, text: &[u8], start: Start, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let flattened = self.flatten(text);
        if self.flattener.names.len() > self.known_columns {
            self.learn_names(start, out.context);
        }
        if let Some(name) = self.flattener.array_of_objects.as_deref().filter(|_| !self.has_warned_of_array)
            && matches!(out.context.options.way, Way::Records)
        {
            self.has_warned_of_array = true;
            out.context.warn(format!(
                "the field `{}` is an array of objects, whose values all go to the one record; if they are the rows, \
                 name their key with --rows (?rows=)",
                brief(name)
            ));
        }
        let rows = self.rows.as_mut().expect("objects are read once the layout is known");
        let read = flattened.and_then(|()| rows.read(&self.flattener.row, out));
        if out.context.options.rows_are_messages {
            out.push(Time::NONE, Op::Tick, [0; 3]);
        }
        // Where keys are data, such as ids, there is no end to them.
        if self.known_columns > 2 * MOST_VALUES {
            self.known_columns = rows.forget_later_names();
            self.flattener.keep_columns(self.known_columns);
        }
        read
    }

    /// Takes in the fields that no earlier object had.
    #[cold]
    fn learn_names(&mut self, start: Start, context: &mut Context<'_>) {
        let Some(rows) = &mut self.rows else { return };
        let names = &self.flattener.names;
        let new = &names[std::mem::replace(&mut self.known_columns, names.len())..];
        let is_end = |name: &String| matches!(Role::of(name), Some(Role::Source | Role::Target));
        if rows.layout.source.is_none() && rows.layout.target.is_none() && new.iter().any(is_end) {
            // What `--columns` names was found in the sample, so this can't fail.
            let _ = rows.layout.find_ends(names, &Sample::default(), context);
        }
        let may_have_time = rows.layout.time.is_none() && context.options.columns.is_none() && !context.is_static();
        if let Some(name) = new.iter().find(|name| Role::of(name) == Some(Role::Time)).filter(|_| may_have_time)
            && !std::mem::replace(&mut self.has_warned_of_time, true)
        {
            let (name, line) = (brief(name), start.line);
            context
                .warn(format!("the field `{name}` on line {line} is not read as the time, as the first rows lack it"));
        }
        rows.learn_names(names, context);
    }

    /// Decides what the fields mean, and reads the held objects.
    fn settle(&mut self, out: &mut Builder<'_, '_>) {
        let held = std::mem::take(&mut self.held);
        self.held_bytes = 0;
        let mut sample = Sample::default();
        let mut spellings = Vec::new();
        let mut first_good = None;
        for (start, text) in &held {
            let columns = self.flattener.names.len();
            if self.flatten(text).is_err() {
                self.flattener.keep_columns(columns);
                continue;
            }
            first_good.get_or_insert((start, text));
            sample.add(&self.flattener.row);
            spellings.resize(self.flattener.names.len(), Spelling::JsonString);
            for value in &self.flattener.row.values {
                spellings[value.column] = value.spelling;
            }
        }
        if let Some((start, text)) = first_good {
            match self.decide(&sample, &spellings, out.context) {
                Ok(rows) => self.rows = Some(rows),
                // With no layout no object can be read, so skipping is not an option.
                Err(fault) => return out.context.fail(start.place(fault, text, 0)),
            }
        }
        for (start, text) in &held {
            let read = if self.rows.is_some() { self.read(text, *start, out) } else { self.flatten(text) };
            if let Err((fault, at)) = read {
                out.context.reject(start.place(fault, text, at));
            }
            if out.context.failure.is_some() {
                break;
            }
        }
        if self.rows.is_none() {
            self.flattener.keep_columns(0);
        }
    }

    fn decide(&mut self, sample: &Sample, spellings: &[Spelling], context: &mut Context<'_>) -> Result<Rows, Fault> {
        let names = &self.flattener.names;
        self.known_columns = names.len();
        context.notes.table =
            Some(preview::Table { delimiter: None, header_line: None, columns: sample.unread_columns(names) });
        context.emptiness = Some(Rows::emptiness(context, "every field of its rows is empty"));
        let options = context.options.clone();
        if options.columns.as_ref().is_some_and(|spec| spec.is_by_position()) {
            return Err(Fault::new("the fields of JSON have no order")
                .help("name them in --columns (?columns=), as in source=payer,target=payee,time=day"));
        }
        let layout = Layout::of_named(names, sample, context).map_err(|fault| {
            match self.flattener.array_of_objects.as_deref().filter(|_| sample.rows == 1) {
                Some(name) => fault.help(format!(
                    "if the rows are in an array such as `{}`, name its key with --rows (?rows=)",
                    brief(name)
                )),
                None => fault,
            }
        })?;
        let rows = Rows::new(layout, names, sample, false, context)?;
        // A field of JSON may be missing from all of a sample.
        if let Err(fault) = rows.check_map() {
            context.warn(format!("in the first rows, {fault}"));
        }
        for name in options.iris.iter().filter(|name| columns::find(names, name).is_none()) {
            context.warn(format!("--iris (?iris=) names `{}`, which none of the first rows has", brief(name)));
        }
        let columns = rows.describe(sample, |column| spellings[column], context);
        context.notes.table = Some(preview::Table { delimiter: None, header_line: None, columns });
        Ok(rows)
    }
}

impl LineFormat for JsonTable {
    fn line(&mut self, line: &[u8], number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        // Files that were joined together keep their byte-order marks.
        let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
        if !line.trim_ascii_start().is_empty() {
            // The lines of an array, pasted without its brackets, end in commas.
            let line = line.trim_ascii_end();
            self.object(line.strip_suffix(b",").unwrap_or(line), Start::of_line(number), out);
        }
        Ok(())
    }

    fn begin_batch(&mut self) {
        if let Some(rows) = &mut self.rows {
            rows.begin_batch();
        }
    }

    fn flush(&mut self, out: &mut Builder<'_, '_>) {
        if self.rows.is_none() {
            self.settle(out);
        }
    }

    fn finish(&mut self, out: &mut Builder<'_, '_>) {
        self.flush(out);
    }
}
