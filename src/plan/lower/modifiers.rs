//! The query forms, grouping, and the solution modifiers around a pattern.

use spargebra::Query;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function, GraphPattern, OrderExpression};
use spargebra::term::{GroundTerm, TermPattern, TriplePattern, Variable};

use super::algebra::{Context, Planner, Relation};
use super::expression::is_volatile;
use crate::fault::Fault;
use crate::plan::{Aggregate, Answer, Expr, Form, Op, Operator, OrderKey, Plan, Position, Scope, Source, Var, Vars};
use crate::syntax::{self, Report};
use crate::term::{Row, Term, Value};

/// A `SELECT`'s rows. They still have the columns that they are ordered by.
pub(super) struct Selection {
    pub relation: Relation,
    pub visible: Vec<Var>,
    pub order: Vec<OrderKey>,
}

pub(in crate::plan) fn plan(
    query: syntax::Query,
    source: &Source,
    bindings: Option<&[(String, Term)]>,
) -> Result<Plan, Fault> {
    let syntax::Query { text, mut header, windows, sparql, prefixes, implicit_fault } = query;
    let (form, template, pattern, dataset, base) = match sparql {
        Query::Select { pattern, dataset, base_iri } => (Form::Select, Vec::new(), pattern, dataset, base_iri),
        Query::Ask { pattern, dataset, base_iri } => (Form::Ask, Vec::new(), pattern, dataset, base_iri),
        Query::Construct { template, pattern, dataset, base_iri } => {
            (Form::Construct, template, pattern, dataset, base_iri)
        }
        Query::Describe { .. } => unreachable!("the syntax stage refuses DESCRIBE"),
    };
    if header.every.is_some() && header.report == Report::Changes {
        header.report = Report::RStream;
    }
    header.report = source.report.unwrap_or(header.report);
    let terms = |graphs: &[oxrdf::NamedNode]| graphs.iter().map(Term::from_rdf).collect();
    let from = dataset.as_ref().map_or(Vec::new(), |dataset| terms(&dataset.default));
    let from_named = dataset.and_then(|dataset| dataset.named.as_deref().map(terms));
    // An expression is no deeper than its text is long.
    let stack_size = (2 << 20) + source.text.len().min(source.limits.max_operators) * (4 << 10);
    let plan = Plan {
        stack_size,
        header,
        form,
        prefixes,
        base,
        warnings: Vec::new(),
        windows,
        from,
        from_named,
        scans: Vec::new(),
        read_scans: Vec::new(),
        paths: Vec::new(),
        nodes: Vec::new(),
        answer: Answer::Rows(0),
        names: Vec::new(),
        output: Vec::new(),
        order: Vec::new(),
    };
    let mut planner = Planner { plan, source, text, by_name: Default::default(), monotone: true };

    let context = Context { scope: Scope::Default, graph: None, seed: None, as_set: false, negated: false };
    let Selection { relation, visible, order } = match (form, bindings) {
        (_, Some(bindings)) => planner.solutions(&pattern, bindings, &template, context)?,
        (Form::Select, _) => planner.select(&pattern, &context)?,
        (Form::Construct, _) => planner.construct(&template, &pattern, context)?,
        (Form::Ask, _) => {
            let all = planner.select(&pattern, &Context { as_set: true, ..context })?.relation;
            let any = planner.project(&all, []);
            Selection { relation: planner.distinct(any), visible: Vec::new(), order: Vec::new() }
        }
    };
    if let Some(fault) = implicit_fault.filter(|_| !planner.monotone) {
        return Err(fault);
    }
    Ok(Plan { answer: Answer::Rows(relation.node), output: visible, order, ..planner.plan })
}

impl Planner<'_> {
    pub fn select(&mut self, mut pattern: &GraphPattern, outer: &Context) -> Result<Selection, Fault> {
        let (mut slice, mut distinct, mut variables, mut keys) = (None, false, None, &[][..]);
        if let GraphPattern::Slice { inner, start, length } = pattern {
            (slice, pattern) = (Some((*start, *length)), inner);
        }
        if let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = pattern {
            (distinct, pattern) = (true, inner);
        }
        if let GraphPattern::Project { inner, variables: projected } = pattern {
            (variables, pattern) = (Some(projected), inner);
        }
        if let GraphPattern::OrderBy { inner, expression } = pattern {
            (keys, pattern) = (expression, inner);
        }

        let context = Context { as_set: distinct || (outer.as_set && slice.is_none()), ..outer.clone() };
        let mut relation = self.pattern(pattern, &context)?;
        let visible: Vec<Var> = match variables {
            Some(variables) => variables.iter().map(|variable| self.var(variable.as_str())).collect(),
            None => self.named(&relation),
        };
        let mut order = Vec::new();
        for key in keys {
            let (OrderExpression::Asc(expression) | OrderExpression::Desc(expression)) = key;
            let var = self.column(expression, &mut relation, &context)?;
            order.push(OrderKey { var, descending: matches!(key, OrderExpression::Desc(_)) });
        }
        let shown: Vars =
            visible.iter().copied().chain(context.graph).filter(|var| relation.columns.contains(var)).collect();
        relation = self.project(&relation, shown.iter().copied().chain(order.iter().map(|key| key.var)));
        if distinct && relation.columns == shown {
            relation = self.distinct(relation);
        } else if distinct {
            // Of the rows that look alike, the first in the order stays.
            let op = Op::Top {
                input: relation.node,
                partition: shown.into_iter().collect(),
                order: order.clone(),
                limit: 1,
            };
            relation = self.subset(op, &relation);
        }
        if let Some((offset, length)) = slice {
            self.monotone = false;
            let input = relation.clone();
            let mut first = |limit| {
                self.subset(
                    Op::Top {
                        input: input.node,
                        partition: Vec::from_iter(context.graph),
                        order: order.clone(),
                        limit,
                    },
                    &input,
                )
            };
            relation = length.map_or(relation, |length| first(offset.saturating_add(length)));
            if offset > 0 {
                let skipped = first(offset);
                relation = self.subtract(&relation, &skipped);
            }
        }
        Ok(Selection { relation, visible, order })
    }

    /// The columns that the query's author named.
    fn named(&self, relation: &Relation) -> Vec<Var> {
        relation.columns.iter().copied().filter(|&var| !self.plan.name(var).starts_with('#')).collect()
    }

    pub fn group(
        &mut self,
        inner: &GraphPattern,
        variables: &[Variable],
        wanted: &[(Variable, AggregateExpression)],
        outer: &Context,
    ) -> Result<Relation, Fault> {
        self.monotone = false;
        let context = Context { as_set: false, ..outer.clone() };
        let mut input = self.pattern(inner, &context)?;
        let (whole_row, mut aggregates) = (self.named(&input), Vec::new());
        for (variable, aggregate) in wanted {
            let output = self.var(variable.as_str());
            aggregates.push(match aggregate {
                &AggregateExpression::CountSolutions { distinct } => {
                    let row = if distinct { whole_row.clone() } else { Vec::new() };
                    Aggregate { output, function: AggregateFunction::Count, distinct, argument: None, row }
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    let var = self.column(expr, &mut input, &context)?;
                    // Counting what is always there needs no column, so a path's far end is never looked up.
                    let counts_rows = *name == AggregateFunction::Count && !distinct && input.certain.contains(&var);
                    Aggregate {
                        output,
                        function: name.clone(),
                        distinct: *distinct,
                        argument: (!counts_rows).then_some(var),
                        row: Vec::new(),
                    }
                }
            });
        }

        let keys: Vars = variables.iter().map(|variable| self.var(variable.as_str())).chain(context.graph).collect();
        let counts = aggregates.iter().filter(|aggregate| aggregate.function == AggregateFunction::Count);
        let certain = (&keys & &input.certain).into_iter().chain(counts.map(|count| count.output)).collect();
        // With no GROUP BY there is one group, even when there are no rows.
        let anchor = variables.is_empty().then(|| self.hidden());
        if let Some(anchor) = anchor {
            let groups =
                if context.graph.is_some() { self.graphs(&context) } else { self.values(Vec::new(), vec![Row::new()]) };
            let anchors = self.extend(&groups, anchor, Expr::Constant(Value::Integer(1)));
            input = self.union(&[&input, &anchors], &[]);
        }
        let columns = keys.iter().copied().chain(aggregates.iter().map(|aggregate| aggregate.output)).collect();
        let op = Op::Group { input: input.node, keys: keys.into_iter().collect(), anchor, aggregates };
        Ok(Relation { unique: true, ..self.add(op, columns, certain) })
    }

    fn construct(
        &mut self,
        template: &[TriplePattern],
        pattern: &GraphPattern,
        context: Context,
    ) -> Result<Selection, Fault> {
        let is_blank = |term: &TermPattern| matches!(term, TermPattern::BlankNode(_));
        let has_blanks = template.iter().any(|triple| is_blank(&triple.subject) || is_blank(&triple.object));
        let mut solutions = self.select(pattern, &Context { as_set: !has_blanks, ..context })?.relation;
        let seed = has_blanks.then(|| self.freshen(&mut solutions).0);
        // These are new variables, even if the query has some of the same names.
        let visible = ["subject", "predicate", "object"].map(|name| {
            let var = self.hidden();
            self.plan.names[var.0 as usize] = name.to_owned();
            var
        });

        let mut triples = vec![self.values(visible.to_vec(), Vec::new())];
        for triple in template {
            let blanks = [is_blank(&triple.subject), false, is_blank(&triple.object)];
            let cells =
                self.positions(triple).into_iter().zip(blanks).map(|(position, is_blank)| match (position, seed) {
                    (Position::Var(label), Some(seed)) if is_blank => {
                        let label = Expr::Constant(Value::Integer(label.0.into()));
                        Expr::Apply(Operator::Random(Function::BNode), vec![Expr::Var(seed), label.clone(), label])
                    }
                    (Position::Var(var), _) => Expr::Var(var),
                    (Position::Term(term), _) => Expr::Constant(Value::from(&term)),
                });
            let op = Op::Map { input: solutions.node, computed: visible.into_iter().zip(cells).collect() };
            triples.push(self.add(op, visible.into(), Vars::new()));
        }
        let all = self.union(&triples.iter().collect::<Vec<_>>(), &[]);
        let is = |function, var| Expr::Apply(Operator::Function(function), vec![Expr::Var(var)]);
        let well_formed =
            vec![is(Function::IsLiteral, visible[0]).not(), is(Function::IsIri, visible[1]), Expr::bound(visible[2])];
        let legal = self.filter(&all, Expr::Apply(Operator::And, well_formed));
        Ok(Selection { relation: self.distinct(legal), visible: visible.to_vec(), order: Vec::new() })
    }

    /// The solutions of the query's pattern, before grouping and projection, that agree with `bindings`.
    fn solutions(
        &mut self,
        mut pattern: &GraphPattern,
        bindings: &[(String, Term)],
        template: &[TriplePattern],
        context: Context,
    ) -> Result<Selection, Fault> {
        use GraphPattern as P;
        while let P::Slice { inner, .. } | P::Distinct { inner } | P::Reduced { inner } = pattern {
            pattern = inner;
        }
        if let P::Project { inner, .. } = pattern {
            pattern = inner;
        }
        let mut below = pattern;
        while let P::OrderBy { inner, .. }
        | P::Extend { inner, .. }
        | P::Filter { inner, .. }
        | P::Group { inner, .. }
        | P::Join { left: inner, .. } = below
        {
            if matches!(below, P::OrderBy { .. } | P::Group { .. }) {
                pattern = inner;
            }
            below = inner;
        }
        let is_triple = self.plan.form == Form::Construct;
        let restrict = |pattern, (name, term): &(String, Term)| restrict(pattern, Variable::new_unchecked(name), term);
        let restricted = bindings.iter().filter(|_| !is_triple).fold(pattern.clone(), restrict);
        let relation = self.pattern(&restricted, &Context { as_set: true, ..context })?;

        // Aggregates and a template's blank nodes have no column here, and so agree with anything.
        let agrees = |(position, (_, term)): (Position, &(String, Term))| {
            let own = match position {
                Position::Var(var) if !relation.columns.contains(&var) => return None,
                Position::Var(var) => Expr::Var(var),
                Position::Term(own) => Expr::Constant(Value::from(&own)),
            };
            Some(Expr::Apply(Operator::SameTerm, vec![own, Expr::Constant(Value::from(term))]))
        };
        let shapes: Vec<Vec<Position>> = match is_triple {
            true => template.iter().map(|triple| self.positions(triple).into()).collect(),
            false => vec![bindings.iter().map(|binding| Position::Var(self.var(&binding.0))).collect()],
        };
        let fits = |shape: Vec<Position>| {
            Expr::Apply(Operator::And, shape.into_iter().zip(bindings).filter_map(agrees).collect())
        };
        let relation = self.filter(&relation, Expr::Apply(Operator::Or, shapes.into_iter().map(fits).collect()));
        Ok(Selection { visible: relation.columns.iter().copied().collect(), relation, order: Vec::new() })
    }
}

/// Joins `VALUES ?variable { term }` to the first group of `pattern`, where it can restrict a path's roots.
fn restrict(mut pattern: GraphPattern, variable: Variable, term: &Term) -> GraphPattern {
    use GraphPattern as P;
    let mut first = &mut pattern;
    let is_steady = |expression: &Expression| !is_volatile(expression);
    while matches!(first, P::LeftJoin { .. } | P::Minus { .. } | P::Extend { .. })
        || matches!(first, P::Filter { expr, .. } if is_steady(expr))
    {
        let (P::LeftJoin { left: inner, .. }
        | P::Minus { left: inner, .. }
        | P::Extend { inner, .. }
        | P::Filter { inner, .. }) = first
        else {
            unreachable!("the pattern was just matched")
        };
        first = inner;
    }
    let mut is_there = false;
    first.on_in_scope_variable(|known| is_there |= *known == variable);
    if let (true, Ok(term)) = (is_there, GroundTerm::try_from(term.to_rdf())) {
        let values = P::Values { variables: vec![variable], bindings: vec![vec![Some(term)]] };
        *first = P::Join { left: Box::new(values), right: Box::new(std::mem::take(first)) };
    }
    pattern
}
