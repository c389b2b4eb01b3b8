//! Arrays in, arrays out: the scene model, the ADMM loop, its priors and the comparators.

mod admm;
mod check;
mod denoise;
mod detect;
mod device;
mod elements;
mod fast;
mod gaps;
mod guard;
mod model;
mod nn;
mod printed;
mod scene;
mod settings;

use crate::cube::{PixelMap, Region, Repair, Result, Shape, Tile, Trace};

pub use detect::*;
pub use device::{Device, DeviceChoice};
pub use guard::guarded;
pub use model::{Model, Part};
pub use printed::*;
pub use scene::sample::Sample;
pub use settings::fast::FastSettings;
pub use settings::{Method, Settings};

/// Raised with each release that changes a result or what a work store holds. Unfinished work of
/// another revision is made again, so that one line never mixes two.
pub const REVISION: u32 = 2;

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

    /// Whether a GPU solves its tiles sooner than the cores that feed it would alone.
    pub fn gains_from_gpu(&self) -> bool {
        self.denoise || self.method != Method::Fast
    }

    /// About how much device memory a tile adds to a batch.
    pub fn device_bytes(&self, tile: Shape) -> u64 {
        let channels =
            if self.method == Method::Fast { self.fast.denoise.rank } else { tile.bands };
        (tile.lines * tile.samples * channels * 64 * size_of::<f32>()) as u64
    }

    /// The regions that the survey reads: seeded, bounded in size and spread over the line.
    pub fn sample_regions(&self, pixels: &PixelMap, bands: usize) -> Vec<Region> {
        scene::sampling::regions(pixels, bands, &self.fast.sample, self.seed)
    }

    /// The parts to learn, in rounds. A part may use any part of an earlier round.
    pub fn rounds(&self, has_gaps: bool) -> Vec<Vec<Part>> {
        Part::rounds(self, has_gaps)
    }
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
            fast::repair::repair(model, tile, wanted, &settings.fast, device.into())?
        } else {
            let mut modelled = vec![false; tile.shape().bands];
            subspace.bands.index.iter().for_each(|&band| modelled[band] = true);
            let (mean, noise) = (subspace.mean_in_units(), subspace.noise_in_units());
            let scene = printed::Scene { band_is_good: &modelled, mean: &mean, noise: &noise };
            printed::solve(tile, &scene, index, settings, device, observer)?
        };
        let own = &settings.fast.gaps;
        gaps::unmodelled_bands::fill(tile, wanted, &subspace.bands, own, &mut repair.fills);
        Ok((repair, trace))
    })
}

#[allow(dead_code)]
/// One tile of a batch, with what [`solve`] takes beside it.
pub struct TileTask<'a> {
    pub tile: &'a Tile,
    pub wanted: Region,
    pub index: u64,
}

/// Repairs tiles of one job, which may differ in shape. One tile's failure is that of all.
#[allow(dead_code)]
pub fn solve_batch(
    model: &Model,
    tasks: &[TileTask],
    settings: &Settings,
    device: Device,
) -> Result<Vec<(Repair, Trace)>> {
    let alone =
        |task: &TileTask| solve(model, task.tile, &task.wanted, task.index, settings, device, None);
    tasks.iter().map(alone).collect()
}
