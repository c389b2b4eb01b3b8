//! Finds signal that is too weak for any one pixel and too rare for the basis, such as a plume's.
//!
//! Noise averages away over neighbouring pixels, and such a signal does not. So the strongest
//! chi-square of the smoothed residual, over place, scale and spectral window, points to it.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::blur;
use crate::solver::scene::grid::Grid;
use crate::solver::scene::linear::add_scaled;
use crate::solver::scene::robust::spreads;

/// The standard deviations of the smoothing, in pixels, each with the step between its places.
const SCALES: [(f32, usize); 3] = [(2.0, 3), (4.0, 5), (8.0, 10)];
/// Widths of the spectral windows, in runs of so many bands. The whole spectrum is tried too.
const WINDOWS: [usize; 2] = [2, 4];
const RUN: usize = 8;
/// The most features of a tile.
const MOST: usize = 12;
/// A feature's amounts are smoothed over this many pixels, and kept above this squared distance.
const SMOOTHING: f32 = 2.0;
const LEAST_POWER: f32 = 2.0;
/// Its spectrum is kept in bands round which its power, over the noise's, passes this.
const LEAST_BAND_POWER: f32 = 1.5;

/// A part of the whitened residual: the outer product of these two.
pub struct Weak {
    /// For each pixel.
    pub amounts: Array1<f32>,
    /// Of unit length.
    pub spectrum: Array1<f32>,
}

/// The residual at one scale.
struct Smoothed {
    sigma: f32,
    step: usize,
    /// Indexed `[place, band]`, with unit noise.
    values: Array2<f32>,
    /// What brings each place's sums to that.
    gains: Array2<f32>,
    /// The inverse of each band's variance, where ground or shared noise has raised it.
    weights: Array1<f32>,
}

/// Takes the features that pass `threshold` standard deviations out of whitened `residuals`, which
/// are indexed `[pixel, band]`. `measured` is one column of ones and zeros.
pub fn extract(
    residuals: &mut Array2<f32>,
    measured: ArrayView2<f32>,
    grid: Grid,
    threshold: f32,
) -> Vec<Weak> {
    let mut scales = SCALES.map(|(sigma, step)| {
        let gains =
            blur::variances(measured, grid, sigma, step).mapv(|sum| sum.max(1.0).sqrt().recip());
        let values = blur::sums(residuals.view(), grid, sigma, step) * &gains;
        let some = values.slice(s![..;values.nrows().div_ceil(200) | 1, ..]);
        let weights = spreads(some).mapv(|spread| (spread as f32).max(1.0).powi(-2));
        Smoothed { sigma, step, values, gains, weights }
    });
    let weights = blur::sums(measured, grid, SMOOTHING, 1);
    let noise = blur::variances(measured, grid, SMOOTHING, 1);
    let amounts_of = |residuals: &Array2<f32>, spectrum: &Array1<f32>| -> Array1<f32> {
        let sums =
            blur::sums(along(residuals, spectrum).insert_axis(Axis(1)).view(), grid, SMOOTHING, 1);
        let amount = |((sum, weight), noise): ((&f32, &f32), &f32)| {
            sum / weight.max(1.0) * (1.0 - LEAST_POWER * noise.max(1.0) / (sum * sum)).max(0.0)
        };
        sums.iter().zip(&weights).zip(&noise).map(amount).collect()
    };
    let mut found = Vec::new();
    while found.len() < MOST {
        let peaks = scales.iter().map(Smoothed::peak);
        let Some((_, rough)) =
            peaks.filter(|peak| peak.0 > threshold).max_by(|a, b| a.0.total_cmp(&b.0))
        else {
            break;
        };
        // All its pixels together tell the spectrum better than one place did.
        let first = amounts_of(residuals, &rough) * measured.column(0);
        let strong = 0.2 * first.fold(0.0, |most: f32, amount| most.max(amount.abs()));
        let first = unit(first.mapv(|amount| if amount.abs() > strong { amount } else { 0.0 }));
        let mut spectrum = Array1::zeros(rough.len());
        for (&amount, residual) in
            first.iter().zip(residuals.outer_iter()).filter(|it| *it.0 != 0.0)
        {
            spectrum.scaled_add(amount, &residual);
        }
        let spectrum = unit(shrunk(spectrum.view()));
        let spectrum = if spectrum.dot(&rough) > 0.3 { spectrum } else { rough };
        let amounts = amounts_of(residuals, &spectrum);
        let taken = (&amounts * &measured.column(0)).insert_axis(Axis(1));
        subtract(residuals, &taken, &spectrum);
        for Smoothed { sigma, step, values, gains, .. } in &mut scales {
            subtract(values, &(blur::sums(taken.view(), grid, *sigma, *step) * &*gains), &spectrum);
        }
        found.push(Weak { amounts, spectrum });
    }
    found
}

impl Smoothed {
    /// The strongest chi-square as a Gaussian's distance, and the spectrum in its window.
    fn peak(&self) -> (f32, Array1<f32>) {
        let bands = self.values.ncols();
        let runs = bands.div_ceil(RUN);
        let sliding = WINDOWS.into_iter().filter(|&width| width < runs);
        let sliding =
            sliding.flat_map(|width| (0..=runs - width).map(move |first| first..first + width));
        let windows: Vec<Range<usize>> = sliding.chain(std::iter::once(0..runs)).collect();
        let mut most = vec![(0.0, 0); windows.len()];
        let mut totals = vec![0.0; runs + 1];
        let weights = self.weights.as_slice().expect("a list");
        for (place, values) in self.values.outer_iter().enumerate() {
            let pieces =
                values.to_slice().expect("in standard layout").chunks(RUN).zip(weights.chunks(RUN));
            for (run, (values, weights)) in pieces.enumerate() {
                let power: f32 =
                    values.iter().zip(weights).map(|(value, weight)| value * value * weight).sum();
                totals[run + 1] = totals[run] + power;
            }
            for (most, window) in most.iter_mut().zip(&windows) {
                let power = totals[window.end] - totals[window.start];
                *most = if power > most.0 { (power, place) } else { *most };
            }
        }
        let peaks = windows.iter().zip(most).map(|(runs, (power, place))| {
            let window = RUN * runs.start..bands.min(RUN * runs.end);
            // Wilson and Hilferty's approximation.
            let count = window.len() as f32;
            let variance = 2.0 / (9.0 * window.len() as f32);
            (((power / count).cbrt() - 1.0 + variance) / variance.sqrt(), place, window)
        });
        let (distance, place, window) =
            peaks.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a window");
        let mut spectrum = Array1::zeros(bands);
        spectrum.slice_mut(s![window.clone()]).assign(&self.values.slice(s![place, window]));
        (distance, unit(spectrum))
    }
}

/// A spectrum with unit noise, less the stretches that hold nothing else.
fn shrunk(spectrum: ArrayView1<f32>) -> Array1<f32> {
    Array1::from_shape_fn(spectrum.len(), |band| {
        let near = spectrum.slice(s![band.saturating_sub(RUN)..spectrum.len().min(band + RUN + 1)]);
        spectrum[band] * (1.0 - LEAST_BAND_POWER * near.len() as f32 / near.dot(&near)).max(0.0)
    })
}

fn unit(vector: Array1<f32>) -> Array1<f32> {
    let length = vector.dot(&vector).sqrt().max(f32::MIN_POSITIVE);
    vector / length
}

/// The bands outside which a spectrum is zero. Most features are narrow.
fn span(spectrum: &Array1<f32>) -> Range<usize> {
    let mut held = (0..spectrum.len()).filter(|&band| spectrum[band] != 0.0);
    let first = held.next().unwrap_or(0);
    first..held.next_back().unwrap_or(first) + 1
}

/// How much of a `spectrum` each row holds.
fn along(rows: &Array2<f32>, spectrum: &Array1<f32>) -> Array1<f32> {
    let span = span(spectrum);
    rows.slice(s![.., span.clone()]).dot(&spectrum.slice(s![span]))
}

fn subtract(rows: &mut Array2<f32>, amounts: &Array2<f32>, spectrum: &Array1<f32>) {
    let span = span(spectrum);
    let spectrum = &spectrum.as_slice().expect("a list")[span.clone()];
    for (row, &amount) in rows.outer_iter_mut().zip(amounts).filter(|it| *it.1 != 0.0) {
        let row = row.into_slice().expect("in standard layout");
        add_scaled(&mut row[span.clone()], -amount, spectrum);
    }
}
