//! A written property path: one regular path query, or joins where SPARQL's duplicates matter.

use super::algebra::{Context, Planner, Relation};
use crate::automaton::{Automaton, Containment, SimpleClass};
use crate::fault::{Fault, brief};
use crate::plan::{EdgeInput, Expr, Keeps, Op, Operator, Path, Position, Roots, Vars};
use crate::syntax::{Path as Written, PathMode};
use crate::term::{Prefixes, Value};

impl Planner<'_> {
    /// Adds to `parts` what must be joined for the path at `offset`, each with a guess at its size.
    pub fn path(
        &mut self,
        path: &Written,
        ends: [Position; 2],
        offset: usize,
        parts: &mut Vec<(Relation, u32)>,
        context: &Context,
    ) -> Result<(), Fault> {
        if path.is_single() {
            return self.expand(path, ends, parts, context);
        }
        let index =
            self.add_path(path, ends.clone(), true, context).map_err(|fault| fault.in_text(&self.text, offset))?;
        self.warn_of_simple_path(index, offset);
        let header = &self.plan.header;
        let keeps_duplicates = !path.repeats() || (header.sparql_duplicates && path.has_duplicates());
        let is_restricted = header.path_mode != PathMode::Arbitrary || header.time_order.is_some();
        if keeps_duplicates && !is_restricted && !context.as_set {
            return self.expand(path, ends, parts, context).map_err(|fault| fault.in_text(&self.text, offset));
        }
        parts.push(self.pairs(index));
        Ok(())
    }

    /// Adds a path to the plan's list, and returns its index. No node runs it yet.
    fn add_path(
        &mut self,
        path: &Written,
        ends: [Position; 2],
        is_written: bool,
        context: &Context,
    ) -> Result<usize, Fault> {
        let [subject, object] = &ends;
        let reversed = subject.var().is_some() && object.var().is_none();
        let text = show(path, &self.plan.prefixes, 0);
        let automaton = Automaton::new(path, reversed, self.source.limits.max_states)?;
        let simple = self.plan.header.path_mode != PathMode::Arbitrary;
        self.plan.paths.push(Path {
            text,
            scope: context.scope.clone(),
            graph: context.graph,
            ends,
            reversed,
            automaton,
            keeps: Keeps::Pairs,
            simple,
            closes: self.plan.header.path_mode == PathMode::SimpleCycles,
            order: self.plan.header.time_order,
            negated: context.negated,
            is_written,
            execution: None,
        });
        Ok(self.plan.paths.len() - 1)
    }

    /// The node that gives each pair of the path at `index` once, and a guess at its size.
    fn pairs(&mut self, index: usize) -> (Relation, u32) {
        let path = &self.plan.paths[index];
        let (roots, size) = match path.start() {
            Position::Term(term) => (Roots::Constant(term.clone()), 2),
            Position::Var(_) => (Roots::All, 8),
        };
        let mut edges = Vec::new();
        for (predicate, defined) in path.automaton.defined.iter().enumerate() {
            edges.extend(defined.map(|edge| EdgeInput { edge, predicate, node: self.edge_solutions[edge].node }));
        }
        let columns: Vars = path.ends.iter().filter_map(Position::var).chain(path.graph).collect();
        (Relation { unique: true, ..self.add(Op::Path { path: index, roots, edges }, columns.clone(), columns) }, size)
    }

    fn warn_of_simple_path(&mut self, index: usize, offset: usize) {
        let path = &self.plan.paths[index];
        let text = brief(&path.text);
        let warning = match self.plan.header.path_mode {
            PathMode::Arbitrary => return,
            PathMode::Simple if path.ends[0] == path.ends[1] => Fault::new(format!(
                "no cycle is a simple path, so only the empty path can match `{text}` with both ends the same"
            ))
            .help("use SIMPLE CYCLES to find rings"),
            _ if Containment::new(&path.automaton.dfa).class == SimpleClass::General => {
                Fault::new(format!("simple paths for `{text}` can take exponential time on graphs with cycles"))
                    .help("past --simple-budget the query stops")
            }
            _ => return,
        };
        self.plan.warnings.push(warning.in_text(&self.text, offset).to_string());
    }

    /// SPARQL's own translation, in which only a part that repeats matches each pair once.
    fn expand(
        &mut self,
        path: &Written,
        [from, to]: [Position; 2],
        parts: &mut Vec<(Relation, u32)>,
        context: &Context,
    ) -> Result<(), Fault> {
        match path {
            Written::Predicate(name) => parts.push(self.triple([from, Position::Term(name.clone()), to], context)),
            Written::Edge { index, .. } => {
                parts.push((self.edge_pairs(*index, [from, to]), 4));
                // Where each graph is matched in turn, the edge is in all of them.
                if context.graph.is_some() {
                    parts.push((self.graphs(context), 0));
                }
            }
            Written::Inverse(inner) => self.expand(inner, [to, from], parts, context)?,
            Written::Sequence(steps) => {
                let mut start = from;
                for (at, step) in steps.iter().enumerate() {
                    let end = if at + 1 == steps.len() { to.clone() } else { Position::Var(self.hidden()) };
                    self.expand(step, [start, end.clone()], parts, context)?;
                    start = end;
                }
            }
            Written::Alternative(choices) => {
                let mut branches = Vec::new();
                for choice in choices {
                    let mut steps = Vec::new();
                    self.expand(choice, [from.clone(), to.clone()], &mut steps, context)?;
                    let joined = self.join_all(steps, &mut Vec::new(), context).expect("a path has a step");
                    branches.push(self.project(&joined, [from.var(), to.var(), context.graph].into_iter().flatten()));
                }
                parts.push((self.union(&branches.iter().collect::<Vec<_>>(), &[]), 5));
            }
            Written::Negated(excluded) => {
                let predicate = self.hidden();
                let (all, size) = self.triple([from, Position::Var(predicate), to], context);
                let excluded = excluded.iter().map(|name| Expr::Constant(Value::from(name)));
                let is_excluded =
                    Expr::Apply(Operator::In, [Expr::Var(predicate)].into_iter().chain(excluded).collect());
                parts.push((self.filter(&all, is_excluded.not()), size));
            }
            Written::Repeat { .. } => {
                let index = self.add_path(path, [from, to], false, context)?;
                parts.push(self.pairs(index));
            }
        }
        Ok(())
    }
}

/// The path as a query would write it, in brackets if it binds less tightly than `tightness`.
fn show(path: &Written, prefixes: &Prefixes, tightness: u8) -> String {
    let parts = |tightness| path.parts().iter().map(|part| show(part, prefixes, tightness)).collect::<Vec<_>>();
    let (own, text) = match path {
        Written::Alternative(_) => (0, parts(0).join("|")),
        Written::Sequence(_) => (1, parts(1).join("/")),
        Written::Inverse(_) => (2, format!("^{}", parts(3).concat())),
        Written::Repeat { least, most, .. } => {
            let bounds = match (least, most) {
                (0, None) => "*".into(),
                (1, None) => "+".into(),
                (0, Some(1)) => "?".into(),
                (_, None) => format!("{{{least},}}"),
                (_, Some(most)) if least == most => format!("{{{least}}}"),
                (_, Some(most)) => format!("{{{least},{most}}}"),
            };
            (3, parts(4).concat() + &bounds)
        }
        Written::Predicate(name) | Written::Edge { name, .. } => (4, prefixes.shorten(name)),
        Written::Negated(excluded) => {
            (4, format!("!({})", excluded.iter().map(|name| prefixes.shorten(name)).collect::<Vec<_>>().join("|")))
        }
    };
    if own < tightness { format!("({text})") } else { text }
}
