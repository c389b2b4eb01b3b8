//! A quick measure of the stripes and the noise in some frames.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView3, Axis, s};
use serde::{Deserialize, Serialize};

use super::column_gains;
use super::joins::Join;
use super::profiles::{Profiles, covariance, detail, shared_variance};
use super::sample::FrameSample;
use super::strength::lone_shifts;
use crate::solver::cleaning::smile::Smile;
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::{spread, spreads};

/// Standard errors by which the halves must agree. Every band is tested, so chance has many tries.
const CAUTION: f64 = 4.0;
/// An element drifts if its halves differ by this many times the usual.
const DRIFT: f64 = 10.0;
/// Differences between neighbours that a band's roughness is taken from.
const ROUGHNESS_PIXELS: usize = 2000;

/// Figures for each band, in the cube's units.
pub struct Inspection {
    /// The root mean square of the samples.
    pub signal: Array1<f64>,
    /// Their standard deviation.
    pub contrast: Array1<f64>,
    /// The standard deviation of what neither the other bands nor the next pixel predict.
    pub noise: Array1<f64>,
    /// The standard deviation of stripes along the track, and of those along lines.
    pub stripes: [Array1<f64>; 2],
    /// The largest shift or drift of a single column, and of a single line.
    pub lone: [Array1<f64>; 2],
    /// The standard deviation of the gains of whole columns, and of whole frames.
    pub gains: [f64; 2],
    /// At a join of spectrometers, one that differs across the swath, and one that does along the track.
    pub steps: [Option<SpectralStep>; 2],
    /// Across the sample's columns.
    pub smile: Option<Smile>,
}

/// A step in the spectrum.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpectralStep {
    /// The first band after it.
    pub band: usize,
    /// Its standard deviation, as a share of the signal.
    pub size: f64,
}

impl Inspection {
    /// None if the sample is too small to tell stripes and noise from ground. `runs` are those
    /// of its bands that lie evenly side by side.
    pub fn of(sample: FrameSample, runs: &[Range<usize>]) -> Option<Self> {
        let sample = sample.complete()?;
        let spectra = sample.spectra.view();
        let (frames, columns, bands) = spectra.dim();
        let spare = (frames * columns).checked_sub(frames + columns + 2 * bands)? + bands;
        let profiles = [spectra, spectra.permuted_axes([1, 0, 2])].map(Profiles::of);
        let mean = profiles[0].overall();
        let between = profiles.each_ref().map(|profiles| {
            let centred = &profiles.mean - &mean;
            centred.t().dot(&centred) / centred.nrows() as f64
        });
        let within = within_both(spectra, &profiles);
        let variance = &within.diag() + &between[0].diag() + between[1].diag();
        let regression = Regression::new(within);
        let unexplained = regression.variances() * ((frames * columns) as f64 / spare as f64);

        let leaks = regression.filter.pow2().sum_axis(Axis(0));
        let stripes = profiles.each_ref().map(|profiles| {
            let halves = profiles.halves.each_ref();
            let residuals = halves.map(|half| detail(&half.dot(&regression.filter)));
            // A neighbour's stripes leak into a band's residual, but not into its own profile.
            let plain = spreads(detail(&profiles.mean).view());
            least(&(shared_variance(&residuals, CAUTION) / &leaks).sqrt(), &plain)
        });
        let lone = profiles.each_ref().map(|profiles| {
            let shifts = lone_shifts(profiles, &regression, &unexplained).abs()
                + drifts(profiles, &regression);
            shifts.fold_axis(Axis(0), 0.0, |most: &f64, shift| most.max(*shift))
        });
        Some(Self {
            signal: (mean.pow2() + &variance).sqrt(),
            contrast: variance.sqrt(),
            noise: least(&unexplained.sqrt(), &roughness(spectra)),
            stripes,
            lone,
            gains: [
                column_gains::deviation(spectra, &sample.numbers[1]),
                column_gains::deviation(spectra.permuted_axes([1, 0, 2]), &sample.numbers[0]),
            ],
            steps: profiles.each_ref().map(|profiles| {
                Join::find(profiles, &regression.precision)
                    .map(|Join { band, size, .. }| SpectralStep { band, size })
            }),
            smile: Smile::measure(
                &profiles[0].halves,
                &sample.columns,
                &regression.precision,
                runs,
            ),
        })
    }
}

/// The covariance about the means of both the columns and the frames, so without any stripe.
fn within_both(spectra: ArrayView3<f32>, [columns, frames]: &[Profiles; 2]) -> Array2<f64> {
    let by_frame = (&frames.mean - &frames.overall()).mapv(|mean| mean as f32);
    covariance((&spectra - &by_frame.insert_axis(Axis(1))).view(), columns.mean.view())
}

/// How far elements that drift differ between the halves of the track, and zero for the others.
fn drifts(
    Profiles { halves: [early, late], .. }: &Profiles,
    regression: &Regression,
) -> Array2<f64> {
    let changes = (early - late).dot(&regression.filter);
    let mut drifts = (&changes - changes.sum_axis(Axis(0)) / changes.nrows() as f64).abs();
    let limits = spreads(drifts.view()) * DRIFT;
    for mut column in drifts.outer_iter_mut() {
        // One element leaks into the residuals of other bands. It is the likeliest cause.
        let evidence = |band: &usize| column[*band] * regression.precision[[*band, *band]].sqrt();
        let worst = (0..limits.len()).max_by(|a, b| evidence(a).total_cmp(&evidence(b)));
        for (band, drift) in column.indexed_iter_mut() {
            *drift = if Some(band) == worst && *drift > limits[band] { *drift } else { 0.0 };
        }
    }
    drifts
}

fn least(a: &Array1<f64>, b: &Array1<f64>) -> Array1<f64> {
    a.iter().zip(b).map(|(a, b)| a.min(*b)).collect()
}

/// How far a pixel lies from the next, as the noise that would explain it. Infinite where most
/// are equal, which says nothing.
fn roughness(spectra: ArrayView3<f32>) -> Array1<f64> {
    let (frames, columns, bands) = spectra.dim();
    let step = (frames * columns).div_ceil(ROUGHNESS_PIXELS).min(columns);
    let steps = &spectra.slice(s![.., 1..;step, ..]) - &spectra.slice(s![.., ..-1;step, ..]);
    Array1::from_shape_fn(bands, |band| {
        let rough = spread(steps.index_axis(Axis(2), band).iter().copied());
        if rough > 0.0 { rough / std::f64::consts::SQRT_2 } else { f64::INFINITY }
    })
}
