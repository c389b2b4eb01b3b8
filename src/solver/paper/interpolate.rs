//! A smooth fill of a batch of images, each under a mask of its own.

use tch::Tensor;

use crate::solver::core::nn::tensors::{sum_over, to_vec};

/// The weight of slope against curvature. More overshoots less and amplifies less noise.
const TENSION: f64 = 0.5;
const MAX_STEPS: usize = 150;
/// Steps between two looks at whether every image has come to rest.
const STEPS_PER_LOOK: usize = 10;
/// The squared residual at which to stop, as a share of the first.
const TOLERANCE: f64 = 1e-7;

/// Keeps the values under a mask of one, and bends least through the others. It solves for all
/// images at once by conjugate gradients. An image with no known value becomes zero.
pub fn interpolate(images: &Tensor, mask: &Tensor) -> Tensor {
    let unknown: Tensor = 1.0 - mask;
    let bend = |images: &Tensor| {
        let curvature = roughness(images);
        (roughness(&curvature) + curvature * TENSION) * &unknown
    };
    let dot = |a: &Tensor, b: &Tensor| sum_over(&(a * b), &[2, 3]);
    let ratio = |a: &Tensor, b: &Tensor| a / b.clamp_min(1e-20);

    let known = images * mask;
    let mean = ratio(&dot(&known, mask), &dot(mask, mask));
    let mut filled = known + mean * &unknown;
    let mut residual = -bend(&filled);
    let mut direction = residual.copy();
    let mut size = dot(&residual, &residual);
    let enough = &size * TOLERANCE;
    for step in 0..MAX_STEPS {
        let moving = size.gt_tensor(&enough);
        if step % STEPS_PER_LOOK == 0 && to_vec(&moving.any())[0] == 0.0 {
            break;
        }
        let bent = bend(&direction);
        let length = ratio(&size, &dot(&direction, &bent)) * &moving;
        filled += &length * &direction;
        residual -= length * bent;
        let previous = std::mem::replace(&mut size, dot(&residual, &residual));
        direction = &residual + ratio(&size, &previous) * moving * direction;
    }
    filled
}

/// The negative Laplacian, with nothing flowing over the edges.
fn roughness(images: &Tensor) -> Tensor {
    slopes_transposed(&slopes(images))
}

/// The differences between neighbours, down the lines and across the samples.
pub fn slopes(images: &Tensor) -> [Tensor; 2] {
    [2, 3].map(|axis| images.slice(axis, 1, None, 1) - images.slice(axis, 0, -1, 1))
}

/// The adjoint of [`slopes`].
pub fn slopes_transposed([down, across]: &[Tensor; 2]) -> Tensor {
    let size = [across.size()[0], across.size()[1], across.size()[2], down.size()[3]];
    let images = down.new_zeros(size, (down.kind(), down.device()));
    for (axis, slope) in [(2, down), (3, across)] {
        let mut after = images.slice(axis, 1, None, 1);
        let mut before = images.slice(axis, 0, -1, 1);
        after += slope;
        before -= slope;
    }
    images
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_in_a_plane_is_filled_with_the_plane() {
        let ramp = Tensor::arange(12, tch::kind::FLOAT_CPU);
        let plane = (ramp.view([1, 12, 1]) * 3.0 - &ramp).repeat([1, 2, 1, 1]);
        let mask = plane.ones_like();
        let _ = mask.get(0).get(1).narrow(0, 3, 5).narrow(1, 4, 4).zero_();
        assert!(interpolate(&(&plane * &mask), &mask).allclose(&plane, 0.0, 0.02, false));
    }
}
