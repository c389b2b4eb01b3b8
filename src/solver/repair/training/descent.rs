//! Steps of training that can last a night: they say how they go, and can be killed.
//!
//! A step's random numbers and its round's examples follow from their own numbers alone. So a run
//! that goes on from any checkpoint ends with the weights of one that was never stopped.

use std::time::{Duration, Instant};

use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::supply::{Draw, ExampleBatch, Examples, batches};
use crate::cube::{CurvePoint, Result, TaskProgress, stream};
use crate::solver::core::nn::adam::{Adam, AdamSettings, AdamState};
use crate::solver::core::nn::parameters::{Parameters, Weights};
use crate::solver::core::nn::saved::Saved;
use crate::solver::core::nn::training::one_cycle;
use crate::solver::core::workspace::{Workspace, load_if_whole, store};

const ADAM: AdamSettings = AdamSettings {
    betas: [0.9, 0.99],
    weight_decay: 0.05,
    longest_gradient: Some(1.0),
    orthogonal: true,
};
const WARM_UP: f64 = 0.05;
/// The held-out error is measured this often. A checkpoint is saved each time.
const POINTS: usize = 24;
const LEAST_STEPS_APART: usize = 30;
/// A checkpoint is also saved after this long.
const MOST_LOST: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    steps_done: usize,
    adam: AdamState,
    curve: Vec<CurvePoint>,
}

pub struct Descent<'a> {
    /// Names its checkpoint and its random streams.
    pub name: &'static str,
    pub steps: usize,
    /// The steps that share one pool of examples.
    pub round: usize,
    pub rate: f64,
    pub seed: u64,
    pub workspace: &'a dyn Workspace,
    pub device: Device,
}

/// The random numbers of one stage of the training of this `name`.
pub fn stream_of(name: &str, seed: u64, stage: &str, index: usize) -> ChaCha8Rng {
    stream(seed, &format!("{name} {stage}"), index as u64)
}

impl Descent<'_> {
    pub fn stream(&self, stage: &str, index: usize) -> ChaCha8Rng {
        stream_of(self.name, self.seed, stage, index)
    }

    /// Gives the weights, unless they diverged, and the curve of the held-out error.
    ///
    /// `examples` makes those of a round, given its number and its steps, and `draw` chooses a step's
    /// among them. `errors` gives the sum of squared errors on held-out ground, and the sum that it is
    /// to be compared with.
    pub fn run<I: Send>(
        &self,
        parameters: Parameters,
        examples: impl Fn(usize, usize) -> Result<Option<Examples<I>>> + Send,
        draw: impl Fn(&I, &mut ChaCha8Rng) -> Draw + Send,
        loss: impl Fn(ExampleBatch, &Weights, &mut ChaCha8Rng) -> Tensor,
        errors: impl Fn(&Weights) -> [f64; 2],
    ) -> Result<(Option<Saved>, Vec<CurvePoint>)> {
        let Self { name, steps, round, workspace, .. } = *self;
        let mut adam = Adam::new(parameters, ADAM, self.device);
        let key = format!("checkpoints/{name}");
        let mut first = 0;
        let mut curve = Vec::new();
        if let Some(checkpoint) = load_if_whole::<Checkpoint>(workspace, &key)? {
            tracing::info!("{name} goes on from step {} of {steps}", checkpoint.steps_done);
            adam.restore(&checkpoint.adam);
            (first, curve) = (checkpoint.steps_done, checkpoint.curve);
        }
        let points = POINTS.min(steps.div_ceil(LEAST_STEPS_APART));
        let mut saved_at = Instant::now();
        let mut take_step = |(step, batch): (usize, ExampleBatch)| {
            workspace.report(TaskProgress {
                done: step as u64,
                total: steps as u64,
                held_out_error: curve.last().map(|point: &CurvePoint| point.error),
            })?;
            let loss = loss(batch, &adam.weights(), &mut self.stream("step", step));
            adam.step(&loss, self.rate * one_cycle(step, steps, WARM_UP));
            let steps_done = step + 1;
            let is_point = steps_done * points / steps > step * points / steps;
            if is_point {
                let [error, reference] = tch::no_grad(|| errors(&adam.weights()));
                let error = (error.max(0.0) / reference).sqrt() as f32;
                let point = CurvePoint { step: steps_done as u64, error };
                curve.extend(error.is_finite().then_some(point));
                tracing::debug!("{name}: step {steps_done} of {steps}, held-out error {error:.4}");
            }
            if is_point || saved_at.elapsed() > MOST_LOST {
                let checkpoint =
                    Checkpoint { steps_done, adam: adam.state(), curve: curve.clone() };
                store(workspace, &key, &checkpoint)?;
                saved_at = Instant::now();
            }
            Ok(())
        };
        let draw = move |index: &I, step| draw(index, &mut self.stream("draw", step));
        std::thread::scope(|scope| {
            batches(scope, first..steps, round, examples, draw, self.device)
                .try_for_each(|batch| take_step(batch?))
        })?;
        Ok((Saved::if_finite(adam.values()), curve))
    }
}
