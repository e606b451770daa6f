//! Property paths. From the loosest to the tightest, the operators are `|`, `/`, `^`, and those that repeat.

use oxrdf::vocab::rdf;

use super::{Reader, has, parts};
use crate::fault::{Fault, brief};
use crate::syntax::{Pair, Path, Rule, at};
use crate::term::Term;

/// The only one of `parts`, or else what `several` makes of them.
fn list(mut parts: Vec<Path>, several: fn(Vec<Path>) -> Path) -> Path {
    if parts.len() == 1 { parts.remove(0) } else { several(parts) }
}

impl<'a> Reader<'a> {
    pub(super) fn path(&self, path: &Pair<'a>) -> Result<Path, Fault> {
        let mut choices = Vec::new();
        let mut steps = Vec::new();
        for pair in parts(path) {
            match pair.as_rule() {
                Rule::step => steps.push(self.step(&pair)?),
                _ if pair.as_str() == "|" => choices.push(list(std::mem::take(&mut steps), Path::Sequence)),
                _ => {}
            }
        }
        choices.push(list(steps, Path::Sequence));
        Ok(list(choices, Path::Alternative))
    }

    fn step(&self, step: &Pair<'a>) -> Result<Path, Fault> {
        let mut path = None;
        for pair in parts(step) {
            path = match pair.as_rule() {
                Rule::iri | Rule::rdf_type => {
                    let name = self.predicate(&pair)?;
                    Some(match self.edges.iter().position(|edge| edge.name == name) {
                        Some(index) => Path::Edge { index, name },
                        None => Path::Predicate(name),
                    })
                }
                Rule::negated => Some(self.negated(&pair)?),
                Rule::path => Some(self.path(&pair)?),
                Rule::modifier | Rule::bounds => {
                    let (least, most) = bounds(&pair)?;
                    path.map(|path| Path::Repeat { path: Box::new(path), least, most })
                }
                _ => path,
            };
        }
        let path = path.expect("the grammar gives each step a path");
        Ok(if has(step, Rule::inverse) { Path::Inverse(Box::new(path)) } else { path })
    }

    fn predicate(&self, pair: &Pair<'a>) -> Result<Term, Fault> {
        if pair.as_rule() == Rule::rdf_type { Ok(Term::from_rdf(rdf::TYPE)) } else { self.iri_term(pair) }
    }

    /// `!(:a|^:b)` is `!:a|^!:b`.
    fn negated(&self, set: &Pair<'a>) -> Result<Path, Fault> {
        let mut forward = Vec::new();
        let mut backward = Vec::new();
        let mut is_inverse = false;
        for pair in parts(set) {
            match pair.as_rule() {
                Rule::iri | Rule::rdf_type if is_inverse => backward.push(self.predicate(&pair)?),
                Rule::iri | Rule::rdf_type => forward.push(self.predicate(&pair)?),
                _ => {}
            }
            is_inverse = pair.as_rule() == Rule::inverse;
        }
        let mut choices = Vec::new();
        if !forward.is_empty() || backward.is_empty() {
            choices.push(Path::Negated(forward));
        }
        if !backward.is_empty() {
            choices.push(Path::Inverse(Box::new(Path::Negated(backward))));
        }
        Ok(list(choices, Path::Alternative))
    }
}

/// The least and the most times that `*`, `+`, `?` or `{n,m}` repeats a path.
fn bounds(pair: &Pair<'_>) -> Result<(u32, Option<u32>), Fault> {
    match pair.as_str() {
        "*" => return Ok((0, None)),
        "+" => return Ok((1, None)),
        "?" => return Ok((0, Some(1))),
        _ => {}
    }
    let mut least = 0;
    let mut most = None;
    let mut is_after_comma = false;
    for token in parts(pair) {
        let count = || {
            let fault = Fault::new(format!("the bound {} is far over what --max-states allows", brief(token.as_str())));
            token.as_str().parse().map_err(|_| at(fault.help("leave it out, as in {2,}, or use + or *"), &token))
        };
        match token.as_rule() {
            Rule::comma => is_after_comma = true,
            Rule::count if is_after_comma => most = Some(count()?),
            Rule::count => least = count()?,
            _ => {}
        }
    }
    match most {
        _ if !is_after_comma => Ok((least, Some(least))),
        Some(most) if most < least => {
            let fault = Fault::new(format!("no path has at least {least} steps and at most {most}"));
            Err(at(fault.help(format!("write the lower bound first: {{{most},{least}}}")), pair))
        }
        _ => Ok((least, most)),
    }
}
