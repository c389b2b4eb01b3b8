//! Algorithms 1 and 2: the shared loop, with thresholding or a network as its low-rank step.

use ndarray::Array3;
use tch::Tensor;

use super::early_stop::EarlyStop;
use super::network::{Head, LipschitzUNet, Trainer, UNet};
use super::settings::{LoopSettings, NetworkLoopSettings};
use super::sparse::PnpIsta;
use super::thresholding::{Thresholding, noise_edge};
use super::{Observer, Task};
use crate::cube::Trace;
use crate::solver::admm::{Admm, LowRankStep};

/// The loop after one iteration, in the cube's units. Arrays hold the good bands.
pub struct Snapshot {
    pub x: Array3<f32>,
    /// `λ1` and `λ2`.
    pub multipliers: [Array3<f32>; 2],
    /// `μ1` and `μ2`, as the next iteration will use them.
    pub penalties: [f64; 2],
    /// `u`: what thresholding or the network gave.
    pub low_rank: Array3<f32>,
}

/// Algorithm 1.
pub fn lrs_pnp(task: &Task, observer: Observer) -> (Tensor, Trace) {
    let own = &task.settings.lrs_pnp;
    let weight = own.low_rank_weight * noise_edge(&task.problem.y);
    iterate(task, &own.admm, &mut Thresholding { weight }, observer)
}

/// Algorithm 2.
pub fn lrs_pnp_dip(task: &Task, lipschitz: bool, observer: Observer) -> (Tensor, Trace) {
    let own = if lipschitz { &task.settings.lrs_pnp_dip_1lip } else { &task.settings.lrs_pnp_dip };
    let mut network = NetworkStep { task, own, lipschitz, trainer: None, iteration: 0 };
    iterate(task, &own.admm, &mut network, observer)
}

fn iterate(
    task: &Task,
    own: &LoopSettings,
    low_rank: &mut dyn LowRankStep,
    mut observer: Observer,
) -> (Tensor, Trace) {
    let problem = task.problem;
    let mut sparse = PnpIsta::new(problem, own, task.settings, &mut task.stream("dictionary"));
    let LoopSettings { gamma, mu, rho, iterations: max_iterations, tolerance, .. } = *own;
    let admm =
        Admm { y: &problem.y, mask: &problem.mask, gamma, mu, rho, max_iterations, tolerance };
    admm.run(&problem.start, &mut sparse, low_rank, |state, [_, u]| {
        if let Some(observe) = &mut observer {
            observe(Snapshot {
                x: problem.values(&state.x),
                multipliers: state.lambda.each_ref().map(|lambda| problem.differences(lambda)),
                penalties: state.mu,
                low_rank: problem.values(u),
            });
        }
    })
}

/// `u = f(x + λ2 / μ2)`, after training `f` to turn that input into the measurements.
struct NetworkStep<'a> {
    task: &'a Task<'a>,
    own: &'a NetworkLoopSettings,
    lipschitz: bool,
    trainer: Option<Trainer>,
    iteration: i32,
}

impl NetworkStep<'_> {
    fn untrained(&self) -> Trainer {
        let Task { problem, settings, .. } = self.task;
        let mut parameters = self.task.parameters(&format!("network {}", self.iteration));
        let head = Head::new(&mut parameters, problem, settings.bottleneck);
        let network = if self.lipschitz {
            LipschitzUNet::filter(&mut parameters, head, &settings.unet)
        } else {
            let body = UNet::new(&mut parameters, [head.channels(); 2], &settings.unet);
            head.filter(move |images| body.forward(images))
        };
        Trainer::new(network, &parameters, &self.own.training)
    }
}

impl LowRankStep for NetworkStep<'_> {
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        let NetworkLoopSettings { training, keep_weights, rate_decay, .. } = *self.own;
        let kept = self.trainer.take().filter(|_| keep_weights);
        let mut trainer = kept.unwrap_or_else(|| self.untrained());
        trainer.optimizer.set_lr(training.learning_rate * rate_decay.powi(self.iteration));
        let mut stop = EarlyStop::new(training.window, training.patience, target);
        for _ in 0..training.max_steps {
            if stop.is_done_after(&trainer.step(target, |u| self.task.problem.misfit(u))) {
                break;
            }
        }
        (self.trainer, self.iteration) = (Some(trainer), self.iteration + 1);
        stop.best()
    }
}
