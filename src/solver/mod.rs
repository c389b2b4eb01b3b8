//! Arrays in, arrays out: the scene model, the ADMM loop, its priors and the comparators.

mod cleaning;
mod core;
mod model;
mod paper;
mod repair;
mod scene;
mod settings;
#[cfg(test)]
mod tests;

use crate::cube::{PixelMap, Region};
use repair::training::{effort, sample};

pub use self::core::device::{Device, DeviceChoice};
pub use self::core::device_test::{Agreement, test_device};
pub use self::core::engine::TileTask;
#[cfg(test)]
pub use self::core::gpu_probe::GpuReading;
pub use self::core::gpu_probe::{GpuProbe, Nvidia};
pub use self::core::guard::guarded;
pub use self::core::workspace::{Cell, Workspace};
pub use cleaning::detect::*;
pub use cleaning::impulses::Impulses;
pub use cleaning::outliers::{Screen, Strictness, flat_runs};
pub use cleaning::smile::Smile;
pub use cleaning::stripes::*;
pub use model::{DamageKinds, Model, Part, PartLearner, Parts, SavedPart};
pub use paper::{Observer, Snapshot};
pub use scene::sample::Sample;
pub use settings::deep::DeepSettings;
pub use settings::fast::FastSettings;
pub use settings::paper::PaperSettings;
pub use settings::{Method, Settings};

/// Raised with each release that changes a result or what a work store holds. Unfinished work of
/// another revision is made again, so that one line never mixes two.
pub const REVISION: u32 = 5;

impl Settings {
    /// The regions that the survey reads: seeded, bounded in size and spread over the line.
    pub fn sample_regions(&self, pixels: &PixelMap, bands: usize) -> Vec<Region> {
        scene::sampling::regions(pixels, bands, &self.fast.sample, self.seed)
    }

    /// The cells of the large sample, for one of so many `lines` that are learned from together.
    pub fn deep_cells(&self, pixels: &PixelMap, lines: usize) -> Vec<Region> {
        if self.method != Method::Deep {
            return Vec::new();
        }
        let effort = if self.saved_model { 1.0 } else { self.deep.effort };
        scene::sampling::spread(
            pixels,
            sample::CELL,
            effort::sample_pixels(effort) / lines,
            self.seed,
        )
    }

    /// The steps of training that `plan` times: a few seconds' worth.
    pub fn trial_steps(&self, device: Device) -> usize {
        let effort = self.deep.effort;
        let teraflops = if device == Device::Cpu { 0.5 } else { 50.0 };
        effort::Size::of(effort).steps(teraflops / effort, effort, usize::MAX).clamp(3, 300)
    }

    /// The parts that `learn` learns, in rounds.
    pub fn rounds_to_save(&self) -> Vec<Vec<Part>> {
        let kinds = DamageKinds { gaps: true, elements: true };
        let mut rounds = Part::rounds(&Self { saved_model: true, ..self.clone() }, kinds);
        rounds
            .iter_mut()
            .for_each(|round| round.retain(|&part| part.is_saved() || part == Part::DeepSample));
        rounds
    }

    /// The parts to learn, in rounds. A part may use any part of an earlier round.
    pub fn rounds(&self, kinds: DamageKinds) -> Vec<Vec<Part>> {
        Part::rounds(self, kinds)
    }
}
