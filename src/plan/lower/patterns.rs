//! Graph patterns to relations.
//!
//! Every relation that [`Planner::pattern`] returns has its context's columns. That is how `GRAPH ?g`
//! evaluates its inside once for each graph, and `EXISTS` once for each binding.

use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{Context, Planner, Relation};
use super::expression::{conjuncts, is_plain, is_volatile};
use crate::fault::Fault;
use crate::plan::{Expr, Operator, Position, Scan, Scope, Var};
use crate::syntax::WINDOW_NUMBER;
use crate::term::{Row, Term, Value};

/// The parts of a group that may be joined in any order.
#[derive(Default)]
pub(super) struct Parts {
    /// Each with a guess at its size: the lower, the smaller.
    pub relations: Vec<(Relation, u32)>,
    has_context: bool,
}

impl Planner<'_> {
    pub fn pattern(&mut self, pattern: &GraphPattern, context: &Context) -> Result<Relation, Fault> {
        Ok(match pattern {
            GraphPattern::Filter { expr, inner } => self.filtered(inner, expr, context)?,
            GraphPattern::Extend { inner, variable, expression } => {
                let as_set = context.as_set && !is_volatile(expression);
                let mut input = self.pattern(inner, &Context { as_set, ..context.clone() })?;
                let (var, expr) = (self.var(variable.as_str()), self.expression(expression, &mut input, context)?);
                self.bind(&input, var, expr)
            }
            GraphPattern::Union { .. } => {
                let (mut branches, mut rest) = (Vec::new(), pattern);
                while let GraphPattern::Union { left, right } = rest {
                    branches.push(&**right);
                    rest = left;
                }
                let branches = [rest].into_iter().chain(branches.into_iter().rev());
                let branches = branches.map(|branch| self.pattern(branch, context)).collect::<Result<Vec<_>, _>>()?;
                self.union(&branches.iter().collect::<Vec<_>>(), &[])
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                self.optional(left, right, expression.as_ref(), context)?
            }
            GraphPattern::Minus { left, right } => {
                self.monotone = false;
                let left = self.pattern(left, context)?;
                let right = self.pattern(right, &Context { as_set: true, negated: true, ..context.clone() })?;
                self.minus(&left, &right, context)
            }
            GraphPattern::Group { inner, variables, aggregates } => {
                self.group(inner, variables, aggregates, context)?
            }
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

    fn filtered(&mut self, inner: &GraphPattern, condition: &Expression, context: &Context) -> Result<Relation, Fault> {
        let (plain, others): (Vec<_>, Vec<_>) = conjuncts(condition).into_iter().partition(|part| is_plain(part));
        let mut conditions: Vec<Expr> = plain.into_iter().map(|part| self.plain_expression(part)).collect();
        let as_set = context.as_set && !is_volatile(condition);
        let mut relation = self.joined(inner, &mut conditions, &Context { as_set, ..context.clone() })?;
        if !conditions.is_empty() {
            relation = self.filter(&relation, Expr::Apply(Operator::And, conditions));
        }
        others.into_iter().try_fold(relation, |relation, condition| self.condition(relation, condition, context))
    }

    fn optional(
        &mut self,
        left: &GraphPattern,
        right: &GraphPattern,
        condition: Option<&Expression>,
        context: &Context,
    ) -> Result<Relation, Fault> {
        self.monotone = false;
        let (left, right) = (self.pattern(left, context)?, self.pattern(right, context)?);
        // Whether a row has a match depends on these columns alone.
        let deciding = if condition.is_some() { left.columns.clone() } else { &left.columns & &right.columns };
        let (tagged, tags) = self.tag(&left, &deciding);
        let mut matches = self.join(&tagged, &right, context);
        for part in condition.map(conjuncts).unwrap_or_default() {
            matches = self.condition(matches, part, context)?;
        }
        let matched = self.matched(&left, &matches, &tags);
        let extended = self.project(&matches, &left.columns | &right.columns);
        Ok(self.union(&[&extended, &left], &[&matched]))
    }

    /// A group of patterns to be joined. It applies and takes out those `conditions` that it can.
    fn joined(
        &mut self,
        pattern: &GraphPattern,
        conditions: &mut Vec<Expr>,
        context: &Context,
    ) -> Result<Relation, Fault> {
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

    fn collect(&mut self, pattern: &GraphPattern, parts: &mut Parts, context: &Context) -> Result<(), Fault> {
        match pattern {
            GraphPattern::Join { left, right } => {
                self.collect(left, parts, context)?;
                self.collect(right, parts, context)?;
            }
            GraphPattern::Bgp { patterns } => {
                for pattern in patterns {
                    let positions = self.positions(pattern);
                    parts.relations.push(self.triple(positions, context));
                }
            }
            GraphPattern::Path { subject, path, object } => {
                let ends = [self.position(subject), self.position(object)];
                self.path(path, ends, parts, context)?;
            }
            GraphPattern::Values { variables, bindings } => {
                let vars: Vec<Var> = variables.iter().map(|variable| self.var(variable.as_str())).collect();
                let cell =
                    |term: &Option<GroundTerm>| term.as_ref().map_or(Value::Unbound, |term| Value::from(&ground(term)));
                let rows = bindings.iter().map(|row| row.iter().map(cell).collect()).collect();
                let relation = self.values(vars, rows);
                parts.relations.push((relation, 0));
            }
            GraphPattern::Graph { name, inner } => self.graph(name, inner, parts, context)?,
            GraphPattern::Slice { .. }
            | GraphPattern::Distinct { .. }
            | GraphPattern::Reduced { .. }
            | GraphPattern::Project { .. } => {
                let subquery = self.select(pattern, &Context { seed: None, ..context.clone() })?;
                parts
                    .relations
                    .push((self.project(&subquery.relation, subquery.visible.into_iter().chain(context.graph)), 4));
            }
            GraphPattern::Service { .. } | GraphPattern::Lateral { .. } | GraphPattern::OrderBy { .. } => {
                unreachable!("the syntax stage lets no bare {pattern} through")
            }
            _ => {
                parts.relations.push((self.pattern(pattern, context)?, 5));
                parts.has_context = true;
            }
        }
        Ok(())
    }

    fn graph(
        &mut self,
        name: &NamedNodePattern,
        inner: &GraphPattern,
        parts: &mut Parts,
        outer: &Context,
    ) -> Result<(), Fault> {
        let (is_window, inner) = match inner {
            GraphPattern::Service { inner, .. } => (true, &**inner),
            _ => (false, inner),
        };
        let mut context = Context { graph: None, ..outer.clone() };
        let iri = match name {
            NamedNodePattern::NamedNode(iri) => iri.as_str(),
            NamedNodePattern::Variable(variable) => {
                // The variable is bound only afterwards: inside, it is a variable like any other.
                let (var, graph) = (self.var(variable.as_str()), self.hidden());
                context.scope = if is_window { Scope::Window(None) } else { Scope::Graph(None) };
                context.graph = Some(graph);
                let inside = self.pattern(inner, &context)?;
                let mut named = self.bind(&inside, var, Expr::Var(graph));
                named.certain.insert(var);
                let kept = named.columns.iter().copied().filter(|&column| column != graph);
                parts.relations.push((self.project(&named, kept), 5));
                parts.has_context = true;
                return Ok(());
            }
        };
        let numbered = iri.strip_prefix(WINDOW_NUMBER).and_then(|number| number.parse().ok());
        match numbered.or_else(|| self.plan.windows.iter().position(|window| window.name.as_deref() == Some(iri))) {
            Some(index) => context.scope = Scope::Window(Some(index)),
            None => {
                context.scope = Scope::Graph(Some(Term::iri(iri)));
                // Triples match only in a graph that exists, but other patterns match anywhere.
                if !matches!(inner, GraphPattern::Bgp { patterns } if !patterns.is_empty()) {
                    parts.relations.push((self.graphs(&context), 9));
                }
            }
        }
        self.collect(inner, parts, &context)
    }

    pub fn position(&mut self, term: &TermPattern) -> Position {
        match term {
            TermPattern::Variable(variable) => Position::Var(self.var(variable.as_str())),
            TermPattern::BlankNode(node) => Position::Var(self.var(&format!("#{node}"))),
            TermPattern::NamedNode(iri) => Position::Term(Term::from_rdf(iri)),
            TermPattern::Literal(literal) => Position::Term(Term::from_rdf(literal)),
        }
    }

    pub fn positions(&mut self, pattern: &TriplePattern) -> [Position; 3] {
        [&pattern.subject, &pattern.predicate.clone().into(), &pattern.object].map(|term| self.position(term))
    }

    pub fn triple(&mut self, positions: [Position; 3], context: &Context) -> (Relation, u32) {
        let [subject, predicate, object] = positions.each_ref().map(Position::var);
        let size =
            1 + 2 * u32::from(subject.is_some()) + u32::from(object.is_some()) + 3 * u32::from(predicate.is_some());
        let scan = Scan::Triples(context.scope.clone(), positions.map(Position::into_term));
        (self.scan(scan, [subject, predicate, object, context.graph]), size)
    }
}

fn ground(term: &GroundTerm) -> Term {
    Term::from_rdf(&oxrdf::Term::from(term.clone()))
}
