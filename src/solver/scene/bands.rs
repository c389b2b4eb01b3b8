//! Which bands the scene model covers, and the standard units in which it holds them.

use serde::{Deserialize, Serialize};

use super::linear::quantile;
use super::sample::Sample;
use crate::cube::{Error, PixelKind, Result};

/// Enough values for a band's rough level and spread.
const PROBES: usize = 1000;
/// From the tenth to the ninetieth percentile of a Gaussian, in standard deviations.
const DECILE_RANGE: f64 = 2.563;

/// The good bands that the sample has measurements of. A value is `centre + scale · standard`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bands {
    /// Each one's place among the cube's bands, ascending.
    pub index: Vec<usize>,
    pub centre: Vec<f32>,
    pub scale: Vec<f32>,
}

impl Bands {
    /// Uses quantiles, so that a stray huge value costs the others none of their digits.
    pub fn of(sample: &Sample) -> Result<Self> {
        let mut pixels = Vec::new();
        for patch in &sample.patches {
            let measured = patch.pixels.indexed_iter().filter(|at| *at.1 == PixelKind::Measured);
            pixels.extend(measured.map(|(position, _)| (patch, position)));
        }
        let values = |band: usize, step: usize| -> Vec<f64> {
            (pixels.iter().step_by(step))
                .filter(|(patch, (line, at))| !patch.missing.contains(*line, band, *at))
                .map(|(patch, (line, at))| f64::from(patch.values[[*line, band, *at]]))
                .collect()
        };
        let mut bands = Self::default();
        let mut spreads = Vec::new();
        for band in (0..sample.band_is_good.len()).filter(|&band| sample.band_is_good[band]) {
            let mut probes = values(band, (pixels.len() / PROBES) | 1);
            let mut spread =
                (quantile(&mut probes, 0.9) - quantile(&mut probes, 0.1)) / DECILE_RANGE;
            if spread == 0.0 {
                probes = values(band, 1);
                spread = (quantile(&mut probes, 1.0) - quantile(&mut probes, 0.0)) / DECILE_RANGE;
            }
            if !probes.is_empty() {
                bands.index.push(band);
                bands.centre.push(quantile(&mut probes, 0.5) as f32);
                spreads.push(spread);
            }
        }
        if bands.index.is_empty() {
            return Err(Error::refused(
                "found no valid pixel in a good band to learn from; check --nodata, the header's \
                 bbl, and whether the mask belongs to --bad-mask or --valid-mask",
            ));
        }
        // A constant band borrows a scale, in case it varies outside the sample.
        let mut varying: Vec<f64> =
            spreads.iter().copied().filter(|&spread| spread > 0.0).collect();
        let level = bands.centre.iter().fold(0.0, |level, centre| centre.abs().max(level));
        let usual = [quantile(&mut varying, 0.5), f64::from(level), 1.0];
        let scale = |spread: f64| std::iter::once(spread).chain(usual).find(|&scale| scale > 0.0);
        let representable = |scale: f64| (scale as f32).clamp(f32::MIN_POSITIVE, f32::MAX);
        bands.scale = spreads.into_iter().filter_map(scale).map(representable).collect();
        Ok(bands)
    }

    pub fn count(&self) -> usize {
        self.index.len()
    }

    /// A standard deviation in the cube's units, where it is above zero and finite.
    pub fn restore_deviation(&self, band: usize, standard: f32) -> f32 {
        (self.scale[band] * standard).clamp(f32::MIN_POSITIVE, f32::MAX)
    }

    /// A standard value in the cube's units.
    pub fn restore(&self, band: usize, standard: f32) -> f32 {
        (self.centre[band] + self.scale[band] * standard).clamp(f32::MIN, f32::MAX)
    }
}
