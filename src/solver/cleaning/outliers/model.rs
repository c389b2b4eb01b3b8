//! What a line's sound spectra are like.

use ndarray::{Array2, ArrayView1};
use serde::{Deserialize, Serialize};

use crate::solver::scene::linear::{dot, solve_positive};

/// Bands in the filter that names suspects.
pub const TAPS: usize = 5;
/// Standard values stop here, so that sums of their squares stay finite.
const LIMIT: f32 = 1e7;
/// Raises the diagonal of a system whose entries were rounded to single precision.
const RIDGE: f64 = 1e-6;

/// Screens tiles for outliers. Its bands count among those that it covers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Screen {
    /// Each band's place among the cube's, ascending.
    pub(super) bands: Vec<usize>,
    /// A value is `centre + scale × standard`. All that follows is in standard units.
    pub(super) centres: Vec<f32>,
    pub(super) scales: Vec<f32>,
    /// A band's row times a spectrum is that band's residual.
    pub(super) filter: Array2<f32>,
    /// The inverse of each residual's variance.
    pub(super) precisions: Vec<f64>,
    /// The brightness at which each class of pixels but the darkest begins.
    pub(super) classes: Vec<f32>,
    /// The robust deviation of the residuals, indexed `[class, band]`.
    pub(super) deviations: Array2<f32>,
    pub(super) nearby: Vec<Nearby>,
}

/// A band's residual from the bands next to it, in robust deviations, from the cube's own values.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Nearby {
    pub first: usize,
    pub weights: [f32; TAPS],
    pub offset: f32,
}

/// How far a sample must stand out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strictness {
    /// Only what would spoil a model or a fill. It costs little.
    Gross,
    /// By so many standard deviations.
    Above(f32),
}

impl Screen {
    /// The cube's bands that it covers.
    pub fn bands(&self) -> &[usize] {
        &self.bands
    }

    /// Replaces some bands of a spectrum, which holds only the screen's, by their predictions.
    pub fn predict(&self, spectrum: &mut [f32], lacking: &[usize]) {
        lacking.iter().for_each(|&band| spectrum[band] = self.centres[band]);
        let mut standard = self.standardised(spectrum.iter().copied());
        self.replace(&mut standard, lacking);
        lacking.iter().for_each(|&band| spectrum[band] = self.restored(band, standard[band]));
    }

    /// How far one band of such a spectrum lies from its prediction, in standard deviations.
    pub fn distance(&self, spectrum: ArrayView1<f32>, band: usize) -> f32 {
        let standard = self.standardised(spectrum.iter().copied());
        self.residual(&standard, band) / self.deviations_of(&standard)[band]
    }

    pub(super) fn standardised(&self, values: impl Iterator<Item = f32>) -> Vec<f32> {
        let units = self.centres.iter().zip(&self.scales);
        values
            .zip(units)
            .map(|(value, (centre, scale))| ((value - centre) / scale).clamp(-LIMIT, LIMIT))
            .collect()
    }

    pub(super) fn restored(&self, band: usize, standard: f32) -> f32 {
        (self.centres[band] + self.scales[band] * standard).clamp(f32::MIN, f32::MAX)
    }

    pub(super) fn residual(&self, spectrum: &[f32], band: usize) -> f32 {
        dot(self.filter.row(band).to_slice().expect("made in standard layout"), spectrum)
    }

    pub(super) fn residuals(&self, spectrum: &[f32]) -> Vec<f32> {
        (0..spectrum.len()).map(|band| self.residual(spectrum, band)).collect()
    }

    pub(super) fn deviations_of(&self, spectrum: &[f32]) -> ArrayView1<'_, f32> {
        let light = brightness(spectrum);
        self.deviations.row(self.classes.partition_point(|&start| start <= light))
    }

    /// Solves the precision's block for some bands against `right`. False if it cannot.
    pub(super) fn solve(&self, bands: &[usize], right: &mut [f64]) -> bool {
        let entry = |a: usize, b: usize| {
            f64::from(self.filter[[a, b]])
                * self.precisions[a]
                * if a == b { 1.0 + RIDGE } else { 1.0 }
        };
        let size = bands.len();
        let mut block = vec![0.0; size * size];
        for (row, &a) in bands.iter().enumerate() {
            let upper = block[row * size + row..].iter_mut().zip(&bands[row..]);
            upper.for_each(|(value, &b)| *value = entry(a, b));
        }
        solve_positive(&mut block, right)
    }

    /// How far some bands lie from what the rest predict of them together.
    pub(super) fn errors(&self, spectrum: &[f32], bands: &[usize]) -> Option<Vec<f64>> {
        let pull = |&band: &usize| f64::from(self.residual(spectrum, band)) * self.precisions[band];
        let mut errors: Vec<f64> = bands.iter().map(pull).collect();
        self.solve(bands, &mut errors).then_some(errors)
    }

    pub(super) fn replace(&self, spectrum: &mut [f32], bands: &[usize]) {
        for (&band, error) in bands.iter().zip(self.errors(spectrum, bands).unwrap_or_default()) {
            spectrum[band] -= error as f32;
        }
    }
}

pub fn brightness(spectrum: &[f32]) -> f32 {
    spectrum.iter().sum::<f32>() / spectrum.len() as f32
}

impl Strictness {
    /// In standard deviations of the residual.
    pub(super) fn threshold(self) -> f32 {
        match self {
            Self::Gross => 14.0,
            Self::Above(threshold) => threshold,
        }
    }

    /// The same for a suspect. Nearby bands predict less well than all, so it is lower.
    pub(super) fn suspicion(self) -> f32 {
        match self {
            Self::Gross => 10.0,
            Self::Above(threshold) => threshold / 2.0,
        }
    }

    /// A pixel that lacks more bands than this is not judged: its cost grows with their cube.
    pub fn most_lacking(self, bands: usize) -> usize {
        match self {
            Self::Gross => (bands / 2).min(24),
            Self::Above(_) => (bands / 2).min(160),
        }
    }
}
