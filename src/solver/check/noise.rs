//! The self-check of denoising.
//!
//! No sample is free of noise, so nothing can be hidden. Stein's unbiased estimate gives the error
//! instead, from how far the result lies from the data and how much it follows a small nudge.

use ndarray::{Array1, Axis};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use crate::cube::Result;
use crate::solver::fast::refine::{Denoising, Schedule};
use crate::solver::gaps::holdout::Holdout;
use crate::solver::model::{Model, Part, required};
use crate::solver::nn::tensors::{normal, to_array, to_tensor};
use crate::solver::scene::patch::{Patch, usable_places};
use crate::solver::settings::fast::FastSettings;

/// The dictionary's shares that are tried. The first serves where nothing is checked.
const SHARES: [f64; 3] = [0.5, 0.3, 0.7];
/// The nudge, in standard deviations of the noise.
const NUDGE: f64 = 0.2;
/// The estimate is itself noisy, and no denoiser leaves less than this share of the variance.
const LEAST_RISK: f32 = 0.01;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NoiseCheck {
    pub schedule: Schedule,
    /// The standard deviation of a denoised sample's error in each band, in standard units.
    pub sigma: Array1<f32>,
}

/// A square of the sample, with its nudge.
struct Probe<'a> {
    denoising: Denoising<'a>,
    y: Tensor,
    nudge: Tensor,
    /// Adds up to one over the usable pixels.
    weights: Tensor,
}

impl NoiseCheck {
    pub fn run(
        patches: &[Patch],
        model: &Model,
        settings: &FastSettings,
        rng: &mut impl Rng,
        device: Device,
    ) -> Result<Self> {
        let subspace = model.subspace()?;
        let signal = required(&subspace.signal, Part::Subspace)?;
        let (images, places) = (signal.projection.images(patches), usable_places(patches));
        let (mut holdouts, mut left) = (Vec::new(), (2 * settings.check.pixels).min(places.len()));
        while let Some(&place) = places.choose(rng).filter(|_| left > 0) {
            let holdout = Holdout::new(patches, place, &settings.gaps, |_, _| {});
            left = left.saturating_sub(holdout.pixels.len());
            holdouts.push(holdout);
        }
        let mut probes = Vec::new();
        for holdout in &holdouts {
            let y = to_tensor(&holdout.cut(&images), device);
            let usable: Vec<bool> =
                holdout.pixels.iter().map(|&at| holdout.patch.usable[at]).collect();
            let usable = Tensor::from_slice(&usable).to_kind(Kind::Float).to_device(device);
            probes.push(Probe {
                denoising: Denoising::new(&holdout.gaps, model, device)?,
                nudge: normal(rng, &y.size(), device).sign(),
                weights: &usable / usable.sum(Kind::Float),
                y,
            });
        }
        let schedule =
            Schedule::best(&SHARES, &settings.admm, settings.admm.noise_tolerance, |schedule| {
                let total = |risks: &Array1<f32>| f64::from(risks.sum());
                probes
                    .iter()
                    .map(|probe| probe.risks(schedule)[1..].iter().map(total).collect())
                    .collect()
            });
        let each = probes.iter().filter_map(|probe| probe.risks(schedule).pop());
        let mean = each.reduce(|a, b| a + b).map(|sum| sum / probes.len() as f32);
        let risks = mean.unwrap_or_else(|| Array1::ones(signal.deviation.len()));
        let within = signal.projection.synthesis.pow2() * risks.clamp(LEAST_RISK, 1.0);
        // Each vector of the basis, and the mean, was itself estimated from noisy pixels.
        let estimated =
            subspace.noise.pow2() * ((risks.len() + 1) as f32 / places.len().max(1) as f32);
        let variance = within.sum_axis(Axis(1)) + ndarray::aview1(&signal.lost) + estimated;
        Ok(Self { schedule, sigma: variance.sqrt() })
    }
}

impl Probe<'_> {
    /// Each channel's mean squared error, at the start and after each iteration.
    fn risks(&self, schedule: Schedule) -> Vec<Array1<f32>> {
        let iterates = |y: &Tensor, schedule: Schedule| {
            let mut all = Vec::new();
            _ = self.denoising.run(y, schedule, |x| all.push(x.shallow_clone()));
            all
        };
        let plain = iterates(&self.y, schedule);
        let as_long = Schedule { iterations: plain.len() - 1, tolerance: 0.0, ..schedule };
        let nudged = iterates(&(&self.y + &self.nudge * NUDGE), as_long);
        let risk = |(x, nudged): (&Tensor, Tensor)| {
            let each = (x - &self.y).square() - 1.0 + (nudged - x) * &self.nudge * (2.0 / NUDGE);
            to_array(&self.weights.matmul(&each))
        };
        plain.iter().zip(nudged).map(risk).collect()
    }
}
