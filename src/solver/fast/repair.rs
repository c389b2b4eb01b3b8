//! Repairs one tile with the scene model.

use ndarray::Array2;
use tch::Device;

use super::estimates::Estimates;
use super::refine::{Denoising, refine_gaps};
use crate::cube::{Region, Repair, Result, Tile, Trace};
use crate::solver::check::GapCheck;
use crate::solver::elements::fill::Neighbours;
use crate::solver::gaps::steering::Gaps;
use crate::solver::gaps::stencil::Stencil;
use crate::solver::model::{Model, Part, required};
use crate::solver::nn::tensors::{to_array, to_tensor};
use crate::solver::scene::damage::Damage;
use crate::solver::scene::point::Point;
use crate::solver::scene::spectra::Spectra;
use crate::solver::settings::fast::{FastSettings, GapSettings};

/// Fills the model's bands, and denoises them if the model was learned for that.
pub fn repair(
    model: &Model,
    tile: &Tile,
    wanted: &Region,
    settings: &FastSettings,
    device: Device,
) -> Result<(Repair, Trace)> {
    let subspace = model.subspace()?;
    let damage = Damage::of(tile, &subspace.bands);
    let grid = damage.grid;
    let is_wanted = |pixel: usize| wanted.contains(pixel / grid.samples, pixel % grid.samples);
    let has_gaps = subspace.signal.is_some() || damage.gaps().any(is_wanted);
    let mut gaps =
        Gaps::new(damage.gaps().filter(|_| has_gaps), grid, damage.measured(), &settings.gaps);
    let around = Neighbours::new(&damage, &settings.elements);

    let surroundings = gaps.surroundings();
    let mut needed =
        if subspace.signal.is_some() { damage.measured() } else { surroundings.clone() };
    around.mark(&mut needed);
    let mut spectra = Spectra::gather(tile, &subspace.bands, &damage, &needed);
    let mut spreads =
        required(&model.elements, Part::Clusters)?.fill(subspace, &around, &mut spectra);
    spreads.retain(|spread| is_wanted(spread.pixel));
    let guide = (!gaps.stencils.is_empty()).then(|| {
        let point = |(pixel, &is_read): (usize, &bool)| {
            if is_read { subspace.guide.point(spectra.get(pixel)) } else { Point::default() }
        };
        let mut guide =
            Array2::from(surroundings.iter().enumerate().map(point).collect::<Vec<_>>());
        weigh_sources(model, &mut gaps, &mut guide, &settings.gaps, device);
        guide
    });

    let stencils: Vec<&Stencil> = gaps.stencils.iter().filter(|at| is_wanted(at.pixel)).collect();
    let estimates = Estimates { model, subspace, damage: &damage, spectra: &spectra };
    if let Some(signal) = &subspace.signal {
        let check = required(&model.noise_check, Part::NoiseCheck)?;
        let noisy = to_tensor(&signal.projection.image(&spectra, grid), device);
        let (x, trace) = Denoising::new(&gaps, model, device)?.run(&noisy, check.schedule, |_| {});
        let (x, fills) = (to_array(&x), estimates.fills(&spreads, &stencils, None));
        let mut repair = estimates.denoised(&x, signal, &check.sigma, fills);
        repair.corrections =
            estimates.corrections(&x, signal, settings.denoise.rare_threshold as f32);
        repair.corrections.retain(|at| wanted.contains(at.line as usize, at.sample as usize));
        return Ok((repair, trace));
    }
    let (changes, trace) = match (guide, &model.dictionary) {
        (Some(guide), Some(dictionary)) => {
            let schedule = model.gap_check.schedule.unwrap_or(GapCheck::cautious(&settings.admm));
            let (x, trace) = refine_gaps(&guide, &gaps, dictionary, schedule, device, |_| {});
            (Some(x - guide), trace)
        }
        _ => (None, Trace::default()),
    };
    let fills = estimates.fills(&spreads, &stencils, changes.as_ref());
    Ok((Repair { fills, ..Repair::default() }, trace))
}

/// Gives the stencils their final weights, and fills `guide` with them.
pub fn weigh_sources(
    model: &Model,
    gaps: &mut Gaps,
    guide: &mut Array2<f32>,
    settings: &GapSettings,
    device: Device,
) {
    gaps.steer(guide, settings);
    if let Some(network) = &model.gap_network {
        network.correct(gaps, guide, device);
    }
}
