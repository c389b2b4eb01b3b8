//! Predicts each band of a spectrum from all its others.
//!
//! That is far closer than a prediction from neighbouring pixels, so stripes, spikes and noise
//! stand out in its residuals, and the ground does not. Where there are very many bands, each
//! is predicted from those of its own [group](groups), so that the cost does not grow with their cube.

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::linear::inverse;
use crate::threads;

/// Spectra that are widened to double precision at a time.
const BATCH: usize = 256;
/// Parts of them that are summed side by side.
const PARTS: usize = 2;
/// Rows of a product that are made at once. Most of its lower triangle is then spared.
const PANEL: usize = 72;
/// The share of each band's variance that is taken as unpredictable, so that bands which were
/// interpolated from others can be inverted.
const RIDGE: f64 = 1e-7;

/// The most bands in a group. More would hardly predict better.
const GROUP: usize = 512;

/// The fewest equal runs of bands that are each small enough.
pub fn groups(bands: usize) -> impl Iterator<Item = Range<usize>> {
    let count = bands.div_ceil(GROUP);
    (0..count).map(move |group| group * bands / count..(group + 1) * bands / count)
}

pub struct Regression {
    /// The inverse of the covariance.
    pub precision: Array2<f64>,
    /// A centred spectrum times this gives each band's residual.
    pub filter: Array2<f64>,
}

impl Regression {
    pub fn new(mut covariance: Array2<f64>) -> Self {
        let least = 1e-12 * covariance.diag().mean().unwrap_or(0.0) + 1e-60;
        covariance.diag_mut().mapv_inplace(|variance| variance.max(0.0) * (1.0 + RIDGE) + least);
        let mut precision = Array2::zeros(covariance.dim());
        for group in groups(covariance.nrows()) {
            let block = s![group.clone(), group];
            precision.slice_mut(block).assign(&inverse(&covariance.slice(block).to_owned()));
        }
        Self { filter: &precision / &precision.diag(), precision }
    }

    /// The variance of each band's residual.
    pub fn variances(&self) -> Array1<f64> {
        self.precision.diag().mapv(f64::recip)
    }
}

/// Spectra, which are rows, times a filter that joins no two groups.
pub fn filtered(spectra: ArrayView2<f32>, filter: ArrayView2<f32>) -> Array2<f32> {
    let mut residuals = Array2::zeros(spectra.dim());
    for group in groups(filter.nrows()) {
        let own = s![.., group.clone()];
        let block = filter.slice(s![group.clone(), group]);
        general_mat_mul(1.0, &spectra.slice(own), &block, 0.0, &mut residuals.slice_mut(own));
    }
    residuals
}

/// The [`second_moments`] that a regression needs: those within each group, and zero between them.
pub fn moments_in_groups<'a>(
    spectra: impl IntoIterator<Item = (ArrayView1<'a, f32>, ArrayView1<'a, f64>)>,
    bands: usize,
) -> Array2<f64> {
    let spectra = Vec::from_iter(spectra);
    let mut moments = Array2::zeros((bands, bands));
    for group in groups(bands) {
        let own = s![group.clone()];
        let parts = spectra
            .iter()
            .map(|(spectrum, centre)| (spectrum.slice_move(own), centre.slice_move(own)));
        moments
            .slice_mut(s![group.clone(), group.clone()])
            .assign(&second_moments(parts, group.len()));
    }
    moments
}

/// The mean outer product of some spectra, each less its own centre.
pub fn second_moments<'a>(
    spectra: impl IntoIterator<Item = (ArrayView1<'a, f32>, ArrayView1<'a, f64>)>,
    bands: usize,
) -> Array2<f64> {
    let spectra = Vec::from_iter(spectra);
    let parts = spectra.chunks(spectra.len().div_ceil(PARTS).max(BATCH));
    let sums = threads::map(parts, |part| upper_products(part, bands));
    let sums = sums.into_iter().reduce(|a, b| a + b).unwrap_or(Array2::zeros((bands, bands)));
    let share = 1.0 / spectra.len().max(1) as f64;
    mirrored(&sums) * share
}

/// The symmetric matrix with this upper triangle.
pub fn mirrored(upper: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(upper.dim(), |(a, b)| upper[[a.min(b), a.max(b)]])
}

/// Adds the outer products of some spectra, which are rows, to the upper triangle of `sums`.
pub fn add_upper_products(sums: &mut Array2<f64>, spectra: ArrayView2<f64>) {
    let bands = spectra.ncols();
    for first in (0..bands).step_by(PANEL) {
        let panel = first..(first + PANEL).min(bands);
        let left = spectra.slice(s![.., panel.clone()]);
        let right = spectra.slice(s![.., first..]);
        general_mat_mul(1.0, &left.t(), &right, 1.0, &mut sums.slice_mut(s![panel, first..]));
    }
}

/// The sum of the outer products, of which only the upper triangle is whole.
fn upper_products(spectra: &[(ArrayView1<f32>, ArrayView1<f64>)], bands: usize) -> Array2<f64> {
    let mut sums = Array2::zeros((bands, bands));
    let mut batch = Array2::zeros((BATCH, bands));
    for some in spectra.chunks(BATCH) {
        let rows = some.len();
        for (mut row, (spectrum, centre)) in batch.axis_iter_mut(Axis(0)).zip(some) {
            ndarray::azip!((to in &mut row, &from in spectrum, mean in centre) *to = f64::from(from) - mean);
        }
        add_upper_products(&mut sums, batch.slice(s![..rows, ..]));
    }
    sums
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_residual_is_that_of_the_textbook_regression() {
        let regression = Regression::new(array![[4.0, 2.0], [2.0, 3.0]]);
        let residuals = array![2.0, 5.0].dot(&regression.filter);
        assert!((residuals[1] - (5.0 - 2.0 * 2.0 / 4.0)).abs() < 1e-5);
        assert!((regression.variances()[1] - 2.0).abs() < 1e-5);
    }

    #[test]
    fn moments_equal_a_plain_product_past_one_batch_and_one_panel() {
        let spectra = Array2::from_shape_fn((300, 80), |(n, b)| ((n * 7 + b * b) % 13) as f32);
        let centre = Array1::from_elem(80, 6.0);
        let found = second_moments(spectra.outer_iter().map(|it| (it, centre.view())), 80);
        let centred = spectra.mapv(f64::from) - 6.0;
        assert!((found - centred.t().dot(&centred) / 300.0).iter().all(|gap| gap.abs() < 1e-9));
    }
}
