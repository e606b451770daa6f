//! Random arithmetic and aggregates, against the exact fractions of `num-rational`.

use fastrand::Rng;
use num_rational::BigRational as Fraction;

use super::{XSD, rows, with_prefixes};
use crate::Engine;

fn whole(number: usize) -> Fraction {
    format!("{number}").parse().unwrap()
}

fn abs(fraction: &Fraction) -> Fraction {
    fraction.clone().max(-fraction)
}

fn fraction(text: &str) -> Fraction {
    let (before, after) = text.trim_start_matches('+').split_once('.').unwrap_or((text.trim_start_matches('+'), ""));
    format!("{before}{after}/1{}", "0".repeat(after.len())).parse().unwrap()
}

/// The text of a literal as [`rows`] shows it.
fn text_of(cell: &str) -> &str {
    cell.split('"').nth(1).unwrap_or(cell)
}

/// The text of an integer or a decimal. Many are at the edges of 64 and 128 bits, or divide a power of ten.
fn random_number(rng: &mut Rng) -> String {
    let mut digits = match rng.u8(..8) {
        0 => ((1u128 << [63, 64, 127][rng.usize(..3)]) - 1 + rng.u128(..3)).to_string(),
        1 => 2u128.pow(rng.u32(..70)).to_string(),
        2 => 5u128.pow(rng.u32(..40)).to_string(),
        3..6 => rng.u32(..30).to_string(),
        _ => (0..rng.usize(1..60)).map(|_| rng.digit(10)).collect(),
    };
    if rng.bool() {
        digits.insert_str(0, &"0".repeat([0, 1, 20][rng.usize(..3)]));
        digits.insert(rng.usize(..digits.len()), '.');
    }
    format!("{}{digits}", ["", "", "-", "+"][rng.usize(..4)])
}

fn datatype(text: &str) -> &'static str {
    if text.contains('.') { "decimal" } else { "integer" }
}

fn triple(subject: usize, predicate: &str, number: &str) -> String {
    format!("<e:{subject}> <e:{predicate}> \"{number}\"^^<{XSD}{}> .", datatype(number))
}

/// The quotient as the manual defines it.
fn quotient(dividend: &Fraction, divisor: &Fraction) -> Fraction {
    let exact = dividend / divisor;
    if (&exact * whole(10).pow(300)).is_integer() {
        return exact;
    }
    let mut shift = whole(10).pow(18);
    while abs(&exact) * &shift < whole(10).pow(17) {
        shift *= whole(10);
    }
    (exact * &shift).trunc() / shift
}

#[track_caller]
fn assert_number(cell: &str, expected: &Fraction, datatype: &str, context: &str) {
    assert!(cell.ends_with(&format!("<{datatype}>")), "{context}: {cell} is no {datatype}");
    let text = text_of(cell);
    assert_eq!(fraction(text), *expected, "{context}: {cell}");
    let has_needless_zero = (text.contains('.') && text.ends_with('0')) || text.starts_with("00") || text == "-0";
    assert!(!has_needless_zero, "{context}: {cell} is not canonical");
}

#[test]
fn arithmetic_is_exact() {
    let rng = &mut Rng::with_seed(12);
    let expressions = [
        "?a + ?b",
        "?a - ?b",
        "?a * ?b",
        "?a / ?b",
        "?a / ?b * 1.5",
        "?a < ?b",
        "?a * ?b = ?b * ?a + 0.0",
        "-?a",
        "ABS(?a)",
        "FLOOR(?a)",
        "CEIL(?a)",
        "ROUND(?a)",
        "xsd:integer(?a)",
        "xsd:double(?a)",
    ];
    let columns: String = expressions.iter().enumerate().map(|(at, text)| format!("({text} AS ?v{at})")).collect();
    let engine = Engine::new();
    let query = engine.register(&with_prefixes(&format!("SELECT ?a ?b {columns} {{ ?s :a ?a ; :b ?b }}"))).unwrap();
    let lines = (0..600).flat_map(|at| ["a", "b"].map(|name| triple(at, name, &random_number(rng)) + "\n"));
    engine.push("default", &lines.collect::<String>()).unwrap();

    let rows = rows(&query);
    assert_eq!(rows.len(), 600);
    for row in rows {
        let (left, right) = (text_of(&row[0]), text_of(&row[1]));
        let (a, b) = (&fraction(left), &fraction(right));
        let context = format!("{left} and {right}");
        let check =
            |at: usize, expected: Fraction, datatype| assert_number(&row[2 + at], &expected, datatype, &context);
        let (own, wider) = (datatype(left), datatype(&format!("{left}{right}")));
        check(0, a + b, wider);
        check(1, a - b, wider);
        check(2, a * b, wider);
        if *b == whole(0) {
            assert_eq!(row[5..7], ["error", "error"]);
        } else {
            check(3, quotient(a, b), "decimal");
            check(4, quotient(a, b) * fraction("1.5"), "decimal");
        }
        assert_eq!(text_of(&row[7]), (a < b).to_string(), "{context}");
        assert_eq!(text_of(&row[8]), "true", "{context}");
        check(7, -a, own);
        check(8, abs(a), own);
        check(9, a.floor(), own);
        check(10, a.ceil(), own);
        check(11, (a + fraction("0.5")).floor(), own);
        check(12, a.trunc(), "integer");
        assert_eq!(text_of(&row[15]).parse::<f64>(), left.parse::<f64>(), "{context}");
    }
}

#[test]
fn aggregates_are_exact_as_members_expire_and_are_deleted() {
    const RANGE: usize = 6;
    let rng = &mut Rng::with_seed(13);
    let engine = Engine::new();
    let query = with_prefixes(&format!(
        "SELECT (SUM(?v) AS ?sum) (AVG(?v) AS ?mean) (MIN(?v) AS ?least) (MAX(?v) AS ?most)
         FROM STREAM :s [RANGE {RANGE}] {{ ?s :v ?v }}"
    ));
    let query = engine.register(&query).unwrap();
    // Each member's time, which is also its subject, and its text.
    let mut members: Vec<(usize, String)> = Vec::new();
    for now in 0..400 {
        members.retain(|(time, _)| time + RANGE > now);
        let line = if members.len() > 1 && rng.u8(..4) == 0 {
            let (time, number) = members.remove(rng.usize(..members.len()));
            format!("D {}", triple(time, "v", &number))
        } else {
            let number = random_number(rng);
            members.push((now, number.clone()));
            triple(now, "v", &number)
        };
        engine.push("s", &format!("{line} #@time {now}\n")).unwrap();

        let row = rows(&query).remove(0);
        let context = format!("{members:?}");
        let values: Vec<Fraction> = members.iter().map(|(_, number)| fraction(number)).collect();
        let sum: Fraction = values.iter().sum();
        assert_number(&row[0], &sum, datatype(&context), &context);
        assert_number(&row[1], &quotient(&sum, &whole(values.len())), "decimal", &context);
        assert_eq!(Some(&fraction(text_of(&row[2]))), values.iter().min(), "{context}");
        assert_eq!(Some(&fraction(text_of(&row[3]))), values.iter().max(), "{context}");
    }
}

#[test]
fn a_sum_of_doubles_is_the_double_nearest_to_the_exact_sum() {
    let rng = &mut Rng::with_seed(14);
    let engine = Engine::new();
    let query = with_prefixes("SELECT (SUM(?v) AS ?sum) FROM STREAM :s [RANGE 5] { ?s :v ?v }");
    let query = engine.register(&query).unwrap();
    let exact = |double: f64| Fraction::from_float(double).unwrap();
    let mut members = Vec::new();
    for now in 0..300 {
        let double = (rng.f64() - 0.5)
            * 2f64.powi([0, 0, 0, -1020, 960][now / 60] + rng.i32(-50..50)).max(f64::MIN_POSITIVE / 8.0);
        members.push(exact(double));
        engine.push("s", &format!("<e:{now}> <e:v> \"{double:e}\"^^<{XSD}double> . #@time {now}\n")).unwrap();
        let sum: Fraction = members.iter().rev().take(5).sum();
        let found: f64 = text_of(&rows(&query)[0][0]).parse().unwrap();
        let distance = |double: f64| abs(&(exact(double) - &sum));
        assert!(
            distance(found) <= distance(found.next_up()).min(distance(found.next_down())),
            "{found:e} at {now}, after {double:e}"
        );
    }
}
