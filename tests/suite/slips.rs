//! Mistakes that would leave an answer empty or short, and what is said of them.

use crate::support::*;

const PAYMENTS: &str = "Time,Paid By,Paid To,Amount\n1,ann,bob,\"5,000.25\"\n2,bob,ann,\"4,900.00\"\n";
const HEALTH: &str = r#"{"@timestamp": "2026-03-01T09:00:00Z", "service": "db", "ok": false}"#;
const NEEDS: &str = "service,needs\napi,db\napi,cache\nweb,api\n";
const IMPACT: &str = "SELECT ?affected FROM STREAM :s { ?cause :ok false . ?affected :needs+ ?cause }";

#[track_caller]
fn says(outcome: &Outcome, words: &str) {
    assert!(outcome.err.contains(words), "{}", outcome.err);
}

#[test]
fn run_names_the_predicates_that_its_input_never_had() {
    let folder = Folder::new();
    let run = |text: &str| folder.run(text, PAYMENTS, &["--records", "--thousands", ","]);
    says(&run("SELECT * { ?t :Amout ?sum }"), "no triple has the predicate :Amout; did you mean :Amount?");
    says(&run("SELECT * { ?t :sum ?sum }"), "no triple has the predicate :sum; the input has :Amount, <e:Paid%20By>,");
    assert_eq!(run("SELECT * { ?t :Amount ?sum OPTIONAL { ?t :note ?note } }").err, "");
    let ordered = "REGISTER QUERY q USING ORDERED PATHS AS SELECT ?x \
                   EDGE ?a :pays ?b { ?t :Paid_By ?a ; :Paid%20To ?b } { ?x :pays{2} ?x }";
    says(&run(ordered), "the field `Paid By` becomes <e:Paid%20By>");
    assert_eq!(rows(&run(&ordered.replace("Paid_By", "Paid%20By")).out), ["2 +1 \"ann\""]);

    let run = |text: &str| folder.run(text, HEALTH, &["--records", "--final"]);
    says(&run("SELECT * { ?t :@timestamp ?time }"), r":\@timestamp");
    says(&run("SELECT * { ?t :%40timestamp ?time }"), "becomes <e:@timestamp>");
    assert_eq!(rows(&run(r"SELECT ?service { ?t :\@timestamp ?time ; :service ?service }").out), ["\"db\""]);
}

#[test]
fn amounts_with_thousands_are_text_until_the_mark_is_named() {
    let folder = Folder::new();
    let large = "SELECT ?sum { ?t :Amount ?sum FILTER(?sum > 4950) }";
    let as_text = folder.run(large, PAYMENTS, &["--records", "--final"]);
    says(&as_text, "--thousands comma");
    says(&as_text, "an expression erred on 2 row(s)");
    says(&folder.run(large, "Time;Amount\n1;20.000,00\n", &["--records"]), "--thousands point");
    let as_numbers = folder.run(large, PAYMENTS, &["--records", "--final", "--thousands", "comma"]);
    assert_eq!((rows(&as_numbers.out), as_numbers.err), (vec!["5000.25".into()], String::new()));
}

#[test]
fn a_time_of_day_beside_the_date_is_never_left_out_in_silence() {
    let table = "Tag;Uhrzeit;Valuta;Betrag\n14.03.2026;15:00;16.03.2026;5\n13.03.2026;09:30;16.03.2026;6\n";
    let run =
        |more: &[&str]| Folder::new().run("SELECT ?sum { ?t :Betrag ?sum }", table, &[&["--records"], more].concat());
    says(&run(&[]), "as in time=Tag+Uhrzeit");
    says(&run(&["--columns", "time=Tag"]), "every row is at midnight; --columns time=Tag+Uhrzeit");
    assert!(!run(&["--columns", "time=Tag+Uhrzeit"]).err.contains("midnight"));
}

#[test]
fn one_end_of_a_payment_as_a_name_and_the_other_as_text_is_pointed_out() {
    let flags = ["--records", "--thousands", ",", "--iris", "Paid By"];
    says(&Folder::new().run("ASK {}", PAYMENTS, &flags), "`Paid To` has the same values as those of --iris");
}

#[test]
fn static_data_may_have_flags_of_its_own() {
    let folder = Folder::new();
    let needs = folder.write("needs.csv", NEEDS);
    let run = |more: &[&str]| {
        folder.run(IMPACT, HEALTH, &[&["--records", "--key", "service", "--final", "--data", &needs], more].concat())
    };
    says(&run(&["--iris", "needs"]), "only the last is kept; the stream's flags for reading apply to --data too");
    let own = run(&["--data-option", "predicate=needs", "--data-option", "columns=source=service,target=needs"]);
    assert_eq!((rows(&own.out), own.err), (vec!["api".into(), "web".into()], String::new()));
    assert_eq!(run(&["--data-option", "colour=red"]).code, 2);

    folder.write("impact.rq", query(IMPACT));
    let tables = "[[query]]\nfile = 'impact.rq'\n\
                  [[data]]\nfile = 'needs.csv'\npredicate = 'needs'\ncolumns = 'source=service,target=needs'\n\
                  [[stream]]\nname = 's'\nrecords = true\nkey = 'service'";
    let server = Server::start(&["--config", &folder.write("pathstream.toml", tables)]);
    server.post("/streams/s", HEALTH).is(200);
    assert_eq!(server.rows("impact"), ["api", "web"]);
}

#[test]
fn deletions_that_cannot_reach_their_triple_are_pointed_out() {
    let folder = Folder::new();
    let ontology = folder.write("ontology.owl", "@prefix : <e:> .\n:a :p :b .\n:a :p _:r .");
    let all = "SELECT ?y { :a :p ?y }";
    says(&folder.run(all, "D <e:a> <e:p> <e:b> .", &["--data", &ontology]), "a triple of the static data, which stays");
    let patch = folder.write("edits.rdfp", "D <e:a> <e:p> _:r .\nD <e:a> <e:p> <e:absent> .");
    says(&folder.run(all, "", &[&ontology, &patch]), "1 deletion(s) with a blank node removed nothing");
    let shared = folder.run(all, "", &[&ontology, &patch, "--bnodes", "stream", "--final"]);
    assert!(rows(&shared.out) == ["b"] && !shared.err.contains("warning"), "{}", shared.err);
    says(&folder.run(all, "PA \"e\" \"e:\" .\nA e:a e:p e:b .", &[]), "`e:a` is a prefixed name");

    let server = Server::start(&[]);
    server.request("PUT", "/graphs?default", &[], triples("a p b"));
    server.register("q", "SELECT ?y FROM STREAM :s { :a :p ?y }");
    server.push("s", "D a p b 1");
    assert_eq!(server.rows("q"), ["b"]);
    assert!(server.get("/queries/q").json()["warnings"][0].as_str().unwrap().contains("static data, which stays"));
}

#[test]
fn a_table_that_curl_has_sent_the_wrong_way_says_how_to_send_it() {
    let server = Server::start(&[]);
    server.request("PUT", "/streams/s", &[], "").is(201);
    let reply = server.post("/streams/s?records=true", format!("payer,payee,unit{}", "ann,bob,EUR".repeat(200)));
    assert!(reply.text.contains("--data-binary"), "{reply:?}");
    server.post("/streams/s", PAYMENTS).refuses(400, &["records=true"]);
    let form = [("Content-Type", "multipart/form-data; boundary=x")];
    server.request("POST", "/streams/s?records=true", &form, PAYMENTS).refuses(415, &["--data-binary"]);
}
