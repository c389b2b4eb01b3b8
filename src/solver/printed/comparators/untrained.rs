//! The comparators that fit a network from fixed noise to the measurements.

use rand_chacha::ChaCha8Rng;
use tch::Tensor;

use super::residuals;
use crate::cube::Trace;
use crate::solver::nn::tensors::normal;
use crate::solver::printed::Task;
use crate::solver::printed::early_stop::EarlyStop;
use crate::solver::printed::network::{DeepDecoder, Head, Trainer, TrainingSettings, UNet};
use crate::solver::printed::settings::PluggedSettings;
use crate::solver::printed::subspace::mix;

/// The Deep Decoder (Heckel and Hand, 2019).
pub fn deep_decoder(task: &Task) -> (Tensor, Trace) {
    let (own, size) = (&task.settings.deep_decoder, task.problem.y.size());
    let mut parameters = task.parameters("network");
    let head = Head::new(&mut parameters, task.problem, task.settings.bottleneck);
    let body = DeepDecoder::new(&mut parameters, head.channels(), [size[1], size[2]], &own.network);
    let shape = body.input;
    let network = head.generator(move |input| body.forward(input));
    let trainer = Trainer::new(network, &parameters, &own.training);
    (Fit::new(task, trainer, shape, 0.0, &own.training).alone(), Trace::default())
}

/// The deep image prior (Ulyanov, Vedaldi and Lempitsky, 2018).
pub fn dip(task: &Task) -> (Tensor, Trace) {
    (Fit::of_unet(task, &task.settings.dip.training).alone(), Trace::default())
}

/// DeepRED (Mataev, Elad and Milanfar, 2019). Its regulariser `weight / 2 · xᵀ (x − D(x))` is
/// lowered by a fixed-point step after each step of the network, with `D(x)` renewed now and then.
pub fn deep_red(task: &Task) -> (Tensor, Trace) {
    let (weight, own) = (task.settings.deep_red.weight, &task.settings.deep_red.admm);
    let mut fit = Fit::of_unet(task, &task.settings.deep_red.training);
    let mut x = task.problem.plain.copy();
    let (mut multiplier, mut denoised, mut trace) = (x.zeros_like(), x.copy(), Trace::default());
    while let Some(output) = fit.step(Some((&(&x - &multiplier), own.mu))) {
        let next = (&output + &multiplier).lerp(&denoised, weight / (weight + own.mu));
        let before = std::mem::replace(&mut x, next);
        let lack = output - &x;
        if fit.steps.is_multiple_of(own.steps_per_denoising) {
            denoised = denoise(task, own, &x);
            trace.iterations.push(residuals(&lack, &(&x - before), own.mu));
        }
        multiplier += lack;
    }
    (fit.stop.best(), trace)
}

/// PnP-DIP (Sun, Latorre, Sanchez and Cevher, 2021): ADMM between the network and a denoiser, which
/// stands for a proximal step.
pub fn pnp_dip(task: &Task) -> (Tensor, Trace) {
    let own = &task.settings.pnp_dip.admm;
    let mut fit = Fit::of_unet(task, &task.settings.pnp_dip.training);
    let mut x = task.problem.plain.copy();
    let (mut multiplier, mut target, mut trace) = (x.zeros_like(), x.copy(), Trace::default());
    while let Some(output) = fit.step(Some((&target, own.mu))) {
        if fit.steps.is_multiple_of(own.steps_per_denoising) {
            let before = std::mem::replace(&mut x, denoise(task, own, &(&output + &multiplier)));
            let lack = output - &x;
            trace.iterations.push(residuals(&lack, &(&x - before), own.mu));
            multiplier += lack;
            target = &x - &multiplier;
        }
    }
    (fit.stop.best(), trace)
}

/// Denoises all bands. Non-local means compares the principal images, which hold the contrast.
fn denoise(task: &Task, own: &PluggedSettings, cube: &Tensor) -> Tensor {
    let guide = mix(&task.problem.subspace.basis.tr(), cube);
    own.denoiser.build(task.settings, &guide).denoise(cube, own.strength)
}

/// A network on its way. Its result is a running mean of its outputs, at the point where windowed
/// moving variance is least.
struct Fit<'a> {
    task: &'a Task<'a>,
    trainer: Trainer,
    input: Tensor,
    jitter: f64,
    rng: ChaCha8Rng,
    mean: Option<Tensor>,
    stop: EarlyStop,
    steps: usize,
    last_step: usize,
}

impl<'a> Fit<'a> {
    fn new(
        task: &'a Task,
        trainer: Trainer,
        shape: [i64; 3],
        jitter: f64,
        training: &TrainingSettings,
    ) -> Self {
        let mut rng = task.stream("network input");
        let input = normal(&mut rng, &shape, task.problem.y.device());
        let stop = EarlyStop::new(training.window, training.patience, &task.problem.y);
        let last_step = training.max_steps;
        Self { task, trainer, input, jitter, rng, mean: None, stop, steps: 0, last_step }
    }

    fn of_unet(task: &'a Task, training: &TrainingSettings) -> Self {
        let Task { problem, settings, .. } = task;
        let shape = [settings.generator.input_channels, problem.y.size()[1], problem.y.size()[2]];
        let mut parameters = task.parameters("network");
        let head = Head::new(&mut parameters, problem, settings.bottleneck);
        let body = UNet::new(&mut parameters, [shape[0], head.channels()], &settings.unet);
        let network = head.generator(move |input| body.forward(input));
        let trainer = Trainer::new(network, &parameters, training);
        Self::new(task, trainer, shape, settings.generator.jitter, training)
    }

    /// Steps towards the measurements and towards `pull`, a cube with its weight. Gives the
    /// network's output, or `None` once it has stopped.
    fn step(&mut self, pull: Option<(&Tensor, f64)>) -> Option<Tensor> {
        if self.steps >= self.last_step {
            return None;
        }
        let jitter = normal(&mut self.rng, &self.input.size(), self.input.device()) * self.jitter;
        let output = self.trainer.step(&(jitter + &self.input), |output| {
            let misfit = self.task.problem.misfit(output);
            pull.into_iter().fold(misfit, |sum, (cube, weight)| sum + (output - cube) * weight)
        });
        self.steps += 1;
        // The mean reaches back over a share of the steps so far, so it soon forgets the start.
        let share = 1.0 / (1.0 + self.task.settings.generator.averaging * self.steps as f64);
        let mean = self.mean.as_ref().unwrap_or(&output).lerp(&output, share);
        if self.stop.is_done_after(self.mean.insert(mean)) {
            self.last_step = self.steps;
        }
        Some(output)
    }

    fn alone(mut self) -> Tensor {
        while self.step(None).is_some() {}
        self.stop.best()
    }
}
