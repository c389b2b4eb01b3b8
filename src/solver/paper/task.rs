//! What a method is given.

use rand_chacha::ChaCha8Rng;

use super::problem::Problem;
use crate::cube::stream;
use crate::solver::core::nn::parameters::Parameters;
use crate::solver::settings::paper::PaperSettings;

pub struct PaperTask<'a> {
    pub problem: &'a Problem,
    pub settings: &'a PaperSettings,
    pub seed: u64,
}

impl PaperTask<'_> {
    /// A stream for each tile, which does not depend on its batch.
    pub fn streams(&self, stage: &str) -> Vec<ChaCha8Rng> {
        let stage = format!("printed {stage}");
        self.problem.indices.iter().map(|&index| stream(self.seed, &stage, index)).collect()
    }

    /// For a network with a set of weights for each tile.
    pub fn parameters(&self, stage: &str) -> Parameters {
        Parameters::new(self.streams(stage))
    }
}
