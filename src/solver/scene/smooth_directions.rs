//! Directions of the spectrum that are too faint for single pixels to show, but cover areas.
//!
//! A sum over a few pixels has the noise of one, once it is scaled, and several times the power of
//! whatever they share.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::grid::square;
use super::linear::{add_scaled, leading_eigen};
use super::patch::Patch;
use super::projection::evened;
use super::regression::second_moments;
use super::whitening::edge;
use crate::cube::{Curve, Result};

/// Noise that neighbours share passes for signal here, so only a few directions are taken.
const MOST: usize = 6;
const EDGE_MARGIN: f64 = 1.03;
/// Squares of 3 × 3 pixels round every second line and sample overlap. This many count as one.
const OVERLAP: f64 = 1.5;

pub struct SmoothDirections {
    /// Indexed `[band, vector]`, in whitened units.
    pub vectors: Array2<f64>,
    /// The variance of each in the sums, whose noise is one.
    pub powers: Vec<f64>,
    /// How many independent sums there were.
    pub count: f64,
}

impl SmoothDirections {
    /// Beside the orthonormal directions that are `known`. A spectrum passes through the `curves`,
    /// and is then multiplied by `whiten`.
    pub fn find(
        patches: &[Patch],
        curves: Option<&[Curve]>,
        whiten: &Array2<f64>,
        known: ArrayView2<f64>,
    ) -> Result<Self> {
        let bands = whiten.nrows();
        let mut sums = Array2::<f32>::zeros((0, bands));
        for patch in patches {
            let grid = patch.damage.grid;
            let spectra = evened(patch.spectra.matrix(), curves);
            let is_centre =
                |&pixel: &usize| matches!(grid.position(pixel), (y, x) if y % 2 == 1 && x % 2 == 1);
            for centre in patch.usable_pixels().filter(is_centre) {
                let around =
                    square(1).filter_map(grid.steps_from(centre)).filter(|&at| patch.usable[at]);
                if around.clone().count() == 9 {
                    let mut sum = vec![0.0; bands];
                    for row in around.map(|at| spectra.row(patch.spectra.row(at))) {
                        add_scaled(
                            &mut sum,
                            1.0 / 3.0,
                            row.as_slice().expect("in standard layout"),
                        );
                    }
                    sums.push_row(ndarray::aview1(&sum)).expect("a value for each band");
                }
            }
        }
        let count = sums.nrows() as f64 / OVERLAP;
        if count < bands as f64 {
            return Ok(Self { vectors: Array2::zeros((bands, 0)), powers: Vec::new(), count });
        }
        let mean = sums.mapv(f64::from).sum_axis(Axis(0)) / sums.nrows() as f64;
        let covariance = second_moments(sums.outer_iter().map(|sum| (sum, mean.view())), bands);
        let beside = whiten - whiten.dot(&known).dot(&known.t());
        let (powers, vectors) = leading_eigen(&beside.t().dot(&covariance).dot(&beside), MOST)?;
        let limit = EDGE_MARGIN * edge(bands, count as usize);
        let powers = Vec::from_iter(powers.into_iter().filter(|&power| power > limit));
        Ok(Self { vectors: vectors.slice_move(s![.., ..powers.len()]), powers, count })
    }
}
