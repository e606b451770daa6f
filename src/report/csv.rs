//! Rows of SPARQL's CSV results, in which text stays text when a spreadsheet opens them.

use std::sync::LazyLock;

use regex::Regex;

use super::rows::Cell;
use crate::term::Parts;

/// What makes a cell that starts with `+`, `-` or `@` more than arithmetic.
static CALL: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?xs)
        # A function: SUM(, LOG10(, and names in other languages.
        [\p{L}_][\w.]*\(
        # The same with space before the bracket, which is also how prose looks. So the name must be in capitals,
        # or be of a function that reaches outside, or the bracket must open with a string, a cell or a range.
        | (?:^.|[-+*/^&=<>(,;@])\s*\p{Lu}[\p{Lu}\d._]+\s+\(
        | \b(?i:hyperlink|webservice|filterxml|dde|rtd|call|exec|register|image|import[a-z]+)\s+\(\s*[^\p{L}\s]
        | [\p{L}_][\w.]*\s+\(\s*(?:"[^"]*"\s*[&,;]|"[a-zA-Z]+:|\$?[a-zA-Z]{1,3}\$?\d+\s*[:&,;)])
        # Another program, by DDE: program|topic!item.
        | [\w'"]\s*\|.*!\s*[\w'"$]
    "#;
    Regex::new(pattern).expect("the pattern is valid")
});

/// Whether a spreadsheet would run this text. A phone number such as `+1 (555) 0100`, or `@bob hi!`, calls nothing.
fn is_formula(text: &str) -> bool {
    let text = text.trim_start_matches(['\t', '\r', '\n']);
    text.starts_with('=') || (text.starts_with(['+', '-', '@']) && CALL.is_match(text))
}

/// Unless it is to be `exact`, a formula gets a `'` before it, which makes it text.
pub(super) fn write_row(out: &mut Vec<u8>, cells: &[Cell<'_>], exact: bool) {
    for (index, cell) in cells.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let Some(term) = cell.term() else { continue };
        let text = if let Parts::Blank(_) = term.parts() { term.as_str().into() } else { term.lexical() };
        let guard = if !exact && is_formula(&text) { "'" } else { "" };
        if text.contains(['"', ',', '\n', '\r']) {
            out.extend_from_slice(format!("\"{guard}{}\"", text.replace('"', "\"\"")).as_bytes());
        } else {
            out.extend_from_slice(guard.as_bytes());
            out.extend_from_slice(text.as_bytes());
        }
    }
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_would_run_is_a_formula() {
        let formulas = [
            "=1+1",
            "=",
            "\t=A1",
            "+SUM(1,2)",
            "@sum(A1:A9)",
            "-1+LOG10(5)",
            "+СУММ(1;2)",
            "@SUM (1)",
            "-2+HYPERLINK (A1)",
            "+hyperlink (\"http://example.org\")",
            "+concat (\"a\", B2)",
            "+sum (a1:a9)",
            "-2+3+cmd|' /C calc'!A0",
            "@cmd |'/C calc'!'A1'",
        ];
        for text in formulas {
            assert!(is_formula(text), "{text}");
        }
        let texts = [
            "+1 (555) 0100",
            "+1(555)0100",
            "@bob hi!",
            "@bob (our host) says hi",
            "@bob call (me) later",
            "-5",
            "-1.5e3",
            "-INF",
            "-5 degrees (roughly)",
            "- tea | coffee!",
            "-",
            "a=b",
            "SUM(1,2)",
            "",
        ];
        for text in texts {
            assert!(!is_formula(text), "{text}");
        }
    }
}
