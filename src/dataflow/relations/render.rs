//! Turns each node of a plan into operators.

use std::rc::Rc;

use differential_dataflow::VecCollection;
use differential_dataflow::input::InputSession;
use differential_dataflow::operators::ThresholdTotal;
use differential_dataflow::trace::TraceReader;
use timely::dataflow::{ProbeHandle, Scope};
use timely::progress::Antichain;

use super::fresh::Fresh;
use super::group::Group;
use super::stateful::stateful;
use super::top::Top;
use super::{Inlet, Overflow, Picker, Shared, row_bytes};
use crate::expr::{Compiled, Environment};
use crate::plan::{Expr, Node, Op, Plan, Var};
use crate::report::Diff;
use crate::term::{Row, Value, make_row};
use crate::window::Instant;

pub(super) type Bag<'scope> = VecCollection<'scope, Instant, Row, Diff>;

struct Renderer<'a, 'scope> {
    plan: &'a Plan,
    scope: Scope<'scope, Instant>,
    shared: &'a Rc<Shared>,
    environment: Rc<Environment>,
    bags: Vec<Bag<'scope>>,
    inlets: Vec<Vec<Inlet>>,
}

/// Returns the inlets by scan, followed by those of constant rows.
pub(super) fn render(
    plan: &Plan,
    scope: Scope<'_, Instant>,
    shared: &Rc<Shared>,
    probe: &ProbeHandle<Instant>,
) -> Vec<Vec<Inlet>> {
    let inlets = (0..=plan.scans.len()).map(|_| Vec::new()).collect();
    let environment = Rc::new(Environment::of(plan));
    let mut renderer = Renderer { plan, scope, shared, environment, bags: Vec::new(), inlets };
    for node in &plan.nodes {
        let bag = renderer.node(node);
        renderer.bags.push(bag);
    }
    let columns: Vec<Var> = plan.output.iter().copied().chain(plan.order.iter().map(|key| key.var)).collect();
    let shared = shared.clone();
    let answer = renderer.input(plan.nodes.len() - 1, &columns);
    answer.inspect(move |change| shared.output.borrow_mut().push(change.clone())).probe_with(probe);
    renderer.inlets
}

fn picked(bag: Bag<'_>, picker: Picker) -> Bag<'_> {
    if picker.is_identity { bag } else { bag.map(move |row| picker.pick_from(row)) }
}

impl<'scope> Renderer<'_, 'scope> {
    /// The rows of the node at `index`, with `columns`.
    fn input(&self, index: usize, columns: &[Var]) -> Bag<'scope> {
        picked(self.bags[index].clone(), Picker::new(&self.plan.nodes[index].columns, columns))
    }

    fn compile(&self, expr: &Expr, input: usize) -> Compiled {
        Compiled::new(expr, &self.plan.nodes[input].columns, &self.environment)
    }

    fn inlet(&mut self, scan: usize, mut inlet: Inlet) -> Bag<'scope> {
        let bag = inlet.session.to_collection(self.scope);
        self.inlets[scan].push(inlet);
        bag
    }

    fn node(&mut self, Node { columns, op }: &Node) -> Bag<'scope> {
        let columns_of = |input: &usize| &self.plan.nodes[*input].columns;
        match op {
            Op::Scan { scan, cells } => {
                let first_cell =
                    |var: Var| cells.iter().position(|cell| *cell == Some(var)).expect("a scan binds its columns");
                let repeats = cells.iter().enumerate().filter_map(|(at, var)| Some((first_cell((*var)?), at)));
                let equal = repeats.filter(|(first, at)| first != at).collect();
                self.inlet(
                    *scan,
                    Inlet {
                        session: InputSession::new(),
                        cells: columns.iter().map(|&var| first_cell(var)).collect(),
                        equal,
                    },
                )
            }
            Op::Values { vars, rows } => {
                let (last, picker) = (self.plan.scans.len(), Picker::new(vars, columns));
                let bag =
                    self.inlet(last, Inlet { session: InputSession::new(), cells: Vec::new(), equal: Vec::new() });
                let session = &mut self.inlets[last].last_mut().expect("it was just added").session;
                rows.iter().for_each(|row| session.update(picker.pick(row), 1));
                bag
            }
            Op::Join { inputs, keys, loose } => self.join(*inputs, keys, loose, columns),
            Op::Filter { input, condition } => {
                let condition = self.compile(condition, *input);
                picked(
                    self.bags[*input].clone().filter(move |row| condition.truth(row) == Some(true)),
                    Picker::new(columns_of(input), columns),
                )
            }
            Op::Map { input, computed } => {
                let source = |var: &Var| {
                    computed.iter().find(|entry| entry.0 == *var).map_or(Expr::Var(*var), |entry| entry.1.clone())
                };
                let cells: Vec<Compiled> = columns.iter().map(|var| self.compile(&source(var), *input)).collect();
                let copies = cells.iter().map(|cell| cell.column().map(Some));
                match copies.collect() {
                    Some(sources) => picked(self.bags[*input].clone(), Picker::of(columns_of(input).len(), sources)),
                    None => self.bags[*input]
                        .clone()
                        .map(move |row| make_row(cells.len(), |at| cells[at].value(&row).unwrap_or_default())),
                }
            }
            Op::Union { added, subtracted } => {
                let negated = subtracted.iter().map(|&input| self.input(input, columns).negate());
                differential_dataflow::collection::concatenate(
                    self.scope,
                    added.iter().map(|&input| self.input(input, columns)).chain(negated),
                )
            }
            Op::Distinct { input } => {
                let arranged = self.input(*input, columns).arrange_by_self();
                self.gauge(arranged.trace.clone(), |batch| batch.updates, columns.len());
                arranged.distinct_total_core()
            }
            Op::Fresh { input, seed, now } => {
                let fresh = Fresh::new(
                    [*seed, *now].map(|var| columns.binary_search(&var).expect("it keeps all columns")),
                    self.shared.clone(),
                );
                stateful(self.input(*input, columns), "Fresh", fresh, self.shared)
            }
            Op::Group { input, keys, anchor, aggregates } => stateful(
                self.bags[*input].clone(),
                "Group",
                Group::new(columns_of(input), keys, *anchor, aggregates, columns),
                self.shared,
            ),
            Op::Top { input, partition, order, limit } => {
                stateful(self.input(*input, columns), "Top", Top::new(columns, partition, order, *limit), self.shared)
            }
        }
    }

    fn join(&self, inputs: [usize; 2], keys: &[Var], loose: &[Var], columns: &[Var]) -> Bag<'scope> {
        let rest = inputs.map(|input| -> Vec<Var> {
            let is_carried = |var: &&Var| !keys.contains(var) && (columns.contains(var) || loose.contains(var));
            self.plan.nodes[input].columns.iter().filter(is_carried).copied().collect()
        });
        let [left, right] = [0, 1].map(|side| {
            let from = &self.plan.nodes[inputs[side]].columns;
            let (key, value) = (Picker::new(from, keys), Picker::new(from, &rest[side]));
            let arranged =
                self.bags[inputs[side]].clone().map(move |row| (key.pick(&row), value.pick_from(row))).arrange_by_key();
            self.gauge(arranged.trace.clone(), |batch| batch.updates, keys.len() + rest[side].len() + 2);
            arranged
        });

        // Where a variable stands among the key, the left row and the right row.
        let places = |var: &Var| [keys, &rest[0], &rest[1]].map(|part| part.iter().position(|known| known == var));
        let sources: Vec<[Option<usize>; 3]> = columns.iter().map(places).collect();
        let checks: Vec<(usize, usize)> =
            loose.iter().map(places).filter_map(|[_, left, right]| left.zip(right)).collect();
        let shared = self.shared.clone();
        left.join_core(right, move |key: &Row, left: &Row, right: &Row| {
            if checks.iter().any(|&(a, b)| left[a].is_bound() && right[b].is_bound() && left[a] != right[b]) {
                return None;
            }
            shared.joined.set(shared.joined.get() + row_bytes(sources.len()));
            if shared.joined.get() > shared.most_joined {
                std::panic::resume_unwind(Box::new(Overflow));
            }
            let cell = |places: &[Option<usize>; 3]| {
                let candidates = places.iter().zip([key, left, right]).filter_map(|(at, part)| Some(&part[(*at)?]));
                candidates.into_iter().find(|value| value.is_bound()).cloned().unwrap_or(Value::Unbound)
            };
            Some(make_row(sources.len(), |at| cell(&sources[at])))
        })
    }

    /// Counts an arrangement towards the query's memory, without holding back its compaction.
    fn gauge<T: TraceReader<Time = Instant> + 'static>(&self, mut trace: T, len: fn(&T::Batch) -> usize, width: usize) {
        trace.set_logical_compaction(Antichain::new().borrow());
        trace.set_physical_compaction(Antichain::new().borrow());
        self.shared.gauges.borrow_mut().push(Box::new(move || {
            let mut rows = 0;
            trace.map_spans(|span| rows += span.inner.as_ref().map_or(0, len));
            rows * row_bytes(width)
        }));
    }
}
