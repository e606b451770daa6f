//! What stands between braces, translated as in section 18.2.2 of the SPARQL specification.

use hashbrown::HashSet;

use super::clock::check_clock;
use super::{Reader, all, has, part, parts, start, unsupported};
use crate::fault::Fault;
use crate::syntax::{Expression, Pair, Pattern, Rule, Variable, at};

/// The names of the variables that a pattern can bind.
pub(super) type Scope = HashSet<String>;

pub(super) fn scope_of(pattern: &Pattern) -> Scope {
    pattern.in_scope().map(|variable| variable.name.clone()).collect()
}

impl<'a> Reader<'a> {
    pub(super) fn group(&mut self, group: &Pair<'a>) -> Result<Pattern, Fault> {
        let (pattern, conditions) = self.group_and_filters(group)?;
        Ok(pattern.filter(conditions))
    }

    /// A group's filters apply to all of it, wherever they stand, so they are kept apart.
    fn group_and_filters(&mut self, group: &Pair<'a>) -> Result<(Pattern, Vec<Expression>), Fault> {
        let outer_aggregates = self.aggregates.take();
        let outer_run = self.run;
        self.run = self.next_number();
        let read = match has(group, Rule::SELECT) {
            true => (Pattern::Select(Box::new(self.select(group)?)), Vec::new()),
            false => self.elements(group)?,
        };
        self.aggregates = outer_aggregates;
        self.run = outer_run;
        Ok(read)
    }

    fn elements(&mut self, group: &Pair<'a>) -> Result<(Pattern, Vec<Expression>), Fault> {
        let mut pattern = Pattern::default();
        let mut scope = Scope::new();
        let mut filters = Vec::new();
        for element in parts(group) {
            match element.as_rule() {
                Rule::open_brace | Rule::close_brace | Rule::dot => {}
                Rule::LATERAL => return Err(unsupported(&element, "it is not part of SPARQL 1.1")),
                Rule::SERVICE => {
                    return Err(unsupported(&element, "nothing is ever fetched: load the data as a static graph"));
                }
                Rule::filter => {
                    let condition = self.constraints(&element)?.remove(0);
                    check_clock(&condition, self.text)?;
                    filters.push(condition);
                }
                Rule::bind => {
                    let (expression, variable) = self.alias(&part(&element, Rule::alias))?;
                    self.claim(&variable, &mut scope, "BIND")?;
                    pattern = Pattern::Bind { inner: Box::new(pattern), variable, expression };
                }
                Rule::optional => {
                    let (right, conditions) = self.group_and_filters(&part(&element, Rule::group))?;
                    scope.extend(scope_of(&right));
                    pattern = Pattern::Optional { left: Box::new(pattern), right: Box::new(right), conditions };
                }
                Rule::minus_block => {
                    let right = Box::new(self.group(&part(&element, Rule::group))?);
                    pattern = Pattern::Minus { left: Box::new(pattern), right, offset: start(&element) };
                }
                _ => {
                    let joined = self.joined_element(&element)?;
                    scope.extend(scope_of(&joined));
                    pattern = pattern.join(joined);
                }
            }
            if has(&element, Rule::group) {
                self.run = self.next_number();
            }
        }
        Ok((pattern, filters))
    }

    fn joined_element(&mut self, element: &Pair<'a>) -> Result<Pattern, Fault> {
        Ok(match element.as_rule() {
            Rule::statement => {
                let mut patterns = Vec::new();
                self.statement(element, &mut patterns)?;
                Pattern::Join(patterns)
            }
            Rule::union => {
                let branches = all(element, Rule::group).map(|branch| self.group(&branch));
                let mut branches = branches.collect::<Result<Vec<_>, _>>()?;
                if branches.len() == 1 { branches.remove(0) } else { Pattern::Union(branches) }
            }
            Rule::values => self.values(element)?,
            _ => {
                let source = self.within(element)?;
                let inner = Box::new(self.group(&part(element, Rule::group))?);
                Pattern::Within { source, inner, offset: start(element) }
            }
        })
    }

    /// `(expression AS ?variable)`.
    pub(super) fn alias(&mut self, alias: &Pair<'a>) -> Result<(Expression, Variable), Fault> {
        let expression = self.steady_expression(&part(alias, Rule::expression))?;
        Ok((expression, self.variable(&part(alias, Rule::variable))))
    }

    /// Adds to `scope` a variable that `clause` assigns, which must be new there.
    pub(super) fn claim(&self, variable: &Variable, scope: &mut Scope, clause: &str) -> Result<(), Fault> {
        if scope.insert(variable.name.clone()) {
            return Ok(());
        }
        let fault = Fault::new(format!("{clause} is overriding ?{}, which is already in use", variable.name));
        Err(fault.help("give the new value a name of its own").in_text(self.text, variable.offset))
    }

    pub(super) fn values(&mut self, values: &Pair<'a>) -> Result<Pattern, Fault> {
        let mut names = HashSet::new();
        let mut variables = Vec::new();
        for token in all(values, Rule::variable) {
            if !names.insert(&token.as_str()[1..]) {
                return Err(at(Fault::new(format!("VALUES lists {} twice", token.as_str())), &token));
            }
            variables.push(self.variable(&token));
        }
        let cells = |parent: &Pair<'a>| {
            let cell = |datum: Pair<'a>| match datum.as_rule() {
                Rule::UNDEF => Some(Ok(None)),
                Rule::iri | Rule::literal => Some(self.constant(&datum).map(Some)),
                _ => None,
            };
            parts(parent).filter_map(cell).collect::<Result<Vec<_>, _>>()
        };
        // With one variable and no brackets, each cell is a row.
        let mut rows: Vec<_> = cells(values)?.into_iter().map(|cell| vec![cell]).collect();
        for written in all(values, Rule::row) {
            let row = cells(&written)?;
            if row.len() != variables.len() {
                let fault =
                    Fault::new(format!("this row has {} value(s) for {} variable(s)", row.len(), variables.len()));
                return Err(at(fault.help("write UNDEF for a value that is left out"), &written));
            }
            rows.push(row);
        }
        Ok(Pattern::Values { variables, rows })
    }
}
