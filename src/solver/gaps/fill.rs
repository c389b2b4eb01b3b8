//! A gap pixel in all bands.

use super::stencil::Stencil;
use crate::solver::scene::point::{Point, inner, points};
use crate::solver::scene::subspace::Subspace;

/// A gap pixel's spectrum and its uncalibrated standard deviations, in standard units.
pub struct GapFill {
    pub values: Vec<f32>,
    pub sigmas: Vec<f32>,
}

impl GapFill {
    /// The stencil's mixture of spectra, plus the loop's `change` to its guide components.
    pub fn new<'a>(
        stencil: &Stencil,
        spectrum: impl Fn(usize) -> &'a [f32],
        change: &Point,
        subspace: &Subspace,
    ) -> Self {
        let sources = || stencil.sources().iter().map(|&source| spectrum(source));
        let mut values = vec![0.0; subspace.bands.count()];
        let mut sigmas = values.clone();
        stencil.mix(sources(), &mut values);
        let vectors = points(subspace.guide.synthesis.view());
        values.iter_mut().zip(vectors).for_each(|(value, vector)| *value += inner(vector, change));
        stencil.sigmas(sources(), &values, &mut sigmas);
        Self { values, sigmas }
    }
}
