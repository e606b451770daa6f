//! A map from term ids to numbers, in pages. Ids are dense, so this beats hashing; and pages exist only
//! where there are entries, so the matcher of one small graph among many stays small.

use super::TermId;

const PAGE: usize = 64;

/// Every id maps to zero until it is set.
#[derive(Default)]
pub(crate) struct IdMap {
    pages: Vec<Option<Box<[u32; PAGE]>>>,
    used: usize,
}

impl IdMap {
    #[inline]
    pub fn get(&self, id: TermId) -> u32 {
        self.pages.get(id.0 as usize / PAGE).and_then(Option::as_ref).map_or(0, |page| page[id.0 as usize % PAGE])
    }

    #[inline]
    pub fn get_mut(&mut self, id: TermId) -> &mut u32 {
        let page = id.0 as usize / PAGE;
        if self.pages.len() <= page {
            self.pages.resize(page + 1, None);
        }
        let page = self.pages[page].get_or_insert_with(|| {
            self.used += 1;
            Box::new([0; PAGE])
        });
        &mut page[id.0 as usize % PAGE]
    }

    /// Counts `id` up or down. Returns whether it has left zero, or come back to it.
    #[inline]
    pub fn count(&mut self, id: TermId, up: bool) -> bool {
        let count = self.get_mut(id);
        *count = if up { *count + 1 } else { *count - 1 };
        *count == u32::from(up)
    }

    /// The ids that don't map to zero.
    pub fn ids(&self) -> impl Iterator<Item = TermId> {
        let pages =
            (0..).step_by(PAGE).zip(&self.pages).filter_map(|(first, page)| Some((first..).zip(page.as_deref()?)));
        pages.flatten().filter(|entry| *entry.1 != 0).map(|entry| TermId(entry.0))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.pages[..]) + self.used * size_of::<[u32; PAGE]>()
    }
}
