//! The `cycles` engine: the vertices that a path, taken once or more, leads back to.
//!
//! Its graph is the product graph, with one change: a step that completes a match also leads to the start state, so
//! that another match can follow. A vertex is then in the answer if its node in the start state lies on a cycle, which
//! is to say in a strongly connected component that has an arc. That takes a few bytes for each node.
//!
//! Most components are tiny. A new arc is checked by a search from both its ends, which stops when either side runs
//! out, and a component that loses an arc is taken apart again by Tarjan's algorithm. That would be too slow for a
//! giant component, so one of its nodes is made a [`Pivot`], which keeps track of the nodes that it reaches and those
//! that reach it. The giant is the nodes that are both. Any other cycle lies among nodes that stand alike towards
//! every pivot, so no search ever enters a giant.

mod pivot;
mod sweep;

use super::components::Components;
use super::graph::{NodeId, Product};
use super::{Edge, Goal, Halt, IndexSize, Output, Pair, PathEngine};
use crate::automaton::{Dfa, State};
use crate::path::search::{Direction, Walkable};
use crate::term::TermId;
use crate::time::Time;
use pivot::{Pivot, Standing};
use sweep::Sweep;

/// A smaller component never gets a pivot.
const LEAST_GIANT: usize = if cfg!(test) { 3 } else { 32 };

type Graph = Product<(), Cell>;

#[derive(Clone, Copy, Default)]
struct Cell {
    component: Component,
    standing: Standing,
}

/// The strongly connected component of a node, if it has one with an arc.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Component(u32);

impl Component {
    const NONE: Component = Component(0);
    /// That of some pivot.
    const GIANT: Component = Component(u32::MAX);
    /// It has just dropped out of a giant, and is about to be looked at.
    const UNSETTLED: Component = Component(u32::MAX - 1);

    fn named_after(member: NodeId) -> Component {
        Component(member.0 + 1)
    }
}

pub(super) struct Cycles {
    graph: Graph,
    pivots: Vec<Pivot>,
    onward: Sweep,
    backward: Sweep,
    components: Components,
    /// The nodes whose standing towards a pivot has just changed.
    changed: Vec<NodeId>,
    cut: Vec<(NodeId, NodeId)>,
    /// The arcs read since a pivot was last considered.
    work: usize,
}

/// By label, the states between which an edge makes arcs. No step of `dfa` may lead back to its start.
fn moves(dfa: &Dfa) -> Vec<Vec<(State, State)>> {
    // A final state is of no use if the start state, which is entered along with it, has all the same ways on.
    let is_spare = |state: State| {
        dfa.is_final(state) && dfa.leaving(state).iter().all(|&(label, to)| dfa.next(State::START, label) == Some(to))
    };
    let mut moves = vec![Vec::new(); dfa.label_count()];
    for from in dfa.states().filter(|&state| !is_spare(state)) {
        for &(label, to) in dfa.leaving(from) {
            let targets = [dfa.is_final(to).then_some(State::START), (!is_spare(to)).then_some(to)];
            moves[label.0 as usize].extend(targets.into_iter().flatten().map(|to| (from, to)));
        }
    }
    moves
}

/// Gives `node` a component, and writes its vertex if that takes it into or out of the answer.
#[inline]
fn assign(graph: &mut Graph, node: NodeId, component: Component, out: &mut Output) {
    let before = std::mem::replace(&mut graph.cell_mut(node).component, component);
    if (before == Component::NONE) != (component == Component::NONE) && graph[node].state == State::START {
        out.pairs.push([graph[node].vertex; 2]);
    }
}

impl Cycles {
    pub fn new(dfa: Dfa, goal: Goal) -> Cycles {
        let moves = moves(&dfa);
        Cycles {
            graph: Product::with_moves(dfa, moves, vec![State::START], goal),
            pivots: Vec::new(),
            onward: Sweep::new(Direction::Onward),
            backward: Sweep::new(Direction::Backward),
            components: Components::default(),
            changed: Vec::new(),
            cut: Vec::new(),
            work: 0,
        }
    }

    fn add_arc(&mut self, from: NodeId, to: NodeId, out: &mut Output) {
        for pivot in &mut self.pivots {
            pivot.add_arc(&mut self.graph, from, to, &mut self.changed);
        }
        self.take_in_giants(out);
        let [source, target] = [from, to].map(|node| self.graph[node].cell);
        if source.standing != target.standing
            || (source.component == target.component && source.component != Component::NONE)
        {
            return;
        }
        if from == to {
            return assign(&mut self.graph, from, Component::named_after(from), out);
        }
        if self.graph[from].into.is_empty() || self.graph[to].out.is_empty() {
            return;
        }
        let members = self.close_cycle(from, to);
        for &member in &members {
            assign(&mut self.graph, member, Component::named_after(from), out);
        }
        self.consider_pivot(&members, out);
    }

    /// The nodes on the ways from `to` to `from`, which the new arc between those two makes one component.
    fn close_cycle(&mut self, from: NodeId, to: NodeId) -> Vec<NodeId> {
        let Cycles { graph, onward, backward, .. } = self;
        let standing = graph[from].cell.standing;
        let stands_alike = |node: NodeId| graph[node].cell.standing == standing;
        onward.begin(graph, to);
        backward.begin(graph, from);
        let (whole, other, origin) = loop {
            self.work += 2 * Sweep::STRIDE;
            if !onward.advance(graph, stands_alike) {
                break (onward, backward, from);
            }
            if !backward.advance(graph, stands_alike) {
                break (backward, onward, to);
            }
        };
        if !whole.has_found(origin) {
            return Vec::new();
        }
        other.begin(graph, origin);
        while other.advance(graph, |node| whole.has_found(node)) {
            self.work += Sweep::STRIDE;
        }
        other.found.clone()
    }

    /// Moves those of the changed nodes that now both reach a pivot and are reached by it into the giants.
    fn take_in_giants(&mut self, out: &mut Output) {
        if self.changed.is_empty() {
            return;
        }
        for node in self.changed.drain(..) {
            if self.graph[node].cell.standing.is_in_a_giant() {
                assign(&mut self.graph, node, Component::GIANT, out);
            }
        }
        // Two giants that have merged need only one pivot.
        let is_twin =
            |at: &usize| self.pivots[..*at].iter().any(|other| other.includes(&self.graph, self.pivots[*at].node));
        if let Some(twin) = (0..self.pivots.len()).find(is_twin) {
            self.pivots.remove(twin).retire(&mut self.graph, &mut Vec::new());
        }
    }

    /// Gives a component that has just been found a pivot, if searches have cost as much as setting one up does.
    fn consider_pivot(&mut self, members: &[NodeId], out: &mut Output) {
        if members.len() < LEAST_GIANT || self.work < self.graph.arcs {
            return;
        }
        self.work = 0;
        if self.pivots.len() == Pivot::MOST {
            let sizes = self.pivots.iter().map(|pivot| pivot.size(&self.graph));
            let (size, smallest) = sizes.zip(0..).min().expect("there are pivots");
            if members.len() < 2 * size {
                return;
            }
            self.pivots.remove(smallest).retire(&mut self.graph, &mut self.changed);
            self.settle(Vec::new(), out);
        }
        let traffic = |&&node: &&NodeId| self.graph[node].into.len().min(self.graph[node].out.len());
        let busiest = *members.iter().max_by_key(traffic).expect("a component has members");
        let pivot = Pivot::new(&mut self.graph, busiest, &self.pivots, &mut self.changed);
        self.pivots.push(pivot);
        self.take_in_giants(out);
    }

    /// Finds the components anew for the changed nodes that have left a giant, and for the components that have lost
    /// an arc into one of `suspects`. Returns the members of the largest.
    fn settle(&mut self, mut suspects: Vec<NodeId>, out: &mut Output) -> Vec<NodeId> {
        let Cycles { graph, components, .. } = self;
        for node in self.changed.drain(..) {
            let cell = graph.cell_mut(node);
            if cell.component == Component::GIANT && !cell.standing.is_in_a_giant() {
                cell.component = Component::UNSETTLED;
                suspects.push(node);
            }
        }
        let mut suspects: Vec<(Component, NodeId)> =
            suspects.into_iter().map(|node| (graph[node].cell.component, node)).collect();
        suspects.sort_unstable();
        let mut largest = Vec::new();
        for group in suspects.chunk_by(|(a, _), (b, _)| a == b) {
            let (old, _) = group[0];
            let starts: Vec<NodeId> = group.iter().map(|&(_, node)| node).collect();
            components.find(graph, &starts, |node| graph[node].cell.component == old);
            for members in (0..components.len()).map(|index| components.members(index)) {
                let first = members[0];
                let has_arc = members.len() > 1 || graph.has_arc(first, first);
                for &member in members {
                    assign(graph, member, if has_arc { Component::named_after(first) } else { Component::NONE }, out);
                }
                if members.len() > largest.len().max(LEAST_GIANT - 1) {
                    largest = members.to_vec();
                }
            }
        }
        self.work += std::mem::take(&mut components.work);
        largest
    }

    fn is_on_cycle(&self, vertex: TermId) -> bool {
        self.graph.find((vertex, State::START)).is_some_and(|node| self.graph[node].cell.component != Component::NONE)
    }
}

impl PathEngine for Cycles {
    fn insert(&mut self, edge: Edge, _until: Time, out: &mut Output) -> Result<(), Halt> {
        for (from, to) in self.graph.arcs_of(edge) {
            let (from, to) = (self.graph.node(from), self.graph.node(to));
            if self.graph.link(from, to, ()) {
                self.add_arc(from, to, out);
            }
        }
        out.check()
    }

    fn warm(&mut self, edges: &[Edge]) {
        if self.graph.is_worth_warming(edges.len()) {
            self.graph.warm_ends(edges);
        }
    }

    fn remove(&mut self, edges: &[Edge], _times: &[Time], out: &mut Output) -> Result<(), Halt> {
        let mut cut = std::mem::take(&mut self.cut);
        cut.clear();
        self.graph.release(edges, &mut cut);
        let mut suspects = Vec::new();
        for &(from, to) in &cut {
            self.graph.unlink(from, to);
            let component = self.graph[to].cell.component;
            if component == self.graph[from].cell.component && ![Component::NONE, Component::GIANT].contains(&component)
            {
                suspects.push(to);
            }
        }
        for pivot in &mut self.pivots {
            pivot.remove_arcs(&mut self.graph, &cut, &mut self.changed);
        }
        while let Some(at) = self.pivots.iter().position(|pivot| !pivot.is_on_cycle(&self.graph)) {
            self.pivots.remove(at).retire(&mut self.graph, &mut self.changed);
        }
        if !suspects.is_empty() || !self.changed.is_empty() {
            let largest = self.settle(suspects, out);
            self.consider_pivot(&largest, out);
        }
        for &(from, to) in &cut {
            self.graph.prune(from);
            self.graph.prune(to);
        }
        self.cut = cut;
        out.check()
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        let nodes = self.graph.nodes().map(|node| &self.graph[node]);
        let on_cycles = nodes.filter(|node| node.state == State::START && node.cell.component != Component::NONE);
        out.pairs.extend(on_cycles.map(|node| [node.vertex; 2]).take(enough));
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        out.pairs.extend(self.is_on_cycle(vertex).then_some([vertex; 2]));
    }

    fn connects(&self, [root, vertex]: Pair) -> bool {
        root == vertex && self.is_on_cycle(vertex)
    }

    fn graph(&self) -> &dyn Walkable {
        &self.graph
    }

    fn size(&self) -> IndexSize {
        // Two sweeps and Tarjan's algorithm each keep a number for every node.
        let marks = 3 * size_of::<u32>() * self.graph.capacity();
        IndexSize {
            graph: self.graph.bytes() + marks + self.pivots.iter().map(Pivot::bytes).sum::<usize>(),
            by_root: 0,
        }
    }
}

#[cfg(test)]
mod tests;
