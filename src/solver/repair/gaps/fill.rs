//! Gap pixels in all bands.

use ndarray::Array2;

use super::corrections::GapCorrections;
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
    guide_unit: f64,
}

impl<'a, F: Fn(usize) -> &'a [f32]> GapFills<'a, F> {
    pub fn new(gaps: &'a Gaps, spectrum: F, subspace: &'a Subspace) -> Self {
        let count = gaps.corrections.as_ref().map_or(0, |_| gaps.stencils.len());
        let mut mixtures = Array2::zeros((count, subspace.bands.count()));
        for (stencil, mut mixture) in gaps.stencils.iter().zip(mixtures.rows_mut()) {
            let mixture = mixture.as_slice_mut().expect("made in standard layout");
            stencil.mix(stencil.sources().iter().map(|&source| spectrum(source)), mixture);
        }
        Self { gaps, spectrum, subspace, mixtures, guide_unit: subspace.guide_unit() }
    }

    /// The stencil's mixture and its correction, plus the loop's `change` to its guide components.
    pub fn at(&self, stencil: &Stencil, change: &Point) -> GapFill {
        let sources = || stencil.sources().iter().map(|&source| (self.spectrum)(source));
        let mut values = vec![0.0; self.subspace.bands.count()];
        let mut sigmas = values.clone();
        stencil.mix(sources(), &mut values);
        let index = self.index(stencil.pixel);
        let mut change = *change;
        if self.gaps.corrections.is_some() {
            add_scaled(&mut values, 1.0, &self.correction(stencil.pixel));
            add_scaled(&mut change, 1.0, &self.gaps.shift(index).unwrap_or_default());
        }
        let vectors = points(self.subspace.guide.synthesis.view());
        values.iter_mut().zip(vectors).for_each(|(value, vector)| *value += inner(vector, &change));
        stencil.sigmas(sources(), &values, &mut sigmas);
        if let Some(GapCorrections { errors, share, .. }) = &self.gaps.corrections {
            // The sources say how the error is shared among the bands, and the network its size.
            let in_units = sigmas.iter().zip(&self.subspace.bands.scale);
            let squares =
                in_units.map(|(&sigma, &scale)| (f64::from(sigma) * f64::from(scale)).powi(2));
            let ratio = f64::from(errors[index]) * self.guide_unit / squares.sum::<f64>().sqrt();
            let factor = ratio.powf(f64::from(*share)) as f32;
            sigmas.iter_mut().for_each(|sigma| *sigma *= factor);
        }
        GapFill { values, sigmas }
    }

    /// The place of a gap pixel's stencil.
    fn index(&self, pixel: usize) -> usize {
        self.gaps.stencils.partition_point(|stencil| stencil.pixel < pixel)
    }

    fn correction(&self, pixel: usize) -> Vec<f32> {
        let filled = |pixel: usize| match self.gaps.known[pixel] {
            true => (self.spectrum)(pixel),
            false => {
                self.mixtures.row(self.index(pixel)).to_slice().expect("made in standard layout")
            }
        };
        let own = filled(pixel);
        let mut sum = vec![0.0; self.mixtures.ncols()];
        for (neighbour, weight) in self.gaps.correction(self.index(pixel)) {
            let differences = filled(neighbour).iter().zip(own).map(|(there, here)| there - here);
            sum.iter_mut()
                .zip(differences)
                .for_each(|(sum, difference)| *sum += weight * difference);
        }
        sum
    }
}
