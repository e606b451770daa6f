//! A set of root slots, as bits: sparse while few of its words are in use, and dense otherwise.
//!
//! Either way a pass over a row costs at most a constant times its non-zero words, however many roots
//! there are. The dense loops go a block at a time, which compiles to vector instructions once they are
//! inlined into the engine's entry points. That is why hot loops here are `for` loops, and not adaptors.

use thin_vec::{ThinVec, thin_vec};

/// The words in a block: one 256-bit register. Wider blocks would waste more of a short row.
pub(super) const BLOCK: usize = 4;
/// A row turns dense when one word in this many is in use, and sparse again below one in `SPARSE_BELOW`.
const DENSE_FROM: usize = 8;
const SPARSE_BELOW: usize = 32;
/// The bytes that a `ThinVec` keeps before its items.
const HEADER: usize = 16;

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
#[repr(Rust, packed(4))]
pub(super) struct Word {
    pub index: u32,
    pub bits: u64,
}

impl Word {
    pub(super) fn slots(self) -> impl Iterator<Item = Slot> {
        let remaining =
            std::iter::successors(Some(self.bits), |bits| Some(bits & (bits - 1)).filter(|&rest| rest != 0));
        remaining.map(move |bits| Slot(self.index * 64 + bits.trailing_zeros()))
    }
}

#[derive(Default)]
pub(super) enum Row {
    #[default]
    Empty,
    One(Word),
    /// Two or more, sorted by index.
    Sparse(ThinVec<Word>),
    /// Whole blocks, of which `used` words are not zero.
    Dense {
        words: ThinVec<u64>,
        used: u32,
    },
}

/// A row, for reading.
pub(super) enum Form<'a> {
    Sparse(&'a [Word]),
    Dense(&'a [u64]),
}

impl Row {
    fn sparse(words: &[Word]) -> Row {
        match *words {
            [] => Row::Empty,
            [word] => Row::One(word),
            _ => Row::Sparse(words.into()),
        }
    }

    #[inline(always)]
    pub(super) fn form(&self) -> Form<'_> {
        match self {
            Row::Empty => Form::Sparse(&[]),
            Row::One(word) => Form::Sparse(std::slice::from_ref(word)),
            Row::Sparse(words) => Form::Sparse(words),
            Row::Dense { words, .. } => Form::Dense(words),
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        matches!(self, Row::Empty)
    }

    #[inline(always)]
    pub fn bits(&self, index: u32) -> u64 {
        match self.form() {
            Form::Dense(words) => words.get(index as usize).copied().unwrap_or(0),
            Form::Sparse(words) => words.binary_search_by_key(&index, |word| word.index).map_or(0, |at| words[at].bits),
        }
    }

    #[inline(always)]
    pub(super) fn contains(&self, slot: Slot) -> bool {
        self.bits(slot.0 / 64) >> (slot.0 % 64) & 1 == 1
    }

    /// Appends this row's words to `out`.
    #[inline(always)]
    pub fn words(&self, out: &mut Vec<Word>) {
        match self.form() {
            Form::Sparse(words) => out.extend_from_slice(words),
            Form::Dense(words) => dense_difference(words, &[], out),
        }
    }

    /// Appends to `out` the slots that this row has and `other` lacks.
    #[inline(always)]
    pub fn difference(&self, other: &Row, out: &mut Vec<Word>) {
        match (self.form(), other) {
            (Form::Dense(words), Row::Dense { words: others, .. }) => dense_difference(words, others, out),
            (Form::Dense(words), _) => {
                for (index, bits) in (0..).zip(words).filter(|word| *word.1 != 0) {
                    push(out, index, bits & !other.bits(index));
                }
            }
            (Form::Sparse(words), _) => {
                for word in words {
                    push(out, word.index, word.bits & !other.bits(word.index));
                }
            }
        }
    }

    /// Sets the sorted words `arena[range]` but for the slot `except`, and appends to `arena` what was new.
    #[inline(always)]
    pub(super) fn add(&mut self, arena: &mut Vec<Word>, range: std::ops::Range<usize>, except: Slot) {
        let last = arena[range.end - 1].index as usize;
        if matches!(self, Row::Dense { words, .. } if words.len() <= last) {
            self.reshape(last + 1, range.len());
        }
        match self {
            Row::Dense { words, used } => {
                let words = &mut words[..];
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
            Row::Empty => {
                let start = arena.len();
                for at in range {
                    let Word { index, bits } = arena[at];
                    push(arena, index, bits & !except.bit_in(index));
                }
                *self = Row::sparse(&arena[start..]);
                self.densify();
            }
            Row::One(word) if range.len() == 1 && word.index as usize == last => {
                let new = arena[range.start].bits & !word.bits & !except.bit_in(word.index);
                word.bits |= new;
                push(arena, word.index, new);
            }
            &mut Row::One(word) => {
                let mut words = ThinVec::with_capacity(1 + range.len());
                words.push(word);
                add_sparse(&mut words, arena, range, except);
                *self = if let [word] = words[..] { Row::One(word) } else { Row::Sparse(words) };
                self.densify();
            }
            Row::Sparse(words) => {
                add_sparse(words, arena, range, except);
                self.densify();
            }
        }
    }

    /// Makes a sparse row dense if it is time.
    #[inline(always)]
    fn densify(&mut self) {
        let Row::Sparse(words) = self else { return };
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
        let length = (span + span / 8).next_multiple_of(BLOCK);
        *self = if (sparse.len() + more) * SPARSE_BELOW < length {
            Row::sparse(&sparse)
        } else {
            let mut words = thin_vec![0; length];
            sparse.iter().for_each(|word| words[word.index as usize] = word.bits);
            Row::Dense { words, used: sparse.len() as u32 }
        };
    }

    /// Clears `gone`, all of which must be set.
    #[inline(always)]
    pub fn remove(&mut self, gone: &[Word]) {
        match self {
            Row::Empty => {}
            Row::One(word) => {
                word.bits &= !gone.first().map_or(0, |gone| gone.bits);
                if word.bits == 0 {
                    *self = Row::Empty;
                }
            }
            Row::Dense { words, used } => {
                let words = &mut words[..];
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
                    if words.len() < 2 {
                        *self = Row::sparse(words);
                    }
                }
            }
        }
    }

    /// The number of words that are stored. Asking warms the first of them.
    #[inline(always)]
    pub fn span(&self) -> usize {
        match self.form() {
            Form::Sparse(words) => words.len(),
            Form::Dense(words) => words.len(),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Row::Empty | Row::One(_) => 0,
            Row::Sparse(words) => HEADER + words.capacity() * size_of::<Word>(),
            Row::Dense { words, .. } => HEADER + size_of_val(&words[..]),
        }
    }
}

/// [`Row::add`], for the words of a sparse row.
#[inline(always)]
fn add_sparse(words: &mut ThinVec<Word>, arena: &mut Vec<Word>, range: std::ops::Range<usize>, except: Slot) {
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
    match words[known..] {
        [] => {}
        [newest] => {
            let at = words[..known].partition_point(|word| word.index < newest.index);
            words[at..].rotate_right(1);
        }
        _ => words.sort_by_key(|word| word.index),
    }
}

#[inline(always)]
pub(super) fn push(out: &mut Vec<Word>, index: u32, bits: u64) {
    if bits != 0 {
        out.push(Word { index, bits });
    }
}

/// Appends the non-zero words of `left & !right`. Both are whole blocks; `right` may be shorter.
#[inline(always)]
pub(super) fn dense_difference(left: &[u64], right: &[u64], out: &mut Vec<Word>) {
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
