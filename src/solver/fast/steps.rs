//! The way of `fast` and `deep` through the engine, with and without `--denoise`.

use ndarray::Array2;
use tch::Device;

use super::denoised;
use super::estimates::Estimates;
use super::prepared::FirstEstimates;
use crate::cube::{Repair, Result, Trace};
use crate::solver::check::GapCheck;
use crate::solver::denoise::refine::{Denoising, NoisyTile};
use crate::solver::engine::{Engine, Steps, TileTask};
use crate::solver::gaps::refine::{GapTile, refine_gaps};
use crate::solver::gaps::stencil::Stencil;
use crate::solver::model::Model;
use crate::solver::part::{Part, required};
use crate::solver::scene::grid::Grid;
use crate::solver::settings::fast::FastSettings;

/// Fills the model's bands, and keeps what was measured.
pub struct Filling<'a> {
    pub model: &'a Model,
    pub settings: &'a FastSettings,
    /// For the large network for gaps, of which one tile is work enough.
    pub engine: &'a Engine,
}

/// Fills and denoises them.
pub struct NoiseRemoval<'a> {
    pub signatures: &'a [Vec<f32>],
    pub model: &'a Model,
    pub settings: &'a FastSettings,
    /// For the large network for gaps, of which one tile is work enough.
    pub engine: &'a Engine,
}

fn estimates<'a>(model: &'a Model, first: &'a FirstEstimates) -> Result<Estimates<'a>> {
    Ok(Estimates {
        model,
        subspace: model.subspace()?,
        damage: &first.damage,
        spectra: &first.spectra,
        gaps: &first.gaps,
    })
}

fn wanted_stencils<'a>(task: &TileTask, first: &'a FirstEstimates) -> Vec<&'a Stencil> {
    first.gaps.stencils.iter().filter(|stencil| task.wants(stencil.pixel)).collect()
}

impl Steps for Filling<'_> {
    type Prepared = (FirstEstimates, Option<GapTile>);
    /// The loop's changes to the guide, where there are gaps.
    type Refined = Option<(Array2<f32>, Trace)>;
    type Finished = (Repair, Trace);

    fn prepare(&self, task: &TileTask, _padded: Grid) -> Result<Self::Prepared> {
        let first = FirstEstimates::new(self.model, task, self.settings, self.engine)?;
        let guide = first.guide.as_ref().filter(|_| self.model.dictionary.is_some());
        let tile = guide.map(|guide| GapTile::new(guide, &first.gaps));
        Ok((first, tile))
    }

    fn refine(&self, batch: &mut [Self::Prepared], device: Device) -> Result<Vec<Self::Refined>> {
        let tiles: Vec<&GapTile> =
            batch.iter().filter_map(|prepared| prepared.1.as_ref()).collect();
        let schedule =
            self.model.gap_check.schedule.unwrap_or(GapCheck::cautious(&self.settings.admm));
        let dictionary = self.model.dictionary.iter();
        let mut refined =
            dictionary.flat_map(|atoms| refine_gaps(&tiles, atoms, schedule, device, |_| {}));
        Ok(batch.iter().map(|prepared| prepared.1.as_ref().and_then(|_| refined.next())).collect())
    }

    fn finish(
        &self,
        task: &TileTask,
        (first, _): Self::Prepared,
        refined: Self::Refined,
    ) -> Result<Self::Finished> {
        let (changes, trace) = refined.unzip();
        let fills = estimates(self.model, &first)?.fills(
            &first.spreads,
            &wanted_stencils(task, &first),
            changes.as_ref(),
        );
        Ok((Repair { fills, ..Repair::default() }, trace.unwrap_or_default()))
    }
}

impl Steps for NoiseRemoval<'_> {
    type Prepared = (FirstEstimates, NoisyTile);
    /// The denoised coefficients, indexed `[pixel, vector]`.
    type Refined = (Array2<f32>, Trace);
    type Finished = (Repair, Trace);

    fn prepare(&self, task: &TileTask, padded: Grid) -> Result<Self::Prepared> {
        let first = FirstEstimates::new(self.model, task, self.settings, self.engine)?;
        let noisy = self.model.signal()?.projection.image(&first.spectra, first.damage.grid);
        let tile = NoisyTile::new(&noisy, &first.gaps, padded);
        Ok((first, tile))
    }

    fn refine(&self, batch: &mut [Self::Prepared], device: Device) -> Result<Vec<Self::Refined>> {
        let (model, tiles) = (self.model, Vec::from_iter(batch.iter().map(|prepared| &prepared.1)));
        let denoising =
            Denoising::new(&tiles, required(&model.dictionary, Part::Dictionary)?, device);
        let schedule = required(&model.noise_check, Part::NoiseCheck)?.schedule;
        let (x, traces) =
            denoising.run(&denoising.y, &model.noise_networks(device)?, schedule, |_| {});
        Ok(denoising.split(&x).into_iter().zip(traces).collect())
    }

    fn finish(
        &self,
        task: &TileTask,
        (first, _): Self::Prepared,
        (x, trace): Self::Refined,
    ) -> Result<Self::Finished> {
        let fills = estimates(self.model, &first)?.fills(
            &first.spreads,
            &wanted_stencils(task, &first),
            None,
        );
        let settings = (&self.settings.denoise, self.signatures);
        let mut repair = denoised::repair(self.model, &first, &x, fills, settings)?;
        repair.corrections.retain(|at| task.wanted.contains(at.line as usize, at.sample as usize));
        Ok((repair, trace))
    }
}
