//! Turns a tile's estimates into fills, in the cube's units.

use ndarray::Array2;

use crate::cube::{Fill, Flag};
use crate::solver::elements::fill::Spread;
use crate::solver::gaps::fill::{GapFill, GapFills};
use crate::solver::gaps::steering::Gaps;
use crate::solver::gaps::stencil::Stencil;
use crate::solver::model::Model;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::point::{GUIDE, points};
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::Subspace;

/// A tile, once its pixels with some bands left have been filled.
pub struct Estimates<'a> {
    pub model: &'a Model,
    pub subspace: &'a Subspace,
    pub damage: &'a Damage,
    pub spectra: &'a Spectra,
    pub gaps: &'a Gaps,
}

impl Estimates<'_> {
    /// `changes` are the loop's to the guide image, if it ran on that.
    pub fn fills(
        &self,
        spreads: &[Spread],
        stencils: &[&Stencil],
        changes: Option<&Array2<f32>>,
    ) -> Vec<Fill> {
        let mut fills =
            Vec::with_capacity(spreads.len() + stencils.len() * self.subspace.bands.count());
        let (bands, grid) = (&self.subspace.bands, self.damage.grid);
        let fill =
            |(line, sample): (usize, usize), band: usize, value: f32, sigma: f32, flag| Fill {
                line: line as u32,
                band: bands.index[band] as u32,
                sample: sample as u32,
                value: bands.restore(band, value),
                sigma: bands.restore_deviation(band, sigma),
                flag,
            };
        let factor = self.model.element_check.calibration.factor;
        fills.extend(spreads.iter().map(|&Spread { pixel, band, sigma }| {
            fill(
                grid.position(pixel),
                band,
                self.spectra.get(pixel)[band],
                factor * sigma,
                Flag::FromBands,
            )
        }));
        let factor = self.model.gap_check.calibration.factor;
        let gap_fills = GapFills::new(self.gaps, |at| self.spectra.get(at), self.subspace);
        for stencil in stencils {
            let change =
                changes.map_or([0.0; GUIDE], |changes| points(changes.view())[stencil.pixel]);
            let GapFill { values, sigmas } = gap_fills.at(stencil, &change);
            let position = grid.position(stencil.pixel);
            fills.extend(values.iter().zip(sigmas).enumerate().map(|(band, (&value, sigma))| {
                fill(position, band, value, factor * sigma, Flag::FromNeighbours)
            }));
        }
        fills
    }
}
