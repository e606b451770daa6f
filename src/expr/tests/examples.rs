//! Values worked out from the SPARQL and XPath specifications.

use std::rc::Rc;

use super::{answer, with_prefixes};
use crate::expr::{Compiled, Environment};
use crate::plan::{Op, Plan, Source};

/// Each line of `table` is an expression, ` => `, and its value: as a query would write it, or `error`.
#[track_caller]
fn check(table: &str) {
    let cases = table.lines().filter_map(|line| line.split_once(" => "));
    let (expressions, values): (Vec<&str>, Vec<&str>) = cases.unzip();
    let evaluate = |expressions: &[&str]| {
        let column = |(at, text): (usize, &&str)| format!("({} AS ?v{at})", text.replace("error", "?unbound"));
        answer(&format!("SELECT {} {{}}", expressions.iter().enumerate().map(column).collect::<String>())).remove(0)
    };
    for ((expression, found), expected) in expressions.iter().zip(evaluate(&expressions)).zip(evaluate(&values)) {
        assert_eq!(found, expected, "{}", expression.trim());
    }
}

#[test]
fn exact_numbers() {
    check(
        r#"
        0 / 2.5 => "0"^^xsd:decimal
        2 / 3 => 0.666666666666666666
        1 / 300 => 0.00333333333333333333
        1 / 1099511627776 => 0.0000000000009094947017729282379150390625
        1 / 0 => error
        1e0 / 0 => "INF"^^xsd:double
        9223372036854775807 + 1 => 9223372036854775808
        sameTerm(9223372036854775808 - 1, 9223372036854775807) => true
        0.1 + 0.2 = 0.3 => true
        1.000000000000000000001 > 1 => true
        ROUND(0 - 2.5) => "-2"^^xsd:decimal
        ROUND(0 - 2.5e0) => "-2"^^xsd:double
        ROUND(0.49999999999999994e0) => "0"^^xsd:double
        0.1 = "0.1"^^xsd:float => true
        "NaN"^^xsd:double <= 1 => false
        isNumeric("300"^^xsd:byte) => false
        isNumeric("1.0"^^xsd:integer) => false
        isNumeric("18446744073709551615"^^xsd:unsignedLong) => true
        "#,
    );
}

#[test]
fn numbers_end_at_a_thousand_digits() {
    let (largest, smallest) = ("9".repeat(1000), format!("0.{}1", "0".repeat(999)));
    check(&format!(
        "{largest} - 1 + 1 => {largest}
         {largest} + 1 => error
         {smallest} * 1 => {smallest}
         {smallest} * 0.1 => error
         000{largest}.000 > 0 => true
         {largest}9 > 0 => error
         isNumeric({largest}9) => true"
    ));
}

#[test]
fn casts() {
    check(
        r#"
        xsd:integer(" 123456789012345678901234567890 ") => 123456789012345678901234567890
        xsd:integer("1.5") => error
        xsd:integer(0 - 1.9) => "-1"^^xsd:integer
        xsd:integer(1e22) => 10000000000000000000000
        xsd:integer("INF"^^xsd:double) => error
        xsd:decimal(1e-25) => 0.0000000000000000000000001
        xsd:decimal("0.1"^^xsd:float) => 0.1
        xsd:decimal("1e3") => error
        xsd:double(123456789012345678901234567890) = 1.2345678901234568e29 => true
        xsd:boolean(0.00000000000000000000001) => true
        xsd:boolean("2") => error
        xsd:string(001.50) => "1.5"
        xsd:gYear("2026-03-01T00:00:00"^^xsd:dateTime) => "2026"^^xsd:gYear
        xsd:dateTime("2026-03-01"^^xsd:date) => "2026-03-01T00:00:00"^^xsd:dateTime
        xsd:date(5) => error
        DATATYPE(STRDT("5", xsd:short)) => xsd:short
        STR(STRDT("+05", xsd:integer)) => "+05"
        "#,
    );
}

#[test]
fn times_and_durations() {
    check(
        r#"
        "2026-01-01T01:00:00Z"^^xsd:dateTime - "2026-01-01T00:00:00"^^xsd:dateTime => "PT1H"^^xsd:dayTimeDuration
        "2026-01-01T01:00:00+01:00"^^xsd:dateTime = "2026-01-01T00:00:00"^^xsd:dateTime => true
        "2026-01-31"^^xsd:date + "P1M"^^xsd:yearMonthDuration => "2026-02-28"^^xsd:date
        "PT1H"^^xsd:duration + "23:30:00"^^xsd:time => "00:30:00"^^xsd:time
        "PT1H"^^xsd:duration - "23:30:00"^^xsd:time => error
        "PT1M"^^xsd:dayTimeDuration - "PT90S"^^xsd:dayTimeDuration => "-PT30S"^^xsd:dayTimeDuration
        "PT60S"^^xsd:duration = "PT1M"^^xsd:dayTimeDuration => true
        "P1M"^^xsd:duration < "P30D"^^xsd:duration => error
        "2026-01-01"^^xsd:date = 1 => false
        ADJUST("2026-01-01T00:00:00Z"^^xsd:dateTime, "-PT5H"^^xsd:dayTimeDuration) => "2025-12-31T19:00:00-05:00"^^xsd:dateTime
        SECONDS("10:20:30.50"^^xsd:time) => 30.5
        "#,
    );
}

#[test]
fn strings() {
    check(
        r#"
        SUBSTR("12345", 0, 3) => "12"
        SUBSTR("1é345"@en, 1.5, 2.6) => "é34"@en
        SUBSTR("12345", 5, 0 - 3) => ""
        CONCAT("a"@en, "b", "c"@en) => "abc"
        STRLANG("a", "zh-Classical") = STRLANG("a", "zh-classical") => true
        STRLANG("a", "e n") => error
        REPLACE("ab", "(a)", "$10") => "a0b"
        REPLACE("abcdefghij", "(.)(.)(.)(.)(.)(.)(.)(.)(.)(.)", "$10$11$0") => "ja1abcdefghij"
        REPLACE("ab", "a", "[$2\\$\\\\]") => "[$\\]b"
        REPLACE("ab", "a", "$") => error
        REPLACE("a.b", ".", "$1", "q") => "a$1b"
        "#,
    );
}

#[test]
fn a_string_cannot_grow_without_end() {
    let tenfold = |at: usize| format!("BIND(CONCAT({}) AS ?s{})", vec![format!("?s{at}"); 10].join(","), at + 1);
    let start = "x".repeat(20_000);
    let query = format!(
        "SELECT (BOUND(?s2) AS ?a) (BOUND(?s3) AS ?b) {{ BIND('{start}' AS ?s0) {} }}",
        [0, 1, 2].map(tenfold).concat()
    );
    assert_eq!(answer(&query), [["\"true\"^^<boolean>", "\"false\"^^<boolean>"]]);
}

#[test]
fn numbers_of_all_types_sort_together() {
    let sorted = [
        r#""-INF"^^<double>"#,
        r#""-99999999999999999999"^^<integer>"#,
        r#""0.09999999999999999999999"^^<decimal>"#,
        r#""0.1"^^<double>"#,
        r#""0.10000000000000000000001"^^<decimal>"#,
        r#""2"^^<int>"#,
        r#""10.5"^^<decimal>"#,
        r#""18446744073709551616"^^<double>"#,
        r#""18446744073709551617"^^<integer>"#,
        r#""NaN"^^<float>"#,
    ];
    let mut shuffled = sorted.map(|term| term.replace('<', "xsd:").replace('>', ""));
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    assert_eq!(answer(&format!("SELECT ?v {{ VALUES ?v {{ {} }} }} ORDER BY ?v", shuffled.join(" "))).concat(), sorted);
}

#[test]
fn an_error_has_a_cause() {
    let cause = |expression: &str| {
        let text = with_prefixes(&format!("SELECT ({expression} AS ?v) {{ ?x :p ?y }}"));
        let plan = Plan::compile(&Source { text, ..Source::default() }).unwrap();
        let computed = plan.nodes.iter().find_map(|node| match &node.op {
            Op::Map { computed, .. } => computed.first(),
            _ => None,
        });
        let (_, expr) = computed.unwrap();
        let compiled = Compiled::new(expr, &[], &Rc::new(Environment::of(&plan)));
        assert_eq!(compiled.truth(&[]), None, "{expression}");
        compiled.explain_error(&[])
    };
    for (expression, expected) in [
        ("1 + 2 / 0 > 1", "2 / 0: division by zero"),
        ("true && '5' < 6", "\"5\" < 6: these values can't be compared"),
        ("STRLEN(?x) = 1", "?x is unbound"),
        ("IF(:a, 1, 2)", ":a is neither true nor false"),
        ("COALESCE(?x, UCASE(1))", "UCASE(1): an argument is of the wrong type"),
        ("REGEX('a', CONCAT('(', 'a'))", "REGEX(\"a\", \"(a\"): the regular expression is invalid: unclosed group"),
    ] {
        assert_eq!(cause(expression).as_deref(), Some(expected));
    }
    assert_eq!(cause("COALESCE(?x, ?y)"), None);
    assert_eq!(cause("IF(1 < 2, ?x, 1 / 0)"), None);
}
