//! `NOW()` in a condition. It is fixed when a row appears, so an alert that waits for time to pass never fires.

use hashbrown::HashSet;

use super::{Warning, roots};
use crate::syntax::{Expression, Function, Operator, Pattern, Query};

pub(super) fn find(query: &Query, found: &mut Vec<Warning>) {
    for root in roots(query) {
        // The variables whose values come from `NOW()`. Going backwards meets each BIND before what is built on it.
        let mut fixed = HashSet::new();
        for pattern in root.walk().collect::<Vec<_>>().into_iter().rev() {
            match pattern {
                Pattern::Bind { variable, expression, .. } if use_of_now(expression, &fixed).is_some() => {
                    fixed.insert(variable.name.as_str());
                }
                Pattern::Filter { conditions, .. } | Pattern::Optional { conditions, .. } => {
                    for offset in conditions.iter().filter_map(|condition| use_of_now(condition, &fixed)) {
                        let message =
                            "NOW() is fixed when a row appears, so this condition doesn't change as time passes";
                        found.push(Warning::new(offset, message, "use CLOCK() in a FILTER for a time that moves"));
                    }
                }
                _ => {}
            }
        }
    }
}

fn use_of_now(expression: &Expression, fixed: &HashSet<&str>) -> Option<usize> {
    let through_variable = || expression.variables().find(|variable| fixed.contains(variable.name.as_str()));
    let direct = expression.uses(|operator| operator == Operator::Function(Function::Now)).next();
    direct.or_else(|| through_variable().map(|variable| variable.offset))
}
