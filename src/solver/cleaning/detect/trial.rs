//! Decides which elements of one column the others cannot predict.
//!
//! One bad element spoils the prediction of every band in its column. So the worst is distrusted
//! until the rest agree, and then each that the rest predict well is trusted again.

use std::cell::OnceCell;

use super::predictor::SweptErrors;
use super::{Column, Defect, median};

/// A column must keep this share of its bands to predict the others from.
const LEAST_TRUSTED: f64 = 0.25;
/// A fault starts at once, while rare ground departs from the prediction band by band. So a bad
/// element must also score this many times as high as the sound one next to it.
const STEP: f64 = 3.0;
/// The middle of a run is predicted loosely, so it is cleared only below this share of the
/// threshold, and only if it is no suspect or the fault plainly ends next to it.
const MIDDLE_SHARE: f64 = 0.5;

/// One column's good bands.
pub struct ColumnCase<'a> {
    pub index: usize,
    pub column: &'a Column,
    /// Not seen, or known to be frozen.
    pub is_void: Vec<bool>,
    pub is_suspect: Vec<bool>,
}

/// A column's bands, sorted into trusted and distrusted.
pub struct Partition<'a> {
    pub errors: SweptErrors<'a>,
    case: &'a ColumnCase<'a>,
    usual: &'a [f64],
    /// Those that have been worked out since the last change.
    scores: Vec<OnceCell<f64>>,
}

impl<'a> Partition<'a> {
    pub fn hold(
        case: &'a ColumnCase,
        errors: SweptErrors<'a>,
        usual: &'a [f64],
        threshold: f64,
    ) -> Self {
        let mut trial = Self { errors, case, usual, scores: vec![OnceCell::new(); usual.len()] };
        let level = trial.accuse(threshold);
        // Rare ground is predicted less well in every band, which is no element's fault.
        trial.acquit(threshold * level.max(1.0));
        trial
    }

    fn toggle(&mut self, band: usize) {
        self.errors.toggle(band);
        self.scores.fill(OnceCell::new());
    }

    /// Returns the median score of the bands that are still trusted.
    fn accuse(&mut self, threshold: f64) -> f64 {
        let mut room = (self.trusted().count() as f64 * (1.0 - LEAST_TRUSTED)) as usize;
        // A wide run of hot elements agrees with itself, so it must be distrusted all at once.
        // Where nearly every band is a suspect, it is the ground that differs.
        let suspects: Vec<usize> = self.trusted().filter(|&b| self.case.is_suspect[b]).collect();
        if suspects.len() <= room {
            room -= suspects.len();
            suspects.into_iter().for_each(|band| self.toggle(band));
        }
        loop {
            let beyond = self.trusted().filter(|&band| self.exceeds(band, threshold));
            match beyond.map(|band| (band, self.score(band))).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((band, _)) if room > 0 => self.toggle(band),
                _ => return median(self.trusted().map(|band| self.score(band))).unwrap_or(1.0),
            }
            room -= 1;
        }
    }

    fn acquit(&mut self, threshold: f64) {
        // A slow departure may pass under noisy bands, and must be known again beyond them.
        let mut departure = 0.0;
        loop {
            let doubt = |band: usize| {
                let score = self.score(band);
                let limit = match self.score_beside(band, true) {
                    Some(sound) => threshold.max(STEP * sound.max(departure)),
                    None if !self.case.is_suspect[band] => MIDDLE_SHARE * threshold,
                    None if self.score_beside(band, false)? > STEP * score => {
                        MIDDLE_SHARE * threshold
                    }
                    None => return None,
                };
                Some((band, score / limit))
            };
            let doubts = self.distrusted().filter(|&b| !self.case.is_void[b]).filter_map(doubt);
            match doubts.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((band, doubt)) if doubt <= 1.0 => {
                    if self.score(band) > threshold {
                        departure = self.score(band).max(departure);
                    }
                    self.toggle(band);
                }
                _ => return,
            }
        }
    }

    /// The higher score of the trusted, or the distrusted, bands next to one, if there are any.
    fn score_beside(&self, band: usize, is_trusted: bool) -> Option<f64> {
        let is_there = |other: &usize| !self.case.is_void[*other];
        let sides = [(0..band).rfind(is_there), (band + 1..self.usual.len()).find(is_there)];
        let sides =
            sides.into_iter().flatten().filter(|&b| self.errors.is_trusted(b) == is_trusted);
        sides.map(|other| self.score(other)).reduce(f64::max)
    }

    fn trusted(&self) -> impl Iterator<Item = usize> {
        (0..self.usual.len()).filter(|&band| self.errors.is_trusted(band))
    }

    pub fn distrusted(&self) -> impl Iterator<Item = usize> {
        (0..self.usual.len()).filter(|&band| !self.errors.is_trusted(band))
    }

    /// The median, so that a few odd pixels in a column count for nothing.
    pub fn score(&self, band: usize) -> f64 {
        *self.scores[band].get_or_init(|| {
            median(self.errors.standardised(band).map(f64::abs)).unwrap_or(0.0) / self.usual[band]
        })
    }

    /// Whether the score passes `threshold`. Counting is far quicker than a median.
    fn exceeds(&self, band: usize, threshold: f64) -> bool {
        let limit = threshold * self.usual[band];
        let count = self.case.column.values.ncols();
        self.errors.standardised(band).filter(|error| error.abs() > limit).count()
            >= count - count / 2
    }

    pub fn defect(&self, band: usize) -> Option<Defect> {
        (!self.errors.is_trusted(band)).then(|| {
            let offset = median(self.errors.standardised(band)).unwrap_or(0.0);
            let scatter = self.errors.standardised(band).map(|error| (error - offset).abs());
            if Some(offset.abs()) > median(scatter) { Defect::Hot } else { Defect::Noisy }
        })
    }
}
