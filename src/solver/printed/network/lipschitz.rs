//! A U-Net that is 1-Lipschitz for any weights, because each of its parts is.
//!
//! - A layer is `h − 2 Wᵀ relu(W h + b)`, a gradient step on a convex function. It is non-expansive
//!   where the convolution `W` has an operator norm of at most one.
//! - A branch splits `h` into `cos · h` and `sin · h`, which keeps its length, and joins them by the
//!   transpose of that split.
//! - Pooling has orthonormal rows, and enlarging is its transpose.
//!
//! Nothing is normalised by the statistics of the image, which no bound would survive.

use tch::{Kind, Tensor};

use super::bottleneck::Bottleneck;
use super::{Head, Network, UNetSettings};
use crate::solver::nn::parameters::{Conv, Parameters};

pub struct LipschitzUNet {
    levels: Vec<Level>,
}

struct Level {
    before: Conv,
    branch: Branch,
    after: Conv,
}

/// For each channel, the tangent of the angle at which it is split.
struct Branch(Tensor);

impl LipschitzUNet {
    /// The network from a cube to a cube. It has no use for a sigmoid head.
    pub fn filter(parameters: &mut Parameters, head: Head, size: &UNetSettings) -> Network {
        let channels = head.channels();
        let level = |_| Level {
            before: parameters.conv(channels, size.channels, 3),
            branch: Branch::new(parameters, channels),
            after: parameters.conv(channels, size.channels, 3),
        };
        let body = Self { levels: (0..size.levels).map(level).collect() };
        let entry = Branch::new(parameters, channels);
        Box::new(move |cube| match &head {
            // Of a strong channel only a part as large as the noise passes through the layers.
            Head::Bottleneck(layers @ Bottleneck { spread, .. }) => layers.around(cube, |images| {
                Branch(&entry.0 / spread).around(images, |part| descend(&body.levels, part))
            }),
            Head::Sigmoid { .. } => entry.around(cube, |part| descend(&body.levels, part)),
        })
    }
}

fn descend(levels: &[Level], images: &Tensor) -> Tensor {
    let [Level { before, branch, after }, deeper @ ..] = levels else {
        return images.shallow_clone();
    };
    let through_deeper = |fine: &Tensor| {
        let coarse = descend(deeper, &fine.avg_pool2d(2, 2, 0, true, true, 2));
        let enlarged = coarse.repeat_interleave_self_int(2, 1, None);
        let enlarged = enlarged.repeat_interleave_self_int(2, 2, None) / 2.0;
        enlarged.narrow(1, 0, fine.size()[1]).narrow(2, 0, fine.size()[2])
    };
    layer(after, &branch.around(&layer(before, images), through_deeper))
}

impl Branch {
    fn new(parameters: &mut Parameters, channels: i64) -> Self {
        Self(parameters.add(&Tensor::ones([channels, 1, 1], tch::kind::FLOAT_CPU)))
    }

    fn around(&self, images: &Tensor, inner: impl Fn(&Tensor) -> Tensor) -> Tensor {
        let cos = (self.0.square() + 1.0).rsqrt();
        let sin = &self.0 * &cos;
        images * cos.square() + inner(&(images * &sin)) * sin
    }
}

fn layer(conv: &Conv, images: &Tensor) -> Tensor {
    let weight = bounded(&conv.weight);
    let active = images.conv2d(&weight, Some(&conv.bias), 1, 1, 1, 1).relu();
    images - active.conv_transpose2d::<Tensor>(&weight, None, 1, 1, 0, 1, 1) * 2.0
}

/// Scales each filter so that the whole convolution has an operator norm of at most one, on any
/// image. The filters' correlations at all shifts are the rows of `W Wᵀ`, and dividing by the root
/// of their absolute sums bounds it (Prach and Lampert, 2022). The norm of the reshaped kernel
/// would not.
fn bounded(weight: &Tensor) -> Tensor {
    let correlations = weight.conv2d::<Tensor>(weight, None, 1, weight.size()[2] - 1, 1, 1);
    let sums = correlations.abs().sum_dim_intlist([1, 2, 3].as_slice(), true, Kind::Float);
    weight * sums.clamp_min(1.0).rsqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;
    use crate::solver::nn::tensors::normal;
    use crate::solver::printed::network::{Trainer, TrainingSettings, UNet};
    use crate::solver::printed::subspace::Subspace;

    const CPU: tch::Device = tch::Device::Cpu;
    const SIZE: UNetSettings = UNetSettings { levels: 2, channels: 8, skip_channels: 4 };

    /// The norm of the Jacobian at `input`, by power iteration on `Jᵀ J`.
    fn jacobian_norm(map: &dyn Fn(&Tensor) -> Tensor, input: &Tensor) -> f64 {
        let input = input.detach().set_requires_grad(true);
        let output = map(&input);
        let weights = output.zeros_like().detach().set_requires_grad(true);
        let pull_back = |value: Tensor, to: &Tensor, again: bool| {
            Tensor::run_backward(&[value.sum(None)], &[to], true, again).remove(0)
        };
        // `Jᵀ w` is linear in `w`, so its own gradient applies `J`.
        let transposed = pull_back(&output * &weights, &input, true);
        let mut vector = normal(&mut stream(0, "power", 0), &input.size(), CPU);
        for _ in 0..60 {
            let pushed = pull_back(&transposed * (&vector / vector.norm()), &weights, false);
            vector = pull_back(&output * pushed, &input, false);
        }
        vector.norm().double_value(&[]).sqrt()
    }

    #[test]
    fn training_to_amplify_never_lifts_the_jacobian_norm_above_one() {
        let cube = normal(&mut stream(0, "test", 0), &[5, 9, 7], CPU);
        let trained_norm = |bottleneck: bool, constrained: bool| {
            let mut parameters = Parameters::new(stream(0, "weights", 0), CPU);
            let basis = Tensor::eye_m(5, 3, tch::kind::FLOAT_CPU);
            let subspace = Subspace { basis, spread: Tensor::from_slice(&[3f32, 2.0, 1.0]) };
            let head = match bottleneck {
                true => Head::Bottleneck(Bottleneck::new(&mut parameters, &subspace)),
                false => Head::Sigmoid { bands: 5, low: -9.0, span: 18.0 },
            };
            let network = if constrained {
                LipschitzUNet::filter(&mut parameters, head, &SIZE)
            } else {
                let body = UNet::new(&mut parameters, [head.channels(); 2], &SIZE);
                head.filter(move |images| body.forward(images))
            };
            let training =
                TrainingSettings { learning_rate: 0.1, max_steps: 80, window: 2, patience: 1 };
            let mut trainer = Trainer::new(network, &parameters, &training);
            for _ in 0..training.max_steps {
                let _ = trainer.step(&cube, |output| output + &cube * 3.0);
            }
            [cube.copy(), cube.flip(1) * 0.1].map(|at| jacobian_norm(&trainer.network, &at))
        };
        for norm in [trained_norm(true, true), trained_norm(false, true)].as_flattened() {
            assert!((0.5..=1.0001).contains(norm), "{norm}");
        }
        assert!(trained_norm(true, false)[0] > 2.0, "the plain network shows that this can fail");
    }

    #[test]
    fn a_kernel_of_unit_length_is_no_bounded_convolution_until_it_is_scaled() {
        let kernel = Tensor::full([1, 1, 3, 3], 1.0 / 3.0, tch::kind::FLOAT_CPU);
        let image = Tensor::zeros([1, 24, 24], tch::kind::FLOAT_CPU);
        let norm = |kernel: Tensor| {
            jacobian_norm(&|image| image.conv2d::<Tensor>(&kernel, None, 1, 1, 1, 1), &image)
        };
        assert!((0.95..=1.0).contains(&norm(bounded(&kernel))) && norm(kernel) > 2.9);
    }
}
