//! The layers of the large network for elements, and its loss.

use ndarray::{Array2, Axis, concatenate};
use tch::Tensor;

use super::features::{FEATURES, Surroundings};
use crate::solver::core::nn::parameters::{Linear, Parameters, Weight, Weights};
use crate::solver::repair::elements::fill::Spread;

/// Units in a layer, for each channel that the effort gives.
const UNITS: i64 = 8;
/// The weight of the expected error in the loss. It is small, since gradients are clipped together.
const ERROR_WEIGHT: f64 = 0.02;
const MOST_LOG_ERROR: f64 = 3.0;

pub struct ElementLayers {
    entry: Linear,
    /// What each band adds to the first layer.
    bands: Weight,
    hidden: [Linear; 2],
    change: Linear,
    error: Linear,
}

impl ElementLayers {
    pub fn new(parameters: &mut Parameters, channels: i64, bands: usize) -> Self {
        let wide = UNITS * channels;
        Self {
            entry: parameters.linear(FEATURES as i64, wide, 1.0),
            // Zero, so that a band that training never hid is treated as any other. It is flat
            // because each band is to learn at its own pace, which Muon would even out.
            bands: parameters.constant(&[bands as i64 * wide], 0.0),
            hidden: [1.0, 0.2].map(|gain| parameters.linear(wide, wide, gain)),
            change: parameters.linear(wide, 1, 0.05),
            error: parameters.linear(wide, 1, 0.05),
        }
    }

    /// `rows` hold the features and then the band. Gives the change, and the logarithm of the error
    /// that is left, both in the fill's standard deviations.
    pub fn answer(&self, weights: &Weights, rows: &Tensor) -> [Tensor; 2] {
        let entry = self.entry.forward(weights, &rows.narrow(1, 0, FEATURES as i64));
        let bands = rows.select(1, FEATURES as i64).to_kind(tch::Kind::Int64);
        let own = weights[self.bands].view([-1, entry.size()[1]]).index_select(0, &bands);
        let hidden = (entry + own).gelu("none");
        let inner = self.hidden[0].forward(weights, &hidden).gelu("none");
        let hidden = self.hidden[1].forward(weights, &inner) + hidden;
        // Learning the error must not draw the layers away from lessening it.
        let log_error = self.error.forward(weights, &hidden.detach());
        [self.change.forward(weights, &hidden), log_error.clamp(-MOST_LOG_ERROR, MOST_LOG_ERROR)]
            .map(|column| column.view(-1))
    }

    /// For examples: the errors that are left, their expected logarithm, the errors of `fast`, and
    /// the standard deviations that those three count in.
    pub fn errors(&self, weights: &Weights, examples: &Tensor) -> [Tensor; 4] {
        let [before, sigma] = [1, 2].map(|column| examples.select(1, FEATURES as i64 + column));
        let [change, log_error] = self.answer(weights, examples);
        [change + &before, log_error, before, sigma]
    }

    pub fn loss(&self, weights: &Weights, examples: &Tensor) -> Tensor {
        let [after, log_error, _, sigma] = self.errors(weights, examples);
        // Least where the expected error is the mean of the real ones.
        let surprise = after.detach().abs() / log_error.exp() + log_error;
        // Halfway to the cube's units, which keeps a few bright edges from ruling each step.
        let error = after.square() * &sigma / sigma.mean(None);
        (error + surprise * ERROR_WEIGHT).mean(None)
    }
}

pub fn network_rows(surroundings: &Surroundings, samples: &[Spread]) -> Array2<f32> {
    let bands = Array2::from_shape_fn((samples.len(), 1), |(row, _)| samples[row].band as f32);
    concatenate![Axis(1), surroundings.features(samples), bands]
}
