//! Finds the column of the time among columns that have headings, and how its values are written.

use super::{Layout, named, words};
use crate::fault::{Fault, brief};
use crate::input::builder::Context;
use crate::input::table::columns::{Choice, Role, plain};
use crate::input::table::guess::{self, Look};
use crate::input::table::{Sample, listed};
use crate::time::{DateOrder, TimeFormat};

/// A heading with one of these words may be that of the time.
const TIME_WORDS: [&str; 10] = ["time", "timestamp", "date", "datetime", "ts", "epoch", "at", "on", "created", "dt"];

impl Layout {
    pub(super) fn find_time(
        &mut self,
        names: &[String],
        sample: &Sample,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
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
        let free: Vec<usize> = (0..names.len()).filter(|&column| self.role(column).is_none()).collect();
        let (candidates, is_usual) = candidates(&free, names, sample, context.is_static());
        let Some(time) = pick_time(&candidates, is_usual, names, sample, context)? else {
            // A time of day is no time by itself. Taking it for one has the first row say so.
            let is_clock = |&column: &usize| {
                Role::of(&names[column]) == Some(Role::Time)
                    && Look::of_column(sample.column(column)) == Look::TimeOfDay
            };
            self.time = free.into_iter().find(is_clock).filter(|_| !context.is_static());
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
}

/// Those of the `free` columns that are likeliest to be the time, and whether they have a usual heading for it.
fn candidates(free: &[usize], names: &[String], sample: &Sample, is_static: bool) -> (Vec<usize>, bool) {
    let those = |fits: &dyn Fn(usize) -> bool| -> Vec<usize> { free.iter().copied().filter(|&at| fits(at)).collect() };
    let look = |column: usize| Look::of_column(sample.column(column));
    let has_times = |column: usize| are_times(sample.column(column));

    let with_time_word = those(&|column| has_time_word(&names[column]) && has_times(column));
    // `T` may be a temperature, and `Date` may be empty throughout. Neither then beats a column that has times.
    let is_doubtful =
        |column: usize| !has_times(column) && (plain(&names[column]).len() == 1 || look(column) != Look::Number);
    let with_usual_heading = those(&|column| {
        Role::of(&names[column]) == Some(Role::Time)
            && look(column) != Look::TimeOfDay
            && (with_time_word.is_empty() || !is_doubtful(column))
    });
    if !with_usual_heading.is_empty() {
        (with_usual_heading, true)
    } else if is_static {
        // Static data has no use for a time, so none is guessed.
        (Vec::new(), false)
    } else if !with_time_word.is_empty() {
        (with_time_word, false)
    } else {
        (those(&|column| look(column) == Look::Date), false)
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

fn has_time_word(heading: &str) -> bool {
    let has_ending = |word: &str| ["time", "timestamp", "date"].iter().any(|ending| word.ends_with(ending));
    words(heading).iter().any(|word| TIME_WORDS.contains(&word.as_str()) || has_ending(word))
}

/// Learns from the sample how the times in the column `time` are written.
pub(super) fn learn_spelling(
    time: usize,
    names: &[String],
    sample: &Sample,
    context: &mut Context<'_>,
) -> Result<(), Fault> {
    let options = context.options.clone();
    let (values, name) = (sample.column(time), brief(&names[time]));
    if options.times.order.is_none()
        && let Some((order, value)) = values.iter().find_map(|value| Some((TimeFormat::order_shown_by(value)?, value)))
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
