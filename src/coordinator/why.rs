//! Why a row is in the answer: a shortest witness of each path pattern.
//!
//! The query's thread only copies its windows out. If the row doesn't show every end of every path, the
//! pattern is evaluated again on that copy, to find a whole solution behind the row.

use std::sync::{Arc, mpsc};

use super::{Coordinator, Error, Query};
use crate::batch::Triple;
use crate::dataflow::{Evaluation, Resources};
use crate::fault::Fault;
use crate::path::{Edge, shortest_witness};
use crate::plan::{Form, Path, Plan, Position, Var};
use crate::report::{Reporter, Stop, Table};
use crate::term::Term;
use crate::window::{Feed, SavedWindows, Windows};

pub(crate) struct WitnessEdge {
    pub triple: Triple,
    /// Whether the path crosses it from object to subject.
    pub inverse: bool,
    /// The DFA's states before and after it, in the direction that the automaton runs.
    pub states: [u32; 2],
    pub time: Option<i64>,
    pub expires: Option<i64>,
}

pub(crate) struct Witness {
    /// An index into the plan's paths.
    pub path: usize,
    /// From subject to object. `None` if the row doesn't rest on this path, as in a `UNION`'s other branch.
    pub edges: Option<Vec<WitnessEdge>>,
}

/// The first row of `table` that has all of `bindings`.
fn find_row(table: &Table, bindings: &[(String, Term)]) -> Option<Vec<(String, Term)>> {
    let (names, mut found) = (table.plan.variables(), None);
    let columns: Vec<_> =
        bindings.iter().map(|(name, term)| (names.iter().position(|known| known == name), term)).collect();
    table.rows().for_each(|cells| {
        if found.is_none()
            && columns.iter().all(|(column, term)| column.and_then(|at| cells[at].term()).as_deref() == Some(term))
        {
            found = Some(
                names
                    .iter()
                    .zip(cells)
                    .filter_map(|(name, cell)| Some((name.clone(), cell.term()?.into_owned())))
                    .collect(),
            );
        }
    });
    found
}

impl Coordinator {
    /// Returns the query's clock too. Paths under negation have no witness, and are left out.
    pub fn why(&self, query: &Query, bindings: &[(String, Term)]) -> Result<(Option<i64>, Vec<Witness>), Error> {
        let variables = query.plan.variables();
        if let Some((name, _)) = bindings.iter().find(|binding| !variables.contains(&binding.0)) {
            return Err(Error::Input(Fault::new(format!(
                "the answer has no variable `{name}`; it has {}",
                variables.join(", ")
            ))));
        }
        let (answer, windows, graphs) = query.wait(|reply| {
            query.call(move |evaluation| {
                let (windows, graphs) = (evaluation.windows.save(), evaluation.windows.save_graphs());
                evaluation.with_answer(usize::MAX, move |answer, _| drop(reply.send((answer, windows, graphs))))
            });
        })?;
        let row = find_row(&answer.map_err(Error::Limit)?, bindings)
            .ok_or_else(|| Error::NotFound("that row is not in the answer".into()))?;
        let resources = Resources { threads: 1, cluster: None, output_thread: false, ..self.config.resources };
        let explain = || explain(query, row, graphs, &windows, resources);
        let explained = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(query.plan.stack_size).spawn_scoped(scope, explain);
            thread.map_err(Stop::no_thread)?.join().unwrap_or_else(|_| Err(Stop::internal()))
        });
        explained.map_err(|stop| Error::Conflict(format!("no witness could be found: {}", stop.0)))
    }
}

fn explain(
    query: &Query,
    mut row: Vec<(String, Term)>,
    graphs: Vec<Feed>,
    saved: &SavedWindows,
    resources: Resources,
) -> Result<(Option<i64>, Vec<Witness>), Stop> {
    let shows = |var: Var| row.iter().any(|binding| binding.0 == query.plan.name(var));
    let is_shown = |path: &Path| path.ends.iter().filter_map(Position::var).chain(path.graph).all(shows);
    let (mut plan, steps) = (query.plan.clone(), resources.budget.simple_steps);
    if plan.form == Form::Construct || !plan.paths.iter().filter(|path| path.is_written).all(is_shown) {
        plan = Arc::new(Plan::compile_for(&query.source, Some(&row)).map_err(|fault| Stop(fault.to_string()))?);
        let reporter = Reporter::new(plan.clone(), resources.budget, Arc::default());
        let mut evaluation = Evaluation::new(plan.clone(), resources, reporter, Box::new(|_| Ok(())), 0)?;
        let (reply, solutions) = mpsc::channel();
        evaluation.restore(graphs.clone(), saved)?;
        evaluation.with_answer(1, move |table, _| drop(reply.send(table)))?;
        row = solutions.try_recv().ok().and_then(|table| find_row(&table.ok()?, &[])).unwrap_or_default();
    }

    let mut windows = Windows::new(plan.clone());
    let mut restoring = windows.begin_restoring(graphs, saved);
    while !windows.restore_some(&mut restoring) {
        windows.take_round();
    }
    let value = |var: Var| row.iter().find(|binding| binding.0 == plan.name(var)).map(|binding| &binding.1);
    let mut witnesses = Vec::new();
    for (index, path) in plan.paths.iter().enumerate().filter(|(_, path)| path.is_written && !path.negated) {
        let ends = path.ends.each_ref().map(|end| match end {
            Position::Term(term) => Some(term),
            Position::Var(var) => value(*var),
        });
        // A variable that the solution has a column for, and leaves unbound, is in a part that didn't match.
        let is_unmatched =
            path.ends.iter().filter_map(Position::var).any(|var| plan.output.contains(&var) && value(var).is_none());
        let edges = if is_unmatched { None } else { witness(path, ends, path.graph.and_then(value), &windows, steps)? };
        witnesses.push(Witness { path: index, edges });
    }
    Ok((windows.clock().get(), witnesses))
}

fn witness(
    path: &Path,
    mut ends: [Option<&Term>; 2],
    graph: Option<&Term>,
    windows: &Windows,
    steps: u64,
) -> Result<Option<Vec<WitnessEdge>>, Stop> {
    let (ids, automaton) = (windows.ids(), &path.automaton);
    if path.reversed {
        ends.reverse();
    }
    let end_ids = ends.map(|end| end.and_then(|term| ids.find(term)));
    if ends.iter().zip(end_ids).any(|(term, id)| term.is_some() && id.is_none()) {
        return Ok((automaton.dfa.is_nullable() && ends[0] == ends[1]).then(Vec::new));
    }
    for triples in windows.live_triples(&path.scope, graph) {
        let (mut edges, mut origins) = (Vec::new(), Vec::new());
        for live in &triples {
            let [subject, predicate, object] = live.triple;
            for label in automaton.labels(automaton.predicates.iter().position(|known| known == ids.term(predicate))) {
                edges.push(Edge::crossing(subject, label, object));
                origins.push(live);
            }
        }
        let found = shortest_witness(&automaton.dfa, &edges, end_ids, path.simple.then_some(steps));
        let Some(found) = found.map_err(|_| Stop(format!("the search went over --simple-budget, which is {steps}")))?
        else {
            continue;
        };
        let mut state = crate::automaton::State::START;
        let step = |index: usize| {
            let (live, label, before) = (origins[index], edges[index].label, state);
            state = automaton.dfa.next(state, label).expect("a witness spells a word");
            let triple = live.triple.map(|id| ids.term(id).clone());
            WitnessEdge {
                triple,
                inverse: label.is_inverse() != path.reversed,
                states: [before.0, state.0],
                time: live.time,
                expires: live.expires,
            }
        };
        let mut steps: Vec<WitnessEdge> = found.into_iter().map(step).collect();
        if path.reversed {
            steps.reverse();
        }
        return Ok(Some(steps));
    }
    Ok(None)
}
