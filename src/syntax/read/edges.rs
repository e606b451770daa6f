//! `EDGE ?a name ?b { pattern }`.
//!
//! A name means the defined edge only after its clause. Before that, and within its own braces, it means the data's
//! triples. So no definition can be recursive, and one that looks as if it were gets a fault or a warning.

use super::patterns::scope_of;
use super::{Reader, all, part, parts, start};
use crate::fault::Fault;
use crate::syntax::{Edge, Pair, Path, Pattern, Rule, TermPattern, Triple, at};
use crate::term::Term;

/// A place where a pattern names a predicate or a defined edge.
struct Mention<'p> {
    name: &'p Term,
    ends: [&'p TermPattern; 2],
    offset: usize,
}

fn mentions(pattern: &Pattern) -> Vec<Mention<'_>> {
    let mut found = Vec::new();
    for pattern in pattern.walk() {
        match pattern {
            Pattern::Triple(Triple { subject, predicate: TermPattern::Term(name), object, offset }) => {
                found.push(Mention { name, ends: [subject, object], offset: *offset });
            }
            Pattern::Path { ends, path, offset } => {
                for step in path.walk() {
                    if let Path::Predicate(name) | Path::Edge { name, .. } = step {
                        found.push(Mention { name, ends: ends.each_ref(), offset: *offset });
                    }
                }
            }
            _ => {}
        }
    }
    found
}

impl<'a> Reader<'a> {
    pub(super) fn edge(&mut self, clause: &Pair<'a>) -> Result<(), Fault> {
        let written_name = part(clause, Rule::iri);
        let name = self.iri_term(&written_name)?;
        if self.edges.iter().any(|edge| edge.name == name) {
            let fault = Fault::new(format!("the edge {} is defined twice", self.shown(&name)));
            return Err(at(fault.help("give one another name, or join the two patterns with UNION"), &written_name));
        }
        let group = part(clause, Rule::group);
        let pattern = self.group(&group)?;
        let mut variables = all(clause, Rule::variable).map(|token| self.variable(&token));
        let ends = [(); 2].map(|()| variables.next().expect("the grammar gives an edge two ends"));
        let scope = scope_of(&pattern);
        if let Some(end) = ends.iter().find(|end| !scope.contains(&end.name)) {
            let fault = Fault::new(format!("the pattern of {} never binds ?{}", self.shown(&name), end.name));
            let help =
                format!("use ?{} in a triple pattern between the braces, or name another variable here", end.name);
            return Err(fault.help(help).in_text(self.text, end.offset));
        }
        let opening = parts(&group).nth(1).expect("a group has two braces");
        let first = first_triple(&pattern).filter(|_| opening.as_rule() == Rule::statement).cloned();
        if first.is_none() && self.header.time_order.is_some() {
            let fault = Fault::new(format!("the edge {} has no time, which ordered paths need", self.shown(&name)));
            let help =
                "begin its braces with a triple pattern on one predicate of the data: that triple gives the time";
            return Err(at(fault.help(help), &opening));
        }
        self.edges.push(Edge { name, ends, pattern, first, offset: start(&written_name) });
        Ok(())
    }

    /// Looks at each use of an edge's name that comes too early to mean the edge.
    pub(super) fn check_edge_order(&mut self) -> Result<(), Fault> {
        let uses: Vec<Vec<Mention<'_>>> = self.edges.iter().map(|edge| mentions(&edge.pattern)).collect();
        let index_of = |mention: &Mention<'_>| self.edges.iter().position(|edge| edge.name == *mention.name);
        let used: Vec<Vec<usize>> =
            uses.iter().map(|mentions| mentions.iter().filter_map(index_of).collect()).collect();
        let mut warnings = Vec::new();
        for (index, edge) in self.edges.iter().enumerate() {
            let name = self.shown(&edge.name);
            for mention in &uses[index] {
                let Some(later) = index_of(mention).filter(|&other| other > index) else { continue };
                let other = self.shown(mention.name);
                if leads_to(&used, later, index) {
                    let fault = Fault::new(format!("the edge {name} is defined by way of itself, through {other}"));
                    let help = "an edge can use only those before it; to repeat a step, write a path with + or {n,m}";
                    return Err(fault.help(help).in_text(self.text, mention.offset));
                }
                let warning = Fault::new(format!("{other} is defined only later, so here it means the data's triples"));
                let help = format!("to use the edge, put its clause before that of {name}");
                warnings.push(warning.help(help).in_text(self.text, mention.offset));
            }
            // A use between the edge's own ends narrows the predicate, and is surely meant.
            let own: Vec<_> = uses[index].iter().filter(|mention| *mention.name == edge.name).collect();
            let is_end = |term: &&TermPattern| {
                term.variable().is_some_and(|variable| edge.ends.iter().any(|end| end.name == variable.name))
            };
            if let Some(mention) = own.first().filter(|_| !own.iter().any(|mention| mention.ends.iter().all(is_end))) {
                let warning = Fault::new(format!("within its own braces, {name} means the data's triples"));
                let help = "an edge can't be defined by way of itself; to repeat a step, write a path with + or {n,m}";
                warnings.push(warning.help(help).in_text(self.text, mention.offset));
            }
        }
        self.warnings.append(&mut warnings);
        Ok(())
    }
}

/// The leftmost pattern, if it is a triple on one predicate of the data.
fn first_triple(pattern: &Pattern) -> Option<&Triple> {
    match pattern.walk().find(|part| part.parts().is_empty())? {
        Pattern::Triple(triple) if matches!(triple.predicate, TermPattern::Term(_)) => Some(triple),
        _ => None,
    }
}

/// Whether the edge `from` uses the edge `to`, directly or not. `used` has the edges that each one names.
fn leads_to(used: &[Vec<usize>], from: usize, to: usize) -> bool {
    let mut is_seen = vec![false; used.len()];
    let mut pending = vec![from];
    while let Some(edge) = pending.pop() {
        if !std::mem::replace(&mut is_seen[edge], true) {
            pending.extend(&used[edge]);
        }
    }
    is_seen[to]
}
