//! Joins, their order, and the operators made of them: `OPTIONAL`, `MINUS` and `EXISTS`.
//!
//! Negation is subtraction: the rows with no match are all the rows, less those with one.

use super::algebra::{Context, Planner, Relation};
use crate::plan::{Expr, Op, Operator, Var, Vars};

/// Columns, each with the column that keeps its value as it was before a join could bind it.
pub(super) type Tags = Vec<(Var, Var)>;

impl Planner<'_> {
    pub fn join(&mut self, left: &Relation, right: &Relation, context: &Context) -> Relation {
        let shared = &left.columns & &right.columns;
        let is_key = |var: &Var| left.certain.contains(var) && right.certain.contains(var);
        let (keys, loose): (Vec<Var>, Vec<Var>) = shared.iter().partition(|var| is_key(var));
        let Some(&pivot) = loose.first().filter(|_| keys.iter().all(|&key| context.graph == Some(key))) else {
            return self.join_on(left, right, keys, loose);
        };

        // With no key this would be a cross product. Only the rows that leave `pivot` unbound need one.
        let mut split = |side: &Relation| match side.certain.contains(&pivot) {
            true => (side.clone(), None),
            false => (self.filter(side, Expr::bound(pivot)), Some(self.filter(side, Expr::bound(pivot).not()))),
        };
        let ((left_bound, left_unbound), (right_bound, right_unbound)) = (split(left), split(right));
        let mut parts =
            vec![self.join_on(&left_bound, &right_bound, [&keys[..], &[pivot]].concat(), loose[1..].to_vec())];
        parts.extend(left_unbound.map(|left| self.join_on(&left, right, keys.clone(), loose.clone())));
        parts.extend(right_unbound.map(|right| self.join_on(&left_bound, &right, keys, loose)));
        self.union(&parts.iter().collect::<Vec<_>>(), &[])
    }

    pub fn join_on(&mut self, left: &Relation, right: &Relation, keys: Vec<Var>, loose: Vec<Var>) -> Relation {
        let unique = left.unique && right.unique && loose.is_empty();
        let op = Op::Join { inputs: [left.node, right.node], keys, loose };
        Relation { unique, ..self.add(op, &left.columns | &right.columns, &left.certain | &right.certain) }
    }

    /// Joins `parts`, each with a guess at its size, in a connected order wherever there is one.
    /// Each of `conditions` is applied, and taken out, as soon as its variables are bound.
    pub fn join_all(
        &mut self,
        mut parts: Vec<(Relation, u32)>,
        conditions: &mut Vec<Expr>,
        context: &Context,
    ) -> Option<Relation> {
        parts.iter_mut().for_each(|part| self.filter_early(&mut part.0, conditions));
        let mut components: Vec<Relation> = Vec::new();
        while !parts.is_empty() {
            let links = |part: &Relation| {
                let joined = components.last().map(|joined| &joined.columns);
                let is_link =
                    |var: &&Var| context.graph != Some(**var) && joined.is_some_and(|joined| joined.contains(*var));
                part.columns.iter().filter(is_link).count()
            };
            let best = (0..parts.len()).min_by_key(|&at| (std::cmp::Reverse(links(&parts[at].0)), parts[at].1))?;
            let is_connected = links(&parts[best].0) > 0;
            let mut next = parts.remove(best).0;
            if let Some(joined) = components.pop_if(|_| is_connected) {
                next = self.join(&joined, &next, context);
                self.filter_early(&mut next, conditions);
            }
            components.push(next);
        }
        components.into_iter().reduce(|left, right| self.join(&left, &right, context))
    }

    fn filter_early(&mut self, relation: &mut Relation, conditions: &mut Vec<Expr>) {
        let is_ready = |condition: &mut Expr| condition.vars().is_subset(&relation.certain);
        let ready: Vec<Expr> = conditions.extract_if(.., is_ready).collect();
        if !ready.is_empty() {
            *relation = self.filter(relation, Expr::Apply(Operator::And, ready));
        }
    }

    /// Copies those of `vars` that may be unbound to columns that no join will touch.
    pub fn tag(&mut self, input: &Relation, vars: &Vars) -> (Relation, Tags) {
        let (mut tagged, mut tags) = (input.clone(), Tags::new());
        for &var in vars {
            let tag = if input.certain.contains(&var) { var } else { self.hidden() };
            if tag != var {
                tagged = self.extend(&tagged, tag, Expr::Var(var));
                tagged.certain.insert(tag);
            }
            tags.push((var, tag));
        }
        (tagged, tags)
    }

    /// The distinct values of `vars` in `input`, tagged.
    pub fn keys(&mut self, input: &Relation, vars: &Vars) -> (Relation, Tags) {
        let projected = self.project(input, vars.iter().copied());
        let distinct = self.distinct(projected);
        self.tag(&distinct, vars)
    }

    /// The rows of `input` whose tags are found in `matches`.
    pub fn matched(&mut self, input: &Relation, matches: &Relation, tags: &Tags) -> Relation {
        let computed = tags.iter().filter(|(var, tag)| var != tag).map(|&(var, tag)| (var, Expr::Var(tag))).collect();
        let keys: Vec<Var> = tags.iter().map(|tag| tag.0).collect();
        let found = self.add(Op::Map { input: matches.node, computed }, keys.iter().copied().collect(), Vars::new());
        let found = self.distinct(found);
        self.subset(Op::Join { inputs: [input.node, found.node], keys, loose: Vec::new() }, input)
    }

    /// Inside `EXISTS`, both sides start from the outer row, and so share all that it binds.
    pub fn minus(&mut self, left: &Relation, right: &Relation, context: &Context) -> Relation {
        let shared = &left.columns & &right.columns;
        let own: Vars = self.named(left).into_iter().filter(|var| shared.contains(var)).collect();
        if own.is_empty() && !context.row_binds() {
            return left.clone();
        }
        let ((keys, tags), (others, other_tags)) = (self.keys(left, &shared), self.keys(right, &shared));
        let mut matches = self.join(&keys, &others, context);
        // A match counts only if some variable is bound on both sides.
        if !context.row_binds() && !own.iter().any(|var| left.certain.contains(var) && right.certain.contains(var)) {
            let on_both = |(ours, theirs): (&(Var, Var), &(Var, Var))| {
                own.contains(&ours.0)
                    .then(|| Expr::Apply(Operator::And, vec![Expr::bound(ours.1), Expr::bound(theirs.1)]))
            };
            matches = self.filter(
                &matches,
                Expr::Apply(Operator::Or, tags.iter().zip(&other_tags).filter_map(on_both).collect()),
            );
        }
        let matched = self.matched(left, &matches, &tags);
        self.subtract(left, &matched)
    }
}
