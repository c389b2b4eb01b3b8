//! Untrained networks, and fitting one to a tile. Images are `[channel, line, sample]`.

mod bottleneck;
mod decoder;
mod lipschitz;
mod unet;

use serde::{Deserialize, Serialize};
use tch::Tensor;
use tch::nn::Optimizer;

pub use bottleneck::Head;
pub use decoder::{DeepDecoder, DeepDecoderSettings};
pub use lipschitz::LipschitzUNet;
pub use unet::{UNet, UNetSettings};

use crate::solver::nn::parameters::Parameters;

/// A network from images to a cube.
pub type Network = Box<dyn Fn(&Tensor) -> Tensor>;

/// A `training` table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrainingSettings {
    pub learning_rate: f64,
    pub max_steps: usize,
    pub window: usize,
    pub patience: usize,
}

/// A network with the state of Adam for its weights.
pub struct Trainer {
    pub network: Network,
    pub optimizer: Optimizer,
}

impl Trainer {
    pub fn new(network: Network, parameters: &Parameters, training: &TrainingSettings) -> Self {
        Self { network, optimizer: parameters.adam(training.learning_rate) }
    }

    /// One step down a loss, given by its `gradient` at the output. Returns that output.
    pub fn step(&mut self, input: &Tensor, gradient: impl FnOnce(&Tensor) -> Tensor) -> Tensor {
        let output = (self.network)(input);
        let seen = output.detach();
        self.optimizer.backward_step(&output.reshape(-1).dot(&gradient(&seen).reshape(-1)));
        seen
    }
}

/// Brings each channel to zero mean and unit variance, then to a mean and variance that it learns.
/// It is what batch normalisation does to a batch of one image.
struct ChannelNorm {
    scale: Tensor,
    shift: Tensor,
}

impl ChannelNorm {
    fn new(parameters: &mut Parameters, channels: i64) -> Self {
        let ones = Tensor::ones(channels, tch::kind::FLOAT_CPU);
        Self { scale: parameters.add(&ones), shift: parameters.add(&ones.zeros_like()) }
    }

    fn forward(&self, batch: &Tensor) -> Tensor {
        batch.group_norm(self.scale.size()[0], Some(&self.scale), Some(&self.shift), 1e-5, false)
    }
}
