//! The layers between a network's few channels and the cube's many bands.

use tch::Tensor;

use super::Network;
use crate::solver::nn::parameters::Parameters;
use crate::solver::printed::problem::Problem;
use crate::solver::printed::subspace::{Subspace, mix};

/// A pair of 1 × 1 layers that share an orthonormal matrix. It starts as the tile's subspace.
pub struct Bottleneck {
    initial: Tensor,
    /// The size of each channel, which broadcasts to its image.
    pub spread: Tensor,
    change: Tensor,
    offset: Tensor,
}

impl Bottleneck {
    pub fn new(parameters: &mut Parameters, subspace: &Subspace) -> Self {
        let initial = subspace.basis.shallow_clone();
        let change = parameters.add(&initial.zeros_like());
        let offset = parameters.add(&initial.narrow(1, 0, 1).unsqueeze(2).zeros_like());
        Self { initial, spread: subspace.spread.view([-1, 1, 1]), change, offset }
    }

    /// A step of Adam turns a strong vector less than a weak one, and so moves the cube alike.
    fn basis(&self) -> Tensor {
        let turned = &self.initial + &self.change / self.spread.view(-1);
        let (basis, triangle) = Tensor::linalg_qr(&turned, "reduced");
        basis * triangle.diag(0).sign()
    }

    /// Applies `inner` to the channels of a cube. Neither layer lengthens any vector.
    pub fn around(&self, cube: &Tensor, inner: impl Fn(&Tensor) -> Tensor) -> Tensor {
        let basis = self.basis();
        mix(&basis, &inner(&mix(&basis.tr(), cube))) + &self.offset
    }
}

/// How a network's last channels become a cube.
pub enum Head {
    Bottleneck(Bottleneck),
    /// The paper's: a channel for each band, and a sigmoid that spans the range of the data.
    Sigmoid {
        bands: i64,
        low: f64,
        span: f64,
    },
}

impl Head {
    pub fn new(parameters: &mut Parameters, problem: &Problem, bottleneck: bool) -> Self {
        if bottleneck {
            return Self::Bottleneck(Bottleneck::new(parameters, &problem.subspace));
        }
        let [low, high] = [problem.y.min(), problem.y.max()].map(|end| end.double_value(&[]));
        Self::Sigmoid { bands: problem.y.size()[0], low, span: (high - low).max(1.0) }
    }

    pub fn channels(&self) -> i64 {
        match self {
            Self::Bottleneck(bottleneck) => bottleneck.spread.size()[0],
            Self::Sigmoid { bands, .. } => *bands,
        }
    }

    fn cube(&self, channels: &Tensor) -> Tensor {
        match self {
            Self::Bottleneck(layers) => {
                mix(&layers.basis(), &(channels * &layers.spread)) + &layers.offset
            }
            Self::Sigmoid { low, span, .. } => channels.sigmoid() * *span + *low,
        }
    }

    /// The network that makes a cube from whatever `body` takes.
    pub fn generator(self, body: impl Fn(&Tensor) -> Tensor + 'static) -> Network {
        Box::new(move |input| self.cube(&body(input)))
    }

    /// The network from a cube to a cube. Inside a bottleneck, `body` adds a correction.
    pub fn filter(self, body: impl Fn(&Tensor) -> Tensor + 'static) -> Network {
        Box::new(move |cube| match &self {
            Self::Bottleneck(layers) => {
                layers.around(cube, |channels| channels + body(&(channels / &layers.spread)))
            }
            Self::Sigmoid { low, span, .. } => self.cube(&body(&((cube - *low) / *span))),
        })
    }
}
