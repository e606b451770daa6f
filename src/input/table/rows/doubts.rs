//! Warnings of what is read as the rules say, and is most likely not what was meant.

use hashbrown::HashSet;
use percent_encoding::percent_decode_str;

use super::Rows;
use crate::fault::brief;
use crate::input::builder::Context;
use crate::input::table::cells::{self, Datatype};
use crate::input::table::{Sample, Spelling, Value, columns};

/// After this many of a column's strings have raised no doubt, only every so many are looked at.
const DOUBTED: u32 = 64;

impl Rows {
    /// Warns if `--iris payer` has left out `payee`. A name never equals a text, so no path would get past one step.
    pub(super) fn check_names(&self, sample: &Sample, context: &mut Context<'_>) {
        let listed = context.options.iris.iter().filter_map(|name| columns::find(&self.names, name));
        let names: HashSet<&String> = listed.flat_map(|column| sample.column(column)).collect();
        for (index, column) in self.columns.iter().enumerate() {
            let is_read = self.mapper.is_none() || column.variable.is_some();
            if names.is_empty() || !is_read || column.holds_iris || column.holds_numbers || self.key == Some(index) {
                continue;
            }
            let values = sample.column(index);
            if 2 * values.iter().filter(|value| names.contains(value)).count() > values.len() {
                context.warn(format!(
                    "the field `{}` has the same values as those of --iris (?iris=), but as text, which equals no \
                     name; list it there too",
                    brief(&self.names[index])
                ));
            }
        }
    }

    /// Warns if a query asks for `:amount` and the heading is `Amount`, which would otherwise just find nothing.
    pub(super) fn check_spellings(&self, context: &mut Context<'_>) {
        let predicate = |name: &str| {
            let mut text = Vec::new();
            cells::write_name(name, &self.base, &mut text);
            String::from_utf8_lossy(&text).into_owned()
        };
        for asked in &context.options.clone().asked_for {
            if let Some(local) = asked.lexical().strip_prefix(&self.base)
                && let Some(column) = columns::find(&self.names, &percent_decode_str(local).decode_utf8_lossy())
                && self.names.iter().all(|name| predicate(name) != asked.as_str())
            {
                let name = &self.names[column];
                context.warn(format!(
                    "a query asks for {asked}, and the field `{}` becomes {}",
                    brief(name),
                    predicate(name)
                ));
            }
        }
    }

    /// Warns, once for each column, of a value that is most likely not of the type that it was read as.
    #[inline]
    pub(super) fn check(&mut self, text: &str, value: &Value, datatype: Datatype, context: &mut Context<'_>) {
        let column = &mut self.columns[value.column];
        let is_odd = column.holds_numbers && datatype == Datatype::String && value.spelling == Spelling::Cell;
        column.checked = column.checked.wrapping_add(1);
        let is_due = is_odd
            || datatype == Datatype::Decimal
            || column.checked <= DOUBTED
            || column.checked.is_multiple_of(DOUBTED);
        if column.is_doubted || !is_due || self.layout.time == Some(value.column) {
            return;
        }
        let doubt = cells::doubt(text, value.spelling, datatype, self.has_decimal_commas);
        if let Some(doubt) = doubt.or(is_odd.then_some("is read as text, and most other values are numbers")) {
            column.is_doubted = true;
            context.warn(format!("in the field `{}`, `{}` {doubt}", brief(&self.names[value.column]), brief(text)));
        }
    }
}
