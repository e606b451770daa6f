//! Taking arcs out of the index, for expiry and deletion alike. There are three ways, all exact:
//!
//! - **Root by root**, when few roots reached the arc: search for what each no longer reaches.
//! - **Arc by arc**: only nodes that the arc's source no longer reaches can lose anything, so only
//!   their rows are recomputed.
//! - **All at once**: recompute everything below all the arcs, in one pass however many there are.
//!
//! Which of the last two is cheaper depends on the graph, so the work of each is counted as it goes.

use multiversion::multiversion;

use super::Index;
use super::ranks::Ranks;
use super::search::Search;
use super::union::{Suspects, Union};
use crate::path::components::Components;
use crate::path::graph::NodeId;
use crate::path::row::{Row, Slot, Word};
use crate::path::{Edge, Halt, Output};
use crate::prefetch::AHEAD;

/// Up to this many roots are repaired one by one.
const FEW_ROOTS: usize = 4;
/// Up to this many are too, if a way round takes more than `WORK_PER_ROOT` for each to find or rule out.
const SOME_ROOTS: usize = 64;
const WORK_PER_ROOT: usize = 512;
/// Recomputing a node costs as much as reading this many arcs.
const NODE_WORK: usize = 4;
/// Up to this many arcs are always removed one by one.
const FEW_ARCS: usize = 4;
/// The most batches that go all at once before arc by arc is tried again.
const LONGEST_PAUSE: u32 = 64;

#[derive(Default)]
pub(super) struct Removal {
    pub cut: Vec<(NodeId, NodeId)>,
    search: Search,
    ranks: Ranks,
    components: Components,
    suspects: Suspects,
    union: Union,
    words: Vec<Word>,
    region: Vec<NodeId>,
    /// By component: whether it has lost an arc, or a predecessor has lost a root.
    dirty: Vec<bool>,
    /// The work per arc of the last batch that went all at once.
    batch_rate: Option<usize>,
    /// How many batches are still to go all at once, and how many went after the last failed try.
    pause: (u32, u32),
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512bw+avx512dq+bmi1+bmi2+popcnt", "x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(super) fn remove(removal: &mut Removal, index: &mut Index, edges: &[Edge], out: &mut Output) -> Result<(), Halt> {
    let mut cut = std::mem::take(&mut removal.cut);
    cut.clear();
    index.graph.release(edges, &mut cut);

    let mut done = 0;
    if cut.len() > FEW_ARCS && removal.pause.0 > 0 {
        removal.pause.0 -= 1;
    } else {
        let rate = removal.batch_rate.unwrap_or(index.graph.arcs / cut.len().max(1));
        removal.take_work();
        // The first arcs may run ahead of the rate, by an eighth of the whole.
        while done < cut.len() && (cut.len() <= FEW_ARCS || removal.work() <= rate * (done + cut.len() / 8)) {
            removal.look_ahead(index, &cut, done);
            removal.one_arc(index, cut[done], out);
            out.check()?;
            done += 1;
        }
        if cut.len() > FEW_ARCS {
            let pause = if done < cut.len() { (2 * removal.pause.1 + 1).min(LONGEST_PAUSE) } else { 0 };
            removal.pause = (pause, pause);
        }
    }
    if done < cut.len() {
        removal.take_work();
        removal.all_at_once(index, &cut[done..], out);
        removal.batch_rate = Some(removal.take_work() / (cut.len() - done));
    }

    for (at, &(from, to)) in cut.iter().enumerate() {
        if cut.len() > 16 * AHEAD {
            removal.look_ahead(index, &cut, at);
        }
        index.retire(from);
        index.retire(to);
    }
    removal.cut = cut;
    out.check()
}

impl Removal {
    /// Now and then, warms the surroundings of the arcs from `cut[at]` on.
    #[inline(always)]
    fn look_ahead(&mut self, index: &Index, cut: &[(NodeId, NodeId)], at: usize) {
        if at.is_multiple_of(AHEAD) && index.graph.is_worth_warming(cut.len()) {
            index.warm_arcs(&cut[at..cut.len().min(at + AHEAD)], &mut self.region);
            self.search.marks.warm(&self.region);
        }
    }

    fn work(&self) -> usize {
        self.search.work + self.components.work
    }

    fn take_work(&mut self) -> usize {
        let work = self.work();
        (self.search.work, self.components.work) = (0, 0);
        work
    }

    /// Whether a way from `from` to `to` shows within `limit` arcs.
    pub fn finds_way(&mut self, index: &Index, from: NodeId, to: NodeId, limit: usize) -> bool {
        self.search.begin(&index.graph, from, false);
        self.search.reaches(&index.graph, to, &|_| true, limit) == Some(true)
    }

    #[inline(always)]
    pub fn one_arc(&mut self, index: &mut Index, (from, to): (NodeId, NodeId), out: &mut Output) {
        index.graph.unlink(from, to);
        if self.ranks.survives(index, from, to) || index.row(from).is_empty() || from == to {
            return;
        }
        // A root that nothing else reaches has no other roots to spare by finding a way round.
        if index.graph[from].into.is_empty() {
            return self.one_root(index, index.own(from), to, out);
        }
        self.search.begin(&index.graph, from, index.avoids_roots);
        let mut way_round = self.search.reaches(&index.graph, to, &|_| true, WORK_PER_ROOT);
        if way_round == Some(true) && !index.avoids_roots {
            return;
        }

        self.suspect(index, [from].into_iter());
        let count: usize = self.suspects.words.iter().map(|word| word.bits.count_ones() as usize).sum();
        // Proving that there is no way round can take a whole component, when each root has a short way of its own.
        let limit = if count <= SOME_ROOTS { count * WORK_PER_ROOT } else { usize::MAX };
        if way_round.is_none() && count > 1 {
            way_round = self.search.reaches(&index.graph, to, &|_| true, limit);
        }
        // Recomputing `to` reads all its predecessors, which at a hub costs more than many searches.
        let by_root = way_round.is_none_or(|found| !found && count <= FEW_ROOTS.max(index.graph[to].into.len() / 16));
        if by_root {
            let roots: Vec<Slot> = self.suspects.words.iter().flat_map(|word| word.slots()).collect();
            return self.some_roots(index, &roots, to, out);
        }
        let limit = if index.avoids_roots { usize::MAX } else { index.wide() };
        if !self.search.cut_off(&index.graph, to, &|_| true, limit, &mut self.region) {
            if let Some(roots) = self.few_roots_cut_off(index, from, to) {
                return self.some_roots(index, &roots, to, out);
            }
            self.search.begin(&index.graph, from, false);
            self.search.cut_off(&index.graph, to, &|_| true, usize::MAX, &mut self.region);
        }
        let (search, first) = (&self.search, &self.region[..self.region.len().min(1)]);
        self.components.find(&index.graph, first, |node| search.is_cut_off(node));
        // A way round is no use to a root that it passes through.
        let crossed = search.crossed.iter().map(|&node| index.avoided(node));
        let mut roots: Vec<Slot> = crossed.filter(|&root| index.row(from).contains(root)).collect();
        roots.sort_unstable();
        roots.dedup();
        self.some_roots(index, &roots, to, out);
        self.recompute(index, &[to], out);
    }

    /// The roots that reach `from` and no longer `to`, if they are few. No other root has lost anything.
    ///
    /// When a node drops out of a giant component, it has all the component's roots, and loses all its nodes.
    /// But nearly all those roots still have the component, which only a search upstream can tell.
    #[inline(always)]
    fn few_roots_cut_off(&mut self, index: &Index, from: NodeId, to: NodeId) -> Option<Vec<Slot>> {
        self.search.begin_reversed(&index.graph, to);
        let is_whole = self.search.cut_off(&index.graph, from, &|_| true, index.wide(), &mut self.region);
        let roots: Vec<Slot> = self.region.iter().filter_map(|&node| index.root_at(node)).collect();
        (is_whole && roots.len() <= FEW_ROOTS + index.graph.arcs / index.graph.capacity()).then_some(roots)
    }

    #[inline(always)]
    fn some_roots(&mut self, index: &mut Index, roots: &[Slot], first: NodeId, out: &mut Output) {
        for &root in roots {
            self.one_root(index, root, first, out);
        }
    }

    /// Takes `root` from the nodes that it reached only through `first`.
    #[inline(always)]
    fn one_root(&mut self, index: &mut Index, root: Slot, first: NodeId, out: &mut Output) {
        let before = self.search.work;
        self.search.begin(&index.graph, index.root_nodes[root.0 as usize], false);
        let has_root = |node| index.row(node).contains(root);
        if !self.search.cut_off(&index.graph, first, &has_root, 3 * index.wide(), &mut self.region) {
            // It has lost much, and all that it keeps is known: a pass over the nodes reads no arcs.
            index.holders(root, &mut self.region);
            self.region.retain(|&node| !self.search.has_reached(node));
            self.search.work += index.graph.capacity() / 2;
        }
        for &node in &self.region {
            index.take(node, &[root.word()], out);
        }
        self.ranks.charge(index, root, self.search.work - before);
    }

    #[inline(always)]
    fn all_at_once(&mut self, index: &mut Index, cut: &[(NodeId, NodeId)], out: &mut Output) {
        for (at, &(from, to)) in cut.iter().enumerate() {
            self.look_ahead(index, cut, at);
            index.graph.unlink(from, to);
            self.ranks.survives(index, from, to);
        }
        self.suspect(index, cut.iter().map(|arc| arc.0));
        let targets: Vec<NodeId> = cut.iter().filter(|arc| !index.row(arc.0).is_empty()).map(|arc| arc.1).collect();
        self.components.find(&index.graph, &targets, |_| true);
        self.recompute(index, &targets, out);
    }

    #[inline(always)]
    fn suspect(&mut self, index: &Index, sources: impl Iterator<Item = NodeId>) {
        let Suspects { set, words } = &mut self.suspects;
        set.clear(index.root_nodes.len());
        for node in sources {
            set.add_row(index.row(node), None);
        }
        words.clear();
        set.words(words);
    }

    /// Recomputes the components that were last found, predecessors first, where they may have changed.
    #[inline(always)]
    fn recompute(&mut self, index: &mut Index, targets: &[NodeId], out: &mut Output) {
        self.dirty.clear();
        self.dirty.resize(self.components.len() + 1, false);
        let outside = self.components.len();
        targets.iter().for_each(|&node| self.dirty[self.components.of(node).min(outside)] = true);
        for component in (0..outside).rev() {
            if !self.dirty[component] {
                continue;
            }
            let changed = if index.avoids_roots && self.components.members(component).len() > 1 {
                self.rederive(index, component, out)
            } else {
                self.recompute_alike(index, component, out)
            };
            if changed && 4 * self.components.members(component).len() > self.components.nodes() {
                // Most of what follows a large component is below it, and that is cheaper to assume than to find.
                self.dirty[..component].fill(true);
            } else if changed {
                for link in self.components.members(component).iter().flat_map(|&node| &index.graph[node].out) {
                    self.dirty[self.components.of(link.node).min(outside)] = true;
                }
            }
        }
    }

    /// The members of a component all had one row, and all get one: the union of what enters it.
    #[inline(always)]
    fn recompute_alike(&mut self, index: &mut Index, component: usize, out: &mut Output) -> bool {
        let members = self.components.members(component);
        self.union.clear(index.root_nodes.len());
        for &node in members {
            if let Some(root) = index.root_at(node) {
                self.union.add_word(root.word());
            }
            for link in &index.graph[node].into {
                if self.components.of(link.node) != component {
                    self.union.add_row(index.row(link.node), Some(&self.suspects.words));
                }
            }
            self.search.work += index.graph[node].into.len() + NODE_WORK;
        }
        self.words.clear();
        self.union.missing(index.row(members[0]), &self.suspects, &mut self.words);
        if !self.words.is_empty() {
            for &node in members {
                index.take(node, &self.words, out);
            }
        }
        !self.words.is_empty()
    }

    /// Where roots are avoided, members differ. Empties them all, and fills them up to the least fixed point.
    #[inline(always)]
    fn rederive(&mut self, index: &mut Index, component: usize, out: &mut Output) -> bool {
        let members = self.components.members(component);
        let mut rows: Vec<Row> = members.iter().map(|node| std::mem::take(index.graph.cell_mut(*node))).collect();
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for &node in members.iter().rev() {
                self.union.clear(index.root_nodes.len());
                index.root_at(node).into_iter().for_each(|root| self.union.add_word(root.word()));
                for link in &index.graph[node].into {
                    self.union.add_row(index.row(link.node), None);
                }
                self.words.clear();
                self.union.words(&mut self.words);
                let (offered, avoided) = (self.words.len(), index.avoided(node));
                if offered > 0 {
                    index.graph.cell_mut(node).add(&mut self.words, 0..offered, avoided);
                }
                grew |= self.words.len() > offered;
                self.search.work += index.graph[node].into.len() + 1;
            }
        }
        // The old rows go back, so that each loss is reported against its siblings as they then stand.
        for (node, row) in members.iter().zip(&mut rows) {
            std::mem::swap(index.graph.cell_mut(*node), row);
        }
        let mut changed = false;
        for (&node, row) in members.iter().zip(&rows) {
            self.words.clear();
            index.row(node).difference(row, &mut self.words);
            index.take(node, &self.words, out);
            changed |= !self.words.is_empty();
        }
        changed
    }
}

impl Index {
    #[inline(always)]
    fn take(&mut self, node: NodeId, gone: &[Word], out: &mut Output) {
        self.graph.cell_mut(node).remove(gone);
        self.report(node, gone, out);
    }
}
