//! The network that both tasks share: residual blocks at two scales, with no normalisation.

use tch::Tensor;

use crate::solver::core::nn::parameters::{Conv, Parameters, Weights};
use crate::solver::core::nn::tensors::channels_last;

/// A block starts near the identity, so that a deep stack trains from its first step.
pub const RESIDUAL_GAIN: f32 = 0.2;

pub struct Body {
    entry: Conv,
    down: Conv,
    /// Four channels for each, which become the pixels of a square.
    up: Conv,
    /// Before, at and after the coarse scale.
    stages: [Vec<[Conv; 2]>; 3],
}

impl Body {
    pub fn new(
        parameters: &mut Parameters,
        inputs: i64,
        channels: i64,
        blocks: [usize; 3],
    ) -> Self {
        let stages = [0, 1, 2].map(|stage| {
            let width = [channels, 2 * channels, channels][stage];
            let block =
                |_| [1.0, RESIDUAL_GAIN].map(|gain| parameters.scaled_conv(width, width, 3, gain));
            (0..blocks[stage]).map(block).collect()
        });
        Self {
            entry: parameters.conv(inputs, channels, 3),
            down: Conv { stride: 2, ..parameters.conv(channels, 2 * channels, 2) },
            up: parameters.conv(2 * channels, 4 * channels, 1),
            stages,
        }
    }

    pub fn features(&self, weights: &Weights, images: &Tensor) -> Tensor {
        let stage = |index: usize, features: Tensor| {
            self.stages[index].iter().fold(features, |features, [first, second]| {
                second.forward(weights, &first.forward(weights, &features).gelu("none")) + features
            })
        };
        let lines = images.size()[2];
        let samples = images.size()[3];
        let even = channels_last(&images.constant_pad_nd([0, samples % 2, 0, lines % 2]));
        let fine = stage(0, self.entry.forward(weights, &even));
        let coarse = stage(1, self.down.forward(weights, &fine));
        let features = stage(2, fine + self.up.forward(weights, &coarse).pixel_shuffle(2));
        match (lines % 2, samples % 2) {
            (0, 0) => features,
            _ => features.narrow(2, 0, lines).narrow(3, 0, samples),
        }
    }
}

/// The mean over a square of this odd `side` around each pixel, of those that lie in the image.
pub fn local_mean(images: &Tensor, side: i64) -> Tensor {
    images.avg_pool2d(side, 1, side / 2, false, false, None)
}
