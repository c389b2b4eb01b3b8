//! Non-local means as a fixed matrix: symmetric, doubly stochastic, with eigenvalues in [0, 1].
//!
//! A weight is a Gaussian of the distance between two patches times a hat of the distance between
//! their pixels. Both kernels are positive semidefinite, and so is their product. Scaling rows and
//! columns alike keeps that, as does topping up the diagonal until every row adds up to one.

use tch::{Kind, Tensor};

use super::denoiser::Denoiser;
use crate::solver::settings::paper::NonLocalMeansSettings;

/// Rounds of symmetric scaling. They even out the row sums, so that less goes to the diagonal.
const BALANCING_ROUNDS: usize = 3;

/// The weights between all pairs of pixels that lie one offset apart.
struct Link {
    offset: [i64; 2],
    weights: Tensor,
}

pub struct NonLocalMeans {
    diagonal: Tensor,
    /// One of each two opposite offsets.
    links: Vec<Link>,
}

impl NonLocalMeans {
    pub fn new(guide: &Tensor, settings: &NonLocalMeansSettings) -> Self {
        let NonLocalMeansSettings { search_radius, patch_radius, bandwidth } = *settings;
        let [down, across] = [2, 3].map(|axis| search_radius.min(guide.size()[axis] - 1));
        let padded = guide.replication_pad2d([patch_radius; 4]);
        let hat = |distance: i64| 1.0 - distance.abs() as f64 / (search_radius + 1) as f64;
        let link = |offset: [i64; 2]| {
            let [here, there] = ends(&padded, offset);
            let distance = (here - there).square().mean_dim(1, true, Kind::Float);
            let distance = distance.avg_pool2d(2 * patch_radius + 1, 1, 0, false, true, None);
            let likeness = (distance / (-2.0 * bandwidth * bandwidth)).exp();
            Link { offset, weights: likeness * (hat(offset[0]) * hat(offset[1])) }
        };
        let offsets = (0..=down).flat_map(|y| (-across..=across).map(move |x| [y, x]));
        let links = offsets.filter(|&offset| offset > [0, 0]).map(link).collect();

        let ones = guide.narrow(1, 0, 1).ones_like();
        let mut matrix = Self { diagonal: ones.copy(), links };
        for _ in 0..BALANCING_ROUNDS {
            matrix.scale_both_sides(&matrix.multiply(&ones).rsqrt());
        }
        matrix.scale_both_sides(
            &(&ones * matrix.multiply(&ones).amax([2, 3].as_slice(), true).rsqrt()),
        );
        matrix.diagonal += &ones - matrix.multiply(&ones);
        matrix
    }

    fn scale_both_sides(&mut self, factors: &Tensor) {
        self.diagonal *= factors.square();
        for link in &mut self.links {
            let [here, there] = ends(factors, link.offset);
            link.weights *= here * there;
        }
    }

    fn multiply(&self, images: &Tensor) -> Tensor {
        let product = images * &self.diagonal;
        for Link { offset, weights } in &self.links {
            let [here, there] = ends(images, *offset);
            let [mut to_here, mut to_there] = ends(&product, *offset);
            let _ = (to_here.addcmul_(weights, &there), to_there.addcmul_(weights, &here));
        }
        product
    }
}

impl Denoiser for NonLocalMeans {
    /// A mixture of the matrix and the identity, which has the matrix's properties too.
    fn denoise(&self, images: &Tensor, strength: &Tensor) -> Tensor {
        images.lerp_tensor(&self.multiply(images), &strength.clamp_max(1.0))
    }
}

/// Views of the first and of the second pixel of every pair that lies `offset` apart.
fn ends(images: &Tensor, offset: [i64; 2]) -> [Tensor; 2] {
    let size = images.size();
    [-1, 1].map(|sign: i64| {
        let [y, x] = offset.map(|along| along * sign);
        images.narrow(2, y.max(0), size[2] - y.abs()).narrow(3, x.max(0), size[3] - x.abs())
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cube::stream;
    use crate::solver::core::nn::tensors::normal;

    proptest! {
        #![proptest_config(crate::seeded_cases(24))]
        #[test]
        fn the_matrix_is_symmetric_doubly_stochastic_and_has_eigenvalues_in_the_unit_interval(
            lines in 1..9i64, samples in 2..9i64, search_radius in 1..5i64, bandwidth in 0.8..9.0,
        ) {
            let guide = normal(&mut stream(0, "test", 0), &[1, 2, lines, samples], tch::Device::Cpu);
            let settings = NonLocalMeansSettings { search_radius, patch_radius: 1, bandwidth };
            let pixels = lines * samples;
            let impulses = Tensor::eye(pixels, tch::kind::FLOAT_CPU).view([1, -1, lines, samples]);
            let matrix = NonLocalMeans::new(&guide, &settings).denoise(&impulses, &Tensor::from(1f32)).view([pixels; 2]);

            let least = |values: &Tensor| values.min().double_value(&[]);
            let sums = matrix.sum_dim_intlist(0, false, None);
            let eigenvalues = matrix.linalg_eigvalsh("L");
            prop_assert!(matrix.allclose(&matrix.tr(), 0.0, 1e-7, false) && least(&matrix) >= 0.0);
            prop_assert!(sums.allclose(&sums.ones_like(), 0.0, 1e-5, false));
            prop_assert!(least(&eigenvalues) > -1e-5 && -least(&-&eigenvalues) < 1.0 + 1e-5);
            prop_assert!(least(&eigenvalues) < 0.99, "the matrix smooths nothing");
        }
    }
}
