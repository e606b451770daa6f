//! A hash join. Each side keeps its rows by key, and a change to one side meets the rows of the other.

use super::{Context, Input, Joined, Operator, Picker};
use crate::plan::Var;
use crate::relation::{Delta, Diff, Index};
use crate::report::Stop;
use crate::term::TermId;

pub(super) struct Join {
    sides: [Side; 2],
    key_width: usize,
    /// For each column, where it stands in the left and in the right side's rows.
    sources: Vec<[Option<usize>; 2]>,
    /// The same for the columns that must agree where both are bound.
    loose: Vec<[usize; 2]>,
}

struct Side {
    input: usize,
    /// The key, and then the other columns that are needed.
    columns: Vec<Var>,
    picker: Picker,
    index: Index,
    lookups: Vec<Lookup>,
}

/// A side's rows by other columns than the key, for finding witnesses. Each row has those columns put before it.
struct Lookup {
    columns: Vec<Var>,
    picker: Picker,
    index: Index,
}

impl Side {
    /// The rows that agree with `wanted`, as far as that names their columns.
    fn rows<'a>(
        &'a self,
        wanted: &'a [(Var, TermId)],
        key_width: usize,
    ) -> Box<dyn Iterator<Item = &'a [TermId]> + 'a> {
        let value = |var: &Var| wanted.iter().find(|(known, _)| known == var).map(|&(_, id)| id);
        let values = |vars: &[Var]| vars.iter().map(value).collect::<Option<Vec<TermId>>>();
        let fits = move |row: &&[TermId]| {
            self.columns.iter().zip(*row).all(|(var, &id)| value(var).is_none_or(|wanted| wanted == id))
        };
        let mut lookups = self.lookups.iter().filter_map(|lookup| Some((lookup, values(&lookup.columns)?)));
        if let Some(key) = values(&self.columns[..key_width]).filter(|key| !key.is_empty()) {
            Box::new(self.index.matches(&key).map(|(row, _)| row).filter(fits))
        } else if let Some((lookup, key)) = lookups.next() {
            Box::new(lookup.index.matches(&key).map(move |(row, _)| &row[lookup.columns.len()..]).filter(fits))
        } else {
            Box::new(self.index.iter().rev().map(|(row, _)| row).filter(fits))
        }
    }

    fn index_by(&mut self, columns: Vec<Var>) {
        if columns.is_empty() || self.lookups.iter().any(|lookup| lookup.columns == columns) {
            return;
        }
        let mut picker = Picker::new(&self.columns, &[&columns[..], &self.columns].concat());
        let mut index = Index::new(columns.len(), picker.width());
        for (row, count) in self.index.iter() {
            index.add(picker.pick(row), count);
        }
        self.lookups.push(Lookup { columns, picker, index });
    }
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
                columns: kept[side].clone(),
                lookups: Vec::new(),
            }),
            key_width: keys.len(),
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
                for lookup in &mut own.lookups {
                    lookup.index.add(lookup.picker.pick(row), diff);
                }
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
        let indexes =
            self.sides.iter().flat_map(|side| side.lookups.iter().map(|lookup| &lookup.index).chain([&side.index]));
        indexes.map(Index::bytes).sum()
    }

    fn joined(&mut self, wanted: &[(Var, TermId)], limit: usize, may_index: bool) -> Vec<Joined> {
        // A loose column may be bound by either side, so it can be tested only once the rows are merged.
        let loose_place = |var: Var| self.loose.iter().find(|&&[left, _]| self.sides[0].columns[left] == var);
        let loose_values: Vec<([usize; 2], TermId)> =
            wanted.iter().filter_map(|&(var, id)| Some((*loose_place(var)?, id))).collect();
        let wanted: Vec<(Var, TermId)> =
            wanted.iter().copied().filter(|&(var, _)| loose_place(var).is_none()).collect();
        let is_known = |var: &&Var| wanted.iter().any(|(known, _)| known == *var);
        let known =
            self.sides.each_ref().map(|side| side.columns.iter().filter(is_known).copied().collect::<Vec<Var>>());
        // The side of which more is known leads, and the other is found by its key.
        let leader = usize::from(known[1].len() > known[0].len());
        let key = &self.sides[leader].columns[..self.key_width];
        if may_index && (key.is_empty() || !known[leader].starts_with(key)) {
            self.sides[leader].index_by(known[leader].clone());
        }
        let mut found = Vec::new();
        for own in self.sides[leader].rows(&wanted, self.key_width) {
            let mut with_key = wanted.clone();
            with_key.extend(self.sides[leader].columns.iter().copied().zip(own.iter().copied()).take(self.key_width));
            for other in self.sides[1 - leader].rows(&with_key, self.key_width) {
                let rows = if leader == 0 { [own, other] } else { [other, own] };
                if self.loose.iter().all(|&[left, right]| agree(rows[0][left], rows[1][right]))
                    && loose_values.iter().all(|&(places, id)| merge(rows, places.map(Some)) == id)
                {
                    let row = self.sources.iter().map(|&places| merge(rows, places)).collect();
                    let inputs = [0, 1]
                        .map(|side| self.sides[side].columns.iter().copied().zip(rows[side].iter().copied()).collect());
                    found.push(Joined { row, inputs });
                }
                if found.len() == limit {
                    return found;
                }
            }
        }
        found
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
