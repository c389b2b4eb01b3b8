//! Gains that all bands of a column share, as dust on the slit gives them.
//!
//! No band can reveal these in another. They come from the brightness of neighbouring pixels
//! whose spectra have the same shape.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};
use ndarray_linalg::SolveC;

use super::profiles::{Profiles, covariance, detail, shared_variance};
use crate::cube::Result;
use crate::solver::scene::linear::{eigen, inverse};
use crate::solver::scene::robust::{median, spread};

/// Principal directions that stand for a spectrum's shape.
const SHAPE: usize = 6;
/// Those that its brightness is explained by.
const EXPLAINING: usize = 16;
/// About how many independent pixels a column holds. Its stripes are the same in all of them.
const PIXELS_APART: f64 = 30.0;
/// Columns up to this far apart are compared.
const LAGS: usize = 3;
/// A step this many deviations large is an edge on the ground.
const EDGE: f64 = 4.5;
/// A lone column stands out by at least this much, and its two steps cancel to this share.
const LEAST_LONE: f64 = 0.02;
const LONE_MISMATCH: f64 = 0.3;
/// A road's steps scatter with the ground beside it. A stripe's have at most this many times the
/// usual error's variance.
const LONE_ERROR: f64 = 2.0;
/// How far two estimates of the gains' variance may differ by chance.
const AGREEMENT: f64 = 1.5;
/// The median of about so many bands must show this share of the steps in brightness.
const WITNESS_BANDS: usize = 15;
const LEAST_SHOWN: f64 = 0.35;

/// Each pixel's log brightness, and its spectrum's shape at unit length.
struct Brightness {
    logs: Array2<f64>,
    shapes: Array3<f64>,
    /// The usual squared distance between the shapes of neighbours.
    usual_distance: f64,
}

/// The usual step in log brightness from each column to the one `lag` further.
struct Steps {
    lag: usize,
    steps: Array1<f64>,
    /// The variance of each one's error.
    errors: Array1<f64>,
    /// The variance of the gains, or zero unless it stands well above the errors.
    variance: f64,
}

/// The logarithm of each column's gain. All are zero where there is no sign of any.
/// `ground` is what lasting ground adds to each column's mean.
pub fn estimate(spectra: ArrayView3<f32>, ground: &Array2<f64>) -> Result<Array1<f64>> {
    let moments = covariance(spectra, Array2::zeros(ground.dim()).view());
    let means = Profiles::of(spectra).mean;
    let log_length = |means: &Array2<f64>| (means.pow2().sum_axis(Axis(1)) + 1e-60).ln() / 2.0;
    let plain = Brightness::of(spectra, &moments)?;
    let lasting = log_length(&means) - log_length(&(&means - ground));
    let of_plain = plain.less(&lasting).steps(1);
    // Stripes of single elements change a column's shape, and through it would add false gains.
    let refined = (of_plain.variance > 0.0).then(|| plain.without_materials().less(&lasting));
    let (brightness, nearest) = match refined.map(|refined| (refined.steps(1), refined)) {
        Some((steps, refined)) if steps.variance < AGREEMENT * of_plain.variance => {
            (refined, steps)
        }
        _ => (plain.less(&lasting), of_plain),
    };
    if !nearest.show_in_most_bands(spectra) {
        return Ok(Array1::zeros(spectra.dim().1));
    }
    let lone = nearest.lone_columns();
    let mut gains = common_gains(&brightness, nearest);
    for (column, size) in lone {
        gains[column] = size + (gains[column - 1] + gains[column + 1]) / 2.0;
    }
    Ok(gains)
}

/// The standard deviation of the columns' gains, or zero where there is no sign of any. It is quick,
/// since sums over runs of bands stand for a spectrum's shape.
///
/// The columns have these `numbers`. Between two that lie far apart the ground and the light differ,
/// so that step tells nothing.
pub fn deviation(spectra: ArrayView3<f32>, numbers: &[usize]) -> f64 {
    let (_, columns, bands) = spectra.dim();
    let is_near = |from: usize| numbers[from].abs_diff(numbers[from + 1]) <= LAGS;
    let nearest = Brightness::along(spectra, runs_of_bands(bands).view()).steps_where(1, is_near);
    let lone: f64 = nearest.lone_columns().iter().map(|(_, size)| size * size).sum();
    let variance = nearest.variance + lone / columns as f64;
    if variance > 0.0 && nearest.show_in_most_bands(spectra) { variance.sqrt() } else { 0.0 }
}

fn runs_of_bands(bands: usize) -> Array2<f64> {
    let runs = SHAPE.min(bands);
    let inside =
        Array2::from_shape_fn((bands, runs), |(band, run)| f64::from(band * runs / bands == run));
    &inside / inside.sum_axis(Axis(0)).sqrt()
}

/// Those of about the usual size.
fn common_gains(brightness: &Brightness, nearest: Steps) -> Array1<f64> {
    let columns = brightness.logs.ncols();
    let variance = nearest.variance;
    let mut gains = Array1::zeros(columns);
    if variance == 0.0 {
        return gains;
    }
    let mut all = vec![nearest];
    all.extend((2..=LAGS).map(|lag| brightness.steps(lag)));
    for round in 0..3 {
        let mut matrix = Array2::eye(columns) / variance;
        let mut pull = Array1::zeros(columns);
        for Steps { lag, steps, errors, .. } in &all {
            for (from, (&step, &error)) in steps.iter().zip(errors).enumerate() {
                if step.abs() >= EDGE * (2.0 * variance + error).sqrt() {
                    continue;
                }
                let to = from + lag;
                let misfit: f64 = if round == 0 { 0.0 } else { step - gains[to] + gains[from] };
                let weight = (error + misfit * misfit / 4.0).recip();
                for (own, other, sign) in [(to, from, 1.0), (from, to, -1.0)] {
                    matrix[[own, own]] += weight;
                    matrix[[own, other]] -= weight;
                    pull[own] += sign * weight * step;
                }
            }
        }
        gains = matrix.solvec_into(pull).unwrap_or(gains);
    }
    gains
}

impl Steps {
    /// Strong stripes in a few bands also change the brightness, but a gain shows in every band.
    fn show_in_most_bands(&self, spectra: ArrayView3<f32>) -> bool {
        let step = spectra.dim().2.div_ceil(WITNESS_BANDS);
        let shown = |band: ArrayView2<f32>| {
            let own = self.steps.iter().enumerate().map(|(from, step)| {
                let pairs = band.column(from).into_iter().zip(band.column(from + self.lag));
                let relative = |(a, b): (&f32, &f32)| 2.0 * (b - a) / (a.abs() + b.abs() + 1e-30);
                step * median(pairs.map(relative).map(f64::from))
            });
            own.sum::<f64>()
        };
        let bands = spectra.axis_iter(Axis(2)).step_by(step);
        median(bands.map(shown)) >= LEAST_SHOWN * self.steps.dot(&self.steps)
    }

    /// Single columns whose gain is far beyond the others', each with its logarithm.
    fn lone_columns(&self) -> Vec<(usize, f64)> {
        let usual = median(self.errors.iter().copied());
        let least = LEAST_LONE.max(EDGE * (2.0 * self.variance + usual).sqrt());
        let lone = |column: usize| {
            let into = self.steps[column - 1];
            let out = self.steps[column];
            let size = (into - out) / 2.0;
            let is_steady = self.errors[column - 1].max(self.errors[column]) < LONE_ERROR * usual;
            (is_steady && size.abs() > least && (into + out).abs() < LONE_MISMATCH * size.abs())
                .then_some((column, size))
        };
        (1..self.steps.len()).filter_map(lone).collect()
    }
}

impl Brightness {
    /// `moments` are the spectra's about zero.
    fn of(spectra: ArrayView3<f32>, moments: &Array2<f64>) -> Result<Self> {
        let (_, vectors) = eigen(moments)?;
        let vectors = vectors.slice(s![.., ..EXPLAINING.min(moments.nrows())]);
        Ok(Self::along(spectra, vectors.as_standard_layout().view()))
    }

    /// Without something that each column holds from end to end.
    fn less(&self, lasting: &Array1<f64>) -> Self {
        Self { logs: &self.logs - lasting, shapes: self.shapes.clone(), ..*self }
    }

    /// A material's shape says much of how bright it is, and no gain changes a shape. What the
    /// shape explains within the columns is therefore the ground's.
    fn without_materials(&self) -> Self {
        let (frames, columns, _) = self.shapes.dim();
        let shapes = self.shapes.slice(s![.., .., 1..]);
        let mean_of = |some: Range<usize>| {
            shapes.slice(s![some.clone(), .., ..]).sum_axis(Axis(0)) / some.len() as f64
        };
        // Stripes of single elements do change a column's shape, and must not be taken for brightness.
        let striped = shared_variance(
            &[0..frames / 2, frames / 2..frames].map(|half| detail(&mean_of(half))),
            0.0,
        );
        let usual = median(striped.iter().copied());
        let ridge = Array2::from_diag(&striped.mapv(|own| PIXELS_APART * own.max(usual) + 1e-14));

        let inputs = (&shapes - &mean_of(0..frames)).as_standard_layout().into_owned();
        let inputs =
            inputs.into_shape_with_order((frames * columns, striped.len())).expect("made standard");
        let targets = Array1::from_iter(&self.logs - self.logs.sum_axis(Axis(0)) / frames as f64);
        let mut weights = Array1::<f64>::ones(targets.len());
        let mut slopes = Array1::zeros(striped.len());
        for _ in 0..3 {
            let weighted = &inputs.t() * &weights / weights.sum();
            slopes = inverse(&(weighted.dot(&inputs) + &ridge)).dot(&weighted.dot(&targets));
            let errors = &targets - inputs.dot(&slopes);
            let usual = spread(errors.iter().copied()) + 1e-12;
            weights = errors.mapv(|error| (1.0 + (error / usual).powi(2)).recip());
        }
        let logs = &self.logs - shapes.map_axis(Axis(2), |shape| shape.dot(&slopes));
        Self { logs, shapes: self.shapes.clone(), ..*self }
    }

    /// From the spectra's parts along some orthonormal `vectors`, indexed `[band, vector]`.
    fn along(spectra: ArrayView3<f32>, vectors: ArrayView2<f64>) -> Self {
        let (frames, columns, _) = spectra.dim();
        let vectors = vectors.mapv(|weight| weight as f32);
        let mut shapes = Array3::zeros((frames, columns, vectors.ncols()));
        for (mut shapes, frame) in shapes.outer_iter_mut().zip(spectra.outer_iter()) {
            shapes.assign(&frame.dot(&vectors).mapv(f64::from));
        }
        let lengths =
            shapes.slice(s![.., .., ..SHAPE.min(vectors.ncols())]).pow2().sum_axis(Axis(2)).sqrt()
                + 1e-30;
        shapes /= &lengths.view().insert_axis(Axis(2));
        let mut brightness = Self { logs: lengths.ln(), shapes, usual_distance: 0.0 };
        brightness.usual_distance = median(brightness.distances(1)) + 1e-12;
        brightness
    }

    fn distances(&self, lag: usize) -> Array2<f64> {
        let leading = SHAPE.min(self.shapes.dim().2);
        let here = s![.., ..-(lag as isize), ..leading];
        let there = s![.., lag.., ..leading];
        (&self.shapes.slice(there) - &self.shapes.slice(here)).pow2().sum_axis(Axis(2))
    }

    fn steps(&self, lag: usize) -> Steps {
        self.steps_where(lag, |_| true)
    }

    /// A step that `counts` does not name, by the column that it starts from, is zero.
    fn steps_where(&self, lag: usize, counts: impl Fn(usize) -> bool) -> Steps {
        let all = &self.logs.slice(s![.., lag..]) - &self.logs.slice(s![.., ..-(lag as isize)]);
        let alike = self.distances(lag).mapv(|far| (1.0 + far / self.usual_distance).recip());
        let of = |frames: Range<usize>| {
            centres(all.slice(s![frames.clone(), ..]), alike.slice(s![frames, ..]))
        };
        let frames = all.nrows();
        let (mut steps, weights) = of(0..frames);
        let (counted, others): (Vec<usize>, Vec<usize>) =
            (0..steps.len()).partition(|&at| counts(at));
        others.into_iter().for_each(|at| steps[at] = 0.0);
        if counted.len() < 2 {
            return Steps { lag, errors: Array1::ones(steps.len()), steps, variance: 0.0 };
        }
        let halves = [0..frames / 2, frames / 2..frames]
            .map(|half| of(half).0.select(Axis(0), &counted).insert_axis(Axis(1)));
        let error = spread(&halves[0] - &halves[1]).powi(2) / 4.0 + 1e-10;
        // Ground that brightens across the track makes steps too, but each is like the next.
        let bends = halves.each_ref().map(|it| &it.slice(s![1.., ..]) - &it.slice(s![..-1, ..]));
        let variance = (shared_variance(&halves, 3.0)[0] / 2.0)
            .min(AGREEMENT * shared_variance(&bends, 0.0)[0] / 6.0);
        let usual = median(weights.iter().copied());
        Steps {
            lag,
            steps,
            errors: weights.mapv(|weight| error * lag as f64 * (usual / weight).powi(2)),
            variance: if variance < 2.0 * error { 0.0 } else { variance },
        }
    }
}

/// The centre of each column of `values` under a Cauchy loss, and the sum of its weights.
fn centres(values: ArrayView2<f64>, weights: ArrayView2<f64>) -> (Array1<f64>, Array1<f64>) {
    let mut centres = values.map_axis(Axis(0), |along| median(along.iter().copied()));
    let scale = 0.5 * spread(&values.slice(s![..;3, ..]) - &centres) + 1e-6;
    let mut totals = Array1::zeros(centres.len());
    for _ in 0..8 {
        let weights = &weights / (((&values - &centres) / scale).pow2() + 1.0);
        totals = weights.sum_axis(Axis(0));
        centres = (weights * values).sum_axis(Axis(0)) / &totals;
    }
    (centres, totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_between_columns_that_lie_far_apart_is_no_gain() {
        // Pairs of columns share their light, which differs from one pair to the next.
        let spectra = Array3::from_shape_fn((80, 120, 20), |(frame, column, band)| {
            let grain = (((frame * 120 + column) * 20 + band) as f32).powi(2).sin();
            let light = (((column / 2) as f32).powi(2) * 0.7).sin();
            (1000.0 + 10.0 * grain) * (1.0 + 0.1 * light)
        });
        let adjacent = Vec::from_iter(0..120);
        let in_pairs = Vec::from_iter((0..120).map(|at| at / 2 * 100 + at % 2));
        assert!(deviation(spectra.view(), &adjacent) > 0.0);
        assert_eq!(deviation(spectra.view(), &in_pairs), 0.0);
    }

    #[test]
    fn strong_stripes_in_a_few_bands_are_no_gain() {
        let striped = |bands: Range<usize>, size: f32| {
            Array3::from_shape_fn((80, 60, 20), |(frame, column, band)| {
                let grain = (((frame * 60 + column) * 20 + band) as f32).powi(2).sin();
                let stripe =
                    if bands.contains(&band) { size * (column as f32 * 2.5).sin() } else { 0.0 };
                (100.0 + frame as f32 + grain) * (1.0 + stripe)
            })
        };
        let found = |spectra: Array3<f32>| {
            let gains = estimate(spectra.view(), &Array2::zeros((60, 20))).unwrap();
            [deviation(spectra.view(), &Vec::from_iter(0..spectra.dim().1)), gains.std(0.0)]
        };
        assert_eq!(found(striped(15..20, 0.2)), [0.0; 2]);
        let sizes = found(striped(0..20, 0.05));
        assert!(sizes.iter().all(|size| (0.02..0.08).contains(size)), "{sizes:?}");
    }
}
