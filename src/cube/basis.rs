//! How a denoised pixel is stored between its solve and the output.

use std::ops::Range;

use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};

/// Turns a pixel's channels into its denoised spectrum. Its rows are the denoised bands.
#[derive(Clone, Debug, PartialEq)]
pub struct Basis {
    /// Ascending.
    pub bands: Vec<usize>,
    /// The standard deviation of the error of a typical denoised sample.
    pub sigma: Array1<f32>,
    /// Without one, the channels are the bands themselves.
    pub expansion: Option<Expansion>,
}

/// A pixel's channels are its coefficients, the variances of their errors, and the amount of each
/// signature. Its spectrum is `centres + curve⁻¹(mean + vectors · coefficients)`, times one plus
/// the amounts of the signatures.
#[derive(Clone, Debug, PartialEq)]
pub struct Expansion {
    pub centres: Array1<f32>,
    /// Where the noise grows with the signal.
    pub curves: Option<Vec<Curve>>,
    pub mean: Array1<f32>,
    /// Indexed `[band, vector]`.
    pub vectors: Array2<f32>,
    /// The standard deviation of the error that no coefficient accounts for.
    pub floor: Array1<f32>,
    /// That of the noise, which a sample keeps where a [`Correction`](super::Correction) restores it.
    pub noise: Array1<f32>,
    /// Indexed `[band, signature]`.
    pub signatures: Array2<f32>,
    /// The share of what denoising removes that every sample keeps.
    pub residual_share: f32,
}

/// A weak signal that the basis cannot hold: one spectrum, in an amount that varies over an area.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feature {
    /// Of the corner of `amounts`.
    pub line: usize,
    pub sample: usize,
    pub amounts: Array2<f32>,
    /// For each of the basis's bands, what one unit adds to `vectors · coefficients`.
    pub spectrum: Vec<f32>,
}

/// The generalised Anscombe transform of one band, which evens out noise whose variance is
/// `1 + growth × value` times that at zero. Values count from the band's centre.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    pub growth: f32,
    /// Darker values are taken to have this share of the noise's deviation at zero.
    pub least: f32,
    /// How much too low the plain inverse of a mean is.
    pub bias: f32,
}

impl Basis {
    /// How many a pixel has.
    pub fn channels(&self) -> usize {
        let of = |it: &Expansion| 2 * it.vectors.ncols() + it.signatures.ncols();
        self.expansion.as_ref().map_or(self.bands.len(), of)
    }
}

impl Feature {
    /// The part in some `lines`, which it then counts from. None if it has no part there.
    pub fn within(&self, lines: Range<usize>) -> Option<Self> {
        let first = self.line.max(lines.start);
        let end = lines.end.min(self.line + self.amounts.nrows());
        (first < end).then(|| Self {
            line: first - lines.start,
            sample: self.sample,
            amounts: self.amounts.slice(s![first - self.line..end - self.line, ..]).to_owned(),
            spectrum: self.spectrum.clone(),
        })
    }

    /// Adds it to one line, which is indexed `[band, sample]`.
    pub fn add_to(&self, line: usize, frame: &mut Array2<f32>) {
        let Some(row) = line.checked_sub(self.line).filter(|&row| row < self.amounts.nrows())
        else {
            return;
        };
        let mut covered = frame.slice_mut(s![.., self.sample..self.sample + self.amounts.ncols()]);
        for (mut values, &unit) in
            covered.outer_iter_mut().zip(&self.spectrum).filter(|it| *it.1 != 0.0)
        {
            values.scaled_add(unit, &self.amounts.row(row));
        }
    }
}

impl Curve {
    /// The same curve for values in units that are `1 / scale` as large.
    pub fn scaled(self, scale: f32) -> Self {
        Self { growth: self.growth / scale, bias: self.bias * scale, ..self }
    }

    /// The noise's deviation at a value, over that at zero.
    pub fn noise_at(self, value: f32) -> f32 {
        (1.0 + self.growth * value).max(self.least * self.least).sqrt()
    }

    pub fn forward(self, value: f32) -> f32 {
        let curved = value.max((self.least * self.least - 1.0) / self.growth);
        2.0 * curved / (1.0 + self.noise_at(curved)) + (value - curved) / self.least
    }

    /// The value whose noisy measurements have this mean once transformed.
    pub fn inverse(self, even: f32) -> f32 {
        let curved = even.max(2.0 * (self.least - 1.0) / self.growth);
        curved * (1.0 + self.growth * curved / 4.0) + (even - curved) * self.least + self.bias
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_can_be_undone_and_its_slope_is_one_over_the_noise() {
        let curve = Curve { growth: 0.4, least: 0.3, bias: 0.0 };
        for value in [-9.0, -2.0, -0.5, 0.0, 3.0, 40.0] {
            assert!((curve.inverse(curve.forward(value)) - value).abs() < 1e-4, "{value}");
            let slope = (curve.forward(value + 0.01) - curve.forward(value - 0.01)) / 0.02;
            assert!((slope * curve.noise_at(value) - 1.0).abs() < 0.01, "{value}");
        }
    }
}
