//! The U-Net of the deep image prior: strided convolutions down, and narrow skips across.

use tch::Tensor;

use super::layers::{ChannelNorm, enlarge};
use crate::solver::nn::parameters::{Conv, Parameters, Weights, Width};
use crate::solver::settings::printed::UNetSettings;

const NEGATIVE_SLOPE: f64 = 0.2;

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
        inputs: impl Into<Width>,
        outputs: i64,
        kernel: i64,
        stride: i64,
    ) -> Self {
        let conv = Conv { stride, ..parameters.conv(inputs, outputs, kernel) };
        Self(conv, ChannelNorm::new(parameters, outputs))
    }

    fn forward(&self, weights: &Weights, batch: &Tensor) -> Tensor {
        let normalised = self.1.forward(weights, &self.0.forward(weights, batch));
        normalised.relu().lerp(&normalised, NEGATIVE_SLOPE)
    }
}

impl UNet {
    /// Its output starts as zero.
    pub fn new(
        parameters: &mut Parameters,
        [inputs, outputs]: [Width; 2],
        size: &UNetSettings,
    ) -> Self {
        let UNetSettings { levels, channels, skip_channels } = *size;
        let level = |depth: usize| {
            let inputs = if depth == 0 { inputs.clone() } else { channels.into() };
            Level {
                skip: Block::new(parameters, inputs.clone(), skip_channels, 1, 1),
                down: [(inputs, 2), (channels.into(), 1)]
                    .map(|(inputs, stride)| Block::new(parameters, inputs, channels, 3, stride)),
                up: Block::new(parameters, skip_channels + channels, channels, 3, 1),
            }
        };
        let levels = (0..levels).map(level).collect();
        Self { levels, last: parameters.scaled_conv(channels, outputs, 1, 0.0) }
    }

    pub fn forward(&self, weights: &Weights, images: &Tensor) -> Tensor {
        self.last.forward(weights, &descend(&self.levels, weights, images))
    }
}

fn descend(levels: &[Level], weights: &Weights, batch: &Tensor) -> Tensor {
    let [Level { skip, down, up }, deeper @ ..] = levels else { return batch.shallow_clone() };
    let coarse =
        descend(deeper, weights, &down[1].forward(weights, &down[0].forward(weights, batch)));
    let enlarged = enlarge(&coarse, &batch.size()[2..]);
    up.forward(weights, &Tensor::cat(&[skip.forward(weights, batch), enlarged], 1))
}
