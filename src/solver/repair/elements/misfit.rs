//! How badly a pixel fits its cluster, near each band that it lacks.
//!
//! A roof or a target is predicted badly in its measured bands too, which tells how far to trust
//! the prediction of its missing ones.

use crate::solver::scene::gaussian::Gaussian;
use crate::solver::scene::linear::dots;

/// The measured bands that are consulted for each run of missing ones, and the most in all.
const WITNESSES: usize = 16;
const MOST_WITNESSES: usize = 64;
/// A measured band's weight falls to 1/e over this many bands.
const DECAY: f32 = 12.0;

pub struct Misfit {
    witnesses: Vec<usize>,
    /// For each missing band, the weight of each witness. They sum to one.
    weights: Vec<f32>,
    squares: Vec<f32>,
}

impl Misfit {
    /// `lacking` ascends, and leaves some of the `bands`.
    pub fn new(lacking: &[usize], bands: usize) -> Self {
        let distance = |band: usize| {
            let after = lacking.partition_point(|&lost| lost < band);
            let beside = &lacking[after.saturating_sub(1)..lacking.len().min(after + 1)];
            beside.iter().map(|lost| lost.abs_diff(band)).min().unwrap_or(0)
        };
        let mut measured: Vec<(usize, usize)> =
            (0..bands).map(|band| (distance(band), band)).filter(|it| it.0 > 0).collect();
        let runs = lacking.chunk_by(|a, b| a + 1 == *b).count();
        let count = (WITNESSES * runs).min(MOST_WITNESSES).min(measured.len());
        measured.select_nth_unstable(count - 1);
        let witnesses: Vec<usize> = measured[..count].iter().map(|it| it.1).collect();
        let mut weights = Vec::with_capacity(lacking.len() * count);
        for &lost in lacking {
            // This falls about as an exponential does, but never underflows.
            let weight = |band: &usize| (1.0 + band.abs_diff(lost) as f32 / (4.0 * DECAY)).powi(-4);
            let total: f32 = witnesses.iter().map(weight).sum();
            weights.extend(witnesses.iter().map(|band| weight(band) / total));
        }
        Self { witnesses, weights, squares: vec![0.0; count] }
    }

    /// For each missing band, the mean square of the errors near it, in the cluster's standard
    /// deviations. The missing bands of `spectrum` hold the cluster's predictions.
    pub fn measure(&mut self, cluster: &Gaussian, spectrum: &[f32], misfits: &mut [f32]) {
        cluster.surprise_filter().of_bands(&self.witnesses, spectrum, &mut self.squares);
        self.squares.iter_mut().for_each(|surprise| *surprise *= *surprise);
        let count = self.squares.len();
        dots(|row| &self.weights[row * count..][..count], &self.squares, misfits);
    }
}
