//! Ground that follows a few columns over a part of the track, as a plume does.
//!
//! In the columns' means it looks like stripes. But a stripe lasts from end to end, so whatever comes
//! and goes is taken out of the sample before any stripe is estimated. A weak plume hardly stands out
//! from the ground's own changes, so the search is keen only in the bands where gases absorb.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, Axis, s};

use super::profiles::{covariance, detail};
use crate::cube::Result;
use crate::solver::scene::linear::{eigen, inverse};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::median;

/// The track is cut into at most so many parts, of at least so many frames. It needs the third.
const MOST_PARTS: usize = 12;
const PART_FRAMES: usize = 6;
const LEAST_PARTS: usize = 5;
/// Where methane and carbon dioxide absorb, in nanometres.
const GAS_WINDOWS: [Range<f64>; 3] = [2150.0..2450.0, 1930.0..2100.0, 1580.0..1780.0];
const IN_GAS_BANDS: Keenness = Keenness { threshold: 2.0, rounds: 4 };
const ELSEWHERE: Keenness = Keenness { threshold: 8.0, rounds: 1 };
/// Bands that are searched together.
const WINDOW: usize = 32;
const LARGEST_WINDOW: usize = 96;
const SMALLEST_WINDOW: usize = 4;
/// The standard deviations, in columns, of the widths that are looked for.
const WIDTHS: [f64; 3] = [1.0, 2.0, 4.0];
/// In log odds, how much less likely a transient is for each separate stretch that it has, and for
/// covering the whole track.
const RARITY: f64 = 1.5;

#[derive(Clone, Copy)]
struct Keenness {
    /// A transient has this many times the power of the other changes in its place.
    threshold: f64,
    /// Searches. Each takes out transients that do not overlap.
    rounds: usize,
}

/// The columns' means, about the mean of all columns.
struct Means {
    parts: Vec<Range<usize>>,
    whole: Array2<f64>,
    /// How each part's differ from the whole track's, indexed `[part, column, band]`.
    changes: Array3<f64>,
    precision: Array2<f64>,
}

/// The same in some bands, as far as the other bands do not predict them, along directions in which
/// the changes have unit variance.
struct Window {
    whole: Array2<f64>,
    changes: Array3<f64>,
    /// Turns those directions back into the window's bands.
    synthesis: Array2<f64>,
    /// The inverse of the stripes' covariance.
    stripe_precision: Array2<f64>,
}

/// A bell across some columns, which differs between a stretch of the parts and the others.
struct Candidate {
    columns: Range<usize>,
    core: Range<usize>,
    /// Of unit length.
    shape: Array1<f64>,
    stretch: Range<usize>,
    power: f64,
    /// The usual power of its other changes.
    other_power: f64,
}

/// Takes them out of `spectra`. The `wavelengths` are its bands', in nanometres.
pub fn remove(spectra: &mut Array3<f32>, wavelengths: Option<&[f64]>) -> Result<()> {
    let (frames, _, bands) = spectra.dim();
    if frames < LEAST_PARTS * PART_FRAMES {
        return Ok(());
    }
    let all: Vec<usize> = (0..bands).collect();
    let within = |range: &Range<f64>| -> Vec<usize> {
        (0..bands).filter(|&band| wavelengths.is_some_and(|it| range.contains(&it[band]))).collect()
    };
    let gases = GAS_WINDOWS.each_ref().map(within);
    let largest = LARGEST_WINDOW.min(bands / 2).max(1);
    let keen = gases.iter().flat_map(|gas| gas.chunks(largest)).map(|it| (it, IN_GAS_BANDS));
    let others = all.chunks(WINDOW.min(largest)).map(|it| (it, ELSEWHERE));
    let mut means = Means::of(spectra);
    for (bands, keenness) in keen.chain(others).filter(|it| it.0.len() >= SMALLEST_WINDOW) {
        let found = Window::of(&means, bands)?.search(keenness);
        means.subtract(&found, bands, spectra);
    }
    Ok(())
}

impl Means {
    fn of(spectra: &Array3<f32>) -> Self {
        let (frames, columns, bands) = spectra.dim();
        let count = (frames / PART_FRAMES).min(MOST_PARTS);
        let parts: Vec<_> =
            (0..count).map(|at| at * frames / count..(at + 1) * frames / count).collect();
        let mut means = Array3::<f64>::zeros((count, columns, bands));
        for (part, mut mean) in parts.iter().zip(means.outer_iter_mut()) {
            for frame in spectra.slice(s![part.clone(), .., ..]).outer_iter() {
                mean.zip_mut_with(&frame, |sum, &value| *sum += f64::from(value));
            }
            mean /= part.len() as f64;
        }
        let within = covariance(spectra.view(), (means.sum_axis(Axis(0)) / count as f64).view());
        means -= &(means.sum_axis(Axis(1)) / columns as f64).insert_axis(Axis(1));
        let whole = means.sum_axis(Axis(0)) / count as f64;
        Self { parts, changes: means - &whole, whole, precision: Regression::new(within).precision }
    }

    /// `found` is indexed by part, column and those `bands`.
    fn subtract(&mut self, found: &Array3<f64>, bands: &[usize], spectra: &mut Array3<f32>) {
        let means = found.sum_axis(Axis(0)) / self.parts.len() as f64;
        for ((part, column, at), &amount) in found.indexed_iter() {
            self.changes[[part, column, bands[at]]] -= amount - means[[column, at]];
            self.whole[[column, bands[at]]] -= amount / self.parts.len() as f64;
            if amount != 0.0 {
                let mut samples =
                    spectra.slice_mut(s![self.parts[part].clone(), column, bands[at]]);
                samples -= amount as f32;
            }
        }
    }
}

impl Window {
    fn of(means: &Means, bands: &[usize]) -> Result<Self> {
        let (parts, columns, all) = means.changes.dim();
        let slopes = means.precision.select(Axis(1), bands);
        let filter = slopes.dot(&inverse(&slopes.select(Axis(0), bands)));
        let changes =
            means.changes.to_shape((parts * columns, all)).expect("it has these rows").dot(&filter);
        let (powers, vectors) = eigen(&(changes.t().dot(&changes) / changes.nrows() as f64))?;
        let deviations = powers.mapv(|power| (power.max(1e-9 * powers[0]) + 1e-60).sqrt());
        let whitening = &vectors / &deviations;
        let whole = means.whole.dot(&filter).dot(&whitening);
        let steps = detail(&whole);
        let mut stripes = steps.t().dot(&steps) / steps.nrows() as f64;
        // There may be fewer columns than bands.
        stripes.diag_mut().mapv_inplace(|variance| 1.4 * variance + 1e-12);
        let changes = changes.dot(&whitening);
        Ok(Self {
            whole,
            changes: changes
                .to_shape((parts, columns, bands.len()))
                .expect("it has these")
                .into_owned(),
            synthesis: (vectors * deviations).reversed_axes(),
            stripe_precision: inverse(&stripes),
        })
    }

    /// What transients add to each part, column and band.
    fn search(mut self, keenness: Keenness) -> Array3<f64> {
        let mut found = Array3::zeros(self.changes.dim());
        for _ in 0..keenness.rounds {
            let mut is_taken = vec![false; self.whole.nrows()];
            for candidate in self.candidates(keenness.threshold) {
                if !is_taken[candidate.core.clone()].contains(&true) {
                    is_taken[candidate.core.clone()].fill(true);
                    self.take(&candidate, &mut found);
                }
            }
        }
        found
    }

    /// The strongest first.
    fn candidates(&self, threshold: f64) -> Vec<Candidate> {
        let mut found = Vec::new();
        for width in WIDTHS {
            let centres = (0..self.whole.nrows()).step_by((width as usize).div_ceil(2));
            let all: Vec<_> = centres.map(|centre| self.candidate(centre, width)).collect();
            let usual = median(all.iter().map(|it| it.other_power));
            found.extend(
                all.into_iter()
                    .map(|it| Candidate { other_power: it.other_power.max(usual), ..it }),
            );
        }
        found.retain(|it| it.power > threshold * it.other_power);
        found.sort_by(|a, b| (b.power / b.other_power).total_cmp(&(a.power / a.other_power)));
        found
    }

    fn candidate(&self, centre: usize, width: f64) -> Candidate {
        let (parts, count, _) = self.changes.dim();
        let near = |widths: f64| {
            let reach = (widths * width) as usize;
            centre.saturating_sub(reach)..count.min(centre + reach + 1)
        };
        let bell = |at: usize| (-0.5 * (at.abs_diff(centre) as f64 / width).powi(2)).exp();
        let mut shape: Array1<f64> = near(3.0).map(bell).collect();
        shape /= shape.dot(&shape).sqrt();
        let smooth = self.smoothed(near(3.0), &shape);
        let products = smooth.dot(&smooth.t());
        let power = |stretch: &Range<usize>| {
            let length = stretch.len() as f64;
            products.slice(s![stretch.clone(), stretch.clone()]).sum()
                / (length - length * length / parts as f64)
        };
        // A stretch to the end is the same as the stretch before it, read the other way round.
        let stretches = (1..parts).flat_map(|end| (0..end).map(move |first| first..end));
        let powers = stretches.map(|stretch| (power(&stretch), stretch));
        let (power, stretch) =
            powers.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are several parts");
        let other_power = (products.diag().sum() - power) / (parts - 2) as f64;
        Candidate { columns: near(3.0), core: near(1.5), shape, stretch, power, other_power }
    }

    /// Indexed `[part, direction]`.
    fn smoothed(&self, columns: Range<usize>, shape: &Array1<f64>) -> Array2<f64> {
        let mut smooth = Array2::zeros((self.changes.dim().0, self.changes.dim().2));
        for (column, &weight) in columns.zip(shape) {
            smooth.scaled_add(weight, &self.changes.index_axis(Axis(1), column));
        }
        smooth
    }

    /// Moves a transient to `found`.
    fn take(&mut self, candidate: &Candidate, found: &mut Array3<f64>) {
        let Candidate { columns, shape, stretch, .. } = candidate;
        let parts = self.changes.dim().0;
        let share = stretch.len() as f64 / parts as f64;
        let course =
            Array1::from_shape_fn(parts, |part| f64::from(stretch.contains(&part)) - share);
        let step = course.dot(&self.smoothed(columns.clone(), shape)) / course.dot(&course);

        // It lies either in the stretch or outside it. Stripes are independent from column to
        // column, so the whole track's means favour the reading that leaves none of its shape in them.
        let mut whole = self.whole.slice_mut(s![columns.clone(), ..]);
        let weighted = self.stripe_precision.dot(&step);
        let seen = shape.dot(&whole).dot(&weighted);
        let information = step.dot(&weighted);
        let cost = |mean: f64, stretches: f64| {
            mean * (0.5 * mean * information - seen) + RARITY * (stretches + mean.abs())
        };
        let outside = cost(share - 1.0, if stretch.start == 0 { 1.0 } else { 2.0 });
        let mean = share - (1.0 + (outside - cost(share, 1.0)).exp()).recip();

        let pattern = &shape.view().insert_axis(Axis(1)) * &step;
        whole.scaled_add(-mean, &pattern);
        let in_bands = pattern.dot(&self.synthesis);
        for (part, &amount) in course.iter().enumerate() {
            self.changes.slice_mut(s![part, columns.clone(), ..]).scaled_add(-amount, &pattern);
            found.slice_mut(s![part, columns.clone(), ..]).scaled_add(amount + mean, &in_bands);
        }
    }
}
