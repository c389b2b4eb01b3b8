//! A batch of prepared tiles on the device.

use tch::{Device, Kind, Tensor};

use super::subspace::Subspace;
use super::tile::PreparedTile;
use crate::solver::nn::tensors::{by_tile, sum_over};
use crate::solver::priors::thresholding::noise_edge;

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
    pub subspace: Subspace,
    /// Every sample as [`Subspace::plain_fill`] gives it.
    pub plain: Tensor,
    /// `y` where measured, and `plain` elsewhere.
    pub start: Tensor,
}

impl Problem {
    pub fn new(tiles: &[&PreparedTile], device: Device) -> Self {
        let gather = |part: fn(&PreparedTile) -> &Tensor| {
            Tensor::cat(&tiles.iter().map(|tile| part(tile)).collect::<Vec<_>>(), 0).to(device)
        };
        let (y, mask, inside) =
            (gather(|it| &it.y), gather(|it| &it.mask), gather(|it| &it.inside));
        let subspace =
            Subspace::gather(&tiles.iter().map(|tile| &tile.subspace).collect::<Vec<_>>(), device);
        let plain = subspace.plain_fill(&y, &mask);
        Self {
            indices: tiles.iter().map(|tile| tile.index).collect(),
            sizes: tiles.iter().map(|tile| tile.size).collect(),
            repaired: gather(|it| &it.repaired),
            start: y.where_self(&mask.to_kind(Kind::Bool), &plain),
            counted: &mask * &inside,
            y,
            mask,
            inside,
            subspace,
            plain,
        }
    }

    /// The gradient of `‖mask · (x − y)‖² / 2`.
    pub fn misfit(&self, x: &Tensor) -> Tensor {
        let mut misfit = x - &self.y;
        misfit *= &self.counted;
        misfit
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
