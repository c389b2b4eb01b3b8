//! Learns the screen from frames that may hold outliers themselves.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::flat_runs::flat_runs;
use super::model::{Nearby, Screen, Strictness, TAPS, brightness};
use super::pixel::{Pixel, Test};
use crate::cube::Tile;
use crate::solver::scene::linear::quantile;
use crate::solver::scene::regression::{Regression, filtered, groups, moments_in_groups};
use crate::solver::scene::robust::{median, spread, spreads};

/// A regression needs this many pixels for each band.
const LEAST_PIXELS_PER_BAND: usize = 3;
/// Classes of brightness, each with deviations of its own, from so many pixels at most.
const CLASSES: usize = 8;
const CLASS_PIXELS: usize = 1000;
/// Values that a band's rough level and spread are taken from.
const PROBES: usize = 1000;
/// Before there is a model, a spike is this many times the 90th percentile of its band's
/// departures from the bands beside it, and this share of the band's level.
const SPIKE_DISTANCE: f64 = 8.0;
const SPIKE_SHARE: f64 = 0.05;
/// No ground lies this many spreads from a band's median.
const ABSURD: f32 = 1e3;
/// A residual's deviation is at least this share of its band's level: rounding is no outlier.
const RESOLUTION: f32 = 2e-6;

/// Spectra in the cube's units, indexed `[pixel, band]`, with NaN where they lack a band.
struct Examples(Array2<f32>);

impl Screen {
    /// Covers the `bands` that the tiles hold measurements of. None if those are too few, or the
    /// pixels are.
    pub fn learn(tiles: &[Tile], bands: &[usize], strictness: Strictness) -> Option<Self> {
        let predictors = groups(bands.len()).next()?.len();
        let (pixels, rounds) = match strictness {
            Strictness::Gross => ((12 * predictors).max(4000), 1),
            Strictness::Above(_) => ((12 * predictors).max(20_000), 2),
        };
        let Examples(all) = Examples::of(tiles, bands, pixels);
        let is_measured = |band: &usize| {
            4 * all.column(*band).iter().filter(|it| !it.is_nan()).count() > all.nrows()
        };
        let kept: Vec<usize> = (0..bands.len()).filter(is_measured).collect();
        if kept.len() < TAPS {
            return None;
        }
        let bands: Vec<usize> = kept.iter().map(|&at| bands[at]).collect();
        let examples = Examples(all.select(Axis(1), &kept).as_standard_layout().into_owned());
        let mut screen = Self::fit(&bands, examples.roughly_cleaned())?;
        for _ in 0..rounds {
            screen = Self::fit(&bands, examples.cleaned_by(&screen, strictness)).unwrap_or(screen);
        }
        Some(screen)
    }

    fn fit(bands: &[usize], mut spectra: Array2<f32>) -> Option<Self> {
        let (pixels, count) = spectra.dim();
        let predictors = groups(count).next()?.len();
        if pixels < LEAST_PIXELS_PER_BAND * predictors + CLASSES {
            return None;
        }
        let mean =
            spectra.outer_iter().fold(Array1::zeros(count), |sum, it| sum + it.mapv(f64::from))
                / pixels as f64;
        let centres = mean.mapv(|mean: f64| mean as f32);
        let covariance = moments_in_groups(spectra.outer_iter().map(|it| (it, mean.view())), count);
        let scales = covariance.diag().mapv(|variance| variance.sqrt().clamp(1e-30, 1e37));
        let covariance = covariance / &scales / scales.view().insert_axis(Axis(1));
        let scales = scales.mapv(|scale| scale as f32);
        spectra -= &centres;
        spectra /= &scales;

        let regression = Regression::new(covariance.clone());
        let filter = regression.filter.t().as_standard_layout().mapv(|weight| weight as f32);
        let floors = (centres.abs() / &scales + 1.0) * RESOLUTION;
        let (classes, mut deviations) = deviations_by_brightness(&spectra, &filter);
        // Pixels that it was not fitted to are predicted less well.
        deviations *= pixels as f32 / (pixels - predictors) as f32;
        deviations.zip_mut_with(&floors, |deviation, floor| *deviation = deviation.max(*floor));
        let some = spectra.slice(s![..;pixels.div_ceil(PROBES), ..]);
        let nearby = |band: usize| {
            let first = band.saturating_sub(TAPS / 2).min(count - TAPS);
            let near = first..first + TAPS;
            let Regression { filter, .. } =
                Regression::new(covariance.slice(s![near.clone(), near.clone()]).to_owned());
            let weights = filter.column(band - first).mapv(|weight| weight as f32);
            let usual = (spread(some.slice(s![.., near]).dot(&weights)) as f32).max(floors[band]);
            let weights: [f32; TAPS] =
                std::array::from_fn(|tap| weights[tap] / (usual * scales[first + tap]));
            let offset = (0..TAPS).map(|tap| -weights[tap] * centres[first + tap]).sum();
            Nearby { first, weights, offset }
        };
        Some(Self {
            bands: bands.to_vec(),
            nearby: (0..count).map(nearby).collect(),
            centres: centres.to_vec(),
            scales: scales.to_vec(),
            precisions: regression.precision.diag().to_vec(),
            filter,
            classes,
            deviations,
        })
    }
}

/// Noise grows with brightness. Gives where each class begins, and its residuals' deviations.
fn deviations_by_brightness(
    spectra: &Array2<f32>,
    filter: &Array2<f32>,
) -> (Vec<f32>, Array2<f32>) {
    let light = |row: ArrayView1<f32>| brightness(row.to_slice().expect("in standard layout"));
    let mut order: Vec<(f32, usize)> = spectra.outer_iter().map(light).zip(0..).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let count = (order.len() / 200).clamp(1, CLASSES);
    let mut starts = Vec::new();
    let mut table = Array2::zeros((count, spectra.ncols()));
    for (class, mut row) in table.outer_iter_mut().enumerate() {
        let members = &order[class * order.len() / count..(class + 1) * order.len() / count];
        starts.extend((class > 0).then_some(members[0].0));
        let some: Vec<usize> =
            members.iter().step_by(members.len().div_ceil(CLASS_PIXELS)).map(|it| it.1).collect();
        let residuals = filtered(spectra.select(Axis(0), &some).view(), filter.t());
        row.assign(&spreads(residuals.view()).mapv(|spread| spread as f32));
    }
    for mut band in table.columns_mut() {
        let least = 0.5 * median(band.iter().copied()) as f32;
        band.mapv_inplace(|deviation| deviation.max(least));
    }
    (starts, table)
}

impl Examples {
    /// About `wanted` pixels that hold most of the bands, and not one value in all of them.
    fn of(tiles: &[Tile], bands: &[usize], wanted: usize) -> Self {
        let step =
            tiles.iter().map(|tile| tile.pixels.len()).sum::<usize>().div_ceil(wanted).max(1);
        let mut values = Vec::new();
        let frames = tiles.iter().flat_map(|it| (0..it.shape().lines).map(move |y| (it, y)));
        for (number, (tile, line)) in frames.enumerate() {
            let mut frame = tile.values.slice(s![line, .., ..]).to_owned();
            for &band in bands {
                tile.missing.samples(line, band).for_each(|at| frame[[band, at]] = f32::NAN);
            }
            for run in flat_runs(tile, line, bands) {
                frame.slice_mut(s![run.band, run.samples]).fill(f32::NAN);
            }
            // Each frame starts a column further, so that every column has its share.
            for pixel in frame.columns().into_iter().skip(number % step).step_by(step) {
                let spectrum: Vec<f32> = bands.iter().map(|&band| pixel[band]).collect();
                let mut measured = spectrum.iter().filter(|value| !value.is_nan());
                let count = measured.clone().count();
                let first = measured.next();
                if 2 * count >= bands.len() && measured.any(|value| Some(value) != first) {
                    values.extend(spectrum);
                }
            }
        }
        let dim = (values.len() / bands.len().max(1), bands.len());
        Self(Array2::from_shape_vec(dim, values).expect("each pixel has a whole spectrum"))
    }

    /// With spikes and missing bands replaced from the bands beside them, and no absurd pixel.
    fn roughly_cleaned(&self) -> Array2<f32> {
        let (pixels, bands) = self.0.dim();
        let pitch = pixels.div_ceil(PROBES).max(1);
        let probes = |all: &Array2<f32>, band: usize| -> Vec<f64> {
            let some = all.slice(s![..;pitch, band]);
            some.iter().filter(|value| !value.is_nan()).map(|&value| value.into()).collect()
        };
        let [centres, scales] = {
            let (mut centres, mut scales) = (Array1::zeros(bands), Array1::zeros(bands));
            for band in 0..bands {
                let mut values = probes(&self.0, band);
                let [low, middle, high] =
                    [0.05, 0.5, 0.95].map(|share| quantile(&mut values, share));
                centres[band] = middle as f32;
                scales[band] = ((high - low).max(1e-3 * middle.abs()) as f32).max(1e-30);
            }
            [centres, scales]
        };
        let mut standard = ((&self.0 - &centres) / &scales).clamp(-2.0 * ABSURD, 2.0 * ABSURD);
        for mut pixel in standard.outer_iter_mut() {
            let mut last = pixel.iter().copied().find(|value| !value.is_nan()).unwrap_or(0.0);
            pixel.map_inplace(|value| if value.is_nan() { *value = last } else { last = *value });
        }
        let departures = Array2::from_shape_fn((pixels, bands), |(pixel, band)| {
            let first = band.saturating_sub(1).min(bands - 3);
            let [a, b, c] = [0, 1, 2].map(|step| standard[[pixel, first + step]]);
            standard[[pixel, band]] - a.min(b).max(a.max(b).min(c))
        });
        let limits = Array1::from_shape_fn(bands, |band| {
            let mut sizes: Vec<f64> = probes(&departures, band).into_iter().map(f64::abs).collect();
            let level = f64::from(centres[band].abs() / scales[band]).min(1.0) + 0.3;
            (SPIKE_DISTANCE * quantile(&mut sizes, 0.9) + SPIKE_SHARE * level) as f32
        });
        for (mut pixel, departures) in standard.outer_iter_mut().zip(departures.outer_iter()) {
            ndarray::azip!((value in &mut pixel, &apart in departures, &limit in &limits) {
                *value -= if apart.abs() > limit { apart } else { 0.0 };
            });
        }
        let is_sane = |pixel: &usize| standard.row(*pixel).iter().all(|value| value.abs() < ABSURD);
        let sane: Vec<usize> = (0..pixels).filter(is_sane).collect();
        standard.select(Axis(0), &sane) * &scales + &centres
    }

    /// With outliers and missing bands replaced by their predictions, and no absurd pixel.
    fn cleaned_by(&self, screen: &Screen, strictness: Strictness) -> Array2<f32> {
        let bands = self.0.ncols();
        let lacking = |pixel: usize| (0..bands).filter(move |&band| self.0[[pixel, band]].is_nan());
        let most = Strictness::Gross.most_lacking(bands);
        let usable: Vec<usize> =
            (0..self.0.nrows()).filter(|&at| lacking(at).count() <= most).collect();
        let mut spectra = Array2::zeros((usable.len(), bands));
        for (mut to, &pixel) in spectra.outer_iter_mut().zip(&usable) {
            let mut spectrum = screen.standardised(self.0.row(pixel).iter().copied());
            lacking(pixel).for_each(|band| spectrum[band] = 0.0);
            to.assign(&ndarray::aview1(
                &Pixel::new(screen, spectrum, lacking(pixel).collect()).spectrum,
            ));
        }
        let residuals = filtered(spectra.view(), screen.filter.t());
        let test = Test { threshold: strictness.threshold().min(7.0), spares_wide: true };
        let mut cleaned = Vec::with_capacity(spectra.len());
        for ((spectrum, residuals), &at) in
            spectra.outer_iter().zip(residuals.outer_iter()).zip(&usable)
        {
            let mut spectrum = spectrum.to_vec();
            let limits = screen.deviations_of(&spectrum);
            if residuals.iter().zip(limits).any(|(it, limit)| it.abs() > test.threshold * limit) {
                let mut pixel = Pixel::new(screen, spectrum, lacking(at).collect());
                pixel.outliers(|_| test, |_| Vec::new());
                spectrum = pixel.spectrum;
            }
            if spectrum.iter().all(|value| value.abs() < ABSURD) {
                cleaned.extend((0..bands).map(|band| screen.restored(band, spectrum[band])));
            }
        }
        Array2::from_shape_vec((cleaned.len() / bands, bands), cleaned).expect("whole spectra")
    }
}
