//! `GROUP BY`: one set of accumulators for each group, updated in place.

use smallvec::SmallVec;

use super::{Context, Decoder, Input, Operator, Picker, hold, release, weight};
use crate::expr::{Accumulator, Aggregator};
use crate::plan::{Aggregate, Var};
use crate::relation::{Bag, Delta};
use crate::report::Stop;
use crate::term::{Ids, TermId};

type Results = SmallVec<[TermId; 4]>;

pub(super) struct Group {
    input: usize,
    key: Picker,
    decoder: Decoder,
    anchor: Option<usize>,
    aggregators: Vec<Aggregator>,
    output: Vec<Source>,
    /// Each group's key, with the number of its members and anchors.
    keys: Bag,
    /// By the key's slot.
    states: Vec<State>,
    touched: Vec<u32>,
    /// The bytes that accumulators hold beyond their own size.
    held: usize,
}

enum Source {
    Key(usize),
    Aggregate(usize),
}

#[derive(Default)]
struct State {
    accumulators: SmallVec<[Accumulator; 1]>,
    /// The aggregates in the row that was last given, whose ids it holds.
    given: Option<Results>,
    is_touched: bool,
}

impl Group {
    pub fn new(
        input: Input<'_>,
        keys: &[Var],
        anchor: Option<Var>,
        aggregates: &[Aggregate],
        columns: &[Var],
    ) -> Group {
        let source = |var: &Var| match aggregates.iter().position(|aggregate| aggregate.output == *var) {
            Some(index) => Source::Aggregate(index),
            None => {
                Source::Key(keys.iter().position(|key| key == var).expect("a group's column is a key or an aggregate"))
            }
        };
        let read = aggregates.iter().flat_map(|aggregate| aggregate.argument.iter().chain(&aggregate.row));
        Group {
            input: input.node,
            key: Picker::new(input.columns, keys),
            decoder: Decoder::new(input.columns, &read.copied().collect()),
            anchor: anchor.and_then(|anchor| input.columns.binary_search(&anchor).ok()),
            aggregators: aggregates.iter().map(|aggregate| Aggregator::new(aggregate, input.columns)).collect(),
            output: columns.iter().map(source).collect(),
            keys: Bag::new(keys.len()),
            states: Vec::new(),
            touched: Vec::new(),
            held: 0,
        }
    }

    /// Replaces the row of a group whose members have changed.
    fn give(&mut self, slot: u32, out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        let state = &mut self.states[slot as usize];
        state.is_touched = false;
        let mut new = (self.keys.count(slot) > 0).then(Results::new);
        if let Some(results) = &mut new {
            for (aggregator, accumulator) in self.aggregators.iter().zip(&mut state.accumulators) {
                self.held -= accumulator.bytes();
                let value = aggregator.result(accumulator).unwrap_or_default();
                self.held += accumulator.bytes();
                if !value.is_bound()
                    && let Some(cause) = aggregator.explain_error(accumulator)
                {
                    context.count_error(1, || true, || Some(cause));
                }
                results.push(hold(&value, context.ids));
                context.spend(weight(&value), out)?;
            }
        }
        let old = std::mem::replace(&mut state.given, new);
        if old != state.given {
            for (results, diff) in [(&old, -1), (&state.given, 1)] {
                let Some(results) = results else { continue };
                out.push(cells(&self.output, self.keys.row(slot), results), diff);
            }
        }
        for id in old.into_iter().flatten() {
            release(id, context.ids);
        }
        if state.given.is_none() {
            self.held -= std::mem::take(&mut state.accumulators).iter().map(Accumulator::bytes).sum::<usize>();
            self.keys.vacate(slot);
        }
        Ok(())
    }
}

/// The row of a group.
fn cells(output: &[Source], key: &[TermId], results: &[TermId]) -> impl Iterator<Item = TermId> {
    output.iter().map(|source| match *source {
        Source::Key(at) => key[at],
        Source::Aggregate(at) => results[at],
    })
}

impl Operator for Group {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].additions_first() {
            let (slot, _) = self.keys.change(self.key.pick(row), diff);
            if self.states.len() == slot as usize {
                self.states.push(State::default());
            }
            let state = &mut self.states[slot as usize];
            if !state.is_touched {
                state.is_touched = true;
                self.touched.push(slot);
                if state.given.is_none() {
                    state.accumulators = self.aggregators.iter().map(Aggregator::start).collect();
                    self.held += state.accumulators.iter().map(Accumulator::bytes).sum::<usize>();
                }
            }
            if self.anchor.is_none_or(|anchor| row[anchor] == TermId::NONE) {
                let values = self.decoder.decode(row, context.ids);
                for (aggregator, accumulator) in self.aggregators.iter().zip(&mut state.accumulators) {
                    self.held -= accumulator.bytes();
                    aggregator.update(accumulator, values, diff);
                    self.held += accumulator.bytes();
                }
            }
            context.spend(1 + self.aggregators.len(), out)?;
        }
        for at in 0..self.touched.len() {
            self.give(self.touched[at], out, context)?;
        }
        self.touched.clear();
        Ok(())
    }

    fn bytes(&self) -> usize {
        let per_group = size_of::<State>() + self.aggregators.len() * size_of::<Accumulator>();
        self.keys.bytes() + self.states.len() * per_group + self.held
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        let slot = self.keys.find(self.key.pick(row));
        let own_row = |slot: u32| {
            Some(cells(&self.output, self.keys.row(slot), self.states[slot as usize].given.as_ref()?).collect())
        };
        Vec::from_iter(slot.and_then(own_row))
    }
}
