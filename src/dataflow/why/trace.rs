//! Finds a current row of a node that has given values, and the rows below it that it was made of.
//!
//! An answer's row need not show the ends of its paths: a join or a filter may have used them, and dropped them. So the
//! search goes down from the answer through what the operators keep anyway. A join has the rows of both its sides. Any
//! other operator is asked what it makes of its input's rows. A path's engine lists its pairs, and the windows their
//! triples. Nothing is copied or evaluated again.

use super::Explainer;
use crate::dataflow::operators::Joined;
use crate::dataflow::paths::{Question, Topic};
use crate::path::Pair;
use crate::plan::{Expr, Op, Scan, Var};
use crate::report::Stop;
use crate::term::{TermId, Value};
use crate::window::Wanted;

/// Values for some variables. [`TermId::NONE`] asks for the variable to be unbound.
pub(super) type Binding = Vec<(Var, TermId)>;

pub(super) fn value_of(binding: &[(Var, TermId)], var: Var) -> Option<TermId> {
    binding.iter().find(|&&(known, _)| known == var).map(|&(_, id)| id)
}

/// A row of a node, and what is known of where it came from.
#[derive(Clone, Default)]
pub(super) struct Traced {
    pub row: Vec<TermId>,
    /// The values of variables on the way, those that were dropped included.
    pub seen: Binding,
    pub pairs: Vec<TracedPair>,
    /// The inputs of joins, each with a row of its own that has yet to be traced.
    pub pending: Vec<(usize, Binding)>,
}

#[derive(Clone, Copy)]
pub(super) struct TracedPair {
    pub path: usize,
    pub graph: TermId,
    pub pair: Pair,
}

impl Explainer<'_> {
    /// Traces a row of `node` that agrees with `wanted` down to all the paths that it rests on.
    pub(super) fn trace(&mut self, node: usize, wanted: &[(Var, TermId)]) -> Result<Option<Traced>, Stop> {
        let Some(mut traced) = self.rows(node, wanted, 1)?.pop() else { return Ok(None) };
        while let Some((node, row)) = traced.pending.pop() {
            if self.has_evidence[node]
                && let Some(below) = self.rows(node, &row, 1)?.pop()
            {
                traced.seen.extend(below.seen);
                traced.pairs.extend(below.pairs);
                traced.pending.extend(below.pending);
            }
            traced.seen.extend(row);
        }
        Ok(Some(traced))
    }

    /// Up to `limit` rows of `node` that agree with `wanted`.
    pub(super) fn rows(&mut self, node: usize, wanted: &[(Var, TermId)], limit: usize) -> Result<Vec<Traced>, Stop> {
        let columns = &self.plan.nodes[node].columns;
        let agrees = |traced: &Traced| {
            columns.iter().zip(&traced.row).all(|(&var, &id)| value_of(wanted, var).is_none_or(|wanted| wanted == id))
        };
        // Nobody knows how many candidates it takes, so it asks for more and more.
        let mut asked = limit;
        loop {
            self.pipeline.guard.check(self.windows.ids().bytes())?;
            let (mut rows, is_complete) = self.candidates(node, wanted, asked)?;
            rows.retain(agrees);
            if rows.len() >= limit || is_complete {
                rows.truncate(limit);
                for traced in &mut rows {
                    traced.seen.extend(columns.iter().copied().zip(traced.row.iter().copied()));
                }
                return Ok(rows);
            }
            asked = asked.saturating_mul(8);
        }
    }

    /// Rows of `node` that come of up to `limit` rows below it, and whether those were all that could agree.
    fn candidates(&mut self, node: usize, wanted: &[(Var, TermId)], limit: usize) -> Result<(Vec<Traced>, bool), Stop> {
        let plan = self.plan;
        let columns = &plan.nodes[node].columns;
        let rows = match &plan.nodes[node].op {
            Op::Scan { scan, cells } => self.scanned(&plan.scans[*scan], cells, columns, wanted, limit),
            Op::Path { path, .. } => self.pairs(*path, columns, wanted, limit)?,
            Op::Values { vars, rows } => {
                let ids = self.windows.ids();
                let cell = |row: &[Value], var: &Var| {
                    ids.find_value(vars.iter().position(|known| known == var).map_or(&Value::Unbound, |at| &row[at]))
                };
                let rows = rows.iter().filter_map(|row| columns.iter().map(|var| cell(row, var)).collect());
                return Ok((rows.map(|row| Traced { row, ..Traced::default() }).collect(), true));
            }
            Op::Join { inputs, .. } => {
                let found = self.pipeline.operator(node).joined(wanted, limit, plan.header.witnesses);
                let traced = |found: Joined| Traced {
                    row: found.row,
                    pending: inputs.iter().copied().zip(found.inputs).collect(),
                    ..Traced::default()
                };
                found.into_iter().map(traced).collect()
            }
            Op::Union { added, subtracted } => return self.united(added, subtracted, columns, wanted, limit),
            op => {
                let input = op.inputs()[0];
                let computed = if let Op::Map { computed, .. } = op { &computed[..] } else { &[] };
                let below = self.rows(input, &self.passed_down(computed, input, wanted), limit)?;
                let is_complete = below.len() < limit;
                let operator = self.pipeline.operator(node);
                let mut rows = Vec::new();
                for traced in below {
                    let outcomes = operator.outcomes(&traced.row, self.windows.ids());
                    rows.extend(outcomes.into_iter().map(|row| Traced { row, ..traced.clone() }));
                }
                return Ok((rows, is_complete));
            }
        };
        let is_complete = rows.len() < limit;
        Ok((rows, is_complete))
    }

    /// What `wanted` of an operator's row asks of the input row that it came of.
    fn passed_down(&self, computed: &[(Var, Expr)], input: usize, wanted: &[(Var, TermId)]) -> Binding {
        let source = |&(var, id): &(Var, TermId)| match computed.iter().find(|(output, _)| *output == var) {
            None => Some((var, id)),
            Some((_, Expr::Var(source))) => Some((*source, id)),
            Some(_) => None,
        };
        wanted.iter().filter_map(source).filter(|(var, _)| self.plan.nodes[input].columns.contains(var)).collect()
    }

    fn united(
        &mut self,
        added: &[usize],
        subtracted: &[usize],
        columns: &[Var],
        wanted: &[(Var, TermId)],
        limit: usize,
    ) -> Result<(Vec<Traced>, bool), Stop> {
        let plan = self.plan;
        let mut rows = Vec::new();
        let mut is_complete = true;
        for (at, &input) in added.iter().enumerate() {
            let own = &plan.nodes[input].columns;
            if wanted.iter().any(|&(var, id)| id != TermId::NONE && !own.contains(&var)) {
                continue;
            }
            let below = self.rows(input, &self.passed_down(&[], input, wanted), limit)?;
            is_complete &= below.len() < limit;
            for traced in below {
                let binding: Binding = own.iter().copied().zip(traced.row.iter().copied()).collect();
                // What is subtracted is always some rows of the last input, with every copy of each. Only an OFFSET
                // can take some copies and leave others.
                let mut is_left = true;
                for &part in subtracted.iter().filter(|_| at + 1 == added.len()) {
                    is_left &=
                        matches!(plan.nodes[part].op, Op::Top { .. }) || self.rows(part, &binding, 1)?.is_empty();
                }
                if is_left {
                    let row = columns.iter().map(|&var| value_of(&binding, var).unwrap_or(TermId::NONE)).collect();
                    rows.push(Traced { row, ..traced });
                }
            }
        }
        Ok((rows, is_complete))
    }

    fn pairs(
        &mut self,
        index: usize,
        columns: &[Var],
        wanted: &[(Var, TermId)],
        limit: usize,
    ) -> Result<Vec<Traced>, Stop> {
        let path = &self.plan.paths[index];
        let ends = [path.start().var(), path.end().var()];
        let halves = ends.map(|var| value_of(wanted, var?));
        if halves.contains(&Some(TermId::NONE)) {
            return Ok(Vec::new());
        }
        let graph = path.graph.and_then(|var| value_of(wanted, var));
        let question = Question { path: index, graph, halves, topic: Topic::Pairs { enough: limit } };
        let mut rows = Vec::new();
        for reply in self.pipeline.ask(question)? {
            for pair in reply.pairs {
                let cell =
                    |var: &Var| ends.iter().position(|end| *end == Some(*var)).map_or(reply.graph, |half| pair[half]);
                let pairs = vec![TracedPair { path: index, graph: reply.graph, pair }];
                rows.push(Traced { row: columns.iter().map(cell).collect(), pairs, ..Traced::default() });
            }
        }
        Ok(rows)
    }

    fn scanned(
        &self,
        scan: &Scan,
        cells: &[Option<Var>; 4],
        columns: &[Var],
        wanted: &[(Var, TermId)],
        limit: usize,
    ) -> Vec<Traced> {
        let ids = self.windows.ids();
        let known = |cell: usize| value_of(wanted, cells[cell]?);
        let traced = |values: [TermId; 4]| {
            let seen: Binding = cells.iter().zip(values).filter_map(|(var, id)| Some(((*var)?, id))).collect();
            let is_consistent = seen.iter().all(|&(var, id)| value_of(&seen, var) == Some(id));
            let row = columns.iter().filter_map(|&var| value_of(&seen, var)).collect();
            is_consistent.then(|| Traced { row, seen, ..Traced::default() })
        };
        let (scope, terms, by_arrival) = match scan {
            Scan::Triples(scope, terms) => (scope, terms, false),
            Scan::Arrivals(scope, terms) => (scope, terms, true),
            Scan::Graphs(scope) => {
                let names = self.windows.graph_names(scope).into_iter();
                return names
                    .filter_map(|name| traced([TermId::NONE, TermId::NONE, TermId::NONE, name]))
                    .take(limit)
                    .collect();
            }
            // These only ever feed a join, from whose own rows the trace goes on.
            Scan::Stamps(_) => return Vec::new(),
        };
        let terms = std::array::from_fn(|cell| terms[cell].as_ref().map_or(known(cell), |term| ids.find(term)));
        let triples =
            self.windows.live_triples(Wanted { scope, graph: known(3).filter(|_| !by_arrival), terms, by_arrival });
        let rows = triples.filter_map(|live| {
            let [subject, predicate, object] = live.triple;
            let time = || ids.find_value(&live.time.get().map_or(Value::Unbound, Value::Integer));
            traced([subject, predicate, object, if by_arrival { time()? } else { live.graph }])
        });
        rows.take(limit).collect()
    }
}
