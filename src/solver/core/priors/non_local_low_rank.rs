//! The low-rank prior of `fast` and `deep`, for images with unit noise. It needs no training.
//!
//! Patches that are alike, with all their channels, form a matrix of low rank. The first pass shrinks
//! its singular values nearly as Gavish and Donoho (2017) found best. The second is Wiener's filter,
//! with the first result's covariance. Both are polynomials in one inverse, since a GPU factorises a
//! batch of matrices at once, but finds their eigenvectors one by one.

use tch::{Kind, Tensor};

use super::patch_groups::{CANDIDATES, Cells, REFERENCES, SIDE};
use crate::solver::core::nn::tensors::{
    from_pixel_rows, pixel_rows, sum_over, upload, values_at_once,
};

/// The leading channels alone say which patches are alike.
const COMPARED_CHANNELS: i64 = 4;
/// The share that is removed of a direction whose power is `p` times the most that noise gives, in
/// rising powers of `1 / (1 + p)`. It is a least-squares fit to the best shrinkage.
const SHRINKAGE: [f64; 4] = [-0.33, 4.3, 1.3, -5.1];
/// An estimate has lost some of the truth's variance.
const WIENER_GAIN: f64 = 2.0;
/// Raises each variance by more than single precision gets it wrong.
const RIDGE: f64 = 1e-5;
/// Operations have their overhead, so even a CPU takes several times what fits its cache.
const LEAST_CELLS: usize = 3;

#[derive(Clone, Copy)]
pub enum Pass {
    /// The pilot only says which patches are alike.
    Shrinkage,
    /// The pilot stands for the truth.
    Wiener,
}

impl Pass {
    /// Later ones are too faint to gain from it.
    fn channels(self) -> i64 {
        match self {
            Self::Shrinkage => 12,
            Self::Wiener => 8,
        }
    }

    fn group_size(self) -> i64 {
        match self {
            Self::Shrinkage => 150,
            Self::Wiener => 40,
        }
    }
}

/// The cells of a batch, on the device.
pub struct NonLocal {
    /// Each is indexed `[cell, patch]`.
    references: [Tensor; 2],
    candidates: Tensor,
    /// Indexed `[cell, 1, 1]`.
    distinct: Tensor,
}

impl NonLocal {
    /// For images of the shape of `like`.
    pub fn new<'a>(tiles: impl Iterator<Item = &'a Cells> + Clone, like: &Tensor) -> Self {
        let area = (like.size()[2] * like.size()[3]) as i32;
        let gather = |part: &dyn Fn(&'a Cells) -> &'a Vec<i32>, width: usize, stride: i32| {
            let tiles = tiles.clone().zip(0..);
            let all = tiles
                .flat_map(|(cells, tile)| part(cells).iter().map(move |at| at + tile * stride));
            let all = Vec::from_iter(all);
            upload(&all, like.device()).view([(all.len() / width) as i64, width as i64])
        };
        Self {
            references: [0, 1]
                .map(|pass| gather(&|cells| &cells.references[pass], REFERENCES, area)),
            candidates: gather(&|cells| &cells.candidates, CANDIDATES, area),
            distinct: gather(&|cells| &cells.distinct, 1, 0).unsqueeze(2),
        }
    }

    /// The `pilot` has one vote at each pixel, beside the groups that cover it.
    pub fn denoise(&self, images: &Tensor, pilot: &Tensor, pass: Pass) -> Tensor {
        let size = images.size();
        let channels = size[1].min(pass.channels());
        let [noisy, guess] = [images, pilot].map(|it| pixel_rows(it).narrow(1, 0, channels));
        let shifts = Vec::from_iter(
            (0..(SIDE * SIDE) as i64).map(|at| at / SIDE as i64 * size[3] + at % SIDE as i64),
        );
        let patches = |rows: &Tensor| {
            Tensor::cat(&Vec::from_iter(shifts.iter().map(|by| rows.roll(-by, 0))), 1)
        };
        let compared = patches(&guess.narrow(1, 0, channels.min(COMPARED_CHANNELS)));
        let noisy_patches = patches(&noisy);
        let true_patches = matches!(pass, Pass::Wiener).then(|| patches(&guess));

        let mut removed = noisy_patches.zeros_like();
        let mut votes = removed.select(1, 0).zeros_like();
        let width = removed.size()[1];
        let each = REFERENCES * (pass.group_size() * width) as usize;
        let at_once = (values_at_once(images.device()) / each).max(LEAST_CELLS) as i64;
        for first in (0..self.distinct.size()[0]).step_by(at_once as usize) {
            let members = self.groups(&compared, pass, first..first + at_once);
            let centred = |patches: &Tensor| {
                let groups = patches.index_select(0, &members).view([-1, pass.group_size(), width]);
                &groups - groups.mean_dim(1, true, Kind::Float)
            };
            let groups = centred(&noisy_patches);
            let filter = match &true_patches {
                Some(patches) => resolvent(&centred(patches), WIENER_GAIN),
                None => shrinkage(&groups),
            };
            _ = removed.index_add_(0, &members, &groups.bmm(&filter).flatten(0, 1));
            _ = votes.index_add_(0, &members, &members.ones_like().to_kind(Kind::Float));
        }

        let parts = removed.split(channels, 1);
        let removed: Tensor = parts.iter().zip(&shifts).map(|(part, &by)| part.roll(by, 0)).sum();
        let votes = shifts.iter().map(|&by| votes.roll(by, 0)).sum::<Tensor>().unsqueeze(1);
        let mean = (&guess + &votes * noisy - removed) / (votes + 1.0);
        let leading = mean.where_self(&mean.isfinite(), &guess);
        let rest = pixel_rows(pilot).narrow(1, channels, size[1] - channels);
        from_pixel_rows(&Tensor::cat(&[leading, rest], 1), &size[2..])
    }

    /// The patches nearest to each reference of some cells, one group after another.
    fn groups(&self, compared: &Tensor, pass: Pass, cells: std::ops::Range<i64>) -> Tensor {
        let [references, candidates, distinct] =
            [&self.references[pass as usize], &self.candidates, &self.distinct]
                .map(|all| all.slice(0, cells.start, cells.end, 1));
        let values = |patches: &Tensor| {
            compared.index_select(0, &patches.reshape(-1)).unflatten(0, patches.size())
        };
        // About the cell's own level, since squares of large values would cancel badly.
        let own = values(&references);
        let level = own.mean_dim(1, true, Kind::Float);
        let others = values(&candidates) - &level;
        let is_repeat =
            Tensor::arange(CANDIDATES as i64, (Kind::Int, compared.device())).ge_tensor(&distinct);
        let squares =
            sum_over(&others.square(), &[2]).transpose(1, 2).masked_fill(&is_repeat, 1e30);
        let distances = squares.baddbmm(&(own - level), &others.transpose(1, 2), 1.0, -2.0);
        let (_, nearest) = distances.topk(pass.group_size(), 2, false, false);
        candidates.gather(1, &nearest.flatten(1, 2), false).reshape(-1).to_kind(Kind::Int64)
    }
}

/// `(I + gain · C)⁻¹`, where `C` is the covariance of each of some centred groups.
fn resolvent(groups: &Tensor, gain: f64) -> Tensor {
    let size = groups.size();
    let identity = Tensor::eye(size[2], (Kind::Float, groups.device()));
    let matrix = identity.baddbmm(&groups.transpose(1, 2), groups, 1.0, gain / size[1] as f64);
    let mut diagonal = matrix.diagonal(0, 1, 2);
    diagonal *= 1.0 + RIDGE;
    let upper = false;
    let left = true;
    let unit_diagonal = false;
    let root = matrix.linalg_cholesky_ex(upper, false).0;
    let inverse =
        root.linalg_solve_triangular(&identity.expand_as(&root), upper, left, unit_diagonal);
    inverse.transpose(1, 2).bmm(&inverse)
}

/// What each group is multiplied by to give its noise.
fn shrinkage(groups: &Tensor) -> Tensor {
    let size = groups.size();
    let edge = (1.0 + (size[2] as f64 / size[1] as f64).sqrt()).powi(2);
    let w = resolvent(groups, edge.recip());
    let [a, b, c, d] = SHRINKAGE;
    let square = w.bmm(&w);
    let higher = (&w * c).addcmul(&square, &Tensor::scalar_tensor(d, (Kind::Float, w.device())));
    (&w * a + &square * b).baddbmm(&square, &higher, 1.0, 1.0)
}

#[cfg(test)]
mod tests {
    use tch::Device;

    use super::*;
    use crate::cube::stream;
    use crate::solver::core::nn::tensors::normal;
    use crate::solver::scene::grid::Grid;

    fn rms(values: Tensor) -> f64 {
        values.square().mean(None).sqrt().double_value(&[])
    }

    #[test]
    fn a_group_keeps_its_strong_direction_and_loses_its_noise() {
        let rng = &mut stream(0, "test", 0);
        let truth =
            normal(rng, &[8, 150, 1], Device::Cpu).bmm(&normal(rng, &[8, 1, 32], Device::Cpu));
        let noisy = &truth + normal(rng, &[8, 150, 32], Device::Cpu);
        // Knowing the direction would leave 1 / √32, which is 0.18.
        let error = rms(&noisy - noisy.bmm(&shrinkage(&noisy)) - truth);
        assert!(error < 0.24, "{error}");
    }

    #[test]
    fn materials_scattered_pixel_by_pixel_are_denoised_and_absent_pixels_keep_the_pilot() {
        let (grid, rng) = (Grid { lines: 50, samples: 37 }, &mut stream(0, "test", 1));
        // No local filter could help here, since neighbours have nothing in common.
        let truth = normal(rng, &[1, 1, 50, 37], Device::Cpu).sign()
            * normal(rng, &[1, 8, 1, 1], Device::Cpu)
            * 9;
        let noisy = &truth + normal(rng, &truth.size(), Device::Cpu);
        let present = Vec::from_iter((0..grid.pixels()).map(|pixel| pixel >= grid.samples));
        let cells = Cells::new(grid, &present, 4, |pixel| pixel as i32);
        let prior = NonLocal::new([&cells].into_iter(), &noisy);
        let first = prior.denoise(&noisy, &noisy, Pass::Shrinkage);
        let second = prior.denoise(&noisy, &first, Pass::Wiener);
        assert!(first.select(2, 0).equal(&noisy.select(2, 0)));
        let errors = [first, second].map(|found| rms((found - &truth).narrow(2, 1, 49)));
        assert!(errors[0] < 0.5 && errors[1] < 0.6, "{errors:?}");
    }
}
