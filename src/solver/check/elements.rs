//! The self-check of pixels with some bands left.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::s;
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::tally::{Calibration, Hidden, Tally, interpolation};
use crate::cube::{Mask, Shape, Tile};
use crate::solver::elements::fill::{ElementModel, Neighbours, Spread};
use crate::solver::scene::damage::Damage;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::sample::Sample;
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::FastSettings;

/// Of every [`PERIOD`] lines, these are held out: a model does better on what it learned from.
const HELD_OUT: Range<usize> = 4..10;
const PERIOD: usize = 24;
/// How often the damage is shifted over the held-out lines, at most.
const MOST_SHIFTS: usize = 12;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ElementCheck {
    pub calibration: Calibration,
}

/// Some held-out lines of one patch.
struct Stripe {
    patch: usize,
    lines: Range<usize>,
}

impl ElementCheck {
    /// It learns clusters without the lines that it scores, unless it is given those of a saved model.
    pub fn run(
        sample: &Sample,
        mut patches: Vec<Patch>,
        subspace: &Subspace,
        saved: Option<&ElementModel>,
        settings: &FastSettings,
        rng: &mut impl Rng,
    ) -> Self {
        let usable: Vec<Vec<bool>> = patches.iter().map(|patch| patch.usable.clone()).collect();
        let mut stripes = Vec::new();
        for (index, Patch { damage, usable, .. }) in patches.iter_mut().enumerate() {
            let grid = damage.grid;
            for first in (HELD_OUT.start..grid.lines).step_by(PERIOD) {
                let lines = first..(first + HELD_OUT.len()).min(grid.lines);
                usable[lines.start * grid.samples..lines.end * grid.samples].fill(false);
                let damaged = !damage.patterns.is_empty() && grid.samples > 1;
                stripes.extend(damaged.then_some(Stripe { patch: index, lines }));
            }
        }
        if stripes.is_empty() {
            return Self::default();
        }
        let model = saved.map_or_else(
            || Cow::Owned(ElementModel::learn(&mut patches, subspace, &settings.elements, rng)),
            Cow::Borrowed,
        );
        let (mut tally, mut pixels) = (Tally::default(), 0);
        for _ in 0..MOST_SHIFTS {
            for stripe in &stripes {
                let patch = &patches[stripe.patch];
                let shift = rng.random_range(1..patch.damage.grid.samples);
                let (tile, first) =
                    stripe.hide(&sample.patches[stripe.patch], patch, subspace, shift);
                let damage = Damage::of(&tile, &subspace.bands);
                let mut spectra =
                    Spectra::gather(&tile, &subspace.bands, &damage, &damage.measured());
                let spreads = model.fill(
                    subspace,
                    &Neighbours::new(&damage, &settings.elements),
                    &mut spectra,
                );
                let is_scored = |spread: &&Spread| {
                    let original = first + spread.pixel;
                    usable[stripe.patch][original]
                        && stripe.lines.contains(&damage.grid.position(original).0)
                        && patch.damage.lacking(original).binary_search(&spread.band).is_err()
                };
                let mut last = None;
                for &Spread { pixel, band, sigma } in spreads.iter().filter(is_scored) {
                    let holds = |at: usize| {
                        damage.holds[at].is_measured()
                            && damage.lacking(at).binary_search(&band).is_err()
                    };
                    let sources = interpolation(damage.grid, pixel, holds);
                    let interpolated =
                        sources.iter().map(|&(at, share)| share * spectra.get(at)[band]).sum();
                    let (truth, fill) =
                        (patch.spectra.get(first + pixel)[band], spectra.get(pixel)[band]);
                    tally.add(&subspace.bands, band, Hidden { truth, fill, sigma, interpolated });
                    pixels += usize::from(last.replace(pixel) != Some(pixel));
                }
            }
            if pixels >= settings.check.pixels {
                break;
            }
        }
        Self { calibration: tally.finish() }
    }
}

impl Stripe {
    /// The stripe and a line on each side, with its own damage and a copy `shift` samples on.
    /// Also which pixel of the patch is its first.
    fn hide(&self, tile: &Tile, patch: &Patch, subspace: &Subspace, shift: usize) -> (Tile, usize) {
        let grid = patch.damage.grid;
        let lines = self.lines.start - 1..(self.lines.end + 1).min(grid.lines);
        let mut missing = Mask::empty(Shape { lines: lines.len(), ..tile.shape() });
        for (row, line) in lines.clone().enumerate() {
            for &band in &subspace.bands.index {
                missing.add_row(row, band, tile.missing.row(line, band), 0);
            }
            for sample in 0..grid.samples {
                for &band in patch.damage.lacking(line * grid.samples + sample) {
                    missing.insert(
                        row,
                        subspace.bands.index[band],
                        (sample + shift) % grid.samples,
                    );
                }
            }
        }
        let values = tile.values.slice(s![lines.clone(), .., ..]).to_owned();
        let pixels = tile.pixels.slice(s![lines.clone(), ..]).to_owned();
        (
            Tile { region: missing.shape().region(), values, missing, pixels },
            lines.start * grid.samples,
        )
    }
}
