//! A batch of prepared tiles on the device.

use tch::{Device, Kind, Tensor};

use super::subspace::TileSubspace;
use super::tile::PreparedTile;
use crate::solver::core::nn::tensors::{by_tile, sum_over};
use crate::solver::core::priors::thresholding::noise_edge;

/// The fields of [`PreparedTile`] for a batch, and what follows from them.
pub struct Problem {
    pub indices: Vec<u64>,
    pub sizes: Vec<[i64; 2]>,
    pub y: Tensor,
    pub mask: Tensor,
    pub repaired: Tensor,
    pub inside: Tensor,
    /// The mask without the padding.
    pub counted: Tensor,
    misfit_of_zero: Tensor,
    pub subspace: TileSubspace,
    /// Every sample as [`TileSubspace::plain_fill`] gives it.
    pub plain: Tensor,
    /// `y` where measured, and `plain` elsewhere.
    pub start: Tensor,
}

/// The tiles of a batch, copied to the device but not yet worked on.
pub struct Gathered {
    indices: Vec<u64>,
    sizes: Vec<[i64; 2]>,
    y: Tensor,
    mask: Tensor,
    repaired: Tensor,
    inside: Tensor,
    subspace: TileSubspace,
}

impl Gathered {
    /// Each tile goes straight to its place, so the host holds no second copy of the batch.
    pub fn new(tiles: &[PreparedTile], device: Device) -> Self {
        let gather = |part: fn(&PreparedTile) -> &Tensor| {
            let size = [&[tiles.len() as i64], &part(&tiles[0]).size()[1..]].concat();
            let batch = Tensor::empty(size, (Kind::Float, device));
            batch.split(1, 0).iter_mut().zip(tiles).for_each(|(own, tile)| own.copy_(part(tile)));
            batch
        };
        Self {
            indices: tiles.iter().map(|tile| tile.index).collect(),
            sizes: tiles.iter().map(|tile| tile.size).collect(),
            y: gather(|it| &it.y),
            mask: gather(|it| &it.mask),
            repaired: gather(|it| &it.repaired),
            inside: gather(|it| &it.inside),
            subspace: TileSubspace::gather(
                &Vec::from_iter(tiles.iter().map(|tile| &tile.subspace)),
                device,
            ),
        }
    }
}

impl Problem {
    pub fn new(Gathered { indices, sizes, y, mask, repaired, inside, subspace }: Gathered) -> Self {
        let plain = subspace.plain_fill(&y, &mask);
        let start = y.where_self(&mask.to_kind(Kind::Bool), &plain);
        let counted = &mask * &inside;
        let misfit_of_zero = -(&y * &counted);
        Self {
            indices,
            sizes,
            y,
            mask,
            repaired,
            inside,
            counted,
            misfit_of_zero,
            subspace,
            plain,
            start,
        }
    }

    /// The gradient of `‖mask · (x − y)‖² / 2`.
    pub fn misfit(&self, x: &Tensor) -> Tensor {
        self.misfit_of_zero.addcmul(x, &self.counted)
    }

    /// Each value's weight in its tile's mean.
    pub fn weights(&self) -> Tensor {
        &self.inside / (sum_over(&self.inside, &[2, 3]) * self.y.size()[1])
    }

    /// The largest singular value that unit noise gives each tile.
    pub fn noise_edges(&self) -> Tensor {
        let edge = |size: &[i64; 2]| noise_edge(self.y.size()[1], size[0] * size[1]);
        by_tile(self.sizes.iter().map(edge), self.y.device())
    }
}
