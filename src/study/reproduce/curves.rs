//! What the iterations of the loop show.

use ndarray::{Array3, Zip};
use ndarray_linalg::{JobSvd, SVDDC};
use serde::{Deserialize, Serialize};

use crate::cube::{Error, Result};
use crate::solver::{Snapshot, guarded};
use crate::study::metrics::paper_mpsnr;

#[derive(Default, Serialize, Deserialize)]
pub struct Curves {
    pub iterations: Vec<Iteration>,
    /// Of the last `u`, the low-rank step's estimate.
    pub singular_values: Vec<f64>,
}

/// The loop after one iteration.
#[derive(Serialize, Deserialize)]
pub struct Iteration {
    /// How far `x`, `λ1` and `λ2` moved in it. Not a number for the first.
    pub moves: [f64; 3],
    pub paper_mpsnr: f64,
    /// Theorem 1's `H`, with the last iterate for the fixed point.
    pub lyapunov: f64,
}

impl Curves {
    pub fn of(snapshots: &[Snapshot], truth: &Array3<f32>) -> Result<Self> {
        let Some(last) = snapshots.last() else { return Ok(Self::default()) };
        let point = |(index, now): (usize, &Snapshot)| {
            let before = index.checked_sub(1).map(|index| &snapshots[index]);
            let [x, lambda1, lambda2] = squared_distances(now, last);
            let [mu1, mu2] = now.penalties;
            Iteration {
                moves: before.map_or([f64::NAN; 3], |it| squared_distances(now, it).map(f64::sqrt)),
                paper_mpsnr: paper_mpsnr(truth.view(), now.x.view()),
                lyapunov: 2.0 * x + lambda1 / (mu1 * mu1) + lambda2 / (mu2 * mu2),
            }
        };
        let iterations = snapshots.iter().enumerate().map(point).collect();
        Ok(Self { iterations, singular_values: singular_values(&last.low_rank)? })
    }
}

fn squared_distances(a: &Snapshot, b: &Snapshot) -> [f64; 3] {
    let pairs = [
        (&a.x, &b.x),
        (&a.multipliers[0], &b.multipliers[0]),
        (&a.multipliers[1], &b.multipliers[1]),
    ];
    pairs.map(|(a, b)| Zip::from(a).and(b).fold(0.0, |sum, a, b| sum + f64::from(a - b).powi(2)))
}

/// Of the bands-by-pixels matrix, largest first.
pub fn singular_values(cube: &Array3<f32>) -> Result<Vec<f64>> {
    let by_band = cube.view().permuted_axes([1, 0, 2]);
    let (lines, bands, samples) = cube.dim();
    let matrix = by_band.to_shape((bands, lines * samples)).map_err(Error::failed)?.mapv(f64::from);
    guarded(|| Ok(matrix.svddc(JobSvd::None).map_err(Error::failed)?.1.to_vec()))
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_curves_of_two_iterations_are_those_worked_out_by_hand() {
        let snapshot = |x: f32, lambda: f32| Snapshot {
            x: array![[[x, 0.0], [0.0, 0.0]]],
            multipliers: [lambda, 2.0 * lambda].map(|it| array![[[it, 0.0], [0.0, 0.0]]]),
            penalties: [0.5, 2.0],
            low_rank: array![[[0.0, 3.0], [4.0, 0.0]]],
        };
        let truth = Array3::ones((1, 2, 2));
        let curves = Curves::of(&[snapshot(4.0, 1.0), snapshot(1.0, 3.0)], &truth).unwrap();
        assert_eq!(curves.iterations[0].lyapunov, 2.0 * 9.0 + 4.0 / 0.25 + 16.0 / 4.0);
        assert_eq!(curves.iterations[1].moves, [3.0, 2.0, 4.0]);
        assert_eq!(curves.singular_values, [4.0, 3.0]);
    }
}
