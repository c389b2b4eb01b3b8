//! Algorithms 1 and 2: the shared loop, with thresholding or a network as its low-rank step.

use ndarray::Array3;
use tch::Tensor;

use super::network::{Head, LipschitzUNet, Trainer, UNet};
use super::task::PaperTask;
use super::tile::BandScaling;
use crate::cube::Trace;
use crate::solver::core::admm::{Admm, LowRankStep, State};
use crate::solver::core::nn::early_stop::EarlyStop;
use crate::solver::core::nn::tensors::to_array;
use crate::solver::core::priors::pnp_ista::{Learner, PnpIsta};
use crate::solver::core::priors::thresholding::Thresholding;
use crate::solver::settings::paper::{LoopSettings, NetworkLoopSettings, TrainingSettings};

/// Is shown each iteration of one of the paper's three methods. It cannot steer them.
pub type Observer<'a> = Option<&'a mut (dyn FnMut(Snapshot) + Send)>;

/// Sees the state and `u` after each iteration.
pub type Watch<'a> = &'a mut dyn FnMut(&State, &Tensor);

/// The first tile of a batch after one iteration, in the cube's units. Arrays hold the good bands.
pub struct Snapshot {
    pub x: Array3<f32>,
    /// `λ1` and `λ2`.
    pub multipliers: [Array3<f32>; 2],
    /// `μ1` and `μ2`, as the next iteration will use them.
    pub penalties: [f64; 2],
    /// `u`: what thresholding or the network gave.
    pub low_rank: Array3<f32>,
}

impl Snapshot {
    pub(super) fn of(state: &State, u: &Tensor, scene: &BandScaling, size: [i64; 2]) -> Self {
        let first = |batch: &Tensor| -> Array3<f32> { to_array(&batch.get(0)) };
        Self {
            x: scene.values(first(&state.x).view(), size),
            multipliers: state
                .lambda
                .each_ref()
                .map(|it| scene.differences(first(it).view(), size)),
            penalties: state.mu,
            low_rank: scene.values(first(u).view(), size),
        }
    }
}

/// Algorithm 1.
pub fn lrs_pnp(task: &PaperTask, watch: Watch) -> (Tensor, Vec<Trace>) {
    let own = &task.settings.lrs_pnp;
    let problem = task.problem;
    let weight = problem.noise_edges() * own.low_rank_weight;
    let inside = problem.inside.shallow_clone();
    iterate(task, &own.admm, &mut Thresholding { weight, inside }, watch)
}

/// Algorithm 2.
pub fn lrs_pnp_dip(task: &PaperTask, lipschitz: bool, watch: Watch) -> (Tensor, Vec<Trace>) {
    let own = if lipschitz { &task.settings.lrs_pnp_dip_1lip } else { &task.settings.lrs_pnp_dip };
    let mut network = NetworkStep { task, own, lipschitz, trainer: None, iteration: 0 };
    iterate(task, &own.admm, &mut network, watch)
}

fn iterate(
    task: &PaperTask,
    own: &LoopSettings,
    low_rank: &mut dyn LowRankStep,
    watch: Watch,
) -> (Tensor, Vec<Trace>) {
    let problem = task.problem;
    let tiles = problem.sizes.iter().zip(&problem.subspace.ranks).zip(task.streams("dictionary"));
    let learners = tiles.map(|((&size, &rank), rng)| Learner { size, rank, rng });
    let mut sparse = PnpIsta::new(&problem.start, learners, own, task.settings);
    let LoopSettings { gamma, mu, rho, iterations: max_iterations, tolerance, .. } = *own;
    let y = &problem.y;
    let mask = &problem.mask;
    let weights = &problem.weights();
    let admm = Admm { y, mask, weights, gamma, mu, rho, max_iterations, tolerance };
    admm.run(&problem.start, &mut sparse, low_rank, |state, [_, u]| watch(state, u))
}

/// `u = f(x + λ2 / μ2)`, after training each tile's `f` to turn that input into the measurements.
struct NetworkStep<'a> {
    task: &'a PaperTask<'a>,
    own: &'a NetworkLoopSettings,
    lipschitz: bool,
    trainer: Option<Trainer>,
    iteration: i32,
}

impl NetworkStep<'_> {
    fn untrained(&self) -> Trainer {
        let PaperTask { problem, settings, .. } = self.task;
        let mut parameters = self.task.parameters(&format!("network {}", self.iteration));
        let head = Head::new(&mut parameters, problem, settings.bottleneck);
        let network = if self.lipschitz {
            LipschitzUNet::filter(&mut parameters, head, &settings.unet)
        } else {
            let body = UNet::new(
                &mut parameters,
                [head.channels(), head.channels()],
                &settings.unet,
                problem.y.device(),
            );
            head.filter(move |weights, images| body.forward(weights, images))
        };
        Trainer::new(network, parameters, problem.y.device())
    }

    /// Gives the best output. `step` trains the tiles that are still running.
    fn train(&self, target: &Tensor, mut step: impl FnMut(&Tensor) -> Tensor) -> Tensor {
        let TrainingSettings { max_steps, window, patience, .. } = self.own.training;
        let problem = self.task.problem;
        let mut stop = EarlyStop::new(window, patience, target, &problem.inside);
        if max_steps < window {
            // The window would never fill, so there is nothing to watch.
            let all = stop.running();
            return (0..max_steps).fold(stop.best(), |_, _| step(&all));
        }
        if self.task.settings.bottleneck {
            stop = stop.within(&problem.subspace.basis);
        }
        for _ in 0..max_steps {
            stop.push(&step(&stop.running()));
            if stop.all_stopped() {
                break;
            }
        }
        stop.best()
    }
}

impl LowRankStep for NetworkStep<'_> {
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        let NetworkLoopSettings { training, keep_weights, rate_decay, .. } = *self.own;
        let problem = self.task.problem;
        let kept = self.trainer.take().filter(|_| keep_weights);
        let mut trainer = kept.unwrap_or_else(|| self.untrained());
        let rate = training.learning_rate * rate_decay.powi(self.iteration);
        let step = |running: &Tensor| trainer.step(target, running, rate, |u| problem.misfit(u));
        let output = self.train(target, step);
        self.trainer = Some(trainer);
        self.iteration += 1;
        output
    }
}
