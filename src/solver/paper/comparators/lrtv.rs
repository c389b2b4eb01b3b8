//! LRTV (He, Zhang, Zhang and Shen, 2016), by the inexact augmented Lagrangian method.
//!
//! It minimises `‖L‖* + τ TV(X) + λ ‖S‖₁` where `Y = L + S`, `X = L` and `L` has bounded rank. The
//! total variation is anisotropic and band by band. At a missing sample `S` costs nothing.

use tch::Tensor;

use crate::cube::Trace;
use crate::solver::core::convergence::Convergence;
use crate::solver::core::nn::tensors::first_channels;
use crate::solver::core::priors::thresholding::shrink_singular_values;
use crate::solver::paper::interpolate::{slopes, slopes_transposed};
use crate::solver::paper::task::PaperTask;

/// The squared operator norm of the differences is below this.
const SLOPE_NORM: f64 = 8.0;

pub fn lrtv(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    let problem = task.problem;
    let own = &task.settings.lrtv;
    // The penalty and the weights count in each tile's noise edge, which leaves it in one threshold.
    let y = &problem.start;
    let edge = problem.noise_edges();
    let tau = own.variation_weight;
    let lambda = own.outlier_weight;
    let ranks: Vec<i64> = problem.subspace.ranks.iter().map(|rank| rank + own.spare_rank).collect();
    let kept = first_channels(&ranks, y.size()[1], y.device());

    let mut low_rank = y.copy();
    let mut smooth = y.copy();
    let mut outliers = y.zeros_like();
    let [mut to_smooth, mut to_data] = [y.zeros_like(), y.zeros_like()];
    let mut dual = slopes(&y.zeros_like());
    let mut mu = own.mu;
    let mut convergence = Convergence::new(&problem.weights(), 0.0);
    for _ in 0..own.iterations {
        let target = (&smooth + y - &outliers + (&to_smooth + &to_data) / mu) / 2.0;
        let next =
            shrink_singular_values(&target, &problem.inside, &(&edge * (0.5 / mu)), Some(&kept));
        let before = std::mem::replace(&mut low_rank, next);
        smooth = flatten(&(&low_rank - &to_smooth / mu), tau / mu, own.variation_steps, &mut dual);
        let unexplained = y - &low_rank + &to_data / mu;
        outliers = &unexplained - unexplained.clamp(-lambda / mu, lambda / mu) * &problem.mask;

        let lack = &smooth - &low_rank;
        convergence.record(&[&lack], &((&low_rank - before) / &edge), mu);
        to_smooth += lack * mu;
        to_data += (y - &low_rank - &outliers) * mu;
        mu = (mu * own.rho).min(MAX_PENALTY);
    }
    (low_rank, convergence.traces())
}

const MAX_PENALTY: f64 = 1e6;

/// The proximal step of `weight` times the total variation, by fast gradient projection on its
/// `dual`, which lies in [−1, 1] and is carried from call to call.
fn flatten(images: &Tensor, weight: f64, steps: usize, dual: &mut [Tensor; 2]) -> Tensor {
    let primal = |dual: &[Tensor; 2]| images - slopes_transposed(dual) * weight;
    let mut ahead = dual.each_ref().map(Tensor::shallow_clone);
    for done in 0..steps {
        for (axis, slope) in slopes(&primal(&ahead)).into_iter().enumerate() {
            let next = (slope / (SLOPE_NORM * weight) + &ahead[axis]).clamp(-1.0, 1.0);
            ahead[axis] = next.lerp(&dual[axis], -(done as f64) / (done + 3) as f64);
            dual[axis] = next;
        }
    }
    primal(dual)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn total_variation_lowers_a_step_by_the_weight_over_each_side_s_width() {
        let rows = |row: [f32; 6]| Tensor::from_slice(&row).repeat([1, 1, 3, 1]);
        let step = rows([0.0, 0.0, 5.0, 5.0, 5.0, 5.0]);
        let flattened = flatten(&step, 1.0, 300, &mut slopes(&step.zeros_like()));
        assert!(flattened.allclose(&rows([0.5, 0.5, 4.75, 4.75, 4.75, 4.75]), 0.0, 1e-3, false));
    }
}
