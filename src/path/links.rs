//! A node's list of arcs. Most lists of a sparse graph have one, which is kept in the node itself.

use std::ops::{Deref, DerefMut};

use thin_vec::{ThinVec, thin_vec};

use super::graph::NodeId;

/// One end's listing of an arc.
#[derive(Clone, Copy)]
pub(super) struct Link<W> {
    pub node: NodeId,
    /// The arc's position in the list at `node`.
    pub twin: u32,
    pub weight: W,
}

pub(super) enum Links<W> {
    None,
    One(Link<W>),
    /// Never empty.
    Many(ThinVec<Link<W>>),
}

impl<W: Copy> Links<W> {
    /// Unlike the slice's, this follows no pointer.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        matches!(self, Links::None)
    }

    #[inline(always)]
    pub fn push(&mut self, link: Link<W>) {
        match self {
            Links::None => *self = Links::One(link),
            Links::One(first) => *self = Links::Many(thin_vec![*first, link]),
            Links::Many(links) => links.push(link),
        }
    }

    /// Removes the link at `at`. Returns the one that takes its place, if any does.
    #[inline(always)]
    pub fn swap_remove(&mut self, at: usize) -> Option<Link<W>> {
        match self {
            Links::Many(links) if links.len() > 1 => {
                links.swap_remove(at);
                links.get(at).copied()
            }
            _ => {
                *self = Links::None;
                None
            }
        }
    }
}

impl<W> Deref for Links<W> {
    type Target = [Link<W>];

    #[inline(always)]
    fn deref(&self) -> &[Link<W>] {
        match self {
            Links::None => &[],
            Links::One(link) => std::slice::from_ref(link),
            Links::Many(links) => links,
        }
    }
}

impl<W> DerefMut for Links<W> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Link<W>] {
        match self {
            Links::None => &mut [],
            Links::One(link) => std::slice::from_mut(link),
            Links::Many(links) => links,
        }
    }
}

impl<'a, W> IntoIterator for &'a Links<W> {
    type Item = &'a Link<W>;
    type IntoIter = std::slice::Iter<'a, Link<W>>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
