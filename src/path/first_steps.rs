//! The edges that a path could begin with, by the vertex that they leave.
//!
//! An engine hears of a first step only while its vertex is a root. So making a vertex a root is inserting its first
//! steps, which any engine can do, and these lists are what lets that happen at any time.

use hashbrown::HashSet;
use smallvec::SmallVec;

use super::Edge;
use crate::automaton::Label;
use crate::term::{IdMap, TermId};

/// A longer list becomes a set, so that a hub's edges can be removed without a scan.
const LONGEST_LIST: usize = if cfg!(test) { 3 } else { 64 };

type Step = (Label, TermId);

enum Steps {
    Few(SmallVec<[Step; 2]>),
    Many(Box<HashSet<Step>>),
}

#[derive(Default)]
pub(super) struct FirstSteps {
    /// For each vertex, one more than the index of its list.
    numbers: IdMap,
    lists: Vec<Steps>,
    free: Vec<u32>,
    len: usize,
}

impl FirstSteps {
    pub fn insert(&mut self, edge: Edge) {
        let number = self.numbers.get_mut(edge.from);
        if *number == 0 {
            *number = self.free.pop().unwrap_or_else(|| {
                self.lists.push(Steps::Few(SmallVec::new()));
                self.lists.len() as u32
            });
        }
        let step = (edge.label, edge.to);
        match &mut self.lists[*number as usize - 1] {
            Steps::Few(steps) if steps.len() < LONGEST_LIST => steps.push(step),
            Steps::Few(steps) => {
                let set = steps.iter().copied().chain([step]).collect();
                self.lists[*number as usize - 1] = Steps::Many(Box::new(set));
            }
            Steps::Many(steps) => {
                steps.insert(step);
            }
        }
        self.len += 1;
    }

    pub fn remove(&mut self, edge: Edge) {
        let number = self.numbers.get_mut(edge.from);
        let list = &mut self.lists[*number as usize - 1];
        let step = (edge.label, edge.to);
        let is_empty = match list {
            Steps::Few(steps) => {
                steps.swap_remove(steps.iter().position(|&known| known == step).expect("only a live edge is removed"));
                steps.is_empty()
            }
            Steps::Many(steps) => steps.remove(&step) && steps.is_empty(),
        };
        if is_empty {
            *list = Steps::Few(SmallVec::new());
            self.free.push(std::mem::take(number));
        }
        self.len -= 1;
    }

    /// The edges that leave `from`.
    pub fn of(&self, from: TermId) -> Vec<Edge> {
        let edge = |&(label, to): &Step| Edge { from, label, to };
        match self.numbers.get(from).checked_sub(1).map(|index| &self.lists[index as usize]) {
            None => Vec::new(),
            Some(Steps::Few(steps)) => steps.iter().map(edge).collect(),
            Some(Steps::Many(steps)) => steps.iter().map(edge).collect(),
        }
    }

    pub fn vertices(&self) -> Vec<TermId> {
        self.numbers.ids().collect()
    }

    pub fn bytes(&self) -> usize {
        self.numbers.bytes() + self.lists.len() * size_of::<Steps>() + self.len * 2 * size_of::<Step>()
    }
}
