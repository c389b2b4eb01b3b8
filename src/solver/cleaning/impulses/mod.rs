//! Impulses so dense that they spoil every mean and covariance, so that none stands out any more.
//!
//! A spectrum is a few factors plus noise, and each sample is either that or a gross error. EM finds
//! both at once. An error may lie anywhere in its band's range, but most lie on a value that many share.
//! Where that value is also the band's least or greatest, sound samples may have been clipped to it.

mod band;
mod learning;

use ndarray::{Array2, s};
use rand::Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::cube::{Tile, stream};
use crate::solver::scene::linear::{add_scaled, dot, solve_positive};
use band::{Band, Judgement};

/// How often a pixel's fit and its samples' weights are improved in turn.
const ROUNDS: usize = 3;
/// Bands on each side in the median that a pixel starts from, and how far from it a sample may lie.
const REACH: usize = 3;
const FIRST_DISTANCE: f32 = 3.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Impulses {
    bands: Vec<Band>,
    /// Indexed `[band, factor]`, in units of each band's noise. The factors have unit variance.
    loadings: Array2<f32>,
    /// The precision of the factors, given every band.
    precision: Array2<f32>,
}

/// One pixel's fit, in units of the noise about the bands' centres.
struct Fit {
    expected: Vec<f32>,
    judgements: Vec<Judgement>,
}

impl Impulses {
    /// Whether this value in one of the cube's bands is that of impulses.
    pub fn strike_at(&self, number: usize, value: f64) -> bool {
        self.bands.iter().any(|band| band.number == number && band.strikes_at(value as f32))
    }

    /// The cube's bands, each with its share of errors that may have any value. Such errors are found
    /// only where they are large, and where most bands beside them are sound.
    pub fn scattered(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.bands.iter().map(|band| (band.number, band.scattered.into()))
    }

    /// Makes the impulses of a tile missing. A clipped sample gets the value that is expected of it.
    pub fn remove(&self, tile: &mut Tile) {
        self.mend(tile, |_, _| None);
    }

    /// Puts what is expected in their place instead, with noise, for estimates that need whole spectra.
    pub fn replace(&self, tile: &mut Tile) {
        let mut rng = stream(0, "impulses", tile.region.lines.start as u64);
        self.mend(tile, |band, expected| {
            Some(band.restored(expected + rng.sample::<f32, _>(StandardNormal)))
        });
    }

    fn mend(&self, tile: &mut Tile, mut substitute: impl FnMut(&Band, f32) -> Option<f32>) {
        for (line, sample) in ndarray::indices(tile.pixels.dim()) {
            let values = spectrum(tile, (line, sample), self.bands.iter().map(|band| band.number));
            let Some(Fit { expected, judgements }) = self.fit(&values) else { continue };
            for (at, band) in self.bands.iter().enumerate().filter(|(at, _)| !values[*at].is_nan())
            {
                let Judgement { soundness, residual, is_clipped } = judgements[at];
                let index = [line, band.number, sample];
                if soundness < 0.5 {
                    let value = substitute(band, expected[at]);
                    tile.values[index] = value.unwrap_or(0.0);
                    if value.is_none() {
                        tile.missing.insert(line, band.number, sample);
                    }
                } else if is_clipped {
                    tile.values[index] = band.restored(expected[at] + soundness * residual);
                }
            }
        }
    }

    /// `values` are in the cube's units, and NaN where missing. None if there is too little to judge by.
    fn fit(&self, values: &[f32]) -> Option<Fit> {
        let is_suspect =
            |(band, &value): (&Band, &f32)| !value.is_nan() && band.may_be_wrong(value);
        if 2 * values.iter().filter(|it| it.is_nan()).count() > values.len()
            || !self.bands.iter().zip(values).any(is_suspect)
        {
            return None;
        }
        self.fit_any(values)
    }

    fn fit_any(&self, values: &[f32]) -> Option<Fit> {
        let standard = Vec::from_iter(
            self.bands.iter().zip(values).map(|(band, &value)| band.standardised(value)),
        );
        let mut weights = self.first_weights(values, &standard);
        let mut targets = standard.clone();
        let mut fit = Fit { expected: Vec::new(), judgements: Vec::new() };
        for _ in 0..ROUNDS {
            fit.expected = self.expected(&targets, &weights)?;
            // Rare ground is fitted less well in every band.
            let squares = (0..values.len())
                .filter(|&at| weights[at] > 0.0)
                .map(|at| weights[at] * (targets[at] - fit.expected[at]).powi(2));
            let scale = (squares.sum::<f32>() / weights.iter().sum::<f32>()).max(1.0).sqrt();
            let judge = |(at, band): (usize, &Band)| {
                band.judge(values[at], standard[at] - fit.expected[at], scale)
            };
            fit.judgements = self.bands.iter().enumerate().map(judge).collect();
            for (at, judgement) in fit.judgements.iter().enumerate() {
                (weights[at], targets[at]) =
                    (judgement.soundness, fit.expected[at] + judgement.residual);
            }
        }
        Some(fit)
    }

    /// One for the samples that neither lie on a shared value nor stand out of the bands beside them.
    fn first_weights(&self, values: &[f32], standard: &[f32]) -> Vec<f32> {
        let relative = Vec::from_iter(
            self.bands.iter().zip(standard).map(|(band, value)| value / band.spread),
        );
        let weight = |(at, band): (usize, &Band)| {
            let stands_out =
                || band.spread * departure(&relative, at).abs() > FIRST_DISTANCE * band.roughness;
            f32::from(
                !(values[at].is_nan()
                    || band.strikes_at(values[at])
                    || band.scattered > 0.0 && stands_out()),
            )
        };
        self.bands.iter().enumerate().map(weight).collect()
    }

    /// What the factors give that best explain the targets under these weights.
    fn expected(&self, targets: &[f32], weights: &[f32]) -> Option<Vec<f32>> {
        let count = self.loadings.ncols();
        let rows =
            || self.loadings.as_slice().expect("made in standard layout").chunks_exact(count);
        let mut matrix = self.precision.as_slice().expect("made in standard layout").to_vec();
        let mut pulls = vec![0.0; count];
        for ((row, &weight), &target) in rows().zip(weights).zip(targets) {
            // Most samples are sound, and cost nothing here.
            let weight = if weight > 0.97 { 1.0 } else { weight };
            if weight < 1.0 {
                let lines = matrix.chunks_exact_mut(count).zip(row);
                lines.for_each(|(line, loading)| add_scaled(line, (weight - 1.0) * loading, row));
            }
            if weight > 0.0 {
                add_scaled(&mut pulls, weight * target, row);
            }
        }
        let [mut matrix, mut factors] =
            [matrix, pulls].map(|values| Vec::from_iter(values.into_iter().map(f64::from)));
        solve_positive(&mut matrix, &mut factors).then_some(())?;
        let factors = Vec::from_iter(factors.into_iter().map(|factor| factor as f32));
        Some(rows().map(|row| dot(row, &factors)).collect())
    }
}

/// NaN where missing.
fn spectrum(
    tile: &Tile,
    (line, sample): (usize, usize),
    bands: impl Iterator<Item = usize>,
) -> Vec<f32> {
    let values = tile.values.slice(s![line, .., sample]);
    bands
        .map(|band| if tile.missing.contains(line, band, sample) { f32::NAN } else { values[band] })
        .collect()
}

/// How far one value lies from the median of those round it that are not NaN.
fn departure(values: &[f32], at: usize) -> f32 {
    let mut near = [0.0; 2 * REACH + 1];
    let mut count = 0;
    for &value in values[at.saturating_sub(REACH)..values.len().min(at + REACH + 1)]
        .iter()
        .filter(|it| !it.is_nan())
    {
        near[count] = value;
        count += 1;
    }
    near[..count].sort_unstable_by(f32::total_cmp);
    values[at] - near[count / 2]
}
