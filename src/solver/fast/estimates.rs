//! Turns a tile's estimates into a [`Repair`], in the cube's units.

use ndarray::{Array1, Array2, Array3, Axis, s};

use crate::cube::{Correction, Fill, Flag, Repair};
use crate::solver::denoise::rare;
use crate::solver::elements::fill::Spread;
use crate::solver::gaps::fill::{GapFill, GapFills};
use crate::solver::gaps::steering::Gaps;
use crate::solver::gaps::stencil::Stencil;
use crate::solver::model::Model;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::point::{GUIDE, points};
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::{Signal, Subspace};

/// Pixels that are expanded to all bands at a time, so that they stay in the cache.
const CHUNK: usize = 256;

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

    /// Takes `x`, indexed `[pixel, vector]`, for the denoised coefficients, and moves `fills` to
    /// their expansion. `sigma` is a denoised sample's in each band.
    pub fn denoised(
        &self,
        x: &Array2<f32>,
        signal: &Signal,
        sigma: &Array1<f32>,
        mut fills: Vec<Fill>,
    ) -> Repair {
        let (Subspace { bands, mean, noise, .. }, grid) = (self.subspace, self.damage.grid);
        for fill in &mut fills {
            let band = bands.index.partition_point(|&index| index < fill.band as usize);
            let pixel = fill.line as usize * grid.samples + fill.sample as usize;
            let apart = signal.projection.synthesis.row(band).dot(&x.row(pixel));
            fill.value = bands.restore(band, mean[band] + apart);
            // The self-check's errors include the hidden sample's own noise, which the truth lacks.
            let variance =
                ((fill.sigma / bands.scale[band]).powi(2) - noise[band].powi(2)).max(0.0);
            fill.sigma = bands.restore_deviation(band, (variance + sigma[band].powi(2)).sqrt());
        }
        let at = |(line, vector, sample)| x[[line * grid.samples + sample, vector]];
        let coefficients = Array3::from_shape_fn((grid.lines, x.ncols(), grid.samples), at);
        Repair { fills, coefficients: Some(coefficients), corrections: Vec::new() }
    }

    /// What restores the measured samples that lie too far from `x`'s expansion to be noise.
    pub fn corrections(&self, x: &Array2<f32>, signal: &Signal, threshold: f32) -> Vec<Correction> {
        let Subspace { bands, mean, noise, .. } = self.subspace;
        let gains = noise.mapv(f32::recip);
        let mut corrections = Vec::new();
        for (chunk, pixels) in self.spectra.pixels.chunks(CHUNK).enumerate() {
            let rows = s![chunk * CHUNK..chunk * CHUNK + pixels.len(), ..];
            let mut residuals = &self.spectra.matrix().slice(rows) - mean;
            let (x, synthesis) = (x.select(Axis(0), pixels), signal.projection.synthesis.t());
            ndarray::linalg::general_mat_mul(-1.0, &x, &synthesis, 1.0, &mut residuals);
            residuals *= &gains;
            for (&pixel, mut row) in pixels.iter().zip(residuals.rows_mut()) {
                self.damage.lacking(pixel).iter().for_each(|&band| row[band] = 0.0);
                let (line, sample) = self.damage.grid.position(pixel);
                rare::find(row.as_slice().expect("made in standard layout"), threshold, |band| {
                    let value =
                        (row[band] * noise[band] * bands.scale[band]).clamp(f32::MIN, f32::MAX);
                    let [line, band, sample] =
                        [line, bands.index[band], sample].map(|at| at as u32);
                    corrections.push(Correction { line, band, sample, value });
                });
            }
        }
        corrections
    }
}
