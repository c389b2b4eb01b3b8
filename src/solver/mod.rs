//! Arrays in, arrays out: the scene model, the ADMM loop, its priors and the comparators.

mod admm;
mod detect;
mod device;
mod guard;
mod layers;
mod printed;
mod tensors;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::cube::{Basis, PixelMap, Region, Repair, Result, SelfCheck, Tile, Trace};

pub use detect::*;
pub use device::{Device, DeviceChoice};
pub use printed::*;

/// Everything that decides a solver's result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub method: Method,
    pub denoise: bool,
    pub seed: u64,
    pub fast: FastSettings,
    pub printed: PrintedSettings,
}

/// The `[fast]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FastSettings {}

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
        Ok(())
    }

    /// The method's own pitch and overlap, for a job that sets none.
    pub fn tile_size(&self) -> (usize, usize) {
        (128, 8)
    }

    /// The regions that the survey reads: seeded, bounded in size and spread over the line.
    pub fn sample_regions(&self, _pixels: &PixelMap, _bands: usize) -> Vec<Region> {
        todo!()
    }

    /// The parts to learn, in rounds. A part may use any part of an earlier round.
    pub fn rounds(&self, _has_gaps: bool) -> Vec<Vec<Part>> {
        todo!()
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

impl Sample {
    fn is_duplicate(&self, patch: usize, line: usize, sample: usize) -> bool {
        self.duplicates.as_ref().is_some_and(|duplicates| duplicates[patch][[line, sample]])
    }
}

/// One piece of the scene model, learned by one task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    Subspace,
}

impl Part {
    /// Its name in the work store and in logs.
    pub fn name(self) -> &'static str {
        todo!()
    }
}

/// The scene model, or as much of it as has been learned. Threads share it.
pub struct Model {}

impl Model {
    /// Puts together what [`learn`] gave for each part.
    pub fn from_parts(_parts: &[(Part, Vec<u8>)]) -> Result<Self> {
        todo!()
    }

    /// What expands [`Repair::coefficients`]; present with `--denoise`.
    pub fn basis(&self, _settings: &Settings) -> Option<Basis> {
        todo!()
    }

    pub fn self_check(&self) -> SelfCheck {
        todo!()
    }
}

/// Learns one part, given those of earlier rounds, and returns it serialised.
pub fn learn(
    _part: Part,
    _sample: &Sample,
    _earlier: &Model,
    _settings: &Settings,
    _device: Device,
) -> Result<Vec<u8>> {
    todo!()
}

/// Repairs the pixels `wanted` of a tile; the rest is context. `wanted` and the positions in the
/// result count from the tile's corner, and coefficients cover the whole tile. Fills may come in
/// any order, and any outside `wanted` are dropped. `index` picks the random stream.
pub fn solve(
    _model: &Model,
    _tile: &Tile,
    _wanted: &Region,
    _index: u64,
    _settings: &Settings,
    _device: Device,
) -> Result<(Repair, Trace)> {
    todo!()
}
