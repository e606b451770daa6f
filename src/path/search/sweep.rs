//! A breadth-first search in one direction that keeps the order of edges' times.
//!
//! Each visit of a place has a *limit*. Going onward, that is the earliest time that the next edge may have. Going
//! backward it is the latest, negated, so that either way a lower limit is a better one. A place is visited again
//! only with a better limit than before.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::{Crossing, Cursor, Direction, Hop, Walkable};
use crate::automaton::Label;
use crate::path::Order;
use crate::path::graph::Place;
use crate::time::Time;

/// The limit before any edge with a time. Adding two of these doesn't overflow.
pub(in crate::path) const UNLIMITED: i64 = i64::MIN / 4;
const NO_VISIT: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(in crate::path) struct Visit {
    pub place: Place,
    pub limit: i64,
    /// The number of edges from an origin.
    depth: u32,
    /// The visit before, and the edge from there.
    parent: u32,
    label: Option<Label>,
    time: Time,
}

#[derive(Clone, Copy)]
pub(in crate::path) struct Best {
    /// The visit with the lowest limit.
    pub visit: u32,
    /// The depth of the first visit.
    pub least_depth: u32,
}

pub(in crate::path) struct Sweep {
    pub direction: Direction,
    /// How much later than an edge the next must be.
    gap: i64,
    visits: Vec<Visit>,
    best: HashMap<Place, Best>,
    /// The visit whose edges are being read.
    next: usize,
    cursor: Cursor,
    pub work: usize,
}

impl Sweep {
    pub fn new(direction: Direction, order: Option<Order>) -> Sweep {
        Sweep {
            direction,
            gap: order.map_or(0, Order::gap),
            visits: Vec::new(),
            best: HashMap::new(),
            next: 0,
            cursor: Cursor::default(),
            work: 0,
        }
    }

    /// Starts at `origins`, as if it had come there by an edge of `time`.
    pub fn begin(&mut self, origins: impl IntoIterator<Item = Place>, time: Time) {
        // Clearing takes as long as the table is large, and one search in many makes it so.
        if self.best.capacity() > 64 + 8 * self.best.len() {
            self.best = HashMap::new();
        }
        self.best.clear();
        self.visits.clear();
        self.next = 0;
        self.cursor = Cursor::default();
        self.work = 0;
        let limit = self.limit_after(UNLIMITED, time);
        for place in origins {
            self.offer(Visit { place, limit, depth: 0, parent: NO_VISIT, label: None, time });
        }
    }

    pub fn origins(&self) -> impl Iterator<Item = Place> {
        self.visits.iter().take_while(|visit| visit.depth == 0).map(|visit| visit.place)
    }

    /// Leaves the origins' edges unread.
    pub fn skip_origins(&mut self) {
        self.next = self.visits.len();
    }

    #[inline]
    pub fn limit_after(&self, limit: i64, time: Time) -> i64 {
        match self.direction {
            _ if time == Time::NONE => limit,
            Direction::Onward => time.0 + self.gap,
            Direction::Backward => self.gap - time.0,
        }
    }

    /// Whether the way to `visit` fits, in time, with one from the other direction that comes there with `limit`.
    #[inline]
    pub fn joins(&self, visit: u32, limit: i64) -> bool {
        self.visit(visit).limit + limit <= self.gap
    }

    #[inline]
    pub fn visit(&self, visit: u32) -> &Visit {
        &self.visits[visit as usize]
    }

    pub fn visits(&self) -> &[Visit] {
        &self.visits
    }

    #[inline]
    pub fn best(&self, place: Place) -> Option<Best> {
        self.best.get(&place).copied()
    }

    /// The length up to which every walk has been followed; `None` once they all have.
    #[inline]
    pub fn depth(&self) -> Option<usize> {
        self.visits.get(self.next).map(|visit| visit.depth as usize)
    }

    /// The number of visits whose edges are still to be read.
    pub fn waiting(&self) -> usize {
        self.visits.len() - self.next
    }

    /// Reads a few more edges into `hops`, and returns the visit that they leave. It must not be finished.
    #[inline]
    pub fn read<G: Walkable + ?Sized>(&mut self, graph: &G, hops: &mut Vec<Hop>) -> u32 {
        let parent = self.next as u32;
        let Visit { place, limit, .. } = self.visits[self.next];
        if !graph.read(place, self.direction, limit, &mut self.cursor, hops) {
            self.next += 1;
            self.cursor = Cursor::default();
        }
        self.work += 1 + hops.len();
        parent
    }

    #[inline]
    pub fn follow(&mut self, parent: u32, Hop { place, label, time }: Hop) {
        let Visit { limit, depth, .. } = *self.visit(parent);
        self.offer(Visit { place, limit: self.limit_after(limit, time), depth: depth + 1, parent, label, time });
    }

    /// Reads and follows a few more edges. Returns whether there was anything left to read.
    pub fn advance<G: Walkable + ?Sized>(&mut self, graph: &G, hops: &mut Vec<Hop>) -> bool {
        if self.depth().is_none() {
            return false;
        }
        hops.clear();
        let parent = self.read(graph, hops);
        for &hop in hops.iter() {
            self.follow(parent, hop);
        }
        true
    }

    #[inline]
    fn offer(&mut self, new: Visit) {
        let number = self.visits.len() as u32;
        match self.best.entry(new.place) {
            Entry::Vacant(entry) => {
                entry.insert(Best { visit: number, least_depth: new.depth });
            }
            Entry::Occupied(mut entry) => {
                let old = &mut self.visits[entry.get().visit as usize];
                if old.limit <= new.limit {
                    return;
                }
                // A visit of the layer that is being gathered has not been read yet, so it can be replaced.
                if old.depth == new.depth {
                    *old = new;
                    return;
                }
                entry.get_mut().visit = number;
            }
        }
        self.visits.push(new);
    }

    /// The edge of a hop from `place`.
    #[inline]
    pub fn crossing(&self, place: Place, hop: Hop) -> Crossing {
        let (from, to) = if self.direction == Direction::Onward { (place, hop.place) } else { (hop.place, place) };
        Crossing { from, to, label: hop.label, time: hop.time }
    }

    /// The edges from an origin to `visit`, in the order in which they were followed.
    pub fn path_to(&self, visit: u32) -> Vec<Crossing> {
        let mut path = Vec::new();
        let mut at = self.visit(visit);
        while at.parent != NO_VISIT {
            let parent = self.visit(at.parent);
            path.push(self.crossing(parent.place, Hop { place: at.place, label: at.label, time: at.time }));
            at = parent;
        }
        path.reverse();
        path
    }
}
