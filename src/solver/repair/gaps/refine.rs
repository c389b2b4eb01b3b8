//! The ADMM loop on the guide images around gaps.

use ndarray::{Array2, Array3, ArrayView2, Axis, Ix3, s};
use tch::{Device, Tensor};

use super::dictionary::{Dictionary, centres_near, patches_around};
use super::steering::Gaps;
use crate::cube::Trace;
use crate::solver::core::nn::tensors::{from_pixel_rows, pixel_rows, to_array, to_tensor};
use crate::solver::core::priors::patch_coder::{PatchCoder, PatchPixels, Shrinkage, Sparse};
use crate::solver::core::priors::weighted_fill::{FillSums, WeightedFill};
use crate::solver::core::schedule::Schedule;
use crate::solver::scene::point::GUIDE;

/// The data term's weight where measurements are to be kept as they are.
const EXACT: f64 = 1e6;
/// Atoms with less than this multiple of their patch's mean energy are mostly dropped.
const SHRINKAGE: f64 = 0.3;

/// One tile's gaps and their surroundings, which are mostly a small share of it. The loop sees
/// them as an image of one line.
pub struct GapTile {
    /// The tile's pixel at each place of that line.
    pixels: Vec<usize>,
    tile_pixels: usize,
    guide: Array2<f32>,
    known: Vec<bool>,
    patches: Vec<PatchPixels>,
    sums: [FillSums; 2],
}

impl GapTile {
    /// From a `guide` image whose gaps are filled.
    pub fn new(guide: &Array2<f32>, gaps: &Gaps) -> Self {
        let mut takes_part = gaps.surroundings();
        gaps.stencils.iter().for_each(|stencil| takes_part[stencil.pixel] = true);
        let pixels: Vec<usize> = (0..takes_part.len()).filter(|&pixel| takes_part[pixel]).collect();
        let mut places = vec![0; takes_part.len()];
        pixels.iter().zip(0..).for_each(|(&pixel, place)| places[pixel] = place);
        Self {
            tile_pixels: takes_part.len(),
            guide: guide.select(Axis(0), &pixels),
            known: pixels.iter().map(|&pixel| gaps.known[pixel]).collect(),
            patches: patches_around(gaps, &centres_near(gaps), |pixel| places[pixel]),
            sums: gaps.sums(|pixel| places[pixel]),
            pixels,
        }
    }

    /// How far an iterate lies from the guide, as an image of the whole tile, `[pixel, channel]`.
    fn changes(&self, x: ArrayView2<f32>) -> Array2<f32> {
        let mut changes = Array2::zeros((self.tile_pixels, GUIDE));
        let moved = &x.slice(s![..self.pixels.len(), ..]) - &self.guide;
        self.pixels
            .iter()
            .zip(moved.rows())
            .for_each(|(&pixel, by)| changes.row_mut(pixel).assign(&by));
        changes
    }
}

/// All that the loop needs of some tiles, on the device.
pub struct GapBatch<'a> {
    tiles: &'a [&'a GapTile],
    y: Tensor,
    mask: Tensor,
    weights: Tensor,
    coder: PatchCoder,
    sums: WeightedFill,
}

impl<'a> GapBatch<'a> {
    /// None of no tiles.
    pub fn new(tiles: &'a [&'a GapTile], dictionary: &Dictionary, device: Device) -> Option<Self> {
        let longest = tiles.iter().map(|tile| tile.pixels.len()).max()?;
        // The guide, the mask and the weights, in one copy.
        let mut all = Array3::zeros((tiles.len(), longest, GUIDE + 2));
        for (tile, mut rows) in tiles.iter().zip(all.outer_iter_mut()) {
            let mut rows = rows.slice_mut(s![..tile.pixels.len(), ..]);
            rows.slice_mut(s![.., ..GUIDE]).assign(&tile.guide);
            rows.column_mut(GUIDE)
                .zip_mut_with(&ndarray::aview1(&tile.known), |to, &known| *to = f32::from(known));
            // Only the pixels under a patch move.
            rows.column_mut(GUIDE + 1).fill(1.0 / tile.patches.len() as f32);
        }
        let parts = to_tensor(&all, device).split_with_sizes([GUIDE as i64, 1, 1], 2);
        let [y, mask, weights] = [0, 1, 2]
            .map(|at| from_pixel_rows(&parts[at].flatten(0, 1).contiguous(), &[1, longest as i64]));
        let patches = tiles.iter().map(|tile| &tile.patches[..]);
        let coder = PatchCoder::new(&dictionary.atoms(device), patches, 1, &y);
        let sums = WeightedFill::new(tiles.iter().map(|tile| &tile.sums), &y);
        Some(Self { tiles, y, mask, weights, coder, sums })
    }

    /// `observe` sees each iterate.
    pub fn run(
        &self,
        schedule: Schedule,
        mut observe: impl FnMut(&Tensor),
    ) -> (Tensor, Vec<Trace>) {
        let mut sparse = Sparse(&self.coder, Shrinkage::Relative(SHRINKAGE));
        let admm = schedule.admm(&self.y, &self.mask, &self.weights, EXACT);
        admm.run(&self.y, &mut sparse, &mut &self.sums, |state, _| observe(&state.x))
    }

    /// What an iterate changes in each tile's guide.
    pub fn changes(&self, x: &Tensor) -> Vec<Array2<f32>> {
        let x = to_array::<Ix3>(&pixel_rows(x).unflatten(0, [self.tiles.len() as i64, -1]));
        self.tiles.iter().zip(x.outer_iter()).map(|(tile, x)| tile.changes(x)).collect()
    }
}
