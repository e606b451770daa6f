//! Tables read as edges: their shapes, and what is guessed about them.

use super::*;

#[test]
fn edge_lists_of_every_shape() {
    let expected = ["1000 + 1 pays 2", "2000 + 2 pays 3"];
    for (text, settings, warning) in [
        ("source,label,target,time\n1,pays,2,1000\n2,pays,3,2000", "csv", ""),
        (
            "Payments, March;;\n\nTIME;Target;Source;Label;Note\n1000;2;1;pays;\"a;\nb\"\n;;;\n1970-01-01 00:00:02; 3 ; \"2\";pays;",
            "csv",
            "taken for a title",
        ),
        ("sep=;\nfrom;to;time\n1;2;1000\n2;3;2000", "csv&predicate=pays", ""),
        ("1\tpays\t2\t1000\n2\tpays\t3\t2000\n", "csv", "--columns source,label,target,time"),
        ("# SNAP\n1 2 1000\n2  3 2000\n", "csv&predicate=pays", "--columns source,target,time"),
        ("# ts src dst\n1000 1 2\n2000 2 3\n", "csv&predicate=pays", "taken for the header"),
        ("1 2 1000 pays\n2 3 2000 pays\n", "csv", "--columns source,target,time,label"),
        ("1,2,-5,1000\n2,3,10,2000\n", "csv&columns=source,target,_,time&predicate=<e:pays>", ""),
        ("1 2\t7 1000\n2 3\t7 2000\n", "csv&columns=source,target,_,time&predicate=:pays", ""),
        ("Payer,Payee,On\n1,2,1000\n2,3,2000\n", "csv&columns=source,target,time&predicate=pays", "taken for a header"),
        ("On,Payee,Payer\n1000,2,1\n2000,3,2\n", "csv&columns=source=payer,target=Payee,time=On&predicate=pays", ""),
        ("A,B,timestamp\n1,2,1000\n2,3,2000\n", "csv&columns=source=A,target=B&predicate=pays", ""),
        ("from,to,step\n1,2,1\n2,3,2\n", "csv&columns=time=step&predicate=pays&time-unit=s", ""),
        ("subject,from,to,time\nhi,1,2,1000\nho,2,3,2000\n", "csv&predicate=pays", "source=from,target=to"),
        ("from,to,time\n1,2,1000\nfrom,to,time\n2,3,2000\n", "csv&predicate=pays", "repeats the header"),
        ("from,to,time\n1,2,1000\n#7,8,1500\n2,3,2000\n", "csv&predicate=pays", "taken for comments"),
        (
            "{\"from\": 1, \"to\": 2, \"ts\": 1000}\n{\"ts\": 2000, \"to\": \"3\", \"from\": 2}",
            "jsonl&predicate=pays",
            "",
        ),
        (
            r#"[{"src": 1, "type": "pays", "dst": [2], "t": 1000}, {"src": 2, "type": "pays", "dst": 3, "t": 2000}]"#,
            "json",
            "",
        ),
    ] {
        assert_reads(text, settings, &expected, warning);
    }
}

#[test]
fn names_are_escaped_and_composed() {
    let text = "from,to\nZoe\u{308} B,50%\nZo\u{eb} B,<urn:x>";
    assert_reads(text, "csv&predicate=p", &["- + Zo\u{eb}%20B p 50%25", "- + Zo\u{eb}%20B p <urn:x"], "");
}

#[test]
fn the_sample_decides_which_column_is_the_time() {
    let weights: String = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 1, 1].iter().map(|weight| format!("1 2 {weight}\n")).collect();
    for (text, first, columns) in [
        ("2026-01-01T00:00:00,11,22\n2026-01-01T00:00:05,22,33", "1767225600000 + 11 p 22", "time,source,target"),
        ("30020 1401 1502\n30040 1403 1502\n30060 1502 1401", "30020 + 1401 p 1502", "time,source,target"),
        ("1 2 9000000\n2 3 0.5\n3 4 7", "- + 1 p 2", "source,target,_;"),
        (&weights, "- + 1 p 2", "source,target,_;"),
        ("1 2 1000\n2 3 500\n3 4 2000", "1000 + 1 p 2", "source,target,time"),
        ("7,1,10,1407470400000\n4,1,-3,1376539200000", "1407470400000 + 7 p 1", "source,target,_,time"),
        ("a b 2026-01-01 00:01", "1767225660000 + a p b", "source,target,time,time"),
        ("caller,callee\nweb,api", "- + caller p callee", "if the first row is a header"),
        ("createTime|fromId|toId\n1700000000000|a|b", "1700000000000 + a p b", "time=createTime"),
        ("from,to,response_time\na,b,12", "- + a p b", ""),
        ("date,time,from,to\n2026-01-01,00:01:00,a,b", "1767225660000 + a p b", "time=date+time"),
        ("from,to,date\na,b,20260101\nb,c,20260601", "1767225600000 + a p b", "are read as dates"),
        ("from,to,date\na,b,01/02/2026\nb,c,13/02/2026", "1769904000000 + a p b", "--date-order dmy"),
        (
            "from,to,born,seen\na,b,1990-01-01,2026-01-01\nb,c,1980-01-01,2026-01-02",
            "1767225600000 + a p b",
            "time=seen",
        ),
    ] {
        let (lines, warnings) = brief_read(text, "csv&predicate=p");
        assert!(lines[0] == first && warnings.contains(columns), "{text}: {lines:?} {warnings}");
    }
    assert_eq!(brief_read("ann,bob,knows\nbob,cy,knows", "csv").0, ["- + ann knows bob", "- + bob knows cy"]);
    assert_reads("from,to,seen\na,b,2026-01-01", "csv&predicate=p&columns=time=_", &["- + a p b"], "");
}

#[test]
fn what_the_sample_leaves_open_is_asked() {
    for (text, settings, words) in [
        ("1 2 1000", "csv", "--predicate"),
        ("1,2,-5,1000", "csv", "--columns"),
        ("Payer,Payee,Day\n1,2,1000", "csv", "source=Payer,target=Payee"),
        ("a,b\n1,2", "csv&columns=source=a,target=c", "the first row has `a`, `b`"),
        ("a,p,b,01/02/2026", "csv", "--date-order"),
        ("from,to,date\na,b,13/02/2026\nb,c,02/14/2026", "csv&predicate=p", "`02/14/2026` is not a time"),
        ("from,to,date\na,b,081109", "csv&predicate=p", "two digits"),
        ("from,to,date\na,b,46082", "csv&predicate=p", "spreadsheet"),
        ("from,to,start_date,end_date\na,b,2026-01-01,2026-01-02", "csv&predicate=p", "`start_date`, `end_date`"),
        ("from,type,to\na,p,b\na,p,b,c", "csv", "4 column(s)"),
        (r#"[{"sensor": "a", "speed": 80}]"#, "json", "--records"),
    ] {
        assert_refuses(text, settings, words);
    }
}

#[test]
fn a_bad_row_decides_nothing_and_costs_only_itself() {
    let settings = "csv&predicate=p&columns=source,target,_,time&on-error=skip";
    let (lines, notes) = read_from(&b"1\n7,1,10,1000\n4,,10,1500\n4,1,10,2000\n"[..], &options(settings)).unwrap();
    assert_eq!(briefly(lines), ["1000 + 7 p 1", "2000 + 4 p 1"]);
    assert_eq!(notes.faults.iter().map(|fault| fault.line().unwrap()).collect::<Vec<_>>(), [1, 3]);

    let stray = "from,to\na,\"b\nb,c\nc,\"d\"\nd,e\n";
    let (lines, notes) = read_from(stray.as_bytes(), &options("csv&predicate=p&on-error=skip")).unwrap();
    assert_eq!((briefly(lines), notes.skipped), (vec!["- + d p e".to_owned()], 3));
    assert!(notes.faults[0].to_string().contains("lines 2 to 4 are skipped"), "{}", notes.faults[0]);
}
