//! Which column is the source, the label, the target and the time, and how the times are written.
//!
//! What the user says comes first, then the usual headings, and then the values. Whatever is not plain from the
//! first two is stated, and what the sample leaves open is an error that asks.

use super::columns::{self, Choice, ColumnSpec, ENDS, Role, plain};
use super::guess::{self, Look};
use super::{Sample, listed};
use crate::fault::{Fault, brief};
use crate::input::builder::Context;
use crate::time::{DateOrder, TimeFormat};

/// A heading with one of these words may be that of the time.
const TIME_WORDS: [&str; 10] = ["time", "timestamp", "date", "datetime", "ts", "epoch", "at", "on", "created", "dt"];

#[derive(Clone, Copy, Default)]
pub(super) struct Layout {
    pub source: Option<usize>,
    pub label: Option<usize>,
    pub target: Option<usize>,
    pub time: Option<usize>,
    /// If `time` has only dates: the column that has the rest.
    pub time_of_day: Option<usize>,
}

impl Layout {
    pub fn role(&self, column: usize) -> Option<Role> {
        let roles = [
            (self.source, Role::Source),
            (self.label, Role::Label),
            (self.target, Role::Target),
            (self.time, Role::Time),
            (self.time_of_day, Role::Time),
        ];
        roles.into_iter().find(|(own, _)| *own == Some(column)).map(|(_, role)| role)
    }

    /// The layout of columns that have `names`, from a header or from JSON's keys.
    pub fn of_named(names: &[String], sample: &Sample, context: &mut Context<'_>) -> Result<Layout, Fault> {
        let options = context.options.clone();
        let mut layout = match options.columns.as_ref().filter(|spec| spec.is_by_position()) {
            Some(spec) => Layout::by_position(spec, names.len(), sample, context)?,
            None => {
                let mut layout = Layout::default();
                layout.find_ends(names, sample, context)?;
                layout.find_label(names, context)?;
                layout.find_time(names, sample, context)?;
                layout
            }
        };
        if options.reads_edges() && (layout.source.is_none() || layout.target.is_none()) {
            return Err(no_ends(names));
        }
        layout.settle(names, sample, context)?;
        Ok(layout)
    }

    /// The layout of `width` columns with no header, and the names that they get.
    pub fn of_unnamed(
        width: usize,
        sample: &Sample,
        context: &mut Context<'_>,
    ) -> Result<(Layout, Vec<String>), Fault> {
        let options = context.options.clone();
        let spec = options.columns.as_ref().filter(|spec| spec.is_by_position());
        let mut layout = match spec {
            Some(spec) => Layout::by_position(spec, width, sample, context)?,
            None => Layout::guess(width, sample, context)?,
        };
        let name = |column: usize| {
            let given = spec.and_then(|spec| spec.positions.get(column)?.name.clone());
            let by_role =
                layout.role(column).filter(|_| layout.time_of_day != Some(column)).map(|role| role.name().to_owned());
            given.or(by_role).unwrap_or_else(|| format!("column{}", column + 1))
        };
        let names: Vec<String> = (0..width).map(name).collect();
        layout.settle(&names, sample, context)?;
        Ok((layout, names))
    }

    fn guess(width: usize, sample: &Sample, context: &mut Context<'_>) -> Result<Layout, Fault> {
        let options = context.options.clone();
        let mut layout = match guess::layout(sample, width, &options) {
            Some(layout) => layout,
            None if !options.reads_edges() => {
                let is_date = |column: &usize| Look::of_column(sample.column(*column)) == Look::Date;
                Layout { time: (0..width).find(is_date), ..Layout::default() }
            }
            None => {
                let message =
                    format!("it is not clear which of these {width} column(s) is the source, label, target and time");
                let help = "say so with --columns (?columns=), as in source,target,_,time or source=Payer,target=Payee";
                return Err(Fault::new(message).help(help));
            }
        };
        if options.columns.as_ref().is_some_and(|spec| spec.choice(Role::Time) == Some(&Choice::Nothing)) {
            layout.time = None;
            layout.time_of_day = None;
        }
        let roles: Vec<&str> = (0..width).map(|column| layout.role(column).map_or("_", Role::name)).collect();
        let remedy = if options.reads_edges() {
            "give that to confirm it, or source=HEADING,target=HEADING if the first row is a header"
        } else {
            "give that to confirm it, with a name of your own for each `_`"
        };
        context
            .warn(format!("no header was found, so the columns are read as --columns {}; {remedy}", roles.join(",")));
        Ok(layout)
    }

    fn by_position(
        spec: &ColumnSpec,
        width: usize,
        sample: &Sample,
        context: &mut Context<'_>,
    ) -> Result<Layout, Fault> {
        if spec.positions.len() > width && spec.positions[width..].iter().any(|position| position.role.is_some()) {
            let count = spec.positions.len();
            return Err(Fault::new(format!(
                "the rows have {width} column(s), and --columns (?columns=) names {count}"
            )));
        }
        let columns = |role| (0..spec.positions.len()).filter(move |&column| spec.positions[column].role == Some(role));
        let layout = Layout {
            source: columns(Role::Source).next(),
            label: columns(Role::Label).next(),
            target: columns(Role::Target).next(),
            time: columns(Role::Time).next(),
            time_of_day: columns(Role::Time).nth(1),
        };
        let is_date =
            |column: &usize| layout.role(*column).is_none() && Look::of_column(sample.column(*column)) == Look::Date;
        if let Some(column) = (0..width).find(is_date).filter(|_| layout.time.is_none() && !context.is_static()) {
            context
                .warn(format!("column {} has dates, and --columns (?columns=) does not make it the time", column + 1));
        }
        Ok(layout)
    }

    /// The columns with a usual heading of `role` that have no role yet.
    fn usual(&self, role: Role, names: &[String]) -> Vec<usize> {
        (0..names.len())
            .filter(|&column| Role::of(&names[column]) == Some(role) && self.role(column).is_none())
            .collect()
    }

    /// Finds the source and the target. Of records, they have that role only if there are both.
    pub fn find_ends(&mut self, names: &[String], sample: &Sample, context: &mut Context<'_>) -> Result<(), Fault> {
        let options = context.options.clone();
        let choice = |role| options.columns.as_ref().and_then(|spec| spec.choice(role));
        self.source = chosen(choice(Role::Source), names)?;
        self.target = chosen(choice(Role::Target), names)?;
        // The components of the wind are `u` and `v` too.
        let is_measure = |column: usize| {
            let has_fractions =
                sample.column(column).iter().any(|value| value.contains('.') && Look::of(value) == Look::Number);
            !options.reads_edges() && has_fractions
        };
        let candidates = |own: Option<usize>, role| match own {
            Some(column) => vec![column],
            None if choice(role) == Some(&Choice::Nothing) => Vec::new(),
            None => self.usual(role, names).into_iter().filter(|&column| !is_measure(column)).collect(),
        };
        let sources = candidates(self.source, Role::Source);
        let targets = candidates(self.target, Role::Target);
        let (Some(&first_source), Some(&first_target)) = (sources.first(), targets.first()) else { return Ok(()) };
        // In `subject,from,to`, the two that go together are the ends.
        let pair = ENDS.iter().find_map(|(source, partners)| {
            let source = sources.iter().find(|&&column| plain(&names[column]) == *source)?;
            Some((*source, *targets.iter().find(|&&column| partners.contains(&plain(&names[column]).as_str()))?))
        });
        let (source, target) = pair.unwrap_or((first_source, first_target));
        self.source = Some(source);
        self.target = Some(target);
        if sources.len() > 1 || targets.len() > 1 {
            let (source, target) = (brief(&names[source]), brief(&names[target]));
            context.warn(format!(
                "several columns could be the ends, and they are read as --columns source={source},target={target}"
            ));
        }
        Ok(())
    }

    fn find_label(&mut self, names: &[String], context: &mut Context<'_>) -> Result<(), Fault> {
        let options = context.options.clone();
        let choice = options.columns.as_ref().and_then(|spec| spec.choice(Role::Label));
        self.label = chosen(choice, names)?;
        if self.label.is_some() || choice == Some(&Choice::Nothing) || !options.reads_edges() {
            return Ok(());
        }
        let candidates = self.usual(Role::Label, names);
        let Some(&first) = candidates.first() else { return Ok(()) };
        let name = brief(&names[first]);
        if options.predicate.is_none() || choice.is_some() {
            self.label = Some(first);
            if candidates.len() > 1 {
                context.warn(format!("several columns could be the label, and it is read as --columns label={name}"));
            }
        } else if options.columns.is_none() {
            context.warn(format!("--predicate (?predicate=) labels every edge, so the column `{name}` is not read"));
        }
        Ok(())
    }

    fn find_time(&mut self, names: &[String], sample: &Sample, context: &mut Context<'_>) -> Result<(), Fault> {
        let options = context.options.clone();
        let choice = options.columns.as_ref().and_then(|spec| spec.choice(Role::Time));
        match choice {
            Some(Choice::Nothing) => return Ok(()),
            Some(Choice::Heading(heading)) => {
                let parts = heading.split_once('+').filter(|_| !names.contains(heading));
                self.time = Some(named(parts.map_or(heading, |(date, _)| date), names)?);
                self.time_of_day = parts.map(|(_, clock)| named(clock, names)).transpose()?;
                let left_out = self.time.filter(|_| parts.is_none() && !context.is_static());
                if let Some(clock) = left_out.and_then(|time| time_of_day_for(time, names, sample)) {
                    let [date, clock] = [heading, &names[clock]].map(|name| brief(name));
                    context.warn(format!(
                        "`{date}` has only dates, so every row is at midnight; --columns time={date}+{clock} adds \
                         the time of day"
                    ));
                }
                return Ok(());
            }
            Some(Choice::Usual) | None => {}
        }
        let looks: Vec<Look> = (0..names.len()).map(|column| Look::of_column(sample.column(column))).collect();
        let free: Vec<usize> = (0..names.len()).filter(|&column| self.role(column).is_none()).collect();
        let has_times = |column: usize| are_times(sample.column(column));
        // `T` may be a temperature, and `Date` may be empty throughout. Neither then beats a column that has times.
        let mut usual = self.usual(Role::Time, names);
        let others: Vec<usize> =
            free.iter().copied().filter(|&column| has_time_word(&names[column]) && has_times(column)).collect();
        let is_doubtful = |column: usize| plain(&names[column]).len() == 1 || looks[column] != Look::Number;
        if !others.is_empty() {
            usual.retain(|&column| has_times(column) || !is_doubtful(column));
        }
        let dates = free.iter().copied().filter(|&column| looks[column] == Look::Date).collect();
        let is_usual = !usual.is_empty() && usual.iter().any(|&column| looks[column] != Look::TimeOfDay);
        usual.retain(|&column| looks[column] != Look::TimeOfDay || !is_usual);
        let candidates = match () {
            _ if is_usual => usual,
            // Static data has no use for a time.
            _ if context.is_static() => Vec::new(),
            _ if !others.is_empty() => others,
            _ => dates,
        };
        let Some(time) = pick_time(&candidates, is_usual, names, sample, context)? else {
            if let Some(&clock) = free
                .iter()
                .find(|&&column| looks[column] == Look::TimeOfDay && Role::of(&names[column]) == Some(Role::Time))
            {
                self.time = Some(clock).filter(|_| !context.is_static());
            }
            return Ok(());
        };
        self.time = Some(time);
        self.time_of_day = time_of_day_for(time, names, sample).filter(|clock| free.contains(clock));
        if !is_usual || candidates.len() > 1 || self.time_of_day.is_some() {
            context.warn(format!(
                "the time is read as --columns time={}; give that to confirm it, or time=_ if there is none",
                time_heading(time, self.time_of_day, names)
            ));
        }
        Ok(())
    }

    /// Checks that edges have one label, and learns from the sample how the times are written.
    fn settle(&mut self, names: &[String], sample: &Sample, context: &mut Context<'_>) -> Result<(), Fault> {
        let options = context.options.clone();
        if options.reads_edges() && self.label.is_some() == options.predicate.is_some() {
            return Err(match self.label {
                None => Fault::new("the edges have no label")
                    .help("give them one with --predicate (?predicate=), or read each row as a node with --records"),
                Some(_) => Fault::new("there is both a column of labels and --predicate (?predicate=)")
                    .help("drop one, or say what the columns are with --columns (?columns=)"),
            });
        }
        if self.time.is_some() && context.is_static() && options.reads_edges() {
            // Static data has no use for a time, so a bad one does no harm.
            self.time = None;
            self.time_of_day = None;
        }
        let Some(time) = self.time else { return Ok(()) };
        let (values, name) = (sample.column(time), brief(&names[time]));
        if options.times.order.is_none()
            && let Some((order, value)) =
                values.iter().find_map(|value| Some((TimeFormat::order_shown_by(value)?, value)))
        {
            context.times.order = Some(order);
            let flag = if order == DateOrder::DayFirst { "dmy" } else { "mdy" };
            if values.iter().any(|value| options.times.parse(value).is_err()) {
                context.warn(format!("as `{}` shows, the dates are read as --date-order {flag}", brief(value)));
            }
        }
        if options.times.unit.is_some() || Look::of_column(values) != Look::Number {
            return Ok(());
        }
        let is_of_days = words(&names[time]).iter().any(|word| word == "date" || word == "day");
        if guess::are_compact_dates(values) {
            context.times.compact = true;
            context.warn(format!(
                "the numbers in `{name}`, such as {}, are read as dates; if they are counts, say of what with --time-unit (?time-unit=)",
                brief(&values[0])
            ));
        } else if is_of_days
            && values.iter().all(|value| value.len() == 6 && TimeFormat::resembles_compact_date(&format!("20{value}")))
        {
            return Err(Fault::new(format!("`{}` in `{name}` looks like a date whose year has two digits", values[0]))
                .help("write the year in full; or say what the numbers count with --time-unit, or that there is no time with --columns time=_"));
        } else if is_of_days && values.iter().all(|value| TimeFormat::resembles_spreadsheet_day(value)) {
            return Err(Fault::new(TimeFormat::spreadsheet_advice(&brief(&values[0]))));
        } else if is_of_days && !guess::are_unix_times(values) && !context.is_static() {
            context.warn(format!(
                "the numbers in `{name}` are read as milliseconds; if they count days, say so with --time-unit d"
            ));
        }
        Ok(())
    }
}

/// One of the `candidates` for the time. With usual headings that is the first. Otherwise it is the only one, or
/// the only one that is in order.
fn pick_time(
    candidates: &[usize],
    is_usual: bool,
    names: &[String],
    sample: &Sample,
    context: &Context<'_>,
) -> Result<Option<usize>, Fault> {
    if is_usual || candidates.len() < 2 {
        // Of a date and a whole timestamp, the second says more.
        let says_more = |column: &usize| {
            let values = sample.column(*column);
            guess::are_unix_times(values) || values.iter().any(|value| value.contains(':'))
        };
        let is_date_first =
            candidates.first().is_some_and(|&first| Look::of_column(sample.column(first)) == Look::Date);
        return Ok(candidates
            .iter()
            .copied()
            .find(says_more)
            .filter(|_| is_date_first)
            .or(candidates.first().copied()));
    }
    let is_in_order = |column: &usize| {
        let times: Vec<_> = sample.column(*column).iter().filter_map(|value| context.times.parse(value).ok()).collect();
        times.len() == sample.rows && times.is_sorted() && times.first() < times.last()
    };
    match candidates.iter().copied().filter(is_in_order).collect::<Vec<_>>()[..] {
        [only] => Ok(Some(only)),
        _ => {
            let all = listed(candidates.iter().map(|&column| &names[column]));
            let first = time_heading(candidates[0], time_of_day_for(candidates[0], names, sample), names);
            Err(Fault::new(format!("it is not clear which of {all} is the time"))
                .help(format!("say so with --columns (?columns=), as in time={first}, or time=_ if there is none")))
        }
    }
}

fn chosen(choice: Option<&Choice>, names: &[String]) -> Result<Option<usize>, Fault> {
    match choice {
        Some(Choice::Heading(heading)) => named(heading, names).map(Some),
        _ => Ok(None),
    }
}

pub(super) fn named(wanted: &str, names: &[String]) -> Result<usize, Fault> {
    columns::find(names, wanted).ok_or_else(|| {
        Fault::new(format!("there is no field `{}`", brief(wanted))).help(format!("the fields are {}", listed(names)))
    })
}

/// The words of a heading such as `created_at` or `createTime`, in lower case.
fn words(heading: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut was_lower = false;
    for character in heading.chars() {
        if !character.is_alphabetic() || (was_lower && character.is_uppercase()) {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| character.is_alphabetic()) {
            word.extend(character.to_lowercase());
        }
        was_lower = character.is_lowercase();
    }
    words
}

fn has_time_word(heading: &str) -> bool {
    let has_ending = |word: &str| ["time", "timestamp", "date"].iter().any(|ending| word.ends_with(ending));
    words(heading).iter().any(|word| TIME_WORDS.contains(&word.as_str()) || has_ending(word))
}

fn no_ends(names: &[String]) -> Fault {
    // The likeliest pair of headings makes the best example.
    let with =
        |wanted: &[&str]| names.iter().find(|name| words(name).iter().any(|word| wanted.contains(&word.as_str())));
    let source = with(&["source", "src", "from", "sender", "payer", "caller", "orig", "origin"]);
    let target = with(&["target", "dst", "to", "receiver", "recipient", "payee", "callee", "dest", "destination"]);
    let example = |name: Option<&String>| name.map_or("NAME".into(), |name| brief(name));
    Fault::new(format!("the fields {} have no source and target that are known by name", listed(names))).help(format!(
        "read each row as a node with --records (?records=true), or as an edge with --columns source={},target={} (?columns=)",
        example(source),
        example(target)
    ))
}

fn are_times(values: &[String]) -> bool {
    Look::of_column(values) == Look::Date || guess::are_unix_times(values) || guess::are_compact_dates(values)
}

/// If the column `time` has only dates: one with times of day that follows it, or whose heading says that it is a time.
fn time_of_day_for(time: usize, names: &[String], sample: &Sample) -> Option<usize> {
    let values = sample.column(time);
    let is_spelled_out = Look::of_column(values) == Look::Date;
    let is_date = |value: &String| !value.contains(':') && (is_spelled_out || value.len() == "20260314".len());
    let is_clock = |&column: &usize| {
        (column == time + 1 || Role::of(&names[column]) == Some(Role::Time))
            && Look::of_column(sample.column(column)) == Look::TimeOfDay
    };
    (0..names.len()).find(is_clock).filter(|_| are_times(values) && values.iter().all(is_date))
}

/// The time's columns as `--columns time=` takes them.
fn time_heading(time: usize, time_of_day: Option<usize>, names: &[String]) -> String {
    let clock = time_of_day.map_or(String::new(), |clock| format!("+{}", brief(&names[clock])));
    format!("{}{clock}", brief(&names[time]))
}
