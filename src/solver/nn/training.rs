//! The training loop of both networks.

use tch::Tensor;

use super::parameters::Parameters;

/// The share of steps over which the rate rises, before it falls along a cosine.
const WARM_UP: f64 = 0.15;
/// Gradients are cut to this length, since one odd pixel can give a huge one.
const LONGEST_GRADIENT: f64 = 1.0;

/// Minimises `loss` with Adam on a one-cycle schedule. Returns the
/// weights, or nothing if there were no steps or training diverged.
pub fn train(
    parameters: &Parameters,
    steps: usize,
    rate: f64,
    mut loss: impl FnMut() -> Tensor,
) -> Option<Vec<f32>> {
    let mut adam = parameters.adam(rate);
    for step in 0..steps {
        let done = (step as f64 + 0.5) / steps as f64;
        let falling = (done - WARM_UP).max(0.0) / (1.0 - WARM_UP);
        adam.set_lr(
            rate * (done / WARM_UP).min(1.0) * (0.5 + 0.5 * (std::f64::consts::PI * falling).cos()),
        );
        adam.backward_step_clip_norm(&loss(), LONGEST_GRADIENT);
    }
    Some(parameters.save()).filter(|weights| steps > 0 && weights.iter().all(|w| w.is_finite()))
}
