//! The weights of a network, which come from the job's seed alone.
//!
//! They lie in one flat tensor, so that a step of training is a few operations however many layers
//! there are. A network may have a set of weights for each tile of a batch, and then runs as one
//! network of grouped convolutions.

use std::ops::Index;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use tch::Tensor;

/// Collects a network's first weights while its layers are made.
pub struct Parameters {
    /// One for each set of weights.
    streams: Vec<ChaCha8Rng>,
    pub(super) values: Vec<f32>,
    pub(super) layout: WeightLayout,
}

/// The shape of each tensor of weights. Its first axis holds one set after another.
#[derive(Clone)]
pub struct WeightLayout {
    pub(super) sets: i64,
    shapes: Vec<Vec<i64>>,
}

/// Names one tensor among [`Weights`].
#[derive(Clone, Copy)]
pub struct Weight(usize);

/// The values of all of a network's tensors.
pub struct Weights(Vec<Tensor>);

/// A number of channels: the same in every set, or each set's own, padded with zeros to the most.
#[derive(Clone)]
pub struct Width(pub Vec<i64>);

impl From<i64> for Width {
    fn from(channels: i64) -> Self {
        Self(vec![channels])
    }
}

impl Width {
    pub fn most(&self) -> i64 {
        self.0.iter().copied().max().unwrap_or(0)
    }

    fn of(&self, set: usize) -> i64 {
        self.0[set % self.0.len()]
    }
}

impl Parameters {
    pub fn new(streams: Vec<ChaCha8Rng>) -> Self {
        let layout = WeightLayout { sets: streams.len() as i64, shapes: Vec::new() };
        Self { streams, values: Vec::new(), layout }
    }

    /// The network that `build` makes, for one set of weights that was saved.
    pub fn layout_of<T>(build: impl FnOnce(&mut Self) -> T) -> (T, WeightLayout) {
        let mut parameters = Self::new(Vec::new());
        parameters.layout.sets = 1;
        (build(&mut parameters), parameters.layout)
    }

    fn add(&mut self, shape: &[i64]) -> Weight {
        self.layout.shapes.push([&[shape[0] * self.layout.sets], &shape[1..]].concat());
        Weight(self.layout.shapes.len() - 1)
    }

    /// A tensor that has `shape` in each set, and starts as `value`.
    pub fn constant(&mut self, shape: &[i64], value: f32) -> Weight {
        let count = shape.iter().product::<i64>() as usize * self.streams.len();
        self.values.extend(std::iter::repeat_n(value, count));
        self.add(shape)
    }

    /// The weights `[outputs, inputs, kernel…]` and the biases of a layer, spread evenly up to
    /// `gain` over the root of its fan-in. Padding draws no number, so a set starts as it would alone.
    pub fn layer(
        &mut self,
        inputs: &Width,
        outputs: &Width,
        kernel: &[i64],
        gain: f32,
    ) -> [Weight; 2] {
        let area: i64 = kernel.iter().product();
        let mut biases = Vec::new();
        for (set, rng) in self.streams.iter_mut().enumerate() {
            let bound = gain / ((inputs.of(set) * area) as f32).sqrt();
            let mut draw =
                |used| if used { bound * (2.0 * rng.random::<f32>() - 1.0) } else { 0.0 };
            let used = || (0..outputs.most()).map(|output| output < outputs.of(set));
            for output in used() {
                let row = (0..inputs.most() * area).map(|at| output && at < inputs.of(set) * area);
                self.values.extend(row.map(&mut draw));
            }
            biases.extend(used().map(draw));
        }
        self.values.extend(biases);
        [
            self.add(&[&[outputs.most(), inputs.most()], kernel].concat()),
            self.add(&[outputs.most()]),
        ]
    }

    /// A fully connected layer, for one set of weights.
    pub fn linear(&mut self, inputs: i64, outputs: i64, gain: f32) -> Linear {
        Linear(self.layer(&inputs.into(), &outputs.into(), &[], gain))
    }

    /// A square convolution, started as PyTorch starts one.
    pub fn conv(
        &mut self,
        inputs: impl Into<Width>,
        outputs: impl Into<Width>,
        kernel: i64,
    ) -> Conv {
        self.scaled_conv(inputs, outputs, kernel, 1.0)
    }

    /// The same with first weights `gain` times as large.
    pub fn scaled_conv(
        &mut self,
        inputs: impl Into<Width>,
        outputs: impl Into<Width>,
        kernel: i64,
        gain: f32,
    ) -> Conv {
        let [weight, bias] = self.layer(&inputs.into(), &outputs.into(), &[kernel; 2], gain);
        Conv { weight, bias, stride: 1, padding: (kernel - 1) / 2, sets: self.layout.sets }
    }
}

impl WeightLayout {
    fn lengths(&self) -> impl Iterator<Item = i64> {
        self.shapes.iter().map(|shape| shape.iter().product())
    }

    pub fn split(&self, flat: &Tensor) -> Weights {
        let parts = flat.split_with_sizes(self.lengths().collect::<Vec<_>>(), 0);
        Weights(parts.iter().zip(&self.shapes).map(|(part, shape)| part.view(&shape[..])).collect())
    }

    /// The set that each value of the flat tensor belongs to.
    pub(super) fn owners(&self) -> Vec<i32> {
        let tensor = |length: i64| (0..length).map(move |at| (at / (length / self.sets)) as i32);
        self.lengths().flat_map(tensor).collect()
    }
}

impl Weights {
    pub(super) fn all(&self) -> &[Tensor] {
        &self.0
    }
}

impl Index<Weight> for Weights {
    type Output = Tensor;

    fn index(&self, weight: Weight) -> &Tensor {
        &self.0[weight.0]
    }
}

/// A weight and a bias.
pub struct Linear([Weight; 2]);

impl Linear {
    /// Along the last axis of `rows`.
    pub fn forward(&self, weights: &Weights, rows: &Tensor) -> Tensor {
        rows.linear(&weights[self.0[0]], Some(&weights[self.0[1]]))
    }
}

/// A convolution that is padded with zeros.
pub struct Conv {
    pub weight: Weight,
    pub bias: Weight,
    pub stride: i64,
    pub padding: i64,
    /// One where all tiles share the weights, and otherwise the number of tiles.
    pub sets: i64,
}

impl Conv {
    pub fn forward(&self, weights: &Weights, images: &Tensor) -> Tensor {
        let weight = &weights[self.weight];
        let bias = Some(&weights[self.bias]);
        grouped(images, self.sets, |images| {
            images.conv2d(weight, bias, self.stride, self.padding, 1, self.sets)
        })
    }
}

/// Applies `layer` to images in which the channels of each `sets` tiles lie side by side.
pub fn grouped(images: &Tensor, sets: i64, layer: impl FnOnce(&Tensor) -> Tensor) -> Tensor {
    let size = images.size();
    let output = layer(&images.reshape([size[0] / sets, size[1] * sets, size[2], size[3]]));
    output.reshape([size[0], -1, output.size()[2], output.size()[3]])
}
