//! Triple patterns, with their shorthands `;`, `,`, `[ ]` and `( )` spelled out. They keep the order of the text.

use oxrdf::NamedNodeRef;
use oxrdf::vocab::rdf;

use super::{Reader, all, first, parts, start};
use crate::fault::{Fault, brief};
use crate::syntax::{Pair, Path, Pattern, Rule, TermPattern, Triple, at};
use crate::term::Term;

/// What stands between a subject and its objects.
enum Verb {
    Predicate(TermPattern),
    Path(Path),
}

fn iri(iri: NamedNodeRef<'_>) -> TermPattern {
    TermPattern::Term(Term::from_rdf(iri))
}

impl<'a> Reader<'a> {
    /// Adds the patterns of a subject and all that is said of it.
    pub(super) fn statement(&mut self, statement: &Pair<'a>, patterns: &mut Vec<Pattern>) -> Result<(), Fault> {
        let subject = self.node(&first(statement), patterns)?;
        self.properties(&subject, statement, patterns)
    }

    /// Adds a pattern for each of the objects among the parts of `parent`.
    fn properties(
        &mut self,
        subject: &TermPattern,
        parent: &Pair<'a>,
        patterns: &mut Vec<Pattern>,
    ) -> Result<(), Fault> {
        let mut current = None;
        for pair in parts(parent) {
            match (pair.as_rule(), &current) {
                (Rule::verb, _) => current = Some((self.verb(&first(&pair))?, start(&pair))),
                (Rule::object, &Some((ref verb, offset))) => {
                    let mut nested = Vec::new();
                    let object = self.node(&first(&pair), &mut nested)?;
                    let subject = subject.clone();
                    patterns.push(match verb {
                        Verb::Path(path) => Pattern::Path { ends: [subject, object], path: path.clone(), offset },
                        Verb::Predicate(predicate) => {
                            Pattern::Triple(Triple { subject, predicate: predicate.clone(), object, offset })
                        }
                    });
                    patterns.append(&mut nested);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn verb(&mut self, pair: &Pair<'a>) -> Result<Verb, Fault> {
        if pair.as_rule() == Rule::variable {
            return Ok(Verb::Predicate(TermPattern::Variable(self.variable(pair))));
        }
        Ok(match self.path(pair)? {
            Path::Predicate(predicate) => Verb::Predicate(TermPattern::Term(predicate)),
            path => Verb::Path(path),
        })
    }

    /// A subject or an object. What its brackets say of it is added to `patterns`.
    fn node(&mut self, pair: &Pair<'a>, patterns: &mut Vec<Pattern>) -> Result<TermPattern, Fault> {
        Ok(match pair.as_rule() {
            Rule::variable => TermPattern::Variable(self.variable(pair)),
            Rule::blank_node => self.labelled(pair)?,
            Rule::nil => iri(rdf::NIL),
            Rule::anonymous | Rule::property_list => {
                let node = TermPattern::Blank(self.next_number());
                self.properties(&node, pair, patterns)?;
                node
            }
            Rule::collection => self.collection(pair, patterns)?,
            _ => TermPattern::Term(self.constant(pair)?),
        })
    }

    fn labelled(&mut self, label: &Pair<'a>) -> Result<TermPattern, Fault> {
        let unused = self.next_number();
        let (number, run) = *self.blank_labels.entry(label.as_str()).or_insert((unused, self.run));
        if run != self.run {
            let fault = Fault::new(format!("`{}` is already used in another group of triples", brief(label.as_str())));
            return Err(at(fault.help("use a variable to join the two"), label));
        }
        Ok(TermPattern::Blank(number))
    }

    fn collection(&mut self, collection: &Pair<'a>, patterns: &mut Vec<Pattern>) -> Result<TermPattern, Fault> {
        let head = TermPattern::Blank(self.next_number());
        let mut cell = head.clone();
        let mut members = all(collection, Rule::object).peekable();
        while let Some(member) = members.next() {
            let mut nested = Vec::new();
            let value = self.node(&first(&member), &mut nested)?;
            let rest = if members.peek().is_some() { TermPattern::Blank(self.next_number()) } else { iri(rdf::NIL) };
            for (predicate, object) in [(rdf::FIRST, value), (rdf::REST, rest.clone())] {
                let triple =
                    Triple { subject: cell.clone(), predicate: iri(predicate), object, offset: start(&member) };
                patterns.push(Pattern::Triple(triple));
            }
            patterns.append(&mut nested);
            cell = rest;
        }
        Ok(head)
    }
}
