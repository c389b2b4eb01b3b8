//! The U-Net of the deep image prior: strided convolutions down, and narrow skips across.

use serde::{Deserialize, Serialize};
use tch::Tensor;

use super::ChannelNorm;
use crate::solver::nn::parameters::{Conv, Parameters};

const NEGATIVE_SLOPE: f64 = 0.2;

/// The `[printed.unet]` table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UNetSettings {
    pub levels: usize,
    pub channels: i64,
    pub skip_channels: i64,
}

pub struct UNet {
    levels: Vec<Level>,
    last: Conv,
}

struct Level {
    skip: Block,
    down: [Block; 2],
    up: Block,
}

/// Convolution, normalisation and a leaky rectifier.
struct Block(Conv, ChannelNorm);

impl Block {
    fn new(
        parameters: &mut Parameters,
        [inputs, outputs]: [i64; 2],
        kernel: i64,
        stride: i64,
    ) -> Self {
        let conv = Conv { stride, ..parameters.conv(inputs, outputs, kernel) };
        Self(conv, ChannelNorm::new(parameters, outputs))
    }

    fn forward(&self, batch: &Tensor) -> Tensor {
        let normalised = self.1.forward(&self.0.forward(batch));
        normalised.relu() * (1.0 - NEGATIVE_SLOPE) + normalised * NEGATIVE_SLOPE
    }
}

impl UNet {
    /// Its output starts as zero.
    pub fn new(
        parameters: &mut Parameters,
        [inputs, outputs]: [i64; 2],
        size: &UNetSettings,
    ) -> Self {
        let UNetSettings { levels, channels, skip_channels } = *size;
        let level = |depth: usize| {
            let inputs = if depth == 0 { inputs } else { channels };
            Level {
                skip: Block::new(parameters, [inputs, skip_channels], 1, 1),
                down: [(inputs, 2), (channels, 1)]
                    .map(|(inputs, stride)| Block::new(parameters, [inputs, channels], 3, stride)),
                up: Block::new(parameters, [skip_channels + channels, channels], 3, 1),
            }
        };
        let levels = (0..levels).map(level).collect();
        Self { levels, last: parameters.scaled_conv(channels, outputs, 1, 0.0) }
    }

    pub fn forward(&self, images: &Tensor) -> Tensor {
        self.last.forward(&descend(&self.levels, &images.unsqueeze(0))).squeeze_dim(0)
    }
}

fn descend(levels: &[Level], batch: &Tensor) -> Tensor {
    let [Level { skip, down, up }, deeper @ ..] = levels else { return batch.shallow_clone() };
    let coarse = descend(deeper, &down[1].forward(&down[0].forward(batch)));
    let enlarged = coarse.upsample_bilinear2d(&batch.size()[2..], false, None, None);
    up.forward(&Tensor::cat(&[skip.forward(batch), enlarged], 1))
}
