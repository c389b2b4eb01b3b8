//! A piece of a line as a solver sees it.

use ndarray::{Array2, Array3};

use super::{Mask, PixelKind, Region, Shape};

/// Samples of a region, in all bands. Nothing that lay under a mask is in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tile {
    /// Where it lies in the line.
    pub region: Region,
    /// Indexed `[line, band, sample]`, in standard layout. Finite, and zero where missing.
    pub values: Array3<f32>,
    pub missing: Mask,
    pub pixels: Array2<PixelKind>,
}

impl Tile {
    pub fn shape(&self) -> Shape {
        Shape::from_dim(self.values.dim())
    }
}
