//! Gives a document's facts their times.
//!
//! A *stamp* is a triple with the time predicate and a literal. Two kinds of thing can have one, and are then events:
//!
//! - a named graph, whose stamp is not data;
//! - where the user named the predicate, any other subject, together with the blank nodes that it leads to. Its
//!   stamp stays data.
//!
//! Facts are timed in groups. A file or a request is one group. A live input has one for each pause, so recent
//! times are remembered from group to group, and a graph whose stamp has not come yet waits for it.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};
use oxrdfio::RdfFormat;
use smallvec::{SmallVec, smallvec};

use super::{Fact, bytes_of};
use crate::batch::{Op, Triple};
use crate::fault::{Fault, brief};
use crate::input::Format;
use crate::input::builder::{Context, JOINED};
use crate::input::queue::Queue;
use crate::term::{Parts, Term};
use crate::time::Time;

const GENERATED_AT: &str = "http://www.w3.org/ns/prov#generatedAtTime";
/// How many events' times a live input remembers, and how many graphs may wait for theirs.
const REMEMBERED: usize = 1 << 16;
/// Where a group had to be cut, this many of its last facts may still find their event in the next.
const TAIL: usize = 1 << 10;

type Times = SmallVec<[Time; 1]>;

#[derive(Clone, Copy)]
struct Stamp {
    statement: u64,
    time: Time,
}

pub(super) struct Timing {
    predicate: Term,
    /// Whether the user named the predicate, so that subjects can be events too.
    is_chosen: bool,
    /// Whether a graph and its stamp may be in different groups.
    is_piecemeal: bool,
    is_json_ld: bool,
    /// The stamps of the group at hand, in order, by what they stamp.
    stamps: HashMap<Term, SmallVec<[Stamp; 1]>>,
    /// The times of earlier groups' events, and those events from the oldest on.
    remembered: HashMap<Term, Time>,
    remembered_order: VecDeque<Term>,
    /// The triples of graphs whose stamp is still to come.
    waiting: HashMap<Term, Vec<Triple>>,
    waiting_bytes: usize,
    untimed_graphs: usize,
    /// Whether any subject has been an event, and how many triples have belonged to none.
    has_subject_events: bool,
    strays: usize,
}

impl Timing {
    pub fn new(context: &Context<'_>) -> Result<Timing, Fault> {
        let chosen = context.options.time_predicate.as_deref();
        let iri = chosen.unwrap_or(GENERATED_AT).trim_matches(['<', '>']);
        oxiri::Iri::parse(iri).map_err(|cause| {
            Fault::new(format!("the time predicate `{}` is not an IRI: {cause}", brief(iri)))
                .help("write it whole, or with a prefix that the query declares")
        })?;
        let has_graphs = matches!(context.format, Format::Document(RdfFormat::TriG | RdfFormat::NQuads));
        Ok(Timing {
            predicate: Term::iri(iri),
            is_chosen: chosen.is_some(),
            is_piecemeal: context.options.live && has_graphs,
            is_json_ld: context.format == Format::JSON_LD,
            stamps: HashMap::new(),
            remembered: HashMap::new(),
            remembered_order: VecDeque::new(),
            waiting: HashMap::new(),
            waiting_bytes: 0,
            untimed_graphs: 0,
            has_subject_events: false,
            strays: 0,
        })
    }

    pub fn held_bytes(&self) -> usize {
        self.waiting_bytes
    }

    /// Puts a group of facts in the queue. If the group `may_be_cut` in the middle of an event, its last facts
    /// that have no time are returned instead.
    pub fn stamp(
        &mut self,
        facts: Vec<Fact>,
        may_be_cut: bool,
        queue: &mut Queue,
        context: &mut Context<'_>,
    ) -> Vec<Fact> {
        let earlier_failure = context.failure.take();
        let facts = self.take_stamps(facts, queue, context);
        let inherited = self.inherit(&facts, context);
        let rest = if context.failure.is_none() {
            self.enqueue(facts, &inherited, may_be_cut, queue, context)
        } else {
            Vec::new()
        };
        let has_stamps = !self.stamps.is_empty();
        if has_stamps && (!context.options.live || self.is_json_ld) {
            queue.sort();
        }
        if context.options.live {
            self.remember(inherited);
        }
        if self.waiting.len() > REMEMBERED {
            let fault = Fault::new(format!("more than {REMEMBERED} named graphs are waiting for their time"));
            context.fail(fault.help("name the predicate that gives it with --time-predicate (?time-predicate=)"));
        }
        if let Some(fault) = earlier_failure {
            context.fail(fault);
        }
        rest
    }

    /// Learns the group's stamps. Returns the facts that are data.
    fn take_stamps(&mut self, facts: Vec<Fact>, queue: &mut Queue, context: &mut Context<'_>) -> Vec<Fact> {
        let graphs: HashSet<Term> = facts.iter().filter_map(|fact| fact.graph.clone()).collect();
        let mut described = HashSet::new();
        if self.is_piecemeal && self.is_chosen {
            let others = facts.iter().filter(|fact| fact.graph.is_none() && fact.triple[1] != self.predicate);
            described.extend(others.map(|fact| fact.triple[0].clone()));
        }
        let mut data = Vec::with_capacity(facts.len());
        for fact in facts {
            let [subject, predicate, object] = &fact.triple;
            if *predicate != self.predicate || !matches!(object.parts(), Parts::Literal { .. }) {
                data.push(fact);
                continue;
            }
            // On a live input, a stamp that stands alone is taken for that of a graph which is still to come.
            let stands_alone = self.is_piecemeal && fact.graph.is_none() && !described.contains(subject);
            let is_of_graph = graphs.contains(subject) || self.waiting.contains_key(subject) || stands_alone;
            if is_of_graph || self.is_chosen {
                match context.time(&object.lexical()) {
                    Ok(time) => self.learn(subject, Stamp { statement: fact.statement, time }, queue),
                    Err(fault) => {
                        context
                            .fail(Fault::new(format!("the event {} has a bad time: {fault}", brief(subject.as_str()))));
                    }
                }
            }
            if !is_of_graph {
                self.has_subject_events |= self.is_chosen && fact.graph.is_none();
                data.push(fact);
            }
        }
        data
    }

    fn learn(&mut self, event: &Term, stamp: Stamp, queue: &mut Queue) {
        self.stamps.entry(event.clone()).or_default().push(stamp);
        let triples = self.waiting.remove(event).unwrap_or_default();
        self.waiting_bytes -= bytes_of(triples.iter());
        for triple in triples {
            queue.push(stamp.time, Op::Insert, Some(triple));
        }
    }

    /// The time of `event` as of a statement. One that has several stamps is in versions, each with the stamp in
    /// its own statement, or else the one before it.
    fn time_of(&self, event: &Term, statement: u64) -> Option<Time> {
        let Some(stamps) = self.stamps.get(event) else { return self.remembered.get(event).copied() };
        let later = stamps.partition_point(|stamp| stamp.statement <= statement);
        Some(stamps[later.saturating_sub(1)].time)
    }

    /// The times of the blank nodes that events lead to. One that several lead to has the time of each.
    fn inherit(&self, facts: &[Fact], context: &mut Context<'_>) -> HashMap<Term, Times> {
        let mut inherited: HashMap<Term, Times> = HashMap::new();
        let leads_on = |fact: &&Fact| {
            matches!(fact.triple[2].parts(), Parts::Blank(_)) && !self.stamps.contains_key(&fact.triple[2])
        };
        let mut children: HashMap<&Term, Vec<&Term>> = HashMap::new();
        let mut pending = Vec::new();
        for fact in facts.iter().filter(|_| self.is_chosen).filter(leads_on) {
            let [subject, _, object] = &fact.triple;
            match self.time_of(subject, fact.statement) {
                Some(time) => pending.push((object, time)),
                None => children.entry(subject).or_default().push(object),
            }
        }
        let mut reached = HashSet::new();
        while let Some((node, time)) = pending.pop() {
            if !reached.insert((node, time)) {
                continue;
            }
            inherited.entry(node.clone()).or_default().push(time);
            pending.extend(children.get(node).into_iter().flatten().map(|&child| (child, time)));
            if let Err(fault) = context.check_growth(reached.len() * size_of::<Fact>()) {
                context.fail(fault);
                break;
            }
        }
        inherited
    }

    fn enqueue(
        &mut self,
        facts: Vec<Fact>,
        inherited: &HashMap<Term, Times>,
        may_be_cut: bool,
        queue: &mut Queue,
        context: &mut Context<'_>,
    ) -> Vec<Fact> {
        let first_time = self.stamps.values().flatten().map(|stamp| stamp.time).min();
        // What describes the events, such as their sensors, is of no use once it has expired.
        let stray_time = first_time.filter(|_| self.has_subject_events && context.options.start == Time::NONE);
        let tail = if may_be_cut && self.is_chosen { facts.len().saturating_sub(TAIL) } else { facts.len() };
        let has_documents =
            self.is_json_ld && (context.options.live || facts.last().is_some_and(|last| last.statement > 0));
        let mut rest = Vec::new();
        let mut untimed_graphs = HashSet::new();
        let mut last_unit = None;
        for (index, fact) in facts.into_iter().enumerate() {
            let subject = &fact.triple[0];
            let of_graph = fact.graph.as_ref().and_then(|graph| self.time_of(graph, fact.statement));
            let by_subject = self.is_chosen || fact.graph.is_none();
            let own = of_graph.or_else(|| self.time_of(subject, fact.statement).filter(|_| by_subject));
            let times = own.map_or_else(|| inherited.get(subject).cloned().unwrap_or_default(), |time| smallvec![time]);
            if !times.is_empty() {
                context.made_bytes += (times.len() - 1) * size_of::<Fact>();
                if let Err(fault) = context.check_growth(0) {
                    context.fail(fault);
                    break;
                }
                for time in times {
                    queue.push(time, Op::Insert, Some(fact.triple.clone()));
                }
            } else if let Some(graph) = fact.graph.clone().filter(|_| self.is_piecemeal) {
                self.waiting_bytes += bytes_of([&fact.triple].into_iter());
                self.waiting.entry(graph).or_default().push(fact.triple);
            } else if index >= tail {
                rest.push(fact);
            } else {
                untimed_graphs.extend(fact.graph.clone());
                self.strays += 1;
                let unit =
                    if has_documents { Some((None, fact.statement)) } else { fact.graph.map(|graph| (Some(graph), 0)) };
                let is_joined = unit.is_some() && unit == last_unit;
                last_unit = unit;
                push_untimed(stray_time.unwrap_or(context.options.start), is_joined, fact.triple, queue, context);
            }
        }
        self.untimed_graphs += untimed_graphs.len();
        rest
    }

    fn remember(&mut self, inherited: HashMap<Term, Times>) {
        let mut latest: Vec<(Term, Time)> = Vec::new();
        latest.extend(self.stamps.drain().filter_map(|(event, stamps)| Some((event, stamps.last()?.time))));
        latest.extend(inherited.into_iter().filter_map(|(node, times)| Some((node, times.into_iter().max()?))));
        for (event, time) in latest {
            if self.remembered.insert(event.clone(), time).is_none() {
                self.remembered_order.push_back(event);
            }
        }
        let excess = self.remembered_order.len().saturating_sub(REMEMBERED);
        for oldest in self.remembered_order.drain(..excess) {
            self.remembered.remove(&oldest);
        }
    }

    /// Lets go of what still waits, and says what had no time.
    pub fn finish(&mut self, queue: &mut Queue, context: &mut Context<'_>) {
        let graphs = self.untimed_graphs + self.waiting.len();
        for (_, triples) in self.waiting.drain() {
            for (index, triple) in triples.into_iter().enumerate() {
                push_untimed(context.options.start, index > 0, triple, queue, context);
            }
        }
        let Timing { predicate, strays, .. } = self;
        if graphs > 0 {
            let name = if self.is_chosen { predicate.as_str() } else { "prov:generatedAtTime" };
            context.warn(format!(
                "{graphs} named graph(s) have no {name}; if another predicate gives their time, name it with \
                 --time-predicate (?time-predicate=)"
            ));
        } else if self.has_subject_events && *strays > 0 {
            context.warn(format!(
                "{strays} triple(s) belong to no subject with {predicate}, so they expire with the first events; to \
                 keep them, load them as static data"
            ));
        } else if self.is_chosen && *strays > 0 && self.stamps.is_empty() && self.remembered.is_empty() {
            context.warn(format!("no triple has the time predicate {predicate} and a literal"));
        }
        if let Some(event) =
            self.stamps.iter().filter(|(_, stamps)| stamps.len() > 1).map(|(event, _)| event.as_str()).min()
        {
            context.warn(format!(
                "{} has several times, and each of its triples takes the last one that is not after its statement",
                brief(event)
            ));
        }
    }
}

/// Queues a triple that has no time of its own, and that `is_joined` to the unit of the one before it.
fn push_untimed(time: Time, is_joined: bool, triple: Triple, queue: &mut Queue, context: &mut Context<'_>) {
    let is_joined = is_joined && time == Time::NONE;
    context.has_joined |= is_joined;
    queue.push(if is_joined { JOINED } else { time }, Op::Insert, Some(triple));
}
