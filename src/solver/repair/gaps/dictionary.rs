//! The scene's dictionary of orthonormal atoms, and the patches that are coded over it.

use ndarray::{Array2, ArrayView2, Axis, s};
use ndarray_linalg::SVD;
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::steering::Gaps;
use crate::solver::core::nn::saved::Saved;
use crate::solver::core::priors::patch_coder::{AREA, PatchPixels, RADIUS, SIDE};
use crate::solver::scene::grid::square;
use crate::solver::scene::linear::cosines;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::projection::Projection;

/// Places whose patches, one for each channel, are learned from.
const PLACES: usize = 3000;
/// In learning, a code counts if it is this many times its patch's root mean square.
const LEARNING_THRESHOLD: f64 = 1.5;
/// Each pass is held to the last by the weight of this many patches.
const INERTIA: f64 = 10.0;

/// The first atom is flat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dictionary {
    pub atoms: Saved,
}

impl Dictionary {
    /// Starts from cosines, and alternates thresholding with the rotation that best fits the codes.
    pub fn learn(
        patches: &[Patch],
        projection: &Projection,
        passes: usize,
        rng: &mut impl Rng,
    ) -> Self {
        let mut atoms = ndarray::linalg::kron(&cosines(SIDE), &cosines(SIDE));
        let examples = examples(patches, projection, rng);
        for _ in 0..passes {
            let varying = atoms.slice(s![1.., ..]);
            let mut codes = examples.dot(&varying.t());
            for mut codes in codes.rows_mut() {
                let threshold = LEARNING_THRESHOLD * (codes.dot(&codes) / AREA as f64).sqrt();
                codes.mapv_inplace(|code| if code.abs() > threshold { code } else { 0.0 });
            }
            let fit = codes.t().dot(&examples) + &varying * INERTIA;
            let Ok((Some(left), _, Some(right))) = fit.svd(true, true) else { break };
            atoms.slice_mut(s![1.., ..]).assign(&left.dot(&right.slice(s![..AREA - 1, ..])));
        }
        Self { atoms: Saved::new(atoms.iter().map(|&value| value as f32).collect()) }
    }

    /// Flattened from `[atom, pixel of the patch]`.
    pub fn atoms(&self, device: Device) -> Tensor {
        self.atoms.on(device)
    }
}

/// The patch around each of `centres`, mirrored at the tile's edge, with each pixel at its `place`.
pub fn patches_around(
    gaps: &Gaps,
    centres: &[usize],
    place: impl Fn(usize) -> i32,
) -> Vec<PatchPixels> {
    let patch = |&centre: &usize| {
        let inside = gaps.grid.steps_from(centre);
        let step = gaps.steps_from(centre);
        let mirror = |by: i32, offset| if inside(offset).is_some() { by } else { -by };
        std::array::from_fn(|at| {
            let [y, x] = [at / SIDE, at % SIDE].map(|along| along as i32 - RADIUS);
            place(step([mirror(y, [y, 0]), mirror(x, [0, x])]))
        })
    };
    centres.iter().map(patch).collect()
}

/// The pixels whose patches cover a gap.
pub fn centres_near(gaps: &Gaps) -> Vec<usize> {
    let mut near = vec![false; gaps.grid.pixels()];
    for stencil in &gaps.stencils {
        square(RADIUS).map(gaps.steps_from(stencil.pixel)).for_each(|pixel| near[pixel] = true);
    }
    (0..near.len()).filter(|&pixel| near[pixel]).collect()
}

/// Patches less their means, a row each. Strong ones are scaled down, so that a few do not rule.
fn examples(patches: &[Patch], projection: &Projection, rng: &mut impl Rng) -> Array2<f64> {
    let mut values = Vec::new();
    for patch in patches {
        let image = projection.image(&patch.spectra, patch.damage.grid);
        let grid = patch.damage.grid;
        let usable: Vec<usize> = patch.usable_pixels().collect();
        for &centre in usable.choose_multiple(rng, PLACES.div_ceil(patches.len())) {
            let around = square(RADIUS).filter_map(grid.steps_from(centre));
            let pixels: Vec<usize> = around.filter(|&pixel| patch.usable[pixel]).collect();
            if pixels.len() == AREA {
                values.extend(
                    image.select(Axis(0), &pixels).t().iter().map(|&value| f64::from(value)),
                );
            }
        }
    }
    let all = ArrayView2::from_shape((values.len() / AREA, AREA), &values).expect("whole patches");
    let mut examples = &all - &(all.sum_axis(Axis(1)) / AREA as f64).insert_axis(Axis(1));
    let energies = examples.pow2().sum_axis(Axis(1)).insert_axis(Axis(1));
    examples /= &(&energies + energies.mean().unwrap_or(0.0) + f64::MIN_POSITIVE).sqrt();
    examples
}
