//! Ground that follows some columns from end to end, as crop rows, hedges and roads can.
//!
//! A stripe makes a column brighter, or moves its bands each by itself. Such ground changes the
//! spectrum's shape, and does so in a way in which the ground also changes along the track.

use ndarray::{Array1, Array2, ArrayView3, Axis, concatenate, s, stack};

use super::profiles::{Profiles, covariance, detail};
use crate::cube::Result;
use crate::solver::scene::linear::{eigen, inverse};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::median;

/// A direction belongs to the ground if it has this many times the median one's variance along the
/// track. At most so many do, and at most a third of all.
const GROUND: f64 = 4.0;
const MOST_DIRECTIONS: usize = 16;
/// From column to column, a pattern has this many times the power that stripes and chance give it.
const SIGNIFICANT: f64 = 8.0;
/// The share of a pattern's change of shape, in power, that may lie outside the ground's directions.
/// A gain in one of two spectrometers has more.
const FOREIGN: f64 = 0.02;

/// What such ground adds to each column's mean, indexed `[column, band]`.
pub fn find(spectra: ArrayView3<f32>) -> Result<Array2<f64>> {
    let profiles = Profiles::of(spectra);
    let within = covariance(spectra, profiles.mean.view());
    let noise = Regression::new(within.clone()).variances().sqrt();
    let (powers, vectors) = eigen(&(within / &noise / noise.view().insert_axis(Axis(1))))?;
    let limit = GROUND * median(powers.iter().copied());
    let rank = powers.iter().filter(|&&power| power > limit).count();
    let rank = rank.min(MOST_DIRECTIONS).min(noise.len() / 3);

    // All that follows is in units of the noise.
    let overall = profiles.overall() / &noise;
    let unit = |vector: Array1<f64>| &vector / (vector.dot(&vector).sqrt() + f64::MIN_POSITIVE);
    let flat = orthonormal(&stack![Axis(1), unit(overall.clone()), unit(noise.recip())])?;
    let ground = vectors.slice(s![.., ..rank]);
    let shapes = orthonormal(&(&ground - flat.dot(&flat.t().dot(&ground))))?;
    if shapes.ncols() == 0 {
        return Ok(Array2::zeros(profiles.mean.dim()));
    }
    let known = concatenate![Axis(1), flat, shapes];
    let outside = |rows: &Array2<f64>| rows - rows.dot(&known).dot(&known.t());
    // At one brightness, so that no gain of a whole column passes for a change of shape.
    let evened = |means: &Array2<f64>| {
        let means = means / &noise;
        let brightness = (means.dot(&overall) / overall.dot(&overall)).mapv(|it| it.max(0.05));
        means / brightness.insert_axis(Axis(1))
    };

    let [early, late] = profiles.halves.each_ref().map(|half| detail(&evened(half)));
    let count = early.nrows() as f64;
    let alike = (&early + &late) / 2.0;
    let unlike = (&early - &late).dot(&shapes) / 2.0;
    let spare = (noise.len() - known.ncols()).max(1) as f64 / noise.len() as f64;
    let stripes = outside(&alike).pow2().sum_axis(Axis(0)) / (count * spare);
    let chance = (&shapes.t() * &stripes).dot(&shapes) + unlike.t().dot(&unlike) / count;
    let (levels, axes) = eigen(&chance)?;
    let whitened = shapes.dot(&(axes / levels.mapv(|level| level.max(1e-12).sqrt())));
    let amounts = alike.dot(&whitened);
    let (ratios, mixtures) = eigen(&(amounts.t().dot(&amounts) / count))?;

    let is_ground = |&at: &usize| {
        let amounts = amounts.dot(&mixtures.column(at));
        let pattern = (amounts.dot(&alike) / amounts.dot(&amounts)).insert_axis(Axis(0));
        let foreign = outside(&pattern).pow2().sum() - 2.0 * stripes.sum() / amounts.dot(&amounts);
        ratios[at] > SIGNIFICANT && foreign < FOREIGN * pattern.dot(&shapes).pow2().sum()
    };
    let chosen: Vec<usize> = (0..ratios.len()).filter(is_ground).collect();
    if chosen.is_empty() {
        return Ok(Array2::zeros(profiles.mean.dim()));
    }
    let amounts = evened(&profiles.mean).dot(&whitened.dot(&mixtures.select(Axis(1), &chosen)));
    let amounts = &amounts - amounts.sum_axis(Axis(0)) / amounts.nrows() as f64;
    let steps = detail(&amounts);
    let patterns = inverse(&steps.t().dot(&steps)).dot(&steps.t().dot(&detail(&profiles.mean)));
    Ok(amounts.dot(&patterns))
}

/// An orthonormal basis of the directions in which some columns have a real extent.
fn orthonormal(vectors: &Array2<f64>) -> Result<Array2<f64>> {
    let (powers, mixtures) = eigen(&vectors.t().dot(vectors))?;
    let count = powers.iter().filter(|&&power| power > 1e-6 * powers[0]).count();
    let lengths: Array1<f64> = powers.slice(s![..count]).sqrt();
    Ok(vectors.dot(&mixtures.slice(s![.., ..count])) / lengths)
}
