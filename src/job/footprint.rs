//! The memory and disk that a job takes, for its admission and for `plan`.
//!
//! The headers give its large allocations. A survey adds the true tiles and the fills.

use super::needs::MemoryNeeds;
use super::spec::Config;
use super::survey::{Survey, slab_height};
use crate::cube::{DataType, Metadata, PixelKind, Tiling};

/// The strips that `run` holds in memory, and that a cluster stages, with a few slots.
pub const STRIPS_HELD: usize = 4;
const STRIPS_STAGED: usize = 9;
/// Copies of a tile or of the sample, in single precision, while it is worked on.
const COPIES: u64 = 4;
/// The paper's methods hold a tile, its mask and its result in every band, on their way to and from the device.
const PAPER_COPIES: u64 = 8;
/// Matrices of bands by bands, in double precision, while the noise is learned.
const MATRICES: u64 = 6;
/// About what the run record takes, with its pictures.
const RECORD_BYTES: u64 = 1 << 20;
/// What a fill takes in a stored result, and about what it takes in the quality layers.
const RESULT_FILL_BYTES: u64 = 21;
const LAYER_FILL_BYTES: u64 = 14;

/// Every size is in bytes.
#[derive(Clone, Copy)]
pub struct Footprint {
    tiling: Tiling,
    data_type: DataType,
    is_staged: bool,
    tile_copies: u64,
    sample: u64,
    /// What `--method deep` adds.
    training_memory: u64,
    training_scratch: u64,
    /// How many samples are filled, and how many coefficients a pixel has with `--denoise`.
    fills: u64,
    coefficients: u64,
}

impl Footprint {
    pub fn of(metadata: &Metadata, config: &Config) -> Self {
        let shape = metadata.shape;
        let settings = config.solver();
        let (pitch, overlap) = settings.tile_size();
        let sample = &settings.fast.sample;
        let sampled = shape.pixels().min(sample.pixels) * shape.bands * size_of::<f32>();
        let [training_memory, training_scratch] = settings.training_bytes(shape.pixels());
        Self {
            tiling: Tiling {
                shape,
                pitch: config.tile.size.unwrap_or(pitch),
                overlap: config.tile.overlap.unwrap_or(overlap),
            },
            data_type: metadata.data_type,
            is_staged: config.work.stage_tiles,
            tile_copies: if config.method.is_paper() { PAPER_COPIES } else { COPIES },
            sample: sampled.min(sample.megabytes << 20) as u64,
            training_memory,
            training_scratch,
            fills: 0,
            coefficients: 0,
        }
    }

    pub fn after(self, survey: &Survey, coefficients: usize) -> Self {
        let in_gaps = survey.pixels.count(PixelKind::Gap) * survey.tiling.shape.bands;
        let fills = survey.partial_samples() + in_gaps as u64;
        Self { tiling: survey.tiling, fills, coefficients: coefficients as u64, ..self }
    }

    /// The same job on a cluster.
    pub fn staged(self) -> Self {
        Self { is_staged: true, ..self }
    }

    pub fn memory(&self) -> MemoryNeeds {
        let shape = self.tiling.shape;
        let largest = self.tiling.largest_tile();
        let tile = self.floats(largest.pixels());
        let strip = self.frames(self.slab_height().unwrap_or(largest.lines));
        let matrix = (shape.bands * shape.bands * size_of::<f64>()) as u64;
        let holds_strips = self.slab_height().is_none() && !self.is_staged;
        let held = if holds_strips { STRIPS_HELD.min(self.tiling.strips()) as u64 } else { 0 };
        MemoryNeeds {
            survey: strip + self.sample + shape.pixels() as u64,
            strip: 2 * strip.max(tile),
            learn: COPIES * self.sample + MATRICES * matrix + self.training_memory,
            solve: self.tile_copies * tile + matrix,
            resident: held * strip + matrix,
        }
    }

    /// One strip as the input holds it. Of a wide line, a slab.
    pub fn strip(&self) -> u64 {
        self.frames(self.slab_height().unwrap_or(self.tiling.pitch))
    }

    /// The cube with its quality layers and run record.
    pub fn output(&self) -> u64 {
        self.frames(usize::MAX) + LAYER_FILL_BYTES * self.fills + RECORD_BYTES
    }

    /// The work store at its largest, with so many strips in flight.
    pub fn scratch(&self, in_flight: usize) -> u64 {
        let tiling = self.tiling;
        let width = tiling.shape.samples + 2 * tiling.overlap * (tiling.across() - 1);
        let pixels = tiling.largest_tile().lines * width;
        let results = RESULT_FILL_BYTES * self.fills / tiling.strips() as u64
            + self.coefficients * (pixels * size_of::<f32>()) as u64;
        let (sample, tiles) =
            if self.is_staged { (self.sample, self.floats(pixels)) } else { (0, 0) };
        self.training_scratch + sample + (results + tiles) * in_flight.min(tiling.strips()) as u64
    }

    /// The same with a few slots.
    pub fn least_scratch(&self) -> u64 {
        self.scratch(STRIPS_STAGED)
    }

    /// A tile is removed before its strip is written, so the last ones take the output's room.
    /// Blends run beside solves and ahead of each other, so only half of that room is counted on.
    pub fn scratch_beside_output(&self) -> u64 {
        let strips = self.tiling.strips();
        let unwritten = self.frames(usize::MAX) / strips as u64 * STRIPS_STAGED.min(strips) as u64;
        self.least_scratch().saturating_sub(unwritten / 2).max(self.training_scratch)
    }

    fn slab_height(&self) -> Option<usize> {
        slab_height(&self.tiling, self.data_type)
    }

    /// Up to so many lines, as the input holds them.
    fn frames(&self, lines: usize) -> u64 {
        let shape = self.tiling.shape;
        (lines.min(shape.lines) * shape.samples * shape.bands * self.data_type.size()) as u64
    }

    /// So many spectra in single precision.
    fn floats(&self, pixels: usize) -> u64 {
        (pixels * self.tiling.shape.bands * size_of::<f32>()) as u64
    }
}
