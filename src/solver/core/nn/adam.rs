//! Adam with decoupled weight decay. No step waits for the device, and each set of weights has a
//! count of steps of its own, so that one can rest while the others go on.

use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::orthogonal;
use super::parameters::{Parameters, WeightLayout, Weights};
use super::tensors::{to_vec, upload};

const EPSILON: f64 = 1e-8;

#[derive(Clone, Copy)]
pub struct AdamSettings {
    /// How slowly the mean gradient, and its mean square, forget.
    pub betas: [f64; 2],
    pub weight_decay: f64,
    /// Gradients are cut to this length, where one odd pixel can give a huge one.
    pub longest_gradient: Option<f64>,
    /// Whether wide layers move along their mean gradient with its singular values made
    /// equal (Muon). For one set of weights only.
    pub orthogonal: bool,
}

impl Default for AdamSettings {
    fn default() -> Self {
        Self { betas: [0.9, 0.999], weight_decay: 0.0, longest_gradient: None, orthogonal: false }
    }
}

pub struct Adam {
    settings: AdamSettings,
    layout: WeightLayout,
    owners: Tensor,
    values: Tensor,
    mean: Tensor,
    square: Tensor,
    steps: Tensor,
}

/// All that changes in training.
#[derive(Serialize, Deserialize)]
pub struct AdamState([Vec<f32>; 4]);

impl Adam {
    pub fn new(parameters: Parameters, settings: AdamSettings, device: Device) -> Self {
        let values = upload(&parameters.values, device);
        let layout = parameters.layout;
        Self {
            settings,
            owners: upload(&layout.owners(), device),
            mean: values.zeros_like(),
            square: values.zeros_like(),
            steps: Tensor::zeros(layout.sets, (Kind::Float, device)),
            values: values.set_requires_grad(true),
            layout,
        }
    }

    /// The weights as they are, for the loss of the next step.
    pub fn weights(&self) -> Weights {
        self.layout.split(&self.values)
    }

    pub fn values(&self) -> Vec<f32> {
        to_vec(&self.values)
    }

    /// One step down `loss` for every set.
    pub fn step(&mut self, loss: &Tensor, rate: f64) {
        self.step_where(&self.steps.ones_like(), loss, rate);
    }

    /// The same for the sets where `running` is one. The others stay as they are.
    pub fn step_where(&mut self, running: &Tensor, loss: &Tensor, rate: f64) {
        let AdamSettings { betas, weight_decay, longest_gradient, orthogonal } = self.settings;
        let mut gradient = Tensor::run_backward(&[loss], &[&self.values], false, false).remove(0);
        if let Some(longest) = longest_gradient {
            gradient /= (gradient.norm() / longest).clamp_min(1.0);
        }
        let running = running.view(-1);
        self.steps += &running;
        let warmth = |beta: f64| -(self.steps.clamp_min(1.0) * beta.ln()).expm1();
        let size = &running * warmth(betas[1]).sqrt() / warmth(betas[0]) * -rate;
        let [running, size] = [running, size].map(|by_set| by_set.index_select(0, &self.owners));
        _ = self.mean.lerp_tensor_(&gradient, &(&running * (1.0 - betas[0])));
        _ = self.square.lerp_tensor_(&gradient.square(), &(&running * (1.0 - betas[1])));
        let mut values = self.values.detach();
        if weight_decay > 0.0 {
            values *= running * (-rate * weight_decay) + 1.0;
        }
        let change = size * &self.mean / (self.square.sqrt() + EPSILON);
        if orthogonal {
            let ahead = gradient.lerp(&self.mean, betas[0]);
            let [changes, ahead] = [&change, &ahead].map(|flat| self.layout.split(flat));
            orthogonal::overwrite(changes.all(), ahead.all(), rate);
        }
        values += change;
    }

    pub fn state(&self) -> AdamState {
        AdamState([&self.values, &self.mean, &self.square, &self.steps].map(to_vec))
    }

    /// Goes on from the state of a network that was built the same way.
    pub fn restore(&mut self, state: &AdamState) {
        let own = [&self.values, &self.mean, &self.square, &self.steps];
        for (tensor, values) in own.into_iter().zip(&state.0) {
            tensor.detach().copy_(&Tensor::from_slice(values));
        }
    }
}

#[cfg(test)]
mod tests {
    use tch::nn::{self, OptimizerConfig};

    use super::*;
    use crate::cube::stream;

    #[test]
    fn each_set_moves_as_under_libtorch_s_adamw_for_the_steps_that_it_takes() {
        let loss = |values: &Tensor| (values - Tensor::from_slice(&[3f32, -1.0])).sin().sum(None);
        let mut parameters = Parameters::new(vec![stream(0, "test", 0); 2]);
        let weight = parameters.constant(&[2], 0.5);
        let settings = AdamSettings { weight_decay: 0.1, ..AdamSettings::default() };
        let mut adam = Adam::new(parameters, settings, Device::Cpu);
        for step in 0..12 {
            let running = Tensor::from_slice(&[1.0, f32::from(step % 3 == 1)]);
            adam.step_where(&running, &loss(&adam.weights()[weight].view([2, 2])), 0.1);
        }
        for (found, steps) in adam.values.view([2, 2]).unbind(0).iter().zip([12, 4]) {
            let store = nn::VarStore::new(Device::Cpu);
            let expected = store.root().var("values", &[2], nn::Init::Const(0.5));
            let mut theirs = nn::AdamW::default().wd(0.1).build(&store, 0.1).unwrap();
            (0..steps).for_each(|_| theirs.backward_step(&loss(&expected)));
            assert!(found.allclose(&expected, 0.0, 1e-4, false), "{found} against {expected}");
        }
    }
}
