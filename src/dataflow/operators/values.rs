//! `VALUES`: rows that are all there from the first instant.

use super::{Context, Operator, hold};
use crate::plan::Var;
use crate::relation::Delta;
use crate::report::Stop;
use crate::term::{Row, Value};
use crate::time::Time;

pub(super) struct Values {
    /// The rows, until they have been given.
    rows: Vec<Row>,
}

impl Values {
    pub fn new(vars: &[Var], rows: &[Row], columns: &[Var]) -> Values {
        let cell = |row: &Row, var: &Var| {
            vars.iter().position(|known| known == var).map_or(Value::Unbound, |at| row[at].clone())
        };
        Values { rows: rows.iter().map(|row| columns.iter().map(|var| cell(row, var)).collect()).collect() }
    }
}

impl Operator for Values {
    fn step(&mut self, _: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for row in std::mem::take(&mut self.rows) {
            out.push(row.iter().map(|value| hold(value, context.ids)), 1);
        }
        Ok(())
    }

    fn due(&self) -> Time {
        if self.rows.is_empty() { Time::FOREVER } else { Time::NONE }
    }
}
