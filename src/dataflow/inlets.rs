//! Makes the rows of scan nodes from the windows' matches, and those of path nodes from the engines' pairs.

use super::paths::Run;
use crate::path::Pair;
use crate::plan::{Path, Var};
use crate::relation::{Delta, Diff};
use crate::term::{Ids, TermId, Value};
use crate::window::Match;

pub(super) struct ScanInlet {
    pub node: usize,
    /// For each of the node's columns, the match's cell.
    cells: Vec<usize>,
    /// Cells that hold the same variable.
    equal: Vec<(usize, usize)>,
}

impl ScanInlet {
    pub fn new(node: usize, cells: &[Option<Var>; 4], columns: &[Var]) -> ScanInlet {
        let first_cell = |var: Var| cells.iter().position(|cell| *cell == Some(var)).expect("a scan binds its columns");
        let repeats = cells.iter().enumerate().filter_map(|(at, var)| Some((first_cell((*var)?), at)));
        ScanInlet {
            node,
            cells: columns.iter().map(|&var| first_cell(var)).collect(),
            equal: repeats.filter(|(first, at)| first != at).collect(),
        }
    }

    #[inline]
    pub fn push(&self, matched: &Match, ids: &mut Ids, out: &mut Delta) {
        if self.equal.iter().any(|&(left, right)| matched.cells[left] != matched.cells[right]) {
            return;
        }
        let mut cells = matched.cells;
        if let Some(millis) = matched.stamp.get() {
            cells[3] = ids.id_of_value(&Value::Integer(millis));
            if matched.added { ids.hold(cells[3]) } else { ids.release(cells[3]) }
        }
        out.push(self.cells.iter().map(|&at| cells[at]), if matched.added { 1 } else { -1 });
    }
}

pub(super) struct PathInlet {
    pub node: usize,
    /// For each of the node's columns: the half of a pair, or `None` for the graph's name.
    halves: Vec<Option<usize>>,
    /// By id: how often it stands in the run at hand.
    counts: Vec<u32>,
    counted: Vec<TermId>,
}

impl PathInlet {
    pub fn new(node: usize, path: &Path, columns: &[Var]) -> PathInlet {
        let ends = [path.start().var(), path.end().var()];
        let halves = columns.iter().map(|&var| ends.iter().position(|end| *end == Some(var))).collect();
        PathInlet { node, halves, counts: Vec::new(), counted: Vec::new() }
    }

    pub fn push(&mut self, run: &Run, pairs: &[Pair], out: &mut Delta) {
        let sign = if run.added { 1 } else { -1 };
        let row = |pair: Pair| self.halves.iter().map(move |half| half.map_or(run.graph, |half| pair[half]));
        match [0, 1].map(|half| self.halves.contains(&Some(half))) {
            [true, true] => {
                for &pair in pairs {
                    out.push(row(pair), sign);
                }
            }
            [false, false] => out.push(row(pairs[0]), sign * pairs.len() as Diff),
            // With one end unused, many pairs make the same row.
            [_, uses_end] => {
                for id in pairs.iter().map(|pair| pair[usize::from(uses_end)]) {
                    if self.counts.len() <= id.0 as usize {
                        self.counts.resize(id.0 as usize + 1, 0);
                    }
                    if self.counts[id.0 as usize] == 0 {
                        self.counted.push(id);
                    }
                    self.counts[id.0 as usize] += 1;
                }
                for id in self.counted.drain(..) {
                    out.push(row([id; 2]), sign * Diff::from(std::mem::take(&mut self.counts[id.0 as usize])));
                }
            }
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.counts[..])
    }
}
