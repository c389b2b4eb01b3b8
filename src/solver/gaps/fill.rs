//! Gap pixels in all bands.

use ndarray::Array2;

use super::steering::Gaps;
use super::stencil::Stencil;
use crate::solver::scene::linear::add_scaled;
use crate::solver::scene::point::{Point, inner, points};
use crate::solver::scene::subspace::Subspace;

/// A gap pixel's spectrum and its uncalibrated standard deviations, in standard units.
pub struct GapFill {
    pub values: Vec<f32>,
    pub sigmas: Vec<f32>,
}

pub struct GapFills<'a, F> {
    gaps: &'a Gaps,
    /// Gives a measured pixel's.
    spectrum: F,
    subspace: &'a Subspace,
    /// Each stencil's mixture of spectra, where corrections need them.
    mixtures: Array2<f32>,
}

impl<'a, F: Fn(usize) -> &'a [f32]> GapFills<'a, F> {
    pub fn new(gaps: &'a Gaps, spectrum: F, subspace: &'a Subspace) -> Self {
        let count = gaps.corrections.as_ref().map_or(0, Array2::nrows);
        let mut mixtures = Array2::zeros((count, subspace.bands.count()));
        for (stencil, mut mixture) in gaps.stencils.iter().zip(mixtures.rows_mut()) {
            let mixture = mixture.as_slice_mut().expect("made in standard layout");
            stencil.mix(stencil.sources().iter().map(|&source| spectrum(source)), mixture);
        }
        Self { gaps, spectrum, subspace, mixtures }
    }

    /// The stencil's mixture and its correction, plus the loop's `change` to its guide components.
    pub fn at(&self, stencil: &Stencil, change: &Point) -> GapFill {
        let sources = || stencil.sources().iter().map(|&source| (self.spectrum)(source));
        let mut values = vec![0.0; self.subspace.bands.count()];
        let mut sigmas = values.clone();
        stencil.mix(sources(), &mut values);
        if self.gaps.corrections.is_some() {
            add_scaled(&mut values, 1.0, &self.correction(stencil.pixel));
        }
        let vectors = points(self.subspace.guide.synthesis.view());
        values.iter_mut().zip(vectors).for_each(|(value, vector)| *value += inner(vector, change));
        stencil.sigmas(sources(), &values, &mut sigmas);
        GapFill { values, sigmas }
    }

    fn correction(&self, pixel: usize) -> Vec<f32> {
        let index =
            |pixel: usize| self.gaps.stencils.partition_point(|stencil| stencil.pixel < pixel);
        let filled = |pixel: usize| match self.gaps.known[pixel] {
            true => (self.spectrum)(pixel),
            false => self.mixtures.row(index(pixel)).to_slice().expect("made in standard layout"),
        };
        let (own, mut sum) = (filled(pixel), vec![0.0; self.mixtures.ncols()]);
        for (neighbour, weight) in self.gaps.correction(index(pixel)) {
            let differences = filled(neighbour).iter().zip(own).map(|(there, here)| there - here);
            sum.iter_mut()
                .zip(differences)
                .for_each(|(sum, difference)| *sum += weight * difference);
        }
        sum
    }
}
