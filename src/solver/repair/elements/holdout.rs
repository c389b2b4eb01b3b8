//! Measured samples that are hidden under a copy of real damage, and filled.

use std::ops::Range;

use super::fill::{ElementModel, Spread};
use super::neighbours::Neighbours;
use crate::cube::{Region, Tile};
use crate::solver::scene::damage::Damage;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::ElementSettings;

/// Of every [`PERIOD`] lines, these are held out: a model does better on what it learned from.
const HELD_OUT: Range<usize> = 4..10;
const PERIOD: usize = 24;

pub fn is_held_out(line: usize) -> bool {
    HELD_OUT.contains(&(line % PERIOD))
}

/// The runs of held-out lines in a patch of so many `lines`.
pub fn held_out_runs(lines: usize) -> impl Iterator<Item = Range<usize>> {
    let run = move |first: usize| first..(first + HELD_OUT.len()).min(lines);
    (HELD_OUT.start..lines).step_by(PERIOD).map(run)
}

/// How the hidden samples are filled.
#[derive(Clone, Copy)]
pub struct Filler<'a> {
    pub model: &'a ElementModel,
    pub subspace: &'a Subspace,
    pub settings: &'a ElementSettings,
}

/// A part of a patch, with its own damage and more.
pub struct ElementHoldout {
    pub damage: Damage,
    /// Every measured pixel, filled.
    pub spectra: Spectra,
    /// The hidden samples that are scored, and what was measured there.
    pub spreads: Vec<Spread>,
    pub truths: Vec<f32>,
}

impl Filler<'_> {
    /// `hidden` gives the bands that a line and sample of the patch is to lose, and `is_scored`
    /// whether a pixel of the patch counts.
    pub fn hold_out<'b>(
        &self,
        (tile, patch): (&Tile, &Patch),
        region: &Region,
        hidden: impl Fn(usize, usize) -> &'b [usize],
        is_scored: impl Fn(usize) -> bool,
    ) -> ElementHoldout {
        let bands = &self.subspace.bands;
        let mut tile = tile.crop(region);
        let top = region.lines.start;
        let left = region.samples.start;
        for (line, sample) in ndarray::indices(region.dim()) {
            for &band in hidden(top + line, left + sample) {
                tile.missing.insert(line, bands.index[band], sample);
            }
        }
        let damage = Damage::of(&tile, bands);
        let mut spectra = Spectra::gather(&tile, bands, &damage, &damage.measured());
        let around = Neighbours::new(&damage, self.settings);
        let scored = |spread: Spread| {
            let (line, sample) = damage.grid.position(spread.pixel);
            let original = (top + line) * patch.damage.grid.samples + left + sample;
            let was_measured = patch.damage.lacking(original).binary_search(&spread.band).is_err();
            let truth = (was_measured && is_scored(original))
                .then(|| patch.spectra.get(original)[spread.band])?;
            Some((spread, truth))
        };
        let filled = self.model.fill(self.subspace, &around, &mut spectra);
        let (spreads, truths) = filled.into_iter().filter_map(scored).unzip();
        ElementHoldout { damage, spectra, spreads, truths }
    }
}
