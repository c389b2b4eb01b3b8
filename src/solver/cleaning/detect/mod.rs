//! Finds bad detector elements and dropped frames that nobody declared.
//!
//! A bad element is wrong on most lines and in its own bands only, while a road along the track
//! is still a spectrum that the ground could have. So columns that differ from their neighbours
//! are only suspects: the verdict comes from how well a pixel's other bands predict the element.

mod columns;
mod frames;
mod health;
mod jumps;
mod predictor;
mod profile;
mod reference;
mod still;
mod trial;
mod verdict;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::cube::{Error, Result, Tile};
use crate::solver::scene::regression::groups;
use columns::{Column, Reservoir};
pub use frames::{FrameFault, FrameWatch, PixelWatch, pixels_with_data};
pub use health::{Failure, HealthWatch};
pub use reference::Reference;

/// A flipped map is clearly better if at least this many of its elements look bad, if they are
/// this share of it, and if they are this many times those of the map as declared.
const FLIP_LEAST_HITS: usize = 5;
const FLIP_LEAST_SHARE: f64 = 0.3;
const FLIP_ADVANTAGE: usize = 3;

/// A wider detector shares the spectra of this many columns, so that its memory does not grow,
const WIDE: usize = 1280;
/// until each column has only so many.
const LEAST_SPECTRA: usize = 32;

/// The `[detect]` table of the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DetectSettings {
    pub threshold: f64,
    pub spectra: usize,
}

impl DetectSettings {
    pub fn validate(&self) -> Result<()> {
        let Self { threshold, spectra } = *self;
        let refusal = if !(2.0..=1e6).contains(&threshold) {
            format!("detect.threshold is {threshold}; expected 2 to 1000000")
        } else if !(LEAST_SPECTRA..=4096).contains(&spectra) {
            format!("detect.spectra is {spectra}; expected {LEAST_SPECTRA} to 4096")
        } else {
            return Ok(());
        };
        Err(Error::refused(refusal))
    }
}

/// What is wrong with an element. The numbers are those of the map that `detect` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Defect {
    /// Always zero.
    Dead = 1,
    /// Always another value.
    Stuck = 2,
    /// Follows the scene, but too high or too low.
    Hot = 3,
    /// Scatters round the right value.
    Noisy = 4,
}

impl Defect {
    pub const ALL: [Self; 4] = [Self::Dead, Self::Stuck, Self::Hot, Self::Noisy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dead => "dead",
            Self::Stuck => "stuck",
            Self::Hot => "hot",
            Self::Noisy => "noisy",
        }
    }
}

/// The state of the detector. Arrays are indexed `[band, column]`.
pub struct DetectorState {
    pub defects: Array2<Option<Defect>>,
    /// Each element's error of prediction, as a multiple of the usual one in its band. NaN where
    /// it could not be measured.
    pub scores: Array2<f32>,
    /// How many columns held some data, but too little to be judged.
    pub unjudged_columns: usize,
    pub judged_columns: usize,
}

/// Which axes of a map to reverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flip {
    pub bands: bool,
    pub samples: bool,
}

/// Gathers evidence on one detector from any number of frames, in bounded memory.
pub struct Detector {
    settings: DetectSettings,
    band_is_good: Vec<bool>,
    columns: Vec<Reservoir>,
}

impl Detector {
    pub fn new(settings: DetectSettings, band_is_good: Vec<bool>) -> Self {
        Self { settings, band_is_good, columns: Vec::new() }
    }

    /// Takes one line of a tile. `column_of` gives the sensor's column for each of its samples,
    /// or none for a pixel to pass over.
    pub fn add(&mut self, tile: &Tile, line: usize, column_of: impl Fn(usize) -> Option<usize>) {
        for (sample, holds_data) in frames::pixels_with_data(tile, line).into_iter().enumerate() {
            let Some(column) = column_of(sample) else { continue };
            if column >= self.columns.len() {
                self.columns.resize_with(column + 1, Reservoir::default);
            }
            let value = |band| match tile.missing.contains(line, band, sample) {
                true => f32::NAN,
                false => tile.values[[line, band, sample]],
            };
            if holds_data {
                let spectrum = || (0..self.band_is_good.len()).map(value).collect();
                let shared = self.settings.spectra * WIDE / self.columns.len();
                self.columns[column]
                    .offer(shared.clamp(LEAST_SPECTRA, self.settings.spectra), spectrum);
            }
        }
    }

    pub fn finish(self) -> DetectorState {
        let bands = self.band_is_good.len();
        let with_data = self.columns.iter().filter(|column| !column.is_empty()).count();
        let columns = Column::all(self.columns, bands);
        let mut defects = profile::frozen(&columns, bands);
        let suspects = profile::out_of_line(&columns, bands);
        let good: Vec<usize> = (0..bands).filter(|&band| self.band_is_good[band]).collect();
        let threshold = self.settings.threshold;
        let mut scores = Array2::from_elem(defects.dim(), f32::NAN);
        for group in groups(good.len()) {
            for (element, score, defect) in
                verdict::judge(&columns, &good[group], &suspects, threshold, &defects)
            {
                (scores[element], defects[element]) = (score as f32, defect);
            }
        }
        let judged_columns = columns.iter().flatten().count();
        DetectorState {
            defects,
            scores,
            judged_columns,
            unjudged_columns: with_data - judged_columns,
        }
    }

    /// The flip of a declared map that fits the frames clearly better than the map itself, if
    /// there is one. The frames must have been read without that map. It needs few of them.
    pub fn better_flip(self, map: ArrayView2<bool>) -> Option<Flip> {
        let bands = self.band_is_good.len();
        let columns = Column::all(self.columns, bands);
        let mut odd = profile::out_of_line(&columns, bands);
        odd.zip_mut_with(&profile::frozen(&columns, bands), |odd, frozen| *odd |= frozen.is_some());
        let hits = |Flip { bands, samples }| {
            let step = |flip| if flip { -1 } else { 1 };
            let flipped = map.slice(s![..;step(bands), ..;step(samples)]);
            flipped.indexed_iter().filter(|&(at, &bad)| bad && odd.get(at) == Some(&true)).count()
        };
        let [declared, flips @ ..] = [(false, false), (true, true), (true, false), (false, true)]
            .map(|(bands, samples)| Flip { bands, samples });
        let best = flips.into_iter().max_by_key(|&flip| hits(flip))?;
        let share = FLIP_LEAST_SHARE * map.iter().filter(|&&bad| bad).count() as f64;
        let needed = FLIP_LEAST_HITS.max(share as usize).max(FLIP_ADVANTAGE * hits(declared));
        (hits(best) >= needed).then_some(best)
    }
}

/// The upper median, or none of no values.
fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    // Gives the order of `total_cmp` once for each value, not at each comparison. It is its own inverse.
    let flip = |bits: i64| if bits < 0 { bits ^ i64::MAX } else { bits };
    let mut keys = Vec::from_iter(values.into_iter().map(|value| flip(value.to_bits() as i64)));
    let middle = keys.len() / 2;
    (!keys.is_empty()).then(|| f64::from_bits(flip(*keys.select_nth_unstable(middle).1) as u64))
}

#[cfg(test)]
mod tests;
