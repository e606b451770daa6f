//! Patterns that can never match, and declarations that nothing reads.

use super::{Warning, patterns};
use crate::fault::brief;
use crate::syntax::{Path, Pattern, Query, TermPattern, Triple, Within};
use crate::term::Parts;

pub(super) fn find(query: &Query, found: &mut Vec<Warning>) {
    let mut is_edge_used = vec![false; query.edges.len()];
    let mut triples: Vec<&Triple> = query.template.iter().collect();
    for pattern in patterns(query) {
        match pattern {
            Pattern::Triple(triple) => triples.push(triple),
            Pattern::Within { source, inner, offset } => block(query, source, inner, *offset, found),
            Pattern::Path { path, .. } => {
                for step in path.walk() {
                    if let Path::Edge { index, .. } = step {
                        is_edge_used[*index] = true;
                    }
                }
            }
            _ => {}
        }
    }
    for triple in triples {
        if let TermPattern::Term(subject) = &triple.subject
            && matches!(subject.parts(), Parts::Literal { .. })
        {
            let message =
                format!("no triple has a literal such as {} as its subject", brief(&query.prefixes.shorten(subject)));
            found.push(Warning::new(triple.offset, message, "write an IRI there, or turn the pattern round"));
        }
    }
    for (edge, _) in query.edges.iter().zip(is_edge_used).filter(|(_, is_used)| !is_used) {
        let message = format!("the edge {} is never used", brief(&query.prefixes.shorten(&edge.name)));
        found.push(Warning::new(edge.offset, message, "check its spelling here and in the pattern"));
    }
}

fn block(query: &Query, source: &Within, inner: &Pattern, offset: usize, found: &mut Vec<Warning>) {
    let has_named_stream = query.windows.iter().any(|window| window.is_named_graph);
    let is_hidden = match (source, &query.from_named) {
        (Within::Window(_) | Within::EachWindow(_), _) => {
            for pattern in inner.walk() {
                if let Pattern::Within { source: Within::Graph(_) | Within::EachGraph(_), offset, .. } = pattern {
                    let message = "GRAPH can't match in a window, as a stream drops the names of its events' graphs; \
                                   this block sees only what it would see outside";
                    found.push(Warning::new(*offset, message, "take GRAPH out, and match the triples directly"));
                }
            }
            false
        }
        (Within::Graph(name), Some(listed)) => !listed.contains(name),
        (Within::EachGraph(_), Some(listed)) => listed.is_empty() && !has_named_stream,
        (_, None) => false,
    };
    if is_hidden {
        let message = "this GRAPH can never match, as a query with FROM sees only the named graphs that it lists";
        found.push(Warning::new(offset, message, "add the graph with FROM NAMED"));
    }
}
