//! Which column of an edge list is which: from `--columns`, from a header, or from the first row's looks.

use std::str::FromStr;

use crate::fault::Fault;
use crate::time::TimeFormat;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Source,
    Label,
    Target,
    Time,
}

/// Each role's own name, and then the other headings that mean it.
const HEADINGS: [(Role, &str); 4] = [
    (Role::Source, "source src from subject s head u sourceid srcid fromid fromnodeid sourcenode node1"),
    (Role::Label, "label predicate p relation rel relationship type edgetype property edge"),
    (Role::Target, "target dst tgt dest destination to object o tail v targetid dstid toid tonodeid targetnode node2"),
    (Role::Time, "time timestamp ts t date datetime unixts unixtime epoch createdat when"),
];

fn plain(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn role(heading: &str) -> Option<Role> {
    let heading = plain(heading);
    HEADINGS.iter().find(|(_, names)| names.split(' ').any(|name| name == heading)).map(|entry| entry.0)
}

/// The value of `--columns`: `source,target,_,time` by position, or `source=Payer,target=Payee` by heading.
#[derive(Clone, Debug)]
pub(crate) struct ColumnSpec(Vec<(Option<Role>, Option<String>)>);

impl FromStr for ColumnSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let column = |item: &str| {
            let (name, heading) =
                item.split_once('=').map_or((item, None), |(name, heading)| (name, Some(plain(heading))));
            match (role(name), name.trim()) {
                (None, "" | "_" | "-" | "skip" | "ignore") | (Some(_), _) => Ok((role(name), heading)),
                _ => Err(format!("`{name}` is not a column: use source, label, target, time, or _ to skip one")),
            }
        };
        let columns = text.split(',').map(column).collect::<Result<Vec<_>, _>>()?;
        let count = |wanted| columns.iter().filter(|column| column.0 == Some(wanted)).count();
        if count(Role::Source) != 1 || count(Role::Target) != 1 || count(Role::Label) > 1 || count(Role::Time) > 1 {
            return Err("name source and target once each, and label and time at most once".into());
        }
        Ok(ColumnSpec(columns))
    }
}

/// The position of each role, in the order of [`Role`], and the number of columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Layout {
    positions: [Option<usize>; 4],
    pub width: usize,
}

impl Layout {
    fn new(roles: impl Iterator<Item = Option<Role>> + Clone, width: usize) -> Option<Layout> {
        let positions = HEADINGS.map(|(wanted, _)| roles.clone().position(|role| role == Some(wanted)));
        (positions[Role::Source as usize].is_some() && positions[Role::Target as usize].is_some())
            .then_some(Layout { positions, width })
    }

    pub fn position(&self, role: Role) -> Option<usize> {
        self.positions[role as usize]
    }

    /// The layout that `fields` give, if they are a header.
    pub fn from_header(fields: &[String], spec: Option<&ColumnSpec>) -> Option<Layout> {
        let own = Layout::new(fields.iter().map(|field| role(field)), fields.len());
        let Some(ColumnSpec(columns)) = spec else {
            // `s p o` could be data too, but never with a time beside it.
            return own
                .filter(|layout| layout.position(Role::Time).is_none_or(|at| !TimeFormat::resembles_time(&fields[at])))
                .filter(|_| {
                    fields.iter().any(|field| field.len() > 2)
                        || !fields.iter().any(|field| TimeFormat::resembles_time(field))
                });
        };
        if columns.iter().all(|column| column.1.is_none()) {
            let layout = Layout::by_position(columns, fields.len())?;
            let has_no_time = |at: usize| !fields[at].contains(|c: char| c.is_ascii_digit()) && !fields[at].is_empty();
            return (own.is_some() || layout.position(Role::Time).is_some_and(has_no_time)).then_some(layout);
        }
        let is_named = |column: &(Option<Role>, Option<String>), field: &str| {
            column.1.as_ref().map_or_else(|| role(field) == column.0, |name| *name == plain(field))
        };
        let has_all = columns.iter().all(|column| fields.iter().any(|field| is_named(column, field)));
        Layout::new(fields.iter().map(|field| columns.iter().find(|column| is_named(column, field))?.0), fields.len())
            .filter(|_| has_all)
    }

    fn by_position(columns: &[(Option<Role>, Option<String>)], width: usize) -> Option<Layout> {
        Layout::new(columns.iter().map(|column| column.0), width).filter(|_| columns.len() <= width)
    }

    /// The layout of a file with no header, whose first row is `fields`.
    pub fn from_row(fields: &[String], spec: Option<&ColumnSpec>) -> Result<Layout, Fault> {
        use Role::{Label, Source, Target, Time};
        let is_time: Vec<bool> = fields.iter().map(|field| TimeFormat::resembles_time(field)).collect();
        let roles: &[Role] = match (spec, &is_time[..]) {
            (Some(ColumnSpec(columns)), _) if columns.iter().any(|column| column.1.is_some()) => {
                return Err(Fault::new("no header has all the headings that --columns (?columns=) names"));
            }
            (Some(ColumnSpec(columns)), _) => {
                let short = || {
                    Fault::new(format!(
                        "this row has {} columns, and --columns (?columns=) names {}",
                        fields.len(),
                        columns.len()
                    ))
                };
                return Layout::by_position(columns, fields.len()).ok_or_else(short);
            }
            (None, [_, _]) => &[Source, Target],
            (None, [true, true, true] | [false, false, true]) => &[Source, Target, Time],
            (None, [true, false, true] | [false, false, false]) => &[Source, Label, Target],
            (None, [true, false, true, true] | [false, false, false, true]) => &[Source, Label, Target, Time],
            (None, [true, true, false, true]) => &[Source, Target, Label, Time],
            (None, [_, _, true, false]) => &[Source, Target, Time, Label],
            _ => &[],
        };
        Layout::new(roles.iter().copied().map(Some), fields.len()).ok_or_else(|| {
            Fault::new(format!(
                "it is not clear which of these {} column(s) is the source, label, target and time",
                fields.len()
            ))
            .help("say so with --columns (?columns=), as in source,target,_,time or source=Payer,target=Payee")
        })
    }
}
