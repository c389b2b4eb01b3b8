//! The large network for pixels with some bands left. It corrects each sample that `fast` has filled,
//! from the pixels and bands around it, and says how large an error it expects.

mod examples;
mod features;
mod network;

use std::ops::Range;

use rand::Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::along_track::{Observation, lasting};
use super::fill::Spread;
use super::holdout::Filler;
use crate::cube::Result;
use crate::solver::core::engine::{Engine, on_host};
use crate::solver::core::nn::parameters::Parameters;
use crate::solver::core::nn::tensors::{stacked, to_tensor, to_vec};
use crate::solver::core::workspace::Workspace;
use crate::solver::repair::training::descent::Descent;
use crate::solver::repair::training::effort::{LEAST_PIXELS, Size};
use crate::solver::repair::training::images::Trained;
use crate::solver::repair::training::supply::{Draw, Examples};
use crate::solver::scene::grid::Grid;
use crate::solver::scene::patch::usable_places;
use crate::solver::scene::sample::Sample;
use crate::solver::settings::Settings;
use crate::threads;
use examples::{ExampleSource, FROM_SQUARE};
pub use features::Surroundings;
use network::{ElementLayers, network_rows};

const NAME: &str = "deep-elements";
/// Samples in a step, for each crop of a [`Size`].
const SAMPLES: usize = 64;
/// Samples that are trained on for each pixel of ground, at an effort of one.
const PASSES: f64 = 80.0;
/// A round has this many squares at most, which bounds its memory.
const SQUARES: usize = 64;
const HELD_OUT_SQUARES: usize = 24;
/// How often each sample of a round is trained on.
const REUSE: usize = 2;
/// Samples that go through the network at once.
const CHUNK: usize = 8192;
/// A Gaussian's standard deviation over its mean distance from zero.
const GAUSSIAN_RATIO: f32 = 1.2533;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ElementCorrector {
    pub trained: Trained,
}

/// What the network makes of one fill, in standard units.
#[derive(Clone, Copy)]
pub struct FillCorrection {
    pub change: f32,
    pub sigma: f32,
}

impl FillCorrection {
    /// A fill and its standard deviation, with this `share` of the correction.
    pub fn applied(self, fill: f32, sigma: f32, share: f32) -> (f32, f32) {
        (fill + share * self.change, sigma + share * (self.sigma - sigma))
    }
}

impl ElementCorrector {
    /// It trains on the sample of `fast`, whose every band of every pixel is an example.
    pub fn learn(
        sample: &Sample,
        filler: Filler,
        settings: &Settings,
        workspace: &dyn Workspace,
        device: Device,
    ) -> Result<Self> {
        let size = Size::of(settings.deep.effort);
        let patches = filler.subspace.patches(sample);
        let places = usable_places(&patches);
        let pixels = places.len();
        let trained = Trained { channels: size.channels, pixels, ..Trained::default() };
        let mut deep = Self { trained };
        let damaged: Vec<_> =
            patches.iter().map(|it| &it.damage).filter(|it| !it.patterns.is_empty()).collect();
        if pixels < LEAST_PIXELS || damaged.is_empty() {
            return Ok(deep);
        }
        let ground = ExampleSource { sample, patches: &patches, places, damaged, filler };
        let batch = SAMPLES * size.batch;
        let steps_of_effort =
            (PASSES * settings.deep.effort.sqrt() * pixels as f64 / batch as f64).ceil() as usize;
        let descent = Descent {
            name: NAME,
            steps: settings.deep.steps.unwrap_or(steps_of_effort),
            round: SQUARES * FROM_SQUARE * REUSE / batch,
            rate: size.rate,
            seed: settings.seed,
            workspace,
            device,
        };
        let examples = |stage: &str, squares: Range<usize>, held_out: bool| -> Result<_> {
            let square = |at| Ok(ground.examples(held_out, &mut descent.stream(stage, at)));
            let rows = stacked(&on_host(squares, square)?);
            Ok((!rows.is_empty()).then(|| to_tensor(&rows, Device::Cpu)))
        };
        // Nothing could say whether such a network helps.
        let Some(held_out) = examples("held out", 0..HELD_OUT_SQUARES, true)? else {
            return Ok(deep);
        };
        let held_out = held_out.to(device);
        let mut parameters = Parameters::new(vec![descent.stream("weights", 0)]);
        let network =
            ElementLayers::new(&mut parameters, size.channels, filler.subspace.bands.count());
        let (weights, curve) = descent.run(
            parameters,
            |round, steps| {
                let squares = (steps * batch).div_ceil(FROM_SQUARE * REUSE);
                let rows = examples("example", round * SQUARES..round * SQUARES + squares, false)?;
                Ok(rows.map(|rows| Examples { index: rows.size()[0] as i32, rows }))
            },
            |&count, rng| Draw {
                rows: (0..batch).map(|_| rng.random_range(0..count)).collect(),
                scored: Vec::new(),
            },
            |batch, weights, _| network.loss(weights, &batch.rows),
            |weights| {
                let [after, _, before, sigma] = network.errors(weights, &held_out);
                [after, before].map(|error| (error * &sigma).square().sum(None).double_value(&[]))
            },
        )?;
        deep.trained =
            Trained { weights, curve, steps: descent.steps, steps_of_effort, ..deep.trained };
        Ok(deep)
    }

    /// For each tile of a batch, one for each of its fills. None if there is no network.
    pub fn corrections(
        &self,
        batch: &[(Surroundings, &[Spread])],
        engine: &Engine,
    ) -> Vec<Vec<FillCorrection>> {
        let (Some(saved), Some((first, _))) = (&self.trained.weights, batch.first()) else {
            return Vec::new();
        };
        let (network, weights) = saved.network(engine.device(), |it| {
            ElementLayers::new(it, self.trained.channels, first.bands())
        });
        let chunks: Vec<_> = (batch.iter())
            .flat_map(|(surroundings, fills)| fills.chunks(CHUNK).map(move |it| (surroundings, it)))
            .collect();
        let mut answers = Vec::new();
        for chunks in chunks.chunks(batch.len()) {
            let rows =
                threads::map(chunks, |(surroundings, fills)| network_rows(surroundings, fills));
            let rows = to_tensor(&stacked(&rows), engine.device());
            let answer = engine.in_turn(|| {
                to_vec(
                    &Tensor::stack(&network.answer(&weights, &rows), 1).nan_to_num(0.0, 0.0, 0.0),
                )
            });
            answers.extend_from_slice(answer.as_chunks::<2>().0);
        }
        let mut answers = answers.into_iter();
        let of_tile = |(surroundings, fills): &(Surroundings, &[Spread])| {
            let correction = |(fill, [change, log_error]): (&Spread, [f32; 2])| FillCorrection {
                change: fill.sigma * change,
                sigma: fill.sigma * log_error.exp() * GAUSSIAN_RATIO,
            };
            let corrections = fills.iter().zip(&mut answers).map(correction).collect();
            without_lasting_part(corrections, fills, surroundings.damage.grid)
        };
        batch.iter().map(of_tile).collect()
    }
}

/// The network has learned to shrink whatever lasts along the track, and that may be a plume.
fn without_lasting_part(
    mut corrections: Vec<FillCorrection>,
    fills: &[Spread],
    grid: Grid,
) -> Vec<FillCorrection> {
    let observe = |(fill, correction): (&Spread, &FillCorrection)| Observation {
        pixel: fill.pixel,
        band: fill.band,
        value: correction.change,
        weight: 1.0,
    };
    let changes: Vec<_> = fills.iter().zip(&corrections).map(observe).collect();
    for (correction, course) in corrections.iter_mut().zip(lasting(&changes, grid)) {
        correction.change -= course;
    }
    corrections
}
