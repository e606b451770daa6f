//! Long records are applied apart from the rest, and that changes nothing.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use hashbrown::HashMap;

use super::state::batch;
use crate::batch::Op;
use crate::coordinator::graphs::Graphs;
use crate::coordinator::island::{Beat, Members};
use crate::coordinator::lock::{Locked, Part};
use crate::coordinator::shape::{Need, Shape};
use crate::coordinator::spool::SpoolChange;
use crate::coordinator::state::State;
use crate::coordinator::{Config, Coordinator, GraphChange, IfTaken, Record, StreamChange, stored};
use crate::limits::Size;
use crate::memory::{Memory, Purpose};
use crate::plan::Source;
use crate::time::Time;
use crate::window::Feed;

const STREAMS: [&str; 6] = ["s0", "s1", "s2", "s3", "s4", "s5"];

fn random_record(random: &mut fastrand::Rng, state: &State) -> Record {
    let now = 3 * state.position as i64;
    let number = random.usize(..STREAMS.len());
    let stream = STREAMS[number].to_owned();
    let name = format!("q{}", random.usize(..5));
    let brief = |random: &mut fastrand::Rng| {
        let time = if number.is_multiple_of(2) { String::new() } else { (now + random.i64(-9..9)).to_string() };
        let [sign, end] = [["", "", "-"], ["", "", " ..."]].map(|choices| choices[random.usize(..3)]);
        format!("{sign}v{}@{time}{end}", random.usize(..4))
    };
    let query = state.queries.get(&name).filter(|query| query.is_running());
    match (random.usize(..20), query) {
        (0..2, _) => {
            let need = Need { time: random.i64(1..60), ..Need::default() };
            let mut windows = vec![(Some(stream), need)];
            if random.usize(..3) == 0 {
                windows.push(((random.usize(..10) > 0).then(|| STREAMS[random.usize(..=number)].to_owned()), need));
            }
            let output = STREAMS.get(number + 1).filter(|_| random.bool()).map(|&iri| Arc::from(iri));
            let shape = Arc::new(Shape { windows, output });
            Record::Register { name, source: Source::default(), shape, seed: 0, lateness: 0 }
        }
        (2, _) => Record::Unregister { name },
        (3, _) => {
            let change = StreamChange { lateness: Some(random.i64(..).rem_euclid(2) * 10), ..StreamChange::default() };
            Record::Configure { stream, change }
        }
        (4..6, _) => Record::Tick { now: Time(now) },
        (6..8, _) => Record::Idle { stream },
        (8..11, Some(query)) if query.shape.output.is_some() => {
            Record::Derive { query: query.id, through: query.sent_through, batch: batch(&format!("d@{now}")) }
        }
        (11, Some(query)) => Record::Stop { query: query.id, reason: "stopped".into() },
        (12, _) => {
            let batches = vec![batch(&brief(random))];
            Record::Receive { stream, batches, now: Time(now), feed: "feed".into(), bookmark: now.to_string() }
        }
        _ => Record::Ingest { stream, batches: vec![batch(&brief(random))], now: Time(now), may_follow_wall: true },
    }
}

/// Whether the coordinator would let `record` go ahead while `away` is. `whole` has every stream and query.
fn may_pass(record: &Record, away: &Members, whole: &State) -> bool {
    match record {
        Record::Tick { .. } => true,
        Record::Ingest { stream, .. } | Record::Receive { stream, .. } | Record::Idle { stream } => {
            !away.streams.contains(stream)
        }
        Record::Derive { query, .. } | Record::Stop { query, .. } => {
            whole.queries.iter().any(|(name, other)| other.id == *query && !away.queries.contains(name))
        }
        _ => false,
    }
}

/// The state as a snapshot has it, with the work in every outbox.
fn bytes_of(state: &State) -> Vec<u8> {
    let mut bytes = Vec::new();
    stored::snapshot(state.clone(), HashMap::new()).write(&mut bytes).unwrap();
    bytes
}

#[test]
fn records_that_pass_an_island_leave_the_state_as_if_they_had_waited() {
    let mut passed = 0;
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut whole = State::new(Memory::new(Size::UNLIMITED), true);
        for stream in STREAMS {
            whole.apply(whole.position + 1, Record::Configure { stream: stream.into(), change: Default::default() });
        }
        let change = SpoolChange::Open { query: "q0".into(), limit: 1, epoch: 0 };
        whole.apply(whole.position + 1, Record::Spool { sink: "sink".into(), change });
        let mut rest = whole.clone();
        let mut absence: Option<(Members, State, Vec<Beat>)> = None;
        for _ in 0..80 {
            let twin = random_record(&mut random.clone(), &whole);
            let record = random_record(&mut random, &whole);
            if absence.as_ref().is_some_and(|(away, ..)| !may_pass(&record, away, &whole)) {
                let (_, island, missed) = absence.take().unwrap();
                rest.rejoin(island, &missed);
                assert!(bytes_of(&rest) == bytes_of(&whole), "seed {seed}, position {}", whole.position);
            }
            let position = whole.position + 1;
            let beat = rest.beat(position, &record);
            let receipt = if let Some((.., missed)) = &mut absence {
                missed.push(beat);
                passed += 1;
                rest.apply(position, record)
            } else if let Some(members) = rest.island_for(&record) {
                let mut island = rest.split_off(&members);
                rest.follow(beat);
                let receipt = island.apply(position, record);
                absence = Some((members, island, Vec::new()));
                receipt
            } else {
                rest.apply(position, record)
            };
            assert_eq!(receipt, whole.apply(position, twin), "seed {seed}, position {position}");
        }
    }
    assert!(passed > 3000, "{passed}");
}

#[test]
fn only_the_writers_of_an_island_wait_for_it() {
    let coordinator = Coordinator::new(Config::default());
    let [busy, light] = ["busy", "light"].map(|name| {
        let text = format!("SELECT ?x FROM STREAM <e:{name}> {{ ?x ?x ?x }}");
        coordinator.register(Some(name), Source { text, ..Source::default() }, IfTaken::Refuse).unwrap().0
    });
    let push = |stream: &str| coordinator.ingest(stream, vec![batch("a@1")], false).unwrap();
    let (done, finished) = mpsc::channel();
    std::thread::scope(|scope| {
        let mut registry = coordinator.registry.lock(Part::Everything);
        let members = registry.state.island_for(&Record::End { stream: "e:busy".into() }).unwrap();
        let island = registry.state.split_off(&members);
        let meanwhile = |_: &mut State| {
            scope.spawn(|| done.send(push("e:busy")));
            push("e:light");
            assert_eq!(coordinator.stream("light").unwrap().totals.accepted, 1);
            assert_eq!(light.answer(usize::MAX).unwrap().total, 1);
            assert_eq!(coordinator.queries().len(), 2);
            assert!(finished.try_recv().is_err());
        };
        coordinator.registry.while_away(&mut registry, members, island, meanwhile, |registry, island, missed| {
            registry.state.rejoin(island, missed)
        });
    });
    assert_eq!(finished.recv().unwrap().accepted, 1);
    assert_eq!(busy.answer(usize::MAX).unwrap().total, 1);
    coordinator.close();
}

#[test]
fn a_stream_whose_writer_waits_for_an_absence_is_not_silent() {
    let coordinator = Coordinator::new(Config { idle: None, ..Config::default() });
    let text = "SELECT ?x FROM STREAM <e:s> FROM STREAM <e:t> { ?x ?x ?x }".to_owned();
    coordinator.register(Some("q"), Source { text, ..Source::default() }, IfTaken::Refuse).unwrap();
    std::thread::scope(|scope| {
        let meanwhile = |_: &mut ()| {
            scope.spawn(|| coordinator.ingest("e:s", vec![batch(&"a@1 ".repeat(2000))], false).unwrap());
            let mut registry = coordinator.registry.lock(Part::WhatIsThere);
            while registry.waited_for.is_empty() {
                Locked::unlocked(&mut registry, || std::thread::sleep(Duration::from_millis(1)));
            }
            assert_eq!(registry.silent_streams(Duration::ZERO), ["e:t"]);
        };
        let mut registry = coordinator.registry.lock(Part::Everything);
        coordinator.registry.while_away(&mut registry, Members::default(), (), meanwhile, |_, (), _| {});
    });
    assert!(coordinator.registry.lock(Part::Everything).waited_for.is_empty());
    coordinator.close();
}

#[test]
fn queries_are_sent_the_net_of_several_changes_to_one_graph() {
    let mut graphs = Graphs::new(Memory::new(Size::UNLIMITED).account(Purpose::Graphs));
    let mut change = |changes: Vec<GraphChange>| {
        let differences = graphs.compare(changes.into_iter().map(|change| (None, change)).collect());
        let mut sent = Vec::new();
        for feed in graphs.delivery(&differences).feeds {
            let Feed::Graph { batch, .. } = feed else {
                sent.push("dropped".to_owned());
                continue;
            };
            for event in &batch.events {
                let sign = if event.op == Op::Delete { "-" } else { "+" };
                sent.push(format!("{sign}{}", batch.triple(event)[0].lexical()));
            }
        }
        sent.sort();
        graphs.apply(differences);
        (sent.join(" "), graphs.by_name.get(&None).map(|graph| graph.triples.len()))
    };
    let amend = |brief| GraphChange::Amend(vec![batch(brief)]);
    let replace = |brief| GraphChange::Replace(vec![batch(brief)]);
    assert_eq!(change(vec![amend("a@ b@ c@"), amend("-c@ -z@")]), ("+a +b".into(), Some(2)));
    assert_eq!(change(vec![amend("x@"), replace("b@ c@ -a@"), amend("d@")]), ("+c +d -a".into(), Some(3)));
    assert_eq!(change(vec![replace("b@")]), ("-c -d".into(), Some(1)));
    assert_eq!(change(vec![GraphChange::Drop, amend("b@")]), ("+b dropped".into(), Some(1)));
    assert_eq!(change(vec![amend("y@"), GraphChange::Drop]), ("dropped".into(), None));
}
