//! Finds bands that are constant or copies of another, and so no evidence of anything.

use ndarray::{Array2, Axis, s};
use serde::{Deserialize, Serialize};

use crate::cube::Tile;

/// Pixels that are compared. With fewer than the second, a band may keep still by chance.
const PROBES: usize = 4000;
const LEAST_PROBES: usize = 50;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RedundantBands {
    pub constant: Vec<usize>,
    /// Each copy, with the earlier band that it repeats.
    pub copies: Vec<(usize, usize)>,
}

impl RedundantBands {
    /// Among the `good` bands, of which it always leaves one.
    pub fn find(frames: &[Tile], good: &[usize]) -> Self {
        let probes = probes(frames, good);
        let mut found = Self::default();
        let mut originals = Vec::<usize>::new();
        for (band, values) in probes.outer_iter().enumerate() {
            let mut measured = values.iter().filter(|value| !value.is_nan());
            if measured.clone().count() < LEAST_PROBES {
                continue;
            }
            let first = measured.next();
            let repeats = |other: &&usize| {
                let pairs = values.iter().zip(probes.row(**other));
                let mut pairs = pairs.filter(|(a, b)| !a.is_nan() && !b.is_nan());
                pairs.clone().all(|(a, b)| a == b) && pairs.nth(LEAST_PROBES - 1).is_some()
            };
            if measured.all(|value| Some(value) == first) {
                found.constant.push(good[band]);
            } else if let Some(&original) = originals.iter().find(repeats) {
                found.copies.push((good[band], good[original]));
            } else {
                originals.push(band);
            }
        }
        if originals.is_empty() { Self::default() } else { found }
    }

    /// Gives each copy its original's figures, where bands lie along `axis`.
    pub fn repeat(&self, figures: &mut Array2<f32>, axis: Axis) {
        for &(copy, original) in &self.copies {
            let original = figures.index_axis(axis, original).to_owned();
            figures.index_axis_mut(axis, copy).assign(&original);
        }
    }

    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.constant.iter().copied().chain(self.copies.iter().map(|&(copy, _)| copy))
    }
}

/// Indexed `[band, pixel]`, with NaN where missing. A pixel with one value in all bands, such as
/// a lost frame's, says nothing and is left out.
fn probes(frames: &[Tile], good: &[usize]) -> Array2<f32> {
    let pixels = frames
        .iter()
        .flat_map(|tile| ndarray::indices(tile.pixels.dim()).into_iter().map(move |at| (tile, at)));
    let step = frames.iter().map(|tile| tile.pixels.len()).sum::<usize>().div_ceil(PROBES) | 1;
    let mut values = Vec::new();
    for (tile, (line, sample)) in pixels.step_by(step) {
        let start = values.len();
        let spectrum = tile.values.slice(s![line, .., sample]);
        let value = |&band: &usize| {
            if tile.missing.contains(line, band, sample) { f32::NAN } else { spectrum[band] }
        };
        values.extend(good.iter().map(value));
        let mut measured = values[start..].iter().filter(|value| !value.is_nan());
        let first = measured.next();
        if measured.all(|value| Some(value) == first) {
            values.truncate(start);
        }
    }
    let pixels = values.len() / good.len().max(1);
    Array2::from_shape_fn((good.len(), pixels), |(band, pixel)| values[pixel * good.len() + band])
}
