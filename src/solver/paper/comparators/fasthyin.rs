//! FastHyIn (Zhuang and Bioucas-Dias, 2018): least squares in the subspace for each pixel, then a
//! denoiser on each eigen-image by itself.
//!
//! The method has no answer for a pixel with too few bands, whose coefficients are interpolated.

use tch::Tensor;

use crate::cube::Trace;
use crate::solver::core::nn::tensors::mix;
use crate::solver::core::priors::denoisers;
use crate::solver::paper::subspace::LEAST_RIDGE;
use crate::solver::paper::task::PaperTask;

pub fn fasthyin(task: &PaperTask) -> (Tensor, Vec<Trace>) {
    let PaperTask { problem, settings, .. } = task;
    let subspace = &problem.subspace;
    let own = &settings.fasthyin;
    let images =
        subspace.regress(&problem.y, &problem.mask, &subspace.spread.full_like(LEAST_RIDGE));
    let whole = subspace.spread.narrow(1, 0, 1).ones_like();
    let denoise = |image: &Tensor| {
        denoisers::build(own.denoiser, settings, image, &whole)
            .denoise(image, &(&whole * own.strength))
    };
    let denoised: Vec<Tensor> = images.split(1, 1).iter().map(denoise).collect();
    (mix(&subspace.basis, &Tensor::cat(&denoised, 1)), vec![Trace::default(); problem.sizes.len()])
}
