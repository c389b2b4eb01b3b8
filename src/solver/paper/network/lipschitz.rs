//! A U-Net that is 1-Lipschitz for any weights, because each of its parts is.
//!
//! - A layer is `h − 2 Wᵀ relu(W h + b)`, a gradient step on a convex function. It is non-expansive
//!   where the convolution `W` has an operator norm of at most one.
//! - A branch splits `h` into `cos · h` and `sin · h`, which keeps its length, and joins them by the
//!   transpose of that split.
//! - Pooling has orthonormal rows, and enlarging is its transpose.
//!
//! Nothing is normalised by the statistics of the image, which no bound would survive.
//!
//! By default cuDNN rounds a convolution's operands to TF32's ten bits. That can lift a bounded
//! kernel's norm above one, and each layer's by four times as much, so these layers forbid it.

use tch::Tensor;

use super::bottleneck::{Bottleneck, Head};
use super::trainer::Network;
use crate::solver::core::nn::parameters::{Conv, Parameters, Weight, Weights, grouped};
use crate::solver::core::nn::tensors::sum_over;
use crate::solver::settings::paper::UNetSettings;

pub struct LipschitzUNet {
    levels: Vec<Level>,
}

struct Level {
    before: Conv,
    /// For each channel, the tangent of the angle at which it is split.
    branch: Weight,
    after: Conv,
}

impl LipschitzUNet {
    /// The network from a cube to a cube. It has no use for a sigmoid head.
    pub fn filter(parameters: &mut Parameters, head: Head, size: &UNetSettings) -> Network {
        let channels = head.channels();
        let tangents = [1, channels.most(), 1, 1];
        let level = |_| Level {
            before: parameters.conv(channels.clone(), size.channels, 3),
            branch: parameters.constant(&tangents, 1.0),
            after: parameters.conv(channels.clone(), size.channels, 3),
        };
        let body = Self { levels: (0..size.levels).map(level).collect() };
        let entry = parameters.constant(&tangents, 1.0);
        Box::new(move |weights, cubes| {
            let inner = |part: &Tensor| descend(&body.levels, weights, part);
            match &head {
                // Of a strong channel only a part as large as the noise passes through the layers.
                Head::Bottleneck(layers @ Bottleneck { spread, .. }) => {
                    layers.around(weights, cubes, |images| {
                        branch(&(&weights[entry] / spread), images, inner)
                    })
                }
                Head::Sigmoid { .. } => branch(&weights[entry], cubes, inner),
            }
        })
    }
}

fn descend(levels: &[Level], weights: &Weights, images: &Tensor) -> Tensor {
    let [level, deeper @ ..] = levels else { return images.shallow_clone() };
    let through_deeper = |fine: &Tensor| {
        let coarse = descend(deeper, weights, &fine.avg_pool2d(2, 2, 0, true, true, 2));
        let enlarged = coarse.repeat_interleave_self_int(2, 2, None);
        let enlarged = enlarged.repeat_interleave_self_int(2, 3, None) / 2.0;
        enlarged.narrow(2, 0, fine.size()[2]).narrow(3, 0, fine.size()[3])
    };
    let joined =
        branch(&weights[level.branch], &layer(&level.before, weights, images), through_deeper);
    layer(&level.after, weights, &joined)
}

fn branch(tangents: &Tensor, images: &Tensor, inner: impl Fn(&Tensor) -> Tensor) -> Tensor {
    let cos = (tangents.square() + 1.0).rsqrt();
    let sin = tangents * &cos;
    images * cos.square() + inner(&(images * &sin)) * sin
}

fn layer(conv: &Conv, weights: &Weights, images: &Tensor) -> Tensor {
    let weight = bounded(&weights[conv.weight], conv.sets);
    let descent = grouped(images, conv.sets, |images| {
        let active =
            convolve(images, &weight, Some(&weights[conv.bias]), 1, conv.sets, false).relu();
        convolve(&active, &weight, None, 1, conv.sets, true)
    });
    images - descent * 2.0
}

/// A convolution, or its transpose, in full single precision.
fn convolve(
    images: &Tensor,
    weight: &Tensor,
    bias: Option<&Tensor>,
    padding: i64,
    groups: i64,
    transposed: bool,
) -> Tensor {
    let benchmark = false;
    let deterministic = false;
    let cudnn = true;
    let tf32 = false;
    images.internal_convolution(
        weight,
        bias,
        [1; 2],
        [padding; 2],
        [1; 2],
        transposed,
        [0; 2],
        groups,
        benchmark,
        deterministic,
        cudnn,
        tf32,
    )
}

/// Scales each filter so that each set's convolution has an operator norm of at most one, on any
/// image. The filters' correlations at all shifts are the rows of `W Wᵀ`, and dividing by the root
/// of their absolute sums bounds it (Prach and Lampert, 2022). The norm of the reshaped kernel
/// would not.
fn bounded(weight: &Tensor, sets: i64) -> Tensor {
    let as_images = weight.unflatten(0, [sets, -1]).transpose(0, 1).flatten(1, 2);
    let correlations = convolve(&as_images, weight, None, weight.size()[2] - 1, sets, false);
    weight * sum_over(&correlations.abs(), &[0, 2, 3]).transpose(0, 1).clamp_min(1.0).rsqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;
    use crate::solver::core::nn::tensors::{by_tile, first_channels, normal};
    use crate::solver::paper::network::{Trainer, UNet};
    use crate::solver::paper::subspace::TileSubspace;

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
    fn training_to_amplify_never_lifts_the_jacobian_norm_of_a_batch_above_one() {
        let cubes = normal(&mut stream(0, "test", 0), &[2, 5, 9, 7], CPU);
        let trained_norm = |bottleneck: bool, constrained: bool| {
            let mut parameters =
                Parameters::new(vec![stream(0, "weights", 0), stream(0, "weights", 1)]);
            let ranks = vec![3, 2];
            let basis = Tensor::eye_m(5, 3, tch::kind::FLOAT_CPU)
                * first_channels(&ranks, 3, CPU).view([2, 1, 3]);
            let spread =
                Tensor::from_slice(&[3f32, 2.0, 1.0]).view([1, 3, 1, 1]).repeat([2, 1, 1, 1]);
            let head = match bottleneck {
                true => Head::Bottleneck(Bottleneck::new(
                    &mut parameters,
                    &TileSubspace { basis, spread, ranks },
                )),
                false => Head::Sigmoid {
                    bands: 5,
                    low: by_tile([-9.0], CPU),
                    span: by_tile([18.0], CPU),
                },
            };
            let network = if constrained {
                LipschitzUNet::filter(&mut parameters, head, &SIZE)
            } else {
                let body = UNet::new(
                    &mut parameters,
                    [head.channels(), head.channels()],
                    &SIZE,
                    tch::Device::Cpu,
                );
                head.filter(move |weights, images| body.forward(weights, images))
            };
            let mut trainer = Trainer::new(network, parameters, CPU);
            for _ in 0..80 {
                _ = trainer
                    .step(&cubes, &by_tile([1.0; 2], CPU), 0.1, |output| output + &cubes * 3.0);
            }
            [cubes.copy(), cubes.flip(2) * 0.1]
                .map(|at| jacobian_norm(&|at| trainer.forward(at), &at))
        };
        for norm in [trained_norm(true, true), trained_norm(false, true)].as_flattened() {
            assert!((0.5..=1.0001).contains(norm), "{norm}");
        }
        assert!(trained_norm(true, false)[0] > 2.0, "the plain network shows that this can fail");
    }

    #[test]
    fn a_kernel_of_unit_length_is_no_bounded_convolution_until_it_is_scaled() {
        let kernel = Tensor::full([1, 1, 3, 3], 1.0 / 3.0, tch::kind::FLOAT_CPU);
        let image = Tensor::zeros([1, 1, 24, 24], tch::kind::FLOAT_CPU);
        let norm = |kernel: Tensor| {
            jacobian_norm(&|image| convolve(image, &kernel, None, 1, 1, false), &image)
        };
        assert!((0.95..=1.0).contains(&norm(bounded(&kernel, 1))) && norm(kernel) > 2.9);
    }

    #[test]
    fn rounding_to_tf32_would_break_the_bound_by_under_a_thousandth() {
        let tf32 = |value: f32| f32::from_bits((value.to_bits() + 0x1000) & !0x1fff);
        // The norm of a positive kernel is its sum, which the scaling brings to exactly one.
        let kernels = normal(&mut stream(0, "test", 0), &[500, 1, 3, 3], CPU).abs() + 0.2;
        let values = crate::solver::core::nn::tensors::to_vec(&bounded(&kernels, 500));
        let largest = |round: &dyn Fn(f32) -> f32| {
            let norms =
                values.chunks(9).map(|kernel| kernel.iter().map(|&it| f64::from(round(it))).sum());
            norms.fold(0.0, f64::max)
        };
        assert!(largest(&|value| value) < 1.0 + 1e-6);
        assert!((1.0001..1.0005).contains(&largest(&tf32)), "{}", largest(&tf32));
    }
}
