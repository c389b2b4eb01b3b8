//! The comparators that fit a network from fixed noise to the measurements.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use tch::{Kind, Tensor};

use crate::cube::{Stop, Trace, stream};
use crate::solver::core::convergence::Convergence;
use crate::solver::core::nn::early_stop::EarlyStop;
use crate::solver::core::nn::tensors::{by_tile, normal_by_tile, to_vec};
use crate::solver::core::priors::denoisers;
use crate::solver::paper::network::{DeepDecoder, Head, Trainer, UNet};
use crate::solver::paper::task::PaperTask;
use crate::solver::settings::paper::{PluggedSettings, TrainingSettings};

/// The Deep Decoder (Heckel and Hand, 2019).
pub fn deep_decoder(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    let own = &task.settings.deep_decoder;
    let size = task.problem.y.size();
    let mut parameters = task.parameters("network");
    let head = Head::new(&mut parameters, task.problem, task.settings.bottleneck);
    let body = DeepDecoder::new(&mut parameters, head.channels(), [size[2], size[3]], &own.network);
    let shape = body.input;
    let network = head.generator(move |weights, input| body.forward(weights, input));
    let trainer = Trainer::new(network, parameters, task.problem.y.device());
    Fit::new(task, trainer, shape, 0.0, own.training).alone()
}

/// The deep image prior (Ulyanov, Vedaldi and Lempitsky, 2018).
pub fn dip(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    Fit::of_unet(task, task.settings.dip.training).alone()
}

/// DeepRED (Mataev, Elad and Milanfar, 2019). Its regulariser `weight / 2 · xᵀ (x − D(x))` is
/// lowered by a fixed-point step after each step of the network, with `D(x)` renewed now and then.
pub fn deep_red(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    let weight = task.settings.deep_red.weight;
    let own = &task.settings.deep_red.admm;
    let mut fit = Fit::of_unet(task, task.settings.deep_red.training);
    let mut x = task.problem.plain.copy();
    let mut multiplier = x.zeros_like();
    let mut denoised = x.copy();
    let denoise = denoiser(task, own);
    while let Some(output) = fit.step(Some((&(&x - &multiplier), own.mu))) {
        let next = (&output + &multiplier).lerp(&denoised, weight / (weight + own.mu));
        let before = std::mem::replace(&mut x, next);
        let lack = output - &x;
        if fit.steps.is_multiple_of(own.steps_per_denoising) {
            denoised = denoise(&x);
            fit.convergence.record(&[&lack], &(&x - before), own.mu);
        }
        multiplier += lack;
    }
    fit.finish()
}

/// PnP-DIP (Sun, Latorre, Sanchez and Cevher, 2021): ADMM between the network and a denoiser, which
/// stands for a proximal step.
pub fn pnp_dip(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    let own = &task.settings.pnp_dip.admm;
    let mut fit = Fit::of_unet(task, task.settings.pnp_dip.training);
    let mut x = task.problem.plain.copy();
    let mut multiplier = x.zeros_like();
    let mut target = x.copy();
    let denoise = denoiser(task, own);
    while let Some(output) = fit.step(Some((&target, own.mu))) {
        if fit.steps.is_multiple_of(own.steps_per_denoising) {
            let before = std::mem::replace(&mut x, denoise(&(&output + &multiplier)));
            let lack = output - &x;
            fit.convergence.record(&[&lack], &(&x - before), own.mu);
            multiplier += lack;
            target = &x - &multiplier;
        }
    }
    fit.finish()
}

/// Denoises all bands. Non-local means compares the principal images, which hold the contrast.
fn denoiser(task: &PaperTask, own: &PluggedSettings) -> impl Fn(&Tensor) -> Tensor {
    let subspace = &task.problem.subspace;
    let ranks = by_tile(subspace.ranks.iter().map(|&rank| rank as f64), subspace.basis.device());
    let share = &ranks / subspace.basis.size()[2];
    let strength = ranks.full_like(own.strength);
    move |cubes| {
        denoisers::build(own.denoiser, task.settings, &subspace.project(cubes), &share)
            .denoise(cubes, &strength)
    }
}

/// A network on its way. Its result is a running mean of its outputs, at the point where windowed
/// moving variance is least.
struct Fit<'a> {
    task: &'a PaperTask<'a>,
    training: TrainingSettings,
    trainer: Trainer,
    input: Tensor,
    /// Twice as much noise as the input has values. Each step adds another stretch of it, since
    /// drawing it anew on the host would take longer than the step.
    jitter: Tensor,
    offsets: ChaCha8Rng,
    mean: Option<Tensor>,
    stop: EarlyStop,
    convergence: Convergence,
    steps: usize,
}

impl<'a> Fit<'a> {
    fn new(
        task: &'a PaperTask,
        trainer: Trainer,
        shape: [i64; 3],
        jitter: f64,
        training: TrainingSettings,
    ) -> Self {
        let problem = task.problem;
        let count = shape.iter().product::<i64>();
        let noise =
            normal_by_tile(&mut task.streams("network input"), &[3 * count], problem.y.device());
        Self {
            task,
            training,
            trainer,
            input: noise.narrow(1, 0, count).unflatten(1, shape),
            jitter: noise.narrow(1, count, 2 * count) * jitter,
            offsets: stream(task.seed, "printed jitter", 0),
            mean: None,
            stop: EarlyStop::new(training.window, training.patience, &problem.y, &problem.inside),
            convergence: Convergence::new(&problem.weights(), 0.0),
            steps: 0,
        }
    }

    fn of_unet(task: &'a PaperTask, training: TrainingSettings) -> Self {
        let PaperTask { problem, settings, .. } = task;
        let shape = [settings.generator.input_channels, problem.y.size()[2], problem.y.size()[3]];
        let mut parameters = task.parameters("network");
        let head = Head::new(&mut parameters, problem, settings.bottleneck);
        let body = UNet::new(
            &mut parameters,
            [shape[0].into(), head.channels()],
            &settings.unet,
            problem.y.device(),
        );
        let network = head.generator(move |weights, input| body.forward(weights, input));
        let trainer = Trainer::new(network, parameters, problem.y.device());
        Self::new(task, trainer, shape, settings.generator.jitter, training)
    }

    /// Steps towards the measurements and towards `pull`, cubes with their weight. Gives the
    /// network's output, or `None` once every tile has stopped.
    fn step(&mut self, pull: Option<(&Tensor, f64)>) -> Option<Tensor> {
        if self.steps >= self.training.max_steps || self.stop.all_stopped() {
            return None;
        }
        let problem = self.task.problem;
        let count = self.jitter.size()[1] / 2;
        let jitter = self.jitter.narrow(1, self.offsets.random_range(0..count), count);
        let input = jitter.view_as(&self.input) + &self.input;
        let running = self.stop.running();
        let output = self.trainer.step(&input, &running, self.training.learning_rate, |output| {
            let pulled = |sum, (cubes, weight)| sum + (output - cubes) * (&problem.inside * weight);
            pull.into_iter().fold(problem.misfit(output), pulled)
        });
        self.convergence.running = running.to_kind(Kind::Bool);
        self.steps += 1;
        // The mean reaches back over a share of the steps so far, so it soon forgets the start.
        let share = 1.0 / (1.0 + self.task.settings.generator.averaging * self.steps as f64);
        let mean = self.mean.as_ref().unwrap_or(&output).lerp(&output, share);
        self.stop.push(self.mean.insert(mean));
        Some(output)
    }

    fn alone(mut self) -> (Tensor, Vec<Trace>) {
        while self.step(None).is_some() {}
        self.finish()
    }

    fn finish(self) -> (Tensor, Vec<Trace>) {
        let ended = |(trace, running): (Trace, f32)| {
            let stop = if running == 0.0 { Stop::EarlyStopping } else { Stop::StepLimit };
            Trace { converged: false, stop: Some(stop), ..trace }
        };
        let traces = self.convergence.traces().into_iter().zip(to_vec(&self.stop.running()));
        (self.stop.best(), traces.map(ended).collect())
    }
}
