//! Which column is the source, the label, the target and the time, and how the times are written.
//!
//! What the user says comes first, then the usual headings, and then the values. Whatever is not plain from the
//! first two is stated, and what the sample leaves open is an error that asks.

mod time;

use super::columns::{self, Choice, ColumnSpec, ENDS, Role, plain};
use super::guess::{self, Look};
use super::{Sample, listed};
use crate::fault::{Fault, brief};
use crate::input::builder::Context;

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
        self.time.map_or(Ok(()), |time| time::learn_spelling(time, names, sample, context))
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
