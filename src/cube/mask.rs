//! One bit for each sample of a cube.

use std::ops::Range;

use ndarray::{Array3, ArrayView3};
use serde::{Deserialize, Serialize};

use super::Shape;

/// A set of samples. Each row, which is one band of one line, starts on a word of its own.
///
/// Most masks of a strip stay empty, so until the first change all rows share one row of zeros.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mask {
    shape: Shape,
    /// Words from one row to the next.
    stride: usize,
    words: Vec<u64>,
}

impl PartialEq for Mask {
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape && self.iter().eq(other.iter())
    }
}

impl Mask {
    pub fn empty(shape: Shape) -> Self {
        Self { shape, stride: 0, words: vec![0; shape.samples.div_ceil(64)] }
    }

    /// The true samples of an array indexed `[line, band, sample]`.
    pub fn from_array(set: ArrayView3<bool>) -> Self {
        let mut mask = Self::empty(Shape::from_dim(set.dim()));
        for ((line, band, sample), _) in set.indexed_iter().filter(|(_, set)| **set) {
            mask.insert(line, band, sample);
        }
        mask
    }

    pub fn to_array(&self) -> Array3<bool> {
        let mut set = Array3::from_elem(self.shape.dim(), false);
        self.iter().for_each(|index| set[index] = true);
        set
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn contains(&self, line: usize, band: usize, sample: usize) -> bool {
        self.row(line, band)[sample / 64] >> (sample % 64) & 1 == 1
    }

    pub fn insert(&mut self, line: usize, band: usize, sample: usize) {
        self.row_mut(line, band)[sample / 64] |= 1 << (sample % 64);
    }

    pub fn remove(&mut self, line: usize, band: usize, sample: usize) {
        self.row_mut(line, band)[sample / 64] &= !(1 << (sample % 64));
    }

    /// Adds every sample of a mask of the same shape.
    pub fn add(&mut self, other: &Self) {
        if other.stride > 0 {
            self.separate_rows();
        }
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word |= other);
    }

    /// Removes every sample of a mask of the same shape.
    pub fn subtract(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word &= !other);
    }

    pub fn count(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Sample `s` is bit `s % 64` of word `s / 64`. Bits past the last sample are zero.
    pub fn row(&self, line: usize, band: usize) -> &[u64] {
        &self.words[self.span(line, band)]
    }

    pub fn row_mut(&mut self, line: usize, band: usize) -> &mut [u64] {
        self.separate_rows();
        let span = self.span(line, band);
        &mut self.words[span]
    }

    /// The samples of one row that are in the set, in order.
    pub fn samples(&self, line: usize, band: usize) -> impl Iterator<Item = usize> {
        self.row(line, band).iter().enumerate().flat_map(|(index, &word)| {
            let rest = |word: &u64| Some(word & (word - 1)).filter(|&rest| rest != 0);
            std::iter::successors(Some(word).filter(|&word| word != 0), rest)
                .map(move |word| index * 64 + word.trailing_zeros() as usize)
        })
    }

    /// Every `(line, band, sample)` in the set, in that order.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        (0..self.shape.lines).flat_map(move |line| {
            (0..self.shape.bands).flat_map(move |band| {
                self.samples(line, band).map(move |sample| (line, band, sample))
            })
        })
    }

    /// Adds the bits of `source`, a row of another mask, from its sample `first` on.
    pub fn add_row(&mut self, line: usize, band: usize, source: &[u64], first: usize) {
        let skip = first / 64;
        let shift = first % 64;
        let spare = (64 - self.shape.samples % 64) % 64;
        let word = |index: usize| u128::from(source.get(skip + index).copied().unwrap_or(0));
        let row = self.row_mut(line, band);
        for (index, bits) in row.iter_mut().enumerate() {
            *bits |= ((word(index + 1) << 64 | word(index)) >> shift) as u64;
        }
        if let Some(last) = row.last_mut() {
            *last &= u64::MAX >> spare;
        }
    }

    fn span(&self, line: usize, band: usize) -> Range<usize> {
        let start = (line * self.shape.bands + band) * self.stride;
        start..start + self.shape.samples.div_ceil(64)
    }

    fn separate_rows(&mut self) {
        if self.stride == 0 {
            self.stride = self.shape.samples.div_ceil(64);
            self.words = vec![0; self.shape.lines * self.shape.bands * self.stride];
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_mask_that_was_never_changed_is_like_one_that_was_emptied() {
        let shape = Shape { lines: 3, bands: 2, samples: 70 };
        let mut one = Mask::empty(shape);
        one.insert(2, 1, 69);
        let mut untouched = Mask::empty(shape);
        untouched.subtract(&one);
        one.subtract(&untouched);
        one.add(&untouched);
        assert_eq!(Vec::from_iter(one.iter()), [(2, 1, 69)]);
        assert!(untouched.count() == 0 && !untouched.contains(2, 1, 69) && untouched != one);

        let mut sum = untouched.clone();
        sum.add(&one);
        assert_eq!(sum, one);
        sum.remove(2, 1, 69);
        assert_eq!(sum, untouched);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(128))]
        #[test]
        fn a_shifted_row_equals_the_slice(
            bits in prop::collection::vec(any::<bool>(), 200), first in 0..100usize, width in 1..100usize,
        ) {
            let array = Array3::from_shape_vec((1, 1, 200), bits).unwrap();
            let mut part = Mask::empty(Shape { lines: 1, samples: width, bands: 1 });
            part.add_row(0, 0, Mask::from_array(array.view()).row(0, 0), first);
            prop_assert_eq!(part.to_array(), array.slice(s![.., .., first..first + width]));
        }
    }
}
