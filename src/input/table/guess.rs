//! What a column's values look like, and from that the layout of a table that has no header.

use hashbrown::HashSet;

use super::Sample;
use super::layout::Layout;
use crate::input::ReadOptions;
use crate::time::TimeFormat;

/// Unix times from 1973 on, in seconds or any smaller unit, are at least this.
const EPOCH: f64 = 1e8;
/// With fewer rows, whole numbers in no order may yet be times of which some came late.
const TELLING_ROWS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Look {
    Number,
    Date,
    TimeOfDay,
    Text,
}

impl Look {
    pub fn of(value: &str) -> Look {
        if value.bytes().any(|byte| byte.is_ascii_digit()) && value.parse::<f64>().is_ok() {
            Look::Number
        } else if TimeFormat::resembles_date(value) {
            Look::Date
        } else if value.len() < 32
            && value.starts_with(|c: char| c.is_ascii_digit())
            && TimeFormat::resembles_time_of_day(value)
        {
            Look::TimeOfDay
        } else {
            Look::Text
        }
    }

    /// The look of most of the first values, so that a bad row decides nothing. The first of all breaks a tie.
    pub fn of_column(values: &[String]) -> Look {
        let looks: Vec<Look> = values.iter().take(50).map(|value| Look::of(value)).collect();
        let count = |look: Look| looks.iter().filter(|&&other| other == look).count();
        looks.iter().rev().copied().max_by_key(|&look| count(look)).unwrap_or(Look::Text)
    }
}

fn numbers(values: &[String]) -> Vec<f64> {
    values.iter().filter_map(|value| value.parse().ok()).collect()
}

/// Whether the values are numbers as large as Unix times, and close enough together to be so.
pub(super) fn are_unix_times(values: &[String]) -> bool {
    let numbers = numbers(values);
    let least = numbers.iter().copied().fold(f64::INFINITY, f64::min);
    let most = numbers.iter().copied().fold(0.0, f64::max);
    numbers.len() * 2 > values.len() && least >= EPOCH && most < least * 20.0
}

pub(super) fn are_compact_dates(values: &[String]) -> bool {
    let mut numbers = values.iter().filter(|value| Look::of(value) == Look::Number).peekable();
    numbers.peek().is_some() && numbers.all(|value| TimeFormat::resembles_compact_date(value))
}

fn is_sorted(values: &[String]) -> bool {
    numbers(values).is_sorted()
}

/// Whether a column of numbers could be times rather than weights. Times are as large as Unix times, or keep going
/// one way, even if some are out of turn.
fn could_be_times(values: &[String], options: &ReadOptions) -> bool {
    let numbers = numbers(values);
    if options.times.unit.is_some() || options.sort || are_unix_times(values) || are_compact_dates(values) {
        return true;
    }
    if numbers.len() < TELLING_ROWS {
        return numbers.is_sorted() || numbers.iter().all(|number| number.fract() == 0.0 && *number >= 0.0);
    }
    let (earlier, later) = numbers.split_at(numbers.len() / 2);
    let rises = earlier.iter().zip(later).filter(|(a, b)| a < b).count();
    let falls = earlier.iter().zip(later).filter(|(a, b)| a > b).count();
    rises >= 5 * falls || rises == 0
}

fn overlap(one: &[String], other: &[String]) -> bool {
    let one: HashSet<&String> = one.iter().collect();
    other.iter().any(|value| one.contains(value))
}

fn distinct(values: &[String]) -> usize {
    values.iter().collect::<HashSet<_>>().len()
}

/// The layout of `width` columns with no header, if the sample settles it.
pub(super) fn layout(sample: &Sample, width: usize, options: &ReadOptions) -> Option<Layout> {
    let looks: Vec<Look> = (0..width).map(|column| Look::of_column(sample.column(column))).collect();
    let mut layout = Layout { time: find_time(sample, &looks, options).ok()?, ..Layout::default() };
    if let Some(time) = layout.time.filter(|&time| looks[time] == Look::Date) {
        layout.time_of_day = Some(time + 1).filter(|&next| looks.get(next) == Some(&Look::TimeOfDay));
    }
    let rest: Vec<usize> = (0..width).filter(|&column| layout.role(column).is_none()).collect();
    let rest_looks: Vec<bool> = rest.iter().map(|&column| looks[column] == Look::Number).collect();
    let (source, label, target) = match (&rest[..], &rest_looks[..]) {
        (&[a, b], _) => (a, None, b),
        // The third is a weight or an amount. Without a label from the user, it might as well be the label.
        (&[a, b, _], [true, true, true] | [false, false, true])
            if options.predicate.is_some() || !options.reads_edges() =>
        {
            (a, None, b)
        }
        (&[a, b, _], [true, true, true] | [false, false, true]) if layout.time.is_none() => (a, None, b),
        (&[a, b, c], [true, true, false]) => (a, Some(c), b),
        (&[a, b, c], [_, _, false]) if layout.time == Some(2) => (a, Some(c), b),
        (&[a, b, c], [false, false, false]) if is_label_last(sample, [a, b, c]) => (a, Some(c), b),
        (&[a, b, c], [_, false, _]) => (a, Some(b), c),
        _ => return None,
    };
    Some(Layout { source: Some(source), label, target: Some(target), ..layout })
}

/// Whether the second column names the same things as the first, and the third a few others.
fn is_label_last(sample: &Sample, columns: [usize; 3]) -> bool {
    let [first, second, third] = columns.map(|column| sample.column(column));
    overlap(first, second) && !overlap(first, third) && distinct(third) < distinct(second)
}

/// More than one column could be the time.
pub(super) struct Unclear;

/// The column of times, if there is one.
pub(super) fn find_time(sample: &Sample, looks: &[Look], options: &ReadOptions) -> Result<Option<usize>, Unclear> {
    let dates: Vec<usize> = (0..looks.len()).filter(|&column| looks[column] == Look::Date).collect();
    match (&dates[..], looks) {
        (_, [] | [_] | [_, _]) if options.reads_edges() => return Ok(None),
        ([only], _) => return Ok(Some(*only)),
        ([], [_, _, _, ..]) => {}
        ([], _) => return Ok(None),
        _ => return Err(Unclear),
    }
    let usual = match looks {
        // The ends of an edge look alike, and in `1 likes 2` they are the first and the last.
        [Look::Number, Look::Text, Look::Number] if options.predicate.is_none() => None,
        [_, _, Look::Number, Look::Text] => Some(2),
        [.., Look::Number] => Some(looks.len() - 1),
        _ => None,
    };
    let [first, second, third] = [0, 1, 2].map(|column| sample.column(column));
    let is_plainly_time = |values: &[String]| are_unix_times(values) || are_compact_dates(values);
    let is_first_plainly_time = is_plainly_time(first) && !is_plainly_time(second);
    if !is_first_plainly_time && usual.is_some_and(|column| is_plainly_time(sample.column(column))) {
        return Ok(usual);
    }
    // In a list of contacts the time comes first. It is in order, and no value of it names a vertex.
    let stands_apart =
        !overlap(first, second) && !overlap(first, third) && (overlap(second, third) || looks[1] == Look::Text);
    let is_usual_sorted = usual.is_some_and(|column| is_sorted(sample.column(column)));
    let is_first_time = is_first_plainly_time
        || (is_sorted(first) && stands_apart && !is_usual_sorted && looks[1] == looks[2] && sample.rows > 1);
    if looks[0] == Look::Number && is_first_time && !(looks.len() == 3 && usual.is_none() && looks[2] == Look::Number) {
        return Ok(Some(0));
    }
    Ok(usual.filter(|&column| could_be_times(sample.column(column), options)))
}
