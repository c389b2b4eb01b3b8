//! The large network for noise, on coefficient images with unit noise. It learns without clean
//! data: with fresh noise `e`, it predicts `y − 2e` from `y + e/2`, and `y + 2e` from
//! `y − e/2`. The two together cancel most of the noise in the gradient.

use ndarray::Axis;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::refine::NoiseNetwork;
use crate::cube::{Result, stream};
use crate::solver::core::nn::dihedral::Dihedral;
use crate::solver::core::nn::parameters::{Conv, Parameters, Weights};
use crate::solver::core::nn::tensors::{from_pixel_rows, normal, pixel_rows, upload};
use crate::solver::repair::training::body::{Body, local_mean};
use crate::solver::repair::training::effort::{CROP, Size};
use crate::solver::repair::training::images::{Objective, Trained, Training};
use crate::solver::repair::training::pool::{Crops, Example};
use crate::solver::repair::training::sample::CellPart;
use crate::solver::scene::signal::Signal;

/// The share of the fresh noise in the input. Less keeps the input's noise nearer the real, and
/// makes the target noisier.
const RECORRUPTION: f64 = 0.5;
/// Noise is drawn once, for this many batches, and each step takes a stretch of it.
const NOISE_BATCHES: i64 = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NoiseCorrector {
    pub trained: Trained,
}

pub struct NoiseLayers {
    body: Body,
    /// For each image its noise, and the gate on its detail.
    head: Conv,
    deviation: Tensor,
    /// Only in training.
    fresh: Option<Tensor>,
}

struct NoiseObjective<'a> {
    signal: &'a Signal,
    seed: u64,
}

impl NoiseCorrector {
    pub fn learn(training: &Training, signal: &Signal) -> Result<Self> {
        Ok(Self {
            trained: training.run(&NoiseObjective { signal, seed: training.settings.seed })?,
        })
    }

    /// The mean over four flips. `None` if there is no network.
    pub fn network(&self, signal: &Signal, share: f64, device: Device) -> Option<NoiseNetwork> {
        let Trained { channels, blocks, weights, .. } = &self.trained;
        let build = |parameters: &mut Parameters| {
            NoiseLayers::new(parameters, *channels, *blocks, signal, device)
        };
        let (network, weights) = weights.as_ref()?.network(device, build);
        let noise = Box::new(move |images: &Tensor| {
            let flipped = |flip: Dihedral| flip.undo(&network.noise(&weights, &flip.apply(images)));
            (0..4).map(Dihedral).map(flipped).sum::<Tensor>() / 4.0
        });
        Some(NoiseNetwork { noise, share })
    }
}

impl NoiseLayers {
    fn new(
        parameters: &mut Parameters,
        channels: i64,
        blocks: usize,
        signal: &Signal,
        device: Device,
    ) -> Self {
        let rank = signal.deviation.len() as i64;
        Self {
            body: Body::new(parameters, 2 * rank, channels, [blocks; 3]),
            head: parameters.scaled_conv(channels, 2 * rank, 3, 0.1),
            deviation: upload(&signal.deviation, device).view([-1, 1, 1]),
            fresh: None,
        }
    }

    fn noise(&self, weights: &Weights, images: &Tensor) -> Tensor {
        let detail = images - local_mean(images, 3);
        // Edges can be thousands of times the noise, so they are compressed.
        let detail = &detail * (detail.square() / 3.0 + 1.0).rsqrt().sqrt();
        let input = Tensor::cat(&[&detail, &(images / &self.deviation)], 1);
        let parts = self.head.forward(weights, &self.body.features(weights, &input)).chunk(2, 1);
        &parts[0] + detail * parts[1].sigmoid()
    }

    /// At the pixels that count: the noise found in both recorruptions, and the fresh noise in each.
    fn recorrupted(&self, weights: &Weights, crops: &Crops, rng: &mut ChaCha8Rng) -> [Tensor; 2] {
        let y = &crops.images;
        let all = self.fresh.as_ref().expect("a network in training has noise");
        let stretch =
            all.narrow(0, rng.random_range(0..all.numel() - y.numel()) as i64, y.numel() as i64);
        let fresh = from_pixel_rows(&stretch.view([-1, y.size()[1]]), &y.size()[2..]);
        let fresh = Tensor::cat(&[&fresh, &-&fresh], 0);
        let found = self.noise(weights, &(Tensor::cat(&[y, y], 0) + &fresh * RECORRUPTION));
        let second = &crops.scored + y.size()[0] * (CROP * CROP) as i64;
        let pixels = Tensor::cat(&[&crops.scored, &second], 0);
        [found, fresh].map(|images| pixel_rows(&images).index_select(0, &pixels))
    }
}

impl Objective for NoiseObjective<'_> {
    const NAME: &'static str = "deep-noise";
    const TERAFLOPS: f64 = 14.0;
    const COPIES: usize = 2;
    type Network = NoiseLayers;

    fn network(&self, parameters: &mut Parameters, size: Size, device: Device) -> NoiseLayers {
        let count = NOISE_BATCHES
            * (size.batch / Self::COPIES * CROP * CROP * self.signal.deviation.len()) as i64;
        let fresh = Some(normal(&mut stream(self.seed, "deep fresh noise", 0), &[count], device));
        NoiseLayers {
            fresh,
            ..NoiseLayers::new(parameters, size.channels, size.blocks, self.signal, device)
        }
    }

    fn example(&self, plot: CellPart, _: &mut ChaCha8Rng) -> Example {
        let signal = plot.signal.expect("the plots of a denoising job have coefficients");
        let images = signal.select(Axis(0), &plot.grid.nearest(&plot.usable));
        Example { grid: plot.grid, images, scored: plot.usable, transposed: None }
    }

    fn loss(
        &self,
        network: &NoiseLayers,
        weights: &Weights,
        crops: &Crops,
        rng: &mut ChaCha8Rng,
    ) -> Tensor {
        let [found, fresh] = network.recorrupted(weights, crops, rng);
        // The input less the target, without the large signal that both hold.
        (&found - fresh * (RECORRUPTION + RECORRUPTION.recip())).square().sum(None)
            / found.numel().max(1) as f64
    }

    /// The loss less the target's own noise, against the noise of the images.
    fn errors(
        &self,
        network: &NoiseLayers,
        weights: &Weights,
        crops: &Crops,
        rng: &mut ChaCha8Rng,
    ) -> [f64; 2] {
        let [found, fresh] = network.recorrupted(weights, crops, rng);
        let loss = (&found - &fresh * (RECORRUPTION + RECORRUPTION.recip())).square();
        let error = (loss - (fresh / RECORRUPTION).square() - 1.0).sum(tch::Kind::Double);
        [error.double_value(&[]), found.numel() as f64]
    }
}
