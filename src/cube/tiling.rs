//! The grid of overlapping tiles, and the weights that blend them.
//!
//! A tile's *core* is its cell of the grid. It is read with `overlap` more pixels on each side.
//! The outer half of that margin is context alone; over the inner half its weight falls to zero
//! as its neighbour's rises. A *strip* is one row of cores.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Region, Shape};

/// The tiles of one line, numbered strip by strip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tiling {
    pub shape: Shape,
    /// The side of a core. At least one.
    pub pitch: usize,
    pub overlap: usize,
}

impl Tiling {
    pub fn strips(&self) -> usize {
        self.shape.lines.div_ceil(self.pitch)
    }

    /// Tiles in a strip.
    pub fn across(&self) -> usize {
        self.shape.samples.div_ceil(self.pitch)
    }

    pub fn tiles(&self) -> usize {
        self.strips() * self.across()
    }

    pub fn strip_of(&self, tile: usize) -> usize {
        tile / self.across()
    }

    pub fn tiles_of(&self, strips: Range<usize>) -> Range<usize> {
        strips.start * self.across()..strips.end * self.across()
    }

    pub fn strip_lines(&self, strip: usize) -> Range<usize> {
        self.span(strip, 0, self.shape.lines)
    }

    /// The strips whose tiles have weight in `strips`: those, and one more on each side.
    pub fn feeding(&self, strips: Range<usize>) -> Range<usize> {
        strips.start.saturating_sub(1)..(strips.end + 1).min(self.strips())
    }

    pub fn core(&self, tile: usize) -> Region {
        self.grown(tile, 0)
    }

    /// The pixels where the tile's weight is above zero.
    pub fn weighted(&self, tile: usize) -> Region {
        self.grown(tile, self.feather())
    }

    /// The pixels that a solver is given.
    pub fn padded(&self, tile: usize) -> Region {
        self.grown(tile, self.overlap)
    }

    /// A shape that holds any of [`Self::padded`].
    pub fn largest_tile(&self) -> Shape {
        let side = self.pitch + 2 * self.overlap;
        let Shape { lines, samples, bands } = self.shape;
        Shape { lines: side.min(lines), samples: side.min(samples), bands }
    }

    /// The weights along the lines and samples of [`Self::weighted`]. A pixel's is their product.
    pub fn weights(&self, tile: usize) -> (Vec<f32>, Vec<f32>) {
        let core = self.core(tile);
        let weighted = self.weighted(tile);
        (
            self.ramp(core.lines, weighted.lines, self.shape.lines),
            self.ramp(core.samples, weighted.samples, self.shape.samples),
        )
    }

    /// At most half a core, so that no more than two tiles meet along an axis.
    fn feather(&self) -> usize {
        self.overlap.min(self.pitch) / 2
    }

    fn ramp(&self, core: Range<usize>, weighted: Range<usize>, length: usize) -> Vec<f32> {
        let feather = self.feather() as f64;
        let past = |edge: usize, at: usize| {
            (0.5 + (at as f64 + 0.5 - edge as f64) / (2.0 * feather)).clamp(0.0, 1.0)
        };
        let weight = |at| {
            let risen = if core.start == 0 { 1.0 } else { past(core.start, at) };
            let fallen = if core.end == length { 0.0 } else { past(core.end, at) };
            (risen - fallen) as f32
        };
        weighted.map(weight).collect()
    }

    fn grown(&self, tile: usize, margin: usize) -> Region {
        Region {
            lines: self.span(self.strip_of(tile), margin, self.shape.lines),
            samples: self.span(tile % self.across(), margin, self.shape.samples),
        }
    }

    fn span(&self, cell: usize, margin: usize, length: usize) -> Range<usize> {
        (cell * self.pitch).saturating_sub(margin)..((cell + 1) * self.pitch + margin).min(length)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(256))]
        #[test]
        fn weights_are_positive_and_sum_to_one(
            lines in 1..70usize, samples in 1..70usize, pitch in 1..80usize, overlap in 0..24usize,
        ) {
            let tiling = Tiling { shape: Shape { lines, samples, bands: 1 }, pitch, overlap };
            let mut total = Array2::<f32>::zeros((lines, samples));
            for tile in 0..tiling.tiles() {
                let (region, (down, across)) = (tiling.weighted(tile), tiling.weights(tile));
                for (line, down) in region.lines.zip(down) {
                    let strip = line / pitch;
                    prop_assert!(tiling.feeding(strip..strip + 1).contains(&tiling.strip_of(tile)));
                    for (sample, across) in region.samples.clone().zip(&across) {
                        prop_assert!(down * across > 0.0);
                        total[[line, sample]] += down * across;
                    }
                }
            }
            prop_assert!(total.iter().all(|sum| (sum - 1.0).abs() < 1e-6));
        }
    }
}
