//! What differs in a query that is answered once: its dataset, `NOW()`, duplicates, and `DESCRIBE`.

use super::{Reader, all, has, part, start};
use crate::fault::Fault;
use crate::syntax::{
    Expression, Extent, Header, NO_STREAM, OneOff, Operator, Pair, PathMode, Pattern, Query, Rule, Select, TermPattern,
    Triple, Variable, Window, at,
};
use crate::term::Term;

/// The pattern of a `DESCRIBE` is planned once for each variable that it lists.
const MOST_DESCRIBED: usize = 16;
/// A graph that nobody has loaded.
const EMPTY_GRAPH: &str = "urn:pathstream:empty";

/// `SELECT DISTINCT variables { pattern }`.
fn distinct(pattern: Pattern, variables: Vec<Variable>) -> Select {
    Select { pattern, variables, is_star: false, distinct: true, order: Vec::new(), skip: 0, limit: None }
}

impl<'a> Reader<'a> {
    /// Reads a `DESCRIBE` as the `CONSTRUCT` of each resource's own triples. Returns its template and the rest.
    pub(super) fn describe(&mut self, root: &Pair<'a>) -> Result<(Vec<Triple>, Select), Fault> {
        let keyword = part(root, Rule::DESCRIBE);
        let offset = start(&keyword);
        // No query can spell these names.
        let [subject, predicate, object] =
            ["subject", "predicate", "object"].map(|role| Variable { name: format!("described {role}"), offset });
        let iris = all(root, Rule::iri).map(|iri| Ok(vec![Some(self.iri_term(&iri)?)]));
        let rows = iris.collect::<Result<_, Fault>>()?;
        let mut resources = vec![Pattern::Values { variables: vec![subject.clone()], rows }];
        if has(root, Rule::group) {
            let solutions = self.select(root)?;
            let lists_variables = has(root, Rule::star) || has(root, Rule::variable);
            let variables = if lists_variables { &solutions.variables[..] } else { &[] };
            if variables.len() > MOST_DESCRIBED {
                return Err(at(Fault::new(format!("DESCRIBE takes at most {MOST_DESCRIBED} variables")), &keyword));
            }
            for variable in variables {
                let value = Expression::Variable(variable.clone());
                let is_bound = Expression::Apply { operator: Operator::Bound, arguments: vec![value.clone()], offset };
                let inner = Box::new(Pattern::Select(Box::new(solutions.clone())).filter(vec![is_bound]));
                resources.push(Pattern::Bind { inner, variable: subject.clone(), expression: value });
            }
        }
        let resources = if resources.len() == 1 { resources.remove(0) } else { Pattern::Union(resources) };
        let resources = Pattern::Select(Box::new(distinct(resources, vec![subject.clone()])));
        let triple = Triple {
            subject: TermPattern::Variable(subject.clone()),
            predicate: TermPattern::Variable(predicate.clone()),
            object: TermPattern::Variable(object.clone()),
            offset,
        };
        let pattern = resources.join(Pattern::Triple(triple.clone()));
        Ok((vec![triple], distinct(pattern, vec![subject, predicate, object])))
    }
}

/// Fits a query that has been read to being answered once. `has_windows` says whether it declares any.
pub(super) fn adapt(query: &mut Query, one_off: &OneOff, has_windows: bool) {
    let Header { path_mode, time_order, sustained, .. } = query.header;
    // The rest of a header says how changes are reported, and there will be none.
    query.header = Header {
        path_mode,
        time_order,
        sustained,
        sparql_duplicates: time_order.is_none() && path_mode == PathMode::Arbitrary,
        ..Header::default()
    };
    query.implicit_fault = None;
    if !one_off.from.is_empty() || !one_off.from_named.is_empty() {
        query.from.clone_from(&one_off.from);
        query.from_named = Some(one_off.from_named.clone());
    }
    if has_windows {
        return;
    }
    let lists_graphs = query.from_named.is_some();
    if lists_graphs && query.from.is_empty() {
        query.from.push(Term::iri(EMPTY_GRAPH));
    }
    let window = |stream: &str| Window {
        name: None,
        stream: Some(stream.to_owned()),
        extent: Extent::All,
        in_default_graph: true,
        is_named_graph: false,
    };
    // With one window for all, a deletion in one stream would take away another's triple.
    query.windows = match lists_graphs || one_off.streams.is_empty() {
        true => vec![window(NO_STREAM)],
        false => one_off.streams.iter().map(|stream| window(stream)).collect(),
    };
}
