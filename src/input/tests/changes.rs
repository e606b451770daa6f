//! What arrives together is one change, and a live input keeps nothing waiting but a unit.

use super::*;

/// The sizes of the changes that a reader gives, by the rule in [`crate::batch`].
fn changes(source: impl Read, options: &ReadOptions) -> Vec<usize> {
    let dictionary = Dictionary::default();
    let mut reader = Reader::new(source, options, ORIGIN, &dictionary).unwrap();
    let mut sizes = Vec::new();
    let mut open = None;
    while let Ok(Some(batch)) = reader.next() {
        for event in &batch.events {
            match sizes.last_mut() {
                _ if event.op == Op::Tick => {}
                Some(size) if open == Some(event.time) => *size += 1,
                _ => sizes.push(1),
            }
            open = (event.op != Op::Tick).then_some(event.time);
        }
        open = open.filter(|_| batch.continues);
    }
    assert_eq!(open, None, "the last batch says that its change goes on");
    sizes
}

fn live(settings: &str) -> ReadOptions {
    ReadOptions { live: true, ..options(settings) }
}

#[test]
fn lines_of_one_time_are_one_change_however_many_batches_they_fill() {
    let lines = |time: u32| (0..5000).map(|n| format!("<e:a> <e:p> <e:{n}> . #@time {time}\n")).collect::<String>();
    let text = lines(1) + &lines(2);
    for options in [options("nt"), options("nt&sort"), live("nt")] {
        assert_eq!(changes(text.as_bytes(), &options), [5000, 5000]);
    }
    assert_eq!(changes((lines(1) + "oops").as_bytes(), &options("nt")), [5000]);
    assert_eq!(changes(Pausing::new([lines(1), lines(1)]), &live("nt")), [5000, 5000]);
    assert_eq!(changes(Pausing::new([lines(1), lines(1)]), &options("nt")), [10_000]);
}

#[test]
fn a_transaction_is_one_change_with_one_time() {
    let rows = [
        "A <e:a> <e:p> 1 . #@time 5\nTX .\nA <e:a> <e:p> 2 .\n",
        "A <e:a> <e:p> 3 . #@time 6\nTC .\nA <e:a> <e:p> 4 .\n",
    ];
    let expected =
        ["5 + a p 1^integer", "5 tick", "6 + a p 2^integer", "6 + a p 3^integer", "6 tick", "6 + a p 4^integer"];
    assert_reads(&rows.concat(), "patch", &expected, "");
    assert_eq!(changes(Pausing::new(rows), &live("patch")), [1, 2, 1]);
}

#[test]
fn a_unit_with_no_time_gets_one_number() {
    for (text, settings, expected) in [
        ("a,b\n1,2\n3,\n5,6\n", "csv&records", &[10, 10, 11, 12, 12][..]),
        (
            "A <e:a> <e:p> 1 .\nTX .\nA <e:a> <e:p> 2 .\nA <e:a> <e:p> 3 .\nTC .\nA <e:a> <e:p> 4 .",
            "patch",
            &[10, 10, 11, 11, 11, 12],
        ),
        ("<e:g> { <e:a> <e:p> 1, 2 } <e:h> { <e:a> <e:p> 3 } <e:a> <e:p> 4, 5 .", "trig", &[10, 10, 11, 12, 13]),
        ("{\"@id\": \"e:a\", \"e:p\": [1, 2]}\n{\"@id\": \"e:a\", \"e:p\": 3}", "jsonld", &[10, 10, 11]),
    ] {
        let lines = read(text, &ReadOptions { number_from: Some(Time(10)), ..options(settings) }).unwrap();
        let times: Vec<u32> = lines.iter().map(|line| line[..2].parse().unwrap()).collect();
        assert_eq!(times, expected, "{text}");
    }
}

#[test]
fn a_live_input_gives_what_is_whole_at_each_pause() {
    let stamp = "<e:g> <http://www.w3.org/ns/prov#generatedAtTime> 5 .\n";
    for (chunks, settings, expected) in [
        (&["a,time\n", "1,5\n2,", "5\n"][..], "csv&records", &[2, 2][..]),
        (&["Payments\n", "from,to\n", "a,b\n", "b,c\n"], "csv&predicate=p", &[1, 1]),
        (&["{\"a\": 1, \"t\": 5}\n", "{\"a\": 1,", "\"t\": 5}\n"], "jsonl&records", &[2, 2]),
        (&["[{\"a\": 1, \"t\": 5}", ", {\"a\": 1,", "\"t\": 5}", "]"], "&records", &[2, 2]),
        (&["{\"@id\": \"e:a\", \"e:p\": [1, 2]}\n", "{\"e:p\": 3}\n"], "jsonl", &[2, 1]),
        (&[stamp, "<e:g> { <e:a> <e:p> 1 .\n", "<e:a> <e:p> 2 }\n", "<e:g> { <e:a> <e:p> 3 }\n"], "trig", &[2, 1]),
        (&["<e:a> <e:p> 1, 2 .\n<e:a> <e:p> 3", ", 4 .\n"], "ttl", &[2, 2]),
    ] {
        assert_eq!(changes(Pausing::new(chunks), &live(settings)), expected, "{chunks:?}");
    }
}
