//! Defined edges, bounds, orders, cycles, `SUSTAINED` and witnesses together, against enumeration: on one thread, on
//! several and on a cluster, with restarts in mid-stream.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::Value;

use crate::cluster::{Worker, workers};
use crate::support::*;

const RANGE: i64 = 40;
const ACCOUNTS: u8 = 7;

#[derive(Clone, Copy)]
struct Payment {
    id: usize,
    from: u8,
    to: u8,
    time: i64,
}

/// What the window holds that matters: the large payments, and when each watched account was last named.
#[derive(Default)]
struct Window {
    payments: Vec<Payment>,
    watched: BTreeMap<u8, i64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Ends {
    Any,
    Ring,
    WatchedStart,
    WatchedEnd,
}

/// One query, and its answer by enumeration.
struct Question {
    text: String,
    /// The least that a payment's time must exceed that of the one before it, under an order.
    gap: Option<i64>,
    revisits: &'static str,
    steps: std::ops::RangeInclusive<usize>,
    ends: Ends,
    sustained: i64,
    /// Since when each pair has held without a break.
    since: BTreeMap<(u8, u8), i64>,
}

impl Question {
    fn random(rng: &mut Rng, number: usize) -> Question {
        let (order, gap) =
            [("", None), ("ORDERED PATHS", Some(0)), ("STRICTLY ORDERED PATHS", Some(1))][rng.usize(..3)];
        let ends = [Ends::Any, Ends::Ring, Ends::WatchedStart, Ends::WatchedEnd][rng.usize(..4)];
        let revisits = ["", "SIMPLE CYCLES", "SIMPLE PATHS"][rng.usize(..if ends == Ends::Ring { 2 } else { 3 })];
        let least = rng.usize(1..=3);
        let steps = least..=least + rng.usize(1..=2);
        let sustained = [0, 0, 5][rng.usize(..3)];
        let lasting = if sustained > 0 { format!("SUSTAINED {sustained}ms") } else { String::new() };
        let witnesses = ["", "WITNESSES"][rng.usize(..2)];
        let options: Vec<&str> =
            [order, revisits, &lasting, witnesses].into_iter().filter(|option| !option.is_empty()).collect();
        let using = if options.is_empty() { "ARBITRARY PATHS".into() } else { options.join(", ") };
        let path = format!(":big{{{},{}}}", steps.start(), steps.end());
        let pattern = match ends {
            Ends::Any => format!("?x {path} ?y"),
            Ends::Ring => format!("?x {path} ?x BIND(?x AS ?y)"),
            Ends::WatchedStart => format!("?x {path} ?y . ?x :is :watched"),
            Ends::WatchedEnd => format!("?y :is :watched . ?x {path} ?y"),
        };
        let text = format!(
            "REGISTER QUERY q{number} USING {using} AS SELECT ?x ?y FROM STREAM :s [RANGE {RANGE}]
            EDGE ?a :big ?b {{ ?t :from ?a ; :to ?b ; :size ?size FILTER(?size != :small) }} WHERE {{ {pattern} }}"
        );
        Question { text, gap, revisits, steps, ends, sustained, since: BTreeMap::new() }
    }

    /// Whether a chain of payments, each from the receiver of the one before, keeps the order and the rule on revisits.
    fn allows(&self, chain: &[Payment]) -> bool {
        let is_ordered = self.gap.is_none_or(|gap| chain.windows(2).all(|pair| pair[1].time >= pair[0].time + gap));
        let closes = chain[0].from == chain[chain.len() - 1].to && self.revisits == "SIMPLE CYCLES";
        let accounts: BTreeSet<u8> = chain.iter().flat_map(|payment| [payment.from, payment.to]).collect();
        let senders: BTreeSet<u8> = chain.iter().map(|payment| payment.from).collect();
        let is_simple = senders.len() == chain.len() && (closes || accounts.len() == chain.len() + 1);
        is_ordered && (self.revisits.is_empty() || is_simple)
    }

    /// Takes note of the window as it is after a change.
    fn observe(&mut self, window: &Window, now: i64) {
        let mut pairs = BTreeSet::new();
        let mut chains: Vec<Vec<Payment>> = window.payments.iter().map(|&payment| vec![payment]).collect();
        while let Some(chain) = chains.pop() {
            if !self.allows(&chain) {
                continue;
            }
            let (start, end) = (chain[0].from, chain[chain.len() - 1].to);
            let is_wanted = match self.ends {
                Ends::Any => true,
                Ends::Ring => start == end,
                Ends::WatchedStart => window.watched.contains_key(&start),
                Ends::WatchedEnd => window.watched.contains_key(&end),
            };
            if is_wanted && self.steps.contains(&chain.len()) {
                pairs.insert((start, end));
            }
            if chain.len() < *self.steps.end() {
                let onwards = window.payments.iter().filter(|payment| payment.from == end);
                chains.extend(onwards.map(|&payment| [&chain[..], &[payment]].concat()));
            }
        }
        self.since = pairs.into_iter().map(|pair| (pair, self.since.get(&pair).copied().unwrap_or(now))).collect();
    }

    fn answer(&self, now: i64) -> Vec<(u8, u8)> {
        self.since.iter().filter(|&(_, since)| since + self.sustained <= now).map(|(&pair, _)| pair).collect()
    }

    fn check_witness(&self, why: &Value, window: &Window, (start, end): (u8, u8)) {
        let payment = |edge: &Value| {
            let is_it = |payment: &&Payment| edge["bindings"]["t"]["value"] == format!("e:t{}", payment.id);
            let payment = *window.payments.iter().find(is_it).unwrap_or_else(|| panic!("not live: {edge}"));
            assert!(self.gap.is_none() || edge["time"] == payment.time, "{edge}");
            payment
        };
        let mut chains = why["paths"].as_array().unwrap().iter();
        let edges = chains.find(|chain| chain[0]["predicate"]["value"] == "e:big").unwrap();
        let chain: Vec<Payment> = edges.as_array().unwrap().iter().map(payment).collect();
        let is_joined = chain.windows(2).all(|pair| pair[0].to == pair[1].from);
        let has_ends = chain[0].from == start && chain[chain.len() - 1].to == end;
        assert!(
            is_joined && has_ends && self.steps.contains(&chain.len()) && self.allows(&chain),
            "{}: {why}",
            self.text
        );
    }
}

/// Makes one random change to the window, and returns it in the notation of [`triples`].
fn random_change(rng: &mut Rng, window: &mut Window, id: usize, now: i64) -> String {
    match rng.u8(..10) {
        0 => {
            let account = rng.u8(..ACCOUNTS);
            window.watched.insert(account, now);
            format!("v{account} is watched {now}")
        }
        1 if !window.payments.is_empty() => {
            let payment = window.payments.swap_remove(rng.usize(..window.payments.len()));
            format!("D t{} size large {now}", payment.id)
        }
        _ => {
            let time = if rng.u8(..6) == 0 { now - rng.i64(0..RANGE / 2) } else { now };
            let (from, to) = (rng.u8(..ACCOUNTS), rng.u8(..ACCOUNTS));
            let size = if rng.u8(..5) == 0 { "small" } else { "large" };
            if size == "large" {
                window.payments.push(Payment { id, from, to, time });
            }
            format!("t{id} from v{from} {time}; t{id} to v{to} {time}; t{id} size {size} {time}")
        }
    }
}

/// Returns how many rows were compared.
fn check(seed: u64, start: impl Fn(&Folder) -> (Server, Vec<Worker>)) -> usize {
    let rng = &mut Rng::with_seed(seed);
    let folder = Folder::new();
    let (mut server, mut workers) = start(&folder);
    let mut questions: Vec<Question> = (0..8).map(|number| Question::random(rng, number)).collect();
    for (number, question) in questions.iter().enumerate() {
        server.register(&format!("q{number}"), &question.text);
    }
    let mut window = Window::default();
    let mut now = 100;
    let mut compared = 0;
    for id in 0..90 {
        for _ in 0..rng.u8(..5) {
            now += 1;
            window.payments.retain(|payment| payment.time + RANGE > now);
            window.watched.retain(|_, time| *time + RANGE > now);
            questions.iter_mut().for_each(|question| question.observe(&window, now));
        }
        server.push("s", &now.to_string());
        server.push("s", &random_change(rng, &mut window, id, now));
        questions.iter_mut().for_each(|question| question.observe(&window, now));
        // A signal leaves a snapshot, and a kill leaves only the log.
        if id == 35 || id == 65 {
            if id == 35 {
                server.signal("TERM");
                server.child.wait().unwrap();
            }
            drop((server, workers));
            (server, workers) = start(&folder);
        }
        for (number, question) in questions.iter().enumerate().filter(|_| id % 5 == 0) {
            let answer = question.answer(now);
            let expected: Vec<String> = answer.iter().map(|(x, y)| format!("v{x} v{y}")).collect();
            assert_eq!(server.rows(&format!("q{number}")), expected, "seed {seed}, change {id}: {}", question.text);
            compared += answer.len();
            if let Some(&(x, y)) = rng.choice(&answer) {
                let why = server.get(&format!("/queries/q{number}/why?x=:v{x}&y=:v{y}")).is(200).json();
                question.check_witness(&why, &window, (x, y));
            }
        }
    }
    compared
}

#[test]
fn chains_of_payments_agree_with_enumeration_on_any_number_of_threads() {
    for seed in seeds(4) {
        let threads = ["1", "3"][seed as usize % 2];
        let start =
            |folder: &Folder| (Server::start(&["--threads", threads, "--state", &folder.name("state")]), vec![]);
        assert!(check(seed, start) > 50, "seed {seed}");
    }
}

#[test]
fn chains_of_payments_agree_with_enumeration_on_a_cluster() {
    for seed in seeds(1) {
        let start = |folder: &Folder| {
            let (hosts, workers) = workers(folder);
            (Server::start(&["--cluster", &hosts, "--state", &folder.name("state")]), workers.into())
        };
        assert!(check(1000 + seed, start) > 50, "seed {seed}");
    }
}
