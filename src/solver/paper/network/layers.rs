//! Layers that the U-Net and the decoder share.

use tch::Tensor;

use crate::solver::core::nn::parameters::{Parameters, Weight, Weights, grouped};
use crate::solver::core::nn::tensors::channels_last;

/// Brings each channel of each tile to zero mean and unit variance, then to a mean and variance
/// that it learns. It is what batch normalisation does to a batch of one image.
pub struct ChannelNorm {
    scale: Weight,
    shift: Weight,
}

impl ChannelNorm {
    pub fn new(parameters: &mut Parameters, channels: i64) -> Self {
        Self {
            scale: parameters.constant(&[channels], 1.0),
            shift: parameters.constant(&[channels], 0.0),
        }
    }

    pub fn forward(&self, weights: &Weights, batch: &Tensor) -> Tensor {
        let scale = Some(&weights[self.scale]);
        let shift = Some(&weights[self.shift]);
        grouped(batch, batch.size()[0], |all| {
            all.group_norm(all.size()[1], scale, shift, 1e-5, false)
        })
    }
}

/// CUDA's kernel loops over the channels of all tiles, unless they come last.
pub fn enlarge(images: &Tensor, size: &[i64]) -> Tensor {
    let images =
        if images.device().is_cuda() { channels_last(images) } else { images.shallow_clone() };
    images.upsample_bilinear2d(size, false, None, None)
}
