//! A set of root slots, as bits: sparse while few of its words are in use, and dense otherwise.
//!
//! Either way a pass over a row costs at most a constant times its non-zero words, however many roots
//! there are. The dense loops go a block at a time, which compiles to vector instructions once they are
//! inlined into the engine's entry points. That is why hot loops here are `for` loops, and not adaptors.

use smallvec::SmallVec;

/// The words in a block: one 512-bit register.
const BLOCK: usize = 8;
/// A row turns dense when one word in this many is in use, and sparse again below one in `SPARSE_BELOW`.
const DENSE_FROM: usize = 8;
const SPARSE_BELOW: usize = 32;

/// A root's position in every row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(pub u32);

impl Slot {
    pub const NONE: Slot = Slot(u32::MAX);

    #[inline(always)]
    pub fn word(self) -> Word {
        Word { index: self.0 / 64, bits: 1 << (self.0 % 64) }
    }

    /// This slot's bit if it lies in the word at `index`, and otherwise zero.
    #[inline(always)]
    pub fn bit_in(self, index: u32) -> u64 {
        u64::from(self.0 / 64 == index) << (self.0 % 64)
    }
}

/// Sixty-four slots, of which at least one is set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Word {
    pub index: u32,
    pub bits: u64,
}

impl Word {
    pub fn slots(self) -> impl Iterator<Item = Slot> {
        let remaining =
            std::iter::successors(Some(self.bits), |bits| Some(bits & (bits - 1)).filter(|&rest| rest != 0));
        remaining.map(move |bits| Slot(self.index * 64 + bits.trailing_zeros()))
    }
}

#[derive(Clone)]
pub(super) enum Row {
    /// Sorted by index.
    Sparse(SmallVec<[Word; 1]>),
    /// Whole blocks, of which `used` words are not zero.
    Dense { words: Box<[u64]>, used: u32 },
}

impl Default for Row {
    fn default() -> Row {
        Row::Sparse(SmallVec::new())
    }
}

impl Row {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        matches!(self, Row::Sparse(words) if words.is_empty())
    }

    #[inline(always)]
    pub fn bits(&self, index: u32) -> u64 {
        match self {
            Row::Dense { words, .. } => words.get(index as usize).copied().unwrap_or(0),
            Row::Sparse(words) => words.binary_search_by_key(&index, |word| word.index).map_or(0, |at| words[at].bits),
        }
    }

    #[inline(always)]
    pub fn contains(&self, slot: Slot) -> bool {
        self.bits(slot.0 / 64) >> (slot.0 % 64) & 1 == 1
    }

    /// Appends this row's words to `out`.
    #[inline(always)]
    pub fn words(&self, out: &mut Vec<Word>) {
        match self {
            Row::Sparse(words) => out.extend_from_slice(words),
            Row::Dense { words, .. } => dense_difference(words, &[], out),
        }
    }

    /// Appends to `out` the slots that this row has and `other` lacks.
    #[inline(always)]
    pub fn difference(&self, other: &Row, out: &mut Vec<Word>) {
        match (self, other) {
            (Row::Dense { words, .. }, Row::Dense { words: others, .. }) => dense_difference(words, others, out),
            (Row::Dense { words, .. }, _) => {
                for (index, bits) in (0..).zip(words).filter(|word| *word.1 != 0) {
                    push(out, index, bits & !other.bits(index));
                }
            }
            (Row::Sparse(words), _) => {
                for word in words {
                    push(out, word.index, word.bits & !other.bits(word.index));
                }
            }
        }
    }

    /// Sets the sorted words `arena[range]` but for the slot `except`, and appends to `arena` what was new.
    #[inline(always)]
    pub fn add(&mut self, arena: &mut Vec<Word>, range: std::ops::Range<usize>, except: Slot) {
        let last = arena[range.end - 1].index as usize;
        if matches!(self, Row::Dense { words, .. } if words.len() <= last) {
            self.reshape(last + 1, range.len());
        }
        match self {
            Row::Dense { words, used } => {
                for at in range {
                    let Word { index, bits } = arena[at];
                    let word = &mut words[index as usize];
                    let new = bits & !*word & !except.bit_in(index);
                    if new != 0 {
                        *used += u32::from(*word == 0);
                        *word |= new;
                        arena.push(Word { index, bits: new });
                    }
                }
            }
            Row::Sparse(words) => {
                let known = words.len();
                for at in range {
                    let Word { index, bits } = arena[at];
                    let mut new = bits & !except.bit_in(index);
                    match words[..known].binary_search_by_key(&index, |word| word.index) {
                        Ok(found) => {
                            new &= !words[found].bits;
                            words[found].bits |= new;
                        }
                        Err(_) if new != 0 => words.push(Word { index, bits: new }),
                        Err(_) => {}
                    }
                    push(arena, index, new);
                }
                if words.len() > known && words.len() > 1 {
                    self.settle(known);
                }
            }
        }
    }

    /// Sorts in the words of a sparse row from `known` on, and makes it dense if it is time.
    fn settle(&mut self, known: usize) {
        let Row::Sparse(words) = self else { return };
        if let [newest] = words[known..] {
            let at = words[..known].partition_point(|word| word.index < newest.index);
            words[at..].rotate_right(1);
        } else {
            words.sort_by_key(|word| word.index);
        }
        let span = words[words.len() - 1].index as usize + 1;
        if words.len() * DENSE_FROM >= span {
            self.reshape(span, 0);
        }
    }

    /// Takes the form that suits a row of `span` words, of which `more` are about to come into use.
    #[cold]
    fn reshape(&mut self, span: usize, more: usize) {
        let mut sparse = Vec::new();
        self.words(&mut sparse);
        // The spare room keeps a row that gains ever newer roots from being copied each time.
        let length = (span + span / 4).next_multiple_of(BLOCK);
        *self = if (sparse.len() + more) * SPARSE_BELOW < length {
            Row::Sparse(SmallVec::from_slice(&sparse))
        } else {
            let mut words = vec![0; length].into_boxed_slice();
            sparse.iter().for_each(|word| words[word.index as usize] = word.bits);
            Row::Dense { words, used: sparse.len() as u32 }
        };
    }

    /// Clears `gone`, all of which must be set.
    #[inline(always)]
    pub fn remove(&mut self, gone: &[Word]) {
        match self {
            Row::Dense { words, used } => {
                for word in gone {
                    words[word.index as usize] &= !word.bits;
                    *used -= u32::from(words[word.index as usize] == 0);
                }
                if (*used as usize) * SPARSE_BELOW < words.len() {
                    let span = words.len();
                    self.reshape(span, 0);
                }
            }
            Row::Sparse(words) => {
                let mut emptied = false;
                for word in gone {
                    let at = words.partition_point(|known| known.index < word.index);
                    words[at].bits &= !word.bits;
                    emptied |= words[at].bits == 0;
                }
                if emptied {
                    words.retain(|word| word.bits != 0);
                }
            }
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Row::Dense { words, .. } => size_of_val(&**words),
            Row::Sparse(words) if words.spilled() => words.capacity() * size_of::<Word>(),
            Row::Sparse(_) => 0,
        }
    }
}

#[inline(always)]
fn push(out: &mut Vec<Word>, index: u32, bits: u64) {
    if bits != 0 {
        out.push(Word { index, bits });
    }
}

/// Appends the non-zero words of `left & !right`. Both are whole blocks; `right` may be shorter.
#[inline(always)]
fn dense_difference(left: &[u64], right: &[u64], out: &mut Vec<Word>) {
    let right = right.as_chunks::<BLOCK>().0;
    for (block, left) in left.as_chunks::<BLOCK>().0.iter().enumerate() {
        let right = right.get(block).unwrap_or(&[0; BLOCK]);
        let new: [u64; BLOCK] = std::array::from_fn(|at| left[at] & !right[at]);
        if new.iter().fold(0, |any, bits| any | bits) != 0 {
            for (at, bits) in new.into_iter().enumerate() {
                push(out, (block * BLOCK + at) as u32, bits);
            }
        }
    }
}

/// A union of rows under construction. Clearing it costs only as much as filling it did.
#[derive(Default)]
pub(super) struct Union {
    /// Whole blocks, enough for any row.
    words: Vec<u64>,
    /// Words before this one may be in use, and so may those in `scattered`.
    span: usize,
    scattered: Vec<u32>,
}

impl Union {
    #[inline(always)]
    pub fn clear(&mut self, slots: usize) {
        self.words[..std::mem::take(&mut self.span)].fill(0);
        while let Some(index) = self.scattered.pop() {
            self.words[index as usize] = 0;
        }
        if self.words.len() < slots / 32 + 2 * BLOCK {
            self.words.resize((slots / 16 + 2 * BLOCK).next_multiple_of(BLOCK), 0);
        }
    }

    #[inline(always)]
    pub fn add_word(&mut self, Word { index, bits }: Word) {
        let word = &mut self.words[index as usize];
        if *word == 0 && index as usize >= self.span {
            self.scattered.push(index);
        }
        *word |= bits;
    }

    /// Adds `row`: at least those of its words that `only` lists, if given.
    #[inline(always)]
    pub fn add_row(&mut self, row: &Row, only: Option<&[Word]>) {
        match (row, only) {
            (Row::Dense { words, .. }, Some(only)) if only.len() * BLOCK < words.len() => {
                for &Word { index, .. } in only {
                    self.add_word(Word { index, bits: row.bits(index) });
                }
            }
            (Row::Dense { words, .. }, _) => {
                for (sum, block) in self.words.as_chunks_mut::<BLOCK>().0.iter_mut().zip(words.as_chunks::<BLOCK>().0) {
                    *sum = std::array::from_fn(|at| sum[at] | block[at]);
                }
                self.span = self.span.max(words.len());
            }
            (Row::Sparse(words), _) => {
                for &word in words {
                    self.add_word(word);
                }
            }
        }
    }

    #[inline(always)]
    pub fn bits(&self, index: u32) -> u64 {
        self.words[index as usize]
    }

    /// Appends the union's words to `out`, sorted.
    #[inline(always)]
    pub fn words(&mut self, out: &mut Vec<Word>) {
        dense_difference(&self.words[..self.span], &[], out);
        self.scattered.retain(|&index| index as usize >= self.span);
        self.scattered.sort_unstable();
        self.scattered.dedup();
        self.scattered.iter().for_each(|&index| push(out, index, self.words[index as usize]));
    }

    /// Appends to `out` those of the `suspects` that `row` has and this union lacks.
    #[inline(always)]
    pub fn missing(&self, row: &Row, suspects: &Suspects, out: &mut Vec<Word>) {
        let mut check = |index, bits: u64| push(out, index, bits & suspects.set.bits(index) & !self.bits(index));
        match row {
            Row::Sparse(words) => {
                for word in words {
                    check(word.index, word.bits);
                }
            }
            Row::Dense { words, .. } if suspects.words.len() * BLOCK < words.len() => {
                suspects.words.iter().for_each(|word| check(word.index, row.bits(word.index)));
            }
            Row::Dense { words, .. } => {
                let start = out.len();
                dense_difference(words, &self.words, out);
                out[start..].iter_mut().for_each(|word| word.bits &= suspects.set.bits(word.index));
                out.retain(|word| word.bits != 0);
            }
        }
    }
}

/// The roots that a removal may take from some node: those that reached a cut arc.
#[derive(Default)]
pub(super) struct Suspects {
    pub set: Union,
    pub words: Vec<Word>,
}
