//! Looks through what the loop removed, and puts back what was not noise.

use std::cell::LazyCell;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::rare::{Bell, FeatureFilters};
use super::weak::{self, Weak};
use super::{blur, rare};
use crate::cube::{Correction, Feature};
use crate::solver::scene::bands::Bands;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::signal::Signal;
use crate::solver::scene::spectra::Spectra;

/// Pixels that are expanded to all bands at a time, so that they stay in the cache.
const CHUNK: usize = 256;
/// Pixels over which the amount of a signature is averaged.
const SIGNATURE_SMOOTHING: f32 = 1.0;
/// A pixel is an anomaly if its squared Mahalanobis distance in the input is this many times the
/// usual. It then keeps whatever stands out of its residual.
const ANOMALOUS: f32 = 2.0;
/// Any pixel keeps a bell-shaped feature from this share of the threshold on, and is searched for
/// one if its residual passes the second.
const BELL_SHAPED: f32 = 2.0 / 3.0;
const SUSPICION: f32 = 0.43;
/// Such features are rare if a tile has no more than this many pixels with one, or one in so many.
/// Where they are common they are the scene's own scatter, and would turn ordinary pixels into
/// anomalies, so only deep absorptions are kept.
const RARE_PIXELS: usize = 8;
const ONE_IN: usize = 500;

struct OddPixel {
    pixel: usize,
    bells: Vec<Bell>,
    is_anomaly: bool,
}

/// What is left of a tile's measured pixels once the denoised ones are taken away.
pub struct Removed<'a> {
    signal: &'a Signal,
    bands: &'a Bands,
    damage: &'a Damage,
    spectra: &'a Spectra,
    /// The denoised coefficients, indexed `[pixel, vector]`.
    x: &'a Array2<f32>,
    /// Whitened, indexed `[pixel, band]`, and zero in pixels that were not measured.
    residuals: Array2<f32>,
    /// One column of ones and zeros.
    measured: Array2<f32>,
}

impl<'a> Removed<'a> {
    pub fn new(
        signal: &'a Signal,
        bands: &'a Bands,
        damage: &'a Damage,
        spectra: &'a Spectra,
        x: &'a Array2<f32>,
    ) -> Self {
        let pixels = damage.grid.pixels();
        let mut residuals = Array2::zeros((pixels, bands.count()));
        let mut measured = Array2::zeros((pixels, 1));
        let whiten = signal.whitening.of_noise();
        for (chunk, pixels) in spectra.pixels.chunks(CHUNK).enumerate() {
            let rows = s![chunk * CHUNK..chunk * CHUNK + pixels.len(), ..];
            let mut rest = signal.projection.evened(spectra.matrix().slice(rows)) - &signal.mean;
            let x = x.select(Axis(0), pixels);
            let synthesis = signal.projection.synthesis.t();
            ndarray::linalg::general_mat_mul(-1.0, &x, &synthesis, 1.0, &mut rest);
            for (&pixel, row) in pixels.iter().zip(whiten(rest).outer_iter()) {
                residuals.row_mut(pixel).assign(&row);
                measured[[pixel, 0]] = 1.0;
            }
        }
        Self { signal, bands, damage, spectra, x, residuals, measured }
    }

    /// Takes out the weak signals that cover an area. Their spectra are in the cube's units.
    pub fn take_features(&mut self, threshold: f32) -> Vec<Feature> {
        let grid = self.damage.grid;
        let found = weak::extract(&mut self.residuals, self.measured.view(), grid, threshold);
        let feature = |Weak { amounts, spectrum }| {
            let standard = self.signal.whitening.undo(spectrum.view().insert_axis(Axis(0)));
            Feature {
                line: 0,
                sample: 0,
                amounts: amounts
                    .into_shape_with_order((grid.lines, grid.samples))
                    .expect("one for each pixel"),
                spectrum: standard
                    .iter()
                    .zip(&self.bands.scale)
                    .map(|(value, scale)| value * scale)
                    .collect(),
            }
        };
        found.into_iter().map(feature).collect()
    }

    /// Takes out what a matched filter for an `absorption` sees, and gives its amount in each
    /// pixel. That filter then finds as much in the output as in the input.
    pub fn take_signature(&mut self, absorption: ArrayView1<f32>) -> Array1<f32> {
        let mut sums = Array2::zeros((self.measured.nrows(), 2));
        for pixels in self.spectra.pixels.chunks(CHUNK) {
            let targets = self.targets(pixels, absorption);
            let filters = targets.dot(&self.signal.precision);
            for (row, &pixel) in pixels.iter().enumerate() {
                sums[[pixel, 0]] = filters.row(row).dot(&self.residuals.row(pixel));
                sums[[pixel, 1]] = filters.row(row).dot(&targets.row(row));
            }
        }
        let sums = blur::sums(sums.view(), self.damage.grid, SIGNATURE_SMOOTHING, 1);
        let amount = |sums: ArrayView1<f32>| {
            Some(sums[0] / sums[1]).filter(|it| it.is_finite()).unwrap_or(0.0)
        };
        let amounts = sums.map_axis(Axis(1), amount);
        for pixels in self.spectra.pixels.chunks(CHUNK) {
            for (&pixel, target) in pixels.iter().zip(self.targets(pixels, absorption).outer_iter())
            {
                self.residuals.row_mut(pixel).scaled_add(-amounts[pixel], &target);
            }
        }
        amounts
    }

    /// What one unit of an absorption does to some denoised pixels, whitened.
    fn targets(&self, pixels: &[usize], absorption: ArrayView1<f32>) -> Array2<f32> {
        let Signal { projection, mean, whitening, .. } = self.signal;
        let mut targets = self.x.select(Axis(0), pixels).dot(&projection.synthesis.t()) + mean;
        for mut target in targets.outer_iter_mut() {
            for (band, value) in target.iter_mut().enumerate() {
                *value = self.light(band, *value) * absorption[band];
            }
        }
        whitening.apply(targets)
    }

    /// How far an `even` value lies above zero, in the units that it has there.
    fn light(&self, band: usize, even: f32) -> f32 {
        let (standard, noise) = self.signal.projection.uneven(band, even);
        (standard + self.bands.centre[band] / self.bands.scale[band]) / noise
    }

    /// What restores the narrow features of single pixels, in the cube's units.
    pub fn corrections(mut self, threshold: f32) -> Vec<Correction> {
        let mut suspects = Vec::new();
        for &pixel in &self.spectra.pixels {
            let residuals = self.residuals.row_mut(pixel).into_slice().expect("in standard layout");
            self.damage.lacking(pixel).iter().for_each(|&band| residuals[band] = 0.0);
            suspects.extend(rare::stands_out(residuals, SUSPICION * threshold).then_some(pixel));
        }
        let odd = self.odd_pixels(&suspects, threshold);
        let with_bells = odd.iter().filter(|it| !it.bells.is_empty()).count();
        let are_rare = with_bells <= RARE_PIXELS.max(self.spectra.pixels.len() / ONE_IN);
        let mut corrections = Vec::new();
        for OddPixel { pixel, bells, is_anomaly } in odd {
            let mut gains = vec![0.0; self.bands.count()];
            for bell in bells.into_iter().filter(|bell| are_rare || bell.is_deep) {
                gains[bell.bands].fill(1.0);
            }
            if is_anomaly {
                let residuals = self.residuals.row(pixel).to_slice().expect("in standard layout");
                rare::gains_of_anomaly(residuals, threshold, &mut gains);
            }
            if gains.iter().any(|&gain| gain > 0.0) {
                corrections.extend(self.put_back(pixel, gains));
            }
        }
        corrections
    }

    fn odd_pixels(&self, suspects: &[usize], threshold: f32) -> Vec<OddPixel> {
        let signal = self.signal;
        let filters = LazyCell::new(|| FeatureFilters::new(&signal.precision, &signal.whitening));
        let mut odd = Vec::new();
        for pixels in suspects.chunks(CHUNK) {
            let rows: Vec<usize> = pixels.iter().map(|&pixel| self.spectra.row(pixel)).collect();
            let measured =
                signal.projection.evened(self.spectra.matrix().select(Axis(0), &rows).view());
            let white = signal.whitening.apply(&measured - &signal.mean);
            let slopes = white.dot(&signal.precision);
            for (row, &pixel) in pixels.iter().enumerate() {
                let light = |band: usize| self.light(band, measured[[row, band]]);
                let bells = filters.find(slopes.row(row), light, BELL_SHAPED * threshold);
                let distance = slopes.row(row).dot(&white.row(row));
                let is_anomaly = distance > ANOMALOUS * self.bands.count() as f32;
                if is_anomaly || !bells.is_empty() {
                    odd.push(OddPixel { pixel, bells, is_anomaly });
                }
            }
        }
        odd
    }

    /// These shares of one pixel's residual.
    fn put_back(&self, pixel: usize, gains: Vec<f32>) -> impl Iterator<Item = Correction> {
        let removed = self.signal.whitening.undo(self.residuals.slice(s![pixel..=pixel, ..]));
        let (line, sample) = self.damage.grid.position(pixel);
        let correction = move |(band, gain): (usize, f32)| Correction {
            line: line as u32,
            band: self.bands.index[band] as u32,
            sample: sample as u32,
            value: (gain * removed[[0, band]] * self.bands.scale[band]).clamp(f32::MIN, f32::MAX),
        };
        gains.into_iter().enumerate().filter(|(_, gain)| *gain > 0.0).map(correction)
    }
}
