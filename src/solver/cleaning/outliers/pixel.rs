//! Judges the bands of one pixel.

use super::model::Screen;
use crate::solver::scene::robust::{median, spread};

/// The most outliers that are looked for in a pixel.
const MOST: usize = 6;
/// Bands round a sample that are predicted together, to see how wide its feature is.
const WINDOW: usize = 7;
/// A feature is real if an adjacent band has this share of its depth, at so many deviations,
const SHARED_DEPTH: f64 = 0.35;
const SHARED_DISTANCE: f64 = 2.5;
/// or if less than this share of it is left once the window is predicted as a whole.
const LEAST_OWN: f64 = 0.5;
/// How much the scatter of the neighbours' residuals counts beside the band's usual one.
const NEIGHBOURS_WEIGHT: f64 = 0.7;
const LEAST_NEIGHBOURS: usize = 3;

/// A spectrum in standard units, whose `lacking` bands hold their predictions.
pub struct Pixel<'a> {
    screen: &'a Screen,
    pub spectrum: Vec<f32>,
    lacking: Vec<usize>,
}

/// The test that one band's samples get.
#[derive(Clone, Copy)]
pub struct Test {
    pub threshold: f32,
    /// Whether a feature several bands wide is taken to be real.
    pub spares_wide: bool,
}

impl<'a> Pixel<'a> {
    pub fn new(screen: &'a Screen, mut spectrum: Vec<f32>, lacking: Vec<usize>) -> Self {
        screen.replace(&mut spectrum, &lacking);
        Self { screen, spectrum, lacking }
    }

    /// A quick test, which every outlier's band passes.
    pub fn stands_out(&self, bands: &[usize], threshold: f32) -> bool {
        let deviations = self.screen.deviations_of(&self.spectrum);
        let distance =
            |band: usize| self.screen.residual(&self.spectrum, band).abs() / deviations[band];
        bands.iter().any(|&band| distance(band) > threshold)
    }

    /// Finds the outliers, strongest first, and replaces them by their predictions. `around` gives
    /// a band's residuals in the neighbouring pixels.
    pub fn outliers(
        &mut self,
        test: impl Fn(usize) -> Test,
        mut around: impl FnMut(usize) -> Vec<f32>,
    ) -> Vec<usize> {
        let screen = self.screen;
        let mut residuals = screen.residuals(&self.spectrum);
        let mut found = Vec::new();
        let mut is_settled = vec![false; residuals.len()];
        self.lacking.iter().for_each(|&band| is_settled[band] = true);
        for _ in 0..MOST {
            let deviations = screen.deviations_of(&self.spectrum);
            let is_suspect = |&band: &usize| {
                !is_settled[band] && residuals[band].abs() > test(band).threshold * deviations[band]
            };
            // One spike leaks into the residuals of other bands. It is the likeliest cause.
            let evidence =
                |band: &usize| f64::from(residuals[*band]).powi(2) * screen.precisions[*band];
            let suspects = (0..residuals.len()).filter(is_suspect);
            let Some(band) = suspects.max_by(|a, b| evidence(a).total_cmp(&evidence(b))) else {
                break;
            };
            is_settled[band] = true;
            let Test { threshold, spares_wide } = test(band);
            let error = residuals[band];
            if spares_wide && let Some(window) = self.wide_feature(band, error, deviations[band]) {
                is_settled[window].fill(true);
                continue;
            }
            // Rare ground is predicted less well in every band.
            let rest = (0..residuals.len()).map(|other| {
                (residuals[other] - error * screen.filter[[other, band]]) / deviations[other]
            });
            let usual = f64::from(deviations[band]) * spread(rest).max(1.0);
            let threshold = f64::from(threshold);
            let error = f64::from(error);
            if error.abs() > threshold * usual && is_alone(error, &around(band), usual, threshold) {
                found.push(band);
                self.lacking.push(band);
                // From the band's centre, since a huge value would leave no digit of the prediction.
                self.spectrum[band] = 0.0;
                screen.replace(&mut self.spectrum, &self.lacking);
                residuals = screen.residuals(&self.spectrum);
            }
        }
        found
    }

    /// The bands round `band`, if its `error` is part of a feature that they share.
    fn wide_feature(
        &self,
        band: usize,
        error: f32,
        deviation: f32,
    ) -> Option<std::ops::Range<usize>> {
        let screen = self.screen;
        let count = self.spectrum.len();
        // The window must leave bands to be predicted from.
        let width = WINDOW.min(count / 2).max(3);
        let first = band.saturating_sub(width / 2).min(count - width);
        let mut bands: Vec<usize> = (first..first + width).collect();
        bands.extend(self.lacking.iter().filter(|other| {
            other.abs_diff(band) <= 2 * WINDOW && !(first..first + width).contains(other)
        }));
        let errors = screen.errors(&self.spectrum, &bands)?;
        let own = errors[band - first];
        let robustness = f64::from(deviation) * screen.precisions[band].sqrt();
        let is_shared = |at: usize| {
            let mut unit = vec![0.0; bands.len()];
            unit[at] = 1.0;
            errors[at] / own > SHARED_DEPTH
                && screen.solve(&bands, &mut unit)
                && errors[at].abs() > SHARED_DISTANCE * robustness * unit[at].sqrt()
        };
        let mut adjacent = (0..width)
            .filter(|at| (first + at).abs_diff(band) == 1 && !self.lacking.contains(&(first + at)));
        (own / f64::from(error) < LEAST_OWN || adjacent.any(is_shared))
            .then_some(first..first + width)
    }
}

/// Whether the neighbours' residuals are unlike this one. With too few of them it is taken to be.
fn is_alone(error: f64, around: &[f32], usual: f64, threshold: f64) -> bool {
    let middle = median(around.iter().copied());
    let scatter = spread(around.iter().map(|&residual| f64::from(residual) - middle));
    around.len() < LEAST_NEIGHBOURS
        || (error - middle).abs() > threshold * usual.max(NEIGHBOURS_WEIGHT * scatter)
}
