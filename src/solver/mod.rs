//! Arrays in, arrays out: the scene model, the ADMM loop, its priors and the comparators.

mod admm;
mod detect;
mod device;
mod fast;
mod guard;
mod layers;
mod printed;
mod tensors;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::cube::{PixelMap, Region, Repair, Result, Tile, Trace};

pub use detect::*;
pub use device::{Device, DeviceChoice};
pub use fast::{FastSettings, Model, Part};
pub use guard::guarded;
pub use printed::*;

/// Raised with each release that changes a result or what a work store holds. Unfinished work of
/// another revision is made again, so that one line never mixes two.
pub const REVISION: u32 = 2;

/// Everything that decides a solver's result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub method: Method,
    pub denoise: bool,
    pub seed: u64,
    pub fast: FastSettings,
    pub printed: PrintedSettings,
}

/// A way to repair a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Fast,
    LrsPnp,
    LrsPnpDip,
    #[serde(rename = "lrs-pnp-dip-1lip")]
    #[value(name = "lrs-pnp-dip-1lip")]
    LrsPnpDip1Lip,
    DeepDecoder,
    Dip,
    DeepRed,
    PnpDip,
    Lrtv,
    Fasthyin,
}

impl Settings {
    /// Refuses a value that a solver cannot work with, naming its key.
    pub fn validate(&self) -> Result<()> {
        self.fast.validate()?;
        self.printed.validate()
    }

    /// The method's own pitch and overlap, for a job that sets none.
    pub fn tile_size(&self) -> (usize, usize) {
        if self.method == Method::Fast { fast::TILE_SIZE } else { printed::tile_size(self) }
    }

    /// The regions that the survey reads: seeded, bounded in size and spread over the line.
    pub fn sample_regions(&self, pixels: &PixelMap, bands: usize) -> Vec<Region> {
        fast::regions(pixels, bands, &self.fast.sample, self.seed)
    }

    /// The parts to learn, in rounds. A part may use any part of an earlier round.
    pub fn rounds(&self, has_gaps: bool) -> Vec<Vec<Part>> {
        Part::rounds(self, has_gaps)
    }
}

/// What the survey found.
pub struct Sample {
    /// The tiles of [`Settings::sample_regions`].
    pub patches: Vec<Tile>,
    /// For each patch, the pixels that copy another, which stay out of learning and the self-check.
    pub duplicates: Option<Vec<Array2<bool>>>,
    /// The whole line's pixels.
    pub pixels: PixelMap,
    pub band_is_good: Vec<bool>,
}

/// Learns one part, given those of earlier rounds, and returns it serialised.
pub fn learn(
    part: Part,
    sample: &Sample,
    earlier: &Model,
    settings: &Settings,
    device: Device,
) -> Result<Vec<u8>> {
    guarded(|| earlier.learn(part, sample, settings, device.into()))
}

/// Repairs the pixels `wanted` of a tile; the rest is context. `wanted` and the positions in the
/// result count from the tile's corner, and coefficients cover the whole tile. Fills may come in
/// any order, and any outside `wanted` are dropped. `index` picks the random stream.
/// An `observer` is shown the iterations of the paper's own methods.
pub fn solve(
    model: &Model,
    tile: &Tile,
    wanted: &Region,
    index: u64,
    settings: &Settings,
    device: Device,
    observer: Observer,
) -> Result<(Repair, Trace)> {
    guarded(|| {
        // Every method shares the model's choice of bands.
        let subspace = model.subspace()?;
        let (mut repair, trace) = if settings.method == Method::Fast {
            fast::repair(model, tile, wanted, &settings.fast, device.into())?
        } else {
            let mut modelled = vec![false; tile.shape().bands];
            subspace.bands.index.iter().for_each(|&band| modelled[band] = true);
            let (mean, noise) = (subspace.mean_in_units(), subspace.noise_in_units());
            let scene = printed::Scene { band_is_good: &modelled, mean: &mean, noise: &noise };
            printed::solve(tile, &scene, index, settings, device, observer)?
        };
        let gaps = &settings.fast.gaps;
        fast::fill_lone_bands(tile, wanted, &subspace.bands, gaps, &mut repair.fills);
        Ok((repair, trace))
    })
}
