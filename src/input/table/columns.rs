//! The roles that a column can have, the headings that mean each, and the value of `--columns`.

use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Source,
    Label,
    Target,
    Time,
}

/// The headings of a source, each with those of the target that goes with it.
pub(super) const ENDS: [(&str, &[&str]); 12] = [
    ("source", &["target", "destination", "dest"]),
    ("src", &["dst", "tgt", "dest"]),
    ("from", &["to"]),
    ("sourceid", &["targetid"]),
    ("srcid", &["dstid"]),
    ("fromid", &["toid"]),
    ("fromnodeid", &["tonodeid"]),
    ("sourcenode", &["targetnode"]),
    ("node1", &["node2"]),
    ("subject", &["object"]),
    ("head", &["tail"]),
    ("s", &["o"]),
];
const LABELS: [&str; 9] =
    ["label", "predicate", "p", "relation", "rel", "relationship", "type", "edgetype", "property"];
const TIMES: [&str; 11] =
    ["time", "timestamp", "ts", "t", "date", "datetime", "unixts", "unixtime", "epoch", "createdat", "when"];

/// A heading without its case, spaces and punctuation.
pub(super) fn plain(heading: &str) -> String {
    let composed = super::cells::composed(heading);
    composed.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Role {
    pub fn of(heading: &str) -> Option<Role> {
        let heading = plain(heading);
        let heading = heading.as_str();
        if heading == "u" || ENDS.iter().any(|(source, _)| *source == heading) {
            Some(Role::Source)
        } else if heading == "v" || ENDS.iter().any(|(_, targets)| targets.contains(&heading)) {
            Some(Role::Target)
        } else if heading == "edge" || LABELS.contains(&heading) {
            Some(Role::Label)
        } else {
            TIMES.contains(&heading).then_some(Role::Time)
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Role::Source => "source",
            Role::Label => "label",
            Role::Target => "target",
            Role::Time => "time",
        }
    }
}

/// The column that `wanted` names: the one spelled just so, or else the first that differs only in case and
/// punctuation.
pub(super) fn find(names: &[String], wanted: &str) -> Option<usize> {
    let plain_wanted = plain(wanted);
    let exact = names.iter().position(|name| name == wanted);
    exact.or_else(|| names.iter().position(|name| !plain_wanted.is_empty() && plain(name) == plain_wanted))
}

/// One column of a list by position.
#[derive(Clone, Debug)]
pub(super) struct Position {
    pub role: Option<Role>,
    /// `None` for `_`.
    pub name: Option<String>,
}

/// Which column has a role, in a list by heading.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Choice {
    Heading(String),
    /// The role was listed alone, so the column has one of its usual headings.
    Usual,
    /// `time=_`: no column has it.
    Nothing,
}

/// The value of `--columns`.
#[derive(Clone, Debug)]
pub(crate) struct ColumnSpec {
    /// `source,target,_,time`; empty in a list by heading.
    pub(super) positions: Vec<Position>,
    /// `source=Payer,target=Payee`; empty in a list by position.
    pub(super) choices: Vec<(Role, Choice)>,
}

impl FromStr for ColumnSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_skip = |name: &str| matches!(name, "" | "_" | "-" | "skip" | "ignore");
        let mut spec = ColumnSpec { positions: Vec::new(), choices: Vec::new() };
        for item in text.split(',').map(str::trim) {
            if !text.contains('=') {
                spec.positions.push(Position { role: Role::of(item), name: (!is_skip(item)).then(|| item.to_owned()) });
                continue;
            }
            let (name, choice) = match item.split_once('=').map(|(name, heading)| (name.trim(), heading.trim())) {
                Some((name, "" | "_")) => (name, Choice::Nothing),
                Some((name, heading)) => (name, Choice::Heading(heading.to_owned())),
                None => (item, Choice::Usual),
            };
            match Role::of(name) {
                Some(role) => spec.choices.push((role, choice)),
                None if is_skip(name) => {}
                None => return Err(not_a_column(name)),
            }
        }
        // By position, a date and a time of day may stand side by side.
        let most = |role| if role == Role::Time && spec.is_by_position() { 2 } else { 1 };
        match [Role::Source, Role::Label, Role::Target, Role::Time]
            .into_iter()
            .find(|&role| spec.count(role) > most(role))
        {
            Some(role) => Err(format!("name the {} only once", role.name())),
            None => Ok(spec),
        }
    }
}

fn not_a_column(name: &str) -> String {
    format!("`{name}` is not a column: use source, label, target, time, or _ to skip one")
}

impl ColumnSpec {
    pub(super) fn is_by_position(&self) -> bool {
        !self.positions.is_empty()
    }

    fn count(&self, wanted: Role) -> usize {
        let by_position = self.positions.iter().filter(|position| position.role == Some(wanted));
        by_position.count() + self.choices.iter().filter(|(role, _)| *role == wanted).count()
    }

    pub(super) fn choice(&self, wanted: Role) -> Option<&Choice> {
        self.choices.iter().find(|(role, _)| *role == wanted).map(|(_, choice)| choice)
    }

    /// The headings that a header must have. For `time=Date+Clock`, that is the first of the two.
    pub(super) fn is_met_by(&self, names: &[String]) -> bool {
        self.choices.iter().all(|(role, choice)| match choice {
            Choice::Heading(heading) => {
                find(names, heading).or_else(|| find(names, heading.split_once('+')?.0)).is_some()
            }
            Choice::Usual => names.iter().any(|name| Role::of(name) == Some(*role)),
            Choice::Nothing => true,
        })
    }

    pub(super) fn names_a_heading(&self) -> bool {
        self.choices.iter().any(|(_, choice)| *choice != Choice::Nothing)
    }

    /// Records may have columns of any name, and need no source or target. An edge list is stricter.
    pub fn check_for_edges(&self) -> Result<(), String> {
        let unknown = self.positions.iter().filter(|position| position.role.is_none());
        if let Some(name) = unknown.filter_map(|position| position.name.as_deref()).next() {
            return Err(not_a_column(name) + "; other names are for --records");
        }
        if self.is_by_position() && (self.count(Role::Source) == 0 || self.count(Role::Target) == 0) {
            return Err("name source and target once each, and label and time at most once".into());
        }
        Ok(())
    }
}
