//! A quick search for any one walk between two vertices, which hubs don't hold up.
//!
//! It grows from both ends. Each side has a *frontier* of visits with edges still unread, and reads a few from each in
//! turn, so that small vertices are soon done with. A walk that has not been met yet must run from one frontier to the
//! other, within the bound and forward in time. So an edge is read only if the other frontier has a visit that it could
//! still join. Two hubs that could be joined nearly always are, within a few edges; two that can't are not read at all.
//!
//! Limits are as in a [`Sweep`](super::Sweep). An edge's *key* is its time going onward, and that negated going backward.

use hashbrown::HashMap;

use super::{Crossing, Direction, Found, Rules, STRIDE, UNLIMITED};
use crate::automaton::{Label, State};
use crate::path::adjacency::Step;
use crate::path::graph::Place;
use crate::path::limits::Steps;
use crate::path::timed::TimedGraph;
use crate::path::{Order, Pair};
use crate::term::TermId;
use crate::time::Time;

const NO_VISIT: u32 = u32::MAX;
/// The key of a frontier that has no visit: no limit can be added to it to make a sum that fits.
const NO_KEY: i64 = i64::MAX / 2;

/// What is sought.
pub(super) struct Errand<'a> {
    pub graph: &'a TimedGraph,
    pub ends: Pair,
    /// If any walk is known to begin (going onward) or to end with one of these.
    pub through: Option<(Direction, &'a [Crossing])>,
    pub longest: Option<usize>,
    pub bans: &'a [Ban],
}

/// Keeps a walk from passing a vertex in one state, or in any other.
#[derive(Clone, Copy)]
pub(super) enum Ban {
    Not(Place),
    Only(Place),
}

impl Ban {
    #[inline]
    fn allows(self, place @ (vertex, _): Place) -> bool {
        match self {
            Ban::Not(banned) => place != banned,
            Ban::Only(allowed @ (its_vertex, _)) => vertex != its_vertex || place == allowed,
        }
    }
}

#[derive(Clone, Copy)]
struct Visit {
    place: Place,
    limit: i64,
    /// The number of edges from an end; or 0, where there is no bound to count against.
    depth: u32,
    /// The visit before, and the edge from there.
    parent: u32,
    label: Label,
    time: Time,
    /// An earlier visit of the same place.
    rival: u32,
    is_outdone: bool,
}

impl Visit {
    #[inline]
    fn outdoes(&self, other: &Visit) -> bool {
        self.limit <= other.limit && self.depth <= other.depth
    }
}

/// A visit on the frontier.
#[derive(Clone, Copy)]
struct Unread {
    visit: u32,
    /// The edge to go on with, unless none has been read.
    next: Option<Step>,
}

struct Side {
    direction: Direction,
    visits: Vec<Visit>,
    /// The latest visit of each place.
    latest: HashMap<Place, u32>,
    frontier: Vec<Unread>,
    /// By depth: the least key that the frontier has at that depth or less.
    least_keys: Vec<i64>,
    work: usize,
}

impl Side {
    fn new(direction: Direction) -> Side {
        Side {
            direction,
            visits: Vec::new(),
            latest: HashMap::new(),
            frontier: Vec::new(),
            least_keys: Vec::new(),
            work: 0,
        }
    }

    fn begin(&mut self, origins: impl IntoIterator<Item = Place>) {
        // Clearing takes as long as the table is large, and one search in many makes it so.
        if self.latest.capacity() > 512 + 8 * self.latest.len() {
            self.latest = HashMap::new();
        }
        self.latest.clear();
        self.visits.clear();
        self.frontier.clear();
        self.work = 0;
        for place in origins {
            let (label, time) = (Label(0), Time::NONE);
            self.add(Visit {
                place,
                limit: UNLIMITED,
                depth: 0,
                parent: NO_VISIT,
                label,
                time,
                rival: NO_VISIT,
                is_outdone: false,
            });
        }
        self.find_least_keys();
    }

    #[inline]
    fn key(&self, time: Time) -> i64 {
        if self.direction == Direction::Onward { time.0 } else { -time.0 }
    }

    /// The visits of a place, and their numbers.
    #[inline]
    fn visits_of(&self, place: Place) -> impl Iterator<Item = (u32, &Visit)> {
        let numbered = |number: u32| Some((number, self.visits.get(number as usize)?));
        let latest = self.latest.get(&place).and_then(|&number| numbered(number));
        std::iter::successors(latest, move |(_, visit)| numbered(visit.rival))
    }

    /// Puts a visit on the frontier, unless its place has had one that is as good.
    #[inline]
    fn add(&mut self, mut new: Visit) {
        let latest = self.latest.entry(new.place).or_insert(NO_VISIT);
        let mut rival = *latest;
        while let Some(known) = self.visits.get(rival as usize) {
            if known.outdoes(&new) {
                return;
            }
            rival = known.rival;
        }
        new.rival = std::mem::replace(latest, self.visits.len() as u32);
        while let Some(known) = self.visits.get_mut(new.rival as usize).filter(|known| new.outdoes(known)) {
            known.is_outdone = true;
            new.rival = known.rival;
        }
        self.frontier.push(Unread { visit: self.visits.len() as u32, next: None });
        self.visits.push(new);
    }

    fn find_least_keys(&mut self) {
        self.least_keys.clear();
        for unread in &self.frontier {
            let visit = &self.visits[unread.visit as usize];
            let key =
                unread.next.filter(|next| next.time != Time::NONE).map_or(visit.limit, |next| self.key(next.time));
            let depth = visit.depth as usize;
            if self.least_keys.len() <= depth {
                self.least_keys.resize(depth + 1, NO_KEY);
            }
            self.least_keys[depth] = self.least_keys[depth].min(key);
        }
        for depth in 1..self.least_keys.len() {
            self.least_keys[depth] = self.least_keys[depth].min(self.least_keys[depth - 1]);
        }
    }

    /// The least key of the frontier's visits that have fewer than `room` edges.
    #[inline]
    fn least_key(&self, room: usize) -> i64 {
        self.least_keys[..room.min(self.least_keys.len())].last().copied().unwrap_or(NO_KEY)
    }

    /// Lists the next edges of a visit, one more than a stride if it has them: first those without a time, and then by
    /// their keys, up to `most_key`.
    #[inline]
    fn read(&self, graph: &TimedGraph, unread: Unread, most_key: i64, edges: &mut Vec<Step>) {
        let Visit { place: (vertex, _), limit, .. } = self.visits[unread.visit as usize];
        let all = if self.direction == Direction::Onward { graph.out.of(vertex) } else { graph.into.of(vertex) };
        edges.clear();
        if let Some(next) = unread.next.or(all.first()).filter(|next| next.time == Time::NONE) {
            edges.extend(all.range(next, Step::after(Time::NONE)).take(STRIDE + 1));
        }
        let next = unread.next.filter(|next| next.time != Time::NONE);
        let room = STRIDE + 1 - edges.len();
        if self.direction == Direction::Onward {
            let first = next.unwrap_or(Step::first_at(Time(limit)));
            edges.extend(all.range(first, Step::after(Time(most_key))).take(room));
        } else {
            let end = next.map_or(Step::after(Time(-limit)), Step::successor);
            edges.extend(all.range(Step::first_at(Time(-most_key)), end).rev().take(room));
        }
    }

    /// The edges between an end and `last`, from `last` outwards.
    fn edges_behind(&self, last: Visit) -> impl Iterator<Item = Crossing> {
        let mut visit = last;
        std::iter::from_fn(move || {
            let parent = *self.visits.get(visit.parent as usize)?;
            let Visit { place, label, time, .. } = std::mem::replace(&mut visit, parent);
            let (from, to) =
                if self.direction == Direction::Onward { (parent.place, place) } else { (place, parent.place) };
            Some(Crossing { from, to, label: Some(label), time })
        })
    }
}

pub(super) struct Scout {
    gap: i64,
    /// Whether a walk must keep off its own ends, and take no edge from a vertex to itself on the way.
    avoids_ends: bool,
    /// Onward from the root, and backward from the end.
    sides: [Side; 2],
    turn: Vec<Unread>,
    edges: Vec<Step>,
}

impl Scout {
    pub fn new(rules: Rules) -> Scout {
        Scout {
            gap: rules.order.map_or(0, Order::gap),
            avoids_ends: rules.simple,
            sides: [Direction::Onward, Direction::Backward].map(Side::new),
            turn: Vec::new(),
            edges: Vec::new(),
        }
    }

    /// A walk of one edge or more that keeps the order, the bound and the bans.
    pub fn find(&mut self, errand: &Errand<'_>, steps: &mut Steps) -> Found {
        let [root, end] = errand.ends;
        self.sides[0].begin([(root, State::START)]);
        self.sides[1].begin(errand.graph.finals.iter().map(|&state| (end, state)));
        if let Some((direction, crossings)) = errand.through {
            let side = usize::from(direction == Direction::Backward);
            self.sides[side].frontier.clear();
            for &Crossing { from, to, label, time } in crossings {
                let (origin, place) = if direction == Direction::Onward { (from, to) } else { (to, from) };
                let (origin, _) = self.sides[side].visits_of(origin).last().expect("the edge touches an end");
                let label = label.expect("a timed graph keeps labels");
                if let Some(walk) = self.cross(errand, side, origin, place, label, time) {
                    return Ok(Some(walk));
                }
            }
            self.sides[side].find_least_keys();
        }
        while self.sides.iter().all(|side| !side.frontier.is_empty()) {
            let [onward, backward] = self.sides.each_ref().map(|side| side.work + 4 * side.frontier.len());
            let side = usize::from(backward < onward);
            std::mem::swap(&mut self.turn, &mut self.sides[side].frontier);
            self.sides[side].frontier.clear();
            for at in 0..self.turn.len() {
                if let Some(walk) = self.read_on(errand, side, self.turn[at]) {
                    return Ok(Some(walk));
                }
                steps.pass(1 + self.edges.len())?;
            }
            self.sides[side].find_least_keys();
        }
        Ok(None)
    }

    /// The least key on the other frontier that `visit` has enough edges left to reach, if it is early enough for that.
    #[inline]
    fn key_to_join(&self, errand: &Errand<'_>, side: usize, visit: &Visit) -> Option<i64> {
        let room = errand.longest.map_or(1, |longest| longest.saturating_sub(visit.depth as usize));
        Some(self.sides[1 - side].least_key(room)).filter(|key| visit.limit + key <= self.gap)
    }

    /// Follows a few more edges of a visit. Returns the walk, if one of them completes it.
    fn read_on(&mut self, errand: &Errand<'_>, side: usize, unread: Unread) -> Option<Vec<Crossing>> {
        let visit = self.sides[side].visits[unread.visit as usize];
        let (_, state) = visit.place;
        self.edges.clear();
        let key = self.key_to_join(errand, side, &visit).filter(|_| !visit.is_outdone)?;
        self.sides[side].read(errand.graph, unread, -key, &mut self.edges);
        self.sides[side].work += 1 + self.edges.len();
        if self.edges.len() > STRIDE {
            self.sides[side].frontier.push(Unread { visit: unread.visit, next: self.edges.pop() });
        }
        for at in 0..self.edges.len() {
            let Step { time, label, other } = self.edges[at];
            let mut cross = |state| self.cross(errand, side, unread.visit, (other, state), label, time);
            let walk = match side {
                0 => errand.graph.dfa.next(state, label).and_then(cross),
                _ => errand.graph.before(state, label).find_map(&mut cross),
            };
            if walk.is_some() {
                return walk;
            }
        }
        None
    }

    /// Takes a side from its visit `parent` over one edge to `place`. Returns the walk, if that completes one.
    #[inline]
    fn cross(
        &mut self,
        errand: &Errand<'_>,
        side: usize,
        parent: u32,
        place: Place,
        label: Label,
        time: Time,
    ) -> Option<Vec<Crossing>> {
        let (own, other) = (&self.sides[side], &self.sides[1 - side]);
        let before = &own.visits[parent as usize];
        let [(left, _), (vertex, state)]: [(TermId, State); 2] = [before.place, place];
        let is_end = errand.ends.contains(&vertex);
        if (self.avoids_ends && vertex == left && !is_end) || !errand.bans.iter().all(|ban| ban.allows(place)) {
            return None;
        }
        let limit = if time == Time::NONE { before.limit } else { own.key(time) + self.gap };
        let depth = before.depth + u32::from(errand.longest.is_some());
        let visit = Visit { place, limit, depth, parent, label, time, rival: NO_VISIT, is_outdone: false };
        let joins = |met: &Visit| {
            met.limit + limit <= self.gap
                && errand.longest.is_none_or(|longest| (met.depth + depth) as usize <= longest)
        };
        if let Some((_, &met)) = other.visits_of(place).find(|(_, met)| joins(met)) {
            let [onward, backward] = if side == 0 { [visit, met] } else { [met, visit] };
            let mut walk: Vec<Crossing> = self.sides[0].edges_behind(onward).collect();
            walk.reverse();
            walk.extend(self.sides[1].edges_behind(backward));
            return Some(walk);
        }
        let leads_on = state != State::START && !errand.graph.dfa.leaving(state).is_empty();
        if leads_on && !(self.avoids_ends && is_end) && self.key_to_join(errand, side, &visit).is_some() {
            self.sides[side].add(visit);
        }
        None
    }
}
