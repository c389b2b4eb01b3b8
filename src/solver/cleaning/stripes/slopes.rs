//! Each element's gain: how its residual grows with what the other bands predict of it.

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};
use ndarray_linalg::SolveC;

use super::profiles::{covariance, detail, shared_variance};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::median;
use crate::threads;

/// Neighbouring frames show the same ground, so about this many count as one.
const FRAMES_ALIKE: f64 = 3.0;
/// Gains with less variance than this count as none.
const LEAST_VARIANCE: f64 = 1e-8;

/// Spectra about their column's mean, parted into what the other bands predict and the rest.
pub struct SlopeFit<'a> {
    centred: ArrayView3<'a, f32>,
    residuals: Array3<f32>,
    regression: Regression,
}

impl<'a> SlopeFit<'a> {
    pub fn new(centred: ArrayView3<'a, f32>) -> Self {
        let (_, columns, bands) = centred.dim();
        let regression =
            Regression::new(covariance(centred, Array2::zeros((columns, bands)).view()));
        let filter = regression.filter.mapv(|weight| weight as f32);
        let mut residuals = Array3::zeros(centred.dim());
        threads::map(residuals.outer_iter_mut().zip(centred.outer_iter()), |(mut to, frame)| {
            ndarray::linalg::general_mat_mul(1.0, &frame, &filter, 0.0, &mut to)
        });
        Self { centred, residuals, regression }
    }

    /// How far shifts are gains: 0 if none of a shift is, and 1 if all of it is. `levels` are the
    /// bands' mean sizes.
    pub fn share_of_gain(&self, shifts: &Array2<f64>, levels: &Array1<f64>) -> f64 {
        let mut slopes = Array2::zeros(shifts.dim());
        threads::map(slopes.outer_iter_mut().enumerate(), |(column, mut slope)| {
            let (predicted, residuals) = self.column(column);
            slope.assign(&slope_of(predicted.view(), predicted.view(), residuals.view()));
        });
        let if_all = shifts.dot(&self.regression.filter) / levels;
        let shares = slope_of(if_all.view(), if_all.view(), slopes.view());
        median(shares).clamp(0.0, 1.0)
    }

    /// What to add to the gains `taken`, which the spectra have been divided by.
    pub fn update(&self, taken: &Array2<f64>) -> Array2<f64> {
        let (frames, columns, bands) = self.centred.dim();
        let precision = &self.regression.precision;
        let mut halves = [taken.clone(), taken.clone()];
        let [early, late] = halves.each_mut().map(|half| half.outer_iter_mut());
        threads::map(early.zip(late).enumerate(), |(column, (early, late))| {
            let (weighted, predicted, residuals) = self.weighted_column(column);
            for (mut slopes, half) in [(early, 0..frames / 2), (late, frames / 2..frames)] {
                let half = s![half, ..];
                slopes +=
                    &slope_of(weighted.slice(half), predicted.slice(half), residuals.slice(half));
            }
        });
        let variance = median(shared_variance(&halves.map(|half| detail(&half)), 0.5));
        if variance < LEAST_VARIANCE {
            return -taken;
        }
        // A band's gain leaks into its neighbours' residuals, so a column's are solved together.
        let mut changes = Array2::zeros((columns, bands));
        let weights = precision / FRAMES_ALIKE;
        threads::map(changes.outer_iter_mut().enumerate(), |(column, mut change)| {
            let (weighted, predicted, residuals) = self.weighted_column(column);
            let mut curvature = weighted.t().dot(&predicted) * &weights;
            curvature.diag_mut().mapv_inplace(|value| value + variance.recip());
            let pull = (weighted * residuals).sum_axis(Axis(0)) * weights.diag();
            if let Ok(solved) = curvature.solvec_into(pull - &taken.row(column) / variance) {
                change.assign(&solved);
            }
        });
        &changes - changes.sum_axis(Axis(0)) / columns as f64
    }

    /// A column's predictions and residuals, indexed `[frame, band]`.
    fn column(&self, column: usize) -> (Array2<f64>, Array2<f64>) {
        let [centred, residuals] = [self.centred.view(), self.residuals.view()]
            .map(|all| all.index_axis(Axis(1), column).mapv(f64::from));
        (centred - &residuals, residuals)
    }

    /// The same, after the predictions with less weight on rare ground.
    fn weighted_column(&self, column: usize) -> (Array2<f64>, Array2<f64>, Array2<f64>) {
        let (predicted, residuals) = self.column(column);
        let precisions = self.regression.precision.diag().to_owned();
        let rarity = residuals.pow2().dot(&precisions) / precisions.len() as f64;
        let weights = rarity.mapv(|rarity| rarity.max(1.0).recip()).insert_axis(Axis(1));
        (&predicted * &weights, predicted, residuals)
    }
}

/// For each column, the weighted least-squares slope of `y` on `x` through zero.
fn slope_of(weighted_x: ArrayView2<f64>, x: ArrayView2<f64>, y: ArrayView2<f64>) -> Array1<f64> {
    (&weighted_x * &y).sum_axis(Axis(0)) / ((&weighted_x * &x).sum_axis(Axis(0)) + 1e-60)
}
