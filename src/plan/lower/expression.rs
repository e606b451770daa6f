//! SPARQL expressions to pure ones. What is not a function of the row alone, such as `EXISTS`, `RAND()`
//! or `timestamp`, first becomes a column of the relation.

use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function, GraphPattern, OrderExpression};
use spargebra::term::{NamedNodePattern, TermPattern, Variable};

use super::algebra::{Context, Planner, Relation};
use crate::fault::Fault;
use crate::plan::{Aggregate, Expr, Op, Operator, Scan, Var, Vars};
use crate::syntax::TIMESTAMP;
use crate::term::Value;

/// The operator of an expression and its arguments; `None` for a leaf.
fn operation(expression: &Expression) -> Option<(Operator, Vec<&Expression>)> {
    use Expression as E;
    Some(match expression {
        E::NamedNode(_) | E::Literal(_) | E::Variable(_) | E::Bound(_) | E::Exists(_) => return None,
        E::Or(a, b) => (Operator::Or, vec![a, b]),
        E::And(a, b) => (Operator::And, vec![a, b]),
        E::Equal(a, b) => (Operator::Equal, vec![a, b]),
        E::SameTerm(a, b) => (Operator::SameTerm, vec![a, b]),
        E::Less(a, b) | E::Greater(b, a) => (Operator::Less, vec![a, b]),
        E::LessOrEqual(a, b) | E::GreaterOrEqual(b, a) => (Operator::LessOrEqual, vec![a, b]),
        E::Add(a, b) => (Operator::Add, vec![a, b]),
        E::Subtract(a, b) => (Operator::Subtract, vec![a, b]),
        E::Multiply(a, b) => (Operator::Multiply, vec![a, b]),
        E::Divide(a, b) => (Operator::Divide, vec![a, b]),
        E::UnaryPlus(a) => (Operator::Plus, vec![a]),
        E::UnaryMinus(a) => (Operator::Minus, vec![a]),
        E::Not(a) => (Operator::Not, vec![a]),
        E::If(a, b, c) => (Operator::If, vec![a, b, c]),
        E::In(a, list) => (Operator::In, [&**a].into_iter().chain(list).collect()),
        E::Coalesce(list) => (Operator::Coalesce, list.iter().collect()),
        E::FunctionCall(function, list) => (Operator::Function(function.clone()), list.iter().collect()),
    })
}

fn any(expression: &Expression, test: &impl Fn(&Expression) -> bool) -> bool {
    test(expression) || operation(expression).is_some_and(|(_, arguments)| arguments.iter().any(|part| any(part, test)))
}

/// Whether it can differ between two equal rows.
pub(super) fn is_volatile(expression: &Expression) -> bool {
    use Function::{BNode, Now, Rand, StrUuid, Uuid};
    any(expression, &|part| matches!(part, Expression::FunctionCall(BNode | Now | Rand | StrUuid | Uuid, _)))
}

/// Whether it is a function of the row as it stands.
pub(super) fn is_plain(expression: &Expression) -> bool {
    let reads_windows = |part: &Expression| match part {
        Expression::FunctionCall(Function::Custom(iri), _) => iri == TIMESTAMP,
        _ => matches!(part, Expression::Exists(_)),
    };
    !is_volatile(expression) && !any(expression, &reads_windows)
}

pub(super) fn conjuncts(expression: &Expression) -> Vec<&Expression> {
    let (mut parts, mut pending) = (Vec::new(), vec![expression]);
    while let Some(part) = pending.pop() {
        match part {
            Expression::And(left, right) => pending.extend([&**right, &**left]),
            _ => parts.push(part),
        }
    }
    parts
}

impl Planner<'_> {
    pub fn plain_expression(&mut self, expression: &Expression) -> Expr {
        match expression {
            Expression::NamedNode(iri) => Expr::Constant(Value::from_rdf(iri)),
            Expression::Literal(literal) => Expr::Constant(Value::from_rdf(literal)),
            Expression::Variable(variable) => Expr::Var(self.var(variable.as_str())),
            Expression::Bound(variable) => Expr::bound(self.var(variable.as_str())),
            _ => {
                let (operator, arguments) = operation(expression).expect("a plain expression has no EXISTS");
                apply(operator, arguments.into_iter().map(|argument| self.plain_expression(argument)).collect())
            }
        }
    }

    /// Adds to `input` the columns that the expression needs.
    pub fn expression(
        &mut self,
        expression: &Expression,
        input: &mut Relation,
        context: &Context,
    ) -> Result<Expr, Fault> {
        if let Expression::Exists(pattern) = expression {
            self.monotone = false;
            let (flag, found) = (self.hidden(), self.exists(input, pattern, context)?);
            let missing = self.subtract(input, &found);
            let [yes, no] = [(found, true), (missing, false)].map(|(rows, truth)| {
                self.extend(&rows, flag, Expr::Constant(Value::from_rdf(&oxrdf::Literal::from(truth))))
            });
            *input = Relation { unique: input.unique, fresh: input.fresh, ..self.union(&[&yes, &no], &[]) };
            return Ok(Expr::Var(flag));
        }
        let Some((operator, arguments)) = operation(expression) else { return Ok(self.plain_expression(expression)) };
        let mut arguments =
            arguments.into_iter().map(|part| self.expression(part, input, context)).collect::<Result<Vec<_>, _>>()?;
        Ok(match operator {
            Operator::Function(Function::Now) => Expr::Var(self.freshen(input).1),
            Operator::Function(function @ (Function::Rand | Function::Uuid | Function::StrUuid | Function::BNode)) => {
                // Two calls differ, but for `BNODE` of one label.
                if arguments.is_empty() {
                    arguments = vec![Expr::Constant(Value::Integer(self.hidden().0.into())); 2];
                }
                arguments.insert(0, Expr::Var(self.freshen(input).0));
                Expr::Apply(Operator::Random(function), arguments)
            }
            Operator::Function(Function::Custom(iri)) if iri == TIMESTAMP => self.timestamp(arguments, input),
            operator => apply(operator, arguments),
        })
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
            Expression::Not(inner) if let Expression::Exists(pattern) = &**inner => {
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
    fn exists(&mut self, input: &Relation, pattern: &GraphPattern, context: &Context) -> Result<Relation, Fault> {
        let mut vars = Vars::from_iter(context.graph);
        mentions(pattern, &mut |variable| vars.extend([self.var(variable.as_str())]));
        let (seed, tags) = self.keys(input, &(&vars & &input.columns));
        let matches = self.pattern(pattern, &Context { seed: Some(seed), as_set: true, ..context.clone() })?;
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

/// Makes a chain of `&&` or `||` one flat list, which evaluates without recursion.
fn apply(operator: Operator, mut arguments: Vec<Expr>) -> Expr {
    if let (Operator::And | Operator::Or, [Expr::Apply(inner, earlier), _]) = (&operator, &mut arguments[..])
        && *inner == operator
    {
        let mut flat = std::mem::take(earlier);
        flat.extend(arguments.pop());
        arguments = flat;
    }
    Expr::Apply(operator, arguments)
}

/// Calls `found` for every variable in `pattern`, in scope or not.
fn mentions(pattern: &GraphPattern, found: &mut dyn FnMut(&Variable)) {
    use GraphPattern as P;
    let (patterns, expressions): (Vec<&GraphPattern>, Vec<&Expression>) = match pattern {
        P::Bgp { .. } | P::Values { .. } => return pattern.on_in_scope_variable(found),
        P::Path { subject, object, .. } => {
            return [subject, object].into_iter().for_each(|end| {
                if let TermPattern::Variable(variable) = end {
                    found(variable)
                }
            });
        }
        P::Join { left, right } | P::Union { left, right } | P::Minus { left, right } | P::Lateral { left, right } => {
            (vec![left, right], vec![])
        }
        P::LeftJoin { left, right, expression } => (vec![left, right], expression.iter().collect()),
        P::Filter { inner, expr } => (vec![inner], vec![expr]),
        P::Extend { inner, variable, expression } => {
            found(variable);
            (vec![inner], vec![expression])
        }
        P::Graph { name, inner } | P::Service { name, inner, .. } => {
            if let NamedNodePattern::Variable(variable) = name {
                found(variable);
            }
            (vec![inner], vec![])
        }
        P::Project { inner, .. } | P::Distinct { inner } | P::Reduced { inner } | P::Slice { inner, .. } => {
            (vec![inner], vec![])
        }
        P::OrderBy { inner, expression } => (
            vec![inner],
            expression.iter().map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key).collect(),
        ),
        P::Group { inner, aggregates, .. } => {
            let arguments = aggregates.iter().filter_map(|aggregate| match &aggregate.1 {
                AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                AggregateExpression::CountSolutions { .. } => None,
            });
            (vec![inner], arguments.collect())
        }
    };
    patterns.into_iter().for_each(|inner| mentions(inner, found));
    let mut pending = expressions;
    while let Some(expression) = pending.pop() {
        match expression {
            Expression::Variable(variable) | Expression::Bound(variable) => found(variable),
            Expression::Exists(inner) => mentions(inner, found),
            _ => pending.extend(operation(expression).into_iter().flat_map(|operation| operation.1)),
        }
    }
}
