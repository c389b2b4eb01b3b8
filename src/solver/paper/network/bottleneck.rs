//! The layers between a network's few channels and the cube's many bands.

use tch::Tensor;

use super::trainer::Network;
use crate::solver::core::nn::parameters::{Parameters, Weight, Weights, Width};
use crate::solver::core::nn::tensors::{first_channels, mix};
use crate::solver::paper::problem::Problem;
use crate::solver::paper::subspace::TileSubspace;

/// A pair of 1 × 1 layers that share an orthonormal matrix. It starts as the tile's subspace.
pub struct Bottleneck {
    initial: Tensor,
    ranks: Vec<i64>,
    /// The size of each channel, which broadcasts to its image.
    pub spread: Tensor,
    /// A step of Adam turns a strong vector less than a weak one, and so moves the cube alike.
    /// It is zero for the vectors that pad the batch.
    pliancy: Tensor,
    /// Ones on the diagonal for those vectors, which keep the Gram matrix definite.
    padding: Tensor,
    change: Weight,
    offset: Weight,
}

impl Bottleneck {
    pub fn new(parameters: &mut Parameters, subspace: &TileSubspace) -> Self {
        let TileSubspace { basis, spread, ranks } = subspace;
        let bands = basis.size()[1];
        let rank = basis.size()[2];
        let used = first_channels(ranks, rank, basis.device());
        Self {
            initial: basis.shallow_clone(),
            ranks: ranks.clone(),
            spread: spread.shallow_clone(),
            pliancy: (&used / spread).view([-1, 1, rank]),
            padding: (used.ones_like() - used).flatten(1, 3).diag_embed(0, -2, -1),
            change: parameters.constant(&[1, bands, rank], 0.0),
            offset: parameters.constant(&[1, bands, 1, 1], 0.0),
        }
    }

    /// The Q of a QR decomposition, by way of Cholesky's, which takes a whole batch without a wait.
    fn basis(&self, weights: &Weights) -> Tensor {
        let turned = self.initial.addcmul(&weights[self.change], &self.pliancy);
        let gram = turned.transpose(1, 2).bmm(&turned) + &self.padding;
        let upper = true;
        let left = false;
        let unit_diagonal = false;
        gram.linalg_cholesky_ex(upper, false).0.linalg_solve_triangular(
            &turned,
            upper,
            left,
            unit_diagonal,
        )
    }

    /// Applies `inner` to the channels of cubes. Neither layer lengthens any vector.
    pub fn around(
        &self,
        weights: &Weights,
        cubes: &Tensor,
        inner: impl Fn(&Tensor) -> Tensor,
    ) -> Tensor {
        let basis = self.basis(weights);
        self.expand(weights, &basis, &inner(&mix(&basis.transpose(1, 2), cubes)))
    }

    /// The cubes of some channels, in one pass over them.
    fn expand(&self, weights: &Weights, basis: &Tensor, channels: &Tensor) -> Tensor {
        let offset = weights[self.offset].flatten(2, 3);
        offset.baddbmm(basis, &channels.flatten(2, 3), 1.0, 1.0).unflatten(2, &channels.size()[2..])
    }
}

/// How a network's last channels become a cube.
pub enum Head {
    Bottleneck(Bottleneck),
    /// The paper's: a channel for each band, and a sigmoid that spans the range of each tile.
    Sigmoid {
        bands: i64,
        low: Tensor,
        span: Tensor,
    },
}

impl Head {
    pub fn new(parameters: &mut Parameters, problem: &Problem, bottleneck: bool) -> Self {
        if bottleneck {
            return Self::Bottleneck(Bottleneck::new(parameters, &problem.subspace));
        }
        let y = &problem.y;
        let all = [1, 2, 3].as_slice();
        let low = y.amin(all, true);
        Self::Sigmoid { bands: y.size()[1], span: (y.amax(all, true) - &low).clamp_min(1.0), low }
    }

    pub fn channels(&self) -> Width {
        match self {
            Self::Bottleneck(bottleneck) => Width(bottleneck.ranks.clone()),
            Self::Sigmoid { bands, .. } => Width::from(*bands),
        }
    }

    fn cubes(&self, weights: &Weights, channels: &Tensor) -> Tensor {
        match self {
            Self::Bottleneck(layers) => {
                layers.expand(weights, &layers.basis(weights), &(channels * &layers.spread))
            }
            Self::Sigmoid { low, span, .. } => channels.sigmoid() * span + low,
        }
    }

    /// The network that makes cubes from whatever `body` takes.
    pub fn generator(self, body: impl Fn(&Weights, &Tensor) -> Tensor + 'static) -> Network {
        Box::new(move |weights, input| self.cubes(weights, &body(weights, input)))
    }

    /// The network from cubes to cubes. Inside a bottleneck, `body` adds a correction.
    pub fn filter(self, body: impl Fn(&Weights, &Tensor) -> Tensor + 'static) -> Network {
        Box::new(move |weights, cubes| match &self {
            Self::Bottleneck(layers) => layers.around(weights, cubes, |channels| {
                channels + body(weights, &(channels / &layers.spread))
            }),
            Self::Sigmoid { low, span, .. } => {
                self.cubes(weights, &body(weights, &((cubes - low) / span)))
            }
        })
    }
}
