//! Projection and `BIND`: each row with other columns, copied or computed.

use std::rc::Rc;

use super::{Context, Decoder, Input, Operator, weight};
use crate::expr::{Compiled, Environment};
use crate::plan::{Expr, Var, Vars};
use crate::relation::{Bag, Delta};
use crate::report::Stop;
use crate::term::{Ids, TermId};

pub(super) struct Map {
    input: usize,
    cells: Vec<Cell>,
    decoder: Decoder,
    /// The ids of computed terms, each with the number of cells that have it. It holds each of them once.
    held: Bag,
    row: Vec<TermId>,
}

enum Cell {
    /// A column of the input, or unbound.
    Copied(Option<usize>),
    Computed {
        expression: Compiled,
        size: usize,
    },
}

impl Map {
    pub fn new(input: Input<'_>, computed: &[(Var, Expr)], columns: &[Var], environment: &Rc<Environment>) -> Map {
        let mut read = Vars::new();
        let copy = |var: &Var| Cell::Copied(input.columns.binary_search(var).ok());
        let cell = |var: &Var| match computed.iter().find(|(output, _)| output == var) {
            None => copy(var),
            Some((_, Expr::Var(source))) => copy(source),
            Some((_, expr)) => {
                expr.collect_vars(&mut read);
                Cell::Computed { expression: Compiled::new(expr, input.columns, environment), size: expr.size() }
            }
        };
        let cells = columns.iter().map(cell).collect();
        Map {
            input: input.node,
            cells,
            decoder: Decoder::new(input.columns, &read),
            held: Bag::new(1),
            row: Vec::new(),
        }
    }
}

impl Operator for Map {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].iter() {
            let values = self.decoder.decode(row, context.ids);
            self.row.clear();
            for cell in &self.cells {
                let (expression, size) = match cell {
                    Cell::Copied(source) => {
                        self.row.push(source.map_or(TermId::NONE, |at| row[at]));
                        continue;
                    }
                    Cell::Computed { expression, size } => (expression, size),
                };
                let value = expression.value(values).unwrap_or_default();
                if !value.is_bound() {
                    context.count_error(diff, || expression.is_error(values), || expression.explain_error(values));
                }
                let id = context.ids.id_of_value(&value);
                if id != TermId::NONE {
                    match self.held.add(&[id], diff) {
                        0 => context.ids.hold(id),
                        before if before + diff == 0 => context.ids.release(id),
                        _ => {}
                    }
                }
                self.row.push(id);
                context.spend(size * values.iter().chain([&value]).map(weight).max().unwrap_or(1), out)?;
            }
            out.push(self.row.iter().copied(), diff);
            context.spend(1, out)?;
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.held.bytes()
    }

    fn outcomes(&mut self, row: &[TermId], ids: &Ids) -> Vec<Vec<TermId>> {
        let values = self.decoder.decode(row, ids);
        let id = |cell: &Cell| match cell {
            Cell::Copied(source) => Some(source.map_or(TermId::NONE, |at| row[at])),
            Cell::Computed { expression, .. } => ids.find_value(&expression.value(values).unwrap_or_default()),
        };
        Vec::from_iter(self.cells.iter().map(id).collect::<Option<_>>())
    }
}
