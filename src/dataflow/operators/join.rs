//! A hash join. Each side keeps its rows by key, and a change to one side meets the rows of the other.

use super::{Context, Input, Operator, Picker};
use crate::plan::Var;
use crate::relation::{Delta, Diff, Index};
use crate::report::Stop;
use crate::term::TermId;

pub(super) struct Join {
    sides: [Side; 2],
    /// For each column, where it stands in the left and in the right side's rows.
    sources: Vec<[Option<usize>; 2]>,
    /// The same for the columns that must agree where both are bound.
    loose: Vec<[usize; 2]>,
}

struct Side {
    input: usize,
    /// Picks the key, and then the other columns that are needed.
    picker: Picker,
    index: Index,
}

impl Join {
    pub fn new(inputs: [Input<'_>; 2], keys: &[Var], loose: &[Var], columns: &[Var]) -> Join {
        let kept = inputs.map(|input| -> Vec<Var> {
            let is_carried = |var: &&Var| !keys.contains(var) && (columns.contains(var) || loose.contains(var));
            keys.iter().chain(input.columns.iter().filter(is_carried)).copied().collect()
        });
        let places = |var: &Var| kept.each_ref().map(|side| side.iter().position(|known| known == var));
        Join {
            sides: [0, 1].map(|side| Side {
                input: inputs[side].node,
                picker: Picker::new(inputs[side].columns, &kept[side]),
                index: Index::new(keys.len(), kept[side].len()),
            }),
            sources: columns.iter().map(places).collect(),
            loose: loose.iter().map(places).filter_map(|[left, right]| Some([left?, right?])).collect(),
        }
    }
}

impl Operator for Join {
    /// The left changes meet the right side as it was, and then the right changes meet the left as it is.
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for is_left in [true, false] {
            let [left, right] = &mut self.sides;
            let (own, other) = if is_left { (left, &right.index) } else { (right, &left.index) };
            for (row, diff) in deltas[own.input].iter() {
                let row = own.picker.pick(row);
                own.index.add(row, diff);
                for (found, count) in other.matches(row) {
                    let rows = if is_left { [row, found] } else { [found, row] };
                    if self.loose.iter().all(|&[left, right]| agree(rows[0][left], rows[1][right])) {
                        let count = diff.checked_mul(count).ok_or_else(too_many_rows)?;
                        out.push(self.sources.iter().map(|&places| merge(rows, places)), count);
                    }
                    context.spend(1, out)?;
                }
                context.spend(1, out)?;
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.sides.iter().map(|side| side.index.bytes()).sum()
    }
}

#[cold]
fn too_many_rows() -> Stop {
    Stop(format!("a join repeats one row more than {} times; narrow the window, or use DISTINCT earlier", Diff::MAX))
}

#[inline]
fn agree(left: TermId, right: TermId) -> bool {
    left == right || left == TermId::NONE || right == TermId::NONE
}

/// The cell that either row binds. [`TermId::NONE`] is the greatest id, and cells that are both bound are equal.
#[inline]
fn merge([left, right]: [&[TermId]; 2], [at_left, at_right]: [Option<usize>; 2]) -> TermId {
    at_left.map_or(TermId::NONE, |at| left[at]).min(at_right.map_or(TermId::NONE, |at| right[at]))
}
