//! Random conditions on `CLOCK()`, against the same condition with each millisecond written in its place.

use std::rc::Rc;

use fastrand::Rng;

use super::with_prefixes;
use crate::expr::{Compiled, Environment};
use crate::plan::{Expr, Var};
use crate::syntax::{self, Expression, Pattern};

/// A moment or a duration of up to 15 ms, now and then with a fraction of one.
fn constant(rng: &mut Rng, is_moment: bool) -> String {
    let seconds = format!("0.{:03}{}", rng.u8(..15), ["", "", "5"][rng.usize(..3)]);
    match is_moment {
        _ if rng.u8(..30) == 0 => "?unbound".into(),
        true => format!("'1970-01-01T00:00:0{seconds}{}'^^xsd:dateTime", ["Z", ""][rng.usize(..2)]),
        false => format!("'{}PT{seconds}S'^^xsd:dayTimeDuration", ["", "", "-"][rng.usize(..3)]),
    }
}

fn condition(rng: &mut Rng, depth: u32) -> String {
    if depth > 0 && rng.bool() {
        let (not, joiner) = (["", "!"][rng.usize(..2)], ["&&", "||"][rng.usize(..2)]);
        return format!("{not}({} {joiner} {})", condition(rng, depth - 1), condition(rng, depth - 1));
    }
    let (moment, duration) = (constant(rng, true), constant(rng, false));
    let mut sides = match rng.u8(..6) {
        0 => ["CLOCK()".into(), moment],
        1 => [format!("CLOCK() - {duration}"), moment],
        2 => [format!("{duration} + CLOCK()"), format!("{moment} + {duration}")],
        3 => [format!("CLOCK() - {moment}"), duration],
        4 => [format!("{moment} - CLOCK()"), duration],
        _ => [format!("{moment} - (CLOCK() + {})", constant(rng, false)), duration],
    };
    rng.shuffle(&mut sides);
    sides.join([" < ", " <= ", " > ", " >= ", " = ", " != "][rng.usize(..6)])
}

/// Compiles a condition in which `?now` is the row's only column.
fn compile(condition: &str) -> Compiled {
    let text = with_prefixes(&format!("ASK {{ FILTER({condition}) }}"));
    let query = syntax::parse(&text, None, Default::default(), &Default::default()).unwrap();
    let Pattern::Filter { conditions, .. } = &query.select.pattern else { panic!("{text}") };
    Compiled::new(&lower(&conditions[0]), &[Var(0)], &Rc::new(Environment::default()))
}

fn lower(expression: &Expression) -> Expr {
    match expression {
        Expression::Constant(term) => Expr::Constant(term.into()),
        Expression::Variable(variable) => Expr::Var(Var(u32::from(variable.name != "now"))),
        Expression::Apply { operator, arguments, .. } => Expr::Apply(*operator, arguments.iter().map(lower).collect()),
        Expression::Exists(_) => unreachable!("no condition has one"),
    }
}

#[test]
fn a_condition_turns_at_the_first_millisecond_at_which_it_differs() {
    const END: i64 = 50;
    let moment = |time: i64| {
        let text = format!("1970-01-01T00:00:00.{time:03}Z");
        crate::term::Value::from_rdf(&oxrdf::Literal::new_typed_literal(text, oxrdf::vocab::xsd::DATE_TIME))
    };
    let mut turns = 0;
    for seed in 0..200 {
        let text = condition(&mut Rng::with_seed(seed), 2);
        let (moving, fixed) = (compile(&text), compile(&text.replace("CLOCK()", "?now")));
        let expected: Vec<Option<bool>> = (0..END).map(|time| fixed.truth(&[moment(time)])).collect();
        let passes = |time: i64| expected[time as usize] == Some(true);
        for time in 0..END {
            assert_eq!(moving.truth_at(&[], time), expected[time as usize], "{text} at {time}");
            let turn = (time..END).find(|&later| passes(later) != passes(time));
            assert_eq!(moving.next_turn(&[], time), turn, "{text} after {time}");
            turns += usize::from(turn == Some(time + 1));
        }
    }
    assert!(turns > 100, "the conditions exercise too little: {turns}");
}
