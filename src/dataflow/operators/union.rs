//! The rows of some inputs, less those of others.

use super::{Context, Input, Operator, Picker};
use crate::plan::Var;
use crate::relation::{Delta, Diff};
use crate::report::Stop;

pub(super) struct Union {
    parts: Vec<Part>,
}

struct Part {
    node: usize,
    picker: Picker,
    sign: Diff,
}

impl Union {
    pub fn new<'a>(
        added: impl Iterator<Item = Input<'a>>,
        subtracted: impl Iterator<Item = Input<'a>>,
        columns: &[Var],
    ) -> Union {
        let part =
            |input: Input<'_>, sign| Part { node: input.node, picker: Picker::new(input.columns, columns), sign };
        Union { parts: added.map(|input| part(input, 1)).chain(subtracted.map(|input| part(input, -1))).collect() }
    }
}

impl Operator for Union {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for Part { node, picker, sign } in &self.parts {
            for (row, diff) in deltas[*node].iter() {
                out.push(picker.cells(row), sign * diff);
            }
            context.spend(deltas[*node].len(), out)?;
        }
        Ok(())
    }
}
