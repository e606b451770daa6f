//! An ordered set that is nearly always tiny, but stays quick if it is a hub's and has a million members.

use std::collections::BTreeSet;
use std::ops::Bound;

use thin_vec::ThinVec;

/// A longer list becomes a tree.
const LONGEST_LIST: usize = if cfg!(test) { 3 } else { 256 };

pub(super) enum SmallSet<T> {
    /// Sorted.
    Few(ThinVec<T>),
    // The box keeps the usual, small case small.
    #[allow(clippy::box_collection)]
    Many(Box<BTreeSet<T>>),
}

impl<T> Default for SmallSet<T> {
    fn default() -> Self {
        SmallSet::Few(ThinVec::new())
    }
}

impl<T: Copy + Ord> SmallSet<T> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, SmallSet::Few(list) if list.is_empty())
    }

    /// Adds an item that is not there.
    #[inline]
    pub fn insert(&mut self, item: T) {
        match self {
            SmallSet::Few(list) if list.is_empty() => *list = thin_vec::thin_vec![item],
            SmallSet::Few(list) if list.len() < LONGEST_LIST => {
                // Items that are ordered by time mostly come last and go first.
                let is_last = list[list.len() - 1] < item;
                let at = if is_last { list.len() } else { list.partition_point(|known| *known < item) };
                list.insert(at, item);
            }
            SmallSet::Few(list) => *self = SmallSet::Many(Box::new(list.iter().copied().chain([item]).collect())),
            SmallSet::Many(tree) => {
                tree.insert(item);
            }
        }
    }

    /// Takes out an item that is there.
    #[inline]
    pub fn remove(&mut self, item: T) {
        match self {
            SmallSet::Few(list) if list.len() > 1 => {
                let at = if list[0] == item { 0 } else { list.binary_search(&item).expect("it is there") };
                list.remove(at);
            }
            SmallSet::Many(tree) if tree.len() > 1 => {
                tree.remove(&item);
            }
            _ => *self = SmallSet::default(),
        }
    }

    #[inline]
    pub fn first(&self) -> Option<T> {
        match self {
            SmallSet::Few(list) => list.first().copied(),
            SmallSet::Many(tree) => tree.first().copied(),
        }
    }

    #[inline]
    pub fn last(&self) -> Option<T> {
        match self {
            SmallSet::Few(list) => list.last().copied(),
            SmallSet::Many(tree) => tree.last().copied(),
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = T> {
        match self {
            SmallSet::Few(list) => Items::Few(list.iter()),
            SmallSet::Many(tree) => Items::Many(tree.range(..)),
        }
    }

    /// The items from `first` up to, and not including, `end`.
    #[inline]
    pub fn range(&self, first: T, end: T) -> impl DoubleEndedIterator<Item = T> {
        match self {
            SmallSet::Few(list) => {
                let rest = &list[list.partition_point(|item| *item < first)..];
                Items::Few(rest[..rest.partition_point(|item| *item < end)].iter())
            }
            SmallSet::Many(tree) => Items::Many(tree.range((Bound::Included(first), Bound::Excluded(end.max(first))))),
        }
    }
}

enum Items<'a, T> {
    Few(std::slice::Iter<'a, T>),
    Many(std::collections::btree_set::Range<'a, T>),
}

impl<T: Copy> Iterator for Items<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        match self {
            Items::Few(items) => items.next().copied(),
            Items::Many(items) => items.next().copied(),
        }
    }
}

impl<T: Copy> DoubleEndedIterator for Items<'_, T> {
    #[inline]
    fn next_back(&mut self) -> Option<T> {
        match self {
            Items::Few(items) => items.next_back().copied(),
            Items::Many(items) => items.next_back().copied(),
        }
    }
}
