//! Changes as lines of text: `tsv` for programs, and `pretty` for people.

use std::io::Write;

use super::rows::Cell;
use super::why_json::write_why;
use super::{Rows, Table, Why};
use crate::plan::{Form, Plan};
use crate::term::{Parts, Term};
use crate::time::Time;

pub(crate) fn write_tsv_header(out: &mut Vec<u8>, plan: &Plan) {
    out.extend_from_slice(b"time\tdiff");
    for name in plan.variables() {
        let _ = write!(out, "\t?{name}");
    }
    if plan.header.witnesses {
        out.extend_from_slice(b"\twhy");
    }
    out.push(b'\n');
}

pub(crate) fn write_tsv(out: &mut Vec<u8>, plan: &Plan, time: Time, added: bool, rows: Rows<'_>) {
    let mut prefix = smallvec::SmallVec::<[u8; 32]>::from_slice(itoa::Buffer::new().format(time.0).as_bytes());
    prefix.extend_from_slice(if added { b"\t+1" } else { b"\t-1" });
    let (Rows::Pairs { pairs, names, columns: &[Some(first), Some(second)] }, false) = (rows, plan.header.witnesses)
    else {
        let mut evidence = rows.why().iter();
        return rows.for_each(|cells| {
            out.extend_from_slice(&prefix);
            for &cell in cells {
                write_tsv_cell(out, cell);
            }
            // A row that is removed leaves the column empty.
            if plan.header.witnesses {
                out.push(b'\t');
            }
            if let Some(why) = evidence.next() {
                write_why(out, why);
            }
            out.push(b'\n');
        });
    };
    // This is the hot path: hundreds of rows for each triple that is read.
    for pair in pairs {
        out.extend_from_slice(&prefix);
        write_tsv_term(out, names.term(pair[first]));
        write_tsv_term(out, names.term(pair[second]));
        out.push(b'\n');
    }
}

/// Writes a tab, and then the cell.
pub(super) fn write_tsv_cell(out: &mut Vec<u8>, cell: Cell<'_>) {
    match cell.term() {
        Some(term) => write_tsv_term(out, &term),
        None => out.push(b'\t'),
    }
}

#[inline]
fn write_tsv_term(out: &mut Vec<u8>, term: &Term) {
    let text = term.as_bytes();
    out.push(b'\t');
    out.extend_from_slice(if text[0] == b'"' { bare(term).map_or(text, str::as_bytes) } else { text });
}

/// A literal's text, if Turtle reads that alone as the same literal.
fn bare(term: &Term) -> Option<&str> {
    let Parts::Literal { escaped: text, datatype, .. } = term.parts() else { return None };
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = |text: &str| text.strip_prefix(['+', '-']).unwrap_or(text).to_owned();
    let decimal = |text: &str| {
        text.split_once('.').is_some_and(|(whole, fraction)| (whole.is_empty() || digits(whole)) && digits(fraction))
    };
    let is_bare = match datatype.strip_prefix("http://www.w3.org/2001/XMLSchema#")? {
        "boolean" => text == "true" || text == "false",
        "integer" => digits(&unsigned(text)),
        "decimal" => decimal(&unsigned(text)),
        "double" => unsigned(text)
            .split_once(['e', 'E'])
            .is_some_and(|(number, power)| (digits(number) || decimal(number)) && digits(&unsigned(power))),
        _ => false,
    };
    is_bare.then_some(text)
}

/// A time as a date, unless it is so close to 1970 that it must be a plain count.
fn readable(time: Time) -> String {
    if time.0.abs() < 100_000_000_000 {
        format!("{:>6} ms", time.0)
    } else {
        time.to_string().replace('T', " ").replace('Z', "")
    }
}

fn shorten(plan: &Plan, cell: Cell<'_>) -> String {
    printable(cell.term().map_or(String::new(), |term| plan.prefixes.shorten(&term)))
}

/// A terminal would act on the control characters that N-Triples leaves unescaped.
fn printable(text: String) -> String {
    if text.contains(char::is_control) { text.replace(char::is_control, "\u{FFFD}") } else { text }
}

/// `sign` is `+`, `-`, or `=` for the rows of a whole answer.
pub(crate) fn write_pretty(
    out: &mut Vec<u8>,
    plan: &Plan,
    time: Time,
    sign: char,
    note: &str,
    rows: Rows<'_>,
    colour: bool,
) {
    let [dim, tint, plain] = match sign {
        _ if !colour => [""; 3],
        '-' => ["\x1b[2m", "\x1b[31m", "\x1b[0m"],
        _ => ["\x1b[2m", "\x1b[32m", "\x1b[0m"],
    };
    let time = readable(time);
    let mut evidence = rows.why().iter();
    rows.for_each(|cells| {
        let _ = write!(out, "{dim}{time}{plain}  {tint}{sign}{plain}");
        let written = plan.written_order.iter().map(|&column| (plan.output[column], cells[column]));
        for (var, cell) in written.filter(|(_, cell)| cell.term().is_some()) {
            let _ = match plan.form {
                Form::Construct => write!(out, " {}", shorten(plan, cell)),
                _ => write!(out, "  {dim}?{}{plain} {}", plan.name(var), shorten(plan, cell)),
            };
        }
        let _ = write!(out, "{}", if plan.form == Form::Ask { "  true" } else { "" });
        let _ = if note.is_empty() { writeln!(out) } else { writeln!(out, "  {dim}({note}){plain}") };
        if let Some(why) = evidence.next() {
            write_chains(out, plan, why, [dim, plain]);
        }
    });
}

/// Writes each witness of a row, an edge to a line. An edge that is crossed backwards is written with `^`, so that
/// each line starts where the one before it ended.
fn write_chains(out: &mut Vec<u8>, plan: &Plan, why: &Why, [dim, plain]: [&str; 2]) {
    let show = |term| shorten(plan, Cell::Term(term));
    for witness in &why.paths {
        let Some(edges) = &witness.edges else { continue };
        if why.paths.len() > 1 {
            let _ = writeln!(out, "    {dim}{}{plain}", printable(plan.pattern(&plan.paths[witness.path])));
        }
        if edges.is_empty() {
            let _ = writeln!(out, "    {dim}(the empty path){plain}");
        }
        for edge in edges {
            let [subject, predicate, object] = edge.triple.each_ref().map(show);
            let _ = match edge.inverse {
                true => write!(out, "    {object} ^{predicate} {subject}"),
                false => write!(out, "    {subject} {predicate} {object}"),
            };
            if let Some(time) = edge.time {
                let _ = write!(out, "  {dim}at {}{plain}", readable(Time(time)).trim_start());
            }
            // The ends stand on the line already.
            let is_end = |term: &Term| *term == edge.triple[0] || *term == edge.triple[2];
            for (name, term) in edge.bindings.iter().flatten().filter(|(_, term)| !is_end(term)) {
                let _ = write!(out, "  {dim}?{name}{plain} {}", show(term));
            }
            out.push(b'\n');
        }
    }
}

/// A whole answer, in aligned columns.
pub(crate) fn write_pretty_table(out: &mut impl Write, table: &Table) -> std::io::Result<()> {
    if table.plan.form == Form::Ask {
        return writeln!(out, "{}", table.total > 0);
    }
    let plan = &table.plan;
    let mut lines = vec![plan.written_variables().iter().map(|name| format!("?{name}")).collect::<Vec<_>>()];
    let written = || plan.written_order.iter();
    table.rows().for_each(|cells| lines.push(written().map(|&column| shorten(plan, cells[column])).collect()));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).min(60);
    let widths: Vec<usize> = (0..table.plan.output.len()).map(width).collect();
    lines.iter().try_for_each(|line| {
        let padded: Vec<String> = line.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
        writeln!(out, "{}", padded.join("  ").trim_end())
    })
}
