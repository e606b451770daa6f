//! RDF Patch.

use super::*;

#[test]
fn a_patch_applies_only_what_it_commits() {
    let patch =
        "H id <uuid:1> .\nTX .\nPA \"e\" <e:> .\nA <_:b> <e:p> <e:a> .\nTC .\nTX .\nD <_:b> <e:p> <e:a> .\nTA .\n";
    assert_reads(patch, "patch", &["- + _:b p a", "- tick"], "");
    assert_eq!(assert_refuses("\nTX .\nA <e:a> <e:p> <e:b> .", "patch", "never ends").line(), Some(2));
}

#[test]
fn rows_are_read_as_their_writers_write_them() {
    let patch = r##"H prev <urn:x:1>
        TB .
        PA rdf <e:rdf> . PD "rdf" . A <e:a> <e:p> 42 . # three rows
        A <e:a> <e:p> -1.50.
        A <e:a> <e:p> 1e3 <e:g> .
        A <e:a> <e:p> true _:g.
        D <_:-5a:7f> <e:p> 'it\'s "#1"'@ZH-classical .
        Z .
        TC."##;
    let expected = [
        "- + a p 42^integer",
        "- + a p -1.50^decimal",
        "- + a p 1e3^double",
        "- + a p true^boolean",
        r##"- - _:hex-2d35613a3766 p "it's \"#1\""@zh-classical"##,
        "- tick",
    ];
    assert_reads(patch, "patch", &expected, "");
    for (row, column, words) in [
        ("A <e:a> <e:p> oops .", 15, "not an N-Triples triple"),
        ("A <e:a> <e:p> 1 \"g\" .", 17, "not an N-Triples triple"),
        ("A <e:a> <e:p> 1", 16, "and then a dot"),
        ("PA \"x\" <e:> A <e:a> <e:p> 1 .", 1, "PA a prefix"),
    ] {
        assert_eq!(assert_refuses(row, "patch", words).column(), Some(column), "{row}");
    }
}

#[test]
fn in_static_data_a_row_names_its_graph_and_blank_nodes_last() {
    let graphs = |text: &str, document| {
        let origin = Origin { stream: None, document };
        let (dataset, _) = read_dataset(text.as_bytes(), &options("patch"), origin, &Dictionary::default()).unwrap();
        let show = |(name, batches): &(Option<Term>, Vec<Batch>)| {
            format!("{name:?} {:?}", briefly(batches.iter().flat_map(show).collect()))
        };
        dataset.iter().map(show).collect::<Vec<_>>()
    };
    let patch = "A _:b <e:p> <e:a> <urn:x-arq:DefaultGraph> .\nTX .\nD _:_d3_b <e:p> _:_g_b <e:g> .\nTC .";
    assert_eq!(graphs(patch, 1), [r#"None ["- + _:_g_b p a", "- tick"]"#, r#"Some(<e:g>) ["- - _:_d3_b p _:_g_b"]"#]);
    assert_eq!(graphs(patch, 1), graphs(patch, 2));
    assert_eq!(graphs("_:b <e:p> <e:a> .", 2), [r#"None ["- + _:_d2_b p a"]"#]);
}
