//! One path for each pair of an answer. A pair needs looking at again only when its own path loses an edge.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::search::Crossing;
use super::{Edge, Pair};
use crate::limits::table_bytes;
use crate::term::TermId;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Evidence {
    paths: HashMap<Pair, Box<[(Edge, Time)]>>,
    /// The same, by edge.
    users: BTreeSet<(Edge, Time, Pair)>,
}

impl Evidence {
    #[inline]
    pub fn has(&self, pair: Pair) -> bool {
        self.paths.contains_key(&pair)
    }

    pub fn pairs(&self) -> impl Iterator<Item = Pair> {
        self.paths.keys().copied()
    }

    /// Files the path of a pair that has none. It must have been found in a graph that keeps labels.
    pub fn file(&mut self, pair: Pair, path: &[Crossing]) {
        let edge = |&Crossing { from: (from, _), to: (to, _), label, time }: &Crossing| {
            (Edge { from, label: label.expect("the graph keeps labels"), to }, time)
        };
        let edges: Box<[(Edge, Time)]> = path.iter().map(edge).collect();
        self.users.extend(edges.iter().map(|&(edge, time)| (edge, time, pair)));
        self.paths.insert(pair, edges);
    }

    /// Forgets the paths that use an edge, and appends their pairs to `broken`.
    pub fn take_users(&mut self, edge: Edge, time: Time, broken: &mut Vec<Pair>) {
        let all_pairs = (edge, time, [TermId(0); 2])..=(edge, time, [TermId::NONE; 2]);
        while let Some(&(_, _, pair)) = self.users.range(all_pairs.clone()).next() {
            for (edge, time) in self.paths.remove(&pair).expect("a user has a path") {
                self.users.remove(&(edge, time, pair));
            }
            broken.push(pair);
        }
    }

    pub fn bytes(&self) -> usize {
        let per_edge = size_of::<(Edge, Time)>() + size_of::<(Edge, Time, Pair)>() * 3 / 2;
        table_bytes::<(Pair, Box<[u8]>)>(self.paths.capacity()) + self.users.len() * per_edge
    }
}
