//! A piece of a line as a solver sees it.

use ndarray::{Array2, Array3, s};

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

    /// A copy of `part`, which counts from the tile's corner. So does the copy's region.
    pub fn crop(&self, part: &Region) -> Self {
        let Region { lines, samples } = part.clone();
        let mut missing =
            Mask::empty(Shape { lines: lines.len(), samples: samples.len(), ..self.shape() });
        for (line, band) in ndarray::indices((lines.len(), self.shape().bands)) {
            missing.add_row(line, band, self.missing.row(lines.start + line, band), samples.start);
        }
        Self {
            region: missing.shape().region(),
            values: self
                .values
                .slice(s![lines.clone(), .., samples.clone()])
                .as_standard_layout()
                .into_owned(),
            missing,
            pixels: self.pixels.slice(s![lines, samples]).to_owned(),
        }
    }
}
