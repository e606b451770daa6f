//! `pathstream demo`: three of the example queries, over streams that a seeded generator keeps alive.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use oxrdf::vocab::xsd;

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
    ring: VecDeque<Payment>,
    rings_begun: usize,
    payments_made: usize,
}

struct Payment {
    from: usize,
    to: usize,
    cents: u32,
}

impl Story {
    fn social(&mut self) -> Option<Triple> {
        let (from, count) = (self.rng.usize(..self.people.len()), self.people.len());
        let predicate = name(if self.rng.bool() { "follows" } else { "mentions" });
        (self.rng.u8(..10) < 3).then(|| {
            [self.people[from].clone(), predicate, self.people[(from + self.rng.usize(1..count)) % count].clone()]
        })
    }

    /// Plans the next ring. Every fourth is a decoy that the query must not report: its payments are either too small,
    /// or made in reverse order, so that no money can have gone round.
    fn begin_ring(&mut self) {
        self.rings_begun += 1;
        let size = self.rng.usize(3..6);
        let mut members = self.rng.choose_multiple(0..ACCOUNTS, size);
        self.rng.shuffle(&mut members);
        let is_small = self.rings_begun % 8 == 4;
        let mut cents = if is_small { self.rng.u32(5_000..90_000) } else { self.rng.u32(400_000..990_000) };
        for at in 0..size {
            self.ring.push_back(Payment { from: members[at], to: members[(at + 1) % size], cents });
            // Each account keeps a share.
            cents -= cents / 100 * self.rng.u32(1..4);
        }
        if self.rings_begun.is_multiple_of(8) {
            self.ring.make_contiguous().reverse();
        }
    }

    /// The triples of this beat's payment, if it has one: a record as `--records` would make it, and a plain edge.
    fn payment(&mut self) -> Vec<Triple> {
        if self.ring.is_empty() {
            self.begin_ring();
        }
        let payment = match self.rng.u8(..20) {
            0..4 => self.ring.pop_front(),
            // Honest money flows one way, to accounts that never pay on.
            4..12 => Some(Payment {
                from: self.rng.usize(..ACCOUNTS),
                to: self.rng.usize(ACCOUNTS..100),
                cents: self.rng.u32(500..150_000),
            }),
            _ => None,
        };
        let Some(Payment { from, to, cents }) = payment else { return Vec::new() };
        self.payments_made += 1;
        let record = name(&format!("payment{}", self.payments_made));
        let [from, to] = [from, to].map(|number| name(&format!("account{number:02}")));
        let amount = oxrdf::Literal::new_typed_literal(format!("{}.{:02}", cents / 100, cents % 100), xsd::DECIMAL);
        vec![
            [record.clone(), name("from"), from.clone()],
            [record.clone(), name("to"), to.clone()],
            [record, name("amount"), Term::from_rdf(&amount)],
            [from, name("pays"), to],
        ]
    }

    fn beat(&mut self, coordinator: &Coordinator, time: Time) -> Result<(), Error> {
        for (stream, triples) in [("social", Vec::from_iter(self.social())), ("payments", self.payment())] {
            let mut batch = BatchBuilder::default();
            for triple in &triples {
                batch.push(time, Op::Insert, triple);
            }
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
        rings_begun: 0,
        payments_made: 0,
    };
    let city = |index: usize| Term::from_rdf(oxrdf::LiteralRef::new_simple_literal(CITIES[index % CITIES.len()]));
    let homes: Vec<Triple> =
        story.people.iter().enumerate().map(|(index, person)| [person.clone(), name("livesIn"), city(index)]).collect();
    coordinator.change_graphs(vec![(None, GraphChange::Replace(vec![Batch::untimed(Op::Insert, &homes)]))])?;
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
