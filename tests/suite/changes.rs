//! When rows come and go: what arrives together is one change, and `CLOCK()` is followed to the millisecond.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use pathstream::{Engine, Event, Query, Row};

use crate::support::*;

/// Each row as text, with the number of times that it is there.
type Bag = BTreeMap<String, i64>;

fn add(bag: &mut Bag, rows: &[Row], diff: i64) {
    for row in rows {
        let cells: Vec<String> = row.iter().flatten().map(ToString::to_string).collect();
        *bag.entry(cells.join(" ")).or_default() += diff;
    }
    bag.retain(|_, count| *count != 0);
}

/// A few insertions and deletions among three vertices, so that many undo each other.
fn random_lines(rng: &mut Rng, time: i64) -> String {
    let line = |_| {
        let sign = if rng.u8(..5) < 2 { "D" } else { "A" };
        let predicate = ["a", "b"][rng.usize(..2)];
        format!("{sign} <e:v{}> <e:{predicate}> <e:v{}> . #@time {time}\n", rng.u8(..3), rng.u8(..3))
    };
    (0..8).map(line).collect()
}

#[test]
fn no_subscriber_sees_a_row_that_held_only_within_one_change() {
    let queries = [
        "SELECT * FROM STREAM :s [RANGE 7] { ?x :a ?y }",
        "SELECT * FROM STREAM :s [RANGE 7] { ?x (:a/:b)+ ?y }",
        "SELECT * FROM STREAM :s [RANGE 7] { ?x :a+ ?x }",
        "SELECT * FROM STREAM :s [RANGE 7] { ?x :a ?y FILTER NOT EXISTS { ?y :b+ ?x } }",
        "SELECT * FROM STREAM :s [RANGE 7] { ?x :a ?y OPTIONAL { ?y :b ?z } }",
        "SELECT ?x (COUNT(*) AS ?n) FROM STREAM :s [RANGE 7] { ?x :a+ ?y } GROUP BY ?x ORDER BY DESC(?n) ?x LIMIT 1",
        "SELECT * FROM STREAM :s [RANGE 7] EDGE ?x :c ?y { ?x :a ?y MINUS { ?x :b ?y } } { ?x :c+ ?y }",
    ];
    for seed in seeds(42) {
        let rng = &mut Rng::with_seed(seed);
        let text = queries[seed as usize % queries.len()];
        let engine = Engine::new();
        let ours = engine.register(&query(text)).unwrap();
        let mut events = ours.subscribe().unwrap();
        assert!(matches!(events.next(), Some(Event::Snapshot { .. })));
        let mut changes_seen = 0;
        for time in 0..30 {
            // Expiry is a change of its own, and comes first.
            engine.push("s", &format!("#@time {time}\n")).unwrap();
            let before = ours.results().unwrap();
            while events.try_next().is_some() {}

            let lines = random_lines(rng, time);
            engine.push("s", &if rng.bool() { format!("TX .\n{lines}TC .\n") } else { lines }).unwrap();
            let mut expected = Bag::new();
            add(&mut expected, &ours.results().unwrap(), 1);
            add(&mut expected, &before, -1);

            let mut heard = Bag::new();
            let mut rows_heard = 0;
            let all: Vec<Event> = std::iter::from_fn(|| events.try_next()).collect();
            for event in &all {
                let Event::Changes { added, removed, .. } = event else { panic!("{event:?}") };
                add(&mut heard, added, 1);
                add(&mut heard, removed, -1);
                rows_heard += (added.len() + removed.len()) as i64;
            }
            let context = format!("seed {seed} at {time}: {text}\n{all:?}");
            assert_eq!(heard, expected, "{context}");
            assert_eq!(rows_heard, expected.values().map(|count| count.abs()).sum::<i64>(), "{context}");
            assert_eq!(all.len(), usize::from(!expected.is_empty()), "{context}");
            changes_seen += all.len();
        }
        assert!(changes_seen > 3, "seed {seed}");
    }
}

/// A reading names a moment near its own time. Its subject's row passes or fails by that moment and the clock.
struct Reading {
    subject: u8,
    time: i64,
    moment: i64,
}

const RANGE: i64 = 25;

struct TimeFilter {
    pattern: &'static str,
    /// Whether a subject passes, from the clock and the moments of its readings.
    passes: fn(i64, &[i64]) -> bool,
}

/// `N` stands for a duration of 6 ms.
const TIME_FILTERS: [TimeFilter; 7] = [
    TimeFilter { pattern: "?s :at ?t FILTER(CLOCK() - ?t > N)", passes: |now, all| all.iter().any(|t| now - t > 6) },
    TimeFilter { pattern: "?s :at ?t FILTER(?t >= CLOCK() - N)", passes: |now, all| all.iter().any(|&t| t >= now - 6) },
    TimeFilter { pattern: "?s :at ?t FILTER(?t + N = CLOCK())", passes: |now, all| all.contains(&(now - 6)) },
    TimeFilter { pattern: "?s :at ?t FILTER(CLOCK() != ?t)", passes: |now, all| all.iter().any(|&t| t != now) },
    TimeFilter {
        pattern: "?s :at ?t FILTER(CLOCK() < ?t || !(CLOCK() <= ?t + N))",
        passes: |now, all| all.iter().any(|&t| now < t || now > t + 6),
    },
    TimeFilter {
        pattern: "{ SELECT ?s (MAX(?t) AS ?last) { ?s :at ?t } GROUP BY ?s } FILTER(CLOCK() - ?last >= N)",
        passes: |now, all| all.iter().max().is_some_and(|last| now - last >= 6),
    },
    TimeFilter {
        pattern: "?s :at ?any FILTER NOT EXISTS { ?s :at ?t FILTER(?t > CLOCK() - N) }",
        passes: |now, all| !all.is_empty() && all.iter().all(|&t| t <= now - 6),
    },
];

/// The answer at each millisecond up to `end`, by the events.
fn answers_by_events(ours: &Query, mut events: pathstream::Subscription, end: i64) -> Vec<BTreeSet<String>> {
    ours.results().unwrap();
    let mut answer = Bag::new();
    let mut answers = Vec::new();
    while let Some(event) = events.try_next() {
        if let Event::Changes { time, added, removed, .. } = event {
            assert!(time as usize >= answers.len(), "an event out of order, at {time}");
            answers.resize(time as usize, answer.keys().cloned().collect());
            add(&mut answer, &added, 1);
            add(&mut answer, &removed, -1);
        }
    }
    answers.resize(end as usize + 1, answer.into_keys().collect());
    answers
}

#[test]
fn time_filters_agree_with_evaluation_at_every_millisecond() {
    for seed in seeds(35) {
        let rng = &mut Rng::with_seed(seed);
        let filter = &TIME_FILTERS[seed as usize % TIME_FILTERS.len()];
        let pattern = filter.pattern.replace(" N)", " ?n)").replace(" N ", " ?n ");
        let pattern = pattern.replace("?n", "\"PT0.006S\"^^<http://www.w3.org/2001/XMLSchema#dayTimeDuration>");
        let engine = Engine::new();
        let text = format!("SELECT DISTINCT ?s FROM STREAM :s [RANGE {RANGE}] {{ {pattern} }}");
        let ours = engine.register(&query(&text)).unwrap();
        let events = ours.subscribe().unwrap();

        let mut readings = Vec::new();
        let mut time = 10;
        while time < 300 {
            let reading = Reading { subject: rng.u8(..3), time, moment: time + rng.i64(-9..9) };
            let moment = format!("1970-01-01T00:00:00.{:03}Z", reading.moment);
            let literal = format!("\"{moment}\"^^<http://www.w3.org/2001/XMLSchema#dateTime>");
            engine.push("s", &format!("<e:s{}> <e:at> {literal} . #@time {time}\n", reading.subject)).unwrap();
            readings.push(reading);
            // The clock jumps, so that most rows come and go between two inputs.
            time += [0, 1, 4, 13, 30][rng.usize(..5)];
        }
        let end = time + RANGE;
        engine.push("s", &format!("#@time {end}\n")).unwrap();

        let answers = answers_by_events(&ours, events, end);
        for (now, answer) in (0..).zip(&answers) {
            let passes = |subject: &u8| {
                let is_live = |reading: &&Reading| (reading.time..reading.time + RANGE).contains(&now);
                let own = readings.iter().filter(is_live).filter(|reading| reading.subject == *subject);
                (filter.passes)(now, &own.map(|reading| reading.moment).collect::<Vec<_>>())
            };
            let expected: BTreeSet<String> = (0..3).filter(passes).map(|subject| format!("<e:s{subject}>")).collect();
            assert_eq!(*answer, expected, "seed {seed} at {now}: {text}");
        }
        assert!(answers.iter().any(|answer| !answer.is_empty()), "seed {seed}");
    }
}
