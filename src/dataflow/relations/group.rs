//! `GROUP BY`: one set of accumulators for each group, updated in place.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::stateful::Stateful;
use super::{Change, Picker, row_bytes};
use crate::expr::{Accumulator, Aggregator};
use crate::plan::{Aggregate, Var};
use crate::report::Diff;
use crate::term::{Row, make_row};
use crate::window::Instant;

enum Source {
    Key(usize),
    Aggregate(usize),
}

#[derive(Default)]
struct State {
    key: Row,
    /// Members and anchors.
    rows: Diff,
    accumulators: SmallVec<[Accumulator; 1]>,
    emitted: Option<Row>,
    is_touched: bool,
}

pub(super) struct Group {
    key: Picker,
    anchor: Option<usize>,
    aggregators: Vec<Aggregator>,
    output: Vec<Source>,
    indexes: HashMap<Row, usize>,
    states: Vec<State>,
    free: Vec<usize>,
    touched: Vec<usize>,
    /// The bytes that accumulators hold beyond their own size.
    held: usize,
}

impl Group {
    pub fn new(input: &[Var], keys: &[Var], anchor: Option<Var>, aggregates: &[Aggregate], columns: &[Var]) -> Group {
        let source = |var: &Var| match aggregates.iter().position(|aggregate| aggregate.output == *var) {
            Some(index) => Source::Aggregate(index),
            None => {
                Source::Key(keys.iter().position(|key| key == var).expect("a group's column is a key or an aggregate"))
            }
        };
        let (indexes, states, free, touched, held) = Default::default();
        Group {
            key: Picker::new(input, keys),
            anchor: anchor.and_then(|anchor| input.binary_search(&anchor).ok()),
            aggregators: aggregates.iter().map(|aggregate| Aggregator::new(aggregate, input)).collect(),
            output: columns.iter().map(source).collect(),
            indexes,
            states,
            free,
            touched,
            held,
        }
    }

    fn open(&mut self, key: Row) -> usize {
        let index = self.free.pop().unwrap_or_else(|| {
            self.states.push(State::default());
            self.states.len() - 1
        });
        let accumulators: SmallVec<[Accumulator; 1]> = self.aggregators.iter().map(Aggregator::start).collect();
        self.held += accumulators.iter().map(Accumulator::bytes).sum::<usize>();
        self.states[index] = State { key: key.clone(), accumulators, ..State::default() };
        self.indexes.insert(key, index);
        index
    }
}

impl Stateful for Group {
    fn instant(&mut self, instant: Instant, changes: &mut [Change], out: &mut Vec<Change>) {
        for (row, _, diff) in changes {
            let known =
                if self.key.is_identity { self.indexes.get(row) } else { self.indexes.get(&self.key.pick(row)) };
            let index = known.copied().unwrap_or_else(|| self.open(self.key.pick(row)));
            let state = &mut self.states[index];
            state.rows += *diff;
            if !std::mem::replace(&mut state.is_touched, true) {
                self.touched.push(index);
            }
            if self.anchor.is_none_or(|anchor| !row[anchor].is_bound()) {
                for (aggregator, accumulator) in self.aggregators.iter().zip(&mut state.accumulators) {
                    self.held -= accumulator.bytes();
                    aggregator.update(accumulator, row, *diff);
                    self.held += accumulator.bytes();
                }
            }
        }
        for index in self.touched.drain(..) {
            let state = &mut self.states[index];
            state.is_touched = false;
            let cell = |column: usize| match self.output[column] {
                Source::Key(at) => state.key[at].clone(),
                Source::Aggregate(at) => self.aggregators[at].result(&mut state.accumulators[at]).unwrap_or_default(),
            };
            let new: Option<Row> = (state.rows > 0).then(|| make_row(self.output.len(), cell));
            if new != state.emitted {
                if let Some(old) = std::mem::replace(&mut state.emitted, new) {
                    out.push((old, instant, -1));
                }
                if let Some(new) = &state.emitted {
                    out.push((make_row(new.len(), |at| new[at].clone()), instant, 1));
                }
            }
            if state.rows == 0 {
                let State { key, accumulators, .. } = std::mem::take(state);
                self.held -= accumulators.iter().map(Accumulator::bytes).sum::<usize>();
                self.indexes.remove(&key);
                self.free.push(index);
            }
        }
    }

    fn bytes(&self) -> usize {
        let per_group =
            size_of::<State>() + self.aggregators.len() * size_of::<Accumulator>() + row_bytes(self.output.len());
        self.states.len() * per_group + self.held
    }
}
