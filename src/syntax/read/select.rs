//! The clauses around a pattern. They apply in this order, whatever the order in which they are written:
//! `GROUP BY`, `HAVING`, `VALUES`, the expressions of `SELECT`, `ORDER BY`, `DISTINCT`, `OFFSET` and `LIMIT`.

use hashbrown::HashSet;

use super::clock::refuse_clock;
use super::patterns::{Scope, scope_of};
use super::{Reader, has, part, parts};
use crate::fault::Fault;
use crate::syntax::{Expression, Operator, OrderCondition, Pair, Pattern, Rule, Select, Variable, at, child};

/// One column of a `SELECT`.
struct Column {
    variable: Variable,
    expression: Option<Expression>,
}

impl<'a> Reader<'a> {
    /// Reads the clauses among the parts of `parent`, which is the whole query or a subquery's braces.
    pub(super) fn select(&mut self, parent: &Pair<'a>) -> Result<Select, Fault> {
        self.aggregates = Some(Vec::new());
        let columns = self.columns(parent)?;
        let mut pattern = self.group(&part(parent, Rule::group))?;
        let keys = child(parent, Rule::group_by).map(|clause| self.group_keys(&clause, &mut pattern)).transpose()?;
        let having = child(parent, Rule::having).map_or(Ok(Vec::new()), |clause| self.constraints(&clause))?;
        for condition in &having {
            refuse_clock(condition, self.text)?;
        }
        let order = child(parent, Rule::order_by).map_or(Ok(Vec::new()), |clause| self.order(&clause))?;

        let aggregates: Vec<_> = self.aggregates.take().into_iter().flatten().map(|(_, aggregate)| aggregate).collect();
        let is_grouped = keys.is_some() || !aggregates.is_empty();
        if is_grouped {
            pattern = Pattern::Group { inner: Box::new(pattern), keys: keys.unwrap_or_default(), aggregates };
        }
        pattern = pattern.filter(having);
        if let Some(values) = child(parent, Rule::values) {
            pattern = pattern.join(self.values(&values)?);
        }
        if let Some(star) = child(parent, Rule::star).filter(|_| is_grouped) {
            let fault = Fault::new("SELECT * can't be used with GROUP BY or an aggregate");
            return Err(at(fault.help("list the columns"), &star));
        }
        let is_star = columns.is_empty();
        let variables =
            if is_star { all_variables(&pattern) } else { self.project(columns, &mut pattern, is_grouped)? };
        // No answer has as many rows as a number that doesn't fit.
        let count = |clause: Pair<'a>| part(&clause, Rule::count).as_str().parse().unwrap_or(usize::MAX);
        Ok(Select {
            pattern,
            variables,
            is_star,
            distinct: has(parent, Rule::DISTINCT) || has(parent, Rule::REDUCED),
            order,
            skip: child(parent, Rule::offset).map_or(0, count),
            limit: child(parent, Rule::limit).map(count),
        })
    }

    fn columns(&mut self, parent: &Pair<'a>) -> Result<Vec<Column>, Fault> {
        let mut columns = Vec::new();
        for pair in parts(parent) {
            match pair.as_rule() {
                Rule::variable => columns.push(Column { variable: self.variable(&pair), expression: None }),
                Rule::alias => {
                    let (expression, variable) = self.alias(&pair)?;
                    columns.push(Column { variable, expression: Some(expression) });
                }
                _ => {}
            }
        }
        Ok(columns)
    }

    /// Binds the columns' expressions on top of `pattern`, each in sight of those before it.
    fn project(&self, columns: Vec<Column>, pattern: &mut Pattern, is_grouped: bool) -> Result<Vec<Variable>, Fault> {
        let mut scope = scope_of(pattern);
        let mut variables = Vec::new();
        let mut listed = Scope::new();
        for Column { variable, expression } in columns {
            let stray = match &expression {
                Some(expression) => ungrouped(expression, &scope),
                None => Some(&variable).filter(|variable| !scope.contains(&variable.name)),
            };
            if let Some(stray) = stray.filter(|_| is_grouped) {
                let fault = Fault::new(format!("?{} is neither grouped nor aggregated", stray.name));
                let help = "add it to GROUP BY, or wrap it in an aggregate such as SAMPLE";
                return Err(fault.help(help).in_text(self.text, stray.offset));
            }
            if let Some(expression) = expression {
                self.claim(&variable, &mut scope, "SELECT")?;
                self.claim(&variable, &mut listed, "SELECT")?;
                variables.push(variable.clone());
                *pattern = Pattern::Bind { inner: Box::new(std::mem::take(pattern)), variable, expression };
            } else if listed.insert(variable.name.clone()) {
                variables.push(variable);
            }
        }
        Ok(variables)
    }

    /// The variables to group by. A key that is an expression is first bound on top of `pattern`.
    fn group_keys(&mut self, clause: &Pair<'a>, pattern: &mut Pattern) -> Result<Vec<Variable>, Fault> {
        let aggregates = self.aggregates.take();
        let mut scope = scope_of(pattern);
        let mut keys = Vec::new();
        for pair in parts(clause).filter(|pair| !matches!(pair.as_rule(), Rule::GROUP | Rule::BY)) {
            let (written, name) = match pair.as_rule() {
                Rule::group_key => (part(&pair, Rule::expression), child(&pair, Rule::variable)),
                _ => (pair.clone(), None),
            };
            let name = name.map(|name| self.variable(&name));
            keys.push(match self.steady_expression(&written)? {
                Expression::Variable(own) if name.as_ref().is_none_or(|name| name.name == own.name) => own,
                expression => {
                    let key = name.unwrap_or_else(|| self.hidden("key", &pair));
                    self.claim(&key, &mut scope, "GROUP BY")?;
                    let inner = Box::new(std::mem::take(pattern));
                    *pattern = Pattern::Bind { inner, variable: key.clone(), expression };
                    key
                }
            });
        }
        self.aggregates = aggregates;
        Ok(keys)
    }

    fn order(&mut self, clause: &Pair<'a>) -> Result<Vec<OrderCondition>, Fault> {
        let mut order = Vec::new();
        let mut descending = false;
        for pair in parts(clause) {
            match pair.as_rule() {
                Rule::DESC => descending = true,
                Rule::expression | Rule::call | Rule::variable => {
                    order.push(OrderCondition { expression: self.steady_expression(&pair)?, descending });
                    descending = false;
                }
                _ => {}
            }
        }
        Ok(order)
    }
}

/// What `*` stands for.
fn all_variables(pattern: &Pattern) -> Vec<Variable> {
    let mut mentions: Vec<&Variable> = pattern.in_scope().filter(|variable| variable.is_written()).collect();
    mentions.sort_by_key(|variable| variable.offset);
    let mut seen = HashSet::new();
    mentions.into_iter().filter(|variable| seen.insert(&variable.name)).cloned().collect()
}

/// A variable that the expression needs a value of, and that is not in `scope`.
fn ungrouped<'e>(expression: &'e Expression, scope: &Scope) -> Option<&'e Variable> {
    match expression {
        Expression::Variable(variable) if !scope.contains(&variable.name) => Some(variable),
        Expression::Apply { operator: Operator::Bound | Operator::Coalesce, .. } => None,
        Expression::Apply { arguments, .. } => arguments.iter().find_map(|argument| ungrouped(argument, scope)),
        _ => None,
    }
}
