//! FastHyIn (Zhuang and Bioucas-Dias, 2018): least squares in the subspace for each pixel, then a
//! denoiser on each eigen-image by itself.
//!
//! The method has no answer for a pixel with too few bands, whose coefficients are interpolated.

use tch::Tensor;

use crate::cube::Trace;
use crate::solver::printed::Task;
use crate::solver::printed::subspace::{LEAST_RIDGE, mix};

pub fn fasthyin(task: &Task) -> (Tensor, Trace) {
    let Task { problem, settings, .. } = task;
    let (subspace, own) = (&problem.subspace, &settings.fasthyin);
    let images =
        subspace.regress(&problem.y, &problem.mask, &subspace.spread.full_like(LEAST_RIDGE));
    let denoise = |image: &Tensor| own.denoiser.build(settings, image).denoise(image, own.strength);
    let denoised: Vec<Tensor> = images.split(1, 0).iter().map(denoise).collect();
    (mix(&subspace.basis, &Tensor::cat(&denoised, 0)), Trace::default())
}
