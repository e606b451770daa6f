//! The state alone, with no threads: what records put in a query's outbox.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::batch::{Batch, BatchBuilder, Op};
use crate::coordinator::recovery::Replayed;
use crate::coordinator::shape::{Need, Shape};
use crate::coordinator::state::State;
use crate::coordinator::{Receipt, Record, StreamChange, stored};
use crate::limits::Size;
use crate::memory::Memory;
use crate::plan::Source;
use crate::storage::format::v2;
use crate::term::Term;
use crate::time::Time;
use crate::window::Feed;

const WIDE: Need = Need { time: 1000, insertions: 0, repeats: 0 };

/// `a@5 -a@6 @9 ...` inserts a triple at 5, deletes it at 6 and moves the clock to 9. `...` at the end continues.
pub(super) fn batch(brief: &str) -> Batch {
    let mut builder = BatchBuilder::default();
    for (name, time) in brief.split_whitespace().filter_map(|word| word.split_once('@')) {
        let time = time.parse().map_or(Time::NONE, Time);
        let triple = [(); 3].map(|()| Term::iri(name.trim_start_matches('-')));
        match name.chars().next() {
            None => builder.tick(time),
            Some('-') => builder.push(time, Op::Delete, &triple),
            Some(_) => builder.push(time, Op::Insert, &triple),
        }
    }
    Batch { continues: brief.ends_with("..."), ..builder.finish() }
}

struct Scene {
    state: State,
    /// Whether the state goes through a snapshot after every record, which should change nothing.
    restarts: bool,
}

/// Plays a scene with restarts and without.
fn both_ways(play: impl Fn(&mut Scene)) {
    for restarts in [false, true] {
        play(&mut Scene { state: State::new(Memory::new(Size::UNLIMITED), true), restarts });
    }
}

impl Scene {
    fn apply(&mut self, record: Record) -> Receipt {
        let no_planner = |_: &v2::Source| unreachable!("this format has shapes");
        let record = v2::Record::decode(&v2::Record::from(&record).encode(), &no_planner).unwrap();
        let receipt = self.state.apply(self.state.position + 1, record.try_into().unwrap());
        if self.restarts {
            let mut old = self.state.clone();
            for stream in old.streams.values_mut() {
                stream.squeeze();
            }
            let mut bytes = Vec::new();
            stored::snapshot(old, HashMap::new()).write(&mut bytes).unwrap();
            let state = State::new(Memory::new(Size::UNLIMITED), true);
            let mut replayed = Replayed { state, bases: HashMap::new(), was_upgraded: false };
            stored::load(v2::Snapshot::decode(&bytes, &no_planner).unwrap(), &mut replayed).unwrap();
            self.state = replayed.state;
        }
        receipt
    }

    fn register(&mut self, name: &str, streams: &[&str], need: Need, output: Option<&str>) -> u64 {
        let windows = streams.iter().map(|&stream| (Some(stream.to_owned()), need)).collect();
        let shape = Arc::new(Shape { windows, output: output.map(Arc::from) });
        self.apply(Record::Register { name: name.into(), source: Source::default(), shape, seed: 0, lateness: 0 });
        self.state.position
    }

    fn configure(&mut self, stream: &str, change: StreamChange) {
        self.apply(Record::Configure { stream: stream.into(), change });
    }

    fn push_at(&mut self, now: i64, stream: &str, brief: &str) -> Receipt {
        let batches = vec![batch(brief)];
        self.apply(Record::Ingest { stream: stream.into(), batches, now: Time(now), may_follow_wall: true })
    }

    fn push(&mut self, stream: &str, brief: &str) -> Receipt {
        self.push_at(0, stream, brief)
    }

    /// The triples that the query has been sent since the last call, with `|` after each whole change.
    fn sent(&mut self, name: &str) -> String {
        let mut text = String::new();
        let mut open: Option<Time> = None;
        let end_change = |text: &mut String, open: &mut Option<Time>| {
            if open.take().is_some() {
                *text += "| ";
            }
        };
        let outbox = std::mem::take(&mut self.state.queries.get_mut(name).unwrap().outbox);
        for feed in outbox.into_iter().flat_map(|delivery| delivery.feeds) {
            let Feed::Events { batch, range, .. } = feed else {
                end_change(&mut text, &mut open);
                continue;
            };
            for event in &batch.events[range.clone()] {
                if event.op == Op::Tick || open != Some(event.time) {
                    end_change(&mut text, &mut open);
                }
                if event.op != Op::Tick {
                    let sign = if event.op == Op::Delete { "-" } else { "" };
                    text += &format!("{sign}{}@{} ", batch.triple(event)[0].lexical(), event.time.0);
                    open = Some(event.time);
                }
            }
            if !batch.continues || range.end < batch.events.len() {
                end_change(&mut text, &mut open);
            }
        }
        text.trim_end().to_owned()
    }
}

#[test]
fn no_other_stream_comes_between_the_parts_of_a_change() {
    both_ways(|scene| {
        scene.register("q", &["s", "t"], WIDE, None);
        scene.push("t", "@5");
        scene.push("s", "a@5 ...");
        scene.push("t", "x@5 @9");
        scene.push("s", "b@5 c@6 ...");
        scene.push("s", "");
        assert_eq!(scene.sent("q"), "a@5 b@5 | x@5 | c@6 |");
    });
}

#[test]
fn a_change_whose_rest_never_comes_ends_when_its_stream_is_idle() {
    both_ways(|scene| {
        scene.register("q", &["s"], WIDE, None);
        scene.push("s", "a@5 ...");
        scene.apply(Record::Idle { stream: "s".into() });
        scene.push("s", "b@5");
        assert_eq!(scene.sent("q"), "a@5 | b@5 |");
    });
}

#[test]
fn held_changes_are_released_whole_and_apart() {
    both_ways(|scene| {
        scene.register("q", &["s"], WIDE, None);
        scene.configure("s", StreamChange { lateness: Some(10), ..StreamChange::default() });
        for brief in ["a@5 ...", "b@5", "c@5", "d@3", "@20", "late@1 ...", "later@1"] {
            scene.push("s", brief);
        }
        assert_eq!(scene.sent("q"), "d@3 | a@5 b@5 | c@5 | late@1 later@1 |");
    });
}

#[test]
fn history_keeps_a_large_change_whole_and_each_arrival_since_the_last_deletion() {
    both_ways(|scene| {
        scene.register("first", &["s"], WIDE, None);
        scene.push("s", "a@1 b@1 -a@2 a@3 b@4 c@4 -c@5");
        let large: String = (0..5000).map(|number| format!("v{number}@7 ")).collect();
        scene.push("s", &large);
        scene.register("second", &["s"], WIDE, None);
        assert_eq!(scene.sent("second"), format!("b@1 | a@3 | b@4 | {large}|"));
    });
}

#[test]
fn on_the_wall_clock_a_triple_from_the_future_waits_and_moves_nothing() {
    both_ways(|scene| {
        scene.register("q", &["s"], WIDE, None);
        scene.configure("s", StreamChange { follows_wall: Some(true), ..StreamChange::default() });
        let receipt = scene.push_at(100, "s", "now@100 skewed@900 @950");
        assert_eq!((receipt.held, receipt.time), (1, Some(100)));
        assert_eq!(scene.push_at(110, "s", "untimed@").held, 0);
        scene.apply(Record::Tick { now: Time(899) });
        assert_eq!(scene.sent("q"), "now@100 | untimed@110 |");
        scene.apply(Record::Tick { now: Time(901) });
        assert_eq!(scene.sent("q"), "skewed@900 |");
    });
}

#[test]
fn a_derived_stream_is_waited_for_while_its_query_has_work_however_long_it_was_silent() {
    both_ways(|scene| {
        let feeder = scene.register("feeder", &["s"], WIDE, Some("derived"));
        scene.register("both", &["s", "derived"], WIDE, None);
        scene.apply(Record::Idle { stream: "derived".into() });
        scene.push("s", "a@1 @500");
        let through = scene.state.position;
        scene.apply(Record::Idle { stream: "s".into() });
        assert_eq!(scene.sent("both"), "");
        scene.apply(Record::Derive { query: feeder, through, batch: batch("b@2 @500") });
        assert_eq!(scene.sent("both"), "a@1 | b@2 |");
    });
}

#[test]
fn a_stopped_query_keeps_what_was_retained_and_its_successor_hears_of_the_gap() {
    both_ways(|scene| {
        let id = scene.register("q", &["s"], WIDE, None);
        scene.register("narrow", &["s"], Need { time: 10, ..WIDE }, None);
        scene.push("s", "a@1 b@2");
        scene.apply(Record::Stop { query: id, reason: "too large".into() });
        for brief in ["lost@20", "-a@50", "c@55"] {
            scene.push("s", brief);
        }
        assert_eq!(scene.state.describe("s").retained, 4);
        scene.register("q", &["s"], WIDE, None);
        assert_eq!(scene.sent("q"), "a@1 | b@2 | -a@50 | c@55 |");
        let [warning] = &scene.state.queries["q"].warnings[..] else { panic!("there is one warning") };
        assert!(warning.contains("has a gap") && warning.contains("00.020Z"), "{warning}");

        scene.push("s", "@2000");
        scene.register("later", &["s"], WIDE, None);
        assert!(scene.state.queries["later"].warnings.is_empty());
    });
}

#[test]
fn there_is_no_gap_while_another_query_keeps_as_much() {
    both_ways(|scene| {
        let id = scene.register("q", &["s"], WIDE, None);
        scene.register("twin", &["s"], WIDE, None);
        scene.push("s", "a@1");
        scene.apply(Record::Stop { query: id, reason: "too large".into() });
        for brief in ["b@20", "c@1010", "d@1030"] {
            scene.push("s", brief);
        }
        scene.register("q", &["s"], WIDE, None);
        assert_eq!(scene.sent("q"), "c@1010 | d@1030 |");
        assert!(scene.state.queries["q"].warnings.is_empty());
    });
}

#[test]
fn all_that_was_charged_is_given_back() {
    both_ways(|scene| {
        scene.register("q", &["s", "t"], WIDE, None);
        scene.configure("t", StreamChange { lateness: Some(10), ..StreamChange::default() });
        scene.push("s", "a@1 b@2");
        scene.push("t", "held@1");
        assert!(scene.state.describe("s").bytes > 0 && scene.state.describe("t").bytes > 0);
        scene.apply(Record::Unregister { name: "q".into() });
        assert_eq!(scene.state.describe("s").bytes, 0);
        scene.apply(Record::DropStream { stream: "t".into() });
        assert_eq!(scene.state.memory.used(), 0);
    });
}
