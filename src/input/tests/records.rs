//! Tables read as records.

use super::*;

/// The object that a cell, or a JSON value, becomes.
fn object(text: &str, format: &str) -> String {
    let (lines, _) = brief_read(text, &format!("{format}&records"));
    lines.last().unwrap().split_once(" v ").unwrap().1.to_owned()
}

#[test]
fn a_row_is_a_node_with_a_triple_for_each_field() {
    let expected = [
        r#"1000 + _:1 id "t1""#,
        "1000 + _:1 time 1970-01-01T00:00:01Z^dateTime",
        "1000 + _:1 from A1",
        "1000 + _:1 to A2",
        "1000 + _:1 paid_at bank",
        "1000 + _:1 amount 12.50^decimal",
        "2000 + _:2 time 1970-01-01T00:00:02Z^dateTime",
        "2000 + _:2 from A2",
    ];
    let csv = "id,time,from,to,paid_at,amount\nt1,1970-01-01 00:00:01,A1,A2,bank,12.50\n,2000,A2,,,\n";
    let objects = [
        r#"{"id": "t1", "time": 1000, "from": "A1", "to": "A2", "paid": {"at": "bank"}, "amount": 12.50}"#,
        r#"{"id": "", "time": "1970-01-01T00:00:02Z", "from": "A2", "to": null, "paid": {}, "amount": []}"#,
    ];
    for (text, format) in [
        (csv.to_owned(), "csv"),
        (csv.replace(',', "\t"), "tsv"),
        (csv.replace(',', ";").replace("12.50", "12,50"), "csv"),
        (objects.join("\r\n"), "jsonl"),
        (objects.join(" "), "json"),
        (format!("[\n{}\n]\n", objects.join(",").replace(", ", ",\r\n  ")), "json"),
        (format!("[{}]", objects.join(",")), "jsonl"),
    ] {
        assert_reads(&text, &format!("{format}&records&iris=paid_at"), &expected, "");
    }
}

#[test]
fn a_cell_has_the_type_that_it_is_spelled_as() {
    for (cell, expected) in [
        ("0", "0^integer"),
        ("-123456789012345678901234567890", "-123456789012345678901234567890^integer"),
        ("0.1234567890123456789012", "0.1234567890123456789012^decimal"),
        ("+.5", "+.5^decimal"),
        ("1.5E-3", "1.5E-3^double"),
        ("TRUE", "true^boolean"),
        ("2026-03-01", "2026-03-01^date"),
        ("2026-03-01 09:00", "2026-03-01T09:00:00^dateTime"),
        ("007", r#""007""#),
        ("+15550100123", r#""+15550100123""#),
        ("12e45678", r#""12e45678""#),
        ("2026-02-30", r#""2026-02-30""#),
        ("\"12,50\"", r#""12,50""#),
        ("\"say \"\"é\"\"\n\\\"", r#""say \"é\"\n\\""#),
    ] {
        assert_eq!(object(&format!("time,v\n1,{cell}"), "csv"), expected);
    }
    for (value, expected) in [
        ("50000000000000000000", "50000000000000000000^integer"),
        ("0.10", "0.10^decimal"),
        ("1e4000", "1e4000^double"),
        ("false", "false^boolean"),
        (r#""12""#, r#""12""#),
        (r#""true""#, r#""true""#),
        (r#"" a\u00e9\t""#, r#"" aé\t""#),
        (r#""2026-03-01T09:00:00+0100""#, "2026-03-01T09:00:00+01:00^dateTime"),
    ] {
        assert_eq!(object(&format!(r#"{{"time": 1, "v": {value}}}"#), "jsonl"), expected);
    }
}

#[test]
fn what_looks_like_an_amount_and_is_not_read_as_one_is_said() {
    for cell in ["\"1,234.50\"", "$12.50", "(12.50)", "12 %", "03/01/2026"] {
        assert!(brief_read(&format!("time,v\n1,{cell}"), "csv&records").1.contains("is read as text"), "{cell}");
    }
    assert!(brief_read("time;v\n1;1.234", "csv&records").1.contains("if that parts thousands"));
    assert!(
        brief_read("v\n1\nn/a\n3", "csv&records")
            .1
            .contains("`n/a` is read as text, and most other values are numbers")
    );
    assert!(brief_read(r#"{"v": "12.50"}"#, "json&records").1.contains("is in quotes"));
    for cell in ["007", "10.0.0.1", "A-12", "555-0100", "1.2.3"] {
        assert_eq!(brief_read(&format!("time,v\n1,{cell}"), "csv&records").1, "", "{cell}");
    }
}

#[test]
fn every_column_gets_a_name_of_its_own() {
    let text = ",Account,Account,Net Amount\n0,a,b,5";
    let expected = [
        "- + _:1 column1 0^integer",
        r#"- + _:1 Account "a""#,
        "- + _:1 Account_2 b",
        "- + _:1 Net%20Amount 5^integer",
    ];
    assert_reads(text, "csv&records&iris=Account_2", &expected, "named `Account_2`");
    assert_reads(
        "a,b,5",
        "csv&records&columns=source,target,sum",
        &["- + _:1 source a", "- + _:1 target b", "- + _:1 sum 5^integer"],
        "",
    );
    assert_reads(
        "#id,v\n#1,2\n# a note",
        "csv&records&columns=time=_",
        &[r##"- + _:1 id "#1""##, "- + _:1 v 2^integer"],
        "read as rows",
    );
    assert_reads("name\nAnn Lee\nBo", "csv&records", &[r#"- + _:1 name "Ann Lee""#, r#"- + _:2 name "Bo""#], "");
    assert_reads("u,v\n0.5,1.5", "csv&records", &["- + _:1 u 0.5^decimal", "- + _:1 v 1.5^decimal"], "");
    assert_reads(
        r#"{"a": [1, [2]], "b": [{"c": 3}, {"c": 4}]}"#,
        "json&records",
        &["- + _:1 a 1^integer", "- + _:1 a 2^integer", "- + _:1 b_c 3^integer", "- + _:1 b_c 4^integer"],
        "array of objects",
    );
}

#[test]
fn rows_may_be_wrapped_in_an_object() {
    let text = r#"{"note": "\"data\": [", "meta": {"data": 1}, "page": {"data" : [{"v": 1}, {"v": 2}], "more": [{}]}}"#;
    assert_reads(text, "json&records&rows=data", &["- + _:1 v 1^integer", "- + _:2 v 2^integer"], "");
    assert_refuses(text, "json&records&rows=items", "no key of that name");
    assert_refuses(text, "json", "--rows");
}

#[test]
fn tables_as_r_and_loggers_write_them() {
    let (lines, warnings) = brief_read("\"a\",\"b\"\n\"1\",5,6\n\"2\",7,8\n", "csv&records");
    assert!(lines[1] == "- + _:1 a 5^integer" && warnings.contains("row numbers"), "{lines:?}");
    let (lines, _) = brief_read("Date;Time;T\n13/01/1970;01.00.00;13,6\n", "csv&records");
    assert_eq!(lines[1..], ["1040400000 + _:1 Time 1970-01-13T01:00:00Z^dateTime", "1040400000 + _:1 T 13.6^decimal"]);
}

#[test]
fn thousands_are_taken_out_only_of_numbers_in_groups() {
    for (mark, cell, read) in [
        ("comma", "1,234,567.50", "1234567.50^decimal"),
        ("comma", "-12,34,567", "-1234567^integer"),
        ("comma", "12,50", "\"12,50\""),
        ("comma", "0,123", "\"0,123\""),
        ("comma", "1,234.", "\"1,234.\""),
        ("point", "1.234,5", "1234.5^decimal"),
        ("point", "1.234", "1234^integer"),
        ("point", "12,5", "12.5^decimal"),
        ("space", "1\u{202F}234,5", "1234.5^decimal"),
        ("apostrophe", "1’234.5", "1234.5^decimal"),
    ] {
        let (lines, _) = brief_read(&format!("id,sum\nx,\"{cell}\"\n"), &format!("csv&records&thousands={mark}"));
        assert_eq!(lines[1], format!("- + _:1 sum {read}"), "{cell}");
    }
}

#[test]
fn a_heading_that_a_query_spells_otherwise_is_pointed_out() {
    let asked_for = ["e:amount", "e:id", "e:other"].map(Term::iri).to_vec();
    let (_, notes) = read_from(&b"id,Amount\n1,2"[..], &ReadOptions { asked_for, ..options("csv&records") }).unwrap();
    assert_eq!(notes.warnings, ["a query asks for <e:amount>, and the field `Amount` becomes <e:Amount>"]);
}

#[test]
fn a_later_row_replaces_the_earlier_one_with_its_key() {
    let text = "name,ok,time\ndb,false,1\nweb,,2\ndb,true,3\ndb,false,2\n";
    let (lines, _) = brief_read(text, "csv&records&key=name");
    let of_health: Vec<&String> = lines.iter().filter(|line| line.contains(" ok ")).collect();
    assert_eq!(of_health, ["1 + db ok false^boolean", "3 - db ok false^boolean", "3 + db ok true^boolean"]);
    assert_eq!(lines.iter().filter(|line| line.starts_with("3 - db")).count(), 3);
}

#[test]
fn a_bad_record_has_its_line_and_field() {
    for (text, settings, line, column, words) in [
        ("v,time\n1,1\n2,soon", "csv", 3, 3, "in the field `time`, `soon` is not a time"),
        ("v,time\n1,1\n2,", "csv", 3, 1, "`time`, which is the time, is empty"),
        ("id,v\na,1\n,2", "csv&key=id", 3, 1, "`id`, which is the key, is empty"),
        ("id,v\na,1", "csv&key=name", 1, 1, "no field `name`; the fields are `id`, `v`"),
        ("{\"t\": 1}\n{\"v\": 1, \"t\": [1, 2]}", "jsonl", 2, 19, "only one time"),
        ("{\"v\": 1}\n{\"v\": 1,}", "jsonl", 2, 9, "not valid JSON"),
        ("[{\"v\": 1}, {\"u\": \"x\",\n \"v\": \"http://a b\"}]", "json&iris=v", 2, 7, "in the field `v`"),
        ("[{\"v\": 1}, {\"v\": oops}]", "json", 1, 18, "not valid JSON"),
        ("\n[{\"v\": 1},", "json", 2, 1, "cut short"),
        ("[1, 2]", "json", 1, 2, "array of objects"),
    ] {
        let fault = assert_refuses(text, &format!("{settings}&records"), words);
        assert_eq!((fault.line(), fault.column()), (Some(line), Some(column)), "{text}: {fault}");
    }
    let cut = "{\"v\": 1}\n{\"v\": \"cu\n{\"v\": 3}\n";
    assert_reads(cut, "json&records&on-error=skip", &["- + _:1 v 1^integer", "- + _:2 v 3^integer"], "");
}

#[test]
fn a_record_has_limits() {
    let nested = |depth: usize| format!("{}1{}", "{\"a\":".repeat(depth), "}".repeat(depth));
    assert_eq!(brief_read(&nested(64), "json&records").0.len(), 1);
    for (text, format, words) in [
        (nested(65), "json", "limit of 64"),
        (format!("{{\"a\": [{}1]}}", "1,".repeat(1 << 16)), "jsonl", "more than 65536 values"),
        (format!("{{\"{}\": 1}}", "a".repeat(1025)), "jsonl", "limit of 1024"),
        (format!("{{\"a\": \"{}\"}}", "a".repeat(300_000)), "json", "--max-line-size"),
    ] {
        let options = ReadOptions { max_line: crate::limits::Size(200_000), ..options(&format!("{format}&records")) };
        assert!(read_from(text.as_bytes(), &options).map(drop).unwrap_err().to_string().contains(words), "{words}");
    }
}
