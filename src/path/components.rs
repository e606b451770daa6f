//! The strongly connected components below some nodes: Tarjan's algorithm, with no recursion.

use super::graph::{NodeId, Product};

#[derive(Default)]
pub(super) struct Components {
    /// Zero if unseen; the least number reachable while open; and `!component` once closed.
    low: Vec<u32>,
    /// Members of all components, successors before their predecessors.
    members: Vec<NodeId>,
    /// Where each component ends in `members`.
    ends: Vec<u32>,
    open: Vec<NodeId>,
    /// The depth-first path: each node, its number, and its next arc.
    path: Vec<(NodeId, u32, u32)>,
    /// Arcs looked at, for the caller to read and reset.
    pub work: usize,
}

impl Components {
    /// Finds the components that `starts` lead to through nodes that are `inside`.
    #[inline(always)]
    pub fn find<C: Default>(&mut self, graph: &Product<(), C>, starts: &[NodeId], inside: impl Fn(NodeId) -> bool) {
        for node in self.members.drain(..) {
            self.low[node.index()] = 0;
        }
        self.ends.clear();
        self.low.resize(graph.capacity(), 0);
        let mut count = 0;
        for &start in starts {
            let mut next = Some(start).filter(|start| self.low[start.index()] == 0);
            loop {
                if let Some(node) = next.take() {
                    count += 1;
                    self.low[node.index()] = count;
                    self.open.push(node);
                    self.path.push((node, count, 0));
                    self.work += graph[node].out.len() + 1;
                }
                let Some(&mut (node, number, ref mut position)) = self.path.last_mut() else { break };
                let mut low = self.low[node.index()];
                for (skipped, link) in graph[node].out[*position as usize..].iter().enumerate() {
                    let other = self.low[link.node.index()];
                    if other != 0 {
                        low = low.min(other);
                    } else if inside(link.node) {
                        // The same arc is looked at again on the way back, for the low it has by then.
                        (next, *position) = (Some(link.node), *position + skipped as u32);
                        break;
                    }
                }
                self.low[node.index()] = low;
                if next.is_none() {
                    self.path.pop();
                    if low == number {
                        self.close(node);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn close(&mut self, first: NodeId) {
        let component = !(self.ends.len() as u32);
        while let Some(node) = self.open.pop() {
            self.low[node.index()] = component;
            self.members.push(node);
            if node == first {
                break;
            }
        }
        self.ends.push(self.members.len() as u32);
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of members in all.
    pub fn nodes(&self) -> usize {
        self.members.len()
    }

    /// The members of a component, in the reverse of the order they were found in.
    #[inline(always)]
    pub fn members(&self, component: usize) -> &[NodeId] {
        let start = component.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.members[start as usize..self.ends[component] as usize]
    }

    /// The component of `node`, which is at least [`Components::len`] if it has none.
    #[inline(always)]
    pub fn of(&self, node: NodeId) -> usize {
        !self.low[node.index()] as usize
    }
}
