//! Where `CLOCK()` may stand.
//!
//! A filter on the clock can't be evaluated at every millisecond, so the moments at which its result changes must be
//! known ahead. They are if the clock is only moved by durations and compared: `CLOCK() - ?t > ?d` turns at `?t + ?d`.

use oxrdf::vocab::xsd;
use oxsdatatypes::DayTimeDuration;

use crate::fault::Fault;
use crate::syntax::{Expression, Operator};
use crate::term::Parts;

const EXAMPLE: &str = r#"FILTER(CLOCK() - ?t > "PT60S"^^xsd:dayTimeDuration)"#;

fn clocks(expression: &Expression) -> impl Iterator<Item = usize> {
    expression.uses(|operator| operator == Operator::Clock)
}

/// For an expression outside a `FILTER`.
pub(super) fn refuse_clock(expression: &Expression, text: &str) -> Result<(), Fault> {
    let Some(offset) = clocks(expression).next() else { return Ok(()) };
    let help = format!(
        "write it like {EXAMPLE}, after a subquery if ?t is an aggregate; NOW() is the time at which a row appears"
    );
    Err(Fault::new("CLOCK() can stand only in a FILTER").help(help).in_text(text, offset))
}

/// For the condition of a `FILTER`.
pub(super) fn check_clock(condition: &Expression, text: &str) -> Result<(), Fault> {
    let Some(offset) = clocks(condition).next() else { return Ok(()) };
    let refuse =
        |message: &str, offset| Err(Fault::new(message).help(format!("write it like {EXAMPLE}")).in_text(text, offset));
    let misplaced = "CLOCK() can only be compared with a value, give or take a duration";
    let sides = match condition {
        Expression::Apply { operator: Operator::And | Operator::Or | Operator::Not, arguments, .. } => {
            return arguments.iter().try_for_each(|argument| check_clock(argument, text));
        }
        Expression::Apply { operator: Operator::Equal | Operator::Less | Operator::LessOrEqual, arguments, .. } => {
            arguments
        }
        _ => return refuse(misplaced, offset),
    };
    if let Some(second) = clocks(condition).nth(1) {
        return refuse("CLOCK() can stand only once in a comparison", second);
    }
    // Follows the sums and differences down to the clock, and looks at each term on the way.
    let mut terms = sides;
    loop {
        if terms.iter().any(is_unfit) {
            let message = "CLOCK() goes only with date-times, and with durations that have no months or years";
            return refuse(message, offset);
        }
        match terms.iter().find(|term| clocks(term).next().is_some()) {
            Some(Expression::Apply { operator: Operator::Clock, .. }) => return Ok(()),
            Some(Expression::Apply { operator: Operator::Add | Operator::Subtract, arguments, .. }) => {
                terms = arguments
            }
            _ => return refuse(misplaced, offset),
        }
    }
}

/// Whether it is a constant with which the comparison would be an error on every row.
fn is_unfit(term: &Expression) -> bool {
    let Expression::Constant(constant) = term else { return false };
    let Parts::Literal { escaped, datatype, .. } = constant.parts() else { return true };
    let is_among = |datatypes: &[oxrdf::NamedNodeRef<'_>]| datatypes.iter().any(|known| known.as_str() == datatype);
    let is_length = is_among(&[xsd::DURATION, xsd::DAY_TIME_DURATION]) && escaped.parse::<DayTimeDuration>().is_ok();
    !is_length && !is_among(&[xsd::DATE_TIME, xsd::DATE_TIME_STAMP, xsd::DATE])
}
