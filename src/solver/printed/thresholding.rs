//! Singular value thresholding of the bands-by-pixels matrix.

use tch::{Kind, Tensor};

use crate::solver::admm::LowRankStep;

/// The proximal step of `weight` times the nuclear norm.
pub struct Thresholding {
    pub weight: f64,
}

impl LowRankStep for Thresholding {
    fn project(&mut self, target: &Tensor, penalty: f64) -> Tensor {
        shrink_singular_values(target, self.weight / penalty, i64::MAX)
    }
}

/// The largest singular value that unit noise gives a cube of this shape.
pub fn noise_edge(cube: &Tensor) -> f64 {
    let bands = cube.size()[0] as f64;
    bands.sqrt() + (cube.numel() as f64 / bands).sqrt()
}

/// The singular values of a cube or matrix with a row for each band, largest first, and the
/// spectra that go with them as columns. Going through the bands' small Gram matrix squares the
/// condition number, hence double precision.
pub fn principal_spectra(cube: &Tensor) -> (Tensor, Tensor) {
    let matrix = cube.flatten(1, -1).to_kind(Kind::Double);
    let (squares, spectra) = matrix.mm(&matrix.tr()).linalg_eigh("L");
    let values = squares.flip(0).clamp_min(0.0).sqrt();
    (values.to_kind(Kind::Float), spectra.flip(1).to_kind(Kind::Float))
}

/// Lowers the `max_rank` largest singular values by `threshold`, not below zero, and drops the rest.
pub fn shrink_singular_values(cube: &Tensor, threshold: f64, max_rank: i64) -> Tensor {
    let (values, spectra) = principal_spectra(cube);
    let rank = values.gt(threshold).sum(None).int64_value(&[]).min(max_rank);
    let (values, spectra) = (values.narrow(0, 0, rank), spectra.narrow(1, 0, rank));
    let shrunk = &spectra * ((&values - threshold) / &values);
    shrunk.mm(&spectra.tr().mm(&cube.flatten(1, -1))).view_as(cube)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;
    use crate::solver::nn::tensors::normal;

    #[test]
    fn it_equals_the_closed_form_on_planted_singular_values() {
        let mut rng = stream(0, "test", 0);
        for (bands, pixels) in [(6, 20), (30, 5)] {
            let [left, right] = [bands, pixels].map(|rows| {
                Tensor::linalg_qr(&normal(&mut rng, &[rows, 4], tch::Device::Cpu), "reduced").0
            });
            let planted = |values: [f32; 4]| (&left * Tensor::from_slice(&values)).mm(&right.tr());
            let matrix = planted([9.0, 5.0, 2.5, 1.0]);
            let is = |found: Tensor, values| found.allclose(&planted(values), 0.0, 1e-5, false);
            assert!(is(Thresholding { weight: 1.0 }.project(&matrix, 0.5), [7.0, 3.0, 0.5, 0.0]));
            assert!(is(shrink_singular_values(&matrix, 2.0, 2), [7.0, 3.0, 0.0, 0.0]));
            assert!(is(shrink_singular_values(&matrix, 10.0, 4), [0.0; 4]));
        }
    }
}
