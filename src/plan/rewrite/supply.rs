//! Finds out which values of a column the rest of the plan has any use for.
//!
//! A *supply* for a node's variable is a set of values, itself computed by the plan, such that the node may leave
//! out every row that binds the variable to something else, and the answer stays the same. A join gives one: only
//! the values that its other side has can match. A supply for a node is also one for its input, if the node just
//! passes the column on. A node with several consumers must serve them all.

use super::facts::Facts;
use crate::plan::{Expr, Keeps, Op, Plan, Roots, Scan, Var};

/// The most nodes that the search for one supply looks at. Giving up loses speed, and never a row.
const MOST_STEPS: usize = 400;
/// The most paths that may wait for one another's rows in a chain. Each takes a set of workers.
const MOST_STRATA: usize = 4;
/// A list up to this long takes one word of bits, so that no other supply could be much better.
const SHORT_LIST: usize = 64;

pub(super) enum Supply {
    /// The values of `var` in some rows. If it `is_open`, a row that leaves it unbound allows every value.
    Column {
        rows: Rows,
        var: Var,
        is_open: bool,
    },
    /// The values that each allows. None of them is open.
    AllOf(Vec<Supply>),
    AnyOf(Vec<Supply>),
}

/// Those rows of a node that the supplies for its other columns allow.
pub(super) struct Rows {
    node: usize,
    narrowed: Vec<(Var, Supply)>,
}

pub(super) struct Search<'a> {
    plan: &'a Plan,
    facts: Facts,
    /// By node: whether roots may be taken from it. They may not if it rests on a path that runs from every vertex,
    /// which rules out the path that asks, and any that might yet take roots from that one.
    is_usable: Vec<bool>,
    /// By node: a guess at its size. The lower, the smaller.
    sizes: Vec<u32>,
    steps: usize,
}

impl<'a> Search<'a> {
    /// The paths that `may_get_roots` are those that no roots are taken from until they have some.
    pub fn new(plan: &'a Plan, may_get_roots: &[Keeps]) -> Search<'a> {
        let mut is_usable: Vec<bool> = Vec::new();
        let mut sizes: Vec<u32> = Vec::new();
        for (node, stage) in plan.nodes.iter().zip(plan.stages()) {
            let inputs = node.op.inputs();
            let is_waiting = matches!(node.op, Op::Path { path, roots: Roots::All, .. } if may_get_roots.contains(&plan.paths[path].keeps));
            is_usable.push(!is_waiting && stage < MOST_STRATA && inputs.iter().all(|&input| is_usable[input]));
            let input_sizes = inputs.iter().map(|&input| sizes[input]);
            sizes.push(match &node.op {
                Op::Scan { scan, .. } => match &plan.scans[*scan] {
                    Scan::Triples(_, terms) => 1 + terms.iter().filter(|term| term.is_none()).count() as u32,
                    _ => 4,
                },
                Op::Path { .. } => 2,
                Op::Union { .. } => input_sizes.max().unwrap_or(0),
                _ => input_sizes.min().unwrap_or(0),
            });
        }
        Search { plan, facts: Facts::of(plan), is_usable, sizes, steps: 0 }
    }

    pub fn supply(&mut self, node: usize, var: Var) -> Option<Supply> {
        self.steps = MOST_STEPS;
        self.wanted_of(node, var)
    }

    /// The rows of the first join above `node` that binds both `vars` at once from its other side.
    pub fn probes(&mut self, mut node: usize, vars: [Var; 2]) -> Option<Rows> {
        self.steps = MOST_STEPS;
        loop {
            self.step()?;
            let consumer = self.facts.only_consumer(node)?;
            match &self.plan.nodes[consumer].op {
                Op::Join { inputs, keys, .. } if vars.iter().all(|var| keys.contains(var)) => {
                    let sibling = inputs[usize::from(inputs[0] == node)];
                    return self.is_usable[sibling].then(|| self.narrow(sibling, consumer, None));
                }
                Op::Map { computed, .. } if computed.iter().any(|(var, _)| vars.contains(var)) => return None,
                Op::Join { .. } | Op::Filter { .. } | Op::Map { .. } | Op::Distinct { .. } | Op::Union { .. } => {}
                _ => return None,
            }
            node = vars.iter().all(|var| self.plan.nodes[consumer].columns.contains(var)).then_some(consumer)?;
        }
    }

    fn step(&mut self) -> Option<()> {
        self.steps = self.steps.checked_sub(1)?;
        Some(())
    }

    /// The supply that serves all the consumers of `node`.
    fn wanted_of(&mut self, node: usize, var: Var) -> Option<Supply> {
        self.step()?;
        if node == self.plan.answer.node() || !self.plan.nodes[node].columns.contains(&var) {
            return None;
        }
        let consumers = self.facts.consumers[node].clone();
        any_of(consumers.into_iter().map(|consumer| self.wanted_by(consumer, node, var)).collect::<Option<_>>()?)
    }

    /// The supply for the rows that `consumer` reads from `input`.
    fn wanted_by(&mut self, consumer: usize, input: usize, var: Var) -> Option<Supply> {
        let mut supplies = Vec::new();
        let passes_on = match &self.plan.nodes[consumer].op {
            Op::Join { inputs: [left, right], .. } if left == right => false,
            Op::Join { inputs, keys, loose } => {
                let sibling = inputs[usize::from(inputs[0] == input)];
                if keys.contains(&var) || loose.contains(&var) {
                    supplies.extend(self.values_in(sibling, var, loose.contains(&var), Some(consumer)));
                }
                true
            }
            Op::Map { computed, .. } => {
                for (copy, _) in computed.iter().filter(|(_, expr)| *expr == Expr::Var(var)) {
                    supplies.extend(self.wanted_of(consumer, *copy));
                }
                computed.iter().all(|(output, _)| *output != var)
            }
            Op::Filter { .. } | Op::Distinct { .. } | Op::Union { .. } => true,
            Op::Group { keys, .. } => keys.contains(&var),
            Op::Top { partition, .. } => partition.contains(&var),
            // `Fresh` stamps a row with the time at which it appears, which must not wait for a supply.
            _ => false,
        };
        if passes_on {
            supplies.extend(self.wanted_of(consumer, var));
        }
        self.all_of(supplies)
    }

    /// A supply that has at least the values of `var` in `node`. `join` is the consumer that it is an input of.
    fn values_in(&mut self, node: usize, var: Var, is_loose: bool, join: Option<usize>) -> Option<Supply> {
        self.step()?;
        if !self.plan.nodes[node].columns.contains(&var) {
            return None;
        }
        if self.is_usable[node] {
            let rows = match join {
                Some(join) => self.narrow(node, join, Some(var)),
                None => Rows { node, narrowed: Vec::new() },
            };
            return Some(Supply::Column { rows, var, is_open: is_loose && !self.facts.certain[node].contains(&var) });
        }
        match &self.plan.nodes[node].op {
            Op::Join { inputs, loose, .. } if !loose.contains(&var) => {
                let sides = inputs.iter().filter_map(|&input| self.values_in(input, var, is_loose, None)).collect();
                self.all_of(sides)
            }
            Op::Union { added, .. } => {
                any_of(added.iter().map(|&input| self.values_in(input, var, is_loose, None)).collect::<Option<_>>()?)
            }
            Op::Map { computed, .. } if computed.iter().any(|(output, _)| *output == var) => None,
            Op::Map { input, .. } | Op::Filter { input, .. } | Op::Distinct { input } => {
                self.values_in(*input, var, is_loose, None)
            }
            _ => None,
        }
    }

    /// The rows of `node` that can still be of use above `join`, by their columns other than `except`.
    fn narrow(&mut self, node: usize, join: usize, except: Option<Var>) -> Rows {
        let mut narrowed = Vec::new();
        for var in self.facts.certain[node].clone().into_iter().filter(|&var| Some(var) != except) {
            narrowed.extend(self.wanted_of(join, var).filter(|supply| !supply.is_open()).map(|supply| (var, supply)));
        }
        Rows { node, narrowed }
    }

    /// Combines supplies of which any one would do.
    fn all_of(&self, mut supplies: Vec<Supply>) -> Option<Supply> {
        if let Some(at) = supplies.iter().position(|supply| self.is_short_list(supply)) {
            return Some(supplies.swap_remove(at));
        }
        if supplies.iter().all(Supply::is_open) {
            return supplies.into_iter().next();
        }
        let mut kept: Vec<Supply> = Vec::new();
        for supply in supplies.into_iter().filter(|supply| !supply.is_open()) {
            if !kept.iter().any(|earlier| self.implies(earlier, &supply)) {
                kept.push(supply);
            }
        }
        if kept.len() == 1 { kept.pop() } else { Some(Supply::AllOf(kept)) }
    }

    /// Whether `later` plainly allows all that `earlier` does, as when `EXISTS` is asked about its outer rows.
    fn implies(&self, earlier: &Supply, later: &Supply) -> bool {
        match (earlier, later) {
            (Supply::Column { rows: own, var, .. }, Supply::Column { rows, var: other, .. }) => {
                var == other
                    && rows.narrowed.is_empty()
                    && self.facts.is_within(self.plan, own.node, &[*var], rows.node)
            }
            _ => false,
        }
    }

    pub fn is_short_list(&self, supply: &Supply) -> bool {
        let Supply::Column { rows, is_open: false, .. } = supply else { return false };
        matches!(&self.plan.nodes[rows.node].op, Op::Values { rows, .. } if rows.len() <= SHORT_LIST)
    }

    /// A guess at the number of values. The lower, the fewer.
    pub fn size(&self, supply: &Supply) -> u32 {
        match supply {
            Supply::Column { rows, .. } => self.size_of_rows(rows),
            Supply::AllOf(parts) => parts.iter().map(|part| self.size(part)).min().unwrap_or(0),
            Supply::AnyOf(parts) => parts.iter().map(|part| self.size(part)).max().unwrap_or(0),
        }
    }

    pub fn size_of_rows(&self, rows: &Rows) -> u32 {
        rows.narrowed.iter().map(|(_, supply)| self.size(supply)).fold(self.sizes[rows.node], u32::min)
    }
}

fn any_of(mut supplies: Vec<Supply>) -> Option<Supply> {
    if supplies.len() <= 1 { supplies.pop() } else { Some(Supply::AnyOf(supplies)) }
}

impl Supply {
    pub fn is_open(&self) -> bool {
        match self {
            Supply::Column { is_open, .. } => *is_open,
            Supply::AllOf(_) => false,
            Supply::AnyOf(parts) => parts.iter().any(Supply::is_open),
        }
    }

    /// Adds the nodes that compute it. Returns the last, whose one column is `column`.
    pub fn build(&self, plan: &mut Plan, column: Var) -> usize {
        match self {
            Supply::Column { rows, var, is_open } => {
                let input = rows.build(plan);
                let computed = Vec::from_iter((*var != column).then_some((column, Expr::Var(*var))));
                let values = plan.push(Op::Map { input, computed }, [column]);
                if *is_open { values } else { only_bound(plan, values, column) }
            }
            Supply::AllOf(parts) => {
                let mut common = parts[0].build(plan, column);
                for part in &parts[1..] {
                    let allowed = part.build(plan, column);
                    let op = plan.semijoin(common, column, allowed);
                    common = plan.push(op, [column]);
                }
                common
            }
            Supply::AnyOf(parts) => {
                let added = parts.iter().map(|part| part.build(plan, column)).collect();
                plan.push(Op::Union { added, subtracted: Vec::new() }, [column])
            }
        }
    }
}

impl Rows {
    pub fn build(&self, plan: &mut Plan) -> usize {
        let mut rows = self.node;
        for (var, supply) in &self.narrowed {
            let allowed = supply.build(plan, *var);
            let op = plan.semijoin(rows, *var, allowed);
            rows = plan.push(op, plan.nodes[self.node].columns.clone());
        }
        rows
    }
}

/// The rows of `input` that bind `var`. Pruning takes the filter out again where all of them do.
pub(super) fn only_bound(plan: &mut Plan, input: usize, var: Var) -> usize {
    plan.push(Op::Filter { input, condition: Expr::bound(var) }, plan.nodes[input].columns.clone())
}
