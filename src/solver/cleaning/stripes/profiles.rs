//! Each column's mean spectrum over parts of the track.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use crate::solver::scene::regression::moments_in_groups;
use crate::solver::scene::robust::spreads;

/// Parts of the track. How much their means differ gives the error of the whole's.
pub const PARTS: usize = 6;
/// A covariance is taken from about this many pixels at most.
const COVARIANCE_PIXELS: usize = 24_000;
/// The standard error of a ratio of two robust variances of `n` values is this over root `n`.
const RATIO_ERROR: f64 = 3.3;

pub struct Profiles {
    pub frames: usize,
    /// Indexed `[part, column, band]`.
    pub parts: Array3<f64>,
    pub halves: [Array2<f64>; 2],
    pub mean: Array2<f64>,
}

impl Profiles {
    pub fn of(spectra: ArrayView3<f32>) -> Self {
        let (frames, columns, bands) = spectra.dim();
        let mut parts = Array3::zeros((PARTS, columns, bands));
        for (part, mut sum) in parts.outer_iter_mut().enumerate() {
            let own = frames_of(part, frames);
            for frame in spectra.slice(s![own.clone(), .., ..]).outer_iter() {
                sum.zip_mut_with(&frame, |sum, &value| *sum += f64::from(value));
            }
            sum /= own.len() as f64;
        }
        let mean_of = |some: Range<usize>| {
            let count = |part| frames_of(part, frames).len() as f64;
            let mut sum = Array2::zeros((columns, bands));
            some.clone().for_each(|at| sum.scaled_add(count(at), &parts.index_axis(Axis(0), at)));
            sum / some.map(count).sum::<f64>()
        };
        let halves = [0..PARTS / 2, PARTS / 2..PARTS].map(mean_of);
        let mean = mean_of(0..PARTS);
        Self { frames, parts, halves, mean }
    }

    /// The same without something that each column holds from end to end.
    pub fn less(self, lasting: &Array2<f64>) -> Self {
        let halves = self.halves.map(|half| half - lasting);
        Self { parts: self.parts - lasting, mean: self.mean - lasting, halves, ..self }
    }

    /// The mean spectrum of all columns.
    pub fn overall(&self) -> Array1<f64> {
        self.mean.sum_axis(Axis(0)) / self.mean.nrows() as f64
    }
}

pub fn frames_of(part: usize, frames: usize) -> Range<usize> {
    part * frames / PARTS..(part + 1) * frames / PARTS
}

/// The covariance of pixels about `centres`, one for each column. About the columns' own means
/// it holds no stripe.
pub fn covariance(spectra: ArrayView3<f32>, centres: ArrayView2<f64>) -> Array2<f64> {
    let (frames, columns, bands) = spectra.dim();
    let step = (frames * columns).div_ceil(COVARIANCE_PIXELS.max(8 * bands));
    // Along diagonals, so that every column and every frame has its share.
    let chosen =
        ndarray::indices((frames, columns)).into_iter().filter(|(y, x)| (y + x) % step == 0);
    moments_in_groups(
        chosen.map(|(y, x)| (spectra.slice_move(s![y, x, ..]), centres.row(x))),
        bands,
    )
}

/// What differs from one column to the next. It has the variance of independent stripes, and
/// little of the ground's.
pub fn detail(profile: &Array2<f64>) -> Array2<f64> {
    profile.diff(1, Axis(0)) / std::f64::consts::SQRT_2
}

/// In each band, the variance that the two halves of the track share, less `caution` standard
/// errors.
pub fn shared_variance([a, b]: &[Array2<f64>; 2], caution: f64) -> Array1<f64> {
    let [alike, unlike] = [a + b, a - b].map(|sum| (spreads(sum.view()) / 2.0).pow2());
    let margin = 1.0 + caution * RATIO_ERROR / (a.nrows() as f64).sqrt();
    (alike - unlike * margin).mapv(|variance| variance.max(0.0))
}
