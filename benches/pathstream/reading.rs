//! Reading tables, beside reading the same triples as N-Triples.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use crate::Bench;
use crate::streams::NAMESPACE;
use crate::table::Table;

const ROWS: u64 = 400_000;
/// The rows over which the readings are first shown to give the same triples.
const CHECKED_ROWS: u64 = 2000;
const FIELDS: u64 = 6;
const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// Makes the same triples as `--records`, and has to work for the ends and test each row.
const MAP: &str =
    "CONSTRUCT { [] :id ?id ; :time ?time ; :from ?payer ; :to ?payee ; :amount ?amount ; :channel ?channel }
    WHERE { BIND(IRI(CONCAT(STR(:), ?from)) AS ?payer) BIND(IRI(CONCAT(STR(:), ?to)) AS ?payee) FILTER(?amount > 0) }";

/// Seeded payments among 50,000 accounts, one every 50 ms, as N-Triples, CSV and JSON Lines.
fn write_payments(bench: &Bench, rows: u64) -> std::io::Result<[PathBuf; 3]> {
    let paths = ["payments.nt", "payments.csv", "payments.jsonl"].map(|name| bench.path(name));
    let [mut triples, mut csv, mut json] =
        paths.each_ref().map(|path| BufWriter::new(File::create(path).expect("a scratch file")));
    let rng = &mut fastrand::Rng::with_seed(1);
    writeln!(csv, "id,time,from,to,amount,channel")?;
    for id in 0..rows {
        let millis = 1_772_355_600_000 + 50 * id as i64;
        let time = format!("{:.3}", jiff::Timestamp::from_millisecond(millis).expect("a time in 2026"));
        let from = format!("A{}", rng.u32(..50_000));
        let to = format!("A{}", rng.u32(..50_000));
        let amount = format!("{}.{:02}", rng.u32(1..10_000), rng.u32(..100));
        let channel = ["card", "wire", "cash"][rng.usize(..3)];
        writeln!(csv, "{id},{time},{from},{to},{amount},{channel}")?;
        writeln!(
            json,
            r#"{{"id": {id}, "time": "{time}", "from": "{from}", "to": "{to}", "amount": {amount}, "channel": "{channel}"}}"#
        )?;
        let stamp = format!(" #@time {millis}");
        for (field, object, comment) in [
            ("id", format!("\"{id}\"^^<{XSD}integer>"), stamp.as_str()),
            ("time", format!("\"{time}\"^^<{XSD}dateTime>"), ""),
            ("from", format!("<{NAMESPACE}{from}>"), ""),
            ("to", format!("<{NAMESPACE}{to}>"), ""),
            ("amount", format!("\"{amount}\"^^<{XSD}decimal>"), ""),
            ("channel", format!("\"{channel}\""), ""),
        ] {
            writeln!(triples, "_:r{id} <{NAMESPACE}{field}> {object} .{comment}")?;
        }
    }
    for mut file in [triples, csv, json] {
        file.flush()?;
    }
    Ok(paths)
}

pub fn reading(bench: &Bench) {
    let prefix = format!("PREFIX : <{NAMESPACE}>");
    std::fs::write(bench.path("map.rq"), format!("{prefix} {MAP}")).expect("a scratch file");
    let map = format!("--map={}", bench.path("map.rq").display());
    let [triples, csv, json] = write_payments(bench, CHECKED_ROWS).expect("the scratch files");
    let readings: [(&str, &PathBuf, &[&str]); 5] = [
        ("N-Triples", &triples, &[]),
        ("CSV, `--records`", &csv, &["--records"]),
        ("JSON Lines, `--records`", &json, &["--records"]),
        ("CSV, `--map`", &csv, &[&map]),
        ("JSON Lines, `--map`", &json, &[&map]),
    ];
    let everything = format!("{prefix} SELECT ?id ?p ?o {{ ?row :id ?id ; ?p ?o }}");
    let expected = bench.answer(&everything, &triples, &[]);
    assert_eq!(expected.len() as u64, CHECKED_ROWS * FIELDS);
    for (name, file, flags) in readings {
        assert!(bench.answer(&everything, file, flags) == expected, "{name} gives other triples");
    }

    write_payments(bench, ROWS).expect("the scratch files");
    // No triple matches, so the time is that of reading.
    let nothing = format!("{prefix} SELECT * FROM STREAM :s [RANGE 1m] {{ ?row :absent ?o }}");
    let runs = bench.compare(readings.map(|(_, file, flags)| (nothing.as_str(), file.as_path(), flags)));
    let mut table = Table::new(
        "reading",
        format!("Reading {ROWS} payments of {FIELDS} fields"),
        "Input | Time (s) | Million triples a second | × as fast as N-Triples | Peak MB",
    );
    for ((name, ..), run) in readings.iter().zip(&runs) {
        let rate = (ROWS * FIELDS) as f64 / run.seconds / 1e6;
        table.row(*name, &[run.seconds, rate, runs[0].seconds / run.seconds, run.megabytes]);
    }
}
