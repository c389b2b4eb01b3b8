//! Fills of gap pixels with the large network's corrections applied.

use ndarray::Array2;

use super::corrections::{CORRECTION_REACH, GapCorrections};
use super::steering::Gaps;
use crate::solver::core::priors::weighted_fill::FillSums;
use crate::solver::scene::grid::square;
use crate::solver::scene::point::{Point, points};

impl Gaps {
    /// The image with its gaps filled by the round weights.
    pub fn plainly_filled(&self, image: &Array2<f32>) -> Array2<f32> {
        let mut plain = self.clone();
        let mut image = image.clone();
        plain.stencils.iter_mut().for_each(|stencil| stencil.unsteer(1.0));
        plain.fill(&mut image);
        image
    }

    /// The neighbours of a stencil's pixel, each with the weight of its correction.
    pub fn correction(&self, stencil: usize) -> impl Iterator<Item = (usize, f32)> {
        let weights = (self.corrections.iter()).flat_map(move |all| {
            all.weights.row(stencil).into_iter().map(move |it| it * all.share)
        });
        square(CORRECTION_REACH).map(self.steps_from(self.stencils[stencil].pixel)).zip(weights)
    }

    pub fn shift(&self, stencil: usize) -> Option<Point> {
        let GapCorrections { shifts, share, .. } = self.corrections.as_ref()?;
        Some(points(shifts.as_ref()?.view())[stencil].map(|by| by * share))
    }

    /// Gives the large network its share of the fills, and fills `guide` anew. Its `corrections`
    /// are to the round weights.
    pub fn adopt(&mut self, corrections: GapCorrections, guide: &mut Array2<f32>) {
        self.stencils.iter_mut().for_each(|stencil| stencil.unsteer(corrections.share));
        self.corrections = Some(corrections);
        self.fill(guide);
        let filled = guide.clone();
        for (index, stencil) in self.stencils.iter().enumerate() {
            let mut own = guide.row_mut(stencil.pixel);
            for (neighbour, weight) in self.correction(index) {
                own.scaled_add(weight, &filled.row(neighbour));
                own.scaled_add(-weight, &filled.row(stencil.pixel));
            }
            own += &ndarray::aview1(&self.shift(index).unwrap_or_default());
        }
    }

    /// The corrections as the loop takes them, with each pixel at its `place`.
    pub(super) fn correcting_sums(&self, place: impl Fn(usize) -> i32) -> FillSums {
        let mut sums = FillSums::default();
        let stencils = self.stencils.iter().filter(|_| self.corrections.is_some());
        for (index, stencil) in stencils.enumerate() {
            let kept = 1.0 - self.correction(index).map(|(_, weight)| weight).sum::<f32>();
            sums.pixels.push(place(stencil.pixel));
            for (source, weight) in self.correction(index).chain([(stencil.pixel, kept)]) {
                sums.sources.push(place(source));
                sums.weights.push(weight);
            }
            sums.shifts.extend(self.shift(index).into_iter().flatten());
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;
    use tch::Device;

    use super::*;
    use crate::solver::Settings;
    use crate::solver::core::nn::tensors::{from_pixel_rows, pixel_rows, to_array, to_tensor};
    use crate::solver::core::priors::weighted_fill::WeightedFill;
    use crate::solver::repair::gaps::corrections::CORRECTED;
    use crate::solver::scene::grid::Grid;
    use crate::solver::scene::point::GUIDE;

    #[test]
    fn the_loop_s_network_step_gives_the_corrected_guide() {
        let (grid, settings) = (Grid { lines: 9, samples: 11 }, Settings::compiled_in(false));
        let known: Vec<bool> = (0..grid.pixels()).map(|at| at % 7 > 1).collect();
        let targets = (0..grid.pixels()).filter(|&at| !known[at]);
        let mut gaps = Gaps::new(targets, grid, known.clone(), &settings.fast.gaps);
        let count = gaps.stencils.len();
        let wavy = |rows, columns| {
            Array2::from_shape_fn((rows, columns), |(a, b)| ((a * a + 3 * b) as f32).sin())
        };
        let corrections = GapCorrections {
            weights: wavy(count, CORRECTED) * 0.1,
            shifts: Some(wavy(count, GUIDE)),
            errors: Array1::ones(count),
            share: 0.7,
        };
        let mut guide = wavy(grid.pixels(), GUIDE);
        let images = from_pixel_rows(&to_tensor(&guide, Device::Cpu), &[9, 11]);
        gaps.adopt(corrections, &mut guide);

        let step = WeightedFill::new([gaps.sums(|pixel| pixel as i32)].iter(), &images);
        let found: Array2<f32> = to_array(&pixel_rows(&step.fill(&images)));
        assert!((found - guide).iter().all(|apart| apart.abs() < 1e-4));
    }
}
