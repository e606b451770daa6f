//! `DISTINCT`: each row once, for as long as its count is above zero.

use super::{Context, Input, Operator, Picker};
use crate::plan::Var;
use crate::relation::{Bag, Delta};
use crate::report::Stop;
use crate::term::{Ids, TermId};

pub(super) struct Distinct {
    input: usize,
    picker: Picker,
    rows: Bag,
}

impl Distinct {
    pub fn new(input: Input<'_>, columns: &[Var]) -> Distinct {
        Distinct { input: input.node, picker: Picker::new(input.columns, columns), rows: Bag::new(columns.len()) }
    }
}

impl Operator for Distinct {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].additions_first() {
            let row = self.picker.pick(row);
            let before = self.rows.add(row, diff);
            if before == 0 || before + diff == 0 {
                out.push(row.iter().copied(), diff.signum());
            }
            context.spend(1, out)?;
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.rows.bytes()
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        vec![self.picker.cells(row).collect()]
    }
}
