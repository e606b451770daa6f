//! Aggregates over a path that has fewer rows here than by the standard.
//!
//! The list `(5 5 7)` gives `rdf:rest*/rdf:first` three rows by the standard, one for each midpoint, and so a sum of
//! 17. Here a path that repeats matches each pair once, and the sum is 12, unless the query asks for the duplicates.

use super::{Warning, patterns};
use crate::syntax::{Aggregate, AggregateFunction, PathMode, Pattern, Query};

pub(super) fn find(query: &Query, found: &mut Vec<Warning>) {
    let header = &query.header;
    if header.sparql_duplicates || header.time_order.is_some() || header.path_mode != PathMode::Arbitrary {
        return;
    }
    for pattern in patterns(query) {
        let Pattern::Group { inner, aggregates, .. } = pattern else { continue };
        let Some(aggregate) = aggregates.iter().find(|aggregate| counts_duplicates(aggregate)) else { continue };
        // The patterns whose number of rows reaches the group.
        let mut pending = vec![&**inner];
        while let Some(pattern) = pending.pop() {
            match pattern {
                Pattern::Path { path, offset, .. } if path.repeats() && path.has_duplicates() => {
                    let message = format!(
                        "this path matches each pair once, where standard SPARQL has a row for each midpoint or \
                         alternative, so {} may differ",
                        aggregate.function
                    );
                    let help = "for the standard's result, begin with REGISTER QUERY name USING SPARQL DUPLICATES AS";
                    found.push(Warning::new(*offset, message, help));
                }
                Pattern::Minus { left, .. } => pending.push(left),
                Pattern::Group { .. } => {}
                Pattern::Select(select) if select.distinct => {}
                _ => pending.extend(pattern.parts()),
            }
        }
    }
}

fn counts_duplicates(aggregate: &Aggregate) -> bool {
    use AggregateFunction as F;
    !aggregate.distinct && !matches!(aggregate.function, F::Min | F::Max | F::Sample)
}
