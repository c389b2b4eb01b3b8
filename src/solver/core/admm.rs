//! Li and Yaghoobi's ADMM loop, which every method of theirs, `fast` and `deep` share.
//!
//! Two priors each propose an estimate of `x`, a closed-form data step weighs them against the
//! measurements, and a multiplier for each pulls the three together. Every tensor is a batch,
//! indexed `[tile, channel, line, sample]`, whose tiles know nothing of each other.

use tch::Tensor;

use super::convergence::Convergence;
use crate::cube::Trace;

/// Codes the patches of an image over a dictionary.
pub trait SparseStep {
    /// `Σ PᵢᵀPᵢ`: the weight of the patches that cover each value. Broadcasts to the images.
    fn patch_count(&self) -> Tensor;

    /// The mean, at each value, of the sparse approximations of `target`'s patches.
    fn approximate(&mut self, target: &Tensor, penalty: f64) -> Tensor;
}

/// Singular value thresholding, or a network in its place.
pub trait LowRankStep {
    fn project(&mut self, target: &Tensor, penalty: f64) -> Tensor;
}

/// The problem: minimise `gamma / 2 · ‖mask · (y − x)‖²` and the two priors.
pub struct Admm<'a> {
    /// Finite everywhere, whatever the mask.
    pub y: &'a Tensor,
    /// One where `y` was measured and zero elsewhere. Broadcasts to `y`.
    pub mask: &'a Tensor,
    /// The weight of each pixel's values in its tile's residuals: zero where it pads the batch.
    pub weights: &'a Tensor,
    pub gamma: f64,
    /// The first penalties of the sparse and the low-rank step, both above zero.
    pub mu: [f64; 2],
    /// What each iteration multiplies them by.
    pub rho: [f64; 2],
    pub max_iterations: usize,
    /// A tile stays as it is once both its residuals are below this.
    pub tolerance: f64,
}

/// The iterate and its multipliers.
pub struct State {
    pub x: Tensor,
    pub lambda: [Tensor; 2],
    /// The penalties of the next iteration.
    pub mu: [f64; 2],
}

impl Admm<'_> {
    /// Iterates from `start`. After each iteration `observe` sees the state and both estimates.
    pub fn run(
        &self,
        start: &Tensor,
        sparse: &mut dyn SparseStep,
        low_rank: &mut dyn LowRankStep,
        observe: impl FnMut(&State, [&Tensor; 2]),
    ) -> (Tensor, Vec<Trace>) {
        let lambda = [start.zeros_like(), start.zeros_like()];
        let state = State { x: start.shallow_clone(), lambda, mu: self.mu };
        self.resume(state, sparse, low_rank, observe)
    }

    /// The same from a state whose multipliers need not be zero.
    pub fn resume(
        &self,
        mut state: State,
        sparse: &mut dyn SparseStep,
        low_rank: &mut dyn LowRankStep,
        mut observe: impl FnMut(&State, [&Tensor; 2]),
    ) -> (Tensor, Vec<Trace>) {
        let count = sparse.patch_count();
        let mut convergence = Convergence::new(self.weights, self.tolerance);
        for _ in 0..self.max_iterations {
            let State { x: before, lambda: [lambda1, lambda2], mu: [mu1, mu2] } = &state;
            let z = sparse.approximate(&(before + lambda1 / *mu1), *mu1).detach();
            let u = low_rank.project(&(before + lambda2 / *mu2), *mu2).detach();
            let x = self.data_step(&state, &count, &z, &u).where_self(&convergence.running, before);

            let from_z = &x - &z;
            let from_u = &x - &u;
            convergence.record(&[&from_z, &from_u], &(&x - before), mu1.max(*mu2));
            let lambda = [lambda1 + from_z * *mu1, lambda2 + from_u * *mu2];
            state = State { x, lambda, mu: [mu1 * self.rho[0], mu2 * self.rho[1]] };
            observe(&state, [&z, &u]);
            if convergence.is_complete() {
                break;
            }
        }
        (state.x, convergence.traces())
    }

    /// The `x` that minimises the augmented Lagrangian. Its normal equations are diagonal.
    fn data_step(&self, state: &State, count: &Tensor, z: &Tensor, u: &Tensor) -> Tensor {
        let State { lambda: [lambda1, lambda2], mu: [mu1, mu2], .. } = state;
        let data = self.mask * self.gamma;
        (self.y * &data + (z * *mu1 - lambda1) * count + (u * *mu2 - lambda2))
            / (data + count * *mu1 + *mu2)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, s};
    use ndarray_linalg::LeastSquaresSvd;

    use super::*;
    use crate::cube::{Stop, stream};
    use crate::solver::core::nn::tensors::{normal, to_array};

    const CPU: tch::Device = tch::Device::Cpu;

    #[test]
    fn the_data_step_equals_a_direct_least_squares_solve() {
        const N: usize = 9;
        let mut rng = stream(0, "test", 0);
        let [y, z, u, lambda1, lambda2] = [(); 5].map(|()| normal(&mut rng, &[N as i64], CPU));
        let mask = Tensor::from_slice(&[1f32, 0., 1., 1., 0., 0., 1., 1., 1.]);
        let (gamma, mu) = (0.7, [0.3, 1.9]);
        let values = |tensor: &Tensor| -> Array1<f64> { to_array(tensor).mapv(f64::from) };

        // One equation for each measurement, each value of each patch of three, and each of `u`.
        let mut equations: Vec<(usize, f64, f64)> = Vec::new();
        let mut count = [0f32; N];
        for at in 0..N {
            equations.push((at, gamma * values(&mask)[at], values(&y)[at]));
            equations.push((at, mu[1], values(&u)[at] - values(&lambda2)[at] / mu[1]));
        }
        for at in (0..N - 2).flat_map(|first| first..first + 3) {
            equations.push((at, mu[0], values(&z)[at] - values(&lambda1)[at] / mu[0]));
            count[at] += 1.0;
        }
        let mut system = Array2::zeros((equations.len(), N + 1));
        for (row, (at, weight, target)) in equations.into_iter().enumerate() {
            (system[[row, at]], system[[row, N]]) = (weight.sqrt(), weight.sqrt() * target);
        }
        let (matrix, targets) = (system.slice(s![.., ..N]), system.column(N));
        let direct = matrix.to_owned().least_squares(&targets.to_owned()).unwrap().solution;

        let admm = Admm {
            y: &y,
            mask: &mask,
            weights: &mask,
            gamma,
            mu,
            rho: [1.0; 2],
            max_iterations: 1,
            tolerance: 0.,
        };
        let state = State { x: y.zeros_like(), lambda: [lambda1, lambda2], mu };
        let step = values(&admm.data_step(&state, &Tensor::from_slice(&count), &z, &u));
        assert!((step - direct).iter().all(|difference| difference.abs() < 1e-5));
    }

    /// The proximal step of `weight / 2 · ‖x‖²`.
    struct Ridge(f64);

    impl SparseStep for Ridge {
        fn patch_count(&self) -> Tensor {
            Tensor::from(1f32)
        }

        fn approximate(&mut self, target: &Tensor, penalty: f64) -> Tensor {
            self.project(target, penalty)
        }
    }

    impl LowRankStep for Ridge {
        fn project(&mut self, target: &Tensor, penalty: f64) -> Tensor {
            target * (penalty / (penalty + self.0))
        }
    }

    #[test]
    fn each_tile_stops_at_the_minimum_of_its_quadratic_problem_as_it_would_alone() {
        let solve = |y: &[f32], max_iterations| {
            let y = Tensor::from_slice(y).view([-1, 1, 1, 2]);
            let (mask, weights) = (&Tensor::from_slice(&[1f32, 0.]), &y.full_like(0.5));
            let (mu, rho) = ([0.5, 0.8], [1.01, 1.0]);
            let admm =
                Admm { y: &y, mask, weights, gamma: 1., mu, rho, max_iterations, tolerance: 1e-4 };
            admm.run(&y, &mut Ridge(1.0), &mut Ridge(2.0), |_, _| {})
        };
        let (x, traces) = solve(&[4., 8., 0.04, 0.08], 500);
        assert!(
            x.view(-1).allclose(&Tensor::from_slice(&[1f32, 0., 0.01, 0.]), 0.0, 1e-3, false),
            "{x}"
        );
        assert!(traces.iter().all(|trace| trace.converged && trace.stop == Some(Stop::Converged)));
        assert!(traces[1].iterations.len() < traces[0].iterations.len());
        assert_eq!(solve(&[0.04, 0.08], 500), (x.narrow(0, 1, 1), vec![traces[1].clone()]));
        assert_eq!(solve(&[4., 8.], 3).1[0].stop, Some(Stop::IterationLimit));
    }
}
