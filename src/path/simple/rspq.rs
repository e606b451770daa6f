//! Simple paths on the Δ index: the paper's RSPQ, Extend, Unmark and ExpiryRSPQ. Exact for every path.
//!
//! A tree holds walks from its root that have no conflict, so each can be cut down to a simple path
//! that matches. A product node is *marked* in a tree while nothing beyond it has met a conflict. Then
//! it is visited once, as in RAPQ. Once unmarked, it is visited by every walk that can take it.
//!
//! The invariant that makes this complete: every successor of a marked node is marked. Follow any simple
//! path from the root: the tree has it exactly as far as its first marked node, and all later nodes too.
//!
//! The paper's listings unmark only the ancestors of a conflict, and test only a vertex's first state.
//! That loses pairs whose walk was cut short at an unmarked node, so here unmarking spreads to all
//! predecessors, and every state counts. No walk returns to its root, as no simple path could.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::automaton::{Containment, Dfa, State};
use crate::limits::table_bytes;
use crate::path::graph::{NodeId, Product};
use crate::path::limits::Steps;
use crate::path::search::Walkable;
use crate::path::{Conflict, Edge, Goal, Halt, IndexSize, Limits, Output, Pair, PathEngine};
use crate::term::TermId;
use crate::time::Time;

/// The trees may hold one repeated visit for this many steps of the budget.
const STEPS_PER_REPEAT: u64 = 32;

type VisitId = u32;
const NO_VISIT: VisitId = u32::MAX;

/// One occurrence of a product node in a tree: the end of one walk.
struct Visit {
    node: NodeId,
    parent: VisitId,
    children: SmallVec<[VisitId; 4]>,
    /// Its position among the visits of its node in its tree.
    position: u32,
}

/// A product node's part in one tree.
struct Presence {
    marked: bool,
    visits: SmallVec<[VisitId; 2]>,
}

pub(in crate::path) struct SimpleTrees {
    graph: Product<()>,
    containment: Containment,
    /// For each product node, its presence in each tree that has it, by root.
    delta: Vec<HashMap<TermId, Presence>>,
    visits: Vec<Visit>,
    free: Vec<VisitId>,
    /// For trees with unmarked nodes: visits less twice those removed, since it was last grown afresh.
    credit: HashMap<TermId, i64>,
    /// Walks to try to extend, and by which node.
    pending: Vec<(VisitId, NodeId)>,
    steps: Steps,
    /// Visits beyond the first of each node in each tree.
    repeats: u64,
}

impl SimpleTrees {
    pub fn new(dfa: Dfa, goal: Goal, containment: Containment, limits: &Limits) -> SimpleTrees {
        SimpleTrees {
            graph: Product::new(dfa, goal),
            containment,
            delta: Vec::new(),
            visits: Vec::new(),
            free: Vec::new(),
            credit: HashMap::new(),
            pending: Vec::new(),
            steps: Steps::new(limits),
            repeats: 0,
        }
    }

    fn presence(&self, root: TermId, node: NodeId) -> Option<&Presence> {
        self.delta[node.index()].get(&root)
    }

    fn visit(&self, visit: VisitId) -> &Visit {
        &self.visits[visit as usize]
    }

    /// Whether `T_root` gives the pair of `root` and `node`'s vertex through a sibling that `counts`.
    fn sibling_reports(&self, root: TermId, node: NodeId, counts: impl Fn(NodeId) -> bool) -> bool {
        self.graph
            .siblings(node)
            .any(|other| self.graph.is_final(other) && counts(other) && self.presence(root, other).is_some())
    }

    fn reports(&self, root: TermId, node: NodeId) -> bool {
        self.graph.is_final(node) && self.graph.goal.reports([root, self.graph[node].vertex])
    }

    /// Writes the pairs that end at `nodes`, or stops once `out` has `enough`.
    fn list(&self, nodes: impl Iterator<Item = NodeId>, enough: usize, out: &mut Output) {
        for node in nodes {
            if out.pairs.len() >= enough {
                return;
            }
            let roots = self.delta[node.index()].keys().copied();
            let first = roots
                .filter(|&root| self.reports(root, node) && !self.sibling_reports(root, node, |other| other < node));
            out.pairs.extend(first.map(|root| [root, self.graph[node].vertex]));
        }
    }

    /// Queues every walk of `T_root` that ends at `from`, to be extended to `to`.
    fn offer(&mut self, root: TermId, from: NodeId, to: NodeId) {
        let visits = self.delta[from.index()].get(&root).into_iter().flat_map(|presence| &presence.visits);
        self.pending.extend(visits.map(|&visit| (visit, to)));
    }

    fn offer_all(&mut self, root: TermId, to: NodeId) {
        for at in 0..self.graph[to].into.len() {
            self.offer(root, self.graph[to].into[at].node, to);
        }
    }

    /// Algorithm Extend, for everything queued. `added` gets the vertices that gain a pair with `root`.
    fn extend(&mut self, root: TermId, added: &mut Vec<TermId>) -> Result<(), Halt> {
        while let Some((parent, node)) = self.pending.pop() {
            let (vertex, state) = self.graph.place(node);
            let marked = self.presence(root, node).map(|presence| presence.marked);
            if vertex == root || marked == Some(true) {
                continue;
            }
            let (mut passable, mut length, mut earlier) = (true, 0, parent);
            while passable && earlier != NO_VISIT {
                let (earlier_vertex, earlier_state) = self.graph.place(self.visit(earlier).node);
                if earlier_vertex == vertex && !self.containment.contains(earlier_state, state) {
                    self.steps.conflict = Some(Conflict { vertex, states: (earlier_state, state) });
                    passable = false;
                }
                passable &= self.visit(earlier).node != node;
                (length, earlier) = (length + 1, self.visit(earlier).parent);
                // Without a sibling in the tree, a new node can't be on the walk: no need to look further.
                if length == 1
                    && marked.is_none()
                    && self.graph.siblings(node).all(|other| self.presence(root, other).is_none())
                {
                    break;
                }
            }
            // Only the work that conflicts cause counts against the budget: the rest is RAPQ's.
            if !passable || marked == Some(false) {
                self.steps.spend(length + self.graph[node].out.len())?;
                self.unmark(root, self.visit(parent).node);
            }
            let is_known =
                |this: &Self| this.visit(parent).children.iter().any(|&child| this.visit(child).node == node);
            if passable && (marked.is_none() || !is_known(self)) {
                if marked.is_none() && self.reports(root, node) && !self.sibling_reports(root, node, |_| true) {
                    added.push(vertex);
                }
                self.add_visit(root, parent, node)?;
            }
        }
        Ok(())
    }

    /// Adds a visit, marked if it is the node's first, and queues its successors.
    fn add_visit(&mut self, root: TermId, parent: VisitId, node: NodeId) -> Result<(), Halt> {
        if self.repeats > self.steps.allowed / STEPS_PER_REPEAT {
            return Err(Halt::Steps(self.steps.conflict));
        }
        let id = self.free.pop().unwrap_or(self.visits.len() as VisitId);
        let presence =
            self.delta[node.index()].entry(root).or_insert(Presence { marked: true, visits: SmallVec::new() });
        let visit = Visit { node, parent, children: SmallVec::new(), position: presence.visits.len() as u32 };
        self.repeats += u64::from(!presence.visits.is_empty());
        presence.visits.push(id);
        match self.visits.get_mut(id as usize) {
            Some(vacant) => *vacant = visit,
            None => self.visits.push(visit),
        }
        if parent != NO_VISIT {
            self.visits[parent as usize].children.push(id);
        }
        self.credit.entry(root).and_modify(|credit| *credit += 1);
        self.pending.extend(self.graph[node].out.iter().map(|link| (id, link.node)));
        Ok(())
    }

    /// Algorithm Unmark: the walks that the mark on `node` turned away are tried again. Each of those
    /// finds `node` unmarked, and so unmarks its own end in turn.
    fn unmark(&mut self, root: TermId, node: NodeId) {
        let presence = self.delta[node.index()].get_mut(&root).expect("a visited node is present");
        if std::mem::take(&mut presence.marked) {
            self.credit.entry(root).or_insert(0);
            self.offer_all(root, node);
        }
    }

    /// Removes the subtrees of `doomed` from `T_root`. Lists in `absent` the nodes left with no visit.
    fn prune(&mut self, root: TermId, mut doomed: Vec<VisitId>, absent: &mut Vec<NodeId>) {
        for &top in &doomed {
            let parent = self.visit(top).parent;
            if let Some(parent) = self.visits.get_mut(parent as usize) {
                parent.children.retain(|child| *child != top);
            }
        }
        while let Some(id) = doomed.pop() {
            let visit = &mut self.visits[id as usize];
            doomed.extend(std::mem::take(&mut visit.children));
            let (node, position) = (visit.node, visit.position);
            let visits = &mut self.delta[node.index()].get_mut(&root).expect("a visited node is present").visits;
            visits.swap_remove(position as usize);
            self.repeats -= u64::from(!visits.is_empty());
            if let Some(&moved) = visits.get(position as usize) {
                self.visits[moved as usize].position = position;
            } else if visits.is_empty() {
                self.delta[node.index()].remove(&root);
                absent.push(node);
            }
            self.free.push(id);
            self.credit.entry(root).and_modify(|credit| *credit -= 2);
        }
    }

    /// Algorithm ExpiryRSPQ: prunes `expired` from `T_root`, reconnects what it can, and restores markings.
    fn expiry_rspq(&mut self, root: TermId, expired: Vec<VisitId>, out: &mut Output) -> Result<(), Halt> {
        let mut absent = Vec::new();
        self.prune(root, expired, &mut absent);
        // The conflicts may be gone. Growing the tree afresh finds out, and the removals have paid for it.
        if self.credit.get(&root).is_some_and(|&credit| credit < 0) {
            let start = self.graph.find((root, State::START)).expect("a tree has a root");
            let top = self.presence(root, start).expect("a tree has a root").visits[0];
            self.prune(root, vec![top], &mut absent);
            self.credit.remove(&root);
            self.add_visit(root, NO_VISIT, start)?;
        }
        absent.iter().for_each(|&node| self.offer_all(root, node));
        self.extend(root, &mut Vec::new())?;

        absent.retain(|&node| self.reports(root, node) && self.presence(root, node).is_none());
        absent.retain(|&node| !self.sibling_reports(root, node, |_| true));
        let mut lost: Vec<TermId> = absent.into_iter().map(|node| self.graph[node].vertex).collect();
        lost.sort_unstable();
        lost.dedup();
        out.pairs.extend(lost.into_iter().map(|vertex| [root, vertex]));
        out.check()
    }
}

impl PathEngine for SimpleTrees {
    /// Algorithm RSPQ.
    fn insert(&mut self, edge: Edge, _until: Time, out: &mut Output) -> Result<(), Halt> {
        self.steps.renew();
        let mut added = Vec::new();
        for (source, target) in self.graph.arcs_of(edge) {
            let (from, to) = (self.graph.node(source), self.graph.node(target));
            self.delta.resize_with(self.graph.capacity(), HashMap::new);
            if !self.graph.link(from, to, ()) {
                continue;
            }
            let mut roots: Vec<TermId> = self.delta[from.index()].keys().copied().collect();
            let is_new_root =
                source.1 == State::START && self.graph.goal.has_root(source.0) && !roots.contains(&source.0);
            roots.extend(is_new_root.then_some(source.0));
            roots.sort_unstable();
            for root in roots {
                if is_new_root && root == source.0 {
                    self.add_visit(root, NO_VISIT, from)?;
                } else {
                    self.offer(root, from, to);
                }
                self.extend(root, &mut added)?;
                out.pairs.extend(added.drain(..).map(|vertex| [root, vertex]));
                out.check()?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, edges: &[Edge], _times: &[Time], out: &mut Output) -> Result<(), Halt> {
        self.steps.renew();
        let (mut cut, mut expired) = (Vec::new(), Vec::new());
        self.graph.release(edges, &mut cut);
        for &(from, to) in &cut {
            self.graph.unlink(from, to);
            for (&root, presence) in &self.delta[to.index()] {
                let hangs = |visit: &&VisitId| {
                    self.visits.get(self.visit(**visit).parent as usize).is_some_and(|p| p.node == from)
                };
                expired.extend(presence.visits.iter().filter(hangs).map(|&visit| (root, visit)));
            }
        }
        expired.sort_unstable();
        for tree in expired.chunk_by(|a, b| a.0 == b.0) {
            self.expiry_rspq(tree[0].0, tree.iter().map(|entry| entry.1).collect(), out)?;
        }
        for node in cut.into_iter().flat_map(|(from, to)| [from, to]) {
            if self.graph.prune(node) {
                for (root, presence) in std::mem::take(&mut self.delta[node.index()]) {
                    self.free.extend(presence.visits);
                    self.credit.remove(&root);
                }
            }
        }
        Ok(())
    }

    fn pairs(&self, enough: usize, out: &mut Output) {
        self.list(self.graph.nodes(), enough, out);
    }

    fn pairs_ending_at(&self, vertex: TermId, out: &mut Output) {
        self.list(self.graph.nodes_of(vertex), usize::MAX, out);
    }

    fn connects(&self, [root, vertex]: Pair) -> bool {
        self.graph.nodes_of(vertex).any(|node| self.reports(root, node) && self.presence(root, node).is_some())
    }

    fn graph(&self) -> &dyn Walkable {
        &self.graph
    }

    fn size(&self) -> IndexSize {
        let trees = |trees: &HashMap<_, _>| size_of_val(trees) + table_bytes::<(TermId, Presence)>(trees.capacity());
        let by_root = self.visits.len() * (size_of::<Visit>() + 8) + self.delta.iter().map(trees).sum::<usize>();
        IndexSize { graph: self.graph.bytes(), by_root }
    }
}
