//! From a trial's figures to those of the whole job.

use std::sync::Arc;

use serde::Serialize;

use super::meter::Cost;
use crate::cube::Warning;
use crate::cube::{Metadata, PixelKind, Shape};
use crate::job::control::scheduler::Policy;
use crate::job::footprint::Footprint;
use crate::job::survey::Survey;
use crate::solver::Part;

/// What a trial found. The costs of solving and blending are scaled to the whole line.
pub struct Measured {
    pub metadata: Metadata,
    pub survey: Arc<Survey>,
    pub device: String,
    pub cores: usize,
    /// How many tasks the trial ran at once.
    pub threads: usize,
    /// How many tiles each of them solved together.
    pub batch: usize,
    pub survey_seconds: f64,
    /// The seconds of each part, by round.
    pub learning: Vec<Vec<(Part, f64)>>,
    /// With the reading of the input.
    pub solve: Cost,
    /// Of all threads together.
    pub pixels_per_second: f64,
    /// With the writing of the output. Zero where solves were too slow to complete a strip.
    pub blend: Cost,
    /// The process's memory: its peak while learning, after that, and its peak while solving.
    pub learning_bytes: u64,
    pub resting_bytes: u64,
    pub solving_bytes: u64,
    /// How many strips of the input the trial held.
    pub held_strips: usize,
    /// Whether the output is copied from a draft at the end.
    pub has_draft: bool,
    pub footprint: Footprint,
}

/// What a job will find and cost.
#[derive(Clone, Debug, Serialize)]
pub struct Forecast {
    pub shape: Shape,
    pub damage: DamageCounts,
    pub tiles: usize,
    pub device: String,
    pub workers: usize,
    pub seconds: f64,
    pub peak_memory_bytes: u64,
    /// The cube with its quality layers and run record.
    pub output_bytes: u64,
    /// The work store at its largest and any draft, for `run` and for a cluster, which also stages tiles.
    pub scratch_bytes: u64,
    pub cluster_scratch_bytes: u64,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct DamageCounts {
    /// Samples missing from pixels that have other bands, judged from some frames.
    pub partial_samples: u64,
    /// Empty pixels that will be filled.
    pub gap_pixels: usize,
    /// Empty pixels in gaps wider than `--max-gap`.
    pub left_pixels: usize,
    pub outside_pixels: usize,
}

impl Measured {
    /// For `workers` like those of the trial, each with a core or a GPU slot of its own.
    pub fn forecast(&self, workers: usize) -> Forecast {
        let tiling = self.survey.tiling;
        let pixels = &self.survey.pixels;
        let shape = tiling.shape;
        let damage = DamageCounts {
            partial_samples: self.survey.partial_samples(),
            gap_pixels: pixels.count(PixelKind::Gap),
            left_pixels: pixels.count(PixelKind::Left),
            outside_pixels: pixels.count(PixelKind::Outside),
        };
        let output_bytes = self.footprint.output();
        let in_flight = |policy: Policy| self.strips_in_flight(&policy, workers);
        let draft = if self.has_draft { output_bytes } else { 0 };
        Forecast {
            shape,
            damage,
            tiles: tiling.tiles(),
            device: self.device.clone(),
            workers,
            seconds: self.seconds(workers),
            peak_memory_bytes: self.memory(workers),
            output_bytes,
            scratch_bytes: draft
                + self.footprint.scratch(in_flight(Policy::local().on_one_machine(workers))),
            cluster_scratch_bytes: draft
                + self
                    .footprint
                    .staged()
                    .scratch(in_flight(Policy::cluster(Default::default(), 1))),
            warnings: Warning::texts(&self.survey.warnings),
        }
    }

    /// Blends run beside the solves, but share one disk, so many workers end up waiting for them.
    pub fn seconds(&self, workers: usize) -> f64 {
        let solvers = workers.min(self.survey.tiling.tiles()) as f64;
        let cores = (solvers + 1.0).min(self.cores.max(workers) as f64);
        let tiles = (self.solve.wall / solvers).max((self.solve.cpu + self.blend.cpu) / cores);
        self.survey_seconds + self.learning_seconds(workers) + tiles.max(self.blend.wall)
    }

    pub fn learning_seconds(&self, workers: usize) -> f64 {
        self.learning.iter().map(|round| makespan(round.iter().map(|part| part.1), workers)).sum()
    }

    fn memory(&self, workers: usize) -> u64 {
        let tiling = self.survey.tiling;
        let strip = self.footprint.strip();
        let working =
            self.solving_bytes.saturating_sub(self.resting_bytes + self.held_strips as u64 * strip);
        let strips = match self.survey.slab_height {
            None => self.strips_in_flight(&Policy::local().on_one_machine(workers), workers),
            Some(_) => Policy::local().on_one_machine(workers).blends_at_once,
        } as u64;
        let at_once = |slots: usize| (slots * self.batch).min(tiling.tiles()) as u64;
        let solving = self.resting_bytes
            + strips * strip
            + working * at_once(workers) / at_once(self.threads);
        // With less, the job would not be let in.
        let needs = self.footprint.memory();
        solving.max(self.learning_bytes).max(needs.least(true)).max(needs.least(false))
    }

    /// Those that the scheduler admits, and the one that their overlap reaches into.
    fn strips_in_flight(&self, policy: &Policy, workers: usize) -> usize {
        let tiling = self.survey.tiling;
        (policy.spare_strips + policy.tiles_per_slot * workers * self.batch / tiling.across() + 1)
            .min(tiling.strips())
    }
}

/// When the last of some tasks ends, if each in turn goes to the first worker that is free.
fn makespan(seconds: impl Iterator<Item = f64>, workers: usize) -> f64 {
    let mut busy_until = vec![0.0f64; workers];
    for task in seconds {
        busy_until.sort_by(f64::total_cmp);
        busy_until[0] += task;
    }
    busy_until.into_iter().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    #[test]
    fn tasks_go_to_the_first_free_worker() {
        let spans =
            [1, 2, 9].map(|workers| super::makespan([3.0, 1.0, 1.0, 2.0].into_iter(), workers));
        assert_eq!(spans, [7.0, 4.0, 3.0]);
    }
}
