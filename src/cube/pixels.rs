//! What becomes of each pixel of a line, in two bits a pixel.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Region;

/// Whether a pixel holds anything in a good band, and if not, what is done about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PixelKind {
    /// At least one good band was measured.
    #[default]
    Measured,
    /// Empty, and to be filled from its neighbours.
    Gap,
    /// Empty, in a gap too wide to fill.
    Left,
    /// Outside the swath.
    Outside,
}

impl PixelKind {
    pub const ALL: [Self; 4] = [Self::Measured, Self::Gap, Self::Left, Self::Outside];

    /// Whether a solver is asked to fill the pixel's missing samples.
    pub fn is_repaired(self) -> bool {
        matches!(self, Self::Measured | Self::Gap)
    }
}

/// The kind of every pixel of a line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PixelMap {
    lines: usize,
    samples: usize,
    packed: Vec<u8>,
}

impl PixelMap {
    /// A map in which every pixel is measured.
    pub fn new(lines: usize, samples: usize) -> Self {
        Self { lines, samples, packed: vec![0; (lines * samples).div_ceil(4)] }
    }

    /// Lines and samples.
    pub fn dim(&self) -> (usize, usize) {
        (self.lines, self.samples)
    }

    pub fn get(&self, line: usize, sample: usize) -> PixelKind {
        let index = line * self.samples + sample;
        PixelKind::ALL[usize::from(self.packed[index / 4] >> (index % 4 * 2) & 3)]
    }

    pub fn set(&mut self, line: usize, sample: usize, kind: PixelKind) {
        let index = line * self.samples + sample;
        let byte = &mut self.packed[index / 4];
        let shift = index % 4 * 2;
        *byte = *byte & !(3 << shift) | (kind as u8) << shift;
    }

    pub fn count(&self, kind: PixelKind) -> usize {
        ndarray::indices(self.dim()).into_iter().filter(|&(y, x)| self.get(y, x) == kind).count()
    }

    pub fn crop(&self, region: &Region) -> Array2<PixelKind> {
        Array2::from_shape_fn(region.dim(), |(line, sample)| {
            self.get(region.lines.start + line, region.samples.start + sample)
        })
    }
}
