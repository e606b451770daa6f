//! A `FILTER` on `CLOCK()`. It keeps its input's rows, each with the next time at which its verdict will turn.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use super::{Context, Decoder, Input, Operator, Picker};
use crate::expr::{Compiled, Environment};
use crate::plan::{Expr, Var};
use crate::relation::{Bag, Delta};
use crate::report::Stop;
use crate::term::{Ids, TermId};
use crate::time::Time;

pub(super) struct ClockFilter {
    input: usize,
    condition: Compiled,
    decoder: Decoder,
    picker: Picker,
    rows: Bag,
    /// By slot.
    verdicts: Vec<Verdict>,
    /// When each slot's verdict turns. An entry that its slot disagrees with is of a row that has gone.
    turns: BinaryHeap<Reverse<(Time, u32)>>,
}

#[derive(Clone, Copy)]
struct Verdict {
    passes: bool,
    until: Time,
}

impl Verdict {
    const VACANT: Verdict = Verdict { passes: false, until: Time::FOREVER };
}

impl ClockFilter {
    pub fn new(input: Input<'_>, condition: &Expr, columns: &[Var], environment: &Rc<Environment>) -> ClockFilter {
        ClockFilter {
            input: input.node,
            condition: Compiled::new(condition, input.columns, environment),
            decoder: Decoder::new(input.columns, &condition.vars()),
            picker: Picker::new(input.columns, columns),
            rows: Bag::new(input.columns.len()),
            verdicts: Vec::new(),
            turns: BinaryHeap::new(),
        }
    }

    /// Finds the verdict on a row as of now, and until when it holds.
    fn judge(&mut self, slot: u32, context: &mut Context<'_>) {
        let values = self.decoder.decode(self.rows.row(slot), context.ids);
        let truth = self.condition.truth_at(values, context.time.0);
        if truth.is_none() {
            let condition = &self.condition;
            context.count_error(
                self.rows.count(slot),
                || condition.is_error(values),
                || condition.explain_error(values),
            );
        }
        let until = self.condition.next_turn(values, context.time.0).map_or(Time::FOREVER, Time);
        self.verdicts[slot as usize] = Verdict { passes: truth == Some(true), until };
        if until != Time::FOREVER {
            self.turns.push(Reverse((until, slot)));
        }
    }
}

impl Operator for ClockFilter {
    fn step(&mut self, deltas: &[Delta], out: &mut Delta, context: &mut Context<'_>) -> Result<(), Stop> {
        for (row, diff) in deltas[self.input].iter() {
            let (slot, before) = self.rows.change(row, diff);
            if before == 0 {
                self.verdicts.resize(self.verdicts.len().max(slot as usize + 1), Verdict::VACANT);
                self.judge(slot, context);
            }
            if self.verdicts[slot as usize].passes {
                out.push(self.picker.cells(row), diff);
            }
            if before + diff == 0 {
                self.verdicts[slot as usize] = Verdict::VACANT;
                self.rows.vacate(slot);
            }
            context.spend(8, out)?;
        }
        while let Some(&Reverse((time, slot))) = self.turns.peek().filter(|&&Reverse((time, _))| time <= context.time) {
            self.turns.pop();
            let before = self.verdicts[slot as usize];
            if before.until == time {
                self.judge(slot, context);
                if self.verdicts[slot as usize].passes != before.passes {
                    let sign = if before.passes { -1 } else { 1 };
                    out.push(self.picker.cells(self.rows.row(slot)), sign * self.rows.count(slot));
                }
            }
            context.spend(8, out)?;
        }
        if self.turns.len() > 2 * self.rows.len() + 1024 {
            let turns = (0..).zip(&self.verdicts).map(|(slot, verdict)| (verdict.until, slot));
            self.turns = turns.filter(|&(until, _)| until != Time::FOREVER).map(Reverse).collect();
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + size_of_val(&self.verdicts[..]) + self.turns.capacity() * size_of::<(Time, u32)>()
    }

    fn due(&self) -> Time {
        self.turns.peek().map_or(Time::FOREVER, |&Reverse((time, _))| time)
    }

    fn outcomes(&mut self, row: &[TermId], _: &Ids) -> Vec<Vec<TermId>> {
        let passes = self.rows.find(row).is_some_and(|slot| self.verdicts[slot as usize].passes);
        Vec::from_iter(passes.then(|| self.picker.cells(row).collect()))
    }
}
