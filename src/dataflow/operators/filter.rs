//! `FILTER`: the rows for which a condition holds.

use std::rc::Rc;

use super::{Context, Decoder, Input, Operator, Picker, weight};
use crate::expr::{Compiled, Environment};
use crate::plan::{Expr, Var};
use crate::relation::Delta;
use crate::report::Stop;
use crate::term::{Ids, TermId};

pub(super) struct Filter {
    input: usize,
    condition: Compiled,
    decoder: Decoder,
    picker: Picker,
    /// The number of operators in the condition.
    size: usize,
}

impl Filter {
    pub fn new(input: Input<'_>, condition: &Expr, columns: &[Var], environment: &Rc<Environment>) -> Filter {
        Filter {
            input: input.node,
            condition: Compiled::new(condition, input.columns, environment),
            decoder: Decoder::new(input.columns, &condition.vars()),
            picker: Picker::new(input.columns, columns),
            size: condition.size(),
        }
    }
}

impl Operator for Filter {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].iter() {
            let values = self.decoder.decode(row, context.ids);
            match self.condition.truth(values) {
                Some(true) => out.push(self.picker.cells(row), diff),
                Some(false) => {}
                None => context.count_error(
                    diff,
                    || self.condition.is_error(values),
                    || self.condition.explain_error(values),
                ),
            }
            context.spend(self.size * values.iter().map(weight).max().unwrap_or(1), out)?;
        }
        Ok(())
    }

    fn outcomes(&mut self, row: &[TermId], ids: &Ids) -> Vec<Vec<TermId>> {
        let passes = self.condition.truth(self.decoder.decode(row, ids)) == Some(true);
        Vec::from_iter(passes.then(|| self.picker.cells(row).collect()))
    }
}
