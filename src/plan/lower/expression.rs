//! SPARQL expressions to pure ones. What is not a function of the row alone, such as `EXISTS`, `RAND()`
//! or `timestamp`, first becomes a column of the relation.

use super::algebra::{Context, Planner, Relation};
use crate::fault::Fault;
use crate::plan::{Aggregate, Expr, Op, Operator, Scan, Var, Vars};
use crate::syntax::{AggregateFunction, Expression, Function, Pattern};
use crate::term::Value;

/// Whether it can differ between two equal rows.
pub(super) fn is_volatile(expression: &Expression) -> bool {
    let is_made_up = |operator| matches!(operator, Operator::Function(function) if function.is_random() || function == Function::Now);
    expression.uses(is_made_up).next().is_some()
}

/// Whether it is a function of the row as it stands.
pub(super) fn is_plain(expression: &Expression) -> bool {
    let looks_elsewhere = |part: &Expression| match part {
        Expression::Apply { operator, .. } => {
            matches!(operator, Operator::Clock | Operator::Function(Function::Timestamp))
        }
        _ => matches!(part, Expression::Exists(_)),
    };
    !is_volatile(expression) && !expression.walk().any(looks_elsewhere)
}

impl Planner<'_> {
    pub fn plain_expression(&mut self, expression: &Expression) -> Expr {
        match expression {
            Expression::Constant(term) => Expr::Constant(Value::from(term)),
            Expression::Variable(variable) => Expr::Var(self.var(&variable.name)),
            Expression::Apply { operator, arguments, .. } => {
                Expr::Apply(*operator, arguments.iter().map(|argument| self.plain_expression(argument)).collect())
            }
            Expression::Exists(_) => unreachable!("a plain expression has no EXISTS"),
        }
    }

    /// Adds to `input` the columns that the expression needs.
    pub fn expression(
        &mut self,
        expression: &Expression,
        input: &mut Relation,
        context: &Context,
    ) -> Result<Expr, Fault> {
        let (operator, arguments, offset) = match expression {
            Expression::Apply { operator, arguments, offset } => (*operator, arguments, *offset),
            Expression::Exists(pattern) => return self.flag(pattern, input, context).map(Expr::Var),
            _ => return Ok(self.plain_expression(expression)),
        };
        let arguments =
            arguments.iter().map(|part| self.expression(part, input, context)).collect::<Result<Vec<_>, _>>()?;
        Ok(match operator {
            Operator::Clock => {
                self.monotone = false;
                Expr::Apply(operator, arguments)
            }
            Operator::Function(Function::Now) => {
                let (_, now) = self.freshen(input);
                Expr::Var(now)
            }
            Operator::Function(function) if function.is_random() => {
                let (seed, _) = self.freshen(input);
                Expr::random(function, seed, arguments, offset as i64)
            }
            Operator::Function(Function::Timestamp) => self.timestamp(arguments, input),
            _ => Expr::Apply(operator, arguments),
        })
    }

    /// Adds to `input` a column that says whether `pattern` has a solution.
    fn flag(&mut self, pattern: &Pattern, input: &mut Relation, context: &Context) -> Result<Var, Fault> {
        self.monotone = false;
        let flag = self.hidden();
        let found = self.exists(input, pattern, context)?;
        let missing = self.subtract(input, &found);
        let [yes, no] = [(found, true), (missing, false)].map(|(rows, truth)| {
            self.extend(&rows, flag, Expr::Constant(Value::from_rdf(&oxrdf::Literal::from(truth))))
        });
        *input = Relation { unique: input.unique, fresh: input.fresh, ..self.union(&[&yes, &no], &[]) };
        Ok(flag)
    }

    /// The column that holds an expression's value.
    pub fn column(&mut self, expression: &Expression, input: &mut Relation, context: &Context) -> Result<Var, Fault> {
        let expr = self.expression(expression, input, context)?;
        Ok(self.materialize(expr, input))
    }

    fn materialize(&mut self, expr: Expr, input: &mut Relation) -> Var {
        match expr {
            Expr::Var(var) if input.columns.contains(&var) => var,
            _ => {
                let var = self.hidden();
                *input = self.extend(input, var, expr);
                var
            }
        }
    }

    /// The rows of `input` for which one conjunct of a `FILTER` holds.
    pub fn condition(
        &mut self,
        mut input: Relation,
        condition: &Expression,
        context: &Context,
    ) -> Result<Relation, Fault> {
        match condition {
            Expression::Exists(pattern) => return self.exists(&input, pattern, context),
            Expression::Apply { operator: Operator::Not, arguments, .. }
                if let [Expression::Exists(pattern)] = &arguments[..] =>
            {
                self.monotone = false;
                let found = self.exists(&input, pattern, &Context { negated: true, ..context.clone() })?;
                return Ok(self.subtract(&input, &found));
            }
            _ => {}
        }
        let columns = input.columns.clone();
        let condition = self.expression(condition, &mut input, context)?;
        let kept = self.filter(&input, condition);
        Ok(self.project(&kept, columns))
    }

    /// The rows of `input` for which `pattern` has a solution.
    fn exists(&mut self, input: &Relation, pattern: &Pattern, context: &Context) -> Result<Relation, Fault> {
        let mut vars: Vars = pattern.mentions().map(|variable| self.var(&variable.name)).chain(context.graph).collect();
        // A MINUS inside needs to know whether the row binds any variable at all.
        let named = self.named(input);
        let row_binds = context.row_binds() || named.iter().any(|var| input.certain.contains(var));
        if !row_binds && pattern.walk().any(|part| matches!(part, Pattern::Minus { .. })) {
            vars.extend(named);
        }
        let (seed, tags) = self.keys(input, &(&vars & &input.columns));
        let matches = self
            .pattern(pattern, &Context { seed: Some(seed), seed_binds: row_binds, as_set: true, ..context.clone() })?;
        Ok(self.matched(input, &matches, &tags))
    }

    /// C-SPARQL's `timestamp(s, p, o)`: the latest time of that triple in any window.
    fn timestamp(&mut self, arguments: Vec<Expr>, input: &mut Relation) -> Expr {
        let (stamp, latest) = (self.hidden(), self.hidden());
        let (mut terms, mut cells) = ([None, None, None], [None, None, None, Some(stamp)]);
        for (at, argument) in arguments.into_iter().enumerate() {
            match argument {
                Expr::Constant(value) => terms[at] = value.term().map(|term| term.into_owned()),
                other => cells[at] = Some(self.materialize(other, input)),
            }
        }
        let keys: Vars = cells[..3].iter().flatten().copied().collect();
        let stamps = self.scan(Scan::Stamps(terms), cells);
        let maximum = Aggregate {
            output: latest,
            function: AggregateFunction::Max,
            distinct: false,
            argument: Some(stamp),
            row: Vec::new(),
        };
        let op = Op::Group {
            input: stamps.node,
            keys: keys.iter().copied().collect(),
            anchor: None,
            aggregates: vec![maximum],
        };
        let stamps = self.add(op, &keys | &Vars::from([latest]), Vars::new());
        let found = self.join_on(input, &stamps, keys.into_iter().collect(), Vec::new());
        let replaced = self.project(&found, input.columns.iter().copied());
        *input = Relation { unique: input.unique, fresh: input.fresh, ..self.union(&[&found, input], &[&replaced]) };
        Expr::Var(latest)
    }
}
