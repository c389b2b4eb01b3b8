//! The run record: all that a report needs, stored with the output.

use serde::{Deserialize, Serialize};

use super::quicklook::QuickLooks;
use crate::cube::{SelfCheck, Shape, Tiling, Trace};

/// The version of the record's format.
pub const RECORD_VERSION: u32 = 1;

/// What a finished job did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub version: u32,
    pub program_version: String,
    /// The revision of the algorithms. Release 0.1.0 wrote none.
    #[serde(default = "first_revision")]
    pub revision: u32,
    pub identity: String,
    /// Kept as plain JSON, so that it can be read whatever keys later versions have.
    pub config: serde_json::Value,
    /// The checksum of the scene model that every tile was solved with.
    pub model: String,
    #[serde(default)]
    pub devices: Vec<String>,
    pub summary: Summary,
    pub tiling: Tiling,
    #[serde(default)]
    pub tiles: Vec<TileReport>,
    #[serde(default)]
    pub seconds: StageSeconds,
    /// Band centres in nanometres, where the input gives them.
    pub wavelengths: Option<Vec<f64>>,
    #[serde(default)]
    pub quick_looks: QuickLooks,
}

fn first_revision() -> u32 {
    1
}

/// How one tile's solve went.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TileReport {
    pub tile: usize,
    /// In its core.
    pub pixels: u64,
    /// Samples filled in its core.
    pub fills: u64,
    pub trace: Trace,
    pub read_seconds: f32,
    pub solve_seconds: f32,
    /// Zero in the stored copy, which is made before the write ends.
    pub write_seconds: f32,
    pub device: String,
}

/// The outcome of a job in a few figures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub input: String,
    pub output: String,
    pub shape: Shape,
    pub method: String,
    pub denoised: bool,
    pub tiles: TileCounts,
    pub samples: SampleCounts,
    pub self_check: SelfCheck,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TileCounts {
    pub total: usize,
    /// Those that an earlier attempt at the job had solved. Whoever drives the job sets it.
    pub reused: usize,
    /// Those that needed the solver's loop.
    pub iterated: usize,
    /// Those whose loop ended on its residuals.
    pub converged: usize,
}

/// How many samples carry each flag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SampleCounts {
    pub measured: u64,
    pub filled_from_bands: u64,
    pub filled_from_neighbours: u64,
    pub left: u64,
    pub outside: u64,
}

/// Time by stage, summed over the tasks that counted, wherever they ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StageSeconds {
    pub survey: f64,
    pub learn: f64,
    pub read: f64,
    pub solve: f64,
    pub blend: f64,
}

impl SampleCounts {
    /// A job that changed nothing must not pass for a repair.
    pub(super) fn warning(&self, denoised: bool) -> Option<String> {
        let damaged = self.filled_from_bands + self.filled_from_neighbours + self.left;
        (damaged == 0 && !denoised).then(|| {
            "no damage was declared or found, so the output equals the input; see --bad-elements \
             (a map, or auto), --bad-mask, --valid-mask, --nodata, --saturation and --denoise"
                .into()
        })
    }
}

impl std::ops::AddAssign for SampleCounts {
    fn add_assign(&mut self, more: Self) {
        self.measured += more.measured;
        self.filled_from_bands += more.filled_from_bands;
        self.filled_from_neighbours += more.filled_from_neighbours;
        self.left += more.left;
        self.outside += more.outside;
    }
}
