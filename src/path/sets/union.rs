//! Unions of rows, for recomputing one after a removal.

use crate::path::row::{BLOCK, Form, Row, Word, dense_difference, push};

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
        match (row.form(), only) {
            (Form::Dense(words), Some(only)) if only.len() * BLOCK < words.len() => {
                for &Word { index, .. } in only {
                    self.add_word(Word { index, bits: row.bits(index) });
                }
            }
            (Form::Dense(words), _) => {
                for (sum, block) in self.words.as_chunks_mut::<BLOCK>().0.iter_mut().zip(words.as_chunks::<BLOCK>().0) {
                    *sum = std::array::from_fn(|at| sum[at] | block[at]);
                }
                self.span = self.span.max(words.len());
            }
            (Form::Sparse(words), _) => {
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
        match row.form() {
            Form::Sparse(words) => {
                for word in words {
                    check(word.index, word.bits);
                }
            }
            Form::Dense(words) if suspects.words.len() * BLOCK < words.len() => {
                suspects.words.iter().for_each(|word| check(word.index, row.bits(word.index)));
            }
            Form::Dense(words) => {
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
