//! Adds up the errors of hidden samples.

use serde::{Deserialize, Serialize};

use crate::cube::Verified;
use crate::solver::scene::bands::Bands;
use crate::solver::scene::grid::Grid;
use crate::solver::scene::linear::quantile;

/// A Gaussian's error stays within this many standard deviations for this share of samples.
const INTERVAL: (f64, f64) = (1.96, 0.95);
/// The factor on standard deviations that nothing could check: about what real scenes need, for
/// their heavy tails.
pub const UNCHECKED: f32 = 1.3;
/// Fewer errors than this count as no check.
const LEAST_ERRORS: usize = 100;

/// The outcome for one kind of damage.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Calibration {
    /// What its standard deviations are multiplied by.
    pub factor: f32,
    pub verified: Option<Verified>,
}

impl Default for Calibration {
    fn default() -> Self {
        Self { factor: UNCHECKED, verified: None }
    }
}

/// One hidden sample, in standard units.
#[derive(Clone, Copy)]
pub struct Hidden {
    pub truth: f32,
    pub fill: f32,
    pub sigma: f32,
    pub interpolated: f32,
}

#[derive(Default)]
pub struct Tally {
    /// Sums of squares of the errors, of interpolation's errors and of the truths.
    squares: [f64; 3],
    /// Each error in its standard deviations.
    ratios: Vec<f64>,
}

impl Tally {
    pub fn add(&mut self, bands: &Bands, band: usize, hidden: Hidden) {
        let scale = f64::from(bands.scale[band]);
        let error = f64::from(hidden.fill - hidden.truth);
        self.squares[0] += (scale * error).powi(2);
        self.squares[1] += (scale * f64::from(hidden.interpolated - hidden.truth)).powi(2);
        self.squares[2] += f64::from(bands.restore(band, hidden.truth)).powi(2);
        self.ratios.push(error.abs() / f64::from(hidden.sigma.max(f32::MIN_POSITIVE)));
    }

    pub fn finish(self) -> Calibration {
        let count = self.ratios.len();
        if count == 0 {
            return Calibration::default();
        }
        // Each half is judged under the other's factor: its own would give 95 % by construction.
        let (first, second) = self.ratios.split_at(count / 2);
        let inside = |ratios: &[f64], factor: f64| {
            ratios.iter().filter(|&&ratio| ratio <= INTERVAL.0 * factor).count()
        };
        let covered = inside(first, factor(second)) + inside(second, factor(first));
        let [rmse, interpolation_rmse, signal_rms] =
            self.squares.map(|sum| (sum / count as f64).sqrt());
        let coverage = covered as f64 / count as f64;
        let verified =
            Verified { samples: count as u64, rmse, interpolation_rmse, signal_rms, coverage };
        Calibration { factor: factor(&self.ratios) as f32, verified: Some(verified) }
    }
}

/// Exact fills, as of a constant band, say nothing of the others' errors and are left out.
fn factor(ratios: &[f64]) -> f64 {
    let mut inexact: Vec<f64> = ratios.iter().copied().filter(|&ratio| ratio > 0.0).collect();
    if inexact.len() < LEAST_ERRORS {
        return f64::from(UNCHECKED);
    }
    (quantile(&mut inexact, INTERVAL.1) / INTERVAL.0).clamp(0.1, 100.0)
}

/// Plain interpolation: the nearest `known` pixel in each of four directions, with weights that
/// fall with distance and sum to one. Empty if there is none.
pub fn interpolation(grid: Grid, pixel: usize, known: impl Fn(usize) -> bool) -> Vec<(usize, f32)> {
    let step = grid.steps_from(pixel);
    let nearest = |[y, x]: [i32; 2]| {
        let mut ray =
            (1..).map_while(|far| step([y * far, x * far]).map(|at| (at, 1.0 / far as f32)));
        ray.find(|&(at, _)| known(at))
    };
    let found: Vec<_> =
        [[0, 1], [0, -1], [1, 0], [-1, 0]].into_iter().filter_map(nearest).collect();
    let total: f32 = found.iter().map(|source| source.1).sum();
    found.into_iter().map(|(at, weight)| (at, weight / total)).collect()
}
