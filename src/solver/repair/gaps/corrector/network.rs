//! The layers of the large network for gaps, and what they are shown.

use tch::{Device, Kind, Tensor};

use super::examples::SEEN;
use crate::solver::core::nn::parameters::{Linear, Parameters, Weights};
use crate::solver::core::nn::tensors::{pixel_rows, sum_over, upload};
use crate::solver::repair::gaps::corrections::CORRECTED;
use crate::solver::repair::training::body::{Body, RESIDUAL_GAIN, local_mean};
use crate::solver::scene::grid::{Offset, square};
use crate::solver::scene::point::GUIDE;

/// Keeps flat ground from being scaled up without bound.
const LEAST_ENERGY: f64 = 0.02;
/// Spectra that are nearer than this share of the local energy count as equal.
const LEAST_DISTANCE: f64 = 0.005;
/// How far the pixels that are compared lie from the middle one, and how many pairs there are.
const PAIR_REACH: i32 = 2;
const PAIRS: usize = 4 + 12;
/// The head is so many times as wide as the body. That costs little, since it runs only in gaps.
const HEAD_WIDTH: i64 = 4;
/// From the head's outputs to the weights and the shifts.
const OUTPUT_SCALE: f64 = 0.2;
/// Bounds the logarithm of an expected error, in units of the activity.
const MOST_LOG_ERROR: f64 = 8.0;

/// Each guide image's usual detail, and its deviation.
pub type GuideScales = [[f32; GUIDE]; 2];

pub struct GapLayers {
    body: Body,
    /// From the 3 × 3 features around a gap pixel, and then one residual block.
    head: [Linear; 3],
    correction: Linear,
    error: Linear,
    /// Indexed `[scale, channel, 1, 1]`.
    scales: Tensor,
}

/// For each of some gap pixels, a row.
pub struct Answer {
    pub weights: Tensor,
    pub shifts: Tensor,
    /// The logarithm of the error's expected length, in the guide's units.
    pub log_errors: Tensor,
    pub activity: Tensor,
}

impl GapLayers {
    pub fn new(
        parameters: &mut Parameters,
        channels: i64,
        blocks: usize,
        scales: &GuideScales,
        device: Device,
    ) -> Self {
        let inputs = (GUIDE + SEEN + 1 + PAIRS) as i64;
        let wide = HEAD_WIDTH * channels;
        Self {
            // The head takes the place of the last block.
            body: Body::new(parameters, inputs, channels, [blocks, blocks, blocks - 1]),
            head: [(9 * channels, 1.0), (wide, 1.0), (wide, RESIDUAL_GAIN)]
                .map(|(inputs, gain)| parameters.linear(inputs, wide, gain)),
            // Small, so that training starts from the first fill.
            correction: parameters.linear(wide, (CORRECTED + GUIDE) as i64, 0.05),
            error: parameters.linear(wide, 1, 0.05),
            scales: upload(scales.as_flattened(), device).view([2, -1, 1, 1]),
        }
    }

    /// The usual squared distance between adjacent pixels.
    pub fn usual_energy(&self) -> Tensor {
        self.scales.get(0).square().sum(None)
    }

    /// `seen` has the [`SEEN`] channels, and `pixels` are numbered through its whole batch.
    pub fn answer(&self, weights: &Weights, seen: &Tensor, pixels: &Tensor) -> Answer {
        let (input, activity) = self.input(seen);
        let activity = pixel_rows(&activity).index_select(0, pixels);
        let [entry, first, second] = &self.head;
        let features = around(&self.body.features(weights, &input), pixels, 1).flatten(1, 2);
        let hidden = entry.forward(weights, &features).gelu("none");
        let hidden =
            second.forward(weights, &first.forward(weights, &hidden).gelu("none")) + hidden;
        let outputs = self.correction.forward(weights, &hidden) * OUTPUT_SCALE;
        // Learning the error must not draw the layers away from lessening it.
        let log_errors = self.error.forward(weights, &hidden.detach());
        Answer {
            weights: outputs.narrow(1, 0, CORRECTED as i64),
            shifts: outputs.narrow(1, CORRECTED as i64, GUIDE as i64)
                * self.scales.get(0).view(-1)
                * &activity,
            log_errors: log_errors.clamp(-MOST_LOG_ERROR, MOST_LOG_ERROR)
                + (&activity * self.usual_energy().sqrt()).log(),
            activity,
        }
    }

    /// What the body takes, and the local activity. Detail is in units of that activity, so what is
    /// learned on one material serves any other.
    fn input(&self, seen: &Tensor) -> (Tensor, Tensor) {
        let guide = seen.narrow(1, 0, GUIDE as i64);
        let marks = seen.narrow(1, GUIDE as i64, (SEEN - GUIDE) as i64);
        let usual = self.scales.get(0);
        let deviation = self.scales.get(1);
        let detail = &guide - local_mean(&guide, 5);
        let energy = sum_over(&detail.square(), &[1]) / self.usual_energy();
        let energy = local_mean(&energy, 9) + LEAST_ENERGY;
        let activity = energy.sqrt();
        let distances = distances(&guide) / (energy * self.usual_energy());
        let parts = [
            detail / usual / &activity,
            (guide / deviation).asinh() / 2.0,
            marks,
            activity.log() / 2.0,
            (distances + LEAST_DISTANCE).log() / 2.0,
        ];
        (Tensor::cat(&parts, 1), activity)
    }
}

/// Squared distances between spectra: from each pixel to four adjacent ones, and between the pixels
/// that face each other across it. They show which way an edge runs, which convolutions learn slowly.
fn distances(guide: &Tensor) -> Tensor {
    let size = guide.size();
    let reach = i64::from(PAIR_REACH);
    let padded = guide.contiguous().replication_pad2d([reach; 4]);
    let moved = |[y, x]: Offset| {
        padded.narrow(2, reach + i64::from(y), size[2]).narrow(3, reach + i64::from(x), size[3])
    };
    let ahead = |reach| square(reach).filter(|&offset| offset > [0, 0]);
    let pairs =
        ahead(1).map(|to| ([0, 0], to)).chain(ahead(PAIR_REACH).map(|[y, x]| ([-y, -x], [y, x])));
    let distance = |(from, to)| sum_over(&(moved(to) - moved(from)).square(), &[1]);
    Tensor::cat(&pairs.map(distance).collect::<Vec<_>>(), 1)
}

/// The square within `reach` of each of `pixels`, which are numbered through the whole batch.
/// Indexed `[pixel, neighbour, channel]`, and zero beyond an image's edge.
pub fn around(images: &Tensor, pixels: &Tensor, reach: i64) -> Tensor {
    let size = images.size();
    let border = 2 * reach;
    let wide = size[3] + border;
    let pixels = pixels.to_kind(Kind::Int64);
    let lines = pixels.floor_divide_scalar(size[3]);
    let corners = pixels + &lines * border + lines.floor_divide_scalar(size[2]) * (border * wide);
    let along = Tensor::arange(border + 1, (Kind::Int64, images.device()));
    let places = corners.unsqueeze(1) + (along.unsqueeze(1) * wide + along).view(-1);
    let padded = pixel_rows(&images.constant_pad_nd([reach; 4])).contiguous();
    padded.index_select(0, &places.view(-1)).unflatten(0, places.size())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_squares_are_those_that_libtorch_unfolds() {
        let images = Tensor::arange(2 * 3 * 4 * 5, (Kind::Float, Device::Cpu)).view([2, 3, 4, 5]);
        let pixels = Tensor::from_slice(&[0, 7, 19, 20, 33, 39]);
        let all = images.im2col([5; 2], [1; 2], [2; 2], [1; 2]).view([2, 3, 25, 20]);
        let expected = all.permute([0, 3, 2, 1]).flatten(0, 1).index_select(0, &pixels);
        assert!(around(&images, &pixels, 2).equal(&expected));
    }

    #[test]
    fn on_a_ramp_only_the_pairs_along_its_contours_are_equal() {
        let ramp =
            Tensor::arange(7, (Kind::Float, Device::Cpu)).view([1, 1, 7, 1]).repeat([1, 2, 1, 7]);
        let middle =
            Vec::<f32>::try_from(distances(&ramp).select(3, 3).select(2, 3).reshape(-1)).unwrap();
        let expected = [&[0.0, 2.0, 2.0, 2.0][..], &[0.0; 2], &[8.0; 5], &[32.0; 5]].concat();
        assert_eq!((middle.len(), middle), (PAIRS, expected));
    }
}
