//! Finds one path between two vertices: a ring for an engine that keeps one for each row, or a witness for a user.
//!
//! It searches from both ends, so its cost depends on the surroundings of the ends and not on the size of the graph.
//!
//! On a graph with times, a [`Scout`] goes first, and finds some walk. If paths must be simple and that walk repeats a
//! vertex, the scout goes again twice: with the vertex allowed only where it first stood, and anywhere but there. A few
//! rounds of that settle nearly every search.
//!
//! Otherwise two [`Sweep`]s go breadth first until they meet. If every walk met repeats a vertex, the simple paths are
//! tried one by one, shortest first, and the sweeps tell which can't arrive. Only that last part can take exponential
//! time, and it is what the budget counts.

mod scout;
mod sweep;

use hashbrown::HashSet;

use super::adjacency::Step;
use super::graph::Place;
use super::limits::Steps;
use super::timed::TimedGraph;
use super::{Halt, Limits, Order, Pair};
use crate::automaton::{Label, State};
use crate::term::TermId;
use crate::time::Time;
use scout::{Ban, Errand, Scout};
pub(super) use sweep::{Sweep, UNLIMITED};

/// The most edges of one vertex that a sweep reads before the other has a turn, so that no hub holds a search up.
pub(super) const STRIDE: usize = if cfg!(test) { 2 } else { 16 };

/// How often a scout goes out for one simple path, before the sweeps take over.
const MOST_ERRANDS: usize = if cfg!(test) { 4 } else { 48 };

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Onward,
    Backward,
}

/// An edge that leads a search to `place`.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub place: Place,
    /// `None` if the graph doesn't keep labels.
    pub label: Option<Label>,
    pub time: Time,
}

/// An edge of a path that was found, in the path's own direction.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub from: Place,
    pub to: Place,
    pub label: Option<Label>,
    pub time: Time,
}

/// How far the edges of a place have been read. Each kind of graph uses one field.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    pub arcs_read: usize,
    pub last_step: Option<Step>,
}

/// A product of a graph and an automaton, as a search sees it.
pub(super) trait Walkable {
    /// The states in which a path may end.
    fn final_states(&self) -> &[State];

    fn labels_between(&self, from: State, to: State) -> Vec<Label>;

    fn as_timed(&self) -> Option<&TimedGraph> {
        None
    }

    /// Appends the hops of up to [`STRIDE`] more edges at `place`. Returns whether there may be more.
    /// `limit` is as in [`Sweep`].
    fn read(&self, place: Place, direction: Direction, limit: i64, cursor: &mut Cursor, hops: &mut Vec<Hop>) -> bool;
}

/// What a path must be like.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub order: Option<Order>,
    /// No vertex twice, but that the two ends may be one.
    pub simple: bool,
    /// The most edges that the automaton allows, if there is a most.
    pub longest: Option<usize>,
    /// Whether only a shortest path will do.
    pub shortest: bool,
}

pub(super) struct Search {
    rules: Rules,
    scout: Scout,
    /// Onward from the root, and backward from the end.
    sweeps: [Sweep; 2],
    ends: Pair,
    hops: Vec<Hop>,
    /// The length of the shortest walk that was met and is not simple.
    shortest_walk: Option<usize>,
    pub steps: Steps,
}

pub(super) type Found = Result<Option<Vec<Crossing>>, Halt>;

enum Scouted {
    Path(Vec<Crossing>),
    NoPath,
    Unsettled,
}

impl Search {
    pub fn new(rules: Rules, limits: &Limits) -> Search {
        Search {
            rules,
            scout: Scout::new(rules),
            sweeps: [Direction::Onward, Direction::Backward].map(|direction| Sweep::new(direction, rules.order)),
            ends: [TermId::NONE; 2],
            hops: Vec::new(),
            shortest_walk: None,
            steps: Steps::new(limits),
        }
    }

    /// A path of one edge or more from the first of `ends` to the second.
    pub fn find<G: Walkable + ?Sized>(&mut self, graph: &G, ends: Pair) -> Found {
        match self.scout(graph, ends, None)? {
            Scouted::Path(path) => Ok(Some(path)),
            Scouted::NoPath => Ok(None),
            Scouted::Unsettled => {
                self.begin(graph, ends);
                self.finish(graph)
            }
        }
    }

    /// The same, where it is known that any such path begins (going onward) or ends with one of `crossings`.
    pub fn find_through<G: Walkable + ?Sized>(
        &mut self,
        graph: &G,
        ends: Pair,
        direction: Direction,
        crossings: &[Crossing],
    ) -> Found {
        match self.scout(graph, ends, Some((direction, crossings)))? {
            Scouted::Path(path) => return Ok(Some(path)),
            Scouted::NoPath => return Ok(None),
            Scouted::Unsettled => self.begin(graph, ends),
        }
        let side = usize::from(direction == Direction::Backward);
        self.sweeps[side].skip_origins();
        for &Crossing { from, to, label, time } in crossings {
            let (origin, place) = if direction == Direction::Onward { (from, to) } else { (to, from) };
            let origin = self.sweeps[side].best(origin).expect("a first or last edge touches an end").visit;
            if let Some(path) = self.take_hop(side, origin, Hop { place, label, time }) {
                return Ok(Some(path));
            }
        }
        self.finish(graph)
    }

    fn scout<G: Walkable + ?Sized>(
        &mut self,
        graph: &G,
        ends: Pair,
        through: Option<(Direction, &[Crossing])>,
    ) -> Result<Scouted, Halt> {
        // A shortest path is found by lowering the bound, and without one that could take many tries.
        let Some(graph) = graph.as_timed().filter(|_| !self.rules.shortest || self.rules.longest.is_some()) else {
            return Ok(Scouted::Unsettled);
        };
        let mut longest = self.rules.longest;
        let mut best = Scouted::NoPath;
        let mut pending: Vec<Vec<Ban>> = vec![Vec::new()];
        let mut errands = 0;
        while let Some(bans) = pending.pop() {
            if errands == MOST_ERRANDS {
                return Ok(Scouted::Unsettled);
            }
            errands += 1;
            let errand = Errand { graph, ends, through, longest, bans: &bans };
            let Some(mut walk) = self.scout.find(&errand, &mut self.steps)? else { continue };
            if let Some(place) = self.rules.simple.then(|| cut_loops(&mut walk)).flatten() {
                pending.extend([Ban::Not(place), Ban::Only(place)].map(|ban| [&bans[..], &[ban]].concat()));
            } else if self.rules.shortest {
                longest = Some(walk.len() - 1);
                best = Scouted::Path(walk);
                pending.push(bans);
            } else {
                return Ok(Scouted::Path(walk));
            }
        }
        Ok(best)
    }

    fn begin<G: Walkable + ?Sized>(&mut self, graph: &G, ends @ [root, end]: Pair) {
        self.ends = ends;
        self.shortest_walk = None;
        self.steps.renew();
        self.sweeps[0].begin([(root, State::START)], Time::NONE);
        self.sweeps[1].begin(graph.final_states().iter().map(|&state| (end, state)), Time::NONE);
    }

    fn finish<G: Walkable + ?Sized>(&mut self, graph: &G) -> Found {
        let longest = self.rules.longest.unwrap_or(usize::MAX);
        if let Some(path) = self.sweep_to(graph, longest)? {
            return Ok(Some(path));
        }
        let mut bound = self.shortest_walk;
        while let Some(length) = bound.filter(|&length| length <= longest) {
            // Walks of this length are the next to be met, and one of them may be simple.
            self.shortest_walk = Some(length);
            if let Some(path) = self.sweep_to(graph, length)? {
                return Ok(Some(path));
            }
            bound = None;
            if let Some(path) = self.enumerate(graph, length, &mut bound)? {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// Sweeps until all walks of up to `length` edges have been met, or a path is found.
    fn sweep_to<G: Walkable + ?Sized>(&mut self, graph: &G, length: usize) -> Found {
        let mut side = 0;
        let mut side_depth = None;
        loop {
            let [Some(onward), Some(backward)] = self.sweeps.each_ref().map(Sweep::depth) else { return Ok(None) };
            let wanted = self.shortest_walk.filter(|_| self.rules.shortest).unwrap_or(length);
            if onward + backward >= wanted {
                return Ok(None);
            }
            if !self.rules.shortest {
                side = usize::from(self.sweeps[1].work < self.sweeps[0].work);
            } else if side_depth != self.sweeps[side].depth() {
                // The first walk met is a shortest one if the sides take turns only after whole layers.
                side = usize::from(self.sweeps[1].waiting() < self.sweeps[0].waiting());
                side_depth = self.sweeps[side].depth();
            }
            self.hops.clear();
            let parent = self.sweeps[side].read(graph, &mut self.hops);
            for at in 0..self.hops.len() {
                if let Some(path) = self.take_hop(side, parent, self.hops[at]) {
                    return Ok(Some(path));
                }
            }
            self.steps.pass(1 + self.hops.len())?;
        }
    }

    /// Has a side follow `hop` from its visit `parent`. Returns the path, if that completes one.
    #[inline]
    fn take_hop(&mut self, side: usize, parent: u32, hop: Hop) -> Option<Vec<Crossing>> {
        let (own, other) = (&self.sweeps[side], &self.sweeps[1 - side]);
        let (vertex, _) = hop.place;
        let limit = own.limit_after(own.visit(parent).limit, hop.time);
        if let Some(met) = other.best(hop.place).filter(|met| other.joins(met.visit, limit)) {
            let mut halves = [own.path_to(parent), other.path_to(met.visit)];
            halves[0].push(own.crossing(own.visit(parent).place, hop));
            halves.rotate_left(side);
            let [mut path, mut rest] = halves;
            rest.reverse();
            path.append(&mut rest);
            let is_short_enough = !self.rules.shortest || self.shortest_walk.is_none_or(|length| path.len() <= length);
            if !self.rules.simple || (is_short_enough && self.is_simple(&path)) {
                return Some(path);
            }
            self.shortest_walk = Some(self.shortest_walk.map_or(path.len(), |length| length.min(path.len())));
        }
        let (left, _) = self.sweeps[side].visit(parent).place;
        if !self.rules.simple || (!self.ends.contains(&vertex) && vertex != left) {
            self.sweeps[side].follow(parent, hop);
        }
        None
    }

    /// The sweeps keep a walk from passing its own ends, so only the vertices between them can repeat.
    fn is_simple(&mut self, path: &[Crossing]) -> bool {
        let mut inner: Vec<Place> = path[1..].iter().map(|crossing| crossing.from).collect();
        inner.sort_unstable();
        let repeat = inner.windows(2).find_map(|pair| match *pair {
            [(vertex, first), (other, second)] if vertex == other => {
                Some(super::Conflict { vertex, states: (first, second) })
            }
            _ => None,
        });
        self.steps.conflict = repeat.or(self.steps.conflict);
        repeat.is_none()
    }

    /// Tries every simple path of up to `length` edges. `longer` gets the least length that might add another.
    fn enumerate<G: Walkable + ?Sized>(&mut self, graph: &G, length: usize, longer: &mut Option<usize>) -> Found {
        // The side that has got further tells how far each place is from its end. The paths grow from the other.
        let reach = |sweep: &Sweep| sweep.depth().unwrap_or(usize::MAX);
        let side = usize::from(reach(&self.sweeps[0]) > reach(&self.sweeps[1]));
        let (own, guide) = (&self.sweeps[side], &self.sweeps[1 - side]);
        let mut path: Vec<Crossing> = Vec::new();
        let mut visited = HashSet::<TermId>::new();
        let mut pending: Vec<Branch> = Vec::new();
        for origin in own.origins() {
            branch(graph, own, origin, UNLIMITED, 0, &mut self.hops, &mut pending);
        }
        while let Some(Branch { from, hop, limit, depth }) = pending.pop() {
            self.steps.spend(1)?;
            for crossing in path.drain(depth..) {
                let (vertex, _) = if side == 0 { crossing.to } else { crossing.from };
                visited.remove(&vertex);
            }
            let (vertex, _) = hop.place;
            let to_go = match guide.best(hop.place).filter(|known| guide.joins(known.visit, limit)) {
                Some(known) => known.least_depth as usize,
                None => match guide.depth() {
                    Some(depth) => depth + 1,
                    None => continue,
                },
            };
            if to_go > 0 && (self.ends.contains(&vertex) || visited.contains(&vertex)) {
                continue;
            }
            if depth + 1 + to_go > length {
                *longer = Some(longer.unwrap_or(usize::MAX).min(depth + 1 + to_go));
                continue;
            }
            path.push(own.crossing(from, hop));
            if to_go == 0 {
                if side == 1 {
                    path.reverse();
                }
                return Ok(Some(path));
            }
            visited.insert(vertex);
            branch(graph, own, hop.place, limit, depth + 1, &mut self.hops, &mut pending);
        }
        Ok(None)
    }
}

/// Cuts out of a walk each loop that returns to the same state. If a vertex between its ends still repeats, returns the
/// first place of that vertex.
fn cut_loops(walk: &mut Vec<Crossing>) -> Option<Place> {
    loop {
        let mut inner: Vec<(TermId, usize)> = walk.iter().map(|crossing| crossing.from.0).zip(0..).skip(1).collect();
        inner.sort_unstable();
        let (first, second) = inner.windows(2).find_map(|pair| match *pair {
            [(vertex, first), (other, second)] if vertex == other => Some((first, second)),
            _ => None,
        })?;
        if walk[first].from != walk[second].from {
            return Some(walk[first].from);
        }
        walk.drain(first..second);
    }
}

/// A way to go on from the first `depth` edges of the path at hand, with the limit after it.
struct Branch {
    from: Place,
    hop: Hop,
    limit: i64,
    depth: usize,
}

fn branch<G: Walkable + ?Sized>(
    graph: &G,
    sweep: &Sweep,
    from: Place,
    limit: i64,
    depth: usize,
    hops: &mut Vec<Hop>,
    pending: &mut Vec<Branch>,
) {
    let cursor = &mut Cursor::default();
    hops.clear();
    while graph.read(from, sweep.direction, limit, cursor, hops) {}
    pending.extend(hops.iter().map(|&hop| Branch { from, hop, limit: sweep.limit_after(limit, hop.time), depth }));
}
