//! The large network for gaps. It looks at the image as plain kriging fills it, and corrects each gap
//! pixel by weights on its differences from its neighbours, which serve every band. It also shifts
//! the pixel's guide components, and says how large an error it expects.

mod examples;
pub mod masks;
mod network;

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView2, Axis, Ix2, s};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::corrections::{CORRECTED, CORRECTION_REACH, GapCorrections};
use super::steering::Gaps;
use crate::cube::{PixelMap, Result, stream};
use crate::solver::core::engine::Engine;
use crate::solver::core::nn::dihedral::Dihedral;
use crate::solver::core::nn::parameters::{Parameters, Weights};
use crate::solver::core::nn::tensors::{
    from_pixel_rows, pixel_rows, stacked, sum_over, to_array, to_tensor, upload,
};
use crate::solver::repair::training::effort::Size;
use crate::solver::repair::training::images::{Objective, Trained, Training};
use crate::solver::repair::training::pool::{Crops, Example};
use crate::solver::repair::training::sample::{CellPart, PROBES};
use crate::solver::scene::grid::Grid;
use crate::solver::scene::point::GUIDE;
use crate::solver::settings::fast::GapSettings;
use examples::{SCORED, SEEN, example, seen};
use masks::Masks;
use network::{Answer, GapLayers, GuideScales, around};

/// The weight of the expected error in the loss. It is small, since gradients are clipped together.
const ERROR_WEIGHT: f64 = 0.02;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GapCorrector {
    pub scales: GuideScales,
    /// Not with `--denoise`, whose loop runs on other images than the guide.
    pub shifts: bool,
    pub trained: Trained,
}

/// What the network is shown of one tile.
pub struct GapView {
    grid: Grid,
    seen: Array2<f32>,
    gap_pixels: Vec<usize>,
}

impl GapView {
    /// `guide` has every measured pixel.
    pub fn new(guide: &Array2<f32>, gaps: &Gaps) -> Self {
        Self {
            grid: gaps.grid,
            seen: seen(&gaps.plainly_filled(guide), gaps, false),
            gap_pixels: gaps.stencils.iter().map(|stencil| stencil.pixel).collect(),
        }
    }
}

struct GapObjective<'a> {
    scales: GuideScales,
    shifts: bool,
    masks: Masks,
    settings: &'a GapSettings,
}

impl GapCorrector {
    /// `line` gives the shapes of the gaps.
    pub fn learn(training: &Training, line: &PixelMap) -> Result<Self> {
        let Training { sample, settings, .. } = training;
        let scales = [sample.usual_detail, sample.deviation];
        let shifts = !settings.denoise;
        let masks = Masks::new(line, &mut stream(settings.seed, "deep masks", 0));
        let objective = GapObjective { scales, shifts, masks, settings: &settings.fast.gaps };
        Ok(Self { scales, shifts, trained: training.run(&objective)? })
    }

    /// One for each view, or none if there is no network. Views of one size go through it together.
    pub fn corrections(&self, views: &[GapView], engine: &Engine) -> Vec<GapCorrections> {
        let Trained { channels, blocks, weights: Some(weights), .. } = &self.trained else {
            return Vec::new();
        };
        let device = engine.device();
        let (network, weights) = weights
            .network(device, |it| GapLayers::new(it, *channels, *blocks, &self.scales, device));
        let mut by_size = BTreeMap::<_, Vec<usize>>::new();
        for (place, view) in views.iter().enumerate() {
            by_size.entry([view.grid.lines, view.grid.samples]).or_default().push(place);
        }
        let mut found = BTreeMap::new();
        for (size, places) in by_size {
            let seen = to_tensor(&stacked(places.iter().map(|&place| &views[place].seen)), device);
            let seen = from_pixel_rows(&seen, &size.map(|side| side as i64));
            let mut pixels = Vec::new();
            for (&place, first) in places.iter().zip((0..).step_by(size[0] * size[1])) {
                pixels.extend(views[place].gap_pixels.iter().map(|pixel| (first + pixel) as i32));
            }
            let pixels = upload(&pixels, device);
            let answers = engine
                .in_turn(|| to_array::<Ix2>(&mean_over_flips(&network, &weights, &seen, &pixels)));
            let mut rest = answers.view();
            for place in places {
                let own;
                (own, rest) = rest.split_at(Axis(0), views[place].gap_pixels.len());
                found.insert(place, self.unpacked(own));
            }
        }
        found.into_values().collect()
    }

    fn unpacked(&self, answers: ArrayView2<f32>) -> GapCorrections {
        let shifts = CORRECTED..CORRECTED + GUIDE;
        GapCorrections {
            weights: answers.slice(s![.., ..CORRECTED]).to_owned(),
            errors: answers.column(shifts.end).exp(),
            shifts: self.shifts.then(|| answers.slice(s![.., shifts]).to_owned()),
            share: 1.0,
        }
    }
}

/// A row for each of `pixels`: its weights, its shifts and the logarithm of its error.
fn mean_over_flips(
    network: &GapLayers,
    weights: &Weights,
    seen: &Tensor,
    pixels: &Tensor,
) -> Tensor {
    let size = seen.size();
    let side = i64::from(2 * CORRECTION_REACH + 1);
    let numbers = Tensor::arange(size[0] * size[2] * size[3], (Kind::Int64, seen.device()));
    let numbers = numbers.view([-1, 1, size[2], size[3]]);
    let flipped = |flip: Dihedral| {
        let places = flip.undo(&numbers).reshape(-1).index_select(0, pixels);
        let found = network.answer(weights, &flip.apply(seen), &places);
        let weights = flip.undo(&found.weights.reshape([-1, 1, side, side])).flatten(1, 3);
        Tensor::cat(&[weights, found.shifts, found.log_errors], 1)
    };
    ((0..4).map(Dihedral).map(flipped).sum::<Tensor>() / 4.0).nan_to_num(0.0, 0.0, 0.0)
}

impl GapObjective<'_> {
    /// At the hidden pixels: the squared error after the correction and before it, and the answer.
    fn squared_errors(
        &self,
        network: &GapLayers,
        weights: &Weights,
        crops: &Crops,
    ) -> ([Tensor; 2], Answer) {
        let Crops { images, scored: pixels } = crops;
        let parts = images.split_with_sizes([SEEN as i64, PROBES as i64, SCORED as i64], 1);
        let seen = &parts[0];
        let probes = &parts[1];
        let truth = &parts[2];
        let at = |images: &Tensor| pixel_rows(images).index_select(0, pixels);

        // The filled images and whether each pixel is present, with absent pixels all around.
        let filled = Tensor::cat(
            &[&seen.narrow(1, 0, GUIDE as i64), probes, &seen.narrow(1, GUIDE as i64 + 1, 1)],
            1,
        );
        let around = around(&filled, pixels, CORRECTION_REACH.into());
        let own = at(&filled).narrow(1, 0, SCORED as i64);
        let differences = (around.narrow(2, 0, SCORED as i64) - own.unsqueeze(1))
            * around.narrow(2, SCORED as i64, 1);
        let before = own - at(truth);
        let answer = network.answer(weights, seen, pixels);
        let mut after = answer.weights.unsqueeze(1).bmm(&differences).squeeze_dim(1) + &before;
        if self.shifts {
            after += answer.shifts.constant_pad_nd([0, PROBES as i64]);
        }
        ([after, before].map(|error| sum_over(&error.square(), &[1])), answer)
    }
}

impl Objective for GapObjective<'_> {
    const NAME: &'static str = "deep-gaps";
    const TERAFLOPS: f64 = 20.0;
    const COPIES: usize = 1;
    type Network = GapLayers;

    fn network(&self, parameters: &mut Parameters, size: Size, device: Device) -> GapLayers {
        GapLayers::new(parameters, size.channels, size.blocks, &self.scales, device)
    }

    fn example(&self, plot: CellPart, rng: &mut ChaCha8Rng) -> Example {
        example(plot, &self.masks, self.settings, rng)
    }

    fn loss(
        &self,
        network: &GapLayers,
        weights: &Weights,
        crops: &Crops,
        _: &mut ChaCha8Rng,
    ) -> Tensor {
        let ([after, _], Answer { log_errors, activity, .. }) =
            self.squared_errors(network, weights, crops);
        // Least where the expected error is the mean of the real ones.
        let surprise = after.detach().sqrt() / log_errors.exp() + log_errors;
        // Over the activity, which keeps a few bright edges from ruling each step.
        let error = after / (activity * network.usual_energy());
        (error + surprise * ERROR_WEIGHT).sum(None) / crops.scored.numel().max(1) as f64
    }

    /// Against the error of the fill that it corrects.
    fn errors(
        &self,
        network: &GapLayers,
        weights: &Weights,
        crops: &Crops,
        _: &mut ChaCha8Rng,
    ) -> [f64; 2] {
        self.squared_errors(network, weights, crops)
            .0
            .map(|errors| errors.sum(None).double_value(&[]))
    }
}
