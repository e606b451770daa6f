//! Expressions: the precedence of their operators, and the checks on their calls.

use std::iter::Peekable;

use pest::iterators::Pairs;

use super::clock::refuse_clock;
use super::terms::string;
use super::{Reader, all, first, has, part, parts, start};
use crate::fault::{Fault, brief};
use crate::limits::Size;
use crate::syntax::regexp::{self, MAX_QUERY_BYTES, Refusal};
use crate::syntax::{Aggregate, AggregateFunction, Expression, Function, Operator, Pair, Rule, at, child, functions};

/// How tightly an operator binds, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    None,
    Or,
    And,
    Comparison,
    Sum,
    Product,
}

impl Precedence {
    fn of(operator: &Pair<'_>) -> Precedence {
        match operator.as_str() {
            "||" => Precedence::Or,
            "&&" => Precedence::And,
            "+" | "-" => Precedence::Sum,
            "*" | "/" => Precedence::Product,
            _ => Precedence::Comparison,
        }
    }
}

fn apply(operator: Operator, arguments: Vec<Expression>, pair: &Pair<'_>) -> Expression {
    Expression::Apply { operator, arguments, offset: start(pair) }
}

/// Wraps `expression` in `!` if `NOT` is among the parts of `pair`.
fn negated_by(pair: &Pair<'_>, expression: Expression) -> Expression {
    if has(pair, Rule::NOT) { apply(Operator::Not, vec![expression], pair) } else { expression }
}

fn binary(mut left: Expression, token: &Pair<'_>, right: Expression) -> Expression {
    let operator = match token.as_str() {
        "||" => Operator::Or,
        "&&" => Operator::And,
        "=" => Operator::Equal,
        "!=" => return apply(Operator::Not, vec![apply(Operator::Equal, vec![left, right], token)], token),
        "<" => Operator::Less,
        "<=" => Operator::LessOrEqual,
        ">" => return apply(Operator::Less, vec![right, left], token),
        ">=" => return apply(Operator::LessOrEqual, vec![right, left], token),
        "+" => Operator::Add,
        "-" => Operator::Subtract,
        "*" => Operator::Multiply,
        _ => Operator::Divide,
    };
    // A chain of `&&` or `||` is one flat list, which evaluates without recursion.
    if let Expression::Apply { operator: earlier @ (Operator::And | Operator::Or), arguments, .. } = &mut left
        && *earlier == operator
    {
        arguments.push(right);
        return left;
    }
    apply(operator, vec![left, right], token)
}

impl<'a> Reader<'a> {
    /// The conditions of a `FILTER` or a `HAVING`.
    pub(super) fn constraints(&mut self, clause: &Pair<'a>) -> Result<Vec<Expression>, Fault> {
        let written = parts(clause).filter(|pair| matches!(pair.as_rule(), Rule::expression | Rule::call));
        written.map(|pair| self.expression(&pair)).collect()
    }

    /// An expression in which `CLOCK()` has no place.
    pub(super) fn steady_expression(&mut self, pair: &Pair<'a>) -> Result<Expression, Fault> {
        let expression = self.expression(pair)?;
        refuse_clock(&expression, self.text)?;
        Ok(expression)
    }

    fn expression(&mut self, pair: &Pair<'a>) -> Result<Expression, Fault> {
        match pair.as_rule() {
            Rule::expression => self.tighter_than(Precedence::None, &mut parts(pair).peekable()),
            Rule::operand => self.operand(pair),
            Rule::call => self.call(pair),
            Rule::variable => Ok(Expression::Variable(self.variable(pair))),
            _ => Ok(Expression::Constant(self.constant(pair)?)),
        }
    }

    /// Reads an operand, and goes on for as long as the operators bind more tightly than `floor`.
    fn tighter_than(&mut self, floor: Precedence, rest: &mut Peekable<Pairs<'a, Rule>>) -> Result<Expression, Fault> {
        let mut left = self.expression(&rest.next().expect("the grammar puts an operand after each operator"))?;
        let mut previous = None;
        while let Some(token) = rest.next_if(|token| Precedence::of(token) > floor) {
            let precedence = Precedence::of(&token);
            if previous.is_some_and(|previous| previous <= Precedence::Comparison)
                && precedence >= Precedence::Comparison
            {
                let fault = Fault::new("this operator can't follow a comparison");
                return Err(at(fault.help("join two comparisons with &&, or use brackets"), &token));
            }
            previous = Some(precedence);
            left = if token.as_rule() == Rule::membership {
                let mut arguments = vec![left];
                arguments.extend(self.arguments(&token)?);
                negated_by(&token, apply(Operator::In, arguments, &token))
            } else {
                binary(left, &token, self.tighter_than(precedence, rest)?)
            };
        }
        Ok(left)
    }

    fn operand(&mut self, operand: &Pair<'a>) -> Result<Expression, Fault> {
        let is_value = |pair: &Pair<'a>| !matches!(pair.as_rule(), Rule::bang | Rule::sign | Rule::open);
        let value = self.expression(&parts(operand).find(is_value).expect("the grammar gives an operand a value"))?;
        let prefix = first(operand);
        let operator = match (prefix.as_rule(), prefix.as_str()) {
            (Rule::bang, _) => Operator::Not,
            (Rule::sign, "+") => Operator::Plus,
            (Rule::sign, _) => Operator::Minus,
            _ => return Ok(value),
        };
        Ok(apply(operator, vec![value], operand))
    }

    fn arguments(&mut self, parent: &Pair<'a>) -> Result<Vec<Expression>, Fault> {
        all(parent, Rule::expression).map(|argument| self.expression(&argument)).collect()
    }

    fn call(&mut self, call: &Pair<'a>) -> Result<Expression, Fault> {
        let name = first(call);
        let signature = match name.as_rule() {
            Rule::iri => functions::by_iri(&self.iri(&first(&name))?),
            Rule::function => match functions::aggregate_by_name(name.as_str()) {
                Some(function) => return self.aggregate(call, function),
                None => functions::by_name(name.as_str()),
            },
            _ => return Ok(negated_by(call, Expression::Exists(Box::new(self.group(&part(call, Rule::group))?)))),
        };
        let Some((operator, arity)) = signature else {
            let fault = Fault::new(format!("the function `{}` is not supported", brief(name.as_str())));
            let help = "SPARQL 1.1's functions and casts, CLOCK, and C-SPARQL's timestamp are available";
            return Err(at(fault.help(help), &name));
        };
        refuse_part(call, Rule::DISTINCT, "an aggregate")?;
        refuse_part(call, Rule::star, "COUNT")?;
        refuse_part(call, Rule::SEPARATOR, "GROUP_CONCAT")?;
        check_arity(call, *arity.start(), *arity.end())?;
        let arguments = self.arguments(call)?;
        match operator {
            Operator::Bound if !matches!(&arguments[0], Expression::Variable(variable) if variable.is_written()) => {
                return Err(at(Fault::new("BOUND takes a variable"), &name));
            }
            Operator::Function(Function::Now) if let Some(now) = self.now => {
                let text = now.to_string();
                let literal = oxrdf::LiteralRef::new_typed_literal(&text, oxrdf::vocab::xsd::DATE_TIME);
                return Ok(Expression::Constant(crate::term::Term::from_rdf(literal)));
            }
            Operator::Function(Function::Regex) => self.check_regex(call, &arguments[1], arguments.get(2))?,
            Operator::Function(Function::Replace) => self.check_regex(call, &arguments[1], arguments.get(3))?,
            _ => {}
        }
        Ok(apply(operator, arguments, call))
    }

    /// Hands an aggregate to the `SELECT` being read, and returns the variable that will hold its value.
    fn aggregate(&mut self, call: &Pair<'a>, mut function: AggregateFunction) -> Result<Expression, Fault> {
        // With the list taken, another aggregate in the argument is refused too.
        let Some(mut aggregates) = self.aggregates.take() else {
            let fault = Fault::new(format!("{function} can't stand here"));
            let help = "an aggregate belongs in SELECT, HAVING or ORDER BY, and not inside another; use a subquery";
            return Err(at(fault.help(help), call));
        };
        check_arity(call, 1, 1)?;
        if function != AggregateFunction::Count {
            refuse_part(call, Rule::star, "COUNT")?;
        }
        match &mut function {
            AggregateFunction::GroupConcat { separator } => {
                *separator = child(call, Rule::string).map(|token| string(&token)).transpose()?;
            }
            _ => refuse_part(call, Rule::SEPARATOR, "GROUP_CONCAT")?,
        }
        // One that is written twice, say in SELECT and in HAVING, is computed once.
        let output = match aggregates.iter().find(|(text, _)| *text == call.as_str()) {
            Some((_, known)) => known.output.clone(),
            None => {
                let argument = child(call, Rule::expression).map(|pair| self.steady_expression(&pair)).transpose()?;
                let output = self.hidden("aggregate", call);
                let distinct = has(call, Rule::DISTINCT);
                aggregates.push((call.as_str(), Aggregate { output: output.clone(), function, distinct, argument }));
                output
            }
        };
        self.aggregates = Some(aggregates);
        Ok(Expression::Variable(output))
    }

    /// Compiles a constant pattern now, so that no row is dropped in silence for its sake.
    fn check_regex(&mut self, call: &Pair<'a>, pattern: &Expression, flags: Option<&Expression>) -> Result<(), Fault> {
        let text = |expression: &Expression| match expression {
            Expression::Constant(term) if term.as_bytes().ends_with(b"\"") => Some(term.lexical().into_owned()),
            _ => None,
        };
        let (Some(pattern), Some(flags)) = (text(pattern), flags.map_or(Some(String::new()), text)) else {
            return Ok(());
        };
        if !self.regexes.insert([pattern.clone(), flags.clone()]) {
            return Ok(());
        }
        let place = all(call, Rule::expression).nth(1).expect("the pattern is the second argument");
        match regexp::compile(&pattern, &flags) {
            Ok(regex) => self.regex_bytes += regex.compiled_bytes(),
            Err(refusal @ Refusal::Invalid(_)) => {
                self.warnings.push(at(Fault::new(refusal.to_string()).help("each call with it is an error"), &place));
            }
            Err(refusal @ Refusal::Unsupported(_)) => {
                let help = "use a simpler pattern, and test the rest with REPLACE, STRLEN or `=`";
                return Err(at(Fault::new(refusal.to_string()).help(help), &place));
            }
        }
        if Size(self.regex_bytes) > MAX_QUERY_BYTES {
            let message = format!("the query's regular expressions take more than the limit of {MAX_QUERY_BYTES}");
            return Err(at(
                Fault::new(message).help("lower counts such as {1,200}, and test lengths with STRLEN"),
                &place,
            ));
        }
        Ok(())
    }
}

/// Refuses a call that has a part which only `owner` may have.
fn refuse_part(call: &Pair<'_>, rule: Rule, owner: &str) -> Result<(), Fault> {
    let Some(token) = child(call, rule) else { return Ok(()) };
    let message = format!("`{}` belongs in {owner}, and not in `{}`", token.as_str(), brief(first(call).as_str()));
    Err(at(Fault::new(message), &token))
}

fn check_arity(call: &Pair<'_>, least: usize, most: usize) -> Result<(), Fault> {
    let given = parts(call).filter(|pair| matches!(pair.as_rule(), Rule::expression | Rule::star)).count();
    if (least..=most).contains(&given) {
        return Ok(());
    }
    let wanted = if least == most { least.to_string() } else { format!("{least} or {most}") };
    Err(at(Fault::new(format!("`{}` takes {wanted} argument(s), not {given}", brief(first(call).as_str()))), call))
}
