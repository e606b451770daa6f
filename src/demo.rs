//! `pathstream demo`: three of the example queries, over streams that a seeded generator keeps alive.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::batch::{Batch, BatchBuilder, Op, Triple};
use crate::coordinator::{Coordinator, Error, GraphChange, IfTaken, Record};
use crate::plan::Source;
use crate::term::Term;
use crate::time::{Millis, Time};

const QUERIES: [&str; 3] = [
    include_str!("../examples/influence.rq"),
    include_str!("../examples/rings.rq"),
    include_str!("../examples/top-reach.rq"),
];
const PEOPLE: &str = "ada ben cleo dev eli fay gus hana ivo jun kai lena milo nia omar pia quinn rosa sam tara uma vik wren xavi \
    yara zed abe bea cal dora emil finn gwen hugo iris joel kira leo mara nils";
const CITIES: [&str; 6] = ["Lisbon", "Osaka", "Nairobi", "Bergen", "Quito", "Adelaide"];
const ACCOUNTS: usize = 60;
const BEAT: Millis = 250;
/// The story starts this long ago, so that the windows are full at once.
const HEAD_START: Millis = 60_000;

fn name(local: &str) -> Term {
    Term::iri(&format!("http://example.org/{local}"))
}

struct Story {
    rng: Rng,
    people: Vec<Term>,
    /// The payments that will close a ring, one every few beats.
    ring: VecDeque<Triple>,
}

impl Story {
    fn social(&mut self) -> Option<Triple> {
        let (from, count) = (self.rng.usize(..self.people.len()), self.people.len());
        let predicate = name(if self.rng.bool() { "follows" } else { "mentions" });
        (self.rng.u8(..10) < 3).then(|| {
            [self.people[from].clone(), predicate, self.people[(from + self.rng.usize(1..count)) % count].clone()]
        })
    }

    fn payment(&mut self) -> Option<Triple> {
        let pays = |from: usize, to: usize| {
            [name(&format!("account{from:02}")), name("pays"), name(&format!("account{to:02}"))]
        };
        if self.ring.is_empty() {
            let size = self.rng.usize(3..6);
            let members = self.rng.choose_multiple(0..ACCOUNTS, size);
            self.ring.extend((0..size).map(|at| pays(members[at], members[(at + 1) % size])));
        }
        match self.rng.u8(..20) {
            0..2 => self.ring.pop_front(),
            // Honest money flows one way, to accounts that never pay on.
            2..12 => Some(pays(self.rng.usize(..ACCOUNTS), self.rng.usize(ACCOUNTS..100))),
            _ => None,
        }
    }

    fn beat(&mut self, coordinator: &Coordinator, time: Time) -> Result<(), Error> {
        for (stream, triple) in [("social", self.social()), ("payments", self.payment())] {
            let mut batch = BatchBuilder::default();
            triple.iter().for_each(|triple| batch.push(time, Op::Insert, triple));
            // The user may have removed a stream, and the rest of the story goes on without it.
            if let Ok(stream) = coordinator.stream(&name(stream).lexical()) {
                coordinator.ingest(&stream.iri, vec![batch.finish()], false)?;
            }
        }
        Ok(())
    }
}

pub(crate) fn start(coordinator: &Arc<Coordinator>, seed: u64) -> Result<(), Error> {
    let mut story = Story {
        rng: Rng::with_seed(seed),
        people: PEOPLE.split_whitespace().map(name).collect(),
        ring: VecDeque::new(),
    };
    let city = |index: usize| Term::from_rdf(oxrdf::LiteralRef::new_simple_literal(CITIES[index % CITIES.len()]));
    let homes: Vec<Triple> =
        story.people.iter().enumerate().map(|(index, person)| [person.clone(), name("livesIn"), city(index)]).collect();
    coordinator.submit(Record::Graph {
        changes: vec![(None, GraphChange::Replace(vec![Batch::untimed(Op::Insert, &homes)]))],
    })?;
    for text in QUERIES {
        coordinator.register(None, Source { text: text.to_owned(), ..Source::default() }, IfTaken::Refuse)?;
    }
    let now = Time::now();
    (0..HEAD_START / BEAT).try_for_each(|beat| story.beat(coordinator, now.plus(beat * BEAT - HEAD_START)))?;
    coordinator
        .streams()
        .into_iter()
        .try_for_each(|stream| coordinator.submit(Record::FollowWall { stream: stream.iri }))?;
    let coordinator = coordinator.clone();
    std::thread::spawn(move || {
        while story.beat(&coordinator, Time::NONE).is_ok() {
            std::thread::sleep(Duration::from_millis(BEAT as u64));
        }
    });
    Ok(())
}
