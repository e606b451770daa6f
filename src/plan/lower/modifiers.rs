//! The query forms, grouping, and the solution modifiers around a pattern.

use hashbrown::HashMap;

use super::algebra::{Context, Planner, Relation};
use crate::fault::Fault;
use crate::path::EngineChoice;
use crate::plan::{Aggregate, Answer, Expr, Form, Op, Operator, OrderKey, Plan, Position, Scope, Source, Var, Vars};
use crate::syntax::{self, AggregateFunction, Function, Pattern, Report, Select, TermPattern, Triple, Variable};
use crate::term::{Row, Value};
use crate::time::Millis;

/// A `SELECT`'s rows. They still have the columns that they are ordered by.
pub(super) struct Selection {
    pub relation: Relation,
    pub visible: Vec<Var>,
    pub order: Vec<OrderKey>,
}

pub(in crate::plan) fn plan(query: syntax::Query, source: &Source) -> Result<Plan, Fault> {
    let syntax::Query {
        text,
        base,
        prefixes,
        mut header,
        form,
        template,
        windows,
        from,
        from_named,
        select,
        implicit_fault,
        warnings,
        edges,
    } = query;
    if header.every.is_some() && header.report == Report::Changes {
        header.report = Report::RStream;
    }
    header.report = source.report.unwrap_or(header.report);
    if header.time_order.is_some() && source.engine == EngineChoice::Tree {
        return Err(Fault::new("the engine `tree` can't run ORDERED PATHS").help("use the engine `auto` or `sets`"));
    }
    if header.witnesses && header.report != Report::Changes {
        let fault = Fault::new(format!(
            "WITNESSES come with changes, and this query reports by {}",
            header.report.name().to_uppercase()
        ));
        return Err(fault.help("use REGISTER QUERY with no COMPUTED EVERY, or ask /why for a row"));
    }
    // An expression is no deeper than its text is long.
    let stack_size = (2 << 20) + source.text.len().min(source.limits.max_operators) * (4 << 10);
    let plan = Plan {
        stack_size,
        header,
        form,
        prefixes,
        base,
        warnings: warnings.iter().map(Fault::to_string).collect(),
        windows,
        from,
        from_named,
        scans: Vec::new(),
        read_scans: Vec::new(),
        paths: Vec::new(),
        edges: Vec::new(),
        nodes: Vec::new(),
        answer: Answer::Rows(0),
        names: Vec::new(),
        output: Vec::new(),
        written_order: Vec::new(),
        order: Vec::new(),
    };
    let mut planner = Planner {
        plan,
        source,
        text,
        by_name: Default::default(),
        monotone: true,
        edge_solutions: Vec::new(),
        timed_triple: None,
    };

    let context =
        Context { scope: Scope::Default, graph: None, seed: None, seed_binds: false, as_set: false, negated: false };
    for edge in &edges {
        planner.define_edge(edge, &context)?;
    }
    let Selection { mut relation, visible, order } = match form {
        Form::Select => planner.select(&select, &context)?,
        Form::Construct => planner.construct(&template, &select, context)?,
        Form::Ask => {
            let all = planner.select(&select, &Context { as_set: true, ..context })?.relation;
            let any = planner.project(&all, []);
            Selection { relation: planner.distinct(any), visible: Vec::new(), order: Vec::new() }
        }
    };
    if let Some(fault) = implicit_fault.filter(|_| !planner.monotone) {
        return Err(fault);
    }
    if let Some(length) = planner.plan.header.sustained {
        relation = planner.sustain(&relation, &visible, length);
    }
    let mut output = visible.clone();
    if select.is_star && form == Form::Select {
        output.sort_by_key(|&var| planner.plan.name(var));
    }
    let columns: HashMap<Var, usize> = output.iter().copied().zip(0..).collect();
    let written_order = visible.iter().map(|var| columns[var]).collect();
    Ok(Plan { answer: Answer::Rows(relation.node), output, written_order, order, ..planner.plan })
}

impl Planner<'_> {
    pub fn select(&mut self, select: &Select, outer: &Context) -> Result<Selection, Fault> {
        let is_sliced = select.skip > 0 || select.limit.is_some();
        let context = Context { as_set: select.distinct || (outer.as_set && !is_sliced), ..outer.clone() };
        let mut relation = self.pattern(&select.pattern, &context)?;
        let visible: Vec<Var> = select.variables.iter().map(|variable| self.var(&variable.name)).collect();
        let mut order = Vec::new();
        for key in &select.order {
            let var = self.column(&key.expression, &mut relation, &context)?;
            order.push(OrderKey { var, descending: key.descending });
        }
        let shown: Vars =
            visible.iter().copied().chain(context.graph).filter(|var| relation.columns.contains(var)).collect();
        relation = self.project(&relation, shown.iter().copied().chain(order.iter().map(|key| key.var)));
        if select.distinct && relation.columns == shown {
            relation = self.distinct(relation);
        } else if select.distinct {
            // Of the rows that look alike, the first in the order stays.
            let op = Op::Top {
                input: relation.node,
                partition: shown.into_iter().collect(),
                order: order.clone(),
                limit: 1,
            };
            relation = self.subset(op, &relation);
        }
        if is_sliced {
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
            relation = select.limit.map_or(relation, |limit| first(select.skip.saturating_add(limit)));
            if select.skip > 0 {
                let skipped = first(select.skip);
                relation = self.subtract(&relation, &skipped);
            }
        }
        Ok(Selection { relation, visible, order })
    }

    pub fn group(
        &mut self,
        inner: &Pattern,
        variables: &[Variable],
        wanted: &[syntax::Aggregate],
        outer: &Context,
    ) -> Result<Relation, Fault> {
        self.monotone = false;
        let context = Context { as_set: false, ..outer.clone() };
        let mut input = self.pattern(inner, &context)?;
        let whole_row = self.named(&input);
        let mut aggregates = Vec::new();
        for syntax::Aggregate { output, function, distinct, argument } in wanted {
            let column = argument.as_ref().map(|argument| self.column(argument, &mut input, &context)).transpose()?;
            // Counting what is always there needs no column, so a path's far end is never looked up.
            let counts_rows =
                |var: &Var| *function == AggregateFunction::Count && !distinct && input.certain.contains(var);
            aggregates.push(Aggregate {
                output: self.var(&output.name),
                function: function.clone(),
                distinct: *distinct,
                argument: column.filter(|var| !counts_rows(var)),
                row: if *distinct && column.is_none() { whole_row.clone() } else { Vec::new() },
            });
        }

        let keys: Vars = variables.iter().map(|variable| self.var(&variable.name)).chain(context.graph).collect();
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

    fn construct(&mut self, template: &[Triple], select: &Select, context: Context) -> Result<Selection, Fault> {
        let is_blank = |term: &TermPattern| matches!(term, TermPattern::Blank(_));
        let has_blanks = template.iter().any(|triple| is_blank(&triple.subject) || is_blank(&triple.object));
        let mut solutions = self.select(select, &Context { as_set: !has_blanks, ..context })?.relation;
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
                    // Calls of `BNODE()` are numbered by their offsets, so these take negative numbers.
                    (Position::Var(Var(label)), Some(seed)) if is_blank => {
                        Expr::random(Function::BNode, seed, Vec::new(), -i64::from(label))
                    }
                    (Position::Var(var), _) => Expr::Var(var),
                    (Position::Term(term), _) => Expr::Constant(Value::from(&term)),
                });
            let op = Op::Map { input: solutions.node, computed: visible.into_iter().zip(cells).collect() };
            triples.push(self.add(op, visible.into(), Vars::new()));
        }
        let all = self.union(&triples.iter().collect::<Vec<_>>(), &[]);
        let is = |function, var| Expr::Apply(Operator::Function(function), vec![Expr::Var(var)]);
        // An unbound variable makes this false, and not an error to be counted.
        let mut well_formed = Vec::from(visible.map(Expr::bound));
        well_formed.extend([is(Function::IsLiteral, visible[0]).not(), is(Function::IsIri, visible[1])]);
        let legal = self.filter(&all, Expr::Apply(Operator::And, well_formed));
        Ok(Selection { relation: self.distinct(legal), visible: visible.to_vec(), order: Vec::new() })
    }

    /// The rows of `answer` that have been there for `length`. What a row is ordered by may change meanwhile.
    fn sustain(&mut self, answer: &Relation, visible: &[Var], length: Millis) -> Relation {
        let shown = self.project(answer, visible.iter().copied());
        let held = self.subset(Op::Sustained { input: shown.node, length }, &shown);
        if shown.columns == answer.columns {
            return held;
        }
        let held = self.distinct(held);
        self.join_on(answer, &held, shown.columns.into_iter().collect(), Vec::new())
    }
}
