//! What the gap network sees of a missing pixel's sources.
//!
//! Angles and distances between spectra, in units of the local activity, so that what it learns
//! on one material serves any other. The constants bring each feature to about unit size.

use tch::{Device, Tensor};

use super::steering::Gaps;
use super::stencil::{SOURCES, Stencil};
use crate::solver::core::nn::tensors::to_tensor;
use crate::solver::scene::linear::add_scaled;
use crate::solver::scene::point::{GUIDE, Point, difference, inner};

pub const FEATURES: usize = 15;
/// How far a source next to the pixel may be moved beyond its kriging weight.
const FREEDOM: f32 = 0.3;

/// What the network sees of some stencils. Each has [`SOURCES`] places, zero past its last.
pub struct Observations {
    features: Vec<[f32; FEATURES]>,
    /// How far each source's weight may move.
    gates: Vec<f32>,
    /// From the fill to each source, in units of the activity.
    differences: Vec<Point>,
    /// How far the sources lie from the fill.
    pub activities: Vec<f32>,
}

impl Observations {
    pub fn with_capacity(stencils: usize) -> Self {
        Self {
            features: Vec::with_capacity(stencils * SOURCES),
            gates: Vec::with_capacity(stencils * SOURCES),
            differences: Vec::with_capacity(stencils * SOURCES),
            activities: Vec::with_capacity(stencils),
        }
    }

    /// Returns the stencil's activity.
    pub fn push(&mut self, stencil: &Stencil, gaps: &Gaps, guide: &[Point]) -> f32 {
        let fill = &guide[stencil.pixel];
        let step = gaps.steps_from(stencil.pixel);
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
        let down = difference(&below, &above);
        let across = difference(&right, &left);

        let squash = |value: f32| value / (1.0 + 0.5 * value.abs()).sqrt();
        let level = activity.ln() / 2.0 + 0.5;
        for (index, (apart, &[y, x])) in differences.iter().zip(stencil.offsets()).enumerate() {
            let (y, x, far) = (y as f32, x as f32, (y * y + x * x) as f32);
            let slope: Point =
                std::array::from_fn(|at| (y * down[at] + x * across[at]) * 0.5 / far.sqrt());
            let [a, b, c, d, e] =
                references.each_ref().map(|reference| squash(inner(apart, reference)));
            let along = squash(inner(apart, &slope));
            let steep = squash(inner(&slope, &slope));
            let unlike = (inner(apart, apart) + 0.01).ln() / 2.0;
            let [upright, slanted, near, distant] =
                [y * y / far, 2.0 * y * x / far, 1.0 / far, far.ln() / 2.0];
            let weight = 4.0 * stencil.weights[index];
            let round = 4.0 * stencil.round_weights()[index];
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
    pub fn tensors(&self, device: Device) -> [Tensor; 3] {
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
