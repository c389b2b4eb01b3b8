//! Decides which elements of each column the others cannot predict.
//!
//! One bad element spoils the prediction of every band in its column. So the worst is distrusted
//! until the rest agree, and then each that the rest predict well is trusted again.

use ndarray::{Array1, Array2, Axis};

use super::predictor::{Errors, Moments, Predictor};
use super::{Column, Defect, median};
use crate::cube::Result;

/// Each round learns the line's spectra again, without what the last one found.
const ROUNDS: usize = 3;
/// A column must keep this share of its bands to predict the others from.
const LEAST_TRUSTED: f64 = 0.25;
/// The least that a band's usual error is taken to be, in standard deviations of its prediction.
/// Without it, rounding would count as a defect in a band that is predicted exactly.
const LEAST_USUAL_ERROR: f64 = 0.05;
/// A fault starts at once, while rare ground departs from the prediction band by band. So a bad
/// element must also score this many times as high as the sound one next to it.
const STEP: f64 = 3.0;
/// Scaled values are cut off here, so that one absurd sample cannot swamp the sums of the rest.
const WILDEST: f64 = 1e3;

/// One column's good bands.
struct Case<'a> {
    index: usize,
    column: &'a Column,
    /// Not seen, or known to be frozen.
    is_void: Vec<bool>,
    is_suspect: Vec<bool>,
}

/// Brings the good bands to a mean of about 0 and a variance of about 1.
struct Scaling<'a> {
    bands: &'a [usize],
    centre: Array2<f64>,
    spread: Array2<f64>,
}

/// Adds hot and noisy elements to `defects`, and gives every element's score.
pub fn judge(
    columns: &[Option<Column>],
    good_bands: &[usize],
    suspects: &Array2<bool>,
    threshold: f64,
    defects: &mut Array2<Option<Defect>>,
) -> Result<Array2<f32>> {
    let mut scores = Array2::from_elem(defects.dim(), f32::NAN);
    let cases: Vec<Case> = (columns.iter().enumerate())
        .filter_map(|(index, column)| {
            let column = column.as_ref()?;
            let void = |&band: &usize| !column.is_seen[band] || defects[[band, index]].is_some();
            let is_void: Vec<bool> = good_bands.iter().map(void).collect();
            let is_suspect = good_bands.iter().map(|&band| suspects[[band, index]]).collect();
            is_void.contains(&false).then_some(Case { index, column, is_void, is_suspect })
        })
        .collect();
    if cases.is_empty() {
        return Ok(scores);
    }
    let scaling = Scaling::new(&cases, good_bands);
    let mut predictor = first_predictor(&cases, &scaling)?;
    for _ in 1..ROUNDS {
        let usual = usual_errors(&cases, &scaling, &predictor);
        let mut moments = Moments::new(good_bands.len());
        for case in &cases {
            let mut spectra = scaling.spectra(case);
            let trial = Trial::hold(case, predictor.errors(&spectra), &usual, threshold);
            for band in trial.distrusted() {
                spectra.row_mut(band).scaled_add(-1.0, &trial.errors.of_distrusted(band));
            }
            moments.add(&spectra);
        }
        predictor = moments.predictor()?;
    }
    let usual = usual_errors(&cases, &scaling, &predictor);
    for case in &cases {
        let trial = Trial::hold(case, predictor.errors(&scaling.spectra(case)), &usual, threshold);
        for (band, &number) in good_bands.iter().enumerate().filter(|(b, _)| !case.is_void[*b]) {
            scores[[number, case.index]] = trial.score(band) as f32;
            defects[[number, case.index]] = trial.defect(band);
        }
    }
    Ok(scores)
}

/// Learns from the half of the columns that look soundest, lest a cluster of bad elements be
/// learned as a kind of ground.
fn first_predictor(cases: &[Case], scaling: &Scaling) -> Result<Predictor> {
    let doubts =
        |case: &Case| case.is_void.iter().chain(&case.is_suspect).filter(|&&is| is).count();
    let most = median(cases.iter().map(|case| doubts(case) as f64)).unwrap_or(0.0);
    let mut moments = Moments::new(scaling.bands.len());
    for case in cases.iter().filter(|case| doubts(case) as f64 <= most) {
        moments.add(&scaling.spectra(case));
    }
    moments.predictor()
}

/// Each band's median error in the median column. Unlike the predictor's own variance, it does
/// not grow with the bad elements that the predictor learned from.
fn usual_errors(cases: &[Case], scaling: &Scaling, predictor: &Predictor) -> Vec<f64> {
    let mut by_band = vec![Vec::new(); scaling.bands.len()];
    for case in cases {
        let errors = case.without_voids(predictor.errors(&scaling.spectra(case)));
        for (band, found) in by_band.iter_mut().enumerate().filter(|(b, _)| !case.is_void[*b]) {
            found.extend(median(errors.standardised(band).map(f64::abs)));
        }
    }
    by_band.into_iter().map(|found| median(found).unwrap_or(1.0).max(LEAST_USUAL_ERROR)).collect()
}

impl Case<'_> {
    fn without_voids<'a>(&self, mut errors: Errors<'a>) -> Errors<'a> {
        (0..self.is_void.len()).filter(|&band| self.is_void[band]).for_each(|b| errors.toggle(b));
        errors
    }
}

impl<'a> Scaling<'a> {
    fn new(cases: &[Case], bands: &'a [usize]) -> Self {
        let typical = |figure: fn(Array1<f64>) -> f64| {
            Array2::from_shape_fn((bands.len(), 1), |(band, _)| {
                let seen = cases.iter().filter(|case| !case.is_void[band]);
                let values = seen.map(|case| case.column.values.row(bands[band]).mapv(f64::from));
                median(values.map(figure).filter(|&figure| figure != 0.0)).unwrap_or(1.0)
            })
        };
        let centre = typical(|values| values.sum() / values.len() as f64);
        Self { bands, centre, spread: typical(|values| values.std(0.0)) }
    }

    fn spectra(&self, case: &Case) -> Array2<f64> {
        let values = case.column.values.select(Axis(0), self.bands).mapv(f64::from);
        let mut spectra = ((values - &self.centre) / &self.spread).clamp(-WILDEST, WILDEST);
        for (mut row, _) in spectra.outer_iter_mut().zip(&case.is_void).filter(|(_, void)| **void) {
            row.fill(0.0);
        }
        spectra
    }
}

/// A column's bands, sorted into trusted and distrusted.
struct Trial<'a> {
    errors: Errors<'a>,
    usual: &'a [f64],
}

impl<'a> Trial<'a> {
    fn hold(case: &Case, errors: Errors<'a>, usual: &'a [f64], threshold: f64) -> Self {
        let mut trial = Self { errors: case.without_voids(errors), usual };
        let mut room = (trial.trusted().count() as f64 * (1.0 - LEAST_TRUSTED)) as usize;

        // A wide run of hot elements agrees with itself, so it must be distrusted all at once.
        // Where nearly every band is a suspect, it is the ground that differs.
        let suspects: Vec<usize> = trial.trusted().filter(|&band| case.is_suspect[band]).collect();
        if suspects.len() <= room {
            room -= suspects.len();
            suspects.into_iter().for_each(|band| trial.errors.toggle(band));
        }
        for _ in 0..room {
            match trial.scored(trial.trusted()).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((band, score)) if score > threshold => trial.errors.toggle(band),
                _ => break,
            }
        }

        // Rare ground is predicted less well in every band, which is no element's fault.
        let level = median(trial.scored(trial.trusted()).map(|(_, score)| score)).unwrap_or(1.0);
        loop {
            let doubt = |band: usize| {
                let beside = trial.score_beside(band, &case.is_void)?;
                Some((band, trial.score(band) / (threshold * level.max(1.0)).max(STEP * beside)))
            };
            let doubts = trial.distrusted().filter(|&band| !case.is_void[band]).filter_map(doubt);
            match doubts.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((band, doubt)) if doubt <= 1.0 => trial.errors.toggle(band),
                _ => return trial,
            }
        }
    }

    /// The higher score of the trusted bands next to one. The middle of a run has none: it is
    /// predicted too loosely to be cleared before its ends.
    fn score_beside(&self, band: usize, is_void: &[bool]) -> Option<f64> {
        let is_there = |other: &usize| !is_void[*other];
        let sides = [(0..band).rfind(is_there), (band + 1..is_void.len()).find(is_there)];
        let trusted = sides.into_iter().flatten().filter(|&other| self.errors.is_trusted(other));
        trusted.map(|other| self.score(other)).reduce(f64::max)
    }

    fn trusted(&self) -> impl Iterator<Item = usize> {
        (0..self.usual.len()).filter(|&band| self.errors.is_trusted(band))
    }

    fn distrusted(&self) -> impl Iterator<Item = usize> {
        (0..self.usual.len()).filter(|&band| !self.errors.is_trusted(band))
    }

    /// The median, so that a few odd pixels in a column count for nothing.
    fn score(&self, band: usize) -> f64 {
        median(self.errors.standardised(band).map(f64::abs)).unwrap_or(0.0) / self.usual[band]
    }

    fn scored(&self, bands: impl Iterator<Item = usize>) -> impl Iterator<Item = (usize, f64)> {
        bands.map(|band| (band, self.score(band)))
    }

    fn defect(&self, band: usize) -> Option<Defect> {
        (!self.errors.is_trusted(band)).then(|| {
            let offset = median(self.errors.standardised(band)).unwrap_or(0.0);
            let scatter = self.errors.standardised(band).map(|error| (error - offset).abs());
            if Some(offset.abs()) > median(scatter) { Defect::Hot } else { Defect::Noisy }
        })
    }
}
