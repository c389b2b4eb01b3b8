//! Gaussian smoothing of images with many channels, indexed `[pixel, channel]`.

use ndarray::{Array2, ArrayView2};

use crate::solver::scene::grid::Grid;
use crate::solver::scene::linear::add_scaled;

/// Sums under a Gaussian of height one and `sigma` pixels, round every `step`th line and sample.
pub fn sums(image: ArrayView2<f32>, grid: Grid, sigma: f32, step: usize) -> Array2<f32> {
    let channels = image.ncols();
    let coarse = thinned(grid, step);
    let image = image.as_standard_layout();
    let down =
        along(image.as_slice().expect("made standard"), grid.samples * channels, sigma, step);
    let rows = down.chunks_exact(grid.samples * channels);
    let values = Vec::from_iter(rows.map(|row| along(row, channels, sigma, step))).concat();
    Array2::from_shape_vec((coarse.pixels(), channels), values).expect("every place has its sums")
}

/// The variance of those sums, for unit noise in the pixels that have a `weight` of one.
pub fn variances(weights: ArrayView2<f32>, grid: Grid, sigma: f32, step: usize) -> Array2<f32> {
    sums(weights, grid, sigma / std::f32::consts::SQRT_2, step)
}

/// The places that [`sums`] gives.
pub fn thinned(grid: Grid, step: usize) -> Grid {
    Grid { lines: grid.lines.div_ceil(step), samples: grid.samples.div_ceil(step) }
}

/// Smooths a series of items of `size` values each.
fn along(values: &[f32], size: usize, sigma: f32, step: usize) -> Vec<f32> {
    let count = values.len() / size;
    let reach = (2.5 * sigma).ceil() as usize;
    let kernel: Vec<f32> =
        (0..=reach).map(|far| (-0.5 * (far as f32 / sigma).powi(2)).exp()).collect();
    let mut sums = vec![0.0; count.div_ceil(step) * size];
    for (sum, centre) in sums.chunks_exact_mut(size).zip((0..count).step_by(step)) {
        for at in centre.saturating_sub(reach)..count.min(centre + reach + 1) {
            match &mut *sum {
                [only] => *only += kernel[at.abs_diff(centre)] * values[at],
                sum => add_scaled(sum, kernel[at.abs_diff(centre)], &values[at * size..][..size]),
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_becomes_a_gaussian() {
        let (grid, mut image) = (Grid { lines: 9, samples: 11 }, Array2::zeros((99, 2)));
        image[[4 * 11 + 5, 1]] = 1.0;
        let found = sums(image.view(), grid, 2.0, 2);
        assert_eq!(found.dim(), (5 * 6, 2));
        assert!((found[[6 + 3, 1]] - (-(4.0 + 1.0) / 8f32).exp()).abs() < 1e-6);
        assert_eq!(found.column(0).sum(), 0.0);
    }
}
