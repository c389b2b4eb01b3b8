//! The pieces of a network, with weights that come from the job's seed alone.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tch::nn::{self, OptimizerConfig};
use tch::{Device, Tensor};

use super::tensors::{to_array, uniform};

/// The trainable tensors of one network, in the order in which they were made.
pub struct Parameters {
    store: nn::VarStore,
    rng: ChaCha8Rng,
}

impl Parameters {
    pub fn new(rng: ChaCha8Rng, device: Device) -> Self {
        Self { store: nn::VarStore::new(device), rng }
    }

    /// A trainable tensor that starts as `initial`.
    pub fn add(&mut self, initial: &Tensor) -> Tensor {
        self.store.root().var_copy(&self.store.len().to_string(), initial)
    }

    /// A trainable tensor that starts spread evenly between `-bound` and `bound`.
    pub fn uniform(&mut self, shape: &[i64], bound: f32) -> Tensor {
        let initial = uniform(&mut self.rng, shape, bound, Device::Cpu);
        self.add(&initial)
    }

    /// A convolution with an odd `kernel`, started as PyTorch starts one.
    pub fn conv(&mut self, inputs: i64, outputs: i64, kernel: i64) -> Conv {
        self.scaled_conv(inputs, outputs, kernel, 1.0)
    }

    /// The same with first weights `gain` times as large.
    pub fn scaled_conv(&mut self, inputs: i64, outputs: i64, kernel: i64, gain: f32) -> Conv {
        let bound = gain / ((inputs * kernel * kernel) as f32).sqrt();
        let weight = self.uniform(&[outputs, inputs, kernel, kernel], bound);
        Conv { weight, bias: self.uniform(&[outputs], bound), stride: 1, dilation: 1 }
    }

    /// Adam over every tensor made so far.
    pub fn adam(&self, rate: f64) -> nn::Optimizer {
        nn::Adam::default().build(&self.store, rate).expect("Adam accepts any positive rate")
    }

    /// All values, for [`Self::restore`] into a network that was built the same way.
    pub fn save(&self) -> Vec<f32> {
        let flat = |tensor: &Tensor| to_array::<ndarray::Ix1>(&tensor.reshape(-1));
        self.store.trainable_variables().iter().flat_map(flat).collect()
    }

    /// The network that `build` makes, with the values of [`Self::save`] and not to be trained.
    pub fn restore<T>(mut values: &[f32], device: Device, build: impl FnOnce(&mut Self) -> T) -> T {
        let mut parameters = Self::new(ChaCha8Rng::seed_from_u64(0), device);
        let network = build(&mut parameters);
        parameters.store.freeze();
        for mut tensor in parameters.store.trainable_variables() {
            let (own, rest) = values.split_at(tensor.numel());
            tensor.copy_(&Tensor::from_slice(own).view_as(&tensor));
            values = rest;
        }
        network
    }
}

/// A convolution of `[batch, channel, line, sample]` images, padded with zeros.
pub struct Conv {
    pub weight: Tensor,
    pub bias: Tensor,
    pub stride: i64,
    pub dilation: i64,
}

impl Conv {
    pub fn forward(&self, images: &Tensor) -> Tensor {
        let padding = self.weight.size()[2] / 2 * self.dilation;
        images.conv2d(&self.weight, Some(&self.bias), self.stride, padding, self.dilation, 1)
    }
}
