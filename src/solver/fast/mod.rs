//! The default method: one model of the scene, learned from a sample, and a quick pass over tiles.
//!
//! | Stage | Learned | Used on a tile |
//! |---|---|---|
//! | Units, noise and bases | `bands`, `covariance`, `subspace` | `damage`, `spectra` |
//! | Pixels with some bands left | `clusters`, `correlation` | `gaussian`, `elements` |
//! | Pixels with none | `hiding`, `gap_network` | `stencil`, `gaps`, `gap_features` |
//! | Bands outside the model | | `lone_bands` |
//! | The ADMM loop | `dictionary`, `denoiser` | `refine`, `rare` |
//!
//! `model` holds what is learned, `check` verifies it, `repair` puts the stages together, and
//! `outcome` writes down their result.

mod bands;
mod check;
mod clusters;
mod correlation;
mod covariance;
mod damage;
mod denoiser;
mod dictionary;
mod elements;
mod gap_features;
mod gap_network;
mod gaps;
mod gaussian;
mod grid;
mod hiding;
mod linear;
mod lone_bands;
mod model;
mod outcome;
mod patch;
mod rare;
mod refine;
mod repair;
mod sampling;
mod settings;
mod spectra;
mod stencil;
mod subspace;
#[cfg(test)]
mod tests;
mod training;

pub use model::{Model, Part};
pub(super) use sampling::regions;
pub use settings::FastSettings;

use super::{Device, Method, Observer, Settings, printed};
use crate::cube::{Region, Repair, Result, Tile, Trace};

/// The pitch and overlap of its tiles.
pub(super) const TILE_SIZE: (usize, usize) = (128, 8);

/// Repairs a tile by any method. All of them share the model's choice of bands.
pub(super) fn solve(
    model: &Model,
    tile: &Tile,
    wanted: &Region,
    index: u64,
    settings: &Settings,
    device: Device,
    observer: Observer,
) -> Result<(Repair, Trace)> {
    let subspace = model.subspace()?;
    let (mut repair, trace) = if settings.method == Method::Fast {
        repair::repair(model, tile, wanted, &settings.fast, device.into())?
    } else {
        let mut modelled = vec![false; tile.shape().bands];
        subspace.bands.index.iter().for_each(|&band| modelled[band] = true);
        let (mean, noise) = (subspace.mean_in_units(), subspace.noise_in_units());
        let scene = printed::Scene { band_is_good: &modelled, mean: &mean, noise: &noise };
        printed::solve(tile, &scene, index, settings, device, observer)?
    };
    lone_bands::fill(tile, wanted, &subspace.bands, &settings.fast.gaps, &mut repair.fills);
    Ok((repair, trace))
}
