//! A network that corrects the weights of a gap pixel's sources.
//!
//! It sees each source beside the mean of them all. Its weights serve every band and sum to one,
//! so a fill stays a mixture of measured spectra.

use ndarray::Array2;
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::features::{FEATURES, Observations};
use super::holdout::{GapHoldout, training_holdouts};
use super::steering::Gaps;
use super::stencil::Stencil;
use crate::cube::PixelMap;
use crate::solver::core::nn::adam::AdamSettings;
use crate::solver::core::nn::parameters::{Linear, Parameters, Weights};
use crate::solver::core::nn::saved::Saved;
use crate::solver::core::nn::tensors::{to_array, upload};
use crate::solver::core::nn::training::{CLIPPED, train};
use crate::solver::scene::patch::{Patch, count_usable};
use crate::solver::scene::point::{GUIDE, difference, points};
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::GapSettings;
use crate::threads;

const WIDTH: i64 = 32;
const BATCH: usize = 128;
/// Pixels that are corrected at a time, so that the activations stay in the cache.
const CHUNK: usize = 256;
/// A scene earns a step for so many usable pixels. Below the least, it has no network.
const PIXELS_PER_STEP: usize = 12;
const LEAST_PIXELS: usize = 1000;
/// A weight moves by at most this many times its gate, however strange the place.
const MOST_CHANGE: f64 = 4.0;
/// A network is surer than it should be on new ground,
const CAUTIOUS: Trust = Trust { share: 0.8, most_move: 0.6 };
/// unless it has had so many pixels and steps, as in a model that is learned for many lines.
const CONFIDENT: Trust = Trust { share: 1.0, most_move: 1.0 };
const THOROUGH_PIXELS: usize = 100_000;
const THOROUGH_STEPS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GapNetwork {
    /// Absent if there was too little to train on.
    pub trained: Option<(Saved, Trust)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Trust {
    /// How much of a correction is used.
    pub share: f64,
    /// Corrections level off at this many activities. A larger one is a guess at something rare.
    pub most_move: f64,
}

impl GapNetwork {
    pub fn learn(
        patches: &[Patch],
        line: &PixelMap,
        subspace: &Subspace,
        settings: &GapSettings,
        rng: &mut impl Rng,
        device: Device,
    ) -> Self {
        let pixels = count_usable(patches);
        if pixels < LEAST_PIXELS || settings.steps == 0 {
            return Self::default();
        }
        let truths = subspace.guide.images(patches);
        let mut holdouts = training_holdouts(patches, &truths, line, settings, rng);
        let guides = threads::map(&mut holdouts, |holdout: &mut GapHoldout| {
            let mut guide = holdout.cut(&truths);
            holdout.gaps.steer(&mut guide, settings);
            guide
        });
        let mut seen = Observations::with_capacity(holdouts.iter().map(|it| it.hidden.len()).sum());
        let mut errors = Vec::new();
        for (holdout, guide) in holdouts.into_iter().zip(guides) {
            let truth = holdout.cut(&truths);
            let truth = points(truth.view());
            let filled = points(guide.view());
            for stencil in holdout.hidden.iter().map(|&index| &holdout.gaps.stencils[index]) {
                let activity = seen.push(stencil, &holdout.gaps, filled);
                let error = difference(&truth[stencil.pixel], &filled[stencil.pixel]);
                errors.extend(error.map(|error| error / activity));
            }
        }
        // Errors are judged against their surroundings, so busy places are drawn more often.
        let Ok(busy) = WeightedIndex::new(&seen.activities) else { return Self::default() };
        let [features, gates, differences] = seen.tensors(device);
        let errors = Tensor::from_slice(&errors).view([-1, 1, GUIDE as i64]).to_device(device);
        let mut parameters = Parameters::new(vec![ChaCha8Rng::from_rng(rng)]);
        let layers = Layers::new(&mut parameters);
        let steps = settings.steps.min(pixels / PIXELS_PER_STEP);
        let picks: Vec<i32> = (0..steps * BATCH).map(|_| rng.sample(&busy) as i32).collect();
        let mut batches = upload(&picks, device).split(BATCH as i64, 0).into_iter();
        let loss = |weights: &Weights| {
            let batch = batches.next().expect("there is a batch for each step");
            let pick = |all: &Tensor| all.index_select(0, &batch);
            let changes = layers.forward(weights, &pick(&features), &pick(&gates));
            let left = pick(&errors) - changes.bmm(&pick(&differences));
            // Quadratic for small errors, and linear for large ones that no weight could foresee.
            (left.square().sum_dim_intlist(2, false, Kind::Float) + 1.0).sqrt().mean(Kind::Float)
        };
        let is_thorough = pixels >= THOROUGH_PIXELS && steps >= THOROUGH_STEPS;
        // In a short training Muon costs time and gains nothing.
        let adam = AdamSettings { orthogonal: is_thorough, ..CLIPPED };
        let saved = train(parameters, adam, steps, settings.rate, device, loss);
        let trust = if is_thorough { CONFIDENT } else { CAUTIOUS };
        Self { trained: saved.map(|saved| (saved, trust)) }
    }

    /// Steers the stencils and corrects their weights, and fills `guide` with them. The network is
    /// far cheaper than its features, so it runs beside them on the host.
    pub fn weigh_sources(&self, gaps: &mut Gaps, guide: &mut Array2<f32>, settings: &GapSettings) {
        gaps.steer(guide, settings);
        let (Some((saved, trust)), false) = (&self.trained, gaps.stencils.is_empty()) else {
            return;
        };
        let (layers, weights) = saved.network(Device::Cpu, Layers::new);
        let change = |stencils: &[Stencil]| {
            let mut seen = Observations::with_capacity(stencils.len());
            stencils.iter().for_each(|stencil| _ = seen.push(stencil, gaps, points(guide.view())));
            let [features, gates, differences] = seen.tensors(Device::Cpu);
            trust.temper(&layers.forward(&weights, &features, &gates), &differences).squeeze_dim(1)
        };
        let changes: Vec<Tensor> = gaps.stencils.chunks(CHUNK).map(change).collect();
        let changes: Array2<f32> = to_array(&Tensor::cat(&changes, 0));
        for (stencil, changes) in gaps.stencils.iter_mut().zip(changes.rows()) {
            let kept = 1.0 - changes.sum();
            if kept.is_finite() {
                stencil.weights.iter_mut().zip(changes).for_each(|(w, by)| *w = *w * kept + by);
            }
        }
        gaps.fill(guide);
    }
}

impl Trust {
    /// Scales each stencil's changes down, the more the further they would move its fill.
    fn temper(self, changes: &Tensor, differences: &Tensor) -> Tensor {
        let moved = changes.bmm(differences).square().sum_dim_intlist(2, true, Kind::Float);
        changes * self.share * (moved / self.most_move.powi(2) + 1.0).rsqrt()
    }
}

struct Layers {
    embed: Linear,
    own: Linear,
    context: Linear,
    out: Linear,
}

impl Layers {
    fn new(parameters: &mut Parameters) -> Self {
        Self {
            embed: parameters.linear(FEATURES as i64, WIDTH, 1.0),
            own: parameters.linear(WIDTH, WIDTH, 1.0),
            context: parameters.linear(WIDTH, WIDTH, 1.0),
            // Small, so that training starts from the steered weights.
            out: parameters.linear(WIDTH, 1, 0.1),
        }
    }

    /// The change of each weight, shaped like `gates`.
    fn forward(&self, weights: &Weights, features: &Tensor, gates: &Tensor) -> Tensor {
        let apply = |layer: &Linear, input: &Tensor| layer.forward(weights, input);
        let each = apply(&self.embed, features).relu_();
        let all = (gates / gates.sum_dim_intlist(2, true, Kind::Float)).bmm(&each);
        let both = (apply(&self.own, &each) + apply(&self.context, &all)).relu_();
        apply(&self.out, &both).view_as(gates).clamp(-MOST_CHANGE, MOST_CHANGE) * gates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_correction_passes_and_a_wild_one_levels_off() {
        let differences = Tensor::from_slice(&[1f32, -1.0]).view([1, 2, 1]);
        for (change, expected) in [(0.01f32, 0.016), (100.0, 0.48)] {
            let changes = Tensor::from_slice(&[change, -change]).view([1, 1, 2]);
            let moved =
                CAUTIOUS.temper(&changes, &differences).bmm(&differences).double_value(&[0, 0, 0]);
            assert!((moved / expected - 1.0).abs() < 1e-3, "{moved} for {change}");
        }
    }
}
