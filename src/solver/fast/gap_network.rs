//! A network that corrects the weights of a gap pixel's sources.
//!
//! It sees each source beside all the others, through angles and distances between spectra. Its
//! weights serve every band and sum to one, so a fill stays a mixture of measured spectra.

use ndarray::Array2;
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::gaps::{Gaps, Point, difference, inner, points};
use super::hiding::trials;
use super::linear::add_scaled;
use super::patch::{Patch, count_usable};
use super::settings::GapSettings;
use super::stencil::{SOURCES, Stencil};
use super::subspace::{GUIDE, Subspace};
use super::training::train;
use crate::cube::PixelMap;
use crate::solver::layers::Parameters;
use crate::solver::tensors::{to_array, to_tensor};

const FEATURES: usize = 15;
const WIDTH: i64 = 32;
const BATCH: usize = 128;
/// Pixels that are corrected at a time, so that the activations stay in the cache.
const CHUNK: usize = 256;
/// A scene earns a step for so many usable pixels. Below the least, it has no network.
const PIXELS_PER_STEP: usize = 12;
const LEAST_PIXELS: usize = 1000;
/// How far a source next to the pixel may be moved beyond its kriging weight.
const FREEDOM: f32 = 0.3;

/// The trained weights, if there was enough to train on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GapNetwork(Option<Vec<f32>>);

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
            return Self(None);
        }
        let truths = subspace.guide.images(patches);
        let (mut seen, mut errors) = (Observations::default(), Vec::new());
        for mut trial in trials(patches, line, settings.examples, settings, rng) {
            let truth = trial.cut(&truths);
            let mut guide = truth.clone();
            trial.gaps.steer(&mut guide, settings);
            let (truth, filled) = (points(truth.view()), points(guide.view()));
            for stencil in trial.hidden.iter().map(|&index| &trial.gaps.stencils[index]) {
                let activity = seen.push(stencil, &trial.gaps, filled);
                let error = difference(&truth[stencil.pixel], &filled[stencil.pixel]);
                errors.extend(error.map(|error| error / activity));
            }
        }
        // Errors are judged against their surroundings, so busy places are drawn more often instead.
        let Ok(busy) = WeightedIndex::new(&seen.activities) else { return Self(None) };
        let [features, gates, differences] = seen.tensors(device);
        let errors = Tensor::from_slice(&errors).view([-1, 1, GUIDE as i64]).to_device(device);
        let mut parameters = Parameters::new(ChaCha8Rng::from_rng(rng), device);
        let layers = Layers::new(&mut parameters);
        Self(train(
            &parameters,
            settings.steps.min(pixels / PIXELS_PER_STEP),
            settings.rate,
            |_| {
                let batch: Vec<i64> = (0..BATCH).map(|_| rng.sample(&busy) as i64).collect();
                let batch = Tensor::from_slice(&batch).to_device(device);
                let [features, gates, differences, errors] =
                    [&features, &gates, &differences, &errors]
                        .map(|all| all.index_select(0, &batch));
                let left = errors - layers.forward(&features, &gates).bmm(&differences);
                // Quadratic for small errors and linear for large ones, which no weight could foresee.
                (left.square().sum_dim_intlist(2, false, Kind::Float) + 1.0)
                    .sqrt()
                    .mean(Kind::Float)
            },
        ))
    }

    /// Corrects steered stencils, and fills `guide` anew with them.
    pub fn correct(&self, gaps: &mut Gaps, guide: &mut Array2<f32>, device: Device) {
        let (Some(weights), false) = (&self.0, gaps.stencils.is_empty()) else { return };
        let layers = Parameters::restore(weights, device, Layers::new);
        let change = |stencils: &[Stencil]| {
            let mut seen = Observations::default();
            stencils.iter().for_each(|stencil| _ = seen.push(stencil, gaps, points(guide.view())));
            let [features, gates, _] = seen.tensors(device);
            layers.forward(&features, &gates).squeeze_dim(1)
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

/// What the network sees of some stencils. Each has [`SOURCES`] places, zero past its last.
#[derive(Default)]
struct Observations {
    features: Vec<[f32; FEATURES]>,
    /// How far each source's weight may move.
    gates: Vec<f32>,
    /// From the fill to each source, in units of the activity.
    differences: Vec<Point>,
    /// How far the sources lie from the fill.
    activities: Vec<f32>,
}

impl Observations {
    /// Returns the stencil's activity.
    fn push(&mut self, stencil: &Stencil, gaps: &Gaps, guide: &[Point]) -> f32 {
        let (fill, step) = (&guide[stencil.pixel], gaps.steps_from(stencil.pixel));
        let (mut squares, mut total) = (0.0, 0.0);
        for (&source, weight) in stencil.sources().iter().zip(stencil.weights) {
            let apart = difference(&guide[source], fill);
            squares += weight.abs() * inner(&apart, &apart);
            total += weight.abs();
        }
        let activity = (squares / total + 1e-8f32).sqrt();
        let towards = |pixel: usize| difference(&guide[pixel], fill).map(|by| by / activity);
        let first = self.differences.len();
        self.differences.extend(stencil.sources().iter().map(|&source| towards(source)));
        let differences = &self.differences[first..];

        // Directions in the space of spectra, against which each source is measured.
        let (mut unsteered, mut mean) = ([0.0; GUIDE], [0.0; GUIDE]);
        for (apart, weight) in differences.iter().zip(stencil.round_weights()) {
            add_scaled(&mut unsteered, 3.0 * weight, apart);
            add_scaled(&mut mean, 1.0 / SOURCES as f32, apart);
        }
        let [below, above, right, left] = [[1, 0], [-1, 0], [0, 1], [0, -1]].map(step).map(towards);
        let sum = |a: Point, b: Point| -> Point { std::array::from_fn(|axis| a[axis] + b[axis]) };
        let length = inner(fill, fill).sqrt() + 0.3;
        let references =
            [unsteered, sum(below, above), sum(right, left), mean, fill.map(|at| at / length)];
        let (down, across) = (difference(&below, &above), difference(&right, &left));

        let squash = |value: f32| value / (1.0 + 0.5 * value.abs()).sqrt();
        let level = activity.ln() / 2.0 + 0.5;
        for (index, (apart, &[y, x])) in differences.iter().zip(stencil.offsets()).enumerate() {
            let (y, x, far) = (y as f32, x as f32, (y * y + x * x) as f32);
            let slope: Point =
                std::array::from_fn(|at| (y * down[at] + x * across[at]) * 0.5 / far.sqrt());
            let [a, b, c, d, e] =
                references.each_ref().map(|reference| squash(inner(apart, reference)));
            let (along, steep) = (squash(inner(apart, &slope)), squash(inner(&slope, &slope)));
            let unlike = (inner(apart, apart) + 0.01).ln() / 2.0;
            let [upright, slanted, near, distant] =
                [y * y / far, 2.0 * y * x / far, 1.0 / far, far.ln() / 2.0];
            let (weight, round) =
                (4.0 * stencil.weights[index], 4.0 * stencil.round_weights()[index]);
            self.features.push([
                a, b, c, d, e, along, steep, unlike, upright, slanted, near, distant, weight,
                round, level,
            ]);
            self.gates.push(stencil.weights[index].abs() + FREEDOM * near);
        }
        self.features.resize(first + SOURCES, [0.0; FEATURES]);
        self.gates.resize(first + SOURCES, 0.0);
        self.differences.resize(first + SOURCES, [0.0; GUIDE]);
        self.activities.push(activity);
        activity
    }

    /// Features `[stencil, source, feature]`, gates `[stencil, 1, source]` and differences
    /// `[stencil, source, component]`.
    fn tensors(&self, device: Device) -> [Tensor; 3] {
        let shaped = |values: &[f32], rows: usize, columns: usize| {
            to_tensor(&ndarray::aview1(values), device).view([-1, rows as i64, columns as i64])
        };
        [
            shaped(self.features.as_flattened(), SOURCES, FEATURES),
            shaped(&self.gates, 1, SOURCES),
            shaped(self.differences.as_flattened(), SOURCES, GUIDE),
        ]
    }
}

/// A weight and a bias for each layer.
struct Layers {
    embed: [Tensor; 2],
    own: [Tensor; 2],
    context: [Tensor; 2],
    out: [Tensor; 2],
}

impl Layers {
    fn new(parameters: &mut Parameters) -> Self {
        let mut layer = |inputs: i64, outputs: i64, gain: f32| {
            let bound = gain / (inputs as f32).sqrt();
            [parameters.uniform(&[outputs, inputs], bound), parameters.uniform(&[outputs], bound)]
        };
        Self {
            embed: layer(FEATURES as i64, WIDTH, 1.0),
            own: layer(WIDTH, WIDTH, 1.0),
            context: layer(WIDTH, WIDTH, 1.0),
            // Small, so that training starts from the steered weights.
            out: layer(WIDTH, 1, 0.1),
        }
    }

    /// The change of each weight, shaped like `gates`.
    fn forward(&self, features: &Tensor, gates: &Tensor) -> Tensor {
        let apply = |[weight, bias]: &[Tensor; 2], input: &Tensor| input.linear(weight, Some(bias));
        let each = apply(&self.embed, features).relu_();
        let all = (gates / gates.sum_dim_intlist(2, true, Kind::Float)).bmm(&each);
        let both = (apply(&self.own, &each) + apply(&self.context, &all)).relu_();
        apply(&self.out, &both).view_as(gates) * gates
    }
}
