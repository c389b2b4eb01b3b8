//! Samples in memory, with the bits and the order that their file gave them.

use ndarray::{Array3, ArrayView3, ArrayViewMut3};
use serde::{Deserialize, Serialize};

use super::{DataType, Number, Shape, with_number};

/// The order of samples in a file or a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Interleave {
    /// Line, band, sample.
    #[default]
    Bil,
    /// Line, sample, band.
    Bip,
    /// Band, line, sample.
    Bsq,
}

impl Interleave {
    /// Swaps `[line, band, sample]` into storage order, and back.
    pub fn order<T>(self, [line, band, sample]: [T; 3]) -> [T; 3] {
        match self {
            Self::Bil => [line, band, sample],
            Self::Bip => [line, sample, band],
            Self::Bsq => [band, line, sample],
        }
    }
}

/// Samples begin on a multiple of this in memory, so that a disk can take them from where they lie.
const SECTOR: usize = 512;

/// A box of samples in this machine's byte order.
#[derive(Clone, Debug, Default)]
pub struct Block {
    data_type: DataType,
    interleave: Interleave,
    shape: Shape,
    /// Words rather than bytes, so that every type is aligned.
    words: Vec<u64>,
    /// The word in which the samples begin.
    start: usize,
}

impl Block {
    pub fn zeros(data_type: DataType, interleave: Interleave, shape: Shape) -> Self {
        let mut block = Self::default();
        block.reshape(data_type, interleave, shape);
        block
    }

    /// A copy of an array indexed `[line, band, sample]`.
    pub fn from_array<T: Number>(values: ArrayView3<T>, interleave: Interleave) -> Self {
        let mut block = Self::zeros(T::TYPE, interleave, Shape::from_dim(values.dim()));
        block.view_mut().assign(&values);
        block
    }

    /// Keeps the allocation where it is large enough. The samples are then arbitrary.
    pub fn reshape(&mut self, data_type: DataType, interleave: Interleave, shape: Shape) {
        let words = (shape.count() * data_type.size()).div_ceil(8);
        if self.start + words > self.words.len() {
            self.words = vec![0; words + SECTOR / 8];
            self.start = self.words.as_ptr().addr().wrapping_neg() % SECTOR / 8;
        }
        (self.data_type, self.interleave, self.shape) = (data_type, interleave, shape);
    }

    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    pub fn interleave(&self) -> Interleave {
        self.interleave
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words[self.start..])[..self.byte_count()]
    }

    /// The bytes of some lines, in an interleave that keeps each frame together.
    pub fn frame_bytes(&self, lines: std::ops::Range<usize>) -> &[u8] {
        assert_ne!(self.interleave, Interleave::Bsq, "a frame lies in one piece");
        let frame = self.shape.samples * self.shape.bands * self.data_type.size();
        &self.bytes()[lines.start * frame..lines.end * frame]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let count = self.byte_count();
        &mut bytemuck::cast_slice_mut(&mut self.words[self.start..])[..count]
    }

    /// The samples, indexed `[line, band, sample]` whatever the interleave.
    pub fn view<T: Number>(&self) -> ArrayView3<'_, T> {
        ArrayView3::from_shape(self.stored_dim::<T>(), bytemuck::cast_slice(self.bytes()))
            .expect("a block holds as many samples as its shape")
            .permuted_axes(self.interleave.order([0, 1, 2]))
    }

    pub fn view_mut<T: Number>(&mut self) -> ArrayViewMut3<'_, T> {
        let dim = self.stored_dim::<T>();
        let axes = self.interleave.order([0, 1, 2]);
        ArrayViewMut3::from_shape(dim, bytemuck::cast_slice_mut(self.bytes_mut()))
            .expect("a block holds as many samples as its shape")
            .permuted_axes(axes)
    }

    /// The samples as floats in standard layout, indexed `[line, band, sample]`.
    pub fn to_f32(&self) -> Array3<f32> {
        let mut values = Array3::zeros(self.shape.dim());
        with_number!(self.data_type, T => {
            values.zip_mut_with(&self.view::<T>(), |to, from| *to = from.to_f32())
        });
        values
    }

    fn byte_count(&self) -> usize {
        self.shape.count() * self.data_type.size()
    }

    fn stored_dim<T: Number>(&self) -> [usize; 3] {
        assert_eq!(T::TYPE, self.data_type, "a block is viewed as its own type");
        self.interleave.order(self.shape.dim().into())
    }
}
