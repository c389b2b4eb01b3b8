//! The sparse step: overlapping patches of the coefficient images, coded over a learned dictionary.
//!
//! The atoms are orthonormal, so one shrinkage codes a patch exactly where an overcomplete
//! dictionary would need many rounds.

use ndarray::{Array2, ArrayView2, Axis, s};
use ndarray_linalg::SVD;
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::steering::Gaps;
use crate::solver::admm::SparseStep;
use crate::solver::nn::tensors::to_tensor;
use crate::solver::scene::grid::square;
use crate::solver::scene::linear::cosines;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::subspace::Projection;

const RADIUS: i32 = 2;
const SIDE: usize = 2 * RADIUS as usize + 1;
const AREA: usize = SIDE * SIDE;
/// Places whose patches, one for each channel, are learned from.
const PLACES: usize = 3000;
/// In learning, a code counts if it is this many times its patch's root mean square.
const LEARNING_THRESHOLD: f64 = 1.5;
/// Each pass is held to the last by the weight of this many patches.
const INERTIA: f64 = 10.0;
/// Patches times channels that are coded at a time, so that they stay in the cache.
const CHUNK: usize = 4096;

/// Indexed `[atom, pixel of the patch]`. The first atom is flat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dictionary(Array2<f32>);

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
        Self(atoms.mapv(|value| value as f32))
    }

    /// Prepares to code the patches around `centres`, in images of `channels` channels.
    pub fn coder(&self, gaps: &Gaps, centres: &[usize], channels: usize, device: Device) -> Coder {
        let mut count = vec![0f32; gaps.grid.pixels()];
        let chunk = |centres: &[usize]| {
            let mut pixels = vec![0i64; AREA * centres.len()];
            for (patch, &centre) in centres.iter().enumerate() {
                let (inside, step) = (gaps.grid.steps_from(centre), gaps.steps_from(centre));
                for (place, [y, x]) in square(RADIUS).enumerate() {
                    let mirror = |by: i32, offset| if inside(offset).is_some() { by } else { -by };
                    let pixel = step([mirror(y, [y, 0]), mirror(x, [0, x])]);
                    pixels[place * centres.len() + patch] = pixel as i64;
                    count[pixel] += 1.0;
                }
            }
            Tensor::from_slice(&pixels).to_device(device)
        };
        let patches = if device.is_cuda() { usize::MAX } else { CHUNK.div_ceil(channels) };
        Coder {
            atoms: to_tensor(&self.0, device),
            chunks: centres.chunks(patches).map(chunk).collect(),
            count: Tensor::from_slice(&count).view([-1, 1]).to_device(device),
        }
    }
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
        let (image, grid) =
            (projection.image(&patch.spectra, patch.damage.grid), patch.damage.grid);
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

/// Codes chosen patches of images that are indexed `[pixel, channel]`.
pub struct Coder {
    atoms: Tensor,
    /// The pixels of some patches, flattened from `[pixel of the patch, patch]`.
    chunks: Vec<Tensor>,
    /// How many patches cover each pixel.
    count: Tensor,
}

/// What share of each code to keep. This is the paper's plug-in denoiser.
pub enum Shrinkage {
    /// All above this size, and nothing below.
    Threshold(f64),
    /// Wiener's share under unit noise, taking this image's codes for the true ones.
    Wiener(Tensor),
    /// Wiener's share where no noise level is known: an atom's energy in all channels, against
    /// this multiple of the mean over its patch's atoms.
    Relative(f64),
}

impl Coder {
    /// The same for images of the pixels `kept` alone, each of which has its row in `rows`.
    pub fn within(self, kept: &Tensor, rows: &Tensor) -> Self {
        let chunks = self.chunks.iter().map(|pixels| rows.index_select(0, pixels)).collect();
        Self { chunks, count: self.count.index_select(0, kept), ..self }
    }

    /// The mean of the shrunken patches at each pixel. A pixel under no patch keeps its value.
    pub fn shrink(&self, image: &Tensor, shrinkage: &Shrinkage) -> Tensor {
        let channels = image.size()[1];
        let mut removed = image.zeros_like();
        // The flat atom is always kept, so only the others are worked with.
        let atoms = self.atoms.narrow(0, 1, AREA as i64 - 1);
        for pixels in &self.chunks {
            let code =
                |image: &Tensor| atoms.mm(&image.index_select(0, pixels).view([AREA as i64, -1]));
            let codes = code(image);
            let dropped = match shrinkage {
                Shrinkage::Threshold(size) => codes.masked_fill(&codes.abs().gt(*size), 0.0),
                Shrinkage::Wiener(pilot) => codes / (code(pilot).square_() + 1.0),
                Shrinkage::Relative(multiple) => {
                    let codes = codes.view([AREA as i64 - 1, -1, channels]);
                    let energy = codes.square().sum_dim_intlist(2, true, Kind::Float);
                    let floor = energy.mean_dim(0, true, Kind::Float) * *multiple + 1e-20;
                    (codes * (&floor / (energy + &floor))).flatten(1, 2)
                }
            };
            _ = removed.index_add_(0, pixels, &atoms.tr().mm(&dropped).view([-1, channels]));
        }
        image - removed / self.count.clamp_min(1.0)
    }
}

/// A coder with its shrinkage.
pub struct Sparse<'a>(pub &'a Coder, pub Shrinkage);

impl SparseStep for Sparse<'_> {
    fn patch_count(&self) -> Tensor {
        &self.0.count / AREA as f64
    }

    fn approximate(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        self.0.shrink(target, &self.1)
    }
}
