//! The ADMM loop on coefficient images with unit noise.

use ndarray::{Array2, Array3, Ix3, s};
use tch::{Device, Tensor};

use crate::cube::Trace;
use crate::solver::core::admm::{LowRankStep, State};
use crate::solver::core::nn::dihedral::Dihedral;
use crate::solver::core::nn::tensors::{
    from_pixel_rows, pixel_rows, stacked, sum_over, to_array, to_tensor, upload,
};
use crate::solver::core::priors::non_local_low_rank::{NonLocal, Pass};
use crate::solver::core::priors::patch_coder::{PatchCoder, PatchPixels, Shrinkage, Sparse};
use crate::solver::core::priors::patch_groups::Cells;
use crate::solver::core::priors::weighted_fill::{FillSums, WeightedFill};
use crate::solver::core::schedule::Schedule;
use crate::solver::repair::gaps::dictionary::{Dictionary, patches_around};
use crate::solver::repair::gaps::steering::Gaps;
use crate::solver::scene::grid::Grid;

/// The codes that a first estimate keeps, in standard deviations of the noise.
const PILOT_THRESHOLD: f64 = 2.7;
/// One pixel in so many is the centre of a patch, a knight's move apart. They cover all evenly.
const PATCH_SPACING: usize = 5;
/// Pixels between the non-local prior's references. Beside a large network, closer ones cost little.
const STEP: usize = 6;
const CLOSE_STEP: usize = 4;

/// A large network, which corrects the low-rank step.
pub struct NoiseNetwork {
    /// Finds the noise in a batch of coefficient images.
    pub noise: Box<dyn Fn(&Tensor) -> Tensor>,
    pub share: f64,
}

/// One tile, with its pixels numbered in the padded grid of its batch.
pub struct NoisyTile {
    grid: Grid,
    padded: Grid,
    /// Indexed `[pixel, channel]`, and then whether the pixel is measured and whether it is present.
    images: Array2<f32>,
    /// Each pixel's nearest that is present, so that a network sees no cliff at the swath's edge
    /// or at the padding.
    nearest: Vec<i32>,
    patches: Vec<PatchPixels>,
    cells: Cells,
    sums: [FillSums; 2],
}

impl NoisyTile {
    /// `image` is indexed `[pixel, channel]`.
    pub fn new(image: &Array2<f32>, gaps: &Gaps, padded: Grid, has_network: bool) -> Self {
        let step = if has_network { CLOSE_STEP } else { STEP };
        let grid = gaps.grid;
        let channels = image.ncols();
        let place = |pixel: usize| grid.place_in(padded, pixel);
        let mut images = Array2::zeros((padded.pixels(), channels + 2));
        let mut present = vec![false; padded.pixels()];
        for (pixel, values) in image.outer_iter().enumerate() {
            let mut row = images.row_mut(place(pixel));
            row.slice_mut(s![..channels]).assign(&values);
            (row[channels], row[channels + 1]) =
                (gaps.known[pixel].into(), gaps.present[pixel].into());
            present[place(pixel)] = gaps.present[pixel];
        }
        let is_centre = |&at: &usize| {
            gaps.present[at]
                && (2 * (at / grid.samples) + at % grid.samples).is_multiple_of(PATCH_SPACING)
        };
        let centres: Vec<usize> = (0..grid.pixels()).filter(is_centre).collect();
        Self {
            grid,
            padded,
            images,
            nearest: padded.nearest(&present).into_iter().map(|pixel| pixel as i32).collect(),
            patches: patches_around(gaps, &centres, |pixel| place(pixel) as i32),
            cells: Cells::new(grid, &gaps.present, step, |pixel| place(pixel) as i32),
            sums: gaps.sums(|pixel| place(pixel) as i32),
        }
    }
}

/// All that denoising a batch needs on the device.
pub struct Denoising {
    /// The noisy images, over the level of their noise.
    pub y: Tensor,
    noise_level: f64,
    grids: Vec<Grid>,
    mask: Tensor,
    weights: Tensor,
    coder: PatchCoder,
    non_local: NonLocal,
    gaps: WeightedFill,
    nearest: Tensor,
}

impl Denoising {
    /// There is at least one tile.
    pub fn new(
        tiles: &[NoisyTile],
        dictionary: &Dictionary,
        noise_level: f64,
        device: Device,
    ) -> Self {
        let padded = tiles[0].padded;
        let all = to_tensor(&stacked(tiles.iter().map(|tile| &tile.images)), device);
        let channels = all.size()[1] - 2;
        let parts = all.split_with_sizes([channels, 1, 1], 1);
        let size = [padded.lines as i64, padded.samples as i64];
        let [y, mask, present] =
            [0, 1, 2].map(|at| from_pixel_rows(&parts[at].contiguous(), &size));
        let mut nearest = Vec::new();
        for (tile, first) in tiles.iter().zip((0..).step_by(padded.pixels())) {
            nearest.extend(tile.nearest.iter().map(|pixel| first + pixel));
        }
        Self {
            grids: tiles.iter().map(|tile| tile.grid).collect(),
            mask,
            weights: &present / (sum_over(&present, &[2, 3]).clamp_min(1.0) * channels),
            coder: PatchCoder::new(
                &dictionary.atoms(device),
                tiles.iter().map(|tile| &tile.patches[..]),
                PATCH_SPACING,
                &y,
            ),
            gaps: WeightedFill::new(tiles.iter().map(|tile| &tile.sums), &y),
            non_local: NonLocal::new(tiles.iter().map(|tile| &tile.cells), &y),
            nearest: upload::<i32>(&nearest, device),
            y: y / noise_level,
            noise_level,
        }
    }

    /// Denoises `y`, or images like it, and fills their gaps. `observe` sees the start and each iterate.
    pub fn run(
        &self,
        y: &Tensor,
        network: Option<&NoiseNetwork>,
        schedule: Schedule,
        mut observe: impl FnMut(&Tensor),
    ) -> (Tensor, Vec<Trace>) {
        let y = self.gaps.fill(y);
        let rough = self.coder.shrink(&y, &Shrinkage::Threshold(PILOT_THRESHOLD));
        let first = self.low_rank(&y, &rough, Pass::Shrinkage, network, Dihedral(0));
        let x = self.gaps.fill(&first.lerp(&rough, schedule.sparse_share));
        observe(&x);
        let mut sparse = Sparse(&self.coder, Shrinkage::Wiener(x.shallow_clone()));
        let mut low_rank = LowRank { denoising: self, pilot: x.shallow_clone(), network, calls: 0 };
        // With these multipliers both priors are first shown `y` itself, whose noise they expect.
        let admm = schedule.admm(&y, &self.mask, &self.weights, 1.0);
        let removed = (&y - &x) * &self.mask;
        let state = State { lambda: admm.mu.map(|mu| &removed * mu), x, mu: admm.mu };
        admm.resume(state, &mut sparse, &mut low_rank, |state, _| observe(&state.x))
    }

    /// The non-local estimate, with a network's share. That sees the images after a `turn`.
    fn low_rank(
        &self,
        images: &Tensor,
        pilot: &Tensor,
        pass: Pass,
        network: Option<&NoiseNetwork>,
        turn: Dihedral,
    ) -> Tensor {
        let non_local = || self.non_local.denoise(images, pilot, pass);
        let Some(NoiseNetwork { noise, share }) = network else { return non_local() };
        let extended = pixel_rows(images).index_select(0, &self.nearest);
        let extended = from_pixel_rows(&extended, &images.size()[2..]);
        let learned = &extended - turn.undo(&noise(&turn.apply(&extended)));
        if *share < 1.0 { non_local().lerp(&learned, *share) } else { learned }
    }

    /// Each tile's own pixels of a batch of images, on the host and indexed `[pixel, channel]`.
    pub fn split(&self, images: &Tensor) -> Vec<Array2<f32>> {
        let all = to_array::<Ix3>(&(images * self.noise_level).permute([0, 2, 3, 1]).flatten(0, 1));
        let lines = images.size()[2] as usize;
        let own = |(tile, grid): (usize, &Grid)| {
            let own: Array3<f32> = all
                .slice(s![tile * lines..tile * lines + grid.lines, ..grid.samples, ..])
                .to_owned();
            own.to_shape((grid.pixels(), all.dim().2)).expect("it has these pixels").into_owned()
        };
        self.grids.iter().enumerate().map(own).collect()
    }
}

/// The low-rank step of the loop, which ends with the gaps' weights.
struct LowRank<'a> {
    denoising: &'a Denoising,
    pilot: Tensor,
    network: Option<&'a NoiseNetwork>,
    calls: usize,
}

impl LowRankStep for LowRank<'_> {
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        // A network sees the images turned another way each time, so the loop averages over the turns.
        self.calls += 1;
        let turn = Dihedral(self.calls * 5 % 8);
        let estimate =
            self.denoising.low_rank(target, &self.pilot, Pass::Wiener, self.network, turn);
        self.denoising.gaps.fill(&estimate)
    }
}
