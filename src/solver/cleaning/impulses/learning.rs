//! Looks for dense impulses in some frames, and learns them if they are there.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::band::{Band, SharedValue};
use super::{Fit, Impulses, departure, spectrum};
use crate::cube::{Result, Tile};
use crate::solver::scene::linear::{leading_eigen, quantile};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::{median, spread};
use crate::solver::scene::whitening::edge;
use crate::threads;

/// Pixels that are looked at first, and those that are learned from.
const GLANCE: usize = 600;
const PIXELS: usize = 5000;
const LEAST_PIXELS: usize = 300;
const LEAST_BANDS: usize = 12;
const PIXELS_FOR_A_BAND: usize = 2;
const MOST_FACTORS: usize = 16;
const ROUNDS: usize = 7;
/// An impulse stands so many deviations out of the bands beside it, and at least the ground's deviation.
const LONE_DISTANCE: f64 = 4.0;
/// Impulses are dense if some band has this share of such samples. Fewer are left to the search for outliers.
const DENSE: f64 = 0.025;
/// A kind of error that has less than this share of a band is dropped.
const LEAST_SHARE: f32 = 0.003;
/// A shared value is held this many times as often as those next to it.
const OVER_NEXT: usize = 5;
/// From the first quartile of a Gaussian to the third.
const QUARTILE_RANGE: f64 = 1.349;

/// Pixels with a neighbour on each side.
struct Examples {
    /// Indexed `[pixel, band]`, and NaN where missing.
    values: Array2<f32>,
    /// How far each sample lies beyond three of its four neighbours, up or down.
    isolation: Array2<f32>,
}

impl Impulses {
    /// None unless they are dense in one of the `bands` at least.
    pub fn learn(frames: &[Tile], bands: &[usize]) -> Result<Option<Self>> {
        let glance = Examples::of(frames, bands, GLANCE);
        if bands.len() < LEAST_BANDS
            || glance.values.nrows() < LEAST_PIXELS
            || glance.survey(bands).1.iter().all(|&share| share < DENSE)
        {
            return Ok(None);
        }
        let examples = Examples::of(frames, bands, PIXELS);
        let (mut bands, mut lone_shares) = examples.survey(bands);
        // A material's narrow feature stands alone too, but the other bands foretell it.
        for (share, unexplained) in lone_shares.iter_mut().zip(examples.unexplained(&bands)) {
            *share = if unexplained < *share / 2.0 { 0.0 } else { *share };
        }
        if lone_shares.iter().all(|&share| share < DENSE) {
            return Ok(None);
        }
        for ((band, values), lone) in
            bands.iter_mut().zip(examples.values.columns()).zip(lone_shares)
        {
            describe_values(band, values);
            band.scattered = if lone > f64::from(LEAST_SHARE) { LEAST_SHARE } else { 0.0 };
        }
        let mut model =
            Self { bands, loadings: Array2::zeros((0, 0)), precision: Array2::zeros((0, 0)) };
        let rows = Vec::from_iter(examples.values.outer_iter().map(|row| row.to_vec()));
        let mut completed = model.roughly_completed(&rows);
        for _ in 0..ROUNDS {
            model.fit_factors(&completed)?;
            let fits = threads::map(&rows, |values| Some((values, model.fit_any(values)?)));
            completed = model.update(&Vec::from_iter(fits.into_iter().flatten()));
            if completed.nrows() < LEAST_PIXELS {
                return Ok(None);
            }
        }
        model.fit_factors(&completed)?;
        for band in &mut model.bands {
            let shares = band
                .shared
                .iter_mut()
                .map(|shared| &mut shared.errors)
                .chain([&mut band.scattered]);
            shares.filter(|share| **share < LEAST_SHARE).for_each(|share| *share = 0.0);
        }
        Ok(Some(model))
    }

    /// In the cube's units, with the bands beside each doubtful sample in its place.
    fn roughly_completed(&self, rows: &[Vec<f32>]) -> Array2<f64> {
        let mut completed = Array2::zeros((rows.len(), self.bands.len()));
        for (values, mut row) in rows.iter().zip(completed.outer_iter_mut()) {
            let standard = Vec::from_iter(
                self.bands.iter().zip(values).map(|(band, &it)| band.standardised(it)),
            );
            let relative =
                Vec::from_iter(self.bands.iter().zip(&standard).map(|(band, it)| it / band.spread));
            for (at, weight) in self.first_weights(values, &standard).into_iter().enumerate() {
                let value = relative[at] - (1.0 - weight) * departure(&relative, at);
                let band = &self.bands[at];
                row[at] =
                    band.restored(if value.is_nan() { 0.0 } else { band.spread * value }).into();
            }
        }
        completed
    }

    /// Sets the centres and the loadings, for the noise as it stands.
    fn fit_factors(&mut self, completed: &Array2<f64>) -> Result<()> {
        let (pixels, bands) = completed.dim();
        let mean = completed.sum_axis(Axis(0)) / pixels as f64;
        let white = (completed - &mean)
            / Array1::from_iter(self.bands.iter().map(|band| f64::from(band.noise)));
        let covariance = white.t().dot(&white) / pixels as f64;
        let (powers, vectors) = leading_eigen(&covariance, MOST_FACTORS.min(bands / 4))?;
        let count = powers.iter().filter(|&&power| power > edge(bands, pixels)).count().max(1);
        let loadings = &vectors.slice(s![.., ..count])
            * &powers.slice(s![..count]).mapv(|power| (power - 1.0).max(0.0).sqrt());
        // Rounding must not cost a pixel's system its definiteness.
        let mut precision = loadings.t().dot(&loadings);
        precision.diag_mut().mapv_inplace(|power| power * (1.0 + 1e-5) + 1.0);
        self.precision = precision.as_standard_layout().mapv(|it| it as f32);
        self.loadings = loadings.as_standard_layout().mapv(|it| it as f32);
        self.bands.iter_mut().zip(mean).for_each(|(band, mean)| band.centre = mean as f32);
        Ok(())
    }

    /// Sets each band's noise and shares of errors, and gives the spectra with their errors taken out.
    fn update(&mut self, fits: &[(&Vec<f32>, Fit)]) -> Array2<f64> {
        let freedom = 1.0 - self.loadings.ncols() as f32 / self.bands.len() as f32;
        let mut completed = Array2::zeros((fits.len(), self.bands.len()));
        for (at, band) in self.bands.iter_mut().enumerate() {
            let mut squares = 0.0;
            let mut weight = 0.0;
            let mut scattered = 0.0;
            let mut errors = vec![0.0; band.shared.len()];
            for (pixel, (values, fit)) in fits.iter().enumerate() {
                let found = fit.judgements[at];
                completed[[pixel, at]] =
                    band.restored(fit.expected[at] + found.soundness * found.residual).into();
                // A clipped sample varies about its expected value too, by about this much.
                squares += found.soundness
                    * (found.residual.powi(2) + if found.is_clipped { 0.4 } else { 0.0 });
                weight += found.soundness;
                let wrong = if values[at].is_nan() {
                    0.0
                } else {
                    (1.0 - found.soundness) / fits.len() as f32
                };
                *band
                    .shared
                    .iter()
                    .position(|it| it.value == values[at])
                    .map_or(&mut scattered, |it| &mut errors[it]) += wrong;
            }
            band.shared.iter_mut().zip(errors).for_each(|(shared, errors)| shared.errors = errors);
            band.scattered = scattered;
            let factor = if weight > 1.0 {
                (squares / weight / freedom).sqrt().clamp(0.1, 10.0)
            } else {
                1.0
            };
            // A band that a factor has to itself would otherwise lose all its noise.
            let factor = factor.max(1e-3 * band.spread);
            band.noise *= factor;
            band.spread /= factor;
            band.roughness /= factor;
        }
        completed
    }
}

impl Examples {
    fn of(frames: &[Tile], bands: &[usize], wanted: usize) -> Self {
        let inner = frames.iter().flat_map(|tile| {
            let (lines, samples) = tile.pixels.dim();
            let places = ndarray::indices((lines.saturating_sub(2), samples.saturating_sub(2)));
            places.into_iter().map(move |(line, sample)| (tile, line + 1, sample + 1))
        });
        let step = (inner.clone().count() / wanted) | 1;
        let empty = Array2::zeros((0, bands.len()));
        let mut examples = Self { values: empty.clone(), isolation: empty };
        for (tile, y, x) in inner.step_by(step) {
            let values = spectrum(tile, (y, x), bands.iter().copied());
            if 2 * values.iter().filter(|it| it.is_nan()).count() > bands.len() {
                continue;
            }
            let isolation = |(&band, &value): (&usize, &f32)| {
                let [up, down, left, right] =
                    [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)].map(|(y, x)| {
                        if tile.missing.contains(y, band, x) {
                            0.0
                        } else {
                            value - tile.values[[y, band, x]]
                        }
                    });
                let mut steps = [up, down, left, right];
                steps.sort_unstable_by(f32::total_cmp);
                steps[1].max(-steps[2]).max(0.0)
            };
            let isolation = Array1::from_iter(bands.iter().zip(&values).map(isolation));
            examples.isolation.push_row(isolation.view()).expect("a value for each band");
            examples.values.push_row(ndarray::aview1(&values)).expect("a value for each band");
        }
        examples
    }

    /// The variance that the other bands leave of each, over the ground's. Impulses add at least their
    /// share to it. Empty where there are too few pixels to tell.
    fn unexplained(&self, bands: &[Band]) -> Vec<f64> {
        if self.values.nrows() < PIXELS_FOR_A_BAND * bands.len() {
            return Vec::new();
        }
        let mut relative = Array2::from_shape_fn(self.values.dim(), |at @ (_, band)| {
            let value = f64::from(self.values[at]) - f64::from(bands[band].centre);
            if value.is_nan() { 0.0 } else { value / f64::from(bands[band].range) }
        });
        relative -= &(relative.sum_axis(Axis(0)) / relative.nrows() as f64);
        let covariance = relative.t().dot(&relative) / (relative.nrows() - bands.len()) as f64;
        Regression::new(covariance).variances().to_vec()
    }

    /// A first description of each band, and its share of samples that stand alone in the spectrum and in the image.
    fn survey(&self, numbers: &[usize]) -> (Vec<Band>, Vec<f64>) {
        let measured = |values: ArrayView1<f32>| {
            Vec::from_iter(values.iter().filter(|it| !it.is_nan()).map(|&it| f64::from(it)))
        };
        let (centres, spreads): (Vec<f32>, Vec<f32>) =
            (self.values.columns().into_iter().map(measured))
                .map(|mut values| {
                    let [least, low, middle, high, most] =
                        [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| quantile(&mut values, share));
                    let spread =
                        if high > low { (high - low) / QUARTILE_RANGE } else { most - least };
                    (middle as f32, (spread as f32).clamp(1e-20, 1e30))
                })
                .unzip();
        let mut departures =
            (&self.values - &ndarray::aview1(&centres)) / ndarray::aview1(&spreads);
        for mut row in departures.outer_iter_mut() {
            let relative = row.to_vec();
            row.indexed_iter_mut().for_each(|(at, it)| *it = departure(&relative, at));
        }
        let describe = |at: usize| {
            let apart = departures.column(at);
            let spread_of_band = spreads[at];
            // A sample is often its own median, which says nothing of the noise.
            let usual = spread(measured(apart).into_iter().filter(|&it| it != 0.0)).max(1e-3);
            let least = (LONE_DISTANCE * usual).max(1.0) as f32;
            let pairs = apart.iter().zip(self.isolation.column(at));
            let lone = pairs
                .filter(|(apart, alone)| {
                    apart.abs() > least && **alone > 0.5 * least * spread_of_band
                })
                .count();
            let band = Band {
                number: numbers[at],
                centre: centres[at],
                noise: usual as f32 * spread_of_band,
                spread: usual.recip() as f32,
                roughness: 1.0,
                range: spread_of_band,
                quantum: spread_of_band,
                shared: Vec::new(),
                scattered: 0.0,
            };
            (band, lone as f64 / apart.len() as f64)
        };
        (0..numbers.len()).map(describe).unzip()
    }
}

/// Sets the range, the quantum and the two most shared values.
fn describe_values(band: &mut Band, values: ArrayView1<f32>) {
    let mut sorted = Vec::from_iter(values.iter().copied().filter(|it| !it.is_nan()));
    sorted.sort_unstable_by(f32::total_cmp);
    let counts = Vec::from_iter(sorted.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())));
    let Some(last) = counts.len().checked_sub(1).filter(|&last| last > 0) else { return };
    band.range = (counts[last].0 - counts[0].0).min(f32::MAX);
    band.quantum = median(counts.windows(2).map(|pair| pair[1].0 - pair[0].0)) as f32;
    let shared = |at: usize| {
        let (value, count) = counts[at];
        let next = (at.saturating_sub(2)..=last.min(at + 2))
            .filter(|&other| other != at)
            .map(|other| counts[other].1);
        let share = count as f32 / sorted.len() as f32;
        let side = f32::from(at == last) - f32::from(at == 0);
        (share > LEAST_SHARE && count > OVER_NEXT * next.max()?).then_some(SharedValue {
            value,
            errors: share / 2.0,
            side,
        })
    };
    band.shared = (0..=last).filter_map(shared).collect();
    band.shared.sort_by(|a, b| b.errors.total_cmp(&a.errors));
    band.shared.truncate(2);
}
