//! Turns the rows that feed paths into updates for their matchers, and merges those with the windows' own.
//!
//! A path has a matcher for each graph that it is matched in, and all of them get the same rows. A matcher that opens
//! later is first told the rows as they then stand.

use super::operators::Picker;
use crate::automaton::Label;
use crate::path::{Edge, Side};
use crate::plan::{Op, Plan, Roots, Var};
use crate::relation::{Bag, Delta};
use crate::term::{Ids, TermId, Value};
use crate::time::Time;
use crate::window::{Action, Update};

/// The distinct rows of one node, as one path's input.
struct Outlet {
    node: usize,
    path: usize,
    role: Role,
    picker: Picker,
    rows: Bag,
}

#[derive(Clone, Copy)]
enum Role {
    End(Side),
    Probe,
    /// A defined edge as one label. Under an order its rows have a third cell, with the time.
    Edge(Label),
}

impl Role {
    #[inline]
    fn action(self, row: &[TermId], added: bool, ids: &Ids) -> Action {
        match self {
            Role::End(side) => Action::End { side, vertex: row[0], added },
            Role::Probe => Action::Probe { pair: [row[0], row[1]], added },
            Role::Edge(label) => {
                let edge = Edge::crossing(row[0], label, row[1]);
                let time = match row.get(2).map(|&time| ids.value(time)) {
                    Some(Value::Integer(millis)) => Time(millis),
                    Some(_) => Time::NONE,
                    None => Time::FOREVER,
                };
                if added { Action::Insert(edge, time) } else { Action::Remove(edge, time) }
            }
        }
    }
}

/// The inputs of one stratum's paths.
pub(super) struct Outlets {
    outlets: Vec<Outlet>,
    /// By path: the matchers that are open.
    matchers: Vec<Vec<u32>>,
    /// The updates of the round at hand so far, and how many of the windows' are among them.
    merged: Vec<Update>,
    taken: usize,
}

impl Outlets {
    pub fn new(plan: &Plan, stratum: usize) -> Outlets {
        let mut outlets = Vec::new();
        for node in &plan.nodes {
            let Op::Path { path: index, roots, edges } = &node.op else { continue };
            let path = &plan.paths[*index];
            if path.execution.as_ref().is_none_or(|execution| execution.stratum != stratum) {
                continue;
            }
            let ends: Vec<Var> = [path.start(), path.end()].into_iter().filter_map(|end| end.var()).collect();
            let mut add = |node: usize, role, vars: &[Var]| {
                let picker = Picker::new(&plan.nodes[node].columns, vars);
                outlets.push(Outlet { node, path: *index, role, picker, rows: Bag::new(vars.len()) });
            };
            for input in edges {
                let defined = &plan.edges[input.edge];
                let columns: Vec<Var> = defined.ends.into_iter().chain(defined.time).collect();
                for label in path.automaton.labels(Some(input.predicate)) {
                    add(input.node, Role::Edge(label), &columns);
                }
            }
            match *roots {
                Roots::All | Roots::Constant(_) | Roots::Listed(_) => {}
                Roots::Rows(rows) => add(rows, Role::End(Side::Start), &ends[..1]),
                Roots::EitherEnd { start, end } => {
                    add(end, Role::End(Side::End), &ends[1..]);
                    add(start, Role::End(Side::Start), &ends[..1]);
                }
                Roots::Probes(rows) => add(rows, Role::Probe, &ends),
            }
        }
        Outlets { outlets, matchers: vec![Vec::new(); plan.paths.len()], merged: Vec::new(), taken: 0 }
    }

    pub fn nodes(&self) -> impl Iterator<Item = usize> {
        self.outlets.iter().map(|outlet| outlet.node)
    }

    /// Takes in the changes of the instant at `offset` in a round whose updates from the windows are `updates`.
    #[inline]
    pub fn step(&mut self, offset: u32, updates: &[Update], deltas: &[Delta], ids: &Ids) {
        if self.outlets.iter().all(|outlet| deltas[outlet.node].is_empty()) {
            return;
        }
        self.take_through(offset, updates, ids);
        for Outlet { node, path, role, picker, rows } in &mut self.outlets {
            for (row, diff) in deltas[*node].additions_first() {
                let row = picker.pick(row);
                let before = rows.add(row, diff);
                if before == 0 || before + diff == 0 {
                    let action = role.action(row, diff > 0, ids);
                    self.merged.extend(self.matchers[*path].iter().map(|&matcher| Update { offset, matcher, action }));
                }
            }
        }
    }

    fn take_through(&mut self, offset: u32, updates: &[Update], ids: &Ids) {
        for &update in updates[self.taken..].iter().take_while(|update| update.offset <= offset) {
            self.taken += 1;
            self.merged.push(update);
            match update.action {
                Action::Open { path, .. } => self.open(path as usize, update, ids),
                Action::Close => {
                    for matchers in &mut self.matchers {
                        matchers.retain(|&matcher| matcher != update.matcher);
                    }
                }
                _ => {}
            }
        }
    }

    fn open(&mut self, path: usize, update: Update, ids: &Ids) {
        if !self.matchers[path].contains(&update.matcher) {
            self.matchers[path].push(update.matcher);
        }
        for Outlet { role, rows, .. } in self.outlets.iter().filter(|outlet| outlet.path == path) {
            self.merged.extend(rows.iter().map(|(row, _)| Update { action: role.action(row, true, ids), ..update }));
        }
    }

    /// All the updates of the round, given those from the windows.
    pub fn finish_round(&mut self, updates: Vec<Update>, ids: &Ids) -> Vec<Update> {
        if self.outlets.is_empty() {
            return updates;
        }
        self.take_through(u32::MAX, &updates, ids);
        self.taken = 0;
        std::mem::take(&mut self.merged)
    }

    pub fn bytes(&self) -> usize {
        self.outlets.iter().map(|outlet| outlet.rows.bytes()).sum::<usize>() + size_of_val(&self.merged[..])
    }
}
