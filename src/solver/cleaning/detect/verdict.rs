//! Learns the line's spectra and tries each column against them, in rounds.

use ndarray::{Array1, Array2, Axis};

use super::predictor::{BandPredictor, SpectrumSums, SweptErrors};
use super::trial::{ColumnCase, Partition};
use super::{Column, Defect, median};
use crate::threads;

/// Each round learns the line's spectra again, without what the last one found.
const ROUNDS: usize = 3;
/// The most columns that a band's usual error is taken from.
const USUAL_COLUMNS: usize = 64;
/// The least that a band's usual error is taken to be, in standard deviations of its prediction.
/// Without it, rounding would count as a defect in a band that is predicted exactly.
const LEAST_USUAL_ERROR: f64 = 0.05;
/// Scaled values are cut off here, so that one absurd sample cannot swamp the sums of the rest.
const WILDEST: f64 = 1e3;

/// Brings the good bands to a mean of about 0 and a variance of about 1.
struct Scaling<'a> {
    bands: &'a [usize],
    centre: Array2<f64>,
    spread: Array2<f64>,
}

/// An element's band and column, its score, and whether it is hot or noisy.
type Judged = ([usize; 2], f64, Option<Defect>);

/// Judges the elements that have none of the `defects`.
pub fn judge(
    columns: &[Option<Column>],
    good_bands: &[usize],
    suspects: &Array2<bool>,
    threshold: f64,
    defects: &Array2<Option<Defect>>,
) -> Vec<Judged> {
    let cases: Vec<ColumnCase> = (columns.iter().enumerate())
        .filter_map(|(index, column)| {
            let column = column.as_ref()?;
            let void = |&band: &usize| !column.is_seen[band] || defects[[band, index]].is_some();
            let is_void: Vec<bool> = good_bands.iter().map(void).collect();
            let is_suspect = good_bands.iter().map(|&band| suspects[[band, index]]).collect();
            is_void.contains(&false).then_some(ColumnCase { index, column, is_void, is_suspect })
        })
        .collect();
    if cases.is_empty() {
        return Vec::new();
    }
    let scaling = Scaling::new(&cases, good_bands);
    let mut model = Model::first(&cases, &scaling);
    for _ in 1..ROUNDS {
        let moments = SpectrumSums::of(&cases, good_bands.len(), |case| {
            let mut spectra = scaling.spectra(case);
            let trial =
                Partition::hold(case, model.errors(case, &spectra), &model.usual, threshold);
            for band in trial.distrusted() {
                spectra.row_mut(band).scaled_add(-1.0, &trial.errors.of_distrusted(band));
            }
            spectra
        });
        model = Model::new(moments.predictor(), &cases, &scaling);
    }
    let verdicts = threads::map(&cases, |case| {
        let errors = model.errors(case, &scaling.spectra(case));
        let trial = Partition::hold(case, errors, &model.usual, threshold);
        let judged = (0..good_bands.len()).filter(|&band| !case.is_void[band]);
        let element = |band: usize| [good_bands[band], case.index];
        Vec::from_iter(judged.map(|band| (element(band), trial.score(band), trial.defect(band))))
    });
    verdicts.concat()
}

/// What the line's spectra are like.
struct Model {
    predictor: BandPredictor,
    /// Each band's median error in the median column. Unlike the predictor's own variance, it
    /// does not grow with the bad elements that the predictor learned from.
    usual: Vec<f64>,
}

impl Model {
    /// Learns from the half of the columns that look soundest, lest a cluster of bad elements be
    /// learned as a kind of ground.
    fn first(cases: &[ColumnCase], scaling: &Scaling) -> Self {
        let most = median(cases.iter().map(ColumnCase::doubts)).unwrap_or(0.0);
        let soundest: Vec<&ColumnCase> =
            cases.iter().filter(|case| case.doubts() <= most).collect();
        let moments =
            SpectrumSums::of(&soundest, scaling.bands.len(), |case| scaling.spectra(case));
        Self::new(moments.predictor(), cases, scaling)
    }

    fn new(predictor: BandPredictor, cases: &[ColumnCase], scaling: &Scaling) -> Self {
        let mut model = Self { predictor, usual: Vec::new() };
        let mut by_band = vec![Vec::new(); scaling.bands.len()];
        for case in cases.iter().step_by(cases.len().div_ceil(USUAL_COLUMNS)) {
            let errors = model.errors(case, &scaling.spectra(case));
            for (band, found) in by_band.iter_mut().enumerate().filter(|(b, _)| !case.is_void[*b]) {
                found.extend(median(errors.standardised(band).map(f64::abs)));
            }
        }
        let usual = |found| median(found).unwrap_or(1.0).max(LEAST_USUAL_ERROR);
        model.usual = by_band.into_iter().map(usual).collect();
        model
    }

    /// With only the void bands distrusted.
    fn errors(&self, case: &ColumnCase, spectra: &Array2<f64>) -> SweptErrors<'_> {
        let mut errors = self.predictor.errors(spectra);
        (0..case.is_void.len()).filter(|&band| case.is_void[band]).for_each(|b| errors.toggle(b));
        errors
    }
}

impl ColumnCase<'_> {
    fn doubts(&self) -> f64 {
        self.is_void.iter().chain(&self.is_suspect).filter(|&&is| is).count() as f64
    }
}

impl<'a> Scaling<'a> {
    fn new(cases: &[ColumnCase], bands: &'a [usize]) -> Self {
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

    fn spectra(&self, case: &ColumnCase) -> Array2<f64> {
        let values = case.column.values.select(Axis(0), self.bands).mapv(f64::from);
        let mut spectra = ((values - &self.centre) / &self.spread).clamp(-WILDEST, WILDEST);
        for (mut row, _) in spectra.outer_iter_mut().zip(&case.is_void).filter(|(_, void)| **void) {
            row.fill(0.0);
        }
        spectra
    }
}
