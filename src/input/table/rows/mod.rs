//! Turns rows into triples: an edge, a record's triple for each value, or what a map makes of them.

mod doubts;

use std::borrow::Cow;

use super::cells::{self, DEFAULT_BASE, Datatype};
use super::columns::{self, Role};
use super::layout::{Layout, named};
use super::mapper::{Field, Mapper};
use super::{MOST_VALUES, Row, Sample, Spelling, Thousands, Value, too_many_values};
use crate::batch::Op;
use crate::fault::{Fault, brief};
use crate::input::builder::{Builder, Context};
use crate::input::lines::LineFault;
use crate::input::options::{Way, check_base};
use crate::input::preview;
use crate::plan::Var;
use crate::term::{self, Term};
use crate::time::Time;

#[derive(Default)]
struct Column {
    holds_iris: bool,
    /// Whether most of its sample is numbers.
    holds_numbers: bool,
    /// The map's variable that takes its value.
    variable: Option<Var>,
    /// The number of its predicate in the batch at hand.
    predicate: Option<u32>,
    /// How many of its values could have been doubted, and whether one has been.
    checked: u32,
    is_doubted: bool,
}

/// The last row's time. Rows often share theirs, and a date is slow to parse and to write.
#[derive(Default)]
struct LastTime {
    text: String,
    time: Time,
    /// The number of its literal in the batch at hand.
    literal: Option<u32>,
}

pub(super) struct Rows {
    pub layout: Layout,
    names: Vec<String>,
    columns: Vec<Column>,
    /// How many of the columns were in the sample.
    sampled: usize,
    base: String,
    key: Option<usize>,
    has_decimal_commas: bool,
    thousands: Option<Thousands>,
    last_time: LastTime,
    /// The number of `--predicate` in the batch at hand.
    label: Option<u32>,
    mapper: Option<Mapper>,
}

impl Rows {
    pub fn new(
        layout: Layout,
        names: &[String],
        sample: &Sample,
        has_decimal_commas: bool,
        context: &mut Context<'_>,
    ) -> Result<Rows, Fault> {
        let options = context.options.clone();
        let map = if let Way::Map(map) = &options.way { Some(map) } else { None };
        let namespace = options.prefixes.get("").or_else(|| map?.prefixes.get(""));
        let base = options.base.as_deref().or(namespace).unwrap_or(DEFAULT_BASE).to_owned();
        check_base(&base)?;
        let has_decimal_commas =
            options.thousands.and_then(Thousands::has_decimal_commas).unwrap_or(has_decimal_commas);
        let mut rows = Rows {
            layout,
            names: Vec::new(),
            columns: Vec::new(),
            sampled: names.len(),
            base,
            key: options.key.as_deref().map(|key| named(key, names)).transpose()?,
            has_decimal_commas,
            thousands: options.thousands,
            last_time: LastTime::default(),
            label: None,
            mapper: map.cloned().map(Mapper::new),
        };
        rows.learn_names(names, context);
        for index in 0..rows.columns.len() {
            let values = sample.column(index);
            let is_number =
                |value: &&String| cells::is_number(&rows.ungrouped(value, Spelling::Cell), has_decimal_commas);
            rows.columns[index].holds_numbers = 2 * values.iter().filter(is_number).count() > values.len();
        }
        if !options.reads_edges() {
            rows.check_names(sample, context);
        }
        if matches!(options.way, Way::Records) {
            rows.check_spellings(context);
        }
        Ok(rows)
    }

    /// A cell without the marks between its thousands, if it is a number that has those of `--thousands`.
    #[inline]
    fn ungrouped<'t>(&self, text: &'t str, spelling: Spelling) -> Cow<'t, str> {
        match self.thousands {
            Some(thousands) if spelling == Spelling::Cell => thousands.remove_from(text),
            _ => text.into(),
        }
    }

    /// A fault if there is a map, and it reads a field that no row so far has had.
    pub fn check_map(&self) -> Result<(), Fault> {
        self.mapper.as_ref().map_or(Ok(()), |mapper| mapper.check_fields(&self.names))
    }

    /// Why rows would give no triple: the `usual` reason, or a map's.
    pub fn emptiness(context: &Context<'_>, usual: &str) -> String {
        let is_mapped = matches!(context.options.way, Way::Map(_));
        if is_mapped { "the map makes none of any row; check its FILTER, and the fields that it reads" } else { usual }
            .into()
    }

    /// Takes in the columns that are new in `names`: JSON may bring more with any row.
    pub fn learn_names(&mut self, names: &[String], context: &Context<'_>) {
        let known = self.names.len();
        self.names.extend_from_slice(&names[known..]);
        self.columns.resize_with(names.len(), Column::default);
        let listed = context.options.iris.iter().filter_map(|name| Some(known + columns::find(&names[known..], name)?));
        // For a map, only `--iris` makes names.
        let ends = [self.layout.source, self.layout.target].into_iter().flatten().filter(|_| self.mapper.is_none());
        for column in listed.chain(ends) {
            self.columns[column].holds_iris = true;
        }
        for (column, name) in self.columns.iter_mut().zip(names).skip(known) {
            column.variable = self.mapper.as_ref().and_then(|mapper| mapper.variable(name));
        }
    }

    /// Forgets the columns that came after the sample. Returns how many are left.
    pub fn forget_later_names(&mut self) -> usize {
        let ends = [self.layout.source, self.layout.target].into_iter().flatten();
        let kept = ends.map(|column| column + 1).fold(self.sampled, usize::max);
        self.names.truncate(kept);
        self.columns.truncate(kept);
        kept
    }

    /// The columns as `inspect` shows them.
    pub fn describe(
        &self,
        sample: &Sample,
        spellings: impl Fn(usize) -> Spelling,
        context: &Context<'_>,
    ) -> Vec<preview::Column> {
        let describe = |column: usize| {
            let role = self.layout.role(column);
            let mut types = Vec::new();
            for value in sample.column(column).iter().take(100) {
                let name = match role {
                    _ if self.is_time(column) => Datatype::DateTime.name(),
                    Some(Role::Time) if context.options.reads_edges() => Datatype::Date.name(),
                    None | Some(Role::Source | Role::Target)
                        if self.mapper.is_some() && self.columns[column].variable.is_none() =>
                    {
                        break;
                    }
                    Some(_) if context.options.reads_edges() => "iri",
                    None if context.options.reads_edges() => break,
                    _ if self.columns[column].holds_iris => "iri",
                    _ => {
                        let value = self.ungrouped(value, spellings(column));
                        cells::write_literal(&value, spellings(column), self.has_decimal_commas, &mut Vec::new()).name()
                    }
                };
                if !types.contains(&name) {
                    types.push(name);
                }
            }
            preview::Column {
                name: self.names[column].clone(),
                role: role.map(Role::name).or((self.key == Some(column)).then_some("key")),
                types,
                examples: sample.examples(column),
            }
        };
        (0..self.names.len()).map(describe).collect()
    }

    pub fn begin_batch(&mut self) {
        self.label = None;
        self.last_time.literal = None;
        for column in &mut self.columns {
            column.predicate = None;
        }
        if let Some(mapper) = &mut self.mapper {
            mapper.begin_batch();
        }
    }

    /// Makes all of a row's triples, or none.
    #[inline]
    pub fn read(&mut self, row: &Row, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let first = out.events.len();
        let time = self.time(row, out.context)?;
        let made = match out.context.options.way {
            Way::Edges => self.edges(row, time, out),
            Way::Records => self.record(row, time, out),
            Way::Map(_) => self.map(row, time, out),
        };
        if made.is_err() || !out.check_growth() {
            out.events.truncate(first);
        }
        out.join(first);
        made
    }

    /// Says which field a fault is in.
    fn in_field(&self, fault: Fault, value: &Value) -> LineFault {
        (fault.preceded_by(&format!("in the field `{}`", brief(&self.names[value.column]))), value.offset)
    }

    fn missing(&self, column: usize, what: &str) -> LineFault {
        let fault = Fault::new(format!("the field `{}`, which is the {what}, is empty", brief(&self.names[column])));
        (fault.help("--on-error skip (?on-error=skip) leaves such rows out"), 0)
    }

    /// The one value of the column that is the row's `what`.
    #[inline]
    fn only<'r>(&self, row: &'r Row, column: usize, what: &str) -> Result<&'r Value, LineFault> {
        let mut values = row.column(column);
        match (values.next(), values.next()) {
            (Some(value), None) => Ok(value),
            (_, Some(second)) => Err(self.in_field(Fault::new(format!("a row can have only one {what}")), second)),
            (None, None) => Err(self.missing(column, what)),
        }
    }

    #[inline]
    fn time(&mut self, row: &Row, context: &mut Context<'_>) -> Result<Time, LineFault> {
        let Some(column) = self.layout.time else { return Ok(context.options.start) };
        if context.is_static() && row.column(column).next().is_none() {
            return Ok(Time::NONE);
        }
        let value = self.only(row, column, "time")?;
        let joined;
        let mut text = row.text(value).trim();
        if let Some(clock) = self.layout.time_of_day {
            joined = format!("{text} {}", row.text(self.only(row, clock, "time of day")?));
            text = &joined;
        }
        if text != self.last_time.text || text.is_empty() {
            self.last_time.time = context.time(text).map_err(|fault| self.in_field(fault, value))?;
            self.last_time.literal = None;
            self.last_time.text.clear();
            self.last_time.text.push_str(text);
        }
        Ok(self.last_time.time)
    }

    #[inline]
    fn name(&self, text: &str, out: &mut Builder<'_, '_>) -> Result<u32, Fault> {
        out.scratch.clear();
        cells::write_name(text, &self.base, &mut out.scratch);
        out.interner.intern_if(&out.scratch, cells::is_valid_name).ok_or_else(|| cells::bad_name(&out.scratch))
    }

    #[inline]
    fn value_as_name(&self, row: &Row, value: &Value, out: &mut Builder<'_, '_>) -> Result<u32, LineFault> {
        self.name(row.text(value).trim(), out).map_err(|fault| self.in_field(fault, value))
    }

    /// An edge, or one for each member where an end is an array.
    fn edges(&mut self, row: &Row, time: Time, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let label = match (self.layout.label, self.label) {
            (Some(column), _) => self.value_as_name(row, self.only(row, column, "label")?, out)?,
            (None, Some(label)) => label,
            (None, None) => {
                let predicate = out.context.options.predicate.clone().unwrap_or_default();
                *self.label.insert(self.name(&predicate, out).map_err(|fault| (fault, 0))?)
            }
        };
        let mut ends = |column: Option<usize>, what: &str| {
            let column = column.expect("an edge list has a source and a target");
            let names = row.column(column).map(|value| self.value_as_name(row, value, out));
            let names: smallvec::SmallVec<[u32; 2]> = names.collect::<Result<_, _>>()?;
            if names.is_empty() { Err(self.missing(column, what)) } else { Ok(names) }
        };
        let sources = ends(self.layout.source, "source")?;
        let targets = ends(self.layout.target, "target")?;
        if sources.len() * targets.len() > MOST_VALUES {
            return Err((too_many_values(), 0));
        }
        for &source in &sources {
            for &target in &targets {
                out.push(time, Op::Insert, [source, label, target]);
            }
        }
        Ok(())
    }

    fn record(&mut self, row: &Row, time: Time, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let (subject, mut op) = match self.key {
            Some(column) => (self.value_as_name(row, self.only(row, column, "key")?, out)?, Op::Replace),
            None => (out.fresh_blank(), Op::Insert),
        };
        for value in &row.values {
            let predicate = match self.columns[value.column].predicate {
                Some(predicate) => predicate,
                None => self.name(&self.names[value.column], out).map_err(|fault| self.in_field(fault, value))?,
            };
            self.columns[value.column].predicate = Some(predicate);
            let object = self.term(row, value, out)?;
            out.push(time, op, [subject, predicate, object]);
            op = Op::Insert;
        }
        Ok(())
    }

    fn map(&mut self, row: &Row, time: Time, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let mut fields = std::mem::take(&mut self.mapper().fields);
        fields.clear();
        for value in &row.values {
            let Some(var) = self.columns[value.column].variable else { continue };
            self.spell(row, value, out);
            if self.columns[value.column].holds_iris && !cells::is_valid_name(&out.scratch) {
                return Err(self.in_field(cells::bad_name(&out.scratch), value));
            }
            fields.push(Field {
                var,
                value: term::Value::from(&Term::from_canonical(&out.scratch)),
                member: value.member,
            });
        }
        self.mapper().fields = fields;
        self.mapper().read(row, time, out).map_err(|fault| (fault, 0))
    }

    fn mapper(&mut self) -> &mut Mapper {
        self.mapper.as_mut().expect("rows that are read by a map have a mapper")
    }

    /// The column whose value is the row's whole time, as a literal.
    fn is_time(&self, column: usize) -> bool {
        self.layout.time_of_day.or(self.layout.time) == Some(column)
    }

    #[inline]
    fn term(&mut self, row: &Row, value: &Value, out: &mut Builder<'_, '_>) -> Result<u32, LineFault> {
        if self.columns[value.column].holds_iris {
            return self.value_as_name(row, value, out);
        }
        let is_time = self.is_time(value.column);
        if let Some(literal) = self.last_time.literal.filter(|_| is_time) {
            return Ok(literal);
        }
        self.spell(row, value, out);
        let literal = cells::intern(&out.scratch, &mut out.interner);
        if is_time {
            self.last_time.literal = Some(literal);
        }
        Ok(literal)
    }

    /// Writes the term of a value to the builder's scratch space. A name is not checked.
    #[inline]
    fn spell(&mut self, row: &Row, value: &Value, out: &mut Builder<'_, '_>) {
        let text = row.text(value);
        out.scratch.clear();
        if self.columns[value.column].holds_iris {
            cells::write_name(text.trim(), &self.base, &mut out.scratch);
        } else if self.is_time(value.column) {
            cells::write_time(self.last_time.time, &self.last_time.text, &mut out.scratch);
        } else {
            let text = &*self.ungrouped(text, value.spelling);
            let datatype = cells::write_literal(text, value.spelling, self.has_decimal_commas, &mut out.scratch);
            if datatype == Datatype::String
                || (datatype == Datatype::Decimal && self.has_decimal_commas && self.thousands.is_none())
            {
                self.check(text, value, datatype, out.context);
            }
        }
    }
}
