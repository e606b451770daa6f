//! `SUSTAINED`: a row only once it has been there for some time without a break.
//!
//! A row may be there several times over. Its second copy counts from when there came to be two, so the copies are a
//! stack, and the newest is the first to leave.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::{Context, Input, Operator, Picker, SavedRow};
use crate::plan::Var;
use crate::relation::{Bag, Delta, Diff};
use crate::report::Stop;
use crate::term::{Ids, Row, TermId};
use crate::time::{Millis, Time};

pub(super) struct Sustained {
    input: usize,
    picker: Picker,
    length: Millis,
    rows: Bag,
    /// By slot.
    histories: Vec<History>,
    /// The times at which some copies in a slot may have been there long enough.
    due: BinaryHeap<Reverse<(Time, u32)>>,
    /// The layers that rows had before a restart, while the windows are being restored.
    restored: HashMap<Row, Vec<Layer>>,
}

#[derive(Default)]
struct History {
    /// The oldest first.
    layers: SmallVec<[Layer; 1]>,
    /// How many copies have been given.
    given: Diff,
}

/// There have been at least `count` copies ever `since`.
#[derive(Clone, Copy)]
struct Layer {
    since: Time,
    count: Diff,
}

impl Sustained {
    pub fn new(input: Input<'_>, length: Millis, columns: &[Var]) -> Sustained {
        Sustained {
            input: input.node,
            picker: Picker::new(input.columns, columns),
            length,
            rows: Bag::new(columns.len()),
            histories: Vec::new(),
            due: BinaryHeap::new(),
            restored: HashMap::new(),
        }
    }

    fn values(&self, slot: u32, ids: &Ids) -> Row {
        self.rows.row(slot).iter().map(|&id| ids.value(id)).collect()
    }

    /// Makes a row's layers agree with its count, which has just changed.
    fn restack(&mut self, slot: u32, context: &Context<'_>) {
        let count = self.rows.count(slot);
        let remembered =
            if self.restored.is_empty() { None } else { self.restored.get(&self.values(slot, context.ids)) };
        let layers = &mut self.histories[slot as usize].layers;
        let height = |layers: &[Layer]| layers.last().map_or(0, |layer| layer.count);
        while let Some(top) = layers.last().copied().filter(|top| top.count > count) {
            layers.pop();
            if height(layers) < count {
                layers.push(Layer { count, ..top });
            }
        }
        for layer in remembered.into_iter().flatten().chain([&Layer { since: context.time, count }]) {
            if layer.count.min(count) > height(layers) {
                layers.push(Layer { since: layer.since, count: layer.count.min(count) });
                self.due.push(Reverse((layer.since.plus(self.length), slot)));
            }
        }
    }

    /// Gives or takes back copies, until those have been given that have been there long enough.
    fn give(&mut self, slot: u32, now: Time, out: &mut Delta) {
        let History { layers, given } = &mut self.histories[slot as usize];
        let ripe = layers.partition_point(|layer| layer.since.plus(self.length) <= now);
        let count = layers[..ripe].last().map_or(0, |layer| layer.count);
        if count != *given {
            out.push(self.rows.row(slot).iter().copied(), count - std::mem::replace(given, count));
        }
    }
}

impl Operator for Sustained {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        let changes = self.picker.changes(&deltas[self.input]);
        for (row, diff) in changes.iter() {
            let (slot, before) = self.rows.change(row, diff);
            self.histories.resize_with(self.histories.len().max(slot as usize + 1), History::default);
            self.restack(slot, context);
            self.give(slot, context.time, out);
            if before + diff == 0 {
                self.rows.vacate(slot);
            }
            context.spend(2, out)?;
        }
        while let Some(&Reverse((_, slot))) = self.due.peek().filter(|&&Reverse((time, _))| time <= context.time) {
            self.due.pop();
            self.give(slot, context.time, out);
            context.spend(1, out)?;
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + size_of_val(&self.histories[..]) + self.due.capacity() * size_of::<(Time, u32)>()
    }

    fn due(&self) -> Time {
        self.due.peek().map_or(Time::FOREVER, |&Reverse((time, _))| time)
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        let row = self.picker.pick(row);
        let is_given = self.rows.find(row).is_some_and(|slot| self.histories[slot as usize].given > 0);
        Vec::from_iter(is_given.then(|| row.to_vec()))
    }

    fn has_memory(&self) -> bool {
        true
    }

    /// Each layer is a saved row, whose number is the layer's count.
    fn save(&self, ids: &Ids) -> Vec<SavedRow> {
        let layers = (0..)
            .zip(&self.histories)
            .flat_map(|(slot, history)| history.layers.iter().map(move |layer| (slot, layer)));
        let saved = |(slot, layer): (u32, &Layer)| SavedRow {
            row: self.values(slot, ids),
            since: layer.since,
            number: u32::try_from(layer.count).unwrap_or(u32::MAX),
        };
        layers.map(saved).collect()
    }

    fn restore(&mut self, rows: Vec<SavedRow>) {
        self.restored = HashMap::new();
        for SavedRow { row, since, number } in rows {
            self.restored.entry(row).or_default().push(Layer { since, count: number.into() });
        }
    }
}
