//! A written property path: one regular path query, or joins where SPARQL's duplicates matter.

use spargebra::algebra::PropertyPathExpression as Written;

use super::algebra::{Context, Planner, Relation};
use super::patterns::Parts;
use crate::automaton::{Automaton, Containment, SimpleClass};
use crate::fault::{Fault, brief};
use crate::plan::{Expr, Keeps, Op, Operator, Path, Position, Roots, Vars};
use crate::syntax::WHOLE_PATH;
use crate::term::{Prefixes, Term, Value};

impl Planner<'_> {
    pub fn path(
        &mut self,
        marked: &Written,
        ends: [Position; 2],
        parts: &mut Parts,
        context: &Context,
    ) -> Result<(), Fault> {
        let unclear = || Fault::new("it is not clear where a path ends").help("put it in brackets, with a space after");
        let (path, offset) = unmark(marked).ok_or_else(unclear)?;
        if is_single(path) {
            self.expand(path, ends, &mut parts.relations, context);
            return Ok(());
        }

        let [subject, object] = &ends;
        let reversed = subject.var().is_some() && object.var().is_none();
        let roots = match if reversed { object } else { subject } {
            Position::Term(term) => Roots::Constant(term.clone()),
            Position::Var(_) => Roots::All,
        };
        let text = show(path, &self.plan.prefixes, 0);
        let automaton = Automaton::new(path, reversed, self.source.limits.max_states)
            .map_err(|fault| fault.in_text(&self.text, offset))?;
        let simple = self.plan.header.simple_paths;
        let containment = simple.then(|| Containment::new(&automaton.dfa));
        match containment.as_ref().map(|containment| containment.class) {
            Some(_) if subject == object => self.plan.warnings.push(format!(
                "no cycle is a simple path, so only the empty path can match `{}` with both ends the same; \
                 use ARBITRARY PATHS to find rings",
                brief(&text)
            )),
            Some(SimpleClass::General) => self.plan.warnings.push(format!(
                "simple paths for `{}` can take exponential time on graphs with cycles; past --simple-budget the query stops",
                brief(&text)
            )),
            _ => {}
        }

        if simple || context.as_set || repeats(path) {
            let columns: Vars = [subject.var(), object.var(), context.graph].into_iter().flatten().collect();
            let size = if matches!(roots, Roots::All) { 8 } else { 2 };
            let pairs = self.add(Op::Path { path: self.plan.paths.len(), roots }, columns.clone(), columns);
            parts.relations.push((Relation { unique: true, ..pairs }, size));
        } else {
            self.expand(path, ends.clone(), &mut parts.relations, context);
        }
        self.plan.paths.push(Path {
            text,
            scope: context.scope.clone(),
            graph: context.graph,
            ends,
            reversed,
            automaton,
            keeps: Keeps::Pairs,
            simple,
            negated: context.negated,
            is_written: true,
            execution: None,
        });
        Ok(())
    }

    /// SPARQL's own translation of a path that has no `*`, `+` or `?`.
    fn expand(
        &mut self,
        path: &Written,
        [from, to]: [Position; 2],
        parts: &mut Vec<(Relation, u32)>,
        context: &Context,
    ) {
        match path {
            Written::NamedNode(iri) => {
                parts.push(self.triple([from, Position::Term(Term::from_rdf(iri)), to], context))
            }
            Written::Reverse(inner) => self.expand(inner, [to, from], parts, context),
            Written::Sequence(first, second) => {
                let middle = Position::Var(self.hidden());
                self.expand(first, [from, middle.clone()], parts, context);
                self.expand(second, [middle, to], parts, context);
            }
            Written::Alternative(left, right) => {
                let [left, right] = [left, right].map(|choice| {
                    let mut steps = Vec::new();
                    self.expand(choice, [from.clone(), to.clone()], &mut steps, context);
                    let joined = self.join_all(steps, &mut Vec::new(), context).expect("a path has a step");
                    self.project(&joined, [from.var(), to.var(), context.graph].into_iter().flatten())
                });
                parts.push((self.union(&[&left, &right], &[]), 5));
            }
            Written::NegatedPropertySet(excluded) => {
                let predicate = self.hidden();
                let (all, size) = self.triple([from, Position::Var(predicate), to], context);
                let list = [Expr::Var(predicate)]
                    .into_iter()
                    .chain(excluded.iter().map(|iri| Expr::Constant(Value::from_rdf(iri))));
                parts.push((self.filter(&all, Expr::Apply(Operator::In, list.collect()).not()), size));
            }
            _ => unreachable!("only a path that doesn't repeat is expanded"),
        }
    }
}

/// The path that the syntax stage marked, and its offset in the text.
fn unmark(marked: &Written) -> Option<(&Written, usize)> {
    let Written::Alternative(path, mark) = marked else { return None };
    let Written::NamedNode(mark) = &**mark else { return None };
    Some((path, mark.as_str().strip_prefix(WHOLE_PATH)?.parse().ok()?))
}

fn is_single(path: &Written) -> bool {
    match path {
        Written::Reverse(inner) => is_single(inner),
        _ => matches!(path, Written::NamedNode(_)),
    }
}

fn repeats(path: &Written) -> bool {
    match path {
        Written::NamedNode(_) | Written::NegatedPropertySet(_) => false,
        Written::Reverse(inner) => repeats(inner),
        Written::Sequence(left, right) | Written::Alternative(left, right) => repeats(left) || repeats(right),
        Written::ZeroOrMore(_) | Written::OneOrMore(_) | Written::ZeroOrOne(_) => true,
    }
}

/// The path as a query would write it, in brackets if it binds less tightly than `tightness`.
fn show(path: &Written, prefixes: &Prefixes, tightness: u8) -> String {
    let inner = |path, tightness| show(path, prefixes, tightness);
    let (own, text) = match path {
        Written::Alternative(left, right) => (0, inner(left, 0) + "|" + &inner(right, 0)),
        Written::Sequence(left, right) => (1, inner(left, 1) + "/" + &inner(right, 1)),
        Written::Reverse(path) => (2, format!("^{}", inner(path, 3))),
        Written::ZeroOrMore(path) => (3, inner(path, 4) + "*"),
        Written::OneOrMore(path) => (3, inner(path, 4) + "+"),
        Written::ZeroOrOne(path) => (3, inner(path, 4) + "?"),
        Written::NamedNode(iri) => (4, prefixes.shorten_iri(iri.as_str())),
        Written::NegatedPropertySet(excluded) => (
            4,
            format!(
                "!({})",
                excluded.iter().map(|iri| prefixes.shorten_iri(iri.as_str())).collect::<Vec<_>>().join("|")
            ),
        ),
    };
    if own < tightness { format!("({text})") } else { text }
}
