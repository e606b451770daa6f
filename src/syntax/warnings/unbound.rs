//! Variables that are read where nothing binds them: a slip of the pen, or a name from another group.

use hashbrown::HashSet;

use super::Warning;
use crate::fault::is_one_slip_from;
use crate::syntax::{Expression, Pattern, Query, Select, TermPattern, Variable};

type Scope<'q> = HashSet<&'q str>;

struct Search<'q, 'w> {
    /// The names that something binds, anywhere in the clause being searched.
    bound_somewhere: Scope<'q>,
    reported: Scope<'q>,
    found: &'w mut Vec<Warning>,
}

pub(super) fn find(query: &Query, found: &mut Vec<Warning>) {
    for edge in &query.edges {
        Search::new(&edge.pattern, found).pattern(&edge.pattern, &Scope::new());
    }
    let mut search = Search::new(&query.select.pattern, found);
    let scope = search.select(&query.select);
    for variable in query.template.iter().flat_map(|triple| triple.terms()).filter_map(TermPattern::variable) {
        search.read(variable, &scope, &Scope::new());
    }
}

impl<'q, 'w> Search<'q, 'w> {
    fn new(root: &'q Pattern, found: &'w mut Vec<Warning>) -> Self {
        let binding = root.walk().filter(|pattern| !matches!(pattern, Pattern::Select(_) | Pattern::Group { .. }));
        let bound_somewhere = names(binding.flat_map(Pattern::own_variables));
        Search { bound_somewhere, reported: Scope::new(), found }
    }

    /// Returns what the pattern can bind. Inside `EXISTS`, `outer` has what the row around it can.
    fn pattern(&mut self, pattern: &'q Pattern, outer: &Scope<'q>) -> Scope<'q> {
        let mut scope = Scope::new();
        match pattern {
            Pattern::Select(select) => return self.select(select),
            Pattern::Minus { left, right, offset } => {
                scope = self.pattern(left, outer);
                if self.pattern(right, outer).is_disjoint(&scope) && outer.is_empty() {
                    let message = "this MINUS shares no variable with what comes before it, so it removes nothing";
                    self.found.push(Warning::new(*offset, message, "share a variable, or use FILTER NOT EXISTS"));
                }
            }
            _ => {
                for part in pattern.parts() {
                    let inner = self.pattern(part, outer);
                    if scope.is_empty() { scope = inner } else { scope.extend(inner) }
                }
            }
        }
        for expression in pattern.expressions() {
            self.expression(expression, &scope, outer);
        }
        if let Pattern::Group { keys, .. } = pattern {
            for key in keys {
                self.read(key, &scope, outer);
            }
            scope.clear();
        }
        scope.extend(names(pattern.own_variables()));
        scope
    }

    /// A subquery is evaluated by itself, and so sees nothing from outside.
    fn select(&mut self, select: &'q Select) -> Scope<'q> {
        let nothing = Scope::new();
        let scope = self.pattern(&select.pattern, &nothing);
        for variable in &select.variables {
            self.read(variable, &scope, &nothing);
        }
        for key in &select.order {
            self.expression(&key.expression, &scope, &nothing);
        }
        names(&select.variables)
    }

    fn expression(&mut self, expression: &'q Expression, scope: &Scope<'q>, outer: &Scope<'q>) {
        for part in expression.walk() {
            match part {
                Expression::Variable(variable) => self.read(variable, scope, outer),
                Expression::Exists(pattern) => {
                    self.pattern(pattern, &(scope | outer));
                }
                _ => {}
            }
        }
    }

    fn read(&mut self, variable: &'q Variable, scope: &Scope<'q>, outer: &Scope<'q>) {
        let name = variable.name.as_str();
        if scope.contains(name) || outer.contains(name) || !self.reported.insert(name) {
            return;
        }
        // Looking for a likely name is slow, and only so many warnings are shown.
        if self.reported.len() > super::MAX_WARNINGS {
            return;
        }
        self.found.push(if self.bound_somewhere.contains(name) {
            let help = "a FILTER sees only its own braces, a BIND what comes before it, and HAVING and ORDER BY only \
                        the keys and aggregates of a group; HAVING comes before the names that SELECT gives";
            Warning::new(variable.offset, format!("?{name} is always unbound here, though it is bound elsewhere"), help)
        } else {
            let help = match scope.iter().chain(outer).filter(|known| is_one_slip_from(name, known)).min() {
                Some(known) => format!("did you mean ?{known}?"),
                None => "check its spelling, or use it in a pattern".to_owned(),
            };
            Warning::new(variable.offset, format!("nothing binds ?{name}, so it is always unbound"), help)
        });
    }
}

fn names<'q>(variables: impl IntoIterator<Item = &'q Variable>) -> Scope<'q> {
    variables.into_iter().map(|variable| variable.name.as_str()).collect()
}
