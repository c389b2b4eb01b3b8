//! The training of the networks that look at images, which streams the large sample.

use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::descent::{Descent, stream_of};
use super::effort::{CROP, LEAST_PIXELS, Size};
use super::pool::{CropPool, Crops, Example};
use super::sample::{CELL, CellPart, DeepSample};
use super::supply::{Draw, ExampleBatch, Examples};
use crate::cube::{CurvePoint, Result};
use crate::solver::core::engine::on_host;
use crate::solver::core::nn::parameters::{Parameters, Weights};
use crate::solver::core::nn::saved::Saved;
use crate::solver::core::nn::tensors::upload;
use crate::solver::core::workspace::Workspace;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::Settings;

/// Examples in a round, which bound its memory, and how often each of their pixels is trained on.
const EXAMPLES: usize = 64;
const REUSE: usize = 14;
/// The held-out error is measured on this many batches.
const HELD_OUT_BATCHES: usize = 4;

/// What one of the networks is to learn.
pub trait Objective: Sync {
    /// Names its checkpoint and its random streams.
    const NAME: &'static str;
    /// The arithmetic of its training at an effort of one.
    const TERAFLOPS: f64;
    /// How many images of a batch each crop gives.
    const COPIES: usize;
    type Network;

    fn network(&self, parameters: &mut Parameters, size: Size, device: Device) -> Self::Network;

    fn example(&self, plot: CellPart, rng: &mut ChaCha8Rng) -> Example;

    fn loss(
        &self,
        network: &Self::Network,
        weights: &Weights,
        crops: &Crops,
        rng: &mut ChaCha8Rng,
    ) -> Tensor;

    /// The sum of squared errors, and the sum that it is to be compared with.
    fn errors(
        &self,
        network: &Self::Network,
        weights: &Weights,
        crops: &Crops,
        rng: &mut ChaCha8Rng,
    ) -> [f64; 2];
}

/// What training left.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trained {
    pub channels: i64,
    pub blocks: usize,
    /// Absent where there was too little ground, or where training diverged.
    pub weights: Option<Saved>,
    pub steps: usize,
    /// The steps that the effort gives, which `deep.steps` overrides.
    pub steps_of_effort: usize,
    pub pixels: usize,
    pub curve: Vec<CurvePoint>,
}

pub struct Training<'a> {
    pub sample: &'a DeepSample,
    pub subspace: &'a Subspace,
    pub workspace: &'a dyn Workspace,
    pub settings: &'a Settings,
    pub device: Device,
}

impl Training<'_> {
    pub fn run<O: Objective>(&self, objective: &O) -> Result<Trained> {
        let effort = self.settings.deep.effort;
        let pixels = self.sample.usable_pixels();
        let size = Size::of(effort);
        let untrained =
            Trained { channels: size.channels, blocks: size.blocks, pixels, ..Trained::default() };
        let held_out = match pixels < LEAST_PIXELS {
            true => None,
            false => self.held_out(objective)?,
        };
        // Nothing could say whether such a network helps.
        let Some(held_out) = held_out else { return Ok(untrained) };
        let steps_of_effort = size.steps(O::TERAFLOPS, effort, pixels);
        let steps = self.settings.deep.steps.unwrap_or(steps_of_effort);
        let crops = size.batch / O::COPIES;
        let descent = Descent {
            name: O::NAME,
            steps,
            round: EXAMPLES * CELL * CELL * REUSE / (crops * CROP * CROP),
            rate: size.rate,
            seed: self.settings.seed,
            workspace: self.workspace,
            device: self.device,
        };
        let rng = &mut descent.stream("held-out crops", 0);
        let held_out = [(); HELD_OUT_BATCHES].map(|()| {
            let Draw { rows, scored } = held_out.index.crops(crops, rng);
            let rows = held_out.rows.index_select(0, &upload(&rows, Device::Cpu)).to(self.device);
            Crops::from(ExampleBatch { rows, scored: upload(&scored, self.device) })
        });
        let mut parameters = Parameters::new(vec![descent.stream("weights", 0)]);
        let network = objective.network(&mut parameters, size, self.device);
        let (weights, curve) = descent.run(
            parameters,
            |round, steps| self.pool(objective, round, steps * crops),
            |pool, rng| pool.crops(crops, rng),
            |batch, weights, rng| objective.loss(&network, weights, &batch.into(), rng),
            |weights| {
                let rng = &mut descent.stream("held-out noise", 0);
                let each =
                    held_out.iter().map(|crops| objective.errors(&network, weights, crops, rng));
                each.fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
            },
        )?;
        Ok(Trained { weights, steps, steps_of_effort, curve, ..untrained })
    }

    fn stream<O: Objective>(&self, stage: &str, index: usize) -> ChaCha8Rng {
        stream_of(O::NAME, self.settings.seed, stage, index)
    }

    /// Enough examples for a round of so many `crops`, spread evenly over the sample.
    fn pool<O: Objective>(
        &self,
        objective: &O,
        round: usize,
        crops: usize,
    ) -> Result<Option<Examples<CropPool>>> {
        let plots = &self.sample.training;
        let rng = &mut self.stream::<O>("round", round);
        let count = (crops * CROP * CROP).div_ceil(CELL * CELL * REUSE).max(4);
        let Ok(by_size) = WeightedIndex::new(plots.iter().map(|plot| plot.1)) else {
            return Ok(None);
        };
        // Every plot as often as fits, and the rest at random.
        let whole = count / plots.len() * plots.len();
        let place = |at: usize| if at < whole { at % plots.len() } else { rng.sample(&by_size) };
        let chosen = (0..count).map(place).enumerate();
        let examples = on_host(chosen, |(at, place): (usize, usize)| {
            let rng = &mut self.stream::<O>("example", round * EXAMPLES + at);
            Ok(objective.example(DeepSample::plot(self.workspace, plots[place].0)?, rng))
        })?;
        Ok(CropPool::gather(examples))
    }

    fn held_out<O: Objective>(&self, objective: &O) -> Result<Option<Examples<CropPool>>> {
        let cells = self.sample.held_out(self.workspace)?.into_iter().enumerate();
        let examples = on_host(cells, |(at, cell)| {
            let rng = &mut self.stream::<O>("held out", at);
            Ok(objective.example(CellPart::new(&cell, self.subspace, rng), rng))
        })?;
        Ok(CropPool::gather(examples))
    }
}
