//! Noise that grows with the signal, as that of photons does.

use ndarray::{Array1, Array2, Axis};

use super::gaussian::Moments;
use super::linear::{inverse, quantile};
use crate::cube::Curve;

/// Pixels that the growth is fitted to, and the fewest for each band.
const PIXELS: usize = 8000;
const LEAST_PIXELS_PER_BAND: usize = 4;
const PASSES: usize = 4;
/// The noise is evened out if, in the median band, its variance changes by this share over one
/// standard deviation of the signal.
const LEAST_GROWTH: f64 = 0.1;
/// Squared residuals count up to this multiple of their variance, so rare ground has little say.
const WILDEST: f64 = 12.0;
/// No sample is taken to have less than this share of the mean variance.
const LEAST_SHARE: f64 = 0.02;
/// Bands on each side whose growth steadies a band's own.
const REACH: usize = 2;

/// One band's variance of noise: `base + slope × signal`.
struct Fit {
    base: f64,
    slope: f64,
    /// A low quantile of the signal.
    dark: f64,
}

/// A curve for each band, if the noise grows enough. `covariance` is that of `moments`, made
/// invertible.
pub fn curves(
    spectra: &[&[f32]],
    moments: &Moments,
    covariance: &Array2<f64>,
) -> Option<Vec<Curve>> {
    let bands = moments.mean.len();
    if bands < 2 || spectra.len() < LEAST_PIXELS_PER_BAND * bands.max(100) {
        return None;
    }
    let some: Vec<&[f32]> =
        spectra.iter().copied().step_by(spectra.len().div_ceil(PIXELS)).collect();
    let values = Array2::from_shape_fn((bands, some.len()), |(band, at)| f64::from(some[at][band]));
    let precision = inverse(covariance);
    let residuals = precision.dot(&(&values - &moments.mean.view().insert_axis(Axis(1))))
        / precision.diag().insert_axis(Axis(1));
    let fit =
        |band: usize| Fit::of(&values.row(band) - &residuals.row(band), residuals.row(band).pow2());
    let fits: Vec<Fit> = (0..bands).map(fit).collect();

    let growth = |band: usize| fits[band].slope / fits[band].base;
    let mut changes: Vec<f64> =
        (0..bands).map(|at| growth(at) * covariance[[at, at]].sqrt()).collect();
    let curve = |band: usize| {
        let mut near: Vec<f64> =
            (band.saturating_sub(REACH)..bands.min(band + REACH + 1)).map(growth).collect();
        let growth = quantile(&mut near, 0.5).clamp(1e-3, 1e3);
        let Fit { base, dark, .. } = &fits[band];
        let least = (0.5 * (1.0 + growth * dark)).clamp(LEAST_SHARE, 1.0).sqrt();
        Curve { growth: growth as f32, least: least as f32, bias: (growth * base / 4.0) as f32 }
    };
    (quantile(&mut changes, 0.5) > LEAST_GROWTH).then(|| (0..bands).map(curve).collect())
}

impl Fit {
    /// By least squares on the squared residuals, each weighted by the last pass's variance.
    fn of(signal: Array1<f64>, squares: Array1<f64>) -> Self {
        let mean = squares.mean().unwrap_or(0.0).max(1e-30);
        let mut base = mean;
        let mut slope = 0.0;
        for _ in 0..PASSES {
            let [mut count, mut x, mut y, mut xx, mut xy] = [0.0; 5];
            for (&signal, &square) in signal.iter().zip(&squares) {
                let variance = (base + slope * signal).max(LEAST_SHARE * mean);
                let weight = (mean / variance).powi(2);
                let square = square.min(WILDEST * variance);
                (count, x, y) = (count + weight, x + weight * signal, y + weight * square);
                (xx, xy) = (xx + weight * signal * signal, xy + weight * signal * square);
            }
            slope = ((count * xy - x * y) / (count * xx - x * x + 1e-30)).max(0.0);
            base = ((y - slope * x) / count).max(LEAST_SHARE * mean);
        }
        Self { base, slope, dark: quantile(&mut signal.to_vec(), 0.02) }
    }
}
