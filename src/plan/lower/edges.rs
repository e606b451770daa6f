//! Defined edges. Each one's pattern is lowered once, and every use of its name reads those rows.

use super::algebra::{Context, Planner, Relation};
use crate::fault::Fault;
use crate::plan::{DefinedEdge, Expr, Op, Operator, Position, Vars};
use crate::syntax::Edge;
use crate::term::Value;

impl Planner<'_> {
    /// `context` is that of the query's own pattern: an edge is the same inside any block.
    pub fn define_edge(&mut self, edge: &Edge, context: &Context) -> Result<(), Fault> {
        let outer_names = std::mem::take(&mut self.by_name);
        let paths_before = self.plan.paths.len();
        let time = self.plan.header.time_order.map(|_| self.hidden());
        self.timed_triple = edge.first.as_ref().map(|first| first.offset).zip(time);

        let mut solutions = self.pattern(&edge.pattern, context)?;
        let ends = edge.ends.each_ref().map(|end| self.var(&end.name));
        for end in ends {
            if !solutions.certain.contains(&end) {
                solutions = self.filter(&solutions, Expr::bound(end));
                solutions.certain.insert(end);
            }
        }
        let variables = self.named(&solutions).into_iter().map(|var| (self.plan.name(var).to_owned(), var)).collect();
        let name = edge.name.clone();
        self.plan.edges.push(DefinedEdge { name, ends, time, variables, node: Some(solutions.node) });
        self.edge_solutions.push(solutions);

        for path in &mut self.plan.paths[paths_before..] {
            path.is_written = false;
        }
        self.by_name = outer_names;
        Ok(())
    }

    /// The edge at `index` as a triple pattern between `positions`: one row for each of its pairs that fits.
    pub fn edge_pairs(&mut self, index: usize, positions: [Position; 2]) -> Relation {
        let mut conditions = Vec::new();
        let mut computed: Vec<(_, Expr)> = Vec::new();
        let ends = self.plan.edges[index].ends;
        for (end, position) in ends.into_iter().zip(positions) {
            let must_be = match position {
                Position::Term(term) => Expr::Constant(Value::from(&term)),
                Position::Var(var) if computed.iter().any(|(earlier, _)| *earlier == var) => Expr::Var(ends[0]),
                Position::Var(var) => {
                    computed.push((var, Expr::Var(end)));
                    continue;
                }
            };
            conditions.push(Expr::Apply(Operator::SameTerm, vec![Expr::Var(end), must_be]));
        }
        let mut solutions = self.edge_solutions[index].clone();
        if !conditions.is_empty() {
            solutions = self.filter(&solutions, Expr::Apply(Operator::And, conditions));
        }
        let columns: Vars = computed.iter().map(|(var, _)| *var).collect();
        let renamed = self.add(Op::Map { input: solutions.node, computed }, columns.clone(), columns);
        self.distinct(renamed)
    }
}
