//! How well a saved model's spectra fit a line.

use serde::{Deserialize, Serialize};

use crate::solver::scene::linear::quantile;
use crate::solver::scene::patch::{Patch, usable_spectra};
use crate::solver::scene::subspace::Subspace;

/// Enough pixels for a steady median.
const PIXELS: usize = 400;
/// The ratios to the model's own lines that pass. Denoising takes the model's level of noise for
/// the line's, and so needs them closer.
const FILLING: [f64; 2] = [0.4, 1.6];
const DENOISING: [f64; 2] = [0.75, 1.3];

/// How far a usual pixel's bands lie from what its other bands predict, in the standard deviations
/// that the model expects. It is infinite where no pixel was usable.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Fit {
    pub surprise: f64,
}

impl Fit {
    pub fn of(patches: &[Patch], subspace: &Subspace) -> Self {
        let spectra = usable_spectra(patches);
        let some = spectra.iter().step_by(spectra.len().div_ceil(PIXELS).max(1));
        let mut surprises: Vec<f64> =
            some.map(|spectrum| subspace.gaussian.surprise(spectrum)).collect();
        let surprise =
            if surprises.is_empty() { f64::INFINITY } else { quantile(&mut surprises, 0.5) };
        Self { surprise }
    }

    /// `own` is the fit of the lines that the model was learned from.
    pub fn warning(self, own: Self, denoise: bool) -> Option<String> {
        let ratio = self.surprise / own.surprise;
        let [least, most] = if denoise { DENOISING } else { FILLING };
        (ratio < least || ratio > most).then(|| {
            format!(
                "the model fits this line badly: its spectra stray {ratio:.2} times as far from it as those \
                 that it was learned from; check the units, or leave out --model"
            )
        })
    }
}
