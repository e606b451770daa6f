//! Graph patterns to relations.
//!
//! Every relation that [`Planner::pattern`] returns has its context's columns. That is how `GRAPH ?g`
//! evaluates its inside once for each graph, and `EXISTS` once for each binding.

use super::algebra::{Context, Planner, Relation};
use super::expression::{is_plain, is_volatile};
use crate::fault::Fault;
use crate::plan::{Expr, Operator, Position, Scan, Scope, Var};
use crate::syntax::{Expression, Pattern, TermPattern, Triple, Within};
use crate::term::{Row, Term, Value};

/// The parts of a group that may be joined in any order.
#[derive(Default)]
pub(super) struct Parts {
    /// Each with a guess at its size: the lower, the smaller.
    pub relations: Vec<(Relation, u32)>,
    has_context: bool,
}

impl Planner<'_> {
    pub fn pattern(&mut self, pattern: &Pattern, context: &Context) -> Result<Relation, Fault> {
        Ok(match pattern {
            Pattern::Filter { inner, conditions } => self.filtered(inner, conditions, context)?,
            Pattern::Bind { inner, variable, expression } => {
                let as_set = context.as_set && !is_volatile(expression);
                let mut input = self.pattern(inner, &Context { as_set, ..context.clone() })?;
                let var = self.var(&variable.name);
                let expr = self.expression(expression, &mut input, context)?;
                self.bind(&input, var, expr)
            }
            Pattern::Union(branches) => {
                let branches = branches.iter().map(|branch| self.pattern(branch, context));
                let branches = branches.collect::<Result<Vec<_>, _>>()?;
                self.union(&branches.iter().collect::<Vec<_>>(), &[])
            }
            Pattern::Optional { left, right, conditions } => self.optional(left, right, conditions, context)?,
            Pattern::Minus { left, right, .. } => {
                self.monotone = false;
                let left = self.pattern(left, context)?;
                let right = self.pattern(right, &Context { as_set: true, negated: true, ..context.clone() })?;
                self.minus(&left, &right, context)
            }
            Pattern::Group { inner, keys, aggregates } => self.group(inner, keys, aggregates, context)?,
            _ => self.joined(pattern, &mut Vec::new(), context)?,
        })
    }

    /// `BIND`. Inside `EXISTS` the variable may have come bound, and then the two values must agree.
    fn bind(&mut self, input: &Relation, var: Var, expr: Expr) -> Relation {
        if !input.columns.contains(&var) {
            return self.extend(input, var, expr);
        }
        let new = self.hidden();
        let both = self.extend(input, new, expr);
        let same = Expr::Apply(Operator::SameTerm, vec![Expr::Var(var), Expr::Var(new)]);
        let agreeing =
            self.filter(&both, Expr::Apply(Operator::Or, vec![Expr::bound(var).not(), Expr::bound(new).not(), same]));
        self.extend(&agreeing, var, Expr::Apply(Operator::Coalesce, vec![Expr::Var(var), Expr::Var(new)]))
    }

    fn filtered(&mut self, inner: &Pattern, written: &[Expression], context: &Context) -> Result<Relation, Fault> {
        let (plain, others): (Vec<_>, Vec<_>) =
            written.iter().flat_map(Expression::conjuncts).partition(|part| is_plain(part));
        let mut conditions: Vec<Expr> = plain.into_iter().map(|part| self.plain_expression(part)).collect();
        let as_set = context.as_set && !written.iter().any(is_volatile);
        let mut relation = self.joined(inner, &mut conditions, &Context { as_set, ..context.clone() })?;
        if !conditions.is_empty() {
            relation = self.filter(&relation, Expr::Apply(Operator::And, conditions));
        }
        others.into_iter().try_fold(relation, |relation, condition| self.condition(relation, condition, context))
    }

    fn optional(
        &mut self,
        left: &Pattern,
        right: &Pattern,
        conditions: &[Expression],
        context: &Context,
    ) -> Result<Relation, Fault> {
        self.monotone = false;
        let (left, right) = (self.pattern(left, context)?, self.pattern(right, context)?);
        // Whether a row has a match depends on these columns alone.
        let deciding = if conditions.is_empty() { &left.columns & &right.columns } else { left.columns.clone() };
        let (tagged, tags) = self.tag(&left, &deciding);
        let mut matches = self.join(&tagged, &right, context);
        for part in conditions.iter().flat_map(Expression::conjuncts) {
            matches = self.condition(matches, part, context)?;
        }
        let matched = self.matched(&left, &matches, &tags);
        let extended = self.project(&matches, &left.columns | &right.columns);
        Ok(self.union(&[&extended, &left], &[&matched]))
    }

    /// A group of patterns to be joined. It applies and takes out those `conditions` that it can.
    fn joined(&mut self, pattern: &Pattern, conditions: &mut Vec<Expr>, context: &Context) -> Result<Relation, Fault> {
        let mut parts = Parts::default();
        self.collect(pattern, &mut parts, context)?;
        if !parts.has_context {
            parts.relations.extend(context.seed.clone().map(|seed| (seed, 0)));
        }
        let names_graph = |var| parts.relations.iter().any(|part| part.0.columns.contains(&var));
        if context.graph.is_some_and(|var| !names_graph(var)) {
            parts.relations.push((self.graphs(context), 0));
        }
        Ok(match self.join_all(parts.relations, conditions, context) {
            Some(relation) => relation,
            None => self.values(Vec::new(), vec![Row::new()]),
        })
    }

    pub fn graphs(&mut self, context: &Context) -> Relation {
        self.scan(Scan::Graphs(context.scope.clone()), [None, None, None, context.graph])
    }

    fn collect(&mut self, pattern: &Pattern, parts: &mut Parts, context: &Context) -> Result<(), Fault> {
        match pattern {
            Pattern::Join(patterns) => {
                for pattern in patterns {
                    self.collect(pattern, parts, context)?;
                }
            }
            Pattern::Triple(triple) => {
                let positions = self.positions(triple);
                parts.relations.push(match self.timed_triple {
                    Some((offset, time)) if offset == triple.offset => {
                        // In `?t :p ?a, ?b` two patterns have one offset, and only the first gives the time.
                        self.timed_triple = None;
                        (self.arrivals(positions, time, context), 3)
                    }
                    _ => self.triple(positions, context),
                });
            }
            Pattern::Path { ends, path, offset } => {
                let ends = ends.each_ref().map(|end| self.position(end));
                self.path(path, ends, *offset, &mut parts.relations, context)?;
            }
            Pattern::Values { variables, rows } => {
                let vars: Vec<Var> = variables.iter().map(|variable| self.var(&variable.name)).collect();
                let cell = |term: &Option<Term>| term.as_ref().map_or(Value::Unbound, Value::from);
                let rows = rows.iter().map(|row| row.iter().map(cell).collect()).collect();
                parts.relations.push((self.values(vars, rows), 0));
            }
            Pattern::Within { source, inner, .. } => self.within(source, inner, parts, context)?,
            Pattern::Select(select) => {
                let subquery = self.select(select, &Context { seed: None, ..context.clone() })?;
                let visible = subquery.visible.into_iter().chain(context.graph);
                parts.relations.push((self.project(&subquery.relation, visible), 4));
            }
            _ => {
                parts.relations.push((self.pattern(pattern, context)?, 5));
                parts.has_context = true;
            }
        }
        Ok(())
    }

    /// A `GRAPH`, `WINDOW` or `STREAM` block.
    fn within(&mut self, source: &Within, inner: &Pattern, parts: &mut Parts, outer: &Context) -> Result<(), Fault> {
        let scope = match source {
            Within::Graph(name) => Scope::Graph(Some(name.clone())),
            Within::EachGraph(_) => Scope::Graph(None),
            Within::Window(index) => Scope::Window(Some(*index)),
            Within::EachWindow(_) => Scope::Window(None),
        };
        let mut context = Context { scope, graph: None, ..outer.clone() };
        if let Within::EachGraph(variable) | Within::EachWindow(variable) = source {
            // The variable is bound only afterwards: inside, it is a variable like any other.
            let var = self.var(&variable.name);
            let graph = self.hidden();
            context.graph = Some(graph);
            let inside = self.pattern(inner, &context)?;
            let mut named = self.bind(&inside, var, Expr::Var(graph));
            named.certain.insert(var);
            let kept = named.columns.iter().copied().filter(|&column| column != graph);
            parts.relations.push((self.project(&named, kept), 5));
            parts.has_context = true;
            return Ok(());
        }
        // Triples match only in a graph that exists, but other patterns match anywhere.
        let is_triple = |pattern: &Pattern| matches!(pattern, Pattern::Triple(_));
        let has_triple = is_triple(inner) || matches!(inner, Pattern::Join(joined) if joined.iter().any(is_triple));
        if matches!(source, Within::Graph(_)) && !has_triple {
            parts.relations.push((self.graphs(&context), 9));
        }
        self.collect(inner, parts, &context)
    }

    pub fn position(&mut self, term: &TermPattern) -> Position {
        match term {
            TermPattern::Variable(variable) => Position::Var(self.var(&variable.name)),
            TermPattern::Blank(number) => Position::Var(self.var(&format!("#blank{number}"))),
            TermPattern::Term(term) => Position::Term(term.clone()),
        }
    }

    pub fn positions(&mut self, triple: &Triple) -> [Position; 3] {
        triple.terms().map(|term| self.position(term))
    }

    /// A triple pattern that has a row for each arrival, with its `time`.
    fn arrivals(&mut self, positions: [Position; 3], time: Var, context: &Context) -> Relation {
        let [subject, predicate, object] = positions.each_ref().map(Position::var);
        let scan = Scan::Arrivals(context.scope.clone(), positions.map(Position::into_term));
        let mut arrivals = self.scan(scan, [subject, predicate, object, Some(time)]);
        arrivals.certain.remove(&time);
        arrivals
    }

    pub fn triple(&mut self, positions: [Position; 3], context: &Context) -> (Relation, u32) {
        let [subject, predicate, object] = positions.each_ref().map(Position::var);
        let size =
            1 + 2 * u32::from(subject.is_some()) + u32::from(object.is_some()) + 3 * u32::from(predicate.is_some());
        let scan = Scan::Triples(context.scope.clone(), positions.map(Position::into_term));
        (self.scan(scan, [subject, predicate, object, context.graph]), size)
    }
}
