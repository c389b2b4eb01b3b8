//! The spectra of each tile that stand out from its noise, and the plain fill that they give.

use tch::{Device, Kind, Tensor};

use super::interpolate::interpolate;
use crate::solver::core::nn::tensors::{by_tile, mix, sum_over, to_vec};
use crate::solver::core::priors::thresholding::{noise_edge, principal_spectra};
use crate::solver::settings::paper::PaperSettings;

/// Pixels of each tile that are regressed at once, which bounds the memory of their normal equations.
const REGRESSED_AT_ONCE: i64 = 2048;
/// Keeps normal equations solvable in single precision.
pub const LEAST_RIDGE: f64 = 1e-5;

pub struct TileSubspace {
    /// `[tile, band, vector]`: orthonormal, and then zeros for a tile of lower rank than another.
    pub basis: Tensor,
    /// The root mean square of each coefficient image, noise included, so at least one.
    pub spread: Tensor,
    pub ranks: Vec<i64>,
}

impl TileSubspace {
    /// One tile's, from the pixels that have every band, or from all measured ones where those are few.
    pub fn of(y: &Tensor, mask: &Tensor, settings: &PaperSettings) -> Self {
        let bands_in_pixel = mask.get(0).sum_dim_intlist(0, false, None);
        let measured = bands_in_pixel.gt(0);
        let complete = bands_in_pixel.ge_tensor(&mask.amax([2, 3].as_slice(), false).sum(None));
        let count = |pixels: &Tensor| pixels.sum(None).int64_value(&[]);
        let spectra = match 4 * count(&complete) >= count(&measured) {
            true => y.index(&[None, None, Some(complete)]),
            false => interpolate(y, mask).index(&[None, None, Some(measured)]),
        };
        let (values, basis) = principal_spectra(&spectra);
        let size = spectra.size();
        let rank = count(&values.gt(settings.rank_margin * noise_edge(size[1], size[2])));
        let rank = rank.clamp(1, settings.max_rank);
        let spread = (values.narrow(1, 0, rank) / (size[2] as f64).sqrt()).clamp_min(1.0);
        Self {
            basis: basis.narrow(2, 0, rank),
            spread: spread.view([1, -1, 1, 1]),
            ranks: vec![rank],
        }
    }

    /// Those of single tiles as one batch.
    pub fn gather(tiles: &[&Self], device: Device) -> Self {
        let ranks: Vec<i64> = tiles.iter().map(|tile| tile.ranks[0]).collect();
        let most = ranks.iter().copied().max().unwrap_or(0);
        let padded = |tile: &&Self| {
            let spare = most - tile.ranks[0];
            (
                tile.basis.constant_pad_nd([0, spare]),
                tile.spread.constant_pad_nd([0, 0, 0, 0, 0, spare]),
            )
        };
        let (bases, spreads): (Vec<_>, Vec<_>) = tiles.iter().map(padded).unzip();
        let [basis, spread] =
            [bases, spreads].map(|all| Tensor::cat(&all, 0).contiguous().to(device));
        Self { basis, spread: spread.clamp_min(1.0), ranks }
    }

    /// Each tile's coefficient images of `cubes`.
    pub fn project(&self, cubes: &Tensor) -> Tensor {
        mix(&self.basis.transpose(1, 2), cubes)
    }

    /// The coefficient images that best explain each pixel's measured bands, under a ridge for
    /// each coefficient. Pixels with fewer bands than coefficients are interpolated.
    pub fn regress(&self, y: &Tensor, mask: &Tensor, ridge: &Tensor) -> Tensor {
        let bands = y.size()[1];
        let rank = self.basis.size()[2];
        let bands_in_pixel = sum_over(mask, &[1]);
        let determined =
            bands_in_pixel.ge_tensor(&by_tile(self.ranks.iter().map(|&it| it as f64), y.device()));
        let partial =
            determined.logical_and(&bands_in_pixel.lt(bands)).flatten(2, 3).to_kind(Kind::Float);
        // Each tile solves for as many pixels as the tile that needs most, and keeps those it needs.
        let most = to_vec(&sum_over(&partial, &[2]).max())[0] as i64;
        let (is_partial, pixels) = partial.topk(most, 2, true, false);

        let coefficients = self.project(&(y * mask));
        let products = (self.basis.unsqueeze(3) * self.basis.unsqueeze(2)).flatten(2, 3);
        let ridge = ridge.flatten(1, 3).diag_embed(0, -2, -1).unsqueeze(1);
        let mut columns = coefficients.flatten(2, 3);
        for first in (0..most).step_by(REGRESSED_AT_ONCE as usize) {
            let [is_partial, pixels] =
                [&is_partial, &pixels].map(|all| all.slice(2, first, first + REGRESSED_AT_ONCE, 1));
            let normal =
                mask.flatten(2, 3).take_along_dim(&pixels, 2).transpose(1, 2).bmm(&products);
            let known = columns.take_along_dim(&pixels, 2);
            let sides = known.transpose(1, 2).unsqueeze(3);
            let solved =
                Tensor::linalg_solve(&(normal.unflatten(2, [rank, rank]) + &ridge), &sides, true);
            let solved =
                solved.squeeze_dim(3).transpose(1, 2).where_self(&is_partial.gt(0), &known);
            columns = columns.scatter(2, &pixels.expand_as(&solved), &solved);
        }
        interpolate(&columns.view_as(&coefficients), &determined.to_kind(Kind::Float))
    }

    /// Every sample as the Gaussian model of the coefficients expects it, given the measured ones.
    pub fn plain_fill(&self, y: &Tensor, mask: &Tensor) -> Tensor {
        let precision = self.spread.square().reciprocal().clamp_min(LEAST_RIDGE);
        mix(&self.basis, &self.regress(y, mask, &precision))
    }
}
