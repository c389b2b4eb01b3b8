//! The self-check of denoising.
//!
//! No sample is free of noise, so nothing can be hidden. Stein's unbiased estimate gives the error
//! instead, from how far the result lies from the data and how much it follows a small nudge.

use ndarray::{Array1, Array2, Ix2};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor};

use super::deviation::risk_weights;
use super::refine::{Denoising, NoiseNetwork, NoisyTile};
use crate::cube::Trace;
use crate::solver::core::nn::tensors::{normal, sum_over, to_array, to_tensor};
use crate::solver::core::schedule::Schedule;
use crate::solver::repair::gaps::check::CheckGround;
use crate::solver::repair::gaps::dictionary::Dictionary;
use crate::solver::repair::gaps::holdout::GapHoldout;
use crate::solver::scene::grid::Grid;
use crate::solver::scene::linear::quantile;
use crate::solver::scene::patch::usable_places;
use crate::solver::scene::signal::Signal;

/// The nudge, in standard deviations of the noise.
const NUDGE: f64 = 0.2;
/// Errors have heavier tails than a Gaussian's, so the standard deviations are this much wider.
const MARGIN: f32 = 1.15;
/// The estimate is itself noisy, and no denoiser leaves less than this share of the variance.
const LEAST_RISK: f32 = 0.01;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NoiseCheck {
    pub schedule: Schedule,
    /// The noise of a coefficient. It is above one where most pixels lack some bands.
    pub noise_level: f64,
    /// The mean squared error of a denoised coefficient, whose noise was one.
    pub risk: f64,
    /// The standard deviation of a denoised sample's error in each band, in standard units.
    pub sigma: Array1<f32>,
    /// The part of that which is the same in every pixel.
    pub floor: Array1<f32>,
    /// The variance of each coefficient's error, over its [`risk_weights`].
    pub risks: Array1<f32>,
}

/// Squares of the sample as one batch, with their nudge.
struct Probes {
    denoising: Denoising,
    nudge: Tensor,
    /// Adds up to one over each square's usable pixels.
    weights: Tensor,
}

impl NoiseCheck {
    /// The dictionary's shares that are tried. The first serves where nothing is checked.
    pub const SHARES: [f64; 2] = [0.15, 0.5];

    pub fn run(
        CheckGround { patches, dictionary, settings, engine, .. }: CheckGround,
        signal: &Signal,
        network: Option<&NoiseNetwork>,
        shares: &[f64],
        rng: &mut impl Rng,
    ) -> Self {
        let mut lacking: Vec<f64> = (patches.iter())
            .flat_map(|patch| {
                patch.usable_pixels().map(|pixel| patch.damage.lacking(pixel).len() as f64)
            })
            .collect();
        let noise_level =
            (1.0 - quantile(&mut lacking, 0.5) / signal.mean.len() as f64).sqrt().recip();
        let images = signal.projection.images(patches);
        let places = usable_places(patches);
        let mut squares = Vec::new();
        let mut left = (2 * settings.check.pixels).min(places.len());
        while let Some(&place) = places.choose(rng).filter(|_| left > 0) {
            let square = GapHoldout::new(patches, place, &settings.gaps, |_, _| {});
            left = left.saturating_sub(square.pixels.len());
            squares.push(square);
        }
        let probes = Probes::new(
            &squares,
            &images,
            dictionary,
            noise_level,
            network.is_some(),
            rng,
            engine.device(),
        );
        let risks =
            |schedule| probes.iter().flat_map(|it| it.risks(network, schedule)).collect::<Vec<_>>();
        let schedule =
            Schedule::best(shares, &settings.admm, settings.admm.noise_tolerance, |schedule| {
                let total = |risks: &Array1<f32>| f64::from(risks.sum());
                risks(schedule)
                    .iter()
                    .map(|square| square[1..].iter().map(total).collect())
                    .collect()
            });
        let each = risks(schedule).into_iter().filter_map(|mut square| square.pop());
        let mean = each.reduce(|a, b| a + b).map(|sum| sum / squares.len() as f32);
        let risks = mean.unwrap_or_else(|| Array1::ones(signal.deviation.len()));
        let risk = f64::from(risks.mean().unwrap_or(1.0)).max(0.0);
        let risks = risks.clamp(LEAST_RISK, 1.0) * (MARGIN * noise_level as f32).powi(2);
        // Each vector of the basis, and the mean, was itself estimated from noisy pixels.
        let estimated = (risks.len() + 1) as f32 / places.len().max(1) as f32;
        let kept = signal.residual_share(settings.denoise.residual_share);
        let of_noise = MARGIN.powi(2) * estimated + kept.powi(2);
        let lost = &ndarray::aview1(&signal.lost) * (1.0 - kept).powi(2);
        let floor = signal.whitening.deviations.pow2() * of_noise + lost;
        let sigma = (signal.projection.synthesis.pow2().dot(&risks) + &floor).sqrt();
        let weights = probes.map(|probes| probes.mean_weights(&squares, network, schedule));
        let weights = weights.unwrap_or_else(|| Array1::ones(risks.len()));
        Self { schedule, noise_level, risk, sigma, floor: floor.sqrt(), risks: risks / weights }
    }
}

impl Probes {
    fn new(
        squares: &[GapHoldout],
        images: &[Array2<f32>],
        dictionary: &Dictionary,
        noise_level: f64,
        has_network: bool,
        rng: &mut impl Rng,
        device: Device,
    ) -> Option<Self> {
        let padded = Grid::around(squares.iter().map(|square| square.gaps.grid))?;
        let tiles: Vec<_> = squares
            .iter()
            .map(|it| NoisyTile::new(&it.cut(images), &it.gaps, padded, has_network))
            .collect();
        let denoising = Denoising::new(&tiles, dictionary, noise_level, device);
        let mut usable = Array2::zeros((squares.len(), padded.pixels()));
        for (square, mut usable) in squares.iter().zip(usable.outer_iter_mut()) {
            for (pixel, &at) in square.pixels.iter().enumerate() {
                usable[square.gaps.grid.place_in(padded, pixel)] =
                    f32::from(square.patch.usable[at]);
            }
        }
        let usable =
            to_tensor(&usable, device).view([-1, 1, padded.lines as i64, padded.samples as i64]);
        let nudge = normal(rng, &denoising.y.size(), device).sign();
        Some(Self { denoising, nudge, weights: &usable / sum_over(&usable, &[2, 3]) })
    }

    /// Each channel's mean of the [`risk_weights`].
    fn mean_weights(
        &self,
        squares: &[GapHoldout],
        network: Option<&NoiseNetwork>,
        schedule: Schedule,
    ) -> Array1<f32> {
        let (x, _) = self.denoising.run(&self.denoising.y, network, schedule, |_| {});
        let mut sum = Array1::zeros(x.size()[1] as usize);
        let mut count = 0.0;
        for (square, x) in squares.iter().zip(self.denoising.split(&x)) {
            let weights = risk_weights(&x, square.gaps.grid, &square.gaps.present);
            for (row, _) in
                weights.outer_iter().zip(&square.pixels).filter(|(_, at)| square.patch.usable[**at])
            {
                sum += &row;
                count += 1.0;
            }
        }
        sum / count
    }

    /// For each square, each channel's mean squared error at the start and after each iteration.
    fn risks(&self, network: Option<&NoiseNetwork>, schedule: Schedule) -> Vec<Vec<Array1<f32>>> {
        let iterates = |y: &Tensor, schedule: Schedule| {
            let mut all = Vec::new();
            let (_, traces) =
                self.denoising.run(y, network, schedule, |x| all.push(x.shallow_clone()));
            (all, traces)
        };
        let y = &self.denoising.y;
        let (plain, traces) = iterates(y, schedule);
        let as_long = Schedule { iterations: plain.len() - 1, tolerance: 0.0, ..schedule };
        let (nudged, _) = iterates(&(y + &self.nudge * NUDGE), as_long);
        let risk = |(x, nudged): (&Tensor, Tensor)| {
            let each = (x - y).square() - 1.0 + (nudged - x) * &self.nudge * (2.0 / NUDGE);
            to_array::<Ix2>(&sum_over(&(each * &self.weights), &[2, 3]).flatten(1, 3))
        };
        let risks: Vec<Array2<f32>> = plain.iter().zip(nudged).map(risk).collect();
        let own = |(square, trace): (usize, &Trace)| {
            risks[..=trace.iterations.len()]
                .iter()
                .map(|risks| risks.row(square).to_owned())
                .collect()
        };
        traces.iter().enumerate().map(own).collect()
    }
}
