//! A hash join. Each side keeps its rows by key, and a change to one side meets the rows of the other.

use super::{Context, Input, Operator, Picker};
use crate::plan::Var;
use crate::prefetch::Table;
use crate::relation::{Bag, Delta, Diff, RowHasher, same};
use crate::report::Stop;
use crate::term::TermId;

const NO_SLOT: u32 = u32::MAX;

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
                let mut slot = other.first(&row[..other.key_width]);
                while slot != NO_SLOT {
                    let rows = if is_left { [row, other.rows.row(slot)] } else { [other.rows.row(slot), row] };
                    if self.loose.iter().all(|&[left, right]| agree(rows[0][left], rows[1][right])) {
                        let count = diff.checked_mul(other.rows.count(slot)).ok_or_else(too_many_rows)?;
                        out.push(self.sources.iter().map(|&places| merge(rows, places)), count);
                    }
                    slot = other.next(slot);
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

/// Rows that begin with a key. Those of one key are a linked list, so that one of them can go in constant time.
struct Index {
    key_width: usize,
    /// False if the key is the whole row, which then needs no list.
    has_lists: bool,
    rows: Bag,
    /// By slot.
    neighbours: Vec<Neighbours>,
    /// The slot of each key's first row.
    firsts: Table,
    hasher: RowHasher,
}

#[derive(Clone, Copy)]
struct Neighbours {
    previous: u32,
    next: u32,
}

impl Index {
    fn new(key_width: usize, width: usize) -> Index {
        Index {
            key_width,
            has_lists: width > key_width,
            rows: Bag::new(width),
            neighbours: Vec::new(),
            firsts: Table::default(),
            hasher: RowHasher::default(),
        }
    }

    #[inline]
    fn first(&self, key: &[TermId]) -> u32 {
        let found = match self.has_lists {
            true => self.firsts.find(self.hasher.hash(key), |slot| same(self.rows.row(slot), key)),
            false => self.rows.find(key),
        };
        found.unwrap_or(NO_SLOT)
    }

    #[inline]
    fn next(&self, slot: u32) -> u32 {
        if self.has_lists { self.neighbours[slot as usize].next } else { NO_SLOT }
    }

    #[inline]
    fn add(&mut self, row: &[TermId], diff: Diff) {
        let (slot, before) = self.rows.change(row, diff);
        let key = &row[..self.key_width];
        if before == 0 && self.has_lists {
            self.link(slot, key);
        } else if before + diff == 0 {
            if self.has_lists {
                self.unlink(slot, key);
            }
            self.rows.vacate(slot);
        }
    }

    /// Puts a new row second in its list, so that the table needn't change.
    #[inline]
    fn link(&mut self, slot: u32, key: &[TermId]) {
        let previous = self.first(key);
        let mut next = NO_SLOT;
        if previous == NO_SLOT {
            self.firsts.insert(self.hasher.hash(key), slot);
        } else {
            next = std::mem::replace(&mut self.neighbours[previous as usize].next, slot);
        }
        if next != NO_SLOT {
            self.neighbours[next as usize].previous = slot;
        }
        match self.neighbours.get_mut(slot as usize) {
            Some(vacant) => *vacant = Neighbours { previous, next },
            None => self.neighbours.push(Neighbours { previous, next }),
        }
    }

    #[inline]
    fn unlink(&mut self, slot: u32, key: &[TermId]) {
        let Neighbours { previous, next } = self.neighbours[slot as usize];
        if next != NO_SLOT {
            self.neighbours[next as usize].previous = previous;
        }
        if previous != NO_SLOT {
            self.neighbours[previous as usize].next = next;
            return;
        }
        let hash = self.hasher.hash(key);
        self.firsts.remove(hash, slot);
        if next != NO_SLOT {
            self.firsts.insert(hash, next);
        }
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + size_of_val(&self.neighbours[..]) + self.firsts.bytes()
    }
}
