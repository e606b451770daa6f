//! One path pattern over one graph.
//!
//! To its engine it adds the empty path, edges that repeat, and the [`Selection`] of pairs that are wanted. If both
//! ends are supplied, it runs the engine from the end with fewer vertices, and *turns round* when that changes: it
//! builds a new engine for the other direction. It gives the same pairs either way, so nothing outside can tell.

use std::sync::Arc;

use hashbrown::HashMap;

use super::directed::Directed;
use super::selection::{Selection, Wanted};
use super::{Edge, End, Goal, Halt, IndexSize, Limits, Output, Pair, PathSpec, Revisits, Shard, Side, Start, count};
use crate::limits::table_bytes;
use crate::term::{IdMap, TermId};
use crate::time::Time;

/// It turns round when it has more than twice the roots that the other direction would, and at least this many more.
const LEAST_MARGIN: usize = if cfg!(test) { 0 } else { 16 };
const MOST_DOUBLINGS: u32 = 24;

pub(crate) struct Matcher {
    pub(super) spec: Arc<PathSpec>,
    pub(super) limits: Limits,
    goal: Goal,
    /// `None` if only the empty path can match.
    pub(super) directed: Option<Directed>,
    /// The end that the engine's roots are at.
    pub(super) roots_at: Side,
    selection: Selection,
    /// Whether the engine finds pairs that the selection doesn't want.
    filters: bool,
    /// A constant start that the empty path matches.
    constant: Option<TermId>,
    /// For the empty path from a variable: in how many triples each vertex is a subject or an object.
    vertices: IdMap,
    /// How often each edge that can repeat is there. All predicates outside the alphabet share one label, and under an
    /// order one triple can come from several windows.
    repeats: HashMap<(Edge, Time), u32>,
    turning: Option<Turning>,
}

/// What it takes to turn round. Every shard must decide alike, so nothing here depends on a shard's own roots.
#[derive(Default)]
struct Turning {
    /// Every edge, by its [identity](Matcher::identity), with the time that it was given.
    edges: HashMap<(Edge, Time), Time>,
    /// Each turn doubles the margin, and it halves again when as many edges have come as a turn must insert.
    doublings: u32,
    insertions: usize,
}

impl Matcher {
    /// Writes the pairs that hold in an empty graph.
    pub fn new(spec: &Arc<PathSpec>, shard: Shard, limits: &Limits, out: &mut Output) -> Matcher {
        let is_nullable = spec.program.dfa.is_nullable();
        let roots = match &spec.start {
            Start::Any | Start::Supplied => None,
            Start::Constant(root) => Some([*root].into()),
            Start::Among(roots) => Some(roots.iter().copied().collect()),
        };
        let goal = Goal { roots, shard, end: spec.end, cycles: spec.revisits != Revisits::Never && !is_nullable };
        let constant = match spec.start {
            Start::Constant(root) if is_nullable && goal.has_root(root) && goal.ends_at([root; 2]) => Some(root),
            _ => None,
        };
        out.pairs.extend(constant.map(|root| [root; 2]));
        let filters = matches!(spec.end, End::Supplied | End::Probed);
        let wanted = |is_supplied| if is_supplied { Wanted::default() } else { Wanted::all() };
        Matcher {
            spec: spec.clone(),
            limits: limits.clone(),
            directed: Directed::new(spec, &spec.program, goal.clone(), limits),
            goal,
            roots_at: Side::Start,
            selection: Selection {
                sides: [wanted(spec.start == Start::Supplied), wanted(filters)],
                probes: (spec.end == End::Probed).then(Default::default),
            },
            filters,
            constant,
            vertices: IdMap::default(),
            repeats: HashMap::new(),
            turning: spec.turned.as_ref().map(|_| Turning::default()),
        }
    }

    /// Counts `vertex` in or out of the graph, for the empty path from a variable.
    #[inline]
    pub fn count_vertex(&mut self, vertex: TermId, present: bool, out: &mut Output) {
        let is_ours = self.goal.has_root(vertex) && self.goal.ends_at([vertex; 2]);
        if is_ours && self.vertices.count(vertex, present) && self.wants_empty_path(vertex) {
            out.pairs.push([vertex; 2]);
        }
    }

    #[inline]
    fn wants_empty_path(&self, vertex: TermId) -> bool {
        self.selection.side(Side::Start).contains(vertex) && self.selection.wants([vertex; 2], Side::Start)
    }

    /// Whether the engine hears of `edge`. A loop can be part of no simple path, unless it is the whole of a ring.
    #[inline]
    fn hears_of(&self, edge: Edge) -> bool {
        self.directed.is_some() && (edge.from != edge.to || self.goal.cycles || self.spec.revisits == Revisits::Allowed)
    }

    /// What tells an edge from others. Its time is part of that only under an order.
    #[inline]
    fn identity(&self, edge: Edge, time: Time) -> (Edge, Time) {
        (edge, if self.spec.order.is_some() { time } else { Time::NONE })
    }

    /// Counts an edge in or out. Returns whether that makes it appear or vanish.
    #[inline]
    fn count_edge(&mut self, edge: Edge, time: Time, added: bool) -> bool {
        let identity = self.identity(edge, time);
        let is_repeatable_arrival = self.spec.order.is_some() && (self.spec.arrivals_repeat || time == Time::NONE);
        let can_repeat = edge.label.predicate().is_none() || is_repeatable_arrival;
        !can_repeat || count(&mut self.repeats, identity, added)
    }

    /// `edge` as the engine crosses it, or the other way round.
    #[inline]
    pub(super) fn directed_edge(&self, edge: Edge) -> Edge {
        if self.roots_at == Side::Start { edge } else { edge.reversed() }
    }

    /// `time` as the engine sees it, or the other way round: negated, if it runs against an order.
    #[inline]
    pub(super) fn directed_time(&self, time: Time) -> Time {
        let is_against = self.spec.order.is_some() && self.spec.reversed == (self.roots_at == Side::Start);
        if is_against && time != Time::NONE { Time(-time.0) } else { time }
    }

    /// Runs `work` on the engine, with its roots, and keeps those of the pairs that it writes which are wanted.
    #[inline]
    fn run(
        &mut self,
        out: &mut Output,
        work: impl FnOnce(&mut Directed, &Wanted, &mut Output) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        let Some(directed) = &mut self.directed else { return Ok(()) };
        let first = out.pairs.len();
        work(directed, self.selection.side(self.roots_at), out)?;
        if self.filters {
            self.select(first, out);
        }
        Ok(())
    }

    /// Puts the engine's pairs from `first` on the planned way round, and drops the unwanted ones.
    fn select(&self, first: usize, out: &mut Output) {
        let mut kept = first;
        for at in first..out.pairs.len() {
            let [root, vertex] = out.pairs[at];
            let pair = if self.roots_at == Side::Start { [root, vertex] } else { [vertex, root] };
            if self.selection.wants(pair, self.roots_at) {
                out.pairs[kept] = pair;
                kept += 1;
            }
        }
        out.dropped += out.pairs.len() - kept;
        out.pairs.truncate(kept);
    }

    /// Writes the pairs that `edge` adds. Under an order `time` is its time, or [`Time::NONE`] if it is static.
    /// Otherwise it is when the edge is due to expire: a hint, which may be wrong.
    #[inline]
    pub fn insert(&mut self, edge: Edge, time: Time, out: &mut Output) -> Result<(), Halt> {
        if !self.hears_of(edge) {
            return Ok(());
        }
        if !self.count_edge(edge, time, true) {
            self.refresh(edge, time);
            return Ok(());
        }
        let identity = self.identity(edge, time);
        if let Some(turning) = &mut self.turning {
            turning.insert(identity, time);
        }
        let (edge, time) = (self.directed_edge(edge), self.directed_time(time));
        self.run(out, |directed, roots, out| directed.insert(edge, time, roots, out))
    }

    pub fn warm(&mut self, edges: &[Edge]) {
        if let Some(directed) = &mut self.directed {
            directed.engine.warm(edges);
        }
    }

    pub fn refresh(&mut self, edge: Edge, until: Time) {
        let edge = self.directed_edge(edge);
        if let Some(directed) = &mut self.directed {
            directed.refresh(edge, until);
        }
    }

    /// Queues `edge` for [`Matcher::finish_removals`], which must come before anything is added.
    #[inline]
    pub fn remove(&mut self, edge: Edge, time: Time) {
        if !self.hears_of(edge) || !self.count_edge(edge, time, false) {
            return;
        }
        let identity = self.identity(edge, time);
        if let Some(turning) = &mut self.turning {
            turning.edges.remove(&identity);
        }
        let (edge, time) = (self.directed_edge(edge), self.directed_time(time));
        if let Some(directed) = &mut self.directed {
            directed.remove(edge, time, self.selection.side(self.roots_at));
        }
    }

    pub fn finish_removals(&mut self, out: &mut Output) -> Result<(), Halt> {
        self.run(out, |directed, _, out| directed.finish_removals(out))?;
        self.consider_turning(0)
    }

    /// Starts or stops wanting `vertex` at one end. At the start, [`TermId::NONE`] stands for every vertex.
    /// A removal may be queued, like an edge's.
    pub fn change_end(&mut self, side: Side, vertex: TermId, added: bool, out: &mut Output) -> Result<(), Halt> {
        if vertex == TermId::NONE {
            return self.change_every_start(added, out);
        }
        if added && side == self.roots_at {
            self.consider_turning(1)?;
        }
        let had_empty_path = self.has_empty_path(vertex);
        if !self.selection.sides[side as usize].count(vertex, added) {
            return Ok(());
        }
        if had_empty_path != self.has_empty_path(vertex) {
            out.pairs.push([vertex; 2]);
        }
        if side == self.roots_at {
            return self.run(out, |directed, _, out| directed.change_root(vertex, added, out));
        }
        if let Some(directed) = self.directed.as_ref().filter(|_| self.selection.probes.is_none()) {
            let first = out.pairs.len();
            directed.engine.pairs_ending_at(vertex, out);
            if self.roots_at == Side::End {
                for pair in &mut out.pairs[first..] {
                    pair.reverse();
                }
            }
        }
        Ok(())
    }

    fn has_empty_path(&self, vertex: TermId) -> bool {
        self.vertices.get(vertex) > 0 && self.wants_empty_path(vertex)
    }

    fn change_every_start(&mut self, added: bool, out: &mut Output) -> Result<(), Halt> {
        let starts = &mut self.selection.sides[Side::Start as usize];
        starts.has_all = added;
        out.pairs.extend(self.vertices.ids().filter(|&vertex| !starts.lists(vertex)).map(|vertex| [vertex; 2]));
        self.run(out, |directed, roots, out| {
            for vertex in directed.possible_roots().into_iter().filter(|&vertex| !roots.lists(vertex)) {
                directed.change_root(vertex, added, out)?;
            }
            Ok(())
        })
    }

    /// Starts or stops wanting one pair.
    pub fn change_probe(&mut self, pair: Pair, added: bool, out: &mut Output) -> Result<(), Halt> {
        let change_ends = |this: &mut Matcher, out: &mut Output| {
            this.change_end(Side::Start, pair[0], added, out)?;
            this.change_end(Side::End, pair[1], added, out)
        };
        if added {
            change_ends(self, out)?;
        }
        let probes = self.selection.probes.as_mut().expect("only a probed path gets probes");
        if added {
            probes.insert(pair);
        } else {
            probes.remove(&pair);
        }
        let directed_pair = if self.roots_at == Side::Start { pair } else { [pair[1], pair[0]] };
        let is_empty_path = pair[0] == pair[1] && self.vertices.get(pair[0]) > 0;
        if is_empty_path || self.directed.as_ref().is_some_and(|directed| directed.engine.connects(directed_pair)) {
            out.pairs.push(pair);
        }
        if added { Ok(()) } else { change_ends(self, out) }
    }

    /// Turns round if the engine, with `coming` more roots, would have too many. No removals may be queued.
    fn consider_turning(&mut self, coming: usize) -> Result<(), Halt> {
        let Some(turning) = &mut self.turning else { return Ok(()) };
        let [own, other] = [self.roots_at, self.roots_at.other()].map(|side| self.selection.side(side).len);
        if own + coming <= 2 * other + (LEAST_MARGIN << turning.doublings) {
            return Ok(());
        }
        turning.doublings = (turning.doublings + 1).min(MOST_DOUBLINGS);
        turning.insertions = 0;
        let edges: Vec<(Edge, Time)> = turning.edges.iter().map(|(&(edge, _), &time)| (edge, time)).collect();

        self.roots_at = self.roots_at.other();
        let turned = self.spec.turned.as_ref().filter(|_| self.roots_at == Side::End);
        self.directed =
            Directed::new(&self.spec, turned.unwrap_or(&self.spec.program), self.goal.clone(), &self.limits);
        let unwanted = &mut Output::new(&self.limits, size_of::<Pair>());
        for (edge, time) in edges {
            let (edge, time) = (self.directed_edge(edge), self.directed_time(time));
            if let Some(directed) = &mut self.directed {
                directed.insert(edge, time, self.selection.side(self.roots_at), unwanted)?;
            }
            unwanted.check()?;
            unwanted.pairs.clear();
        }
        Ok(())
    }

    /// Writes every current pair, or stops once `out` has `enough`.
    pub fn pairs(&self, enough: usize, out: &mut Output) {
        let vertices = self.vertices.ids().filter(|&vertex| self.wants_empty_path(vertex));
        out.pairs.extend(self.constant.into_iter().chain(vertices).take(enough).map(|vertex| [vertex; 2]));
        let Some(directed) = &self.directed else { return };
        if !self.filters {
            return directed.engine.pairs(enough, out);
        }
        for vertex in self.selection.side(self.roots_at.other()).listed() {
            if out.pairs.len() >= enough {
                return;
            }
            let first = out.pairs.len();
            directed.engine.pairs_ending_at(vertex, out);
            self.select(first, out);
        }
    }

    /// The current pairs that have the given halves, or at least `enough` of them. Those that are near come first.
    pub fn pairs_with(&self, halves: [Option<TermId>; 2], enough: usize) -> Vec<Pair> {
        let out = &mut Output::unlimited();
        let halves = match (self.spec.end, halves) {
            (End::AtStart, [start, end]) => [start.or(end); 2],
            (End::Constant(end), [start, _]) => [start, Some(end)],
            _ => halves,
        };
        let Some(known) = halves[0].or(halves[1]) else {
            self.pairs(enough, out);
            return std::mem::take(&mut out.pairs);
        };
        if halves.iter().all(|half| half.is_none_or(|half| half == known))
            && (self.constant == Some(known) || self.has_empty_path(known))
        {
            out.pairs.push([known; 2]);
        }
        let Some(Directed { engine, .. }) = &self.directed else { return std::mem::take(&mut out.pairs) };
        let first = out.pairs.len();
        match (halves[self.roots_at as usize], halves[self.roots_at.other() as usize]) {
            (Some(root), Some(vertex)) => out.pairs.extend(engine.connects([root, vertex]).then_some([root, vertex])),
            (None, Some(vertex)) => engine.pairs_ending_at(vertex, out),
            (root, None) => {
                let root = root.unwrap_or(known);
                let is_wanted = |vertex| {
                    let pair = if self.roots_at == Side::Start { [root, vertex] } else { [vertex, root] };
                    engine.connects([root, vertex]) && self.selection.wants(pair, self.roots_at)
                };
                let ends = super::witness::ends_from(engine.graph(), root, self.spec.order, enough, is_wanted);
                out.pairs.extend(ends.into_iter().map(|vertex| [root, vertex]));
            }
        }
        self.select(first, out);
        std::mem::take(&mut out.pairs)
    }

    /// Whether the empty path is what gives `pair`.
    pub(super) fn is_empty_path(&self, [start, end]: Pair) -> bool {
        start == end && self.spec.program.dfa.is_nullable()
    }

    pub fn size(&self) -> IndexSize {
        let kept_edges =
            self.turning.as_ref().map_or(0, |turning| table_bytes::<(Edge, Time, Time)>(turning.edges.capacity()));
        let repeats = table_bytes::<(Edge, Time, u32)>(self.repeats.capacity());
        let graph = self.vertices.bytes() + self.selection.bytes() + kept_edges + repeats;
        self.directed.as_ref().map(Directed::size).unwrap_or_default() + IndexSize { graph, by_root: 0 }
    }
}

impl Turning {
    fn insert(&mut self, identity: (Edge, Time), time: Time) {
        self.edges.insert(identity, time);
        self.insertions += 1;
        if self.insertions > self.edges.len() {
            self.insertions = 0;
            self.doublings = self.doublings.saturating_sub(1);
        }
    }
}
