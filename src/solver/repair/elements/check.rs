//! The self-check of pixels with some bands left.

use std::borrow::Cow;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::fill::{ElementModel, Spread};
use super::holdout::{ElementHoldout, Filler, held_out_runs};
use crate::cube::Region;
use crate::solver::repair::tally::{Calibration, Hidden, Tally, interpolation};
use crate::solver::scene::patch::Patch;
use crate::solver::scene::sample::Sample;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::FastSettings;

/// How often the damage is shifted over the held-out lines, at most.
const MOST_SHIFTS: usize = 12;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ElementCheck {
    pub calibration: Calibration,
}

/// The sample, whose held-out lines are scored.
pub struct ElementTrial<'a> {
    pub sample: &'a Sample,
    pub patches: Vec<Patch>,
    pub subspace: &'a Subspace,
    /// Those of a saved model. Without them, clusters are learned from the other lines.
    pub clusters: Option<&'a ElementModel>,
    pub settings: &'a FastSettings,
}

impl ElementCheck {
    pub fn run(trial: ElementTrial, rng: &mut impl Rng) -> Self {
        let mut tally = Tally::default();
        let bands = &trial.subspace.bands;
        let pixels = trial.settings.check.pixels;
        trial.run(pixels, rng, |holdout| {
            hidden_samples(holdout).for_each(|(band, hidden)| tally.add(bands, band, hidden));
        });
        Self { calibration: tally.finish() }
    }
}

impl ElementTrial<'_> {
    /// Shows `score` held-out lines under shifts of their own damage, until so many `pixels` count.
    pub fn run(self, pixels: usize, rng: &mut impl Rng, mut score: impl FnMut(&ElementHoldout)) {
        let Self { sample, mut patches, subspace, clusters, settings } = self;
        let usable: Vec<Vec<bool>> = patches.iter().map(|patch| patch.usable.clone()).collect();
        let mut runs = Vec::new();
        for (index, Patch { damage, usable, .. }) in patches.iter_mut().enumerate() {
            let grid = damage.grid;
            for lines in held_out_runs(grid.lines) {
                usable[lines.start * grid.samples..lines.end * grid.samples].fill(false);
                let damaged = !damage.patterns.is_empty() && grid.samples > 1;
                runs.extend(damaged.then_some((index, lines)));
            }
        }
        if runs.is_empty() {
            return;
        }
        let model = clusters.map_or_else(
            || Cow::Owned(ElementModel::learn(&mut patches, subspace, &settings.elements, rng)),
            Cow::Borrowed,
        );
        let filler = Filler { model: &model, subspace, settings: &settings.elements };
        let mut scored = 0;
        for _ in 0..MOST_SHIFTS {
            for (index, lines) in &runs {
                let patch = &patches[*index];
                let grid = patches[*index].damage.grid;
                let back = grid.samples - rng.random_range(1..grid.samples);
                let around = lines.start - 1..(lines.end + 1).min(grid.lines);
                let holdout = filler.hold_out(
                    (&sample.patches[*index], patch),
                    &Region { lines: around, samples: 0..grid.samples },
                    |y, x| patch.damage.lacking(y * grid.samples + (x + back) % grid.samples),
                    |pixel| usable[*index][pixel] && lines.contains(&grid.position(pixel).0),
                );
                scored += holdout.spreads.chunk_by(|a, b| a.pixel == b.pixel).count();
                score(&holdout);
            }
            if scored >= pixels {
                break;
            }
        }
    }
}

/// Each scored sample, after its band.
pub fn hidden_samples(holdout: &ElementHoldout) -> impl Iterator<Item = (usize, Hidden)> {
    let ElementHoldout { damage, spectra, spreads, truths } = holdout;
    spreads.iter().zip(truths).map(move |(&Spread { pixel, band, sigma }, &truth)| {
        let holds = |at: usize| {
            damage.holds[at].is_measured() && damage.lacking(at).binary_search(&band).is_err()
        };
        let sources = interpolation(damage.grid, pixel, holds);
        let interpolated = sources.iter().map(|&(at, share)| share * spectra.get(at)[band]).sum();
        (band, Hidden { truth, fill: spectra.get(pixel)[band], sigma, interpolated })
    })
}
