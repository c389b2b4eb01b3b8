//! Each element's additive shift: the part of its column's mean that is not the ground's.
//!
//! In units of the stripes' deviation, and along the ground's principal directions, stripes have
//! unit power at every frequency across the track. A Wiener filter then needs only the ground's
//! power there, which the differences between parts of the track reveal.

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use super::profiles::{PARTS, Profiles, covariance, frames_of};
use super::strength;
use crate::cube::Result;
use crate::solver::scene::linear::{cosines, eigen};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::{median, spread, spreads};
use crate::threads;

/// In so many leading directions the ground is strong, and steps between neighbouring pixels can
/// tell more than column means.
const LEADING: usize = 16;
/// Those that say whether two pixels show the same ground.
const TELLING: usize = 4;
/// Power up to this, in units of the stripes', is put down to them. The rest is ground that runs
/// along the whole track.
const STRIPE_POWER: f64 = 2.5;
/// The ground has no such power in this top share of the frequencies.
const FINEST: f64 = 0.15;
/// A periodic stripe has this many times the power of its sampling error, and of the median of so
/// many frequencies on each side.
const PEAK: f64 = 25.0;
const PEAK_REACH: usize = 15;
/// A step this many times the usual one is an edge on the ground.
const EDGE: f64 = 5.0;
/// The least variance of a band's stripes, as a share of its noise's.
const LEAST_VARIANCE: f64 = 1e-4;

pub struct Shifts {
    pub shifts: Array2<f64>,
    /// The variance of each band's stripes, lone elements aside.
    pub variances: Array1<f64>,
}

/// A profile across the track as cosine coefficients, indexed `[frequency, direction]`, with the
/// power in each that is not the stripes'.
struct Estimate {
    coefficients: Array2<f64>,
    error: Array2<f64>,
}

/// What the columns' means say before any profile is filtered.
struct Evidence {
    profiles: Profiles,
    within: Array2<f64>,
    noise: Array1<f64>,
    variances: Array1<f64>,
    lone: Array2<f64>,
}

impl Evidence {
    fn of(spectra: ArrayView3<f32>, ground: &Array2<f64>) -> Self {
        let profiles = Profiles::of(spectra);
        let within = covariance(spectra, profiles.mean.view());
        let profiles = profiles.less(ground);
        let noise = Regression::new(within.clone()).variances();
        let variances = strength::variances(&profiles, &within, &noise);
        let regression = strength::expecting(&within, &variances);
        let lone = strength::lone_shifts(&profiles, &regression, &noise);
        Self { profiles, within, noise, variances, lone }
    }
}

/// Whether [`estimate`] may find any shift.
pub fn any(spectra: ArrayView3<f32>) -> bool {
    let (_, columns, bands) = spectra.dim();
    let Evidence { variances, lone, .. } = Evidence::of(spectra, &Array2::zeros((columns, bands)));
    variances.iter().chain(&lone).any(|&value| value != 0.0)
}

/// `ground` is what lasting ground adds to each column's mean.
pub fn estimate(spectra: ArrayView3<f32>, ground: &Array2<f64>) -> Result<Shifts> {
    let Evidence { profiles, within, noise, variances, lone } = Evidence::of(spectra, ground);
    if variances.iter().all(|&variance| variance == 0.0) {
        return Ok(Shifts { shifts: lone, variances });
    }

    let deviations: Array1<f64> = (variances.iter().zip(&noise))
        .map(|(variance, noise)| variance.max(LEAST_VARIANCE * noise).sqrt())
        .collect();
    let centres = &lone + &profiles.overall();
    let directions =
        directions(&((&profiles.mean - &centres) / &deviations), &within, &deviations)?;
    let analysis = &directions / &deviations.view().insert_axis(Axis(1));
    let transform = cosines(spectra.dim().1);
    let mut best = from_means(&profiles, &centres, &analysis, &transform);
    let leading = s![.., ..LEADING.min(noise.len())];
    let other =
        from_steps(&steps(spectra, &(&centres + ground), analysis.slice(leading)), &transform);
    for (at, &error) in other.error.indexed_iter() {
        if error < best.error[at] {
            (best.coefficients[at], best.error[at]) = (other.coefficients[at], error);
        }
    }
    let stripes = transform.t().dot(&(best.coefficients / (best.error + 1.0)));
    Ok(Shifts { shifts: lone + stripes.dot(&directions.t()) * deviations, variances })
}

/// The ground's principal directions, with those of ground that runs along the track, which only
/// the columns' `means` show.
fn directions(
    means: &Array2<f64>,
    within: &Array2<f64>,
    deviations: &Array1<f64>,
) -> Result<Array2<f64>> {
    let columns = means.nrows() as f64;
    let bands = means.ncols() as f64;
    let centred = means - means.sum_axis(Axis(0)) / columns;
    let (powers, vectors) = eigen(&(centred.t().dot(&centred) / columns))?;
    let edge = 3.0 * (1.0 + (bands / columns).sqrt()).powi(2);
    let ground = powers.mapv(|power| if power > edge { power } else { 0.0 });
    let scaled = within / deviations / deviations.view().insert_axis(Axis(1));
    let (_, directions) = eigen(&(scaled + (&vectors * &ground).dot(&vectors.t())))?;
    Ok(directions.as_standard_layout().into_owned())
}

fn from_means(
    profiles: &Profiles,
    centres: &Array2<f64>,
    analysis: &Array2<f64>,
    transform: &Array2<f64>,
) -> Estimate {
    let of = |profile: ArrayView2<f64>| transform.dot(&(&profile - centres).dot(analysis));
    let mut coefficients = of(profiles.mean.view());
    coefficients.row_mut(0).fill(0.0);
    let mut error = smoothed(&error_of_mean(profiles.parts.outer_iter().map(of).collect()));
    let peaks = narrow_peaks(&coefficients, &error);
    let coarse = s![..((1.0 - FINEST) * error.nrows() as f64).ceil() as usize, ..];
    let power = smoothed(&coefficients.pow2());
    (error.slice_mut(coarse)).zip_mut_with(&power.slice(coarse), |error, power| {
        *error = error.max(power - STRIPE_POWER)
    });
    peaks.into_iter().for_each(|(at, share)| error[at] = share);
    Estimate { coefficients, error }
}

/// The places of periodic stripes, such as those of odd and even columns, each with the share of
/// its power that is sampling `error`. No ground is so regular.
fn narrow_peaks(coefficients: &Array2<f64>, error: &Array2<f64>) -> Vec<((usize, usize), f64)> {
    let powers = coefficients.pow2();
    let count = coefficients.nrows();
    let is_peak = |&((frequency, direction), &power): &((usize, usize), &f64)| {
        let near =
            s![frequency.saturating_sub(PEAK_REACH)..count.min(frequency + PEAK_REACH), direction];
        4 * frequency > count
            && power > PEAK * error[[frequency, direction]]
            && power > PEAK * median(powers.slice(near).iter().copied())
    };
    powers.indexed_iter().filter(is_peak).map(|(at, power)| (at, error[at] / power)).collect()
}

/// From each pixel to the next across the track, indexed `[frame, column, direction]`.
fn steps(
    spectra: ArrayView3<f32>,
    centres: &Array2<f64>,
    analysis: ArrayView2<f64>,
) -> Array3<f64> {
    let (frames, columns, _) = spectra.dim();
    let mut steps = Array3::zeros((frames, columns - 1, analysis.ncols()));
    let analysis = analysis.as_standard_layout();
    threads::map(steps.outer_iter_mut().zip(spectra.outer_iter()), |(mut steps, frame)| {
        steps.assign(&(frame.mapv(f64::from) - centres).dot(&analysis).diff(1, Axis(0)))
    });
    steps
}

/// Sums the usual step from each column to the next, leaving out edges on the ground.
fn from_steps(steps: &Array3<f64>, transform: &Array2<f64>) -> Estimate {
    let frames = steps.dim().0;
    let width = transform.nrows() as f64;
    let (mut usual, weights) = usual_steps(steps);
    let scatter = (steps - &usual) * weights;
    let summed = |steps: &Array2<f64>| {
        let mut profile = Array2::zeros((steps.nrows() + 1, steps.ncols()));
        profile.slice_mut(s![1.., ..]).assign(steps);
        profile.accumulate_axis_inplace(Axis(0), |before, value| *value += before);
        transform.dot(&profile)
    };
    let part = |part| {
        let own = frames_of(part, frames);
        summed(&(scatter.slice(s![own.clone(), .., ..]).sum_axis(Axis(0)) / own.len() as f64))
    };
    let sampling = error_of_mean((0..PARTS).map(part).collect());

    let limits = spreads(usual.view()) * EDGE;
    let mut edges = Array1::<f64>::zeros(limits.len());
    for mut step in usual.outer_iter_mut() {
        if step.iter().zip(&limits).any(|(step, limit)| step.abs() > *limit) {
            ndarray::azip!((step in &mut step, limit in &limits, edges in &mut edges) {
                if step.abs() > (0.6 * limit).max(4.0) {
                    (*step, *edges) = (0.0, *edges + 1.0);
                }
            });
        }
    }
    let mut coefficients = summed(&usual);
    coefficients.row_mut(0).fill(0.0);
    // Summing divides each frequency's power by this, so errors are smoothed before it.
    let slope = Array2::from_shape_fn((transform.nrows(), 1), |(frequency, _)| {
        (2.0 * (std::f64::consts::FRAC_PI_2 * (frequency as f64).max(0.5) / width).sin()).powi(2)
    });
    let mut error = smoothed(&(sampling * &slope)) * 2.0 / &slope;
    error.zip_mut_with(&smoothed(&coefficients.pow2()), |error, power| {
        *error = error.max(power - STRIPE_POWER)
    });
    // A step that was left out took the difference of two stripes with it.
    Estimate { coefficients, error: error + &edges * (2.0 / width) / &slope }
}

/// The mean along the track of the steps between pixels that show the same ground, and each
/// step's weight in it.
fn usual_steps(steps: &Array3<f64>) -> (Array2<f64>, Array3<f64>) {
    let (frames, _, directions) = steps.dim();
    let mut usual = steps.map_axis(Axis(0), |along| median(along.iter().copied()));
    let mut weights = Array3::zeros((0, 0, 0));
    for _ in 0..3 {
        weights = steps - &usual;
        let some = weights.slice(s![..;(frames / 100).max(1), .., ..]);
        let variances: Array1<f64> = some
            .axis_iter(Axis(2))
            .map(|all| spread(all.iter().copied()).powi(2) + 1e-20)
            .collect();
        for mut pixel in weights.rows_mut() {
            pixel.zip_mut_with(&variances, |apart, variance| *apart = *apart * *apart / variance);
            let telling = TELLING.min(directions);
            let unlike = pixel.iter().take(telling).sum::<f64>() / telling as f64;
            pixel.mapv_inplace(|own| (0.1 + 0.5 * (unlike + own)).recip());
        }
        weights /= &(weights.sum_axis(Axis(0)) / frames as f64);
        usual = (&weights * steps).sum_axis(Axis(0)) / frames as f64;
    }
    (usual, weights)
}

/// The variance of the mean of independent estimates.
fn error_of_mean(parts: Vec<Array2<f64>>) -> Array2<f64> {
    let count = parts.len() as f64;
    let sum = |of: &dyn Fn(&Array2<f64>) -> Array2<f64>| {
        parts.iter().fold(Array2::zeros(parts[0].dim()), |sum, part| sum + of(part))
    };
    let mean = sum(&|part| part / count);
    sum(&|part| (part - &mean).pow2()) / (count * (count - 1.0))
}

/// A running mean over a tenth of the frequencies, reflected at the ends.
fn smoothed(powers: &Array2<f64>) -> Array2<f64> {
    let count = powers.nrows();
    let reach = (count / 10).max(9) / 2;
    let mut sums = Array2::zeros(powers.dim());
    let powers = powers.as_standard_layout();
    for (frequency, mut sum) in sums.outer_iter_mut().enumerate() {
        for shifted in frequency..=frequency + 2 * reach {
            let near = if shifted < reach { reach - 1 - shifted } else { shifted - reach };
            sum += &powers.row(if near < count { near } else { 2 * count - 1 - near });
        }
    }
    sums / (2 * reach + 1) as f64
}
